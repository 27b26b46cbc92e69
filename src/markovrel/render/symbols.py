"""sympy expressions as text and as LaTeX, with names typeset as they are in diagrams."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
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
    """``names`` are all that may appear; those that would look alike keep their spelling.

    The functions in ``of_times`` are set as journals do: g(x), Ḡ(x) and g*(s) for the density,
    survival function and transform of a time that is called g. A time with a longer name has
    the letter g and that name as its subscript.
    """

    def __init__(
        self,
        names: Iterable[str],
        words: Callable[[str], str] = document_words,
        of_times: Mapping[str, tuple[str, str]] | None = None,
    ):
        super().__init__({"ln_notation": True})
        names = set(names)
        self._of_times = {k: x for k, x in (of_times or {}).items() if x[0][0] in "gSf"}
        self.words, self._as_typed = words, look_alikes(names - self._of_times.keys())
        times = {time for _, time in self._of_times.values()}
        short = {x: x[0].lower() + x[1:] for x in times if re.fullmatch(r"[A-Za-z](\d+|_\w+)?", x)}
        spelt = {x: short.get(x, f"g_{x}") for x in times}
        taken = Counter(map(symbol, [*spelt.values(), *names - times - self._of_times.keys()]))
        self._densities = {x: y if taken[symbol(y)] == 1 else None for x, y in spelt.items()}

    def __call__(self, expression: Any) -> str:
        return str(self.doprint(expression))

    def name(self, name: str) -> str:
        if name in self._of_times:
            return self._of_time(*self._of_times[name])
        if name in self._as_typed:
            return self.words(name)
        letter, *index = map(self._run, symbol(name))
        return letter + "".join(f"_{{{part}}}" for part in index)

    def _of_time(self, role: str, time: str) -> str:
        if (density := self._densities[time]) is None:
            letter, index = "g", f"_{{{self.words(f'({time})')}}}"
        else:
            letter, index = density[0], "".join(f"_{{{self._run(x)}}}" for x in symbol(density)[1:])
        if role == "S":
            return f"\\bar{{{letter.upper()}}}{index}"
        order = int(role[1:] or 0)
        primes = r"\prime" * order if order <= 3 else f"({order})"
        return letter + index + ("" if role == "f" else f"^{{*{primes}}}")

    def signed(self, expression: Any) -> Any:
        """With E[X^k exp(−sX)] as (−1)^k times the derivative of the transform that is printed."""
        odd = [x for x in expression.atoms(AppliedUndef) if self._order(x.name) % 2]
        return expression.xreplace({x: -x for x in odd})

    def _order(self, name: str) -> int:
        return int(self._of_times[name][0][1:] or 0) if name in self._of_times else 0

    def meaning(self, name: str, text: str) -> str:
        """A row of an alignment that says what a symbol is."""
        if order := self._order(name):
            text = f"derivative {order} of the Laplace transform for {text.partition('for X ')[2]}"
        return f"{self.name(name)} &{self.words(f' is {text}')}"

    def _run(self, run: Run) -> str:
        if run.text in GREEK_COMMANDS or re.fullmatch("[A-Za-z]|[0-9]+", run.text):
            return GREEK_COMMANDS.get(run.text, run.text)
        return maths_word(run) or self.words(run.text)

    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        terms = list(super()._as_ordered_terms(expression, order))
        if terms[0].could_extract_minus_sign():  # b − a reads better than −a + b
            terms.sort(key=lambda term: term.could_extract_minus_sign())
        return terms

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


def latex_blocks(blocks: Iterable[tuple[str, str]], *, notebook: bool) -> str:
    """Alignments, each under its title."""
    if not notebook:
        parts = (f"\\noindent {x}\n\\begin{{align*}}\n{y}\n\\end{{align*}}" for x, y in blocks)
        return "\n".join(["{\\allowdisplaybreaks", *parts, "}"])
    parts = (
        f"\\textbf{{{title}}} \\\\\n\\quad\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"
        for title, rows in blocks
    )
    return "$$\\begin{array}{l}\n" + " \\\\[1ex]\n".join(parts) + "\n\\end{array}$$"
