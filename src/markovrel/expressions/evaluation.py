"""The value of an expression, for numbers or whole arrays of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from markovrel.distributions.base import Distribution
from markovrel.distributions.families import EXPONENTIAL, find_family, make
from markovrel.errors import ModelError, quoted, unknown
from markovrel.expressions.tree import (
    COMPARE,
    SUM,
    Call,
    Expression,
    Given,
    Items,
    Name,
    Number,
    Operation,
    Unary,
)

CONSTANTS = {"pi": math.pi}


def _choose(better: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def pair(a: Any, b: Any) -> Any:
        return np.where(better(np.real(a), np.real(b)) | np.isnan(a), a, b)[()]

    return lambda *values: reduce(pair, values)


def _modulo(a: Any, b: Any) -> Any:
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        return a - b * np.floor(np.real(np.divide(a, b)))
    return np.mod(a, b)  # exact, so never just below zero


# name -> (function, number of arguments, or None for one or more)
FUNCTIONS: Mapping[str, tuple[Callable[..., Any], int | None]] = {
    "exp": (np.exp, 1),
    "expm1": (np.expm1, 1),
    "log": (np.log, 1),
    "ln": (np.log, 1),
    "log10": (np.log10, 1),
    "sqrt": (np.sqrt, 1),
    "sin": (np.sin, 1),
    "cos": (np.cos, 1),
    "tan": (np.tan, 1),
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "sinh": (np.sinh, 1),
    "cosh": (np.cosh, 1),
    "tanh": (np.tanh, 1),
    "abs": (lambda x: x * np.sign(np.real(x)), 1),
    "floor": (lambda x: np.floor(np.real(x)), 1),
    "ceil": (lambda x: np.ceil(np.real(x)), 1),
    "mod": (_modulo, 2),
    "if": (lambda holds, a, b: np.asarray(np.where(np.real(holds) != 0, a, b))[()], 3),
    "min": (_choose(np.less), None),
    "max": (_choose(np.greater), None),
}

_OPERATORS: Mapping[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
}


def evaluate(tree: Expression, values: Mapping[str, Any]) -> Any:
    """A number, an array, a list or a distribution.

    Arithmetic is in floating point, so 9^9^9 is infinite at once; callers check what they need
    to be finite. Conditions are booleans, which count as 0 or 1 in arithmetic.
    """
    with np.errstate(all="ignore"):
        return _value(tree, values)


def evaluate_number(tree: Expression, values: Mapping[str, Any]) -> Any:
    """As ``evaluate``, for what must be a number or an array of numbers."""
    with np.errstate(all="ignore"):
        return _float(tree, values)


def _value(tree: Expression, values: Mapping[str, Any]) -> Any:
    match tree:
        case Number(value):
            return value
        case Name(name):
            if name in values:
                return values[name]
            if name in CONSTANTS:
                return CONSTANTS[name]
            raise unknown("parameter", name, values)
        case Operation():
            return _operation(tree, values)
        case Unary("not", operand):
            return np.logical_not(_numeric(operand, values))
        case Unary(_, operand):
            return -_float(operand, values)
        case Items(items):
            return [_value(item, values) for item in items]
        case Given(distribution):
            return distribution
    assert isinstance(tree, Call)
    return _call(tree, values)


def _numeric(tree: Expression, values: Mapping[str, Any]) -> Any:
    value = _value(tree, values)
    if isinstance(value, Distribution | list):
        what = "a list" if isinstance(value, list) else "a distribution"
        raise ModelError(f"{quoted(str(tree))} is {what}, where a number is needed")
    return value


def _float(tree: Expression, values: Mapping[str, Any]) -> Any:
    value = _numeric(tree, values)
    # Small integers would wrap around, and booleans would add as `or`.
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biu":
        return value.astype(float)
    return float(value) if isinstance(value, int) else value


def _operation(tree: Operation, values: Mapping[str, Any]) -> Any:
    operand = _float if tree.precedence >= SUM else _numeric
    left = operand(tree.operands[0], values)
    holds = None
    for operator, node in zip(tree.operators, tree.operands[1:], strict=True):
        right = operand(node, values)
        if tree.precedence == COMPARE:  # a < b < c means a < b and b < c
            step = _OPERATORS[operator](np.real(left), np.real(right))
            left, holds = right, step if holds is None else holds & step
        else:
            left = _OPERATORS[operator](left, right)
    return left if holds is None else holds


def _call(tree: Call, values: Mapping[str, Any]) -> Any:
    if tree.name in FUNCTIONS:
        function, count = FUNCTIONS[tree.name]
        if tree.keywords or not tree.arguments or count not in (None, len(tree.arguments)):
            wanted = f"{tree.name}() takes {count or 'one or more'} unnamed argument(s)"
            raise ModelError(wanted + f"; {EXPONENTIAL}" * (tree.name == "exp"))
        return function(*(_float(argument, values) for argument in tree.arguments))
    try:
        find_family(tree.name, also_known=list(FUNCTIONS))
    except ModelError:
        if tree.name in values:
            raise ModelError(f"{tree.name!r} is no function; write {tree.name}*(...)") from None
        raise
    positional = [_value(argument, values) for argument in tree.arguments]
    return make(tree.name, positional, {key: _value(x, values) for key, x in tree.keywords})
