"""A formula as text, as LaTeX, and as a Python function."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.pycode import MpmathPrinter, PythonCodePrinter

from markovrel.distributions.base import spell
from markovrel.render.abbreviation import abbreviated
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
from markovrel.symbolic.closed_form import Formula
from markovrel.symbolic.embedded_table import EmbeddedTable, Step

_TEXT_WIDTH, _LATEX_WIDTH = 92, 85
_SPARE_DIGITS = 40
_EMBEDDED = "embedded_chain"
_BUILT_INS = ("math", "mpmath", "float", "abs", "min", "max")


def _shortened(formula: Formula) -> tuple[dict[Any, Any], dict[Any, Any]]:
    parts, new_name = formula.parts, formula.notation.new_name
    if formula.measure != _EMBEDDED:
        values, definitions = abbreviated(parts.values(), new_name)
        return dict(zip(parts, values, strict=True)), definitions
    # Each line of a table is read by itself, so only its integrals are named.
    nodes = (x for part in parts.values() for x in sympy.preorder_traversal(part))
    integrals = dict.fromkeys(x for x in nodes if isinstance(x, sympy.Integral))
    names = {x: sympy.Symbol(new_name(f"I{i}")) for i, x in enumerate(integrals, 1)}
    return {k: x.xreplace(names) for k, x in parts.items()}, {y: x for x, y in names.items()}


def _variable(formula: Formula) -> str | None:
    return formula.notation.new_name("s") if formula.of == "s" else formula.of


def _names_in(formula: Formula) -> set[str]:
    parts = formula.parts.values()
    return {x.name for part in parts for x in part.free_symbols | part.atoms(AppliedUndef)}


def _meanings(formula: Formula) -> dict[str, str]:
    used = _names_in(formula)
    return {name: text for name, text in formula.notation.meanings.items() if name in used}


def _lines(expression: Any, write: Callable[[Any], str], width: int) -> list[str]:
    terms = sorted(expression.as_ordered_terms(), key=lambda term: not term.is_Float)
    if terms[0].could_extract_minus_sign():  # 1 − x reads better than −x + 1
        terms.sort(key=lambda term: term.could_extract_minus_sign())
    return wrapped(((write(term), len(as_text(term))) for term in terms), width)


def formula_text(formula: Formula) -> str:
    def row(left: object, right: Any) -> str:
        return text_row(left, _lines(right, as_text, _TEXT_WIDTH))

    values, definitions = _shortened(formula)
    of = f"({variable})" if (variable := _variable(formula)) else ""
    lines = [
        row(printable(formula.measure + ("" if state is None else f"[{state}]") + of), value)
        for state, value in values.items()
    ]
    notes = [row(name, value) for name, value in definitions.items()]
    notes += [f"{name} is {meaning}" for name, meaning in _meanings(formula).items()]
    return "\n  ".join(["\n".join([*lines, "where"]), *notes]) if notes else "\n".join(lines)


def _typeset(
    formula: Formula, words: Callable[[str], str] = document_words
) -> tuple[Latex, dict[Any, Any], dict[Any, Any]]:
    """The printer, and the parts and abbreviations as it is to print them."""
    values, definitions = _shortened(formula)
    latex = Latex([*_names_in(formula), *map(str, definitions)], words, formula.notation.of_times)
    values, definitions = (
        {k: latex.signed(x) for k, x in y.items()} for y in (values, definitions)
    )
    return latex, values, definitions


def formula_latex(formula: Formula) -> str:
    def row(left: str, right: Any) -> str:
        return latex_row(left, _lines(right, latex, _LATEX_WIDTH))

    latex, values, definitions = _typeset(formula)
    name = formula.measure.upper() if formula.measure in ("mttf", "mtbf") else formula.measure
    title = latex.words(printable(name).replace("_", " "))
    of = f"({latex.name(variable)})" if (variable := _variable(formula)) else ""
    rows = [
        row(title + ("" if state is None else f"_{{{latex.words(printable(state))}}}") + of, value)
        for state, value in values.items()
    ]
    rows += [row(latex(name), value) for name, value in definitions.items()]
    rows += [latex.meaning(name, text) for name, text in _meanings(formula).items()]
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


class _Entry(NamedTuple):
    """A line of the embedded chain's table: a probability, or a mean time of one state."""

    section: str
    letter: str
    states: tuple[str, ...]
    via: str | None = None

    def __str__(self) -> str:
        via = "" if self.via is None else f" via {self.via}"
        return printable(f"{self.letter}[{', '.join(self.states)}{via}]")


_STOPPED = "Steps into the down states, for the time to failure"


def _entries(table: EmbeddedTable) -> Formula:
    def steps(section: str, found: Mapping[Step, Any]) -> dict[_Entry, Any]:
        return {_Entry(section, "p", (k.source, k.target), k.via): x for k, x in found.items()}

    entries = steps("Transition probabilities between regeneration states", table.steps)
    entries |= steps(_STOPPED, table.to_failure)
    entries |= {_Entry("Mean sojourn times", "mu", (k,)): x for k, x in table.sojourns.items()}
    for state, x in table.cycles.items():
        if x != table.sojourns[state]:
            entries[
                _Entry("Mean times to the next regeneration, where they differ", "mu'", (state,))
            ] = x
    return Formula(_EMBEDDED, None, entries, table.notation)


def _sections(rows: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = {}
    for title, row in rows:
        sections.setdefault(title, []).append(row)
    return sections


def embedded_text(table: EmbeddedTable) -> str:
    formula = _entries(table)
    values, definitions = _shortened(formula)
    rows = [
        (getattr(key, "section", "where"), text_row(key, _lines(x, as_text, _TEXT_WIDTH)))
        for key, x in (values | definitions).items()
    ]
    rows += [("where", f"{name} is {text}") for name, text in _meanings(formula).items()]
    return "\n\n".join("\n  ".join([title, *lines]) for title, lines in _sections(rows).items())


def embedded_latex(table: EmbeddedTable, *, notebook: bool = False) -> str:
    """States that are called S0, S1, ... are known by their numbers, as in p_{17}^{(6)}."""
    formula = _entries(table)
    latex, values, definitions = _typeset(formula, notebook_words if notebook else document_words)
    names = {x for key in values for x in (*key.states, key.via) if x is not None}
    parts = [re.fullmatch(r"([A-Za-z]?_?)([0-9]+)", name) for name in names]
    if all(parts) and len({x[1] for x in parts if x}) == 1:
        index = {x[0]: x[2] for x in parts if x}
    else:
        index = {name: latex.words(printable(name)) for name in names}

    def left(key: _Entry) -> str:
        indices = [index[state] for state in key.states]
        below = ("" if all(len(x) == 1 for x in indices) else ",").join(indices)
        above = "" if key.via is None else f"^{{({index[key.via]})}}"
        return {"p": "p", "mu": r"\mu", "mu'": r"\mu'"}[key.letter] + f"_{{{below}}}{above}"

    rows = [
        (k.section, latex_row(left(k), _lines(x, latex, _LATEX_WIDTH))) for k, x in values.items()
    ]
    for name, x in definitions.items():
        rows.append(("where", latex_row(latex(name), _lines(x, latex, _LATEX_WIDTH))))
    rows += [("where", latex.meaning(name, text)) for name, text in _meanings(formula).items()]
    return latex_blocks(
        ((k, " \\\\\n".join(x)) for k, x in _sections(rows).items()), notebook=notebook
    )


def embedded_python(table: EmbeddedTable) -> str:
    formula = _entries(table)
    prefix = {_STOPPED: "until failure: "}
    parts = {prefix.get(key.section, "") + str(key): x for key, x in formula.value.items()}
    return formula_python(replace(formula, value=parts))


class _Identifiers:
    """A distinct Python name for each name, the same where that can be."""

    def __init__(self, names: list[str]):
        self._given = {name: name for name in names if self._legal(name) == name}

    @staticmethod
    def _legal(name: str) -> str:
        letters = (
            x if f"a{x}".isidentifier() else "_" for x in unicodedata.normalize("NFKC", name)
        )
        text = "".join(letters)
        text = text if text.isidentifier() else f"_{text}"
        return f"{text}_" if keyword.iskeyword(text) or text in (*_BUILT_INS, "__debug__") else text

    def __call__(self, name: str) -> str:
        if name not in self._given:
            text = self._legal(name)
            while text in self._given.values():
                text += "_"
            self._given[name] = text
        return self._given[name]


def _python_printer(identifier: _Identifiers, *, precise: bool) -> Callable[[Any], str]:
    class Printer(MpmathPrinter if precise else PythonCodePrinter):  # type: ignore[misc]
        def _print(self, expression: Any, **options: Any) -> str:
            if isinstance(expression, sympy.Symbol):
                return identifier(expression.name)
            if isinstance(expression, AppliedUndef):
                return f"{identifier(expression.name)}({self._print(expression.args[0])})"
            if isinstance(expression, sympy.Float) and precise:
                return f'mpmath.mpf("{as_text(expression)}")'
            return str(super()._print(expression, **options))

    return lambda expression: str(Printer({"full_prec": False}).doprint(expression))


def _digits(formula: Formula) -> int | None:
    """The precision to work in, if floating point would not do."""
    parts = formula.parts.values()
    if any(part.has(sympy.Integral) for part in parts):
        return 15 + _SPARE_DIGITS
    if formula.of == "t" and not formula.notation.kept:  # its numbers have the digits that it needs
        bits = max((x._prec for part in parts for x in part.atoms(sympy.Float)), default=0)
        return None if bits <= 53 else bits // 3 + 10
    sums = (x for part in parts for x in part.atoms(sympy.Add))
    subtracts = any(term.as_coeff_Mul()[0].is_negative for x in sums for term in x.args)
    return 15 + _SPARE_DIGITS if subtracts else None


def formula_python(formula: Formula) -> str:
    """A module with one function, whose parameters have the model's values as defaults."""
    notation, used, meanings = formula.notation, _names_in(formula), _meanings(formula)
    values, definitions = _shortened(formula)
    known = [name for name in notation.parameters if name in used]
    first = [variable] if (variable := _variable(formula)) else []
    unknown = [name for name in meanings if name not in first]
    name = _Identifiers([*known, *first, *unknown, *map(str, definitions)])
    defaults = [f"{name(x)}={spell(notation.parameters.constants[x])}" for x in known]
    keywords = [*map(name, unknown), *defaults]
    arguments = [*map(name, first), *["*"] * bool(keywords), *keywords]

    digits = _digits(formula)
    code = _python_printer(name, precise=digits is not None)
    body = [f"{code(symbol)} = {code(value)}" for symbol, value in definitions.items()]
    results = {x: code(y) if digits is None else f"float({code(y)})" for x, y in values.items()}
    if None in results:
        body.append(f"return {results[None]}")
    else:
        body += ["return {", *(f"    {x!r}: {text}," for x, text in results.items()), "}"]
    if digits is not None:
        numbers = [f"{name(x)} = mpmath.mpf({name(x)})" for x in (*first, *known)]
        opening = f"with mpmath.workdps({digits}):  # its differences would cost a float its digits"
        body = [opening, *(f"    {line}" for line in (*numbers, *body))]
    notes = [f"# {name(x)} is {meaning}." for x, meaning in meanings.items()]
    title = _Identifiers([])(re.sub(r"\W", "_", formula.measure))
    function = "\n    ".join([f"def {title}({', '.join(arguments)}):", *notes, *body])
    module = "mpmath" if digits is not None else "math" if "math." in function else None
    return function if module is None else f"import {module}\n\n\n{function}"
