"""From runs to a reading that meets the tolerance, by splitting where failures are rare."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markovrel.errors import AccuracyWarning, warn
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.simulation.assembly import plain_levels
from markovrel.solvers.simulation.importance_function import importance_node
from markovrel.solvers.simulation.replications import (
    DEFAULT_RTOL,
    PILOT,
    USUAL_WORK,
    WORK_FOR_DEFAULT,
    WORK_FOR_RTOL,
    Batch,
    Runs,
    TooLong,
    shortfall,
)

RARE_RTOL = 0.05  # what is asked of a rare failure, where the user names no tolerance
_TOO_FEW = 0.4  # the relative error of about thirty observations
_TRIED = 16_000  # runs after which what has hardly been seen counts as rare
_TUNING_RUNS, _TUNING_WORK, _MOST_ROUNDS = 256, 2e6, 60
_MOST_ENTRIES = 20  # of each level in a run, where the run itself is long
_LOOKS = 10_000  # at a clock's outcomes, along a plain run, while little is known
_LEAST_SPLIT_RUNS = 4096
_LEAST_INFORMATIVE = 5  # runs that make up the variance


# It takes a batch, and what one run in a down state counts: 1, or less with splitting.
Reader = Callable[[Batch, float], Bounded]


class Reading(NamedTuple):
    bounded: Bounded
    batch: Batch
    weight: float = 1.0

    @property
    def is_split(self) -> bool:
        return self.weight < 1


class Estimator:
    """One set of runs, which answers for all its counters. ``overall`` reads all of those."""

    def __init__(self, runs: Runs, overall: Callable[[Batch], Bounded]):
        self.runs, self._overall, self._settings = runs, overall, runs.settings
        # Not cached properties, whose lock would let only one thread simulate at a time.
        self._base: Batch | None = None
        self._splitting: list[Runs | None] = []

    @property
    def base(self) -> Batch:
        """The runs that every reading begins with. What is rare does not add to them."""

        def common(batch: Batch) -> Bounded:
            reading = self._overall(batch)
            has_tried = batch.runs > _TRIED or batch.work > USUAL_WORK / 5
            return reading.take(reading.meets(_TOO_FEW)) if has_tried else reading

        rtol = self._settings.rtol or DEFAULT_RTOL
        self._base = self._base or self.runs.enough(common, rtol, USUAL_WORK)
        return self._base

    def plain(
        self, read: Reader, column: int, default: float = DEFAULT_RTOL, most_runs: float = np.inf
    ) -> Reading:
        """From the base, and from more runs if a tolerance needs them and can be met."""

        def own(batch: Batch) -> Bounded:
            return read(batch, 1.0)

        batch, rtol, work = self.base, self._settings.rtol, WORK_FOR_RTOL
        if rtol is None:
            is_near = batch.work * shortfall(own(batch), default) < WORK_FOR_DEFAULT
            insists = self._settings.method == "auto" and not self._settings.first_look
            work = WORK_FOR_DEFAULT * (is_near and insists)
        batch = self.runs.enough(own, rtol or default, min(work, most_runs * batch.cost), batch)
        self.runs.check_ties(batch, column)
        return Reading(own(batch), batch)

    def out_of_reach(self, read: Reader) -> Array:
        """Where plain runs would give too few failures."""
        reading, rtol = read(self.base, 1.0), self._settings.rtol
        if self._settings.runs:
            return ~reading.meets(_TOO_FEW)
        more = np.sqrt(WORK_FOR_RTOL / 10 / self.base.work) if rtol else 1.0
        return ~reading.meets(min((rtol or RARE_RTOL) * max(more, 1.0), _TOO_FEW))

    def reading(self, read: Reader, column: int, *, may_split: bool) -> Reading:
        if may_split and self.out_of_reach(read).any():
            split = self.split(read, column)
            if split and (split.bounded.error < read(self.base, 1.0).error).all():
                return split
        return self.plain(read, column)

    def split(self, read: Reader, column: int) -> Reading | None:
        """The reading by splitting, unless that finds no failure or that they are not rare."""
        self._splitting = self._splitting or [self._tune()]
        if (runs := self._splitting[0]) is None:
            return None
        self.runs.check_ties(self.base, column)
        oversampling, rtol = runs.experiment.levels["oversampling"], self._settings.rtol
        weight = 1 / float(oversampling[-1])

        def own(batch: Batch) -> Bounded:
            value, error = read(batch, weight)
            return Bounded(value, error + np.abs(value) * _unseen_share(batch, oversampling))

        def last(batch: Batch) -> Bounded:
            return own(batch).take(-1)

        least = int(_LEAST_SPLIT_RUNS / self._entries)
        try:
            batch = None if self._settings.runs else runs.pilot(least, 4 * USUAL_WORK)
            batch = runs.enough(last, rtol or DEFAULT_RTOL, USUAL_WORK, batch)
            # With a margin, since the MTTF is a reciprocal, whose error is a little larger.
            batch = runs.enough(last, 0.9 * (rtol or RARE_RTOL), WORK_FOR_RTOL, batch)
        except TooLong:
            return None
        reading = own(batch)
        if not np.any(reading.value):
            return None
        if np.min(batch.sample.informative()[..., column].flat[-1]) < _LEAST_INFORMATIVE and not (
            last(batch).meets(RARE_RTOL / 5).all()
        ):
            warn(
                "failures are rare here, and a few of the split runs make up most of the estimate, "
                "so its interval may be too short; ask for more runs",
                AccuracyWarning,
            )
        return Reading(reading, batch, weight)

    @property
    def _entries(self) -> float:
        """How often each level should be entered in a run, so that retrials pay for the run."""
        return float(np.clip(self.base.events / self.base.runs / 20, 1, _MOST_ENTRIES))

    def _tune(self) -> Runs | None:
        """Pilots set the oversampling so that each level is entered about as often as the next.

        Each round sees at least one level further, since it measures the hazard of a jump.
        """
        plain = self.runs.experiment
        if not plain.horizon > 0:
            return None
        graph, clocks = plain.graph.copy(), len(plain.program.timers)
        importance = importance_node(plain.program, graph, plain.horizon)
        experiment = replace(plain, graph=graph, importance=importance)
        levels, quiet = plain_levels(), replace(self._settings, runs=None)
        events = self.base.events / self.base.runs
        levels["stride"] = sparse = int(np.clip(events * clocks / _LOOKS, 1, clocks))
        entries, highest, idle = self._entries, 0, 0
        for number in range(_MOST_ROUNDS):
            start = PILOT * (2 + number)
            runs = Runs(replace(experiment, levels=levels), self.runs.summary, quiet, start=start)
            try:
                batch = runs.pilot(_TUNING_RUNS << 2 * idle, _TUNING_WORK)
            except TooLong:
                return None
            # Once every level has its oversampling, one that needs no retrial never will.
            sparse = clocks if highest == len(levels) - 1 else sparse
            levels = _tuned(batch, entries, sparse, clocks)
            reached = int(np.flatnonzero(np.append(1, batch.levels[0][1:]))[-1])
            highest, idle = max(highest, reached), idle + 1 if reached <= highest else 0
            if idle == 2:
                break
        if reached < len(levels) - 1 or levels["oversampling"][-1] < 2 * entries:
            return None
        return Runs(replace(experiment, levels=levels), self.runs.summary, self._settings)


def _unseen_share(batch: Batch, oversampling: Array) -> float:
    """The share of the failures that may come by ways which the retrials have not taken.

    A trial at some level is worth its importance over its oversampling. If the importance function
    is good, that is about the same at every level. Where it is far more, a rare way to failure may
    lie hidden among states that the function does not tell apart. A fixed clock that could have
    led toward failure, and never fired, is such a way too.
    """
    flow, (gains, fired) = batch.levels[0], batch.fixed_gains
    worth = 2.0 ** np.arange(1 - len(flow), 1) / oversampling
    entered = flow > np.append(flow[1:], 0.0)
    hidden = max(worth[entered].max(initial=0.0), gains[fired == 0].max(initial=0.0) * worth[-1])
    return float(hidden / flow[-1]) if flow[-1] else 0.0


def _tuned(batch: Batch, entries: float, sparse: int, clocks: int) -> Array:
    """Levels that are each entered ``entries`` times a run, or as often as they are anyway."""
    flow, gain, squares = batch.levels
    flow = np.append(1.0, flow[1:] / batch.runs)
    is_start = (flow > 0.5) & (flow < 1.001)  # entered once, so a retrial would be a whole run
    flow = np.maximum.accumulate(flow[::-1])[::-1]
    levels = plain_levels()
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = np.where((flow > 0) & ~is_start, np.clip(entries / flow, 1, 1e250), 1.0)
        # Where a clock seldom has a retrial in a stay, it can be tried in fewer of them.
        strides = np.clip(0.1 * gain / squares, 1, clocks)
    levels["oversampling"] = np.maximum.accumulate(wanted)
    levels["stride"] = np.where(squares > 0, strides, np.where(wanted == 1, sparse, 1))
    levels["stride"][flow == 0] = 1
    return levels
