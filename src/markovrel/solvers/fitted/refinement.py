"""Raising the number of stages, one distribution at a time, where the error is largest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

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

    def _ratio(self, below: int) -> float:
        """By how much a rung is taken to shrink the error: as the misfit, within reason."""
        after, before = self.fit(below).misfit, self.fit(below + 1).misfit
        erlang = (
            self.horizon == np.inf and spread(self.distribution) * ORDERS[self.rung - below - 1] < 1
        )
        return float(np.clip(after / max(before, TINY), 0.75 if erlang else 0.4, 0.85))

    def error(self, value: Array) -> Array:
        """The rest of a geometric series, judged from each of the last two steps.

        One step alone may be small by accident. A step made when the value was smaller is scaled.
        """
        estimates, shrunk = [], 1.0
        for below, (change, then) in enumerate(self.steps[:-3:-1]):
            ratio = self._ratio(below)
            shrunk *= ratio
            with np.errstate(all="ignore"):
                growth = np.fmax(np.abs(value / then), 1.0)
                estimates.append(np.fmax(change * growth, change) * shrunk / (1 - ratio))
        return np.asarray(_SAFETY * np.max(estimates, axis=0) + self.hidden(self, value))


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
        errors = {ladder: ladder.error(reading.value) for ladder in ladders}
        error = sum(errors.values(), reading.error)
        # Entry by entry, nothing is gained far below the error that has to stay.
        fixed = sum((errors[ladder] for ladder in stuck), reading.error)
        goal = np.maximum(
            allowed(reading.value), np.where(fixed > allowed(reading.value) / 1.1, 2 * fixed, 0)
        )
        missed = error > goal
        if not missed.any() or len(stuck) == len(ladders):
            return Bounded(reading.value, error)
        with np.errstate(over="ignore"):
            shares = {
                x: (errors[x][missed] / goal[missed]).max() for x in ladders if x not in stuck
            }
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
        change = np.where(after.value == before.value, 0.0, np.abs(after.value - before.value))
    ladder.steps.append((change, after.value))
    return after
