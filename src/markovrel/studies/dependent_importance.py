"""Importance in a dynamic structure, whose units are not independent.

"With the unit failed" then means "given that it is failed at that time". For independent units that
is the usual definition.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.structure.blocks import units_in
from markovrel.definitions.units.definition import Units
from markovrel.errors import SolverError, quoted
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.solver import checked_solver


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
