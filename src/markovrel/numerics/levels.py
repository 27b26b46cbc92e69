"""Breadth-first levels: the states that are the same number of moves from the start."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import Array, Sparse

_MOST_LEVELS = 2_000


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
