"""A system of independent units: its chances, from theirs and the decision diagram."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.structure.bdd import BDD, FAILS, WORKS, bdd_of
from markovrel.definitions.structure.blocks import Dynamic, Standby, blocks_in, units_in
from markovrel.definitions.units.definition import Units
from markovrel.errors import TooManyStates, listed, quoted
from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks.curves import Curves, mode_times
from markovrel.solvers.blocks.instants import Instants, instants_of
from markovrel.solvers.measures import Times
from markovrel.solvers.method import NotApplicable


class Chances(NamedTuple):
    """Of shape (units, times). The two sum to 1, so they share an error."""

    working: Array
    failed: Array
    error: Array

    def and_raised(self) -> tuple[Array, Array]:
        """Working and failed, each followed by more columns in which its error is added."""
        working, failed = (np.hstack([x, x + self.error]) for x in (self.working, self.failed))
        return working, failed


class Assembly:
    """``curves`` are those of ``diagram.units``. Identical units share theirs."""

    def __init__(self, diagram: BDD, curves: Sequence[Curves]):
        self.diagram, self.curves = diagram, curves
        numbers: dict[int, int] = {}
        self._rows = [numbers.setdefault(id(x), len(numbers)) for x in curves]
        self.distinct = list({id(x): x for x in curves}.values())
        self.instants = [x for x in self.distinct if isinstance(x, Instants)]
        self._rounding = 2 * EPS * (diagram.size + 1)

    @classmethod
    def of(cls, model: CoreModel, rtol: float | None) -> Assembly:
        """A model's units, or ``NotApplicable`` if they are not independent."""
        definition, parameters = model.definition, model.parameters
        if not isinstance(definition, Units):
            raise NotApplicable("the model is not given as units and a structure")
        if definition.mission is not None:
            raise NotApplicable("it has phases")
        definition = definition.written_out(parameters)
        for name, unit in definition.units.items():
            if unit.part:
                raise NotApplicable(f"unit {quoted(name)} needs a spare part")
            if unit.maintenance and any(mode.test for mode in unit):
                raise NotApplicable(f"unit {quoted(name)} has both maintenance and a test")
        block = definition.block(parameters)
        if (crews := definition.crew_count(parameters)) is not None:
            raise NotApplicable(f"the units are not independent: they share crews = {crews}")
        if not definition.failures_while_down:
            raise NotApplicable("the units are not independent: failures_while_down is false")
        for cause in definition.causes:
            raise NotApplicable(f"a common cause fails {listed(cause.units)} together")
        for part in blocks_in(block):
            if isinstance(part, Standby):
                raise NotApplicable(f"{listed(units_in(part))} stand by for each other")
            if isinstance(part, Dynamic):
                raise NotApplicable(f"{part.kind}() ties {listed(units_in(part))} together")
        try:
            diagram = bdd_of(block)
        except TooManyStates as error:
            raise NotApplicable(str(error)) from None
        units = [definition.units[name] for name in diagram.units]
        curves = {
            unit: instants_of(name, definition, parameters, rtol)
            or Curves(mode_times(unit, parameters), rtol)
            for unit, name in dict(zip(units, diagram.units, strict=True)).items()
        }
        return cls(diagram, [curves[unit] for unit in units])

    @cached_property
    def but_for_maintenance(self) -> Assembly:
        """The same with planned stops counted as working, so that it fails only by failures."""
        maintained = {
            id(x): replace(x, stops_count=False) for x in self.distinct if x.is_maintained
        }
        if not maintained:
            return self
        if not self.diagram.is_coherent:
            self._refuse_negation("whether a stop is planned")
        return Assembly(self.diagram, [maintained.get(id(x), x) for x in self.curves])

    def refuse_instants(self) -> None:
        for curves in self.instants:
            raise curves.refusal()

    def until_failure(self) -> Assembly:
        """The same with no repair, which is exact if no repair can end while the system is up."""
        self.refuse_instants()
        if not self.diagram.is_coherent:
            self._refuse_negation("the time to failure")
        fatal = self.diagram.single_points()
        for name, curves, is_fatal in zip(self.diagram.units, self.curves, fatal, strict=True):
            if not is_fatal and any(mode.repair for mode in curves.failure_modes):
                raise NotApplicable(
                    f"unit {quoted(name)} is both redundant and repaired, so the time to failure "
                    "does not follow from the units' own; it needs the graph"
                )
        unrepaired = {id(curves): curves.unrepaired() for curves in self.distinct}
        return Assembly(self.diagram, [unrepaired[id(curves)] for curves in self.curves])

    def _refuse_negation(self, what: str) -> None:
        if any(curves.lives or curves.repairs for curves in self.distinct):
            raise NotApplicable(
                f"with a `not` in the structure a failure can mend the system, so {what} does not "
                "follow from the units' own; it needs the graph"
            )

    def chances(self, times: Times) -> Chances:
        """The units' chances. The greater is taken from the lesser, which has more digits."""
        if times is None:
            self._refuse_periodic()
        table = np.array([curves.chances(times) for curves in self.distinct])
        (working, working_error), (failed, failed_error) = table.transpose(1, 2, 0, 3)
        is_rare = failed < working
        lesser = np.clip(np.where(is_rare, failed, working), 0.0, 1.0)
        return Chances(
            np.where(is_rare, 1 - lesser, lesser)[self._rows],
            np.where(is_rare, lesser, 1 - lesser)[self._rows],
            np.where(is_rare, failed_error, working_error)[self._rows],
        )

    def _refuse_periodic(self) -> None:
        periodic = {id(curves) for curves in self.distinct if curves.is_periodic}
        pairs = zip(self.diagram.units, self.curves, strict=True)
        if len(names := [name for name, curves in pairs if id(curves) in periodic]) > 1:
            raise NotApplicable(
                f"units {listed(names)} have only fixed times, so they may keep in step, and the "
                "long run is not a product; ask for a mean over a long time"
            )

    def chance(self, leaf: int, units: Chances) -> Bounded:
        """That the system works, or fails. It is monotone in each unit, which bounds the error."""
        if not self.diagram.is_coherent:  # then raising every term of the sum bounds it
            value, most = self.diagram.chance(leaf, *units.and_raised()).reshape(2, -1)
            return Bounded(value, np.abs(most - value) + self._rounding * value)
        shift = np.stack([np.zeros_like(units.error), units.error, -units.error], axis=1)
        working, failed = (
            np.clip(x, 0.0, 1.0).reshape(len(shift), -1)
            for x in (units.working[:, None] + shift, units.failed[:, None] - shift)
        )
        value, *bounds = self.diagram.chance(leaf, working, failed).reshape(3, -1)
        return Bounded(value, np.abs(bounds - value).max(axis=0) + self._rounding * value)

    def availability(self, times: Times) -> Bounded:
        return self.chance(WORKS, self.chances(times))

    def unavailability(self, times: Times) -> Bounded:
        return self.chance(FAILS, self.chances(times))

    def birnbaum(self, units: Chances) -> Bounded:
        """(units, times). Its terms are sums of products of the chances, which bounds the error."""
        terms, most = np.split(self.diagram.birnbaum_terms(*units.and_raised()), 2, axis=2)
        error = np.abs(most - terms) + 2 * self._rounding * terms
        return Bounded(terms[0] - terms[1], error.sum(axis=0))

    def frequency(self, times: Times) -> Bounded:
        """The sum over the units of Birnbaum importance times frequency of failure."""
        self.refuse_instants()
        if not self.diagram.is_coherent:
            self._refuse_negation("the frequency of failure")
        decisive = self.birnbaum(self.chances(times))
        table = np.array([curves.frequency(times) for curves in self.distinct])[self._rows]
        with np.errstate(invalid="ignore"):
            terms = decisive.times(Bounded(table[:, 0], table[:, 1]))
        value, error = (x.sum(axis=0) for x in terms)
        if times is not None and len(times) and times[0] == 0 and np.isnan(value[0]):
            value[0], error[0] = self._frequency_at_zero()
        return Bounded(value, np.where(np.isinf(value), 0.0, error))

    def _frequency_at_zero(self) -> tuple[float, float]:
        """Where an infinite density meets an importance of 0, follow the power law towards 0."""
        near = self.frequency(np.array([1e-120, 1e-60]))
        nearer, farther = near.value
        if abs(nearer - farther) < 1e-6 * farther:
            return nearer, near.error[0] + abs(nearer - farther)
        return (np.inf if nearer > farther else 0.0), 0.0
