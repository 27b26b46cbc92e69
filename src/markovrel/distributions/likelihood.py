"""Maximum-likelihood estimation from failure times and suspensions (right-censored times)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovrel.distributions.base import Distribution, non_negative_list, sequence
from markovrel.distributions.continuous import (
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Normal,
    Rayleigh,
    Weibull,
)
from markovrel.errors import ModelError, listed, quoted
from markovrel.numerics.arrays import Array


@dataclass(frozen=True)
class LifeData:
    """The ages at which units failed, and at which others were last known to work."""

    failures: Array
    suspensions: Array

    @property
    def ages(self) -> Array:
        return np.concatenate([self.failures, self.suspensions])

    def log_likelihood(self, distribution: Distribution) -> float:
        """The sum of log f(t) over the failures and of log R(t) over the suspensions."""
        terms = [distribution.pdf(self.failures), distribution.sf(self.suspensions)]
        with np.errstate(divide="ignore"):
            return float(np.log(np.concatenate(terms)).sum())

    def median_ranks(self) -> tuple[Array, Array]:
        """The failures in order, each with its plotting position, an estimate of F(t).

        Ranks are adjusted for suspensions by Johnson's method, and the position of rank i among n
        is Benard's (i − 0.3)/(n + 0.4).
        """
        order = np.argsort(self.ages, kind="stable")  # in a tie, failures come first
        count, failed = len(order), order < len(self.failures)
        at_risk = (count - np.arange(count))[failed]
        ranks = (count + 1) * (1 - np.cumprod(at_risk / (at_risk + 1)))
        return self.ages[order][failed], (ranks - 0.3) / (count + 0.4)


def fit(family: str, times: Iterable[float], censored: Iterable[Any] | None = None) -> Distribution:
    """Fit a distribution to failure times, with any suspensions, by maximum likelihood.

    Parameters
    ----------
    family : str
        "exponential", "weibull", "lognormal", "gamma", "erlang", "rayleigh" or "normal". A normal
        distribution is fitted as if it were not cut off at zero.
    times : list of float
        The age of each unit when it failed or was suspended.
    censored : list of bool or list of float, optional
        For each time, true (or 1) if it is a suspension: the unit still worked at that age.
        Alternatively, the ages of the suspended units, where ``times`` holds only failures.

    Returns
    -------
    Distribution
        It can be given to a model as it is, and ``str()`` of it is its spelling in a file.

    Examples
    --------
    >>> fit("exponential", [100, 300, 500], censored=[False, False, True])
    exponential(mean=450)
    >>> round(fit("weibull", [410, 700, 820, 1150], censored=[1200, 1200]).shape, 2)
    2.51
    """
    return fitted(family, _life_data(times, censored))


def _life_data(times: Any, censored: Any) -> LifeData:
    ages = np.array(non_negative_list("times", times))
    if censored is None or (np.iterable(censored) and not (censored := list(censored))):
        return LifeData(ages, np.empty(0))
    given = sequence("censored", censored)
    if not all(np.ndim(x) == 0 and x in (0, 1) for x in given):
        return LifeData(ages, np.array(non_negative_list("censored", given)))
    if len(given) != len(ages):
        raise ModelError(f"censored has {len(given)} flags for {len(ages)} times")
    flags = np.array(given, dtype=bool)
    return LifeData(ages[~flags], ages[flags])


def fitted(family: str, data: LifeData) -> Distribution:
    """The member of a family under which the data are most likely."""
    if not isinstance(family, str) or family.lower() not in FITTERS:
        raise ModelError(
            f"the family to fit must be one of {listed(FITTERS)}, not {quoted(family)}"
        )
    family, data = family.lower(), LifeData(data.failures, data.suspensions[data.suspensions > 0])
    if not len(data.failures):
        raise ModelError("there is no failure among the times, so no distribution is most likely")
    if data.failures.min() == 0 and (family != "exponential" or not data.ages.any()):
        raise ModelError(f"a {family} life cannot end at age 0; leave out units dead on arrival")
    if family not in ("exponential", "rayleigh") and data.failures.min() == data.ages.max():
        raise ModelError(f"a {family} fit needs failures at two ages, since it has two parameters")
    return FITTERS[family](data)


def _exponential(data: LifeData) -> Distribution:
    return Exponential(mean=float(data.ages.sum()) / len(data.failures))


def _rayleigh(data: LifeData) -> Distribution:
    return Rayleigh(float(np.linalg.norm(data.ages)) / math.sqrt(2 * len(data.failures)))


def _weibull(data: LifeData) -> Distribution:
    """The logarithm of a Weibull life has the smallest-extreme-value distribution."""
    location, scale = _location_and_scale("gumbel_l", data, np.log)
    return Weibull(1 / scale, math.exp(min(location, 709)))


def _lognormal(data: LifeData) -> Distribution:
    return Lognormal(*_location_and_scale("norm", data, np.log))


def _normal(data: LifeData) -> Distribution:
    return Normal(*_location_and_scale("norm", data, np.asarray))


def _gamma(data: LifeData, **fixed: int) -> Gamma:
    unit = float(data.ages.mean())
    guess = fixed.get("f0") or 1 / float(np.var(data.ages / unit))
    keys = {"floc": 0, "scale": 1 / guess, **fixed}
    shape, _, scale = _scipy_fit("gamma", data, lambda x: x / unit, guess, **keys)
    return Gamma(shape, scale=scale * unit)


def _erlang(data: LifeData) -> Distribution:
    shape = _gamma(data).shape
    near = (_gamma(data, f0=k) for k in {max(math.floor(shape), 1), math.ceil(shape)})
    best = max(near, key=data.log_likelihood)
    return Erlang(int(best.shape), best.rate)


FITTERS: dict[str, Callable[[LifeData], Distribution]] = {
    "exponential": _exponential,
    "weibull": _weibull,
    "lognormal": _lognormal,
    "gamma": _gamma,
    "normal": _normal,
    "erlang": _erlang,
    "rayleigh": _rayleigh,
}


def _location_and_scale(
    name: str, data: LifeData, transform: Callable[[Array], Array]
) -> tuple[float, float]:
    """Of the transformed ages. They are standardised, so that no result depends on their unit."""
    centre, spread = transform(data.ages).mean(), transform(data.ages).std()
    location, scale = _scipy_fit(
        name, data, lambda x: (transform(x) - centre) / spread, loc=0.0, scale=1.0
    )
    return float(centre + spread * location), float(spread * scale)


def _scipy_fit(
    name: str, data: LifeData, transform: Callable[[Array], Array], *shapes: float, **keys: float
) -> tuple[float, ...]:
    from scipy import stats

    sample = stats.CensoredData(transform(data.failures), right=transform(data.suspensions))
    with np.errstate(all="ignore"):
        found = stats.rv_continuous.fit(
            getattr(stats, name), sample, *shapes, optimizer=_minimise, **keys
        )
    return tuple(map(float, found))


def _minimise(function: Callable[..., float], start: Array, args: Any, disp: int) -> Array:
    """Nelder–Mead, as in scipy's own fit, but to full accuracy and restarted in case it stalled."""
    from scipy import optimize

    for _ in range(2):
        size = np.maximum(np.abs(start), 0.1)
        options = {"xatol": 1e-9, "fatol": np.inf, "maxfev": 4000}
        result = optimize.minimize(
            lambda x, size=size: function(x * size, *args),
            start / size,
            method="Nelder-Mead",
            options=options,
        )
        start = result.x * size
    if not result.success:
        raise ModelError("the likelihood has no clear maximum; there are too few failures")
    return start
