"""Which states a formula spans: the model's, with some stages, and without edges of weight 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.distributions.base import stage_count_of
from markovrel.errors import SolverError
from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.parameters import Parameters
from markovrel.expressions.tree import Expression
from markovrel.numerics.graphs import closed_classes
from markovrel.statespace.compiler import compile_process
from markovrel.statespace.process import Clock, Process
from markovrel.statespace.space import StateSpace
from markovrel.statespace.stages import expand, expanded_size
from markovrel.statespace.symbolic import symbolic_stages
from markovrel.support import limits
from markovrel.symbolic.notation import SymbolTable
from markovrel.symbolic.process import enabling_states, reweighted

_STATES = 200  # with stages, as far as the measure can reach them
_LISTED_STATES = 2_000  # of the whole model

_FEW_STAGES = 6


def process_in_symbols(model: CoreModel, what: str) -> Process:
    """The whole model with expressions for weights, if it is right and not too large."""
    if len(model.beginning(_LISTED_STATES).kinds) > _LISTED_STATES:
        raise SolverError(
            f"the model has more than {_LISTED_STATES:,} states, which is the limit for {what}; "
            "use solve for numbers"
        )
    _ = model.process  # finds whatever is wrong
    timings = [group.timing for group in model.state_space.groups]
    if model.definition.mission is not None or any(timing.is_dated for timing in timings):
        raise SolverError(f"set times and phases have no {what}; use solve for numbers")
    process = compile_process(StateSpace.of_graph(model.graph), model.parameters, symbolic=True)
    if any(clock.speeds is not None for clock in process.clocks):
        raise SolverError(f"a clock with a speed has no {what}; use solve for numbers")
    return process


@dataclass(frozen=True)
class StageChoice:
    """Which phase-type times become stages, and which stay general clocks."""

    parameters: Parameters
    symbols: frozenset[str]
    general: frozenset[int]  # clocks that are known by symbols
    thorough: bool  # every phase type, as when a general clock found no formula
    sparing: bool = False  # only exponential times, so that the states stay the model's own

    def apply(self, process: Process) -> tuple[Process, list[str]]:
        """The reachable process with those stages, and the names that fix their number."""
        found = {
            number: symbolic_stages(clock, self.parameters)
            for number, clock in enumerate(process.clocks)
            if self._wanted(process, clock)
        }
        stages = {number: phase for number, (phase, _) in found.items()}
        size = expanded_size(process, {n: len(phase.exits) for n, phase in stages.items()})
        if size <= _LISTED_STATES:
            process = expand(process, stages).pruned()
            size = process.size
        if size > _STATES:
            raise SolverError(
                f"the formula would span {size:,.0f} states, stages included, and the limit is "
                f"{_STATES}; use solve for numbers"
            )
        return process, [name for _, names in found.values() for name in names]

    def _wanted(self, process: Process, clock: Clock) -> bool:
        count = stage_count_of(clock.distribution) or 0
        if clock.number in self.general or not 0 < count <= limits.STAGES:
            return False
        if self.sparing:
            return count == 1 and clock.distribution.arguments.get("shape", 1) == 1
        if self.thorough or clock.distribution.family not in ("erlang", "gamma", "weibull"):
            return True
        shape = self.parameters.behind(symbolic_stages(clock, self.parameters)[1])
        short = count <= _FEW_STAGES and shape.isdisjoint(self.symbols)
        crowded = any(
            enabling_states(clock) & enabling_states(other)
            for other in process.clocks
            if other is not clock
        )
        return short or crowded or clock.distribution.mean() == np.inf


class ZeroWeights:
    """The weights that are zero at the model's own values."""

    def __init__(self, process: Process, parameters: Parameters):
        self._process = process
        weights = {*process.all_edges().weight.tolist(), *process.initial.tolist()}
        in_numbers = SymbolTable(parameters, ())

        def is_zero(tree: Expression) -> bool:
            if parameters.uses_time(tree):
                return bool(in_numbers(tree) == 0)
            return bool(evaluate_number(tree, parameters.constants) == 0)

        self.weights = {x for x in weights if isinstance(x, Expression) and is_zero(x)}

    def dropped(self) -> Process:
        """The process without them. States that only they led to are still there."""
        return reweighted(self._process, lambda weight: 0.0 if weight in self.weights else weight)

    def split_classes(self) -> bool:
        """Whether the long run with them at zero is other than its limit as they fall to zero."""
        counts = {closed_classes(x.graph).max() for x in (self._process, self.dropped())}
        return len(counts) > 1

    def names(self) -> list[str]:
        return sorted({name for tree in self.weights for name in tree.names()})
