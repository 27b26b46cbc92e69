"""Exact importance of units that the blocks method does not take, read from rewards.

In a dynamic structure, "with the unit failed" means "given that it is failed at that time". For
independent units that is the usual definition.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.independence import GroupDefinition
from markovrel.definitions.rewards import Reward
from markovrel.definitions.structure.blocks import units_in
from markovrel.definitions.units.definition import Units
from markovrel.errors import SolverError, quoted
from markovrel.expressions.tree import ONE, ZERO, Expression, Unary, operation
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.measures import find_measure
from markovrel.solvers.solver import checked_solver
from markovrel.statespace.building import SpaceBuilder
from markovrel.studies.structure_formulas import structure_formulas


def joint_chances(system: Units, model: CoreModel, times: Array) -> tuple[list[str], Bounded]:
    """The units, and the chances as (system is up, unit works, units, times)."""
    names = units_in(system.block(model.parameters))
    for name in ("up", *names):
        if name in model.parameters or (name == "up" and name in names):
            raise SolverError(f"importance needs the name {quoted(name)}; rename what has it now")
    apart = CoreModel.of(replace(system, merge=False), model.parameters)
    cells = list(itertools.product(("not up", "up"), ("not ", ""), names))
    for number, (kind, sign, name) in enumerate(cells):
        apart = apart.with_reward(f"cell {number}", f"{kind} and {sign}{name}", None)
    solver = checked_solver(apart)
    found = [solver.evaluate(f"reward_rate:cell {i}", times)[0] for i in range(len(cells))]
    sides = ([x.value for x in found], [x.error for x in found])
    return names, Bounded(*(np.reshape(side, (2, 2, len(names), -1)) for side in sides))


def tested_importance(model: CoreModel, times: Array) -> tuple[list[str], list[Bounded]] | None:
    """The units and the fields of ``Importance``, or None if no exact method gives them.

    Each field is (units, times). A unit is forced to work or fail in the structure alone, so that
    a common cause does not take the others with it. The long run is the mean over the test cycle.
    """
    assert isinstance(model.definition, Units)
    system, _, structure = structure_formulas(model)
    names, works = units_in(structure.top), structure.works[structure.top]
    trees: list[Expression] = [Unary("not", works)]
    charged = structure.charged(trees[0])
    for name in names:
        with_it, without = (structure.given(name, state) for state in (ONE, ZERO))
        trees += [Unary("not", structure.works[name]), Unary("not", with_it), charged[name]]
        trees += [operation(works, "-", without), operation(with_it, "-", works)]
    rewards = {str(i): Reward(structure.named(tree).name, {}) for i, tree in enumerate(trees)}
    system = replace(system, formulas={**system.formulas, **structure.formulas})
    builder = SpaceBuilder(GroupDefinition(system, model.definition.max_states))
    found = []
    try:
        solver = checked_solver(CoreModel(builder, model.parameters, rewards=rewards))
        if not next(iter(solver.candidates(find_measure("availability", model)))).exact:
            return None
        for name in rewards:
            found.append(estimate := solver.evaluate(f"reward_rate:{name}", times)[0])
            if estimate.method in ("stages", "simulation"):
                return None
    except SolverError:
        return None
    table = Bounded(np.array([x.value for x in found]), np.array([x.error for x in found]))
    whole = table.take(0)
    failed, if_working, in_a_cut, rise, fall = (table.take(slice(i, None, 5)) for i in range(1, 6))
    if not structure.is_tree:
        in_a_cut = Bounded.exact(failed.value * np.nan)
    ratios = [whole.plus(rise).over(whole), whole.over(if_working), in_a_cut.over(whole)]
    return names, [rise.plus(fall), fall.over(whole), failed, *ratios]
