"""What the graph alone says about where runs end up. No sample can show that of rare paths."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovrel.distributions.base import Distribution, breakpoints_of
from markovrel.numerics.arrays import Array, Sparse
from markovrel.solvers.simulation.tables import IDLE, Amounts, Tables


class Fate:
    """The closed classes, without the edges whose clocks always lose their race.

    ``classes`` numbers them, with −1 for other states. Whether a clock that keeps its age can beat
    one with a bounded time depends on the path: ``possible`` marks the states that may be reached,
    and ``certain`` those that are known to have a positive chance.
    """

    def __init__(self, tables: Tables):
        self._tables = tables
        self._may_fire, self._will_fire = live_edges(tables)
        graph = self._graph(self._may_fire)
        self.possible, self.certain = (
            self._reached(graph),
            self._reached(self._graph(self._will_fire)),
        )
        count, component = csgraph.connected_components(graph, connection="strong")
        source, target = (component[ends] for ends in graph.nonzero())
        closed = np.bincount(source[source != target], minlength=count) == 0
        self.classes: Array = np.where(closed[component] & self.possible, component, -1)
        self.closed: Array = self.classes >= 0

    def _graph(self, kept: Array) -> Sparse:
        return self._tables.edges.take(kept).matrix(self._tables.process.size)

    def _reached(self, graph: Sparse) -> Array:
        starts = np.flatnonzero(self._tables.process.initial)
        steps = csgraph.dijkstra(sparse.csr_matrix(graph), indices=starts, min_only=True)
        return np.asarray(steps < np.inf)

    def _in_class_of(self, states: Array) -> Array:
        return np.asarray(self.closed & np.isin(self.classes, self.classes[states]))

    def _counts_moves(self, amounts: Amounts) -> Array:
        sources = self._tables.edges.source[self._may_fire & (amounts.per_move[:-1] > 0)]
        return self._in_class_of(sources)

    def endless(self, amounts: Amounts) -> Array:
        """The states from which the expected amount is infinite, as they are or by their class."""
        tables, accrues = self._tables, amounts.per_time > 0
        alone = np.count_nonzero(tables.weight, axis=0) == 1
        lingers = alone & (tables.clock_in != IDLE).any(axis=0) & (tables.longest_stay == np.inf)
        return np.asarray(
            self._in_class_of(accrues) | self._counts_moves(amounts) | accrues & lingers
        )

    def decides(self, amounts: Amounts) -> bool:
        """Whether the closed class that a run enters is enough to give its long-run rate."""
        classes, rates = self.classes[self.closed], amounts.per_time[self.closed]
        one_of_each = np.zeros(len(self.classes))
        one_of_each[classes] = rates
        return bool((one_of_each[classes] == rates).all() and not self._counts_moves(amounts).any())

    def is_plain(self) -> bool:
        """Whether every run is sure to enter a closed class."""
        tables, passing = self._tables, self.possible & ~self.closed
        doubtful = tables.edges.source[self._may_fire & ~self._will_fire]
        return not passing[doubtful].any() and bool((tables.longest_stay[passing] < np.inf).all())


def live_edges(tables: Tables) -> tuple[Array, Array]:
    """The edges that may be taken once their source is reached, and those that are known to be."""
    edges, clock_in = tables.edges, tables.clock_in
    spans = np.array(
        [*(_span(clock.distribution) for clock in tables.process.clocks), [np.inf] * 2]
    )
    soonest, latest = spans[clock_in, 0], spans[clock_in, 1]
    timeless = latest.min(axis=0, initial=np.inf) == 0
    may = ~timeless[edges.source]
    will = may & (tables.slot == 0)
    for slot, clock in enumerate(clock_in):
        own = tables.slot == 1 + slot
        aged = np.zeros(tables.process.size, dtype=bool)
        aged[edges.target[~own & (clock[edges.source] == clock[edges.target])]] = True
        rival = np.delete(latest, slot, axis=0).min(axis=0, initial=np.inf)
        loses = (soonest[slot] == np.inf) | ~aged & (soonest[slot] > rival)
        can_win = ~loses & ((rival == np.inf) | (soonest[slot] == 0) & ~timeless)
        may[own], will[own] = ~loses[edges.source[own]], can_win[edges.source[own]]
    return may, will


def _span(distribution: Distribution) -> tuple[float, float]:
    """The least and the greatest time that it can take."""
    corners = breakpoints_of(distribution)
    if distribution.mean() == np.inf and distribution.cdf(1e300) == 0:
        return np.inf, np.inf
    if not len(corners):
        return 0.0, np.inf
    starts_late = distribution.cdf(corners[0] * (1 - 1e-9)) == 0
    ends = distribution.sf(corners[-1]) == 0
    return corners[0] if starts_late else 0.0, corners[-1] if ends else np.inf
