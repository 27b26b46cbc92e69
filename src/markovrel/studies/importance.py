"""Which units matter most: minimal cut sets, and Birnbaum and criticality importance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovrel.core.model import CoreModel
from markovrel.definitions.structure.bdd import BDD, FAILS, WORKS
from markovrel.definitions.units.definition import Units
from markovrel.distributions.base import whole
from markovrel.errors import AccuracyWarning, ModelError, SolverError, warn
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks.assembly import Assembly
from markovrel.solvers.measures import Times
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.solver import read_times

_MOST_CUT_SETS = 200_000
_RTOL = 1e-6


@dataclass(frozen=True)
class Importance:
    """A unit's importance. Each is a float for one time, and an array for an array.

    ``birnbaum`` is the chance that the system works with the unit and fails without it.
    ``criticality`` is the chance that it is so and the unit is failed, given that the system is
    down; it is NaN where the system cannot be down. ``unavailability`` is the unit's own.
    """

    birnbaum: Any
    criticality: Any
    unavailability: Any


def importance_of(model: CoreModel, t: ArrayLike | None) -> dict[str, Importance]:
    """The importance of each independent unit, with the most critical first."""
    _units_of(model, "importance")
    asked = np.array(np.inf) if t is None else read_times(t)
    times, position = np.unique(asked.ravel(), return_inverse=True)
    groups: list[Times] = [finite] if len(finite := times[times < np.inf]) else []
    if len(finite) < len(times) or not groups:
        groups.append(None)
    try:
        system = Assembly.of(model, None)
        table = np.concatenate([_table(system, group) for group in groups], axis=2)
    except NotApplicable as refusal:
        raise SolverError(
            f"importance needs independent units, though cut sets do not: {refusal}"
        ) from None
    order = np.lexsort(-np.nan_to_num(table[:2]).sum(axis=2).astype(np.float32))
    values = table[..., position].reshape(3, len(order), *asked.shape)
    columns = values if asked.ndim else values.tolist()
    return {system.diagram.units[i]: Importance(*(x[i] for x in columns)) for i in order}


def _table(system: Assembly, times: Times) -> Any:
    """Birnbaum, criticality and unavailability, each as (units, times)."""
    units = system.chances(times)
    birnbaum, down = system.birnbaum(units), system.chance(FAILS, units)
    criticality = birnbaum.times(Bounded(units.failed, units.error)).over(down)
    if not (birnbaum.meets(_RTOL) & (criticality.meets(_RTOL) | (down.value == 0))).all():
        warn(f"some importances may be wrong by more than a relative {_RTOL:g}", AccuracyWarning)
    return np.stack([birnbaum.value, criticality.value, units.failed])


def minimal_cut_sets(model: CoreModel, max_order: int | None) -> list[frozenset[str]]:
    if max_order is not None:
        max_order = whole("max_order", max_order, 1)
    diagram = BDD(_units_of(model, "cut_sets").block(model.parameters))
    cuts = _minimal_cuts(diagram, max_order or len(diagram.units))
    cuts.sort(key=lambda cut: (len(cut), cut))
    return [frozenset(diagram.units[level] for level in cut) for cut in cuts]


def _units_of(model: CoreModel, what: str) -> Units:
    if not isinstance(model.definition, Units):
        raise ModelError(f"{what} needs a model that is given as units and a structure")
    return model.definition


def _minimal_cuts(diagram: BDD, max_order: int) -> list[tuple[int, ...]]:
    """A node has its high side's cuts, and its own unit with each other cut of its low side."""
    nodes = [node for _, layer in diagram.layers for node in layer.tolist()]
    room = {diagram.root: max_order}  # for more units, on the way down that has failed fewest
    uses = dict.fromkeys([*nodes, WORKS, FAILS], 0)
    for node in nodes:
        for child, cost in ((diagram.high[node], 0), (diagram.low[node], 1)):
            room[child] = max(room.get(child, -1), room[node] - cost)
            uses[child] += 1
    cuts: dict[int, list[tuple[int, ...]]] = {WORKS: [], FAILS: [()]}
    made = 0
    for node in reversed(nodes):
        high, low = diagram.high[node], diagram.low[node]
        # A cut of the high side is one of the low side too, so one minimal there is in both lists.
        known = set(cuts[high])
        further = [x for x in cuts[low] if len(x) < room[node] and x not in known]
        cuts[node] = [x for x in cuts[high] if len(x) <= room[node]]
        cuts[node] += [(diagram.level[node], *x) for x in further]
        made += len(further)
        if len(cuts[node]) > _MOST_CUT_SETS or made > 10 * _MOST_CUT_SETS:
            raise SolverError(
                f"there are too many minimal cut sets to list (the limit is {_MOST_CUT_SETS:,}); "
                "ask for the small ones with max_order"
            )
        for child in (high, low):
            uses[child] -= 1
            if not uses[child]:
                del cuts[child]
    return cuts[diagram.root]
