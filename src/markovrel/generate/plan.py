"""What a state of units must record: which units are counted together, and their repairs."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from markovrel.errors import ModelError, quoted
from markovrel.generate.structure import Block, Gate, Standby, blocks_in, units_in
from markovrel.generate.unit import Cause, Unit, is_repaired, lives_of, rate_of
from markovrel.model.expression import Expression
from markovrel.model.parameters import Parameters, Term, tree_of

if TYPE_CHECKING:
    from markovrel.generate.units import Units


@dataclass(frozen=True)
class Group:
    """Identical units that nothing tells apart, so that a state need only count them."""

    members: tuple[str, ...]
    unit: Unit

    @property
    def name(self) -> str:
        members = self.members
        return "/".join(members if len(members) <= 3 else (members[0], "...", members[-1]))


class Job(NamedTuple):
    """A way in which a group's units can be down. Modes with one repair may share it."""

    group: int
    repair: Term | None
    name: str | None


class Lane(NamedTuple):
    """A part of a standby block, or a group of its units, for which the first stands."""

    part: Block
    group: int | None


@dataclass(frozen=True)
class Plan:
    """All that the states of a recipe depend on, but the values of its rates."""

    block: Block
    groups: tuple[Group, ...]
    jobs: tuple[Job, ...]
    job_of: Mapping[tuple[int, str | int | None], int]  # by group, and mode name or cause number
    lanes: Mapping[Standby, tuple[Lane, ...]]  # inner blocks first
    causes: tuple[Cause, ...]
    crews: int | None
    rates: Mapping[Term, Expression | None]  # of each time, if it is exponential
    failures_while_down: bool
    stops: bool


# For each appearance of a unit: the standby blocks around it, each with the part that holds it.
Berths = list[tuple[tuple[Standby, Block], ...]]


def berths(block: Block) -> dict[str, Berths]:
    """Where each unit appears. A unit runs while all the parts of some berth are in service."""
    found: dict[str, Berths] = {}

    def visit(block: Block, around: tuple[tuple[Standby, Block], ...]) -> None:
        if isinstance(block, str):
            if around not in found.setdefault(block, []):
                found[block].append(around)
            return
        for part in block.parts:
            visit(part, (*around, (block, part)) if isinstance(block, Standby) else around)

    visit(block, ())
    return found


def check_clocks(recipe: Units, block: Block, parameters: Parameters) -> None:
    """Refuse a life whose clock would have to slow down or pause."""
    places = berths(block)
    for name, unit in recipe.units.items():
        waits = name in places and () not in places[name]
        if not waits and any(mode.standby_life is not None for mode in unit):
            raise ModelError(
                f"unit {quoted(name)} has a standby_life, but never waits in a standby() block"
            )
        reason = _why_it_pauses(recipe, unit, places[name] if waits else [])
        for life in lives_of(unit) if reason else ():
            if (distribution := parameters.distribution(life, "life"))._stage_count() != 1:
                raise ModelError(
                    f"unit {quoted(name)}: {reason} needs exponential lives, not "
                    f"{quoted(distribution)}, since a clock cannot slow down or pause"
                )


def _why_it_pauses(recipe: Units, unit: Unit, places: Berths) -> str | None:
    if not recipe.failures_while_down:
        return "failures_while_down = false"
    if any(mode.standby_life is not None for mode in unit):
        return "warm standby"
    if len(places) > 1:
        return "a unit that stands by in several places"
    for _, part in places[0] if places else ():
        names = set(units_in(part))
        repaired = any(is_repaired(recipe.units[name]) for name in names) or any(
            cause.repair is not None and not names.isdisjoint(cause.units)
            for cause in recipe.causes
        )
        if len(names) > 1 and repaired:
            return "a standby train that can be repaired and put back to wait"
    return None


def make_plan(recipe: Units, parameters: Parameters) -> Plan:
    block, crews = recipe.block(parameters), recipe.crew_count(parameters)
    modes = [mode for unit in recipe.units.values() for mode in unit]
    times = {x for mode in modes for x in (mode.life, mode.standby_life, mode.repair)}
    times |= {cause.repair for cause in recipe.causes}
    rates = {term: rate_of(term, parameters) for term in times if term is not None}
    alike: dict[Hashable, list[str]] = {}
    for name, key in _likeness(recipe, block, crews, rates).items():
        alike.setdefault(key, []).append(name)
    groups = tuple(Group(tuple(names), recipe.units[names[0]]) for names in alike.values())
    jobs, job_of = _jobs(groups, recipe.causes, recipe.merge)
    standbys = dict.fromkeys(x for x in blocks_in(block) if isinstance(x, Standby))
    lanes = {standby: _lanes(standby, groups) for standby in standbys}
    options = (recipe.failures_while_down, recipe.stops)
    return Plan(block, groups, jobs, job_of, lanes, recipe.causes, crews, rates, *options)


def _likeness(
    recipe: Units, block: Block, crews: int | None, rates: Mapping[Term, Expression | None]
) -> dict[str, Hashable]:
    """A key for each unit, equal for units that can be swapped without changing anything."""
    keys: dict[str, Hashable] = {name: name for name in recipe.units}
    appearances = Counter(units_in(block))
    for number, gate in enumerate(blocks_in(block) if recipe.merge else ()):
        if not isinstance(gate, Gate):
            continue
        for name in gate.parts:
            if isinstance(name, str) and appearances[name] == 1:
                unit = recipe.units[name]
                causes = tuple(cause for cause in recipe.causes if name in cause.units)
                if _can_be_counted(unit, causes, gate, crews, rates):
                    keys[name] = (number, _spelling(unit), causes)
    # Spares are called on in order, and a common cause's victims queue in order.
    orders = [x.parts for x in blocks_in(block) if isinstance(x, Standby)]
    orders += [cause.units for cause in recipe.causes if crews]
    count = 0
    while count < (count := len(set(keys.values()))):
        for order in orders:
            _split_into_runs(keys, order)
    return keys


def _spelling(unit: Unit) -> Hashable:
    """Equal for units that differ only in spacing and the like."""
    return tuple(
        replace(mode, **{k: str(tree_of(x)) for k, x in mode.document().items() if type(x) is str})
        for mode in unit
    )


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
    lives = lives_of(unit)
    repairs = [*(mode.repair for mode in unit), *(cause.repair for cause in causes)]
    one_life_runs = isinstance(gate, Standby) and gate.needed == 1 and len(lives) == 1
    if any(mode.probability is not None for mode in unit) and (
        isinstance(gate, Standby) or is_repaired(unit)
    ):
        return False  # which of them start failed then matters
    return (one_life_runs or all(rates[life] for life in lives)) and (
        crews == 1 or all(repair is None or rates[repair] for repair in repairs)
    )


def _jobs(
    groups: Sequence[Group], causes: Sequence[Cause], merge: bool
) -> tuple[tuple[Job, ...], dict[tuple[int, str | int | None], int]]:
    jobs: list[Job] = []
    job_of: dict[tuple[int, str | int | None], int] = {}
    for index, group in enumerate(groups):
        ways: list[tuple[str | int | None, Term | None, str | None]] = [
            (mode.name, mode.repair, mode.name) for mode in group.unit
        ]
        for number, cause in enumerate(causes):
            if group.members[0] in cause.units:
                name = "by common cause" + f" {number + 1}" * (len(causes) > 1)
                ways.append((number, cause.repair or group.unit[0].repair, name))
        shared: dict[Hashable, int] = {}
        for way, repair, label in ways:
            key = repair if merge else way
            if key not in shared:
                shared[key] = len(jobs)
                jobs.append(Job(index, repair, label))
            job_of[index, way] = shared[key]
        if len(shared) == 1:
            jobs[-1] = jobs[-1]._replace(name=None)
    return tuple(jobs), job_of


def _lanes(standby: Standby, groups: Sequence[Group]) -> tuple[Lane, ...]:
    group_of = {name: i for i, group in enumerate(groups) for name in group.members}
    lanes: dict[Lane, None] = {}
    for part in standby.parts:
        group = group_of[part] if isinstance(part, str) else None
        lanes[Lane(part if group is None else groups[group].members[0], group)] = None
    return tuple(lanes)
