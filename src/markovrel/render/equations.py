"""A model's equations as text and as LaTeX."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import sympy

from markovrel.render.symbols import (
    Latex,
    as_text,
    document_words,
    latex_blocks,
    latex_row,
    notebook_words,
    text_row,
    wrapped,
)
from markovrel.render.tables import printable

if TYPE_CHECKING:
    from markovrel.symbolic.equations import Chance, Equation, ForwardEquations, Term

_TEXT_WIDTH, _LATEX_WIDTH = 90, 75  # in characters of the text form

Row = tuple[str, list[str]]  # a left side, and the lines of the right


class _Style(ABC):
    times: str
    brackets: str
    width: int

    @abstractmethod
    def expression(self, expression: Any) -> str: ...

    @abstractmethod
    def function(self, letter: str, state: str) -> str: ...

    @abstractmethod
    def derivative(self, chance: str, by: str, partial: bool) -> str: ...

    @abstractmethod
    def integral(self, inside: str, age: Any, limit: Any) -> str: ...

    @abstractmethod
    def impulse(self, age: Any) -> str: ...

    def chance(self, chance: Chance) -> str:
        name = self.function("P" if len(chance.arguments) == 1 else "p", chance.state)
        return f"{name}({', '.join(map(self.expression, chance.arguments))})"

    def left(self, equation: Equation) -> str:
        chance, partial = self.chance(equation.chance), len(equation.by) > 1
        slopes = (self.derivative(chance, self.expression(x), partial) for x in equation.by)
        return " + ".join(slopes) or chance

    def term(self, term: Term) -> str:
        loss = term.weight.is_Mul and term.weight.args[0] == -1
        weight = sympy.Mul(*term.weight.args[1:]) if loss else term.weight
        outer, inner = weight.as_independent(*(age for age, _ in term.over), as_Add=False)
        if not term.over:
            outer, inner = weight, sympy.S.One
        body = [*self._weight(inner), *([self.chance(term.chance)] if term.chance else [])]
        for age, limit in term.over:
            body = [self.integral(self.times.join(body), age, limit)]
        body = [*map(self.impulse, term.impulses), *body]
        if not body:
            return self.expression(term.weight)
        return ("-" if loss else "") + self.times.join([*self._weight(outer), *body])

    def _weight(self, weight: Any) -> list[str]:
        if weight == 1:
            return []
        text = self.expression(weight)
        return [self.brackets.format(text) if weight.is_Add else text]

    def right(self, terms: Sequence[Term]) -> list[str]:
        return wrapped(((self.term(x), len(_Text().term(x))) for x in terms), self.width)

    def sections(self, equations: ForwardEquations) -> Iterator[tuple[str, list[Row]]]:
        titles = ("Differential equations", "Boundary conditions", "Initial conditions")
        groups = (equations.differential, equations.boundary, equations.initial)
        for title, group in zip(titles, groups, strict=True):
            if group:
                yield title, [(self.left(x), self.right(x.terms)) for x in group]
        yield "Availability", [("A(t)", self.right(equations.availability))]
        if definitions := equations.definitions.items():
            yield "Parameters", [(self.expression(x), [self.expression(y)]) for x, y in definitions]


class _Text(_Style):
    times, brackets, width = "*", "({})", _TEXT_WIDTH

    def expression(self, expression: Any) -> str:
        return as_text(expression)

    def function(self, letter: str, state: str) -> str:
        return f"{letter}[{printable(state)}]"

    def derivative(self, chance: str, by: str, partial: bool) -> str:
        return f"∂{chance}/∂{by}" if partial else f"d{chance}/d{by}"

    def integral(self, inside: str, age: Any, limit: Any) -> str:
        span = "" if limit == sympy.oo else f"[0, {as_text(limit)}]"
        return f"∫{span} {inside} d{age}"

    def impulse(self, age: Any) -> str:
        return f"δ({age})"


class _Latex(_Style):
    times, brackets, width = r"\,", r"\left({}\right)", _LATEX_WIDTH

    def __init__(self, printer: Latex):
        self.printer = printer

    def expression(self, expression: Any) -> str:
        return self.printer(expression)

    def function(self, letter: str, state: str) -> str:
        return f"{letter}_{{{self.printer.words(printable(state))}}}"

    def derivative(self, chance: str, by: str, partial: bool) -> str:
        d = r"\partial " if partial else "d"
        return f"\\frac{{{d}{chance}}}{{{d}{by}}}"

    def integral(self, inside: str, age: Any, limit: Any) -> str:
        return f"\\int_0^{{{self.printer(limit)}}} {inside}\\,d{self.printer(age)}"

    def impulse(self, age: Any) -> str:
        return f"\\delta({self.printer(age)})"

    def blocks(self, equations: ForwardEquations) -> Iterator[tuple[str, str]]:
        """Each title, with its rows for an alignment."""
        for title, rows in self.sections(equations):
            yield title, " \\\\\n".join(latex_row(left, right) for left, right in rows)
        if meanings := equations.notation.meanings.items():
            yield "Notation", " \\\\\n".join(self.printer.meaning(x, y) for x, y in meanings)


def _latex_style(equations: ForwardEquations, words: Any) -> _Latex:
    notation = equations.notation
    return _Latex(Latex([*notation.kept, *notation.meanings], words, notation.of_times))


def equations_text(equations: ForwardEquations) -> str:
    blocks = [
        "\n  ".join([title, *(text_row(left, right) for left, right in rows)])
        for title, rows in _Text().sections(equations)
    ]
    if meanings := equations.notation.meanings.items():
        blocks.append("\n  ".join(["Notation", *(f"{x} is {y}" for x, y in meanings)]))
    return "\n\n".join(blocks)


def equations_latex(equations: ForwardEquations, *, notebook: bool = False) -> str:
    style = _latex_style(equations, notebook_words if notebook else document_words)
    return latex_blocks(style.blocks(equations), notebook=notebook)
