"""A model with its parameters put in: the arrays that the solvers work on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from markovrel.definitions.base import DOWN
from markovrel.definitions.dates import Dates
from markovrel.definitions.timing import Timing
from markovrel.distributions.base import Distribution
from markovrel.expressions.parameters import Term
from markovrel.numerics.arrays import EPS, Array, Sparse
from markovrel.numerics.graphs import adjacency, is_breadth_first, reachable
from markovrel.numerics.renumbering import restricted

NO_LABEL = -1


class Edges(NamedTuple):
    """Edges in parallel arrays. ``weight`` is a rate, or a share of a clock's firing."""

    source: Array
    target: Array
    weight: Array
    label: Array  # an index into the process's labels, or NO_LABEL

    @classmethod
    def join(cls, parts: Iterable[Edges]) -> Edges:
        index = np.empty(0, dtype=np.int32)
        *columns, labels = zip(cls(index, index, np.empty(0), index), *parts, strict=True)
        source, target, weight = map(np.concatenate, columns)
        if all(label.max(initial=NO_LABEL) == NO_LABEL for label in labels):  # it takes no memory
            return cls(source, target, weight, np.broadcast_to(np.int32(NO_LABEL), source.shape))
        return cls(source, target, weight, np.concatenate(labels))

    def take(self, index: Any) -> Edges:
        source, target, weight = (column[index] for column in self[:3])
        if self.label.strides == (0,) and len(source):  # one label for all takes no memory
            return Edges(source, target, weight, np.broadcast_to(self.label[0], source.shape))
        return Edges(source, target, weight, self.label[index])

    def reversed(self) -> Edges:
        return self._replace(source=self.target, target=self.source)

    def present(self) -> Edges:
        """Without the edges of weight zero."""
        kept = self.weight != 0
        return self if kept.all() else self.take(kept)

    def matrix(self, size: int) -> Sparse:
        """The weights by source and target, with parallel edges added and self-loops kept."""
        return sparse.csr_array((self.weight, (self.source, self.target)), shape=(size, size))


@dataclass(frozen=True)
class Clock:
    """A timer. It runs in the sources of its edges, and takes one of them when it fires.

    The compiler also records how it was written: ``number`` is that of its first transition
    group, ``time`` its distribution as a term, and ``title`` the user's name for it, if any.
    """

    name: str
    distribution: Distribution
    edges: Edges
    number: int = -1
    time: Term = 0.0
    title: str | None = None
    speeds: Array | None = None  # how fast it ages in each state of the state space, if not at 1


@dataclass(frozen=True)
class DatedEvent:
    """At each of its dates it takes one edge of the state, or stays with the chance that is left.

    ``timing`` is how the first of its transitions was written.
    """

    name: str
    dates: Dates
    edges: Edges
    timing: Timing | None = None

    def matrix(self, size: int) -> Sparse:
        """The stochastic matrix of its jump."""
        moves = self.edges.matrix(size)
        rest = 1 - moves.sum(axis=1)
        return (moves + sparse.diags_array(np.where(rest > 16 * EPS, rest, 0.0))).tocsr()


@dataclass(frozen=True)
class Varying:
    """Edges whose rates are their weights times a function of the mission time.

    ``rate`` takes a time or an array of times, and refuses a negative or undefined result.
    ``breakpoints(end)`` gives the times in (0, end) at which it may jump, bend or peak.
    ``step_periods()`` is as in ``VaryingRate``.
    """

    name: str
    rate: Callable[[Any], Any]
    breakpoints: Callable[[float], Array]
    edges: Edges
    may_cycle: bool
    step_periods: Callable[[], tuple[float, list[float]] | None]


@dataclass(frozen=True)
class Process:
    """A generalised semi-Markov process on states 0, 1, ...

    ``names`` are the states that results are reported in: the user's and the pending ones.
    ``origin`` gives each state's number in the state space, which after stage expansion is many
    to one. With phases, ``reported`` leads on from there to ``names``. ``kinds`` and ``initial``
    are for the states here. Events of ``dated`` that share a date happen in their order.
    """

    names: Sequence[str]
    labels: Sequence[str]
    origin: Array
    kinds: Array
    initial: Array
    rates: Edges
    clocks: tuple[Clock, ...] = ()
    varying: tuple[Varying, ...] = ()
    dated: tuple[DatedEvent, ...] = ()
    reported: Array | None = None

    @property
    def size(self) -> int:
        return len(self.kinds)

    @cached_property
    def owner(self) -> Array:
        """Each state's index in ``names``."""
        return self.origin if self.reported is None else self.reported[self.origin]

    def speeds_of(self, clock: Clock, states: Array) -> Array | float:
        return 1.0 if clock.speeds is None else clock.speeds[self.origin[states]]

    def name(self, state: int) -> str:
        return self.names[int(self.owner[state])]

    def all_edges(self) -> Edges:
        others = [x.edges for part in (self.clocks, self.varying, self.dated) for x in part]
        return Edges.join([self.rates, *others]) if others else self.rates

    @cached_property
    def graph(self) -> Sparse:
        """Which state leads to which. With nothing but rates, its entries are those rates.

        It is held by columns, since a solver gathers what flows into each state.
        """
        edges = self.all_edges()
        if edges is self.rates and edges.weight.dtype == float:
            return edges.reversed().matrix(self.size).T
        return adjacency(self.size, edges.target, edges.source).T

    def map_edges(self, change: Callable[[Edges], Edges]) -> Process:
        """The process with every set of edges changed; a clock left with none is dropped."""
        clocks = (replace(clock, edges=change(clock.edges)) for clock in self.clocks)
        varying = (replace(group, edges=change(group.edges)) for group in self.varying)
        dated = (replace(event, edges=change(event.edges)) for event in self.dated)
        return replace(
            self,
            dated=tuple(event for event in dated if len(event.edges.source)),
            rates=change(self.rates),
            clocks=tuple(clock for clock in clocks if len(clock.edges.source)),
            varying=tuple(group for group in varying if len(group.edges.source)),
        )

    def pruned(self) -> Process:
        """Without the states that cannot be reached."""
        starts = self.initial != 0
        if is_breadth_first(self.graph.T, starts) or (kept := reachable(self.graph, starts)).all():
            return self
        number = (np.cumsum(kept) - 1).astype(np.int32)

        def renumber(edges: Edges) -> Edges:
            left = edges.take(kept[edges.source])
            return left._replace(source=number[left.source], target=number[left.target])

        pruned = replace(
            self.map_edges(renumber),
            origin=self.origin[kept],
            kinds=self.kinds[kept],
            initial=self.initial[kept],
        )
        if self.graph.dtype == float:  # quicker than from the edges again
            vars(pruned)["graph"] = restricted(self.graph.T, np.flatnonzero(kept)).T
        return pruned

    def until_failure(self) -> Process:
        """The process that stops in the first down state that it enters."""
        alive = self.kinds != DOWN
        stopped = self.map_edges(lambda edges: edges.take(np.flatnonzero(alive[edges.source])))
        return stopped.pruned()
