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
        return Bounded(np.array([value]), np.array([error]))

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
