"""One independent group, read by classes of its states."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.distributions.base import (
    Distribution,
    breakpoints_of,
    has_atoms,
    has_stages,
    stages_of,
)
from markovrel.distributions.continuous import Exponential
from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.graphs import closed_classes
from markovrel.solvers.blocks.alternating import AlternatingRenewal, AlternatingUnit
from markovrel.solvers.ctmc.method import Markov
from markovrel.solvers.method import (
    EACH_STATE,
    Method,
    NotApplicable,
    Problem,
    RewardStructure,
    Settings,
)
from markovrel.solvers.phase_type import PhaseTypeFit
from markovrel.solvers.regenerative import Regenerative
from markovrel.solvers.scheduled import Scheduled
from markovrel.solvers.selection import MethodSelection
from markovrel.solvers.time_varying import TimeVarying
from markovrel.statespace.process import NO_LABEL, Edges, Process
from markovrel.support import limits

_METHODS = (Markov, Scheduled, TimeVarying, Regenerative, PhaseTypeFit)
_NARROW = 0.02  # a time with a lower coefficient of variation could slip between Gauss's nodes


class When(NamedTuple):
    """Finite ``times``; or with ``in_the_limit``, those times very many cycles later.

    Without times it is the steady state. With ``one_pass`` the curves are found once, up to that
    time, and their small values may miss the tolerance: a system seldom needs those digits.
    """

    times: Array | None
    in_the_limit: bool = False
    one_pass: float | None = None
    batch: AlternatingRenewal | None = None  # does that for the groups that it suits


class Group:
    """A group's process, with its states named by class and its edges by the change of class.

    It stays for ever in any class that is ``stopped``. With no ``classes``, it keeps its labels.
    """

    def __init__(
        self,
        model: CoreModel,
        classes: Array | None,
        settings: Settings,
        stopped: Array | None = None,
    ):
        process = model.process
        if stopped is not None:
            process = process.map_edges(lambda edges: edges.take(~stopped[edges.source]))
        self.changes: list[tuple[int, int]] = []
        if classes is not None:
            process, self.changes = _by_class(process, classes)
        problem = Problem(model, False, replace(settings, method="auto")).with_process(process)
        self.process, self._methods = problem.process, MethodSelection(problem, _METHODS)
        self._counters = {x: RewardStructure(events={str(x): 1.0}) for x in self.changes}

    @cached_property
    def method(self) -> Method:
        for method in self._methods:
            return method
        raise NotApplicable(f"a group has no method: {list(self._methods.refusals.values())[-1]}")

    @cached_property
    def signature(self) -> object:
        """Equal for groups that behave alike, which need be solved only once."""
        process = self.process
        if process.varying:
            return id(self)
        arrays = [process.owner, process.initial, *process.all_edges()]
        clocks = [(x.distribution, len(x.edges.source)) for x in process.clocks]
        speeds = [np.asarray(process.speeds_of(x, x.edges.source)) for x in process.clocks]
        dated = [(x.dates, len(x.edges.source)) for x in process.dated]
        return (*(x.tobytes() for x in (*arrays, *speeds)), *clocks, *dated, *process.labels)

    @cached_property
    def alternating(self) -> AlternatingUnit | None:
        """The group as an alternating renewal process, whose curves are quick to find, if it is."""
        process, times = self.process, dict[int, Distribution]()
        for clock in process.clocks:
            times |= dict.fromkeys(clock.edges.source.tolist(), clock.distribution)
        for state, rate in zip(process.rates.source.tolist(), process.rates.weight, strict=True):
            times[state] = Exponential(rate)
        is_plain = (
            len(process.all_edges().source) == len(times) == len(self.changes) == process.size
        )
        if not (is_plain and process.size == 2 and isinstance(self.method, Regenerative)):
            return None
        unit = AlternatingUnit(times[0], times[1], process.initial[1])
        return unit if unit.is_supported and all(x.speeds is None for x in process.clocks) else None

    def chances(self, when: When) -> Bounded:
        """(classes, times). The likeliest is taken from the others, which have more digits."""
        if when.batch and self.alternating:
            failed = when.batch.curve(self.alternating, np.asarray(when.times), frequency=False)
            value = np.stack([1 - failed.value, failed.value])[np.argsort(self.process.owner)]
            return Bounded(value, np.stack([failed.error] * 2))
        value, error = (x.T for x in self.read(EACH_STATE, when))
        value = np.maximum(value, 0.0)
        is_likeliest = np.arange(len(value))[:, None] == value.argmax(axis=0)
        rest = Bounded(*(np.where(is_likeliest, 0.0, x).sum(axis=0) for x in (value, error)))
        others = Bounded(1 - rest.value, np.where(is_likeliest, rest.error + EPS, np.inf))
        return Bounded(value, error).or_better(others)

    def flow(self, change: tuple[int, int], when: When) -> Bounded:
        """How often it goes from one class to another, per unit time."""
        if when.batch and self.alternating and change == tuple(self.process.owner):
            return when.batch.curve(self.alternating, np.asarray(when.times), frequency=True)
        return self.read(self._counters[change], when).take((..., 0))

    def read(self, reward: RewardStructure, when: When) -> Bounded:
        """(times, columns)"""
        times = when.times
        if times is not None and when.one_pass and isinstance(self.method, Regenerative):
            with suppress(NotApplicable):
                padded = np.union1d(times, [when.one_pass])
                return self.method.in_one_pass(reward, padded).take(np.searchsorted(padded, times))
        if times is not None and not when.in_the_limit:
            return self.first(lambda method: method.instantaneous(reward, times))
        if times is not None and isinstance(self.method, Scheduled):
            return self.method.in_the_limit(reward, times)
        return self.first(lambda method: method.steady_state(reward)).take(np.newaxis)

    def first(self, ask: Callable[[Method], Bounded]) -> Bounded:
        reason = "no method applies"
        for method in self._methods:
            try:
                return ask(method)
            except NotApplicable as refusal:
                reason = str(refusal)
        raise NotApplicable(f"a group cannot be solved: {reason}")

    def jumps(self, change: tuple[int, int]) -> bool:
        """Whether that change can have a positive probability at one instant."""
        process = self.process
        sharp = [x.edges for x in process.dated]
        sharp += [x.edges for x in process.clocks if has_atoms(x.distribution)]
        return any((x.label == self.changes.index(change)).any() for x in sharp)

    @cached_property
    def may_cycle(self) -> bool:
        """Whether it may stay in step with t = 0 for ever, and so never settle."""
        process = self.process
        if any(x.dates.period for x in process.dated) or any(x.may_cycle for x in process.varying):
            return True
        if not (fixed := [x for x in process.clocks if has_atoms(x.distribution)]):
            return False
        smooth = tuple(x for x in process.clocks if not has_atoms(x.distribution))
        others = replace(process, clocks=smooth)
        edges, classes = others.all_edges(), closed_classes(process.graph)
        running = np.array([np.isin(np.arange(process.size), x.edges.source) for x in fixed])
        # After a random move that no fixed clock outlasts, nothing is in step with t = 0.
        loses = edges.source[~(running[:, edges.source] & running[:, edges.target]).any(axis=0)]
        settled = {*classes[loses].tolist(), *classes[~running.any(axis=0)].tolist(), -1}
        return not settled.issuperset(classes.tolist())

    @cached_property
    def time_scales(self) -> list[float]:
        process = self.process
        exits = np.bincount(process.rates.source, process.rates.weight)
        means = [*(1 / exits[exits > 0])]
        for clock in process.clocks:
            time = clock.distribution
            speed = np.max(process.speeds_of(clock, clock.edges.source), initial=0.0)
            exits = np.array(stages_of(time).exits if has_stages(time, limits.STAGES) else [0.0])
            if speed > 0:
                means += [time.mean() / speed, *(1 / speed / exits[exits > 0])]
        return [float(mean) for mean in means if 0 < mean < np.inf]

    def shortest_time(self, dates: Array) -> float:
        """The least of its time scales, with those of the rates that use t between these dates."""
        middles, scales = (dates[:-1] + dates[1:]) / 2, [np.inf, *self.time_scales]
        for group in self.process.varying:
            fastest = np.max(group.rate(middles)) * group.edges.weight.max(initial=0.0)
            scales += [1 / fastest] if 0 < fastest < np.inf else []
        return float(min(scales))

    @cached_property
    def has_narrow_peak(self) -> bool:
        """Whether a time that is nearly fixed, but not quite, runs from t = 0."""
        initial = self.process.initial
        times = (x.distribution for x in self.process.clocks if initial[x.edges.source].any())
        return any(0 < x.var() < (_NARROW * x.mean()) ** 2 and not has_atoms(x) for x in times)

    def breakpoints(self, end: float) -> Array:
        """Times at which its curves are known to jump or bend."""
        process = self.process
        if isinstance(self.method, Scheduled):
            return self.method.calendar.until(end).ends
        found = [x.dates.until(end) for x in process.dated]
        found += [x.breakpoints(end) for x in process.varying]
        return np.concatenate(
            [[], *found, *(breakpoints_of(x.distribution) for x in process.clocks)]
        )


def _by_class(process: Process, classes: Array) -> tuple[Process, list[tuple[int, int]]]:
    count, edges = int(classes.max()) + 1, process.all_edges()

    def codes(some: Edges) -> Array:
        before, after = classes[some.source], classes[some.target]
        return np.where(before == after, NO_LABEL, before * count + after)

    known = np.setdiff1d(codes(edges), [NO_LABEL])

    def relabelled(some: Edges) -> Edges:
        code = codes(some)
        return some._replace(label=np.where(code < 0, NO_LABEL, np.searchsorted(known, code)))

    changes = [divmod(code, count) for code in known.tolist()]
    names: Sequence[str] = [f"class {number}" for number in range(count)]
    labels = [str(change) for change in changes]
    return replace(
        process.map_edges(relabelled), names=names, labels=labels, reported=classes
    ), changes
