"""The readings of the ``stages`` method."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from markovrel.distributions.base import Distribution, Stages, breakpoints_of
from markovrel.errors import quoted
from markovrel.numerics.arrays import TINY, Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NOT_FAILED, Method, NotApplicable, Problem, RewardStructure
from markovrel.solvers.phase_type.refinement import ORDERS, Ladder, Refinement
from markovrel.solvers.phase_type.smearing import Smearing, is_sharp, spread
from markovrel.solvers.phase_type.staged import StagedSolver
from markovrel.solvers.regenerative.periods import overlap
from markovrel.statespace.stages import exact_stages

_RTOL = 2e-3
_NARROW = 32  # a time that needs more stages than this is better kept as it is
_NEVER = Stages([1.0], [], [0.0])


@dataclass(frozen=True)
class _Question:
    """One reading. Only the last of its ``times``, and those close to it, must be met."""

    reward: RewardStructure
    ask: Callable[[Method], Bounded]
    times: Array | None = None
    summed: bool = False  # an amount, not a rate

    @property
    def horizon(self) -> float:
        return math.inf if self.times is None else float(self.times[-1])

    @property
    def late(self) -> Array:
        return np.array(True) if self.times is None else self.times[:, None] >= self.horizon / 4


class Fitted(Method):
    name = "stages"
    exact = False

    def __init__(self, problem: Problem):
        self._problem, self._process = problem, problem.process
        self._rtol = problem.settings.rtol or _RTOL
        exact = exact_stages(self._process)
        self._general = [n for n in range(len(self._process.clocks)) if n not in exact]
        fewest = {n: ORDERS[2] for n in self._general if n not in self._kept}
        StagedSolver(problem, self._rtol, math.inf, keeping=False).refuse_size(fewest)
        self.reason = "each general time is replaced by fitted exponential stages"
        if self._kept:
            self.reason += ", but for fixed or narrow ones that can stay as they are"

    @property
    def default_rtol(self) -> float:
        return _RTOL

    @cached_property
    def _smearing(self) -> Smearing:
        return Smearing(self._process)

    def _time(self, number: int) -> Distribution:
        return self._process.clocks[number].distribution

    @cached_property
    def _awkward(self) -> list[int]:
        """The clocks that stages suit worst."""
        times = {number: self._time(number) for number in self._general}
        return [
            n for n, time in times.items() if is_sharp(time, _NARROW) or len(breakpoints_of(time))
        ]

    @cached_property
    def _kept(self) -> list[int]:
        """Those of them that the regenerative method can take, the long and narrow ones first."""
        awkward = [] if self._process.varying else self._awkward
        if not overlap(self._process, awkward):
            return awkward
        kept: list[int] = []
        for number in sorted(
            awkward, key=lambda n: -self._time(n).mean() / (1e-3 + spread(self._time(n)))
        ):
            if not overlap(self._process, [*kept, number]):
                kept.append(number)
        return kept

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        if times[0] > 0 or not self._starts_infinite(reward):
            return self._in_time(reward, times, summed=False)
        value, error = reading = Bounded.exact(np.full((len(times), 1), np.inf))
        if len(times) > 1:
            value[1:], error[1:] = self._in_time(reward, times[1:], summed=False)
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
        return self._in_time(reward, times, summed=True)

    def steady_state(self, reward: RewardStructure) -> Bounded:
        return self._answer(_Question(reward, lambda method: method.steady_state(reward)))

    def total(self, reward: RewardStructure) -> Bounded:
        return self._answer(_Question(reward, lambda method: method.total(reward), summed=True))

    def lifetime_variance(self) -> Bounded:
        for number in self._general:
            if self._time(number).var() == math.inf:
                raise NotApplicable(f"{quoted(self._time(number))} has no finite variance to fit")
        ask = lambda method: method.lifetime_variance()  # noqa: E731
        return self._answer(_Question(NOT_FAILED, ask, summed=True))

    def _in_time(self, reward: RewardStructure, times: Array, *, summed: bool) -> Bounded:
        """Early times that miss get fits of their own, which spend no stage on what comes later."""

        def ask(method: Method) -> Bounded:
            return (
                method.cumulative(reward, times) if summed else method.instantaneous(reward, times)
            )

        question = _Question(reward, ask, times, summed)
        value, error = reading = self._answer(question)
        again = (~reading.meets(self._rtol) & ~question.late).any(axis=1)
        if again.any():
            closer = self._in_time(reward, times[again], summed=summed)
            value[again], error[again] = reading.take(again).or_better(closer)
        return reading

    def _answer(self, question: _Question) -> Bounded:
        """With the awkward clocks kept, and with all of them fitted: the likelier one first."""
        plans = [self._kept, []] if self._kept else [[]]
        sharp = [n for n in self._kept if is_sharp(self._time(n), _NARROW)]
        exposed = any(self._is_exposed(question, n, [], _NARROW) for n in sharp)
        if question.times is not None and not exposed:
            # A curve with a general clock costs far more, and pays only if no awkward one is left.
            plans = plans[::-1] if self._kept == self._awkward else [[]]
        best, refusal = None, None
        for kept in plans:
            try:
                reading = self._refined(question, kept)
            except NotApplicable as error:
                refusal = error
                continue
            best = reading if best is None else best.or_better(reading)
            if (best.meets(self._rtol) | ~question.late).all():
                break
        if best is None:
            raise NotApplicable(str(refusal))
        return Bounded(best.value, np.fmin(best.error, self._widest(question)))

    def _refined(self, question: _Question, kept: Sequence[int]) -> Bounded:
        self._smearing.refuse_ties(question.reward, question.horizon)
        shared: dict[Distribution, list[int]] = {}
        for number in self._general:
            if number not in kept:
                shared.setdefault(self._time(number), []).append(number)
        end = question.horizon * (1 + 1e-9) + TINY
        idle = {n: _NEVER for time, own in shared.items() if time.cdf(end) == 0 for n in own}
        hidden = partial(self._hidden, question, kept)
        ladders = [
            Ladder(time, own, _horizon(time, question.horizon), hidden)
            for time, own in shared.items()
            if own[0] not in idle
        ]

        solver = StagedSolver(self._problem, self._rtol / 100, question.horizon, keeping=bool(kept))

        def read(optional: bool) -> Bounded:
            fits = {number: x.fit().stages() for x in ladders for number in x.clocks}
            return question.ask(solver.method(idle | fits, optional=optional))

        def allowed(value: Array) -> Array:
            # Half of the tolerance while that is cheap: some measures divide two readings.
            rtol = self._rtol * (0.49 if solver.spent < 0.1 else 0.99)
            return np.where(question.late, np.maximum(rtol * np.abs(value), TINY), np.inf)

        reading = Refinement(ladders, read).result(allowed, self._rtol)
        cornered = any(len(breakpoints_of(ladder.distribution)) for ladder in ladders)
        if question.times is None and cornered and not self._smearing.keeps_closed_classes:
            return Bounded(reading.value, np.maximum(reading.error, self._widest(question)))
        return reading

    def _is_exposed(
        self, question: _Question, number: int, kept: Sequence[int], stages: int
    ) -> bool:
        """Whether smearing this clock can be wrong at every order alike."""
        exposure = self._smearing.exposure(number, kept, stages)
        evens_out = question.summed and not question.reward.counts_events and not exposure.to_itself
        timed = question.times is not None and not evens_out
        return exposure.to_others or (timed and exposure.to_start)

    def _hidden(
        self, question: _Question, kept: Sequence[int], ladder: Ladder, value: Array
    ) -> Array:
        """The error that this leaves, in proportion to how far the fit is from the time."""
        time = ladder.distribution
        # A density may jump at a corner, where every fit gives the middle of the jump.
        density = (
            question.times is not None and question.reward.counts_events and not question.summed
        )
        jumps = density and len(breakpoints_of(time)) > 0
        if not (jumps or is_sharp(time, ladder.order)) or not any(
            self._is_exposed(question, number, kept, ladder.order) for number in ladder.clocks
        ):
            return np.zeros_like(value)
        share, widest = 1.0 if jumps else min(1.0, 4 * ladder.fit().gap), self._widest(question)
        relative = 4 * share * np.abs(value) if share < 0.5 else np.full_like(value, np.inf)
        return np.where(widest < np.inf, share * widest, relative)

    def _widest(self, question: _Question) -> Array:
        """The largest error that the reading can have."""
        reward = question.reward
        if reward.counts_events or (question.summed and question.times is None):
            return np.array(np.inf)
        span = 1.0 if reward.each else np.ptp(reward.in_states(self._process))
        return np.asarray(
            span * question.times[:, None]
            if question.summed and question.times is not None
            else span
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
