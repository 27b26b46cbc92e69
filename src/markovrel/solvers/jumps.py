"""The times at which a model's curves may jump, whichever method solves it."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.base import ImplicitDefinition
from markovrel.definitions.dates import Dates
from markovrel.distributions.base import Distribution, atoms_of
from markovrel.errors import TooManyStates
from markovrel.expressions.tree import ONE
from markovrel.numerics.arrays import Array
from markovrel.statespace.process import Clock, DatedEvent, Process, Varying

_LISTED = 5_000  # states; a larger generated model is judged by its events alone
_MOST_DATES = 3_000  # of one series, which is thinned to this many
_MOST_ATOMS = 20
_START = "start"


@dataclass
class Jumps:
    """Set times, steps in rates, and fixed times that follow the start, a date or each other.

    An edge of ``chain`` leads to a fixed time that the firing before it can start. Its weight is
    that time. A fixed time that only a random event starts makes no jump.
    """

    dates: list[Dates] = field(default_factory=list)
    varying: tuple[Varying, ...] = ()
    chain: nx.DiGraph[Any] = field(default_factory=nx.DiGraph)
    is_discrete: bool = False  # nothing happens between the dates

    @classmethod
    def of(cls, model: CoreModel) -> Jumps:
        if isinstance(model.definition, ImplicitDefinition):
            try:
                found = cls._of_events(model)
            except TooManyStates:  # it has no events, and only a decision diagram solves it
                return cls()
            if not (found.dates or found.chain or model.known_space()) or not model.is_small(
                _LISTED
            ):
                return found
        process = model.process
        is_discrete = not (len(process.rates.source) or process.clocks or process.varying)
        dates = [event.dates for event in process.dated]
        return cls(dates, process.varying, _chain_of(process), is_discrete)

    @classmethod
    def _of_events(cls, model: CoreModel) -> Jumps:
        found, parameters = cls(), model.parameters
        for number, event in enumerate(model.event_system.events):
            timing = event.timing
            if timing.is_dated:
                found.dates.append(Dates.read(timing.every, timing.at, parameters))
            elif timing.time is not None:
                for time in _fixed(parameters.distribution(timing.time, "time")):
                    found.chain.add_edge(_START, (number, time), weight=time)
                    if event.guard == ONE:
                        found.chain.add_edge((number, time), (number, time), weight=time)
        found.dates = list(dict.fromkeys(found.dates))
        return found

    def periods(self) -> list[float]:
        """Of each thing that recurs."""
        found = [dates.period for dates in self.dates if dates.period]
        found += [x for group in self.varying for x in (group.step_periods() or (0, []))[1]]
        for node in {x for _, start in self._starts() for x in nx.descendants(self.chain, start)}:
            distance = nx.single_source_dijkstra_path_length(self.chain, node)
            back: Any = self.chain.in_edges(node, data="weight")
            found += sorted(distance[last] + time for last, _, time in back if last in distance)[:1]
        return found

    def until(self, end: float) -> Array:
        """Those in (0, end], in order. A series of very many is represented by some."""
        series = [_thinned(dates, end) for dates in self.dates]
        series += [group.breakpoints(end * (1 + 1e-9)) for group in self.varying]
        times = np.sort(np.concatenate([list(self._firings(end)), *series]))
        times = times[(times > 1e-9 * end) & (times <= end * (1 + 1e-12))]
        return np.asarray(times[np.diff(times, prepend=0.0) > 1e-7 * times])

    def _starts(self) -> list[tuple[Dates, object]]:
        starts = [(Dates(once=(0.0,)), _START), *((x, i) for i, x in enumerate(self.dates))]
        return [(dates, node) for dates, node in starts if node in self.chain]

    def _firings(self, end: float) -> Iterator[float]:
        nodes = {node: number for number, node in enumerate(self.chain)}
        names = list(nodes)
        waiting = [
            (t, nodes[x]) for dates, x in self._starts() for t in _thinned(dates, end).tolist()
        ]
        heapq.heapify(waiting)
        seen: set[tuple[str, int]] = set()
        while waiting and len(seen) < 2 * _MOST_DATES:
            time, number = heapq.heappop(waiting)
            if time <= end * (1 + 1e-12) and (key := (f"{time:.11e}", number)) not in seen:
                seen.add(key)
                yield time
                for node, edge in self.chain[names[number]].items():
                    heapq.heappush(waiting, (time + edge["weight"], nodes[node]))


def _thinned(dates: Dates, end: float) -> Array:
    stride = math.ceil(dates.count_until(end) / _MOST_DATES) or 1
    return Dates(dates.once, dates.first, dates.period and dates.period * stride).until(end)


def _fixed(time: Distribution) -> list[float]:
    values = atoms_of(time)[0]
    return [x for x in values.tolist() if x > 0] if len(values) <= _MOST_ATOMS else []


def _chain_of(process: Process) -> nx.DiGraph[Any]:
    chain: nx.DiGraph[Any] = nx.DiGraph()
    fixed = [(i, x) for i, x in enumerate(process.clocks) if _fixed(x.distribution)]
    firings: list[tuple[object, Clock | DatedEvent]] = list(enumerate(process.dated))
    firings += [((i, time), clock) for i, clock in fixed for time in _fixed(clock.distribution)]
    for number, clock in fixed:
        runs = np.isin(np.arange(process.size), clock.edges.source)
        before: list[object] = [_START] if (runs & (process.initial != 0)).any() else []
        for node, fired in firings:
            is_new = ~runs[fired.edges.source] | (fired is clock)
            before += [node] if (runs[fired.edges.target] & is_new).any() else []
        times = _fixed(clock.distribution)
        chain.add_weighted_edges_from((x, (number, time), time) for x in before for time in times)
    return chain
