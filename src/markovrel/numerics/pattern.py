"""Batches of sparse matrices that share one pattern of entries."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse

from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.gth import fundamental


@dataclass(frozen=True)
class Pattern:
    """The positions of the entries. A batch of matrices is an array (batch, entries)."""

    shape: tuple[int, int]
    rows: Array
    columns: Array

    @classmethod
    def of(cls, shape: tuple[int, int], rows: Array, columns: Array) -> tuple[Pattern, Array]:
        """The distinct positions among these, and the entry that each of them is."""
        keys, entry = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
        return cls(shape, keys // shape[1], keys % shape[1]), entry

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def by_row(self) -> Sparse:
        """(rows, entries): the matrix that sums the entries of each row."""
        return _summing(self.rows, self.shape[0])

    @cached_property
    def _by_column(self) -> Sparse:
        return _summing(self.columns, self.shape[1])

    def row_sums(self, values: Array) -> Array:
        return np.asarray((self.by_row @ values.T).T)

    def left_product(self, vectors: Array, values: Array) -> Array:
        """x A, for each vector x and matrix A of the batch."""
        return np.asarray((self._by_column @ (vectors[:, self.rows] * values).T).T)

    def dense(self, values: Array) -> Array:
        matrices = np.zeros((len(values), *self.shape), dtype=values.dtype)
        matrices[:, self.rows, self.columns] = values
        return matrices

    @cached_property
    def _band(self) -> tuple[int, int] | None:
        """The diagonals below and above the main one, if they are few enough to exploit."""
        offsets, size = self.columns - self.rows, self.shape[0]
        below, above = (int(x.max(initial=0)) for x in (-offsets, offsets))
        return (below, above) if size > 16 and 12 * below * above < size * size else None

    @property
    def storage(self) -> int:
        """How many numbers ``occupation`` holds for each matrix."""
        return self.shape[0] * (sum(self._band) + 1 if self._band else self.shape[0])

    @property
    def work(self) -> float:
        """How many elementwise operations it takes, or matrix products of the same cost."""
        size = self.shape[0]
        if self._band is None:
            return size**2 * (20 + size / 8)
        return size * (self._band[0] + 2.0) * (self._band[1] + 2.0)

    def occupation(self, rates: Array, leak: Array, starts: Array) -> Array:
        """Solve X M = starts (batch, r, size), where M = diag(leak + row sums) − rates.

        It is the elimination of Grassmann, Taksar and Heyman, which never subtracts. Within a
        band there is no fill outside it, so the work is the size times the two bandwidths.
        """
        if self._band is None:
            return np.asarray(starts @ fundamental(self.dense(rates), leak))
        (below, above), size = self._band, self.shape[0]
        dtype = np.result_type(rates, leak, starts)
        store = np.zeros((size + 1, below + above + 1, len(leak)), dtype=dtype)
        row, column, batch = store.strides
        # Entry (i, j) of the band is kept at store[i, j − i + below].
        matrix = as_strided(
            store[0, below:], (size, size, len(leak)), (row - column, column, batch)
        )
        matrix[self.rows, self.columns] = rates.T
        leak = np.array(leak.T, dtype=dtype, order="C")
        x = np.array(
            np.broadcast_to(starts, (leak.shape[1], *starts.shape[-2:])).T, dtype, order="C"
        )
        for k in range(size):
            lower, upper = slice(k + 1, k + 1 + below), slice(k + 1, k + 1 + above)
            pivot = leak[k] + matrix[k, upper].sum(axis=0)
            matrix[lower, k] /= pivot
            matrix[lower, upper] += matrix[lower, k, None] * matrix[k, upper]
            leak[lower] += matrix[lower, k] * leak[k]
            x[k] /= pivot
            x[upper] += matrix[k, upper, None] * x[k]
        for k in range(size - 1, 0, -1):
            earlier = slice(max(k - below, 0), k)
            x[earlier] += matrix[k, earlier, None] * x[k]
        return x.T


def _summing(index: Array, size: int) -> Sparse:
    count = len(index)
    return sparse.csc_array((np.ones(count), index, np.arange(count + 1)), shape=(size, count))
