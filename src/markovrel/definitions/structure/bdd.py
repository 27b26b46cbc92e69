"""A structure as reduced ordered binary decision diagrams (Bryant 1986), one for each module.

Each node asks whether one variable works. With independent units, the chance of either leaf is a
sum of products of their chances, so nothing is subtracted and tiny values keep their digits.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from markovrel.definitions.structure.blocks import Block, units_in
from markovrel.definitions.structure.construction import construct
from markovrel.definitions.structure.modules import GateGraph, modules_of
from markovrel.definitions.structure.nodes import FAILS, ITE, WORKS, NodeTable, SharedBDD
from markovrel.errors import TooManyStates
from markovrel.numerics.arrays import Array

__all__ = ["BDD", "FAILS", "WORKS", "Module", "bdd_of", "chances_of", "column_chunks"]

_CELLS = 1 << 22  # nodes times columns that are held at once
_DECISIVE_STEPS = 4_000_000


def chances_of(leaf: int, diagram: SharedBDD, chances: Array) -> Array:
    """For each node, the chance of ending in that leaf.

    ``chances[FAILS]`` and ``chances[WORKS]`` are those of the variables, as (levels, columns).
    """
    values = np.empty((len(diagram.high), chances.shape[2]))
    values[leaf], values[1 - leaf] = 1.0, 0.0
    for level, nodes in diagram.layers:
        high, low = (values.take(x[nodes], axis=0) for x in (diagram.high, diagram.low))
        values[nodes] = high * chances[WORKS, level] + low * chances[FAILS, level]
    return values


def column_chunks(diagram: SharedBDD, columns: int) -> Iterator[slice]:
    width = max(_CELLS // len(diagram.high), 1)
    return (slice(start, start + width) for start in range(0, columns, width))


class Module:
    """The diagram of one module. ``rows`` numbers its variables, by level, among those of all.

    Its methods take the chances of its own variables, as (leaf, levels, columns).
    """

    def __init__(self, graph: GateGraph, row_of: dict[int, int]):
        order, self.diagram = construct(graph)
        self.row, self.rows = row_of[graph.top], [row_of[variable] for variable in order]
        self.root = int(self.diagram.roots[0])
        self.is_coherent = all(gate.needed is not None for gate in graph.gates.values())
        top = graph.gates[graph.top]
        self.is_voting = isinstance(top.needed, int) and sorted(top.parts) == sorted(order)

    def chance(self, leaf: int, chances: Array) -> Array:
        result = np.empty(chances.shape[2])
        for x in column_chunks(self.diagram, len(result)):
            result[x] = chances_of(leaf, self.diagram, chances[..., x])[self.root]
        return result

    def _reached(self, chances: Array) -> Array:
        """For each node, the chance of passing through it."""
        reached = np.zeros((len(self.diagram.high), chances.shape[2]))
        reached[self.root] = 1.0
        for level, nodes in reversed(self.diagram.layers):
            np.add.at(reached, self.diagram.high[nodes], reached[nodes] * chances[WORKS, level])
            np.add.at(reached, self.diagram.low[nodes], reached[nodes] * chances[FAILS, level])
        return reached

    @cached_property
    def _decisive(self) -> SharedBDD | None:
        """For each node, where only its high side works; and then where only its low side does."""
        table = NodeTable(len(self.rows), self.diagram)
        sides = [(self.diagram.low, self.diagram.high), (self.diagram.high, self.diagram.low)]
        failed, working = np.hstack(sides[: 1 if self.is_coherent else 2])
        if len(failed) > _DECISIVE_STEPS // 4:
            return None
        program = np.column_stack(np.broadcast_arrays(ITE, failed, FAILS, working))
        table.load(table.given, program, len(table.given) + np.arange(len(program)))
        with contextlib.suppress(TooManyStates):
            return table.result() if table.run(_DECISIVE_STEPS) else None
        return None

    def birnbaum(self, chances: Array) -> Array:
        """Two terms for each variable, whose difference is its Birnbaum importance.

        They are the chances that the module works only with it, and only without it. Where those
        diagrams would be too large, both terms also hold the chance that it fails either way.
        """
        diagram, decisive = self.diagram, self._decisive
        result = np.zeros(chances.shape)
        for x in column_chunks(decisive or diagram, chances.shape[2]):
            reached = self._reached(chances[..., x])
            if decisive is None:
                values = chances_of(FAILS, diagram, chances[..., x])
                terms = np.stack([diagram.low, diagram.high])
            else:
                values = chances_of(WORKS, decisive, chances[..., x])
                terms = decisive.roots.reshape(-1, len(reached))
            for level, nodes in diagram.layers:
                result[: len(terms), level, x] = (reached[nodes] * values[terms[:, nodes]]).sum(1)
        return result

    def conditional(self, leaf: int, chances: Array) -> Array:
        """The chance of that leaf, given that each variable is failed, and given that it works.

        A path either passes through the variable's level or skips it, so this is a sum as well.
        """
        diagram, levels = self.diagram, len(self.rows)
        result = np.zeros(chances.shape)
        for x in column_chunks(diagram, chances.shape[2]):
            values = chances_of(leaf, diagram, chances[..., x])
            reached = self._reached(chances[..., x])
            arriving = np.zeros((levels + 1, values.shape[1]))  # at each level, from those so far
            arriving[diagram.level[self.root]] = values[self.root]
            layers = dict(diagram.layers)
            for level in range(levels):
                result[:, level, x] = arriving[level + 1 :].sum(axis=0)
                nodes = layers.get(level, slice(0))
                for side, children in ((FAILS, diagram.low[nodes]), (WORKS, diagram.high[nodes])):
                    paths = reached[nodes] * values[children]
                    result[side, level, x] += paths.sum(axis=0)
                    np.add.at(arriving, diagram.level[children], paths * chances[side, level, x])
        return result


class BDD:
    """A structure's modules, each after those within it, so that the last is the whole.

    The units, in the order in which they first appear, and then the modules are numbered as rows.
    Chances come as ``working`` and ``failed`` arrays of shape (units, columns).
    """

    def __init__(self, block: Block):
        self.units = units_in(block)
        graphs = modules_of(block, self.units)
        numbers = [*range(len(self.units)), *(graph.top for graph in graphs)]
        row_of = {number: row for row, number in enumerate(numbers)}
        self.modules = [Module(graph, row_of) for graph in graphs]
        self.size = len(numbers)
        self.is_coherent = all(module.is_coherent for module in self.modules)

    def all_chances(self, working: Array, failed: Array) -> Array:
        """Those of the units and of the modules within the whole, as (leaf, rows, columns)."""
        chances = np.zeros((2, self.size, working.shape[1]))
        chances[:, : len(self.units)] = failed, working
        for module in self.modules[:-1]:
            for leaf in (FAILS, WORKS):
                chances[leaf, module.row] = module.chance(leaf, chances[:, module.rows])
        return chances

    def chance(self, leaf: int, working: Array, failed: Array) -> Array:
        """The chance that the system works, or that it fails."""
        whole = self.modules[-1]
        return whole.chance(leaf, self.all_chances(working, failed)[:, whole.rows])

    def birnbaum_terms(self, working: Array, failed: Array) -> Array:
        """Two sums of products for each unit, whose difference is its Birnbaum importance.

        The second is zero unless the structure has a negation, or is very large.
        """
        chances = self.all_chances(working, failed)
        terms = np.zeros(chances.shape)
        terms[0, -1] = 1.0
        for module in reversed(self.modules):
            within, (gain, loss) = module.birnbaum(chances[:, module.rows]), terms[:, module.row]
            terms[:, module.rows] = gain * within + loss * within[::-1]
        return terms[:, : len(self.units)]

    def birnbaum(self, working: Array, failed: Array) -> Array:
        """For each unit, how much likelier the system is to work with it than without it."""
        gain, loss = self.birnbaum_terms(working, failed)
        difference: Array = gain - loss
        return difference

    def conditional(self, working: Array, failed: Array) -> Array:
        """The chance that the system fails, given that each unit is failed, and that it works."""
        chances = self.all_chances(working, failed)
        given = np.full(chances.shape, np.nan)
        given[:, -1] = [[1.0], [0.0]]
        for module in reversed(self.modules):
            given[:, module.rows] = sum(
                given[leaf, module.row] * module.conditional(leaf, chances[:, module.rows])
                for leaf in (FAILS, WORKS)
                if module is not self.modules[-1] or leaf == FAILS
            )
        # A constant may have left a unit out of every module.
        given = given[:, : len(self.units)]
        return np.where(np.isnan(given), self.chance(FAILS, working, failed), given)

    def single_points(self) -> list[bool]:
        """For each unit of a coherent structure, whether its failure alone is fatal."""
        fatal = [False] * (self.size - 1) + [True]
        for module in reversed(self.modules):
            diagram, node = module.diagram, module.root
            while node > WORKS and fatal[module.row]:
                fatal[module.rows[diagram.level[node]]] = bool(diagram.low[node] == FAILS)
                node = diagram.high[node]
        return fatal[: len(self.units)]

    def shortest_path(self, counted: Array) -> int:
        """The fewest of the counted units that must work, when all the others do."""
        costs = np.concatenate([counted, np.zeros(len(self.modules))])
        for module in self.modules:
            diagram = module.diagram
            length = np.zeros(len(diagram.high))
            length[FAILS] = np.inf
            for level, nodes in diagram.layers:
                high, low = length[diagram.high[nodes]], length[diagram.low[nodes]]
                length[nodes] = np.minimum(high + costs[module.rows[level]], low)
            costs[module.row] = length[module.root]
        return int(min(costs[-1], len(self.units)))


def bdd_of(block: Block) -> BDD:
    """A structure's diagrams, or ``TooManyStates``. The last few are kept, as are refusals."""
    if isinstance(outcome := _attempt(block), str):
        raise TooManyStates(outcome)
    return outcome


@lru_cache(maxsize=4)
def _attempt(block: Block) -> BDD | str:
    try:
        return BDD(block)
    except TooManyStates as error:
        return str(error)
