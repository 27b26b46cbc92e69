"""Rewards that are built from other rewards and ``up``, such as "K0*up - K1*busy"."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from markovrel.definitions.base import UP
from markovrel.definitions.events import EventSystem
from markovrel.definitions.phases import PHASE
from markovrel.definitions.rewards import Reward
from markovrel.errors import ModelError, quoted
from markovrel.expressions.parameters import Parameters, Term, tree_of
from markovrel.expressions.tree import (
    ONE,
    PRODUCT,
    SUM,
    ZERO,
    Expression,
    Name,
    Number,
    Operation,
    Unary,
    joined,
    operation,
)
from markovrel.numerics.arrays import Array
from markovrel.statespace.pending import with_pending_states
from markovrel.statespace.space import StateSpace


def composed(
    reward: Reward,
    parts: Mapping[str, Reward],
    parameters: Parameters,
    system: EventSystem | None,
    space: Callable[[], StateSpace],
) -> Reward:
    """A reward whose expression mentions ``parts`` or ``up``, in terms of neither.

    It stays an expression over the variables, so that no state is listed, unless the model has
    none or a part names states.
    """
    assert not isinstance(reward.states, Mapping)
    tree, events = tree_of(reward.states), dict(reward.events)
    for name, part in parts.items():
        for label, amount in part.events.items():
            added = joined("*", [_constant_factor(tree, name, parameters), tree_of(amount)])
            events[label] = str(
                operation(tree_of(events[label]), "+", added) if label in events else added
            )
    values: dict[str, Expression] = {}
    by_state: dict[str, Mapping[str, Term]] = {}
    for name, part in parts.items():
        if isinstance(part.states, Mapping) and part.states:
            by_state[name] = part.states
        else:
            values[name] = ZERO if isinstance(part.states, Mapping) else tree_of(part.states)
    means_up = "up" not in parameters and "up" not in parts
    if means_up and system is not None and "up" not in system.names:
        values["up"] = Unary("not", operation(system.down, "or", system.planned))
    tree = tree.substitute(values)
    if system is not None and not by_state:
        return Reward(str(tree), events)
    return Reward(
        _in_each_state(tree, by_state, with_pending_states(space(), parameters), means_up), events
    )


def _constant_factor(tree: Expression, name: str, parameters: Parameters) -> Expression:
    factor = _factor(tree, name)
    if factor is None or any(x not in parameters.constants and x != "pi" for x in factor.names()):
        raise ModelError(
            f"the reward {quoted(name)} counts events, so it can only be added, subtracted, and "
            "multiplied or divided by numbers and parameters"
        )
    return factor


def _factor(tree: Expression, name: str) -> Expression | None:
    """c such that the tree is c × name plus something else, or None if there is none."""
    if name not in tree.names():
        return ZERO
    if isinstance(tree, Name):
        return ONE
    if isinstance(tree, Unary) and tree.operator == "-":
        inner = _factor(tree.operand, name)
        return None if inner is None else Unary("-", inner)
    if not isinstance(tree, Operation) or tree.precedence not in (SUM, PRODUCT):
        return None
    factors = [_factor(operand, name) for operand in tree.operands]
    holders = [i for i, operand in enumerate(tree.operands) if name in operand.names()]
    if None in factors or (
        tree.precedence == PRODUCT
        and (len(holders) > 1 or ("*", *tree.operators)[holders[0]] == "/")
    ):
        return None
    operands = [x or ZERO for x in factors]
    if tree.precedence == PRODUCT:
        operands = [operands[i] if i in holders else x for i, x in enumerate(tree.operands)]
    return Operation(tree.operators, tuple(operands))


def _in_each_state(
    tree: Expression, by_state: Mapping[str, Mapping[str, Term]], space: StateSpace, means_up: bool
) -> dict[str, Term]:
    columns = {name: space.variables[name] for name in tree.names() if name in space.variables}
    if means_up and "up" not in columns:
        columns["up"] = space.kinds == UP
    names = space.names if space.phased is None else space.phased.names

    def value(column: Array, number: int) -> Expression:
        if space.phased is None:
            return Number(float(column[number]))
        states = np.flatnonzero(space.phased.reported == number)
        pairs = zip(space.variables[PHASE][states].tolist(), column[states].tolist(), strict=True)
        return joined(
            "+", (operation(operation(Name(PHASE), "==", k), "*", float(x)) for k, x in pairs)
        )

    amounts: dict[str, Term] = {}
    for number, state in enumerate(names):
        values = {name: value(column, number) for name, column in columns.items()}
        values |= {name: tree_of(given.get(state, 0)) for name, given in by_state.items()}
        amounts[state] = str(tree.substitute(values))
    return amounts
