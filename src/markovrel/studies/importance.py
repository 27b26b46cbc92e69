"""Which units matter most: their importance measures, and the minimal cut sets."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovrel.core.model import CoreModel
from markovrel.definitions.structure.bdd import BDD, FAILS, bdd_of
from markovrel.definitions.structure.cut_sets import CutSets
from markovrel.definitions.structure.dynamic import dynamic_blocks
from markovrel.definitions.units.definition import Units
from markovrel.distributions.base import whole
from markovrel.errors import AccuracyWarning, ModelError, SolverError, TooManyStates, unknown, warn
from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks.assembly import Assembly, Chances
from markovrel.solvers.measures import Times
from markovrel.solvers.method import DEFAULTS, NotApplicable, Settings
from markovrel.solvers.solver import read_times
from markovrel.studies.dependent_importance import joint_chances, tested_importance
from markovrel.studies.downtime_shares import downtime_shares

_MOST_CUT_SETS = 200_000
_MOST_TESTED = 60  # units, each of which takes five solutions
_RTOL = 1e-6
_SHARE_ERROR = 0.05  # of a simulated share of the downtime, past which it says little
_IMPOSSIBLE = 1e6  # stands for -log 0, and is more than that of any product of other chances


@dataclass(frozen=True)
class Importance:
    """A unit's importance measures. Each is a float for one time, and an array for an array.

    With Q for the system's unavailability, those that divide by Q are NaN where it is 0. In a
    structure with dynamic blocks, "with the unit failed" means "given that it is failed then".

    Attributes
    ----------
    birnbaum
        The chance that the system works with the unit and fails without it: the rise in Q from
        the unit working to the unit failed. Under a ``not`` it can be negative.
    criticality
        The chance that it is so and the unit is failed, over Q.
    unavailability
        The unit's own.
    raw
        The risk achievement worth: the unavailability with the unit failed, over Q.
    rrw
        The risk reduction worth: Q over the unavailability with the unit working. It is infinite
        if the system cannot fail without the unit.
    fussell_vesely
        The chance that some minimal cut set with the unit has failed, over Q. It is NaN for a
        structure with a ``not`` or a dynamic block, which has no minimal cut sets.
    downtime_share
        Its share of the system's downtime in [0, t]. Each moment of that is shared equally by the
        failed units in failed blocks. Like the next two, it is NaN unless it was simulated.
    waiting_for_crew, waiting_for_part
        The share of the time in [0, t] for which it is failed and waits for those.
    error
        For a simulation, an ``Importance`` with the half-width of each 95% interval.

    Examples
    --------
    >>> units = {name: {"probability": 0.1} for name in "AB"}
    >>> found = mr.importance(mr.from_units(units=units, structure="parallel(A, B)"))["A"]
    >>> round(found.birnbaum, 9), round(found.raw, 9)
    (0.1, 10.0)
    """

    birnbaum: Any
    criticality: Any
    unavailability: Any
    raw: Any = np.nan
    rrw: Any = np.nan
    fussell_vesely: Any = np.nan
    downtime_share: Any = np.nan
    waiting_for_crew: Any = np.nan
    waiting_for_part: Any = np.nan
    error: Importance | None = field(default=None, repr=False)


def importance_of(
    model: CoreModel, t: ArrayLike | None, settings: Settings = DEFAULTS
) -> dict[str, Importance]:
    """The importance of each unit, with the most critical first."""
    definition = _units_of(model, "importance")
    if settings.method not in ("auto", "simulation"):
        raise unknown("method for importance", settings.method, ["auto", "simulation"])
    asked = np.array(np.inf) if t is None else read_times(t, model.parameters.time_unit)
    times, position = np.unique(asked.ravel(), return_inverse=True)
    times = times if len(times) else np.array([np.inf])
    errors, is_tested = None, settings.method == "auto" and _is_only_tested(definition, model)
    over_a_cycle = is_tested and times[-1] == np.inf  # which the blocks method does not average
    if settings.method == "auto" and dynamic_blocks(definition.block(model.parameters)):
        names, joint = joint_chances(definition, model, times)
        table = _conditional_table(joint)
    elif settings.method == "auto" and not over_a_cycle and (system := _independent(model)):
        groups: list[Times] = [finite] if len(finite := times[times < np.inf]) else []
        groups += [None] * (len(finite) < len(times))
        names, table = system.diagram.units, _table(system, _chances(system, groups))
    elif is_tested and (exact := tested_importance(model, times)):
        names, fields = exact
        _warn_unless(*(x.meets(_RTOL) | ~np.isfinite(x.value) | (x.value == 0) for x in fields))
        table = np.stack([x.value for x in fields])
    else:
        names, table, errors = _simulated_table(model, times, settings)
    keys = table[:2] if errors is None else table[[0, 1, 6]]
    order = np.lexsort(-np.nan_to_num(keys).sum(axis=2).astype(np.float32))

    def of_unit(table: Array, unit: int) -> Importance:
        values = table[:, unit, position].reshape(len(table), *asked.shape)
        return Importance(*(values if asked.ndim else values.tolist()))

    return {
        names[i]: replace(of_unit(table, i), error=None if errors is None else of_unit(errors, i))
        for i in order
    }


def _independent(model: CoreModel) -> Assembly | None:
    try:
        return Assembly.of(model, None)
    except NotApplicable:
        return None


def _is_only_tested(system: Units, model: CoreModel) -> bool:
    """Whether it has tests or common causes, and no crews, parts, maintenance or phases."""
    units = system.written_out(model.parameters).units.values()
    if system.crews is not None or system.parts or system.mission or len(units) > _MOST_TESTED:
        return False
    if any(unit.probability_in_time(model.parameters) is not None for unit in units):
        return False  # it has no states
    is_tested = any(mode.test for unit in units for mode in unit)
    return (is_tested or bool(system.causes)) and not any(unit.maintenance for unit in units)


def _simulated_table(
    model: CoreModel, times: Array, settings: Settings
) -> tuple[list[str], Array, Array]:
    found = downtime_shares(model, times, settings)
    if not (found.measures["downtime_share"].error[:, times > 0] <= _SHARE_ERROR).all():
        warn(
            "the simulation saw too little downtime to share it among the units to within "
            f"{_SHARE_ERROR:.0%}; ask for more runs",
            AccuracyWarning,
        )
    values, errors = zip(*found.measures.values(), strict=True)
    return found.units, np.stack(values), np.stack(errors)


def _chances(system: Assembly, groups: list[Times]) -> Chances:
    try:
        return Chances(*map(np.hstack, zip(*map(system.chances, groups), strict=True)))
    except NotApplicable as refusal:
        hint = "; give a time" * any(group is None for group in groups)
        raise SolverError(f"the blocks method must solve each unit: {refusal}{hint}") from None


def _conditional_table(joint: Bounded) -> Array:
    """The fields of ``Importance``, from chances as (system is up, unit works, units, times)."""
    (both, only_system), (only_unit, neither) = (
        [joint.take((up, works)) for works in (0, 1)] for up in (0, 1)
    )
    failed, down = both.plus(only_unit), both.plus(only_system)
    if_failed, if_working = both.over(failed), only_system.over(only_system.plus(neither))
    ratios = [if_failed.over(down), down.over(if_working)]
    birnbaum = if_failed.minus(if_working)
    birnbaum.value[np.abs(birnbaum.value) <= birnbaum.error] = 0.0
    _warn_unless(
        *(x.meets(_RTOL) | ~np.isfinite(x.value) | (x.value == 0) for x in (birnbaum, *ratios))
    )
    criticality = birnbaum.times(failed).over(down).value
    no_cut_sets = np.full(criticality.shape, np.nan)
    return np.stack(
        [birnbaum.value, criticality, failed.value, *(x.value for x in ratios), no_cut_sets]
    )


def _warn_unless(*is_right: Array) -> None:
    if not all(x.all() for x in is_right):
        warn(f"some importances may be wrong by more than a relative {_RTOL:g}", AccuracyWarning)


def _table(system: Assembly, units: Chances) -> Array:
    """The fields of ``Importance``, each as (units, times)."""
    diagram, failed = system.diagram, Bounded(units.failed, units.error)
    birnbaum, down = system.birnbaum(units), system.chance(FAILS, units)
    # The others are sums of products of the chances, so raising them all bounds the error.
    both = units.and_raised()

    def bounded(values: Array) -> Bounded:
        value, most = np.hsplit(values, 2)
        return Bounded(value, np.abs(most - value) + 4 * EPS * (diagram.size + 2) * value)

    if_failed, if_working = map(bounded, diagram.conditional(*both))
    others = bounded(_others_failed(diagram, *both))
    ratios = [
        birnbaum.times(failed).over(down),
        if_failed.over(down),
        down.over(if_working),
        others.times(failed).over(down),
    ]
    is_right = [x.meets(_RTOL) | ~np.isfinite(x.value) | (down.value == 0) for x in ratios]
    _warn_unless(birnbaum.meets(_RTOL), *is_right)
    criticality, *rest = (np.where(down.value > 0, x.value, np.nan) for x in ratios)
    return np.stack([birnbaum.value, criticality, units.failed, *rest])


def _others_failed(diagram: BDD, working: Array, failed: Array) -> Array:
    try:
        if diagram.is_coherent:
            return CutSets(diagram).others_failed(working, failed)
    except TooManyStates as error:
        warn(f"fussell_vesely is left as NaN: {error}", AccuracyWarning)
    return np.full(failed.shape, np.nan)


def minimal_cut_sets(model: CoreModel, max_order: int | None) -> list[frozenset[str]]:
    """The smallest first, and then in the order in which their units appear."""
    diagram = _coherent_diagram(model, "cut_sets")
    order, sets = _order(max_order, diagram), CutSets(diagram)
    if order < len(diagram.units) or sets.count() <= _MOST_CUT_SETS:
        found = sets.cheapest_first(np.zeros(len(diagram.units)), order)
        if len(cuts := list(itertools.islice(found, _MOST_CUT_SETS + 1))) <= _MOST_CUT_SETS:
            cuts.sort(key=lambda cut: (len(cut), cut))
            return [frozenset(diagram.units[unit] for unit in cut) for cut in cuts]
    raise SolverError(
        f"there are too many minimal cut sets to list ({sets.count():,} in all, and the limit is "
        f"{_MOST_CUT_SETS:,}); ask for the small ones with max_order, or for the most_probable"
    )


def most_probable_cut_sets(
    model: CoreModel, count: int, max_order: int | None, t: ArrayLike | None
) -> dict[frozenset[str], float]:
    """Each with the chance that all its units are failed, at ``t`` or in the long run."""
    if (count := whole("most_probable", count, 1)) > _MOST_CUT_SETS:
        raise ModelError(f"most_probable is {count:,}; the limit is {_MOST_CUT_SETS:,}")
    diagram = _coherent_diagram(model, "cut_sets")
    times = np.array([np.inf]) if t is None else read_times(t, model.parameters.time_unit).ravel()
    if len(times) != 1:
        raise ModelError("cut sets are ranked at one time, or in the long run")
    try:
        system = Assembly.of(model, None)
    except NotApplicable as refusal:
        raise SolverError(
            f"cut sets are ranked only for independent units, though any are listed: {refusal}"
        ) from None
    failed = _chances(system, [times if times[0] < np.inf else None]).failed[:, 0]
    with np.errstate(divide="ignore"):
        costs = np.minimum(-np.log(failed), _IMPOSSIBLE)
    found = CutSets(diagram).cheapest_first(costs, _order(max_order, diagram))
    chances = {
        cut: float(np.prod(np.sort(failed[list(cut)]))) for cut in itertools.islice(found, count)
    }
    ranked = sorted(chances, key=lambda cut: (-chances[cut], len(cut), cut))
    return {frozenset(diagram.units[unit] for unit in cut): chances[cut] for cut in ranked}


def cut_set_count(model: CoreModel) -> int:
    return CutSets(_coherent_diagram(model, "count_cut_sets")).count()


def _order(max_order: int | None, diagram: BDD) -> int:
    units = len(diagram.units)
    return units if max_order is None else min(whole("max_order", max_order, 1), units)


def _coherent_diagram(model: CoreModel, what: str) -> BDD:
    system = _units_of(model, what)
    block, *others = set(system.phase_blocks(model.parameters)) or [system.block(model.parameters)]
    if others:
        raise SolverError("cut sets need one structure, but the phases of this model change it")
    for gate in dynamic_blocks(block):
        raise SolverError(
            f"minimal cut sets need a static structure, but this one has a {gate.kind}() block, "
            "whose state depends on the order of failures"
        )
    diagram = bdd_of(block)
    if not diagram.is_coherent:
        raise SolverError(
            "minimal cut sets need a coherent structure, in which no failure mends the system, "
            "but this one has a negation (`not` or xor)"
        )
    return diagram


def _units_of(model: CoreModel, what: str) -> Units:
    if not isinstance(model.definition, Units):
        raise ModelError(f"{what} needs a model that is given as units and a structure")
    return model.definition
