"""A networkx graph as the text of a ``network`` block, so that the model can be saved."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import Any

import networkx as nx

from markovrel.errors import ModelError, listed, quoted
from markovrel.expressions.parser import is_name, parse

_USUAL_TERMINALS = (("s", "t"), ("source", "target"), ("source", "sink"), ("in", "out"))


def network_text(graph: Any, terminals: object, units: Collection[str]) -> str:
    """An edge's ``unit`` attribute names its unit or block, and a node may be named as a unit."""
    if not isinstance(graph, nx.Graph):
        raise ModelError(
            f"it must be text such as 'series(A, B)', or a networkx graph, not {quoted(graph)}"
        )
    names = _node_names(graph, units)
    arguments = [names[node] for node in _terminals(graph, terminals)]
    for tail, head, attributes in graph.edges(data=True):
        unit = attributes.get("unit")
        if not isinstance(unit, str | None):
            raise ModelError(f"the unit of edge {quoted((tail, head))} is {quoted(unit)}, not text")
        between = "" if unit is None else f", {parse(unit)}"
        arguments.append(f"[{names[tail]}, {names[head]}{between}]")
    return f"network({', '.join(arguments)}{', directed=true' * graph.is_directed()})"


def _terminals(graph: Any, terminals: object) -> tuple[Hashable, Hashable]:
    if terminals is None:
        terminals = next((x for x in _USUAL_TERMINALS if all(node in graph for node in x)), None)
    if not isinstance(terminals, list | tuple) or len(terminals) != 2:
        raise ModelError("name the two ends of the network: terminals=(source, target)")
    for node in terminals:
        if node not in graph:
            raise ModelError(f"terminal {quoted(node)} is not among the nodes {listed(graph)}")
    return terminals[0], terminals[1]


def _node_names(graph: Any, units: Collection[str]) -> dict[Hashable, str]:
    """A node keeps a name that an expression can hold. Any other gets a number."""
    for node, unit in graph.nodes(data="unit"):
        if unit is not None and unit != node:
            raise ModelError(
                f"node {quoted(node)} has a `unit`; a node is a unit when it has the name of one "
                f"of {listed(units)}"
            )
    return {node: node if is_name(node) else str(number) for number, node in enumerate(graph)}
