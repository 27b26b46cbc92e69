"""The measures of ``solvers.measures``, evaluated in symbols."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from markovrel.definitions.rewards import Reward
from markovrel.errors import SolverError
from markovrel.expressions.parameters import tree_of
from markovrel.solvers.measures import MEASURES, Amount, Average, PerFailure, Rate
from markovrel.solvers.method import (
    FAILURES,
    NOT_FAILED,
    RewardStructure,
)
from markovrel.symbolic.algebra import ONE
from markovrel.symbolic.kernel import SymbolicKernel
from markovrel.symbolic.process import SymbolicProcess
from markovrel.symbolic.renewal import InfiniteTotal, RenewalSolution
from markovrel.symbolic.transient import TimeFunctions

_WITH_AGEING = (
    *("reliability", "unreliability", "availability", "unavailability", "probabilities"),
    *("failure_causes", "failure_density", "hazard", "mttf", "uptime_to_failure", "ttf_variance"),
)


class Measures:
    """``of`` is None for the long run, "t" for a function of time, and "s" for its transform."""

    def __init__(self, system: SymbolicProcess, name: str, of: str | None):
        self._system, self._name, self._of = system, name, of
        self._kernel = SymbolicKernel(system)
        self._chain = RenewalSolution(self._kernel)
        self._write = self._kernel.writer.result
        self._ageing = system.ageing != 1
        if self._ageing and (of == "s" or name not in _WITH_AGEING):
            what = "a Laplace transform" if of == "s" else "it"
            raise SolverError(f"rates that use t give no formula for {what}")

    @cached_property
    def _curves(self) -> TimeFunctions:
        return TimeFunctions(self._kernel)

    def single(self, reward: Reward | None) -> Any:
        """A measure that is one number."""
        try:
            if reward is not None:
                reading = self._rate if self._name.startswith("reward_rate:") else self._amount
                return reading(self._structure(reward))
            match MEASURES[self._name].formula if self._name in MEASURES else None:
                case Rate(structure):
                    return self._rate(structure)
                case Amount(structure):
                    return self._amount(structure)
                case Average(structure):
                    return self._average(structure)
                case PerFailure(share):
                    return self._per_failure(share)
            if self._name not in ("hazard", "ttf_variance"):
                raise SolverError("it is found only in numbers; use solve")
            return self._hazard() if self._name == "hazard" else self._variance()
        except InfiniteTotal as endless:
            return endless.value

    def by_state(self, wanted: Mapping[str, int]) -> dict[str, Any]:
        """The chance of each of some states, given by their places among the process's names."""
        places = np.arange(len(self._system.process.names))
        reached = set(self._system.process.owner.tolist())
        return {
            name: self._rate(RewardStructure(states=(places == i) * 1))
            if i in reached
            else sympy.S.Zero
            for name, i in wanted.items()
        }

    def _structure(self, reward: Reward) -> RewardStructure:
        assert isinstance(reward.states, Mapping)
        notation = self._system.notation
        amounts = [reward.states.get(name, 0) for name in self._system.process.names]
        states = np.array([notation(tree_of(term)) for term in amounts], dtype=object)
        events = {label: notation(tree_of(term)) for label, term in reward.events.items()}
        return RewardStructure(states=states, events=events)

    def _rate(self, structure: RewardStructure) -> Any:
        if self._of == "t":
            return self._curves.instantaneous(structure)
        return self._write(
            (self._chain.transform if self._of else self._chain.steady_state)(structure)
        )

    def _amount(self, structure: RewardStructure) -> Any:
        if self._of == "t":
            return self._curves.cumulative(structure)
        if self._of == "s":
            return self._write(self._chain.transform(structure) / self._chain.s)
        if self._ageing:
            return self._curves.moment(structure, 1)
        return self._write(self._chain.total(structure))

    def _average(self, structure: RewardStructure) -> Any:
        if self._of == "s":
            raise SolverError("a time average has no plain Laplace transform")
        return (
            self._amount(structure) / self._system.notation.t if self._of else self._rate(structure)
        )

    def _per_failure(self, structure: RewardStructure | None) -> Any:
        frequency = self._chain.steady_state(FAILURES)
        if not frequency:
            raise SolverError(
                "it divides by the long-run failure frequency, which is 0; "
                "only a system that is repaired has one"
            )
        return self._write(
            (ONE if structure is None else self._chain.steady_state(structure)) / frequency
        )

    def _hazard(self) -> Any:
        if self._of != "t":
            raise SolverError("the hazard has a formula only as a function of t")
        survival = self._curves.instantaneous(NOT_FAILED)
        if survival == 0:
            raise SolverError("the system has failed from the start")
        return self._curves.instantaneous(FAILURES) / survival

    def _variance(self) -> Any:
        if self._ageing:
            return self._curves.moment(NOT_FAILED, 2) - self._curves.moment(NOT_FAILED, 1) ** 2
        return self._write(self._chain.lifetime_variance())
