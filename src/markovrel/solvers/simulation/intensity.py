"""The integral of a rate that uses t, as a table that can be read in both directions."""

from __future__ import annotations

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.solvers.method import NotApplicable
from markovrel.statespace.varying import VaryingRate

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_MOST_CELLS = 2_000_000
_BEYOND_REACH = 1e9  # expected events; no run lasts that long


def intensity_table(rate: VaryingRate, end: float) -> Array:
    """Times up to ``end`` and Λ(t) = ∫₀ᵗ rate, on cells so short that it is straight in each.

    From time s, the next event comes when Λ has grown by an exponential draw. The cells shrink
    toward 0, and the rate is never asked for there, so it may be infinite at 0.
    """
    grids = end * np.geomspace(1e-200, 1, 2000), np.linspace(0, end, 4097), rate.breakpoints(end)
    times, cells = _refined(rate, np.unique(np.concatenate(grids)))
    if cells[0] > 1e-6:
        raise NotApplicable(f"the rate of {rate.place} has no finite integral from t = 0")
    return np.stack([times, np.append(0.0, np.cumsum(cells))])


def _over(rate: VaryingRate, low: Array, high: Array) -> Array:
    half = (high - low) / 2
    times = (low + half)[:, None] + half[:, None] * _NODES
    rates = np.broadcast_to(rate(times.ravel()), times.size).reshape(times.shape)
    return np.asarray(np.minimum(rates, 1e250) @ _WEIGHTS * half)


def _refined(rate: VaryingRate, times: Array) -> tuple[Array, Array]:
    """The ends of the cells, and the integral over each."""
    cells = _over(rate, times[:-1], times[1:])
    unchecked = np.arange(1, len(cells))
    while len(unchecked):
        if len(cells) > _MOST_CELLS:
            raise NotApplicable(
                f"the rate of {rate.place} changes too often before t = {times[-1]:g}"
            )
        low, high, whole = times[unchecked], times[unchecked + 1], cells[unchecked]
        middle = (low + high) / 2
        left, right = _over(rate, low, middle), _over(rate, middle, high)
        before = np.cumsum(cells)[unchecked - 1]
        bend = np.abs(left - whole / 2) + np.abs(right - whole / 2)
        allowed = np.maximum(2e-5 * np.clip(before, 1e-7, 1.0), 1e-4 * whole)
        split = (bend > allowed) & (before < _BEYOND_REACH) & (high - low > 1e-13 * high)
        halved = unchecked[split]
        cells[halved] = left[split]
        cells = np.insert(cells, halved + 1, right[split])
        times = np.insert(times, halved + 1, middle[split])
        unchecked = ((halved + np.arange(len(halved)))[:, None] + np.arange(2)).ravel()
    return times, cells
