"""Whether a model keeps one small graph while some of its parameters vary."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from markovrel.generate.rules import Rules
from markovrel.model.evaluation import evaluate_number
from markovrel.model.expression import Expression, Number
from markovrel.model.model import Model
from markovrel.model.parameters import tree_of
from markovrel.model.shaping import behind_conditions
from markovrel.model.symbolic import numeric_names
from markovrel.solvers.method import NotApplicable

MOST_STATES = 300  # past this, one chain is work enough for a call


class Unbatchable(NotApplicable):
    """The model makes no small chain, though it may for fixed values of ``names``."""

    def __init__(self, reason: str, names: Iterable[str] = ()):
        super().__init__(reason)
        self.names = set(names)


def fixed_graph(model: Model, varied: set[str]) -> tuple[Model, list[Expression]]:
    """The model as a drawn one, and the weights that must stay zero for it to have every edge."""
    if others := varied.difference(numeric_names(model._parameters)):
        raise Unbatchable("a parameter is not a number", others)
    if model._recipe is not None and not isinstance(model._recipe, Rules):
        raise Unbatchable("its states depend on its numbers, or need not be listed")
    if names := behind_conditions(model) & varied:
        raise Unbatchable("a parameter decides which states there are", names)
    skeleton = model._skeleton()
    if len(skeleton.kinds) > MOST_STATES:
        raise Unbatchable("it has too many states")
    if model._process().varying:
        raise Unbatchable("a rate changes with t")
    if names := _in_rival_spellings(model) & varied:
        raise Unbatchable("the edges of one clock may come to differ in their times", names)
    if model._recipe is None:
        return model, []
    if any(bundle.timing.delay is not None for bundle in skeleton.bundles):
        raise Unbatchable("its pending states would lose their variables")
    drawn = model._copy()
    drawn._edit()
    drawn._shaped_by = ()  # the weights left out are watched instead
    return drawn, _left_out(model, varied)


def _in_rival_spellings(model: Model) -> set[str]:
    """The parameters behind the times of each clock whose edges spell it in more than one way."""
    parameters = model._parameters
    spellings: dict[str, set[Expression]] = {}
    for timing in (bundle.timing for bundle in model._skeleton().bundles):
        if timing.clock is not None and timing.time is not None:
            spellings.setdefault(timing.clock, set()).add(parameters.resolve(tree_of(timing.time)))
    rivals = [tree for trees in spellings.values() if len(trees) > 1 for tree in trees]
    return parameters.behind(name for tree in rivals for name in tree.names())


def _left_out(model: Model, varied: set[str]) -> list[Expression]:
    """The rules' weights that are zero in some state, where the search for states took no edge."""
    parameters, skeleton = model._parameters, model._skeleton()
    weights: dict[Expression, None] = {}
    for bundle in skeleton.bundles:
        term = bundle.timing.weight
        if term is None or varied.isdisjoint(parameters.behind(tree_of(term).names())):
            continue
        tree = tree_of(term)
        variables = {x: skeleton.variables[x] for x in tree.names() if x in skeleton.variables}
        values = evaluate_number(tree, {**parameters.constants, **variables})
        for state in np.flatnonzero(np.broadcast_to(values == 0, skeleton.kinds.shape)):
            numbers = {name: Number(float(x[state])) for name, x in variables.items()}
            weights[tree.substitute(numbers)] = None
    return list(weights)
