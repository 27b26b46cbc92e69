"""The check of a plug-in: each configuration builds, validates, solves, draws and agrees."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from markovrel.api.model import unwrap
from markovrel.core.model import CoreModel
from markovrel.errors import MarkovrelError
from markovrel.registry.comparing import compare
from markovrel.registry.configuration import Configuration, describe_failure
from markovrel.registry.hooks import Plugin
from markovrel.registry.selection import Target, select
from markovrel.render.diagrams.drawing import write_diagram
from markovrel.render.diagrams.selection import TooLarge
from markovrel.render.overview import Overview
from markovrel.solvers.solver import checked_solver

_MOST_DIFFERENCES = 5  # that are spelt out for one table


class Finding(NamedTuple):
    subject: str
    passed: bool
    text: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}"


def check_plugin(plugin: Target = None) -> None:
    """Build, validate, solve and draw each configuration, and compare its printed values.

    Parameters
    ----------
    plugin : str, module, path or Configuration, optional
        The name of an installed plug-in or of a configuration, a module, a .py file or a
        `Configuration`. The default is every installed plug-in.

    Raises
    ------
    MarkovrelError
        It lists whatever is wrong.

    Examples
    --------
    >>> mr.check_plugin("three-unit")
    """
    failures = [str(x) for one in select(plugin) for x in findings(one) if not x.passed]
    if failures:
        raise MarkovrelError("\n  ".join(["the plug-in check failed:", *failures]))


def findings(plugin: Plugin) -> Iterator[Finding]:
    plugin.note_if_empty()
    for problem in plugin.problems:
        yield Finding(plugin.name, False, problem)
    for name in plugin.families:
        yield Finding(name, True, "registered as a distribution family")
    for suffix, format in plugin.formats.items():
        yield Finding(suffix, True, f"registered as a file format ({format.name})")
    for configuration in plugin.configurations.values():
        yield (finding := _exercise(configuration))
        if finding.passed and configuration.printed:
            yield from _printed_values(configuration)


def _exercise(configuration: Configuration) -> Finding:
    step = "built"
    try:
        model = unwrap(configuration.build(**_example(configuration)))
        step = "validated"
        solver = checked_solver(model)
        step = "solved"
        overview = Overview(solver)
        overview.require([*overview.summary(), *overview.curves(None)])
        step = "drawn"
        _draw(model)
    except Exception as error:  # a family's own code may raise anything
        return Finding(configuration.name, False, f"cannot be {step}: {describe_failure(error)}")
    return Finding(configuration.name, True, "built, validated, solved and drawn")


def _example(configuration: Configuration) -> dict[str, object]:
    """No arguments, unless the builder needs some and a printed value supplies them."""
    if configuration.printed and any(x.required for x in configuration._arguments.values()):
        return configuration.printed[0]._cells()[0].arguments
    return {}


def _draw(model: CoreModel) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "diagram.svg")
        try:
            write_diagram(model, path)
        except TooLarge:  # that is no fault of the plug-in
            write_diagram(model, path, depth=1)


def _printed_values(configuration: Configuration) -> Iterator[Finding]:
    verdicts: Counter[str] = Counter()
    for table in configuration.printed:
        comparisons = compare(configuration, table)
        verdicts.update(comparison.verdict for comparison in comparisons)
        differing = [comparison for comparison in comparisons if comparison.verdict == "differs"]
        for comparison in differing[:_MOST_DIFFERENCES]:
            yield Finding(configuration.name, False, f"{table.name}: {comparison}")
    tally = f"{verdicts['agrees']} of {verdicts.total()} printed values agree"
    if verdicts["known error"]:
        tally += f"; known errors of the source: {verdicts['known error']}"
    yield Finding(configuration.name, not verdicts["differs"], tally)
