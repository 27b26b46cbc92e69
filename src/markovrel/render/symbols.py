"""sympy expressions as text and as LaTeX, with names typeset as they are in diagrams."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from markovrel.render.latex import ESCAPES, GREEK_COMMANDS, latex_text, maths_word
from markovrel.render.maths import Run, look_alikes, symbol

# MathJax and KaTeX know no escapes inside \text, so these marks are set as mathematics.
_MARKS = ESCAPES | {
    "\\": r"{\backslash}",
    "^": r"{\hat{}}",
    "~": r"{\sim}",
    "<": r"{\lt}",
    ">": r"{\gt}",
}


def as_text(expression: Any) -> str:
    return str(sympy.sstr(expression, full_prec=False))


def document_words(text: str) -> str:
    """Text inside mathematics, for a LaTeX document."""
    return f"\\text{{{latex_text(text)}}}"


def notebook_words(text: str) -> str:
    """Text inside mathematics, for a notebook."""
    pieces = re.split(f"([{re.escape(''.join(_MARKS))}])", text)
    return "".join(_MARKS.get(piece, f"\\text{{{piece}}}") for piece in pieces if piece)


class Latex(LatexPrinter):  # type: ignore[misc]
    """``names`` are all that may appear; those that would look alike keep their spelling."""

    def __init__(self, names: Iterable[str], words: Callable[[str], str] = document_words):
        super().__init__({"ln_notation": True})
        self.words, self._as_typed = words, look_alikes(names)

    def __call__(self, expression: Any) -> str:
        return str(self.doprint(expression))

    def name(self, name: str) -> str:
        if name in self._as_typed:
            return self.words(name)
        letter, *index = map(self._run, symbol(name))
        return letter + "".join(f"_{{{part}}}" for part in index)

    def meaning(self, name: str, text: str) -> str:
        """A row of an alignment that says what a symbol is."""
        return f"{self.name(name)} &{self.words(f' is {text}')}"

    def _run(self, run: Run) -> str:
        if run.text in GREEK_COMMANDS or re.fullmatch("[A-Za-z]|[0-9]+", run.text):
            return GREEK_COMMANDS.get(run.text, run.text)
        return maths_word(run) or self.words(run.text)

    def _print_Symbol(self, expression: Any, style: str = "plain") -> str:
        return self.name(expression.name)

    def _print_Function(self, expression: Any, exp: str | None = None) -> str:
        if not isinstance(expression, AppliedUndef):
            return str(super()._print_Function(expression, exp))
        call = f"{self.name(expression.name)}({self._print(expression.args[0])})"
        return call if exp is None else f"{call}^{{{exp}}}"


def wrapped(pieces: Iterable[tuple[str, int]], width: int) -> list[str]:
    """Signed terms, each with the room that it takes, joined into lines."""
    lines: list[str] = []
    room = 0
    for text, size in pieces:
        if lines:
            text = f"- {text[1:].lstrip()}" if text.startswith("-") else f"+ {text}"
        if lines and size <= room:
            lines[-1] += f" {text}"
        else:
            lines.append(text)
            room = width
        room -= size + 3
    return lines or ["0"]


def text_row(left: object, right: Iterable[str]) -> str:
    """An equation whose right side is in lines."""
    return f"{left} = " + "\n      ".join(right)


def latex_row(left: str, right: Iterable[str]) -> str:
    """As ``text_row``, for an alignment."""
    return f"{left} &= " + " \\\\\n  &\\quad ".join(right)
