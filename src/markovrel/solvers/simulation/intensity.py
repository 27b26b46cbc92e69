"""The integral of a rate that uses t, as a table that can be read in both directions."""

from __future__ import annotations

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.solvers.method import NotApplicable
from markovrel.statespace.process import Varying

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_MOST_CELLS = 2_000_000
_BEYOND_REACH = 1e9  # expected events; no run lasts that long


class Intensity:
    """Λ(t) = ∫₀ᵗ rate up to ``end``, on cells so short that it is straight in each.

    From time s, the next event comes when Λ has grown by an exponential draw. The cells shrink
    toward 0, and the rate is never asked for there, so it may be infinite at 0.
    """

    def __init__(self, group: Varying, end: float):
        self._group = group
        grids = (
            end * np.geomspace(1e-200, 1, 2000),
            np.linspace(0, end, 4097),
            group.breakpoints(end),
        )
        self._times, cells = self._refined(np.unique(np.concatenate(grids)))
        if cells[0] > 1e-6:
            raise NotApplicable(f"the rate of {group.name} has no finite integral from t = 0")
        self._integral = np.append(0.0, np.cumsum(cells))

    def after(self, now: Array, growth: Array) -> Array:
        """When Λ has grown by that much; infinite if that is past the end."""
        target = np.interp(now, self._times, self._integral) + growth
        then = np.interp(target, self._integral, self._times, right=np.inf)
        return np.asarray(np.maximum(now, then))

    def _over(self, low: Array, high: Array) -> Array:
        half = (high - low) / 2
        times = (low + half)[:, None] + half[:, None] * _NODES
        rates = np.broadcast_to(self._group.rate(times.ravel()), times.size).reshape(times.shape)
        return np.asarray(np.minimum(rates, 1e250) @ _WEIGHTS * half)

    def _refined(self, times: Array) -> tuple[Array, Array]:
        """The ends of the cells, and the integral over each."""
        cells = self._over(times[:-1], times[1:])
        unchecked = np.arange(1, len(cells))
        while len(unchecked):
            if len(cells) > _MOST_CELLS:
                raise NotApplicable(
                    f"the rate of {self._group.name} changes too often before t = {times[-1]:g}"
                )
            low, high, whole = times[unchecked], times[unchecked + 1], cells[unchecked]
            middle = (low + high) / 2
            left, right = self._over(low, middle), self._over(middle, high)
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
