"""A reward's curve in time, by Laplace inversion or in the time domain, whichever is cheaper."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.laplace import TERMS
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.regenerative.kernel import TAIL_CUTOFF, Kernel, RewardArrays
from markovrel.solvers.regenerative.lattice import atomic_part, fixed_regenerations, near_jumps
from markovrel.solvers.regenerative.time_domain import TimeDomain
from markovrel.solvers.regenerative.transform import MOST_TERMS, Inversion, RewardTransform
from markovrel.support.budget import Budget

_Way = Callable[[Array, float, Budget], Bounded]  # of times, a tolerance and a limit on work

_FLOORS = 1e-24, TAIL_CUTOFF  # of the chance of a pair of states in a large chain
_MOMENT = 2e-4  # seconds for each regeneration at a fixed moment
_QUICK = 0.2  # the share of the time allowed within which the time domain goes first


class Transient:
    """The rate of one reward, or its ``integral``."""

    def __init__(self, kernels: tuple[Kernel, Kernel], rewards: RewardArrays, *, integral: bool):
        self._kernels, self._kernel, self._rewards = kernels, kernels[1], rewards
        self._integral = integral
        self._equations: dict[float, TimeDomain] = {}

    def time_domain(self, end: float) -> TimeDomain:
        if end not in self._equations:
            self._equations[end] = TimeDomain(
                self._kernel, self._rewards, end, integral=self._integral
            )
        return self._equations[end]

    @property
    def seconds_per_series(self) -> float:
        transform = RewardTransform(self._kernels, self._rewards, floor=_FLOORS[0])
        return 1.7 * TERMS * transform.seconds_per_point

    def _ways(self, end: float, seconds: float) -> list[tuple[_Way, float]]:
        """What to try in turn, each with its share of the time that is then left.

        A smooth curve is inverted. One with kinks is solved in the time domain, unless they are
        many: then a series comes first, since late kinks are mostly slight.
        """
        series, deep = partial(self._inverted, most=MOST_TERMS), partial(self._direct, deep=True)
        if self._kernel.has_speeds:
            return [(self._inverted_whole, 1.0)]
        if not self._has_breakpoints:
            return [(series, 0.8), (self._direct, 0.3), (deep, 0.3)]
        ways: list[tuple[_Way, float]] = [(self._direct, 0.5), (series, 0.7), (deep, 0.5)]
        if self.time_domain(end).seconds > _QUICK * seconds:
            return [(partial(self._inverted, most=4 * TERMS), 0.15), (self._direct, 0.7), *ways[1:]]
        return ways

    def curve(self, times: Array, rtol: float, budget: Budget) -> Bounded:
        """(times, columns), by one way after another where those before it have missed ``rtol``."""
        later = times > 0
        if not later.any() or not self._rewards.support().any():
            return self._at_start(len(times))
        if not (self._regenerates_at_random or self._kernel.has_speeds):
            return self._atomic_part(times)
        shape, refusal = (len(times), self._rewards.width), None
        value, error = best = Bounded(np.zeros(shape), np.full(shape, np.inf))
        if not later[0]:
            value[:1], error[:1] = self._at_start(1)
        for way, share in self._ways(float(times[-1]), budget.seconds):
            if (rows := later & ~best.meets(rtol).all(axis=1)).any():
                try:
                    found = way(times[rows], rtol, budget.share(share))
                    value[rows], error[rows] = best.take(rows).or_better(found)
                except NotApplicable as reason:
                    refusal = reason
        if np.isinf(error[later]).all():
            raise refusal or NotApplicable(
                f"its fixed or nearly fixed times make the curve jump or oscillate at "
                f"t = {times[later][0]:g}; ask for another time, or for the long run"
            )
        return Bounded(np.maximum(value, 0.0), error)

    @property
    def _has_breakpoints(self) -> bool:
        return any(len(chain.risks.breakpoints) for chain in self._kernel.chains)

    @property
    def _regenerates_at_random(self) -> bool:
        return bool(self._kernel.regenerations.exponential_rates.nnz) or any(
            chain.leak.any() or not chain.risks.jumps.any(axis=0).all()
            for chain in self._kernel.chains
        )

    def _atomic_part(self, times: Array) -> Bounded:
        return atomic_part(self._kernel, self._rewards, times, integral=self._integral)

    def _at_start(self, count: int) -> Bounded:
        return self._atomic_part(np.zeros(1)).take(np.zeros(count, dtype=int))

    def _inverted_whole(self, times: Array, rtol: float, budget: Budget) -> Bounded:
        """With speeds that change, nothing is taken out before inverting."""
        transform = RewardTransform(self._kernels, self._rewards, self._integral, whole=True)
        nothing = Bounded.exact(np.zeros((len(times), self._rewards.width)))
        value, error = Inversion(transform, rtol, 64 * TERMS, budget).added_to(nothing, times)
        error[near_jumps(self._kernel, self._rewards, times, integral=self._integral)] = np.inf
        return Bounded(value, error + 1e-11 * np.abs(value))

    def _direct(self, times: Array, rtol: float, budget: Budget, *, deep: bool = False) -> Bounded:
        return self.time_domain(float(times[-1])).curve(times, rtol, budget, deep=deep)

    def _inverted(self, times: Array, rtol: float, budget: Budget, *, most: int) -> Bounded:
        """The chains that begin at fixed moments, plus the inverse of the transform of the rest."""
        known, kernel = self._atomic_part(times), self._kernel
        budget.spend(_MOMENT * len(fixed_regenerations(kernel, float(times[-1]))[0]))
        scale = self._rewards.largest_rate(kernel.chains) * times[:, None] ** self._integral
        for floor in _FLOORS if kernel.pruned else (0.0,):
            transform = RewardTransform(self._kernels, self._rewards, self._integral, floor)
            value, error = Inversion(transform, rtol, most, budget).added_to(known, times)
            if not (kernel.truncated and len(transform.useful)):
                break
            # Each regeneration leaves out at most the floor for each state.
            visits = 1 + times[:, None] / min(chain.risks.scale for chain in kernel.chains)
            omitted = scale * max(floor, TAIL_CUTOFF) * kernel.regenerations.size * visits
            error += omitted * (kernel.pruned | (value > 0).any(axis=1, keepdims=True))
            if (omitted <= rtol / 2 * value).all():
                break
        if self._has_breakpoints:
            # At a jump a series settles on the midpoint, with no sign of doubt.
            error[self.time_domain(float(times[-1])).may_jump(times)] = np.inf
        return Bounded(value, error + 1e-11 * np.abs(value))
