"""The Markov renewal kernel and its Laplace transform.

For a period with rates Q among its states, survival S and winning distributions F_c,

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
from markovrel.solvers.regenerative.periods import Period, Regenerations
from markovrel.solvers.regenerative.race import Race
from markovrel.solvers.regenerative.sojourn import Sojourn, fastest_rate, occupancy

SHALLOW = 1e-45  # a large period's tail is followed this far; a small one's, to underflow


@dataclass(frozen=True)
class Readout:
    """A reward's amounts: per unit time (states, columns), and per firing (clocks, states)."""

    per_time: Sparse
    per_firing: list[Array]

    @classmethod
    def of(cls, reward: RewardStructure, regenerations: Regenerations) -> Readout:
        process = regenerations.process
        firings = [reward.by_source(process, clock.edges) for clock in process.clocks]
        return cls(sparse.csr_array(reward.columns(process)), firings)

    @property
    def width(self) -> int:
        return int(self.per_time.shape[1])

    def only(self, columns: Array) -> Readout:
        return Readout(self.per_time[:, columns], self.per_firing)

    def support(self) -> Array:
        """The states in which anything accrues."""
        return np.asarray(sum(self.per_firing, start=self.per_time.sum(axis=1)) > 0)

    def within(self, period: Period) -> Array:
        """(1 + clocks, states, columns), to match the period's curves."""
        per_time = self.per_time[period.states].toarray()
        firings = [self.per_firing[number][period.states, None] for number in period.clocks]
        return np.array(np.broadcast_arrays(per_time, *firings))


class Steps(NamedTuple):
    """One step of the renewal process, for each s: (s, from, to) and (s, from, ...)."""

    smooth: Array  # the part of K that has a density
    atomic: Array  # the part that takes a fixed time
    sojourn: Array  # Ψ1
    lost: Array  # what is still running at the horizon
    reading: Array  # what the reward gains, by column

    @classmethod
    def empty(cls, s: Array, size: int, width: int) -> Steps:
        shapes = [(size, size), (size, size), (size,), (size,), (size, width)]
        return cls(*(np.zeros((len(s), *shape), dtype=s.dtype) for shape in shapes))

    def add_plain(self, regenerations: Regenerations, s: Array, readout: Readout) -> None:
        """The states with no clock, where Ψ = 1/(s + exit rate)."""
        rows, rates = regenerations.plain, regenerations.plain_rates
        stay = 1 / (s[:, None] + rates.sum(axis=1))
        self.smooth[:, rows] = stay[..., None] * rates.toarray()
        self.sojourn[:, rows] = stay
        amounts = readout.per_time[regenerations.states[rows]].toarray()
        self.reading[:, rows] = stay[..., None] * amounts

    def add(self, period: Period, smooth: Array, atomic: Array | None, amounts: Array) -> None:
        """A period, from its Ψ and Ω: each (s, 1 + clocks, entries, states)."""
        block = (slice(None), period.rows[:, None], period.columns)
        self.smooth[block] = contract(smooth, period.exits)
        self.sojourn[:, period.rows] = smooth[:, 0].sum(axis=-1)
        if atomic is not None:
            self.atomic[block] = contract(atomic, period.exits)
        both = smooth if atomic is None else smooth + atomic
        self.reading[:, period.rows] = contract(both, amounts)


def contract(integrals: Array, outcomes: Array) -> Array:
    """The sum over curves and states of (..., curves, entries, states) × (curves, states, k)."""
    return np.tensordot(integrals, outcomes, axes=([-3, -1], [0, 1]))


def atoms_of(period: Period) -> tuple[Array, Array]:
    """The fixed times at which a clock can fire, and Ω there: (times, curves, entries, states)."""
    possible = period.race.atoms.any(axis=1)
    times, chances = period.race.corners[possible], np.pad(period.race.atoms, ((0, 0), (1, 0)))
    return times, chances[possible][:, :, None, None] * occupancy(period, times)[:, None]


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
        self, regenerations: Regenerations, periods: list[Period], shortest: float, *, fine: bool
    ):
        self.regenerations, self.periods, self.fine = regenerations, periods, fine
        self.shortest, self.order = shortest, 24 if fine else 20
        self.cut_short = False
        alike: dict[object, _Table] = {}
        self._tables = []
        for period in periods:
            key = (period.race, *(x.tobytes() for x in (period.inner, period.leak, period.entries)))
            if key not in alike:
                alike[key] = self._tabulate(period)
            self._tables.append(alike[key])

    def mesh(self, period: Period) -> tuple[float, int]:
        """Where a period's panels begin, and into how many parts an octave is cut."""
        quickest = min(self.shortest, period.race.scale, 1 / max(fastest_rate(period), 1e-300))
        # Rounded down coarsely, so that periods with one race share their panels.
        start = 2.0 ** (8 * math.floor(math.log2(quickest) / 8) - (44 if self.fine else 40))
        # A passage through n states in a row is a peak of relative width 1/√n.
        return start, 2 ** int(math.log(len(period.states) / 2 + 1, 4))

    def _tabulate(self, period: Period) -> _Table:
        small = len(period.entries) * len(period.states) <= 150
        self.cut_short |= not small
        floor = 1e-300 if small else SHALLOW
        start, parts = self.mesh(period)
        stride = _decay_stride(period) if small else 0.0
        longest = 1e140 if self.fine else 1e100  # these differ only for an infinite moment
        panels, curves = _tabulated(period.race, start, longest, parts, stride, self.order, floor)
        return _Table(
            Sojourn(period, panels), curves.reshape(-1, curves.shape[-1]), *atoms_of(period)
        )

    def at_zero(self, readout: Readout) -> tuple[Sparse, Array, Sparse]:
        """The embedded chain, each state's mean holding time, and its gain on each visit.

        A state with no clock keeps its rates, and so has time 1 and the gain per unit time.
        """
        regenerations, size = self.regenerations, self.regenerations.size
        plain = regenerations.plain
        jumps = [(plain, np.arange(size), regenerations.plain_rates)]
        gains = [(plain, np.arange(readout.width), readout.per_time[regenerations.states[plain]])]
        holding = np.ones(size)
        for period, table in zip(self.periods, self._tables, strict=True):
            weights = table.sojourn.panels.weights.reshape(1, -1)
            whole = table.sojourn.integrate(weights, table.curves)[0] + table.atoms.sum(axis=0)
            holding[period.rows] = whole[0].sum(axis=-1)
            jumps.append((period.rows, period.columns, contract(whole, period.exits)))
            gained = contract(whole, readout.within(period))
            gains.append((period.rows, np.arange(readout.width), gained))
        return _assemble(jumps, (size, size)), holding, _assemble(gains, (size, readout.width))

    def steps(self, s: Array, horizon: float, readout: Readout) -> Steps:
        """The transforms, with every period cut off at ``horizon``, a power of two.

        The cut changes nothing before the horizon, and lets s lie left of the imaginary axis
        also for a heavy tail.
        """
        steps = Steps.empty(s, self.regenerations.size, readout.width)
        steps.add_plain(self.regenerations, s, readout)
        weights: dict[int, Array] = {}
        for period, table in zip(self.periods, self._tables, strict=True):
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
            steps.add(period, smooth, atomic, readout.within(period))
            if horizon < panels.edges[-1]:
                end = np.array([horizon])
                running = period.race.survival(end) * occupancy(period, end)[0].sum(axis=-1)
                steps.lost[:, period.rows] = np.exp(-s[:, None] * horizon + np.log(running))
        return steps


@lru_cache(maxsize=64)  # a sweep meets the same repair times at every point
def _tabulated(
    race: Race, start: float, end: float, parts: int, stride: float, order: int, floor: float
) -> tuple[Panels, Array]:
    edges = np.union1d(octaves(start, end, parts), stride * np.arange(128))
    return race.tabulate(edges, order, floor)


def _decay_stride(period: Period) -> float:
    """A panel width over which exp(Qx) falls by a few digits only, or 0 if none is needed."""
    generator = period.inner - np.diag(period.inner.sum(axis=1) + period.leak)
    decay = -float(np.linalg.eigvals(generator).real.max())
    if decay <= 1e-12 * fastest_rate(period) or not period.race.survival(np.array(8 / decay)):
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
