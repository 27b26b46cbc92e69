"""The readings of the ``scheduled`` method."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from markovrel.definitions.base import DOWN
from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NOT_FAILED, Method, NotApplicable, Problem, RewardStructure
from markovrel.solvers.obstacles import refuse_general_clocks, with_exact_stages
from markovrel.solvers.scheduled.calendar import Calendar
from markovrel.solvers.scheduled.chain import Amounts, ScheduledChain
from markovrel.solvers.scheduled.recognition import breakpoint_dates, with_fixed_clocks_dated
from markovrel.statespace.process import Edges, Process

_RTOL, _LARGE_RTOL, _LARGE = 1e-10, 1e-8, 1_500


class Scheduled(Method):
    name = "scheduled"
    reason = "it is a Markov chain between set times, at which it jumps or its rates change"
    hazard_settles = False

    def __init__(self, problem: Problem):
        self._problem, self._dated = problem, with_fixed_clocks_dated(problem.process)
        if not (self._dated.dated or self._dated.varying):
            raise NotApplicable("nothing in it happens at set times")
        refuse_general_clocks(self._dated)
        events = [event.dates for event in self._dated.dated]
        self.calendar = Calendar([*events, *breakpoint_dates(self._dated)])

    @property
    def default_rtol(self) -> float:
        # The times at which a rate steps are found by bisection, and so are rounded.
        return _LARGE_RTOL if self._process.size > _LARGE or self._dated.varying else _RTOL

    @cached_property
    def _process(self) -> Process:
        return with_exact_stages(self._dated)

    def _factors_at(self, times: Array) -> Array:
        """(times, functions of t)"""
        rates = [np.broadcast_to(x.rate(times), times.shape) for x in self._process.varying]
        return np.column_stack([np.ones(len(times)), *rates])[:, 1:]

    @cached_property
    def _regimes(self) -> dict[bytes, Array]:
        """The values that the step functions of t take together."""
        if not self._process.varying:
            return {b"": np.empty(0)}
        calendar = self.calendar
        if calendar.period is not None and not calendar.has_cycle:
            raise NotApplicable("the steps of its rates have no short common cycle")
        stretch = calendar.until(calendar.lead_in + (calendar.period or calendar.lead_in + 1))
        factors = np.unique(self._factors_at(stretch.starts + stretch.gaps / 2), axis=0)
        if not np.isfinite(factors).all():
            raise NotApplicable("a rate that uses t is infinite")
        return {row.tobytes(): row for row in factors}

    def _regime_at(self, times: Array) -> Array:
        if not self._process.varying:
            return np.zeros(len(times), dtype=int)
        numbers = {key: number for number, key in enumerate(self._regimes)}
        rows = self._factors_at(np.maximum(times, 1e-200))
        if any(row.tobytes() not in numbers for row in rows):
            raise NotApplicable("a rate that uses t has a value that lasts only an instant")
        return np.array([numbers[row.tobytes()] for row in rows], dtype=int)

    def _rates_in(self, factors: Array) -> Edges:
        process = self._process
        pairs = zip(factors.tolist(), (group.edges for group in process.varying), strict=True)
        scaled = [edges._replace(weight=factor * edges.weight) for factor, edges in pairs]
        return Edges.join([process.rates, *scaled]).present()

    @cached_property
    def _chain(self) -> ScheduledChain:
        process, size = self._process, self._process.size
        edges = map(self._rates_in, self._regimes.values())
        rates = [x.take(x.source != x.target).matrix(size) for x in edges]
        jumps = [event.matrix(size) for event in process.dated]
        jumps += [sparse.eye_array(size, format="csr")] * len(process.varying)
        rtol = self._problem.settings.rtol or self.default_rtol
        return ScheduledChain(rates, self._regime_at, jumps, self.calendar, process.initial, rtol)

    def _amounts(self, reward: RewardStructure) -> Amounts:
        process = self._process
        per_time = [
            reward.columns(replace(process, rates=self._rates_in(factors)))
            for factors in self._regimes.values()
        ]
        if reward.each and self._problem.until_failure:  # a state may be down in some phases only
            per_time = [sparse.diags_array(1.0 * (process.kinds == DOWN)) @ x for x in per_time]
        at_dates = [reward.by_source(process, event.edges)[:, None] for event in process.dated]
        per_event = [x if x.any() else None for x in at_dates]
        return Amounts(per_time, per_event + [None] * len(process.varying))

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._chain.in_time(self._amounts(reward), times, integral=False)

    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._chain.in_time(self._amounts(reward), times, integral=True)

    def in_the_limit(self, reward: RewardStructure, times: Array) -> Bounded:
        """The reward's rate very many cycles after these times, which follow the lead-in."""
        return self._chain.in_the_limit(self._amounts(reward), times)

    def steady_state(self, reward: RewardStructure) -> Bounded:
        return self._chain.steady_state(self._amounts(reward))

    def total(self, reward: RewardStructure) -> Bounded:
        return self._chain.total(self._amounts(reward))

    def final_hazard(self) -> Bounded:
        if np.isinf(self.total(NOT_FAILED).value).all():
            return Bounded.exact(np.zeros(1))
        return self._chain.slowest_decay()

    def second_moment(self, mean: Array) -> Bounded:
        """2 ∫ t R(t) dt, as 2/ε times the life after an independent event of a tiny rate ε.

        That event has happened by t with the probability εt, to a relative εt/2.
        """
        chain, size = self._chain, self._process.size
        epsilon = 1e-20 / float(mean[0])
        marking = sparse.eye_array(2 * size, k=size) * epsilon

        def twice(matrix: Sparse) -> Sparse:
            return sparse.block_diag([matrix, matrix], format="csr")

        marked = replace(
            chain,
            rates=[(twice(rates) + marking).tocsr() for rates in chain.rates],
            jumps=[twice(jump) for jump in chain.jumps],
            initial=np.pad(chain.initial, (0, size)),
        )
        alive = np.pad(NOT_FAILED.in_states(self._process), (size, 0))[:, None] * (2 / epsilon)
        return marked.total(Amounts([alive] * len(chain.rates), [None] * len(chain.jumps)))
