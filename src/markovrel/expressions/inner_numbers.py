"""The numbers inside a distribution: "repair.mean" where repair is "lognormal(mean=8, sd=4)"."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from markovrel.distributions.base import Distribution
from markovrel.distributions.families import bind
from markovrel.expressions.evaluation import evaluate
from markovrel.expressions.tree import Call, Expression


def inner_numbers(
    trees: Mapping[str, Expression], values: Mapping[str, Any]
) -> dict[str, Expression]:
    """The numeric arguments of the distributions that some parameters spell, by full name."""
    return {
        f"{name}.{key}": tree
        for name, call in trees.items()
        if isinstance(call, Call) and isinstance(values.get(name), Distribution)
        for key, tree in _arguments(call).items()
        if not isinstance(evaluate(tree, values), list | Distribution)
    }


def with_argument(call: Expression, argument: str, value: Expression) -> Call:
    """A distribution with another value for one argument, whether that is given by name or not."""
    assert isinstance(call, Call)
    named = list(_arguments(call))
    positional = [
        value if named[i : i + 1] == [argument] else x for i, x in enumerate(call.arguments)
    ]
    keywords = [(key, value if key == argument else x) for key, x in call.keywords]
    return Call(call.name, tuple(positional), tuple(keywords))


def _arguments(call: Call) -> dict[str, Expression]:
    """Those that have a name. A family may also take ``*args`` or ``**keywords``."""
    bound = bind(call.name, call.arguments, dict(call.keywords))
    return {key: x for key, x in bound.items() if isinstance(x, Expression)} | dict(call.keywords)
