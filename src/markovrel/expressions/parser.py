"""From text to an expression tree. The text is data: nothing in it is ever run."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from markovrel.errors import ModelError, quoted
from markovrel.expressions.tree import (
    COMPARE,
    OR,
    POWER,
    PRECEDENCE,
    SIGN,
    Call,
    Expression,
    Items,
    Name,
    Number,
    Operation,
    Unary,
)
from markovrel.support import limits

_KEYWORDS = ("and", "or", "not")
_NAME = r"[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME})"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>=(),\[\]])"
    r"|(?P<other>\S)"
)
_TYPESET = str.maketrans({"−": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "≠": "!="})
_TOO_DEEP = f"it is nested more than {limits.EXPRESSION_DEPTH} deep"
_LOST_SUPERSCRIPT = re.compile("[0-9] ?[×·⋅] ?10[-−][0-9]+")
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴-⁹]+")


def canonical_name(name: str) -> str:
    """The keyboard's micro sign is the Greek letter mu, as it is in Python's own names."""
    return unicodedata.normalize("NFC", name).replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


def is_name(text: object) -> bool:
    """Whether an expression could mention ``text`` as a name."""
    if not isinstance(text, str) or text in _KEYWORDS:
        return False
    return bool(re.fullmatch(_NAME, canonical_name(text)))


def read_float(text: str) -> float:
    """``float(text)``, unless digits would turn into zero or infinity."""
    value = float(text)
    if (value == 0 or math.isinf(value)) and re.match(r"[^eE1-9]*[1-9]", text):
        raise ModelError(f"{quoted(text)} is outside the range of floating-point numbers")
    return value


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """The tree of an expression, a condition, a distribution or a structure.

    >>> print(parse("2λ + x**2"))
    2*λ + x^2
    """
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ModelError(
            f"the expression has {len(text):,} characters; "
            f"the limit is {limits.EXPRESSION_LENGTH:,}"
        )
    if lost := _LOST_SUPERSCRIPT.search(text):
        raise ModelError(
            f"{quoted(lost[0])} may be a power of ten that has lost its superscript; write it as "
            "in 1.5e-4, or put spaces around the minus sign"
        )
    parser = _Parser(text)
    tree = parser.expression(OR)
    parser.expect("")
    # One pair of brackets can hold an operation of each precedence, so the tree may be deeper.
    level = [tree]
    for _ in range(limits.EXPRESSION_DEPTH):
        if not (level := [child for node in level for child in node.children]):
            return tree
    raise parser.fail(_TOO_DEEP)


def _as_power(superscript: re.Match[str]) -> str:
    return f"^({unicodedata.normalize('NFKC', superscript[0])})"


class _Token(NamedTuple):
    kind: str
    text: str


class _Parser:
    """Precedence climbing over a list of tokens."""

    def __init__(self, text: str):
        self.text = text
        plain = _SUPERSCRIPT.sub(_as_power, canonical_name(text)).translate(_TYPESET)
        self.tokens = [
            _Token("symbol" if match[0] in _KEYWORDS else str(match.lastgroup), match[0])
            for match in _TOKEN.finditer(plain)
        ]
        self.tokens.append(_Token("end", ""))
        self.position = self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def fail(self, problem: str) -> ModelError:
        return ModelError(f"cannot read {quoted(self.text)}: {problem}")

    def unexpected(self, wanted: str) -> ModelError:
        found = quoted(self.next.text) if self.next.text else "the end"
        hints = {
            ",": "write numbers with a decimal point and no thousands separator",
            "=": "compare with ==",
            "&": "write and",
        }
        hints |= {"|": "write or", "!": "write not", "%": "write mod(a, b), or 0.05 for 5%"}
        hint = f" ({hints[self.next.text]})" if self.next.text in hints else ""
        return self.fail(f"expected {wanted}, found {found}{hint}")

    def accept(self, text: str) -> bool:
        found = self.next.text == text
        self.position += found
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f"an operator or {quoted(text) if text else 'the end'}")

    def implied_product(self) -> bool:
        """Whether a number is followed by its factor, as in 2λ or 2(a + b)."""
        follows = self.next.kind == "name" or self.next.text == "("
        return follows and self.tokens[self.position - 1].kind == "number"

    def operator(self) -> str:
        if self.implied_product():
            return "*"
        return "^" if self.next.text == "**" else self.next.text

    def expression(self, least: int) -> Expression:
        """Everything up to the next operator that binds less tightly than ``least``."""
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise self.fail(_TOO_DEEP)
        tree = self.operand()
        while (level := PRECEDENCE.get(self.operator(), -1)) >= least:
            operators: list[str] = []
            operands = [tree]
            while PRECEDENCE.get(operator := self.operator()) == level:
                self.skip_operator(operators, operands[-1])
                operators.append(operator)
                operands.append(self.expression(POWER if level == POWER else level + 1))
            tree = Operation(tuple(operators), tuple(operands))
        self.depth -= 1
        return tree

    def skip_operator(self, before: list[str], last: Expression) -> None:
        if not self.implied_product():
            self.position += 1
            return
        number, factor = self.tokens[self.position - 1].text, self.next.text
        if factor.startswith("_"):
            raise self.fail(f"{number}{factor} is not a number")
        if before[-1:] == ["/"]:
            raise self.fail(f"a/{number}b is ambiguous; write a/({number}*b) or (a/{number})*b")
        if any(node.precedence == POWER for node in last.walk()):
            raise self.fail(f"a^{number}b is ambiguous; write a^({number}*b) or (a^{number})*b")

    def operand(self) -> Expression:
        if self.accept("not"):
            return Unary("not", self.expression(COMPARE))
        if self.accept("-"):
            operand = self.expression(SIGN)
            return Number(-operand.value) if isinstance(operand, Number) else Unary("-", operand)
        if self.accept("+"):
            return self.expression(SIGN)
        if self.accept("("):
            inner = self.expression(OR)
            self.expect(")")
            return inner
        if self.accept("["):
            items, keywords = self.arguments("]")
            if keywords:
                raise self.fail("the items of a list take no names")
            return Items(items)
        kind, text = self.next
        if kind not in ("number", "name"):
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        if kind == "name":
            return Call(text, *self.arguments(")")) if self.accept("(") else Name(text)
        return Number(read_float(text))

    def arguments(
        self, closing: str
    ) -> tuple[tuple[Expression, ...], tuple[tuple[str, Expression], ...]]:
        positional: list[Expression] = []
        keywords: dict[str, Expression] = {}
        while not self.accept(closing):
            kind, key = self.next
            if kind == "name" and self.tokens[self.position + 1].text == "=":
                if key in keywords:
                    raise self.fail(f"{quoted(key)} is given twice")
                self.position += 2
                keywords[key] = self.expression(OR)
            elif keywords and kind != "end":
                raise self.fail("an argument without a name follows one with a name")
            else:
                positional.append(self.expression(OR))
            if not self.accept(","):
                self.expect(closing)
                break
        return tuple(positional), tuple(keywords.items())
