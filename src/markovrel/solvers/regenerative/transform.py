"""A reward's Laplace transform, and its inversion.

Regenerations have the transform v = α (I − K)⁻¹. Those at fixed moments are v₀ = α (I − K₀)⁻¹,
with K₀ the atomic part of K. The rest, v₀ (K − K₀) (I − K)⁻¹, have a density, so what is gained
after them is continuous in time, and suits a Fourier series.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.laplace import TERMS, by_octave, invert, saddle_dampings
from markovrel.numerics.pattern import Pattern
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.regenerative.kernel import Kernel, RewardArrays
from markovrel.support import progress
from markovrel.support.budget import Budget

MOST_TERMS = 512 * TERMS
_E_FOLDS = 500  # of the reliability, up to the horizon; more would overflow


class _Step(NamedTuple):
    """One step of the Markov renewal process, for each s."""

    smooth: Array  # the entries of K that have a density
    atomic: Array  # those that take a fixed time
    sojourn: Array  # Ψ1
    running: Array  # what has not ended by the horizon
    leak: Array  # 1 − K1, found without a subtraction
    gain: Array  # the entries of the reward gained


class _Equations:
    """The kernel and the reward among the ``useful`` regeneration states, in that order."""

    def __init__(self, kernel: Kernel, rewards: RewardArrays, useful: Array, floor: float):
        self._kernel, self._useful, self._floor = kernel, useful, floor
        terms, self.numbers = kernel.terms(rewards, floor)
        size, count = kernel.regenerations.size, len(useful)
        place = np.full(size + 1 + rewards.width, -1)
        place[useful] = np.arange(count)
        row, target = place[terms.row], place[terms.column]

        def summing(kept: Array, entry: Array, entries: int) -> Sparse:
            index = entry, terms.source[kept]
            return sparse.csr_array((terms.weight[kept], index), shape=(entries, self.numbers))

        among, gains = (row >= 0) & (target >= 0), (row >= 0) & (terms.column > size)
        stays = (row >= 0) & (terms.column == size)
        leaves = (row >= 0) & (target < 0) & (terms.column < size)
        self.jumps, jump = Pattern.of((count, count), row[among], target[among])
        columns = terms.column[gains] - size - 1
        self.gains, gain = Pattern.of((count, rewards.width), row[gains], columns)
        parts = [
            summing(among, jump, len(self.jumps)),
            summing(stays, row[stays], count),
            summing(leaves, row[leaves], count),
            summing(gains, gain, len(self.gains)),
        ]
        self._sums = sparse.csr_array(sparse.vstack(parts))
        self._cuts = np.cumsum([part.shape[0] for part in parts[:-1]])

    def step(self, s: Array, horizon: float) -> _Step:
        found = self._kernel.transforms(s, horizon, self._floor)
        sums = (self._sums @ found.smooth.T).T
        smooth = sums[:, : self._cuts[0]]
        atomic = np.zeros_like(smooth)
        if found.atomic is not None:
            fixed = (self._sums @ found.atomic.T).T
            atomic, sums = fixed[:, : self._cuts[0]], sums + fixed
        _, sojourn, astray, gain = np.split(sums, self._cuts, axis=1)
        running = found.running[:, self._useful]
        return _Step(
            smooth, atomic, sojourn, running, s[:, None] * sojourn + running + astray, gain
        )

    def visits(self, kernel: Array, leak: Array, starts: Array) -> Array:
        """``starts`` (s, r, states) times (I − K)⁻¹.

        Far left of the axis a row of K sums to much more than 1, and there it is the leak that
        would cancel, so the pivots are taken as they stand.
        """
        visits = self.jumps.occupation(kernel, leak, starts)
        weight = self.jumps.row_sums(np.abs(kernel)).max(axis=-1, initial=0.0)
        if (tilted := (weight > 8) & np.isfinite(weight)).any() and leak.shape[1] <= 100:
            matrices = np.eye(leak.shape[1]) - self.jumps.dense(kernel[tilted])
            try:
                visits[tilted] = starts[tilted] @ np.linalg.inv(matrices)
            except np.linalg.LinAlgError:
                visits[tilted] = np.nan
        return visits


@dataclass(frozen=True)
class RewardTransform:
    """The transform of a reward's rate, or of its ``integral``.

    It leaves out what is gained in chains that begin at fixed moments, unless it is ``whole``, and
    the pairs of states whose chance is below ``floor``.
    """

    kernels: tuple[Kernel, Kernel]
    rewards: RewardArrays
    integral: bool = False
    floor: float = 0.0
    whole: bool = False

    @cached_property
    def useful(self) -> Array:
        """The regeneration states that can lead to a gain.

        The others would add poles to the right of those that matter in a far tail.
        """
        regenerations = self.kernels[0].regenerations
        leads = regenerations.leading_to(self.rewards.support())
        return np.asarray(regenerations.band_order[leads[regenerations.band_order]])

    @cached_property
    def _equations(self) -> list[_Equations]:
        return [_Equations(x, self.rewards, self.useful, self.floor) for x in self.kernels]

    @property
    def seconds_per_point(self) -> float:
        """An estimate of the time for one value of s."""
        equations, tables = self._equations[1], len({x.key for x in self.kernels[1].chains})
        # Each panel of a chain with speeds takes a matrix exponential.
        timed = sum(len(x.states) ** 2 for x in self.kernels[1].chains if x.speeds is not None)
        return 4e-5 * timed + 1e-8 * (
            equations.jumps.work + 12 * equations.numbers + 1500 * (1 + tables)
        )

    def _in_chunks(self, function: Callable[[Array], Array], s: Array) -> Array:
        """``function(s)``, a few points at a time so that memory stays bounded."""
        equations = self._equations[1]
        held = max(equations.numbers, equations.jumps.storage, len(equations.gains))
        count = int(np.clip(2_000_000 // held, 1, 512))
        return np.concatenate([function(s[i : i + count]) for i in range(0, len(s), count)])

    def __call__(self, s: Array, half_period: float, fine: bool) -> Array:
        """(s, columns). On the real axis it is NaN where the integral diverges."""
        return self._in_chunks(lambda part: self._transform(part, 2 * half_period, fine), s)

    def _transform(self, s: Array, horizon: float, fine: bool) -> Array:
        equations = self._equations[fine]
        step = equations.step(s, horizon)
        start = self.kernels[0].regenerations.initial[self.useful]
        start = np.broadcast_to(start, step.leak.shape)
        if not self.whole:
            if step.atomic.any():
                leak = step.leak + equations.jumps.row_sums(step.smooth)
                start = equations.visits(step.atomic, leak, start[:, None])[:, 0]
            start = equations.jumps.left_product(start, step.smooth)
        starts = np.stack([start] if np.iscomplexobj(s) else [start, np.ones_like(start)], axis=1)
        visits = equations.visits(step.smooth + step.atomic, step.leak, starts)
        value = equations.gains.left_product(visits[:, 0], step.gain)
        if self.integral:
            value /= s[:, None]
        if not np.iscomplexobj(s):
            converges = (visits[:, 1] > 0).all(axis=1) & (step.sojourn >= 0).all(axis=1)
            value[~converges | (self.integral & (s <= 0))] = np.nan
        return value

    def terms(self, half_period: float) -> float:
        """How many terms the series needs before its convergence can be believed.

        A cycle of nearly fixed length oscillates for many rounds. A series that stops below that
        frequency sees a smooth curve, and would agree with itself on the wrong value. So find the
        highest frequency at which a round loses too little for the oscillation to have died by t.
        """
        harmonics, equations = 64 * 1.7 ** np.arange(32), self._equations[0]
        s, pattern = (1 + 1j * np.pi * np.append(0.0, harmonics)) / half_period, equations.jumps

        def probe(part: Array) -> Array:
            step = equations.step(part, 2 * half_period)
            return np.hstack([step.smooth + step.atomic, step.sojourn])

        with np.errstate(all="ignore"):
            probes = self._in_chunks(probe, s)
            jumps, holding = probes[1:, : len(pattern)], probes[0, len(pattern) :].real
            gain = np.abs(jumps) * np.exp(np.minimum(40 * holding / half_period, 1.0))[pattern.rows]
            ones = np.ones((len(gain), 1, len(holding)))
            visits = pattern.occupation(gain, 1 - pattern.row_sums(gain), ones)[:, 0]
        dies_out = (np.isfinite(visits) & (visits > 0)).all(axis=-1)
        # Near frequency 0 nothing is lost either, but nor does the phase turn.
        turn = np.zeros((len(holding), len(gain)))
        np.maximum.at(turn, pattern.rows, np.where(gain > 0.1, np.abs(np.angle(jumps)), 0.0).T)
        oscillates = (turn.sum(axis=0) >= 1) & ~dies_out
        if not oscillates.any():
            return TERMS
        # Fixed times oscillate at every frequency, but the first harmonics show how the rest fall.
        cycle = _shortest_cycle(pattern, (gain[oscillates] > 0.1).any(axis=0), holding)
        return float(max(TERMS, min(4 * harmonics[oscillates].max(), 32 * half_period / cycle)))

    def final_decay(self, mean: float) -> Bounded:
        """The rate θ at which the reliability finally decays, if this is its transform.

        It is the first pole, where K(−θ) reaches a spectral radius of 1 (the defective renewal
        equation: Feller, volume II, XI.6). ``mean`` is the integral of the reliability.
        """
        rate, equations = 2.0**-20 / mean, self._equations[1]
        with np.errstate(all="ignore"):
            while rate * mean < 2**20 and self._converges(np.array([rate]), rate, True):
                rate *= 4
            coarse, fine = (self._pole(rate / 4, rate, fine) for fine in (False, True))
            step = equations.step(-fine.value * [1 - 1e-9, 1 - 1e-6], 2 * _half_period(rate))
            ones = np.ones((2, 1, len(self.useful)))
            visits = equations.visits(step.smooth + step.atomic, step.leak, ones)[:, 0]
            near, far = equations.gains.left_product(visits, step.gain)[:, 0]
        # A pole grows as it is neared, unlike mere rounding, and no single chain outlasts it.
        if not (near > 100 * far > 0 and (step.running < 1e-12).all()):
            raise NotApplicable("its hazard has no limit that a cycle or a rate sets; give a time")
        return fine.beside(coarse, 1e-11)

    def _converges(self, rates: Array, highest: float, fine: bool) -> Array:
        return np.asarray(~np.isnan(self(-rates, _half_period(highest), fine)[:, 0]))

    def _pole(self, low: float, high: float, fine: bool) -> Bounded:
        highest = high
        for _ in range(11):
            rates = np.linspace(low, high, 17)
            first = int(np.argmin(np.append(self._converges(rates[1:-1], highest, fine), False)))
            low, high = rates[first], rates[first + 1]
        return Bounded(np.array([low]), np.array([high - low]))


def _half_period(rate: float) -> float:
    return 2.0 ** math.floor(math.log2(_E_FOLDS / rate / 2))


def _shortest_cycle(pattern: Pattern, leads: Array, holding: Array) -> float:
    rows, columns = pattern.rows[leads], pattern.columns[leads]
    lengths = np.maximum(holding, 1e-300)[rows]
    back = csgraph.dijkstra(sparse.csr_matrix((lengths, (rows, columns)), shape=pattern.shape))
    cycle = float((lengths + back[columns, rows]).min(initial=np.inf))
    return cycle if 1e-290 < cycle < np.inf else float(holding[holding > 0].min())


@dataclass
class Inversion:
    """A transform's Fourier series, refined until it meets ``rtol`` or has ``most`` terms.

    Refinement also stops once the ``budget`` is spent.
    """

    transform: RewardTransform
    rtol: float
    most: int
    budget: Budget

    def added_to(self, known: Bounded, times: Array) -> Bounded:
        """(times, columns): the sum of ``known`` and the inverse, at positive times."""
        total, width = Bounded(*(side.copy() for side in known)), known.value.shape[1]
        if not len(self.transform.useful):
            return total
        unmet = []
        for half_period, rows in by_octave(times):
            progress.advance("Inverting", int(rows[0]), len(times))
            terms = TERMS * math.ceil(self.transform.terms(half_period) / TERMS)
            if terms > TERMS and not (terms <= self.most and self._affords(terms)):
                total.error[rows] = np.inf
                continue
            self.budget.spend(1.7 * TERMS * self.transform.seconds_per_point)
            at = np.repeat(rows, width), np.tile(np.arange(width), len(rows))
            found, _ = invert(self.transform, half_period, times[at[0]], at[1], terms=terms)
            total.value[at], total.error[at] = known.take(at).plus(found)
            missed = ~total.take(at).meets(self.rtol)
            unmet.append((terms, at[0][missed], at[1][missed]))
        for terms, row, column in unmet:
            for columns in self._alike(np.unique(column)):
                pairs = np.isin(column, columns)
                at = row[pairs], column[pairs]
                found = self._refined(times[at[0]], at[1], known.take(at), terms)
                total.value[at], total.error[at] = total.take(at).or_better(found)
        progress.advance("Inverting", len(times), len(times))
        return total

    def _affords(self, terms: int) -> bool:
        return self.budget.affords(1.5 * terms * self.transform.seconds_per_point)

    def _alike(self, columns: Array) -> list[Array]:
        """The columns in groups that can share a contour: those in one communicating class."""
        if len(columns) <= 1:
            return [columns] if len(columns) else []
        graph = self.transform.kernels[0].regenerations.process.graph
        classes = csgraph.connected_components(graph, connection="strong")[1]
        home = classes[self.transform.rewards.per_time[:, columns].argmax(axis=0)]
        return [columns[home == number] for number in np.unique(home)]

    def _refined(self, times: Array, columns: Array, known: Bounded, terms: int) -> Bounded:
        """Move each contour to its saddle point, then add terms for as long as that helps."""
        chosen, columns = np.unique(columns, return_inverse=True)
        transform, (half_period, _) = self.transform, next(by_octave(times))
        if len(chosen) < transform.rewards.width:
            transform = replace(transform, rewards=transform.rewards.only(chosen))
        if not len(transform.useful):
            return known
        best = Bounded(known.value.copy(), np.full(len(times), np.inf))
        if not self._affords(TERMS // 2):
            return best
        dampings = saddle_dampings(transform, half_period, times, columns)
        going = np.ones(len(times), dtype=bool)
        while going.any():
            for damping in np.unique(dampings[going]):
                if not self._affords(terms):
                    return best
                at = np.flatnonzero(going & (dampings == damping))
                found, going[at] = invert(
                    transform, half_period, times[at], columns[at], terms=terms, damping=damping
                )
                best.value[at], best.error[at] = best.take(at).or_better(known.take(at).plus(found))
            going &= ~best.meets(self.rtol) & (terms < self.most)
            terms = min(4 * terms, self.most)
        return best
