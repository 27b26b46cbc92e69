"""States and transitions held one by one, as a person draws them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from markovrel import _limits
from markovrel.errors import ModelError, located, unknown
from markovrel.model.expression import Number
from markovrel.model.parameters import Parameters, Term, tree_of
from markovrel.model.pending import with_pending_states
from markovrel.model.skeleton import KINDS, Bundle, Reward, Skeleton, Timing, Transition


class State(NamedTuple):
    kind: str
    label: str | None = None
    stage_of: str | None = None  # after stage expansion: the state that it is a stage of


@dataclass
class Drawn:
    states: dict[str, State] = field(default_factory=dict)
    transitions: list[Transition] = field(default_factory=list)
    initial: dict[str, Term] | None = None
    clocks: dict[str, Term] = field(default_factory=dict)  # each named clock's time

    def add(self, transition: Transition) -> None:
        self.transitions.append(transition)
        if transition.clock is not None and transition.time is not None:
            self.clocks.setdefault(transition.clock, transition.time)

    def copy(self) -> Drawn:
        return Drawn(dict(self.states), list(self.transitions), self.initial, dict(self.clocks))

    def start(self) -> dict[str, Term]:
        """The initial probabilities, with the default filled in. Empty if no state is up."""
        if self.initial is not None:
            return dict(self.initial)
        first = next((name for name, state in self.states.items() if state.kind == "up"), None)
        return {} if first is None else {first: 1}

    def identity(self) -> object:
        """What two equal models share, whatever order they were built in."""
        states = {name: (state.kind, state.label) for name, state in self.states.items()}
        return states, Counter(self.transitions), self.start()

    def bundles(self) -> list[Bundle]:
        numbers = {name: number for number, name in enumerate(self.states)}
        alike: dict[object, list[Transition]] = {}
        for position, transition in enumerate(self.transitions):
            own_clock = transition.time is not None and transition.clock is None
            key = position if own_clock else tuple(transition.keys().items())
            alike.setdefault(key, []).append(transition)
        return [
            Bundle(
                Timing(**group[0].keys()),
                np.array([numbers[edge.source] for edge in group], dtype=np.int32),
                np.array([numbers[edge.target] for edge in group], dtype=np.int32),
                str(group[0]),
            )
            for group in alike.values()
        ]

    def skeleton(self) -> Skeleton:
        numbers = {name: number for number, name in enumerate(self.states)}
        start = self.start()
        if not start and self.initial is None:
            raise ModelError("the model has no up state; declare one, or name an initial state")
        with located("initial"):
            for name in start:
                if name not in numbers:
                    raise unknown("state", name, numbers)
        kinds = np.array([KINDS.index(state.kind) for state in self.states.values()], np.int8)
        initial = {numbers[name]: share for name, share in start.items()}
        return Skeleton(list(numbers), kinds, initial, self.bundles())

    @classmethod
    def spelt_out(cls, skeleton: Skeleton) -> Drawn:
        """A generated model's states and transitions, with its variables put in."""
        count = sum(len(bundle.source) for bundle in skeleton.bundles)
        if count > _limits.GRAPH_EDGES:
            raise ModelError(
                f"the model has {count:,} transitions, and at most {_limits.GRAPH_EDGES:,} can be "
                "listed one by one; it can still be solved"
            )
        names = list(skeleton.names)
        drawn = cls(
            {name: State(KINDS[kind]) for name, kind in zip(names, skeleton.kinds, strict=True)},
            initial={names[state]: share for state, share in skeleton.initial.items()},
        )
        taken = {bundle.timing.clock for bundle in skeleton.bundles}
        for bundle in skeleton.bundles:
            keys = bundle.timing.keys()
            if "time" in keys and "clock" not in keys and len(bundle.source) > 1:
                keys["clock"] = bundle.place  # the rule's own clock runs across its states
                while keys["clock"] in taken:
                    keys["clock"] += "'"
                taken.add(keys["clock"])
            for source, target in zip(bundle.source.tolist(), bundle.target.tolist(), strict=True):
                local: dict[str, Any] = {
                    key: _in_state(keys[key], skeleton, source)
                    for key in ("rate", "probability")
                    if key in keys
                }
                drawn.add(Transition(source=names[source], target=names[target], **keys | local))
        return drawn


def listed_reward(reward: Reward, skeleton: Skeleton, parameters: Parameters) -> Reward:
    """The reward with an expression over variables spelt out for each state, pending ones too."""
    if isinstance(reward.states, Mapping):
        return reward
    term, skeleton = reward.states, with_pending_states(skeleton, parameters)
    states = {name: _in_state(term, skeleton, i) for i, name in enumerate(skeleton.names)}
    return replace(reward, states=states)


def _in_state(term: Term, skeleton: Skeleton, state: int) -> Term:
    tree = tree_of(term)
    names = [name for name in tree.names() if name in skeleton.variables]
    values = {name: Number(float(skeleton.variables[name][state])) for name in names}
    return str(tree.substitute(values)) if values else term
