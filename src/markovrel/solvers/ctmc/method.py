"""The ``markov`` method: constant rates, with phase-type times expanded exactly."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.occupation import OccupationTime
from markovrel.solvers.ctmc.chain import CTMC
from markovrel.solvers.method import (
    NOT_FAILED,
    NOT_WORKING,
    Method,
    NotApplicable,
    Problem,
    RewardStructure,
)
from markovrel.solvers.obstacles import (
    refuse_general_clocks,
    refuse_time_dependence,
    with_exact_stages,
)
from markovrel.statespace.process import Process


class Markov(Method):
    name = "markov"

    def __init__(self, problem: Problem):
        refuse_time_dependence(problem.process)
        refuse_general_clocks(problem.process)
        self._problem = problem
        self.reason = "every rate is constant"
        if problem.process.clocks:
            self.reason += ", and every time is made of exponential stages"

    @cached_property
    def _process(self) -> Process:
        return with_exact_stages(self._problem.process)

    @cached_property
    def _chain(self) -> CTMC:
        return CTMC(self._process.graph, self._process.initial, self._problem.settings.rtol)

    @property
    def default_rtol(self) -> float:
        return self._chain.default_rtol

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._chain.in_time(reward.columns(self._process), times, integral=False)

    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._chain.in_time(reward.columns(self._process), times, integral=True)

    def steady_state(self, reward: RewardStructure) -> Bounded:
        return self._chain.steady_state(reward.columns(self._process))

    def total(self, reward: RewardStructure) -> Bounded:
        return self._chain.total(reward.columns(self._process))

    def second_moment(self, mean: Array) -> Bounded:
        return self._chain.second_moment()

    def downtime_exceeds(self, x: float, times: Array) -> Bounded:
        return self._downtime(times).exceeds(x, times).take((slice(None), None))

    def downtime_quantile(self, p: float, times: Array) -> Bounded:
        downtime = self._downtime(times)
        value, error = np.array([downtime.quantile(p, t) for t in times]).T
        return Bounded(value[:, None], error[:, None])

    def _downtime(self, times: Array) -> OccupationTime:
        def approve(seconds: float) -> None:
            if seconds == math.inf:
                raise NotApplicable("the distribution of its downtime would take too much memory")
            self.refuse_wait(seconds)

        process = self._process
        not_up = NOT_WORKING.in_states(process) > 0
        return OccupationTime(process.graph, process.initial, not_up, float(times[-1]), approve)

    def final_hazard(self) -> Bounded:
        mean = self.total(NOT_FAILED).value
        if np.isinf(mean).all():
            return Bounded.exact(np.zeros(1))
        return self._chain.slowest_decay() if mean.all() else super().final_hazard()
