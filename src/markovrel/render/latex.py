"""Text and mathematics for LaTeX. Whatever a user typed stays text."""

from __future__ import annotations

import re
import unicodedata
from itertools import groupby

from markovrel.render.maths import GREEK, Line, Run

GREEK_COMMANDS = {letter: f"\\{name}" for name, letter in GREEK.items()}
ESCAPES = {mark: f"\\{mark}" for mark in "&%$#_{}"}  # alike in text and in mathematics
_MATHS = GREEK_COMMANDS | {
    "µ": r"\mu",
    "−": "-",
    "×": r"{\times}",
    "·": r"{\cdot}",
    "±": r"\pm",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "∞": r"\infty",
    "→": r"\rightarrow",
    "←": r"\leftarrow",
}
_TEXT = (
    ESCAPES
    | {character: f"{{{character}}}" for character in "[]*"}  # these would join a \\ before them
    | {character: f"\\ensuremath{{{command}}}" for character, command in _MATHS.items()}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\textquotedbl{}"}
    | {"'": r"\textquotesingle{}", "`": r"\textasciigrave{}"}
)
# The letters and marks beyond ASCII that pdflatex can set in the T1 encoding.
_KNOWN = re.compile("[ -~¡-ÿ–—‘’“”„…€]|(?![ĦħĸĿŀŉŦŧ])[Ā-ž]")


def latex_text(text: str) -> str:
    r"""Text that prints as it was typed.

    A character that only LuaLaTeX and XeLaTeX can set is shown by pdflatex as its code point.

    >>> print(latex_text("50% & λ"))
    50\% \& \ensuremath{\lambda}
    """
    escaped = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"([-, ])(?=\1)", r"\1{}", escaped)  # TeX would make one mark of two


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if _KNOWN.match(character):
        return character
    code = ord(character)
    return rf"{{\ifdefined\Umathchar\symbol{{{code}}}\else[U+{code:04X}]\fi}}"


def latex_line(line: Line) -> str:
    r"""A typeset line, for use in running text.

    >>> print(latex_line((Run("2"), Run("λ", True), Run("h", script="_"))))
    $2\lambda _{\mathrm{h}}$
    """
    if not any(run.italic or run.script for run in line):
        return latex_text("".join(run.text for run in line))
    return f"${_formula(line, 0)}$"


def _formula(line: Line, depth: int) -> str:
    parts = []
    for level, group in groupby(line, key=lambda run: run.script[depth : depth + 1]):
        runs = tuple(group)
        if level:
            parts.append(f"{level}{{{_formula(runs, depth + 1)}}}")
        else:
            parts.extend(_run(run, depth) for run in runs)
    return "".join(parts)


def _run(run: Run, depth: int) -> str:
    if run.italic and run.text in _MATHS:
        return f"{_MATHS[run.text]} "
    if re.fullmatch("[A-Za-z]" if run.italic else "[0-9.()/]+", run.text):
        return run.text
    if word := maths_word(run):
        return word
    size = ("", r"\scriptsize ", r"\tiny ")[min(depth, 2)]
    shape = r"\itshape " if run.italic else ""
    return f"\\mbox{{{size}{shape}{latex_text(run.text)}}}"


def maths_word(run: Run) -> str | None:
    """The run in a font of mathematics, if it has nothing that needs an escape."""
    if not re.fullmatch("[A-Za-z0-9,]+", run.text):
        return None
    return f"\\math{'it' if run.italic else 'rm'}{{{run.text}}}"
