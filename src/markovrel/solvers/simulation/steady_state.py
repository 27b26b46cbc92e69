"""The steady state, as the average over a late window of runs that have forgotten their start.

The runs are independent, so each closed class gets its share of them, and their spread gives the
interval. The window is lengthened until three things hold: no run has kept a memory for long,
be it the age of a clock or an absence from the states where most time is spent; the first half of
the window agrees with the whole; and the rates that use t are as they will always be.

Averages have the weight 30u²(1 − u)². A plain average of a periodic process is off by
period/length, and this one by the cube of it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from markovrel.definitions.base import DOWN
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.simulation.assembly import NEVER, Experiment, assemble
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.estimator import Estimator, Reader, Reading
from markovrel.solvers.simulation.listed import ListedProgram
from markovrel.solvers.simulation.replications import PILOT, Batch, Runs, TooLong
from markovrel.solvers.simulation.sample import Sample
from markovrel.solvers.simulation.subject import Subject

_PILOT_RUNS = 256
_FIRST_EVENTS, _MOST_EVENTS = 200, 30_000  # in one run, and the most for every ten clocks
_MOST_LENGTHENINGS = 5  # each threefold, for the sake of rates that use t
_MOST_SPLIT_LENGTHENINGS = 2
_EVENTS_PER_RUN_ASKED = 40  # a long run stands for several of the runs that were asked for
_WARM_UP = 0.2  # of the horizon
_PERIODS = 100  # of a calendar, that the horizon spans at least
_RIPPLE = 1e-5  # what the window leaves of a periodic part


class SteadyState:
    """The long-run rates of an experiment's counters.

    If it is ``conditional``, runs stop at failure, and the rates are those of the quasi-stationary
    regime: the first counter counts failures, and the second the time before one.
    """

    def __init__(self, subject: Subject, experiment: Experiment, *, conditional: bool = False):
        self._subject, self._program = subject, subject.program
        self._experiment, self._conditional = experiment, conditional
        self._windows: list[Estimator] = []

    def reading(
        self, column: int | slice, *, may_split: bool = False, complement: bool = False
    ) -> tuple[Reading, float]:
        """The reading of some columns, or of 1 less them, and the horizon at which it settled."""
        stage, counter, splits = 0, column if isinstance(column, int) else 0, 0
        while True:
            if stage == len(self._windows):
                self._windows.append(self._next_window())
            estimator = self._windows[stage]
            horizon = estimator.runs.experiment.horizon
            columns = [column] if isinstance(column, int) else column
            read = partial(self.read, horizon, columns)
            read = partial(_one_less, read) if complement else read
            reading = estimator.reading(read, counter, may_split=may_split)
            if self._has_settled(reading.batch, horizon, 1 / 2, 0.0 if reading.is_split else 1.0):
                return reading, horizon
            splits += reading.is_split
            if splits > _MOST_SPLIT_LENGTHENINGS:  # the rare states are slow too
                stage, may_split, splits = 0, False, 0
                continue
            self._refuse_longer(horizon, reading.batch)
            stage += 1

    def base_reading(self, column: int, horizon: float) -> Bounded:
        """Another column, from the plain runs with that horizon."""
        estimator = next(x for x in self._windows if x.runs.experiment.horizon == horizon)
        return self.read(horizon, [column], estimator.base, 1.0)

    def _next_window(self) -> Estimator:
        """The next horizon, of three times the last or more, at which a pilot has settled."""
        horizon = 3 * self._windows[-1].runs.experiment.horizon if self._windows else self._first
        settings, listed = self._subject.settings, isinstance(self._program, ListedProgram)
        trial = self._trial(self._window(horizon, None)) if listed else None
        while True:
            window = self._window(horizon, trial)
            trial = self._trial(window)
            if self._has_settled(trial, horizon, _WARM_UP / 2):
                break
            self._refuse_longer(horizon, trial)
            horizon *= 3
        if settings.runs:
            share = min(1.0, _EVENTS_PER_RUN_ASKED * trial.runs / trial.events)
            settings = replace(settings, runs=max(int(settings.runs * share), trial.runs))
        everything = partial(self.read, horizon, slice(None), weight=1.0)
        return Estimator(Runs(window, _averages, settings), everything)

    def _trial(self, window: Experiment) -> Batch:
        settings = replace(self._subject.settings, runs=None)
        try:
            return Runs(window, _averages, settings, start=PILOT).pilot(_PILOT_RUNS, 3e6)
        except TooLong:
            raise NotApplicable(
                f"the runs must go on to t = {window.horizon:.3g} to show the long run, which "
                "takes too many events; ask for a finite time"
            ) from None

    def _refuse_longer(self, horizon: float, batch: Batch) -> None:
        events, most = batch.events / batch.runs, _MOST_EVENTS
        if not isinstance(self._program, ListedProgram):
            most *= 1 + len(self._program.timers) // 10
        if self._conditional and batch.sample.mean[0, 1] < 0.5:
            raise NotApplicable("most runs fail before they have forgotten their start")
        if 3 * events > most or horizon > NEVER:
            raise NotApplicable(
                f"the runs have not settled by t = {horizon:.3g}, after {events:,.0f} events each, "
                "so they do not show the long run; ask for a finite time"
            )

    def _window(self, horizon: float, trial: Batch | None) -> Experiment:
        graph, home = self._experiment.graph, None
        if trial is not None and isinstance(self._program, ListedProgram):
            graph = graph.copy()
            home = graph.table(_most_visited(self._classes, trial.spent), self._program.state)
        times, start = np.array([horizon]), _WARM_UP * horizon
        keys = {"graph": graph, "home": home, "times": times, "mode": at.WINDOW, "start": start}
        return replace(self._experiment, **keys)  # type: ignore[arg-type]

    @cached_property
    def _classes(self) -> Array:
        """The classes in which runs stay. Before a rare failure, that is all that is not down."""
        classification, program = self._subject.classification, self._program
        assert classification is not None
        assert isinstance(program, ListedProgram)
        if self._conditional:
            return np.where(program.process.kinds == DOWN, 1 + np.arange(program.process.size), 0)
        return classification.classes

    @cached_property
    def _first(self) -> float:
        """About when runs have made a few hundred events, or later for the sake of the calendar."""
        events = _FIRST_EVENTS + 2 * len(self._program.draws)
        keys = {"most_events": events, "truncate": True, "reach": 2.0**-10, "columns": 0}
        experiment = replace(self._experiment, times=np.array([np.inf]), **keys)  # type: ignore[arg-type]
        while (machine := assemble(experiment).run(PILOT + np.arange(64))[0]).status[
            "code"
        ] == at.BEYOND:
            experiment = replace(experiment, reach=8 * experiment.reach)
        ends = machine.results["end"]
        going = ends[machine.results["events"] == events]
        horizon = float(np.median(going) if len(going) else ends.max()) or 1.0
        for dates in self._program.dates:
            last = max((*dates.once, *dates.first))
            horizon = max(horizon, 2 * last / _WARM_UP, _PERIODS * (dates.period or 0.0))
        for _ in range(_MOST_LENGTHENINGS):
            if self._rates_have_settled(horizon):
                return horizon
            horizon *= 3
        raise NotApplicable(
            f"the rates that use t have not settled by t = {horizon:.3g}; ask for a finite time"
        )

    def _rates_have_settled(self, horizon: float) -> bool:
        """Whether each rate in a closed class has the same mean in the window as ages later."""
        program, rates = self._program, self._program.varying
        if isinstance(program, ListedProgram):
            groups = zip(rates, program.process.varying, strict=True)
            rates = [rate for rate, x in groups if (self._classes[x.edges.source] >= 0).any()]
        for rate in rates:
            points = np.random.default_rng(0).uniform(_WARM_UP / 2, 1, 2**16)
            times = np.outer(horizon * 100.0 ** np.arange(6), points)
            values = np.minimum(rate(times.ravel()), 1e100).reshape(times.shape)
            means, noise = values.mean(axis=1), values.std(axis=1).min() / np.sqrt(len(points))
            if np.ptp(means) > 8 * noise + 1e-4 * means[0]:
                return False
        return True

    def _intervals(self, horizon: float, batch: Batch, weight: float) -> Bounded:
        """With room for a stay in any state that the runs have hardly seen."""
        length, classification = (1 - _WARM_UP) * horizon, self._subject.classification
        peak, counters = 1.875 / length, self._experiment.counters
        if classification is None:
            share = min(1.0, peak * self._program.recovery)
        else:
            stays = np.where(
                self._conditional & (self._classes > 0), 0, classification.longest_stay
            )
            rare = batch.spent < 10 * np.minimum(stays, length)
            share = float((np.minimum(1.0, peak * stays) * rare).max())
        unseen = np.array([share * x.spread + peak * x.per_firing for x in counters]) * weight
        if self._experiment.columns:
            unseen = np.full(self._experiment.columns, share)
        return batch.sample.interval(unseen, 10 * unseen * (batch.sample.squares > 0))

    def read(self, horizon: float, columns: object, batch: Batch, weight: float) -> Bounded:
        value, error = self._intervals(horizon, batch, weight).take((0, columns))
        return Bounded(value, error + _RIPPLE * np.abs(value))

    def _has_settled(self, batch: Batch, horizon: float, memory: float, weight: float = 1) -> bool:
        """``memory`` is the longest that is allowed, as a share of the horizon."""
        (value, drift), (_, noise) = self._intervals(horizon, batch, weight)
        decay = min(value[0] * horizon, 1.0) if self._conditional else 0.0
        steady = np.abs(drift) <= 2.5 * noise + (_RIPPLE + decay) * np.abs(value)
        return bool(batch.memory <= memory * horizon and steady.all() and decay < 0.5)


def _one_less(read: Reader, batch: Batch, weight: float) -> Bounded:
    value, error = read(batch, weight)
    return Bounded(1 - value, error)


def _averages(machine: Machine) -> Sample:
    """Each average over the window, and by how much that over its first half differs."""
    averages = np.ascontiguousarray(np.moveaxis(machine.amounts, 0, -1))
    averages[1] -= averages[0]
    return Sample.of(averages)


def _most_visited(classes: Array, spent: Array) -> Array:
    """In each class, the fewest states that hold half of the time spent in it."""
    states = np.flatnonzero(classes >= 0)
    states = states[np.lexsort((-spent[states], classes[states]))]
    own, time = classes[states], spent[states]
    before = np.cumsum(time) - time
    before -= before[np.searchsorted(own, own)]
    home = np.zeros(len(spent), dtype=bool)
    home[states] = before <= np.bincount(own, time)[own] / 2
    return home
