"""Simplification of expressions, as far as a person would take it for a diagram or a table.

Terms and factors keep the author's order, which a computer algebra system would change.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from markovrel.errors import ModelError
from markovrel.expressions.evaluation import evaluate
from markovrel.expressions.tree import (
    ONE,
    POWER,
    PRODUCT,
    SUM,
    ZERO,
    Call,
    Expression,
    Items,
    Name,
    Number,
    Operation,
    Unary,
)


def simplify(
    tree: Expression, meaning: Callable[[Name], Expression], *, divide: bool
) -> Expression:
    """The tree with each name's meaning put in, so that (3 - 1)*lam is 2λ and n - 0 is n.

    A fraction such as 1/8760 says more than its decimal does, so it stays unless ``divide``.
    """
    parts = tuple(simplify(child, meaning, divide=divide) for child in tree.children)
    match tree:
        case Name():
            return meaning(tree)
        case Items():
            return Items(parts)
        case Call("if") if isinstance(parts[0], Number):
            return parts[1] if parts[0] != ZERO else parts[2]
        case Call(name, arguments, keywords):
            named = zip((key for key, _ in keywords), parts[len(arguments) :], strict=True)
            tree = Call(name, parts[: len(arguments)], tuple(named))
        case Unary("-"):
            tree = _sum(_terms(parts[0], -1.0))
        case Unary(operator):
            tree = Unary(operator, parts[0])
        case Operation(operators):
            tree = Operation(operators, parts)
            if tree.precedence == SUM:
                tree = _sum(_terms(tree))
            elif tree.precedence == PRODUCT:
                tree = _product(*_factors(tree))
            elif tree.precedence == POWER and parts[1] in (ZERO, ONE):
                tree = parts[0] if parts[1] == ONE else ONE
    value = _folded(tree)
    return value if divide or not _is_fraction(tree) or value in (ZERO, ONE) else tree


def as_multiple(tree: Expression) -> tuple[int, Expression]:
    """A whole number and what it multiplies: 2a + 2b is 2 and a + b."""
    terms = list(_terms(tree))
    if not all(float(count).is_integer() for count, _ in terms):
        return 1, tree
    common = math.gcd(*(int(count) for count, _ in terms)) or 1
    return common, _sum((count / common, term) for count, term in terms)


def _is_fraction(tree: Expression) -> bool:
    """Whether it is a sum or product of numbers, with a division in it."""
    return (
        isinstance(tree, Operation)
        and tree.precedence in (SUM, PRODUCT)
        and _of_numbers(tree)
        and ("/" in tree.operators or not all(isinstance(x, Number) for x in tree.operands))
    )


def _of_numbers(tree: Expression) -> bool:
    return all(isinstance(child, Number) or _is_fraction(child) for child in tree.children)


def _folded(tree: Expression) -> Expression:
    if tree.children and _of_numbers(tree):
        with suppress(ModelError):
            value = evaluate(tree, {})
            if isinstance(value, float | int) or getattr(value, "ndim", None) == 0:
                return Number(float(value))
    return tree


def _terms(tree: Expression, sign: float = 1.0) -> Iterator[tuple[float, Expression]]:
    """The terms of a sum, each as a coefficient and the rest."""
    if isinstance(tree, Operation) and tree.precedence == SUM:
        for operator, operand in zip(("+", *tree.operators), tree.operands, strict=True):
            yield from _terms(operand, sign if operator == "+" else -sign)
        return
    coefficient, powers = _factors(tree)
    rest = _product(1.0, powers)
    if rest.precedence == SUM and abs(coefficient) == 1:
        yield from _terms(rest, sign * coefficient)
    else:
        yield sign * coefficient, rest


def _sum(terms: Iterable[tuple[float, Expression]]) -> Expression:
    """Like terms collected, and a positive one first."""
    totals: dict[Expression, float] = {}
    for coefficient, term in terms:
        totals[term] = totals.get(term, 0.0) + coefficient
    kept = [(x, _factors(term)[1]) for term, x in totals.items() if x]
    if not kept:
        return ZERO
    first = _product(*kept.pop(next((i for i, (x, _) in enumerate(kept) if x > 0), 0)))
    signs = tuple("+" if x > 0 else "-" for x, _ in kept)
    rest = (_product(abs(x), powers) for x, powers in kept)
    return Operation(signs, (first, *rest)) if kept else first


def _factors(tree: Expression) -> tuple[float, Counter[Expression]]:
    """The number in front of a product, and the power of each other factor or divisor."""
    if isinstance(tree, Number):
        return tree.value, Counter()
    if isinstance(tree, Unary) and tree.operator == "-":
        coefficient, powers = _factors(tree.operand)
        return -coefficient, powers
    if not isinstance(tree, Operation) or tree.precedence != PRODUCT:
        return 1.0, Counter([tree])
    coefficient, powers = 1.0, Counter()
    for operator, operand in zip(("*", *tree.operators), tree.operands, strict=True):
        number, inner = _factors(operand)
        if operator == "*":
            coefficient *= number
            powers.update(inner)
        else:
            powers.subtract([Number(number)] * (number != 1))
            powers.subtract(inner)
    for factor in [x for x in powers if isinstance(x, Number) and powers[x] > 0]:
        coefficient = math.prod([factor.value] * powers.pop(factor), start=coefficient)
    return coefficient, powers


def _product(coefficient: float, powers: Counter[Expression]) -> Expression:
    def raised(sign: int) -> list[Expression]:
        chosen = ((x, sign * n) for x, n in powers.items() if sign * n > 0)
        return [x if n == 1 else Operation(("^",), (x, Number(n))) for x, n in chosen]

    def multiplied(factors: list[Expression]) -> Expression:
        return Operation(("*",) * (len(factors) - 1), tuple(factors)) if factors[1:] else factors[0]

    above, below = raised(1), raised(-1)
    if coefficient == 0 or not (above or below):
        return Number(coefficient)
    if coefficient < 0:
        return Unary("-", _product(-coefficient, powers))
    if above and below == [Number(coefficient)]:
        return multiplied(above)
    above = [Number(coefficient)] * (coefficient != 1 or not above) + above
    if not below:
        return multiplied(above)
    return Operation((*("*",) * (len(above) - 1), "/"), (*above, multiplied(below)))
