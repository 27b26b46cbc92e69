"""GTH elimination: Gaussian elimination on a Markov chain, without a subtraction.

A chain is given by its ``rates`` between states, whose diagonal is ignored, and each state's
``leak`` out of the set. Its matrix is M = diag(leak + row sums) − rates. Every pivot is found as
the sum of what leaves the state, so nothing cancels and each entry of the answer has a small
relative error however stiff the chain is (Grassmann, Taksar and Heyman, Operations Research 33,
1985). Leading axes are a batch, and entries may be complex.
"""

from __future__ import annotations

import numpy as np

from markovrel.numerics.arrays import Array, Sparse

_BLOCK = 8  # up to here, whole-array steps beat matrix products


def occupation(rates: Array, leak: Array, start: Array) -> Array:
    """Solve x M = start: the expected time in each state before the chain leaks."""
    if leak.shape[-1] > _BLOCK:
        x: Array = (start[..., None, :] @ fundamental(rates, leak))[..., 0, :]
        return x
    return _eliminate(rates, leak, start[..., None, :])[..., 0, :]


def fundamental(rates: Array, leak: Array) -> Array:
    """M⁻¹: the expected time in each state (column) from each start (row).

    The second half is solved as the chain watched only while it is there, whose rates are
    R₂₂ + R₂₁ N₁₁ R₁₂, so that the work is done by matrix products.
    """
    n = leak.shape[-1]
    if n <= _BLOCK:
        return _eliminate(rates, leak, np.eye(n))
    a, b = slice(None, n // 2), slice(n // 2, None)
    across = rates[..., a, b]
    first = fundamental(rates[..., a, a], leak[..., a] + across.sum(axis=-1))
    entry, detour = first @ across, rates[..., b, a] @ first
    second = fundamental(
        rates[..., b, b] + detour @ across, leak[..., b] + (detour @ leak[..., a, None])[..., 0]
    )
    onward = entry @ second
    return np.block([[first + onward @ detour, onward], [second @ detour, second]])


def _eliminate(rates: Array, leak: Array, starts: Array) -> Array:
    """Solve X M = starts one state at a time, with the batch along contiguous memory."""
    n, rows = leak.shape[-1], starts.shape[-2]
    batch = np.broadcast_shapes(rates.shape[:-2], leak.shape[:-1], starts.shape[:-2])
    work = np.zeros((n + rows, n + 1, *batch), dtype=np.result_type(rates, leak, starts, float))
    view = np.moveaxis(work, (0, 1), (-2, -1))
    view[..., :n, :n], view[..., :n, n], view[..., n:, :n] = rates, leak, starts
    for k in range(n):
        work[k + 1 :, k] /= work[k, k + 1 :].sum(axis=0)
        work[k + 1 :, k + 1 :] += work[k + 1 :, k, None] * work[k, k + 1 :]
    for k in range(n - 1, 0, -1):
        work[n:, :k] += work[n:, k, None] * work[k, :k]
    return view[..., n:, :n]


def stationary(rates: Array, reference: int = 0) -> Array:
    """The steady state πQ = 0 of an irreducible chain.

    It is proportional to the time in each state between two visits to the ``reference`` state.
    """
    n = rates.shape[-1]
    rest = np.delete(np.arange(n), reference)
    between = occupation(
        rates[..., rest[:, None], rest], rates[..., rest, reference], rates[..., reference, rest]
    )
    weights = np.insert(between, reference, 1.0, axis=-1)
    distribution: Array = weights / weights.sum(axis=-1, keepdims=True)
    return distribution


class Banded:
    """Solves x M = b for rates within a band, by block cyclic reduction.

    In blocks of the band's width, M is block tridiagonal. Eliminating every second block, each
    inverted by ``fundamental``, leaves a block tridiagonal matrix of half the size.
    """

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
