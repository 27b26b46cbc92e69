"""Measures over a grid of parameter values."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from markovrel.core.model import CoreModel
from markovrel.errors import ModelError, listed, located, quoted
from markovrel.expressions.parameters import as_term
from markovrel.numerics.arrays import Array
from markovrel.solvers.method import Settings
from markovrel.solvers.solver import checked_solver, read_times
from markovrel.studies.grid_evaluation import GridEvaluation, PointSet
from markovrel.studies.grid_results import MOST_VALUES, GridResults, check_size
from markovrel.studies.inputs import expose
from markovrel.studies.queries import Query, read_query

Axis = Mapping[str, Array]  # one side of the grid: the values of parameters that move in step


@dataclass(frozen=True)
class SweepResult:
    """Equally long columns: each swept parameter, ``t`` if given, each measure and its error."""

    columns: dict[str, Array]
    axes: list[Axis]  # t is the last, if it was given
    measures: dict[str, tuple[Query, str | None]]  # by column, with the state if it has one


def read_axes(over: object) -> list[Axis]:
    if not isinstance(over, Mapping) or not over:
        raise ModelError(f"over must map parameters to their values, not {quoted(over)}")
    return [_axis(names, values) for names, values in over.items()]


def sweep_structures(
    build: Callable[..., CoreModel],
    structure: Sequence[str],
    measures: str | Sequence[str],
    axes: Sequence[Axis],
    t: ArrayLike | None,
    settings: Settings,
    executor: Any,
) -> SweepResult:
    """Measures over a grid, where the names in ``structure`` are arguments of ``build``."""
    check_size(math.prod(grid_shape(axes)))
    inputs: dict[str, Array] = {}
    for axis, places in zip(axes, np.indices(grid_shape(axes)), strict=True):
        for name, values in axis.items():
            if name in inputs:
                raise ModelError(f"{quoted(name)} is swept twice")
            inputs[name] = values[places.ravel()]
    parts, refused = _parts(build, structure, axes, inputs)
    queries = _queries(parts[0].model, measures, t, inputs)
    t = None if t is None else read_times(t, parts[0].model.parameters.time_unit)
    check_size(math.prod(grid_shape(axes)) * (1 if t is None else t.size))
    results = GridResults(queries, inputs)
    for index, error in refused:
        for point in index.tolist():
            results.note(queries[0], point, error)
    checked_solver(parts[0].model, settings)  # a mistake in the whole is reported once
    GridEvaluation(queries, settings).run(parts, results, executor)
    results.report("point", "could not be solved, and hold NaN")
    return _columns(queries, results, axes, inputs, t)


def grid_shape(axes: Sequence[Axis]) -> list[int]:
    shape: list[int] = []
    for axis in axes:
        if len(lengths := {len(values) for values in axis.values()}) > 1:
            raise ModelError(f"{listed(axis)} move in step, and need equally many values")
        shape += lengths
    return shape


def _axis(names: Any, values: Any) -> Axis:
    if not isinstance(names, tuple):
        return {names: read_values(names, values)}
    try:
        columns = dict(zip(names, zip(*values, strict=True), strict=True))
    except (TypeError, ValueError):
        columns = {}
    if not columns or len(columns) < len(names):
        raise ModelError(f"for {quoted(names)}, give rows with one value for each different name")
    return {name: read_values(name, column) for name, column in columns.items()}


def read_values(name: str, values: Any) -> Array:
    """A parameter's values, as floats, or as objects if any is an expression or a distribution."""
    with located(f"the values of {quoted(name)}"):
        if isinstance(values, range):
            check_size(len(values[: MOST_VALUES + 1]))
        if isinstance(values, Mapping):
            raise ModelError(f"give a list or an array, not {quoted(values)}")
        if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.ndim <= 1:
            column = np.atleast_1d(values).astype(float)
        else:
            is_many = isinstance(values, Iterable) and not isinstance(values, str)
            items = [_item(item) for item in (values if is_many else [values])]
            column = np.array(items, float if all(type(x) is float for x in items) else object)
        if not len(column):
            raise ModelError("there are none")
    return column


def _item(value: Any) -> Any:
    if isinstance(value, numbers.Real) and not isinstance(value, bool | numbers.Integral):
        return float(value)  # one that is not finite is a bad point like any other
    term = as_term(value, "each")
    return float(term) if isinstance(term, int) else term


class _Refused(NamedTuple):
    points: Array
    error: ModelError


def _parts(
    build: Callable[..., CoreModel],
    structure: Sequence[str],
    axes: Sequence[Axis],
    inputs: Mapping[str, Array],
) -> tuple[list[PointSet], list[_Refused]]:
    """The points of each structure with its model, and those whose model cannot be built."""
    shape = grid_shape(axes)
    positions = [i for i, axis in enumerate(axes) if not axis.keys().isdisjoint(structure)]
    numbers = np.moveaxis(
        np.arange(math.prod(shape)).reshape(shape), positions, range(len(positions))
    )
    parts, refused = [], []
    for index in numbers.reshape(math.prod(shape[i] for i in positions), -1):
        try:
            model = build(**{name: inputs[name].item(index[0]) for name in structure})
            model, called = expose(model, (name for name in inputs if name not in structure))
        except ModelError as error:
            refused.append(_Refused(index, error))
        else:
            parts.append(
                PointSet(model, index, {own: inputs[x][index] for x, own in called.items()})
            )
    if not parts:
        raise refused[0].error
    return parts, refused


def _queries(
    model: CoreModel, measures: str | Sequence[str], t: ArrayLike | None, swept: Iterable[str]
) -> list[Query]:
    is_many = isinstance(measures, Iterable) and not isinstance(measures, str)
    names: Any = measures if is_many else [measures]
    asked = [read_query(model, name, t, lenient=True) for name in names]
    queries = list({query.name: query for query in asked}.values())
    if not queries:
        raise ModelError("name at least one measure")
    if t is not None and not any(x.timed for x in queries):
        raise ModelError(f"{queries[0].measure} takes no time")
    taken = {name for x in queries for name in (x.name, f"{x.name}_error")}
    for name in taken.intersection(swept):
        raise ModelError(
            f"the swept parameter {quoted(name)} has a measure's name, and they cannot share "
            "a column; rename the parameter"
        )
    return queries


def _columns(
    queries: Sequence[Query],
    results: GridResults,
    axes: Sequence[Axis],
    inputs: Mapping[str, Array],
    t: ArrayLike | None,
) -> SweepResult:
    result = SweepResult(dict(inputs), list(axes), {})
    if t is not None:
        times = read_times(t).ravel()
        result.axes.append({"t": times})
        result.columns.update(
            {name: np.repeat(values, len(times)) for name, values in inputs.items()}
        )
        result.columns["t"] = np.tile(times, math.prod(grid_shape(axes)))
    for query in queries:
        keys, reading = results.table(query)
        value, error = reading.take((slice(None), query.position.ravel()))
        for number, key in enumerate(keys):
            label = query.label(key)
            result.columns[label] = value[..., number].ravel()
            result.columns[f"{label}_error"] = error[..., number].ravel()
            result.measures[label] = query, key
    return result
