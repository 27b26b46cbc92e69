"""Whether a model keeps one small graph while some of its parameters vary."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from markovrel.core.model import CoreModel
from markovrel.expressions.parameters import Term, tree_of
from markovrel.expressions.tree import Expression
from markovrel.solvers.method import NotApplicable

MOST_STATES = 300  # past this, one chain is work enough for a call


class Unbatchable(NotApplicable):
    """The model makes no small chain, though it may for fixed values of ``names``."""

    def __init__(self, reason: str, names: Iterable[str] = ()):
        super().__init__(reason)
        self.names = set(names)


def fixed_graph(model: CoreModel, varied: set[str]) -> tuple[CoreModel, list[Expression]]:
    """The model as a graph, and the weights that must stay zero for it to have every edge."""
    if others := varied.difference(model.parameters.numeric_names()):
        raise Unbatchable("a parameter is not a number", others)
    if names := model.behind_conditions() & varied:
        raise Unbatchable("a parameter decides which states there are", names)
    if not model.is_small(MOST_STATES) or len((space := model.state_space).kinds) > MOST_STATES:
        raise Unbatchable("it has too many states")
    if model.process.varying:
        raise Unbatchable("a rate changes with t")
    if names := _in_rival_spellings(model) & varied:
        raise Unbatchable("the edges of one clock may come to differ in their times", names)
    if not model.is_generated:
        return model, []
    if any(group.timing.delay is not None for group in space.groups):
        raise Unbatchable("its pending states would lose their variables")
    # The weights that were left out are watched instead of the names behind them.
    return replace(model.explicit(), fixed_names=()), _left_out(model, varied)


def _in_rival_spellings(model: CoreModel) -> set[str]:
    """The parameters behind the times of each clock whose edges spell it in more than one way."""
    parameters = model.parameters
    spellings: dict[str, set[Expression]] = {}
    for timing in (group.timing for group in model.state_space.groups):
        if timing.clock is not None and timing.time is not None:
            spellings.setdefault(timing.clock, set()).add(parameters.resolve(tree_of(timing.time)))
    rivals = [tree for trees in spellings.values() if len(trees) > 1 for tree in trees]
    return parameters.behind(name for tree in rivals for name in tree.names())


def _left_out(model: CoreModel, varied: set[str]) -> list[Expression]:
    """The weights that are zero in some state, where the search for states took no edge."""
    space = model.state_space
    weights: dict[Term, None] = {}
    for group in space.groups:
        if not varied.isdisjoint(model.parameters.behind(tree_of(group.timing.weight).names())):
            weights |= {space.term_in(group.timing.weight, i): None for i in group.idle.tolist()}
    return [tree_of(weight) for weight in weights]
