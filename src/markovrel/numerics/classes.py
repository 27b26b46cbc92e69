"""Which states of a chain can be reached, and which of them it never leaves."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovrel.numerics.arrays import Array, Sparse


def adjacency(size: int, source: Array, target: Array) -> Sparse:
    """The matrix with a true entry for each edge."""
    return sparse.csr_array((np.ones(len(source), dtype=bool), (source, target)), (size, size))


def reachable(graph: Sparse, starts: Array) -> Array:
    """A mask of the states that can be reached from those where ``starts`` is true."""
    size, roots = len(starts), np.flatnonzero(starts)
    found = np.zeros(size + 1, dtype=bool)
    if len(roots) == 1:
        root = roots[0]
    else:
        graph, root = sparse.csr_array(graph), size
        indices = np.concatenate([graph.indices, roots]).astype(np.int32)
        pointers = np.append(graph.indptr, len(indices)).astype(np.int32)
        graph = sparse.csr_array((np.ones(len(indices)), indices, pointers), (size + 1, size + 1))
    found[csgraph.breadth_first_order(graph, root, return_predecessors=False)] = True
    return found[:size]


def closed_classes(graph: Sparse) -> Array:
    """For each state, the number of its closed class, or −1 if the state is transient."""
    count, component = csgraph.connected_components(graph, connection="strong")
    closed = np.ones(count, dtype=bool)
    if count > 1:
        source = np.repeat(component, np.diff(graph.indptr))
        closed[source[source != component[graph.indices]]] = False
    classes: Array = np.where(closed, np.cumsum(closed) - 1, -1)[component]
    return classes
