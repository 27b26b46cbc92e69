"""``markovrel sweep``: measures over a grid of values."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from markovrel.cli.app import command
from markovrel.cli.executors import Jobs, Scheduler, open_executor
from markovrel.cli.options import (
    FormatOption,
    MeasuresOption,
    MethodOption,
    ModelOptions,
    PlotOption,
    RtolOption,
    RunsOption,
    SeedOption,
    TimeOption,
    parse_numbers,
    parse_times,
    read_assignments,
    refuse_cut_numbers,
)
from markovrel.cli.output import print_table, tell
from markovrel.cli.remarks import note_endless_mission, warn_of_idle
from markovrel.cli.studies import check_plot
from markovrel.core.model import CoreModel
from markovrel.errors import ModelError, located, quoted
from markovrel.expressions.time_units import with_unit
from markovrel.numerics.arrays import Array
from markovrel.render.model_tables import parameters_in_force
from markovrel.render.tables import Format, Measured, Table
from markovrel.solvers.method import Settings

if TYPE_CHECKING:
    from markovrel.cli.sources import Source
    from markovrel.studies.sweep import SweepResult

Vary = Annotated[
    list[str],
    typer.Option(
        "--vary",
        metavar="NAME=VALUES",
        help="A parameter or builder argument, and START:STOP:COUNT[:log] or a list. "
        "Repeatable. Several joined by ; move in step.",
    ),
]


@command()
def sweep(
    model: ModelOptions,
    vary: Vary,
    measures: MeasuresOption = None,
    time: TimeOption = None,
    method: MethodOption = "auto",
    rtol: RtolOption = None,
    runs: RunsOption = None,
    seed: SeedOption = None,
    format: FormatOption = Format.TEXT,
    plot: PlotOption = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve a model for every combination of some values."""
    from markovrel.render.plots import new_axes, save_plot
    from markovrel.render.study_plots import plot_sweep
    from markovrel.studies.sweep import sweep_structures

    check_plot(model.name, plot)
    source, fixed = model.source(), model.given
    groups = [read_assignments(text.split(";"), "--vary") for text in vary]
    unit = _time_unit(source, fixed, groups)
    times = parse_times(time, unit)
    axes = [{name: _values(source, name, text, unit) for name, text in x.items()} for x in groups]
    names = [name for axis in axes for name in axis]
    for name in fixed.keys() & names:
        raise ModelError(f"{quoted(name)} is given both by --set and by --vary")

    in_force: set[str] = set()

    def build(**structure: Any) -> CoreModel:
        built = _built(source, fixed | structure, axes)
        in_force.update(parameters_in_force(built))
        return built

    structure = [name for name in names if name in source.arguments]
    usual = ["availability", "mttf"] if times is None else ["reliability", "availability"]
    options = Settings.read(method, rtol, runs, seed or 0)
    with open_executor(jobs, scheduler) as executor:
        found = sweep_structures(
            build, structure, measures or usual, axes, times, options, executor
        )
    print_table(_table(found, format), format)
    note_endless_mission(measures, times)
    warn_of_idle("varying", [name for name in names if name not in structure], in_force)
    if plot is not None:
        save_plot(plot_sweep(found, ax=new_axes()), plot)
        tell(f"wrote {plot}")


def _time_unit(source: Source, given: dict[str, Any], groups: list[dict[str, str]]) -> str | None:
    """That of the first model of the sweep. A mistake is left for the sweep itself to report."""
    first = {
        name: next(_split(text.partition(":")[0]))
        for group in groups
        for name, text in group.items()
    }
    for values in (given, given | first):
        with suppress(ModelError):
            return source.build(**values).parameters.time_unit
    return source.options.get("time_unit")


def _built(source: Source, given: dict[str, Any], axes: list[dict[str, Array]]) -> CoreModel:
    """A table may use a parameter that it does not define. --vary supplies it, as --set would."""
    try:
        return source.build(**given)
    except ModelError:
        if source.configuration is not None:
            raise
    first = {name: x.tolist()[0] for axis in axes for name, x in axis.items() if "." not in name}
    return source.build(**given, **first)


def _values(source: Source, name: str, text: str, time_unit: str | None) -> Array:
    """A range, or a list of numbers, expressions, distributions or a builder's choices."""
    from markovrel.registry.arguments import number_or_text
    from markovrel.studies.sweep import read_values

    with located(f"--vary {name}"):
        if ":" in text:
            items = parse_numbers(text, time_unit).tolist()
        else:
            parts = list(_split(text))
            if name not in source.arguments:
                refuse_cut_numbers(parts)
            items = [*map(number_or_text, parts)]
        if name in source.arguments:
            items = [source.arguments[name].convert(item) for item in items]
            if not all(type(item) in (int, float) for item in items):
                return np.fromiter(items, dtype=object)
    return read_values(name, items)


def _split(text: str) -> Iterator[str]:
    """The parts between the commas that are outside all brackets."""
    depth = start = 0
    for match in re.finditer(r"[][(),]", text):
        depth += (match[0] in "([") - (match[0] in ")]")
        if match[0] == "," and depth == 0:
            yield text[start : match.start()].strip()
            start = match.end()
    yield text[start:].strip()


def _table(found: SweepResult, format: Format) -> Table:
    """For programs every column; for people each value to the digits that its error allows."""
    columns: dict[str, list[Any]] = {
        name: values.tolist() for name, values in found.columns.items()
    }
    titles: dict[str, str] = {}
    if format in (Format.TEXT, Format.LATEX):
        for name, (query, _) in found.measures.items():
            titles |= {name: query.with_unit(name), "t": with_unit("t", query.time_unit)}
            pairs = zip(columns[name], columns.pop(f"{name}_error"), strict=True)
            columns[name] = [Measured(*pair) for pair in pairs]
    return Table(
        [titles.get(name, name) for name in columns], list(zip(*columns.values(), strict=True))
    )
