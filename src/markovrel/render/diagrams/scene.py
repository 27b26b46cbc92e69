"""A laid-out diagram with its styles and legend, and the shapes and text that paint it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from markovrel.render.diagrams.canvas import Route
from markovrel.render.diagrams.captions import (
    Caption,
    TextRow,
    baselines,
    broken,
    caption_size,
    row_size,
)
from markovrel.render.diagrams.content import Content, Node
from markovrel.render.diagrams.geometry import MARGIN, PAGE, Box, Outline, Path, arrowhead
from markovrel.render.diagrams.labelling import Label
from markovrel.render.diagrams.layout import DiagramLayout
from markovrel.render.maths import Line, words

INK, WHITE = "#1a1a1a", "#ffffff"
_DARKEST = (0x5B, 0xA3, 0xD9)  # black text is still easy to read on it
_DECADES = 12  # of probability that shading tells apart, at most
_LEADING = 12.0  # of the legend


class Style(NamedTuple):
    name: str
    fill: str | None = None
    width: float = 0.0  # of the line
    dashes: tuple[float, ...] = ()


# Shape, weight and dashes carry the meaning; colour only repeats it.
STYLES = {
    style.name: style
    for style in (
        Style("up", WHITE, 0.9),
        Style("down", "#f3cdb4", 1.6),
        Style("planned", "#dcebf5", 0.9),
        Style("unit", WHITE, 0.9),
        Style("subdiagram", "#e6e6e6", 1.6),
        Style("gate", WHITE, 0.8),
        Style("junction", INK),
        Style("rate", None, 0.8),
        Style("timed", None, 0.8, (4.5, 2.5)),
        Style("dated", None, 0.9, (6.0, 1.8, 1.2, 1.8)),
        Style("wire", None, 0.8),
        Style("spare", None, 0.8, (3.0, 2.0)),
        Style("frame", None, 0.35),
        Style("leader", None, 0.3),
    )
}
_STAGE_DOTS = (1.2, 1.6)
_STATE_KINDS = ("up", "down", "planned")
ARROW_KINDS = {"rate": "rate", "timed": "general time", "dated": "set time"}


class Shape(NamedTuple):
    path: Path
    style: Style


class Text(NamedTuple):
    """``at`` is on the baseline: at the left end if ``align`` is -1, the middle or the right."""

    line: Line
    at: complex
    size: float
    align: int = 0
    runs_on: bool = False


class DrawnNode(NamedTuple):
    """A state or a block, as it is drawn."""

    name: str
    outline: Outline
    style: Style
    caption: Caption = ()


class Element(NamedTuple):
    """What is painted for one state, block, transition or label, or for the legend."""

    role: str
    title: str | None
    marks: list[Shape | Text]


@dataclass
class Picture:
    vertices: list[DrawnNode] = field(default_factory=list)
    routes: list[tuple[Route, Label | None]] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def elements(self) -> Iterator[Element]:
        for route, _ in self.routes:
            role = "start" if route.source is None else "transition"
            yield Element(
                "wire" if route.kind in ("wire", "spare", "leader") else role, None, _arrow(route)
            )
        for name, outline, style, caption in self.vertices:
            text = Box.about(outline.centre, caption_size(caption))
            role = "state " * (style.name.split()[0] in _STATE_KINDS) + style.name
            yield Element(role, name, [Shape(outline.path(), style), *lettered(caption, text)])
        for label in (label for _, label in self.routes if label):
            leader = [Shape((label.leader,), STYLES["leader"])] * label.has_leader
            yield Element(
                "label", None, [*leader, *lettered(label.caption, label.box, label.align)]
            )
        if self.texts:
            yield Element("heading", None, list(self.texts))


@dataclass(frozen=True)
class Scene:
    title: str
    box: Box
    picture: Picture
    legend: Picture

    def elements(self) -> list[Element]:
        marks = [mark for element in self.legend.elements() for mark in element.marks]
        return [*self.picture.elements(), *[Element("legend", None, marks)] * bool(marks)]


Key = tuple[str, Style | Route]  # what a mark means, and the mark


def compose(layout: DiagramLayout, *, legend: bool) -> Scene:
    content = layout.content
    parts = zip(content.nodes, layout.outlines, state_styles(content.nodes), strict=True)
    picture = Picture(
        [DrawnNode(node.name, outline, style, node.caption) for node, outline, style in parts],
        list(zip(layout.routes, layout.labels, strict=True)),
    )
    if not legend:
        return with_legend(content.title, picture, layout.box, [], [])
    return with_legend(content.title, picture, layout.box, content.legend, _keys(content))


def state_styles(nodes: list[Node]) -> list[Style]:
    """Each state's style. Shading runs from white to blue on a logarithmic scale."""
    logs = [math.log10(node.probability) for node in nodes if node.probability]
    top = max(logs, default=0.0)
    decades = min(max(top - min(logs, default=0.0), 1.0), _DECADES)
    styles = []
    for node in nodes:
        style = _style(node.kind, stage=node.stage)
        if node.probability is not None:
            depth = 0.0
            if node.probability:
                depth = 0.1 + 0.9 * max(1 + (math.log10(node.probability) - top) / decades, 0.0)
            channels = (round(255 + depth * (channel - 255)) for channel in _DARKEST)
            style = style._replace(fill="#" + bytes(channels).hex())
        styles.append(style)
    return styles


def _style(kind: str, *, stage: bool) -> Style:
    style = STYLES[kind]
    return style._replace(name=f"{kind} stage", dashes=_STAGE_DOTS) if stage else style


def _arrow(route: Route) -> list[Shape | Text]:
    if not route.head:
        return [Shape(route.path, STYLES[route.kind])]
    shaft, head = arrowhead(route.path)
    marks: list[Shape | Text] = [Shape(shaft, STYLES[route.kind]), Shape(head, STYLES["junction"])]
    if route.source is None:
        marks.append(Shape(Outline("up", route.path[0][0], 5 + 5j).path(), STYLES["junction"]))
    return marks


def lettered(caption: Caption, box: Box, align: int = 0) -> list[Text]:
    x = box.centre.real + align * box.size.real / 2
    return [
        Text(row.line, complex(x, box.top + drop), row_size(row), align, row.runs_on)
        for row, drop in zip(caption, baselines(caption)[0], strict=True)
    ]


def _keys(content: Content) -> list[Key]:
    """What needs explaining in this diagram, and how it is drawn."""
    shaded = any(node.probability is not None for node in content.nodes)
    keys: list[Key] = [
        (kind, STYLES[kind]._replace(fill=WHITE) if shaded else STYLES[kind])
        for kind in _STATE_KINDS
        if any(node.kind == kind for node in content.nodes)
    ]
    if any(node.stage for node in content.nodes):
        keys.append(("stage", _style("up", stage=True)))
    if any(node.start is not None for node in content.nodes):
        keys.append(("start", Route((), None, 0)))
    if (kinds := {arrow.kind for arrow in content.arrows}) != {"rate"}:
        keys += [(text, Route((), 0, 0, kind=x)) for x, text in ARROW_KINDS.items() if x in kinds]
    return keys


def with_legend(
    title: str, picture: Picture, box: Box, sections: list[list[Line]], keys: list[Key]
) -> Scene:
    """The picture, centred above its legend."""
    width = max(box.size.real, PAGE if sum(map(len, sections)) > 6 else 340.0)
    _, whole = _legend(box, width, sections, keys)
    shift = (whole.right - box.right) / 2
    legend, whole = _legend(box._replace(left=box.left - shift), width, sections, keys)
    return Scene(title, whole.grown(MARGIN), picture, legend)


def _legend(
    box: Box, width: float, sections: list[list[Line]], keys: list[Key]
) -> tuple[Picture, Box]:
    """The keys and then the sections below the box, each in as many columns as fit."""
    legend, boxes = Picture(), [box]

    def write(line: Line, at: complex) -> float:
        caption = (TextRow(line, small=True),)
        legend.texts.append(Text(line, at + 9j, row_size(caption[0]), -1))
        boxes.append(Box(at.real, at.imag, at.real + _width(line), at.imag + _LEADING))
        return boxes[-1].right

    left, top = box.left, box.bottom + 10
    for text, key in keys:
        indent = 26 if isinstance(key, Route) else 15
        if left + indent + _width(words(text)) > box.left + width:
            left, top = box.left, top + _LEADING + 3
        _add_key(key, complex(left + indent / 2 - 2, top + 6), legend)
        left = write(words(text), complex(left + indent, top)) + 10
    top += (_LEADING + 6) * bool(keys)
    for section in filter(None, sections):
        entries = [_in_width(line, width) for line in section]
        for column in _in_columns(entries, width):
            left = box.left if column[0] is entries[0] else left
            rows = [(14 * (i > 0), line) for entry in column for i, line in enumerate(entry)]
            left = 12 + max(
                write(line, complex(left + indent, top + _LEADING * i))
                for i, (indent, line) in enumerate(rows)
            )
        top = max(x.bottom for x in boxes) + 4
    return legend, Box.union(boxes)


def _width(line: Line) -> float:
    # TeX sets mathematics more loosely than the fonts that are measured.
    return caption_size((TextRow(line, small=True),)).real + 1.3 * max(len(line) - 4, 0)


def _in_width(line: Line, width: float) -> list[Line]:
    """An entry in lines. Brackets are broken only if there is no other way."""
    for spaces, depth in ((r" (?=[+−] )|(?<![+−=]) (?!=)", 0), (r" (?=[+−] )|(?<=,) ", 9)):
        lines = broken(line, spaces, lambda x: _width(x) <= width - 14, depth)
        if max(map(_width, lines)) <= width - 14:
            break
    return lines


def _in_columns(entries: list[list[Line]], width: float) -> list[list[list[Line]]]:
    """The entries in the shortest columns that fit side by side."""
    widths = [max(map(_width, entry)) + 12 for entry in entries]
    for height in range(1, len(entries) + 1):
        starts = range(0, len(entries), height)
        if sum(max(widths[i : i + height]) for i in starts) <= width + 12:
            break
    return [entries[i : i + height] for i in starts]


def _add_key(key: Style | Route, centre: complex, legend: Picture) -> None:
    if isinstance(key, Style):
        shape = key.name.removesuffix(" stage")
        outline = Outline(shape, centre, 12 + 10j if shape == "planned" else 10 + 10j)
        legend.vertices.append(DrawnNode("", outline, key))
    else:
        ends = (centre - 8, centre + 11)
        route = Route((ends,), key.source, key.target, (), key.kind, key.head, course=ends)
        legend.routes.append((route, None))
