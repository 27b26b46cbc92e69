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

_FileArgument = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="A .toml, .json, .csv, .tsv, .txt, .xlsx, .drn or .tra file."
    ),
]
_FitOption = Annotated[
    int | None,
    typer.Option("--fit", metavar="N", help="Fit N stages to each time that has none exactly."),
]


@command()
def convert(
    given: ModelOptions,
    file: _FileArgument,
    fit: _FitOption = None,
) -> None:
    """Write a model in another format, for a spreadsheet, Storm or PRISM."""
    from markovrel.formats import files

    given.guard(file)
    model = given.load()
    files.save(model, file, fit=fit)
    if fit is not None:
        tell(f"note: times that are not phase types were approximated by {fit} stages")
    if lost := files.not_kept(model, file):
        tell(f"note: {file} does not keep {', '.join(lost)}")
