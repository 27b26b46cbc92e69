"""A large chain in time: p(t) = Σ Poisson(k; qt) p(0) Pᵏ, with P = I + Q/q (Jensen, 1953).

Once the iterate has reached a stationary or quasi-stationary distribution, the remaining steps are
summed in closed form.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import EPS, TINY, Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.poisson import poisson, poisson_tail
from markovrel.numerics.products import power_steps
from markovrel.support import progress

_ALIKE = 1e-7  # the distance between two iterates at which their limit is sought
_TRIAL = 300  # steps that show how fast the iterate converges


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

    def read(
        self,
        weights: Array | Sparse,
        times: Array,
        *,
        integral: bool,
        budget: float,
        patient: bool = True,
    ) -> Bounded | None:
        """(times, columns), or None if ``budget`` steps end with no answer in sight.

        Unless it is ``patient``, it gives up as soon as they look too few.
        """
        return _Series(self, weights, times, integral).run(budget, patient)


class _Series:
    """The sum over the steps, for each time."""

    def __init__(
        self, chain: Uniformization, weights: Array | Sparse, times: Array, integral: bool
    ):
        self.chain, self.weights, self.times, self.integral = chain, weights, times, integral
        self.rate = 1.02 * max(float(chain.exits.max()), TINY)
        self.staying = (self.rate - chain.exits) / self.rate
        self.by_column = sparse.csr_array(weights.T)
        self.largest = np.ravel(self.by_column.max(axis=1).toarray())
        self.sums = np.zeros((len(times), weights.shape[1]))
        self.steps = 0

    def run(self, budget: float, patient: bool) -> Bounded | None:
        chain, needed = self.chain, self.rate * self.times[-1]
        best: Bounded | None = None
        state = before = chain.initial
        check, checked, distance, futile = 64, 0, np.inf, 0
        while self.steps < budget:
            state, gain = self._advance(state, needed)
            progress.advance("Stepping", min(self.steps, needed), needed)
            if self.steps > needed and (result := self._finished()) is not None:
                return result
            if self.steps < check or needed < 1.3 * self.steps:
                continue
            last, distance = distance, _distance(before, state, chain.exits > 0)
            if distance < _ALIKE and needed > self.steps + 200:
                smallest = np.min(gain[gain > 0] / self.largest[gain > 0], initial=1.0)
                if (limit := chain.detect_limit(state, smallest)) is not None:
                    result = self._extrapolated(limit)
                    futile = futile + 1 if best and (result.error > best.error / 2)[-1].all() else 0
                    best = result if best is None else best.or_better(result)
                    # A third of the tolerance leaves room for a measure that is a ratio.
                    enough = best.meets(chain.rtol if futile else chain.rtol / 3).all()
                    if enough or (futile > 2 and needed > budget):
                        return best
            elif not patient and self.steps > _TRIAL and needed > budget:
                speed = np.log(last / distance) / (self.steps - checked)
                if np.log(distance / _ALIKE) > speed * budget:
                    break
            check, checked, before = int(1.2 * self.steps), self.steps, state
        return best

    def _advance(self, state: Array, needed: float) -> tuple[Array, Array]:
        most = max(16, min(512, 2**22 // len(self.largest)))
        count = int(
            np.clip(
                min(self.steps // 8, needed + 2 * np.sqrt(needed) - self.steps),
                8 + np.sqrt(self.steps) / 2,
                most,
            )
        )
        state, gains = power_steps(
            self.chain.incoming, 1 / self.rate, self.staying, self.by_column, state, count
        )
        state[state < 1e-305] = 0.0  # subnormal numbers are slow
        self.sums += self._weighed(self.times, self.steps, gains)
        self.steps += count
        return state, gains[-1]

    def _weighed(self, times: Array, first: int, gains: Array) -> Array:
        """The share of the steps from ``first`` on in the value at each time."""
        counts, means = first + np.arange(len(gains)), self.rate * times[:, None]
        weights = (
            poisson_tail(counts, means) / self.rate if self.integral else poisson(counts, means)
        )
        return np.asarray(weights @ gains)

    def _rounded(self, result: Bounded) -> Bounded:
        return result.plus(Bounded(0 * result.value, (1e-13 + 2 * EPS * self.steps) * result.value))

    def _finished(self) -> Bounded | None:
        """The answer, if the steps not yet taken cannot matter."""
        means = self.rate * self.times
        tail = poisson_tail(self.steps - 2, means) * (self.times if self.integral else 1)
        rest = np.outer(tail, self.largest)
        if (rest > np.maximum(1e-2 * self.chain.rtol * self.sums, TINY / 10)).any():
            return None
        return self._rounded(Bounded(self.sums, rest))

    def _extrapolated(self, limit: QuasiStationary) -> Bounded:
        """The answer, with every later step taken from the limit.

        Early times sum those steps. For a late time the sums over k of Poisson(k; qt) ρᵏ are
        exponentials in t, with ρ = 1 − decay/q.
        """
        absorbed, shape, flow = (vector @ self.weights for vector in limit[:3])
        decay, steps = limit.decay, self.steps
        spread = 13 * np.sqrt(steps) + 200
        late = self.rate * self.times > steps + spread
        value, spans = self.sums.copy(), np.maximum(self.times - steps / self.rate, 0.0)
        log_ratio = np.log1p(-decay / self.rate)
        if not late.all():
            for first in range(0, int(3 * spread), 64):
                k = first + np.arange(64.0)[:, None]
                passed = -np.expm1(k * log_ratio) / decay if decay else k / self.rate
                gains = absorbed + shape * np.exp(k * log_ratio) + flow * passed
                value[~late] += self._weighed(self.times[~late], steps + first, gains)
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
        error = limit.relative * (2 + held) * value + 2 * limit.stray * stray
        return self._rounded(Bounded(value, reached * error))


def _distance(before: Array, after: Array, moving: Array) -> float:
    """How much the shape has changed: a test too cheap to be trusted alone."""
    a, b = before[moving], after[moving]
    return 0.0 if b.sum() < 1e-30 else float(np.abs(a / a.sum() - b / b.sum()).sum())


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
