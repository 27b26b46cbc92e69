"""Structural parameters: those that decide which edges a generated model has."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.parameters import TIME, Parameters, tree_of
from markovrel.expressions.tree import COMPARE, PRODUCT, SUM, Call, Expression, Name, Operation
from markovrel.numerics.arrays import Array
from markovrel.statespace.space import StateSpace

_STEP_FUNCTIONS = ("if", "max", "floor", "ceil", "mod")


def behind_missing_edges(space: StateSpace, parameters: Parameters) -> set[str]:
    """The names that make a weight zero where its event is enabled, as n does in (n − k)·λ."""
    names: set[str] = set()
    for group in space.groups:
        if len(group.idle):
            variables: Any = space.variables_in(group.idle)
            scope: Any = parameters.scope({TIME: 1.0})
            values = ChainMap(variables, scope)
            everywhere = np.ones(len(group.idle), dtype=bool)
            names |= _behind_zeros(tree_of(group.timing.weight), everywhere, values, parameters)
    return names


def _behind_zeros(
    tree: Expression, states: Array, values: Mapping[str, Any], parameters: Parameters
) -> set[str]:
    """The names in the smallest parts of the tree that make it zero in any of these states."""
    if not (states := states & (evaluate_number(tree, values) == 0)).any():
        return set()
    if isinstance(tree, Name) and tree.name in parameters:
        return {tree.name} | _behind_zeros(parameters.trees[tree.name], states, values, parameters)
    if not isinstance(tree, Operation) or tree.precedence not in (SUM, PRODUCT):
        return parameters.behind(tree.names())
    if tree.precedence == SUM and any(
        (states & (evaluate_number(term, values) != 0)).any() for term in tree.operands
    ):
        return parameters.behind(tree.names())  # its terms cancel
    return {x for part in tree.operands for x in _behind_zeros(part, states, values, parameters)}


def behind_steps(space: StateSpace, parameters: Parameters) -> set[str]:
    """The names in parts such as max(0, load − 10), which can be zero over a wide range."""
    trees = [tree_of(group.timing.weight) for group in space.groups]
    mentioned = parameters.behind(name for tree in trees for name in tree.names())
    trees += [parameters.trees[name] for name in mentioned if name in parameters]
    steps = [
        node
        for tree in trees
        for node in tree.walk()
        if node.precedence <= COMPARE or (isinstance(node, Call) and node.name in _STEP_FUNCTIONS)
    ]
    return parameters.behind(name for node in steps for name in node.names())
