"""Many small Markov chains on one graph, read together as the columns of one method."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovrel.numerics import precise as decimals
from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.graphs import closed_classes
from markovrel.numerics.gth import occupation, stationary
from markovrel.numerics.propagation import propagate, propagation_error
from markovrel.numerics.sparse_gth import plan_elimination
from markovrel.solvers.method import Method, NotApplicable, RewardStructure
from markovrel.statespace.process import Process

RTOL = 1e-10
FEW_STATES = 8  # up to here, dense elimination is the quicker
DENSE_IN_TIME, DENSE_AT_REST = 80, 150  # states up to which it beats one chain at a time


class CTMCBatch(Method):
    """Chains that differ in their rates, but not in which of them are zero.

    ``table`` has a column for each chain, and may be complex. The rates and initial probabilities
    of ``process`` are the numbers of its rows. A reading has a column for each of the reward's
    columns and each chain, with the chains running fastest. With ``precise``, the complex table is
    solved in decimal arithmetic.
    """

    name = "markov"
    reason = "every point is a small Markov chain"

    def __init__(self, process: Process, table: Array, *, precise: bool):
        table = decimals.widened(table) if precise else table
        self._process, self._table, self._precise = process, table, precise
        self._initial = table[process.initial.astype(int)]
        self._classes = closed_classes(process.graph)
        self._rounding = 1e-13 + 16 * EPS * process.size
        self._in_time: dict[tuple[bytes, bool], Array] = {}

    @property
    def default_rtol(self) -> float:
        return RTOL

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._read_in_time(reward, times, integral=False)

    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._read_in_time(reward, times, integral=True)

    def steady_state(self, reward: RewardStructure) -> Bounded:
        if reward.each and self._table.dtype == float:  # without a matrix of states by names
            shares = np.asarray(reward.columns(self._process).T @ self._limit)
            return Bounded.within(shares.ravel(), self._rounding)
        return Bounded.within(
            self._rounded(_average(self._limit, self._amounts(reward))), self._rounding
        )

    def total(self, reward: RewardStructure) -> Bounded:
        amounts = self._amounts(reward)
        value = self._rounded(_weighted(self._before_closing, amounts[self._passing]))
        value[(amounts[self._classes >= 0] != 0).any(axis=(0, 2))] = np.inf
        return Bounded.within(value.ravel(), self._rounding)

    def second_moment(self, mean: Array) -> Bounded:
        second = 2 * self._rounded(self._time_passing(self._before_closing).sum(axis=0))
        return Bounded.within(second, 2 * self._rounding)

    def _rates(self, sources: Array, targets: Array, *, summed: bool = False) -> Array:
        """(sources, targets, chains), without self-loops; or (sources, chains) when ``summed``."""
        row, column = np.full((2, self._process.size), -1)
        row[sources], column[targets] = (
            np.arange(len(sources)),
            0 if summed else range(len(targets)),
        )
        width = 1 if summed else len(targets)
        rates = np.zeros((len(sources), width, self._table.shape[1]), self._table.dtype)
        edges = self._process.rates
        kept = (row[edges.source] >= 0) & (column[edges.target] >= 0)
        for source, target, number, _ in zip(*edges.take(kept), strict=True):
            if source != target:
                rates[row[source], column[target]] += self._table[int(number)]
        return rates[:, 0] if summed else rates

    def _in_order(self, chosen: Array) -> Array:
        """The chosen states, with the likely ones last, where elimination cancels least.

        That matters to a complex step, whose imaginary parts have both signs.
        """
        states = np.flatnonzero(chosen)[::-1]
        return states[np.argsort(self._process.initial[states] != 0, kind="stable")]

    @cached_property
    def _passing(self) -> Array:
        return self._in_order(self._classes < 0)

    def _rounded(self, values: Array) -> Array:
        return decimals.narrowed(values) if self._precise else values

    def _in_kind(self, values: Array) -> Array:
        return decimals.as_decimals(values) if self._precise else values

    def _sparsely(self, states: Array, start: Array | int) -> Array | None:
        """The time in some states until they are left, from ``start`` or by the moves of a state.

        None unless the chains are real and their graph stays sparse.
        """
        if self._table.dtype != float or self._process.size <= FEW_STATES:
            return None
        size, number = len(states), np.full(self._process.size, len(states))
        number[states] = np.arange(size)
        edges = self._process.rates
        if isinstance(start, int):
            edges = edges.take((number[edges.source] < size) | (edges.source == start))
            start = np.zeros((size, self._table.shape[1]))
        else:
            edges = edges.take(number[edges.source] < size)
        first = np.flatnonzero(start.any(axis=1))
        source = np.append(number[edges.source], np.full(len(first), size))
        plan = plan_elimination(size, source, np.append(number[edges.target], first))
        if plan is None and size > DENSE_AT_REST:
            raise NotApplicable("its graph fills in")
        rates = np.concatenate([self._table[edges.weight.astype(int)], start[first]])
        return plan and plan.occupation(rates)

    def _time_passing(self, start: Array) -> Array:
        """(passing states, chains): the time in each before a closed class is entered."""
        if not len(self._passing):
            return start
        if (found := self._sparsely(self._passing, start)) is not None:
            return found
        within = self._rates(self._passing, self._passing)
        leak = self._rates(self._passing, np.flatnonzero(self._classes >= 0), summed=True)
        solve = decimals.occupation if self._precise else occupation
        return solve(np.moveaxis(within, -1, 0), leak.T, start.T).T

    @cached_property
    def _before_closing(self) -> Array:
        return self._time_passing(self._initial[self._passing])

    @cached_property
    def _limit(self) -> Array:
        """(states, chains): the long-run probabilities."""
        limit: Array = np.zeros_like(self._initial)
        count = self._classes.max() + 1
        for number in range(count):
            own = self._in_order(self._classes == number)
            share: Array | int = 1
            if count > 1:
                entering = self._before_closing * self._rates(self._passing, own, summed=True)
                share = self._initial[own].sum(axis=0) + entering.sum(axis=0)
            if len(own) > 1 and (between := self._sparsely(own[:-1], int(own[-1]))) is not None:
                weights = np.vstack([between, np.ones(between.shape[1])])
                share = share * weights / weights.sum(axis=0)
            elif len(own) > 1:
                rates = np.moveaxis(self._rates(own, own), -1, 0)
                share = (
                    share
                    * (decimals.stationary if self._precise else stationary)(rates, len(own) - 1).T
                )
            limit[own] = share
        return limit

    def _read_in_time(self, reward: RewardStructure, times: Array, *, integral: bool) -> Bounded:
        everywhere = np.arange(self._process.size)
        rates = self._rates(everywhere, everywhere)
        if (key := (times.tobytes(), integral)) not in self._in_time:
            matrices = np.ascontiguousarray(np.moveaxis(rates, -1, 0))
            found = (decimals.propagate if self._precise else propagate)(
                matrices, self._initial.T[:, None], times, integral=integral
            )
            self._in_time[key] = np.moveaxis(found[:, :, 0], 0, -1)
        amounts = self._amounts(reward)
        value = self._rounded(np.array([_average(x, amounts) for x in self._in_time[key]]))
        steps = float(rates.real.sum(axis=1).max()) * times[:, None]
        return Bounded.within(value, propagation_error(self._process.size, steps, value))

    def _amounts(self, reward: RewardStructure) -> Array:
        """(states, the reward's columns, chains or 1): what accrues per unit time."""
        process = self._process
        if reward.each:
            return self._in_kind(np.eye(len(process.names))[process.owner, :, None])
        amounts = self._in_kind(reward.in_states(process)[:, None, None])
        if reward.counts_events:
            amounts = amounts + np.zeros_like(self._table[0])
            each_move = self._in_kind(reward.on_edges(process, process.rates))
            for edge in np.flatnonzero(each_move):
                rate = self._table[int(process.rates.weight[edge])]
                amounts[process.rates.source[edge], 0] += each_move[edge] * rate
        return amounts


def _weighted(shares: Array, amounts: Array) -> Array:
    """(columns, chains): the sum over states."""
    if shares.dtype == object:
        return np.asarray((shares[:, None] * amounts).sum(axis=0))
    total: Array = np.einsum("sb,scb->cb", shares, amounts)
    return total


def _average(shares: Array, amounts: Array) -> Array:
    """As ``_weighted``, flat, for shares whose sum is the same whatever the rates are.

    The imaginary parts of such shares sum to zero, so any constant can be taken off the amounts
    that they multiply. Taking off that of the likeliest state differentiates an availability
    near 1 through the states that are down, and keeps the digits of its derivative.
    """
    value = _weighted(shares, amounts)
    if np.iscomplexobj(value):
        real = np.broadcast_to(amounts.real, (*amounts.shape[:2], shares.shape[1]))
        usual = np.take_along_axis(real, shares.real.argmax(axis=0)[None, None], axis=0)
        value.imag = _weighted(shares.imag, real - usual) + _weighted(shares.real, amounts.imag)
    return value.ravel()
