"""Independent units at many parameter values at once."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.base import UP
from markovrel.definitions.graph import State, StateGraph, Transition
from markovrel.definitions.units.definition import Units
from markovrel.definitions.units.unit import Unit
from markovrel.errors import SolverError
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks.assembly import Assembly
from markovrel.solvers.blocks.curves import Curves
from markovrel.solvers.blocks.method import Blocks
from markovrel.solvers.ctmc.parametric import ParametricCTMC, Unbatchable, require_one_structure
from markovrel.solvers.measures import MEASURES, Average, PerFailure, Rate, Times
from markovrel.solvers.method import NotApplicable, Problem, RewardStructure
from markovrel.solvers.parameter_grid import ParameterGrid

_ENTRIES = 2**20  # units × times × points in one batch
_READINGS = ("availability", "unavailability", "failure_frequency")


class ParametricBlocks:
    """Each unit that varies is a small parametric CTMC, and the decision diagram joins them all."""

    def __init__(self, problem: Problem, varied: Collection[str], *, means_suffice: bool):
        self.model = problem.model
        definition, parameters = self.model.definition, self.model.parameters
        self._rtol = problem.settings.rtol or Blocks(problem).default_rtol
        system = Assembly.of(self.model, problem.settings.rtol)
        system = system.until_failure() if problem.until_failure else system
        require_one_structure(self.model, set(varied))
        assert isinstance(definition, Units)
        self._diagram, self._curves = system.diagram, system.curves
        units = definition.written_out(parameters).units
        is_plain = not definition.causes and not any(
            x.part or x.maintenance for x in units.values()
        )
        if system.instants or not is_plain or set(units) != set(system.diagram.units):
            raise Unbatchable("its diagram does not hold just its units, each by itself")
        self._chains: dict[int, ParametricCTMC] = {}  # by a row of the diagram
        rows: dict[int, int] = {}  # identical units share their curves
        self._first = [rows.setdefault(id(x), row) for row, x in enumerate(self._curves)]
        for row in set(self._first):
            unit = units[system.diagram.units[row]]
            graph = _graph(unit)
            terms = (x for mode in unit for x in mode.document().values())
            behind = parameters.behind(name for term in terms for name in tree_of(term).names())
            if moving := behind.intersection(varied):
                own = {name: parameters[name] for name in behind if name in parameters}
                model = CoreModel.of(graph, Parameters(own, parameters.time_unit))
                stops = problem.until_failure
                self._chains[row] = ParametricCTMC(
                    model, moving, until_failure=stops, means_suffice=means_suffice
                )

    @staticmethod
    def can_read(measure: str, times: Times) -> bool:
        """Integrals over time choose their nodes for one point, so they are not read here."""
        found = MEASURES.get(measure)
        kinds = (Rate, Average, PerFailure) if times is None else (Rate,)
        return found is not None and not found.keys and isinstance(found.formula, kinds)

    def batch_size(self, times: Times) -> int:
        return max(1, _ENTRIES // (len(self._curves) * (1 if times is None else len(times))))

    def read(
        self, measures: Sequence[str], times: Times, columns: Mapping[str, Array]
    ) -> list[Bounded]:
        """As ``ParametricCTMC.read``."""
        legal = ParameterGrid(self.model.parameters, columns).legal
        shape = (1 if times is None else len(times), len(legal))
        units = {row: _UnitAtPoints(self._curves[row], len(legal)) for row in set(self._first)}
        for row, chain in self._chains.items():
            own = {name: x for name, x in columns.items() if name in chain.model.parameters}
            found = chain.read(_READINGS, times, own)
            legal &= ~np.isnan([x.value for x in found]).any(axis=(0, 2, 3))
            flat = [Bounded(*(np.nan_to_num(side[..., 0].T.ravel()) for side in x)) for x in found]
            units[row] = _UnitAtPoints(self._curves[row], len(legal), flat)
        curves: list[Any] = [units[row] for row in self._first]
        method: Any = _BlocksAtPoints(Assembly(self._diagram, curves))
        readings = []
        for measure in measures:
            reading = Bounded(np.full(shape, np.nan), np.full(shape, np.nan))
            with suppress(SolverError), np.errstate(all="ignore"):
                found_here = MEASURES[measure].formula(method, times)
                met = found_here.meets(self._rtol)
                reading.value[:] = np.where(met & legal, found_here.value, np.nan)
                reading.error[:] = found_here.error
            readings.append(Bounded(*(side.T[..., None] for side in reading)))
        return readings


@dataclass(frozen=True, eq=False)
class _UnitAtPoints:
    """A unit's ``Curves``, with an entry for each time and point. The points run fastest."""

    typical: Curves
    points: int
    readings: Sequence[Bounded] = ()  # of a unit that varies

    def __getattr__(self, name: str) -> Any:
        return getattr(self.typical, name)

    def chances(self, times: Times) -> Sequence[Bounded]:
        return self.readings[:2] or [self._repeated(x) for x in self.typical.chances(times)]

    def frequency(self, times: Times) -> Bounded:
        found = self.readings[2] if self.readings else self._repeated(self.typical.frequency(times))
        if not np.isfinite(found.value).all():
            raise NotApplicable("an infinite density needs a limit at each point")
        return found

    def _repeated(self, reading: Bounded) -> Bounded:
        return Bounded(*(np.repeat(side, self.points) for side in reading))


class _BlocksAtPoints:
    """The two readings of the ``blocks`` method that need no integral, with a column a point."""

    def __init__(self, system: Assembly):
        self._system = system

    def steady_state(self, reward: RewardStructure, times: Times = None) -> Bounded:
        if reward.failures:
            return self._system.frequency(times)
        return (self._system.availability if UP in reward.kinds else self._system.unavailability)(
            times
        )

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        return Bounded(*(x.reshape(len(times), -1) for x in self.steady_state(reward, times)))


def _graph(unit: Unit) -> StateGraph:
    """One unit alone, with its terms as they were written."""
    graph, rest = StateGraph(), "1"
    graph.put_state("working", State("up"))
    graph.initial = {}
    for number, mode in enumerate(unit):
        if mode.document().keys() - {"life", "repair", "probability"}:
            raise Unbatchable("a unit has more than lives and repairs")
        graph.put_state(name := f"mode {number}", State("down"))
        if mode.probability is not None:
            graph.initial[name] = f"{rest}*({mode.probability})"
            rest = f"{rest}*(1 - ({mode.probability}))"
        if mode.life is not None:
            graph.put_transition(Transition(source="working", target=name, time=mode.life))
        if mode.repair is not None:
            graph.put_transition(Transition(source=name, target="working", time=mode.repair))
    graph.initial["working"] = rest
    return graph
