"""The ``stages`` method: each general time is approximated by a phase-type distribution."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from markovrel.distributions.base import Distribution, Stages, breakpoints_of
from markovrel.errors import quoted
from markovrel.numerics.arrays import TINY, Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NOT_FAILED, Method, NotApplicable, Problem, RewardStructure
from markovrel.solvers.phase_type.fit_error import (
    FitErrorAnalysis,
    is_near_deterministic,
    squared_cv,
)
from markovrel.solvers.phase_type.refinement import (
    ORDERS,
    ExpansionSolver,
    FitSequence,
    OrderRefinement,
)
from markovrel.solvers.regenerative.subordinated import overlap
from markovrel.statespace.stages import exact_stages
from markovrel.support import progress
from markovrel.support.budget import Budget

_RTOL = 2e-3
_SECONDS = 10.0  # the most that one reading is estimated to take, unless a tolerance is given
_TASK = "Refining the stages"
_NARROW = 32  # a time that needs more stages than this is better kept as it is
_NEVER = Stages([1.0], [], [0.0])


@dataclass(frozen=True)
class _Query:
    """One reading. Only the last of its ``times``, and those close to it, must be met."""

    reward: RewardStructure
    ask: Callable[[Method], Bounded]
    budget: Budget
    times: Array | None = None
    summed: bool = False  # an amount, not a rate

    @property
    def horizon(self) -> float:
        return math.inf if self.times is None else float(self.times[-1])

    @property
    def late(self) -> Array:
        return np.array(True) if self.times is None else self.times[:, None] >= self.horizon / 4


class PhaseTypeFit(Method):
    name = "stages"
    exact = False

    def __init__(self, problem: Problem):
        self._process, self._rtol = problem.process, problem.settings.rtol or _RTOL
        settings = replace(problem.settings, rtol=self._rtol / 100)
        self._problem = replace(problem.with_process(self._process), settings=settings)
        # Simulation may still have to follow.
        self._seconds = min(0.6 * problem.allowance, _SECONDS * (6 if problem.settings.rtol else 1))
        exact = exact_stages(self._process)
        self._general = [n for n in range(len(self._process.clocks)) if n not in exact]
        fewest = {n: ORDERS[2] for n in self._general if n not in self._kept}
        ExpansionSolver(self._problem, math.inf, self._budget(), keeping=False).refuse_size(fewest)
        self.reason = "each general time is replaced by fitted exponential stages"
        if self._kept:
            self.reason += ", but for fixed or narrow ones that can stay as they are"

    @property
    def default_rtol(self) -> float:
        return _RTOL

    @cached_property
    def _analysis(self) -> FitErrorAnalysis:
        return FitErrorAnalysis(self._process)

    def _budget(self) -> Budget:
        return Budget(self._seconds)

    def _time(self, number: int) -> Distribution:
        return self._process.clocks[number].distribution

    @cached_property
    def _poorly_fitted(self) -> list[int]:
        """The clocks that stages suit worst."""
        narrow = {n for n in self._general if is_near_deterministic(self._time(n), _NARROW)}
        return [n for n in self._general if n in narrow or len(breakpoints_of(self._time(n)))]

    @cached_property
    def _kept(self) -> list[int]:
        """Those of them that the regenerative method can take, the long and narrow ones first."""
        poor = [] if self._process.varying or self._process.dated else self._poorly_fitted
        if not overlap(self._process, poor):
            return poor
        kept: list[int] = []
        for number in sorted(
            poor, key=lambda n: -self._time(n).mean() / (1e-3 + squared_cv(self._time(n)))
        ):
            if not overlap(self._process, [*kept, number]):
                kept.append(number)
        return kept

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        if times[0] > 0 or not self._starts_infinite(reward):
            return self._in_time(reward, times, self._budget(), summed=False)
        value, error = reading = Bounded.exact(np.full((len(times), 1), np.inf))
        if len(times) > 1:
            value[1:], error[1:] = self._in_time(reward, times[1:], self._budget(), summed=False)
        return reading

    def _starts_infinite(self, reward: RewardStructure) -> bool:
        """Whether it counts a clock whose density at t = 0 is infinite, as no stages' is."""
        process = self._process
        return any(
            process.initial @ reward.by_source(process, process.clocks[number].edges) > 0
            for number in self._general
            if reward.counts_events and self._time(number).pdf(0.0) == np.inf
        )

    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._in_time(reward, times, self._budget(), summed=True)

    def steady_state(self, reward: RewardStructure) -> Bounded:
        return self._answer(
            _Query(reward, lambda method: method.steady_state(reward), self._budget())
        )

    def total(self, reward: RewardStructure) -> Bounded:
        return self._answer(
            _Query(reward, lambda method: method.total(reward), self._budget(), summed=True)
        )

    def lifetime_variance(self) -> Bounded:
        for number in self._general:
            if self._time(number).var() == math.inf:
                raise NotApplicable(f"{quoted(self._time(number))} has no finite variance to fit")
        ask = lambda method: method.lifetime_variance()  # noqa: E731
        return self._answer(_Query(NOT_FAILED, ask, self._budget(), summed=True))

    def _in_time(
        self, reward: RewardStructure, times: Array, budget: Budget, *, summed: bool
    ) -> Bounded:
        """Early times that miss get fits of their own, which spend no stage on what comes later."""

        def ask(method: Method) -> Bounded:
            return (
                method.cumulative(reward, times) if summed else method.instantaneous(reward, times)
            )

        query = _Query(reward, ask, budget, times, summed)
        value, error = reading = self._answer(query)
        again = (~reading.meets(self._rtol) & ~query.late).any(axis=1)
        if again.any():
            with suppress(NotApplicable):
                closer = self._in_time(reward, times[again], budget, summed=summed)
                value[again], error[again] = reading.take(again).or_better(closer)
        return reading

    def _answer(self, query: _Query) -> Bounded:
        """With the poorly fitted clocks kept, and with all fitted: the likelier plan first."""
        plans = [self._kept, []] if self._kept else [[]]
        narrow = [n for n in self._kept if is_near_deterministic(self._time(n), _NARROW)]
        synchronised = any(self._is_synchronised(query, n, [], _NARROW) for n in narrow)
        if query.times is not None and not synchronised:
            # A curve with a general clock costs far more, and pays only if no poor fit is left.
            plans = plans[::-1] if self._kept == self._poorly_fitted else [[]]
        best, refusal = None, None
        for kept, share in zip(plans, [0.7, 1.0][-len(plans) :], strict=True):
            try:
                reading = self._refined(replace(query, budget=query.budget.share(share)), kept)
            except NotApplicable as error:
                refusal = error
                continue
            best = reading if best is None else best.or_better(reading)
            if (best.meets(self._rtol) | ~query.late).all():
                break
        progress.advance(_TASK, 1, 1)
        if best is None:
            raise NotApplicable(str(refusal))
        return Bounded(best.value, np.fmin(best.error, self._widest(query)))

    def _refined(self, query: _Query, kept: Sequence[int]) -> Bounded:
        self._analysis.refuse_ties(query.reward, query.horizon)
        shared: dict[Distribution, list[int]] = {}
        for number in self._general:
            if number not in kept:
                shared.setdefault(self._time(number), []).append(number)
        speeds = [np.max(x.speeds) for x in self._process.clocks if x.speeds is not None]
        oldest = query.horizon * float(max([1.0, *speeds]))  # the greatest age of a clock by then
        end = oldest * (1 + 1e-9) + TINY
        idle = {n: _NEVER for time, own in shared.items() if time.cdf(end) == 0 for n in own}
        undetected = partial(self._undetected, query, kept)
        sequences = [
            FitSequence(time, own, _horizon(time, oldest), undetected)
            for time, own in shared.items()
            if own[0] not in idle
        ]

        solver = ExpansionSolver(self._problem, query.horizon, query.budget, keeping=bool(kept))

        def read(optional: bool) -> Bounded:
            stages = {number: x.fit().stages() for x in sequences for number in x.clocks}
            progress.advance(_TASK, self._seconds - query.budget.seconds, 2 * self._seconds)
            return query.ask(solver.method(idle | stages, optional=optional))

        def allowed(value: Array) -> Array:
            # Half of the tolerance while that is cheap: some measures divide two readings.
            rtol = self._rtol * (0.49 if solver.has_spent_little else 0.99)
            return np.where(query.late, np.maximum(rtol * np.abs(value), TINY), np.inf)

        reading = OrderRefinement(sequences, read).result(allowed, self._rtol)
        has_breakpoints = any(len(breakpoints_of(fits.distribution)) for fits in sequences)
        if query.times is None and has_breakpoints and not self._analysis.keeps_closed_classes:
            return Bounded(reading.value, np.maximum(reading.error, self._widest(query)))
        return reading

    def _is_synchronised(
        self, query: _Query, number: int, kept: Sequence[int], stages: int
    ) -> bool:
        """Whether a fit to this clock can be wrong at every order alike."""
        synchrony = self._analysis.synchrony(number, kept, stages)
        evens_out = query.summed and not query.reward.counts_events and not synchrony.to_itself
        timed = query.times is not None and not evens_out
        return synchrony.to_others or (timed and synchrony.to_start)

    def _undetected(
        self, query: _Query, kept: Sequence[int], fits: FitSequence, value: Array
    ) -> Array:
        """The error that this leaves, in proportion to how far the fit is from the time."""
        time = fits.distribution
        # A density may jump at a breakpoint, where every fit gives the middle of the jump.
        density = query.times is not None and query.reward.counts_events and not query.summed
        jumps = density and len(breakpoints_of(time)) > 0
        if not (jumps or is_near_deterministic(time, fits.order)) or not any(
            self._is_synchronised(query, number, kept, fits.order) for number in fits.clocks
        ):
            return np.zeros_like(value)
        share, widest = 1.0 if jumps else min(1.0, 4 * fits.fit().gap), self._widest(query)
        relative = 4 * share * np.abs(value) if share < 0.5 else np.full_like(value, np.inf)
        return np.where(widest < np.inf, share * widest, relative)

    def _widest(self, query: _Query) -> Array:
        """The largest error that the reading can have."""
        reward = query.reward
        if reward.counts_events or (query.summed and query.times is None):
            return np.array(np.inf)
        span = 1.0 if reward.each else np.ptp(reward.in_states(self._process))
        return np.asarray(
            span * query.times[:, None] if query.summed and query.times is not None else span
        )


def _horizon(time: Distribution, last: float) -> float:
    """How far to fit: all the way, unless much of the distribution comes after the last time."""
    if last < math.inf:
        # A power of two, so that nearby questions share their fits.
        horizon = 2.0 ** math.ceil(math.log2(1.1 * last)) if last else float(time.ppf(1e-3))
        if horizon > 0 and (time.cdf(horizon) < 0.9 or time.mean() == math.inf):
            return horizon
    if not 0 < time.mean() < math.inf:
        raise NotApplicable(f"no stages fit {quoted(time)}, whose mean is {time.mean():g}")
    return math.inf
