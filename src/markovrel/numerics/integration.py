"""The forward equations dp/dt = p Q(t), integrated in logarithmic time.

With u = ln t they read dp/du = t p Q(t). A rate that is infinite at t = 0, such as a falling
Weibull hazard, is then harmless, and a probability that grows as a power of t is smooth.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from markovrel.errors import SolverError
from markovrel.numerics.arrays import Array

_LONGEST_STEP = 0.1  # in ln t, so that a hump in a rate is not stepped over
_MOST_EVALUATIONS = 400_000


class Integrator:
    """Carries a state forward. ``slope`` and ``jacobian`` are with respect to t."""

    def __init__(
        self,
        slope: Callable[[float, Array], Array],
        jacobian: Callable[[float], Array] | None,
        rtol: float,
        atol: float,
    ):
        self._slope, self._jacobian = slope, jacobian
        self._rtol, self._atol = rtol, atol
        self._evaluations = 0

    def advance(self, state: Array, start: float, times: Array, turns: Array) -> Array:
        """The state at each later time. The slope may jump at the ``turns``."""
        marks = np.union1d([start, times[-1]], turns[(turns > start) & (turns < times[-1])])
        found = np.empty((len(times), len(state)))
        found[times <= start] = state
        for low, high in pairwise(marks):
            inside = (times > low) & (times <= high)
            states = self._piece(state, low, high, np.append(times[inside], high))
            found[inside], state = states[:-1], states[-1]
        return found

    def _piece(self, state: Array, low: float, high: float, times: Array) -> Array:
        from scipy.integrate import solve_ivp

        inner = np.nextafter(low, np.inf), np.nextafter(high, 0)

        def time(u: float) -> float:
            return float(min(max(low * math.exp(u), inner[0]), inner[1]))

        def slope(u: float, y: Array) -> Array:
            self._evaluations += 1
            if self._evaluations > _MOST_EVALUATIONS:
                raise SolverError(
                    f"the rates change too much to be followed past t = {time(u):g}; "
                    "ask for an earlier time"
                )
            return time(u) * self._slope(time(u), y)

        spans, position = np.unique(np.log1p((times - low) / low), return_inverse=True)
        options: dict[str, object] = {"method": "DOP853"}
        if (jacobian := self._jacobian) is not None:
            options = {"method": "LSODA", "jac": lambda u, _: time(u) * jacobian(time(u))}
        fastest = np.abs(slope(0.0, state) / (np.abs(state) + self._atol / self._rtol)).max()
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", UserWarning)  # a failure is in the result too
            result = solve_ivp(
                slope,
                (0.0, spans[-1]),
                state,
                t_eval=spans,
                rtol=self._rtol,
                atol=self._atol,
                first_step=min(spans[-1], 1e-6 / (1 + fastest)),
                max_step=_LONGEST_STEP,
                **options,
            )
        if not result.success or not np.isfinite(result.y).all():
            raise SolverError(f"the equations cannot be integrated from t = {low:g} to {high:g}")
        return np.asarray(result.y.T[position])
