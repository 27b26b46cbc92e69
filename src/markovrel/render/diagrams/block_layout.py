"""The layout of a reliability block diagram, by recursion on its structure.

To fit a page, a long series continues on the next line, a tall parallel block stands in several
columns, and what is nested too deeply becomes a subdiagram.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from markovrel.render.diagrams.blocks import BlockDiagram, Part, Subdiagrams
from markovrel.render.diagrams.canvas import Route
from markovrel.render.diagrams.captions import TextRow, caption_size
from markovrel.render.diagrams.geometry import PAGE, Box, Outline, unit
from markovrel.render.diagrams.layered import rows_in_layers
from markovrel.render.diagrams.scene import (
    STYLES,
    DrawnNode,
    Key,
    Picture,
    Scene,
    Text,
    lettered,
    with_legend,
)
from markovrel.render.maths import Line, words

_LEAD = 10.0  # the length of wire beside a block
_GAP = 8.0  # between branches
_NARROW = 130.0  # with less room than this, only a single block is drawn
_TALL = 380.0


@dataclass
class _Piece:
    """Part of the drawing, entered at the origin and left at ``exit``, on its right edge."""

    box: Box = field(default_factory=lambda: Box(0, 0, 0, 0))
    exit: complex = 0j
    picture: Picture = field(default_factory=Picture)

    def cover(self, box: Box) -> None:
        self.box = Box.union([self.box, box])

    def wire(self, *corners: complex, kind: str = "wire", head: bool = False) -> None:
        corners = tuple(b for a, b in pairwise((math.inf, *corners)) if abs(b - a) > 1e-6)
        if len(corners) > 1:
            route = Route(tuple(pairwise(corners)), 0, 0, (), kind, head, course=corners)
            self.picture.routes.append((route, None))
            self.cover(Box.union(Box.about(corner, 0j) for corner in corners))

    def vertex(self, kind: str, centre: complex, size: complex, part: Part | None = None) -> None:
        outline = Outline("up" if kind in ("gate", "junction") else "down", centre, size)
        name, caption = (part.name, part.caption) if part else ("", ())
        self.picture.vertices.append(DrawnNode(name, outline, STYLES[kind], caption))
        self.cover(outline.box)

    def text(self, line: Line, corner: complex) -> None:
        size = caption_size(caption := (TextRow(line, small=True),))
        self.picture.texts += lettered(caption, box := Box.about(corner + size / 2, size), -1)
        self.cover(box)

    def place(self, other: _Piece, at: complex) -> complex:
        """Add another piece with its entry at that point, and give its exit."""
        mine, theirs = self.picture, other.picture
        for vertex in theirs.vertices:
            outline = replace(vertex.outline, centre=vertex.outline.centre + at)
            mine.vertices.append(vertex._replace(outline=outline))
        for route, _ in theirs.routes:
            corners = (route.path[0][0], *(piece[-1] for piece in route.path))
            self.wire(*(x + at for x in corners), kind=route.kind, head=route.head)
        mine.texts += [Text(x.line, x.at + at, *x[2:]) for x in theirs.texts]
        self.cover(Box.about(other.box.centre + at, other.box.size))
        return other.exit + at

    def leave(self, point: complex) -> _Piece:
        """Finish with a wire from that point to the right edge."""
        self.exit = complex(max(self.box.right, point.real), point.imag)
        self.wire(point, self.exit)
        return self


class _Link(NamedTuple):
    """A wire of a network. One that ``turns_back`` goes round its block to the layer before."""

    tail: int
    head: int
    has_arrow: bool
    turns_back: bool


def block_scene(diagram: BlockDiagram, *, legend: bool) -> Scene:
    subdiagrams, page = Subdiagrams(diagram), _Piece()
    left, top = 0.0, 0.0
    for heading, part in subdiagrams.waiting:
        panel = _Piece()
        end = panel.place(_Drafter(subdiagrams).drawn(part, PAGE - 2 * _LEAD - 5), _LEAD)
        panel.wire(0j, _LEAD)
        panel.wire(end, end + _LEAD)
        for terminal in (0j, end + _LEAD):
            panel.vertex("junction", terminal, 4.5 + 4.5j)
        if heading:
            panel.text(words(heading), complex(panel.box.left, panel.box.top - 15))
        if left and left + panel.box.size.real > PAGE:
            left, top = 0.0, page.box.bottom + 18
        page.place(panel, complex(left - panel.box.left, top - panel.box.top))
        left += panel.box.size.real + 24 + PAGE * (heading in diagram.systems)
    keys: list[Key] = []
    if len(subdiagrams.waiting) > len(diagram.systems):
        keys.append(("a block that is drawn below", STYLES["subdiagram"]))
    notes = [[note] for note in diagram.notes]
    return with_legend(diagram.title, page.picture, page.box, notes * legend, keys * legend)


class _Drafter:
    def __init__(self, subdiagrams: Subdiagrams):
        self.subdiagrams = subdiagrams

    def drawn(self, part: Part, room: float, width: float = 0.0) -> _Piece:
        """The part within ``room``. A single block is at least ``width`` wide."""
        if part.kind == "subdiagram" or (part.parts and room < _NARROW):
            part = self.subdiagrams.box(part)
        if part.kind in ("unit", "subdiagram"):
            piece, size = _Piece(), _block_size(part)
            size = complex(max(size.real, width), size.imag)
            piece.vertex(part.kind, size.real / 2, size, part)
            return piece.leave(size.real)
        if part.kind == "series":
            return self.series(part.parts, room)
        if part.kind == "not":
            return _negated(self.drawn(part.parts[0], room - 2 * _LEAD))
        if part.kind != "network":
            return self.branches(part, room)
        piece = self.network(part)
        is_nested = room < PAGE - 3 * _LEAD
        return self.drawn(part, 0) if is_nested and piece.box.right > room else piece

    def alike(self, parts: list[Part], room: float) -> list[_Piece]:
        """The parts, with single blocks of one width where that wastes little."""
        widths = [_block_size(x).real for x in parts if x.kind == "unit"] or [0.0]
        width = max(widths) * (max(widths) < 1.6 * min(widths))
        return [self.drawn(part, room, width) for part in parts]

    def series(self, parts: list[Part], room: float) -> _Piece:
        pieces = self.alike(parts, room - 2 * _LEAD)
        lines = _in_lines(pieces, room)
        if len(lines) > 1:  # as few lines as there can be, of about one length
            count = len(_in_lines(pieces, room - 2 * _LEAD))
            widths = (room - 2 * _LEAD - step for step in range(int(room), -1, -10))
            tries = (_in_lines(pieces, max(width, 0)) for width in widths)
            lines = next((x for x in tries if len(x) <= count), _in_lines(pieces, room - 2 * _LEAD))
        whole, end = _Piece(), 0j
        for number, line in enumerate(lines):
            start = complex(_LEAD * (len(lines) > 1))
            if number:
                turn, level = end.real + _LEAD, whole.box.bottom + _LEAD
                start += 1j * (level + _LEAD - line.box.top)
                corners = complex(turn, end.imag), complex(turn, level), 1j * level, 1j * start.imag
                whole.wire(end, *corners, start)
            else:
                whole.wire(0j, start)
            end = whole.place(line, start)
        return whole.leave(end)

    def branches(self, part: Part, room: float) -> _Piece:
        """Parallel branches, with a gate after them if some number of them is needed."""
        gate = _gate(part)
        room -= gate.box.right
        pieces = self.alike(part.parts, room - 2 * _LEAD)
        running = part.running
        height = sum(piece.box.size.imag + _GAP for piece in pieces)
        pitch = max(piece.box.right for piece in pieces) + 3 * _LEAD
        columns = min(math.ceil(height / _TALL), int((room - _LEAD) // pitch))
        whole = _Piece()
        if columns < 2:
            end = whole.place(_stacked(pieces, running), 0j)
        else:  # the columns hang from a rail above, and stand on one below
            each, ends = math.ceil(len(pieces) / columns), []
            for number, first in enumerate(range(0, len(pieces), each)):
                column = _stacked(pieces[first : first + each], running - first, from_above=True)
                start = complex(_LEAD + number * pitch)
                kind = "wire" if first < running else "spare"
                whole.wire(start - (pitch if number else _LEAD), start, kind=kind)
                ends.append(whole.place(column, start))
            level = whole.box.bottom + _GAP
            for point in ends:
                whole.wire(point, complex(point.real, level))
            whole.wire(complex(ends[0].real, level), end := complex(whole.box.right, level))
        return whole.leave(whole.place(gate, end))

    def network(self, part: Part) -> _Piece:
        """Points in layers by their distance from the source, and links in the layers between."""
        graph: nx.Graph[int] = nx.Graph(part.ends)
        graph.remove_node(1)
        layer: dict[int, int] = {}
        for root in (0, *graph):
            if root not in layer:
                found = nx.single_source_shortest_path_length(graph, root)
                layer |= {point: 2 * (steps + (root != 0)) for point, steps in found.items()}
        layer[1] = max(layer.values()) + 2
        crowd = Counter(layer.values())
        layers = [layer[point] for point in range(len(part.points))]
        pieces = [self.drawn(point, 0) if point else _junction() for point in part.points]
        links: list[_Link] = []
        for (tail, head), block in zip(part.ends, part.parts, strict=True):
            low, high = sorted((layer[tail], layer[head]))
            between = list(range(low + 1, high)) or [low + (crowd[low] > 2 or tail == head)]
            stops = list(range(len(pieces), len(pieces) + len(between)))
            pieces += [
                self.drawn(block, _NARROW * 1.5 * (low < high)),
                *(_Piece() for _ in stops[1:]),
            ]
            layers += between
            way = [tail, *(stops if layer[tail] <= layer[head] else stops[::-1]), head]
            turns = low == high < between[0]
            links += [
                _Link(a, b, part.directed and b == head, turns and b == head)
                for a, b in pairwise(way)
            ]
        return _joined(pieces, layers, links)


def _block_size(part: Part) -> complex:
    text = caption_size(part.caption)
    return complex(max(text.real + 8, 30), max(text.imag + 6, 18))


def _negated(inner: _Piece) -> _Piece:
    piece = _Piece()
    piece.wire(0j, _LEAD)
    end = piece.place(inner, _LEAD)
    left, top, right, bottom = Box.about(inner.box.centre + _LEAD, inner.box.size).grown(5)
    piece.text(words("not"), complex(left + 3, top - 9))
    corners = [
        complex(x, y)
        for x, y in ((left, top - 10), (right, top - 10), (right, bottom), (left, bottom))
    ]
    piece.wire(*corners, corners[0], kind="leader")
    piece.wire(end, end + _LEAD)
    return piece.leave(end + _LEAD)


def _junction() -> _Piece:
    piece = _Piece()
    piece.vertex("junction", 0j, 3.5 + 3.5j)
    return piece


def _gate(part: Part) -> _Piece:
    piece = _Piece()
    if part.kind == "parallel":
        return piece
    width = caption_size(part.caption).real + 8
    diameter = min(width, 26)
    piece.wire(0j, _LEAD)
    piece.vertex("gate", _LEAD + width / 2, complex(width, diameter), part)
    if part.kind == "standby":
        piece.text(words("standby"), complex(4, -diameter / 2 - 12))
    if part.detail:
        piece.text(part.detail, complex(4, diameter / 2 + 2))
    return piece.leave(_LEAD + width)


def _in_lines(pieces: list[_Piece], room: float) -> list[_Piece]:
    lines = [_Piece()]
    for number, piece in enumerate(pieces):
        line = lines[-1]
        if number and line.exit.real + _LEAD + piece.exit.real > room:
            lines.append(line := _Piece())
        elif number:
            line.wire(line.exit, line.exit + _LEAD)
            line.exit += _LEAD
        line.exit = line.place(piece, line.exit)
    return lines


def _stacked(pieces: list[_Piece], running: int, *, from_above: bool = False) -> _Piece:
    """Branches between two buses. Those after the first ``running`` are spares, and dashed."""
    width, levels, top = max(piece.exit.real for piece in pieces) + 2 * _LEAD, [], _GAP
    for piece in pieces:
        levels.append(top - piece.box.top)
        top += piece.box.size.imag + _GAP
    last = max(min(running, len(pieces)) - 1, 0)
    middle = 0.0 if from_above else (levels[0] + levels[last]) / 2
    if (nearest := min(levels, key=lambda y: abs(y - middle))) and not from_above:
        middle = nearest if abs(nearest - middle) < _GAP else middle
    whole, entries, exits = _Piece(), [], []
    for number, (piece, level) in enumerate(zip(pieces, levels, strict=True)):
        kind = "wire" if number < running else "spare"
        start = complex((width - piece.exit.real) / 2, level - middle)
        end = whole.place(piece, start)
        entries.append(1j * start.imag)
        exits.append(complex(width, end.imag))
        whole.wire(entries[-1], start, kind=kind)
        whole.wire(exits[-1], end, kind=kind)
    for bus in (entries, exits):
        whole.wire(bus[0], bus[last])
        whole.wire(bus[last], bus[-1], kind="spare")
    whole.wire(0j, entries[0] * from_above, kind="wire" if running > 0 else "spare")
    is_level = exits[0].imag <= 0 <= exits[last].imag
    whole.exit = exits[-1] if from_above else complex(width) if is_level else exits[0]
    return whole


def _joined(pieces: list[_Piece], layers: list[int], links: list[_Link]) -> _Piece:
    """Pieces in their layers, with a wire for each link. The first two are the terminals."""
    rows = rows_in_layers(layers, [link[:2] for link in links])
    step = max(max(piece.box.size.imag for piece in pieces), 12) / 2 + _GAP
    middles, edge = {}, 0.0
    for layer in sorted(set(layers)):
        width = max(x.exit.real for x, n in zip(pieces, layers, strict=True) if n == layer)
        rises = (abs(rows[a] - rows[b]) for a, b, *_ in links if max(layers[a], layers[b]) == layer)
        edge += _LEAD * min(max(1.6, 0.7 * max(rises, default=0)), 4) * (layer > 0)
        middles[layer], edge = edge + width / 2, edge + width
    whole, entries, exits = _Piece(), [], []
    for piece, layer, row in zip(pieces, layers, rows, strict=True):
        entries.append(complex(middles[layer] - piece.exit.real / 2, step * (row - rows[0])))
        exits.append(whole.place(piece, entries[-1]))
    alone = Counter(layers)
    for a, b, head, turns_back in links:
        left, right = sorted((a, b), key=layers.__getitem__)
        corners = [exits[left], entries[right]]
        if turns_back:
            aside = 1j * math.copysign(pieces[a].box.bottom + 4, (exits[b] - exits[a]).imag)
            corners[1:] = [entries[a] + aside, exits[a] + 5 + aside, exits[a] + 5, exits[a]]
        elif layers[a] == layers[b]:
            ends = [(entries[i] + exits[i]) / 2 for i in (left, right)]
            way = unit(ends[1] - ends[0])
            corners = [
                ends[0] + way * pieces[left].box.bottom * bool(pieces[left].exit),
                ends[1] - way * pieces[right].box.bottom * bool(pieces[right].exit),
            ]
        elif alone[layers[left]] == 1 and not pieces[left].exit and not head:
            corners.insert(1, complex(corners[0].real, corners[1].imag))
        elif alone[layers[right]] == 1 and not pieces[right].exit and not head:
            corners.insert(1, complex(corners[1].real, corners[0].imag))
        whole.wire(*(corners if left == a else corners[::-1]), head=head)
    return whole.leave(exits[1])
