"""A chain's matrix with some of its states, or with its states in another order.

``incoming`` has a row for each target. In each row that is made here, the lowest source is first.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import DENSE, Array, Sparse
from markovrel.numerics.graphs import level_edges
from markovrel.numerics.jit import kernel
from markovrel.numerics.products import rows_of

_NEAR = 300  # states: jumps between sources that are no longer than this stay in the cache
_BLOCK = 256  # states


def restricted(incoming: Sparse, states: Array) -> Sparse:
    """The rates among ``states``, which are numbered as they are listed."""
    if incoming.shape[0] <= DENSE:
        return incoming[states][:, states].sorted_indices()
    numbers = np.full(incoming.shape[0], -1, np.int32)
    numbers[states] = np.arange(len(states), dtype=np.int32)
    pointers, sources, rates = _restricted(*rows_of(incoming), states.astype(np.uint32), numbers)
    matrix = sparse.csr_array((len(states), len(states)))
    matrix.indptr, matrix.indices, matrix.data = pointers, sources, rates  # with no copy
    return matrix


def leak_from(incoming: Sparse, states: Array) -> Array:
    """The rate from each of ``states`` to all the others."""
    outside = np.ones(incoming.shape[0])
    outside[states] = 0.0
    return np.asarray(outside @ incoming)[states]


def local_order(incoming: Sparse) -> Array | None:
    """For a chain whose breadth-first levels are shuffled, an order with neighbours close by.

    The states of each level follow the order of their first sources (Cuthill and McKee, 1969), and
    then that of the rates from them. A sparse product then takes half the time. Within a block of
    neighbours, rows of equal length come together, so that the end of a row is no surprise to the
    processor's branch prediction. That saves about another tenth.
    """
    size = incoming.shape[0]
    middle = incoming.indptr[size // 2 :][:1000]
    jumps = np.abs(np.diff(incoming.indices.take(middle, mode="clip"))) if incoming.nnz else 0
    if np.median(jumps) < _NEAR:
        return None
    rows, order, numbers = rows_of(incoming), np.arange(size), np.arange(size, dtype=np.int32)
    lengths = np.diff(incoming.indptr)
    for low, high in pairwise(level_edges(incoming).tolist()):
        states = low + np.argsort(_ranks(*rows, numbers, low, high))
        numbers[states] = np.arange(low, high)
        keys = np.arange(high - low) // _BLOCK * _BLOCK + np.minimum(lengths[states], _BLOCK - 1)
        order[low:high] = states[np.argsort(keys, kind="stable")]
    return order


@kernel
def _ranks(
    pointers: Array, sources: Array, rates: Array, numbers: Array, low: int, high: int
) -> Array:
    ranks = np.empty(high - low)
    for i in range(low, high):
        first, rate = i, 0.0
        for k in range(pointers[i], pointers[i + 1]):
            if numbers[sources[k]] < first:
                first, rate = numbers[sources[k]], rates[k]
        ranks[i - low] = first + rate / (1 + rate)
    return ranks


@kernel
def _restricted(
    pointers: Array, sources: Array, rates: Array, states: Array, numbers: Array
) -> tuple[Array, Array, Array]:
    most = np.int64(1)
    for i in states:
        most += np.int64(pointers[i + 1]) - np.int64(pointers[i])
    new_pointers = np.empty(len(states) + 1, np.int32)
    new_sources, new_rates = np.empty(most, np.int32), np.empty(most)
    new_pointers[0] = end = 0
    for row in range(len(states)):
        start = lowest = end
        for k in range(pointers[states[row]], pointers[states[row] + 1]):
            new_sources[end], new_rates[end] = numbers[sources[k]], rates[k]
            if new_sources[end] >= 0:
                lowest = end if new_sources[end] < new_sources[lowest] else lowest
                end += 1
        new_sources[start], new_sources[lowest] = new_sources[lowest], new_sources[start]
        new_rates[start], new_rates[lowest] = new_rates[lowest], new_rates[start]
        new_pointers[row + 1] = end
    return new_pointers, new_sources[:end], new_rates[:end]
