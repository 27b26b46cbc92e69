"""The Markov renewal kernel and its Laplace transform.

For a subordinated CTMC with generator Q, whose clocks survive with S and fire with F_c,

    Ψ(s) = ∫ exp(−sx) exp(Qx) S(x) dx        is the time in each state, and
    Ω_c(s) = ∫ exp(−sx) exp(Qx) dF_c(x)      is where clock c fires.

The kernel K = Ψ·(rates out) + Σ Ω_c·(shares of c) leads from one regeneration to the next, and
falls short of 1 by sΨ1 in each row, which lets it be eliminated with no subtraction. These are the
supplementary-variable equations, solved (German, Performance Analysis of Communication Systems,
2000).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import Array, Sparse, ranges
from markovrel.numerics.quadrature import Panels, octaves
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.regenerative.competing_risks import CompetingRisks
from markovrel.solvers.regenerative.integrals import (
    LARGE,
    Integrals,
    Transforms,
    UniformizedIntegrals,
)
from markovrel.solvers.regenerative.speeds import TimeChangedIntegrals
from markovrel.solvers.regenerative.subordinated import Regenerations, SubordinatedCTMC

TAIL_CUTOFF = 1e-45  # a large chain's tail is followed this far; a small one's, to underflow
_SMALL = 150  # entry states × states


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

    def largest_rate(self, chains: list[SubordinatedCTMC]) -> float:
        """About the most that accrues per unit time, as a scale for absolute errors."""
        firings = (
            self.per_firing[number].max() / chain.risks.scale
            for chain in chains
            for number in chain.clocks
        )
        return float(max(self.per_time.data.max(initial=0.0), *firings))


def contract(integrals: Array, outcomes: Array) -> Array:
    """The sum over curves and states of (..., curves, entries, states) × (curves, states, k)."""
    return np.tensordot(integrals, outcomes, axes=([-3, -1], [0, 1]))


class Terms(NamedTuple):
    """A matrix as a sum of terms, each a weight times one of the numbers in ``Transforms``."""

    source: Array
    row: Array
    column: Array
    weight: Array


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
        self.truncated = any(chain.pair_count > _SMALL for chain in chains)
        self.pruned = any(chain.pair_count > LARGE for chain in chains)
        self.latest_walk: tuple[float, tuple[Array, Array, float]] | None = None  # see lattice.py
        self.has_speeds = any(chain.speeds is not None for chain in chains)
        numbers: dict[object, int] = {}
        self._shared = [numbers.setdefault(chain.key, len(numbers)) for chain in chains]
        distinct = dict(zip(self._shared, chains, strict=True))
        self._integrals = [self._integrate(chain) for chain in distinct.values()]

    def mesh(self, chain: SubordinatedCTMC) -> tuple[float, int]:
        """Where a chain's panels begin, and into how many parts an octave is cut."""
        quickest = min(self.shortest, chain.risks.scale, 1 / max(chain.fastest_rate, 1e-300))
        # Rounded down coarsely, so that chains with the same clocks share their panels.
        start = 2.0 ** (8 * math.floor(math.log2(quickest) / 8) - (44 if self.fine else 40))
        # A passage through n states in a row is a peak of relative width 1/√n.
        return start, 2 ** int(math.log(len(chain.states) / 2 + 1, 4))

    def _integrate(self, chain: SubordinatedCTMC) -> Integrals:
        if chain.speeds is not None:
            return TimeChangedIntegrals(chain, self._tabulate)
        return UniformizedIntegrals(chain, *self._tabulate(chain))

    def _tabulate(self, chain: SubordinatedCTMC) -> tuple[Panels, Array]:
        small = chain.pair_count <= _SMALL
        start, parts = self.mesh(chain)
        longest = 1e140 if self.fine else 1e100  # these differ only for an infinite moment
        mesh = _Mesh(start, longest, parts, _decay_stride(chain) if small else 0.0)
        return _tabulated(chain.risks, mesh, self.order, 1e-300 if small else TAIL_CUTOFF)

    def at_zero(self, rewards: RewardArrays) -> tuple[Sparse, Array, Sparse]:
        """The embedded chain, each state's mean holding time, and its gain on each visit.

        A state with no clock keeps its rates, and so has time 1 and the gain per unit time.
        """
        regenerations, size = self.regenerations, self.regenerations.size
        rows, columns = regenerations.exponential, np.arange(rewards.width)
        jumps = [(rows, np.arange(size), regenerations.exponential_rates)]
        gains = [(rows, columns, rewards.per_time[regenerations.states[rows]])]
        holding = np.ones(size)
        for chain, number in zip(self.chains, self._shared, strict=True):
            whole = self._integrals[number].at_zero
            holding[chain.rows] = whole[0].sum(axis=-1)
            jumps.append((chain.rows, chain.columns, contract(whole, chain.exits)))
            gains.append((chain.rows, columns, contract(whole, rewards.within(chain))))
        return _assemble(jumps, (size, size)), holding, _assemble(gains, (size, rewards.width))

    def terms(self, rewards: RewardArrays, floor: float) -> tuple[Terms, int]:
        """The matrix [K | Ψ1 | the reward gained], and how many numbers it is made from."""
        regenerations, size = self.regenerations, self.regenerations.size
        rows = regenerations.exponential
        amounts = rewards.per_time[regenerations.states[rows]]
        own = sparse.hstack([regenerations.exponential_rates, np.ones((len(rows), 1)), amounts])
        own = sparse.coo_array(own)
        parts = [Terms(own.row, rows[own.row], own.col, own.data)]
        pairs = [np.nonzero(integrals.pairs(floor).T) for integrals in self._integrals]
        curves = {n: len(chain.exits) for n, chain in zip(self._shared, self.chains, strict=True)}
        offsets = np.cumsum([len(rows), *(curves[n] * len(x[0]) for n, x in enumerate(pairs))])
        for chain, number in zip(self.chains, self._shared, strict=True):
            time = np.zeros((*chain.exits.shape[:2], 1))
            time[0] = 1.0
            outcomes = np.concatenate([chain.exits, time, rewards.within(chain)], axis=-1)
            columns = np.append(chain.columns, size + np.arange(1 + rewards.width))
            (states, entries), found = pairs[number], np.nonzero(outcomes)
            first, last = (np.searchsorted(states, found[1], side) for side in ("left", "right"))
            pair, term = ranges(first, last - first)
            source = offsets[number] + found[0][term] * len(states) + pair
            row, column = chain.rows[entries[pair]], columns[found[2][term]]
            parts.append(Terms(source, row, column, outcomes[found][term]))
        return Terms(*map(np.concatenate, zip(*parts, strict=True))), int(offsets[-1])

    def transforms(self, s: Array, horizon: float, floor: float) -> Transforms:
        """Those numbers, with every chain cut off at ``horizon``, a power of two.

        The cut changes nothing before the horizon, and lets s lie left of the imaginary axis
        also for a heavy tail. In a state with no clock, Ψ = 1/(s + exit rate).
        """
        stay = 1 / (s[:, None] + self.regenerations.exponential_rates.sum(axis=1))
        found = [integrals.transforms(s, horizon, floor) for integrals in self._integrals]
        running = np.zeros((len(s), self.regenerations.size), dtype=s.dtype)
        for chain, number in zip(self.chains, self._shared, strict=True):
            running[:, chain.rows] = found[number].running
        atomic = None
        if any(x.atomic is not None for x in found):
            parts = (np.zeros_like(x.smooth) if x.atomic is None else x.atomic for x in found)
            atomic = np.hstack([np.zeros_like(stay), *parts])
        return Transforms(np.hstack([stay, *(x.smooth for x in found)]), atomic, running)


class _Mesh(NamedTuple):
    start: float
    end: float
    parts: int
    stride: float


@lru_cache(maxsize=64)  # a sweep meets the same repair times at every point
def _tabulated(
    risks: CompetingRisks, mesh: _Mesh, order: int, floor: float
) -> tuple[Panels, Array]:
    # Far below the shortest time that matters, whole octaves are enough.
    edges = np.union1d(octaves(mesh.start, mesh.end), mesh.stride * np.arange(128))
    edges = np.union1d(edges, octaves(mesh.start * 2.0**32, mesh.end, mesh.parts))
    return risks.tabulate(edges, order, floor)


def _decay_stride(chain: SubordinatedCTMC) -> float:
    """A panel width over which exp(Qx) falls by a few digits only, or 0 if none is needed."""
    generator = chain.inner - np.diag(chain.inner.sum(axis=1) + chain.leak)
    decay = -float(np.linalg.eigvals(generator).real.max())
    if decay <= 1e-12 * chain.fastest_rate or not chain.risks.survival(np.array(8 / decay)):
        return 0.0
    return 2.0 ** math.floor(math.log2(12 / decay))


def _assemble(blocks: list[tuple[Array, Array, Sparse]], shape: tuple[int, int]) -> Sparse:
    parts = [(rows, columns, sparse.coo_array(block)) for rows, columns, block in blocks]
    row = np.concatenate([rows[block.row] for rows, _, block in parts])
    column = np.concatenate([columns[block.col] for _, columns, block in parts])
    values = np.concatenate([block.data for *_, block in parts])
    return sparse.csr_array((values, (row, column)), shape=shape)
