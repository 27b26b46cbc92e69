"""The error of a phase-type fit that comparing its orders does not show.

No n stages have a squared coefficient of variation below 1/n (Aldous and Shepp, Stochastic Models
3, 1987), so a fit to a nearly fixed time has too much variance. Orders differ by that error while
the time starts at a random moment. They can all agree on a wrong value when it is synchronised with
t = 0 or with another such time, or when the fit opens a path that bounded times keep shut.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from markovrel.distributions.base import Distribution, breakpoints_of, has_atoms
from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.graphs import adjacency, closed_classes, reachable
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.simulation import TrialRuns
from markovrel.statespace.process import Edges, Process

_RANDOM_START = 0.25  # a start spread by this share of a clock's mean hides its low variance
_BRIEF = 1 / 8  # a time this much shorter than one that starts with it never comes close to it


def squared_cv(distribution: Distribution) -> float:
    """The squared coefficient of variation: the variance over the squared mean."""
    mean = distribution.mean()
    return distribution.var() / mean / mean if 0 < mean < np.inf else float(mean)


def is_near_deterministic(distribution: Distribution, stages: int) -> bool:
    """Whether it has jumps, or is narrower than that many stages can be."""
    return has_atoms(distribution) or squared_cv(distribution) < 1 / stages


class Synchrony(NamedTuple):
    """How a clock is in step with other things."""

    to_start: bool  # it can begin at a nearly fixed time after t = 0 or after a set time
    to_itself: bool  # it can follow itself at nearly fixed intervals, so that its error adds up
    to_others: bool  # it can begin a nearly fixed time after another such clock, and run beside it


class FitErrorAnalysis:
    def __init__(self, process: Process):
        self._process = process
        self._edges = process.all_edges()
        counts = [len(x.source) for x in (process.rates, *(c.edges for c in process.clocks))]
        fired = np.repeat(np.arange(-1, len(process.clocks)), counts)
        self._fired = np.pad(fired, (0, len(self._edges.source) - len(fired)), constant_values=-1)

    @cached_property
    def _deviations(self) -> Array:
        """How far the time of each move is spread. A rate that uses t may be a pulse: nothing."""
        process = self._process
        times = (clock.distribution for clock in process.clocks)
        deviations = [0.0 if has_atoms(x) else np.sqrt(x.var()) for x in times]
        by_edge = np.array([*deviations, 0.0])[self._fired]
        by_edge[: len(process.rates.weight)] = 1 / process.rates.weight
        return by_edge

    def _running(self, number: int) -> Array:
        return np.isin(np.arange(self._process.size), self._process.clocks[number].edges.source)

    def _starts(self, number: int) -> Array:
        """The edges that start this clock."""
        running, edges = self._running(number), self._edges
        return np.asarray(
            running[edges.target] & (~running[edges.source] | (self._fired == number))
        )

    def synchrony(self, number: int, kept: Collection[int], stages: int) -> Synchrony:
        """Of a clock with that many stages, when the clocks ``kept`` stay as they are."""
        process, edges = self._process, self._edges
        mean, running = process.clocks[number].distribution.mean(), self._running(number)
        narrow = (self._deviations < _RANDOM_START * mean) | (self._fired == number)
        on_time = process.initial > 0  # the states entered at t = 0, or at a set time
        for event in process.dated:
            on_time[event.edges.target] = True
        early = reachable(_graph(process, edges, narrow), on_time)
        free = narrow & ~np.isin(self._fired, list(kept))
        cycle = csgraph.connected_components(_graph(process, edges, free), connection="strong")[1]
        own = process.clocks[number].edges
        to_itself = bool((cycle[own.source] == cycle[own.target]).any())
        starts, to_others = self._starts(number), bool(process.dated and (early & running).any())
        for other, clock in enumerate(process.clocks):
            if other == number or not is_near_deterministic(clock.distribution, stages):
                continue
            if other in kept and not to_itself and mean < _BRIEF * clock.distribution.ppf(1e-9):
                continue
            both, theirs = running & self._running(other), self._starts(other)
            linked = (starts & theirs | (starts | theirs) & narrow) & both[edges.target]
            to_others |= bool(linked.any() or process.initial[both].any())
        return Synchrony(bool((early & running).any()), to_itself, to_others)

    @cached_property
    def _trial(self) -> TrialRuns:
        return TrialRuns(self._process)

    def refuse_ties(self, reward: RewardStructure, horizon: float) -> None:
        if self._may_tie:
            self._trial.taken(reward, horizon)

    @cached_property
    def _may_tie(self) -> bool:
        """Whether a fixed time can start with another, or at a moment that one has fixed."""
        process = self._process
        fixed = [n for n, clock in enumerate(process.clocks) if has_atoms(clock.distribution)]
        if len(fixed) < 2:
            return False
        crowded = np.sum([self._running(number) for number in fixed], axis=0) > 1
        starts = np.sum([self._starts(number) for number in fixed], axis=0)
        in_step = (starts > 1) | (starts > 0) & (self._deviations == 0)
        return bool(process.initial[crowded].any() or crowded[self._edges.target[in_step]].any())

    @cached_property
    def keeps_closed_classes(self) -> bool:
        """Whether runs end up in the same classes if every clock can win every race."""
        process = self._process
        if process.varying or not any(len(breakpoints_of(c.distribution)) for c in process.clocks):
            return True
        if process.dated:
            return False
        edges, (may, will) = self._trial.edges, self._trial.live
        if will.all():
            return True
        taken = self._trial.taken(RewardStructure(), np.inf)
        live = _graph(
            process, edges, will | taken | may & ~np.isin(edges.source, edges.source[taken])
        )
        reached = reachable(live, process.initial > 0)
        fitted = closed_classes(_graph(process, edges, np.ones(len(may), dtype=bool)))
        ends = fitted[reached & (closed_classes(live) >= 0)]
        return set(ends.tolist()) == set(fitted[fitted >= 0].tolist())


def _graph(process: Process, edges: Edges, kept: Array) -> Sparse:
    return adjacency(process.size, edges.source[kept], edges.target[kept])
