"""A model from a networkx graph."""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx

from markovrel.errors import ModelError, located, quoted
from markovrel.formats.document import add_rewards
from markovrel.model.model import Model, state_name
from markovrel.model.skeleton import TIMING_KEYS

_GRAPH_KEYS = ("initial", "parameters", "name", "rewards")


def from_networkx(graph: nx.DiGraph[Any]) -> Model:
    """The model that a ``DiGraph`` or ``MultiDiGraph`` describes, in the way of ``model.graph``.

    Nodes carry ``kind`` ("up" if absent) and ``label``; edges the keys of a transition; and the
    graph ``initial``, ``parameters``, ``name`` and ``rewards``. Other attributes are left alone,
    unless they look like a misspelling of one of these.

    >>> graph = nx.DiGraph([(0, 1, {"rate": 1e-3})])
    >>> graph.nodes[1]["kind"] = "down"
    >>> dict(from_networkx(graph).states)
    {'0': 'up', '1': 'down'}
    """
    if not isinstance(graph, nx.DiGraph):
        raise ModelError(f"expected a networkx DiGraph or MultiDiGraph, not {type(graph).__name__}")
    with located("the graph"):
        facts = _attributes(graph.graph, _GRAPH_KEYS)
    rewards = facts.pop("rewards", {})
    facts["name"] = facts.get("name") or None  # networkx's own default is ""
    model = Model(**facts)
    if len(graph) and not any("kind" in node for _, node in graph.nodes(data=True)):
        raise ModelError("no node has a 'kind'; set it to 'down' on the failed states")
    for node, attributes in graph.nodes(data=True):
        name = state_name(node)
        with located(f"node {quoted(node)}"):
            keys = _attributes(attributes, ("kind", "label"))
            model.add_state(name, keys.get("kind", "up"), label=keys.get("label"))
    for source, target, attributes in graph.edges(data=True):
        with located(f"edge {quoted(source)} -> {quoted(target)}"):
            timing = _attributes(attributes, TIMING_KEYS)
        model.add_transition(source, target, **timing)
    model._process()  # finds what is wrong with the whole
    add_rewards(model, rewards)
    return model


def _attributes(attributes: Mapping[Any, Any], known: Sequence[str]) -> dict[str, Any]:
    """The known attributes. Graphs often carry others, such as positions and colours."""
    missing = [key for key in known if key not in attributes]
    for key in attributes.keys() - known:
        if close := difflib.get_close_matches(str(key).casefold(), missing, n=1, cutoff=0.8):
            raise ModelError(f"unknown attribute {quoted(key)}; did you mean {close[0]!r}?")
    return {key: attributes[key] for key in known if attributes.get(key) is not None}
