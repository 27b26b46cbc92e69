"""A model from units and the structure that joins them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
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
    read_named_freely,
    whole_number,
)
from markovrel.definitions.structure.blocks import (
    Block,
    Gate,
    Standby,
    blocks_in,
    is_coherent,
    units_in,
)
from markovrel.definitions.structure.dynamic import (
    RESTRICTIONS,
    dynamic_blocks,
    shared_by_standbys,
)
from markovrel.definitions.structure.parsing import StructureText
from markovrel.definitions.units.ageing import units_with_speeds
from markovrel.definitions.units.bounds import refuse_if_too_large
from markovrel.definitions.units.counts import Members, each_unit, members_of, write_out
from markovrel.definitions.units.lowering import lower
from markovrel.definitions.units.lumping import Lumping, Stock, lump, standby_ancestors
from markovrel.definitions.units.unit import (
    Cause,
    Store,
    Unit,
    rate_of,
    read_cause,
    read_store,
    read_unit,
)
from markovrel.errors import ModelError, ModelWarning, TooManyStates, listed, located, quoted, warn
from markovrel.expressions.parameters import Parameters, Term, as_term, tree_of
from markovrel.support import limits

UNITS_KEYS = (
    "units",
    "structure",
    "blocks",
    "terminals",
    "crews",
    "parts",
    "common_cause",
    "failures_while_down",
    "merge",
    "max_states",
    *PHASE_KEYS,
)


def read_units(keys: Mapping[str, Any]) -> Units:
    parts, read = {}, {}
    for key, given in (
        read_named_freely(keys["parts"], "parts", "part").items() if keys.get("parts") else ()
    ):
        with located(f"part {quoted(key)}"):
            parts[key] = read_store(given)
    for key, given in read_named(keys["units"], "units", "unit").items():
        with located(f"unit {quoted(key)}"):
            read[key] = read_unit(given, parts)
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
        parts=parts,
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
    parts: Mapping[str, Store] = field(default_factory=dict)
    counted: Members = field(default_factory=dict)  # once written out: the names with a count

    def document(self) -> dict[str, Any]:
        options: dict[str, tuple[Any, Any]] = {
            "crews": (self.crews, None),
            "parts": ({name: store._asdict() for name, store in self.parts.items()}, {}),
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
            "units": {name: unit.document() for name, unit in self.units.items()},
        }

    def fails_for_good(self, parameters: Parameters) -> bool:
        """True of a dynamic fault tree without repair. A static one needs no states at all."""
        if self.mission or any(x.repair for x in self.causes):
            return False
        if any(unit.is_restored for unit in self.units.values()):
            return False
        return bool(dynamic_blocks(block := self.block(parameters))) and is_coherent(block)

    def until_failure(self) -> Units:
        return replace(self, stops=True)

    def written_out(self, parameters: Parameters) -> Units:
        """The same with each unit of a ``count`` under its own name."""
        if not (members := members_of(self.units, parameters)):
            return self
        latest: Units | None = vars(self).get("_latest")
        if latest is not None and latest.counted == members:
            return latest
        causes = [
            replace(x, units=tuple(one for name in x.units for one in members.get(name, [name])))
            for x in self.causes
        ]
        with located("structure"):
            mission = self.mission and self.mission.with_failures(lambda x: write_out(x, members))
            latest = vars(self)["_latest"] = replace(
                self,
                units=each_unit(self.units, members),
                structure=write_out(self.structure, members),
                blocks={name: write_out(text, members) for name, text in self.blocks.items()},
                causes=tuple(cause for cause in causes if cause.units),
                mission=mission,
                counted=members,
            )
        return latest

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
        return self.written_out(parameters)._text.block(parameters)

    def phase_blocks(self, parameters: Parameters) -> tuple[Block, ...]:
        """The structure in each phase, if there are phases."""
        blocks = []
        for phase, text in zip(
            self.mission.phases if self.mission else (),
            self.written_out(parameters)._phase_texts,
            strict=True,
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

        units = {}
        for name, unit in self.units.items():
            with located(f"unit {quoted(name)}"):
                units[name] = unit.in_phases(values)
        causes = [
            replace(x, rate=values.number(x.rate), repair=x.repair and values.time(x.repair))
            for x in self.causes
        ]
        parts = {k: x._replace(lead_time=values.time(x.lead_time)) for k, x in self.parts.items()}
        return replace(self, units=units, causes=tuple(causes), parts=parts)

    def _check_phases(self, mission: Mission, parameters: Parameters) -> None:
        self._in_phases(parameters)
        values, block = mission.values(parameters), self._all_blocks(parameters)
        switches = [x.switch_failure for x in blocks_in(block) if isinstance(x, Standby)]
        for term in filter(None, [*self.structural_names(), *switches]):
            values.refuse_change(term, "a count, a stock, a capacity or a switch")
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
        each = self.written_out(parameters)
        repaired = {name for name, unit in each.units.items() if unit.needs_crew}
        repaired.update(name for cause in each.causes if cause.repair for name in cause.units)
        return count if count < len(repaired) else None

    def check(self, parameters: Parameters) -> None:
        for unit, name in {unit: name for name, unit in reversed(list(self.units.items()))}.items():
            with located(f"unit {quoted(name)}"):
                unit.check(parameters)
        for number, cause in enumerate(self.causes, 1):
            with located(f"common cause {number}"):
                cause.check(parameters)
        for name, store in self.parts.items():
            with located(f"part {quoted(name)}"):
                store.size(parameters)
                parameters.distribution(store.lead_time, "lead_time")
        self.crew_count(parameters)
        each = self.written_out(parameters)
        each._with_speeds(parameters)
        each._check_restrictions(parameters)
        if self.mission is not None:
            self._check_phases(self.mission, parameters)

    def _with_speeds(self, parameters: Parameters) -> frozenset[str]:
        block, flag = self._all_blocks(parameters), self.failures_while_down
        return units_with_speeds(
            self.units, self.causes, block, parameters, failures_while_down=flag
        )

    def _check_restrictions(self, parameters: Parameters) -> None:
        """A sequence or a mutex holds back lives, and cannot stop any other way to fail."""
        struck = {name for cause in self.causes for name in cause.units}
        for gate in dynamic_blocks(self._all_blocks(parameters)):
            for name in (x for x in units_in(gate) if self.units[x].maintenance):
                raise ModelError(
                    f"unit {quoted(name)} has maintenance, so it cannot be in {gate.kind}()"
                )
            held = gate.parts[gate.kind == "sequence" :] if gate.kind in RESTRICTIONS else ()
            for name in units_in(*held):
                chances = [parameters.number(x.probability or 0, "it") for x in self.units[name]]
                if name in struck or any(chances):
                    raise ModelError(
                        f"unit {quoted(name)} is held back by {gate.kind}(), so it cannot have "
                        + ("a common cause" if name in struck else "a probability of being failed")
                    )

    def check_use(self, parameters: Parameters) -> None:
        """Warn of units and blocks that go unused, and of spares that serve twice."""
        used = set(units_in(self.block(parameters), *self.phase_blocks(parameters)))
        if not used:
            if "network" not in self.structure:
                raise ModelError("the structure has no unit")
            raise ModelError("the network has no unit; name one in an edge's `unit`, or as a node")
        each = self.written_out(parameters)
        texts = [each._text, *each._phase_texts]
        idle = [x for x in texts[0].unused_blocks if all(x in y.unused_blocks for y in texts[1:])]
        if unused := [name for name in each.units if name not in used] + idle:
            warn(f"the structure does not mention {listed(unused)}", ModelWarning)
        if unused := sorted(self.parts.keys() - {unit.part for unit in self.units.values()}):
            warn(f"no unit has the part {listed(unused)}", ModelWarning)
        if shared := shared_by_standbys(self.block(parameters)):
            warn(
                f"{listed(shared)} can serve several standby() blocks at once; for a spare that "
                "the first line to fail claims, write spare(A, S) in place of standby(A, S)",
                ModelWarning,
            )

    def check_counted(self, labels: Collection[str], parameters: Parameters) -> None:
        for group in self.structure_key(parameters).groups if "detection" in labels else ():
            if len(group.members) > 1 and any(mode.test for mode in group.unit):
                raise ModelError(
                    f"{group.name} are merged, so one 'detection' may find several failures; "
                    "set merge = false to count each"
                )

    def structural_names(self) -> list[str]:
        counts = [name for text in (self._text, *self._phase_texts) for name in text.counting_names]
        terms = [self.crews, *(store.stock for store in self.parts.values())]
        terms += [term for unit in self.units.values() for term in (unit.count, unit.capacity)]
        return [*counts, *(name for term in terms if term for name in tree_of(term).names())]

    def structure_key(self, parameters: Parameters) -> Lumping:
        block, crews = self._all_blocks(parameters), self.crew_count(parameters)
        each = self.written_out(parameters)
        varied, used = each._in_phases(parameters), {unit.part for unit in each.units.values()}
        stocks = [
            Stock(name, x.size(parameters), x.lead_time, rate_of(x.lead_time, parameters))
            for name, x in varied.parts.items()
            if name in used
        ]
        capacities = {name: x.capacity for name, x in each.units.items() if x.capacity is not None}
        return replace(
            lump(varied.units, varied.causes, block, crews, parameters, merge=self.merge),
            failures_while_down=self.failures_while_down,
            stops=self.stops,
            drops_masked=self.merge and not capacities and self.fails_for_good(parameters),
            phase_blocks=self.phase_blocks(parameters),
            with_speeds=each._with_speeds(parameters),
            stocks=tuple(stocks),
            capacities={k: float(parameters.number(x, "capacity")) for k, x in capacities.items()},
            counted=each.counted,
        )

    def event_system(self, parameters: Parameters) -> EventSystem:
        self._refuse_states(parameters)
        system = lower(self.structure_key(parameters), parameters)
        return system if self.mission is None else self.mission.added_to(system)

    def _refuse_states(self, parameters: Parameters) -> None:
        for name, unit in self.units.items():
            if unit.probability_in_time(parameters) is not None:
                raise TooManyStates(
                    f"unit {quoted(name)} has no states, since its probability is a function of t"
                )

    def check_size(self, parameters: Parameters, max_states: int) -> None:
        self._refuse_states(parameters)
        if self.mission is None:
            refuse_if_too_large(self.structure_key(parameters), parameters, max_states)
