"""``markovrel formula`` and ``markovrel equations``."""

from __future__ import annotations

from enum import StrEnum
from typing import Annotated

import typer

from markovrel.cli.app import command
from markovrel.cli.options import MeasuresOption, ModelOptions
from markovrel.cli.output import say_as, tell
from markovrel.errors import ModelError, SolverError


class _FormulaFormat(StrEnum):
    TEXT = "text"
    LATEX = "latex"
    PYTHON = "python"


class _EquationFormat(StrEnum):
    TEXT = "text"
    LATEX = "latex"


class _Variable(StrEnum):
    T = "t"
    S = "s"


_GeneralOption = Annotated[
    str | None,
    typer.Option(
        "--general",
        metavar="NAMES",
        help="Times to be taken as any distribution: all, or a list of times and clocks.",
    ),
]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _general(text: str | None) -> bool | list[str]:
    return text == "all" or _names(text or "")


@command()
def formula(
    model: ModelOptions,
    measures: MeasuresOption = None,
    of: Annotated[
        _Variable | None,
        typer.Option("--of", help="t for a function of time, s for its Laplace transform."),
    ] = None,
    symbols: Annotated[
        str | None,
        typer.Option(
            "--symbols",
            metavar="NAMES",
            help="Parameters that stay symbols: base, written, none, or a list such as lam,mu.",
        ),
    ] = None,
    general: _GeneralOption = None,
    format: Annotated[
        _FormulaFormat, typer.Option("--format", case_sensitive=False)
    ] = _FormulaFormat.TEXT,
    embedded: Annotated[
        bool,
        typer.Option(
            "--embedded", help="Print the embedded chain: each p_ij and mean sojourn time."
        ),
    ] = False,
) -> None:
    """Print measures as formulas: by default the MTTF and the availability."""
    from markovrel.render import formulas as render
    from markovrel.symbolic.closed_form import derive
    from markovrel.symbolic.embedded_table import embedded_table

    built = model.load()
    kept = symbols if symbols in (None, "base", "written") else _names(symbols or "")
    choice = (of and of.value, [] if symbols == "none" else kept, _general(general))
    if embedded:
        if of is not None or len(measures or ()) > 1:
            raise ModelError("--embedded takes no --of, and at most one --measure")
        table = embedded_table(built, measures[0] if measures else None, *choice[1:])
        styles = (render.embedded_text, render.embedded_latex, render.embedded_python)
        say_as(format, dict(zip(_FormulaFormat, styles, strict=True))[format](table))
        return
    formulas, refusals = [], []
    for measure in measures or ("reliability" if of else "mttf", "availability"):
        try:
            formulas.append(derive(built, measure, *choice))
        except SolverError as refusal:
            refusals.append(refusal)
    if refusals and (measures or not formulas):
        raise refusals[0]
    write = {
        "text": render.formula_text,
        "latex": render.formula_latex,
        "python": render.formula_python,
    }[format]
    say_as(
        format,
        {"text": "\n\n", "latex": "\n", "python": "\n\n\n"}[format].join(map(write, formulas)),
    )
    for skipped in refusals:
        tell(f"note: {skipped}")
    if of is None and {"reliability", "unreliability"}.intersection(measures or ()):
        tell("note: that is the long-run value; add --of t for the function of time")


@command()
def equations(
    model: ModelOptions,
    general: _GeneralOption = None,
    format: Annotated[
        _EquationFormat, typer.Option("--format", case_sensitive=False)
    ] = _EquationFormat.TEXT,
) -> None:
    """Print the differential equations, with their boundary and initial conditions."""
    from markovrel.render.equations import equations_latex, equations_text
    from markovrel.symbolic.equations import forward_equations

    found = forward_equations(model.load(), _general(general))
    say_as(
        format, equations_latex(found) if format is _EquationFormat.LATEX else equations_text(found)
    )
