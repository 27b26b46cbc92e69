"""What a report says of a model, section by section."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from markovrel.definitions.units.definition import Units
from markovrel.errors import MarkovrelError
from markovrel.numerics.arrays import Array
from markovrel.render import model_tables, plots
from markovrel.render.definition_tables import definition_tables
from markovrel.render.diagrams.blocks import has_blocks
from markovrel.render.diagrams.drawing import blocks_suffice, blocks_svg, page_svg
from markovrel.render.downtime_plot import plot_downtime
from markovrel.render.overview import Overview, Result, notes_of, single_table, tables_for_people
from markovrel.render.pages import html_list, html_paragraph, html_plot, html_section, html_table
from markovrel.render.study_plots import plot_tornado
from markovrel.render.tables import Error, Measured, Table
from markovrel.solvers.jumps import Jumps
from markovrel.solvers.measures import MEASURES, find_measure
from markovrel.solvers.solver import Solver, checked_solver
from markovrel.solvers.span import falls_on_jumps
from markovrel.studies.downtime_shares import downtime_shares
from markovrel.studies.sensitivity import sensitivities

_MOST_ROWS = 200
_TABLE_TIMES = 21
_PATIENCE = 60.0  # seconds of processor time for the sensitivities of one measure
_SOLUTIONS = 30  # about what one derivative costs
_ERRORS = (
    "Errors are absolute. No value is shown with more digits than its error supports. "
    "The error of a simulation is the half-width of a 95% interval."
)


def _figure(*pictures: str) -> str:
    return f"<figure>{''.join(pictures)}</figure>"


def _table(table: Table, title: str | None = None) -> str:
    rest = len(table.rows) - _MOST_ROWS
    shown = html_table(Table(table.columns, table.rows[:_MOST_ROWS], title))
    return shown + (html_paragraph(f"And {rest:,} more rows.") if rest > 0 else "")


class Sections:
    """The sections of a report. One that does not apply says why."""

    def __init__(self, solver: Solver, times: Array | None):
        self.solver, self.model = solver, solver.model
        if times is not None:
            times = plots.plot_times(solver, times, _TABLE_TIMES // 2 + 1)
            times = times[
                np.unique(np.linspace(0, len(times) - 1, _TABLE_TIMES).round().astype(int))
            ]
            if falls_on_jumps(jumps := Jumps.of(self.model), times):
                shares = (
                    x
                    for x in (0.5, 0.4, 0.37)
                    if not falls_on_jumps(jumps, times[:-1] + x * np.diff(times))
                )
                times = np.union1d(times, times[:-1] + next(shares, 0.5) * np.diff(times))
        self.overview = Overview(solver)
        self.summary, self.curves = self.overview.summary(), self.overview.curves(times)
        self.overview.require([*self.summary, *self.curves])
        self.mission = self.overview.over_mission(self.curves)
        self.counts = model_tables.size_of(solver)

    def size(self) -> str:
        counts = "{:,} states and {:,} transitions, solved".format(*self.counts or (0, 0))
        return f"{counts if self.counts else 'Solved'} by the {self.solver.method} method."

    def __iter__(self) -> Iterator[str]:
        blocks = has_blocks(self.model)
        parts = {
            **({"Reliability block diagram": self.blocks} if blocks else {}),
            **({} if blocks_suffice(self.model) else {"Diagram": self.diagram}),
            "Measures": self.measures,
            **({"Definition": self.definition} if self._definition else {}),
            "Parameters": self.parameters,
            "Curves over time": self.over_time,
            **({"Where the downtime comes from": self.downtime} if self.is_simulated_plant else {}),
            "Causes of failure": self.causes,
            "Sensitivities": self.sensitivities,
        }
        for title, part in parts.items():
            try:
                yield html_section(title, part())
            except MarkovrelError as error:
                yield html_section(title, html_paragraph(f"Left out: {error}."))

    def blocks(self) -> str:
        return _figure(blocks_svg(self.model))

    def diagram(self) -> str:
        return _figure(page_svg(self.model))

    @cached_property
    def _definition(self) -> list[Table]:
        """Units, tests, rules and phases. The structure is left to the block diagram."""
        tables = definition_tables(self.model)
        if has_blocks(self.model):
            tables.pop("blocks", None)
            rows = [row for row in tables["system"].rows if row[0] != "structure"]
            tables["system"] = Table(tables["system"].columns, rows, tables["system"].title)
        return [table for table in tables.values() if table.rows]

    def definition(self) -> str:
        return "".join(_table(table, table.title) for table in self._definition)

    def parameters(self) -> str:
        names = model_tables.parameters_in_force(self.model)
        tables = [model_tables.parameter_table(self.model, names)]
        tables.append(model_tables.reward_table(self.model))
        none = html_paragraph("The model has no parameters; its numbers are written in place.")
        return "".join(_table(table) for table in tables if table.rows) + none * (not names)

    def measures(self) -> str:
        single = [result for result in self.summary if not isinstance(result.value, dict)]
        single += self.mission
        table = single_table(single, self.model)
        titles = (find_measure(x.measure, self.model).title for x in single)
        rows = [[title, *row] for title, row in zip(titles, table.rows, strict=True)]
        mean = "A mean with a time is over the mission from 0 to that time. " * bool(self.mission)
        return (
            _table(Table(["measure", "name", *table.columns[1:]], rows))
            + html_paragraph(f"Without a time, a value is for the long run. {mean}{_ERRORS}")
            + html_list([*self.overview.notes, *notes_of(self.solver)])
        )

    def over_time(self) -> str:
        if not self.curves:
            return html_paragraph("There are none; the notes under Measures say why.")
        times = [result.t for result in self.curves if result.t is not None]
        dense = np.linspace(min(times), max(times), plots.POINTS)
        solved = {result.measure for result in self.curves}
        pictures = []
        for pair in (("reliability", "availability"), ("unreliability", "unavailability")):
            if names := [name for name in pair if name in solved]:
                ax = plots.plot_solution(self.solver, names, dense, ax=plots.new_axes(4.6, 3.2))
                pictures.append(html_plot(ax, names[0]))
        largest = max(result.error for result in self.curves)
        methods = ", ".join(dict.fromkeys(result.method for result in self.curves))
        return (
            _figure(*pictures)
            + "".join(map(_table, tables_for_people(self.curves, self.model)))
            + html_paragraph(f"Method: {methods}. The largest error in the table is {largest:.2g}.")
        )

    @property
    def is_simulated_plant(self) -> bool:
        simulated = any(x.method == "simulation" and x.value > 0 for x in self.mission)
        return simulated and isinstance(self.model.definition, Units)

    def downtime(self) -> str:
        end = float(self.mission[0].t or 0)
        found = downtime_shares(self.model, np.array([end]), self.solver.settings)
        columns = ["downtime_share", "waiting_for_crew", "waiting_for_part"]
        rows = [
            [name, *(Measured(*map(float, found.measures[x].take((i, 0)))) for x in columns)]
            for i, name in enumerate(found.units)
        ]
        order = np.argsort(-found.measures[columns[0]].value[:, 0], kind="stable")
        crew, part = (
            f"{x.value[0]:.1%} ± {x.error[0]:.1%}" for x in (found.for_crew, found.for_part)
        )
        ax = plot_downtime(self.solver, end, ax=plots.new_axes(4.6, 3.2))
        return (
            _figure(html_plot(ax, "downtime"))
            + html_paragraph(
                f"Of the downtime up to t = {end:g}, {crew} is spent waiting for a crew and {part} "
                "waiting for a part. Each moment of it is shared equally by the failed units in "
                "failed blocks. A unit's waiting is given as a share of all the time."
            )
            + _table(Table(["unit", *columns], [rows[i] for i in order]))
        )

    def causes(self) -> str:
        found = [result for result in self.summary if result.measure == "failure_causes"]
        if not found and not self.solver.lists_states:
            advice = "; markovrel importance ranks its units" * has_blocks(self.model)
            return html_paragraph(f"The model was solved without listing its states{advice}.")
        if not found:
            return html_paragraph("They are not listed: the model has no down states, or too many.")
        shares = sorted(found[0].by_state(), key=lambda item: -item[1].value)
        rows = [[state, cell, Error(cell.error), found[0].method] for state, cell in shares]
        explanation = "The chance that each down state is the first to be entered."
        return html_paragraph(explanation) + _table(
            Table(["state", "probability", "error", "method"], rows)
        )

    def sensitivities(self) -> str:
        names = [
            name
            for name in model_tables.parameters_in_force(self.model)
            if name in self.model.parameters.constants
            and self.model.parameters.keys().isdisjoint(self.model.parameters.trees[name].names())
        ]
        if not names:
            return html_paragraph("The model has no parameters to vary.")
        parts = [self.sensitivity(result, names) for result in self.worth_varying()]
        explanation = (
            "An elasticity of 2 means that 1% more of a parameter gives 2% more of the measure."
        )
        return html_paragraph(explanation if parts else "No measure can be varied.") + "".join(
            parts
        )

    def worth_varying(self) -> list[Result]:
        """The long-run unavailability and the MTTF, or failing those the last unreliability."""
        last = {result.measure: result for result in (*self.curves, *self.summary)}
        chosen = [
            result
            for name, most in (("unavailability", 1), ("mttf", np.inf))
            if (result := last.get(name)) and result.t is None and 0 < result.value < most
        ]
        return chosen or ([last["unreliability"]] if "unreliability" in last else [])

    def seconds_for(self, result: Result) -> float:
        """What it costs to find the result afresh."""
        began = time.thread_time()
        checked_solver(self.model).estimate(result.measure, result.t)
        return time.thread_time() - began

    def sensitivity(self, result: Result, names: list[str]) -> str:
        when = "" if result.t is None else f" at t = {result.t:g}"
        heading = f"<h3>{MEASURES[result.measure].title}{when}</h3>"
        if result.method in ("stages", "simulation"):
            return heading + html_paragraph(
                f"Left out: the {result.method} method is too coarse for derivatives."
            )
        if self.seconds_for(result) * _SOLUTIONS * len(names) > _PATIENCE:
            advice = f"run markovrel sensitivity -m {result.measure}"
            return heading + html_paragraph(f"Left out, as they would take minutes: {advice}.")
        try:
            found = sensitivities(self.model, result.measure, result.t, names)
        except MarkovrelError as error:
            return heading + html_paragraph(f"Left out: {error}.")
        rows = [
            [
                name,
                x.value,
                Measured(x.derivative, x.error),
                Error(x.error),
                float(f"{x.elasticity:.4g}"),
            ]
            for name, x in found.ranked.items()
            if abs(x.derivative) > x.error
        ]
        notes = [f"{name}: {why}" for name, why in found.skipped.items()]
        if idle := [name for name, x in found.ranked.items() if not abs(x.derivative) > x.error]:
            notes.insert(0, f"No effect, within the error: {', '.join(idle)}.")
        if not rows:
            return heading + html_list(notes)
        ax = plot_tornado(found, ax=plots.new_axes(6.4, 0.8 + 0.2 * min(len(rows), 20)))
        ax.set_title("")
        table = _table(Table(["parameter", "value", "derivative", "error", "elasticity"], rows))
        return heading + _figure(html_plot(ax, f"by-{result.measure}")) + table + html_list(notes)
