"""Order refinement: more stages for the fit with the largest error, within limits on work."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise

import numpy as np

from markovrel.distributions.base import Distribution, Stages
from markovrel.distributions.fitting import Coxian, fit_coxian
from markovrel.errors import ModelError
from markovrel.numerics.arrays import DENSE, TINY, Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.ctmc.method import Markov
from markovrel.solvers.method import Method, NotApplicable, Problem
from markovrel.solvers.phase_type.fit_error import is_near_deterministic, squared_cv
from markovrel.solvers.regenerative import Regenerative
from markovrel.solvers.scheduled.method import Scheduled
from markovrel.solvers.time_varying import TimeVarying
from markovrel.statespace.process import Process
from markovrel.statespace.stages import exact_stages, expand, expanded_size
from markovrel.support.budget import Budget

_MOST_STATES = {Markov: 200_000, Scheduled: 2_000, TimeVarying: 2_000, Regenerative: 500}
_FITTING = 0.04  # seconds, for one more fit and its expansion
_ENTRIES = 1e9  # of a matrix, that are worked through in a second
ORDERS = (3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128)
_SAFETY = 2.0


@dataclass(eq=False)
class FitSequence:
    """The fits to the distribution that some clocks share, and what each order did to a reading.

    ``undetected(fits, value)`` is the error that no comparison of orders would show.
    """

    distribution: Distribution
    clocks: list[int]
    horizon: float
    undetected: Callable[[FitSequence, Array], Array]
    level: int = 0
    changes: list[Array] = field(default_factory=list)  # from the last few orders, the latest first
    moved: Array | float = 0.0  # how far other fits have moved the value since those were found

    @property
    def order(self) -> int:
        return ORDERS[self.level]

    @property
    def depth(self) -> int:
        """How many changes its error is judged from."""
        return 3 if self.level > 2 and self._excess(0) > 0 else 2

    def fit(self, below: int = 0) -> Coxian:
        return fit_coxian(self.distribution, ORDERS[self.level - below], self.horizon)

    def _excess(self, below: int) -> float:
        """By how much the fit's squared CV is too large, which is so only for an Erlang fit."""
        order = ORDERS[self.level - below]
        return 1 / order - squared_cv(self.distribution) if self.horizon == np.inf else 0.0

    def _ratio(self, below: int) -> float:
        """By how much a order is taken to shrink the error: as the misfit, within reason."""
        after, before = self.fit(below).misfit, self.fit(below + 1).misfit
        least = 0.75 if self._excess(below + 1) > 0 else 0.4
        return float(np.clip(after / max(before, TINY), least, 0.85))

    def remainder(self, value: Array) -> Bounded:
        """What all further orders would add to the value."""
        with np.errstate(all="ignore"):
            remainder = Bounded(np.zeros_like(value), self._geometric(self.changes[:2]))
            if self.depth == 3:
                remainder = remainder.or_better(self._extrapolated(self.changes[:3]))
        return Bounded(remainder.value, remainder.error + self.undetected(self, value))

    def _geometric(self, changes: list[Array]) -> Array:
        """The rest of a geometric series, from each step: one alone may be small by accident."""
        ratios = np.array([self._ratio(below) for below in range(len(changes))])
        remainders = np.cumprod(ratios) / (1 - ratios)
        sizes = [np.abs(change) * x for change, x in zip(changes, remainders, strict=True)]
        return np.asarray(_SAFETY * np.max(sizes, axis=0))

    def _extrapolated(self, changes: list[Array]) -> Bounded:
        """Richardson's extrapolation to no excess variance, judged by how steady its slope is.

        The factor 10 covers a kink, where the error falls only as the root of the excess.
        """
        excess = [self._excess(below) for below in range(4)]
        new, old, older = (x / (excess[k + 1] - excess[k]) for k, x in enumerate(changes))
        unsteady = np.maximum(np.abs(new - old), np.abs(old - older) / 3)
        return Bounded(new * excess[0], (10 * unsteady + 0.05 * np.abs(new)) * excess[0])


class OrderRefinement:
    """``read(optional)`` solves with the present orders, and may refuse a size or optional work."""

    def __init__(self, sequences: Sequence[FitSequence], read: Callable[[bool], Bounded]):
        self._sequences, self._read = sequences, read
        self._reading = read(True)
        for fits in [*sequences, *sequences]:
            self._raise_order(fits)

    def result(self, allowed: Callable[[Array], Array], rtol: float) -> Bounded:
        """Raise orders until the error is within ``allowed(value)``, or no sequence can go on."""
        # No order can follow a jump, or a time that is narrower than the highest.
        stuck = {
            fits
            for fits in self._sequences
            if is_near_deterministic(fits.distribution, ORDERS[-1])
            and fits.undetected(fits, self._reading.value).any()
        }
        hopeless = bool(stuck)
        while True:
            remainders = {fits: fits.remainder(self._reading.value) for fits in self._sequences}
            value, error = reduce(Bounded.plus, remainders.values(), self._reading)
            # Entry by entry, nothing is gained far below the error that has to stay.
            fixed = sum((remainders[fits].error for fits in stuck), self._reading.error)
            goal = np.where(1.1 * fixed > allowed(value), 2 * fixed, allowed(value))
            missed, free = error > goal, [x for x in self._sequences if x not in stuck]
            if missed.any() and free:
                with np.errstate(all="ignore"):
                    worst = free[
                        np.argmax([(remainders[x].error / goal)[missed].max() for x in free])
                    ]
                try:
                    self._raise_order(worst)
                except NotApplicable:
                    stuck.add(worst)
                continue
            stale = [x for x in self._sequences if (x.moved > rtol * np.abs(value)).any()]
            if hopeless or not stale:
                return Bounded(np.maximum(value, 0.0), error)
            try:
                for fits in stale:
                    self._measure_again(fits)
            except NotApplicable:
                return Bounded(np.maximum(value, 0.0), error + sum(x.moved for x in stale))

    def _raise_order(self, fits: FitSequence) -> None:
        if fits.order == ORDERS[-1]:
            raise NotApplicable(f"a time gets at most {ORDERS[-1]} stages")
        after = self._at_level(fits, fits.level + 1, optional=True)
        fits.level += 1
        fits.changes.insert(0, _change(self._reading, after))
        self._reading = after
        for other in self._sequences:
            if other is not fits and other.changes:
                other.moved = other.moved + np.abs(fits.changes[0])

    def _measure_again(self, fits: FitSequence) -> None:
        """A time may seem not to matter only because coarse fits of the others smooth the curve."""
        levels = range(fits.level - 1, fits.level - 1 - fits.depth, -1)
        readings = [self._reading, *(self._at_level(fits, x, optional=False) for x in levels)]
        fits.changes = [_change(before, after) for after, before in pairwise(readings)]
        fits.moved = 0.0

    def _at_level(self, fits: FitSequence, level: int, *, optional: bool) -> Bounded:
        present, fits.level = fits.level, level
        try:
            return self._read(optional)
        finally:
            fits.level = present


def _change(before: Bounded, after: Bounded) -> Array:
    with np.errstate(invalid="ignore"):
        return np.where(after.value == before.value, 0.0, after.value - before.value)


class ExpansionSolver:
    """The exact method for one reading, at one choice of stages after another.

    ``keeping`` says that some clocks stay general.
    """

    def __init__(self, problem: Problem, horizon: float, budget: Budget, *, keeping: bool):
        self._problem, self._process, self._horizon = problem, problem.process, horizon
        self._budget, self._granted = budget, budget.seconds
        self._kind: type[Method] = Regenerative if keeping else Markov
        if self._process.dated or self._process.varying:
            self._kind = Scheduled if self._process.dated else TimeVarying

    @property
    def has_spent_little(self) -> bool:
        return self._budget.seconds > 0.9 * self._granted

    def refuse_size(self, counts: Mapping[int, int]) -> None:
        exact = {number: len(x.exits) for number, x in exact_stages(self._process).items()}
        size, most = expanded_size(self._process, {**exact, **counts}), _MOST_STATES[self._kind]
        if counts and size > most:
            raise NotApplicable(
                f"fitted stages would make {size:.3g} states; the limit is {most:,}"
            )

    def method(self, stages: Mapping[int, Stages], *, optional: bool) -> Method:
        """Work that is not optional, such as the check of an error, may overdraw the budget."""
        self.refuse_size({number: len(x.exits) for number, x in stages.items()})
        try:
            process = expand(self._process, {**exact_stages(self._process), **stages})
        except ModelError as error:  # too many transitions
            raise NotApplicable(str(error)) from None
        seconds, left = self._work(process) / _ENTRIES, self._budget.seconds
        # The first solve is of no use unless several more can follow.
        needed = 7 * seconds if left == self._granted else seconds
        if stages and needed > left + (0.0 if optional else self._granted / 4):
            raise NotApplicable(f"{process.size:,} stage states would take too long to solve")
        method = self._kind.for_problem(self._problem.with_process(process))
        if isinstance(method, Regenerative) and self._horizon < math.inf:
            method.budget = Budget(max(left / 4, 2 * seconds), self._budget)
            seconds /= 4  # it counts most of its work itself
        self._budget.spend(seconds + _FITTING)
        return method

    def _work(self, process: Process) -> float:
        """A rough forecast, in matrix entries."""
        n, rates, timed = float(process.size), process.rates, self._horizon < math.inf
        if self._kind is Regenerative:
            return 2e8 + 1.5e5 * n**2 if timed else 2e7 + 20 * n**3
        if self._kind is not Markov:
            return 1e8 + 2e6 * n
        if not timed:
            return 3e3 * len(rates.weight)
        fastest = np.bincount(rates.source, rates.weight).max(initial=0.0)
        # A chain that has settled is not stepped further, and it has after many of its cycles.
        means = [clock.distribution.mean() for clock in self._process.clocks]
        slowest = max([*means, *(1 / self._process.rates.weight)], default=math.inf)
        steps = float(fastest) * min(self._horizon, 20 * slowest)
        # A large chain may first try a Krylov projection, which long rows of stages defeat.
        return 5e8 * (n > DENSE and steps > 5_000) + min(
            (len(rates.weight) + 2 * n + 1e4) * steps, n**3 * (math.log2(2 + steps) + 8) / 10
        )
