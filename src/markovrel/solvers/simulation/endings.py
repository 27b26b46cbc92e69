"""Readings from runs that go on until they enter a closed class."""

from __future__ import annotations

import numpy as np

from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.simulation.batches import Batch, Experiment
from markovrel.solvers.simulation.fate import Fate
from markovrel.solvers.simulation.missions import Census
from markovrel.solvers.simulation.paths import Paths
from markovrel.solvers.simulation.sample import Sample
from markovrel.solvers.simulation.tables import Tables


class Total(Experiment):
    """What a reward with one column gains over all time, or the square of that less ``centre``."""

    def __init__(
        self, tables: Tables, fate: Fate, reward: RewardStructure, centre: float | None = None
    ):
        self._tables, self._amounts, self._centre = tables, tables.amounts(reward), centre
        self.endless = fate.endless(self._amounts) & fate.possible
        self._stop = fate.closed | self.endless

    def batch(self, rng: np.random.Generator, runs: int) -> Batch:
        per_time, per_move = self._amounts
        per_time = np.where(self.endless, 1.0, per_time)
        paths, gained = Paths(self._tables, per_move, rng, runs, stop=self._stop), np.zeros(runs)
        for stay in paths:
            rate = per_time[stay.state]
            amount = rate * np.where(rate > 0, stay.end - stay.now, 0.0)
            gained[stay.run] += amount + per_move[stay.edge]
            if amount.max() == np.inf:
                break
        values = gained if self._centre is None else (gained - self._centre) ** 2
        return Batch(Sample.of(values[None]), paths.moves)

    def reading(self, batch: Batch) -> Bounded:
        per_time, per_move = self._amounts
        stays = self._tables.longest_stay
        longest = np.where(self._stop | (stays == np.inf), 0.0, stays)
        most = max((per_time * longest).max() + per_move.max(), batch.sample.mean.max())
        if self._centre is not None:
            return batch.sample.interval(most=max(most, self._centre**2))
        return batch.sample.interval(per_move.max(), most)


class Ending(Experiment):
    """The long-run rate of a reward that has one value throughout each closed class."""

    def __init__(self, tables: Tables, fate: Fate, reward: RewardStructure):
        self._tables, self._stop = tables, fate.closed
        self._census, self._per_move = Census(tables, reward), tables.amounts(reward).per_move
        self._reach = self._census.reach(fate.closed if fate.is_plain() else fate.possible)

    def foregone(self) -> Bounded | None:
        """The reading, if every run is bound to give the same."""
        if self._reach.any():
            return None
        counts = np.arange(self._census.levels) == self._census.level[self._stop.argmax()]
        return Bounded.exact(self._census.sample(counts.astype(int), 1).mean)

    def batch(self, rng: np.random.Generator, runs: int) -> Batch:
        paths = Paths(self._tables, self._per_move, rng, runs, stop=self._stop)
        counts = np.zeros(self._census.levels, dtype=int)
        for stay in paths:
            np.add.at(counts, self._census.level[stay.state[stay.end == np.inf]], 1)
        return Batch(self._census.sample(counts, runs), paths.moves)

    def reading(self, batch: Batch) -> Bounded:
        return batch.sample.interval(self._reach)
