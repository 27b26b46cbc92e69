"""The ``time-varying`` method: rates that use t, by integrating the forward equations."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from markovrel.errors import SolverError
from markovrel.numerics.arrays import EPS, TINY, Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.graphs import closed_classes
from markovrel.solvers.ctmc.chain import CTMC
from markovrel.solvers.forward import Forward
from markovrel.solvers.method import NOT_FAILED, Method, NotApplicable, Problem, RewardStructure
from markovrel.solvers.obstacles import refuse_general_clocks, refuse_set_times, with_exact_stages
from markovrel.statespace.process import Process

_RTOL = 1e-7
_LAST_TIME = 1e60


class TimeVarying(Method):
    name = "time-varying"
    reason = "some rates change with t, and every time is made of exponential stages"

    def __init__(self, problem: Problem):
        refuse_set_times(problem.process)
        refuse_general_clocks(problem.process)
        self._problem = problem
        self._rtol = problem.settings.rtol or _RTOL

    @property
    def default_rtol(self) -> float:
        return _RTOL

    @cached_property
    def _process(self) -> Process:
        return with_exact_stages(self._problem.process)

    def _checked(self, reward: RewardStructure, read: Callable[[Forward], Bounded]) -> Bounded:
        """Integrate at two tolerances, and take their difference as the error of the finer."""
        tight = float(np.clip(self._rtol * 1e-4, 100 * EPS, 1e-9))
        for floor in (1e-35, 1e-120, TINY):
            try:
                coarse, fine = (
                    read(Forward(self._process, reward, rtol, floor * rtol))
                    for rtol in (20 * tight, tight)
                )
            except SolverError as error:
                raise NotApplicable(str(error)) from None
            faint = (fine.value != 0) & (np.abs(fine.value) < 1e6 * floor)
            if not faint.any():
                break
            tight = max(tight / 4, 100 * EPS)  # a far tail gathers error on the way down
        checked = fine.beside(coarse, 20 * tight)
        return Bounded(np.maximum(checked.value, 0.0), checked.error)

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        def read(forward: Forward) -> Bounded:
            pairs = zip(times, forward.run(times), strict=True)
            return Bounded.exact(np.array([forward.gain(t, state) for t, state in pairs]))

        return self._checked(reward, read)

    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._checked(
            reward, lambda forward: Bounded.exact(forward.sums(forward.run(times))[0])
        )

    def steady_state(self, reward: RewardStructure) -> Bounded:
        return self._checked(reward, self._limit)

    def total(self, reward: RewardStructure) -> Bounded:
        return self._checked(reward, lambda forward: self._moment(forward, 0))

    def second_moment(self, mean: Array) -> Bounded:
        half = self._checked(NOT_FAILED, lambda forward: self._moment(forward, 1))
        return half.plus(half)

    @cached_property
    def _classes(self) -> Array:
        return closed_classes(self._process.graph)

    @cached_property
    def _resting(self) -> Array:
        """The states with no way out."""
        edges = self._process.all_edges()
        return ~np.isin(np.arange(self._process.size), edges.source[edges.source != edges.target])

    def _moment(self, forward: Forward, order: int) -> Bounded:
        """∫ tᵒʳᵈᵉʳ × the reward's rate, decade by decade until no more can come."""
        lasting = forward.can_gain() & (self._classes >= 0)
        earns_for_ever = cache(lambda: (self._limit(forward).value > 0).all())
        steps = []
        for time, state in forward.decades(_LAST_TIME):
            total, chances = forward.sums(state)[order], forward.chances(state)
            steps.append(time ** (order + 1) * np.abs(forward.gain(time, state)))
            moving = np.abs(chances[~self._resting | lasting]).sum()
            # What is left could still earn for much longer than it has so far.
            spent = moving * time ** (order + 1) < 1e-18 * min(1.0, total.min())
            lost = moving < 1e9 * forward.atol  # too little to be followed any further
            if spent or (lost and (steps[-1] <= 1e-12 * total).all()):
                return Bounded(total, steps[-1])
            if lost:
                break
            if chances[lasting].sum() > 1e9 * forward.atol and earns_for_ever():
                return Bounded.exact(np.full_like(total, np.inf))
        # A tail that falls as a power of t sums as a geometric series over the decades.
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(np.array(steps[-2:]) / np.array(steps[-3:-1]))
            endless = ratios[-1] > 1 - 1e-6
            rests = np.where(endless, 0.0, -np.log(10) * steps[-1] / np.log(ratios))
        error = 1e-3 * rests[-1] + 10 * np.abs(rests[-1] - rests[0])
        return Bounded(np.where(endless, np.inf, total + rests[-1]), error)

    def _limit(self, forward: Forward) -> Bounded:
        """The long run: once the process is quick beside the drift of its rates, it sits in the
        long run of the chain with those rates frozen, which is followed out to a vast t."""
        states: deque[Array] = deque(maxlen=2)
        for time, state in forward.decades(_LAST_TIME):
            states.append(state)
            chances = np.maximum(forward.chances(state), 0.0)
            passing = chances[self._classes < 0].sum()
            arrived = np.where(self._classes < 0, 0.0, chances)
            mixing = chances[(self._classes >= 0) & ~self._resting].any()
            if passing > max(1e-16 * arrived[arrived > 0].min(initial=1.0), 1e3 * forward.atol):
                continue
            if not mixing:
                return Bounded.exact(forward.gain(_LAST_TIME, arrived))
            if (frozen := self._frozen_limit(forward, arrived, time)) is not None:
                return frozen
        far, near = (forward.gain(time, state) for state in states)
        return Bounded(near, 10 * np.abs(near - far))

    def _frozen_limit(self, forward: Forward, chances: Array, time: float) -> Bounded | None:
        for group in self._process.varying:
            if group.may_cycle and (self._classes[group.edges.source] >= 0).any():
                raise NotApplicable(
                    f"the rates do not settle: that of {group.name} may be periodic"
                )
        limits = []
        for late in (1e20, 3e40, 1e60, 7e80):
            rates = forward.rates_at(late * max(time, 1.0))
            if not np.isfinite(rates.data).all():
                raise NotApplicable("a rate grows too fast for a long run; ask for a finite time")
            lively = rates.multiply(rates > 1e3 / (late * max(time, 1.0))).tocsr()
            # With more closed classes than the graph has, the outcome depends on the history.
            if _count(lively, self._classes) > self._classes.max() + 1:
                return None
            chain = CTMC(rates, chances, self._rtol / 100)
            limits.append(chain.steady_state(forward.columns_at(late * max(time, 1.0))))
        values = np.array([limit.value for limit in limits])
        if (vanishing := (values[1:] <= 1e-3 * values[:-1]).all(axis=0)).any():
            values[:, vanishing] = 0.0
        if (endless := (values[1:] > 1e3 * values[:-1]).all(axis=0)).any():
            values[:, endless] = np.inf
        with np.errstate(invalid="ignore"):
            drift = np.nan_to_num(np.abs(values[1:] - values[-1]).max(axis=0))
        if (drift > self._rtol * values[-1]).any():
            raise NotApplicable("the rates do not settle as t grows; ask for a finite time")
        return Bounded(values[-1], np.where(vanishing | endless, 0.0, limits[-1].error + drift))


def _count(rates: Array, classes: Array) -> int:
    """How many closed classes these rates leave within the graph's own."""
    found = closed_classes(rates)[classes >= 0]
    return len(np.unique(found[found >= 0]))
