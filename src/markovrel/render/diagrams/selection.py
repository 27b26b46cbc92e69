"""Which states a diagram shows: all of them, or those near one state."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from markovrel.core.expansion import expanded_model
from markovrel.core.model import CoreModel
from markovrel.definitions.graph import State, StateGraph
from markovrel.errors import ModelError, unknown
from markovrel.expressions.parameters import Parameters
from markovrel.numerics.arrays import Array
from markovrel.statespace.pending import with_pending_states
from markovrel.statespace.space import StateSpace
from markovrel.statespace.stages import exact_stages, expanded_size

_STATES = 100
_TRANSITIONS = 600
_STAGED = 5_000  # states that are spelt out with their stages, so that a part can be drawn
_VARIABLES = 20  # among which coordinates are sought
_HOW = (
    "draw a part of it: the states within a few transitions of the start, with depth=2 "
    "(--depth 2), or of another state, with around=STATE (--around STATE)"
)


class TooLarge(ModelError):
    """There is more to draw than can be read."""


@dataclass(frozen=True)
class Selection:
    """``cut`` holds the states with transitions to states that are not shown.

    ``coordinates`` place each state by up to three of its variables, where so few tell them apart.
    """

    title: str | None
    graph: StateGraph
    parameters: Parameters
    cut: frozenset[str]
    partial: bool
    coordinates: list[tuple[int, ...]]


def select(model: CoreModel, around: str | None = None, depth: int | None = None) -> Selection:
    """The whole model, or its states within ``depth`` transitions of ``around`` or of the start.

    Each delay is shown as its pending state.
    """
    declared = _explored(model, _STATES if around is None else None)
    if depth is None:
        _check_size(len(declared.kinds), 0, f"the model has {{}}; {_HOW}")
    space = with_pending_states(declared, model.parameters)
    if depth is None:
        kept, advice = np.ones(len(space.kinds), dtype=bool), f"the model has {{}}; {_HOW}"
    else:
        kept, advice = _near(space, around, depth), "this part has {}; ask for a smaller depth"
    inner = [kept[group.source] & kept[group.target] for group in space.groups]
    _check_size(int(kept.sum()), sum(int(x.sum()) for x in inner), advice)

    part = _restricted(space, kept, inner)
    graph = part.to_graph()
    for state, name in zip(np.flatnonzero(kept), list(graph.states), strict=True):
        if state >= len(declared.kinds):
            graph.put_state(name, State(graph.states[name].kind, stage_of=name))
        elif not model.is_generated:
            graph.put_state(name, model.graph.states[name])
    cut = frozenset(
        space.names[state]
        for group, inside in zip(space.groups, inner, strict=True)
        for state in group.source[kept[group.source] & ~inside].tolist()
    )
    return Selection(model.name, graph, model.parameters, cut, not kept.all(), _coordinates(part))


def with_stages(model: CoreModel) -> CoreModel:
    """The model with its phase-type times as stage states. Other times stay as they are."""
    size: float = len(_explored(model, _STAGED).kinds)
    if size <= _STAGED:
        process = model.process
        size = expanded_size(process, {i: len(x.exits) for i, x in exact_stages(process).items()})
    if size > _STAGED:
        raise TooLarge(
            f"with its stages the model has more than {_STAGED:,} states, too many even for a part "
            "to be drawn; draw it without stages"
        )
    return expanded_model(model, keep_general=True)


def _coordinates(space: StateSpace) -> list[tuple[int, ...]]:
    """The ranks of those variables in which the transitions take the shortest steps."""
    start, ranks = next(iter(space.initial), 0), {}
    for name in list(space.variables)[:_VARIABLES]:
        rank = np.unique(space.variables[name], return_inverse=True)[1]
        rank = rank.max() - rank if 2 * rank[start] > rank.max() else rank
        if rank.any():
            ranks[tuple(rank.tolist())] = sum(
                np.abs(rank[x.source] - rank[x.target]).sum() for x in space.groups
            )
    choices = (axes for count in (1, 2, 3) for axes in combinations(ranks, count))
    apart = [axes for axes in choices if len(set(zip(*axes, strict=True))) == len(space.kinds)]
    if not apart:
        return [()] * len(space.kinds)
    return list(zip(*min(apart, key=lambda axes: sum(map(ranks.__getitem__, axes))), strict=True))


def _explored(model: CoreModel, states: int | None) -> StateSpace:
    """The state space, or of a large generated model at least that many states from its start."""
    return model.state_space if states is None else model.beginning(states)


def _check_size(states: int, transitions: int, advice: str) -> None:
    if states > _STATES:
        raise TooLarge(advice.format(f"more than the {_STATES} states that a diagram holds"))
    if transitions > _TRANSITIONS:
        raise TooLarge(
            advice.format(f"more than the {_TRANSITIONS} transitions that a diagram holds")
        )


def _near(space: StateSpace, around: str | None, depth: int) -> Array:
    """The states that follow the start, or that lead to or follow ``around``."""
    kept = np.zeros(len(space.kinds), dtype=bool)
    if around is None:
        kept[list(space.initial)] = True
    else:
        # A generated model spells its names far faster in a row than one by one.
        centre = next((i for i, name in enumerate(space.names) if name == around), None)
        if centre is None:
            raise unknown("state", around, space.names)
        kept[centre] = True
    for _ in range(depth):
        before = kept.copy()
        for group in space.groups:
            kept[group.target[before[group.source]]] = True
            if around is not None:
                kept[group.source[before[group.target]]] = True
        if not before.sum() < kept.sum() <= _STATES:
            break
    return kept


def _restricted(space: StateSpace, kept: Array, inner: list[Array]) -> StateSpace:
    states = np.flatnonzero(kept)
    number = np.cumsum(kept) - 1
    return StateSpace(
        [space.names[state] for state in states.tolist()],
        space.kinds[states],
        {int(number[state]): share for state, share in space.initial.items() if kept[state]},
        [
            replace(group, source=number[group.source[x]], target=number[group.target[x]])
            for group, x in zip(space.groups, inner, strict=True)
        ],
        space.variables_in(states),
    )
