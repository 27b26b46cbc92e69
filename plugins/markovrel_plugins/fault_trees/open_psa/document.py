"""From XML to the definitions of a model, each under its full name."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.parsers import expat

import markovrel as mr
from markovrel_plugins.fault_trees.tree import mistake, shown

_DEEPEST = 90
_REMARKS = ("label", "attributes")
_KINDS = ("gate", "basic-event", "house-event", "parameter", "CCF-group")
_UNSUPPORTED = {
    "define-event-tree": "an event tree",
    "define-initiating-event": "the initiating event of an event tree",
    "define-initiating-event-group": "a group of initiating events",
    "define-consequence": "the consequence of an event tree",
    "define-consequence-group": "a group of consequences",
    "define-rule": "a rule of an event tree",
    "define-alignment": "an alignment of phases",
    "define-substitution": "a substitution",
    "define-extern-library": "an external library",
    "define-extern-function": "an external function",
    "include": "another file",
    "xi:include": "another file",
}


@dataclass
class XMLElement:
    """An XML element. ``scope`` holds the names of the fault tree and components around it."""

    tag: str
    attributes: dict[str, str]
    line: int
    scope: tuple[str, ...]
    children: list[XMLElement] = field(default_factory=list)

    def fail(self, problem: str) -> mr.ModelError:
        name = f" {shown(self.attributes['name'])}" if "name" in self.attributes else ""
        return mistake(self.line, f"<{self.tag[:60]}>{name} {problem}")

    def __getitem__(self, key: str) -> str:
        if not (value := self.attributes.get(key, "").strip()):
            raise self.fail(f"needs a {key}")
        return value

    def whole(self, key: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,9}", self[key]):
            raise self.fail(f"needs a whole number as its {key}, not {shown(self[key])}")
        return int(self[key])

    def truth(self) -> bool:
        if self["value"] not in ("true", "false", "1", "0"):
            raise self.fail(f"must be true or false, not {shown(self['value'])}")
        return self["value"] in ("true", "1")

    def arguments(self, *counts: int) -> list[XMLElement]:
        """Its children, of which there must be one of those numbers, or else any but none."""
        if len(self.children) not in counts if counts else not self.children:
            wanted = " or ".join(map(str, counts)) or "1 or more"
            raise self.fail(f"must hold {wanted} element(s), not {len(self.children)}")
        return self.children

    def only(self) -> XMLElement:
        return self.arguments(1)[0]

    def walk(self) -> list[XMLElement]:
        return [self, *(x for child in self.children for x in child.walk())]


def parse(text: str) -> XMLElement:
    """The root element. No entity is expanded, and no other file is opened."""
    parser = expat.ParserCreate()
    stack = [XMLElement("", {}, 0, ())]

    def start(tag: str, attributes: dict[str, str]) -> None:
        parent = stack[-1]
        is_scope = parent.tag in ("define-fault-tree", "define-component")
        scope = (*parent.scope, parent["name"]) if is_scope else parent.scope
        stack.append(XMLElement(tag, attributes, parser.CurrentLineNumber, scope))
        if len(stack) == 2 and tag not in ("opsa-mef", "open-psa"):
            raise stack[-1].fail("is not <opsa-mef>, so this is no Open-PSA file")
        if len(stack) > _DEEPEST:
            raise stack[-1].fail(f"is nested more than {_DEEPEST} deep")
        if tag not in _REMARKS:
            parent.children.append(stack[-1])

    def characters(data: str) -> None:
        if data.strip() and not any(element.tag in _REMARKS for element in stack):
            raise stack[-1].fail(f"holds the text {shown(data.strip())}, which means nothing there")

    def doctype(name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        # With an external DTD, expat would drop an unknown entity from a value in silence.
        if has_subset or (system and re.search(r"&(?!#|(amp|lt|gt|quot|apos);)\w", text)):
            raise mistake(parser.CurrentLineNumber, "entities and DTD declarations are not read")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise mistake(error.lineno, f"the XML is faulty: {expat.ErrorString(error.code)}") from None
    return stack[0].children[0]


class Document:
    """``events`` and ``parameters`` hold the definitions. A private one has a dotted name.

    The event of a common-cause group's member is the reference to it in the group's ``members``.
    """

    def __init__(self, root: XMLElement):
        self.events: dict[str, XMLElement] = {}
        self.parameters: dict[str, XMLElement] = {}
        self.groups: list[tuple[XMLElement, list[str]]] = []
        self._paths: dict[tuple[bool, str], str] = {}
        self._collect(root, "public")

    def _collect(self, container: XMLElement, inherited: str) -> None:
        for element in container.children:
            role = element.attributes.get("role", inherited)
            if role not in ("public", "private"):
                raise element.fail(f"has the role {shown(role)}; it must be public or private")
            if element.tag in ("define-fault-tree", "define-component", "model-data"):
                self._collect(element, role)
            elif element.tag == "define-CCF-group":
                members = [x for y in element.children if y.tag == "members" for x in y.children]
                for member in members:
                    if member.tag != "basic-event":
                        raise member.fail("cannot be a member of a common-cause group")
                self.groups.append((element, [self._define(x, role) for x in members]))
            elif element.tag in (f"define-{kind}" for kind in _KINDS):
                self._define(element, role)
            elif element.tag in _UNSUPPORTED:
                raise element.fail(f"is {_UNSUPPORTED[element.tag]}; only fault trees are read")
            else:
                raise element.fail(f"is not something that <{container.tag}> can hold")

    def _define(self, element: XMLElement, role: str) -> str:
        is_parameter = element.tag == "define-parameter"
        table = self.parameters if is_parameter else self.events
        path = ".".join((*element.scope, element["name"]))
        name = path if role == "private" else element["name"]
        if earlier := table.get(self._paths.get((is_parameter, path), name)):
            raise element.fail(f"is defined already, on line {earlier.line}")
        table[name], self._paths[is_parameter, path] = element, name
        return name

    def resolve(self, reference: XMLElement) -> str:
        """The full name of what is referred to: first within the reference's own container."""
        is_parameter, name = reference.tag == "parameter", reference["name"]
        table = self.parameters if is_parameter else self.events
        found = self._paths.get((is_parameter, ".".join((*reference.scope, name))))
        if found is None:
            found = name if name in table else self._paths.get((is_parameter, name))
        if found is None:
            raise reference.fail("is not defined")
        kind = table[found].tag.removeprefix("define-")
        if reference.attributes.get("type", reference.tag) not in ("event", kind):
            raise reference.fail(f"is defined as a {kind}, on line {table[found].line}")
        return found
