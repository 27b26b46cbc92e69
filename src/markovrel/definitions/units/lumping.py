"""Lumping: which units a state counts together, and how it tells their repairs apart."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from markovrel.definitions.structure.blocks import (
    Block,
    Gate,
    Standby,
    appearances,
    blocks_in,
    parts_of,
    postorder,
)
from markovrel.definitions.timing import Timing
from markovrel.definitions.units.unit import Cause, Mode, Unit, rate_of
from markovrel.expressions.parameters import Parameters, Term, tree_of
from markovrel.expressions.tree import Expression

MAINTENANCE = -1  # in place of a common cause's number


@dataclass(frozen=True)
class UnitGroup:
    """Identical units that nothing tells apart, so that a state need only count them."""

    members: tuple[str, ...]
    unit: Unit

    @property
    def name(self) -> str:
        members = self.members
        return "/".join(members if len(members) <= 3 else (members[0], "...", members[-1]))


class RepairClass(NamedTuple):
    """A way in which a group's units can be down. Modes with one test and repair may share it.

    For ``planned`` maintenance, which needs no crew, the ``repair`` is its duration.
    """

    group: int
    repair: Term | None
    name: str | None
    test: Timing | None = None
    planned: bool = False


class Stock(NamedTuple):
    """The store of a spare part. ``rate`` is that of its lead time, if that is exponential."""

    part: str
    size: int
    lead_time: Term
    rate: Expression | None


class Slot(NamedTuple):
    """A part of a standby block, or a group of its units, for which the first stands."""

    part: Block
    group: int | None


@dataclass(frozen=True)
class Lumping:
    """All that the states of units depend on, but the values of its rates."""

    block: Block
    groups: tuple[UnitGroup, ...]
    repair_classes: tuple[RepairClass, ...]
    class_of: Mapping[tuple[int, str | int | None], int]  # by group, and mode name or cause number
    slots: Mapping[Standby, tuple[Slot, ...]]  # inner blocks first
    causes: tuple[Cause, ...]
    crews: int | None
    rates: Mapping[Term, Expression | None]  # of each time, if it is exponential
    failures_while_down: bool = True
    stops: bool = False
    drops_masked: bool = False  # whether a unit that no longer matters is counted as down
    phase_blocks: tuple[Block, ...] = ()  # with phases, the structure in each; ``block`` has all
    with_speeds: frozenset[str] = frozenset()  # the units whose clocks slow down or pause
    stocks: tuple[Stock, ...] = ()
    capacities: Mapping[str, float] = field(default_factory=dict)
    counted: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # names with a count

    def name_of(self, group: int) -> str:
        """A group's name, which is the stated one if it is all of a unit with a count."""
        own = self.groups[group]
        return next((name for name, x in self.counted.items() if x == own.members), own.name)


# For each appearance of a unit: the standby blocks around it, each with the part that holds it.
_Around = tuple[tuple[Standby, Block], ...]
Ancestors = list[_Around]


def standby_ancestors(block: Block) -> dict[str, Ancestors]:
    """Where each unit appears. It runs while one appearance has all its parts in service."""
    found: dict[str, Ancestors] = {}

    def within(place: tuple[Block, _Around]) -> Iterator[tuple[Block, _Around]]:
        whole, around = place
        for part in parts_of(whole):
            yield part, (*around, (whole, part)) if isinstance(whole, Standby) else around

    top: tuple[Block, _Around] = (block, ())
    for part, around in postorder([top], within):
        if isinstance(part, str):
            found.setdefault(part, []).append(around)
    return found


def lump(
    units: Mapping[str, Unit],
    causes: tuple[Cause, ...],
    block: Block,
    crews: int | None,
    parameters: Parameters,
    *,
    merge: bool,
) -> Lumping:
    modes = [mode for unit in units.values() for mode in unit]
    times = {x for mode in modes for x in (mode.life, mode.standby_life, mode.repair)}
    times |= {cause.repair for cause in causes}
    times |= {unit.maintenance.duration for unit in units.values() if unit.maintenance}
    rates = {term: rate_of(term, parameters) for term in times if term is not None}
    alike: dict[Hashable, list[str]] = {}
    keys = _symmetry_keys(units, causes, block, crews, rates) if merge else {x: x for x in units}
    for name, key in keys.items():
        alike.setdefault(key, []).append(name)
    groups = tuple(UnitGroup(tuple(names), units[names[0]]) for names in alike.values())
    repair_classes, class_of = _repair_classes(groups, causes, merge)
    standbys = dict.fromkeys(x for x in blocks_in(block) if isinstance(x, Standby))
    slots = {standby: _slots(standby, groups) for standby in standbys}
    return Lumping(block, groups, repair_classes, class_of, slots, causes, crews, rates)


def _symmetry_keys(
    units: Mapping[str, Unit],
    causes: Sequence[Cause],
    block: Block,
    crews: int | None,
    rates: Mapping[Term, Expression | None],
) -> dict[str, Hashable]:
    """A key for each unit, equal for units that can be swapped without changing anything."""
    keys: dict[str, Hashable] = {name: name for name in units}
    counts = appearances(block)
    for number, gate in enumerate(blocks_in(block)):
        if not isinstance(gate, Gate):
            continue
        for name in gate.parts:
            if isinstance(name, str) and counts[name] == 1:
                unit = units[name]
                own = tuple(cause for cause in causes if name in cause.units)
                if _can_be_counted(unit, own, gate, crews, rates):
                    keys[name] = (number, _spelling(unit), own)
    # Spares are called on in order, and a common cause's victims queue in order.
    orders = [x.parts for x in blocks_in(block) if isinstance(x, Standby)]
    orders += [cause.units for cause in causes if crews]
    count = 0
    while count < (count := len(set(keys.values()))):
        for order in orders:
            _split_into_runs(keys, order)
    return keys


def _spelling(unit: Unit) -> Hashable:
    """Equal for units that differ only in spacing and the like."""

    def tidied(mode: Mode) -> Mode:
        terms = {key: x for key, x in mode.document().items() if type(x) is str}
        changes: dict[str, Any] = {key: str(tree_of(x)) for key, x in terms.items()}
        return replace(mode, **changes)

    return replace(unit, modes=tuple(map(tidied, unit)))


def _split_into_runs(keys: dict[str, Hashable], order: Sequence[Block]) -> None:
    """Keep units together only where they are neighbours in ``order``."""
    labelled = [(keys[part] if isinstance(part, str) else None, part) for part in order]
    for number, (key, run) in enumerate(itertools.groupby(labelled, key=lambda pair: pair[0])):
        keys.update({part: (key, number) for _, part in run if isinstance(part, str)})


def _can_be_counted(
    unit: Unit,
    causes: Sequence[Cause],
    gate: Gate,
    crews: int | None,
    rates: Mapping[Term, Expression | None],
) -> bool:
    """Whether a count can stand for such units: no two of them may run one general clock."""
    tests, lives = [mode.test for mode in unit if mode.test], unit.lives
    if unit.maintenance or unit.part or any(crews or x.probability is not None for x in tests):
        return False  # each has an age, a place in a queue or a chance of its own
    repairs = [*(mode.repair for mode in unit), *(cause.repair for cause in causes)]
    one_life_runs = isinstance(gate, Standby) and gate.needed == 1 and len(lives) == 1
    one_life_runs &= unit.dormancy is None
    if any(mode.probability is not None for mode in unit) and (
        isinstance(gate, Standby) or unit.is_restored
    ):
        return False  # which of them start failed then matters
    return (one_life_runs or all(rates[life] for life in lives)) and (
        crews == 1 or all(repair is None or rates[repair] for repair in repairs)
    )


def _repair_classes(
    groups: Sequence[UnitGroup], causes: Sequence[Cause], merge: bool
) -> tuple[tuple[RepairClass, ...], dict[tuple[int, str | int | None], int]]:
    repair_classes: list[RepairClass] = []
    class_of: dict[tuple[int, str | int | None], int] = {}
    for index, group in enumerate(groups):
        ways: dict[str | int | None, RepairClass] = {
            mode.name: RepairClass(index, mode.repair, mode.name, mode.test) for mode in group.unit
        }
        for number, cause in enumerate(causes):
            if group.members[0] in cause.units:
                name = "by common cause" + f" {number + 1}" * (len(causes) > 1)
                mode = cause.mode_of(group.unit)
                ways[number] = RepairClass(index, mode.repair, name, mode.test)
        shared: dict[Hashable, int] = {}
        for way, kind in ways.items():
            key = (kind.repair, kind.test) if merge else way
            if key not in shared:
                shared[key] = len(repair_classes)
                repair_classes.append(kind)
            class_of[index, way] = shared[key]
        if len(shared) == 1:
            repair_classes[-1] = repair_classes[-1]._replace(name=None)
        if (maintenance := group.unit.maintenance) is not None:
            class_of[index, MAINTENANCE] = len(repair_classes)
            repair_classes.append(
                RepairClass(index, maintenance.duration, "maintenance", None, True)
            )
    return tuple(repair_classes), class_of


def _slots(standby: Standby, groups: Sequence[UnitGroup]) -> tuple[Slot, ...]:
    group_of = {name: i for i, group in enumerate(groups) for name in group.members}
    slots: dict[Slot, None] = {}
    for part in standby.parts:
        group = group_of[part] if isinstance(part, str) else None
        slots[Slot(part if group is None else groups[group].members[0], group)] = None
    return tuple(slots)
