"""Raising the number of stages, one distribution at a time, where the error is largest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from markovrel.distributions.base import Distribution
from markovrel.distributions.fitting import Chain, fit_chain
from markovrel.numerics.arrays import TINY, Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.fitted.smearing import is_sharp, spread
from markovrel.solvers.method import NotApplicable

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
    steps: list[tuple[Array, Array]] = field(default_factory=list)  # the change, and the new value

    @property
    def order(self) -> int:
        return ORDERS[self.rung]

    def fit(self, below: int = 0) -> Chain:
        return fit_chain(self.distribution, ORDERS[self.rung - below], self.horizon)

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
            # A step that was made when the value was smaller is scaled up with it.
            changes = [
                change * np.nan_to_num(np.fmax(np.abs(value / then), 1.0), posinf=1.0)
                for change, then in self.steps[:-4:-1]
            ]
            rest = Bounded(np.zeros_like(value), self._geometric(changes[:2]))
            if len(changes) == 3 and self._excess(0) > 0:
                rest = rest.or_better(self._extrapolated(changes))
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


def refine(
    ladders: Sequence[Ladder], read: Callable[[], Bounded], allowed: Callable[[Array], Array]
) -> Bounded:
    """Climb until the error is within ``allowed(value)``, or ``read`` refuses the size."""
    reading = read()
    for ladder in [*ladders, *ladders]:
        reading = _climb(ladder, reading, read)
    # No order can follow a jump, or a time that is narrower than the highest.
    stuck = {
        ladder
        for ladder in ladders
        if is_sharp(ladder.distribution, ORDERS[-1]) and ladder.hidden(ladder, reading.value).any()
    }
    while True:
        rests = {ladder: ladder.rest(reading.value) for ladder in ladders}
        value, error = reduce(Bounded.plus, rests.values(), reading)
        # Entry by entry, nothing is gained far below the error that has to stay.
        fixed = sum((rests[ladder].error for ladder in stuck), reading.error)
        goal = allowed(value)
        goal = np.where(1.1 * fixed > goal, 2 * fixed, goal)
        missed = error > goal
        if not missed.any() or len(stuck) == len(ladders):
            return Bounded(np.maximum(value, 0.0), error)
        with np.errstate(all="ignore"):
            shares = {x: (rests[x].error / goal)[missed].max() for x in ladders if x not in stuck}
        worst = max(shares, key=shares.__getitem__)
        try:
            reading = _climb(worst, reading, read)
        except NotApplicable:
            stuck.add(worst)


def _climb(ladder: Ladder, before: Bounded, read: Callable[[], Bounded]) -> Bounded:
    if ladder.order == ORDERS[-1]:
        raise NotApplicable(f"a time gets at most {ORDERS[-1]} stages")
    ladder.rung += 1
    try:
        after = read()
    except NotApplicable:
        ladder.rung -= 1
        raise
    with np.errstate(invalid="ignore"):
        change = np.where(after.value == before.value, 0.0, after.value - before.value)
    ladder.steps.append((change, after.value))
    return after
