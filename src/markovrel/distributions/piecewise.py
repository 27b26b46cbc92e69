"""The families whose survival function is a straight line between its breakpoints."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from markovrel.distributions.base import Distribution, non_negative_list, positive, spell
from markovrel.errors import ModelError
from markovrel.numerics.arrays import Array


class Uniform(Distribution):
    """``uniform(low, high)``: every time in a range is equally likely.

    Parameters
    ----------
    low, high : float
        The ends of the range, with 0 ≤ low < high.

    Examples
    --------
    >>> Uniform(6, 10).mean()
    8.0
    """

    family = "uniform"

    def __init__(self, low: float, high: float):
        self.low, self.high = positive("low", low, or_zero=True), positive("high", high)
        if self.high <= self.low:
            raise ModelError(
                f"high ({spell(high)}) must be above low ({spell(low)}); "
                "for a fixed time write deterministic(value)"
            )
        self.arguments = {"low": self.low, "high": self.high}

    def _cdf(self, x: Array) -> Array:
        return np.clip((x - self.low) / (self.high - self.low), 0.0, 1.0)

    def _sf(self, x: Array) -> Array:
        return np.clip((self.high - x) / (self.high - self.low), 0.0, 1.0)

    def _pdf(self, x: Array) -> Array:
        return np.where((self.low <= x) & (x < self.high), 1 / (self.high - self.low), 0.0)

    def mean(self) -> float:
        return (self.low + self.high) / 2

    def var(self) -> float:
        return (self.high - self.low) * (self.high - self.low) / 12

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.uniform(self.low, self.high, size)

    def _breakpoints(self) -> Array:
        return np.array([self.low, self.high])


class Empirical(Distribution):
    """``empirical(data)``: each measured time, with an equal chance and no smoothing.

    Parameters
    ----------
    data : list of float
        The measured times.

    Examples
    --------
    >>> float(Empirical([2, 3, 3, 12]).cdf(3))
    0.75
    """

    family = "empirical"

    def __init__(self, data: Iterable[float]):
        self.arguments = {"data": non_negative_list("data", data)}
        self.data = np.sort(self.arguments["data"])

    def _cdf(self, x: Array) -> Array:
        return np.searchsorted(self.data, x, side="right") / len(self.data)

    def _sf(self, x: Array) -> Array:
        return (len(self.data) - np.searchsorted(self.data, x, side="right")) / len(self.data)

    def _pdf(self, x: Array) -> Array:
        return np.zeros_like(x)

    def mean(self) -> float:
        return float(self.data.mean())

    def var(self) -> float:
        return float(self.data.var())

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.choice(self.data, size)

    def _atoms(self) -> tuple[Array, Array]:
        times, counts = np.unique(self.data, return_counts=True)
        return times, counts / len(self.data)

    def _key(self) -> object:
        return Empirical, self.data.tobytes()


class Deterministic(Empirical):
    """``deterministic(value)``: a fixed time.

    Parameters
    ----------
    value : float
        The time, which may be zero.

    Examples
    --------
    >>> Deterministic(8).cdf([7.9, 8])
    array([0., 1.])
    """

    family = "deterministic"

    def __init__(self, value: float):
        self.value = positive("value", value, or_zero=True)
        super().__init__([self.value])
        self.arguments = {"value": self.value}
