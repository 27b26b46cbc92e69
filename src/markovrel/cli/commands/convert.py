"""``markovrel convert``: a model in another file format."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from markovrel.cli.app import command
from markovrel.cli.options import (
    ModelOptions,
)
from markovrel.cli.output import tell
from markovrel.errors import ModelError

_FileArgument = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="A .toml, .json, .csv, .tsv, .txt, .xlsx, .drn or .tra file."
    ),
]
_InitialOption = Annotated[
    str | None,
    typer.Option("--initial", metavar="STATE", help="The initial state, in place of the file's."),
]
_FitOption = Annotated[
    int | None,
    typer.Option("--fit", metavar="N", help="Fit N stages to each time that has none exactly."),
]


@command()
def convert(
    given: ModelOptions,
    file: _FileArgument,
    initial: _InitialOption = None,
    fit: _FitOption = None,
) -> None:
    """Write a model in another format, for a spreadsheet, Storm or PRISM."""
    from markovrel.formats import codec, files
    from markovrel.registry.arguments import number_or_text

    given.guard(file)
    if initial is None:
        model = given.load()
    elif Path(given.name).suffix.lower() in codec.suffixes():
        values = {name: number_or_text(x) for name, x in given.given.items()}
        model = files.load(given.name, down=given.down, initial=initial, parameters=values)
    else:
        raise ModelError(f"--initial is for a model file; {given.name} has its own initial state")
    files.save(model, file, fit=fit)
    if fit is not None:
        tell(f"note: times that are not phase types were approximated by {fit} stages")
    if lost := files.not_kept(model, file):
        tell(f"note: {file} does not keep {', '.join(lost)}")
