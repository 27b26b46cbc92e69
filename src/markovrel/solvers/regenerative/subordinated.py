"""The regeneration states of a Markov regenerative process, and its subordinated CTMCs.

The process regenerates whenever no general clock has an age: when one fires or is dropped, and at
every move among states with no clock. In between, while one set of clocks runs, it is a CTMC: the
subordinated chain (Choi, Kulkarni and Trivedi, Performance Evaluation 20, 1994). In a semi-Markov
process each such chain has one state.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovrel.distributions.base import Distribution
from markovrel.distributions.scaled import at_speed
from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array, Sparse, ranges
from markovrel.numerics.graphs import adjacency, reachable
from markovrel.numerics.poisson import poisson
from markovrel.numerics.propagation import transition_matrices
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.regenerative.competing_risks import CompetingRisks
from markovrel.statespace.process import Edges, Process

_FEW_JUMPS, _MOST_JUMPS = (
    300.0,
    3_000.0,
)  # rate × time, for a sum over powers in a small or large chain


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
class SubordinatedCTMC:
    """``inner`` are the rates among ``states`` while its clocks run; ``leak`` ends it early.

    It can start in ``states[entries]``, which are the regeneration states ``rows``. It ends in the
    regeneration states ``columns``, by ``exits``: (1 + clocks, states, columns), first the rates
    and then each clock's shares.
    """

    risks: CompetingRisks
    clocks: tuple[int, ...]
    states: Array
    inner: Array
    leak: Array
    entries: Array
    rows: Array
    columns: Array
    exits: Array
    speeds: Array | None = None  # of the clocks in each state, at most 1, unless all are 1

    @cached_property
    def key(self) -> object:
        """Equal for chains that differ only in where they lead."""
        arrays = self.inner, self.leak, self.entries, self.speeds
        return self.risks, *(x.tobytes() for x in arrays if x is not None)

    @property
    def pair_count(self) -> int:
        return len(self.entries) * len(self.states)

    @cached_property
    def fastest_rate(self) -> float:
        return float((self.inner.sum(axis=1) + self.leak).max())

    @cached_property
    def firing_atoms(self) -> tuple[Array, Array]:
        """The fixed times at which a clock can fire, and (times, curves, entries, states) where."""
        possible = self.risks.atoms.any(axis=1)
        times, chances = self.risks.breakpoints[possible], self.risks.atoms[possible]
        where = self.expected(times, np.eye(len(self.states)))
        return times, np.pad(chances, ((0, 0), (1, 0)))[:, :, None, None] * where[:, None]

    @cached_property
    def _jump(self) -> Sparse:
        """The uniformized chain P = I + Q/q, with q the fastest rate."""
        staying = 1 - (self.inner.sum(axis=1) + self.leak) / self.fastest_rate
        return sparse.csr_array(self.inner / self.fastest_rate + np.diag(staying))

    def powers(self) -> Iterator[Array]:
        """(entries, states): the rows of P⁰, P¹, ..."""
        power, onward = np.eye(len(self.states))[:, self.entries], self._jump.T.tocsr()
        while True:
            yield power.T
            power = onward @ power

    def powers_needed(self, times: Array) -> int:
        """How many powers give exp(Qx) at these times, with room to cross the whole chain."""
        if not len(times):
            return 0
        most = self.fastest_rate * float(times.max())
        return int(most + 10 * math.sqrt(most)) + min(len(self.states), 150) + 20

    def jump_counts(self, times: Array) -> Array:
        """(times, powers): the Poisson weight of each power of P in exp(Qx)."""
        means, counts = self.fastest_rate * times[:, None], np.arange(self.powers_needed(times))
        with np.errstate(all="ignore"):
            weights = np.cumprod(np.where(counts, means / counts, np.exp(-means)), axis=1)
        if (far := means[:, 0] > 600).any():  # where exp(−mean) would underflow
            weights[far] = poisson(counts, means[far])
        return np.where(weights > 1e-300, weights, 0.0)

    def uniformizable(self, times: Array) -> int:
        """For how many of these ascending times a sum over powers is cheaper than squaring."""
        if self.pair_count <= 30:
            return 0
        most = float(np.clip(self.pair_count / 20, _FEW_JUMPS, _MOST_JUMPS))
        return int(np.searchsorted(times * self.fastest_rate, most))

    def seconds(self) -> float:
        """An estimate of the time to tabulate exp(Qx) for as long as the clocks can run."""
        size = len(self.states)
        if size < 30:
            return 0.0
        ages = self.risks.scale * 2.0 ** np.arange(64)
        ages = ages[: 1 + int((self.risks.survival(ages) > 1e-45).sum())]
        early, late = np.split(ages, [self.uniformizable(ages)])
        powers = (
            self.powers_needed(np.append(early, 0.0))
            * self.pair_count
            * (8 + self._jump.nnz / size)
        )
        nodes = 24 * math.sqrt(size) * len(late)
        squarings = math.log2(2 + self.fastest_rate * ages[-1]) + 10
        return float(3e-9 * powers + 2e-10 * squarings * size * self.pair_count * nodes)

    def occupancies(self, times: Array) -> Iterator[tuple[slice, Array]]:
        """exp(Qx) as (times, entries, states), for some of the times at once."""
        start, count = np.eye(len(self.states))[self.entries], max(1, 4_000_000 // self.pair_count)
        for first in range(0, len(times), count):
            rows = slice(first, first + count)
            if len(self.states) == 1:
                yield rows, np.exp(-self.leak[0] * times[rows])[:, None, None]
            else:
                yield rows, transition_matrices(self.inner, self.leak, start, times[rows])

    def expected(self, times: Array, amounts: Array) -> Array:
        """(times, entries, k): exp(Qx) ``amounts``, their mean if no clock has fired by x."""
        result = np.zeros((len(times), len(self.entries), amounts.shape[1]))
        order = np.argsort(times)
        early, late = np.split(order, [self.uniformizable(times[order])])
        moved, at_once = amounts, max(1, 2_000_000 // amounts.size)
        weights = self.jump_counts(times[early])
        steps = np.arange(weights.shape[1])
        for first in range(0, len(steps), at_once):
            block = []
            for _ in (counts := steps[first : first + at_once]):
                block.append(moved[self.entries])
                moved = self._jump @ moved
            result[early] += np.tensordot(weights[:, counts], block, 1)
        for rows, occupancy in self.occupancies(times[late]):
            result[late[rows]] = occupancy @ amounts
        return result

    def rates_at(self, times: Array, outcomes: Array, curves: Array | None = None) -> Array:
        """(times, entries, k): the rate of ``outcomes`` (curves, states, k) at each age."""
        curves = self.risks.curves(times) if curves is None else curves
        total = np.zeros((len(times), len(self.entries), outcomes.shape[-1]))
        for curve, amounts in zip(curves.T, outcomes, strict=True):
            if amounts.any() and len(live := np.flatnonzero(curve)):
                mean = self.expected(times[live], amounts)
                # A density may be infinite where nothing is gained.
                total[live] += np.where(mean > 0, curve[live, None, None], 0.0) * mean
        return total


class Regenerations:
    """A process's regeneration states, numbered from 0, and its chains."""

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

        # States with no clock are chains too, but simple enough to be taken all at once.
        self.exponential = np.flatnonzero(index[self.states] == 0)
        self.exponential_rates = self._exits[0][self.states[self.exponential]][:, self.states]
        component = csgraph.connected_components(self._inner, connection="weak")[1]
        timed = np.flatnonzero(index > 0)
        timed = timed[np.argsort(component[timed], kind="stable")]
        groups = np.split(timed, np.flatnonzero(np.diff(component[timed])) + 1)
        self.groups = [group for group in groups if len(group)]

    def chain(self, states: Array) -> SubordinatedCTMC:
        clocks = tuple(sorted(self._sets[self._index[states[0]]]))
        exits = [_rows(self._exits[k], states) for k in (0, *(number + 1 for number in clocks))]
        targets = np.unique(np.concatenate([columns for _, columns, _ in exits]))
        dense = np.array([_block(rows, states, targets) for rows in exits])
        entries = np.flatnonzero(self._number[states] >= 0)
        times, speeds = self._with_speeds(clocks, states)
        chain = SubordinatedCTMC(
            risks=CompetingRisks(times),
            clocks=clocks,
            states=states,
            inner=_block(_rows(self._inner, states), states, states),
            leak=dense[0].sum(axis=1),
            entries=entries,
            rows=self._number[states[entries]],
            columns=self._number[targets],
            exits=dense,
            speeds=speeds,
        )
        self._refuse_ties(chain)
        self._refuse_endless_pause(chain)
        return chain

    @cached_property
    def exponential_chains(self) -> list[SubordinatedCTMC]:
        return [self.chain(state) for state in self.states[self.exponential, None]]

    def _with_speeds(
        self, numbers: tuple[int, ...], states: Array
    ) -> tuple[tuple[Distribution, ...], Array | None]:
        """Each clock's time at its top speed, and the share of that speed in each state."""
        clocks = [self.process.clocks[number] for number in numbers]
        if all(clock.speeds is None for clock in clocks):
            return tuple(clock.distribution for clock in clocks), None
        speeds = np.array(
            [self.process.speeds_of(x, states) * np.ones(len(states)) for x in clocks]
        )
        tops, place = speeds.max(axis=1), quoted(self.process.name(states[0]))
        if not tops.all():
            raise NotApplicable(
                f"from state {place} on, {clocks[int(tops.argmin())].name} never runs"
            )
        shares = speeds / tops[:, None]
        if not np.allclose(shares, shares[0], rtol=1e-14, atol=0):
            raise NotApplicable(f"the general clocks in state {place} change their speeds apart")
        times = tuple(
            at_speed(x.distribution, float(top)) for x, top in zip(clocks, tops, strict=True)
        )
        return times, None if (shares == 1).all() else shares[0]

    def _refuse_endless_pause(self, chain: SubordinatedCTMC) -> None:
        if chain.speeds is None:
            return
        ends = reachable(sparse.csr_array(chain.inner.T), (chain.speeds > 0) | (chain.leak > 0))
        if not ends.all():
            state = self.process.name(chain.states[np.argmin(ends)])
            raise NotApplicable(
                f"from state {quoted(state)} on, a general clock is paused for ever"
            )

    @cached_property
    def band_order(self) -> Array:
        """The regeneration states in an order that keeps the process's moves near the diagonal."""
        graph = sparse.csr_matrix(self.process.graph)
        source, target = graph.nonzero()
        places = np.arange(self.process.size), np.argsort(csgraph.reverse_cuthill_mckee(graph))
        best = min(places, key=lambda x: np.abs(x[source] - x[target]).max(initial=0))
        return np.argsort(best[self.states])

    def leading_to(self, wanted: Array) -> Array:
        """The regeneration states from which one of the process's ``wanted`` can be reached."""
        return np.asarray(reachable(self.process.graph.T.tocsr(), wanted)[self.states])

    def _refuse_ties(self, chain: SubordinatedCTMC) -> None:
        risks = chain.risks
        for time, jumps in zip(risks.breakpoints, risks.jumps, strict=True):
            tied = np.flatnonzero(jumps)
            for other in tied[1:]:
                differ = ~np.isclose(chain.exits[1 + tied[0]], chain.exits[1 + other]).all(axis=1)
                if differ.any():
                    first, second = (self.process.clocks[chain.clocks[k]] for k in (tied[0], other))
                    state = self.process.name(chain.states[np.argmax(differ)])
                    raise ModelError(
                        f"in state {quoted(state)}, {first.name} and {second.name} tie at "
                        f"{time:g} and lead to different states; make one of them earlier"
                    )


def _rows(matrix: Sparse, rows: Array) -> tuple[Array, Array, Array]:
    """The entries of some rows: their place among ``rows``, their column and their value."""
    entry, row = ranges(matrix.indptr[rows], matrix.indptr[rows + 1] - matrix.indptr[rows])
    return row, matrix.indices[entry], matrix.data[entry]


def _block(entries: tuple[Array, Array, Array], rows: Array, columns: Array) -> Array:
    block = np.zeros((len(rows), len(columns)))
    block[entries[0], np.searchsorted(columns, entries[1])] = entries[2]
    return block


def refuse_zero_time_loops(process: Process) -> None:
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
