"""Layered placement of states (Sugiyama, Tagawa and Toda 1981).

Layer assignment puts the working states in the order of their degradation, and then the down
states. Crossing reduction gives each a row, so that arrows are short and level and seldom cross.
Rows count half steps, so that one state can stand midway between two others.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.render.diagrams.content import Content
from markovrel.render.diagrams.geometry import mirrored

_ASPECT = 1.5  # a layer's width in steps between rows
_EFFORT = 6e6  # pairs of arrows compared in one search
_TRIALS = 1500
_STARTS = 6
_MOST_HUBS = 6

Ranks = dict[int, int]


class Layering(NamedTuple):
    """``hubs`` are the states that many others lead to, each with those others."""

    of: Ranks
    hubs: dict[int, list[int]]


class Adjacency:
    """Which states follow which, without self-loops."""

    def __init__(self, content: Content):
        self.nodes = content.nodes
        self.links = list(
            dict.fromkeys((x.source, x.target) for x in content.arrows if x.source != x.target)
        )
        self.after: list[list[int]] = [[] for _ in self.nodes]
        self.before: list[list[int]] = [[] for _ in self.nodes]
        for source, target in self.links:
            self.after[source].append(target)
            self.before[target].append(source)
        self.down = [i for i, node in enumerate(self.nodes) if node.kind == "down"]
        self.working = [i for i, node in enumerate(self.nodes) if node.kind != "down"]


def layerings(graph: Adjacency) -> list[Layering]:
    """A few layer assignments, of which the one that can be drawn best is kept."""
    hubs = _hubs(graph, _shortest(graph, graph.working, _roots(graph)))
    families = {graph.nodes[hub].family for hub in hubs}
    waiting = [i for i in graph.working if graph.nodes[i].family in families]
    working = [i for i in graph.working if i not in waiting]
    hubs = {hub: [i for i in sources if i in working] for hub, sources in hubs.items()}
    choices: list[Layering] = []
    for first, later in ((_shortest, _shortest), (_longest, _shortest), (_by_family, _by_family)):
        layers = first(graph, working, _roots(graph))
        for tier in (waiting, graph.down):
            entries = [i for i in tier if any(x in layers for x in graph.before[i])]
            offset = max(layers.values(), default=-1) + 1
            layers |= {i: offset + x for i, x in later(graph, tier, entries).items()}
        choice = Layering(layers, {hub: sources for hub, sources in hubs.items() if sources})
        if choice not in choices:
            choices.append(choice)
    return choices


def _roots(graph: Adjacency) -> list[int]:
    """What comes first: the initial state, unless the first declared is further from failure."""
    starts = [i for i in graph.working if graph.nodes[i].start is not None]
    if not starts:
        return graph.working[:1]
    distance = _breadth_first(dict.fromkeys(graph.down, 0), lambda i: graph.before[i])
    first = graph.working[0]
    if distance.get(first, 0) > distance.get(starts[0], math.inf):
        return [first]
    return [i for i in starts if graph.nodes[i].family == graph.nodes[starts[0]].family]


def _breadth_first(ranks: Ranks, following: Callable[[int], Iterable[int]]) -> Ranks:
    """The ranks, extended breadth first."""
    ranks, queue = dict(ranks), deque(ranks)
    while queue:
        state = queue.popleft()
        for other in following(state):
            if other not in ranks:
                ranks[other] = ranks[state] + 1
                queue.append(other)
    return ranks


def _shortest(graph: Adjacency, tier: list[int], roots: list[int]) -> Ranks:
    """Layers by the fewest transitions from a root."""
    members = set(tier)
    lone = [i for i in tier if not graph.after[i] and not graph.before[i]]
    height = max(5, math.isqrt(len(lone)))
    ranks = {i: position // height for position, i in enumerate(lone)}
    ranks |= {root: 0 for root in roots if root in members}
    while True:
        ranks = _breadth_first(ranks, lambda i: members.intersection(graph.after[i]))
        left = next((i for i in tier if i not in ranks), None)
        if left is None:
            return ranks
        ranks[left] = min((ranks[i] + 1 for i in graph.after[left] if i in ranks), default=0)


def _longest(graph: Adjacency, tier: list[int], roots: list[int]) -> Ranks:
    """As ``_shortest``, but a state that is also reached by way of another comes after it."""
    ranks = _shortest(graph, tier, roots)
    done: Ranks = {}
    for state in sorted(ranks, key=lambda i: (ranks[i], i)):
        done[state] = max([ranks[state], *(done[i] + 1 for i in graph.before[state] if i in done)])
    return done


def _by_family(graph: Adjacency, tier: list[int], roots: list[int]) -> Ranks:
    """As ``_shortest``, but the stages of one state share a layer."""
    ranks = _shortest(graph, tier, roots)
    least: dict[str, int] = {}
    for state in sorted(ranks, key=ranks.__getitem__):
        least.setdefault(graph.nodes[state].family, ranks[state])
    order = sorted(set(least.values()))
    return {i: order.index(least[graph.nodes[i].family]) for i in tier}


def _hubs(graph: Adjacency, ranks: Ranks) -> dict[int, list[int]]:
    """The outages and pending states that can be entered at many steps of degradation."""
    up = [i for i in graph.working if graph.nodes[i].kind == "up" and not _is_pending(graph, i)]
    hubs = {}
    for state, node in enumerate(graph.nodes):
        sources = [i for i in graph.before[state] if i in up]
        spread = len({ranks[i] for i in sources}) > 1
        many = len(sources) > 2 or 2 * len(sources) > len(up)
        answered = sum(i in graph.after[state] for i in sources) > 1
        if state not in up and node.start is None and spread and many and not answered:
            hubs[state] = sources
    entries = [i for i in graph.down if any(x in up for x in graph.before[i])]
    if sum(i not in hubs for i in entries) > 1:  # branches would only cross the others' arrows
        hubs = {hub: sources for hub, sources in hubs.items() if len(sources) > 2}
    if entries and all(i in hubs for i in entries):
        # Something should end the main row: the one that is least like a hub, if it is small.
        last = min(entries, key=lambda i: len(hubs[i]))
        if len(hubs[last]) < 3:
            del hubs[last]
    largest = sorted(hubs, key=lambda i: -len(hubs[i]))[:_MOST_HUBS]
    return {hub: hubs[hub] for hub in hubs if hub in largest}


def _is_pending(graph: Adjacency, state: int) -> bool:
    return graph.nodes[state].stage and " (pending" in graph.nodes[state].family


@dataclass(frozen=True)
class Grid:
    """``hubs`` stand above or below all the states that lead to them.

    Layers follow each other to the right, or else ``downwards``.
    """

    layer: dict[int, int]
    row: dict[int, int]
    hubs: dict[int, list[int]]
    downwards: bool = False

    def turned(self, point: complex) -> complex:
        """From along and across the layers to the page, or back."""
        return mirrored(point) if self.downwards else point


def arrange(graph: Adjacency) -> Grid:
    found = []
    for layering in layerings(graph):
        outside, layer = _outside(graph, layering), layering.of
        states = [i for i in range(len(graph.nodes)) if i not in outside]
        index = {state: i for i, state in enumerate(states)}
        links = [
            x for x in graph.links if {*x} <= index.keys() and not _is_feedback(graph, layer, *x)
        ]
        search = _CrossingReduction(
            [layer[i] for i in states], [(index[a], index[b]) for a, b in links]
        )
        cost = search.run()
        for a, b in {tuple(sorted(link)) for link in links}:
            span = abs(layer[a] - layer[b])
            sideways = not span and graph.nodes[a].family != graph.nodes[b].family
            cost += 1.6 * sideways + 0.6 * max(span - 1, 0)
        found.append((cost, layering, dict(zip(states, search.rows.tolist(), strict=True))))
    _, layering, rows = min(found, key=lambda entry: entry[0])
    _place_outside(graph, layering, rows)
    return Grid(layering.of, rows, layering.hubs)


def rows_in_layers(layers: list[int], links: list[tuple[int, int]]) -> list[int]:
    """The rows of any graph's nodes, given their layers."""
    search = _CrossingReduction(layers, links)
    search.run()
    return list(search.rows.tolist())


def _is_feedback(graph: Adjacency, layer: Ranks, source: int, target: int) -> bool:
    """Whether it is a long repair, which is led round the picture."""
    far = layer[source] > 1 and layer[target] == 0
    return far and graph.nodes[source].kind == "down" and source not in graph.after[target]


def _outside(graph: Adjacency, layers: Layering) -> list[int]:
    """The hubs, and then the states that only they lead to."""
    found = list(layers.hubs)
    for state in sorted(layers.of, key=layers.of.__getitem__):
        sources = graph.before[state]
        beyond = all(i in found and layers.of[i] <= layers.of[state] for i in sources)
        if sources and beyond and state not in found and graph.nodes[state].start is None:
            found.append(state)
    return found


def _place_outside(graph: Adjacency, layers: Layering, rows: dict[int, int]) -> None:
    """Give the hubs rows above and below the others in turn, a family on one side."""
    edge = {-1: min(rows.values(), default=0), 1: max(rows.values(), default=0)}
    counts = {-1: 0, 1: 0}
    sides: dict[str, int] = {}
    for state in _outside(graph, layers):
        if state in layers.hubs:
            side = sides.setdefault(graph.nodes[state].family, min(counts, key=counts.__getitem__))
            counts[side] += 1
            edge[side] += 2 * side
            rows[state] = edge[side]
            continue
        wanted = round(float(np.mean([rows[i] for i in graph.before[state]])))
        layer = layers.of[state]
        taken = [row for i, row in rows.items() if layers.of[i] == layer]
        taken += [rows[hub] for hub in layers.hubs if layers.of[hub] > layer]  # their lines
        side = -1 if 2 * wanted < edge[-1] + edge[1] else 1
        while any(abs(wanted - row) < 2 for row in taken):
            wanted += side
        rows[state] = wanted


class _CrossingReduction:
    """Barycentre sweeps, and then single moves that help."""

    def __init__(self, layers: list[int], links: list[tuple[int, int]]):
        pairs = sorted({(min(link), max(link)) for link in links})
        self.first, self.second = np.array(pairs, dtype=int).reshape(-1, 2).T
        self.x = np.array(layers)
        self.stacks = [np.flatnonzero(self.x == x) for x in np.unique(self.x)]
        self.rows = np.zeros(len(layers), dtype=int)
        self.trials = min(_TRIALS, int(_EFFORT / (1 + len(pairs) ** 2 + len(layers) ** 2)))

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
        """Swaps within a layer, and shifts of a state with those that it pushes along."""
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
            0.4 * (along.imag**2).sum()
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
