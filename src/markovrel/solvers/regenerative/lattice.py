"""Regenerations at fixed times, summed directly.

From the start, fixed times alone lead to regenerations at definite moments. All the jumps of the
state probabilities come from these. Their share is a plain sum of positive terms in the time
domain, so it is exact at a jump and after any number of cycles.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from markovrel.numerics.arrays import EPS, Array, ranges
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.gth import fundamental
from markovrel.numerics.quadrature import Panels, octaves
from markovrel.numerics.volterra import SNAP
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.regenerative.kernel import Kernel, RewardArrays, contract
from markovrel.solvers.regenerative.subordinated import SubordinatedCTMC

_MOST_STEPS = 2_000_000
_FEW_MOMENTS, _NEGLIGIBLE = 2_000, 1e-32


class Lattice(NamedTuple):
    """Delays as whole numbers of a common span, so that equal sums are seen to be equal."""

    counts: list[int]
    per_unit: int

    @classmethod
    def of(cls, delays: Sequence[float]) -> Lattice:
        exact = [Fraction(repr(float(delay))) for delay in delays]
        per_unit = math.lcm(*(delay.denominator for delay in exact))
        return cls([int(delay * per_unit) for delay in exact], per_unit)

    def may_hold(self, times: Array) -> Array:
        """Whether each time is so near a multiple of the span that delays may sum to it."""
        if not (span := math.gcd(*self.counts) / self.per_unit):
            return np.zeros(len(times), dtype=bool)
        return np.asarray(np.abs((times + span / 2) % span - span / 2) <= 1e-6 * times)

    def walk(
        self, starts: Mapping[int, Array], onward: Callable[[Array], Array], end: float
    ) -> Iterator[tuple[int, Array]]:
        """Each moment up to ``end`` with what arrives then; ``onward`` has a row for each delay."""
        last = int(Fraction(end * (1 + SNAP)) * self.per_unit)
        waiting, moments = dict(starts), sorted(starts)
        while moments:
            moment = heapq.heappop(moments)
            vector = waiting.pop(moment)
            yield moment, vector
            rows = onward(vector)
            for k in np.flatnonzero(rows.any(axis=tuple(range(1, rows.ndim)))):
                if (later := moment + self.counts[k]) <= last:
                    if later not in waiting:
                        heapq.heappush(moments, later)
                    waiting[later] = waiting.get(later, 0) + rows[k]


def atomic_part(kernel: Kernel, rewards: RewardArrays, times: Array, *, integral: bool) -> Bounded:
    """(times, columns): what the reward gains in chains that begin at fixed moments."""
    regenerations = kernel.regenerations
    moments, chances, cut = fixed_regenerations(kernel, float(times[-1]))
    begun = np.asarray(chances.any(axis=0))
    exponential = regenerations.states[regenerations.exponential[begun[regenerations.exponential]]]
    total = np.zeros((len(times), rewards.width))
    for chain in [*kernel.chains, *(regenerations.chain(np.array([i])) for i in exponential)]:
        amounts, starts = rewards.within(chain), chances[:, chain.rows].any(axis=1)
        if starts.any() and amounts.any():
            own = partial(_accrued, kernel) if integral else _accruing
            begin = moments[starts], chances[starts][:, chain.rows]
            total += _chain_share(
                partial(own, chain, amounts), chain, begin, times, integral=integral
            )
    share = Bounded.within(total, 1e-11 + 8 * EPS * np.searchsorted(moments, times)[:, None])
    share.error[times > cut] += 1e10 * _NEGLIGIBLE
    return share


def near_jumps(kernel: Kernel, rewards: RewardArrays, times: Array, *, integral: bool) -> Array:
    """Where the curve may jump, if speeds change: at sums of fixed times, each run at one speed."""
    fixed = [chain for chain in kernel.chains if chain.risks.atoms.any()]
    counted = not integral and any(rewards.within(x)[1:].any() for x in kernel.chains)
    if not (counted or any(kernel.regenerations.initial[chain.rows].any() for chain in fixed)):
        return np.zeros(len(times), dtype=bool)
    delays = {
        float(time / speed)
        for chain in kernel.chains
        for time in chain.risks.breakpoints
        for speed in ([1.0] if chain.speeds is None else np.unique(chain.speeds))
        if time and speed
    }
    lattice, onward = Lattice.of(sorted(delays)), np.ones((len(delays), 1))
    walk = lattice.walk({0: np.ones(1)}, lambda _: onward, 1.001 * float(times[-1]))
    sums = np.array([moment / lattice.per_unit for moment, _ in islice(walk, _FEW_MOMENTS)])
    last = sums[np.searchsorted(sums, times * (1 + 1e-5)) - 1]
    unlisted = (len(sums) == _FEW_MOMENTS) & (times > sums[-1]) & lattice.may_hold(times)
    return np.asarray((times - last <= 1e-5 * times) | unlisted)


def _jumps_by_delay(kernel: Kernel) -> dict[float, Array]:
    """For each fixed time, the chance of going from one regeneration to the next in just that."""
    size = kernel.regenerations.size
    by_delay: dict[float, Array] = {}
    for chain in kernel.chains:
        for delay, atom in zip(*chain.firing_atoms, strict=True):
            matrix = by_delay.setdefault(float(delay), np.zeros((size, size)))
            matrix[chain.rows[:, None], chain.columns] = contract(atom, chain.exits)
    return by_delay


def fixed_regenerations(kernel: Kernel, end: float) -> tuple[Array, Array, float]:
    """The moments, (moments, regeneration states) the chance of regenerating then, and the time
    from which negligible chances are left out."""
    if kernel.latest_walk is None or kernel.latest_walk[0] != end:
        kernel.latest_walk = end, _walk(kernel, end)
    return kernel.latest_walk[1]


def _walk(kernel: Kernel, end: float) -> tuple[Array, Array, float]:
    size, by_delay = kernel.regenerations.size, _jumps_by_delay(kernel)
    at_once = by_delay.pop(0.0, None)
    closure = np.eye(size)
    if at_once is not None:
        closure = fundamental(at_once, np.maximum(1 - at_once.sum(axis=1), 0.0))
    jumps = np.reshape([matrix @ closure for matrix in by_delay.values()], (-1, size, size))
    lattice, cut = Lattice.of(list(by_delay)), np.inf
    moments: list[float] = []
    chances = []

    def onward(chance: Array) -> Array:
        nonlocal cut
        if len(moments) > _FEW_MOMENTS and chance.max() < _NEGLIGIBLE:
            cut = min(cut, moments[-1])
            chance = 0 * chance
        return np.asarray(chance @ jumps)

    for moment, chance in lattice.walk({0: kernel.regenerations.initial @ closure}, onward, end):
        moments.append(moment / lattice.per_unit)
        chances.append(chance)
        if len(moments) * (2 + len(jumps) + size / 10) > _MOST_STEPS:
            raise NotApplicable(
                f"fixed times lead to more than {len(moments):,} distinct moments before "
                f"t = {end:g}; ask for an earlier time, or for the long run"
            )
    return np.array(moments), np.array(chances), cut


def _chain_share(
    curve_at: Callable[[Array, Array], Array],
    chain: SubordinatedCTMC,
    starts: tuple[Array, Array],
    times: Array,
    *,
    integral: bool,
) -> Array:
    """Σ chance × (the chain's own curve at the age t − moment), over the ``starts`` up to t."""
    moments, chances = starts
    end, slack = chain.risks.end, SNAP * times
    over = np.searchsorted(moments, times - end - 2 * slack)  # chains that have surely ended
    begun = np.searchsorted(moments, times + slack, side="right")
    if (begun - over).sum() > _MOST_STEPS + len(times):
        raise NotApplicable("fixed times start too many cycles; ask for fewer or earlier times")
    start, row = ranges(over, begun - over)
    ages = times[row] - moments[start]
    marks = np.union1d([0.0], chain.risks.breakpoints)
    nearest = marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, ages)]
    ages = np.where(np.abs(ages - nearest) <= slack[row], nearest, np.clip(ages, 0.0, end))
    ages, which = np.unique(np.append(ages, end if over.any() else []), return_inverse=True)

    used = np.asarray(chances.any(axis=0))
    chances, curve = chances[:, used], curve_at(ages, used)
    total = np.zeros((len(times), curve.shape[-1]))
    with np.errstate(invalid="ignore"):
        terms = chances[start][:, :, None] * curve[which[: len(row)]]
    np.add.at(total, row, np.nansum(terms, axis=1))
    if integral and over.any():
        total += np.vstack([0 * chances[:1], np.cumsum(chances, axis=0)])[over] @ curve[-1]
    return total


def _accruing(chain: SubordinatedCTMC, amounts: Array, ages: Array, used: Array) -> Array:
    """(ages, entries, columns): the reward's rate at each age of a chain."""
    if chain.speeds is not None:  # then it is asked only for the age 0
        amounts = np.concatenate([amounts[:1], amounts[1:] * chain.speeds[:, None]])
    return chain.rates_at(ages, amounts)[:, used]


def _accrued(
    kernel: Kernel, chain: SubordinatedCTMC, amounts: Array, ages: Array, used: Array
) -> Array:
    """(ages, entries, columns): its sum up to each age, with what fires exactly then."""
    risks, (start, parts) = chain.risks, kernel.mesh(chain)
    total = np.zeros((len(ages), used.sum(), amounts.shape[-1]))
    if ages.max(initial=0.0) > 0:
        edges = np.union1d(octaves(start, ages[-1], parts), risks.breakpoints)
        edges = risks.refine(edges, kernel.order, 1e-300).edges
        panels = Panels(np.union1d(edges[edges < ages[-1]], ages), kernel.order)
        curves = risks.on(panels).reshape(-1, len(amounts))
        rates = chain.rates_at(panels.nodes.ravel(), amounts, curves)[:, used]
        sums = np.einsum(
            "pn,pnek->pek", panels.weights, rates.reshape(*panels.nodes.shape, *total.shape[1:])
        )
        running = np.concatenate([np.zeros_like(sums[:1]), np.cumsum(sums, axis=0)])
        total += running[np.searchsorted(panels.edges, ages)]
    for time, atom in zip(*chain.firing_atoms, strict=True):
        total[ages >= time] += contract(atom, amounts)[used]
    return total
