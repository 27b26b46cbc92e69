"""``markovrel importance``: which units matter most."""

from __future__ import annotations

import math
from typing import Annotated

import typer

from markovrel.cli import options
from markovrel.cli.app import command
from markovrel.cli.output import print_table
from markovrel.core.model import CoreModel
from markovrel.errors import ModelError
from markovrel.numerics.arrays import Array
from markovrel.render.tables import Format, Measured, Table
from markovrel.solvers.method import Settings

_MEASURES = ("unavailability", "birnbaum", "criticality", "raw", "rrw", "fussell_vesely")
_SIMULATED = ("downtime_share", "waiting_for_crew", "waiting_for_part", *_MEASURES)


@command()
def importance(
    model: options.ModelOptions,
    time: options.TimeOption = None,
    cut_sets: Annotated[
        bool, typer.Option("--cut-sets", help="List the minimal cut sets instead.")
    ] = False,
    max_order: Annotated[
        int | None,
        typer.Option("--max-order", metavar="N", help="List only cut sets of at most N units."),
    ] = None,
    most_probable: Annotated[
        int | None,
        typer.Option("--most-probable", metavar="N", help="List the N most probable cut sets."),
    ] = None,
    count: Annotated[
        bool, typer.Option("--count-cut-sets", help="Count the minimal cut sets instead.")
    ] = False,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="auto, or simulation for the shares of downtime.")
    ] = "auto",
    runs: options.RunsOption = None,
    seed: options.SeedOption = None,
    format: options.FormatOption = Format.TEXT,
) -> None:
    """Rank the units of a structure by importance, or list its minimal cut sets."""
    system = model.load()
    times = options.parse_times(time, system.parameters.time_unit)
    if count:
        if max_order is not None or most_probable is not None or times is not None:
            raise ModelError("--count-cut-sets counts them all; drop the other options")
        print_table(_count(system), format)
    elif most_probable is not None:
        print_table(_most_probable(system, most_probable, max_order, times), format)
    elif not cut_sets and max_order is None:
        print_table(_ranking(system, times, Settings.read(method, None, runs, seed)), format)
    elif times is None:
        print_table(_cut_sets(system, max_order), format)
    else:
        raise ModelError("cut sets do not depend on the time; drop --time, or add --most-probable")


def _ranking(model: CoreModel, times: Array | None, settings: Settings) -> Table:
    from markovrel.studies.importance import Importance, importance_of

    def cell(unit: Importance, measure: str, index: int) -> float | Measured | None:
        value = float(getattr(unit, measure)[index])
        if math.isnan(value) or unit.error is None:
            return None if math.isnan(value) else value
        return Measured(value, float(getattr(unit.error, measure)[index]))

    asked = [math.inf] if times is None else times.tolist()
    found = importance_of(model, asked, settings)
    is_simulated = any(unit.error is not None for unit in found.values())
    measures = _SIMULATED if is_simulated else _MEASURES
    rows = [
        [name, t if t < math.inf else None, *(cell(unit, x, i) for x in measures)]
        for name, unit in found.items()
        for i, t in enumerate(asked)
    ]
    title = "Importance" + " in the long run" * (times is None) + ", by simulation" * is_simulated
    table = Table(["unit", "t", *measures], rows, title)
    return table.without_empty("t") if times is None else table


def _cut_sets(model: CoreModel, max_order: int | None) -> Table:
    from markovrel.studies.importance import minimal_cut_sets

    rows = [[len(cut), ", ".join(sorted(cut))] for cut in minimal_cut_sets(model, max_order)]
    return Table(["order", "units"], rows, "Minimal cut sets")


def _most_probable(
    model: CoreModel, count: int, max_order: int | None, times: Array | None
) -> Table:
    from markovrel.studies.importance import most_probable_cut_sets

    cuts = most_probable_cut_sets(model, count, max_order, times)
    rows = [[len(cut), ", ".join(sorted(cut)), chance] for cut, chance in cuts.items()]
    return Table(["order", "units", "probability"], rows, "The most probable minimal cut sets")


def _count(model: CoreModel) -> Table:
    from markovrel.studies.importance import cut_set_count

    return Table(["minimal_cut_sets"], [[cut_set_count(model)]], "Minimal cut sets")
