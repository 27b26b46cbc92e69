"""From the gates of an Open-PSA document to a model of units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import markovrel as mr
from markovrel_plugins.fault_trees import tree
from markovrel_plugins.fault_trees.open_psa.document import Document, XMLElement, parse
from markovrel_plugins.fault_trees.open_psa.events import common_causes, unit_of
from markovrel_plugins.fault_trees.open_psa.expressions import Expressions

_REFERENCES = ("event", "gate", "basic-event", "house-event")


def translate(text: str, down: Sequence[str], parameters: Mapping[str, Any]) -> mr.Model:
    document = Document(root := parse(text))
    events = document.events
    inputs = {
        name: [document.resolve(x) for x in element.walk() if x.tag in _REFERENCES]
        for name, element in events.items()
        if element.tag == "define-gate"
    }
    tree.inputs_first(inputs, {name: element.line for name, element in events.items()})
    top = tree.chosen_top(down, inputs) if down else _unused_gate(inputs)
    translation = _Translation(document, parameters)
    used = tree.below([top], inputs)
    translation.add_houses(used)
    for name in used:
        translation.add(name)
    translation.add_groups(used)
    if not translation.units:
        raise events[top].fail("has no basic event below it")
    return tree.build(
        translation.lines,
        units=translation.units,
        blocks=translation.blocks,
        structure=translation.names[top],
        parameters=translation.expressions.parameters(),
        given=parameters,
        name=next(iter(events[top].scope), root.attributes.get("name")),
    )


def _unused_gate(inputs: Mapping[str, Sequence[str]]) -> str:
    used = {name for names in inputs.values() for name in names}
    tops = [name for name in inputs if name not in used]
    if not tops:
        raise mr.ModelError("the file defines no gate")
    if len(tops) > 1:
        raise mr.ModelError(
            f"nothing uses the gates {tree.some(tops)}; name the top event with down= or --down"
        )
    return tops[0]


class _Translation:
    def __init__(self, document: Document, given: Mapping[str, Any]):
        self._document, self._given, self._new = document, given, tree.Names()
        events = document.events
        self.names = self._new.for_all(x for x in events if events[x].tag != "define-house-event")
        self.expressions = Expressions(document, self._new)
        self.units: dict[str, dict[str, Any]] = {}
        self.blocks: dict[str, str] = {}
        self.lines = {self.names[x]: events[x].line for x in self.names} | self.expressions.lines

    def add_houses(self, used: Mapping[str, None]) -> None:
        """A house event is a parameter, which is 1 if it holds. Without a value it does not."""
        for name in used:
            if (element := self._document.events[name]).tag == "define-house-event":
                holds = any(x.truth() for x in element.arguments(0, 1))
                self.names[name] = f"{self.expressions.add(name, int(holds))} == 0"

    def add(self, event: str) -> None:
        element, name = self._document.events[event], self.names[event]
        if element.tag == "define-gate":
            self.blocks[name] = self._formula(element.only(), name)
        elif element.tag == "define-basic-event" and element.children:
            self.units[name] = unit_of(element.only(), name, self.expressions)
        elif element.tag == "define-basic-event":
            if f"q_{name}" not in self._given:
                raise element.fail(f"has no probability; give one as the parameter q_{name}")
            self.units[name] = {"probability": self.expressions.add(f"q_{name}", 0)}

    def add_groups(self, used: Mapping[str, None]) -> None:
        """A member of a common-cause group fails with any of the units that hold it."""
        for group, members in self._document.groups:
            causes: dict[str, list[str]] = {member: [] for member in members if member in used}
            for together, unit in common_causes(group, members, self.expressions) if causes else ():
                if causes.keys().isdisjoint(together):
                    continue
                wish = "_".join(self.names[member] for member in together)
                if len(together) in (1, len(members)):
                    wish = f"{wish}_alone" if len(together) == 1 else f"{group['name']}_all"
                name = self._new.new(wish)
                self.units[name], self.lines[name] = unit, group.line
                for member in causes.keys() & together:
                    causes[member].append(name)
            self.blocks |= {self.names[x]: tree.at_least(1, units) for x, units in causes.items()}

    def _formula(self, element: XMLElement, gate: str) -> str:
        """The block that works while a formula is false."""
        tag = element.tag
        if tag in _REFERENCES:
            element.arguments(0)
            return self.names[self._document.resolve(element)]
        if tag == "constant":
            return "false" if element.truth() else "true"
        if tag not in ("and", "or", "not", "nand", "nor", "null", *_COUNTING, *_TWO_SIDED):
            raise element.fail("is not a kind of gate")
        counts = {"not": [1], "null": [1], "iff": [2], "imply": [2]}.get(tag, [])
        parts = [self._formula(x, gate) for x in element.arguments(*counts)]
        if tag in (*_COUNTING, "xor") and len(set(parts)) < len(parts):
            tree.caution(element.line, f"<{tag}> of {gate!r} has an input twice; both count")
        if tag in ("and", "or", "null", "not", "nand", "nor"):
            block = tree.at_least(len(parts) if tag in ("and", "nand") else 1, parts)
            return f"not {block}" if tag in ("not", "nand", "nor") else block
        if tag == "imply":
            return f"series(not {parts[0]}, {parts[1]})"
        if tag == "atleast":
            return tree.at_least(_bound(element, "min", 1, len(parts)), parts)
        parts = [self._named(part, gate) for part in parts]  # each is about to be used twice
        if tag == "cardinality":
            least = _bound(element, "min", 0, len(parts))
            too_many = _bound(element, "max", least, len(parts)) + 1
            return f"parallel({tree.at_least(least, parts)}, not {tree.at_least(too_many, parts)})"
        even = parts[0]  # it works while an even number of the inputs are true
        for part in parts[1:]:
            even = self._named(even, gate)
            even = f"parallel(series({even}, {part}), series(not {even}, not {part}))"
        return even if tag == "xor" else f"not {even}"

    def _named(self, block: str, gate: str) -> str:
        if "(" not in block:
            return block
        self.blocks[name := self._new.new(f"{gate}_part")] = block
        return name


_COUNTING = ("atleast", "cardinality")
_TWO_SIDED = ("xor", "iff", "imply")


def _bound(element: XMLElement, key: str, least: int, most: int) -> int:
    if not least <= (number := element.whole(key)) <= most:
        raise element.fail(f"has {key} = {number}, which must be from {least} to {most}")
    return number
