"""The distribution of the time D(t) that a Markov chain spends in a set of states by time t.

The chain is uniformized (de Souza e Silva and Gail, IEEE Trans. Computers 35, 1986), here with one
rate q inside the set and another outside. Each step inside then lasts an exponential time of rate
q. With N(u) the number of such steps begun before the time outside reaches u,

    P(D(t) > x) = Σⱼ Poisson(j; qx) P(N(t − x) > j).

The sum has about qx terms however long t is, and nothing in it is subtracted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import EPS, TINY, Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.poisson import poisson, poisson_tail
from markovrel.support import progress

_MOST_ENTRIES = 4e7  # held at once
_NEGLIGIBLE = 1e-150  # products of smaller numbers are subnormal, and slow
_TAYLOR_TERMS = 8

Tails = Callable[[Array], Bounded]  # for each time u, P(N(u) > j) by j


class OccupationTime:
    """``rates`` has no diagonal, ``inside`` marks the set, and no time is past ``horizon``.

    ``approve`` is told the estimated seconds of each large computation, and may raise to stop it.
    """

    def __init__(
        self,
        rates: Sparse,
        initial: Array,
        inside: Array,
        horizon: float,
        approve: Callable[[float], None],
    ):
        exits = np.ravel(rates.sum(axis=1))
        self.rate_inside, self.rate_outside = (
            float(np.max(exits[part], initial=TINY)) for part in (inside, ~inside)
        )
        uniform = np.where(inside, self.rate_inside, self.rate_outside)
        steps = sparse.diags_array(1 / uniform) @ rates + sparse.diags_array(1 - exits / uniform)
        self.steps = sparse.csr_array(steps)
        self.initial, self.inside, self.horizon, self._approve = initial, inside, horizon, approve
        self._terms = 0
        self._tails: Tails | None = None

    def exceeds(self, x: float, times: Array) -> Bounded:
        """P(D(t) > x) at each time."""
        value, error = result = Bounded.exact(np.zeros(len(times)))
        if (possible := times > x).any():
            value[possible], error[possible] = self._sum(x, times[possible] - x)
        return result

    def quantile(self, p: float, t: float) -> tuple[float, float]:
        """The least x with P(D(t) ≤ x) ≥ p, and its error. D(t) has atoms at 0 and at t."""
        from scipy.optimize import brentq

        def excess(x: float, sign: int = 0) -> float:
            value, error = self._sum(x, np.array([t - x]))
            return float(value[0] + sign * error[0] - (1 - p))

        low, high, root = 0.0, min(t, 8 / self.rate_inside), 0.0
        if t == 0:
            return 0.0, 0.0
        if excess(0.0) > 0:
            while (beyond := excess(high) > 0) and high < t:
                low, high = high, min(2 * high, t)
            root = t if beyond else brentq(excess, low, high, xtol=TINY, rtol=1e-12)
        for width in (0.0, *((root or high) * 10.0 ** np.arange(-9, 0))):
            below, above = root - width, root + width
            if (below <= 0 or excess(below, -1) > 0) and (above >= t or excess(above, 1) <= 0):
                return root, float(width)
        return root, t

    def _sum(self, x: float, outside: Array) -> Bounded:
        mean = self.rate_inside * x
        if (terms := mean + 8 * math.sqrt(mean) + 20 * min(mean, 1) + 8) > self._terms:
            self._prepare(terms)
        assert self._tails is not None
        tails, errors = self._tails(outside)
        weights = poisson(np.arange(self._terms), np.array(mean))
        rest = tails[:, -1] * poisson_tail(self._terms - 1, np.array(mean))  # tails fall with j
        return Bounded(tails @ weights, errors @ weights + rest)

    def _prepare(self, terms: float) -> None:
        plans = {plan.cost(self, terms): plan for plan in (_Squaring, _Stepping)}
        self._approve(min(plans))
        self._terms = int(terms)
        self._tails = plans[min(plans)](self, self._terms)


class _Stepping:
    """Step by step, with the chance of each state and each count so far. It suits large chains."""

    @staticmethod
    def _most_outside(chain: OccupationTime) -> float:
        mean = chain.rate_outside * chain.horizon
        return mean + 15 * math.sqrt(mean) + 60

    @classmethod
    def cost(cls, chain: OccupationTime, terms: float) -> float:
        steps, size = cls._most_outside(chain), len(chain.initial)
        if max(steps, 4 * size) * terms > _MOST_ENTRIES:
            return math.inf
        return 3e-5 * (steps + terms) + 1e-9 * steps * terms * int(chain.steps.nnz + 8 * size)

    def __init__(self, chain: OccupationTime, terms: int):
        self._rate, most, inside = chain.rate_outside, int(self._most_outside(chain)), chain.inside
        from_inside, from_outside = (sparse.csr_array(chain.steps[x].T) for x in (inside, ~inside))
        # The chance that step j + 1 inside begins after exactly i steps outside.
        self._begins = np.zeros((most + 1, terms))
        state, first = chain.initial[:, None], 0  # a column for each count from `first` on
        for step in range(most + terms):
            counts, within = first + np.arange(state.shape[1]), state[inside]
            self._begins[step - counts, counts] = within.sum(axis=0)
            following = np.zeros((len(state), len(counts) + 1))
            following[:, :-1] = from_outside @ state[~inside]
            following[:, 1:] += from_inside @ within
            skipped = int(step >= most)
            state, first = following[:, skipped : terms - first], first + skipped
            if step % 16 == 0:
                state[state < _NEGLIGIBLE] = 0.0
                progress.advance("Stepping", step, most + terms)

    def __call__(self, times: Array) -> Bounded:
        most, terms = self._begins.shape
        found = []
        for mean in self._rate * times:
            at_least = np.append(1.0, poisson_tail(np.arange(most), mean))
            value = at_least[:-1] @ self._begins
            found.append((value, _rounding(value, most + terms) + at_least[-1]))
        return Bounded(*np.moveaxis(np.array(found), 1, 0))


class _Squaring:
    """By scaling and squaring, which suits small chains however stiff.

    A matrix over the states outside is a power series in z, whose exponent counts the steps inside.
    It is held as (row, exponent, column). A last state absorbs Σⱼ P(N > j) zʲ.
    """

    @staticmethod
    def _halvings(chain: OccupationTime) -> int:
        return math.ceil(math.log2(max(64 * chain.rate_outside * chain.horizon, 1024)))

    @classmethod
    def cost(cls, chain: OccupationTime, terms: float) -> float:
        size, products = (~chain.inside).sum() + 1.0, cls._halvings(chain) + _TAYLOR_TERMS
        if max(products * terms * size, len(chain.initial)) * size > _MOST_ENTRIES:
            return math.inf
        each = 1e-5 + terms * size**2 * (1e-9 + 5e-11 * size)
        return float(terms * (products * each + 2e-9 * size * chain.steps.nnz))

    def __init__(self, chain: OccupationTime, terms: int):
        inside, outside = chain.inside, ~chain.inside
        rows = np.vstack([chain.steps[outside].toarray(), chain.initial])
        staying, leaving = (chain.steps[inside][:, x] for x in (inside, outside))
        series, within = np.zeros((len(rows), terms, len(rows))), rows[:, inside]
        series[:, 0, :-1] = rows[:, outside]
        for j in range(terms):
            series[:, j, -1] = within.sum(axis=1)
            if j + 1 < terms:
                series[:, j + 1, :-1], within = within @ leaving, within @ staying
        self._start, self._step = series[-1:].copy(), series
        self._step[-1], self._step[-1, 0, -1] = 0.0, 1.0
        self._rate, self._count = chain.rate_outside, self._halvings(chain)
        self._shortest = chain.horizon / 2**self._count

    @cached_property
    def _powers(self) -> list[Array]:
        """The matrices for the shortest time, twice that, and so on up to the horizon."""
        identity = np.zeros_like(self._step)
        identity[:, 0] = np.eye(len(identity))
        powers = [self._taylor(identity, np.full(len(identity), self._shortest))]
        for done in range(self._count):
            power = powers[-1]
            # Rounding would otherwise double the error of the row sums with each squaring.
            power[:-1] /= (power[:-1, :, :-1].sum(axis=(1, 2)) + power[:-1, -1, -1])[:, None, None]
            power[-1] = identity[-1]
            powers.append(_product(power, power))
            progress.advance("Squaring", done + 1, self._count)
        return powers

    def _taylor(self, rows: Array, times: Array) -> Array:
        """Each row moved on by its own short time."""
        means = self._rate * times[:, None, None]
        total = term = rows * np.exp(-means)
        for k in range(1, _TAYLOR_TERMS + 1):
            term = _product(term, self._step) * (means / k)
            total = total + term
        return total

    def __call__(self, times: Array) -> Bounded:
        whole, rest = np.divmod(times, self._shortest)
        rows = self._taylor(np.repeat(self._start, len(times), axis=0), rest)
        for power in self._powers:
            whole, odd = np.divmod(whole, 2)
            if odd.any():
                rows[odd > 0] = _product(rows[odd > 0], power)
        tails = rows[:, :, -1]
        return Bounded(tails, _rounding(tails, self._count * (64 + sum(rows.shape[1:]))))


def _product(left: Array, right: Array) -> Array:
    """Of two matrices of power series, with the higher terms dropped."""
    size, terms, _ = right.shape
    result, flat = np.zeros((len(left), terms * size)), right.reshape(size, -1)
    for j in np.flatnonzero(left.any(axis=(0, 2))):
        result[:, j * size :] += left[:, j] @ flat[:, : (terms - j) * size]
    result[result < _NEGLIGIBLE] = 0.0
    return result.reshape(len(left), terms, size)


def _rounding(value: Array, operations: int) -> Array:
    return np.asarray((1e-12 + 4 * EPS * operations) * value + 1e10 * _NEGLIGIBLE * (value > 0))
