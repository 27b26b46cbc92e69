"""Set times in a process that was written with fixed clocks, or with step functions of t."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from markovrel.definitions.dates import SAME_DATE, Dates
from markovrel.distributions.base import atoms_of
from markovrel.numerics.arrays import Array, Sparse
from markovrel.solvers.method import FAILURES, NotApplicable, RewardStructure
from markovrel.solvers.scheduled.calendar import Calendar, common_period
from markovrel.statespace.process import DatedEvent, Edges, Process

_MOST_FIRINGS = 5_000  # in the search for a cycle of clocks that take turns
_Running = frozenset[int]


def with_fixed_clocks_dated(process: Process) -> Process:
    """The process with its fixed clocks as set times, where they fire at the same times in any run.

    That is so for a clock that runs in every state, and for clocks that take turns, such as a day
    and a night, if nothing but their own firings starts or drops them.
    """
    lengths = {
        number: float(times[0])
        for number, clock in enumerate(process.clocks)
        for times, chances in [atoms_of(clock.distribution)]
        if len(times) == 1 and chances[0] == 1 and times[0] > 0 and clock.speeds is None
    }
    if not lengths:
        return process
    matters = np.zeros(process.size, dtype=bool)  # no clock matters in a state with no way out
    matters[process.all_edges().source] = True
    running = {
        number: np.isin(np.arange(process.size), process.clocks[number].edges.source)
        for number in lengths
    }
    dates = {
        n: Dates(first=(x,), period=x) for n, x in lengths.items() if running[n][matters].all()
    }
    if rest := {number: x for number, x in lengths.items() if number not in dates}:
        dates |= _taking_turns(process, rest, running, matters)
    events = [
        DatedEvent(process.clocks[n].name, dates[n], process.clocks[n].edges) for n in sorted(dates)
    ]
    clocks = tuple(clock for number, clock in enumerate(process.clocks) if number not in dates)
    result = replace(process, clocks=clocks, dated=(*process.dated, *events))
    _refuse_ties(result, len(process.dated))
    return result


def _taking_turns(
    process: Process, lengths: Mapping[int, float], running: Mapping[int, Array], matters: Array
) -> dict[int, Dates]:
    """The dates of these clocks if chance has no say in which of them run, and otherwise none."""
    patterns, kind = np.unique([running[n] for n in lengths], axis=1, return_inverse=True)
    sets = [frozenset(itertools.compress(lengths, column)) for column in patterns.T]
    kind = kind.ravel()

    def moves(edges: Edges) -> list[list[int]]:
        pairs = np.column_stack([kind[edges.source], kind[edges.target]])[matters[edges.target]]
        return list(np.unique(pairs, axis=0).tolist())

    others = tuple(clock for n, clock in enumerate(process.clocks) if n not in lengths)
    starts = np.unique(kind[(process.initial != 0) & matters])
    if len(starts) != 1 or any(
        a != b for a, b in moves(replace(process, clocks=others).all_edges())
    ):
        return {}
    following: dict[tuple[_Running, int], _Running] = {}
    for number in lengths:
        for before, after in moves(process.clocks[number].edges):
            if following.setdefault((sets[before], number), sets[after]) != sets[after]:
                return {}
    return _timetable(sets[starts[0]], following, lengths)


def _timetable(
    running: _Running,
    following: Mapping[tuple[_Running, int], _Running],
    times: Mapping[int, float],
) -> dict[int, Dates]:
    """Run the clocks until their remaining times come round again."""
    lengths = {number: Fraction(repr(x)) for number, x in times.items()}
    now, left = Fraction(0), {number: lengths[number] for number in running}
    seen: dict[frozenset[tuple[int, Fraction]], int] = {}
    firings: list[tuple[Fraction, int]] = []
    while left and (state := frozenset(left.items())) not in seen:
        seen[state] = len(firings)
        number, wait = min(left.items(), key=lambda item: item[1])
        if len(firings) > _MOST_FIRINGS or list(left.values()).count(wait) > 1:
            return {}
        firings.append((now := now + wait, number))
        running = following.get((running, number), frozenset())
        left = {n: left[n] - wait if n in left and n != number else lengths[n] for n in running}
    start = seen[state] if left else len(firings)
    period = float(now - (firings[start - 1][0] if start else 0)) if left else None

    def own(part: list[tuple[Fraction, int]], number: int) -> tuple[float, ...]:
        return tuple(float(time) for time, fired in part if fired == number)

    return {n: Dates(own(firings[:start], n), own(firings[start:], n), period) for n in lengths}


def _refuse_ties(process: Process, first: int) -> None:
    """Clocks that run out together have no order, so each order must give the same."""
    events = process.dated
    rewards = [FAILURES, *(RewardStructure(events={label: 1.0}) for label in process.labels)]
    for one, other in itertools.combinations(range(len(events)), 2):
        pair = events[one], events[other]
        if other < first or not _may_meet(pair[0].dates, pair[1].dates):
            continue
        a, b = (event.matrix(process.size) for event in pair)
        gaps: list[Array | Sparse] = [a @ b - b @ a]
        for reward in rewards:
            x, y = (reward.by_source(process, event.edges) for event in pair)
            gaps.append(x + a @ y - y - b @ x)
        if max(abs(gap).max() for gap in gaps) > 1e-14:
            raise NotApplicable(
                f"{pair[0].name} and {pair[1].name} run out together, and their order matters; "
                "write them with `every`, whose events happen in the order of listing"
            )


def _may_meet(first: Dates, second: Dates) -> bool:
    calendar = Calendar([first, second])
    if calendar.period is not None and not calendar.has_cycle:
        return True
    stretch = calendar.until(calendar.lead_in + (calendar.period or 0.0))
    return any(len(events) > 1 for events in stretch.events)


def breakpoint_dates(process: Process) -> list[Dates]:
    """The times at which the rates that use t step, if they are constant in between."""
    dates = []
    for group in process.varying:
        if (shape := group.step_periods()) is None:
            raise NotApplicable(f"the rate of {group.name} changes with t other than in steps")
        start, periods = shape
        if (period := common_period(periods)) == math.inf:
            raise NotApplicable(f"the rate of {group.name} has no short period")
        # A rate that also has single steps is looked at for a whole period after the last.
        start = period * math.ceil(start / period + SAME_DATE) if period and start else start
        end = start + period if period else 2 * start
        found = (
            [x for x in group.breakpoints(end * (1 + 1e-9)).tolist() if x > 1e-25] if end else []
        )
        steps = sorted({_tidied(x) for x in found} | ({end} if period else set()))
        once = tuple(x for x in steps if x <= start * (1 + SAME_DATE))
        dates.append(
            Dates(once, tuple(x for x in steps[len(once) :] if x <= end and period), period)
        )
    return dates


def _tidied(time: float) -> float:
    """A step that was found by bisection, as the short number that it is within rounding of."""
    short = float(f"{time:.12g}")
    return short if abs(short - time) <= SAME_DATE * time else time
