"""``markovrel draw``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from markovrel.cli import options
from markovrel.cli.app import command
from markovrel.cli.output import tell
from markovrel.errors import ModelError

Output = Annotated[
    Path,
    typer.Option(
        "--output", "-o", metavar="FILE", help=".svg, .png, .pdf, .dot, .tex (TikZ) or .mmd."
    ),
]
Numbers = Annotated[bool, typer.Option("--numbers", help="Numbers in place of symbols.")]
Labels = Annotated[bool, typer.Option("--labels", help="Show every transition's label.")]
Stages = Annotated[bool, typer.Option("--stages", help="Show stages as states.")]
Shade = Annotated[bool, typer.Option("--shade", help="Shade the states by their probability.")]
Time = Annotated[
    str | None,
    typer.Option("--time", "-t", metavar="T", help="Shade at this time, not in the long run."),
]
Around = Annotated[
    str | None, typer.Option(metavar="STATE", help="Draw only the states near this one.")
]
Depth = Annotated[
    int | None,
    typer.Option(metavar="N", help="Draw only N transitions from the start, or from --around."),
]
Compact = Annotated[
    bool, typer.Option("--compact", help="Fit a page 17 cm wide, with short names and a legend.")
]
Blocks = Annotated[
    bool, typer.Option("--blocks", help="The reliability block diagram of a model of units.")
]
Legend = Annotated[bool, typer.Option(help="Explain the shapes and symbols below the diagram.")]


@command()
def draw(
    model: options.ModelOptions,
    output: Output,
    numbers: Numbers = False,
    labels: Labels = False,
    stages: Stages = False,
    shade: Shade = False,
    time: Time = None,
    around: Around = None,
    depth: Depth = None,
    legend: Legend = True,
    compact: Compact = False,
    blocks: Blocks = False,
) -> None:
    """Draw a model's state diagram, or its reliability block diagram."""
    from markovrel.render.diagrams.drawing import write_diagram

    model.guard(output)
    built = model.load()
    times = options.parse_times(None if time is None else [time], built.parameters.time_unit)
    if times is not None and len(times) > 1:
        raise ModelError("a diagram is shaded at one time; give --time a single number")
    write_diagram(
        built,
        output,
        in_numbers=numbers,
        labels=labels,
        stages=stages,
        shade=shade if times is None else float(times[0]),
        around=around,
        depth=depth,
        legend=legend,
        compact=compact,
        blocks=blocks,
    )
    tell(f"wrote {output}")
