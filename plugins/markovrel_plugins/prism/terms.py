"""Expressions as markovrel spells them, and what a condition says of the variables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import markovrel as mr

OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER, ATOM = range(9)

_LONGEST = 1_000_000  # characters; formulas within formulas can double the length at each level
_ORDERS = {"<": "<", "<=": "<=", ">": ">", ">=": "=>", "==": "=", "!=": "<>"}


class Constraint(NamedTuple):
    """``left`` is less than, equal to or greater than ``right``, as ``orders`` allows."""

    left: str
    orders: frozenset[str]
    right: Term

    def contradicts(self, other: Constraint) -> bool:
        if self.left != other.left:
            return False
        if self.right.text == other.right.text:
            return self.orders.isdisjoint(other.orders)
        if self.right.value is None or other.right.value is None:
            return False
        low, high = (self, other) if self.right.value < other.right.value else (other, self)
        return ">" not in low.orders and "<" not in high.orders


@dataclass(frozen=True)
class Term:
    """An expression's text, with the precedence of its outermost operator."""

    text: str
    precedence: int = ATOM
    is_boolean: bool = False
    value: float | None = None  # of a literal
    parts: tuple[Term, ...] = ()  # of a conjunction
    comparison: Constraint | None = None

    def __post_init__(self) -> None:
        if len(self.text) > _LONGEST:
            raise mr.ModelError(f"an expression expands to more than {_LONGEST:,} characters")

    def within(self, precedence: int) -> str:
        return self.text if self.precedence > precedence else f"({self.text})"

    @property
    def conjuncts(self) -> tuple[Term, ...]:
        return self.parts or (self,)

    @property
    def constraint(self) -> Constraint:
        """A condition as a comparison. One that is no comparison is greater than 0."""
        return self.comparison or Constraint(self.text, frozenset(">"), ZERO)

    def excludes(self, other: Term) -> bool:
        """Whether the form of two conditions shows that they never hold together."""
        ours = [part.constraint for part in self.conjuncts]
        return any(x.contradicts(part.constraint) for part in other.conjuncts for x in ours)


def literal(value: float) -> Term:
    return Term(repr(value).removesuffix(".0"), SIGN if value < 0 else ATOM, value=value)


ZERO, ONE = literal(0.0), literal(1.0)
FALSE, TRUE = Term("0", is_boolean=True, value=0), Term("1", is_boolean=True, value=1)


def call(function: str, *arguments: Term, is_boolean: bool = False) -> Term:
    return Term(f"{function}({', '.join(x.text for x in arguments)})", ATOM, is_boolean)


def conditional(condition: Term, then: Term, otherwise: Term) -> Term:
    if condition.value is not None:
        return then if condition.value else otherwise
    return call("if", condition, then, otherwise, is_boolean=then.is_boolean)


def compare(left: Term, operator: str, right: Term) -> Term:
    text = f"{left.within(COMPARE)} {operator} {right.within(COMPARE)}"
    constraint = Constraint(left.text, frozenset(_ORDERS[operator]), right)
    return Term(text, COMPARE, True, comparison=constraint)


def complement(condition: Term) -> Term:
    if condition.value is not None:
        return FALSE if condition.value else TRUE
    left, orders, right = condition.constraint
    opposite = Constraint(left, frozenset("<=>") - orders, right)
    return Term(f"not {condition.within(NOT)}", NOT, True, comparison=opposite)


def conjunction(conditions: Iterable[Term]) -> Term:
    parts = {x.text: x for term in conditions for x in term.conjuncts if x.value != 1}
    if FALSE.text in parts:
        return FALSE
    if len(parts) < 2:
        return next(iter(parts.values()), TRUE)
    text = " and ".join(x.within(AND) for x in parts.values())
    return Term(text, AND, True, parts=tuple(parts.values()))


def disjunction(conditions: Iterable[Term]) -> Term:
    parts = {x.text: x for x in conditions if x.value != 0}
    if TRUE.text in parts:
        return TRUE
    if len(parts) < 2:
        return next(iter(parts.values()), FALSE)
    return Term(" or ".join(x.within(OR) for x in parts.values()), OR, True)


def arithmetic(operands: Sequence[Term], operators: Sequence[str]) -> Term:
    """Operands joined from left to right by operators of one precedence."""
    level = SUM if operators[0] in "+-" else POWER if operators[0] == "^" else PRODUCT
    space = " " if level == SUM else ""
    rest = zip(operators, operands[1:], strict=True)
    text = "".join(f"{space}{sign}{space}{x.within(level)}" for sign, x in rest)
    return Term(operands[0].within(level) + text, level)


def total(terms: Iterable[Term]) -> Term:
    kept = [x for x in terms if x.value != 0] or [ZERO]
    return arithmetic(kept, "+" * (len(kept) - 1)) if len(kept) > 1 else kept[0]


def product(terms: Iterable[Term]) -> Term:
    kept = [x for x in terms if x.value != 1] or [ONE]
    if any(x.value == 0 for x in kept):
        return ZERO
    return arithmetic(kept, "*" * (len(kept) - 1)) if len(kept) > 1 else kept[0]


def quotient(top: Term, bottom: Term) -> Term:
    return top if bottom.value == 1 else arithmetic([top, bottom], "/")
