"""Simplification of expressions, as far as a person would take it for a diagram."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from markovrel.errors import ModelError
from markovrel.expressions.evaluation import evaluate
from markovrel.expressions.tree import (
    POWER,
    PRODUCT,
    SUM,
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
    """The tree with each name's meaning put in, so that 1*lam and (3 - 1)*lam read λ and 2λ.

    A fraction such as 1/8760 says more than its decimal does, so it stays unless ``divide``.
    """
    parts = tuple(simplify(child, meaning, divide=divide) for child in tree.children)
    match tree:
        case Name():
            return meaning(tree)
        case Items():
            return Items(parts)
        case Call(name, arguments, keywords):
            named = zip((key for key, _ in keywords), parts[len(arguments) :], strict=True)
            tree = Call(name, parts[: len(arguments)], tuple(named))
        case Operation(operators):
            tree = _tidied(Operation(operators, parts))
        case Unary(operator):
            tree = Unary(operator, parts[0])
    value = _folded(tree)
    return value if divide or not _is_fraction(tree) or value in (Number(0), Number(1)) else tree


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
        try:
            value = evaluate(tree, {})
        except ModelError:
            return tree
        if isinstance(value, float | int) or getattr(value, "ndim", None) == 0:
            return Number(float(value))
    return tree


def _tidied(tree: Operation) -> Expression:
    """A sum without its zeros, or a product with its numbers bundle_into_hubed in front."""
    signs = set(tree.operators)
    operands = list(tree.operands)
    if signs == {"+"}:
        operands = [x for x in operands if x != Number(0)] or [Number(0)]
    elif signs == {"*"}:
        factor = 1.0
        for operand in operands:
            factor *= operand.value if isinstance(operand, Number) else 1
        powers = Counter(x for x in operands if not isinstance(x, Number) and factor)
        operands = [x if n == 1 else Operation(("^",), (x, Number(n))) for x, n in powers.items()]
        operands = [Number(factor)] * (factor != 1 or not operands) + operands
    elif tree.precedence == POWER and operands[1] in (Number(0), Number(1)):
        return operands[0] if operands[1] == Number(1) else Number(1)
    elif tree.precedence == PRODUCT and operands[0] == Number(0):
        return Number(0)
    elif tree.operators[0] == "*" and all(isinstance(x, Number) for x in operands[:2]):
        factors = _folded(Operation(("*",), tree.operands[:2]))  # 2*1/24 reads 2/24
        return Operation(tree.operators[1:], (factors, *operands[2:]))
    else:
        return tree
    if len(operands) == 1:
        return operands[0]
    return Operation(tree.operators[: len(operands) - 1], tuple(operands))
