"""``markovrel reproduce``."""

from __future__ import annotations

from collections import Counter
from typing import Annotated, Any, NamedTuple

import typer

from markovrel.cli.app import app
from markovrel.cli.options import FormatOption
from markovrel.cli.output import print_table, say, tell
from markovrel.errors import ModelError
from markovrel.registry.comparing import Comparison, compare
from markovrel.registry.printed import PrintedTable
from markovrel.registry.selection import select
from markovrel.render.tables import Format, Measured, Table

Paper = Annotated[
    str | None,
    typer.Argument(
        metavar="[PAPER]", help="A plug-in, a configuration or a .py file; by default all plug-ins."
    ),
]
Errors = Annotated[
    bool, typer.Option("--errors", help="List each number that is wrong, with the right value.")
]


class _Compared(NamedTuple):
    paper: str
    table: PrintedTable
    comparisons: list[Comparison]


@app.command()
def reproduce(
    paper: Paper = None, errors: Errors = False, format: FormatOption = Format.TEXT
) -> None:
    """Solve each number that the papers print, and compare.

    The exit status is 1 if a number differs that is not a known error of its paper.
    """
    plugins = select(paper)
    compared = [
        _Compared(plugin.name, table, compare(configuration, table))
        for plugin in plugins
        for configuration in plugin.configurations.values()
        for table in configuration.printed
    ]
    if not compared:
        problems = [problem for plugin in plugins for problem in plugin.problems]
        raise ModelError("; ".join([f"{paper or 'each plug-in'} has no printed values", *problems]))
    print_table(_wrong_cells(compared) if errors else _tallies(compared), format)
    verdicts = Counter(x.verdict for each in compared for x in each.comparisons)
    if format is Format.TEXT:
        say(
            f"\n{verdicts['agrees']} of {verdicts.total()} printed values agree. "
            f"Known errors: {verdicts['known error']}. Unexplained: {verdicts['differs']}."
        )
        if verdicts["known error"] and not errors:
            say("--errors gives the right value for each error.")
    for name, table, comparisons in compared:
        for comparison in comparisons:
            if comparison.verdict == "differs":
                tell(f"differs: {name}, {table.name}: {comparison}")
    raise typer.Exit(1 if verdicts["differs"] else 0)


def _tallies(compared: list[_Compared]) -> Table:
    rows = []
    for paper, table, comparisons in compared:
        verdicts = Counter(comparison.verdict for comparison in comparisons)
        counts = [verdicts[verdict] for verdict in ("agrees", "known error", "differs")]
        notes = filter(None, [table.errata, table.restated and f"restated: {table.restated}"])
        rows.append([paper, table.name, len(comparisons), *counts, "; ".join(notes) or None])
    return Table(["paper", "table", "values", "agree", "known errors", "differ", "note"], rows)


def _wrong_cells(compared: list[_Compared]) -> Table:
    rows: list[list[Any]] = [
        [paper, table.name, x.cell.printed, Measured(x.value, x.error), x.verdict, x.place]
        for paper, table, comparisons in compared
        for x in comparisons
        if x.verdict != "agrees"
    ]
    return Table(["paper", "table", "printed", "computed", "verdict", "cell"], rows)
