"""The dates of several events, merged into a lead-in and a cycle that repeats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from markovrel.definitions.dates import SAME_DATE, Dates
from markovrel.numerics.arrays import EPS, Array
from markovrel.solvers.method import NotApplicable
from markovrel.support import limits


@dataclass(frozen=True)
class Stretch:
    """Steps from ``start``: step i lasts ``gaps[i]``, and its ``events`` happen at ``ends[i]``."""

    start: float
    ends: Array
    gaps: Array
    events: Sequence[tuple[int, ...]]

    @property
    def starts(self) -> Array:
        return np.append(self.start, self.ends[:-1])

    def locate(self, times: Array, slack: Array) -> tuple[Array, Array]:
        """How many steps are over at each time, and how long ago the last of them ended."""
        over = np.searchsorted(self.ends, times + slack, side="right")
        since = times - np.append(self.start, self.ends)[over]
        return over, np.where(since > slack, since, 0.0)


class Calendar:
    """After ``lead_in``, the dates repeat with the ``period``.

    The period is None if no event repeats, and infinite if the events have no common one.
    """

    def __init__(self, events: Sequence[Dates]):
        self._events = events
        starts = [x for dates in events for x in dates.once]
        starts += [x - dates.period for dates in events if dates.period for x in dates.first]
        self.lead_in = max([0.0, *starts])
        self.period = common_period([dates.period for dates in events if dates.period])

    def count(self, end: float) -> float:
        return sum(dates.count_until(end) for dates in self._events)

    @cached_property
    def has_cycle(self) -> bool:
        """Whether the common period is short enough to be followed."""
        if self.period is None or self.period == math.inf:
            return False
        return self.count(self.lead_in + self.period) <= limits.DATES

    @cached_property
    def cycle(self) -> Stretch:
        assert self.period is not None
        return self._stretch(self.lead_in, self.lead_in + self.period, from_zero=False)

    def until(self, end: float) -> Stretch:
        return self._stretch(0.0, end, from_zero=True)

    def _stretch(self, start: float, end: float, *, from_zero: bool) -> Stretch:
        if (count := self.count(end)) > limits.DATES + len(self._events):
            raise NotApplicable(
                f"there are {count:.3g} dates before t = {end:g} that form no shorter cycle, and "
                f"the limit is {limits.DATES:,}; give the periods a common multiple"
            )
        each = [dates.until(end) for dates in self._events]
        dates = np.concatenate([[end], *each])
        event = np.repeat(np.arange(-1, len(each)), [1, *map(len, each)])
        order = np.argsort(dates, kind="stable")
        order = order[from_zero | (dates[order] > start * (1 + SAME_DATE))]
        dates, event = dates[order], event[order]
        is_new = np.diff(dates, prepend=-1.0) > SAME_DATE * dates
        events: list[list[int]] = [[] for _ in range(int(is_new.sum()))]
        for step, number in zip((np.cumsum(is_new) - 1).tolist(), event.tolist(), strict=True):
            if number >= 0:
                events[step].append(number)
        ends = dates[is_new]
        gaps = _without_rounding(np.diff(ends, prepend=start), EPS * ends)
        return Stretch(start, ends, gaps, [tuple(sorted(x)) for x in events])


def _without_rounding(gaps: Array, rounding: Array) -> Array:
    """Gaps that differ only as their dates were rounded get one length, and so share a matrix."""
    order = np.argsort(gaps)
    allowed = 4 * np.maximum(rounding[order], np.roll(rounding[order], 1))
    kind = np.empty(len(gaps), dtype=int)
    kind[order] = np.cumsum(np.diff(gaps[order], prepend=-np.inf) > allowed) - 1
    _, earliest = np.unique(kind, return_index=True)  # the least rounded of its kind
    return np.asarray(gaps[earliest][kind])


def common_period(periods: Sequence[float]) -> float | None:
    """The least common multiple. A ratio within rounding of a fraction counts as that."""
    if not periods:
        return None
    longest, multiple = max(periods), 1
    if longest == math.inf:
        return longest
    for period in periods:
        ratio = Fraction(longest / period).limit_denominator(limits.DATES)
        if abs(ratio * period - longest) > SAME_DATE / 2 * longest:
            return math.inf
        multiple = math.lcm(multiple, ratio.denominator)
    return longest * multiple if multiple <= limits.DATES else math.inf
