"""Which states a diagram shows: all of them, or those near one state."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from markovrel.errors import ModelError, unknown
from markovrel.model.drawn import Drawn, State
from markovrel.model.expanded import expanded_model
from markovrel.model.model import Model
from markovrel.model.parameters import Parameters
from markovrel.model.pending import with_pending_states
from markovrel.model.skeleton import Skeleton
from markovrel.model.stages import exact_stages, expanded_size
from markovrel.numerics.arrays import Array

_STATES = 100
_TRANSITIONS = 600
_STAGED = 5_000  # states that are spelt out with their stages, so that a part can be drawn
_HOW = (
    "draw a part of it: the states within a few transitions of the start, with depth=2 "
    "(--depth 2), or of another state, with around=STATE (--around STATE)"
)


class TooLarge(ModelError):
    """There is more to draw than can be read."""


@dataclass(frozen=True)
class Selection:
    """``cut`` holds the states with transitions to states that are not shown."""

    title: str | None
    drawn: Drawn
    parameters: Parameters
    cut: frozenset[str]
    partial: bool


def select(model: Model, around: str | None = None, depth: int | None = None) -> Selection:
    """The whole model, or its states within ``depth`` transitions of ``around`` or of the start.

    Each delay is shown as its pending state.
    """
    declared = _explored(model, _STATES if around is None else None)
    if depth is None:
        _check_size(len(declared.kinds), 0, f"the model has {{}}; {_HOW}")
    skeleton = with_pending_states(declared, model._parameters)
    if depth is None:
        kept, advice = np.ones(len(skeleton.kinds), dtype=bool), f"the model has {{}}; {_HOW}"
    else:
        kept, advice = _near(skeleton, around, depth), "this part has {}; ask for a smaller depth"
    inner = [kept[bundle.source] & kept[bundle.target] for bundle in skeleton.bundles]
    _check_size(int(kept.sum()), sum(int(x.sum()) for x in inner), advice)

    drawn = Drawn.spelt_out(_restricted(skeleton, kept, inner))
    for state, name in zip(np.flatnonzero(kept), list(drawn.states), strict=True):
        if state >= len(declared.kinds):
            drawn.states[name] = State(drawn.states[name].kind, stage_of=name)
        elif model._recipe is None:
            drawn.states[name] = model._drawn().states[name]
    cut = frozenset(
        skeleton.names[state]
        for bundle, inside in zip(skeleton.bundles, inner, strict=True)
        for state in bundle.source[kept[bundle.source] & ~inside].tolist()
    )
    return Selection(model.name, drawn, model._parameters, cut, partial=not kept.all())


def with_stages(model: Model) -> Model:
    """The model with its phase-type times as stage states. Other times stay as they are."""
    size: float = len(_explored(model, _STAGED).kinds)
    if size <= _STAGED:
        process = model._process()
        size = expanded_size(process, {i: len(x.exits) for i, x in exact_stages(process).items()})
    if size > _STAGED:
        raise TooLarge(
            f"with its stages the model has more than {_STAGED:,} states, too many even for a part "
            "to be drawn; draw it without stages"
        )
    return expanded_model(model, keep_general=True)


def _explored(model: Model, states: int | None) -> Skeleton:
    """The skeleton, or of a large generated model at least that many states from its start."""
    if model._recipe is None or states is None or "skeleton" in model._cache:
        return model._skeleton()
    return model._recipe.beginning(model._parameters, states)


def _check_size(states: int, transitions: int, advice: str) -> None:
    if states > _STATES:
        raise TooLarge(advice.format(f"more than the {_STATES} states that a diagram holds"))
    if transitions > _TRANSITIONS:
        raise TooLarge(
            advice.format(f"more than the {_TRANSITIONS} transitions that a diagram holds")
        )


def _near(skeleton: Skeleton, around: str | None, depth: int) -> Array:
    """The states that follow the start, or that lead to or follow ``around``."""
    kept = np.zeros(len(skeleton.kinds), dtype=bool)
    if around is None:
        kept[list(skeleton.initial)] = True
    else:
        # A generated model spells its names far faster in a row than one by one.
        centre = next((i for i, name in enumerate(skeleton.names) if name == around), None)
        if centre is None:
            raise unknown("state", around, skeleton.names)
        kept[centre] = True
    for _ in range(depth):
        before = kept.copy()
        for bundle in skeleton.bundles:
            kept[bundle.target[before[bundle.source]]] = True
            if around is not None:
                kept[bundle.source[before[bundle.target]]] = True
        if not before.sum() < kept.sum() <= _STATES:
            break
    return kept


def _restricted(skeleton: Skeleton, kept: Array, inner: list[Array]) -> Skeleton:
    states = np.flatnonzero(kept)
    number = np.cumsum(kept) - 1
    return Skeleton(
        [skeleton.names[state] for state in states.tolist()],
        skeleton.kinds[states],
        {int(number[state]): share for state, share in skeleton.initial.items() if kept[state]},
        [
            replace(bundle, source=number[bundle.source[x]], target=number[bundle.target[x]])
            for bundle, x in zip(skeleton.bundles, inner, strict=True)
        ],
        skeleton.variables_in(states),
    )
