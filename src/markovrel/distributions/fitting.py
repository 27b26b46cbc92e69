"""Phase types fitted to other distributions, and to data."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from markovrel.distributions.base import Distribution, Stages, whole
from markovrel.distributions.frozen import as_distribution
from markovrel.distributions.phase import PhaseType
from markovrel.distributions.piecewise import Empirical
from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array
from markovrel.numerics.propagation import propagate

MOST_STAGES = 200
_POINTS = 40  # at which the curves are compared, of each of three kinds
_KNOTS = 5
_STEPS = 8
_LOOSE, _FIRM = 1e2, 1e6  # weights of the equations that must hold


def fit_phase_type(source: Any, stages: int) -> PhaseType:
    """Fit a phase-type distribution to another distribution, or to measured times.

    The mean is kept. So is the variance, unless it is below mean²/stages, the least that any phase
    type has (Aldous and Shepp, 1987); the result is then an Erlang distribution.

    Parameters
    ----------
    source : Distribution, frozen scipy.stats distribution or list of float
        What to approximate.
    stages : int
        The number of exponential stages.

    Returns
    -------
    PhaseType
        The fit.

    Examples
    --------
    >>> fit = fit_phase_type([2.0, 3.5, 4.0, 9.0, 21.5], stages=4)
    >>> round(fit.mean(), 6), round(fit.var(), 3)
    (8.0, 51.1)
    """
    stages = whole("stages", stages, 1, MOST_STAGES)
    if isinstance(source, str):
        raise ModelError(
            f"give a distribution or a list of times, not the text {quoted(source)}; "
            "write one such as markovrel.distributions.Weibull(shape=2, scale=100)"
        )
    distribution = Empirical(source) if np.iterable(source) else as_distribution(source)
    if not 0 < distribution.mean() < math.inf:
        raise ModelError(
            f"stages can be fitted only to a time with a positive, finite mean, and that of "
            f"{quoted(distribution)} is {distribution.mean():g}"
        )
    chain = fit_coxian(distribution, int(stages))
    generator = np.diag(chain.onward[:-1], 1) - np.diag(chain.onward + chain.exits)
    return PhaseType(np.eye(int(stages))[0], generator)


class Coxian(NamedTuple):
    """Stages in a row (Cox's form), each left for the next or for good, and how well they fit."""

    onward: Array
    exits: Array
    misfit: float  # the weighted distance that was minimised
    gap: float  # the largest difference between the two distribution functions

    def stages(self) -> Stages:
        moves = [(i, i + 1, float(rate)) for i, rate in enumerate(self.onward[:-1]) if rate]
        return Stages([1.0] + [0.0] * (len(self.exits) - 1), moves, self.exits.tolist())


@lru_cache(maxsize=1024)
def fit_coxian(distribution: Distribution, stages: int, horizon: float = math.inf) -> Coxian:
    """The best chain that is found. With a horizon, only the times up to it are fitted.

    Any phase type without loops is a mixture of the times through the first k stages of a chain
    (Cumani, 1982). Given the rates, the weights of the mixture are a non-negative least-squares
    problem. The logarithms of the rates lie on a broken line, whose knots are then optimised.
    """
    target = _Target(distribution, stages, horizon)
    if target.is_too_narrow:
        return target.chain(np.zeros(1) - math.log(stages), np.eye(stages)[-1])
    # Moments that must hold exactly make a narrow valley, so the search first holds them loosely.
    loose, firm = (partial(target.residuals, firmness=x) for x in (_LOOSE, _FIRM))
    starts = sorted(target.starts(), key=lambda knots: _cost(loose(knots)))
    found = [_descend(loose, knots) for knots in starts[: 2 if stages <= 8 else 1]]
    knots = min(found, key=lambda knots: _cost(loose(knots)))
    if _cost(firm(knots)) > 1.1 * _cost(loose(knots)):
        knots = min([_descend(firm, knots), *starts], key=lambda knots: _cost(firm(knots)))
    return target.chain(knots, target.mix(knots, _FIRM)[0])


def _cost(residuals: Array) -> float:
    return float(residuals @ residuals)


def _descend(residuals: Callable[[Array], Array], x: Array) -> Array:
    """A few Levenberg–Marquardt steps. Unlike scipy's, they bear a flat or kinked function."""
    here, damping, unit = residuals(x), 1e-3, np.eye(len(x))
    for _ in range(_STEPS):
        slopes = np.array([residuals(x + 1e-6 * step) - here for step in unit]).T / 1e-6
        before = _cost(here)
        for _ in range(5):
            rows = np.vstack([slopes, math.sqrt(damping * before) * unit])
            step = np.linalg.lstsq(rows, np.pad(-here, (0, len(x))))[0]
            if _cost(there := residuals(x + step)) < before:
                x, here, damping = x + step, there, damping / 5
                break
            damping *= 30
        if _cost(here) >= 0.97 * before:
            break
    return x


class _Target:
    """The equations that a fit should meet, with time in units of the mean or of the horizon."""

    def __init__(self, distribution: Distribution, stages: int, horizon: float):
        self._stages, self._whole = stages, horizon == math.inf
        self._unit = distribution.mean() if self._whole else horizon
        self._variance = distribution.var() / self._unit / self._unit if self._whole else math.inf
        self.is_too_narrow = self._whole and (stages == 1 or self._variance <= 1 / stages)
        self._mass = 1.0 if self._whole else float(distribution.cdf(horizon))
        self._times = self._grid(distribution)
        # Quicker stages would make a model stiff and gain little.
        early = float(distribution.ppf(self._mass / (4 * stages**3))) / self._unit
        self._briefest = min(0.3 / stages, max(self._times[0] / 4, early / 2))
        x = self._times * self._unit
        self._cdf = distribution.cdf(x) / self._mass
        self._weights = np.sqrt(np.gradient(np.log(x))) / self._tolerance(distribution, x)

    def _grid(self, distribution: Distribution) -> Array:
        """Times spread by quantile, by ratio and evenly; more stages reach further out."""
        levels = 1 / (1 + np.exp(np.linspace(16, -16, _POINTS + 1)))
        quantiles = distribution.ppf(self._mass * levels) / self._unit
        margin = math.exp(3 / math.sqrt(self._stages))
        centre = min(1.0, max(quantiles[_POINTS // 2], 1e-12))
        low = max(quantiles[0] / margin, centre / (8 + self._stages**2))
        high = quantiles[-1] * margin if self._whole else 1.0
        bulk = np.linspace(low, min(high, 3.0), _POINTS)
        return np.unique(np.r_[quantiles[quantiles > low], np.geomspace(low, high, _POINTS), bulk])

    def _tolerance(self, distribution: Distribution, x: Array) -> Array:
        """Smaller in the tails, for relative accuracy there, but no steeper than stages can be."""
        steps = np.arange(0, 6, 0.5)[:, None]
        blur, fading = np.exp(steps / math.sqrt(self._stages)), np.exp(-(steps**2) / 2)
        left = np.minimum((distribution.cdf(x * blur) * fading).max(axis=0) / self._mass, 1.0)
        right = (distribution.sf(x / blur) * fading).max(axis=0)
        return np.asarray((left + 1e-7) ** 0.65 * (right + 1e-9) ** 0.5)

    def starts(self) -> list[Array]:
        """Knots to start from: equal stages, and stages that lengthen toward a long tail."""
        n, times = self._stages, self._times
        line = np.linspace(0, 1, min(n, _KNOTS))
        equal = [np.full(len(line), math.log(span / n)) for span in (1.0, 1.3, 2.0, 3.0)]
        if (v := self._variance) < 1:  # two Erlangs with one rate have the variance exactly
            k = math.ceil(1 / v)
            rate = k - (k * v - math.sqrt(max(k * (1 + v) - k * k * v, 0.0))) / (1 + v)
            equal.append(np.full(len(line), -math.log(rate)))
        last = max(v, 1.0) if v < math.inf else times[-1] / 10
        return equal + [
            math.log(first) + math.log(final / first) * line**bend
            for first in (1.1 * self._briefest, math.sqrt(self._briefest / n), 0.7 / n)
            for final in (last / 2, 2 * last)
            for bend in (1, 3)
        ]

    def _durations(self, knots: Array) -> Array:
        bounded = np.clip(knots, math.log(self._briefest), 200.0)
        if self._stages == 2 and not self.is_too_narrow and self._variance < math.inf:
            first = min(math.exp(bounded[0]), 0.999)  # the two moments then fix the second
            return np.array([first, max((1 + self._variance) / 2 - first, 1e-3) / (1 - first)])
        line = np.linspace(0, len(knots) - 1, self._stages)
        return np.asarray(np.exp(np.interp(line, np.arange(len(knots)), bounded)))

    def _basis(self, durations: Array) -> Array:
        """(times, k): the chance of having passed the first k stages."""
        start = np.eye(1, self._stages + 1)
        stage = propagate(np.diag(1 / durations, 1), start, self._times)[:, 0]
        return np.asarray(np.cumsum(stage[:, :0:-1], axis=1)[:, ::-1])

    def mix(self, knots: Array, firmness: float) -> tuple[Array, Array]:
        """The best weights for these stages, and the residuals that they leave."""
        from scipy.optimize import nnls

        durations = self._durations(knots)
        rows, wanted = self._basis(durations), self._cdf
        if self._whole:
            means = np.cumsum(durations)
            moments = [np.ones(self._stages), means]
            if self._variance < math.inf:
                moments.append((means**2 + np.cumsum(durations**2)) / (1 + self._variance))
            # The weights sum to 1, so the residuals may be taken about the target.
            rows = np.vstack(
                [(rows - wanted[:, None]) * self._weights[:, None], firmness * np.array(moments)]
            )
            wanted = np.r_[np.zeros(len(wanted)), np.full(len(moments), firmness)]
        else:
            # What is left of the weights never completes.
            rows = np.pad(rows * self._weights[:, None], ((0, 0), (0, 1)))
            rows = np.vstack([rows, np.full(self._stages + 1, firmness * self._mass)])
            wanted = np.r_[wanted * self._weights, firmness]
        scale = np.linalg.norm(rows, axis=0) + 1e-300
        weights = nnls(rows / scale, wanted, maxiter=100 * self._stages)[0] / scale
        return weights, rows @ weights - wanted

    def residuals(self, knots: Array, firmness: float) -> Array:
        return self.mix(knots, firmness)[1]

    def chain(self, knots: Array, weights: Array) -> Coxian:
        durations = self._durations(knots)
        weights = weights / weights.sum()
        if self._whole:
            durations /= weights @ np.cumsum(durations)
        errors = self._basis(durations) @ weights[: self._stages] / self._mass - self._cdf
        reaching = np.cumsum(weights[::-1])[::-1]
        leaving = np.divide(weights, reaching, out=np.ones(len(weights)), where=reaching > 0)
        rates = np.append(1 / (durations * self._unit), 0.0)[: len(weights)]
        misfit, gap = np.linalg.norm(errors * self._weights), np.abs(errors).max()
        return Coxian(rates * (1 - leaving), rates * leaving, float(misfit), float(gap))
