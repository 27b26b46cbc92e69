"""The readings of the ``blocks`` method."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from markovrel.definitions.base import PLANNED, UP
from markovrel.distributions.base import has_atoms
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks.assembly import Assembly
from markovrel.solvers.blocks.curves import in_one_pass
from markovrel.solvers.blocks.far_tail import far_hazard
from markovrel.solvers.blocks.integrals import Curve, breakpoints, horizon, integrate
from markovrel.solvers.measures import Times
from markovrel.solvers.method import Method, NotApplicable, Problem, RewardStructure

_RTOL = 1e-10
_FEW_TESTED = 40  # units, which are left to the methods that give every measure of them
_ZERO = np.zeros(1)


class Blocks(Method):
    name = "blocks"
    form = "definition"
    centred = True
    reason = "its units fail and are repaired independently, so no state space is needed"

    def __init__(self, problem: Problem):
        self._rtol = problem.settings.rtol
        self._system = Assembly.of(problem.model, self._rtol)
        instants = self._system.instants
        is_small = len(self._system.curves) <= _FEW_TESTED and problem.settings.method == "auto"
        if instants and is_small and all(unit.have_states for unit in instants):
            raise instants[0].refusal()
        if problem.until_failure:
            self._system = self._system.until_failure()
        self._lives = [life for unit in self._system.distinct for life in unit.lives]
        self._is_repaired = any(unit.repairs for unit in self._system.distinct)

    @cached_property
    def default_rtol(self) -> float:
        kinds = {unit.kind: unit for unit in self._system.distinct}
        return max(_RTOL, *(unit.default_rtol for unit in kinds.values()))

    def _curve(
        self, reward: RewardStructure, system: Assembly | None = None
    ) -> Callable[[Times], Bounded]:
        if reward.each or reward.events or reward.states is not None:
            raise NotApplicable("it has no states, which probabilities, causes and rewards need")
        system = system or self._system
        if (PLANNED in reward.kinds) == (UP in reward.kinds):
            system = system.but_for_maintenance
        if reward.failures:
            return system.frequency
        return system.availability if UP in reward.kinds else system.unavailability

    @cached_property
    def _in_one_pass(self) -> Assembly:
        """The system with its units solved together and once, which mostly meets the tolerance."""
        if not any(unit.kind for unit in self._system.distinct):
            return self._system
        rtol = self._rtol or self.default_rtol
        return Assembly(self._system.diagram, in_one_pass(self._system.curves, rtol))

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        with np.errstate(invalid="ignore"):
            value, error = found = self._curve(reward, self._in_one_pass)(times)
        missed = ~found.meets(self._rtol or self.default_rtol)
        if missed.any() and self._in_one_pass is not self._system:
            closer = self._curve(reward)(times[missed])
            value[missed], error[missed] = closer.or_better(found.take(missed))
        return _column(found)

    def steady_state(self, reward: RewardStructure) -> Bounded:
        return self._curve(reward)(None)

    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        curve = self._curve(reward)
        self._system.refuse_instants()
        if reward.failures and not self._is_repaired:
            return _column(self._failures_without_repair(times))
        if reward.failures and self._has_fixed_lives:
            raise NotApplicable("with fixed lives, failures come at instants and not at a rate")
        if self._in_one_pass is self._system:
            return _column(self._integral(curve, times))
        with np.errstate(invalid="ignore"):
            first = self._curve(reward, self._in_one_pass)
            return _column(self._integral(first, times, closer=curve))

    def total(self, reward: RewardStructure) -> Bounded:
        rate = self.steady_state(reward)
        if (rate.value > 0).all():
            return Bounded.exact(np.full(1, np.inf))
        if self._is_repaired:
            raise NotApplicable("with repair, it gives totals only up to a finite time")
        if reward.failures:
            return self._failures_without_repair(None)
        return self._integral(self._curve(reward), np.array([self._horizon(1)]))

    def second_moment(self, mean: Array) -> Bounded:
        """2 ∫ |t − m| P(t) dt, with P the unreliability below the mean m and then the reliability.

        Unlike the second moment less m², this keeps its digits when the variance is small.
        """
        centre = float(mean[0])

        def spread(times: Array) -> Bounded:
            early, late = times[times < centre], times[times >= centre]
            parts = self._system.unavailability(early), self._system.availability(late)
            beyond = Bounded(*(np.concatenate(x) for x in zip(*parts, strict=True)))
            return beyond.times(Bounded.exact(2 * np.abs(times - centre)))

        end = np.array([max(self._horizon(2), centre)])
        return self._integral(spread, end, centre)

    def far_hazard(self, times: Array) -> Bounded:
        if self._is_repaired:
            return super().far_hazard(times)
        return _column(far_hazard(self._system.diagram, self._system.curves, times))

    @property
    def _has_fixed_lives(self) -> bool:
        modes = (mode for unit in self._system.distinct for mode in unit.failure_modes)
        return any(mode.life and has_atoms(mode.life) for mode in modes)

    def _failures_without_repair(self, times: Times) -> Bounded:
        """The system fails at most once, so this is the rise in its unavailability."""
        later, start = (self._system.unavailability(x) for x in (times, _ZERO))
        rise = later.minus(start)
        if self._lives and not self._system.diagram.is_coherent:
            raise NotApplicable("with a `not` in the structure the system can fail more than once")
        if not self._lives:
            return Bounded.exact(np.zeros_like(rise.value))
        if times is None or rise.meets(_RTOL).all() or self._has_fixed_lives:
            return rise
        return self._integral(self._system.frequency, times)

    def _horizon(self, power: int) -> float:
        return horizon(self._system.availability, self._lives, power)

    def _integral(
        self, curve: Curve, ends: Array, *kinks: float, closer: Curve | None = None
    ) -> Bounded:
        if ends[-1] == 0:
            return Bounded.exact(_ZERO.copy())
        cuts = np.append(breakpoints(self._system.distinct, float(ends[-1])), kinks)
        return integrate(curve, cuts, ends, (self._rtol or self.default_rtol) / 4, closer)


def _column(curve: Bounded) -> Bounded:
    return curve.take((slice(None), None))
