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
from markovrel.render.tables import Format, Table

_MEASURES = ("unavailability", "birnbaum", "criticality", "raw", "rrw", "fussell_vesely")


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
        print_table(_ranking(system, times), format)
    elif times is None:
        print_table(_cut_sets(system, max_order), format)
    else:
        raise ModelError("cut sets do not depend on the time; drop --time, or add --most-probable")


def _ranking(model: CoreModel, times: Array | None) -> Table:
    from markovrel.studies.importance import importance_of

    asked = [math.inf] if times is None else times.tolist()
    rows = [
        [name, t if t < math.inf else None, *(None if math.isnan(x) else x for x in values)]
        for name, unit in importance_of(model, asked).items()
        for t, *values in zip(asked, *(getattr(unit, x) for x in _MEASURES), strict=True)
    ]
    columns = ["unit", "t", *_MEASURES]
    if times is None:
        return Table(columns, rows, "Importance in the long run").without_empty("t")
    return Table(columns, rows, "Importance")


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
