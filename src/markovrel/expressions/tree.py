"""Expressions as trees. ``str()`` of a tree parses back to the same tree."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from markovrel.distributions.base import Distribution, spell

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER, ATOM = range(9)
PRECEDENCE = {"or": OR, "and": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
PRECEDENCE |= dict.fromkeys(COMPARISONS, COMPARE)


class Expression:
    """A node of the tree. Multiplying nodes builds their product, as stage expansion needs."""

    @property
    def precedence(self) -> int:
        return ATOM

    @property
    def children(self) -> tuple[Expression, ...]:
        return ()

    def substitute(self, values: Mapping[str, Expression]) -> Expression:
        """The tree with some names replaced."""
        return self

    def walk(self) -> Iterator[Expression]:
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(reversed(node.children))

    def names(self) -> list[str]:
        """The parameters and variables that it mentions, in order."""
        return list(dict.fromkeys(node.name for node in self.walk() if isinstance(node, Name)))

    def __mul__(self, other: Expression | float) -> Expression | float:
        return _product(self, other)

    def __rmul__(self, other: float) -> Expression | float:
        return _product(other, self)


@dataclass(frozen=True)
class Number(Expression):
    value: float

    @property
    def precedence(self) -> int:
        return SIGN if math.copysign(1, self.value) < 0 else ATOM

    def __str__(self) -> str:
        return spell(self.value)


@dataclass(frozen=True)
class Name(Expression):
    name: str

    def substitute(self, values: Mapping[str, Expression]) -> Expression:
        return values.get(self.name, self)

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Given(Expression):
    """A distribution that was given as an object and has no spelling."""

    distribution: Distribution

    def __str__(self) -> str:
        return str(self.distribution)


@dataclass(frozen=True)
class Items(Expression):
    """A list in square brackets."""

    items: tuple[Expression, ...]

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.items

    def substitute(self, values: Mapping[str, Expression]) -> Expression:
        return Items(tuple(item.substitute(values) for item in self.items))

    def __str__(self) -> str:
        return f"[{', '.join(map(str, self.items))}]"


@dataclass(frozen=True)
class Call(Expression):
    """A function, a distribution family, or a block of a structure."""

    name: str
    arguments: tuple[Expression, ...]
    keywords: tuple[tuple[str, Expression], ...] = ()

    @property
    def children(self) -> tuple[Expression, ...]:
        return (*self.arguments, *(value for _, value in self.keywords))

    def substitute(self, values: Mapping[str, Expression]) -> Expression:
        return Call(
            self.name,
            tuple(argument.substitute(values) for argument in self.arguments),
            tuple((key, value.substitute(values)) for key, value in self.keywords),
        )

    def __str__(self) -> str:
        parts = [*map(str, self.arguments), *(f"{key}={value}" for key, value in self.keywords)]
        return f"{self.name}({', '.join(parts)})"


@dataclass(frozen=True)
class Unary(Expression):
    """``-x`` or ``not x``."""

    operator: str
    operand: Expression

    @property
    def precedence(self) -> int:
        return NOT if self.operator == "not" else SIGN

    @property
    def children(self) -> tuple[Expression, ...]:
        return (self.operand,)

    def substitute(self, values: Mapping[str, Expression]) -> Expression:
        return Unary(self.operator, self.operand.substitute(values))

    def __str__(self) -> str:
        sign = "not " if self.operator == "not" else self.operator
        return sign + _grouped(self.operand, self.precedence)


@dataclass(frozen=True)
class Operation(Expression):
    """Operands joined, left to right, by operators of one precedence. A power has two.

    A long sum is one node, so the depth of a tree is only that of its brackets.
    """

    operators: tuple[str, ...]
    operands: tuple[Expression, ...]

    @property
    def precedence(self) -> int:
        return PRECEDENCE[self.operators[0]]

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.operands

    def substitute(self, values: Mapping[str, Expression]) -> Expression:
        return Operation(self.operators, tuple(x.substitute(values) for x in self.operands))

    def __str__(self) -> str:
        space = " " if self.precedence < PRODUCT else ""
        first, *rest = (_grouped(operand, self.precedence) for operand in self.operands)
        pairs = zip(self.operators, rest, strict=True)
        return first + "".join(f"{space}{operator}{space}{text}" for operator, text in pairs)


ZERO, ONE = Number(0.0), Number(1.0)


def operation(left: Expression | float, operator: str, right: Expression | float) -> Expression:
    return Operation((operator,), (_node(left), _node(right)))


def call(function: str, *arguments: Expression | float) -> Expression:
    return Call(function, tuple(map(_node, arguments)))


def joined(operator: str, operands: Iterable[Expression]) -> Expression:
    """The operands with one operator between each pair. A product leaves out its ones."""
    kept = [x for x in operands if operator != "*" or x != ONE]
    if len(kept) < 2:
        return kept[0] if kept else ONE if operator in ("*", "and") else ZERO
    return Operation((operator,) * (len(kept) - 1), tuple(kept))


def _node(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else Number(float(value))


def _grouped(node: Expression, within: int) -> str:
    return f"({node})" if node.precedence <= within else str(node)


def _product(left: Expression | float, right: Expression | float) -> Expression | float:
    if left == 0 or right == 0:
        return 0.0
    if left == 1 or right == 1:
        return right if left == 1 else left
    first, second = _node(left), _node(right)
    if isinstance(first, Operation) and first.precedence == PRODUCT:
        return Operation((*first.operators, "*"), (*first.operands, second))
    return Operation(("*",), (first, second))
