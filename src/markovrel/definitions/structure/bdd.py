"""A structure as a reduced ordered binary decision diagram (Bryant 1986).

Each node asks whether one unit works. With independent units, the chance of reaching either leaf
is a sum of products of their chances, so nothing is subtracted and tiny values keep their digits.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from markovrel.definitions.structure.blocks import Block, Gate, Network, units_in
from markovrel.errors import TooManyStates
from markovrel.numerics.arrays import Array

FAILS, WORKS = 0, 1  # the leaves
_MOST_STEPS = 2_000_000  # nodes and remembered results, which take some seconds to make
_CELLS = 1 << 22  # nodes times columns that are held at once

Layers = list[tuple[int, Array]]  # a unit's level and its nodes, from the root down
_Links = frozenset[tuple[str, str]]


class BDD:
    """Node n asks of ``units[level[n]]``, and leads to ``high[n]`` if it works, else ``low[n]``.

    Chances come as ``working`` and ``failed`` arrays of shape (units, columns).
    """

    def __init__(self, block: Block):
        self.units = list(dict.fromkeys(units_in(block)))
        self._levels = {name: level for level, name in enumerate(self.units)}
        self.level, self.high, self.low = [len(self.units)] * 2, [FAILS, WORKS], [FAILS, WORKS]
        self._nodes: dict[tuple[int, int, int], int] = {}
        self._computed: dict[tuple[int, int, int], int] = {}
        self.root = self._build(block)
        self._computed.clear()
        self.layers = self._layers([self.root])

    def _build(self, block: Block) -> int:
        if isinstance(block, str):
            return self._node(self._levels[block], WORKS, FAILS)
        parts = [self._build(part) for part in block.parts]
        return self._gate(block, parts) if isinstance(block, Gate) else self._network(block, parts)

    def _gate(self, gate: Gate, parts: list[int]) -> int:
        at_least = [WORKS] + [FAILS] * gate.needed  # of the parts from some point on
        for before in reversed(range(len(parts))):
            most = min(gate.needed, len(parts) - before)
            for count in range(most, max(gate.needed - before, 1) - 1, -1):
                at_least[count] = self._ite(parts[before], at_least[count - 1], at_least[count])
        return at_least[-1]

    def _network(self, network: Network, parts: list[int]) -> int:
        """Links are decided in turn, and cases are merged when they join the same open nodes."""
        last = {node: link for link, ends in enumerate(network.ends) for node in ends}
        cases: list[_Links | int] = [frozenset()]
        steps, count = [], 0
        for link in range(len(parts)):
            open_nodes = {node for node, final in last.items() if final > link}
            step = {
                case: [_onward(network, case, x, open_nodes) for x in (network.arcs(link), [])]
                for case in cases
                if not isinstance(case, int)
            }
            steps.append(step)
            cases = list({case: None for pair in step.values() for case in pair})
            self._check_size(count := count + 20 * len(step))
        nodes: dict[_Links | int, int] = {}
        for part, step in zip(reversed(parts), reversed(steps), strict=True):
            nodes |= {FAILS: FAILS, WORKS: WORKS}
            nodes = {x: self._ite(part, nodes[yes], nodes[no]) for x, (yes, no) in step.items()}
        return nodes[frozenset()]

    def _node(self, level: int, high: int, low: int) -> int:
        if high == low:
            return high
        node = self._nodes.setdefault((level, high, low), len(self.level))
        if node == len(self.level):
            self.level.append(level)
            self.high.append(high)
            self.low.append(low)
            self._check_size(node + len(self._computed))
        return node

    def _check_size(self, steps: int) -> None:
        if steps > _MOST_STEPS:
            raise TooManyStates(
                "the structure is too tangled for a decision diagram; "
                "list units that are used together next to each other"
            )

    def _known(self, test: int, yes: int, no: int) -> int | None:
        if test == WORKS or yes == no:
            return yes
        if test == FAILS:
            return no
        if test == no and yes == FAILS:
            return FAILS
        level = self.level[test]
        if (self.high[test], self.low[test]) == (WORKS, FAILS) and (
            self.level[yes] > level < self.level[no]
        ):
            return self._node(level, yes, no)
        return test if (yes, no) == (WORKS, FAILS) else self._computed.get((test, yes, no))

    def _ite(self, test: int, yes: int, no: int) -> int:
        """If ``test`` then ``yes`` else ``no``, with a stack, since diagrams can be deep."""
        level, high, low = self.level, self.high, self.low
        result, stack = self._known(test, yes, no), [(test, yes, no)]
        while result is None:
            f, g, h = stack[-1]
            top = min(level[f], level[g], level[h])
            f1, f0 = (high[f], low[f]) if level[f] == top else (f, f)
            g1, g0 = (high[g], low[g]) if level[g] == top else (g, g)
            h1, h0 = (high[h], low[h]) if level[h] == top else (h, h)
            if (above := self._known(f1, g1, h1)) is None:
                stack.append((f1, g1, h1))
            elif (below := self._known(f0, g0, h0)) is None:
                stack.append((f0, g0, h0))
            else:
                self._computed[stack.pop()] = node = self._node(top, above, below)
                result = None if stack else node
        return result

    def _layers(self, roots: list[int] | Array) -> Layers:
        """The nodes below some roots, by level."""
        self._high, self._low, level = (np.array(x) for x in (self.high, self.low, self.level))
        order = np.argsort(level, kind="stable")
        cuts = np.searchsorted(level[order], np.arange(len(self.units) + 1))
        used = np.zeros(len(level), dtype=bool)
        used[roots] = True
        layers = []
        for number in range(len(self.units)):
            nodes = order[cuts[number] : cuts[number + 1]]
            if len(nodes := nodes[used[nodes]]):
                used[self._high[nodes]] = used[self._low[nodes]] = True
                layers.append((number, nodes))
        return layers

    def _chunks(self, columns: int) -> Iterator[slice]:
        width = max(_CELLS // len(self.level), 1)
        return (slice(start, start + width) for start in range(0, columns, width))

    def _chance_of(self, leaf: int, layers: Layers, working: Array, failed: Array) -> Array:
        """For each node, the chance of ending in that leaf."""
        values = np.empty((len(self.level), working.shape[1]))
        values[leaf], values[1 - leaf] = 1.0, 0.0
        for level, nodes in reversed(layers):
            high, low = (values.take(x[nodes], axis=0) for x in (self._high, self._low))
            values[nodes] = high * working[level] + low * failed[level]
        return values

    def chance(self, leaf: int, working: Array, failed: Array) -> Array:
        """The chance that the system works, or that it fails."""
        result = np.empty(working.shape[1])
        for x in self._chunks(len(result)):
            result[x] = self._chance_of(leaf, self.layers, working[:, x], failed[:, x])[self.root]
        return result

    @cached_property
    def _decisive(self) -> tuple[list[Array], Layers]:
        """For each node, the diagram of the cases in which its unit decides the outcome."""
        roots = [
            np.array([self._ite(self.low[n], FAILS, self.high[n]) for n in nodes.tolist()])
            for _, nodes in self.layers
        ]
        self._computed.clear()
        return roots, self._layers(np.concatenate([[WORKS], *roots]))

    def birnbaum(self, working: Array, failed: Array) -> Array:
        """For each unit, the chance that the system works with it and fails without it."""
        roots, layers = self._decisive
        result = np.zeros(working.shape)
        for x in self._chunks(working.shape[1]):
            decides = self._chance_of(WORKS, layers, working[:, x], failed[:, x])
            reached = np.zeros_like(decides)
            reached[self.root] = 1.0
            for (level, nodes), cases in zip(self.layers, roots, strict=True):
                here = reached[nodes]
                result[level, x] = (here * decides[cases]).sum(axis=0)
                np.add.at(reached, self._high[nodes], here * working[level, x])
                np.add.at(reached, self._low[nodes], here * failed[level, x])
        return result

    def single_points(self) -> list[bool]:
        """For each unit, whether the system fails with it even though all the others work."""
        fatal, node = [False] * len(self.units), self.root
        while node > WORKS:
            fatal[self.level[node]], node = self.low[node] == FAILS, self.high[node]
        return fatal

    def shortest_path(self, counted: Array) -> int:
        """The fewest of the counted units that must work, when all the others do."""
        length = np.zeros(len(self.level))
        length[FAILS] = np.inf
        for level, nodes in reversed(self.layers):
            high, low = length[self._high[nodes]], length[self._low[nodes]]
            length[nodes] = np.minimum(high + counted[level], low)
        return int(length[self.root])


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
