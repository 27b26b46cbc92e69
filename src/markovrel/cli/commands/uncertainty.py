"""``markovrel uncertainty``: the spread of a measure when parameters are uncertain."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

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
    TimeOption,
    parse_times,
    read_assignments,
)
from markovrel.cli.output import print_table, tell
from markovrel.cli.remarks import note_endless_mission, warn_of_idle
from markovrel.cli.studies import check_plot, entries, study_table, usual_measures
from markovrel.render.model_tables import parameters_in_force
from markovrel.render.tables import Error, Format, Measured
from markovrel.solvers.method import Settings

if TYPE_CHECKING:
    from markovrel.studies.uncertainty import UncertaintyResult

Vary = Annotated[
    list[str],
    typer.Option("--vary", metavar="NAME=DISTRIBUTION", help="An uncertain parameter. Repeatable."),
]
Samples = Annotated[
    int, typer.Option("--samples", metavar="N", help="How many draws; best a power of two.")
]
Seed = Annotated[
    int, typer.Option("--seed", metavar="N", help="The same seed gives the same draws.")
]


@command()
def uncertainty(
    model: ModelOptions,
    vary: Vary,
    measures: MeasuresOption = None,
    time: TimeOption = None,
    samples: Samples = 4096,
    seed: Seed = 0,
    method: MethodOption = "auto",
    rtol: RtolOption = None,
    runs: RunsOption = None,
    format: FormatOption = Format.TEXT,
    plot: PlotOption = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Give the mean and percentiles of a measure when parameters are uncertain."""
    from markovrel.render.plots import new_axes, save_plot
    from markovrel.render.study_plots import plot_uncertainty
    from markovrel.studies.uncertainty import PERCENTILES, propagate_uncertainty

    check_plot(model.name, plot)
    loaded = model.load()
    times = parse_times(time, loaded.parameters.time_unit)
    over = read_assignments(vary, "--vary")
    options = Settings.read(method, rtol, runs, seed)
    with open_executor(jobs, scheduler) as executor:
        results = [
            propagate_uncertainty(loaded, name, over, t, samples, options, executor)
            for name, t in usual_measures(loaded, measures, times)
        ]
    columns = ["mean", "error", "sd", *(f"{percent}%" for percent in PERCENTILES)]
    rows = [row for found in results for row in _rows(found)]
    print_table(study_table(columns, rows, loaded, format), format)
    note_endless_mission(measures, times)
    warn_of_idle("varying", over, parameters_in_force(loaded))
    if plot is not None:
        save_plot(plot_uncertainty(results[0], ax=new_axes()), plot)
        tell(f"wrote {plot}")


def _rows(found: UncertaintyResult) -> list[list[Any]]:
    figures = [found.mean, found.error, found.sd, *found.percentiles.values()]
    rows = []
    for label, t, pick in entries(found.query, found.keys):
        mean, error, *others = map(pick, figures)
        rows.append([label, t, Measured(mean, error), Error(error), *others])
    return rows
