"""Solving a process once its stages are chosen, within limits on size and on work."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from markovrel.distributions.base import Stages, atoms_of, breakpoints_of
from markovrel.errors import ModelError
from markovrel.solvers.ctmc.method import Markov
from markovrel.solvers.method import Method, NotApplicable, Problem
from markovrel.solvers.regenerative import Regenerative
from markovrel.solvers.time_varying import TimeVarying
from markovrel.statespace.process import Process
from markovrel.statespace.stages import exact_stages, expand, expanded_size

_MOST_STATES = {Markov: 200_000, TimeVarying: 2_000, Regenerative: 500}
# Work is counted in matrix entries, of which about 1e9 take a second.
_USUAL_WORK, _WORK_FOR_RTOL = 1e10, 6e10


class StagedSolver:
    """The exact method for one reading, at one choice of stages after another.

    ``keeping`` says that some clocks stay general. ``spent`` is the share of the work used so far.
    """

    def __init__(self, problem: Problem, rtol: float, horizon: float, *, keeping: bool):
        self._problem = replace(problem, settings=replace(problem.settings, rtol=rtol))
        self._process, self._horizon = problem.process, horizon
        self._kind = Regenerative if keeping else TimeVarying if self._process.varying else Markov
        self._budget = _WORK_FOR_RTOL if problem.settings.rtol else _USUAL_WORK
        self.spent = 0.0

    def refuse_size(self, counts: Mapping[int, int]) -> None:
        exact = {number: len(x.exits) for number, x in exact_stages(self._process).items()}
        size, most = expanded_size(self._process, {**exact, **counts}), _MOST_STATES[self._kind]
        if counts and size > most:
            raise NotApplicable(
                f"fitted stages would make {size:.3g} states; the limit is {most:,}"
            )

    def method(self, stages: Mapping[int, Stages], *, optional: bool) -> Method:
        """Work that is not optional, such as the check of an error, may pass the budget."""
        self.refuse_size({number: len(x.exits) for number, x in stages.items()})
        try:
            process = expand(self._process, {**exact_stages(self._process), **stages})
        except ModelError as error:  # too many transitions
            raise NotApplicable(str(error)) from None
        share = self._work(process) / self._budget
        # The first solve is of no use unless several more can follow.
        if optional and stages and (self.spent + share if self.spent else 7 * share) > 1:
            raise NotApplicable(f"{process.size:,} stage states would take too long to solve")
        self.spent += share * optional
        return self._kind(self._problem.with_process(process))

    def _work(self, process: Process) -> float:
        """A rough forecast. It must not use the clock, or answers would depend on the machine."""
        n, rates, timed = float(process.size), process.rates, self._horizon < math.inf
        if self._kind is Regenerative:
            times = [clock.distribution for clock in process.clocks]
            kinked = any(len(breakpoints_of(time)) > len(atoms_of(time)[0]) for time in times)
            return (3e8 + 1.5e5 * n**2) * (12 if kinked else 1) if timed else 2e7 + 20 * n**3
        if self._kind is TimeVarying:
            return 1e8 + 2e6 * n
        if not timed:
            return 3e3 * len(rates.weight)
        fastest = np.bincount(rates.source, rates.weight).max(initial=0.0)
        # A chain that has settled is not stepped further, and it has after many of its cycles.
        means = [clock.distribution.mean() for clock in self._process.clocks]
        slowest = max([*means, *(1 / self._process.rates.weight)], default=math.inf)
        steps = float(fastest) * min(self._horizon, 20 * slowest)
        return min(
            (len(rates.weight) + 2 * n + 1e4) * steps, n**3 * (math.log2(2 + steps) + 8) / 10
        )
