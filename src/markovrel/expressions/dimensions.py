"""Dimensional analysis: a time must not stand where a rate belongs, nor be added to one."""

from __future__ import annotations

from collections.abc import Mapping

from markovrel.distributions.families import BUILT_IN, REPLACEABLE, bind
from markovrel.errors import ModelError, quoted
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
)

RATE, TIME_SPAN = -1, 1
_ARGUMENTS = dict.fromkeys(("mean", "sd", "scale", "low", "high", "value", "data"), TIME_SPAN)
_ARGUMENTS |= {"rate": RATE, "rates": RATE}
_WORDS = {RATE: "a rate", TIME_SPAN: "a time"}


def power_of_time(tree: Expression, known: Mapping[str, float]) -> float | None:
    """1 for a time and -1 for a rate, from the ``known`` powers of names; None if it is unknown.

    A bare number may be in the model's own unit, so only what mentions a unit can be wrong.
    """
    match tree:
        case Number():
            return 0
        case Name(name):
            return known.get(name)
        case Call(name, arguments, keywords) if name in BUILT_IN or name in REPLACEABLE:
            for key, argument in _bound(name, arguments, dict(keywords)).items():
                require(_ARGUMENTS.get(key), f"the {key} of {name}()", argument, known)
            return None
    powers = [power_of_time(child, known) for child in tree.children]
    if isinstance(tree, Items) or tree.precedence == SUM:
        if {RATE, TIME_SPAN} <= set(powers):
            raise ModelError(f"{quoted(str(tree))} mixes a time with a rate")
        return next((x for x in powers if x), None)
    first, *rest = [x for x in powers if x is not None] or [0]
    if not isinstance(tree, Operation) or None in powers:
        return None
    if tree.precedence == PRODUCT:
        pairs = zip(tree.operators, rest, strict=True)
        return first + sum(x if sign == "*" else -x for sign, x in pairs)
    exponent = tree.operands[-1]
    if tree.precedence == POWER and isinstance(exponent, Number):
        return first * exponent.value
    return None


def require(wanted: int | None, what: str, tree: Expression, known: Mapping[str, float]) -> None:
    """Refuse a time where a rate is ``wanted``, and the reverse."""
    power = power_of_time(tree, known)
    if wanted is not None and power == -wanted:
        raise ModelError(
            f"{what} must be {_WORDS[wanted]}, but {quoted(str(tree))} is {_WORDS[-wanted]}"
        )


def _bound(
    family: str, positional: tuple[Expression, ...], keywords: dict[str, Expression]
) -> dict[str, Expression]:
    try:
        return bind(family, positional, keywords)
    except ModelError:
        return {}  # reported when the distribution is made
