"""The minimal cut sets of a coherent structure, held as zero-suppressed decision diagrams.

Billions of sets may take a few thousand nodes, so they are counted and ranked without being listed
(Rauzy, "New algorithms for fault trees analysis", 1993).
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from markovrel.definitions.structure.bdd import BDD, Module, chances_of, column_chunks
from markovrel.definitions.structure.nodes import (
    DIFFERENCE,
    FAILS,
    ITE,
    JOIN,
    WORKS,
    NodeTable,
    SharedBDD,
)
from markovrel.errors import TooManyStates
from markovrel.numerics.arrays import Array

_UNION_STEPS = 40_000_000  # for the Fussell-Vesely importances of one module


class CutSets:
    """A diagram for each module, whose sets may hold the modules within it."""

    def __init__(self, bdd: BDD):
        self._bdd = bdd
        self._families = {module.row: (module, _minimal(module)) for module in bdd.modules}

    def count(self) -> int:
        counts: list[Any] = [1] * self._bdd.size
        for module, family in self._families.values():
            sets = np.zeros(len(family.high), dtype=object)  # Python's integers do not overflow
            sets[FAILS] = 1
            for level, nodes in family.layers:
                each = counts[module.rows[level]]
                sets[nodes] = sets[family.high[nodes]] + sets[family.low[nodes]] * each
            counts[module.row] = sets[family.roots[0]]
        return int(counts[-1])

    def _least(self, costs: Array) -> tuple[Array, dict[int, Array]]:
        """The least sum of the units' costs in any set: for each row, and each module's nodes."""
        least, below = np.concatenate([costs, np.zeros(len(self._families))]), {}
        for module, family in self._families.values():
            below[module.row] = sums = np.zeros(len(family.high))
            sums[WORKS] = np.inf
            for level, nodes in family.layers:
                taken = sums[family.low[nodes]] + least[module.rows[level]]
                sums[nodes] = np.minimum(sums[family.high[nodes]], taken)
            least[module.row] = sums[family.roots[0]]
        return least, below

    def cheapest_first(self, costs: Array, max_order: int) -> Iterator[tuple[int, ...]]:
        """The sets of at most ``max_order`` units, by the sum of their units' costs.

        This is a best-first search whose bound is exact. A case is the units that it has so far and
        a linked list of the nodes that it has still to choose from. It is followed to its cheapest
        set, and each branch that is passed by becomes a case.
        """
        units = len(self._bdd.units)
        (cost, cost_below), (size, size_below) = self._least(costs), self._least(np.ones(units))
        tables = {
            row: (
                [module.rows[level] for level in family.level[2:].tolist()],
                *(x.tolist() for x in (family.high, family.low, cost_below[row], size_below[row])),
            )
            for row, (module, family) in self._families.items()
        }
        roots = {row: int(family.roots[0]) for row, (_, family) in self._families.items()}
        cost_of, size_of, top = cost.tolist(), size.tolist(), self._bdd.size - 1
        age = itertools.count(0, -1)  # among equals the newest goes first, so that few are open
        cases: list[Any] = [(cost_of[top], 0, size_of[top], (), (top, roots[top], None))]
        while cases and size_of[top] <= max_order:
            bound, _, order, chosen, pending = heapq.heappop(cases)
            while pending:
                row, node, rest = pending
                if node == FAILS:
                    pending = rest
                    continue
                variables, highs, lows, costs_at, sizes_at = tables[row]
                variable, high, low = variables[node - 2], highs[node], lows[node]
                taken: Any = (row, low, rest)
                if variable >= units:
                    taken = (variable, roots[variable], taken)
                branches = [
                    (bound + (c - costs_at[node]), next(age), order + n - sizes_at[node], *case)
                    for c, n, case in (
                        (costs_at[high], sizes_at[high], (chosen, (row, high, rest))),
                        (
                            costs_at[low] + cost_of[variable],
                            sizes_at[low] + size_of[variable],
                            ((*chosen, variable) if variable < units else chosen, taken),
                        ),
                    )
                    if order + n - sizes_at[node] <= max_order
                ]
                best = min(branches)
                for branch in branches:
                    if branch is not best or best[0] > bound:
                        heapq.heappush(cases, branch)
                if best[0] > bound:  # the cheapest set is too large
                    break
                _, _, order, chosen, pending = best
            else:
                yield tuple(sorted(chosen))

    def others_failed(self, working: Array, failed: Array) -> Array:
        """For each unit, the chance that all the others in some minimal cut set with it are failed.

        The sets through a module are all pairs of one of its own with one of its parent's, so the
        chances of the modules around a unit multiply.
        """
        chances = self._bdd.all_chances(working, failed)
        result = np.zeros(chances.shape[1:])
        result[-1] = 1.0
        for module, family in reversed(self._families.values()):
            own = chances[:, module.rows]
            if module.is_voting:  # any others that fail it together with the unit are such a set
                within = module.conditional(FAILS, own)[FAILS]
            else:
                within = _others_failed(family, own)
            result[module.rows] = result[module.row] * within
        return result[: len(self._bdd.units)]


def _minimal(module: Module) -> SharedBDD:
    """A node has its high side's sets, and its variable with each other set of its low side.

    A cut of the high side is one of the low side too, so one that is minimal there is in both.
    """
    diagram, levels = module.diagram, len(module.rows)
    value = np.concatenate([[FAILS, WORKS], 3 + levels + 2 * np.arange(len(diagram.high) - 2)])
    high, low = value[diagram.high[2:]], value[diagram.low[2:]]
    columns = (DIFFERENCE, low, high, FAILS, JOIN, 2 + diagram.level[2:], high, value[2:] - 1)
    table = NodeTable(levels)
    table.load(
        range(2 + levels), np.column_stack(np.broadcast_arrays(*columns)), value[[module.root]]
    )
    table.run()
    return table.result()


def _others_failed(family: SharedBDD, chances: Array) -> Array:
    """For each variable, the chance of the union of the sets with it, less that variable.

    The union at a node is that of its high side, or its variable is failed and that of its low side
    holds. So it is made from the bottom up: once for all the sets, and again above each level.
    """
    levels, size = chances.shape[1], len(family.high)
    rows: list[Array] = []
    made = 2 + levels

    def unite(value: Array, level: int, nodes: slice) -> None:
        nonlocal made
        high, low = value[family.high[nodes]], value[family.low[nodes]]
        new = np.flatnonzero(low != WORKS)
        both = made + 2 * np.arange(len(new))
        columns = (ITE, high[new], low[new], FAILS, ITE, 2 + level, high[new], both)
        rows.append(np.column_stack(np.broadcast_arrays(*columns)).astype(np.int32))
        high[new] = both + 1
        value[nodes], made = high, made + 2 * len(new)

    too_large = TooManyStates("the cut sets of each unit are too many to unite")
    if size * levels > _UNION_STEPS:
        raise too_large
    whole = np.arange(size)
    for level, nodes in family.layers:
        unite(whole, level, nodes)
    outputs = np.full(levels, WORKS)
    for index, (level, nodes) in enumerate(family.layers):
        value = np.full(size, WORKS)
        value[nodes] = whole[family.low[nodes]]
        for above in family.layers[index + 1 :]:
            unite(value, *above)
        outputs[level] = value[family.roots[0]]
    table = NodeTable(levels)
    table.load(range(2 + levels), np.concatenate([np.zeros((0, 8), np.int32), *rows]), outputs)
    if not table.run(_UNION_STEPS):
        raise too_large
    unions, result = table.result(), np.empty(chances.shape[1:])
    for x in column_chunks(unions, chances.shape[2]):
        result[:, x] = chances_of(FAILS, unions, chances[..., x])[unions.roots]
    return result
