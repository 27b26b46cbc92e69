"""A large chain in time: p(t) = Σ Poisson(k; qt) p(0) Pᵏ, with P = I + Q/q (Jensen, 1953).

Two things keep it short. Only the states near the start are followed, and what leaks past them
bounds the error (Munsky and Khammash's finite state projection, 2006). And once the iterate has
reached a stationary or quasi-stationary distribution, the rest is summed in closed form.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import EPS, TINY, Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.graphs import level_edges, row_block
from markovrel.numerics.poisson import poisson, poisson_tail
from markovrel.support import progress

_FIRST_STATES = 2_000
STEP_OVERHEAD = 10_000  # what a step costs besides its entries, in entries


class QuasiStationary(NamedTuple):
    """The iterate as ``absorbed`` plus a ``shape`` that decays, and feeds the former at ``flow``.

    It is off by the fraction ``relative``, and by the mass ``stray``.
    """

    absorbed: Array
    shape: Array
    flow: Array
    decay: float
    relative: float
    stray: float


@dataclass
class Uniformization:
    """``incoming`` has a row for each target and no diagonal, and is in breadth-first order.

    ``detect_limit`` gives the limit of an iterate, if it is near one, good for probabilities
    down to a given size.
    """

    incoming: Sparse
    exits: Array
    initial: Array
    detect_limit: Callable[[Array, float], QuasiStationary | None]
    rtol: float
    work: float = 0.0  # the budget, in matrix entries

    def read(self, weights: Array | Sparse, times: Array, *, integral: bool) -> Bounded | None:
        """(times, columns), or None if the budget ends with no answer in sight."""
        edges, size = level_edges(self.incoming), len(self.initial)
        wanted = max(_FIRST_STATES, int(np.flatnonzero(self.initial)[-1]) + 1)
        every_state = weights.shape[1] > 1
        while True:
            kept = int(edges[np.searchsorted(edges, min(wanted, size))])
            kept = size if every_state or 2 * kept > size else kept
            truncation = _Truncation(self, kept, weights, times, integral)
            result = truncation.run()
            if (
                kept == size
                or self.work <= 0
                or (result is not None and result.meets(self.rtol).all())
            ):
                return result
            wanted = 2 * kept


class _Truncation:
    """One pass with the first ``kept`` states, and a last one for what leaks past them."""

    def __init__(
        self,
        chain: Uniformization,
        kept: int,
        weights: Array | Sparse,
        times: Array,
        integral: bool,
    ):
        self.chain, self.kept, self.weights, self.times, self.integral = (
            chain,
            kept,
            weights,
            times,
            integral,
        )
        self.size = len(chain.initial)
        self.rate = 1.02 * max(float(chain.exits[:kept].max()), TINY)
        inner = (
            chain.incoming if kept == self.size else row_block(chain.incoming, 0, kept)[:, :kept]
        )
        beyond = np.zeros(kept)
        if kept < self.size:
            beyond = (np.ones(self.size - kept) @ row_block(chain.incoming, kept, self.size))[:kept]
        staying = sparse.diags_array(self.rate - chain.exits[:kept])
        self.jump = (inner + staying).tocsr() / self.rate
        self.border = np.flatnonzero(beyond)
        self.escape = beyond[self.border] / self.rate
        self.largest = np.ravel(sparse.csr_array(weights).max(axis=0).toarray())
        self.near = sparse.csr_array(weights[:kept].T)
        self.sums = Bounded.exact(np.zeros((len(times), weights.shape[1])))
        self.steps, self.lost = 0, 0.0

    def run(self) -> Bounded | None:
        chain, state = self.chain, self.chain.initial[: self.kept]
        needed = self.rate * self.times[-1]
        best: Bounded | None = None
        check, before, futile = 64, state, 0
        while chain.work > 0:
            state, gain = self._advance(state)
            progress.advance("Stepping", min(self.steps, needed), needed)
            if self.steps > needed and (result := self._finished()) is not None:
                return result
            if self.steps < check:
                continue
            if self.steps > 200 and (self.lost * self.largest > chain.rtol * gain).any():
                return None  # too much leaks: follow more states
            if needed > 2 * self.steps and _alike(before, state, chain.exits[: self.kept] > 0):
                smallest = np.min(gain[gain > 0] / self.largest[gain > 0], initial=1.0)
                limit = chain.detect_limit(np.pad(state, (0, self.size - self.kept)), smallest)
                if limit is not None:
                    result = self._extrapolated(limit)
                    futile = futile + 1 if best and (result.error > best.error / 2)[-1].all() else 0
                    best = result if best is None else best.or_better(result)
                    if futile > 2 and needed * self.jump.nnz > chain.work:
                        return best
                    if best.meets(chain.rtol).all() or self.lost > 100 * limit.stray + TINY:
                        return best
            check, before = int(1.25 * self.steps), state
        return best

    def _advance(self, state: Array) -> tuple[Array, Array]:
        count = int(np.clip(self.steps // 8, 16, max(16, min(512, 2**22 // len(self.largest)))))
        gains, lost = np.empty((count, len(self.largest))), np.empty(count)
        for k in range(count):
            gains[k], lost[k] = self.near @ state, self.lost
            self.lost += float(state[self.border] @ self.escape)
            state = self.jump @ state
        state[state < 1e-305] = 0.0  # subnormal numbers are slow
        self.sums = self.sums.plus(
            self._weighed(self.times, self.steps, Bounded(gains, np.outer(lost, self.largest)))
        )
        self.steps += count
        self.chain.work -= count * (self.jump.nnz + self.near.nnz + STEP_OVERHEAD)
        return state, gains[-1]

    def _weighed(self, times: Array, first: int, gains: Bounded) -> Bounded:
        """The share of the steps from ``first`` on in the value at each time."""
        counts, means = first + np.arange(len(gains.value)), self.rate * times[:, None]
        weights = (
            poisson_tail(counts, means) / self.rate if self.integral else poisson(counts, means)
        )
        return Bounded(weights @ gains.value, weights @ gains.error)

    def _rounded(self, result: Bounded) -> Bounded:
        return result.plus(Bounded(0 * result.value, (1e-13 + 2 * EPS * self.steps) * result.value))

    def _finished(self) -> Bounded | None:
        """The answer, if the steps not yet taken cannot matter."""
        means = self.rate * self.times
        tail = poisson_tail(self.steps - 2, means) * (self.times if self.integral else 1)
        rest = np.outer(tail, self.largest)
        if (rest > np.maximum(1e-3 * self.chain.rtol * self.sums.value, TINY / 10)).any():
            return None
        return self._rounded(Bounded(self.sums.value, self.sums.error + rest))

    def _extrapolated(self, limit: QuasiStationary) -> Bounded:
        """The answer, with every later step taken from the limit.

        Early times sum those steps. For a late time the sums over k of Poisson(k; qt) ρᵏ are
        exponentials in t, with ρ = 1 − decay/q.
        """
        absorbed, shape, flow = (vector @ self.weights for vector in limit[:3])
        decay, steps = limit.decay, self.steps
        spread = 13 * np.sqrt(steps) + 200
        late = self.rate * self.times > steps + spread
        value, spans = self.sums.value.copy(), np.maximum(self.times - steps / self.rate, 0.0)
        log_ratio = np.log1p(-decay / self.rate)
        if not late.all():
            for first in range(0, int(3 * spread), 64):
                k = first + np.arange(64.0)[:, None]
                passed = -np.expm1(k * log_ratio) / decay if decay else k / self.rate
                gains = Bounded.exact(absorbed + shape * np.exp(k * log_ratio) + flow * passed)
                value[~late] += self._weighed(self.times[~late], steps + first, gains).value
        # ρ^(−steps) exp(−decay t) is exp(−decay × age), at an age a little below the span.
        lag = steps / self.rate * _log_excess(decay / self.rate)
        age = spans[late, None] - lag * decay / self.rate
        once, twice = _integrated_decay(decay, age)
        if self.integral:
            value[late] += (
                absorbed * spans[late, None] + shape * once + flow * (twice + lag / self.rate)
            )
        else:
            value[late] += absorbed + shape * np.exp(-decay * age) + flow * once
        # An error in the decay rate counts for as long as the shape holds the value.
        drift = np.minimum(decay * spans, 800)[:, None] if not self.integral else np.ones((1, 1))
        held = np.where((absorbed + flow > 0) | self.integral, np.minimum(drift, 1.0), drift)
        stray = np.outer(self.times if self.integral else np.ones(len(spans)), self.largest)
        reached = poisson_tail(steps - 1, self.rate * self.times)[:, None]
        error = limit.relative * (2 + held) * value + (2 * limit.stray + self.lost) * stray
        return self._rounded(Bounded(value, self.sums.error + reached * error))


def _alike(before: Array, after: Array, moving: Array) -> bool:
    """Whether the shape has stopped changing, by a test too cheap to be trusted alone."""
    a, b = before[moving], after[moving]
    return bool(b.sum() < 1e-30 or np.abs(a / a.sum() - b / b.sum()).sum() < 1e-7)


def _log_excess(x: float) -> float:
    """(−ln(1 − x) − x) / x²"""
    return float((-np.log1p(-x) - x) / x**2) if x > 1e-4 else 1 / 2 + x / 3 + x**2 / 4


def _integrated_decay(decay: float, age: Array) -> tuple[Array, Array]:
    """exp(−decay × age) integrated once and twice from 0."""
    x = decay * age
    with np.errstate(all="ignore"):
        once = np.where(x > 1e-3, -np.expm1(-x) / x, 1 - x / 2 + x**2 / 6 - x**3 / 24)
        twice = np.where(x > 1e-3, (1 - once) / x, 1 / 2 - x / 6 + x**2 / 24 - x**3 / 120)
    return age * once, age * (age * twice)
