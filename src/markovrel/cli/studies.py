"""What the commands for studies share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from markovrel.cli.options import guard_input
from markovrel.core.model import CoreModel
from markovrel.expressions.time_units import with_unit
from markovrel.numerics.arrays import Array
from markovrel.render.tables import Format, Table
from markovrel.solvers.measures import find_measure

if TYPE_CHECKING:
    from markovrel.studies.queries import Keys, Query


def check_plot(source: str, plot: Path | None) -> None:
    """Refuse a plot's file name before the work, not after it."""
    from markovrel.render.plots import plot_format

    if plot is not None:
        guard_input(source, plot)
        plot_format(plot)


def usual_measures(
    model: CoreModel, measures: Sequence[str] | None, times: Array | None
) -> list[tuple[str, Array | None]]:
    """Each measure with the times, if it takes any. The default is the MTTF, or the reliability."""
    from markovrel.studies.queries import read_query

    names = dict.fromkeys(measures or ["mttf" if times is None else "reliability"])
    timed = [name for name in names if read_query(model, name).timed]
    return [(name, times if name in timed or not timed else None) for name in names]


def entries(query: Query, keys: Keys) -> Iterator[tuple[str, float | None, Callable[[Any], float]]]:
    """For each state and time: its label, the time, and what picks its number out of a figure."""

    def pick(key: str | None, place: int, figure: Any) -> float:
        return float(np.ravel(figure if key is None else figure[key])[place])

    for key in keys:
        for place, t in enumerate(query.times[query.position.ravel()].tolist()):
            yield query.label(key), t if t < np.inf else None, partial(pick, key, place)


def _dimension(measure: str, model: CoreModel) -> int:
    return find_measure(measure, model).dimension if model.parameters.time_unit else 0


def study_table(
    columns: Sequence[str], rows: Sequence[Sequence[Any]], model: CoreModel, format: Format
) -> Table:
    """Rows that begin with a measure and a time. People are spared errors, and an empty column."""
    names = ["measure", "t", *columns]
    spared = []
    if format in (Format.TEXT, Format.LATEX):
        spared = ["error"] if any(row[1] is not None for row in rows) else ["error", "t"]
        unit = model.parameters.time_unit
        names[1] = with_unit("t", unit) if "t" not in spared else "t"
        rows = [[with_unit(x, unit, _dimension(x, model)), *rest] for x, *rest in rows]
    kept = [place for place, name in enumerate(names) if name not in spared]
    return Table([names[i] for i in kept], [[row[i] for i in kept] for row in rows])
