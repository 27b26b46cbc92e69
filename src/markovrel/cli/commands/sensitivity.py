"""``markovrel sensitivity``: the parameters, ranked by their effect on a measure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from markovrel.cli.app import command
from markovrel.cli.executors import Jobs, Scheduler, open_executor
from markovrel.cli.options import (
    FormatOption,
    MeasuresOption,
    ModelOptions,
    PlotOption,
    TimeOption,
    parse_times,
)
from markovrel.cli.output import print_table, tell
from markovrel.cli.remarks import note_endless_mission
from markovrel.cli.studies import check_plot, entries, study_table, usual_measures
from markovrel.errors import ModelError
from markovrel.render.tables import Error, Format, Measured

if TYPE_CHECKING:
    from markovrel.studies.sensitivity import SensitivityResult

Parameters = Annotated[
    list[str] | None,
    typer.Option(
        "--parameter", "-p", metavar="NAME", help="Only this parameter, not all. Repeatable."
    ),
]


@command()
def sensitivity(
    model: ModelOptions,
    measures: MeasuresOption = None,
    time: TimeOption = None,
    parameters: Parameters = None,
    format: FormatOption = Format.TEXT,
    plot: PlotOption = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Rank the parameters by their effect on a measure."""
    from markovrel.render.plots import new_axes, save_plot
    from markovrel.render.study_plots import plot_tornado
    from markovrel.studies.sensitivity import sensitivities

    check_plot(model.name, plot)
    loaded = model.load()
    times = parse_times(time, loaded.parameters.time_unit)
    names = parameters or list(loaded.parameters)
    if not names:
        raise ModelError(
            f"{model.name} has no parameters to rank; write its rates as names, such as lam, "
            "and give their values in the file or with --set"
        )
    with open_executor(jobs, scheduler) as executor:
        results = [
            sensitivities(loaded, measure, t, names, executor)
            for measure, t in usual_measures(loaded, measures, times)
        ]
    rows = [row for found in results for row in _rows(found)]
    columns = ["parameter", "value", "derivative", "elasticity", "error"]
    print_table(study_table(columns, rows, loaded, format), format)
    note_endless_mission(measures, times)
    for name, reason in results[0].skipped.items():
        tell(f"note: {name} is left out: {reason}")
    if plot is not None:
        height = 1.4 + 0.26 * min(max(len(results[0].ranked), 4), 20)
        save_plot(plot_tornado(results[0], ax=new_axes(height=height)), plot)
        tell(f"wrote {plot}")


def _rows(found: SensitivityResult) -> list[list[Any]]:
    """For each time and state, the parameters in their order of effect there."""
    rows = []
    for label, t, pick in entries(found.query, found.base.keys):
        for name, item in sorted(
            found.ranked.items(), key=lambda x: -_rounded(pick(x[1].elasticity))
        ):
            derivative, elasticity, error = map(
                pick, (item.derivative, item.elasticity, item.error)
            )
            relative = error / abs(derivative) if derivative else 0.0
            figures = Measured(derivative, error), Measured(elasticity, abs(elasticity) * relative)
            rows.append([label, t, name, item.value, *figures, Error(error)])
    return rows


def _rounded(elasticity: float) -> float:
    return float(f"{abs(elasticity):.8g}")
