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
    found = np.zeros(len(starts), dtype=bool)
    found[breadth_first_order(graph, starts)] = True
    return found


def breadth_first_order(graph: Sparse, starts: Array, *, everything: bool = False) -> Array:
    """The reachable states, nearest first; with ``everything``, the others after them."""
    size, roots = len(starts), np.flatnonzero(starts)
    if len(roots) == 1:
        order = csgraph.breadth_first_order(graph, roots[0], return_predecessors=False)
    else:
        graph = sparse.csr_array(graph)
        indices = np.concatenate([graph.indices, roots]).astype(np.int32)
        pointers = np.append(graph.indptr, len(indices)).astype(np.int32)
        graph = sparse.csr_array((np.ones(len(indices)), indices, pointers), (size + 1, size + 1))
        order = csgraph.breadth_first_order(graph, size, return_predecessors=False)[1:]
    return (
        np.append(order, np.setdiff1d(np.arange(size), order)) if everything else np.asarray(order)
    )


def closed_classes(graph: Sparse) -> Array:
    """For each state, the number of its closed class, or −1 if the state is transient."""
    # A graph and its reverse have the same components, so take whichever needs no conversion.
    rows = graph.T if graph.format == "csc" else graph
    count, component = csgraph.connected_components(rows, connection="strong")
    closed = np.ones(count, dtype=bool)
    if count > 1:
        edges = graph.tocoo(copy=False)
        source = component[edges.row]
        closed[source[source != component[edges.col]]] = False
    classes: Array = np.where(closed, np.cumsum(closed) - 1, -1)[component]
    return classes
