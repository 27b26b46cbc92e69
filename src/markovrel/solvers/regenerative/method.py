"""The ``regenerative`` method: general clocks that never overlap, by Markov renewal theory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from markovrel.definitions.base import DOWN, PLANNED, UP
from markovrel.distributions.base import Distribution, breakpoints_of
from markovrel.distributions.tails import log_survival_and_hazard
from markovrel.errors import listed
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.ctmc.chain import CTMC
from markovrel.solvers.ctmc.method import Markov
from markovrel.solvers.method import NOT_FAILED, Method, NotApplicable, Problem, RewardStructure
from markovrel.solvers.obstacles import refuse_time_dependence, with_stages
from markovrel.solvers.regenerative.kernel import Kernel, RewardArrays
from markovrel.solvers.regenerative.subordinated import (
    Regenerations,
    SubordinatedCTMC,
    overlap,
    refuse_zero_time_loops,
)
from markovrel.solvers.regenerative.transform import RewardTransform
from markovrel.solvers.regenerative.transient import Transient
from markovrel.solvers.regenerative.variance import lifetime_variance
from markovrel.statespace.process import Process
from markovrel.statespace.stages import exact_stages
from markovrel.support.budget import Budget

_SMOOTH_RTOL, _FIXED_RTOL = 1e-7, 1e-6
_ROUNDING = 1e-11  # of sums over some thousands of nodes
_MOST_IN_CHAIN = 2_000
_MOST_CHAINS = 20_000
_MOST_IN_TIME = 3_000  # regeneration states, for anything that needs the transform
_MANY_STAGES = 30  # a phase type with more is quicker as a general clock


def tolerance_for(times: Iterable[Distribution]) -> float:
    """The default tolerance of a process with these general times."""
    return _FIXED_RTOL if any(len(breakpoints_of(time)) for time in times) else _SMOOTH_RTOL


class _WithoutClocks(Markov):
    """With no general clock every move is a regeneration, and the process is a Markov chain."""

    name = "regenerative"
    default_rtol = _SMOOTH_RTOL


class Regenerative(Method):
    name = "regenerative"
    centred = True
    budget: Budget | None = None  # for its curves, if it shares one with other solves

    @classmethod
    def for_problem(cls, problem: Problem) -> Method:
        process = problem.process
        refuse_time_dependence(process)
        refuse_zero_time_loops(process)
        process = _with_general_clocks(process, by_choice=problem.settings.method == cls.name)
        return (cls if process.clocks else _WithoutClocks)(problem.with_process(process))

    def __init__(self, problem: Problem):
        self._settings, self._process = problem.settings, problem.process
        self._seconds = problem.allowance
        self._kept: dict[RewardStructure, tuple[float, Callable[[Array], Bounded] | None]] = {}
        self._kernels: tuple[Kernel, Kernel] | None = None
        self._regenerations = Regenerations(self._process)
        self._chains = self._subordinated()
        if any(len(chain.states) > 1 for chain in self._chains):
            self.reason = "one general clock, or one race of them, runs at a time across states"
        else:
            self.reason = "every general time starts on entering its state (semi-Markov)"

    def _subordinated(self) -> list[SubordinatedCTMC]:
        groups = self._regenerations.groups
        if len(largest := max(groups, key=len)) > _MOST_IN_CHAIN:
            raise NotApplicable(
                f"a general clock runs across {len(largest):,} states, and the limit is "
                f"{_MOST_IN_CHAIN:,}: {listed((self._process.name(i) for i in largest), 3)}"
            )
        if len(groups) > _MOST_CHAINS:
            raise NotApplicable(f"general clocks run in more than {_MOST_CHAINS:,} separate places")
        return [self._regenerations.chain(group) for group in groups]

    @cached_property
    def default_rtol(self) -> float:
        return tolerance_for(clock.distribution for clock in self._process.clocks)

    @property
    def _has_speeds(self) -> bool:
        return any(chain.speeds is not None for chain in self._chains)

    @property
    def _rtol(self) -> float:
        return self._settings.rtol or self.default_rtol

    def _kernels_for(self, shortest: float = math.inf) -> tuple[Kernel, Kernel]:
        """The coarse and the fine kernel."""
        if self._kernels is None or shortest < self._kernels[0].shortest / 256:
            shortest = min(shortest, *(chain.risks.scale for chain in self._chains))
            coarse, fine = (
                Kernel(self._regenerations, self._chains, shortest, fine=fine)
                for fine in (False, True)
            )
            self._kernels = coarse, fine
        return self._kernels

    def _refuse_many_states(self, what: str) -> None:
        if (size := self._regenerations.size) > _MOST_IN_TIME:
            raise NotApplicable(
                f"{what} takes at most {_MOST_IN_TIME:,} regeneration states, not {size:,}"
            )

    def _budget(self) -> Budget:
        return self.budget or Budget(self._seconds)

    def cost(self, times: Array | None) -> float:
        """The tables of exp(Qx), and then one series for each octave of time."""
        tables = sum({chain.key: chain.seconds() for chain in self._chains}.values())
        if times is None or tables > self._seconds or self._regenerations.size > _MOST_IN_TIME:
            return tables
        if (self._regenerations.size < 30 and not self._has_speeds) or not len(
            later := times[times > 0]
        ):
            return tables
        series = self.transient(
            RewardStructure(kinds=(UP, DOWN, PLANNED)), times
        ).seconds_per_series
        return 2 * tables + series * len(np.unique(np.ceil(np.log2(later))))

    def transient(
        self, reward: RewardStructure, times: Array, *, integral: bool = False
    ) -> Transient:
        self._refuse_many_states("a curve")
        kernels = self._kernels_for(times[times > 0].min(initial=math.inf))
        return Transient(kernels, RewardArrays.of(reward, self._regenerations), integral=integral)

    def _embedded(
        self, reward: RewardStructure, read: Callable[[CTMC, Array, Array], Bounded]
    ) -> Bounded:
        """Read the chain of regenerations, with the gain and the time of each visit."""
        results = []
        for kernel in self._kernels_for():
            jumps, holding, gains = kernel.at_zero(RewardArrays.of(reward, kernel.regenerations))
            chain = CTMC(jumps, kernel.regenerations.initial, min(self._rtol / 10, 1e-8))
            results.append(read(chain, gains, holding))
        return results[1].beside(results[0], _ROUNDING)

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        return self.transient(reward, times).curve(times, self._rtol / 2, self._budget())

    def in_one_pass(self, reward: RewardStructure, times: Array) -> Bounded:
        """As ``instantaneous``, but a curve with kinks is solved once and kept for later times.

        Its small values may miss the tolerance.
        """
        end, curve = self._kept.get(reward, (0.0, None))
        if self.default_rtol == _FIXED_RTOL and times[-1] > end and not self._has_speeds:
            end = 1.05 * float(times[-1])
            curve = (
                self.transient(reward, times)
                .time_domain(end)
                .polynomials(self._rtol, self._seconds)
            )
            self._kept[reward] = end, curve
        if curve is not None:
            return curve(times)
        return self.transient(reward, times).curve(times, self._rtol / 2, Budget(self._seconds / 8))

    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        transient = self.transient(reward, times, integral=True)
        return transient.curve(times, self._rtol / 2, self._budget())

    def steady_state(self, reward: RewardStructure) -> Bounded:
        return self._embedded(
            reward, lambda chain, gains, holding: chain.steady_state(gains, holding)
        )

    def total(self, reward: RewardStructure) -> Bounded:
        earning = reward.in_states(self._process) > 0
        if any(
            earning[states].all() for states in self._without_moment(lambda clock: clock.mean())
        ):
            return Bounded.exact(np.full(1, np.inf))
        return self._embedded(reward, lambda chain, gains, _: chain.total(gains))

    def _without_moment(self, moment: Callable[[Distribution], float]) -> list[Array]:
        """The states of each chain that only one clock can end, whose tail is too heavy."""
        alone = [p for p in self._chains if len(p.clocks) == 1 and not p.leak.any()]
        return [p.states for p in alone if math.isinf(moment(p.risks.clocks[0]))]

    def second_moment(self, mean: Array) -> Bounded:
        if self._without_moment(lambda clock: clock.var()):
            return Bounded.exact(np.full(1, np.inf))
        self._refuse_many_states("the variance")
        return lifetime_variance(self._survival(float(mean[0])), self.total(NOT_FAILED), self._rtol)

    def final_hazard(self) -> Bounded:
        mean = float(self.total(NOT_FAILED).value[0])
        if not 0 < mean < math.inf:
            return Bounded.exact(np.zeros(1)) if mean else super().final_hazard()
        self._refuse_many_states("the limit of the hazard")
        return self._survival(mean).final_decay(mean)

    def far_hazard(self, times: Array) -> Bounded:
        """If the first regeneration is the failure, the clocks' own hazards give the system's."""
        regenerations, failed = self._regenerations, self._process.kinds == DOWN
        chain = self._chains[0]
        alone = (
            len(self._chains) == 1 and failed[regenerations.states[regenerations.exponential]].all()
        )
        if not alone or self._has_speeds or not failed[regenerations.states[chain.columns]].all():
            return super().far_hazard(times)
        # The slowest decay of exp(Qx) is taken out, so that it does not underflow too.
        slower = replace(chain, leak=chain.leak - chain.leak.min())
        amounts = np.column_stack([np.ones(len(chain.states)), chain.leak])
        lasting, leaving = (regenerations.initial[chain.rows] @ slower.expected(times, amounts)).T
        with np.errstate(all="ignore"):
            by_rates = np.where(lasting > 1e-270, leaving / lasting, np.nan)
        hazard = sum((log_survival_and_hazard(x, times)[1] for x in chain.risks.clocks), by_rates)
        return Bounded.within(hazard[:, None], _ROUNDING)

    def _survival(self, mean: float) -> RewardTransform:
        """The reliability's transform, without paths that are too rare for that mean life."""
        rewards = RewardArrays.of(NOT_FAILED, self._regenerations)
        floor = 1e-24 * min(mean, *(chain.risks.scale for chain in self._chains)) / mean
        return RewardTransform(self._kernels_for(), rewards, floor=floor, whole=True)


def _with_general_clocks(process: Process, *, by_choice: bool) -> Process:
    """The process with its phase-type clocks expanded, but for those better left general.

    When the method was asked for by name, every clock that can be general is.
    """
    stages = exact_stages(process)
    general = [number for number in range(len(process.clocks)) if number not in stages]
    if obstacle := overlap(process, general):
        raise NotApplicable(obstacle)
    least = 2 if by_choice else _MANY_STAGES
    optional = [
        number
        for number, phase in stages.items()
        if len(phase.exits) >= least and math.isfinite(process.clocks[number].distribution.mean())
    ]
    for group in [optional, *([number] for number in optional)]:
        if not set(group) <= set(general) and not overlap(process, [*general, *group]):
            general += group
    return with_stages(process, {k: x for k, x in stages.items() if k not in general})
