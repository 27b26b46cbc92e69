"""The state space: a model's states and transitions in arrays, before any parameter is put in."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from markovrel.definitions.base import KINDS, Definition
from markovrel.definitions.graph import State, StateGraph, Transition
from markovrel.definitions.phases import PHASE, PhaseValues
from markovrel.definitions.timing import Timing
from markovrel.errors import ModelError, located, unknown
from markovrel.expressions.parameters import Parameters, Term, tree_of
from markovrel.expressions.simplification import simplify
from markovrel.expressions.tree import Number
from markovrel.numerics.arrays import Array
from markovrel.support import limits

_CHUNK = 1 << 15  # names that are spelt at once


@dataclass(frozen=True)
class TransitionGroup:
    """Edges that share one timing: those of an event, or stated edges that are alike.

    An unnamed clock belongs to the whole group. ``place`` names the group in messages. ``idle``
    lists the states in which its event is enabled, but has no edge because its weight is zero.
    """

    timing: Timing
    source: Array
    target: Array
    place: str
    idle: Array = field(default_factory=lambda: np.empty(0, dtype=np.int32))


class Phased(NamedTuple):
    """For states that hold the phase: the ``names`` without it, and each state's index there."""

    names: Sequence[str]
    reported: Array
    values: PhaseValues


@dataclass(frozen=True)
class StateSpace:
    """States by number. ``variables`` holds each variable's value in every state."""

    names: Sequence[str]
    kinds: Array
    initial: Mapping[int, Term]
    groups: Sequence[TransitionGroup]
    variables: Mapping[str, Array] = field(default_factory=dict)
    phased: Phased | None = None

    @classmethod
    def of_graph(cls, graph: StateGraph) -> StateSpace:
        numbers = {name: number for number, name in enumerate(graph.states)}
        start = graph.start()
        if not start and graph.initial is None:
            raise ModelError("the model has no up state; declare one, or name an initial state")
        with located("initial"):
            for name in start:
                if name not in numbers:
                    raise unknown("state", name, numbers)
        kinds = np.array([KINDS.index(state.kind) for state in graph.states.values()], np.int8)
        groups = [
            TransitionGroup(
                Timing(**edges[0].keys()),
                np.array([numbers[edge.source] for edge in edges], dtype=np.int32),
                np.array([numbers[edge.target] for edge in edges], dtype=np.int32),
                str(edges[0]),
            )
            for edges in graph.grouped()
        ]
        return cls(list(numbers), kinds, {numbers[k]: x for k, x in start.items()}, groups)

    @property
    def transition_count(self) -> int:
        return sum(len(group.source) for group in self.groups)

    def variables_in(self, states: Array) -> Mapping[str, Array]:
        """The variables in some states, each gathered only if it is looked up."""
        return LazyColumns(self.variables, lambda name: self.variables[name][states])

    def term_in(self, term: Term, state: int) -> Term:
        """A term with a state's variables put in."""
        tree = tree_of(term)
        names = [name for name in tree.names() if name in self.variables]
        values = {name: Number(float(self.variables[name][state])) for name in names}
        if not values:
            return term
        tree = tree.substitute(values)
        if PHASE in values:  # the terms of the other phases drop out
            tree = simplify(tree, lambda name: name, divide=False)
        return str(tree)

    def to_graph(self) -> StateGraph:
        """The states and transitions one by one, with the variables put in."""
        if self.transition_count > limits.GRAPH_EDGES:
            raise ModelError(
                f"the model has {self.transition_count:,} transitions, and at most "
                f"{limits.GRAPH_EDGES:,} can be listed one by one; it can still be solved"
            )
        names = list(self.names)
        graph = StateGraph({names[state]: share for state, share in self.initial.items()})
        for name, kind in zip(names, self.kinds, strict=True):
            graph.put_state(name, State(KINDS[kind]))
        taken = {group.timing.clock for group in self.groups}
        for group in self.groups:
            keys = group.timing.keys()
            by_state: list[str] = [key for key in ("rate", "probability", "speed") if key in keys]
            if "time" in keys and "clock" not in keys and len(group.source) > 1:
                keys["clock"] = group.place  # the event's own clock runs across its states
                while keys["clock"] in taken:
                    keys["clock"] += "'"
                taken.add(keys["clock"])
            for source, target in zip(group.source.tolist(), group.target.tolist(), strict=True):
                local: dict[str, Any] = keys | {
                    key: self.term_in(keys[key], source) for key in by_state
                }
                graph.put_transition(
                    Transition(source=names[source], target=names[target], **local)
                )
        return graph


@dataclass(frozen=True)
class ListedChain(Definition):
    """The definition of a large chain from a file, whose states came listed in arrays."""

    space: StateSpace

    def check(self, parameters: Parameters) -> None:
        """It has no parameters to suit."""

    def document(self) -> dict[str, Any]:
        return self.space.to_graph().document()


class LazyColumns(Mapping[str, Array]):
    """Named arrays, each fetched when it is looked up."""

    def __init__(self, names: Iterable[str], fetch: Callable[[str], Array]):
        self._names = names if isinstance(names, Mapping) else dict.fromkeys(names)
        self._fetch = fetch

    def __getitem__(self, name: str) -> Array:
        return self._fetch(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class LazyNames(Sequence[str]):
    """The names of ``size`` states, which ``spell`` makes for a range of them when asked."""

    def __init__(self, size: int, spell: Callable[[range], Iterable[str]]):
        self._numbers, self._spell = range(size), spell

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(found := self._numbers[index], range):
            return list(self._spell(found))
        return next(iter(self._spell(range(found, found + 1))))

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), _CHUNK):
            yield from self[start : start + _CHUNK]
