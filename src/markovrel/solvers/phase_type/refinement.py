"""Raising the number of stages, one distribution at a time, where the error is largest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise

import numpy as np

from markovrel.distributions.base import Distribution
from markovrel.distributions.fitting import Coxian, fit_coxian
from markovrel.numerics.arrays import TINY, Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.phase_type.smearing import is_sharp, spread

ORDERS = (3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128)
_SAFETY = 2.0


@dataclass(eq=False)
class Ladder:
    """The fits to the distribution that some clocks share, and what each rung did to a reading.

    ``hidden(ladder, value)`` is the error that no comparison of rungs would show.
    """

    distribution: Distribution
    clocks: list[int]
    horizon: float
    hidden: Callable[[Ladder, Array], Array]
    rung: int = 0
    changes: list[Array] = field(default_factory=list)  # from the last few rungs, the latest first
    moved: Array | float = 0.0  # how far other ladders have moved the value since those were found

    @property
    def order(self) -> int:
        return ORDERS[self.rung]

    @property
    def depth(self) -> int:
        """How many changes its error is judged from."""
        return 3 if self.rung > 2 and self._excess(0) > 0 else 2

    def fit(self, below: int = 0) -> Coxian:
        return fit_coxian(self.distribution, ORDERS[self.rung - below], self.horizon)

    def _excess(self, below: int) -> float:
        """By how much the fit's spread is too large, which is so only for an Erlang fit."""
        order = ORDERS[self.rung - below]
        return 1 / order - spread(self.distribution) if self.horizon == np.inf else 0.0

    def _ratio(self, below: int) -> float:
        """By how much a rung is taken to shrink the error: as the misfit, within reason."""
        after, before = self.fit(below).misfit, self.fit(below + 1).misfit
        least = 0.75 if self._excess(below + 1) > 0 else 0.4
        return float(np.clip(after / max(before, TINY), least, 0.85))

    def rest(self, value: Array) -> Bounded:
        """What all further rungs would add to the value."""
        with np.errstate(all="ignore"):
            rest = Bounded(np.zeros_like(value), self._geometric(self.changes[:2]))
            if self.depth == 3:
                rest = rest.or_better(self._extrapolated(self.changes[:3]))
        return Bounded(rest.value, rest.error + self.hidden(self, value))

    def _geometric(self, changes: list[Array]) -> Array:
        """The rest of a geometric series, from each step: one alone may be small by accident."""
        ratios = np.array([self._ratio(below) for below in range(len(changes))])
        rests = np.cumprod(ratios) / (1 - ratios)
        sizes = [np.abs(change) * rest for change, rest in zip(changes, rests, strict=True)]
        return np.asarray(_SAFETY * np.max(sizes, axis=0))

    def _extrapolated(self, changes: list[Array]) -> Bounded:
        """Richardson's extrapolation to no excess spread, judged by how steady its slope is.

        The factor 10 covers a kink, where the error falls only as the root of the excess.
        """
        excess = [self._excess(below) for below in range(4)]
        new, old, older = (x / (excess[k + 1] - excess[k]) for k, x in enumerate(changes))
        unsteady = np.maximum(np.abs(new - old), np.abs(old - older) / 3)
        return Bounded(new * excess[0], (10 * unsteady + 0.05 * np.abs(new)) * excess[0])


class Refinement:
    """``read(optional)`` solves with the present rungs, and may refuse a size or optional work."""

    def __init__(self, ladders: Sequence[Ladder], read: Callable[[bool], Bounded]):
        self._ladders, self._read = ladders, read
        self._reading = read(True)
        for ladder in [*ladders, *ladders]:
            self._climb(ladder)

    def result(self, allowed: Callable[[Array], Array], rtol: float) -> Bounded:
        """Climb until the error is within ``allowed(value)``, or no ladder can go on."""
        # No order can follow a jump, or a time that is narrower than the highest.
        stuck = {
            ladder
            for ladder in self._ladders
            if is_sharp(ladder.distribution, ORDERS[-1])
            and ladder.hidden(ladder, self._reading.value).any()
        }
        hopeless = bool(stuck)
        while True:
            rests = {ladder: ladder.rest(self._reading.value) for ladder in self._ladders}
            value, error = reduce(Bounded.plus, rests.values(), self._reading)
            # Entry by entry, nothing is gained far below the error that has to stay.
            fixed = sum((rests[ladder].error for ladder in stuck), self._reading.error)
            goal = np.where(1.1 * fixed > allowed(value), 2 * fixed, allowed(value))
            missed, free = error > goal, [x for x in self._ladders if x not in stuck]
            if missed.any() and free:
                with np.errstate(all="ignore"):
                    worst = free[np.argmax([(rests[x].error / goal)[missed].max() for x in free])]
                try:
                    self._climb(worst)
                except NotApplicable:
                    stuck.add(worst)
                continue
            stale = [x for x in self._ladders if (x.moved > rtol * np.abs(value)).any()]
            if hopeless or not stale:
                return Bounded(np.maximum(value, 0.0), error)
            for ladder in stale:
                self._measure_again(ladder)

    def _climb(self, ladder: Ladder) -> None:
        if ladder.order == ORDERS[-1]:
            raise NotApplicable(f"a time gets at most {ORDERS[-1]} stages")
        after = self._on_rung(ladder, ladder.rung + 1, optional=True)
        ladder.rung += 1
        ladder.changes.insert(0, _change(self._reading, after))
        self._reading = after
        for other in self._ladders:
            if other is not ladder and other.changes:
                other.moved = other.moved + np.abs(ladder.changes[0])

    def _measure_again(self, ladder: Ladder) -> None:
        """A time may seem not to matter only because coarse fits of the others blur the curve."""
        rungs = range(ladder.rung - 1, ladder.rung - 1 - ladder.depth, -1)
        readings = [self._reading, *(self._on_rung(ladder, x, optional=False) for x in rungs)]
        ladder.changes = [_change(before, after) for after, before in pairwise(readings)]
        ladder.moved = 0.0

    def _on_rung(self, ladder: Ladder, rung: int, *, optional: bool) -> Bounded:
        present, ladder.rung = ladder.rung, rung
        try:
            return self._read(optional)
        finally:
            ladder.rung = present


def _change(before: Bounded, after: Bounded) -> Array:
    with np.errstate(invalid="ignore"):
        return np.where(after.value == before.value, 0.0, after.value - before.value)
