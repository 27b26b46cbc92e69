"""Where a simulated plant's downtime comes from: its units, and waiting for crews and parts."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.structure.blocks import units_in
from markovrel.definitions.structure.dynamic import dynamic_blocks
from markovrel.definitions.units.definition import Units
from markovrel.errors import SolverError
from markovrel.expressions.tree import ONE, ZERO, Unary, call, joined, operation
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NotApplicable, Settings
from markovrel.solvers.simulation import simulate_indicators
from markovrel.studies.structure_formulas import structure_formulas

_AT, _MEAN = range(2)


@dataclass(frozen=True)
class DowntimeShares:
    """``measures`` has each field of ``Importance`` as (units, times).

    ``down`` is the mean unavailability up to each time. ``for_crew`` and ``for_part`` are the
    shares of that downtime in which the units that it is charged to wait for those.
    """

    units: list[str]
    measures: dict[str, Bounded]
    down: Bounded
    for_crew: Bounded
    for_part: Bounded


def downtime_shares(model: CoreModel, times: Array, settings: Settings) -> DowntimeShares:
    """Each moment of downtime is shared equally by the failed units whose blocks are all failed."""
    assert isinstance(model.definition, Units)
    for gate in dynamic_blocks(model.definition.block(model.parameters)):
        raise SolverError(f"downtime is not shared among the units of a {gate.kind}() block")
    system, encoding, structure = structure_formulas(model)
    lumping, block, units = encoding.lumping, structure.top, units_in(structure.top)
    not_up = operation(system.down, "or", system.planned)
    charged = structure.charged(not_up)
    count = structure.named(joined("+", charged.values()))
    each = structure.named(operation(1, "/", count))
    classes = defaultdict(list)
    for number in encoding.repaired:
        classes[lumping.groups[lumping.repair_classes[number].group].name].append(number)
    rows = []
    for name in units:
        waiting = (operation(encoding.ready(i), "-", encoding.in_repair(i)) for i in classes[name])
        rows.append(
            [
                Unary("not", structure.works[name]),
                operation(structure.works[block], "-", structure.given(name, ZERO)),
                operation(structure.given(name, ONE), "-", structure.works[block]),
                charged[name],
                call("if", charged[name], each, 0),
                joined("+", waiting),
                joined("+", map(encoding.awaiting_part, classes[name])),
            ]
        )
    waits = (
        joined(
            "+", (operation(charged[x], "*", row[i]) for x, row in zip(units, rows, strict=True))
        )
        for i in (-2, -1)
    )
    totals = [not_up, *(call("if", count, operation(x, "*", each), 0) for x in waits)]
    extended = replace(system, formulas={**system.formulas, **structure.formulas})
    trees = [*totals, *(tree for row in rows for tree in row)]
    settings = replace(settings, method="simulation")  # so no tolerance is sought unless given
    try:
        found = simulate_indicators(extended, model.parameters, trees, times, settings)
    except NotApplicable as refusal:
        raise SolverError(
            f"the importance of these units must be simulated, but {refusal}"
        ) from None

    def column(side: int, number: int) -> Bounded:
        return Bounded(*(x[side, :, len(totals) + number :: len(rows[0])].T for x in found))

    now, (down, for_crew, for_part) = (
        found.take((_AT, ..., 0)),
        (found.take((_MEAN, ..., i)) for i in range(3)),
    )
    rise, fall, one = column(_AT, 1), column(_AT, 2), Bounded.exact(np.ones(1))
    criticality, with_a_cut = fall.over(now), column(_AT, 3).over(now)
    measures = {
        "birnbaum": rise.plus(fall),
        "criticality": criticality,
        "unavailability": column(_AT, 0),
        "raw": one.plus(rise.over(now)),
        "rrw": one.over(one.minus(criticality)),
        "fussell_vesely": with_a_cut if structure.is_tree else Bounded.exact(rise.value * np.nan),
        "downtime_share": column(_MEAN, 4).over(down),
        "waiting_for_crew": column(_MEAN, 5),
        "waiting_for_part": column(_MEAN, 6),
    }
    return DowntimeShares(units, measures, down, for_crew.over(down), for_part.over(down))
