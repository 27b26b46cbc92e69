"""A span of time over which a model's curves are worth looking at."""

from __future__ import annotations

import math
import warnings

import numpy as np

from markovrel.errors import AccuracyWarning, SolverError
from markovrel.numerics.arrays import Array
from markovrel.solvers.solver import Solver

_LONGEST = 100  # lives of the slowest transition; no mission is longer


def sensible_times(solver: Solver, count: int = 11) -> Array:
    """Evenly spaced times from 0 to a round number near two mean times to failure.

    Where failure is very rare or not certain, the model's own slowest transition sets the span.
    """
    slowest = _slowest(solver)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # one digit is enough here
            span = 2 * float(solver.estimate("mttf").value)
    except SolverError:
        span = math.inf
    if not 0 < span < math.inf:
        span = 3 * (slowest or 1.0)
    elif slowest:
        span = min(span, _LONGEST * slowest)
    decade = 10.0 ** math.floor(math.log10(span))
    end = next(step * decade for step in (1, 2, 5, 10) if step * decade >= 0.75 * span)
    return np.arange(count) * end / (count - 1)


def _slowest(solver: Solver) -> float | None:
    """The longest mean time of any transition, if that is known without exploring states."""
    if solver.method == "blocks":
        return None
    process = solver.model.process
    means = [clock.distribution.mean() for clock in process.clocks]
    if process.varying:
        return None
    if len(process.rates.weight):
        means.append(1 / float(process.rates.weight.min()))
    return max((mean for mean in means if 0 < mean < math.inf), default=None)
