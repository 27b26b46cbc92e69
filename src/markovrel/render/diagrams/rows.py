"""Each state's row, chosen so that arrows are short and level and seldom cross.

Rows count half steps, so that one state can stand midway between two others.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.render.diagrams.columns import Columns, Graph, column_choices

_ASPECT = 1.5  # a column's width in steps between rows
_EFFORT = 6e6  # pairs of arrows compared in one search
_TRIALS = 1500
_STARTS = 6


@dataclass(frozen=True)
class Grid:
    """``hubs`` stand above or below all the states that lead to them."""

    column: dict[int, int]
    row: dict[int, int]
    hubs: dict[int, list[int]]


def arrange(graph: Graph) -> Grid:
    searches = [_Search(graph, columns) for columns in column_choices(graph)]
    best = min(searches, key=lambda search: search.run())
    rows = dict(zip(best.states, best.rows.tolist(), strict=True))
    _place_outside(graph, best.columns, rows)
    return Grid(best.columns.of, rows, best.columns.hubs)


def _outside(graph: Graph, columns: Columns) -> list[int]:
    """The hubs, and then the states that only they lead to."""
    found = list(columns.hubs)
    for state in sorted(columns.of, key=columns.of.__getitem__):
        sources = graph.before[state]
        beyond = all(i in found and columns.of[i] <= columns.of[state] for i in sources)
        if sources and beyond and state not in found and graph.nodes[state].start is None:
            found.append(state)
    return found


def _place_outside(graph: Graph, columns: Columns, rows: dict[int, int]) -> None:
    """Give the hubs rows above and below the others in turn, a family on one side."""
    edge = {-1: min(rows.values(), default=0), 1: max(rows.values(), default=0)}
    counts = {-1: 0, 1: 0}
    sides: dict[str, int] = {}
    for state in _outside(graph, columns):
        if state in columns.hubs:
            side = sides.setdefault(graph.nodes[state].family, min(counts, key=counts.__getitem__))
            counts[side] += 1
            edge[side] += 2 * side
            rows[state] = edge[side]
            continue
        wanted = round(float(np.mean([rows[i] for i in graph.before[state]])))
        column = columns.of[state]
        taken = [row for i, row in rows.items() if columns.of[i] == column]
        taken += [rows[hub] for hub in columns.hubs if columns.of[hub] > column]  # their lines
        side = -1 if 2 * wanted < edge[-1] + edge[1] else 1
        while any(abs(wanted - row) < 2 for row in taken):
            wanted += side
        rows[state] = wanted


class _Search:
    """Barycentre sweeps (Sugiyama, Tagawa and Toda 1981), and then single moves that help."""

    def __init__(self, graph: Graph, columns: Columns):
        self.columns = columns
        outside = _outside(graph, columns)
        self.states = [i for i in range(len(graph.nodes)) if i not in outside]
        index = {state: i for i, state in enumerate(self.states)}
        pairs = {
            (min(index[a], index[b]), max(index[a], index[b]))
            for a, b in graph.links
            if a in index and b in index and not self._goes_round(graph, a, b)
        }
        self.first, self.second = np.array(sorted(pairs), dtype=int).reshape(-1, 2).T
        self.x = np.array([columns.of[state] for state in self.states])
        self.stacks = [np.flatnonzero(self.x == x) for x in np.unique(self.x)]
        self.rows = np.zeros(len(self.states), dtype=int)
        self.trials = min(_TRIALS, int(_EFFORT / (1 + len(pairs) ** 2 + len(index) ** 2)))
        family = np.array([graph.nodes[state].family for state in self.states], dtype=object)
        span = np.abs(self.x[self.first] - self.x[self.second])
        sideways = (span == 0) & (family[self.first] != family[self.second])
        self.base_cost = 1.6 * sideways.sum() + 0.6 * np.maximum(span - 1, 0).sum()

    def _goes_round(self, graph: Graph, source: int, target: int) -> bool:
        """Whether it is a long repair, which is led round the picture."""
        far = self.columns.of[source] > 1 and self.columns.of[target] == 0
        return far and graph.nodes[source].kind == "down" and source not in graph.after[target]

    def run(self) -> float:
        """Descend from the sweeps' result, and from shuffles of it while the effort lasts."""
        self._sweep()
        rng = np.random.default_rng(0)
        found = [(self._descend(), self.rows)]
        while self.trials > 0 and len(found) < min(_STARTS, len(self.rows) - len(self.stacks)):
            self.rows = self.rows.copy()
            for stack in self.stacks:
                self.rows[stack] = rng.permutation(_centred(len(stack)))
            found.append((self._descend() + 0.2, self.rows))  # the declared order wins near ties
        cost, self.rows = min(found, key=lambda entry: entry[0])
        centred = [self.rows[stack] - self.rows[stack].mean() for stack in self.stacks]
        if sum(rows @ np.arange(len(rows)) for rows in centred) < 0:  # first declared on top
            self.rows = -self.rows
        return cost

    def _descend(self) -> float:
        cost, improved = self._cost(self.rows), True
        while improved:
            improved = False
            for rows in self._moves():
                self.trials -= 1
                if self.trials < 0:
                    return cost
                if (trial := self._cost(rows)) < cost - 1e-9:
                    self.rows, cost, improved = rows, trial, True
        return cost

    def _sweep(self) -> None:
        neighbours = defaultdict(list)
        for a, b in zip(self.first.tolist(), self.second.tolist(), strict=True):
            neighbours[a].append(b)
            neighbours[b].append(a)
        for stack in self.stacks:
            self.rows[stack] = _centred(len(stack))
        best = self.rows.copy()
        for direction in (1, -1, 1, -1, 1):
            for stack in self.stacks[::direction]:
                pulls = []
                for i in stack.tolist():
                    behind = [j for j in neighbours[i] if (self.x[i] - self.x[j]) * direction > 0]
                    pulls.append((self.rows[behind or [i]].mean(), self.rows[i], i))
                self.rows[[i for _, _, i in sorted(pulls)]] = _centred(len(stack))
            best = min(best, self.rows.copy(), key=self._cost)
        self.rows = best

    def _moves(self) -> Iterator[Array]:
        """Swaps within a column, and shifts of a state with those that it pushes along."""
        for stack in self.stacks:
            for a, b in combinations(stack.tolist(), 2):
                rows = self.rows.copy()
                rows[[a, b]] = rows[[b, a]]
                yield rows
            for state in stack.tolist():
                for step in (1, -1, 2, -2):
                    rows = self.rows.copy()
                    sign = 1 if step > 0 else -1
                    least = sign * (rows[state] + step)
                    for i in sorted(stack.tolist(), key=lambda i: sign * self.rows[i]):
                        if sign * self.rows[i] >= sign * self.rows[state]:
                            rows[i] = sign * max(sign * rows[i], least)
                            least = sign * rows[i] + 2
                    yield rows
        for x in range(1, len(self.stacks)):
            for step in (1, -1):
                yield self.rows + step * (self.x >= x)

    def _cost(self, rows: Array) -> float:
        places = _ASPECT * self.x + 0.5j * rows
        start, end = places[self.first], places[self.second]
        along = end - start
        # Each state in the frame of each arrow, in which the arrow runs from 0 to 1.
        seen = (places[None, :] - start[:, None]) / along[:, None]
        between = (seen.real > 1e-9) & (seen.real < 1 - 1e-9)
        distance = np.where(between, np.abs(seen.imag) * np.abs(along)[:, None], np.inf)
        blocked = distance < 0.49
        level = along.imag == 0
        # An arc over a plain row of states reads well; over one that branches, it must cross.
        branching = np.zeros(len(rows), dtype=bool)
        branching[self.first[~level]] = branching[self.second[~level]] = True
        straddles = seen.imag[:, self.first] * seen.imag[:, self.second] < -1e-12
        return float(
            self.base_cost
            + 0.4 * (along.imag**2).sum()
            + 0.15 * (~level & (along.real != 0)).sum()
            + np.where(level[:, None] & ~branching, 0.45, 4.0)
            .max(axis=1, where=blocked, initial=0)
            .sum()
            + 1.2 * (~blocked & (distance < 0.51)).sum()  # leaves no room for a caption
            + 1.0 * (straddles & straddles.T).sum()
            + 0.05 * np.ptp(rows)
        )


def _centred(count: int) -> Array:
    return 2 * np.arange(count) - (count - 1)
