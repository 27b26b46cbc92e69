"""How much a measure changes with each parameter."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovrel.core.model import CoreModel
from markovrel.errors import AccuracyWarning, ModelError, SolverError, quoted, warn
from markovrel.expressions.inner_numbers import inner_numbers
from markovrel.expressions.parser import canonical_name
from markovrel.numerics.arrays import Array
from markovrel.solvers.solver import checked_solver
from markovrel.studies.derivatives import RTOL, SETTINGS, Differentiator, Slope
from markovrel.studies.inputs import expose
from markovrel.studies.queries import Query, QueryResult, read_query
from markovrel.support.parallel import map_tasks

_SHOWN = 5


@dataclass(frozen=True)
class Sensitivity:
    """The effect of one parameter x on a measure f.

    Attributes
    ----------
    value : float
        The parameter's value.
    derivative : float, ndarray or dict
        df/dx, in the form that `Solution` gives the measure.
    elasticity : float, ndarray or dict
        x/f · df/dx: the percent by which the measure grows as x grows by one percent.
    error : float, ndarray or dict
        The absolute error of the derivative.

    Examples
    --------
    >>> mr.sensitivity(mr.build("standby"), "mttf", parameters="lam")["lam"].elasticity < 0
    True
    """

    value: float
    derivative: Any
    elasticity: Any
    error: Any


@dataclass(frozen=True)
class SensitivityResult:
    """``skipped`` gives the reason for each parameter that has no derivative."""

    ranked: Mapping[str, Sensitivity]
    skipped: dict[str, str]
    query: Query
    base: QueryResult


def sensitivities(
    model: CoreModel,
    measure: str,
    t: ArrayLike | None,
    parameters: str | Iterable[str] | None,
    executor: Any = None,
) -> SensitivityResult:
    query = read_query(model, measure, t)
    names, skipped = _chosen(model, parameters)
    model, called = expose(model, names)
    base = query.evaluate(checked_solver(model, SETTINGS))
    if not np.isfinite(base.reading.value).all():
        raise SolverError(f"{measure} is not finite, so it has no derivative")
    differentiate = Differentiator(model, query, base)
    outcomes = map_tasks(differentiate, list(called.values()), executor, "Differentiating")
    slopes = {}
    for name, outcome in zip(called, outcomes, strict=True):
        if isinstance(outcome, str):
            skipped[name] = outcome
        else:
            slopes[name] = outcome
    _warn_of_misses(query, base, slopes)
    values = {name: float(model.parameters.constants[called[name]]) for name in slopes}
    return SensitivityResult(_ranked(query, base, slopes, values), skipped, query, base)


def _chosen(
    model: CoreModel, given: str | Iterable[str] | None
) -> tuple[list[str], dict[str, str]]:
    """The numbers to vary, and why the other parameters that were named are none."""
    parameters = model.parameters
    numbers = parameters.numeric_names()
    if given is None:
        return numbers, {}
    if not isinstance(given, Iterable):
        raise ModelError(f"parameters must be a list of names, not {quoted(given)}")
    names, skipped = [], {}
    for name in [given] if isinstance(given, str) else given:
        own = canonical_name(name) if isinstance(name, str) else None
        if own is None or own in numbers or own not in parameters:
            names.append(name)
        elif inner := inner_numbers({own: parameters.trees[own]}, parameters.constants):
            names += inner
        else:
            skipped[name] = "it is not a number, nor a distribution with numbers written in it"
    return names, skipped


def _ranked(
    query: Query, base: QueryResult, slopes: dict[str, Slope], values: dict[str, float]
) -> dict[str, Sensitivity]:
    elasticities: dict[str, Array] = {}
    for name, slope in slopes.items():
        with np.errstate(all="ignore"):
            change = slope.value * values[name]
            elasticities[name] = np.where(change == 0, 0.0, change / base.reading.value)

    def size(name: str) -> float:
        largest = np.nan_to_num(np.abs(elasticities[name])).max(initial=0.0)
        return float(f"{largest:.8g}")  # so that ties keep the model's order

    result = {}
    for name in sorted(slopes, key=size, reverse=True):
        tables = (slopes[name].value, elasticities[name], slopes[name].error)
        result[name] = Sensitivity(values[name], *(query.shaped(x, base.keys) for x in tables))
    return result


def _warn_of_misses(query: Query, base: QueryResult, slopes: dict[str, Slope]) -> None:
    lines = []
    for name, slope in slopes.items():
        if len(missed := np.argwhere(~slope.met)):
            row, column = missed[0]
            where = "" if base.keys[column] is None else f" in {quoted(base.keys[column])}"
            where += f" at t = {query.times[row]:g}" if query.times[row] < np.inf else ""
            value, error = slope.value[row, column], slope.error[row, column]
            why = slope.why and f": {slope.why}"
            lines.append(f"by {name}{where} it is {value:.6g} ± {error:.2g}{why}")
    if lines:
        head = f"the derivative of {query.name} misses the tolerance of {RTOL:g}:"
        more = [f"and {len(lines) - _SHOWN} more"] if len(lines) > _SHOWN else []
        warn("\n  ".join([head, *lines[:_SHOWN], *more]), AccuracyWarning)
