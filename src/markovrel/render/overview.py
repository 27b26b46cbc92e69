"""Results of a solution: those that were asked for, or those worth a first look."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.base import DOWN, PLANNED
from markovrel.errors import SolverError
from markovrel.expressions.time_units import unit_label, unit_values, with_unit
from markovrel.numerics.arrays import Array
from markovrel.render.tables import Error, Measured, Table, supported_digits
from markovrel.solvers.measures import find_measure
from markovrel.solvers.solver import Solver
from markovrel.solvers.span import sensible_times

_LARGE = 50_000  # states, past which curves cost too much to give unasked
_MOST_CAUSES = 100
_DOWNTIME = "downtime a year"
_CURVES = ("reliability", "availability", "unreliability", "unavailability")


class Result(NamedTuple):
    """A measure at one time, or at None for the long run. Some values map states to numbers."""

    measure: str
    t: float | None
    value: Any
    error: Any
    method: str

    def by_state(self) -> Iterator[tuple[str | None, Measured]]:
        if not isinstance(self.value, dict):
            yield None, Measured(self.value, self.error)
            return
        for state, value in self.value.items():
            yield state, Measured(value, self.error[state])


Reader = Callable[[str, Array | None], list[Result]]  # from a measure and its times


def read_results(solver: Solver, measure: str, times: Array | None) -> list[Result]:
    """A result for each time, or a single one if the measure takes no time."""
    if times is None or not find_measure(measure, solver.model).timed:
        estimate = solver.estimate(measure)
        return [Result(measure, None, estimate.value, estimate.error, estimate.method)]
    estimate = solver.estimate(measure, times)
    # The long run may have another method than the finite times have.
    last = solver.estimate(measure).method if np.isinf(times).any() else estimate.method
    return [
        Result(measure, t, _item(estimate.value, i), _item(estimate.error, i), estimate.method)
        if t < math.inf
        else Result(measure, None, _item(estimate.value, i), _item(estimate.error, i), last)
        for i, t in enumerate(times.tolist())
    ]


def notes_of(solver: Solver) -> list[str]:
    """What its methods have noted so far, each with the measures that it is about."""
    measures: dict[str, list[str]] = {}
    for measure, note in solver.notes.items():
        measures.setdefault(note, []).append(measure)
    return [f"{', '.join(names)}: {note}" for note, names in measures.items()]


def _item(values: Any, index: int) -> Any:
    if isinstance(values, dict):
        return {state: float(column[index]) for state, column in values.items()}
    return float(values[index])


class Overview:
    """The measures that suit a model. ``notes`` says what was left out, and why."""

    def __init__(self, solver: Solver, read: Reader | None = None):
        self._solution = solver
        self._results = read or partial(read_results, solver)
        self._refusals: dict[str, list[str]] = {}
        self._remarks: list[str] = []

    @cached_property
    def _kinds(self) -> Array:
        """Of the states. Independent units are solved without any, so they are not explored."""
        if not self._solution.lists_states:
            return np.empty(0)
        try:
            return self._solution.model.process.kinds
        except SolverError:  # too many; the time to failure may still be in reach
            return np.empty(0)

    @cached_property
    def _static(self) -> bool:
        """Whether nothing ever happens, so that the model is its initial distribution."""
        return len(self._kinds) > 0 and not self._solution.model.state_space.groups

    @property
    def notes(self) -> list[str]:
        refused = [f"no {', '.join(names)}: {why}" for why, names in self._refusals.items()]
        return [*refused, *self._remarks]

    def summary(self) -> list[Result]:
        """The measures that need no time."""
        if self._static:
            self._remarks.append("the model has no transitions, so these hold at every time")
            return self._read(["reliability", "unreliability"], np.zeros(1)) + self._causes()
        results = self._read(["availability", "unavailability"])
        cycle = []
        if any(x.measure == "availability" and x.value > 0 for x in results):
            frequency = self._read(["failure_frequency"])
            if frequency and frequency[0].value > 0:
                cycle += frequency + self._read(["mtbf", "mean_down_time"])
        cycle += self._read(f"reward_rate:{name}" for name in self._solution.model.rewards)
        # Last, since the time to failure may need states that the long run does without.
        lifetime = self._read(["mttf"])
        if lifetime and (self._kinds == PLANNED).any():
            lifetime += self._read(["uptime_to_failure"])
        return results + lifetime + cycle + self._causes()

    def _causes(self) -> list[Result]:
        count = np.count_nonzero(self._kinds == DOWN)
        if count > _MOST_CAUSES:
            self._remarks.append(f"for the {count:,} down states, ask for failure_causes")
        return self._read(["failure_causes"]) if 0 < count <= _MOST_CAUSES else []

    def curves(self, times: Array | None) -> list[Result]:
        """Reliability, availability and their complements, by default over a sensible span."""
        if times is None:
            if len(self._kinds) > _LARGE:
                self._remarks.append("the model is large; give --time for a table over time")
            if self._static or len(self._kinds) > _LARGE:
                return []
            times = sensible_times(self._solution)
        return self._read(_CURVES, times)

    def over_mission(self, curves: Sequence[Result]) -> list[Result]:
        """The mean unavailability from 0 to the last time of the curves."""
        ends = [x.t for x in curves if x.measure == "unavailability" and x.t]
        return self._read(["mean_unavailability"], np.array([max(ends)])) if ends else []

    def require(self, results: Sequence[Result]) -> None:
        """An overview with nothing in it is a refusal."""
        if not results:
            raise SolverError(next(iter(self._refusals)).replace("solve it", "solve this model"))

    def _read(self, measures: Iterable[str], times: Array | None = None) -> list[Result]:
        results = []
        for measure in measures:
            try:
                self._refuse_costly(measure)
                results += self._results(measure, times)
            except SolverError as refusal:
                why = str(refusal).replace(f"solve {measure}", "solve it")
                when = "" if times is None else "(t)"
                self._refusals.setdefault(why, []).append(measure + when)
        return results

    def _refuse_costly(self, measure: str) -> None:
        solver = self._solution
        if find_measure(measure, solver.model).until_failure and solver.lifetime_is_costly:
            raise SolverError("it takes a long simulation of a rare failure; ask for it by name")


def long_table(results: Sequence[Result]) -> Table:
    """A row for each number, for programs."""
    rows = [
        [result.measure, result.t, state, cell, Error(cell.error), result.method]
        for result in results
        for state, cell in result.by_state()
    ]
    return Table(["measure", "t", "state", "value", "error", "method"], rows).without_empty("state")


def single_table(results: Sequence[Result], model: CoreModel) -> Table:
    """A row for each single number, with its unit if the model has one."""
    unit = model.parameters.time_unit
    rows = [
        [
            x.measure,
            x.t,
            Measured(x.value, x.error),
            Error(x.error),
            unit_label(unit, find_measure(x.measure, model).dimension) or None,
            x.method,
            _yearly_downtime(x) if unit else None,
        ]
        for x in results
    ]
    columns = ["measure", with_unit("t", unit), "value", "error", "unit", "method", _DOWNTIME]
    return Table(columns, rows).without_empty(columns[1], "unit", _DOWNTIME)


def _yearly_downtime(result: Result) -> str | None:
    """An unavailability that is an average over time, as a part of the year."""
    is_long_run = result.measure == "unavailability" and result.t is None
    if not (is_long_run or result.measure == "mean_unavailability") or not result.value > 0:
        return None
    for unit, least in (("day", 3), ("h", 1), ("min", 1), ("s", 0)):
        if result.value * (year := unit_values(unit)["year"]) >= least:
            break
    downtime = float(f"{result.value * year:.3g}")
    error = result.error * year if result.error > 1e-3 * result.value else 0.0
    return f"{supported_digits(downtime, error)} {unit_label(unit)}"


def tables_for_people(results: Sequence[Result], model: CoreModel) -> Iterator[Table]:
    """Single numbers, then those by state, then curves side by side."""
    unit = model.parameters.time_unit
    series: dict[tuple[str, bool], list[Result]] = {}
    for result in results:
        series.setdefault((result.measure, result.t is None), []).append(result)
    single = [x[0] for x in series.values() if len(x) == 1 and not isinstance(x[0].value, dict)]
    if single:
        table = single_table(single, model)
        long_run = "Long run" if all(result.t is None for result in single) else None
        yield Table(table.columns, table.rows, long_run)
    for group in series.values():
        if isinstance(group[0].value, dict):
            yield _state_table(group, unit)
    curves = [x for x in series.values() if len(x) > 1 and not isinstance(x[0].value, dict)]
    if curves:
        names = [curve[0].measure for curve in curves]
        rows = [
            [row[0].t, *(Measured(result.value, result.error) for result in row)]
            for row in zip(*curves, strict=True)
        ]
        columns = [with_unit("t", unit)]
        columns += [with_unit(x, unit, find_measure(x, model).dimension) for x in names]
        yield Table(columns, rows, _titled("Over time", [curve[0] for curve in curves]))


def _state_table(group: Sequence[Result], unit: str | None) -> Table:
    causes = group[0].measure == "failure_causes"
    columns = [
        "probability" if x.t is None else f"t = {x.t:g} {unit_label(unit)}".strip() for x in group
    ]
    cells = [dict(result.by_state()) for result in group]
    rows: list[list[Any]] = [[state, *(x[state] for x in cells)] for state in cells[0]]
    if causes:
        rows.sort(key=lambda row: -row[1].value)
    title = "Causes of failure" if causes else "State probabilities"
    return Table(["state", *columns], rows, _titled(title, group))


def _titled(title: str, results: Sequence[Result]) -> str:
    return f"{title} ({', '.join(dict.fromkeys(result.method for result in results))})"
