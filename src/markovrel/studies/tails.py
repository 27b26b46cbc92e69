"""Whether a measure of uncertain inputs has a mean and a variance, which no sample can show.

Its mean is ∫ f du over the inputs' quantile levels u. If |f| grows as u^(−a) while k of the levels
go to one of their ends together, its moment of order m is infinite when m·a ≥ k. So the measure is
solved far out in each input's tails, to find a. Whatever those rays miss is left to Hill's estimate
of the sample's own tail index (Annals of Statistics 3, 1975).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from markovrel.errors import listed
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded

_LEVELS = 2.0 ** -np.array([14, 27, 40])  # 1 less each is exact
_MOST_TOGETHER = 6
_HEAVY = 0.75  # Hill's estimate of 1/index, which is 1 or more where the mean is infinite
_FEWEST_FOR_HILL = 64


class Tails(NamedTuple):
    """By time and key: the sign of an infinite mean, or 0; whether the variance is infinite."""

    mean: Array
    variance: Array
    warning: str | None = None


def examine_tails(
    title: str,
    names: Sequence[str],
    levels: Array,
    values: Array,
    solve: Callable[[Array], Bounded],
) -> Tails:
    """``values`` are the measure at ``levels`` (draws, inputs). ``solve`` gives it at others."""
    rays = [{i: end} for i in range(len(names)) for end in (0, 1)]
    size = np.nan_to_num(np.abs(values), posinf=0.0).max(axis=(1, 2), initial=0.0)
    largest = levels[size.argmax()]
    order = np.argsort(np.minimum(largest, 1 - largest))[:_MOST_TOGETHER].tolist()
    rays += [{i: round(largest[i]) for i in order[:k]} for k in range(2, len(order) + 1)]
    probes = np.full((len(rays), len(_LEVELS), len(names)), 0.5)
    for probe, ray in zip(probes, rays, strict=True):
        for i, end in ray.items():
            probe[:, i] = 1 - _LEVELS if end else _LEVELS
    reading = solve(probes.reshape(-1, len(names)))
    far = np.where(reading.meets(0.05), reading.value, np.nan)
    far = far.reshape(len(rays), len(_LEVELS), *values.shape[1:])
    with np.errstate(all="ignore"):
        first, last = (
            np.log(far[:, i + 1] / far[:, i]) / np.log(_LEVELS[i] / _LEVELS[i + 1]) for i in (0, 1)
        )
    counts = np.array([len(ray) for ray in rays])[:, None, None]
    # The exponent of a lognormal's tail keeps falling, and all its moments are finite.
    growth = np.where((last > first - 0.03) & np.isfinite(last), last / counts, 0.0)
    no_mean, no_variance = growth >= 0.99, growth >= 0.495
    signs = np.where(no_mean, np.sign(far[:, -1]), 0.0)
    mean = signs.max(axis=0) + signs.min(axis=0)
    mean[(mean == 0) & no_mean.any(axis=0)] = np.nan

    def cause(found: Array) -> str:
        ray = rays[int(found.any(axis=(1, 2)).argmax())]
        ends = (f"{names[i]} at its {'highest' if end else 'lowest'}" for i, end in ray.items())
        return f"it grows without bound with {' and '.join(ends)}"

    advice = "use the percentiles, or bound the distribution"
    unseen = np.asarray(np.isinf(far).any(axis=1) & ~np.isinf(values).any(axis=0))
    warning = None
    if no_mean.any():
        warning = f"the mean of {title} is infinite: {cause(no_mean)}; {advice}"
    elif unseen.any():
        warning = f"the mean of {title} may be infinite: {cause(unseen)}; {advice}"
    elif no_variance.any():
        warning = (
            f"the variance of {title} is infinite: {cause(no_variance)}; its mean may be further "
            "off than its error says"
        )
    elif (_hill(values) > _HEAVY).any():
        warning = (
            f"{title} has so heavy a tail over {listed(names)} that its mean may be infinite, or "
            f"further off than its error says; {advice}"
        )
    return Tails(mean, np.asarray(no_variance.any(axis=0)), warning)


def _hill(values: Array) -> Array:
    """The mean logarithm by which the √n largest sizes exceed the next one."""
    values = values[~np.isnan(values).any(axis=(1, 2))]
    if len(values) < _FEWEST_FOR_HILL:
        return np.zeros(1)
    top = np.sort(np.abs(values), axis=0)[-math.isqrt(len(values)) - 1 :]
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(np.log(top[1:] / top[0]).mean(axis=0), posinf=0.0))
