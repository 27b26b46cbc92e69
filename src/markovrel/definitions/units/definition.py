"""A model from units and the structure that joins them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from markovrel.definitions.base import ImplicitDefinition
from markovrel.definitions.events import EventSystem
from markovrel.definitions.reading import read_list, read_max_states, read_named, whole_number
from markovrel.definitions.structure.blocks import Block, units_in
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
        _flag(keys, "failures_while_down"),
        _flag(keys, "merge"),
        read_max_states(keys.get("max_states")),
        blocks=_block_texts(keys.get("blocks")),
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


def _flag(keys: Mapping[str, Any], key: str) -> bool:
    if not isinstance(value := keys.get(key, True), bool | np.bool_):
        raise ModelError(f"{key} must be true or false, not {quoted(value)}")
    return bool(value)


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
            "units": {name: unit_document(unit) for name, unit in self.units.items()},
        }

    def until_failure(self) -> Units:
        return replace(self, stops=True)

    @cached_property
    def _text(self) -> StructureText:
        return StructureText(self.structure, self.blocks, self.units)

    def block(self, parameters: Parameters) -> Block:
        return self._text.block(parameters)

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

    def _check_restrictions(self, parameters: Parameters) -> None:
        """A sequence or a mutex holds back lives, and cannot stop any other way to fail."""
        struck = {name for cause in self.causes for name in cause.units}
        for gate in dynamic_blocks(self.block(parameters)):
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
        block = self.block(parameters)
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
        used = set(units_in(self.block(parameters)))
        if not used:
            if "network" not in self.structure:
                raise ModelError("the structure has no unit")
            raise ModelError("the network has no unit; name one in an edge's `unit`, or as a node")
        if unused := [name for name in self.units if name not in used] + self._text.unused_blocks:
            warn(f"the structure does not mention {listed(unused)}", ModelWarning)
        if shared := shared_by_standbys(self.block(parameters)):
            warn(
                f"{listed(shared)} can serve several standby() blocks at once; for a spare that "
                "the first line to fail claims, write spare(A, S) in place of standby(A, S)",
                ModelWarning,
            )

    def structural_names(self) -> list[str]:
        return [*self._text.counting_names, *tree_of(self.crews or 0).names()]

    def structure_key(self, parameters: Parameters) -> Lumping:
        block, crews = self.block(parameters), self.crew_count(parameters)
        lumping = lump(self.units, self.causes, block, crews, parameters, merge=self.merge)
        return replace(lumping, failures_while_down=self.failures_while_down, stops=self.stops)

    def event_system(self, parameters: Parameters) -> EventSystem:
        return lower(self.structure_key(parameters), parameters)

    def check_size(self, parameters: Parameters, max_states: int) -> None:
        refuse_if_too_large(self.structure_key(parameters), parameters, max_states)
