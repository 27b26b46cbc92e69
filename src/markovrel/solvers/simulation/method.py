"""The readings of the ``simulation`` method."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovrel.errors import quoted
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NOT_FAILED, Method, NotApplicable, Problem, RewardStructure
from markovrel.solvers.simulation.batches import DEFAULT_RTOL, Experiment, conduct
from markovrel.solvers.simulation.endings import Ending, Total
from markovrel.solvers.simulation.fate import Fate
from markovrel.solvers.simulation.long_run import steady_state
from markovrel.solvers.simulation.missions import AmountUntil, EventsAt, StatesAt
from markovrel.solvers.simulation.tables import Tables


class Simulation(Method):
    name = "simulation"
    exact = False
    centred = True

    def __init__(self, problem: Problem):
        self._process, self._settings = problem.process, problem.settings
        self.reason = "it follows the clocks run by run, and so suits any model"

    @cached_property
    def _tables(self) -> Tables:
        return Tables(self._process)

    @cached_property
    def _fate(self) -> Fate:
        return Fate(self._tables)

    @property
    def default_rtol(self) -> float:
        return DEFAULT_RTOL

    def _read(self, experiment: Experiment) -> Bounded:
        return experiment.reading(conduct(experiment, self._settings))

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        kind = EventsAt if self._tables.amounts(reward).per_move.any() else StatesAt
        return self._read(kind(self._tables, reward, times))

    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._read(AmountUntil(self._tables, reward, times))

    def steady_state(self, reward: RewardStructure) -> Bounded:
        if not self._fate.decides(self._tables.amounts(reward)):
            return steady_state(self._tables, self._fate, reward, self._settings)
        ending = Ending(self._tables, self._fate, reward)
        return ending.foregone() or self._read(ending)

    def total(self, reward: RewardStructure) -> Bounded:
        total = Total(self._tables, self._fate, reward)
        if (total.endless & self._fate.certain).any():
            return Bounded.exact(np.array([np.inf]))
        reading = self._read(total)
        if total.endless.any() and np.isfinite(reading.value).all():
            state = quoted(self._tables.process.name(int(total.endless.argmax())))
            raise NotApplicable(
                f"the amount is infinite if state {state} can be reached, and no run reached it; "
                "ask for a finite time, or for more runs"
            )
        return reading

    def second_moment(self, mean: Array) -> Bounded:
        return self._read(Total(self._tables, self._fate, NOT_FAILED, mean[0]))
