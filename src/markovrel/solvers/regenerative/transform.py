"""The share of chains that begin at a random time, by inverting its Laplace transform.

Regenerations have the transform v = α (I − K)⁻¹. Those at fixed moments are v₀ = α (I − K₀)⁻¹,
with K₀ the atomic part of K, and the rest are v₀ (K − K₀) (I − K)⁻¹.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.elimination import fundamental, occupation
from markovrel.numerics.laplace import TERMS, by_octave, invert, saddle_dampings
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.regenerative.kernel import Kernel, KernelTransform, RewardArrays, in_chunks
from markovrel.support import progress

_E_FOLDS = 500  # of the reliability, up to the horizon; more would overflow
_MOST_TERMS = 64 * TERMS
_MOST_WORK = 3e9  # terms × states³ of one series


class RewardTransform:
    """The transform of a reward's reading, over the regeneration states that can lead to a gain.

    The others would add poles to the right of those that matter in a far tail.
    """

    def __init__(self, kernels: tuple[Kernel, Kernel], rewards: RewardArrays, *, integral: bool):
        self.kernels, self.rewards, self.integral = kernels, rewards, integral
        self.regenerations = kernels[0].regenerations
        self.useful = self.regenerations.leading_to(rewards.support())
        size = self.regenerations.size
        self.entries = max(size * (size + rewards.width), *(_entries(kernels[0])))

    def restrict(self, steps: KernelTransform, s: Array) -> tuple[KernelTransform, Array]:
        """The steps among the useful states, and the leak of each."""
        keep, block = self.useful, np.ix_(np.arange(len(s)), self.useful, self.useful)
        astray = (steps.smooth + steps.atomic)[:, keep][:, :, ~keep].sum(axis=-1)
        leak = s[:, None] * steps.sojourn[:, keep] + steps.lost[:, keep] + astray
        rows = (part[:, keep] for part in steps[2:])
        return KernelTransform(steps.smooth[block], steps.atomic[block], *rows), leak

    def __call__(self, s: Array, half_period: float, fine: bool) -> Array:
        return in_chunks(lambda part: self._transform(part, 2 * half_period, fine), s, self.entries)

    def _transform(self, s: Array, horizon: float, fine: bool) -> Array:
        steps, leak = self.restrict(self.kernels[fine].steps(s, horizon, self.rewards), s)
        fixed = np.broadcast_to(self.regenerations.initial[self.useful], leak.shape)
        if steps.atomic.any():
            fixed = (
                fixed[:, None] @ expected_visits(steps.atomic, leak + steps.smooth.sum(axis=-1))
            )[:, 0]
        visits = expected_visits(steps.smooth + steps.atomic, leak)
        value = (fixed[:, None] @ steps.smooth @ visits @ steps.reading)[:, 0]
        if self.integral:
            value /= s[:, None]
        if not np.iscomplexobj(s):
            converges = (visits.sum(axis=-1) > 0).all(axis=1) & (steps.sojourn >= 0).all(axis=1)
            value[~converges | (self.integral & (s <= 0))] = np.nan
        return np.asarray(value)

    def whole(self, s: Array, fine: bool) -> Array:
        """The transform of all chains, fixed or not, with no horizon."""
        with np.errstate(all="ignore"):
            steps, leak = self.restrict(self.kernels[fine].steps(s, np.inf, self.rewards), s)
        start = self.regenerations.initial[self.useful]
        visits = occupation(steps.smooth + steps.atomic, leak, start)
        return np.asarray((visits[:, None] @ steps.reading)[:, 0])

    def most_terms(self) -> int:
        return int(np.clip(_MOST_WORK / self.regenerations.size**3, TERMS, _MOST_TERMS))

    def terms(
        self, half_period: float, steps_at: Callable[[Array], KernelTransform] | None = None
    ) -> float:
        """How many terms the series needs before its convergence can be believed.

        A cycle of nearly fixed length rings for many rounds. A series that stops below that
        frequency sees a smooth curve, and would agree with itself on the wrong value. So find the
        highest frequency at which a round loses too little for the ringing to have died by t.
        """
        harmonics = 64 * 1.7 ** np.arange(32)
        s = (1 + 1j * np.pi * np.append(0.0, harmonics)) / half_period

        def probe(part: Array) -> Array:
            found = (
                steps_at(part)
                if steps_at
                else self.kernels[0].steps(part, 2 * half_period, self.rewards)
            )
            steps, _ = self.restrict(found, part)
            return np.concatenate([steps.smooth + steps.atomic, steps.sojourn[..., None]], axis=-1)

        with np.errstate(all="ignore"):
            probes = in_chunks(probe, s, self.entries)
        jumps, holding = probes[1:, :, :-1], probes[0, :, -1].real
        gain = np.abs(jumps) * np.exp(np.minimum(40 * holding / half_period, 1.0))[:, None]
        # Near frequency 0 nothing is lost either, but nor does the phase turn.
        turn = np.where(gain > 0.1, np.abs(np.angle(jumps)), 0.0).max(axis=-1).sum(axis=-1)
        ringing = (turn >= 1) & ~subcritical(gain)
        if not ringing.any():
            return TERMS
        # Fixed times ring at every frequency, but the first few overtones show how the rest fall.
        cycle = _shortest_cycle((gain[ringing] > 0.1).any(axis=0), holding)
        return float(max(TERMS, min(4 * harmonics[ringing].max(), 32 * half_period / cycle)))


def _shortest_cycle(leads: Array, holding: Array) -> float:
    steps = np.where(leads, np.maximum(holding, 1e-300)[:, None], np.inf)
    graph = csgraph.csgraph_from_dense(steps, null_value=np.inf)
    cycle = float((steps + csgraph.shortest_path(graph).T).min())
    return cycle if 1e-290 < cycle < np.inf else float(holding[holding > 0].min())


def expected_visits(kernel: Array, leak: Array) -> Array:
    """(I − K)⁻¹. Far left of the axis a row of K sums to much more than 1, and there it is the
    leak that would cancel, so the pivots are taken as they stand."""
    visits = fundamental(kernel, leak)
    weight = np.abs(kernel).sum(axis=-1).max(axis=-1, initial=0.0)
    if (tilted := (weight > 8) & np.isfinite(weight)).any():
        try:
            visits[tilted] = np.linalg.inv(np.eye(leak.shape[-1]) - kernel[tilted])
        except np.linalg.LinAlgError:
            visits[tilted] = np.nan
    return visits


def _entries(kernel: Kernel) -> list[int]:
    return [1, *(len(p.entries) * len(p.states) * len(p.exits) for p in kernel.chains)]


def subcritical(gain: Array) -> Array:
    """Whether each non-negative matrix has a spectral radius below 1."""
    size = gain.shape[-1]
    with np.errstate(all="ignore"):
        total = occupation(gain, 1 - gain.sum(axis=-1), np.ones(size))
    return np.asarray((np.isfinite(total) & (total > 0)).all(axis=-1))


def continuous_part(
    renewal: RewardTransform, times: Array, rest: Bounded, rtol: float, most: int
) -> Bounded:
    """(times, columns), refined until with ``rest`` it meets ``rtol`` or has ``most`` terms."""
    result = Bounded.exact(np.zeros_like(rest.value))
    for half_period, rows in by_octave(times):
        progress.advance("Inverting", int(rows[0]), len(times))
        needed = renewal.terms(half_period)
        terms = enough_terms(min(needed, most))
        row, column = (grid.ravel() for grid in np.meshgrid(rows, np.arange(rest.value.shape[1])))
        found, _ = invert(renewal, half_period, times[row], column, terms=terms)
        result.value[row, column], result.error[row, column] = found
        if needed > terms:
            result.error[rows] = np.inf
            continue
        missed = ~result.plus(rest).meets(rtol)[row, column]
        for columns in _alike(renewal, np.unique(column[missed])):
            part = RewardTransform(
                renewal.kernels, renewal.rewards.only(columns), integral=renewal.integral
            )
            pairs = missed & np.isin(column, columns)
            at = row[pairs], column[pairs]
            place = np.searchsorted(columns, at[1])
            goal = _Goal(result.take(at), rest.take(at), rtol)
            found = _refine(part, times[at[0]], place, (terms, most), goal)
            result.value[at], result.error[at] = found
    progress.advance("Inverting", len(times), len(times))
    return result


def enough_terms(terms: float) -> int:
    return int(TERMS * 2 ** np.ceil(np.log2(terms / TERMS)))


def _alike(renewal: RewardTransform, columns: Array) -> list[Array]:
    """The columns in groups that can share a contour: those in one communicating class."""
    if len(columns) <= 1:
        return [columns] if len(columns) else []
    classes = csgraph.connected_components(renewal.regenerations.process.graph, connection="strong")
    home = classes[1][renewal.rewards.per_time[:, columns].argmax(axis=0)]
    return [columns[home == number] for number in np.unique(home)]


class _Goal(NamedTuple):
    best: Bounded
    rest: Bounded
    rtol: float


def _refine(
    renewal: RewardTransform, times: Array, columns: Array, span: tuple[int, int], goal: _Goal
) -> Bounded:
    """Move each contour to its saddle point, then add terms for as long as that helps."""
    if not renewal.useful.any():
        return Bounded.exact(np.zeros(len(times)))
    (terms, most), (best, rest, rtol), (half_period, _) = span, goal, next(by_octave(times))
    dampings = saddle_dampings(renewal, half_period, times, columns)
    going = np.ones(len(times), dtype=bool)
    while going.any():
        for damping in np.unique(dampings[going]):
            at = np.flatnonzero(going & (dampings == damping))
            found, going[at] = invert(
                renewal, half_period, times[at], columns[at], terms=terms, damping=damping
            )
            best.value[at], best.error[at] = best.take(at).or_better(found)
        going &= ~best.plus(rest).meets(rtol) & (terms < most)
        terms = min(4 * terms, most)
    return best


def final_decay(renewal: RewardTransform, mean: float) -> Bounded:
    """θ, for a renewal that reads the reliability, whose integral is ``mean``."""
    rate = 2.0**-20 / mean
    with np.errstate(all="ignore"):
        while (
            rate * mean < 2**20
            and not np.isnan(renewal(-np.array([rate]), _half_period(rate), True)).any()
        ):
            rate *= 4
        coarse, fine = (_pole(renewal, rate / 4, rate, fine) for fine in (False, True))
        s = -fine.value * [1 - 1e-9, 1 - 1e-6]
        steps, leak = renewal.restrict(
            renewal.kernels[1].steps(s, 2 * _half_period(rate), renewal.rewards), s
        )
        visits = expected_visits(steps.smooth + steps.atomic, leak)
        near, far = (visits @ steps.reading).max(axis=(1, 2))
        # A pole grows as it is neared, unlike mere rounding, and no single chain outlasts it.
        is_pole = near > 100 * far > 0 and (steps.lost < 1e-12).all()
    if not is_pole:
        raise NotApplicable("its hazard has no limit that a cycle or a rate sets; give a time")
    return fine.beside(coarse, 1e-11)


def _half_period(rate: float) -> float:
    return 2.0 ** math.floor(math.log2(_E_FOLDS / rate / 2))


def _pole(renewal: RewardTransform, low: float, high: float, fine: bool) -> Bounded:
    half_period = _half_period(high)
    for _ in range(11):
        rates = np.linspace(low, high, 17)
        converges = ~np.isnan(renewal(-rates[1:-1], half_period, fine)[:, 0])
        first = int(np.argmin(np.append(converges, False)))
        low, high = rates[first], rates[first + 1]
    return Bounded(np.array([low]), np.array([high - low]))
