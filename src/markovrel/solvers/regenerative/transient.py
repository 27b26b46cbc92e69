"""A reward's curve in time: chains begun at fixed moments, plus those begun at random ones."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from markovrel.distributions.base import has_atoms
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.laplace import TERMS
from markovrel.solvers.regenerative.delays import DelayExpansion
from markovrel.solvers.regenerative.kernel import TAIL_CUTOFF, Kernel, RewardArrays
from markovrel.solvers.regenerative.lattice import atomic_part
from markovrel.solvers.regenerative.transform import RewardTransform, continuous_part

_LITTLE_WORK = 500  # below this, taking the delays out costs no more than a short series
_SOME_WORK = 40_000  # and below this, no more than the longest


def curve(
    kernels: tuple[Kernel, Kernel],
    rewards: RewardArrays,
    times: Array,
    rtol: float,
    *,
    integral: bool,
) -> Bounded:
    """(times, columns): the reward's rate, or its integral."""
    result = atomic_part(kernels[1], rewards, times, integral=integral)
    renewal, later = RewardTransform(kernels, rewards, integral=integral), times > 0
    if later.any() and renewal.useful.any() and _regenerates_at_random(kernels[1]):
        rest = result.take(later)
        total = rest.plus(_cheapest_first(renewal, times[later], rest, rtol))
        result.value[later] = np.maximum(total.value, 0.0)
        result.error[later] = total.error + 1e-11 * np.abs(total.value)
        if kernels[1].truncated:
            result.error[later & (result.value > 0).any(axis=1)] += 1e3 * TAIL_CUTOFF
    return result


def _regenerates_at_random(kernel: Kernel) -> bool:
    return bool(kernel.regenerations.exponential_rates.nnz) or any(
        chain.leak.any() or any(not has_atoms(clock) for clock in chain.risks.clocks)
        for chain in kernel.chains
    )


def _cheapest_first(renewal: RewardTransform, times: Array, rest: Bounded, rtol: float) -> Bounded:
    """Try the ways of inverting from the cheapest on, each where those before it have missed.

    Taking the delays out suits early times, where the kinks are sharp and the terms few. Later
    its terms cancel, but by then the curve is smooth enough for one series.
    """
    if not any(len(chain.risks.breakpoints) for chain in renewal.kernels[0].chains):
        return continuous_part(renewal, times, rest, rtol, renewal.most_terms())
    delays = DelayExpansion(renewal, float(times[-1]))
    work = delays.work(times)
    best = Bounded(np.zeros_like(rest.value), np.full_like(rest.value, np.inf))

    def missed() -> Array:
        return np.asarray(~best.plus(rest).meets(rtol).all(axis=1))

    def keep(rows: Array, found: Bounded, *, sees_jumps: bool) -> None:
        known = best.take(rows)
        # At a jump one series settles on the midpoint, with no sign of doubt.
        clash = np.abs(found.value - known.value) > found.error + known.error
        take = np.where(clash, sees_jumps, found.error <= known.error)
        best.value[rows], best.error[rows] = np.where(take, found, known)

    def series(most: int) -> None:
        if (rows := missed()).any():
            found = continuous_part(renewal, times[rows], rest.take(rows), rtol, most)
            keep(rows, found, sees_jumps=False)

    def expansion(rows: Array, share: Callable[[Array], Bounded]) -> None:
        if rows.any():
            keep(rows, share(times[rows]), sees_jumps=True)

    expansion(work <= _LITTLE_WORK, delays.share)
    series(min(4 * TERMS, renewal.most_terms()))
    # A rate of events jumps at the sums of delays, so there the series alone is never enough.
    jumps = delays.may_jump(times)
    expansion((missed() | jumps) & (work > _LITTLE_WORK) & (work <= _SOME_WORK), delays.share)
    kinked = (best.error > 1e-30).any(axis=1)  # and not merely a far tail
    expansion(missed() & kinked & (work <= _SOME_WORK), delays.share_near)
    series(renewal.most_terms())
    expansion((missed() & kinked | jumps) & (work > _SOME_WORK) & np.isfinite(work), delays.share)
    # After very many rounds each term is a narrow peak.
    expansion(missed() & kinked & (work <= _SOME_WORK / 8), partial(delays.share, terms=8 * TERMS))
    return best
