"""A model from a user's networkx graph, and as one that the user may read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import networkx as nx

from markovrel.core.generated import parameters_of
from markovrel.core.model import CoreModel
from markovrel.definitions.graph import StateGraph, graph_mission, state_name
from markovrel.definitions.phases import PHASE_KEYS
from markovrel.definitions.positions import is_position
from markovrel.definitions.timing import TIMING_KEYS
from markovrel.errors import ModelError, located, misspelt, quoted
from markovrel.formats.document import with_rewards

_GRAPH_KEYS = ("initial", "parameters", "name", "time_unit", "rewards", *PHASE_KEYS)


def model_of_graph(graph: nx.DiGraph[Any]) -> CoreModel:
    if not isinstance(graph, nx.DiGraph):
        raise ModelError(f"expected a networkx DiGraph or MultiDiGraph, not {type(graph).__name__}")
    with located("the graph"):
        facts = _attributes(graph.graph, _GRAPH_KEYS)
    own, parameters = (
        StateGraph(facts.get("initial"), graph_mission(facts)),
        parameters_of(facts),
    )
    if len(graph) and not any("kind" in node for _, node in graph.nodes(data=True)):
        raise ModelError("no node has a 'kind'; set it to 'down' on the failed states")
    for node, attributes in graph.nodes(data=True):
        name = state_name(node)
        with located(f"node {quoted(node)}"):
            keys = _attributes(attributes, ("kind", "label"))
            own.add_state(name, keys.get("kind", "up"), keys.get("label"))
    for source, target, attributes in graph.edges(data=True):
        with located(f"edge {quoted(source)} -> {quoted(target)}"):
            timing = _attributes(attributes, TIMING_KEYS)
        own.add_transition(source, target, timing, parameters)
    model = CoreModel.of(own, parameters, facts.get("name") or None)  # networkx's default is ""
    _ = model.process  # finds what is wrong with the whole
    # An attribute of that name which is no pair of numbers is there for something else.
    stated: Any = graph.nodes(data="position")
    positions = {node: at for node, at in stated if is_position(at)}
    return with_rewards(model, facts.get("rewards", {})).with_positions(positions)


def _attributes(attributes: Mapping[Any, Any], known: Sequence[str]) -> dict[str, Any]:
    """The known attributes. Graphs often carry others, such as colours."""
    missing = [key for key in known if key not in attributes]
    for key in attributes.keys() - known:
        if meant := misspelt(str(key), missing):
            raise ModelError(f"unknown attribute {quoted(key)}; did you mean {meant!r}?")
    return {key: attributes[key] for key in known if attributes.get(key) is not None}


def read_only_graph(model: CoreModel) -> nx.MultiDiGraph[str]:
    """A frozen copy of the model's graph, with what else is needed to make the model again."""
    graph: Any = nx.MultiDiGraph()
    graph.node_attr_dict_factory = graph.edge_attr_dict_factory = _Filling
    for name, state in model.graph.states.items():
        placed = {"position": model.positions[name]} if name in model.positions else {}
        graph.add_node(name, kind=state.kind, label=state.label or name, **placed)
    graph.add_edges_from((x.source, x.target, x.keys()) for x in model.graph.transitions)
    for *_, attributes in (*graph.nodes(data=True), *graph.edges(data=True)):
        attributes.__class__ = _ReadOnly
    del graph.node_attr_dict_factory, graph.edge_attr_dict_factory
    start = model.graph.start()
    initial = next(iter(start)) if list(start.values()) == [1] else _ReadOnly(start)
    facts: dict[str, Any] = {"initial": initial, "parameters": _ReadOnly(model.parameters)}
    if model.name:
        facts["name"] = model.name
    if model.parameters.time_unit:
        facts["time_unit"] = model.parameters.time_unit
    if model.rewards:
        facts["rewards"] = _ReadOnly({k: x.document() for k, x in model.listed_rewards.items()})
    if model.graph.mission is not None:
        facts |= model.graph.mission.document()
    graph.graph = _ReadOnly(facts)
    frozen: nx.MultiDiGraph[str] = nx.freeze(graph)
    return frozen


class _Filling(dict[str, Any]):
    """Attributes while networkx fills them in."""


class _ReadOnly(dict[str, Any]):
    """Attributes that refuse a change, which the model would never see. Copies are plain dicts."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("model.graph is read-only; edit model.graph.copy(), then use from_networkx")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
