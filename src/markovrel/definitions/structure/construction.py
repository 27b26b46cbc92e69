"""The decision diagram of one module, in the best of several orders of its variables."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from markovrel.definitions.structure.blocks import Network
from markovrel.definitions.structure.modules import GateGraph
from markovrel.definitions.structure.nodes import FAILS, ITE, WORKS, NodeTable, SharedBDD
from markovrel.definitions.structure.ordering import variable_orders
from markovrel.errors import TooManyStates

_MOST_CASES = 100_000  # of a network, which take some seconds to find
_FEW_ORDERS = 500_000  # steps, after which the order that lags most is dropped in each round
_ONE_ORDER = 4_000_000

_Links = frozenset[tuple[str, str]]
_IfThenElse = Callable[[int, int, int], int]


def construct(graph: GateGraph) -> tuple[list[int], SharedBDD]:
    """The variables by level, and the diagram.

    The orders take turns with a budget of steps that doubles, and the first to finish is kept.
    Those that have got furthest have the larger shares, and a poor order costs no more than a small
    multiple of the best one.
    """
    orders = variable_orders(graph)
    written = next(orders)
    table, operations = _table(graph, written)
    budget = 2 * operations + 2000
    if table.run(budget):
        return written, table.result()
    entrants = [*((order, _table(graph, order)[0]) for order in orders), (written, table)]
    while True:
        for rank, entrant in enumerate(list(entrants)):
            order, table = entrant
            try:
                if table.run(budget / (1 + rank) if len(entrants) > 1 else np.inf):
                    return order, table.result()
            except TooManyStates:
                if len(entrants) == 1:
                    raise
                entrants.remove(entrant)
        entrants.sort(key=lambda entrant: -entrant[1].position)
        if len(entrants) > 1 and budget > (_FEW_ORDERS if len(entrants) > 2 else _ONE_ORDER):
            entrants.pop()
        budget *= 2


def _table(graph: GateGraph, order: list[int]) -> tuple[NodeTable, int]:
    """A table with the program that makes the module's diagram, and the length of that."""
    program: list[tuple[int, int, int, int]] = []

    def ite(test: int, yes: int, no: int) -> int:
        program.append((ITE, test, yes, no))
        return len(order) + 1 + len(program)

    value = {variable: 2 + level for level, variable in enumerate(order)}
    highest = {variable: level for level, variable in enumerate(order)}
    for vertex, gate in graph.gates.items():
        highest[vertex] = min((highest[part] for part in gate.parts), default=0)
        if isinstance(gate.needed, Network):
            value[vertex] = _network(gate.needed, [value[part] for part in gate.parts], ite)
        elif gate.needed is None:
            value[vertex] = ite(value[gate.parts[0]], FAILS, WORKS)
        else:
            parts = [value[part] for part in sorted(gate.parts, key=highest.__getitem__)]
            value[vertex] = _voting(gate.needed, parts, ite)
    table = NodeTable(len(order))
    table.load(range(2 + len(order)), np.array(program), np.array([value[graph.top]]))
    return table, len(program)


def _voting(needed: int, parts: list[int], ite: _IfThenElse) -> int:
    at_least = [WORKS] + [FAILS] * needed  # of the parts from some point on
    for before in reversed(range(len(parts))):
        most = min(needed, len(parts) - before)
        for count in range(most, max(needed - before, 1) - 1, -1):
            at_least[count] = ite(parts[before], at_least[count - 1], at_least[count])
    return at_least[-1]


def _network(network: Network, parts: list[int], ite: _IfThenElse) -> int:
    values: dict[_Links | int, int] = {}
    for part, step in zip(reversed(parts), reversed(_frontiers(network)), strict=True):
        values |= {FAILS: FAILS, WORKS: WORKS}
        values = {case: ite(part, values[yes], values[no]) for case, (yes, no) in step.items()}
    return values[frozenset()]


@lru_cache(maxsize=1)
def _frontiers(network: Network) -> list[dict[_Links, list[_Links | int]]]:
    """For each link in turn, the cases before it, each with those after it works or fails.

    Cases are merged when they join the same open nodes, which are those that later links touch.
    """
    last = {node: link for link, ends in enumerate(network.ends) for node in ends}
    cases: list[_Links | int] = [frozenset()]
    steps, count = [], 0
    for link in range(len(network.parts)):
        open_nodes = {node for node, final in last.items() if final > link}
        step = {
            case: [_onward(network, case, x, open_nodes) for x in (network.arcs(link), [])]
            for case in cases
            if not isinstance(case, int)
        }
        steps.append(step)
        cases = list({case: None for pair in step.values() for case in pair})
        if (count := count + len(step)) > _MOST_CASES:
            raise TooManyStates(
                "the network is too tangled for a decision diagram: "
                f"its links can be joined in more than {_MOST_CASES:,} ways"
            )
    return steps


def _onward(
    network: Network, joined: _Links, arcs: list[tuple[str, str]], open_nodes: set[str]
) -> _Links | int:
    """Which node leads to which after some more arcs, among those that still matter; or a leaf."""
    source, target = network.source, network.target
    pairs = set(joined)
    for tail, head in arcs:
        tails = [tail, *(x for x, y in pairs if y == tail)]
        heads = [head, *(y for x, y in pairs if x == head)]
        pairs.update((x, y) for x in tails for y in heads if x != y)
    if (source, target) in pairs:
        return WORKS
    fed = {source, *(y for x, y in pairs if x == source)}
    feeding = {target, *(x for x, y in pairs if y == target)}
    if open_nodes.isdisjoint(fed) or open_nodes.isdisjoint(feeding):
        return FAILS
    middle = open_nodes - fed - feeding
    return frozenset(
        [(source, node) for node in fed & open_nodes if node != source]
        + [(node, target) for node in feeding & open_nodes if node != target]
        + [(x, y) for x, y in pairs if x in middle and y in middle]
    )
