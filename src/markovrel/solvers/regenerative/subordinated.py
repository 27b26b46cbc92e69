"""The regeneration states of a Markov regenerative process, and its subordinated CTMCs.

The process regenerates whenever no general clock has an age: when one fires or is dropped, and at
every move among states with no clock. In between, while one set of clocks runs, it is a CTMC: the
subordinated chain (Choi, Kulkarni and Trivedi, Performance Evaluation 20, 1994). In a semi-Markov
process each such chain has one state.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array
from markovrel.numerics.classes import adjacency, reachable
from markovrel.numerics.poisson import poisson
from markovrel.numerics.propagation import transition_matrices
from markovrel.numerics.quadrature import Panels
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.regenerative.competing_risks import CompetingRisks
from markovrel.statespace.process import Edges, Process

_MOST_ENTRIES = 150_000_000  # 1.2 GB
_MOST_JUMPS = 300.0  # up to this rate × time, exp(Qx) is held as a sum over powers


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
        exits = [self._exits[k][states] for k in (0, *(number + 1 for number in clocks))]
        targets = np.unique(np.concatenate([matrix.indices for matrix in exits]))
        entries = np.flatnonzero(self._number[states] >= 0)
        chain = SubordinatedCTMC(
            risks=CompetingRisks(
                tuple(self.process.clocks[number].distribution for number in clocks)
            ),
            clocks=clocks,
            states=states,
            inner=self._inner[states][:, states].toarray(),
            leak=exits[0].sum(axis=1),
            entries=entries,
            rows=self._number[states[entries]],
            columns=self._number[targets],
            exits=np.array([matrix[:, targets].toarray() for matrix in exits]),
        )
        self._refuse_ties(chain)
        return chain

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


def occupancy(chain: SubordinatedCTMC, times: Array, entries: Array | None = None) -> Array:
    """(times, entries, states): exp(Qx), the chance of each state if no clock has fired."""
    if len(chain.states) == 1:
        return np.asarray(np.exp(-chain.leak[0] * times)[:, None, None])
    start = np.eye(len(chain.states))[chain.entries if entries is None else entries]
    return transition_matrices(chain.inner, chain.leak, start, times)


def fastest_rate(chain: SubordinatedCTMC) -> float:
    return float((chain.inner.sum(axis=1) + chain.leak).max())


class Sojourn:
    """exp(Qx) on the nodes of some panels.

    At early nodes of a large chain it is Σ Poisson(k; qx) Pᵏ with P = I + Q/q, so that a few
    powers of P stand for many nodes.
    """

    def __init__(self, chain: SubordinatedCTMC, panels: Panels):
        self.panels = panels
        self._shape = len(chain.entries), len(chain.states)
        nodes, rate = panels.nodes.ravel(), fastest_rate(chain)
        large = math.prod(self._shape) > 30
        self._early = int(np.searchsorted(nodes * rate, _MOST_JUMPS)) if large else 0
        jumps = nodes[: self._early] * rate
        self._jumps = jumps
        powers = self._powers_for(self._early) if large else 0
        if (powers + len(nodes) - self._early) * math.prod(self._shape) > _MOST_ENTRIES:
            raise NotApplicable(
                f"a general clock runs across {len(chain.states):,} states, which is too many"
            )
        self._poisson = poisson(np.arange(powers), jumps[:, None])
        late = occupancy(chain, nodes[self._early :])
        self._basis = np.concatenate([_powers(chain, rate, powers), late])
        self._basis = self._basis.reshape(len(self._basis), -1)

    def _powers_for(self, nodes: int) -> int:
        """How many powers the first nodes need, with room to cross the whole chain."""
        most = float(self._jumps[:nodes].max(initial=0.0))
        return int(most + 10 * math.sqrt(most)) + min(self._shape[1], 150) + 20

    def integrate(self, weights: Array, curves: Array) -> Array:
        """(s, curves, entries, states): the sum over nodes of weight × curve × exp(Qx).

        ``weights`` (s, nodes) may stop short of the last node; ``curves`` is (nodes, curves).
        """
        count, powers = weights.shape[1], self._poisson.shape[1]
        early = min(count, self._early)
        if powers and count == early:
            powers = self._powers_for(count)
        basis = self._basis[: powers + count - early]
        if not powers:
            table = (curves[:count, :, None] * basis[:, None, :]).reshape(count, -1)
            return _product(weights, table).reshape(len(weights), -1, *self._shape)
        results = []
        for curve in curves[:count].T:
            head = _product(
                weights[:, :early], curve[:early, None] * self._poisson[:early, :powers]
            )
            results.append(_product(np.hstack([head, weights[:, early:] * curve[early:]]), basis))
        return np.stack(results, axis=1).reshape(len(weights), -1, *self._shape)


def _product(left: Array, right: Array) -> Array:
    """``left @ right`` for a real ``right``, which numpy would first make complex."""
    if not np.iscomplexobj(left):
        return np.asarray(left @ right)
    if right.shape[1] < len(left) // 8:
        return np.asarray(left @ right.astype(complex))
    both = np.concatenate([left.real, left.imag]) @ right
    return np.asarray(both[: len(left)] + 1j * both[len(left) :])


def _powers(chain: SubordinatedCTMC, rate: float, count: int) -> Array:
    size = len(chain.states)
    powers = np.empty((count, len(chain.entries), size))
    if count:
        staying = 1 - (chain.inner.sum(axis=1) + chain.leak) / rate
        jump = sparse.csr_array(chain.inner / rate + np.diag(staying))
        powers[0] = np.eye(size)[chain.entries]
        for k in range(1, count):
            powers[k] = powers[k - 1] @ jump
    return powers
