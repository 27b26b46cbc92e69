"""Set times, which count from t = 0 whatever the system does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovrel.distributions.base import finite, positive, spell
from markovrel.errors import ModelError, quoted
from markovrel.expressions.parameters import Parameters, Term, tree_of
from markovrel.expressions.tree import Items
from markovrel.numerics.arrays import EPS, Array

SAME_DATE = 16 * EPS  # times that differ by less than this share are one date: 3 × 0.1 is 0.3


@dataclass(frozen=True)
class Dates:
    """Each of ``once``, and each of ``first`` and then every ``period`` after it."""

    once: tuple[float, ...] = ()
    first: tuple[float, ...] = ()
    period: float | None = None

    @classmethod
    def read(cls, every: Term | None, at: Term | None, parameters: Parameters) -> Dates:
        """The dates that the keys ``every`` and ``at`` spell."""
        given = [] if at is None else _listed(at, parameters)
        if at is not None and not given:
            raise ModelError("at lists no date")
        if min(given, default=0.0) < 0:
            raise ModelError(f"at has the date {spell(min(given))}, before the start at t = 0")
        dates = tuple(sorted(set(given)))
        if every is None:
            return cls(once=dates)
        name = f"every = {quoted(every)}" if isinstance(every, str) else "every"
        period = positive(name, float(parameters.number(every, "every")))
        return cls(first=dates or (period,), period=period)

    def count_until(self, end: float) -> float:
        """About how many there are up to ``end``."""
        return len(self.once) + sum(
            max(end - x, 0.0) / (self.period or 1.0) + 1 for x in self.first
        )

    def until(self, end: float) -> Array:
        """Those up to ``end``, in order."""
        end *= 1 + SAME_DATE
        series = [
            first + self.period * np.arange((end - first) // self.period + 1)
            for first in self.first
            if self.period and first <= end
        ]
        dates = np.sort(np.concatenate([self.once, *series]))
        dates = dates[dates <= end]
        return dates[np.diff(dates, prepend=-1.0) > SAME_DATE * dates]  # type: ignore[no-any-return]

    def same_as(self, other: Dates) -> bool:
        """Whether they differ by no more than rounding."""
        ours, theirs = ([*x.once, -1.0, *x.first, x.period or 0.0] for x in (self, other))
        return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=SAME_DATE, atol=0.0)


def _listed(at: Term, parameters: Parameters) -> list[float]:
    tree = parameters.resolve(tree_of(at))
    terms: list[Term] = [str(x) for x in tree.items] if isinstance(tree, Items) else [at]
    return [finite("at", float(parameters.number(term, "at"))) for term in terms]
