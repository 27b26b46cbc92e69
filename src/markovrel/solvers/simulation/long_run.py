"""The long run, as the average over a late window of runs that have forgotten their start.

The runs are independent, so each closed class gets its share of them, and their spread gives the
interval. The window is lengthened until three things hold: no run has kept a memory for long,
be it the age of a clock or an absence from the states where most time is spent; the first half of
the window agrees with the whole; and the rates that use t are as they will always be.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NotApplicable, RewardStructure, Settings
from markovrel.solvers.simulation.batches import Batch, Experiment, conduct, generator
from markovrel.solvers.simulation.fate import Fate
from markovrel.solvers.simulation.paths import Paths
from markovrel.solvers.simulation.sample import Sample
from markovrel.solvers.simulation.tables import IDLE, Tables

_PILOT = 256  # runs
_FIRST_MOVES, _MOST_MOVES = 200, 30_000  # in one run
_MOST_LENGTHENINGS = 5  # each threefold, for the sake of rates that use t
_MOVES_PER_RUN_ASKED = 40  # a long run stands for several of the runs that were asked for
_WARM_UP = 0.2  # of the horizon
_RIPPLE = 1e-5  # what the window leaves of a periodic part


def steady_state(
    tables: Tables, fate: Fate, reward: RewardStructure, settings: Settings
) -> Bounded:
    rng = generator(settings.seed, 2**32)
    horizon, home = _first_horizon(tables, reward, rng), fate.closed
    for _ in range(_MOST_LENGTHENINGS):
        if _rates_have_settled(tables, fate, horizon):
            break
        horizon *= 3
    else:
        raise NotApplicable(
            f"the rates that use t have not settled by t = {horizon:.3g}; ask for a finite time"
        )
    trial = Window(tables, reward, horizon, home).batch(rng, _PILOT)
    while True:
        window = Window(tables, reward, horizon, _home(fate, trial.peaks[1:]))
        trial = window.batch(rng, _PILOT)
        moves = trial.work / _PILOT
        if window.has_settled(trial, _WARM_UP / 2):
            asked = settings.runs and int(settings.runs * min(1, _MOVES_PER_RUN_ASKED / moves))
            runs = settings.runs and max(asked or 0, _PILOT)
            batch = conduct(window, replace(settings, runs=runs))
            if window.has_settled(batch, 1 / 2):
                return window.reading(batch)
        if 3 * moves > _MOST_MOVES or horizon > 1e30:
            raise NotApplicable(
                f"the runs have not settled by t = {horizon:.3g}, after {moves:,.0f} moves each, "
                "so they do not show the long run; ask for a finite time"
            )
        horizon *= 3


class Window(Experiment):
    """Averages with the weight 30u²(1 − u)², over the window and over its first half.

    A plain average of a periodic process is off by period/length, and this one by the cube of it.
    The peaks are the longest memory, and then the time spent in each state.
    """

    def __init__(self, tables: Tables, reward: RewardStructure, horizon: float, home: Array):
        self._tables, self._horizon, self._home = tables, horizon, home
        self._amounts, self._each = tables.amounts(reward), reward.each
        self._columns = reward.width(tables.process)
        self.values_per_run = 2 * self._columns
        self._start = _WARM_UP * horizon
        self._lengths = (horizon - self._start) * np.array([1.0, 0.5])

    def batch(self, rng: np.random.Generator, runs: int) -> Batch:
        tables, (per_time, per_move) = self._tables, self._amounts
        paths = Paths(tables, per_move, rng, runs, self._horizon)
        averages, weighed = np.zeros((2, self._columns * runs)), np.zeros((2, runs))
        spent, at_home, memory = np.zeros(tables.process.size), np.zeros(runs), 0.0
        for stay in paths:
            run, end = stay.run, np.minimum(stay.end, self._horizon)
            at_home[run] = since = np.where(self._home[stay.state], end, at_home[run])
            for started, clock in zip(stay.started, tables.clock_in, strict=True):
                since = np.minimum(since, np.where(clock[stay.state] == IDLE, end, started))
            memory = max(memory, (end - since).max())
            np.add.at(spent, stay.state, np.maximum(end - np.maximum(stay.now, self._start), 0.0))
            rate = 1.0 if self._each else per_time[stay.state]
            cell = per_time[stay.state] * np.int64(runs) + run if self._each else run
            for average, before, length in zip(averages, weighed, self._lengths, strict=True):
                u = np.clip((end - self._start) / length, 0.0, 1.0)
                weight = u * u * u * (10 + u * (6 * u - 15))
                gain = rate * (weight - before[run])
                if per_move.any():
                    gain += per_move[stay.edge] * (30 / length) * (u * (1 - u)) ** 2
                average[cell] += gain
                before[run] = weight
        averages[1] -= averages[0]
        sample = Sample.of(averages.reshape(2, self._columns, runs))
        return Batch(sample, paths.moves, np.append(memory, spent))

    def _intervals(self, batch: Batch) -> Bounded:
        """With room for a stay in any state that the runs have hardly seen."""
        per_time, per_move = self._amounts
        stays = self._tables.longest_stay
        rare = batch.peaks[1:] < 10 * np.minimum(stays, self._lengths[0])
        peak = 1.875 / self._lengths[0]
        share = np.minimum(1.0, peak * stays) * rare
        if self._each:
            unseen = np.full(self._columns, share.max())
        else:
            mean = batch.sample.mean[0]
            unseen = (share * np.abs(per_time - mean)).max() + peak * per_move.max()
        return batch.sample.interval(unseen, 10 * unseen * (batch.sample.squares > 0))

    def reading(self, batch: Batch) -> Bounded:
        value, error = self._intervals(batch).take(0)
        return Bounded(value, error + _RIPPLE * np.abs(value))

    def has_settled(self, batch: Batch, longest_memory: float) -> bool:
        """``longest_memory`` is a share of the horizon."""
        (value, drift), (_, noise) = self._intervals(batch)
        steady = np.abs(drift) <= 2.5 * noise + _RIPPLE * np.abs(value)
        return bool(batch.peaks[0] <= longest_memory * self._horizon and steady.all())


def _first_horizon(tables: Tables, reward: RewardStructure, rng: np.random.Generator) -> float:
    """About when the quicker runs have made a few hundred moves."""
    reached, paths = np.zeros(_PILOT), Paths(tables, tables.amounts(reward).per_move, rng, _PILOT)
    for stay in islice(paths, _FIRST_MOVES):
        reached[stay.run] = stay.now
    going = reached[paths.run] if len(paths.run) else reached.max()
    return float(np.median(going)) or 1.0


def _home(fate: Fate, spent: Array) -> Array:
    """In each closed class, the fewest states that hold half of the time spent in it."""
    states = np.flatnonzero(fate.closed)
    states = states[np.lexsort((-spent[states], fate.classes[states]))]
    classes, time = fate.classes[states], spent[states]
    before = np.cumsum(time) - time
    before -= before[np.searchsorted(classes, classes)]
    home = np.zeros(len(spent), dtype=bool)
    home[states] = before <= np.bincount(classes, time)[classes] / 2
    return home


def _rates_have_settled(tables: Tables, fate: Fate, horizon: float) -> bool:
    """Whether each rate in a closed class has the same mean in the window as ages later."""
    points = np.random.default_rng(0).uniform(_WARM_UP / 2, 1, 2**16)
    times = np.outer(horizon * 100.0 ** np.arange(6), points)
    for group in tables.process.varying:
        if fate.closed[group.edges.source].any():
            rates = np.minimum(group.rate(times.ravel()), 1e100).reshape(times.shape)
            means, noise = rates.mean(axis=1), rates.std(axis=1).min() / np.sqrt(len(points))
            if np.ptp(means) > 8 * noise + 1e-4 * means[0]:
                return False
    return True
