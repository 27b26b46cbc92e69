"""Placement of states on a lattice by simulated annealing.

The energy is that of Davidson and Harel, "Drawing graphs nicely using simulated annealing" (ACM
Transactions on Graphics 15, 1996): length, crossings, and the distances between states and edges.
Each step draws one state's cell from the Boltzmann distribution over all cells (a heat bath).
Lengths are in units of the least distance between two states.
"""

from __future__ import annotations

from collections.abc import Mapping

import networkx as nx
import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.render.diagrams.content import Content

_HOT, _COLD = 2.5, 0.08
_SHARP = np.cos(np.radians(42))  # edges that meet more sharply leave no room for a label


class Annealing:
    """States are put in ``cells``, except for those that are ``fixed``."""

    def __init__(self, content: Content, cells: Array, fixed: Mapping[int, complex]):
        self.cells, self.fixed, self.count = cells, fixed, len(content.nodes)
        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from(range(self.count))
        captions: dict[object, int] = {}
        for x in content.arrows:
            if x.source != x.target:
                graph.add_edge(
                    x.source, x.target, kind=captions.setdefault(x.caption, len(captions))
                )
        starts = [i for i, node in enumerate(content.nodes) if node.start is not None] or [0]
        depth = {i: n for n, layer in enumerate(nx.bfs_layers(graph, starts)) for i in layer}
        order = {i: (depth.get(i, self.count), i) for i in graph}
        edges = [(a, b) for a, b in graph.edges if order[a] < order[b] or a not in graph[b]]
        self.tail, self.head = np.array(edges, dtype=int).reshape(-1, 2).T
        self.kind = np.array([graph[a][b]["kind"] for a, b in edges])
        self.weight = np.array([1.0 + 0.4 * (a in graph[b]) for a, b in edges])
        self.forward = np.array([order[a][0] < order[b][0] for a, b in edges], dtype=bool)
        # The start is drawn to the left, and down states a little to the right.
        self.pull = np.array([-0.25 * (node.kind == "down") for node in content.nodes])
        self.pull[starts[0]] = 0.8 - self.pull.sum() / 2

    def run(self, seed: int, sweeps: int) -> tuple[float, Array]:
        """The energy and the places that one cooling ends with."""
        rng = np.random.default_rng(seed)
        places = rng.choice(self.cells, self.count, replace=False)
        places[list(self.fixed)] = list(self.fixed.values())
        free = [i for i in range(self.count) if i not in self.fixed]
        for temperature in (*np.geomspace(_HOT, _COLD, sweeps), 0.0, 0.0):
            for state in rng.permutation(free).tolist():
                near = np.abs(self.cells - places[state]) < 1.6 + 3 * temperature
                cells = self.cells[near]
                noise = temperature * rng.gumbel(size=len(cells))
                places[state] = cells[np.argmin(self._energy(state, cells, places) - noise)]
        return sum(self._energy(i, places[[i]], places)[0] for i in free), places

    def _energy(self, state: int, cells: Array, places: Array) -> Array:
        """The part of the energy that depends on one state, for each cell that it might have."""
        others = np.delete(places, state)
        apart = cells[:, None] - others
        crowding = np.maximum(np.abs(apart.real), np.abs(apart.imag))
        energy = np.where(crowding < 0.99, 200 - 150 * crowding, 0).sum(axis=1)
        energy += self.pull[state] * cells.real + 0.04 * (cells.imag - others.imag.mean()) ** 2

        own = (self.tail == state) | (self.head == state)
        tail, head = self.tail[~own], self.head[~own]
        start, along = places[tail], places[head] - places[tail] + 1e-9
        energy += _grazing((cells[:, None] - start) / along, np.abs(along)).sum(axis=1)

        outward = np.where(self.tail[own] == state, 1, -1)
        ends = np.where(outward > 0, self.head[own], self.tail[own])
        # From here on the axes are: the cell, the state's own edge, and another state or edge.
        spoke = cells[:, None] - places[ends] + 1e-9
        size, vector = np.abs(spoke), -spoke * outward
        slanted = (np.abs(spoke.real) > 1e-6) & (np.abs(spoke.imag) > 1e-6)
        cost = 0.45 * size + 0.12 * size**2 + 0.35 * slanted
        cost -= self.forward[own] * (0.7 * np.minimum(vector.real, 0))
        cost -= self.forward[own] * (0.05 * np.minimum(vector.imag, 0))

        # Every state in the frame of the edge, in which the edge runs from 0 to 1.
        seen = (places - places[ends, None]) * (1 / spoke)[:, :, None]
        seen[:, :, state] = 0
        cost += _grazing(seen, size[:, :, None]).sum(axis=2)
        side = (((cells[:, None] - start) / along).imag)[:, None, :]
        crossed = seen.imag[:, :, tail] * seen.imag[:, :, head] < -1e-9
        crossed &= side * ((places[ends, None] - start) / along).imag < -1e-9
        cost += self.weight[own] * (crossed @ self.weight[~own]) * (1.0 + 1.6 / np.maximum(size, 1))

        way = spoke / size
        meets = (tail == ends[:, None]) * 1 - (head == ends[:, None])
        mine, theirs = np.nonzero(meets)
        leaving = meets[mine, theirs] * along[theirs] / np.abs(along[theirs])
        energy += _sharpness(way[:, mine], leaving) @ (
            self.weight[own][mine] * self.weight[~own][theirs]
        )
        first, second = np.triu_indices(len(ends), 1)
        energy += _sharpness(way[:, first], way[:, second]) @ (
            self.weight[own][first] * self.weight[own][second]
        )

        # Edges with one label look best alike, as they then show the model's symmetry.
        alike = self.kind[own, None] == self.kind[~own]
        mine, theirs = np.nonzero(alike)
        same = np.abs(vector[:, mine] - along[theirs]) < 1e-6
        energy -= same @ (1.2 / alike.sum(axis=1)[mine])
        return np.asarray(energy + cost.sum(axis=1))


def _grazing(seen: Array, size: Array) -> Array:
    """The cost of a state that is near an edge, in whose frame it is ``seen``."""
    beside = (seen.real > 1e-6) & (seen.real < 1 - 1e-6)
    return np.asarray(beside * 14 * np.maximum(0.62 - np.abs(seen.imag) * size, 0))


def _sharpness(first: Array, second: Array) -> Array:
    cosine = (first * second.conj()).real
    return np.asarray(3.5 * (np.maximum(cosine - _SHARP, 0) / (1 - _SHARP)) ** 3)
