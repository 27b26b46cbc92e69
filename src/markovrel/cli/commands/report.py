"""``markovrel report``."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from markovrel.cli import options
from markovrel.cli.app import app
from markovrel.cli.output import tell
from markovrel.cli.sources import open_source

Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The page to write.")]


@app.command()
def report(
    model: options.ModelArgument,
    output: Output = Path("report.html"),
    time: options.TimeOption = None,
    settings: options.SetOption = None,
    down: options.DownOption = None,
    method: options.MethodOption = "auto",
    rtol: options.RtolOption = None,
) -> None:
    """Write a self-contained HTML page for a design review."""
    from markovrel.render.report import write_report

    options.guard_input(model, output)
    times, given = options.parse_times(time), options.read_assignments(settings)
    source = open_source(model, down)
    built = source.build(**given)
    built = built.relabelled(name=built.name or Path(model).stem)
    about = []
    if (configuration := source.configuration) is not None:
        arguments = source.arguments_in_force(given).items()
        about = [
            configuration.description,
            configuration.source and f"Source: {configuration.source}",
            ", ".join(f"{name} = {value}" for name, value in arguments),
        ]
    flags = [
        *(("--set", value) for value in settings or ()),
        *(("--down", value) for value in down or ()),
        *(("--time", value) for value in time or ()),
        ("--method", None if method == "auto" else method),
        ("--rtol", rtol),
        ("-o", output),
    ]
    words = [str(word) for flag in flags if flag[1] is not None for word in flag]
    command = shlex.join(["markovrel", "report", model, *words])
    write_report(built, output, times, method, rtol, command=command, about=[x for x in about if x])
    tell(f"wrote {output}")
