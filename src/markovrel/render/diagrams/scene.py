"""A layout as styled shapes and lines of text, with its legend."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from markovrel.render.diagrams.canvas import Route
from markovrel.render.diagrams.captions import Caption, TextRow, baselines, caption_size, row_size
from markovrel.render.diagrams.content import Content, Node
from markovrel.render.diagrams.geometry import Box, Outline, Path, arrowhead
from markovrel.render.diagrams.labelling import Label
from markovrel.render.diagrams.layout import Layout
from markovrel.render.maths import Line, words

INK, WHITE = "#1a1a1a", "#ffffff"
_DARKEST = (0x5B, 0xA3, 0xD9)  # black text is still easy to read on it
_DECADES = 12  # of probability that shading tells apart, at most
_MARGIN = 6.0


class Style(NamedTuple):
    name: str
    fill: str | None = None
    width: float = 0.0  # of the line
    dashes: tuple[float, ...] = ()


# Shape, weight and dashes carry the meaning; colour only repeats it.
_STATES = {
    "up": Style("up", WHITE, 0.9),
    "down": Style("down", "#f3cdb4", 1.6),
    "planned": Style("planned", "#dcebf5", 0.9),
}
_STAGE_DOTS = (1.2, 1.6)
_RATE, _TIMED = Style("rate", None, 0.8), Style("timed", None, 0.8, (4.5, 2.5))
_FRAME = Style("frame", None, 0.35)
_HEAD, _GROUND = Style("head", INK), Style("ground", WHITE)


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


class Element(NamedTuple):
    """What is drawn for one state, transition or label, or for the legend."""

    role: str
    title: str | None
    marks: list[Shape | Text]


@dataclass(frozen=True)
class Scene:
    title: str
    box: Box
    elements: list[Element]


def compose(layout: Layout, *, legend: bool) -> Scene:
    content, box = layout.content, layout.box
    groups = [
        Element("start" if route.source is None else "transition", None, _arrow(route))
        for route in layout.routes
    ]
    styles = state_styles(content.nodes)
    for node, outline, style in zip(content.nodes, layout.outlines, styles, strict=True):
        text = Box.about(outline.centre, caption_size(node.caption))
        marks = [Shape(outline.path(), style), *_lettered(node.caption, text)]
        groups.append(Element(f"state {node.kind}" + " stage" * node.stage, node.name, marks))
    groups += [Element("label", None, _label(label)) for label in layout.labels if label]
    if legend:
        marks, below = _legend(content, box)
        groups.append(Element("legend", None, marks))
        box = Box.union([box, below])
    return Scene(content.title, box.grown(_MARGIN), groups)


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
    style = _STATES[kind]
    return style._replace(name=f"{kind} stage", dashes=_STAGE_DOTS) if stage else style


def _arrow(route: Route) -> list[Shape | Text]:
    style = _FRAME if route.frame else _TIMED if route.timed else _RATE
    if not route.head:
        return [Shape(route.path, style)]
    shaft, head = arrowhead(route.path)
    marks: list[Shape | Text] = [Shape(shaft, style), Shape(head, _HEAD)]
    if route.source is None:
        marks.append(Shape(Outline("up", route.path[0][0], 5 + 5j).path(), _HEAD))
    return marks


def _label(label: Label) -> list[Shape | Text]:
    ground = Shape(Outline("down", label.box.centre, label.box.size).path(), _GROUND)
    return [*[ground] * label.covers, *_lettered(label.caption, label.box, label.align)]


def _lettered(caption: Caption, box: Box, align: int = 0) -> list[Shape | Text]:
    x = box.centre.real + align * box.size.real / 2
    return [
        Text(row.line, complex(x, box.top + drop), row_size(row), align, row.runs_on)
        for row, drop in zip(caption, baselines(caption)[0], strict=True)
    ]


def _keys(content: Content) -> list[tuple[str, Style | Route]]:
    """What needs explaining in this diagram, and how it is drawn."""
    shaded = any(node.probability is not None for node in content.nodes)
    keys: list[tuple[str, Style | Route]] = [
        (kind, style._replace(fill=WHITE) if shaded else style)
        for kind, style in _STATES.items()
        if any(node.kind == kind for node in content.nodes)
    ]
    if any(node.stage for node in content.nodes):
        keys.append(("stage", _style("up", stage=True)))
    sample = ((-9 + 0j, 11 + 0j),)
    if any(node.start is not None for node in content.nodes):
        keys.append(("start", Route(sample, None, 0)))
    timed = {arrow.timed for arrow in content.arrows}
    if True in timed:
        keys += [("rate", Route(sample, 0, 0))] * (False in timed)
        keys.append(("general time", Route(sample, 0, 0, timed=True)))
    return keys


def _legend(content: Content, picture: Box) -> tuple[list[Shape | Text], Box]:
    """The notes and then the keys, in lines below the picture."""
    marks: list[Shape | Text] = []
    boxes = []
    width, top = max(picture.size.real, 260.0), picture.bottom + 14
    for entries in (
        [(note, None) for note in content.notes],
        [(words(x), key) for x, key in _keys(content)],
    ):
        left = picture.left
        for line, key in entries:
            caption = (TextRow(line, small=True),)
            indent = 0 if key is None else 27 if isinstance(key, Route) else 16
            size = caption_size(caption) + indent
            if left > picture.left and left + size.real > picture.left + width:
                left, top = picture.left, top + 15
            boxes.append(Box(left, top, left + size.real, top + 13))
            marks.append(Text(line, complex(left + indent, top + 9), row_size(caption[0]), -1))
            if key is not None:
                marks += _key(key, complex(left + indent / 2 - 2, top + 6.5))
            left += size.real + 12
        top += 17 * bool(entries)
    return marks, Box.union(boxes)


def _key(key: Style | Route, centre: complex) -> list[Shape | Text]:
    if isinstance(key, Style):
        kind = key.name.removesuffix(" stage")
        size = 12 + 10j if kind == "planned" else 10 + 10j
        return [Shape(Outline(kind, centre, size).path(), key)]
    path = (tuple(point + centre for point in key.path[0]),)
    return _arrow(Route(path, key.source, key.target, timed=key.timed))
