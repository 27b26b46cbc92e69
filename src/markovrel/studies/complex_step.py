"""Derivatives of a small Markov chain's measures by the complex step.

f′(x) = Im f(x + ih) / h takes no difference, so h can be tiny and the result as good as f itself
(Squire and Trapp, SIAM Review 40, 1998).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.ctmc.batch import RTOL
from markovrel.solvers.ctmc.parametric import LIFT, ParametricCTMC
from markovrel.solvers.measures import Times
from markovrel.studies.questions import Keys, Question

_STEPS = np.array([1e-60, 1.3e-70, 1.7e-80])  # each rounds differently, and so shows the error
_GOOD = 1e-9
_MOST_EXTENDED, _MOST_PRECISE = 100, 30  # states, since neither has a fast matrix product


@dataclass(frozen=True)
class ComplexStep:
    """A question at one span of times, whose answer at the model's own values is ``base``."""

    chain: ParametricCTMC
    question: Question
    times: Times
    keys: Keys
    base: Bounded

    def derivative(self, name: str, x: float, scale: Array) -> Bounded:
        """In as many digits as it takes, and NaN where the step does not apply.

        An effect that is small beside ``scale`` may be what remains of large ones that cancel.
        """
        found, size = self._stepped(name, x, np.complex128), self.chain.size
        is_small = np.abs(found.value * x) < 1e-4 * scale
        if (
            is_small | (found.error > _GOOD * np.abs(found.value))
        ).any() and size <= _MOST_EXTENDED:
            found = self._stepped(name, x, np.clongdouble)
        is_faint = np.abs(found.value * x) < 1e-8 * scale
        if is_faint.any() and self.times is None and size <= _MOST_PRECISE:
            found = self._stepped(name, x, np.clongdouble, precise=True)
        return found

    def _stepped(self, name: str, x: float, dtype: type, *, precise: bool = False) -> Bounded:
        steps = _STEPS * (abs(x) or 1.0)
        point: Array = (x + 1j * steps).astype(dtype)
        measures = [self.question.measure]
        (reading,) = self.chain.read(measures, self.times, {name: point}, precise=precise)
        columns = self.question.columns(self.chain.model)
        value = reading.value[..., [columns[key] for key in self.keys]]
        with np.errstate(all="ignore"):
            slopes = np.where(np.isnan(value), np.nan, value.imag / steps[:, None, None]).astype(
                float
            )
            slope, error = slopes[-1], 4 * np.ptp(slopes, axis=0) + RTOL * np.abs(slopes[-1])
            # A rate of zero is lifted a little, by less with each step. A slope that shrinks along
            # is that of a square or a higher power, and a value that stays away shows a jump.
            vanishes = (np.abs(slopes[1:]) < 1e-6 * np.abs(slopes[:-1])).all(axis=0)
            drift = 1e3 * LIFT * np.abs(value[0].imag) + 1e-6 * np.abs(self.base.value) + 1e-30
            jumps = np.abs(value[0].real - self.base.value) > drift + self.base.error
        return Bounded(
            np.where(vanishes | jumps, 0.0, slope), np.select([jumps, vanishes], [np.inf, 0], error)
        )
