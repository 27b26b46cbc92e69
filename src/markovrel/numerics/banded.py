"""Elimination without a subtraction for long, thin chains.

With no move longer than the block size, the matrix is block tridiagonal. Every second block is
eliminated at once, and the rest is again block tridiagonal: cyclic reduction, with each pivot
block inverted in the manner of Grassmann, Taksar and Heyman.
"""

from __future__ import annotations

import numpy as np

from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.elimination import fundamental


class Banded:
    """Solves x M = b, as ``elimination.occupation`` does, for rates within a band."""

    def __init__(self, rates: Sparse, leak: Array, width: int):
        self._size, self._width = len(leak), width
        count = -(-self._size // width)
        edges = rates.tocoo()
        blocks = np.zeros((3, count, width, width))
        block = edges.row // width
        blocks[edges.col // width - block + 1, block, edges.row % width, edges.col % width] = (
            edges.data
        )
        down, within, up = blocks
        leak = self._blocked(leak, 1.0)[..., None]
        self._levels = []
        while len(within) > 1:
            leaving = leak[1::2, :, 0] + down[1::2].sum(axis=-1) + up[1::2].sum(axis=-1)
            times = fundamental(within[1::2], leaving)
            to_left, to_right, lost = (times @ x[1::2] for x in (down, up, leak))
            odd, inner = len(times), len(within[::2]) - 1
            from_left, from_right = up[::2][:odd].copy(), down[2::2].copy()
            self._levels.append((times, to_left, to_right, from_left, from_right))
            within, leak = within[::2].copy(), leak[::2].copy()
            down, up = np.zeros_like(within), np.zeros_like(within)
            within[:odd] += from_left @ to_left
            within[1:] += from_right @ to_right[:inner]
            leak[:odd] += from_left @ lost
            leak[1:] += from_right @ lost[:inner]
            up[:odd], down[1:] = from_left @ to_right, from_right @ to_left[:inner]
        self._last = fundamental(within, leak[..., 0])

    def _blocked(self, vector: Array, padding: float) -> Array:
        padded = np.pad(vector, (0, -self._size % self._width), constant_values=padding)
        return padded.reshape(-1, self._width)

    def solve(self, start: Array) -> Array:
        b = self._blocked(start, 0.0)[:, None, :]
        set_aside = []
        for _, to_left, to_right, _, _ in self._levels:
            odd, b = b[1::2], b[::2].copy()
            b[: len(odd)] += odd @ to_left
            b[1:] += (odd @ to_right)[: len(b) - 1]
            set_aside.append(odd)
        x = b @ self._last
        for (times, _, _, from_left, from_right), odd in zip(
            self._levels[::-1], set_aside[::-1], strict=True
        ):
            arriving = odd + x[: len(odd)] @ from_left
            arriving[: len(x) - 1] += x[1:] @ from_right
            both = np.empty((len(x) + len(odd), 1, self._width))
            both[::2], both[1::2] = x, arriving @ times
            x = both
        return np.asarray(x.ravel()[: self._size])
