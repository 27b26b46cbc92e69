"""The Markov renewal kernel and its Laplace transform.

For a chain with rates Q among its states, survival S and winning distributions F_c,

    Ψ(s) = ∫ exp(−sx) exp(Qx) S(x) dx        is the time in each state, and
    Ω_c(s) = ∫ exp(−sx) exp(Qx) dF_c(x)      is where clock c fires.

The kernel K = Ψ·(rates out) + Σ Ω_c·(shares of c) leads from one regeneration to the next, and
falls short of 1 by sΨ1 in each row, which lets it be eliminated with no subtraction. These are the
supplementary-variable equations, solved (German, Performance Analysis of Communication Systems,
2000).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.quadrature import Panels, octaves
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.regenerative.competing_risks import CompetingRisks
from markovrel.solvers.regenerative.subordinated import (
    Regenerations,
    Sojourn,
    SubordinatedCTMC,
    fastest_rate,
    occupancy,
)

TAIL_CUTOFF = 1e-45  # a large chain's tail is followed this far; a small one's, to underflow


@dataclass(frozen=True)
class RewardArrays:
    """A reward's amounts: per unit time (states, columns), and per firing (clocks, states)."""

    per_time: Sparse
    per_firing: list[Array]

    @classmethod
    def of(cls, reward: RewardStructure, regenerations: Regenerations) -> RewardArrays:
        process = regenerations.process
        firings = [reward.by_source(process, clock.edges) for clock in process.clocks]
        return cls(sparse.csr_array(reward.columns(process)), firings)

    @property
    def width(self) -> int:
        return int(self.per_time.shape[1])

    def only(self, columns: Array) -> RewardArrays:
        return RewardArrays(self.per_time[:, columns], self.per_firing)

    def support(self) -> Array:
        """The states in which anything accrues."""
        return np.asarray(sum(self.per_firing, start=self.per_time.sum(axis=1)) > 0)

    def within(self, chain: SubordinatedCTMC) -> Array:
        """(1 + clocks, states, columns), to match the chain's curves."""
        per_time = self.per_time[chain.states].toarray()
        firings = [self.per_firing[number][chain.states, None] for number in chain.clocks]
        return np.array(np.broadcast_arrays(per_time, *firings))


class KernelTransform(NamedTuple):
    """One step of the renewal process, for each s: (s, from, to) and (s, from, ...)."""

    smooth: Array  # the part of K that has a density
    atomic: Array  # the part that takes a fixed time
    sojourn: Array  # Ψ1
    lost: Array  # what is still running at the horizon
    reading: Array  # what the reward gains, by column

    @classmethod
    def empty(cls, s: Array, size: int, width: int) -> KernelTransform:
        shapes = [(size, size), (size, size), (size,), (size,), (size, width)]
        return cls(*(np.zeros((len(s), *shape), dtype=s.dtype) for shape in shapes))

    def add_exponential(
        self, regenerations: Regenerations, s: Array, rewards: RewardArrays
    ) -> None:
        """The states with no clock, where Ψ = 1/(s + exit rate)."""
        rows, rates = regenerations.exponential, regenerations.exponential_rates
        stay = 1 / (s[:, None] + rates.sum(axis=1))
        self.smooth[:, rows] = stay[..., None] * rates.toarray()
        self.sojourn[:, rows] = stay
        amounts = rewards.per_time[regenerations.states[rows]].toarray()
        self.reading[:, rows] = stay[..., None] * amounts

    def add(
        self, chain: SubordinatedCTMC, smooth: Array, atomic: Array | None, amounts: Array
    ) -> None:
        """A chain, from its Ψ and Ω: each (s, 1 + clocks, entries, states)."""
        block = (slice(None), chain.rows[:, None], chain.columns)
        self.smooth[block] = contract(smooth, chain.exits)
        self.sojourn[:, chain.rows] = smooth[:, 0].sum(axis=-1)
        if atomic is not None:
            self.atomic[block] = contract(atomic, chain.exits)
        both = smooth if atomic is None else smooth + atomic
        self.reading[:, chain.rows] = contract(both, amounts)


def contract(integrals: Array, outcomes: Array) -> Array:
    """The sum over curves and states of (..., curves, entries, states) × (curves, states, k)."""
    return np.tensordot(integrals, outcomes, axes=([-3, -1], [0, 1]))


def firing_atoms(chain: SubordinatedCTMC) -> tuple[Array, Array]:
    """The fixed times at which a clock can fire, and Ω there: (times, curves, entries, states)."""
    possible = chain.risks.atoms.any(axis=1)
    times, chances = chain.risks.breakpoints[possible], np.pad(chain.risks.atoms, ((0, 0), (1, 0)))
    return times, chances[possible][:, :, None, None] * occupancy(chain, times)[:, None]


class _Table(NamedTuple):
    sojourn: Sojourn
    curves: Array  # (nodes, curves)
    atom_times: Array
    atoms: Array


class Kernel:
    """The kernel at one of two accuracies, whose difference shows the error.

    It resolves times down to about ``shortest``.
    """

    def __init__(
        self,
        regenerations: Regenerations,
        chains: list[SubordinatedCTMC],
        shortest: float,
        *,
        fine: bool,
    ):
        self.regenerations, self.chains, self.fine = regenerations, chains, fine
        self.shortest, self.order = shortest, 24 if fine else 20
        self.truncated = False
        alike: dict[object, _Table] = {}
        self._tables = []
        for chain in chains:
            key = (chain.risks, *(x.tobytes() for x in (chain.inner, chain.leak, chain.entries)))
            if key not in alike:
                alike[key] = self._tabulate(chain)
            self._tables.append(alike[key])

    def mesh(self, chain: SubordinatedCTMC) -> tuple[float, int]:
        """Where a chain's panels begin, and into how many parts an octave is cut."""
        quickest = min(self.shortest, chain.risks.scale, 1 / max(fastest_rate(chain), 1e-300))
        # Rounded down coarsely, so that chains with one set of clocks share their panels.
        start = 2.0 ** (8 * math.floor(math.log2(quickest) / 8) - (44 if self.fine else 40))
        # A passage through n states in a row is a peak of relative width 1/√n.
        return start, 2 ** int(math.log(len(chain.states) / 2 + 1, 4))

    def _tabulate(self, chain: SubordinatedCTMC) -> _Table:
        small = len(chain.entries) * len(chain.states) <= 150
        self.truncated |= not small
        floor = 1e-300 if small else TAIL_CUTOFF
        start, parts = self.mesh(chain)
        stride = _decay_stride(chain) if small else 0.0
        longest = 1e140 if self.fine else 1e100  # these differ only for an infinite moment
        panels, curves = _tabulated(chain.risks, start, longest, parts, stride, self.order, floor)
        return _Table(
            Sojourn(chain, panels), curves.reshape(-1, curves.shape[-1]), *firing_atoms(chain)
        )

    def at_zero(self, rewards: RewardArrays) -> tuple[Sparse, Array, Sparse]:
        """The embedded chain, each state's mean holding time, and its gain on each visit.

        A state with no clock keeps its rates, and so has time 1 and the gain per unit time.
        """
        regenerations, size = self.regenerations, self.regenerations.size
        rows, columns = regenerations.exponential, np.arange(rewards.width)
        jumps = [(rows, np.arange(size), regenerations.exponential_rates)]
        gains = [(rows, columns, rewards.per_time[regenerations.states[rows]])]
        holding = np.ones(size)
        for chain, table in zip(self.chains, self._tables, strict=True):
            weights = table.sojourn.panels.weights.reshape(1, -1)
            whole = table.sojourn.integrate(weights, table.curves)[0] + table.atoms.sum(axis=0)
            holding[chain.rows] = whole[0].sum(axis=-1)
            jumps.append((chain.rows, chain.columns, contract(whole, chain.exits)))
            gained = contract(whole, rewards.within(chain))
            gains.append((chain.rows, np.arange(rewards.width), gained))
        return _assemble(jumps, (size, size)), holding, _assemble(gains, (size, rewards.width))

    def steps(self, s: Array, horizon: float, rewards: RewardArrays) -> KernelTransform:
        """The transforms, with every chain cut off at ``horizon``, a power of two.

        The cut changes nothing before the horizon, and lets s lie left of the imaginary axis
        also for a heavy tail.
        """
        steps = KernelTransform.empty(s, self.regenerations.size, rewards.width)
        steps.add_exponential(self.regenerations, s, rewards)
        weights: dict[int, Array] = {}
        for chain, table in zip(self.chains, self._tables, strict=True):
            panels = table.sojourn.panels
            count = int(np.searchsorted(panels.edges[:-1], horizon))
            if id(panels) not in weights:
                weights[id(panels)] = panels.laplace_weights(s, count)
            smooth = table.sojourn.integrate(weights[id(panels)], table.curves)
            soon, atomic = table.atom_times <= horizon, None
            if soon.any():
                atomic = np.tensordot(
                    np.exp(-np.outer(s, table.atom_times[soon])), table.atoms[soon], 1
                )
            steps.add(chain, smooth, atomic, rewards.within(chain))
            if horizon < panels.edges[-1]:
                end = np.array([horizon])
                running = chain.risks.survival(end) * occupancy(chain, end)[0].sum(axis=-1)
                steps.lost[:, chain.rows] = np.exp(-s[:, None] * horizon + np.log(running))
        return steps


@lru_cache(maxsize=64)  # a sweep meets the same repair times at every point
def _tabulated(
    risks: CompetingRisks,
    start: float,
    end: float,
    parts: int,
    stride: float,
    order: int,
    floor: float,
) -> tuple[Panels, Array]:
    edges = np.union1d(octaves(start, end, parts), stride * np.arange(128))
    return risks.tabulate(edges, order, floor)


def _decay_stride(chain: SubordinatedCTMC) -> float:
    """A panel width over which exp(Qx) falls by a few digits only, or 0 if none is needed."""
    generator = chain.inner - np.diag(chain.inner.sum(axis=1) + chain.leak)
    decay = -float(np.linalg.eigvals(generator).real.max())
    if decay <= 1e-12 * fastest_rate(chain) or not chain.risks.survival(np.array(8 / decay)):
        return 0.0
    return 2.0 ** math.floor(math.log2(12 / decay))


def in_chunks(function: Callable[[Array], Array], s: Array, entries: int) -> Array:
    """``function(s)``, a few points at a time so that memory stays bounded."""
    count = max(1, min(512, 2_000_000 // entries))
    return np.concatenate([function(s[i : i + count]) for i in range(0, len(s), count)])


def _assemble(blocks: list[tuple[Array, Array, Sparse]], shape: tuple[int, int]) -> Sparse:
    parts = [(rows, columns, sparse.coo_array(block)) for rows, columns, block in blocks]
    row = np.concatenate([rows[block.row] for rows, _, block in parts])
    column = np.concatenate([columns[block.col] for _, columns, block in parts])
    values = np.concatenate([block.data for *_, block in parts])
    return sparse.csr_array((values, (row, column)), shape=shape)
