"""A structure, simplified and cut into modules: parts that share no unit with the rest.

A module stands in its parent as one variable, so each gets a small decision diagram of its own.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from markovrel.definitions.structure.blocks import (
    Block,
    Dynamic,
    Network,
    Not,
    blocks_in,
    postorder,
)

_NEVER, _ALWAYS = -2, -1


class Vertex(NamedTuple):
    """A gate over numbered parts. It needs a number of them, or is a negation or a network."""

    needed: int | Network | None
    parts: tuple[int, ...]

    @property
    def kind(self) -> str | None:
        """Series or parallel, if it is either."""
        if self.needed == len(self.parts):
            return "series"
        return "parallel" if self.needed == 1 else None

    def over(self, parts: Sequence[int]) -> Vertex:
        """The same gate with other parts. In series or in parallel a repeat adds nothing."""
        if self.kind is None:
            return Vertex(self.needed, tuple(parts))
        distinct = tuple(dict.fromkeys(parts))
        return Vertex(len(distinct) if self.kind == "series" else 1, distinct)


class GateGraph(NamedTuple):
    """``gates`` come after their parts. Any other part is a variable: a unit or a module."""

    top: int
    gates: dict[int, Vertex]

    def parts(self, vertex: int) -> tuple[int, ...]:
        return self.gates[vertex].parts if vertex in self.gates else ()

    def vertices(self) -> list[int]:
        return postorder([self.top], self.parts)

    def variables(self) -> list[int]:
        return [vertex for vertex in self.vertices() if vertex not in self.gates]

    def pruned(self) -> GateGraph:
        return GateGraph(self.top, {x: self.gates[x] for x in self.vertices() if x in self.gates})


def modules_of(block: Block, units: Sequence[str]) -> list[GateGraph]:
    """The modules, each after those within it. Units are numbered by their place in ``units``."""
    numbers = itertools.count(len(units))
    whole = _numbered(block, units, numbers)
    found: dict[int, GateGraph] = {}
    waiting = [whole]
    while waiting:
        graph = _coalesced(waiting.pop())
        pieces = _cut(graph)
        if len(pieces) == 1 and len(graph.gates) > 1:
            pieces = _grouped(graph, numbers)
        if len(pieces) == 1:
            found[graph.top] = graph
        else:
            waiting += pieces
    order = postorder([whole.top], lambda x: found[x].variables() if x in found else ())
    return [found[top] for top in order if top in found]


def _numbered(block: Block, units: Sequence[str], numbers: Iterator[int]) -> GateGraph:
    """The graph of a block, with constants folded in and gates that are alike made one."""
    gates: dict[int, Vertex] = {}
    known: dict[object, int] = {}

    def add(vertex: Vertex) -> int:
        if vertex.kind and len(vertex.parts) == 1:
            return vertex.parts[0]
        is_network = isinstance(vertex.needed, Network)
        key = vertex if is_network else (vertex.needed, *sorted(vertex.parts))
        if key not in known:
            known[key] = next(numbers)
            gates[known[key]] = vertex
        return known[key]

    def constant(part: int) -> int:
        return part if part >= 0 else add(Vertex(0 if part == _ALWAYS else 2, ()))

    number: dict[Block, int] = {name: index for index, name in enumerate(units)}
    for whole in blocks_in(block):
        if isinstance(whole, str):
            continue
        assert not isinstance(whole, Dynamic), "it has no Boolean function"
        parts = [number[part] for part in whole.parts]
        if isinstance(whole, Network):
            number[whole] = add(Vertex(whole, tuple(map(constant, parts))))
        elif isinstance(whole, Not):
            if parts[0] < 0:
                number[whole] = _ALWAYS if parts[0] == _NEVER else _NEVER
            elif parts[0] in gates and gates[parts[0]].needed is None:
                number[whole] = gates[parts[0]].parts[0]
            else:
                number[whole] = add(Vertex(None, tuple(parts)))
        else:
            needed, parts = whole.needed - parts.count(_ALWAYS), [x for x in parts if x >= 0]
            if 0 < needed <= len(parts):
                number[whole] = add(Vertex(needed, tuple(parts)).over(parts))
            else:
                number[whole] = _NEVER if needed > 0 else _ALWAYS
    top = constant(number[block])
    if top not in gates:
        top, gates = (outer := next(numbers)), {outer: Vertex(1, (top,))}
    return GateGraph(top, gates).pruned()


def _coalesced(graph: GateGraph) -> GateGraph:
    """A series within one series only becomes a part of it, and so does a parallel."""
    uses = Counter(part for gate in graph.gates.values() for part in gate.parts)
    absorbed = {
        part
        for gate in graph.gates.values()
        for part in gate.parts
        if gate.kind and uses[part] == 1 and part in graph.gates
        if graph.gates[part].kind == gate.kind
    }
    gates = {}
    for vertex, gate in graph.gates.items():
        if vertex not in absorbed:
            if not absorbed.isdisjoint(gate.parts):
                within = postorder(gate.parts, lambda x: graph.parts(x) if x in absorbed else ())
                gate = gate.over([part for part in within if part not in absorbed])
            gates[vertex] = gate
    return GateGraph(graph.top, gates)


def _cut(graph: GateGraph) -> list[GateGraph]:
    """The graph's modules, by the linear-time algorithm of Dutuit and Rauzy (1996).

    A gate is a module if a depth-first search meets all that is below it only after it has entered
    that gate and before it leaves.
    """
    entered: dict[int, int] = {}
    left: dict[int, int] = {}
    last: dict[int, int] = {}
    stack, date = [(graph.top, False)], 0
    while stack:
        vertex, is_leaving = stack.pop()
        last[vertex] = date = date + 1
        if is_leaving:
            left[vertex] = date
        elif vertex not in entered:
            entered[vertex] = date
            stack += [(vertex, True), *((part, False) for part in graph.parts(vertex))]
    earliest, tops = dict(entered), set()
    for vertex, gate in graph.gates.items():
        first = min((earliest[part] for part in gate.parts), default=date)
        final = max((last[part] for part in gate.parts), default=0)
        if vertex == graph.top or (gate.parts and entered[vertex] < first and final < left[vertex]):
            tops.add(vertex)
        earliest[vertex], last[vertex] = min(entered[vertex], first), max(last[vertex], final)
    inner = {vertex: gate for vertex, gate in graph.gates.items() if vertex not in tops}
    pieces = []
    for top in sorted(tops):
        below = postorder(graph.parts(top), lambda x: inner[x].parts if x in inner else ())
        gates = {vertex: inner[vertex] for vertex in below if vertex in inner}
        pieces.append(GateGraph(top, gates | {top: graph.gates[top]}))
    return pieces


def _grouped(graph: GateGraph, numbers: Iterator[int]) -> list[GateGraph]:
    """Variables that always occur together, in series or in parallel, become a new module."""
    parents: dict[int, list[int]] = {}
    for vertex, gate in graph.gates.items():
        for part in gate.parts:
            if part not in graph.gates:
                parents.setdefault(part, []).append(vertex)
    together: dict[tuple[int, ...], list[int]] = {}
    for variable, wholes in parents.items():
        if {graph.gates[whole].kind for whole in wholes} in ({"series"}, {"parallel"}):
            together.setdefault(tuple(wholes), []).append(variable)
    pieces: list[GateGraph] = []
    replaced: dict[int, int] = {}
    for shared, variables in together.items():
        if len(variables) > 1:
            top = next(numbers)
            pieces.append(GateGraph(top, {top: graph.gates[shared[0]].over(variables)}))
            replaced |= dict.fromkeys(variables, top)
    gates = {}
    for vertex, gate in graph.gates.items():
        gates[vertex] = gate = gate.over([replaced.get(part, part) for part in gate.parts])
        if gate.kind and len(gate.parts) == 1 and vertex != graph.top:
            replaced[vertex] = gate.parts[0]
    return [*pieces, GateGraph(graph.top, gates).pruned()]
