"""Many alternating renewal processes at once, by Laplace inversion.

With F and S the life's distribution and survival functions, and R the repair's survival function,
the life has the transform f = sF̂ and the repair g = 1 − sR̂. A unit that starts failed with the
chance p is renewed at the rate

    m = (1 − p + p g) / (1 − f g),      where 1 − f g = s (Ŝ + f R̂).

It fails at the rate m f, and is failed with the chance (p + m f) R̂ (Cox, Renewal Theory, 1962,
chapter 7). The contours and the panels both scale by powers of two, so one matrix of quadrature
weights serves every unit and every octave of time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from markovrel.distributions.base import Distribution, atoms_of, has_atoms
from markovrel.distributions.continuous import Gamma, Lognormal, Weibull
from markovrel.distributions.piecewise import Empirical, Uniform
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.laplace import TERMS, by_octave, invert
from markovrel.numerics.quadrature import Panels, octaves

_SMOOTH = Gamma | Weibull | Lognormal
_ORDERS = {False: 16, True: 20}
_DEPTH = 60  # octaves below the horizon
_MOMENTS = 24  # of the Taylor series for exp(−sx), which serves where |s|x is below 2
# The terms and the damping of each attempt: the usual, for a steep rise, and for fine detail.
_ATTEMPTS = (TERMS, 15.5), (TERMS, 26.0), (4 * TERMS, 15.5)


class AlternatingUnit(NamedTuple):
    """A unit with one life and one repair, which starts failed with the chance ``failed``."""

    life: Distribution
    repair: Distribution
    failed: float

    @property
    def is_supported(self) -> bool:
        if not (isinstance(self.life, _SMOOTH) and 0 < self.life.var() < math.inf):
            return False
        if isinstance(self.repair, _SMOOTH):
            return self.repair.mean() < math.inf
        # A first repair of fixed length would make the curve jump.
        return isinstance(self.repair, Empirical | Uniform) and not self.failed


class AlternatingRenewal:
    """The curves of some supported units. Asking for one finds those of all at the same times."""

    def __init__(self, units: Sequence[AlternatingUnit], rtol: float):
        self._units, self._rtol = units, rtol
        self._failed = np.array([unit.failed for unit in units])
        self._cycles = np.array([unit.life.mean() + unit.repair.mean() for unit in units])
        self._variances = np.array([unit.life.var() for unit in units])
        self._fixed = np.array([has_atoms(unit.repair) for unit in units])
        self._smooth = np.array([isinstance(unit.repair, _SMOOTH) for unit in units])
        self._numbers = {unit: number for number, unit in enumerate(units)}
        self._last: dict[bool, tuple[Array, Bounded]] = {}
        self._tables: dict[bool, tuple[range, Array]] = {}

    def curve(self, unit: AlternatingUnit, times: Array, *, frequency: bool) -> Bounded:
        """Its chance of being failed, or its frequency of failure. It may miss the tolerance."""
        if (last := self._last.get(frequency)) is None or last[0] is not times:
            last = self._last[frequency] = times, self._curves(times, frequency)
        return last[1].take((..., self._numbers[unit]))

    def _curves(self, times: Array, frequency: bool) -> Bounded:
        known = self._first_terms(times, frequency)
        value, error = total = Bounded(
            known.value.copy(), np.where(times[:, None] > 0, np.inf, known.error)
        )
        later = np.flatnonzero(times > 0)
        if len(later):
            self._tabulate(times[later[0]], times[-1])
        for half_period, rows in by_octave(times[later]):
            rows, units = later[rows], np.flatnonzero(self._is_resolved(half_period))
            for terms, damping in _ATTEMPTS:
                if not len(units):
                    break
                transform, at = partial(self._transform, units, frequency), np.ix_(rows, units)
                found, _ = invert(transform, half_period, times[rows], terms=terms, damping=damping)
                value[at], error[at] = total.take(at).or_better(known.take(at).plus(found))
                units = units[~total.take(at).meets(self._rtol).all(axis=0)]
        return Bounded(np.maximum(value, 0.0), error)

    def _first_terms(self, times: Array, frequency: bool) -> Bounded:
        """The value at 0, and the first outage of fixed length, which has the sharpest kink."""
        value, size = np.zeros((2, len(times), len(self._units)))
        if times[0] == 0:
            start = [(1 - x.failed) and (1 - x.failed) * x.life.pdf(0.0) for x in self._units]
            value[0] = start if frequency else self._failed
        for k in () if frequency else np.flatnonzero(self._fixed).tolist():
            life, (lengths, chances) = self._units[k].life, atoms_of(self._units[k].repair)
            ended = life.cdf(times)
            value[:, k] = (ended[:, None] - life.cdf(times[:, None] - lengths)) @ chances
            size[:, k] = ended
        return Bounded(value, 1e-14 * size)

    def _is_resolved(self, half_period: float) -> Array:
        """Whether the series can follow each unit's cycles, or else they have died out.

        Their amplitude falls by about exp(−2π² variance / cycle²) in each round.
        """
        rounds = half_period / self._cycles
        return np.asarray(
            (rounds < 24) | (np.pi**2 * self._variances / self._cycles**2 * rounds > 30)
        )

    def _tabulate(self, first: float, last: float) -> None:
        """F, S and R at the nodes of the octaves that these times need: (nodes, 3, units)."""
        needed = range(math.ceil(math.log2(first)) + 1 - _DEPTH, math.ceil(math.log2(last)) + 1)
        if self._tables and {needed[0], needed[-1]} <= set(self._tables[True][0]):
            return
        for fine, order in _ORDERS.items():
            x = Panels(2.0 ** np.arange(needed.start, needed.stop + 1), order).nodes.ravel()
            table = np.zeros((len(x), 3, len(self._units)))
            for k, (life, repair, _) in enumerate(self._units):
                table[:, 0, k], table[:, 1, k] = life.cdf(x), life.sf(x)
                table[:, 2, k] = repair.sf(x)
            self._tables[fine] = needed, table

    def _transform(
        self, units: Array, frequency: bool, s: Array, half_period: float, fine: bool
    ) -> Array:
        (covered, table), order = self._tables[fine], _ORDERS[fine]
        top = (round(math.log2(half_period)) + 1 - covered.start) * order
        values = table[top - _DEPTH * order : top]
        values = values if len(units) == len(self._units) else values[..., units]
        values = values.reshape(len(values), -1)
        moments, weights = _weights(len(s), float(s[0].real * half_period), order)
        deep = moments.shape[1]
        parts = weights @ np.concatenate([moments @ values[:deep], values[deep:]]) * half_period
        both = (parts[: len(s)] + 1j * parts[len(s) :]).reshape(len(s), 3, -1)
        ended, lasts, repairing = both.swapaxes(0, 1)
        for k in np.flatnonzero(~self._smooth[units]):
            repairing[:, k] = _survival_transform(self._units[units[k]].repair, s)
        s, failed = s[:, None], self._failed[units]
        life = s * ended
        failures = life * (1 - failed * s * repairing) / (s * (lasts + life * repairing))
        if frequency:
            return np.asarray(failures)
        # Without the first failure, the rate of failures is f g times what it was.
        later = np.where(self._fixed[units], life * (1 - s * repairing), 1.0)
        return np.asarray((failed + failures * later) * repairing)


@cache
def _weights(terms: int, damping: float, order: int) -> tuple[Array, Array]:
    """For T = 1: from the deep nodes to moments, and from those and the near nodes to the real
    and then the imaginary parts of a transform."""
    s, edges = damping + 1j * np.pi * np.arange(terms), octaves(2.0 ** (1 - _DEPTH), 2.0)[1:]
    split = int(np.searchsorted(edges, 2 / abs(s[-1]))) - 1
    deep, near = Panels(edges[: split + 1], order), Panels(edges[split:], order)
    powers = np.arange(_MOMENTS)
    moments = (deep.nodes.ravel() / edges[split]) ** powers[:, None] * deep.weights.ravel()
    taylor = (-s[:, None] * edges[split]) ** powers / np.cumprod(powers.clip(1), dtype=float)
    weights = np.hstack([taylor, near.laplace(s, np.eye(near.nodes.size))])
    # Subnormal numbers would slow every product.
    return np.where(moments > 1e-60, moments, 0.0), np.vstack([weights.real, weights.imag])


def _survival_transform(time: Distribution, s: Array) -> Array:
    """(1 − g)/s, for a fixed, empirical or uniform time."""
    if isinstance(time, Uniform):
        rule = Panels(np.array([0.0, time.high - time.low]), 4)
        ramp = rule.laplace(s, 1 - rule.nodes.T / rule.edges[1])[:, 0]
        return np.asarray(np.exp(-s * time.low) * ramp - np.expm1(-s * time.low) / s)
    lengths, chances = atoms_of(time)
    return np.asarray(-np.expm1(-np.outer(s, lengths)) @ chances / s)
