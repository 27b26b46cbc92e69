"""What a reliability block diagram shows: a structure, with shared blocks as subdiagrams."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate, groupby, pairwise, product

from markovrel.core.model import CoreModel
from markovrel.definitions.structure.blocks import (
    Block,
    Dynamic,
    Gate,
    Network,
    Not,
    Standby,
    blocks_in,
    parts_of,
    postorder,
)
from markovrel.definitions.units.definition import Units
from markovrel.errors import ModelError
from markovrel.render.diagrams.captions import TextRow
from markovrel.render.diagrams.content import Arrow, Content, Node
from markovrel.render.diagrams.notation import Notation, state_symbol
from markovrel.render.maths import Line, Run, joined, words
from markovrel.render.tables import printable

_REPEATED = 4  # a block of more units than this is drawn only once
_COUNTED = 6  # of more units alike than this, only three are drawn


@dataclass(eq=False)
class Part:
    """A block as it is drawn.

    ``kind`` is "unit", "series", "parallel", "voting", "standby", "network", "not", or
    "subdiagram", whose one part is drawn apart. A network's links join ``ends``, and the first two
    of its ``points`` are its terminals; a point is a unit, or None for a junction. A unit with
    several ``copies`` stands for that many alike.
    """

    kind: str
    name: str = ""
    parts: list[Part] = field(default_factory=list)
    needed: int = 0
    detail: Line = ()
    points: list[Part | None] = field(default_factory=list)
    ends: list[tuple[int, int]] = field(default_factory=list)
    directed: bool = False
    copies: int = 1

    @property
    def running(self) -> int:
        """How many of its parts are no spares."""
        totals = accumulate(part.copies for part in self.parts)
        return sum(self.kind != "standby" or total <= self.needed for total in totals)

    @property
    def caption(self) -> tuple[TextRow, ...]:
        if self.kind in ("voting", "standby"):
            return (
                TextRow(words(f"{self.needed}/{sum(x.copies for x in self.parts)}"), small=True),
            )
        if self.kind == "not":
            return (TextRow(words("not"), small=True),)
        rows = (state_symbol(self.name), self.detail)
        return tuple(TextRow(row, small=True) for row in rows if row)


@dataclass(frozen=True)
class BlockDiagram:
    """``systems`` holds the structure, or one for each phase, by its heading."""

    title: str
    systems: dict[str, Part]
    notes: list[Line]


def has_blocks(model: CoreModel) -> bool:
    return isinstance(model.definition, Units)


def block_diagram(model: CoreModel, *, in_numbers: bool = False) -> BlockDiagram:
    units = model.definition
    if not isinstance(units, Units):
        raise ModelError(
            "a block diagram needs a model of units with a structure, and this one has states and "
            "transitions; draw it without blocks"
        )
    notation = Notation(model.parameters, (), numbers=in_numbers, mission=units.mission)
    reader = _Reader(notation, units.written_out(model.parameters).counted)
    in_force = defaultdict(list)
    if units.mission:
        for phase, block in zip(
            units.mission.phases, units.phase_blocks(model.parameters), strict=True
        ):
            in_force[block].append(printable(phase.name))
    systems = {
        f"In {', '.join(phases)}" * (len(in_force) > 1): reader.system(block)
        for block, phases in (in_force or {units.block(model.parameters): []}).items()
    }
    notes = _notes(systems.values(), reader.kinds) + notation.phases()
    for cause in units.causes:
        mode = f" ({printable(cause.mode)})" if cause.mode else ""
        opening = f"A common cause fails {', '.join(cause.units)}{mode} at the rate "
        notes.append(joined((Run(opening), *notation.line(notation.tree(cause.rate)), Run("."))))
    return BlockDiagram(printable(model.name or "Reliability block diagram"), systems, notes)


class _Reader:
    """The only place where a diagram meets the classes of a structure."""

    def __init__(self, notation: Notation, counted: Mapping[str, Iterable[str]]):
        self.notation = notation
        self.family = {one: name for name, members in counted.items() for one in members}
        self.parts: dict[Block, Part] = {}
        self.kinds: set[str] = set()

    def system(self, top: Block) -> Part:
        blocks = blocks_in(top)
        uses = Counter(part for block in blocks for part in parts_of(block))
        sizes: dict[Block, int] = {}
        for block in blocks:
            part = Part("unit", block) if isinstance(block, str) else self.part(block)
            self.kinds.add(part.kind)
            sizes[block] = sum(sizes[x] for x in parts_of(block)) or 1
            if uses[block] > 1 and sizes[block] > _REPEATED:
                part, sizes[block] = Part("subdiagram", part.name, [part]), 1
            self.parts[block] = part
        return self.parts[top]

    def part(self, block: Gate | Network | Not | Dynamic) -> Part:
        parts, name = [self.parts[part] for part in block.parts], block.name or ""
        if isinstance(block, Network):
            return self.network(block, parts)
        if isinstance(block, Not):
            return Part("not", name, parts)
        if isinstance(block, Dynamic):
            if block.kind != "spare":
                raise ModelError(
                    f"a block diagram cannot show {block.kind}(), in which failures have an order "
                    "or act on each other; draw the states instead"
                )
            return Part("standby", name, parts, 1)
        if block.needed > len(parts):
            return Part("unit", "(failed)")
        if not block.needed:
            return Part("series")
        if isinstance(block, Standby):
            part = Part(
                "standby",
                name,
                self.elided(parts[: block.needed]) + self.elided(parts[block.needed :]),
                block.needed,
            )
            if block.switch_failure is not None:
                chance = self.notation.line(self.notation.tree(block.switch_failure))
                part.detail = joined((Run("switch fails: "), *chance))
            return part
        if len(parts) == block.needed == 1:
            return parts[0]
        kind = {1: "parallel", len(parts): "series"}.get(block.needed, "voting")
        parts = self.elided(parts)
        if kind != "voting":
            parts = [x for part in parts for x in (part.parts if part.kind == kind else [part])]
        return Part(kind, name, parts, block.needed)

    def elided(self, parts: list[Part]) -> list[Part]:
        """The parts, with one box for all but the first two and the last of a long ``count``."""
        shown = []
        for family, group in groupby(parts, lambda x: None if x.parts else self.family.get(x.name)):
            run = list(group)
            if family and len(run) > _COUNTED:
                run[2:-1] = [Part("unit", f"{len(run) - 3} more", copies=len(run) - 3)]
            shown += run
        return shown

    def network(self, block: Network, parts: list[Part]) -> Part:
        """A unit that is a node stands once at its point, and not in each link that meets there."""
        names = [block.source, block.target, *(name for ends in block.ends for name in ends)]
        index = {name: i for i, name in enumerate(dict.fromkeys(names))}
        points = [self.parts.get(name) for name in index]
        links = []
        for (tail, head), link, part in zip(block.ends, block.parts, parts, strict=True):
            inner = [self.parts[x] for x in parts_of(link)] if type(link) is Gate else [part]
            inner = inner[(tail in self.parts) : len(inner) - (head in self.parts)]
            links.append(inner[0] if len(inner) == 1 else Part("series", "", inner))
        ends = [(index[tail], index[head]) for tail, head in block.ends]
        return Part(
            "network", block.name or "", links, points=points, ends=ends, directed=block.directed
        )


def _notes(systems: Iterable[Part], kinds: set[str]) -> list[Line]:
    notes = {
        "voting": "k/n: at least k of the n branches must work.",
        "standby": "Standby k/n: k branches run, and a dashed one waits as a spare.",
        "not": "A frame marked “not” works while what it holds is failed.",
    }
    lines = [text for kind, text in notes.items() if kind in kinds]
    for system in systems:
        parts = postorder([system], lambda part: filter(None, (*part.parts, *part.points)))
        uses = Counter(x for part in parts for x in (*part.parts, *part.points) if x)
        if any(count > 1 and (x.parts or x.name) for x, count in uses.items()):
            return [*map(words, lines), words("Blocks with the same name are one and the same.")]
    return list(map(words, lines))


class Subdiagrams:
    """The parts that are drawn apart, each with its name, in the order in which they are met."""

    def __init__(self, diagram: BlockDiagram):
        self.waiting = list(diagram.systems.items())
        self._boxes: dict[int, Part] = {}

    def box(self, part: Part) -> Part:
        """The box that stands for a part."""
        inner = part.parts[0] if part.kind == "subdiagram" else part
        if id(inner) not in self._boxes:
            name = part.name or f"Block {len(self._boxes) + 1}"
            self._boxes[id(inner)] = Part("subdiagram", name, [inner])
            self.waiting.append((name, inner))
        return self._boxes[id(inner)]


def as_graph(diagram: BlockDiagram) -> Content:
    """The blocks and their wires, for a program that lays them out itself."""
    nodes: list[Node] = []
    arrows: list[Arrow] = []
    subdiagrams = Subdiagrams(diagram)

    def add(kind: str, part: Part | None = None) -> int:
        nodes.append(Node(part.name if part else "", kind, part.caption if part else ()))
        return len(nodes) - 1

    def wire(sources: list[int], targets: list[int], kind: str = "wire") -> None:
        if len(sources) > 1 and len(targets) > 1:
            wire(sources, sources := [add("junction")])
        arrows.extend(Arrow(a, b, (), kind) for a, b in product(sources, targets))

    def joined_in(part: Part, depth: int = 0) -> tuple[list[int], list[int]]:
        """Add a part, and give the nodes by which it is entered and left."""
        if part.kind == "subdiagram" or (depth > 20 and part.parts):
            part = subdiagrams.box(part)
        if part.kind in ("unit", "subdiagram") or not part.parts:
            return [node := add(part.kind if part.name else "junction", part)], [node]
        inner = [joined_in(x, depth + 1) for x in part.parts]
        if part.kind == "series":
            for (_, exits), (entries, _) in pairwise(inner):
                wire(exits, entries)
            return inner[0][0], inner[-1][1]
        if part.kind == "network":
            points = [add("unit" if x else "junction", x) for x in part.points]
            for (tail, head), (entries, exits) in zip(part.ends, inner, strict=True):
                wire([points[tail]], entries)
                wire(exits, [points[head]], "rate" if part.directed else "wire")
            return points[:1], points[1:2]
        entries = [x for branch, _ in inner for x in branch]
        if part.kind == "parallel":
            return entries, [x for _, branch in inner for x in branch]
        gate = add("gate", part)
        for i, (_, exits) in enumerate(inner):
            if len(exits) > 1:  # a branch counts once
                wire(exits, exits := [add("junction")])
            wire(exits, [gate], "spare" if i >= part.running else "wire")
        return entries, [gate]

    for heading, part in subdiagrams.waiting:
        entries, exits = joined_in(part)
        start = add("subdiagram", Part("subdiagram", heading)) if heading else add("junction")
        wire([start], entries)
        wire(exits, [add("junction")])
    return Content(diagram.title, nodes, arrows, [[note] for note in diagram.notes])
