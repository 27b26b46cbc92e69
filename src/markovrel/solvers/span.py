"""A span of time over which a model's curves are worth looking at."""

from __future__ import annotations

import math
import warnings

import numpy as np

from markovrel.errors import AccuracyWarning, SolverError
from markovrel.numerics.arrays import Array
from markovrel.solvers.jumps import Jumps
from markovrel.solvers.solver import Solver

_PERIODS, _MOST_PERIODS = 4, 130  # of the longest and the shortest; ten years of months fit
_MOST_ROWS = 50  # of a table; a plot has more times, and nobody reads them
_LONGEST = 100  # lives of the slowest transition; no mission is longer


def sensible_times(solver: Solver, count: int = 11) -> Array:
    """Evenly spaced times from 0 to a round number near two mean times to failure.

    Where failure is very rare or not certain, the model's own slowest transition sets the span.
    Where the curves jump periodically it is a few periods, and with phases it is the mission.
    """
    jumps, mission = Jumps.of(solver.model), solver.model.definition.mission
    if mission is not None and not mission.repeats and mission.phases[0].duration is not None:
        durations = [x.duration for x in mission.phases if x.duration is not None]
        length = sum(float(solver.model.parameters.number(x, "duration")) for x in durations)
        endless = mission.phases[-1].duration is None
        return evenly_spaced(jumps, length * (2 if endless else 1), count)
    end = _round_span(solver)
    if (periods := jumps.periods()) and not jumps.is_discrete:
        most = _MOST_PERIODS * min(periods)
        longest = max(x for x in periods if x <= most)
        end = min(end, longest * min(_PERIODS, most // longest))
    return evenly_spaced(jumps, end, count)


def evenly_spaced(jumps: Jumps, end: float, count: int) -> Array:
    """About ``count`` times from 0 to ``end``, of which at most half are those of jumps.

    Where that takes another number of steps, each but the last is rounded to three digits.
    """
    for steps in range(count - 1, count + 6):
        times = np.arange(steps + 1) * end / steps
        if count <= steps < _MOST_ROWS:
            times[:-1] = np.arange(steps) * float(f"{end / steps:.3g}")
        if not falls_on_jumps(jumps, times):
            break
    return times


def falls_on_jumps(jumps: Jumps, times: Array) -> bool:
    """Whether a table at these times would show little but the values just after jumps."""
    if jumps.is_discrete or not len(dates := jumps.until(float(times.max()))):
        return False
    hits = np.isclose(times[:, None], dates, rtol=1e-9, atol=0.0).any(axis=1)
    return bool(2 * hits.sum() > np.count_nonzero(times))


def _round_span(solver: Solver) -> float:
    slowest = _slowest(solver)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # one digit is enough here
            span = math.inf if solver.lifetime_is_costly else 2 * solver.estimate("mttf").value
    except SolverError:
        span = math.inf
    if not 0 < span < math.inf:
        span = 3 * (slowest or 1.0)
    elif slowest:
        span = min(span, _LONGEST * slowest)
    decade = 10.0 ** math.floor(math.log10(span))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= 0.75 * span)


def _slowest(solver: Solver) -> float | None:
    """The longest mean time of any transition, if that is known without exploring states."""
    if not solver.lists_states:
        return None
    process = solver.model.process
    means = [clock.distribution.mean() for clock in process.clocks]
    if process.varying:
        return None
    if len(process.rates.weight):
        means.append(1 / float(process.rates.weight.min()))
    return max((mean for mean in means if 0 < mean < math.inf), default=None)
