"""Integrals over time of a system's curves."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from markovrel.distributions.base import Distribution, breakpoints_of, has_atoms
from markovrel.numerics.arrays import EPS, TINY, Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.quadrature import Panels, octaves
from markovrel.solvers.blocks.curves import Curves
from markovrel.solvers.method import NotApplicable

Curve = Callable[[Array], Bounded]  # of distinct ascending times

_RULE = Panels(np.array([0.0, 1.0]), 10)
_MOST_ROUNDS, _MOST_PANELS = 200, 20_000
_NARROW = 0.15  # a time with a lower coefficient of variation could slip between the nodes
_SAFETY = 10  # at a singularity, halving a panel removes only a part of its error


def integrate(
    curve: Curve, cuts: Array, ends: Array, rtol: float, closer: Curve | None = None
) -> Bounded:
    """The integral of a curve that is never negative, from 0 to each of ``ends``.

    Panels begin at ``cuts``, and are halved until Gauss's rule on each agrees with that on its
    halves, or until the curve's own error is the greater. If that error then misses the tolerance,
    the ``closer`` form of the curve, which costs far more, is taken once on the same panels.
    """
    edges = np.union1d(np.append(cuts[cuts < ends[-1]], 0.0), ends)
    panels = _gauss(curve, edges[:-1], edges[1:])
    most = len(edges) + _MOST_PANELS
    for _ in range(_MOST_ROUNDS):
        low, high, value, gap, noise = panels
        last = np.searchsorted(high, ends[np.searchsorted(ends, high)])
        allowed = rtol / _SAFETY * np.cumsum(value)[last] / (last + 1)
        rough = (gap > allowed + noise + TINY) & (high - low > 64 * EPS * high)
        if not rough.any() or len(low) > most:
            break
        middle = (low + high)[rough] / 2
        halves = _gauss(curve, np.append(low[rough], middle), np.append(middle, high[rough]))
        panels = np.hstack([panels[:, ~rough], halves])
        panels = panels[:, np.argsort(panels[0])]
    total = _sum(panels, ends)
    if closer is None or (met := total.meets(4 * rtol)).all():
        return total
    needed = panels[0] < ends[~met][-1]
    # Only the panels that add much of the error need it.
    needed &= panels[4] > rtol * total.value[~met][0] / len(needed)
    if needed.any():
        panels[:, needed] = _gauss(closer, *panels[:2, needed])
    return total.or_better(_sum(panels, ends))


def _sum(panels: Array, ends: Array) -> Bounded:
    _, high, value, gap, noise = panels
    count = np.searchsorted(high, ends, side="right")
    total, error = (np.append(0.0, np.cumsum(x))[count] for x in (value, _SAFETY * gap + noise))
    return Bounded(total, error + EPS * (10 + np.sqrt(count)) * total)


def _gauss(curve: Curve, low: Array, high: Array) -> Array:
    """Rows of low, high, the integral, its change on halving, and the curve's share of error."""
    width = high - low
    starts = np.stack([low, low, low + width / 2])[..., None]
    widths = np.stack([width, width / 2, width / 2])[..., None]
    times, position = np.unique(starts + widths * _RULE.nodes[0], return_inverse=True)
    value, noise = (
        (x[position].reshape(3, len(low), -1) * widths) @ _RULE.weights[0] for x in curve(times)
    )
    fine = value[1] + value[2]
    return np.stack([low, high, fine, np.abs(fine - value[0]), noise[1] + noise[2]])


def breakpoints(units: Sequence[Curves], end: float) -> Array:
    """Times up to ``end`` that divide the units' curves into smooth stretches."""
    lives = [life for unit in units for life in unit.lives]
    # Many units in series fail sooner than any one, but each is repaired at its own pace.
    scales = [life.mean() / len(lives) for life in lives]
    scales += [8 * repair.mean() for unit in units for repair in unit.repairs]
    cuts = [octaves(min([end, *(x for x in scales if x > 0)]) / 16, end)]
    cuts += [_unit_breakpoints(unit, end) for unit in units]
    cuts += [_peaks(life, unit, end) for unit in units for life in unit.lives]
    found = np.unique(np.concatenate(cuts))
    _check_count(len(found))
    return found


def _unit_breakpoints(unit: Curves, end: float) -> Array:
    """Where a unit's curves jump or bend. After a fixed life they never become smooth."""
    lives, repairs = (
        np.concatenate([[], *(breakpoints_of(x) for x in times)])
        for times in (unit.lives, unit.repairs)
    )
    if not unit.repairs:
        return lives
    fixed = any(has_atoms(life) for life in unit.lives)
    lives, repairs = np.append(lives, [0.0] * (not fixed)), np.append(repairs, 0.0)
    found, renewals, cycle = [repairs], np.unique(repairs), 0
    while len(renewals) and (fixed or cycle < 2):
        _check_count(sum(map(len, found)) + len(renewals) * len(lives) * len(repairs) // 50)
        failures = np.add.outer(renewals, lives).ravel()
        later = np.add.outer(failures, repairs).ravel()
        # Sums in another order differ by rounding, and are the same time.
        later = np.unique(later[later < end])
        later = later[np.diff(later, prepend=-1.0) > 1e-12 * later]
        renewals, cycle = later[later > renewals[0] * fixed], cycle + 1
        found += [np.unique(failures), renewals]
        if not fixed and len(lives) * len(repairs) > 100:  # so many kinks are each slight
            return np.concatenate([lives, repairs])
    return np.concatenate(found)


def _peaks(life: Distribution, unit: Curves, end: float) -> Array:
    """Cuts that resolve the failures after a life that varies little, until their peaks merge."""
    mean, spread = life.mean(), math.sqrt(max(life.var(), 0.0))
    if not 0 < spread < _NARROW * mean:
        return np.empty(0)
    if not unit.repairs:
        return np.array([max(mean + k * spread, 0.0) for k in (-16, -8, -4, -2, 0, 2, 4, 8, 16)])
    # The nth failure is spread over √n deviations, so panels of four of those resolve it.
    cycle = mean + max(repair.mean() for repair in unit.repairs)
    horizon = min(end, cycle**3 / spread**2)
    _check_count(count := math.ceil(math.sqrt(horizon * cycle) / (2 * spread)))
    return np.linspace(0, math.sqrt(horizon), count + 1) ** 2


def _check_count(count: int) -> None:
    if count > _MOST_PANELS:
        raise NotApplicable("the units' fixed times put too many breakpoints into so long a span")


def horizon(survival: Curve, lives: Sequence[Distribution], power: int) -> float:
    """A time past which ∫ t^(power − 1) R(t) dt is negligible, judged octave by octave."""
    means = [mean for life in lives if 0 < (mean := life.mean()) < math.inf] or [1.0]
    start, peak = math.floor(math.log2(min(means))) - 32, -np.inf
    for first in range(start, 1000 // power - 32, 32):
        times = 2.0 ** np.arange(first, first + 32)
        with np.errstate(divide="ignore"):
            shares = np.log(survival(times).value) + power * np.log(times)
        peaks = np.maximum.accumulate(np.maximum(shares, peak))
        if (over := (shares < peaks - 50) & (times > max(means)) | np.isneginf(shares)).any():
            return float(times[np.argmax(over)])
        peak = peaks[-1]
    raise NotApplicable("the tail of the time to failure is too heavy to integrate")
