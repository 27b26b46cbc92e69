"""The families with a smooth density on the whole positive line."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from markovrel.distributions.base import Distribution, Stages, one_form, positive, spell
from markovrel.errors import ModelError
from markovrel.numerics.arrays import Array
from markovrel.numerics.poisson import poisson

_Z95 = 1.6448536269514722  # the standard normal's 95th percentile


def _special() -> Any:
    # Imported on first use, to keep `import markovrel` quick.
    from scipy import special

    return special


def _exp(x: float) -> float:
    return math.exp(x) if x < 709 else math.inf


class Gamma(Distribution):
    """``gamma(shape, rate | scale)``. A whole shape makes it a phase type."""

    family = "gamma"

    def __init__(self, shape: float, rate: float | None = None, *, scale: float | None = None):
        forms = [("shape", "rate"), ("shape", "scale")]
        self.arguments = one_form(self.family, forms, shape=shape, rate=rate, scale=scale)
        self.shape = positive("shape", shape)
        if scale is not None:
            rate = 1 / positive("scale", scale)
        self.rate = positive("rate", rate, or_zero=self.shape.is_integer())

    def _cdf(self, x: Array) -> Array:
        return np.asarray(_special().gammainc(self.shape, self.rate * x))

    def _sf(self, x: Array) -> Array:
        return np.asarray(_special().gammaincc(self.shape, self.rate * x))

    def _pdf(self, x: Array) -> Array:
        return self.rate * poisson(self.shape - 1, self.rate * x)

    def mean(self) -> float:
        return self.shape / self.rate if self.rate else math.inf

    def var(self) -> float:
        return self.mean() / self.rate if self.rate else math.inf

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if not self.rate:
            return np.full(size, np.inf)
        return rng.standard_gamma(self.shape, size) / self.rate

    def _stage_count(self) -> int | None:
        if not self.rate:
            return 1
        return int(self.shape) if self.shape.is_integer() else None

    def _stages(self) -> Stages:
        return Stages.in_series([self.rate] * (self._stage_count() or 1))

    def _key(self) -> object:
        return Gamma, self.shape, self.rate


class Erlang(Gamma):
    """``erlang(shape, rate)``: ``shape`` exponential stages in a row, each at ``rate``."""

    family = "erlang"

    def __init__(self, shape: int, rate: float):
        super().__init__(shape, rate)
        if not self.shape.is_integer():
            raise ModelError(f"shape must be a whole number, not {spell(shape)}; use gamma()")


class Exponential(Gamma):
    """``exponential(rate | mean)``. At rate zero it never completes."""

    family = "exponential"

    def __init__(self, rate: float | None = None, *, mean: float | None = None):
        arguments = one_form(self.family, [("rate",), ("mean",)], rate=rate, mean=mean)
        super().__init__(1, rate if mean is None else 1 / positive("mean", mean))
        self.arguments = arguments


class Weibull(Distribution):
    """``weibull(shape, scale)``, which survives with exp(−(t/scale)^shape)."""

    family = "weibull"

    def __init__(self, shape: float, scale: float):
        self.shape, self.scale = positive("shape", shape), positive("scale", scale)
        self.arguments = {"shape": self.shape, "scale": self.scale}

    def _cdf(self, x: Array) -> Array:
        return np.asarray(-np.expm1(-((x / self.scale) ** self.shape)))

    def _sf(self, x: Array) -> Array:
        return np.asarray(np.exp(-((x / self.scale) ** self.shape)))

    def _pdf(self, x: Array) -> Array:
        survival = self._sf(x)
        hazard = self.shape / self.scale * (x / self.scale) ** (self.shape - 1)
        return np.where(survival > 0, hazard * survival, 0.0)

    def mean(self) -> float:
        return self.scale * _exp(math.lgamma(1 + 1 / self.shape))

    def var(self) -> float:
        spread = math.lgamma(1 + 2 / self.shape) - 2 * math.lgamma(1 + 1 / self.shape)
        return self.mean() * self.mean() * math.expm1(min(spread, 709))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.scale * rng.weibull(self.shape, size)

    def _stage_count(self) -> int | None:
        return 1 if self.shape == 1 else None

    def _stages(self) -> Stages:
        return Stages.in_series([1 / self.scale])

    def _key(self) -> object:
        return Weibull, self.shape, self.scale


class Rayleigh(Weibull):
    """``rayleigh(scale)``, which survives with exp(−(t/scale)²/2)."""

    family = "rayleigh"

    def __init__(self, scale: float):
        super().__init__(2, math.sqrt(2) * positive("scale", scale))
        self.arguments = {"scale": float(scale)}


class Lognormal(Distribution):
    """``lognormal(mu, sigma | mean, sd | median, error_factor)``.

    The error factor is the 95th percentile over the median.
    """

    family = "lognormal"

    def __init__(
        self,
        mu: float | None = None,
        sigma: float | None = None,
        *,
        mean: float | None = None,
        sd: float | None = None,
        median: float | None = None,
        error_factor: float | None = None,
    ):
        forms = [("mu", "sigma"), ("mean", "sd"), ("median", "error_factor")]
        values = (mu, sigma, mean, sd, median, error_factor)
        names = [name for form in forms for name in form]
        given = one_form(self.family, forms, **dict(zip(names, values, strict=True)))
        self.arguments = given
        if mean is not None:
            ratio = positive("sd", sd) / positive("mean", mean)
            sigma = math.sqrt(math.log1p(ratio * ratio))
            mu = math.log(mean) - sigma**2 / 2
        elif median is not None:
            if given["error_factor"] <= 1:
                raise ModelError(f"error_factor must be above 1, not {spell(error_factor)}")
            mu, sigma = math.log(positive("median", median)), math.log(given["error_factor"]) / _Z95
        self.sigma, self.mu = positive("sigma", sigma), float(mu or 0.0)

    def _score(self, x: Array) -> Array:
        return np.asarray((np.log(x) - self.mu) / self.sigma)

    def _cdf(self, x: Array) -> Array:
        return np.asarray(_special().ndtr(self._score(x)))

    def _sf(self, x: Array) -> Array:
        return np.asarray(_special().ndtr(-self._score(x)))

    def _pdf(self, x: Array) -> Array:
        density = np.exp(-(self._score(x) ** 2) / 2) / (x * self.sigma * math.sqrt(2 * math.pi))
        return np.where(x > 0, density, 0.0)

    def mean(self) -> float:
        return _exp(self.mu + self.sigma * self.sigma / 2)

    def var(self) -> float:
        return self.mean() * self.mean() * math.expm1(min(self.sigma * self.sigma, 709))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.lognormal(self.mu, self.sigma, size)

    def _key(self) -> object:
        return Lognormal, self.mu, self.sigma
