"""The graph of a chain: reachability, closed classes and breadth-first levels."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovrel.numerics.arrays import Array, Sparse

_MOST_LEVELS = 2_000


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


def _earliest_sources(incoming: Sparse) -> Array:
    """For each state, the lowest-numbered state that leads to it, or itself if that is lower.

    The indices of each row should be sorted.
    """
    own = np.arange(incoming.shape[0])
    if not incoming.nnz:
        return own
    first = incoming.indices[np.minimum(incoming.indptr[:-1], incoming.nnz - 1)]
    return np.where(np.diff(incoming.indptr) > 0, np.minimum(first, own), own)


def is_breadth_first(incoming: Sparse, starts: Array) -> bool:
    """Whether each state is a start, or is reached from one with a lower number."""
    return bool(starts[_earliest_sources(incoming) == np.arange(len(starts))].all())


def level_edges(incoming: Sparse) -> Array:
    """Where each level begins, and the size. Thin levels are merged if there are very many."""
    size = incoming.shape[0]
    sources = _earliest_sources(incoming)
    reach = np.maximum.accumulate(np.where(sources == np.arange(size), 0, sources))
    edges = [0, 1]
    while edges[-1] < size:
        least = 1 if len(edges) < _MOST_LEVELS else size // _MOST_LEVELS + 1
        edges.append(max(int(np.searchsorted(reach, edges[-1])), edges[-1] + least))
    return np.asarray(np.minimum(edges, size))


def row_block(matrix: Sparse, low: int, high: int) -> Sparse:
    """Some rows of a CSR matrix, sharing its memory."""
    first, last = matrix.indptr[low], matrix.indptr[high]
    block = sparse.csr_array((high - low, matrix.shape[1]))
    # Assigned, because the constructor would copy a slice of a much larger array.
    block.data, block.indices = matrix.data[first:last], matrix.indices[first:last]
    block.indptr = matrix.indptr[low : high + 1] - first
    return block
