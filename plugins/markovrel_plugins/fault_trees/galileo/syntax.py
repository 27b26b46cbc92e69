"""The statements of a Galileo file: its top event, gates, basic events and parameters."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import markovrel as mr
from markovrel_plugins.fault_trees.tree import inputs_first, mistake, shown

SPARES = ("wsp", "csp", "hsp", "spare")
PRIORITIES = ("pand", "por")
DEPENDENCIES = ("fdep", "pdep")
RESTRICTIONS = ("seq", "mutex")
CONSTRAINTS = (*DEPENDENCIES, *RESTRICTIONS)  # they act on their inputs, and have no output

_TOKEN = re.compile(
    r'(?P<gap>\s+|//[^\n]*|/\*.*?\*/)|(?P<word>"[^"\n]*"|[;=]|(?:<=|[^\s";=/]|/(?![/*]))+)|.',
    re.DOTALL,
)
_VOTING = re.compile(r"vot([0-9]{1,9})|([0-9]{1,9})of([0-9]{1,9})")
_PRIORITY = re.compile(r"(pand|por)(?:(-excl?|<)|-incl?|<=)?")


@dataclass
class TreeEvent:
    """A gate, with its ``inputs``; or a basic event, whose ``kind`` is None."""

    line: int
    kind: str | None = None
    inputs: list[str] = field(default_factory=list)
    values: dict[str, str] = field(default_factory=dict)
    failures: int = 0  # of its inputs, that fail a voting gate
    is_strict: bool = False


@dataclass
class Tree:
    top: tuple[str, int] | None = None
    events: dict[str, TreeEvent] = field(default_factory=dict)
    parameters: dict[str, int] = field(default_factory=dict)  # each with its line

    @property
    def inputs(self) -> dict[str, list[str]]:
        return {name: event.inputs for name, event in self.events.items()}


def parse(text: str) -> Tree:
    """The tree, in which every input is defined and no gate is its own."""
    tree = Tree()
    for line, words in _statements(text):
        name = words[0].strip('"')
        if words[0].lower() in ("toplevel", "param") and len(words) == 2:
            if words[0].lower() == "param":
                tree.parameters[words[1].strip('"')] = line
            elif tree.top:
                raise mistake(line, f"there is a toplevel already, on line {tree.top[1]}")
            else:
                tree.top = words[1].strip('"'), line
        elif words[0].lower() == "toplevel":
            raise mistake(line, "toplevel names one event; is a semicolon missing?")
        elif name in tree.events:
            raise mistake(
                line, f"{shown(name)} is defined already, on line {tree.events[name].line}"
            )
        elif len(words) == 1:
            raise mistake(line, f"{shown(name)} has neither a kind of gate nor a failure rate")
        elif words[2:3] == ["="] and words[1].lower() != "pdep":
            tree.events[name] = TreeEvent(line, values=_values(line, words[1:]))
        else:
            tree.events[name] = _gate(line, name, words[1:])
    for name, event in tree.events.items():
        for other in event.inputs:
            if other not in tree.events:
                raise mistake(
                    event.line, f"{shown(other)}, an input of {shown(name)}, is not defined"
                )
    inputs_first(tree.inputs, {name: event.line for name, event in tree.events.items()})
    if not tree.events:
        raise mr.ModelError("the file defines no event")
    return tree


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    line = first = 1
    words: list[str] = []
    for token in _TOKEN.finditer(text):
        if token.lastgroup is None:
            raise mistake(line, f"{'a name' if token[0] == chr(34) else 'a comment'} is not closed")
        if token[0] == ";":
            if words:
                yield first, words
            words = []
        elif token.lastgroup == "word":
            first = first if words else line
            words.append(token[0])
        line += token[0].count("\n")
    if words:
        raise mistake(first, f"the statement of {shown(words[0].strip(chr(34)))} has no semicolon")


def _values(line: int, words: list[str]) -> dict[str, str]:
    """Each ``key = value``. A value may be an expression with spaces in it."""
    starts = [i for i in range(len(words) - 1) if words[i + 1] == "="]
    values = {}
    for start, end in zip(starts, [*starts[1:], len(words)], strict=True):
        key, value = words[start].lower(), words[start + 2 : end]
        if key in values or not value:
            raise mistake(line, f"{shown(key)} needs one value; is a semicolon missing?")
        if len(value) > 1 and any(word.startswith('"') for word in value):
            raise mistake(
                line, f"a name follows the value of {shown(key)}; is a semicolon missing?"
            )
        values[key] = " ".join(value).strip('"')
    return values


def _gate(line: int, name: str, words: list[str]) -> TreeEvent:
    kind, *inputs = words
    gate = TreeEvent(line, kind := kind.lower())
    if kind == "pdep":
        if len(inputs) < 2 or inputs[0] != "=":
            raise mistake(line, f"{shown(name)} needs a probability, as in pdep=0.2")
        gate.values["probability"], inputs = inputs[1], inputs[2:]
    if "=" in inputs:
        raise mistake(line, f"gate {shown(name)} has a value; is a semicolon missing?")
    gate.inputs = [word.strip('"') for word in inputs]
    if voting := _VOTING.fullmatch(kind):
        gate.kind, gate.failures = "vot", int(voting[1] or voting[2])
        if int(voting[3] or len(inputs)) != len(inputs) or not 1 <= gate.failures <= len(inputs):
            raise mistake(line, f"{shown(name)} is a {kind} gate with {len(inputs)} inputs")
    elif priority := _PRIORITY.fullmatch(kind):
        gate.kind, gate.is_strict = priority[1], bool(priority[2])
    elif kind not in ("and", "or", *SPARES, *CONSTRAINTS):
        raise mistake(
            line, f"{shown(name)} is a {shown(kind)}, a kind of gate that is not supported"
        )
    if len(inputs) < (2 if kind in DEPENDENCIES else 1):
        raise mistake(line, f"{kind} {shown(name)} has too few inputs")
    if gate.kind not in ("and", "or", *DEPENDENCIES) and len(set(gate.inputs)) < len(inputs):
        raise mistake(line, f"{kind} {shown(name)} has an input twice")
    return gate
