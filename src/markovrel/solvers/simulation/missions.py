"""Readings at given times, and up to them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from markovrel.distributions.base import Distribution, atoms_of, breakpoints_of
from markovrel.numerics.arrays import Array, ranges
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.simulation.batches import Batch, Experiment
from markovrel.solvers.simulation.paths import INSTANT, Paths, by_number
from markovrel.solvers.simulation.sample import Sample
from markovrel.solvers.simulation.tables import IDLE, Tables

_WINDOW = 0.04  # of the shortest mean time in the model
_NOTABLE = 0.05  # the chance of a fixed time that is enough to make a jump
_MOST_JUMPS = 200


class Census:
    """Counts of runs by state, as a sample of a reward that depends on the state alone."""

    def __init__(self, tables: Tables, reward: RewardStructure):
        per_time = tables.amounts(reward).per_time
        self._each = reward.each
        if reward.each:
            self._values, self.level = np.array([0.0, 1.0]), per_time
            self.levels = reward.width(tables.process)
        else:
            self._values, self.level = np.unique(per_time, return_inverse=True)
            self.levels = len(self._values)

    def sample(self, counts: Array, runs: int) -> Sample:
        """From the number of runs at each level, along the last axis."""
        table = np.stack([runs - counts, counts], axis=-1) if self._each else counts[..., None, :]
        return Sample.counted(self._values, table, runs)

    def reach(self, possible: Array) -> Array:
        """For each column, how far apart the values in the possible states are."""
        levels = np.unique(self.level[possible])
        if self._each:
            return np.isin(np.arange(self.levels), levels) * float(len(levels) > 1)
        return np.array([np.ptp(self._values[levels])])


class _Mission(Experiment):
    def __init__(self, tables: Tables, reward: RewardStructure, times: Array):
        self._tables, self._times, self._amounts = tables, times, tables.amounts(reward)
        self._horizon = float(times[-1])

    def _paths(self, rng: np.random.Generator, runs: int) -> Paths:
        return Paths(self._tables, self._amounts.per_move, rng, runs, self._horizon)

    def _spans(self, paths: Paths) -> Iterator[tuple[Array, Array, Array]]:
        """The stays that hold any of the times, each with its first time and one past its last."""
        passed = np.zeros(len(paths.run), dtype=int)
        for stay in paths:
            first, last = passed[stay.run], np.searchsorted(self._times, stay.end * (1 - INSTANT))
            passed[stay.run] = last
            holding = np.flatnonzero(last > first)
            yield holding, first[holding], last[holding]

    def _visits(self, paths: Paths) -> Iterator[tuple[Array, Array]]:
        """Pairs of a stay and a time in it."""
        for holding, first, last in self._spans(paths):
            time, which = ranges(first, last - first)
            yield holding[which], time

    def _after_start(self, reach: Array) -> Array:
        """``reach``, but nothing at t = 0 if every run is the same there."""
        process = self._tables.process
        instant = any(clock.distribution.cdf(0.0) > 0 for clock in process.clocks)
        alike = np.count_nonzero(process.initial) == 1 and not instant
        return np.where((self._times[:, None] == 0) & alike, 0.0, reach)


class StatesAt(_Mission):
    """The rate of a reward that depends on the state alone."""

    def __init__(self, tables: Tables, reward: RewardStructure, times: Array):
        super().__init__(tables, reward, times)
        self._census = Census(tables, reward)

    def batch(self, rng: np.random.Generator, runs: int) -> Batch:
        paths, levels = self._paths(rng, runs), self._census.levels
        changes = np.zeros((len(self._times) + 1) * levels, dtype=int)
        for holding, first, last in self._spans(paths):
            level = self._census.level[paths.state[holding]]
            np.add.at(changes, first * levels + level, 1)
            np.add.at(changes, last * levels + level, -1)
        counts = changes.reshape(-1, levels).cumsum(axis=0)[:-1]
        return Batch(self._census.sample(counts, runs), paths.moves)

    def reading(self, batch: Batch) -> Bounded:
        everywhere = np.ones(self._tables.process.size, dtype=bool)
        return batch.sample.interval(self._after_start(self._census.reach(everywhere)))


class EventsAt(_Mission):
    """The rate of a reward that counts moves by clocks, or at rates that use t.

    Each run gives its rate of such moves at t: for a clock, the hazard at its age. A fixed time has
    no hazard, so its firings are counted in a short window after t, with the weights 4 − 6u that
    cancel the slope of the rate. Those that come at a set instant are no part of any rate.
    """

    def __init__(self, tables: Tables, reward: RewardStructure, times: Array):
        super().__init__(tables, reward, times)
        process = tables.process
        self.values_per_run = len(times)
        self._per_firing = np.zeros_like(tables.weight)
        earned = tables.edges.weight * self._amounts.per_move[:-1]
        np.add.at(self._per_firing, (tables.slot, tables.edges.source), earned)
        # The last row serves an idle slot.
        rates = [np.broadcast_to(group.rate(times), times.shape) for group in process.varying]
        self._rates = np.array([*rates, np.zeros(len(times))])
        self._timers = np.vstack([np.full(process.size, IDLE), tables.clock_in, tables.varying_in])
        by_clock = (tables.slot <= len(tables.clock_in)) & (earned > 0)
        clock = np.where(by_clock, self._timers[tables.slot, tables.edges.source], IDLE)
        self._metered = np.unique(clock[by_clock])
        self._per_fixed = np.append(tables.fixed[clock], False) * self._amounts.per_move
        self._window = _WINDOW * _shortest_time(tables) if self._per_fixed.any() else 0.0
        self._horizon += self._window
        self._windows = _windows(tables, times, self._window) if self._window else times * 0

    def batch(self, rng: np.random.Generator, runs: int) -> Batch:
        paths, values = self._paths(rng, runs), np.zeros((len(self._times), 1, runs))
        for stay, time in self._visits(paths):
            values[time, 0, paths.run[stay]] += self._rate(paths, stay, time)
            if self._window:
                self._count_fixed(paths, values)
        return Batch(Sample.of(values), paths.moves + values.size)

    def _rate(self, paths: Paths, stay: Array, time: Array) -> Array:
        tables, state = self._tables, paths.state[stay]
        rate: Array = self._amounts.per_time[state]
        for slot in range(1, len(self._timers)):
            earning = np.flatnonzero(self._per_firing[slot, state])
            for number, own in by_number(self._timers[slot, state[earning]], earning):
                if slot > len(tables.clock_in):
                    hazard = self._rates[number, time[own]]
                else:
                    age = self._times[time[own]] - paths.started[slot - 1, stay[own]]
                    hazard = _hazard(tables.process.clocks[number].distribution, age)
                rate[own] += self._per_firing[slot, state[own]] * hazard
        return rate

    def _count_fixed(self, paths: Paths, values: Array) -> None:
        fired = np.flatnonzero(self._per_fixed[paths.edge] * ~paths.punctual)
        first, last = (
            np.searchsorted(self._times, paths.end[fired] - x) for x in (self._window, 0)
        )
        time, which = ranges(first, last - first)
        stay = fired[which]
        u = (paths.end[stay] - self._times[time]) / self._windows[time]
        weight = np.where(u <= 1, 4 - 6 * u, 0.0) / self._windows[time]
        values[time, 0, paths.run[stay]] += weight * self._per_fixed[paths.edge[stay]]

    def reading(self, batch: Batch) -> Bounded:
        clocks, times = self._tables.process.clocks, self._times
        by_varying = self._rates[:-1] * self._per_firing[1 + len(self._tables.clock_in) :].max(
            initial=0
        )
        hazards = [by_varying.max(axis=0, initial=0.0)]
        for distribution in (clocks[number].distribution for number in self._metered):
            ages = np.minimum(times[:, None], distribution.ppf([0.1, 0.5, 0.9]))
            hazards.append(_hazard(distribution, ages).max(axis=1) * self._amounts.per_move.max())
        reach = np.ptp(self._amounts.per_time) + np.max(hazards, axis=0)
        if self._window:
            reach += 4 * self._per_fixed.max() / self._windows
        return batch.sample.interval(self._after_start(reach[:, None]))


class AmountUntil(_Mission):
    """What a reward with one column has gained by each time."""

    def __init__(self, tables: Tables, reward: RewardStructure, times: Array):
        super().__init__(tables, reward, times)
        self.values_per_run = len(times)

    def batch(self, rng: np.random.Generator, runs: int) -> Batch:
        per_time, per_move = self._amounts
        paths, values = self._paths(rng, runs), np.zeros((len(self._times), 1, runs))
        gained = np.zeros(runs)
        for stay, time in self._visits(paths):
            rate, before = per_time[paths.state], gained[paths.run]
            elapsed = np.maximum(self._times[time] - paths.now[stay], 0.0)
            values[time, 0, paths.run[stay]] = before[stay] + rate[stay] * elapsed
            length = np.minimum(paths.end, self._horizon) - paths.now
            gained[paths.run] = before + rate * length + per_move[paths.edge]
        return Batch(Sample.of(values), paths.moves + values.size / 4)

    def reading(self, batch: Batch) -> Bounded:
        per_time, per_move = self._amounts
        one_move = self._after_start(per_move.max())
        return batch.sample.interval(one_move, one_move + np.ptp(per_time) * self._times[:, None])


def _hazard(distribution: Distribution, age: Array) -> Array:
    age = np.maximum(age, 0.0)
    survival = distribution.sf(age)
    return np.asarray(distribution.pdf(age) / np.where(survival > 0, survival, np.inf))


def _windows(tables: Tables, times: Array, width: float) -> Array:
    """Windows that end before the rate can next jump: at a corner plus any sum of fixed times."""
    process, end = tables.process, times[-1] + width
    atoms = [atoms_of(clock.distribution) for clock in process.clocks]
    steps = np.unique(np.concatenate([values[chances > _NOTABLE] for values, chances in atoms]))
    corners = [breakpoints_of(clock.distribution) for clock in process.clocks]
    turns = [group.breakpoints(end) for group in process.varying]
    jumps = new = np.concatenate([[0.0], *turns, *(x for x in corners if len(x) <= 1 / _NOTABLE)])
    for _ in range(_MOST_JUMPS):
        new = np.setdiff1d(np.add.outer(new[new < end][:_MOST_JUMPS], steps), jumps)
        jumps = np.append(jumps, new)
    jumps = np.append(np.sort(jumps), np.inf)
    return np.asarray(
        np.minimum(jumps[np.searchsorted(jumps, times * (1 + INSTANT), "right")] - times, width)
    )


def _shortest_time(tables: Tables) -> float:
    means = [clock.distribution.mean() for clock in tables.process.clocks]
    return min((x for x in (*means, *tables.longest_stay) if 0 < x < np.inf), default=1.0)
