"""A continuous-time Markov chain, read through columns of non-negative weights."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovrel.numerics.arrays import DENSE, TINY, Array, Sparse
from markovrel.numerics.blas import one_blas_thread
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.graphs import breadth_first_order, closed_classes, is_breadth_first
from markovrel.numerics.linear import DEPTHS, LinearSystem
from markovrel.numerics.renumbering import leak_from, local_order, restricted
from markovrel.numerics.transient import TransientReward
from markovrel.numerics.truncation import Truncation
from markovrel.numerics.uniformization import QuasiStationary, Uniformization
from markovrel.solvers.method import NotApplicable

_DIRECT_RTOL, _ITERATIVE_RTOL = 1e-10, 1e-8
_LAST_DIGITS = 1e-13  # the rounding of the rates themselves
_ONLY_SPARSE = 5_000  # states, past which no large dense product is formed


class CTMC:
    """``rates`` is sparse, and its diagonal is ignored. ``rtol`` is what iterations aim at."""

    def __init__(self, rates: Sparse, initial: Array, rtol: float | None = None):
        self.size = len(initial)
        self.default_rtol = _DIRECT_RTOL if self.size <= DENSE else _ITERATIVE_RTOL
        self._rtol = rtol or self.default_rtol
        if (loops := rates.diagonal()).any():
            rates = rates - sparse.diags_array(loops)
        self._order: Array | None = None
        self._incoming = rates.T.tocsr()
        if self.size > DENSE:
            if is_breadth_first(self._incoming, initial > 0):
                self._order = local_order(self._incoming)
            else:
                self._order = breadth_first_order(rates, initial > 0, everything=True)
        if self._order is not None:
            self._incoming = restricted(self._incoming, self._order)
        self._initial = self._ordered(initial)
        self._systems: dict[int, tuple[Array, LinearSystem]] = {}
        self._limits: dict[float, list[tuple[Array, Bounded]]] = {}
        self._occupations: dict[float, Bounded] = {}

    def _threads(self) -> AbstractContextManager[None]:
        return one_blas_thread() if self.size > _ONLY_SPARSE else nullcontext()

    def _ordered(self, rows: Array | Sparse) -> Array | Sparse:
        return rows if self._order is None else rows[self._order]

    @cached_property
    def _exits(self) -> Array:
        return np.asarray(np.ones(self.size) @ self._incoming)

    @cached_property
    def _classes(self) -> Array:
        return closed_classes(self._incoming.T)

    def _system(self, number: int) -> tuple[Array, LinearSystem]:
        """The states of a closed class, or with −1 the transient ones, and their equations."""
        if number not in self._systems:
            self._systems[number] = self._part(self._classes == number)
        return self._systems[number]

    def _part(self, inside: Array) -> tuple[Array, LinearSystem]:
        states = np.flatnonzero(inside)
        if inside.all():
            return states, LinearSystem(self._incoming, np.zeros(self.size), self._rtol)
        rates, leak = restricted(self._incoming, states), leak_from(self._incoming, states)
        return states, LinearSystem(rates, leak, self._rtol)

    def _deepened(self, read: Callable[[float], Bounded]) -> Bounded:
        """Ask for the digits of ever smaller entries, until the reading has its own."""
        for depth in DEPTHS:
            with np.errstate(invalid="ignore"), self._threads():
                result = read(depth)
            iterative = any(system.iterative for _, system in self._systems.values())
            if result.meets(self._rtol).all() or not iterative or np.isinf(result.error).all():
                break
        if np.isnan(result.value).any():
            raise NotApplicable("its times lie beyond the range of floating-point numbers")
        if not np.isfinite(result.error).all():
            raise NotApplicable(
                f"the iteration on its {self.size:,} states does not converge; parts of the "
                "chain exchange probability too slowly beside its fastest rates"
            )
        return result

    def _passing_time(self, start: Array, depth: float) -> Bounded:
        """The expected time in each transient state, with zeros for the others."""
        times = Bounded.exact(np.zeros(self.size))
        if (self._classes < 0).any():
            states, system = self._system(-1)
            times.value[states], times.error[states] = system.occupation(start[states], depth)
            times.value[np.isinf(times.value)] = np.nan  # an overflow, and no certainty
        return times

    def _occupation(self, depth: float) -> Bounded:
        if depth not in self._occupations:
            self._occupations[depth] = self._passing_time(self._initial, depth)
        return self._occupations[depth]

    def _limit(self, depth: float, holding: Array | None = None) -> Bounded:
        """Each state's long-run share: the chance of its class, times its share of that."""
        classes, closed = self._classes, self._classes >= 0
        counts = np.bincount(classes[closed])
        if depth not in self._limits:
            systems = [self._system(number) for number in np.flatnonzero(counts > 1).tolist()]
            self._limits[depth] = [(states, system.stationary(depth)) for states, system in systems]
        shares = Bounded.exact(closed * 1.0)
        for states, own in self._limits[depth]:
            shares.value[states], shares.error[states] = own
        if holding is not None:
            cycle = (np.bincount(classes[closed], (x * holding)[closed])[classes] for x in shares)
            shares = shares.over(Bounded(*cycle))
        if len(counts) == 1:
            return shares
        passing = self._occupation(depth)
        arrived = self._initial + self._incoming @ passing.value, self._incoming @ passing.error
        return shares.times(
            Bounded(*(np.bincount(classes[closed], x[closed])[classes] for x in arrived))
        )

    def steady_state(self, weights: Array | Sparse, holding: Array | None = None) -> Bounded:
        """With ``holding``, a unit of the chain's time in a state is that much real time."""
        weights, holding = (
            self._ordered(weights),
            None if holding is None else self._ordered(holding),
        )
        result = self._deepened(lambda depth: _weighed(self._limit(depth, holding), weights))
        return result.beside(result, _LAST_DIGITS)

    def total(self, weights: Array | Sparse) -> Bounded:
        weights = self._ordered(weights)
        endless = (self._classes >= 0).astype(float) @ weights > 0
        if endless.all():
            return Bounded.exact(np.full(len(endless), np.inf))
        value, error = self._deepened(lambda depth: _weighed(self._occupation(depth), weights))
        error = error + _LAST_DIGITS * value
        return Bounded(np.where(endless, np.inf, value), np.where(endless, 0.0, error))

    def second_moment(self) -> Bounded:
        """Of the time spent in transient states: 2 α N² 1."""

        def read(depth: float) -> Bounded:
            first = self._occupation(depth)
            second = self._passing_time(first.value, depth)
            carried = (
                self._passing_time(first.error, depth).value
                if first.error.max() < np.inf
                else np.inf
            )
            return _weighed(
                Bounded(second.value, second.error + carried), np.full((self.size, 1), 2.0)
            )

        return self._deepened(read)

    def slowest_decay(self) -> Bounded:
        """The rate at which the transient states finally empty: the least of their classes' rates.

        For a positive x, that rate lies between the least and greatest of x / (x M⁻¹).
        """
        component = csgraph.connected_components(self._incoming, connection="strong")[1]
        counts = np.bincount(component)
        alone = (counts[component] == 1) & (self._classes < 0)
        low = high = float(self._exits[alone].min(initial=np.inf))
        for number in np.unique(component[~alone & (self._classes < 0)]):
            states, system = self._part(component == number)
            x = np.ones(len(states))
            for _ in range(40 if len(states) > DENSE else 5000):
                y = system.occupation(x, TINY)
                seen = y.value > 1e-250 * y.value.max()
                ratios = x[seen] / (y.value + y.error)[seen], x[seen] / (y.value - y.error)[seen]
                least, most, x = ratios[0].min(), ratios[1].max(), y.value / y.value.max()
                if most - least <= self._rtol * least:
                    break
            low, high = min(low, least), min(high, most)
        return Bounded(
            np.array([(low + high) / 2]), np.array([(high - low) / 2 + _LAST_DIGITS * high])
        )

    def in_time(self, weights: Array | Sparse, times: Array, *, integral: bool) -> Bounded:
        """(times, columns): the weights' rate at each time, or their integral up to it."""
        weights = self._ordered(weights)
        found = None
        with self._threads():
            if self.size > DENSE and weights.shape[1] == 1 and times[-1] > 0:
                found = self._truncated(weights @ np.ones(1), times, integral)
            found = found or self._transient(weights, times, integral)
        if found is None or not np.isfinite(found.error).all():
            raise NotApplicable(
                f"its {self.size:,} states reach no steady state by t = {times[-1]:g}, which "
                f"is {self._exits.max() * times[-1]:.2g} steps away; ask for an earlier time"
            )
        return found

    def _transient(self, weights: Array | Sparse, times: Array, integral: bool) -> Bounded | None:
        stepping = Uniformization(
            self._incoming, self._exits, self._initial, self._detect_limit, self._rtol
        )
        return TransientReward(stepping, weights, integral).at(times)

    def _truncated(self, weights: Array, times: Array, integral: bool) -> Bounded | None:
        """The answer from the likely states alone, if they are few and it meets the tolerance."""
        if not (most := weights.max()):
            return Bounded.exact(np.zeros((len(times), 1)))
        truncation = Truncation(self._incoming, self._exits, self._initial, times[-1])
        lost = 0.1 * self._rtol * (truncation.shares @ weights) / most
        result, left = Bounded.exact(np.zeros((len(times), 1))), np.ones(len(times), dtype=bool)
        for _ in range(3):
            states = truncation.likely_states(lost)
            if len(states) > 0.6 * self.size:
                break
            initial = np.append(self._initial[states], 0.0)
            part = CTMC(truncation.rates_among(states), initial, self._rtol / 2)
            extremes = np.vstack([np.repeat(weights[states, None], 2, axis=1), [0.0, most]])
            if (found := part._transient(part._ordered(extremes), times[left], integral)) is None:
                break
            low, high = (found.take(np.s_[:, [side]]) for side in (0, 1))
            gap = np.maximum(high.value - low.value, 0.0)
            result.value[left], result.error[left] = (
                low.value,
                np.maximum(low.error, gap + high.error),
            )
            if not (left := ~result.meets(self._rtol)[:, 0]).any():
                return result
            if not found.meets(self._rtol / 2).all():
                return result if (gap <= low.error).all() else None
            lost *= max(1e-2 * self._rtol * np.min(result.value[left] / result.error[left]), 1e-30)
        return None

    def _detect_limit(self, state: Array, smallest: float) -> QuasiStationary | None:
        """``state`` as the long run, or as a quasi-stationary shape that drains into dead ends."""
        passing, nothing = self._classes < 0, np.zeros(self.size)
        depth = next((level for level in DEPTHS if level <= 1e-9 * smallest), TINY)
        if self._exits[~passing].any() or state[passing].sum() < TINY:
            limit = self._limit(depth)
            return QuasiStationary(
                nothing, limit.value, nothing, 0.0, *_distance(state, limit, smallest)
            )
        moving = state * passing
        times = self._passing_time(moving, depth)
        decay = moving.sum() / times.value.sum()
        shape = Bounded(decay * times.value, decay * times.error)
        if not np.isfinite(shape.error).all():
            return None
        flow = self._incoming @ shape.value * ~passing
        return QuasiStationary(
            state - moving, shape.value, flow, decay, *_distance(moving, shape, smallest)
        )


def _distance(state: Array, shape: Bounded, smallest: float) -> tuple[float, float]:
    """A fraction of the shape, and a mass besides, that together cover the difference.

    They are chosen to matter least to a probability of size ``smallest``.
    """
    gap = np.abs(state - shape.value) + shape.error
    fractions = 2.0 ** np.arange(-50, -9)
    ranks = fractions.searchsorted(gap / np.maximum(shape.value, 1e-305))
    masses = np.cumsum(np.bincount(ranks, gap, len(fractions) + 1)[::-1])[-2::-1]
    best = np.argmin(fractions * smallest + masses)
    return float(fractions[best]), float(masses[best])


def _weighed(vector: Bounded, weights: Array | Sparse) -> Bounded:
    return Bounded(vector.value @ weights, vector.error @ weights)
