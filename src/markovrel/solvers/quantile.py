"""Quantiles of the time to failure, from any method's unreliability."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.monotone import NoRoot, first_crossing
from markovrel.solvers.method import FAILED, NOT_FAILED, Method, NotApplicable

_JUST_BEFORE = 1e-9  # as a share of a time


@dataclass(frozen=True)
class Quantile:
    """The least time t at which the unreliability F(t) reaches p, or infinity if it never does.

    Its error spans every time at which F, within its own error, may reach p.
    """

    p: float

    def __call__(self, method: Method, _: Array | None) -> Bounded:
        guess = 1.0
        with suppress(NotApplicable):
            mean = float(_of_one_model(method.total(NOT_FAILED)).value)
            if 0 < mean < math.inf:
                guess = -mean * math.log1p(-self.p)
            elif mean > 0:
                limit = self._excess(method, None)
                if limit.value + limit.error < 0:
                    return Bounded.exact(np.array([math.inf]))
        try:
            value, error = first_crossing(lambda t: self._excess(method, t), guess)
        except NoRoot:
            raise NotApplicable(
                f"the chance of failure does not clearly reach {self.p:g} at any time"
            ) from None
        if method.exact and error > _JUST_BEFORE * value:
            value, error = self._jump_onto_p(method, guess) or (value, error)
        return Bounded(np.array([value]), np.array([error]))

    def _jump_onto_p(self, method: Method, guess: float) -> tuple[float, float] | None:
        """The time at which F jumps to p itself, within rounding, as in discrete time."""

        def at_most(times: Array) -> Bounded:
            return Bounded.exact(np.add(*self._excess(method, times)))

        time, error = first_crossing(at_most, guess)
        value, errors = self._excess(method, np.array([time * (1 - _JUST_BEFORE), time]))
        scale = min(self.p, 1 - self.p)
        is_jump = value[0] < -1e-6 * scale and errors.max() < 1e-11 * scale
        return (time, error) if is_jump else None

    def _excess(self, method: Method, times: Array | None) -> Bounded:
        """F(t) − p, from whichever of F and 1 − F keeps its digits."""
        reward = FAILED if self.p <= 0.5 else NOT_FAILED
        if times is None:
            value, error = _of_one_model(method.steady_state(reward))
        else:
            method.refuse_slow(times)
            value, error = _of_one_model(method.instantaneous(reward, times))
        return Bounded(value - self.p if self.p <= 0.5 else (1 - self.p) - value, error)


def _of_one_model(reading: Bounded) -> Bounded:
    """A batch of models has a column for each, and a complex step has no order to search by."""
    if reading.value.shape[-1] != 1 or np.iscomplexobj(reading.value):
        raise NotApplicable("a quantile is found for one model at a time")
    return reading.take((..., 0))
