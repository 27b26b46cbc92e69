"""``markovrel list`` and ``markovrel show``."""

from __future__ import annotations

import inspect
import textwrap

from markovrel.cli import options
from markovrel.cli.app import command
from markovrel.cli.output import print_table, print_tables, say, say_as, tell
from markovrel.cli.sources import Source
from markovrel.registry import loading
from markovrel.registry.arguments import arguments_of
from markovrel.render import model_tables
from markovrel.render.definition_tables import definition_tables
from markovrel.render.tables import Format, Table, printable, strict_json
from markovrel.solvers.solver import checked_solver

_MOST_TRANSITIONS = 300  # that people are shown
_MOST_FOR_PROGRAMS = 100_000
_WIDTHS = {"system": 72, "methods": 52}  # of the last column in text


@command("list")
def list_configurations(format: options.FormatOption = Format.TEXT) -> None:
    """List the configurations that can be solved by name."""
    rows = [
        [name, plugin.name, " ".join(arguments_of(found.builder)), found.description, found.source]
        for plugin in (*loading.registry.plugins().values(), loading.registry.program)
        for name, found in plugin.configurations.items()
    ]
    rows.sort()
    if format is not Format.TEXT:
        print_table(Table(["name", "plugin", "arguments", "description", "source"], rows), format)
        return
    brief = [[name, plugin, description] for name, plugin, _, description, _ in rows]
    print_table(Table(["name", "plug-in", "description"], brief))


@command()
def show(
    model: options.ModelOptions,
    format: options.FormatOption = Format.TEXT,
) -> None:
    """Describe a model, and say which method it will get and why."""
    source, given = model.source(), model.given
    built = source.build(**given)
    solver = checked_solver(built)
    size = model_tables.size_of(solver)
    tables = {
        "arguments": _arguments(source, given),
        "parameters": model_tables.parameter_table(built, built.parameters),
    }
    most = _MOST_TRANSITIONS if format is Format.TEXT else _MOST_FOR_PROGRAMS
    for key, table in definition_tables(built).items():
        tables[key] = Table(table.columns, table.rows[:most], table.title)
        if len(table.rows) > most:
            tell(f"note: only the first {most:,} of {len(table.rows):,} rows of {key} are listed")
    if size is not None and max(size) <= most:
        tables["states"] = model_tables.state_table(solver.model)
        tables["transitions"] = model_tables.transition_table(solver.model)
    elif size is not None:
        tell(f"note: states and transitions are listed only up to {most:,}; see markovrel convert")
    tables["rewards"] = model_tables.reward_table(built)
    tables["methods"] = model_tables.method_table(solver)
    if format is Format.JSON:
        sections = {key: table.records() for key, table in tables.items()}
        say_as(
            format,
            strict_json({"name": built.name or model.name, "method": solver.method, **sections}),
        )
        return
    if format is Format.TEXT:
        say("\n\n".join([source.headline(given, solver), *_about(source)]) + "\n")
        tables |= {key: tables[key].wrapped(x) for key, x in _WIDTHS.items() if key in tables}
    print_tables(tables.values(), format)


def _arguments(source: Source, given: dict[str, str]) -> Table:
    values = source.arguments_in_force(given)
    rows = [[name, values[name], argument.choices] for name, argument in source.arguments.items()]
    return Table(["name", "value", "takes"], rows, "Arguments")


def _about(source: Source) -> list[str]:
    if (configuration := source.configuration) is None:
        return []
    paragraphs = (inspect.getdoc(configuration.builder) or "").split("\n\n")
    if configuration.source:
        paragraphs.append(f"Source: {configuration.source}")
    return [textwrap.fill(printable(" ".join(text.split())), 88) for text in paragraphs if text]
