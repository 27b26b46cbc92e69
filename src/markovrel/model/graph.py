"""A model as a read-only networkx graph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

import networkx as nx

if TYPE_CHECKING:
    from markovrel.model.model import Model


class _ReadOnly(dict[str, Any]):
    """Attributes that refuse a change, which the model would never see. Copies are plain dicts."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("model.graph is read-only; edit model.graph.copy(), then use from_networkx")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def read_only_graph(model: Model) -> nx.MultiDiGraph[str]:
    drawn = model._drawn()
    graph: Any = nx.MultiDiGraph()
    graph.node_attr_dict_factory = graph.edge_attr_dict_factory = _Filling
    for name, state in drawn.states.items():
        graph.add_node(name, kind=state.kind, label=state.label or name)
    for transition in drawn.transitions:
        graph.add_edge(transition.source, transition.target, **transition.keys())
    for *_, attributes in (*graph.nodes(data=True), *graph.edges(data=True)):
        attributes.__class__ = _ReadOnly
    del graph.node_attr_dict_factory, graph.edge_attr_dict_factory

    start = drawn.start()
    initial = next(iter(start)) if list(start.values()) == [1] else _ReadOnly(start)
    facts: dict[str, Any] = {"initial": initial, "parameters": _ReadOnly(model.parameters)}
    if model.name:
        facts["name"] = model.name
    if model._rewards:
        rewards = model._listed_rewards()
        facts["rewards"] = _ReadOnly({name: x.document() for name, x in rewards.items()})
    graph.graph = _ReadOnly(facts)
    frozen: nx.MultiDiGraph[str] = nx.freeze(graph)
    return frozen


class _Filling(dict[str, Any]):
    """Attributes while networkx fills them in."""
