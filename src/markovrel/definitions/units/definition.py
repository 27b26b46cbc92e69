"""A model from units and the structure that joins them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from markovrel.definitions.base import ImplicitDefinition
from markovrel.definitions.events import EventSystem
from markovrel.definitions.phases import PHASE_KEYS, Mission, read_mission
from markovrel.definitions.reading import (
    read_flag,
    read_list,
    read_max_states,
    read_named,
    whole_number,
)
from markovrel.definitions.structure.blocks import Block, Gate, Standby, blocks_in, units_in
from markovrel.definitions.structure.dynamic import (
    RESTRICTIONS,
    dynamic_blocks,
    service_links,
    shared_by_standbys,
)
from markovrel.definitions.structure.parsing import StructureText
from markovrel.definitions.units.bounds import refuse_if_too_large
from markovrel.definitions.units.lowering import lower
from markovrel.definitions.units.lumping import Ancestors, Lumping, lump, standby_ancestors
from markovrel.definitions.units.unit import (
    Cause,
    Mode,
    Unit,
    is_repaired,
    lives_of,
    read_cause,
    read_unit,
    unit_document,
)
from markovrel.distributions.base import stage_count_of
from markovrel.errors import ModelError, ModelWarning, listed, located, quoted, warn
from markovrel.expressions.parameters import Parameters, Term, as_term, tree_of
from markovrel.support import limits

UNITS_KEYS = (
    "units",
    "structure",
    "blocks",
    "terminals",
    "crews",
    "common_cause",
    "failures_while_down",
    "merge",
    "max_states",
    *PHASE_KEYS,
)


def read_units(keys: Mapping[str, Any]) -> Units:
    read = {}
    for key, given in read_named(keys["units"], "units", "unit").items():
        with located(f"unit {quoted(key)}"):
            read[key] = read_unit(given)
    causes = []
    for number, given in enumerate(read_list(keys.get("common_cause", ()), "common_cause"), 1):
        with located(f"common cause {number}"):
            causes.append(read_cause(given, read))
    return Units(
        read,
        _structure_text(keys["structure"], keys.get("terminals"), read),
        None if keys.get("crews") is None else as_term(keys["crews"], "crews"),
        tuple(causes),
        read_flag(keys.get("failures_while_down", True), "failures_while_down"),
        read_flag(keys.get("merge", True), "merge"),
        read_max_states(keys.get("max_states")),
        blocks=_block_texts(keys.get("blocks")),
        mission=read_mission(keys, "structure", lambda x: _structure_text(x, None, read)),
    )


def _block_texts(given: object) -> dict[str, str]:
    blocks = {} if given is None else read_named(given, "blocks", "block")
    for name, text in blocks.items():
        if not isinstance(text, str):
            raise ModelError(
                f"block {quoted(name)} must be text such as 'series(A, B)', not {quoted(text)}"
            )
    return blocks


def _structure_text(structure: object, terminals: object, units: Mapping[str, Unit]) -> str:
    if isinstance(structure, str) and terminals is not None:
        raise ModelError("terminals go with a networkx graph; in text, write network(s, t, ...)")
    if isinstance(structure, str):
        return structure
    from markovrel.definitions.structure.networks import network_text

    with located("structure"):
        return network_text(structure, terminals, units)


@dataclass(frozen=True)
class Units(ImplicitDefinition):
    """What ``from_units`` defines. One that ``stops`` has no way out of a down state."""

    units: Mapping[str, Unit]
    structure: str
    crews: Term | None
    causes: tuple[Cause, ...]
    failures_while_down: bool
    merge: bool
    max_states: int
    stops: bool = False
    blocks: Mapping[str, str] = field(default_factory=dict)
    mission: Mission | None = None

    def document(self) -> dict[str, Any]:
        options: dict[str, tuple[Any, Any]] = {
            "crews": (self.crews, None),
            "common_cause": ([cause.document() for cause in self.causes], []),
            "failures_while_down": (self.failures_while_down, True),
            "merge": (self.merge, True),
            "max_states": (self.max_states, limits.STATES),
        }
        return {
            "structure": self.structure,
            **{key: value for key, (value, default) in options.items() if value != default},
            **({"blocks": dict(self.blocks)} if self.blocks else {}),
            **(self.mission.document() if self.mission else {}),
            "units": {name: unit_document(unit) for name, unit in self.units.items()},
        }

    def until_failure(self) -> Units:
        return replace(self, stops=True)

    @cached_property
    def _text(self) -> StructureText:
        return StructureText(self.structure, self.blocks, self.units)

    @cached_property
    def _phase_texts(self) -> list[StructureText]:
        return [
            StructureText(x.failure, self.blocks, self.units) if x.failure else self._text
            for x in (self.mission.phases if self.mission else ())
        ]

    def block(self, parameters: Parameters) -> Block:
        """The model's own structure."""
        return self._text.block(parameters)

    def phase_blocks(self, parameters: Parameters) -> tuple[Block, ...]:
        """The structure in each phase, if there are phases."""
        blocks = []
        for phase, text in zip(
            self.mission.phases if self.mission else (), self._phase_texts, strict=True
        ):
            with located(f"phase {quoted(phase.name)}"):
                blocks.append(text.block(parameters))
        return tuple(blocks)

    def _all_blocks(self, parameters: Parameters) -> Block:
        """A block that holds every structure that is ever in force."""
        blocks = tuple(dict.fromkeys(self.phase_blocks(parameters) or [self.block(parameters)]))
        return blocks[0] if len(blocks) == 1 else Gate(1, blocks)

    def _in_phases(self, parameters: Parameters) -> Units:
        """With the rates that the phases change as expressions of the phase."""
        if self.mission is None:
            return self
        values = self.mission.values(parameters)

        def varied(mode: Mode) -> Mode:
            terms: dict[str, Any] = {
                key: str(values.in_each(term)[0]) if key == "probability" else values.time(term)
                for key, term in mode.document().items()
                if values.changed_in(term)
            }
            return replace(mode, **terms)

        units = {}
        for name, unit in self.units.items():
            with located(f"unit {quoted(name)}"):
                units[name] = tuple(map(varied, unit))
        causes = [
            replace(x, rate=values.number(x.rate), repair=x.repair and values.time(x.repair))
            for x in self.causes
        ]
        return replace(self, units=units, causes=tuple(causes))

    def _check_phases(self, mission: Mission, parameters: Parameters) -> None:
        self._in_phases(parameters)
        values, block = mission.values(parameters), self._all_blocks(parameters)
        switches = [x.switch_failure for x in blocks_in(block) if isinstance(x, Standby)]
        for term in filter(None, [*self.structural_names(), *switches]):
            values.refuse_change(term, "a count or a switch; give the phase a structure")
        each = [standby_ancestors(own) for own in self.phase_blocks(parameters)]
        for name in units_in(block):
            if len({frozenset(places[name]) for places in each if name in places}) > 1:
                raise ModelError(
                    f"unit {quoted(name)} is in a standby() block in some phases and placed "
                    "otherwise in others; keep each standby() block the same in all phases"
                )
        if len({frozenset(dynamic_blocks(own)) for own in self.phase_blocks(parameters)}) > 1:
            raise ModelError("the structures of the phases must all have the same dynamic gates")

    def crew_count(self, parameters: Parameters) -> int | None:
        """How many crews there are, if a unit can ever have to wait for one."""
        if self.crews is None:
            return None
        count = whole_number(self.crews, "crews", parameters)
        if count < 1:
            raise ModelError(f"crews must be 1 or more, not {count}; for none, omit each repair")
        repaired = {name for name, unit in self.units.items() if is_repaired(unit)}
        repaired.update(name for cause in self.causes if cause.repair for name in cause.units)
        return count if count < len(repaired) else None

    def check(self, parameters: Parameters) -> None:
        for unit, name in {unit: name for name, unit in reversed(list(self.units.items()))}.items():
            for mode in unit:
                place = f"unit {quoted(name)}" + (
                    f": mode {quoted(mode.name)}" if mode.name else ""
                )
                with located(place):
                    mode.check(parameters)
        for number, cause in enumerate(self.causes, 1):
            with located(f"common cause {number}"):
                cause.check(parameters)
                self._check_repairs(cause)
        self.crew_count(parameters)
        self._check_clocks(parameters)
        self._check_restrictions(parameters)
        if self.mission is not None:
            self._check_phases(self.mission, parameters)

    def _check_restrictions(self, parameters: Parameters) -> None:
        """A sequence or a mutex holds back lives, and cannot stop any other way to fail."""
        struck = {name for cause in self.causes for name in cause.units}
        for gate in dynamic_blocks(self._all_blocks(parameters)):
            held = gate.parts[gate.kind == "sequence" :] if gate.kind in RESTRICTIONS else ()
            for name in units_in(*held):
                chances = [parameters.number(x.probability or 0, "it") for x in self.units[name]]
                if name in struck or any(chances):
                    raise ModelError(
                        f"unit {quoted(name)} is held back by {gate.kind}(), so it cannot have "
                        + ("a common cause" if name in struck else "a probability of being failed")
                    )

    def _check_repairs(self, cause: Cause) -> None:
        for name in cause.units:
            if cause.repair is None and len({mode.repair for mode in self.units[name]}) > 1:
                raise ModelError(
                    f"the modes of unit {quoted(name)} differ in their repair, "
                    "so give the common cause a repair of its own"
                )

    def _check_clocks(self, parameters: Parameters) -> None:
        """Refuse a life whose clock would have to slow down or pause."""
        block = self._all_blocks(parameters)
        places, spares = standby_ancestors(block), service_links(block)
        pauses = self._dynamic_pauses(block)
        for name, unit in self.units.items():
            waits = name in places and () not in places[name]
            if (
                not waits
                and name not in spares
                and any(mode.standby_life is not None for mode in unit)
            ):
                raise ModelError(
                    f"unit {quoted(name)} has a standby_life, but never waits in a standby() block "
                    "or a spare()"
                )
            reason = self._why_it_pauses(unit, places[name] if waits else []) or pauses.get(name)
            for life in lives_of(unit) if reason else ():
                if stage_count_of(distribution := parameters.distribution(life, "life")) != 1:
                    raise ModelError(
                        f"unit {quoted(name)}: {reason} needs exponential lives, not "
                        f"{quoted(distribution)}, since a clock cannot slow down or pause"
                    )

    def _dynamic_pauses(self, block: Block) -> dict[str, str]:
        """The units that a dynamic block may stop after they have begun to run, each with why."""
        reasons: dict[str, str] = {}
        repaired = {name for name, unit in self.units.items() if is_repaired(unit)}
        repaired.update(name for cause in self.causes if cause.repair for name in cause.units)
        for gate in dynamic_blocks(block):
            is_mended = not repaired.isdisjoint(units_in(gate))
            if gate.kind == "spare" and is_mended:
                reasons |= dict.fromkeys(
                    units_in(*gate.parts[1:]), "a spare that can be given back"
                )
            elif gate.kind in RESTRICTIONS:
                held = gate.parts[gate.kind == "sequence" :]
                stopped = units_in(*(x for x in held if is_mended or not isinstance(x, str)))
                reasons |= dict.fromkeys(stopped, f"a unit that {gate.kind}() can hold back midway")
        return reasons

    def _why_it_pauses(self, unit: Unit, places: Ancestors) -> str | None:
        if not self.failures_while_down:
            return "failures_while_down = false"
        if any(mode.standby_life is not None for mode in unit):
            return "warm standby"
        if len(places) > 1:
            return "a unit that stands by in several places"
        for _, part in places[0] if places else ():
            names = set(units_in(part))
            repaired = any(is_repaired(self.units[name]) for name in names) or any(
                cause.repair is not None and not names.isdisjoint(cause.units)
                for cause in self.causes
            )
            if len(names) > 1 and repaired:
                return "a standby train that can be repaired and put back to wait"
        return None

    def check_use(self, parameters: Parameters) -> None:
        """Warn of units and blocks that go unused, and of spares that serve twice."""
        used = set(units_in(self.block(parameters), *self.phase_blocks(parameters)))
        if not used:
            if "network" not in self.structure:
                raise ModelError("the structure has no unit")
            raise ModelError("the network has no unit; name one in an edge's `unit`, or as a node")
        texts = [self._text, *self._phase_texts]
        idle = [x for x in texts[0].unused_blocks if all(x in y.unused_blocks for y in texts[1:])]
        if unused := [name for name in self.units if name not in used] + idle:
            warn(f"the structure does not mention {listed(unused)}", ModelWarning)
        if shared := shared_by_standbys(self.block(parameters)):
            warn(
                f"{listed(shared)} can serve several standby() blocks at once; for a spare that "
                "the first line to fail claims, write spare(A, S) in place of standby(A, S)",
                ModelWarning,
            )

    def structural_names(self) -> list[str]:
        counts = [name for text in (self._text, *self._phase_texts) for name in text.counting_names]
        return [*counts, *tree_of(self.crews or 0).names()]

    def structure_key(self, parameters: Parameters) -> Lumping:
        block, crews = self._all_blocks(parameters), self.crew_count(parameters)
        varied = self._in_phases(parameters)
        return replace(
            lump(varied.units, varied.causes, block, crews, parameters, merge=self.merge),
            failures_while_down=self.failures_while_down,
            stops=self.stops,
            phase_blocks=self.phase_blocks(parameters),
        )

    def event_system(self, parameters: Parameters) -> EventSystem:
        system = lower(self.structure_key(parameters), parameters)
        return system if self.mission is None else self.mission.added_to(system)

    def check_size(self, parameters: Parameters, max_states: int) -> None:
        if self.mission is None:
            refuse_if_too_large(self.structure_key(parameters), parameters, max_states)
