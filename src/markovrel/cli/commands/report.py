"""``markovrel report``."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from markovrel.cli import options
from markovrel.cli.app import command
from markovrel.cli.output import tell
from markovrel.solvers.method import Settings

Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The page to write.")]


@command()
def report(
    model: options.ModelOptions,
    output: Output = Path("report.html"),
    time: options.TimeOption = None,
    method: options.MethodOption = "auto",
    rtol: options.RtolOption = None,
    runs: options.RunsOption = None,
    seed: options.SeedOption = None,
) -> None:
    """Write a self-contained HTML page for a design review."""
    from markovrel.render.report import write_report

    model.guard(output)
    source, given = model.source(), model.given
    built = source.build(**given)
    built = built.relabelled(name=built.name or Path(model.name).stem)
    times = options.parse_times(time, built.parameters.time_unit)
    about = []
    if (configuration := source.configuration) is not None:
        arguments = source.arguments_in_force(given).items()
        about = [
            configuration.description,
            configuration.source and f"Source: {configuration.source}",
            ", ".join(f"{name} = {value}" for name, value in arguments),
        ]
    flags = [
        *model.flags(),
        *(("--time", value) for value in time or ()),
        ("--method", None if method == "auto" else method),
        ("--rtol", rtol),
        ("--runs", runs),
        ("--seed", seed),
        ("-o", output),
    ]
    words = [str(word) for flag in flags if flag[1] is not None for word in flag]
    typed = shlex.join(["markovrel", "report", model.name, *words])
    settings = Settings.read(method, rtol, runs, seed)
    write_report(built, output, times, settings, command=typed, about=[x for x in about if x])
    tell(f"wrote {output}")
