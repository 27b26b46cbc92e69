"""Where the process forgets its past, and what it does in between.

It regenerates whenever no general clock has an age: when one fires or is dropped, and at every
move among states with no clock. In between, while one set of clocks runs, it moves by rates alone.
That is a *period*. A semi-Markov state is a period of one state.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array
from markovrel.numerics.classes import adjacency, reachable
from markovrel.solvers.regenerative.race import Race
from markovrel.statespace.process import Edges, Process


def _clock_sets(process: Process, numbers: Iterable[int]) -> tuple[Array, list[frozenset[int]]]:
    """For each state, an index into the list of sets of clocks that run. Set 0 is empty."""
    index, sets = np.zeros(process.size, dtype=int), [frozenset[int]()]
    for number in numbers:
        states = np.unique(process.clocks[number].edges.source)
        old, position = np.unique(index[states], return_inverse=True)
        index[states] = len(sets) + position
        sets.extend([sets[k] | {number} for k in old])
    return index, sets


def overlap(process: Process, numbers: Iterable[int]) -> str | None:
    """Why these clocks cannot all be general, or None if every move keeps all of them or none."""
    index, sets = _clock_sets(process, numbers)
    moves = [(None, process.rates), *((None, group.edges) for group in process.varying)]
    for fired, edges in [*moves, *enumerate(clock.edges for clock in process.clocks)]:
        pairs = index[edges.source] * len(sets) + index[edges.target]
        for edge in np.unique(pairs, return_index=True)[1]:
            source, target = edges.source[edge], edges.target[edge]
            before, after = sets[index[source]], sets[index[target]]
            kept = (before & after) - {fired}
            if kept and not kept == before == after:
                other = min((before | after) - kept)
                return (
                    f"general clocks overlap: from {quoted(process.name(source))} to "
                    f"{quoted(process.name(target))}, {process.clocks[min(kept)].name} keeps its "
                    f"age while {process.clocks[other].name} starts or stops"
                )
    return None


@dataclass(frozen=True)
class Period:
    """``inner`` are the rates among ``states`` while the race runs; ``leak`` is what ends it early.

    It can start in ``states[entries]``, which are the regeneration states ``rows``. It ends in the
    regeneration states ``columns``, by ``exits``: (1 + clocks, states, columns), first the rates
    and then each clock's shares.
    """

    race: Race
    clocks: tuple[int, ...]
    states: Array
    inner: Array
    leak: Array
    entries: Array
    rows: Array
    columns: Array
    exits: Array


class Regenerations:
    """A process's regeneration states, numbered from 0, and its periods."""

    def __init__(self, process: Process):
        self.process = process
        index, self._sets = _clock_sets(process, range(len(process.clocks)))
        self._index = index
        rates = process.rates
        within = (index[rates.source] == index[rates.target]) & (index[rates.source] > 0)
        self._inner = rates.take(within & (rates.source != rates.target)).matrix(process.size)
        self._exits = [rates.take(~within & (rates.source != rates.target)).matrix(process.size)]
        self._exits += [clock.edges.matrix(process.size) for clock in process.clocks]

        fresh = (process.initial > 0) | (index == 0)
        for exits in self._exits:
            fresh[exits.indices] = True
        self.states = np.flatnonzero(fresh)
        self.size = len(self.states)
        self._number = np.where(fresh, np.cumsum(fresh) - 1, -1)
        self.initial = process.initial[self.states]

        # States with no clock are periods too, but simple enough to be taken all at once.
        self.plain = np.flatnonzero(index[self.states] == 0)
        self.plain_rates = self._exits[0][self.states[self.plain]][:, self.states]
        component = csgraph.connected_components(self._inner, connection="weak")[1]
        timed = np.flatnonzero(index > 0)
        timed = timed[np.argsort(component[timed], kind="stable")]
        groups = np.split(timed, np.flatnonzero(np.diff(component[timed])) + 1)
        self.groups = [group for group in groups if len(group)]

    def period(self, states: Array) -> Period:
        clocks = tuple(sorted(self._sets[self._index[states[0]]]))
        exits = [self._exits[k][states] for k in (0, *(number + 1 for number in clocks))]
        targets = np.unique(np.concatenate([matrix.indices for matrix in exits]))
        entries = np.flatnonzero(self._number[states] >= 0)
        period = Period(
            race=Race(tuple(self.process.clocks[number].distribution for number in clocks)),
            clocks=clocks,
            states=states,
            inner=self._inner[states][:, states].toarray(),
            leak=exits[0].sum(axis=1),
            entries=entries,
            rows=self._number[states[entries]],
            columns=self._number[targets],
            exits=np.array([matrix[:, targets].toarray() for matrix in exits]),
        )
        self._refuse_ties(period)
        return period

    def leading_to(self, wanted: Array) -> Array:
        """The regeneration states from which one of the process's ``wanted`` can be reached."""
        return np.asarray(reachable(self.process.graph.T.tocsr(), wanted)[self.states])

    def _refuse_ties(self, period: Period) -> None:
        race = period.race
        for corner, jumps in zip(race.corners, race.jumps, strict=True):
            tied = np.flatnonzero(jumps)
            for other in tied[1:]:
                differ = ~np.isclose(period.exits[1 + tied[0]], period.exits[1 + other]).all(axis=1)
                if differ.any():
                    first, second = (
                        self.process.clocks[period.clocks[k]] for k in (tied[0], other)
                    )
                    state = self.process.name(period.states[np.argmax(differ)])
                    raise ModelError(
                        f"in state {quoted(state)}, {first.name} and {second.name} tie at "
                        f"{corner:g} and lead to different states; make one of them earlier"
                    )


def refuse_timeless_loops(process: Process) -> None:
    """Raise if fixed times of zero can follow each other for ever."""
    sudden = [clock.edges for clock in process.clocks if clock.distribution.sf(0.0) == 0]
    if not sudden:
        return
    edges = Edges.join(sudden)
    lasting = np.ones(process.size, dtype=bool)
    lasting[edges.source] = False
    trapped = ~reachable(adjacency(process.size, edges.target, edges.source), lasting)
    if trapped.any():
        raise ModelError(
            f"no time passes from state {quoted(process.name(int(np.argmax(trapped))))} on: "
            "fixed times of 0 follow each other for ever"
        )
