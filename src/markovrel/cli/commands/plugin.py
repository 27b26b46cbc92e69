"""``markovrel plugin list``, ``new`` and ``check``."""

from __future__ import annotations

import warnings
from typing import Annotated

import typer

from markovrel.cli.app import app
from markovrel.cli.options import FormatOption
from markovrel.cli.output import print_table, say
from markovrel.errors import PluginWarning
from markovrel.registry.hooks import Plugin
from markovrel.registry.selection import select
from markovrel.render.tables import Format, Table, printable

plugin_app = typer.Typer(
    help="List, start and check plug-ins.", no_args_is_help=True, rich_markup_mode=None
)
app.add_typer(plugin_app, name="plugin")

Name = Annotated[str, typer.Argument(metavar="NAME", help="Such as two-pumps.")]
Target = Annotated[
    str | None,
    typer.Argument(
        metavar="[NAME]", help="A plug-in, a configuration or a .py file; by default all plug-ins."
    ),
]


@plugin_app.command("list")
def list_plugins(format: FormatOption = Format.TEXT) -> None:
    """Show where each plug-in came from, what it offers, and why any failed to load."""
    plugins = _selected(None)
    rows = [
        [
            plugin.name,
            _status(plugin),
            plugin.origin,
            ", ".join(plugin.offers),
            "; ".join(plugin.problems) or None,
        ]
        for plugin in plugins
    ]
    columns = ["name", "status", "from", "offers", "problems"]
    if format is not Format.TEXT:
        print_table(Table(columns, rows), format)
        return
    print_table(Table(columns[:-1], [row[:-1] for row in rows]))
    problems = [printable(f"{x.name}: {problem}") for x in plugins for problem in x.problems]
    if problems:
        say("\n" + "\n".join(problems))


@plugin_app.command()
def new(name: Name) -> None:
    """Write a small plug-in package into a new folder NAME."""
    from markovrel.registry.scaffold import write_package

    for path in write_package(name):
        say(f"wrote {path}")
    say(f"\nNext:\n  pip install -e ./{name}\n  markovrel solve {name}")


@plugin_app.command()
def check(name: Target = None) -> None:
    """Build, validate, solve and draw each configuration, and compare its printed values.

    The exit status is 1 if anything fails.
    """
    from markovrel.registry.checking import findings

    failed = False
    for plugin in _selected(name):
        for finding in findings(plugin):
            failed |= not finding.passed
            say(f"{'ok' if finding.passed else 'FAILED':<6}  {printable(str(finding))}")
    raise typer.Exit(int(failed))


def _selected(name: str | None) -> list[Plugin]:
    """These commands report the problems themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PluginWarning)
        return select(name)


def _status(plugin: Plugin) -> str:
    if not plugin.problems:
        return "ok"
    return "partly loaded" if plugin.offers else "failed"
