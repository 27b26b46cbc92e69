"""Sparse matrices as kernels take them, and their products with a vector on all cores."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np

from markovrel.numerics.arrays import DENSE, Array, Sparse
from markovrel.numerics.jit import cores, in_threads, kernel

ENTRIES_PER_THREAD = 100_000  # fewer do not pay for waking it

Rows = tuple[Array, Array, Array]  # a CSR matrix as kernels take it: pointers, columns, entries


def pattern_of(matrix: Sparse) -> tuple[Array, Array]:
    """The indices are unsigned, which spares each look-up a test for a negative one."""
    pointers, columns = (np.ascontiguousarray(x, np.int32) for x in (matrix.indptr, matrix.indices))
    return pointers.view(np.uint32), columns.view(np.uint32)


def rows_of(matrix: Sparse) -> Rows:
    return *pattern_of(matrix), np.ascontiguousarray(matrix.data, float)


def row_ranges(rows: Rows, low: int, high: int) -> list[tuple[int, int]]:
    """Some rows, split among the threads so that each has about as many entries."""
    first, last = int(rows[0][low]), int(rows[0][high])
    count = min(cores(), (last - first) // ENTRIES_PER_THREAD)
    shares = np.linspace(first, last, count + 1)[1:-1].astype(np.uint32)
    return list(pairwise([low, *np.searchsorted(rows[0], shares).tolist(), high]))


def power_steps(
    matrix: Sparse, factor: float, diagonal: Array, weights: Sparse, x: Array, count: int
) -> tuple[Array, Array]:
    """With P = factor × matrix + diag(diagonal): Pᶜᵒᵘⁿᵗ x, and weights Pᵏ x for each k < count."""
    gains = np.empty((count, weights.shape[0]))
    if len(x) <= DENSE:  # not worth loading a compiler for
        for k in range(count):
            gains[k], x = weights @ x, matrix @ x * factor + diagonal * x
        return x, gains
    rows, weight_rows, x, y = rows_of(matrix), rows_of(weights), x.copy(), np.empty(len(x))
    ranges = row_ranges(rows, 0, len(x))
    if len(ranges) == 1:
        return _power_steps(*rows, factor, diagonal, *weight_rows, x, y, gains), gains
    for k in range(count):
        tasks = [partial(_multiply, *rows, factor, diagonal, x, y, *span) for span in ranges]
        in_threads(lambda task: task(), [*tasks, partial(_weigh, *weight_rows, x, gains[k])])
        x, y = y, x
    return x, gains


@kernel
def _multiply(
    pointers: Array,
    columns: Array,
    entries: Array,
    factor: float,
    diagonal: Array,
    x: Array,
    y: Array,
    low: int,
    high: int,
) -> None:
    for i in range(np.uint32(low), np.uint32(high)):
        total = 0.0
        for k in range(pointers[i], pointers[i + 1]):
            total += entries[k] * x[columns[k]]
        y[i] = total * factor + diagonal[i] * x[i]


@kernel
def _weigh(pointers: Array, columns: Array, entries: Array, x: Array, gains: Array) -> None:
    for i in range(len(gains)):
        total = 0.0
        for k in range(pointers[i], pointers[i + 1]):
            total += entries[k] * x[columns[k]]
        gains[i] = total


@kernel
def _power_steps(
    pointers: Array,
    columns: Array,
    entries: Array,
    factor: float,
    diagonal: Array,
    weight_pointers: Array,
    weight_columns: Array,
    weights: Array,
    x: Array,
    y: Array,
    gains: Array,
) -> Array:
    for k in range(len(gains)):
        _weigh(weight_pointers, weight_columns, weights, x, gains[k])
        _multiply(pointers, columns, entries, factor, diagonal, x, y, 0, len(x))
        x, y = y, x
    return x
