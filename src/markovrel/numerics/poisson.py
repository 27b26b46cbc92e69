"""Poisson probabilities that keep their digits at any mean."""

from __future__ import annotations

import math

import numpy as np

from markovrel.numerics.arrays import Array


def poisson(count: Array | float, mean: Array) -> Array:
    """exp(−mean) meanᵏ / k!, for any real k above −1.

    The plain logarithm loses k ln k roundings, so past k = 30 it is expanded about its peak with
    Stirling's series (Loader, Fast and accurate computation of binomial probabilities, 2000).
    """
    from scipy import special

    with np.errstate(all="ignore"):
        plain = special.xlogy(count, mean) - mean - special.gammaln(count + 1)
        k = np.maximum(count, 30.0)
        series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * k**2)) / k**2) / k**2) / k
        excess = (mean - k) / k
        logarithm = np.where(excess > -0.5, np.log1p(excess), np.log(mean / k))
        peaked = k * (logarithm - excess) - np.log(2 * math.pi * k) / 2 - series
        return np.asarray(np.exp(np.where(np.asarray(count) < 30, plain, peaked)))


def poisson_tail(count: Array | float, mean: Array) -> Array:
    """The chance of more than ``count``."""
    from scipy import special

    return np.asarray(special.gammainc(np.asarray(count) + 1, mean))
