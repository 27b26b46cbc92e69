"""The families with a smooth density on the whole positive line."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from markovrel.distributions.base import Distribution, Stages, one_form, positive, spell
from markovrel.errors import ModelError, ModelWarning, warn
from markovrel.numerics.arrays import Array
from markovrel.numerics.poisson import poisson

_Z95 = 1.6448536269514722  # the standard normal's 95th percentile
_NOTICEABLE_CUT = 1e-3


def _special() -> Any:
    # Imported on first use, to keep `import markovrel` quick.
    from scipy import special

    return special


def _exp(x: float) -> float:
    return math.exp(x) if x < 709 else math.inf


class Gamma(Distribution):
    """``gamma(shape, rate | scale)``. A whole shape makes it a phase type.

    Parameters
    ----------
    shape : float
        Positive. The hazard rises with age if it is above 1.
    rate, scale : float
        Give one; each is the reciprocal of the other.

    Examples
    --------
    >>> Gamma(shape=2.5, scale=4).mean()
    10.0
    """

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
    """``erlang(shape, rate)``: exponential stages in a row.

    Parameters
    ----------
    shape : int
        The number of stages.
    rate : float
        The rate of each stage.

    Examples
    --------
    >>> Erlang(shape=2, rate=0.25).mean()
    8.0
    """

    family = "erlang"

    def __init__(self, shape: int, rate: float):
        super().__init__(shape, rate)
        if not self.shape.is_integer():
            raise ModelError(f"shape must be a whole number, not {spell(shape)}; use gamma()")


class Exponential(Gamma):
    """``exponential(rate | mean)``: a time with a constant hazard.

    Parameters
    ----------
    rate, mean : float
        Give one; each is the reciprocal of the other. At rate zero the time never ends.

    Examples
    --------
    >>> Exponential(mean=8) == Exponential(rate=0.125)
    True
    """

    family = "exponential"

    def __init__(self, rate: float | None = None, *, mean: float | None = None):
        arguments = one_form(self.family, [("rate",), ("mean",)], rate=rate, mean=mean)
        super().__init__(1, rate if mean is None else 1 / positive("mean", mean))
        self.arguments = arguments


class Weibull(Distribution):
    """``weibull(shape, scale)``, whose survival function is exp(−(t/scale)^shape).

    Parameters
    ----------
    shape : float
        Often written β. The hazard rises with age if it is above 1, and falls if it is below.
    scale : float
        The characteristic life η, by which 63.2% have failed.

    Examples
    --------
    >>> round(float(Weibull(shape=2, scale=100).cdf(100)), 3)
    0.632
    """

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
    """``rayleigh(scale)``, whose survival function is exp(−(t/scale)²/2).

    Parameters
    ----------
    scale : float
        The hazard at age t is t/scale².

    Examples
    --------
    >>> round(Rayleigh(scale=100).mean(), 2)
    125.33
    """

    family = "rayleigh"

    def __init__(self, scale: float):
        super().__init__(2, math.sqrt(2) * positive("scale", scale))
        self.arguments = {"scale": float(scale)}


class Lognormal(Distribution):
    """``lognormal(mu, sigma | mean, sd | median, error_factor)``. Give one of the pairs.

    Parameters
    ----------
    mu, sigma : float
        The mean and the standard deviation of the logarithm of the time.
    mean, sd : float
        Those of the time itself.
    median, error_factor : float
        The median, and the 95th percentile over the median.

    Examples
    --------
    >>> round(float(Lognormal(median=8, error_factor=3).ppf(0.95)), 6)
    24.0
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


class Normal(Distribution):
    """``normal(mean, sd)``, truncated at zero, since a time cannot be negative.

    Parameters
    ----------
    mean, sd : float
        Those of the normal distribution before it is truncated. There is a `ModelWarning` if more
        than 0.1% of it lies below zero.

    Examples
    --------
    >>> float(Normal(mean=900, sd=100).cdf(900))
    0.5
    """

    family = "normal"

    def __init__(self, mean: float, sd: float):
        self.mu, self.sigma = positive("mean", mean), positive("sd", sd)
        self.arguments = {"mean": self.mu, "sd": self.sigma}
        self._start = -self.mu / self.sigma  # the standard score of zero
        self._cut = math.erfc(-self._start / math.sqrt(2)) / 2
        if self._cut > _NOTICEABLE_CUT:
            warn(
                f"{self} is cut off at zero, which removes {self._cut:.2%} of it and raises its "
                f"mean to {self.mean():.4g}; a lognormal, gamma or Weibull time needs no cut",
                ModelWarning,
            )

    def _score(self, x: Array) -> Array:
        return np.asarray((x - self.mu) / self.sigma)

    def _cdf(self, x: Array) -> Array:
        difference = (_special().ndtr(self._score(x)) - self._cut) / (1 - self._cut)
        # Near zero that difference cancels, and Gauss–Legendre quadrature does not.
        nodes, weights = _gauss_legendre()
        integral = self._pdf(np.multiply.outer(x, (nodes + 1) / 2)) @ weights * x / 2
        near = x * (1 - self._start) < self.sigma
        return np.asarray(np.where(near, integral, np.minimum(difference, 1.0)))

    def _sf(self, x: Array) -> Array:
        return np.asarray(_special().ndtr(-self._score(x)) / _special().ndtr(-self._start))

    def _pdf(self, x: Array) -> Array:
        area = self.sigma * math.sqrt(2 * math.pi) * (1 - self._cut)
        return np.asarray(np.exp(-(self._score(x) ** 2) / 2) / area)

    def _shift(self) -> float:
        """How far the truncation moves the mean."""
        return self.sigma * (self.sigma * float(self.pdf(0.0)))

    def mean(self) -> float:
        return self.mu + self._shift()

    def var(self) -> float:
        return self.sigma * self.sigma - self._shift() * self.mean()

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        survival = (1 - rng.random(size)) * (1 - self._cut)
        return np.asarray(np.maximum(self.mu - self.sigma * _special().ndtri(survival), 0.0))


@cache
def _gauss_legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(8)
