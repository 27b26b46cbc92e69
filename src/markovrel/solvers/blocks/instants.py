"""Units of which the ``blocks`` method knows only the chance of being failed at each time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.units.definition import Units
from markovrel.errors import ModelError, quoted
from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.parameters import TIME, Parameters, tree_of
from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks.curves import Curves
from markovrel.solvers.measures import Times
from markovrel.solvers.method import FAILED, WORKING, NotApplicable, Problem, Settings
from markovrel.solvers.scheduled import Scheduled


@dataclass(frozen=True, kw_only=True)
class Instants(Curves):
    """``reason`` says why it has no other reading. Only some ``have_states``."""

    at: Callable[[Array], tuple[Bounded, Bounded]]
    reason: str
    have_states: bool

    def refusal(self) -> NotApplicable:
        return NotApplicable(f"{self.reason}, so it gives only the availability at given times")

    def chances(self, times: Times) -> tuple[Bounded, Bounded]:
        if times is None:
            raise self.refusal()
        return self.at(times)


def instants_of(
    name: str, system: Units, parameters: Parameters, rtol: float | None
) -> Instants | None:
    """The curves of a unit that is tested, or whose probability is a function of the time."""
    unit = system.units[name]
    if (term := unit.probability_in_time(parameters)) is not None:

        def given(times: Array) -> tuple[Bounded, Bounded]:
            value = evaluate_number(tree_of(term), parameters.scope({TIME: times}))
            failed = np.broadcast_to(value, times.shape)
            for index in np.flatnonzero(~((failed >= 0) & (failed <= 1))):
                raise ModelError(
                    f"unit {quoted(name)}: its probability is {failed[index]:g} at "
                    f"t = {times[index]:g}, but must be between 0 and 1"
                )
            error = 64 * EPS * failed
            return Bounded(1 - failed, error), Bounded(failed, error)

        reason = f"the probability of unit {quoted(name)} is a function of t"
        return Instants((), rtol, at=given, reason=reason, have_states=False)
    if not any(mode.test for mode in unit):
        return None
    alone = replace(system, units={name: unit}, structure=name, blocks={}, crews=None, counted={})
    methods: list[Scheduled] = []

    def solved(times: Array) -> tuple[Bounded, Bounded]:
        if not methods:
            methods.append(
                Scheduled(Problem(CoreModel.of(alone, parameters), False, Settings(rtol)))
            )
        working, failed = (methods[0].instantaneous(x, times) for x in (WORKING, FAILED))
        return working.take((..., 0)), failed.take((..., 0))

    return Instants((), rtol, at=solved, reason=f"unit {quoted(name)} is tested", have_states=True)
