"""Derivatives from differences, extrapolated to a step of zero."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded

Function = Callable[[float], Array]  # NaN where it is not defined

_HALVINGS = 14
_HIGHEST_ORDER = 6
_CAUTION = 2
_NOISIEST = 1e8  # roundings


def central_derivative(f: Function, x: float, step: float, rtol: float) -> Bounded:
    """f′(x) from (f(x + h) − f(x − h)) / 2h, with h at most ``step``.

    Where f is smooth, the gap between its slopes to either side halves with h. A gap that stays
    shows a corner, and counts as error. f is asked for some values twice.
    """
    steps = []

    def slope(h: float) -> Bounded:
        steps.append(h)
        return _slope(f, x - h, x + h)

    found = _extrapolated(slope, step, 4.0, rtol)
    with np.errstate(invalid="ignore"):
        gaps = np.abs([_slope(f, x, x + h).value - _slope(f, x - h, x).value for h in steps[-3:]])
        stays = (gaps[1:] > 0.75 * gaps[:-1]).all(axis=0)
    return Bounded(found.value, np.where(stays, np.maximum(found.error, gaps[-1] / 2), found.error))


def one_sided_derivative(f: Function, x: float, step: float, rtol: float) -> Bounded:
    """f′(x) from (f(x + h) − f(x)) / h, on the side that ``step`` points to.

    The step is first cut by tens until f is nearly straight, so it may be far too long.
    """
    slope = _slope(f, x, x + step)
    while abs(step) > max(1e-4 * abs(x), 1e-24):
        nearer = _slope(f, x, x + step / 10)
        with np.errstate(invalid="ignore"):
            bend = np.abs(slope.value - nearer.value) - nearer.error
        if (bend <= 0.2 * np.abs(nearer.value)).all():
            break
        slope, step = nearer, step / 10
    return _extrapolated(lambda h: _slope(f, x, x + h), step, 2.0, rtol)


def _slope(f: Function, start: float, end: float) -> Bounded:
    """The slope of a chord, and what rounding of its ends alone does to it."""
    first, last = f(start), f(end)
    with np.errstate(all="ignore"):
        rounding = EPS * (np.abs(first) + np.abs(last)) / np.abs(end - start)
        return Bounded((last - first) / (end - start), rounding)


def _extrapolated(
    slope: Callable[[float], Bounded], step: float, gain: float, rtol: float
) -> Bounded:
    """Richardson's table for a slope whose error falls by powers of ``gain`` as the step halves.

    An entry's error is taken as its distance from the two entries that made it (Ridders, Advances
    in Engineering Software 4, 1982), and from the one of its own order a row above, since noise
    can make one pair agree by chance.
    """
    above = [slope(step).value]
    best = unknown = Bounded(above[0], np.full(above[0].shape, np.inf))
    leaders: list[Bounded] = []  # each row's best entry
    stalled = 0
    for halving in range(1, _HALVINGS + 1):
        chord, leader = slope(step / 2**halving), unknown
        row = [chord.value]
        with np.errstate(invalid="ignore"):
            for order, earlier in enumerate(above[:_HIGHEST_ORDER], start=1):
                row.append(row[-1] + (row[-1] - earlier) / (gain**order - 1))
                if order < len(above):
                    distance = np.abs(row[-1] - np.array([row[-2], earlier, above[order]]))
                    error = distance.max(axis=0) + 2 * chord.error
                    leader = leader.or_better(Bounded(row[-1], error))
        # An error far above any noise comes from a jump nearby, which a shorter step will miss.
        gains = (leader.error < best.error) | ~(best.error < _NOISIEST * chord.error)
        above, best, stalled = row, best.or_better(leader), 0 if gains.any() else stalled + 1
        leaders.append(leader)
        if stalled == 2 or (best.meets(rtol) | (best.error <= 4 * chord.error)).all():
            break
    return _most_trusted(leaders)


def _most_trusted(leaders: list[Bounded]) -> Bounded:
    """The entry of least error, where none is trusted past the noise that later rows show.

    The noise of a slope doubles as the step halves, and the luckiest entry would understate it.
    """
    noise = np.zeros(leaders[-1].error.shape)
    best = Bounded(leaders[-1].value, noise + np.inf)
    for leader in reversed(leaders):
        error = np.maximum(leader.error, noise / 2)
        best = best.or_better(Bounded(leader.value, _CAUTION * error))
        noise = np.where(np.isfinite(error), error, 0.0)
    return best
