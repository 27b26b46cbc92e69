"""From a Galileo tree to a model of units, whose dynamic gates are dynamic blocks."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import markovrel as mr
from markovrel_plugins.fault_trees import tree
from markovrel_plugins.fault_trees.galileo.ambiguities import Ambiguities
from markovrel_plugins.fault_trees.galileo.events import number, unit_of
from markovrel_plugins.fault_trees.galileo.syntax import (
    CONSTRAINTS,
    DEPENDENCIES,
    PRIORITIES,
    RESTRICTIONS,
    SPARES,
    Tree,
    TreeEvent,
    parse,
)
from markovrel_plugins.fault_trees.tree import below, caution, mistake, shown

_BLOCKS = {
    **dict.fromkeys(SPARES, "spare"),
    **dict.fromkeys(DEPENDENCIES, "functional_dependency"),
    "pand": "priority_and",
    "por": "priority_or",
    "seq": "sequence",
    "mutex": "mutex",
}


def translate(text: str, down: Sequence[str], parameters: Mapping[str, Any]) -> mr.Model:
    written = parse(text)
    top = tree.chosen_top(down, written.events) if down else _top(written)
    if (kind := written.events[top].kind) in CONSTRAINTS:
        raise mistake(
            written.events[top].line, f"the top event {shown(top)} is a {kind}, which never fails"
        )
    events = _bearing_on(top, _without_constraints_as_inputs(written.events))
    Ambiguities(events, top).warn()
    translation = _Translation(events, written.parameters, parameters)
    return tree.build(
        translation.lines,
        structure=translation.structure(top),
        units=translation.units,
        blocks=translation.blocks,
        parameters=translation.parameters,
        given=parameters,
    )


def _top(written: Tree) -> str:
    if written.top is None:
        raise mr.ModelError("there is no toplevel; add one, or name the top event with down=")
    name, line = written.top
    if name not in written.events:
        raise mistake(line, f"the top event {shown(name)} is not defined")
    return name


def _without_constraints_as_inputs(events: Mapping[str, TreeEvent]) -> dict[str, TreeEvent]:
    """A dependency or a restriction may be hung below a gate, but is no input of it."""
    result = {}
    for name, event in events.items():
        for other in (x for x in event.inputs if events[x].kind in CONSTRAINTS):
            kind = events[other].kind
            if event.kind in CONSTRAINTS:
                raise mistake(
                    event.line, f"{kind} {shown(other)} cannot be an input of {shown(name)}"
                )
            if event.kind != "or" or kind in RESTRICTIONS:
                caution(
                    event.line,
                    f"{kind} {shown(other)} is an input of {shown(name)}, and tools differ on its "
                    "output; here it has none, and is left out of that gate",
                )
        for other in event.inputs[1:] if event.kind in DEPENDENCIES else ():
            if events[other].kind is not None:
                raise mistake(
                    event.line, f"{shown(name)} can fail only basic events, not {shown(other)}"
                )
        inputs = [x for x in event.inputs if events[x].kind not in CONSTRAINTS]
        if event.kind is not None and len(inputs) < max(event.failures, 1):
            raise mistake(event.line, f"{shown(name)} has too few inputs that can fail")
        result[name] = replace(event, inputs=inputs)
    return result


def _bearing_on(top: str, events: Mapping[str, TreeEvent]) -> dict[str, TreeEvent]:
    """What is below the top event, and whatever acts on that or competes for its spares."""
    inputs = {name: event.inputs for name, event in events.items()}
    acts_on = {
        name: below(event.inputs[event.kind not in RESTRICTIONS :], inputs).keys()
        for name, event in events.items()
        if event.kind in (*CONSTRAINTS, *SPARES)
    }
    needs = inputs | {x: y.inputs[:1] for x, y in events.items() if y.kind in DEPENDENCIES}
    found, size = below([top], inputs), 0
    while size < (size := len(found)):
        found |= below((x for x, within in acts_on.items() if within & found.keys()), needs)
    return {
        name: replace(event, inputs=[x for x in event.inputs if x in found])
        for name, event in events.items()
        if name in found
    }


class _Translation:
    def __init__(
        self, events: Mapping[str, TreeEvent], declared: Mapping[str, int], given: Mapping[str, Any]
    ):
        self._events, self._new = events, tree.Names()
        self._inputs = {name: event.inputs for name, event in events.items()}
        self._declared, self._given = declared, given
        self._symbols = self._new.for_all(declared)
        self._names = self._new.for_all(events)
        self.lines = {self._names[name]: event.line for name, event in events.items()}
        self.units: dict[str, dict[str, Any]] = {}
        self.blocks: dict[str, str] = {}
        self.parameters: dict[str, float | str] = {}

    def _of_kind(self, *kinds: str | None) -> dict[str, TreeEvent]:
        return {name: event for name, event in self._events.items() if event.kind in kinds}

    def structure(self, top: str) -> str:
        """Makes the units and blocks, and gives the top event beside all that acts on it."""
        spares = self._of_kind(*SPARES)
        dormant = below((x for gate in spares.values() for x in gate.inputs[1:]), self._inputs)
        running = below([top], self._inputs | {x: gate.inputs[:1] for x, gate in spares.items()})
        for name, event in self._of_kind(None).items():
            waits = name in dormant and name not in running
            self.units[self._names[name]] = unit_of(
                name, event, waits, partial(self._parameter, name)
            )
        failed = self._with_dependencies(dormant)
        for name, event in self._events.items():
            if event.kind is not None and event.kind not in DEPENDENCIES:
                self.blocks[self._names[name]] = _block(event, [failed[x] for x in event.inputs])
        used = below([top, *self._of_kind(*CONSTRAINTS)], self._inputs)
        beside = [
            self._names[x] for x in self._of_kind(*CONSTRAINTS) if self._names[x] in self.blocks
        ]
        beside += [f"parallel(true, {self._names[x]})" for x in spares if x not in used]
        return tree.at_least(1, [failed[top], *beside])

    def _with_dependencies(self, dormant: Mapping[str, None]) -> dict[str, str]:
        """Makes the dependencies, and gives each event's block.

        Where no gate minds the order, a dependent is put in series with its trigger. That is the
        same, and leaves the tree static.
        """
        ordered = below(self._of_kind(*SPARES, *PRIORITIES, *RESTRICTIONS), self._inputs)
        dependencies = self._of_kind(*DEPENDENCIES)
        inputs = {name: list(names) for name, names in self._inputs.items()}
        static: dict[str, list[str]] = {}
        dynamic: dict[str, list[str]] = {name: [] for name in dependencies}
        for name, dependency in dependencies.items():
            trigger, *dependents = dependency.inputs
            for unit in dict.fromkeys(dependents):
                causes = below([trigger], inputs).keys()
                is_repaired = any("repair" in self._events[x].values for x in (unit, *causes))
                if unit in ordered or unit in causes or causes & dormant.keys() or is_repaired:
                    dynamic[name].append(unit)
                else:
                    static.setdefault(unit, []).append(name)
                    inputs[unit].append(trigger)
        failed = self._names | {x: self._new.new(f"{self._names[x]}_lost") for x in static}
        triggers = {}
        for name, dependency in dependencies.items():
            triggers[name] = failed[dependency.inputs[0]]
            if dependency.kind == "pdep":  # whether it will act is drawn at the start
                acts = self._new.new(f"{self._names[name]}_acts")
                self.units[acts] = {"probability": self._parameter(name, "probability")}
                self.lines[acts] = dependency.line
                triggers[name] = f"parallel({triggers[name]}, {acts})"
            if units := [self._names[unit] for unit in dynamic[name]]:
                self.blocks[self._names[name]] = _block(dependency, [triggers[name], *units])
        for unit, names in static.items():
            parts = [self._names[unit], *(triggers[name] for name in names)]
            self.blocks[failed[unit]] = tree.at_least(1, parts)
        return failed

    def _parameter(self, name: str, key: str) -> str:
        """One of an event's values as a parameter, by which it can be set and swept."""
        event = self._events[name]
        text = event.values[key]

        def symbol(match: re.Match[str]) -> str:
            if match[0] not in self._declared:
                raise mistake(
                    event.line, f"the {key} of {shown(name)} is {shown(text)}, not a number"
                )
            if (known := self._symbols[match[0]]) not in self._given:
                raise mistake(self._declared[match[0]], f"give the parameter {known!r} a value")
            self.parameters[known] = 0
            return known

        value = re.sub(r"(?<![\w.])[^\W\d]\w*", symbol, text)
        self.parameters[new := self._new.new(f"{key}_{self._names[name]}")] = (
            value if (literal := number(value)) is None else literal
        )
        self.lines[new] = event.line
        return new


def _block(gate: TreeEvent, parts: list[str]) -> str:
    if gate.kind not in _BLOCKS:
        return tree.at_least(
            {"and": len(parts), "or": 1}.get(gate.kind or "", gate.failures), parts
        )
    if len(parts) == 1:
        return "true" if gate.kind in RESTRICTIONS else parts[0]
    return f"{_BLOCKS[gate.kind]}({', '.join(parts)}{', strict=true' * gate.is_strict})"
