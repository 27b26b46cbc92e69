"""A small Markov chain in time, by scaling and squaring without a subtraction."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import EPS, TINY, Array, Sparse


def propagate(rates: Array, start: Array, times: Array, *, integral: bool = False) -> Array:
    """The rows ``start`` exp(Qt) for each time, or their integrals over [0, t].

    ``rates`` (..., n, n) holds the off-diagonal entries of Q, whose rows sum to zero. ``start`` is
    (..., r, n), and the result is (..., times, r, n). Entries may be complex.

    With q above every exit rate and P = I + Q/q, exp(Qh) = exp(−qh) Σ (qh)ᵏ Pᵏ / k! has no
    negative term (Jensen's uniformization, 1953). That gives a step h with qh ≤ 1. Squaring gives
    2h, 4h, ..., and each time is put together from its binary digits. Rows are scaled back to
    sum 1 after each squaring; otherwise their rounding error would double every time.
    """
    rows = start.shape[-2]
    each = np.tile(start, (len(times), 1)), np.repeat(times, rows)
    result = propagate_each(rates, *each, integral=integral)[integral]
    return result.reshape(*result.shape[:-2], len(times), rows, rates.shape[-1])


def propagate_each(
    rates: Array, state: Array, spans: Array, *, integral: bool
) -> tuple[Array, Array]:
    """As ``propagate``, with a time for each row: the rows then, and with ``integral`` theirs."""
    n = rates.shape[-1]
    rates = rates * (1 - np.eye(n))
    exits = rates.sum(axis=-1)
    # A power of two, so that the digits of each time are exact.
    q = 2.0 ** math.ceil(math.log2(max(1.1 * float(exits.real.max(initial=0.0)), TINY)))
    jump = rates / q + np.eye(n) * (1 - exits / q)[..., None]
    if jump.ndim == 2 and np.count_nonzero(jump) < n * (n / 40 - 2):
        jump = sparse.csr_array(jump)

    step = 1 / q
    state, area = _series(jump, state, np.fmod(spans, step) * q, integral)
    area /= q
    if spans.max(initial=0.0) >= step:
        power, swept = _series(jump, np.eye(n), np.ones(n), integral)
        swept /= q
        while step <= spans.max():
            power /= power.sum(axis=-1, keepdims=True)
            odd = np.fmod(spans, 2 * step) >= step
            if integral:
                area[..., odd, :] += state[..., odd, :] @ swept
                swept = swept + power @ swept
            state[..., odd, :] = state[..., odd, :] @ power
            power, step = power @ power, 2 * step
    return state, area


def propagation_error(n: int, steps: Array, value: Array) -> Array:
    """The relative error of ``propagate`` after ``steps`` = rate × time.

    Each squaring disturbs the entries by a few roundings, which a value of exp(−x) feels x times.
    """
    squarings = np.log2(2 + steps)
    decay = np.abs(np.log(np.clip(np.abs(value), TINY, 1.0)))
    error: Array = 1e-13 + EPS * (squarings + 8) * (4 * math.sqrt(n) + 2 * decay)
    return error


def _series(jump: Array | Sparse, rows: Array, means: Array, integral: bool) -> tuple[Array, Array]:
    """Σ Poisson(k; mean) rows Pᵏ, and Σ P(Poisson > k) rows Pᵏ, which is q times its integral."""
    weight = np.exp(-means)[:, None]
    moved = rows @ jump
    visited = rows + np.zeros_like(moved)
    total, area = weight * visited, np.zeros_like(visited)
    for k in range(1, 200):  # 1/k! underflows before this
        weight = weight * means[:, None] / k
        term = weight * moved
        total += term
        if integral:
            area += weight * visited
            visited += moved
        # Entry by entry: a state that is many jumps away gets its first digits late.
        if k % 4 == 0 and (term.real <= EPS / 16 * total.real).all():
            break
        moved = moved @ jump
    return total, area


def transition_matrices(rates: Array, leak: Array, start: Array, times: Array) -> Array:
    """``propagate`` for a set of states that the chain can leave: (times, r, n)."""
    n = len(leak)
    closed = np.zeros((n + 1, n + 1))
    closed[:n, :n], closed[:n, n] = rates, leak
    return propagate(closed, np.pad(start, ((0, 0), (0, 1))), times)[..., :n]
