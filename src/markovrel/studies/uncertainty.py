"""How the uncertainty of parameters carries over to a measure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovrel.core.model import CoreModel
from markovrel.distributions.base import whole
from markovrel.errors import AccuracyWarning, ModelError, located, quoted, warn
from markovrel.expressions.parameters import as_term
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import Settings
from markovrel.solvers.solver import checked_solver
from markovrel.studies.grid_evaluation import GridEvaluation, PointSet
from markovrel.studies.grid_results import GridResults, check_size
from markovrel.studies.inputs import expose
from markovrel.studies.queries import Keys, Query, read_query
from markovrel.studies.tails import Tails, examine_tails

PERCENTILES = (5, 50, 95)
_BITS = 30
_BLOCKS = 8


@dataclass(frozen=True)
class UncertaintyResult:
    """The ``reading`` has the shape (draws, times, keys), and is NaN for a draw that failed."""

    query: Query
    keys: Keys
    reading: Bounded
    inputs: Mapping[str, Array]
    tails: Tails

    @cached_property
    def solved(self) -> Bounded:
        return self.reading.take(~np.isnan(self.reading.value).any(axis=(1, 2)))

    @property
    def mean(self) -> Any:
        return self._figure(
            lambda x: np.where(self.tails.mean == 0, x.mean(axis=0), self.tails.mean * np.inf)
        )

    @property
    def sd(self) -> Any:
        return self._figure(
            lambda x: np.where(self.tails.variance, np.inf, x.std(axis=0, ddof=int(len(x) > 1)))
        )

    @property
    def error(self) -> Any:
        """The error of ``mean``: the half-width of a 95% interval, and the solver's own error."""
        own = self.solved.error.mean(axis=0)
        return self._figure(lambda x: np.where(self.tails.mean == 0, _sampling_error(x) + own, 0.0))

    @property
    def percentiles(self) -> dict[int, Any]:
        return {percent: self.percentile(percent) for percent in PERCENTILES}

    def percentile(self, percent: float) -> Any:
        def figure(values: Array) -> Array:
            between = np.percentile(values, percent, axis=0)  # NaN beside an infinite value
            above = np.percentile(values, percent, axis=0, method="higher")
            return np.where(np.isnan(between), above, between)

        return self._figure(figure)

    def _figure(self, statistic: Callable[[Array], Array]) -> Any:
        with np.errstate(invalid="ignore", over="ignore"):
            return self.query.shaped(statistic(self.solved.value), self.keys)


def propagate_uncertainty(
    model: CoreModel,
    measure: str,
    over: Mapping[str, Any],
    t: ArrayLike | None,
    samples: int,
    settings: Settings,
    executor: Any,
) -> UncertaintyResult:
    """The measure at points of a scrambled Sobol sequence, mapped to the inputs' quantiles."""
    query = read_query(model, measure, t)
    if not isinstance(over, Mapping) or not over:
        raise ModelError(f"over must map parameters to distributions, not {quoted(over)}")
    samples = whole("samples", samples, 2)
    check_size(samples * max(query.position.size, len(over)))
    exposed, called = expose(model, over)
    checked_solver(exposed, settings)  # a mistake in the whole is reported once

    def solved(levels: Array) -> tuple[dict[str, Array], GridResults]:
        inputs = {}
        for name in over:
            with located(f"the distribution of {quoted(name)}"):
                inputs[name] = _quantiles(model, over[name], levels[:, names.index(name)])
        part = PointSet(exposed, np.arange(len(levels)), {called[x]: inputs[x] for x in inputs})
        results = GridResults([query], inputs)
        GridEvaluation([query], settings).run([part], results, executor)
        return inputs, results

    names, levels = sorted(over), _sobol_levels(len(over), samples, settings.seed)
    inputs, results = solved(levels)
    results.report("sample", "could not be solved, and are left out of the figures")
    keys, reading = results.table(query)
    tails = Tails(np.zeros(reading.value.shape[1:]), np.zeros(reading.value.shape[1:], bool))

    def far_out(levels: Array) -> Bounded:
        with suppress(ModelError):  # a distribution may have no quantile there
            return solved(levels)[1].table(query)[1]
        return Bounded.exact(np.full((len(levels), *reading.value.shape[1:]), np.nan))

    if not query.probability:
        tails = examine_tails(query.name, names, levels, reading.value, far_out)
    if tails.warning:
        warn(tails.warning, AccuracyWarning)
    return UncertaintyResult(query, keys, reading, inputs, tails)


def _sobol_levels(inputs: int, count: int, seed: int | None) -> Array:
    from scipy.stats import qmc

    points = qmc.Sobol(inputs, bits=_BITS, rng=seed).random_base2((count - 1).bit_length())
    # The middle of each cell, since a quantile of 0 may be no legal value.
    return np.asarray(points[:count] + 2.0 ** -(_BITS + 1))


def _quantiles(model: CoreModel, given: Any, levels: Array) -> Array:
    if not hasattr(given, "ppf"):
        given = model.parameters.distribution(as_term(given, "it"), "it")
    with suppress(TypeError):  # a scipy family that was not given its arguments
        if not np.isnan(values := np.asarray(given.ppf(levels), dtype=float)).any():
            return values
    raise ModelError(f"{quoted(given)} lacks valid arguments")


def _sampling_error(values: Array) -> Array:
    """Student's interval from the means of consecutive blocks of the sequence.

    Each block is evenly spread by itself, and together they are more so, which makes this cautious.
    """
    from scipy.special import stdtrit

    if (count := min(_BLOCKS, len(values))) < 2:
        return np.full(values.shape[1:], np.inf)
    means = np.array([block.mean(axis=0) for block in np.array_split(values, count)])
    error: Array = stdtrit(count - 1, 0.975) * means.std(axis=0, ddof=1) / np.sqrt(count)
    return np.where(np.isinf(values).any(axis=0), 0.0, error)
