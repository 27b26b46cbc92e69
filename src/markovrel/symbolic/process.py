"""A model as a process whose weights are sympy expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from markovrel.errors import SolverError, listed
from markovrel.solvers.method import RewardStructure
from markovrel.statespace.process import Clock, Edges, Process
from markovrel.symbolic.notation import SymbolTable, power
from markovrel.symbolic.times import time_of


def edge_rows(edges: Edges) -> Iterator[tuple[int, int, Any, int]]:
    """Each edge's source, target, weight and label."""
    return zip(*(column.tolist() for column in edges), strict=True)


def enabling_states(clock: Clock) -> set[int]:
    """The states in which a clock runs."""
    return set(clock.edges.source.tolist())


def reweighted(process: Process, change: Callable[[Any], Any]) -> Process:
    """The process with each weight changed, and without the edges for which that gives 0."""

    def column(weights: Iterable[Any]) -> Any:
        return np.array([change(weight) for weight in weights], dtype=object)

    changed = process.map_edges(lambda edges: edges._replace(weight=column(edges.weight)).present())
    return replace(changed, initial=column(process.initial))


class SymbolicProcess:
    """The process in sympy's terms, with a general time for each clock that is left.

    If every rate is c·k·t^(k−1), the process is the one with rates c on the time scale t^k.
    Then ``process`` has those rates, and ``ageing`` is k; otherwise it is 1.
    """

    def __init__(self, process: Process, notation: SymbolTable, general: frozenset[int]):
        self.notation = notation
        self.process = reweighted(process, notation).pruned()
        self.times = {
            clock.number: time_of(self.process, clock, notation, clock.number in general)
            for clock in self.process.clocks
        }
        self.ageing: Any = sympy.S.One
        if any(weight.has(notation.t) for weight in self.process.rates.weight):
            self._rescale_time()

    def _rescale_time(self) -> None:
        rates, t = self.process.rates, self.notation.t
        if self.process.clocks:
            raise SolverError(f"a rate uses t beside {self.process.clocks[0].name}")
        parts = [_power_law(weight, t) for weight in rates.weight]
        exponents = {exponent for _, exponent in parts}
        if len(exponents) > 1 or any(factor.has(t) for factor, _ in parts):
            raise SolverError(
                "rates that use t have a formula only if all rates are multiples of one power of "
                f"t, and these are {listed(map(str, dict.fromkeys(rates.weight)), 4)}"
            )
        self.ageing = exponents.pop() + 1
        if not self.ageing.xreplace(self.notation.values()).is_positive:
            raise SolverError("the rates have no finite integral from t = 0")
        weights = np.array([factor / self.ageing for factor, _ in parts], dtype=object)
        self.process = replace(self.process, rates=rates._replace(weight=weights))

    def per_time(self, reward: RewardStructure) -> dict[int, Any]:
        """What accrues per unit time in each state where anything does, moves at rates included."""
        process = self.process
        amounts = self.per_firing(reward, process.rates)
        for state, (kind, owner) in enumerate(zip(process.kinds, process.owner, strict=True)):
            own = 0 if reward.states is None else reward.states[owner]
            amounts[state] = amounts.get(state, sympy.S.Zero) + own + int(kind in reward.kinds)
        return {state: amount for state, amount in amounts.items() if amount != 0}

    def per_firing(self, reward: RewardStructure, edges: Edges) -> dict[int, Any]:
        """For each state, the sum over its edges of weight times amount."""
        amounts: dict[int, Any] = {}
        if reward.counts_events:
            counted = replace(reward, events={}).on_edges(self.process, edges).tolist()
            by_label = [*(reward.events.get(label, 0) for label in self.process.labels), 0]
            for (source, _, weight, label), count in zip(edge_rows(edges), counted, strict=True):
                amounts[source] = amounts.get(source, 0) + weight * (by_label[label] + int(count))
        return amounts


def _power_law(rate: Any, t: Any) -> tuple[Any, Any]:
    """c and p such that the rate is c·t^p. If there are none, c still holds t."""
    factor, exponent = sympy.S.One, sympy.S.Zero
    for part in sympy.Mul.make_args(sympy.factor_terms(rate)):
        base, raised = part.as_base_exp()
        scale, rest = base.as_independent(t, as_Add=False)
        if rest == t and not raised.has(t):
            factor, exponent = factor * power(scale, raised), exponent + raised
        else:
            factor *= part
    return factor, exponent
