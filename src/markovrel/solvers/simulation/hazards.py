"""Any distribution, as the engine samples it: in closed form, or from a table of its hazard."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from markovrel.distributions.base import Distribution, atoms_of, breakpoints_of, stage_count_of
from markovrel.distributions.continuous import Lognormal, Weibull
from markovrel.numerics.arrays import Array
from markovrel.solvers.simulation.engine import layout as at

TOLERANCE = 1e-5  # relative, of a table's cumulative hazard
_LEAST, _MOST = 1e-40, 200.0  # cumulative hazards that a table spans
_MOST_ROWS = 200_000
_LOG_ZERO = -800.0  # whose exponential is 0


class Sampler(NamedTuple):
    """A clock's kind, its two numbers, and the columns of its table."""

    kind: int
    scale: float = 1.0
    shape: float = 0.0
    table: Array = np.empty((1, 0))


def sampler_of(distribution: Distribution) -> Sampler:
    if stage_count_of(distribution) == 1:
        return Sampler(at.EXPONENTIAL, distribution.mean())
    if isinstance(distribution, Weibull):
        return Sampler(at.WEIBULL, distribution.scale, distribution.shape)
    if isinstance(distribution, Lognormal):
        return Sampler(at.LOGNORMAL, math.exp(distribution.mu), distribution.sigma)
    times, chances = atoms_of(distribution)
    if len(times) == 1 and chances[0] == 1:
        return Sampler(at.CONSTANT, float(times[0]))
    return Sampler(at.TABULATED, table=_table(distribution))


def _log_hazard(distribution: Distribution, times: Array) -> Array:
    """The logarithm of the cumulative hazard, with its digits in both tails."""
    failed = distribution.cdf(times)
    with np.errstate(all="ignore"):
        hazard = -np.log1p(-failed)
        hazard[failed > 0.5] = -np.log(distribution.sf(times[failed > 0.5]))
    return np.asarray(np.log(np.clip(np.nan_to_num(hazard, nan=_MOST), _LEAST, _MOST)))


@lru_cache(maxsize=64)
def _table(distribution: Distribution) -> Array:
    """Rows of log time, log cumulative hazard and hazard rate, with straight lines between."""
    atoms, chances = atoms_of(distribution)
    if len(atoms) and chances.sum() > 1 - 1e-12:
        with np.errstate(divide="ignore"):
            x = np.repeat(np.maximum(np.log(atoms), _LOG_ZERO), 2)
        y = np.append(math.log(_LEAST), np.repeat(_log_hazard(distribution, atoms), 2)[:-1])
        return np.stack([x, y, np.zeros(len(x))])
    corners = breakpoints_of(distribution)
    corners = np.log(corners[corners > 0])
    grid = np.arange(-100.0, 101.0, 2.0)
    x = np.unique(np.concatenate([[-690.0, 690.0], grid, corners - 1e-14, corners + 1e-14]))
    x, y = _refined(distribution, x, _log_hazard(distribution, np.exp(x)))
    with np.errstate(all="ignore"):
        rate = np.nan_to_num(distribution.pdf(np.exp(x)) * np.exp(np.exp(y)), posinf=1e300)
    table = np.stack([x, np.maximum.accumulate(y), rate])
    return np.column_stack([[_LOG_ZERO, y[0], rate[0]], table])


def _refined(distribution: Distribution, x: Array, y: Array) -> tuple[Array, Array]:
    """Halve each cell until the line across it meets the curve, both there and in its halves."""
    cells, doubts = np.arange(len(x) - 1), np.ones(len(x) - 1, dtype=int)
    while len(cells) and len(x) < _MOST_ROWS:
        wide = (x[cells + 1] - x[cells] > 1e-13) & (y[cells + 1] - y[cells] > TOLERANCE)
        cells, doubts = cells[wide], doubts[wide]
        middle = (x[cells] + x[cells + 1]) / 2
        found = _log_hazard(distribution, np.exp(middle))
        # The far tails need fewer digits, and some distributions have none there.
        allowed = TOLERANCE * np.maximum(np.exp(-25 - found), np.exp(np.exp(found) - 15)).clip(
            1, 1e5
        )
        off = np.abs(found - (y[cells] + y[cells + 1]) / 2) > 16 * allowed
        x, y = np.insert(x, cells + 1, middle), np.insert(y, cells + 1, found)
        again, first = off | (doubts > 0), cells + np.arange(len(cells))
        cells, doubts = (first[again, None] + np.arange(2)).ravel(), np.repeat(off[again], 2)
    return x, y
