"""Rewards read in symbols: in the long run, over all time, and as Laplace transforms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from markovrel.errors import SolverError
from markovrel.numerics.graphs import adjacency, closed_classes
from markovrel.solvers.method import NOT_FAILED, NOT_WORKING, WORKING, RewardStructure
from markovrel.symbolic.algebra import ONE, ZERO, Ratio, constant
from markovrel.symbolic.elimination import Elimination, Vector, stationary
from markovrel.symbolic.kernel import KernelRow, SymbolicKernel


class InfiniteTotal(Exception):
    """A total is infinite. ``value`` has its sign."""

    def __init__(self, value: Any):
        self.value = value


class RenewalSolution:
    """A Markov regenerative process, solved through the chain of its regenerations."""

    def __init__(self, kernel: SymbolicKernel):
        self._kernel, self._algebra = kernel, kernel.algebra

    @cached_property
    def _periods(self) -> dict[int, KernelRow]:
        return self._kernel.periods()

    @cached_property
    def _classes(self) -> dict[int, list[int]]:
        """The regeneration states by closed class; −1 has the transient ones."""
        pairs = [(i, j) for i, period in self._periods.items() for j in period.moves]
        ends = np.array(pairs, dtype=int).reshape(-1, 2).T
        number = closed_classes(adjacency(self._kernel.system.process.size, *ends))
        classes: dict[int, list[int]] = defaultdict(list, {-1: []})
        for state in self._periods:
            classes[int(number[state])].append(state)
        return classes

    @cached_property
    def _passage(self) -> Elimination:
        return Elimination(self._algebra, {i: self._periods[i].moves for i in self._classes[-1]})

    @cached_property
    def _visits(self) -> Vector:
        return self._passage.solve(self._kernel.initial)

    @cached_property
    def _limits(self) -> dict[int, tuple[Vector, Ratio]]:
        """Each closed class's stationary vector, with the time that it stands for."""
        limits: dict[int, tuple[Vector, Ratio]] = {}
        for number, states in self._classes.items():
            if number >= 0:
                moves = {i: self._periods[i].moves for i in states}
                rows = {i: {j: x for j, x in row.items() if j != i} for i, row in moves.items()}
                x = stationary(self._algebra, rows)
                # In two parts, so that an availability reads up/(up + down).
                parts = (
                    self._accrued(reward, x, self._periods) for reward in (WORKING, NOT_WORKING)
                )
                time = self._algebra.total(parts)
                if not time:
                    raise SolverError("the model goes round a cycle that takes no time")
                limits[number] = x, time
        return limits

    def _accrued(
        self, reward: RewardStructure, x: Vector, periods: Mapping[int, KernelRow]
    ) -> Ratio:
        system, read = self._kernel.system, self._algebra.read
        per_time = system.per_time(reward)
        per_firing = {t.number: system.per_firing(reward, t.edges) for t in system.process.clocks}

        def in_period(period: KernelRow) -> Ratio:
            pairs = [(period.times, per_time)]
            pairs += [(chances, per_firing[number]) for number, chances in period.firings.items()]
            return self._algebra.total(
                weights[i] * read(amounts[i]) for weights, amounts in pairs for i in weights
                if i in amounts
            )  # fmt: skip

        return self._algebra.total(weight * in_period(periods[i]) for i, weight in x.items())

    def _chance_of(self, classes: list[int]) -> Ratio:
        """The chance of ending in one of some closed classes."""
        if len(classes) == len(self._limits):
            return ONE
        states = [state for number in classes for state in self._classes[number]]
        total = self._algebra.total
        flows = (
            x * total(self._periods[i].moves.get(j, ZERO) for j in states)
            for i, x in self._visits.items()
        )
        return total([*(self._kernel.initial.get(j, ZERO) for j in states), *flows])

    def steady_state(self, reward: RewardStructure) -> Ratio:
        """The limit of the amount in [0, t] over t."""
        alike: dict[Ratio, list[int]] = defaultdict(list)
        for number, (x, time) in self._limits.items():
            alike[self._accrued(reward, x, self._periods) / time].append(number)
        return self._algebra.total(x * self._chance_of(found) for x, found in alike.items() if x)

    def total(self, reward: RewardStructure) -> Ratio:
        """The expected amount over all time."""
        if reward.states is not None and (rate := self.steady_state(reward)):
            sign = sympy.sign(self._kernel.writer.write(rate))
            raise InfiniteTotal(sympy.oo * sign)
        for x, _ in self._limits.values():
            if any(self._accrued(reward, {i: ONE}, self._periods) for i in x):
                if reward.states is None:
                    raise InfiniteTotal(sympy.oo)
                raise SolverError("gains and costs balance in the long run; ask for a finite time")
        return self._accrued(reward, self._visits, self._periods)

    def lifetime_variance(self) -> Ratio:
        """E[T²]/2 is −dR*/ds at 0, which takes one more solution of the same equations."""
        mean, total = self.total(NOT_FAILED), self._algebra.total
        alive = {i: x for i, x in self._visits.items() if x}
        aged = {i: self._kernel.period(i, ZERO, 1) for i in alive if self._kernel.is_timed(i)}
        flows = defaultdict(list, {i: [x] for i, x in alive.items() if i not in aged})
        for state, period in aged.items():
            for target, weight in period.moves.items():
                flows[target].append(alive[state] * weight)
        again = self._passage.solve({state: total(parts) for state, parts in flows.items()})
        later = self._accrued(NOT_FAILED, again, self._periods)
        within = self._accrued(NOT_FAILED, {i: alive[i] for i in aged}, aged)
        return total([constant(2) * later, constant(2) * within, -mean * mean])

    @cached_property
    def s(self) -> Ratio:
        """The transform's variable."""
        meaning = "the variable of the Laplace transform"
        return self._algebra.read(sympy.Symbol(self._kernel.system.notation.new_name("s", meaning)))

    @cached_property
    def _discounted(self) -> tuple[Vector, dict[int, KernelRow]]:
        periods = self._kernel.periods(self.s)
        leaks = {i: self.s * self._algebra.total(x.times.values()) for i, x in periods.items()}
        moves = {i: period.moves for i, period in periods.items()}
        return Elimination(self._algebra, moves, leaks).solve(self._kernel.initial), periods

    def transform(self, reward: RewardStructure) -> Ratio:
        """The Laplace transform of the rate of accrual."""
        return self._accrued(reward, *self._discounted)
