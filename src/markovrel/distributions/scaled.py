"""A time measured on a clock that runs faster or slower."""

from __future__ import annotations

import numpy as np

from markovrel.distributions.base import Distribution, breakpoints_of
from markovrel.distributions.piecewise import Empirical, Uniform
from markovrel.numerics.arrays import Array


def at_speed(time: Distribution, speed: float) -> Distribution:
    """The distribution of ``time`` / ``speed``."""
    if speed == 1:
        return time
    if isinstance(time, Empirical):
        return Empirical(time.data / speed)
    if isinstance(time, Uniform):
        return Uniform(time.low / speed, time.high / speed)
    return _AtSpeed(time, speed)


class _AtSpeed(Distribution):
    def __init__(self, time: Distribution, speed: float):
        self._time, self._speed = time, speed
        self.family, self.arguments = time.family, {**time.arguments, "speed": speed}

    def _cdf(self, x: Array) -> Array:
        return np.asarray(self._time.cdf(self._speed * x))

    def _sf(self, x: Array) -> Array:
        return np.asarray(self._time.sf(self._speed * x))

    def _pdf(self, x: Array) -> Array:
        return np.asarray(self._speed * self._time.pdf(self._speed * x))

    def mean(self) -> float:
        return self._time.mean() / self._speed

    def var(self) -> float:
        return self._time.var() / self._speed / self._speed

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._time.sample(rng, size) / self._speed

    def _breakpoints(self) -> Array:
        return breakpoints_of(self._time) / self._speed

    def _key(self) -> object:
        return self._time, self._speed
