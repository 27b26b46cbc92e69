"""The explicit definition: states and transitions, stated one by one and held in networkx."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from markovrel.definitions.base import KINDS, Definition
from markovrel.definitions.phases import Mission, read_mission
from markovrel.definitions.reading import read_list
from markovrel.definitions.timing import Timing, check_same_distribution, check_timing, read_timing
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import Parameters, Term, as_term

if TYPE_CHECKING:
    import networkx as nx


class State(NamedTuple):
    """The attributes of a node."""

    kind: str
    label: str | None = None
    stage_of: str | None = None  # after stage expansion: the state that it is a stage of


@dataclass(frozen=True, kw_only=True)
class Transition(Timing):
    """One edge of the graph."""

    source: str
    target: str

    def __str__(self) -> str:
        return f"transition {quoted(self.source)} -> {quoted(self.target)}"


class StateGraph(Definition):
    """A ``MultiDiGraph`` whose nodes carry the keys of a ``State``, and edges of a ``Timing``.

    The ``add`` methods check a user's input; the ``put`` methods take what is known to be right.
    ``initial`` is a state or a mapping of probabilities, and the default is the first up state.
    """

    def __init__(self, initial: object = None, mission: Mission | None = None):
        import networkx as nx  # late, to keep `import markovrel` quick

        self.digraph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        self.initial = None if initial is None else _read_initial(initial)
        self.mission = mission
        self.clocks: dict[str, Term] = {}  # each named clock's time
        self._order: list[tuple[str, str, Any]] = []  # networkx lists edges by node; files do not

    @property
    def states(self) -> Mapping[str, State]:
        return _States(self.digraph.nodes)

    @property
    def transitions(self) -> list[Transition]:
        """In the order in which they were stated."""
        keys = self.digraph.get_edge_data
        return [Transition(source=u, target=v, **keys(u, v, key)) for u, v, key in self._order]

    def add_state(self, name: object, kind: str, label: object = None) -> None:
        name = state_name(name)
        if kind not in KINDS:
            raise unknown("kind of state", kind, KINDS)
        if not isinstance(label, str | None):
            raise ModelError(f"the label of state {quoted(name)} must be text, not {quoted(label)}")
        if (known := self.states.get(name)) is not None:
            raise ModelError(f"state {quoted(name)} is declared twice, as {known.kind} and {kind}")
        self.put_state(name, State(kind, None if label in ("", name) else label))

    def add_transition(
        self, source: object, target: object, keys: Mapping[str, object], parameters: Parameters
    ) -> None:
        source, target = state_name(source), state_name(target)
        with located(f"transition {quoted(source)} -> {quoted(target)}"):
            for state in (source, target):
                if state not in self.digraph:
                    raise unknown("state", state, self.digraph)
            edge = Transition(source=source, target=target, **read_timing(keys))
            check_timing(edge, parameters)
            if edge.clock in self.clocks and edge.time is not None:
                terms = (self.clocks[edge.clock], edge.time)
                first, second = (parameters.distribution(x, "time") for x in terms)
                check_same_distribution(f"clock {quoted(edge.clock)}", first, second)
        self.put_transition(edge)

    def put_state(self, name: str, state: State) -> None:
        """Add a state, or replace its attributes."""
        self.digraph.add_node(name, **state._asdict())

    def put_transition(self, edge: Transition) -> None:
        key = self.digraph.add_edge(edge.source, edge.target, **edge.keys())
        self._order.append((edge.source, edge.target, key))
        if edge.clock is not None and edge.time is not None:
            self.clocks.setdefault(edge.clock, edge.time)

    def with_transitions(self, transitions: list[Transition]) -> StateGraph:
        """A graph of the same states and start."""
        graph = StateGraph(self.initial, self.mission)
        graph.digraph.add_nodes_from(self.digraph.nodes(data=True))
        for edge in transitions:
            graph.put_transition(edge)
        return graph

    def without_phases(self) -> StateGraph:
        graph = self.with_transitions(self.transitions)
        graph.mission = None
        return graph

    def start(self) -> dict[str, Term]:
        """The initial probabilities, with the default filled in. Empty if no state is up."""
        if self.initial is not None:
            return dict(self.initial)
        first = next((name for name, state in self.states.items() if state.kind == "up"), None)
        return {} if first is None else {first: 1}

    def identity(self) -> object:
        """What two equal graphs share, whatever order they were built in."""
        states = {name: state._replace(stage_of=None) for name, state in self.states.items()}
        return states, Counter(self.transitions), self.start(), self.mission, self._dated_order()

    def _dated_order(self) -> list[object]:
        """Events on one date happen in the order of listing, so that order is part of the model."""
        return list(dict.fromkeys((x.every, x.at, x.clock) for x in self.transitions if x.is_dated))

    def grouped(self) -> list[list[Transition]]:
        """The transitions, with those of one timing together. An unnamed clock stands alone."""
        alike: dict[object, list[Transition]] = {}
        for position, edge in enumerate(self.transitions):
            own_clock = edge.time is not None and edge.clock is None
            alike.setdefault(position if own_clock else tuple(edge.keys().items()), []).append(edge)
        return list(alike.values())

    def check(self, parameters: Parameters) -> None:
        for first, *_ in self.grouped():
            with located(str(first)):
                check_timing(first, parameters)
        if self.mission is not None:
            self.mission.values(parameters)

    def document(self) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for kind in KINDS:
            if states := [name for name, state in self.states.items() if state.kind == kind]:
                keys[kind] = states
        if self.initial is not None:
            certain = list(self.initial.values()) == [1]
            keys["initial"] = next(iter(self.initial)) if certain else dict(self.initial)
        keys["transitions"] = [
            {"from": x.source, "to": x.target, **x.keys()} for x in self.transitions
        ]
        if labels := {name: x.label for name, x in self.states.items() if x.label is not None}:
            keys["labels"] = labels
        return keys if self.mission is None else keys | self.mission.document()


class _States(Mapping[str, State]):
    def __init__(self, nodes: Mapping[str, Mapping[str, Any]]):
        self._nodes = nodes

    def __getitem__(self, name: str) -> State:
        return State(**self._nodes[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._nodes)

    def __len__(self) -> int:
        return len(self._nodes)


def graph_mission(keys: Mapping[str, Any]) -> Mission | None:
    """The phases among the keys of a model that lists its states."""

    def read_down(given: object) -> tuple[str, ...]:
        return tuple(
            map(state_name, [given] if isinstance(given, str) else read_list(given, "down"))
        )

    return read_mission(keys, "down", read_down)


def _read_initial(initial: object) -> dict[str, Term]:
    shares = initial if isinstance(initial, Mapping) else {state_name(initial): 1}
    with located("initial"):
        return {
            state_name(state): as_term(share, f"the probability of {quoted(state)}")
            for state, share in shares.items()
        }


def state_name(name: object) -> str:
    """A state's name as text. A whole number is taken as its digits."""
    if isinstance(name, numbers.Integral) and not isinstance(name, bool):
        return str(name)
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"a state's name must be text or a whole number, not {quoted(name)}")
    return str(name)
