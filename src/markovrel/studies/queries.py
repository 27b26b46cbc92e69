"""What a study asks of a model: a measure by name, at some times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.errors import ModelError, unknown
from markovrel.expressions.time_units import with_unit
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.measures import MEASURES, Times, find_measure, keyed_states
from markovrel.solvers.method import Settings
from markovrel.solvers.solver import Solver, read_times

Keys = Sequence[str | None]  # the states of a measure that is a mapping, or None for a number


class QueryResult(NamedTuple):
    """A query's answer at one point. The reading has the shape (times, keys)."""

    keys: Keys
    reading: Bounded
    method: str
    met: bool  # the tolerance


@dataclass(frozen=True, eq=False)
class Query:
    """A ``measure``, or one ``state`` of one that is a mapping, at distinct ascending ``times``.

    Infinity stands for the long run. ``position`` leads from them back to the user's ``t``.
    """

    name: str
    measure: str
    state: str | None
    title: str
    until_failure: bool
    probability: bool
    timed: bool
    times: Array
    position: Array
    time_unit: str | None = None
    dimension: int = 0  # the power of time in the measure's unit

    def spans(self) -> list[tuple[Array, Times]]:
        """The finite times and the long run, each with its place among ``times``."""
        finite = np.isfinite(self.times)
        spans = [(np.flatnonzero(finite), self.times[finite]), (np.flatnonzero(~finite), None)]
        return [(places, times) for places, times in spans if len(places)]

    def columns(self, model: CoreModel) -> dict[str | None, int]:
        """Each key's column in a reading of the measure."""
        if (keys := find_measure(self.measure, model).keys) is None:
            return {None: 0}
        columns: dict[str | None, int] = dict(keyed_states(model.process, keys).items())
        if self.state is None:
            return columns
        if self.state not in columns:
            raise unknown(keys.removesuffix("s"), self.state, map(str, columns))
        return {None: columns[self.state]}

    def evaluate(self, solver: Solver) -> QueryResult:
        """It notes a missed tolerance, where a warning would come a thousand times."""
        t = self.times if np.isfinite(self.times).any() else None
        estimate, misses = solver.evaluate(self.measure, t)
        keys = list(
            self.columns(solver.model.until_failure() if self.until_failure else solver.model)
        )
        states = [self.state] if keys == [None] else keys

        def table(side: Any) -> Array:
            columns = [side if state is None else side[state] for state in states]
            return np.array(columns, dtype=float).reshape(len(keys), len(self.times)).T

        reading = Bounded(table(estimate.value), table(estimate.error))
        return QueryResult(keys, reading, estimate.method, not misses)

    def with_unit(self, text: str) -> str:
        """A heading for its values."""
        return with_unit(text, self.time_unit, self.dimension)

    def label(self, key: str | None) -> str:
        return self.name if key is None else f"{self.name}:{key}"

    def shaped(self, table: Array, keys: Keys) -> Any:
        """(..., times, keys) as a solution gives it: numbers or arrays, by state or alone."""
        columns = np.moveaxis(table, -1, 0)[..., self.position]
        items = columns.tolist() if columns.ndim == 1 else list(columns)
        return items[0] if list(keys) == [None] else dict(zip(keys, items, strict=True))


def read_query(model: CoreModel, name: str, t: Any = None, *, lenient: bool = False) -> Query:
    """The query, checked. ``lenient`` repeats a measure that takes no time for each time."""
    measure, state = name, None
    if isinstance(name, str) and ":" in name:
        head, tail = name.split(":", 1)
        if head in MEASURES and MEASURES[head].keys:
            measure, state = head, tail
    found = find_measure(measure, model)
    asked = np.array(np.inf) if t is None else read_times(t, model.parameters.time_unit)
    if not asked.size:
        raise ModelError("t holds no time")
    if t is not None and not found.timed:
        if not lenient:
            raise ModelError(f"{measure} takes no time")
        asked = np.full(asked.shape, np.inf)
    times, position = np.unique(asked, return_inverse=True)
    title = found.title if state is None else f"{found.title}: {state}"
    flags = (found.until_failure, found.probability, found.timed)
    units = (model.parameters.time_unit, found.dimension)
    return Query(name, measure, state, title, *flags, times, position.reshape(asked.shape), *units)


def quiet_solver(model: CoreModel, settings: Settings) -> Solver:
    """A solver for one point of a study, where a suspicious graph has been warned of already."""
    if not model.is_generated:
        _ = model.process
    return Solver(model, settings)
