"""``markovrel solve``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from markovrel.cli import options, remarks, verifying
from markovrel.cli.app import command
from markovrel.cli.executors import Jobs, Scheduler, open_executor
from markovrel.cli.output import print_table, print_tables, say, tell
from markovrel.cli.waiting import ResultReader
from markovrel.core.model import CoreModel
from markovrel.errors import ModelError
from markovrel.numerics.arrays import Array
from markovrel.render import model_tables
from markovrel.render.overview import (
    Overview,
    Reader,
    Result,
    long_table,
    notes_of,
    tables_for_people,
)
from markovrel.render.tables import Format, Table
from markovrel.solvers.measures import find_measure
from markovrel.solvers.method import Settings
from markovrel.solvers.solver import Solver, checked_solver

_MOST_PARAMETERS = 40
_FEW_TIMES = 20  # too few for a smooth curve

Verify = Annotated[bool, typer.Option("--verify", help="Print a simulation beside the answers.")]


@command("solve")
def solve_model(
    model: options.ModelOptions,
    measures: options.MeasuresOption = None,
    time: options.TimeOption = None,
    method: options.MethodOption = "auto",
    rtol: options.RtolOption = None,
    verify: Verify = False,
    runs: options.RunsOption = None,
    seed: options.SeedOption = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    plot: options.PlotOption = None,
    format: options.FormatOption = Format.TEXT,
) -> None:
    """Compute a model's measures.

    Without --measure: the parameters in force, the long-run measures, the causes of failure, and
    a table over time.
    """
    given = model.given
    model.guard(plot)
    if verify and method == "simulation":
        raise ModelError("--verify checks another method by simulation; drop --method simulation")
    source = model.source()
    built = source.build(**given)
    times = options.parse_times(time, built.parameters.time_unit)
    measures = list(dict.fromkeys(measures or ()))
    _check_request(built, measures, times, plot)
    if changed := [name for name in given if name not in source.arguments]:
        remarks.warn_of_idle("setting", changed, model_tables.parameters_in_force(built))
    with open_executor(jobs, scheduler) as executor:
        settings = Settings.read(method, rtol, runs, seed, executor)
        solver = checked_solver(built, replace(settings, first_look=not measures))
        if format is Format.TEXT and not measures:
            say(source.headline(given, solver) + "\n")
            print_tables([_parameters(built)])
        with ResultReader(solver, prints_early=format is Format.TEXT and not verify) as read:
            results = _results(solver, read, measures, times)
        checks = None
        if verify:
            simulation = checked_solver(
                built, Settings.read("simulation", None, runs, seed, executor)
            )
            checks = verifying.simulated(simulation, results)
        _print(read.not_printed(results), checks, built, format)
        for note in notes_of(solver):
            tell(f"note: {note}")
        if plot is not None:
            _plot(solver, measures, times, plot)


def _timed(model: CoreModel, measures: Sequence[str]) -> list[str]:
    return [name for name in measures if find_measure(name, model).timed]


def _check_request(
    model: CoreModel, measures: Sequence[str], times: Array | None, plot: Path | None
) -> None:
    """Refuse a mistake before any long work, and point out a likely one."""
    timed = _timed(model, measures)
    if plot is not None:
        from markovrel.render.plots import plot_format

        plot_format(plot)
        if measures and not timed:
            raise ModelError(f"--plot needs a measure that changes with time, unlike {measures[0]}")
    if times is not None and measures and not timed:
        tell(f"note: --time has no effect on {', '.join(measures)}")
    if plot is None:
        remarks.note_endless_mission(measures, times)


def _parameters(model: CoreModel) -> Table:
    names = model_tables.parameters_in_force(model)
    table = model_tables.parameter_table(model, names[:_MOST_PARAMETERS])
    if len(names) <= _MOST_PARAMETERS:
        return table
    title = f"Parameters (the first {_MOST_PARAMETERS} of {len(names):,}; show lists them all)"
    return Table(table.columns, table.rows, title)


def _results(
    solver: Solver, read: Reader, measures: Sequence[str], times: Array | None
) -> list[Result]:
    if measures:
        return [result for name in measures for result in read(name, times)]
    overview = Overview(solver, read)
    summary, curves = overview.summary(), overview.curves(times)
    covered = {(result.measure, result.t) for result in curves}
    results = [result for result in summary if (result.measure, result.t) not in covered] + curves
    overview.require(results)
    for note in overview.notes:
        tell(f"note: {note}")
    return results


def _print(
    results: list[Result], checks: list[Result] | None, model: CoreModel, format: Format
) -> None:
    comparison = None if checks is None else verifying.side_by_side(results, checks)
    everything = [*results, *(checks or ())]
    if format is Format.JSON:
        print_table(Table(Result._fields, everything), format)
    elif format is Format.CSV:
        print_table(long_table(everything), format)
    else:
        print_tables([comparison] if comparison else tables_for_people(results, model), format)


def _plot(solver: Solver, measures: Sequence[str], times: Array | None, path: Path) -> None:
    from markovrel.render import plots
    from markovrel.render.downtime_plot import plot_downtime

    names = _timed(solver.model, measures)
    if times is not None and len(times) == 1 and any(x.startswith("downtime_") for x in names):
        ax = plot_downtime(solver, times, ax=plots.new_axes())
    else:
        if times is not None:
            times = plots.plot_times(solver, times)
            if len(times) < _FEW_TIMES:
                times = np.linspace(times[0], times[-1], plots.POINTS)
        ax = plots.plot_solution(solver, names or None, times, ax=plots.new_axes())
    plots.save_plot(ax, path)
    tell(f"wrote {path}")
