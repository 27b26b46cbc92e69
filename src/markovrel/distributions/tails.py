"""The far tail of a time, where its survival function underflows."""

from __future__ import annotations

import math

import numpy as np

from markovrel.distributions.base import Distribution
from markovrel.distributions.continuous import Gamma, Lognormal, Weibull
from markovrel.numerics.arrays import TINY, Array


def log_survival_and_hazard(time: Distribution, x: Array) -> tuple[Array, Array]:
    """ln S(x) and the hazard, at positive x.

    Both are NaN where S underflows and the family has no formula for its tail.
    """
    from scipy import special

    with np.errstate(all="ignore"):
        if isinstance(time, Weibull):
            cumulative = (x / time.scale) ** time.shape
            return -cumulative, time.shape * cumulative / x
        if isinstance(time, Lognormal):
            z = (np.log(x) - time.mu) / time.sigma
            mills = math.sqrt(math.pi / 2) * special.erfcx(z / math.sqrt(2))
            return special.log_ndtr(-z), 1 / (mills * time.sigma * x)
        survival = time.sf(x)
        known = survival > TINY
        logarithm, hazard = np.where(known, [np.log(survival), time.pdf(x) / survival], np.nan)
        if isinstance(time, Gamma) and not known.all():
            z = time.rate * x[~known]
            ratio = _gamma_fraction(time.shape, z)
            logarithm[~known] = time.shape * np.log(z) - z - math.lgamma(time.shape) - np.log(ratio)
            hazard[~known] = ratio / x[~known]
        return logarithm, hazard


def _gamma_fraction(shape: float, z: Array) -> Array:
    """z^a exp(−z) / Γ(a, z), by Legendre's continued fraction, which is quick far past a."""
    value = z + 201 - shape
    for k in range(100, 0, -1):
        value = z + 2 * k - 1 - shape - k * (k - shape) / value
    return np.asarray(value)
