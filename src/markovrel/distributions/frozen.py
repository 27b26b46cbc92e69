"""Frozen ``scipy.stats`` distributions as times."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from markovrel.distributions.base import Distribution, finite
from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array

PREFIX = "scipy_"  # `scipy_fisk(c=3, scale=8)` spells `scipy.stats.fisk(3, scale=8)`


class Frozen(Distribution):
    """A continuous ``scipy.stats`` distribution on the positive line."""

    def __init__(self, frozen: Any):
        from scipy import stats

        kind = getattr(frozen, "dist", frozen)
        if not isinstance(kind, stats.rv_continuous) or (kind is frozen and kind.shapes):
            raise ModelError(
                f"{quoted(frozen)} is not a distribution; write one such as "
                "'weibull(shape=2, scale=100)', or give a frozen continuous one from scipy.stats"
            )
        self._frozen = frozen
        self.family = PREFIX + kind.name
        names = [*(kind.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(names, getattr(frozen, "args", ()), strict=False))
        given |= getattr(frozen, "kwds", {})
        self.arguments = {key: _argument(key, value) for key, value in given.items()}
        # A histogram or a user's own subclass cannot be made again from its name.
        self.can_be_spelt = type(getattr(stats, kind.name, None)) is type(kind)
        low, high = frozen.support()
        if not low >= 0:
            cause = "has invalid arguments" if np.isnan(low) else "can be negative, unlike a time"
            raise ModelError(f"{self} {cause}")
        self._ends = np.array([end for end in (low, high) if 0 < end < np.inf], dtype=float)

    def _cdf(self, x: Array) -> Array:
        return np.asarray(self._frozen.cdf(x))

    def _sf(self, x: Array) -> Array:
        survival = np.array(self._frozen.sf(x))
        far = (survival < 1e-4) & (x < np.inf)
        if far.any() and self._loses_its_tail:
            # Where the density itself is about to underflow, the tail is as good as over.
            survival[far] = 0.0
            far &= self._pdf(x) > 1e-200
            survival[far] = self._tail(x[far])
        return survival

    def _tail(self, x: Array) -> Array:
        """The density's integral past x, by the double exponential rule of Takahasi and Mori."""
        u = np.arange(-4.0, 4.6, 1 / 16)
        beyond = x[:, None] * np.exp(np.pi / 2 * np.sinh(u))
        terms = np.nan_to_num(self._pdf(x[:, None] + beyond) * beyond, posinf=0.0)
        return np.asarray(terms @ np.cosh(u) * np.pi / 32)

    @cached_property
    def _loses_its_tail(self) -> bool:
        """Some of scipy's families take 1 − cdf, which has no digits left in the far tail."""
        far = np.atleast_1d(self._frozen.isf(1e-13))
        if self._frozen.support()[1] < np.inf or not np.isfinite(far).all():
            return False
        return bool(abs(self._frozen.sf(far)[0] / self._tail(far)[0] - 1) > 1e-8)

    def _pdf(self, x: Array) -> Array:
        return np.asarray(np.nan_to_num(self._frozen.pdf(x), nan=0.0, posinf=np.inf))

    def mean(self) -> float:
        return float(np.nan_to_num(self._frozen.mean(), nan=np.inf, posinf=np.inf))

    def var(self) -> float:
        return float(np.nan_to_num(self._frozen.var(), nan=np.inf, posinf=np.inf))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.asarray(self._frozen.rvs(size=size, random_state=rng))

    def _breakpoints(self) -> Array:
        return self._ends

    def _key(self) -> object:
        return super()._key() if self.can_be_spelt else id(self._frozen)


def _argument(name: str, value: Any) -> float:
    """An open end, as in ``truncnorm(a, inf)``, is spelt as a bound that nothing reaches."""
    endless = isinstance(value, float) and math.isinf(value)
    return math.copysign(1e100, value) if endless else finite(name, value)


def as_distribution(value: object) -> Distribution:
    """``value`` itself, or a frozen scipy distribution wrapped."""
    return value if isinstance(value, Distribution) else Frozen(value)


def scipy_family(name: str) -> Any:
    """The continuous scipy family that ``name`` spells, or None."""
    if not name.startswith(PREFIX):
        return None
    from scipy import stats

    family = vars(stats).get(name.removeprefix(PREFIX))
    return family if isinstance(family, stats.rv_continuous) else None
