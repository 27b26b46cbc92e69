"""Expected times x M = b, and the steady state πQ = 0, by the solver that suits the chain.

A large set is solved in two parts. A few *pinned* states, the busiest and any hubs, are taken out,
so that the rest are soon left and are well conditioned. The chain censored to the pinned states
(Meyer, SIAM Review 31, 1989) is solved by GTH. A huge MTTF thus comes as the length of a cycle
over the chance of failing in it, and both keep their digits.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from markovrel.numerics.arrays import DENSE, EPS, TINY, Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.graphs import level_edges
from markovrel.numerics.gth import Banded, fundamental, stationary
from markovrel.numerics.iteration import Iteration

DEPTHS = (1e-14, 1e-30, 1e-70, TINY)  # how far below the largest entry an iteration keeps digits
_MOST_HUBS = 20
_FEW_ROUNDS, _MANY_ROUNDS = 12, 60
_NARROW = 48  # a band that is quicker to eliminate than to iterate on
_BAND_WORK = 3e11  # states × width²
_BAND_MEMORY = 6e7  # states × width

Solve = Callable[[Array, float], Bounded]  # (b, depth) -> x, zero in the pinned states


class LinearSystem:
    """The states of ``incoming``, which has a row for each target and no diagonal.

    ``depth`` says how far below the largest entry an iterative answer must keep its digits. An
    iteration aims at ``rtol``; a costlier solver follows if its bound is not even ``accepted``.
    """

    def __init__(self, incoming: Sparse, leak: Array, rtol: float, accepted: float = 0.0):
        self._incoming, self._leak, self._rtol = incoming, leak, rtol
        self._size, self._accepted = len(leak), max(accepted, rtol)
        self._rounding = EPS * (16 + self._size)
        self._cycles: dict[float, _CensoredChain] = {}
        self._solver: tuple[Array, Solve] | None = None
        self._untried: Iterator[tuple[Array, Solve, bool]] | None = None
        self._iteration: Iteration | None = None
        self.iterative = False

    @cached_property
    def _times(self) -> Array:
        with np.errstate(all="ignore"):
            return fundamental(self._incoming.T.toarray(), self._leak)

    def occupation(self, start: Array, depth: float) -> Bounded:
        """The expected time in each state before the chain leaks."""
        if self._size <= DENSE:
            with np.errstate(all="ignore"):
                return Bounded.within(start @ self._times, self._rounding)
        return self._checked(start, depth, lambda pinned: pinned.occupation(start))

    def estimate(self, start: Array, depth: float, rtol: float) -> Array:
        """``occupation`` with no bound. An iteration aims at ``rtol``, and starts from its last."""
        if not (self.iterative and self._iteration):
            return self.occupation(start, depth).value
        iteration = self._iteration
        with np.errstate(all="ignore"):
            return self._pinned(depth).estimate(start, iteration.estimate(start, rtol, depth))

    def stationary(self, depth: float) -> Bounded:
        """The long-run shares, for an irreducible set with no leak."""
        if self._size > DENSE:
            return self._checked(np.eye(1, self._size)[0], depth, _CensoredChain.stationary)
        rates = self._incoming.T.toarray()
        with np.errstate(all="ignore"):
            shares = stationary(rates)
            if not np.isfinite(shares).all():  # state 0 is too rare to measure the others by
                likely = fundamental(rates, self._fading())[0]
                shares = stationary(rates, int(np.argmax(likely)))
        return Bounded.within(shares, self._rounding)

    def _fading(self) -> Array:
        """A leak too slow to matter, but that makes every time finite."""
        return np.asarray(self._leak + 1e-9 * self._incoming.data.min(initial=1.0) / self._size)

    def _solvers(self, start: Array) -> Iterator[tuple[Array, Solve, bool]]:
        """Pinned states, a solver for the rest, and whether it iterates: cheapest first."""
        # A wide level shows at little cost that no band is narrow.
        is_thin = np.diff(level_edges(self._incoming)).max() <= max(3 * _NARROW, self._size / 1000)
        if is_thin and (thin := self._banded(start, _NARROW)):
            yield *thin, False
            return
        exits = self._leak + np.ones(self._size) @ self._incoming
        self._iteration = iteration = Iteration(self._incoming, self._leak, exits)
        iteration.set_pin(iteration.busiest(start))

        def iterate(b: Array, depth: float) -> Bounded:
            return iteration.solve(b, self._rtol / 4, depth)

        for iteration.rounds in (_FEW_ROUNDS, _MANY_ROUNDS):
            yield np.array([iteration.pin]), iterate, True
            while iteration.busier is not None:
                iteration.set_pin(iteration.busier)
                yield np.array([iteration.pin]), iterate, True
            if iteration.rounds == _FEW_ROUNDS and (wide := self._banded(start, np.inf)):
                yield *wide, False
                return

    def _checked(
        self, start: Array, depth: float, read: Callable[[_CensoredChain], Bounded]
    ) -> Bounded:
        """Move on to the next solver for as long as the answer is not good."""
        with np.errstate(all="ignore"):
            self._untried = self._untried or self._solvers(start)
            result = None
            while True:
                if self._solver is not None:
                    result = read(censored := self._pinned(depth))
                    if result.error.sum() <= self._accepted * result.value.sum() < np.inf:
                        return result
                    # If each solve was good, then the answer hangs on rarer states, as an MTTF may.
                    if self.iterative and censored.worst <= self._accepted / 2 and depth > TINY:
                        depth = next(deeper for deeper in DEPTHS if deeper < depth)
                        continue
                if (following := next(self._untried, None)) is None:
                    assert result is not None
                    return result
                self._solver, self.iterative, self._cycles = following[:2], following[2], {}

    def _pinned(self, depth: float) -> _CensoredChain:
        assert self._solver is not None
        deepest = min(self._cycles, default=np.inf)
        if deepest > depth and (self.iterative or not self._cycles):
            pins, solve = self._solver
            deepest = depth
            self._cycles = {
                depth: _CensoredChain(self._incoming, self._leak, pins, lambda b: solve(b, depth))
            }
        return self._cycles[deepest]

    def _banded(self, start: Array, widest: float) -> tuple[Array, Solve] | None:
        size = self._size
        widest = min(widest, np.sqrt(_BAND_WORK / size), _BAND_MEMORY / size)
        degree = np.diff(self._incoming.indptr) + np.bincount(
            self._incoming.indices, minlength=size
        )
        hubs = np.argsort(degree)[-_MOST_HUBS:]
        hubs = hubs[degree[hubs] > 20 * np.median(degree)]
        order = np.setdiff1d(np.arange(size), hubs)
        rates = self._incoming[order][:, order]
        order = order[csgraph.reverse_cuthill_mckee((rates + rates.T).tocsr(), symmetric_mode=True)]
        edges = self._incoming[order][:, order].tocoo()
        width = int(np.abs(edges.row - edges.col).max(initial=1))
        if width > widest:
            return None

        def solver(pins: Array, leak: Array) -> Solve:
            rest = order[~np.isin(order, pins)]
            leaving = leak + self._incoming[pins].sum(axis=0)
            banded = Banded(self._incoming[rest][:, rest].T, leaving[rest], width)

            def solve(b: Array, _: float) -> Bounded:
                x = np.zeros(size)
                x[rest] = banded.solve(b[rest])
                return Bounded.within(x, self._rounding)

            return solve

        if len(hubs) and not self._leak.any():
            start = start + self._incoming[:, hubs].sum(axis=1)
        # Times are measured against the pinned states, so the likeliest must be among them.
        likely = solver(hubs, self._fading())(start, 0.0).value
        pins = np.union1d(hubs, [np.argmax(likely)])
        return pins, solver(pins, self._leak)


class _CensoredChain:
    """The chain watched only in its pinned states, and the excursions from each of them."""

    def __init__(
        self, incoming: Sparse, leak: Array, pins: Array, solve: Callable[[Array], Bounded]
    ):
        self._pins, self._solver, self._into = pins, solve, incoming[pins]
        self.worst = 0.0  # the largest relative error of a solve, in the 1-norm
        starts = np.zeros((len(leak), len(pins)))
        starts[pins, np.arange(len(pins))] = 1.0
        trips = [self._solve(incoming @ start) for start in starts.T]
        self._trips = Bounded(
            np.array([x.value for x in trips]) + starts.T, np.array([x.error for x in trips])
        )
        others = 1 - np.eye(len(pins))
        self._rates, rates_error = ((self._into @ side.T).T * others for side in self._trips)
        leaking = leak > 0
        self._leak, leak_error = (side[:, leaking] @ leak[leaking] for side in self._trips)
        # Each entry of the answer is a ratio of sums of products, with one factor from each row.
        values, errors = (
            np.append(self._rates, self._leak),
            np.append(np.nan_to_num(rates_error), leak_error),
        )
        relative = np.divide(errors, values, out=np.zeros_like(errors), where=errors > 0)
        self._rtol = (2 * len(pins) - 1) * float(relative.max())

    def _solve(self, b: Array) -> Bounded:
        x = self._solver(b)
        self.worst = np.maximum(self.worst, x.error.sum() / (x.value.sum() + TINY))
        return x

    @cached_property
    def _times(self) -> Array:
        return fundamental(self._rates, self._leak)

    def estimate(self, start: Array, first: Array) -> Array:
        """``occupation``, given the times ``first`` that pass before a pinned state is reached."""
        arrival = start[self._pins] + self._into @ first
        return np.asarray(first + arrival @ self._times @ self._trips.value)

    def _spread(self, times: Bounded) -> Bounded:
        value, error = self._trips
        return Bounded(
            times.value @ value, times.error @ value + (times.value + times.error) @ error
        )

    def occupation(self, start: Array) -> Bounded:
        first = self._solve(start)
        arrival = Bounded(start[self._pins] + self._into @ first.value, self._into @ first.error)
        times = self._times
        value = arrival.value @ times
        return first.plus(self._spread(Bounded(value, arrival.error @ times + self._rtol * value)))

    def stationary(self) -> Bounded:
        shares = stationary(self._rates, int(np.argmin(self._rates.sum(axis=1))))
        times = self._spread(Bounded.within(shares, self._rtol))
        return times.over(Bounded(times.value.sum(), times.error.sum()))
