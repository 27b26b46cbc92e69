"""Numerical inversion of Laplace transforms on the Bromwich line.

The trapezoidal rule on the line Re s = γ, with step π/T, is the Fourier series

    f(t) ≈ exp(γt)/T · Re Σ' F(γ + ikπ/T) exp(ikπt/T),

which is off by exp(−2γT) f(t + 2T) (Abate and Whitt, Queueing Systems 10, 1992). A smooth window
takes the place of Euler summation, so that one set of samples serves every t in (T/2, T].
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded

# (points, half-period T, fine) -> (points, columns). The coarse form is discretised apart.
Transform = Callable[[Array, float, bool], Array]

TERMS = 192
DAMPING = 13.0  # γT: the alias is exp(−26) of the function, and rounding grows by exp(13)
_DAMPINGS = np.concatenate([np.arange(-1400.0, 40, 4), 40 * 1.15 ** np.arange(21)])


def by_octave(times: Array) -> Iterator[tuple[float, Array]]:
    """Each power of two T, with the positions of the times in (T/2, T]."""
    half_periods = 2.0 ** np.ceil(np.log2(times))
    for half_period in np.unique(half_periods):
        yield float(half_period), np.flatnonzero(half_periods == half_period)


def invert(
    transform: Transform,
    half_period: float,
    times: Array,
    columns: Array | None = None,
    *,
    terms: int = TERMS,
    damping: float = DAMPING,
) -> tuple[Bounded, Array]:
    """f at each pair of a time and a column, and whether more terms could improve it.

    Without ``columns`` the shape is (times, columns). The error is judged from a second series
    with half the terms, less damping and the coarse transform, and from a narrower window.
    """

    def sample(count: int, shift: float, fine: bool) -> Array:
        return transform((shift + 1j * np.pi * np.arange(count)) / half_period, half_period, fine)

    with np.errstate(all="ignore"):
        samples, coarse = sample(terms, damping, True), sample(terms // 2, damping - 1.5, False)
        series = [samples, coarse, samples[: 3 * terms // 4], samples[: terms // 2]]
        phases = times / half_period
        value, rough, narrow, half = _sums(series, phases, columns)
        size = np.abs(samples).sum(axis=0)
        phases, size = (phases[:, None], size) if columns is None else (phases, size[columns])
        gap = np.maximum(np.abs(value - rough * np.exp(-1.5 * phases)), np.abs(value - narrow))
        error = 3 * gap + 8 * EPS * size
        truncated = np.abs(value - half) > np.maximum(100 * EPS * size, error / 100)
        growth = np.exp(damping * phases) / half_period
        value, error = growth * value, growth * error
        broken = ~np.isfinite(value + error)
    found = Bounded(np.where(broken, 0.0, value), np.where(broken, np.inf, error))
    return found, truncated


def saddle_dampings(
    transform: Transform, half_period: float, times: Array, columns: Array
) -> Array:
    """For each pair, a damping just right of the least of exp(γt) F(γ) on the real axis.

    There the series' terms are about as small as f(t) itself, so that a steep rise or a far
    tail keeps its digits. On the real axis, ``transform`` must give NaN where it diverges.
    """
    logs = np.full((len(_DAMPINGS), int(columns.max()) + 1), np.inf)
    with np.errstate(all="ignore"):
        for batch in np.array_split(np.arange(len(_DAMPINGS))[::-1], 10):
            samples = transform(_DAMPINGS[batch] / half_period, half_period, False)[
                :, : logs.shape[1]
            ]
            logs[batch] = np.where(samples > 1e-305, np.log(samples), np.inf)
            if np.isnan(samples[-1]).all():
                break
    best = np.argmin(logs[:, columns] + _DAMPINGS[:, None] * times / half_period, axis=0)
    # Neighbours share a contour, at the price of a digit.
    return np.asarray(_DAMPINGS[best - best % 2 * (_DAMPINGS[best] > 8)] + DAMPING - 1)


@cache
def _window(count: int) -> Array:
    window = np.array([math.erfc(11.8 * (k / count - 0.5)) / 2 for k in range(count)])
    window[0] /= 2
    return window


def _sums(series: list[Array], phases: Array, columns: Array | None) -> Array:
    """Re Σ window × samples × exp(ikπ phase), for each of the series."""
    distinct, row = np.unique(phases, return_inverse=True)
    count, width = series[0].shape
    weighted = [samples * _window(len(samples))[:, None] for samples in series]
    totals = np.empty((len(series), len(phases), *([width] if columns is None else [])))
    block = max(1, 2**20 // max(count, width))
    for first in range(0, len(distinct), block):
        waves = _waves(distinct[first : first + block], count)
        sums = np.array([(waves[:, : len(x)] @ x).real for x in weighted])
        here = (row >= first) & (row < first + block)
        column = slice(None) if columns is None else columns[here]
        totals[:, here] = sums[:, row[here] - first, column]
    return totals


def _waves(phases: Array, count: int) -> Array:
    """exp(ikπ phase) for k below ``count``, as the products of two short tables."""
    steps = np.arange(0, count, 16), np.arange(16)
    high, low = (np.exp(1j * np.pi * (np.outer(phases, k) % 2)) for k in steps)
    return np.asarray((high[:, :, None] * low[:, None]).reshape(len(phases), -1)[:, :count])
