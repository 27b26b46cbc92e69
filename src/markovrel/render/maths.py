"""Names and expressions as typeset mathematics: ``2*lam_h`` is 2λ with a subscript h.

The result is a line of runs of text, which each output format writes in its own way.
"""

from __future__ import annotations

import html
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import groupby, pairwise
from typing import NamedTuple

from markovrel.expressions.tree import (
    ATOM,
    POWER,
    PRODUCT,
    SIGN,
    SUM,
    Call,
    Expression,
    Items,
    Name,
    Number,
    Operation,
    Unary,
)

GREEK = dict(
    zip(
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "  # noqa: SIM905
        "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        strict=True,
    )
)
_LETTERS = GREEK | {"lam": "λ", "lamb": "λ", "lmbda": "λ", "Lam": "Λ"}
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_DIGITS = 6
_LONGEST_LIST = 4


class Run(NamedTuple):
    """Text in one style. ``script`` is "" on the line, "_" below, "^" above, "^_" and so on."""

    text: str
    italic: bool = False
    script: str = ""


Line = tuple[Run, ...]


def words(text: str) -> Line:
    """Text exactly as it is."""
    return (Run(text),)


def plain(line: Line) -> str:
    """The line's letters, without their styles."""
    return "".join(run.text for run in line)


def symbol(name: str) -> Line:
    """A parameter's symbol. What follows an underscore, and final digits, are its subscript.

    >>> as_html(symbol("lam_h0"))
    '<i>λ</i><sub>h0</sub>'
    """
    base, *indices = name.split("_")
    if not base or not all(indices):
        return (Run(name, italic=True),)
    if (stem := base.rstrip("0123456789")) != base:
        base, indices = stem, [base[len(stem) :], *indices]
    letter = Run(_LETTERS.get(base, base), italic=True)
    if not indices:
        return (letter,)
    return letter, Run(",".join(_LETTERS.get(index, index) for index in indices), script="_")


def look_alikes(names: Iterable[str]) -> frozenset[str]:
    """The names that would share a symbol, as ``mu1`` and ``mu_1`` would."""
    symbols = {name: symbol(name) for name in names}
    counts = Counter(symbols.values())
    return frozenset(name for name, line in symbols.items() if counts[line] > 1)


def number(value: float, digits: int = _DIGITS) -> Line:
    """A number, with a power of ten where it is very small or large.

    >>> as_html(number(2.5e-5))
    '2.5×10<sup>−5</sup>'
    """
    if math.isinf(value):
        return words("∞" if value > 0 else "−∞")
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".replace("-", "−").partition("e")
    if not exponent:
        return words(mantissa)
    power = Run(re.sub(r"^\+?(−?)0*", r"\1", exponent), script="^")
    return Run("10" if mantissa == "1" else f"{mantissa}×10"), power


def typeset(tree: Expression, as_typed: Collection[str] = (), units: Collection[str] = ()) -> Line:
    """An expression as mathematics. The names in ``as_typed`` keep their spelling.

    So do ``units``, which are upright.
    """
    return joined(_Setter(as_typed, units).set(tree))


def joined(runs: Iterable[Run]) -> Line:
    """The runs, with neighbours of one style made one."""
    styles = groupby(runs, key=lambda run: run[1:])
    return tuple(Run("".join(run.text for run in group), *style) for style, group in styles)


class _Setter:
    def __init__(self, as_typed: Collection[str], units: Collection[str]):
        self.as_typed, self.units = as_typed, units

    def set(self, tree: Expression) -> Line:
        match tree:
            case Number(value):
                return number(value)
            case Name(name) if name in self.units:
                return words(name)
            case Name(name):
                return (Run(name, italic=True),) if name in self.as_typed else symbol(name)
            case Items(items):
                return (Run("["), *self.listed(items), Run("]"))
            case Call(name, _, _):
                return (Run(f"{name}("), *self.arguments(tree), Run(")"))
            case Unary("not", operand):
                return (Run("not "), *self.grouped(operand, tree.precedence))
            case Unary(_, operand):
                return (Run("−"), *self.grouped(operand, SUM))
            case Operation():
                return self.operation(tree)
        return words(str(tree))

    def grouped(self, tree: Expression, within: int) -> Line:
        line = self.set(tree)
        return (Run("("), *line, Run(")")) if tree.precedence <= within else line

    def listed(self, items: tuple[Expression, ...]) -> Line:
        parts = [self.set(item) for item in items[:_LONGEST_LIST]]
        if len(items) > _LONGEST_LIST:
            parts[-1] = words(f"… {len(items):,} in all")
        return _separated(parts)

    def arguments(self, call: Call) -> Line:
        keywords = [(Run(f"{key} = "), *self.quantity(value)) for key, value in call.keywords]
        return _separated([*map(self.quantity, call.arguments), *keywords])

    def quantity(self, tree: Expression) -> Line:
        """A unit that stands alone is one of it."""
        is_unit = isinstance(tree, Name) and tree.name in self.units
        return (Run("1 "), *self.set(tree)) if is_unit else self.set(tree)

    def operation(self, tree: Operation) -> Line:
        if tree.precedence == POWER:
            base, exponent = tree.operands
            raised = (run._replace(script=f"^{run.script}") for run in self.set(exponent))
            return (*self.grouped(base, ATOM if _is_scientific(base) else POWER), *raised)
        if tree.precedence == PRODUCT:
            return self.product(tree)
        first, *rest = (self.grouped(operand, tree.precedence) for operand in tree.operands)
        line = list(first)
        for operator, operand in zip(tree.operators, rest, strict=True):
            line += [Run(f" {_SIGNS.get(operator, operator)} "), *operand]
        return tuple(line)

    def product(self, tree: Operation) -> Line:
        """Factors side by side, with a dot only where they could otherwise be misread."""
        line = list(self.grouped(tree.operands[0], SUM))
        steps = zip(("*", *tree.operators), tree.operators, pairwise(tree.operands), strict=False)
        for before, operator, (left, right) in steps:
            if operator == "/":
                line += [Run("/"), *self.grouped(right, ATOM if _is_scientific(right) else SIGN)]
                continue
            plain_number = isinstance(left, Number) and not _is_scientific(left)
            if before == "/" or not self.is_short(right):
                named = isinstance(right, Name | Call) and plain_number and before != "/"
                line.append(Run(" " if named else "·"))
            elif not (plain_number or self.is_short(left)):
                line.append(Run("·"))
            line += self.grouped(right, SIGN)
        return tuple(line)

    def is_short(self, tree: Expression) -> bool:
        """Whether it is one letter with its scripts, or stands in brackets."""
        if tree.precedence == POWER:
            return self.is_short(tree.children[0])
        if isinstance(tree, Name):
            return len(self.set(tree)[0].text) == 1 and tree.name not in self.units
        return tree.precedence <= SIGN


def as_factor(tree: Expression, line: Line) -> Line:
    """The tree's line, with brackets or a space to set it off from a factor that follows."""
    is_open = isinstance(tree, Operation) and {"+", "-", "/"} & set(tree.operators)
    return (Run("("), *line, Run(")")) if is_open else (*line, Run(" "))


def typeset_arguments(call: Call, as_typed: Collection[str], units: Collection[str]) -> Line:
    """What stands between the brackets of a function or a distribution."""
    return joined(_Setter(as_typed, units).arguments(call))


def _separated(parts: list[Line]) -> Line:
    return tuple(run for part in parts for run in (Run(", "), *part))[1:]


def _is_scientific(tree: Expression) -> bool:
    return isinstance(tree, Number) and len(number(tree.value)) > 1


def as_html(line: Line) -> str:
    """The line in the few tags that HTML and Graphviz share."""
    parts = []
    for run in line:
        text = f"<i>{html.escape(run.text)}</i>" if run.italic else html.escape(run.text)
        for level in reversed(run.script):
            text = f"<sub>{text}</sub>" if level == "_" else f"<sup>{text}</sup>"
        parts.append(text)
    return "".join(parts)
