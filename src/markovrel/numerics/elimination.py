"""Gaussian elimination on a Markov chain, without a subtraction.

A chain is given by its ``rates`` between states, whose diagonal is ignored, and each state's
``leak`` out of the set. Its matrix is M = diag(leak + row sums) − rates. Every pivot is found as
the sum of what leaves the state, so nothing cancels and each entry of the answer has a small
relative error however stiff the chain is (Grassmann, Taksar and Heyman, Operations Research 33,
1985). Leading axes are a batch, and entries may be complex.
"""

from __future__ import annotations

import numpy as np

from markovrel.numerics.arrays import Array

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
    """The long-run distribution of an irreducible chain.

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
