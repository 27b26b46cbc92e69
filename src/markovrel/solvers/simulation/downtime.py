"""The distribution of the downtime in [0, t], from that of each run."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.simulation.replications import MOST_KEPT, Batch
from markovrel.solvers.simulation.sample import ROUNDING, Sample
from markovrel.solvers.simulation.transient import FEW_TIMES, TransientRuns

SPREAD_RTOL = 0.01  # where the user names no tolerance
Statistic = Callable[[Array, Array], Bounded]  # from downtimes as (runs, times), and the times


def read_downtime(transient: TransientRuns, statistic: Statistic, times: Array) -> Bounded:
    parts = np.array_split(times, -(-len(times) // FEW_TIMES))
    return Bounded.joined([_read(transient, statistic, x).take((..., None)) for x in parts])


def _read(transient: TransientRuns, statistic: Statistic, times: Array) -> Bounded:
    def read(batch: Batch, _: object) -> Bounded:
        return statistic(np.concatenate(batch.kept), times)

    return transient.downtimes(times).plain(read, 0, SPREAD_RTOL, MOST_KEPT / len(times)).bounded


def exceeding(allowed: float, downtimes: Array, times: Array) -> Bounded:
    """The share of runs with more than that. Two repairs of 12 hours are not more than 24."""
    runs, beyond = len(downtimes), (downtimes > allowed + ROUNDING * times * (allowed > 0)).sum(0)
    counts = np.stack([runs - beyond, beyond], axis=-1)
    return Sample.counted(np.array([0.0, 1.0]), counts, runs).interval(1.0 * (times > allowed))


def quantile(p: float, downtimes: Array, times: Array) -> Bounded:
    """The sample quantile. Its interval lies between two order statistics.

    The number of runs below the true quantile is binomial, whatever the distribution.
    """
    from scipy.stats import binom

    runs = len(downtimes)
    low, high = binom.ppf([0.025, 0.975], runs, p).astype(int)
    ranks = [low, max(int(np.ceil(p * runs - 1e-9)), 1), high + 1]
    ends = np.vstack([0 * times, downtimes, times])
    least, value, most = np.partition(ends, ranks, axis=0)[ranks]
    return Bounded(value, np.maximum(value - least, most - value) + ROUNDING * value)
