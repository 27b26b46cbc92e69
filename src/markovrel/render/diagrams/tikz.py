"""A scene as a TikZ picture, in a document of its own.

States are named nodes, and all else is stated from them, so that it follows when one is moved.
"""

from __future__ import annotations

import cmath
import math
import re
from collections import Counter

import numpy as np

from markovrel.render.diagrams.canvas import Route
from markovrel.render.diagrams.captions import Caption, TextRow, row_size
from markovrel.render.diagrams.geometry import CM, HEXAGON_SLOPE, Bend, Loop, at
from markovrel.render.diagrams.labelling import Label
from markovrel.render.diagrams.scene import ARROW_KINDS, STYLES, DrawnNode, Picture, Scene, Style
from markovrel.render.latex import latex_line
from markovrel.render.maths import plain

_PREAMBLE = r"""\documentclass[tikz,border=2pt]{standalone}
\ifdefined\Umathchar\else\usepackage[T1]{fontenc}\fi
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usetikzlibrary{arrows.meta, shapes.misc, shapes.symbols}
\begin{document}"""
_OPTIONS = (
    r"font=\fontsize{10}{11}\selectfont, inner sep=0pt, >={Stealth[length=7bp, width=5bp]}",
    r"note/.style={font=\fontsize{9}{10}\selectfont}",
)
_HEXAGON = (
    "signal, signal to=east and west, "
    f"signal pointer angle={2 * math.degrees(math.atan(1 / HEXAGON_SLOPE)):.0f}"
)
_SHAPES = {"up": "rounded rectangle", "planned": _HEXAGON}
_START = "start/.style={draw, line width=0.8bp, {Circle[length=5bp]}->, shorten <=-2.5bp}"


def tikz(scene: Scene) -> str:
    pictures = scene.picture, scene.legend
    styles = {x.style.name: _node_style(x) for p in pictures[::-1] for x in p.vertices}
    for route, label in (pair for picture in pictures for pair in picture.routes):
        for kind in (route.kind, *["leader"] * bool(label and label.has_leader)):
            styles[kind] = _paint(STYLES[kind])
    options = [*_OPTIONS, _START, *(f"{name}/.style={{{x}}}" for name, x in styles.items())]
    lines = [_PREAMBLE, r"\begin{tikzpicture}[", *(f"  {option}," for option in options), "]"]
    origin = scene.picture.vertices[0].outline.centre
    lines += _Writer(scene.picture, origin, anchored=True).lines()
    if legend := _Writer(scene.legend, origin, anchored=False).lines():
        lines += ["% Legend", *legend]
    return "\n".join([*lines, r"\end{tikzpicture}", r"\end{document}", ""])


class _Writer:
    def __init__(self, picture: Picture, origin: complex, *, anchored: bool):
        self.picture, self.origin, self.anchored = picture, origin, anchored
        self.names = _names(picture.vertices)
        self.centres = np.array([vertex.outline.centre for vertex in picture.vertices])
        self.halves = np.array([vertex.outline.size / 2 for vertex in picture.vertices])

    def lines(self) -> list[str]:
        lines = [self.node(i, vertex) for i, vertex in enumerate(self.picture.vertices)]
        for number, (route, label) in enumerate(self.picture.routes):
            if route.course is not None:
                lines += self.edge(route, label, number)
        for text in self.picture.texts:
            note = "note, " * (text.size < row_size(TextRow(())))
            place = f"[{note}anchor=base west] at ({_pair(text.at - self.origin)})"
            lines.append(rf"\node{place} {{{latex_line(text.line)}}};")
        return lines

    def node(self, number: int, vertex: DrawnNode) -> str:
        _, outline, style, caption = vertex
        width, height = outline.size.real, outline.size.imag
        options = [style.name, *_text_options(caption)]
        if width == height:
            options += ["circle"] * (outline.kind == "up") + [f"minimum size={width:.0f}bp"]
        else:
            options.append(f"minimum width={width:.0f}bp, minimum height={height:.0f}bp")
        if style.fill and style.fill != STYLES[style.name.split()[0]].fill:
            options.append(_fill(style.fill))
        name = f" ({self.names[number]})" * self.anchored
        place = _pair(outline.centre - self.origin)
        return rf"\node[{', '.join(options)}]{name} at ({place}) {{{_text(caption)}}};"

    def edge(self, route: Route, label: Label | None, number: int) -> list[str]:
        course, kind = route.course, route.kind
        tip = ", ->" * (route.head or kind in ARROW_KINDS)
        style = "start" if route.source is None else kind + tip
        if isinstance(course, Bend | Loop):
            assert route.source is not None
            share = 0.0
            if label:
                share = float(np.abs(at(route.path[0], np.arange(101) / 100) - label.foot).argmin())
            step = f"{_arc(course)}{_label(label, share / 100, number)}"
            way = f"({self.names[route.source]}) {step} ({self.names[route.target]})"
        elif kind == "frame":
            assert course is not None
            style += ", rounded corners=14bp"
            way = " rectangle ".join(self.point(corner, route) for corner in course)
        else:
            assert course is not None
            if not route.head and tip:
                # From the head backwards, so that the dashes of a bundle's arrows coincide.
                style, course = f"{kind}, <-, rounded corners=4bp", course[::-1]
            way = self.polyline(course, route, label, number)
        lines = [rf"\draw[{style}] {way};"]
        if label and label.has_leader:
            lines.append(rf"\draw[leader] (foot {number}) -- (label {number});")
        return lines

    def polyline(
        self, corners: tuple[complex, ...], route: Route, label: Label | None, number: int
    ) -> str:
        points = np.array([self.seen(corner, route) for corner in corners])
        steps = ["--"] * (len(corners) - 1)
        if label:
            shares = np.clip(((label.foot - points[:-1]) / np.diff(points)).real, 0, 1)
            feet = points[:-1] + shares * np.diff(points)
            i = int(np.abs(feet - label.foot).argmin())
            steps[i] += _label(label._replace(foot=feet[i]), shares[i], number)
        first, *rest = (self.point(corner, route) for corner in corners)
        return " ".join([first, *(f"{step} {x}" for step, x in zip(steps, rest, strict=True))])

    def seen(self, corner: complex, route: Route) -> complex:
        """The corner, or where the line shows if it is inside one of its states."""
        for state, end in ((route.source, route.path[0][0]), (route.target, route.end)):
            if state is not None and self.anchored and route.kind in ARROW_KINDS:
                inside = self.picture.vertices[state].outline.holds(np.array([corner]))[0]
                if inside and (state == route.source or route.head):
                    return end
        return corner

    def point(self, corner: complex, route: Route) -> str:
        """A node, a point of its border, or an offset from the nodes nearest in x and in y."""
        if not self.anchored:
            return f"({_pair(corner - self.origin)})"
        offsets = corner - self.centres
        if abs(offsets[i := int(np.abs(offsets).argmin())]) < 1e-6:
            return f"({self.names[i]})"
        offsets = self.seen(corner, route) - self.centres
        x, y = np.abs(offsets.real) - self.halves.real, np.abs(offsets.imag) - self.halves.imag
        if max(x[i := int(np.maximum(x, y).argmin())], y[i]) < 1e-6:
            return f"({self.names[i]}.{round(-math.degrees(cmath.phase(offsets[i]))) % 360})"
        far = np.abs(offsets) / 1000
        if route.source is not None:
            far[[route.source, route.target]] -= 0.5
        across, down = (int((np.maximum(gap, 0) + far).argmin()) for gap in (x, y))
        if route.source is None:
            across = down = route.target
        shift = complex(offsets[across].real, offsets[down].imag)
        name = self.names[across] + (".center" if across == down else f" |- {self.names[down]}")
        return f"([shift={{({_pair(shift)})}}]{name})" if abs(shift) > 0.1 else f"({name})"


def _names(vertices: list[DrawnNode]) -> list[str]:
    """Each node's name: its caption or its state's name where TikZ can take that, or a number."""
    names, used = [], Counter[str]()
    for number, vertex in enumerate(vertices):
        texts = (vertex.name, *(plain(row.line) for row in vertex.caption[:1]))
        name = next((x for x in texts if re.fullmatch(r"\w{1,30}", x, re.ASCII)), None)
        used[name or ""] += 1
        names.append(name if name and used[name] == 1 else f"node {number}")
    return names


def _pair(point: complex) -> str:
    return ",".join(f"{round(x / CM, 3) + 0:g}" for x in (point.real + 0.0, 0.0 - point.imag))


def _arc(course: Bend | Loop) -> str:
    leaving, arriving, size = course
    if isinstance(course, Loop):
        return f"to[out={leaving:g}, in={arriving:g}, distance={size:g}bp]"
    if not leaving and not arriving:
        return "--"
    angles = f"relative, out={leaving:g}, in={180 - arriving:g}"
    if leaving == arriving:
        angles = f"bend {'left' if leaving > 0 else 'right'}={abs(leaving):g}"
    return f"to[{angles}{f', looseness={size:g}' * (size != 1)}]"


def _label(label: Label | None, share: float, number: int) -> str:
    """A node on the edge, held by the side or corner that is towards the edge."""
    if label is None:
        return ""
    box, towards = label.box, label.leader[1]
    across = int(towards.real == box.right) - int(towards.real == box.left)
    down = int(towards.imag == box.bottom) - int(towards.imag == box.top)
    anchor = f"{('', 'south', 'north')[down]} {('', 'east', 'west')[across]}".strip() or "center"
    held = box.centre + complex(across * box.size.real, down * box.size.imag) / 2
    options = [f"pos={share:.2f}", f"anchor={anchor}", f"shift={{({_pair(held - label.foot)})}}"]
    options += ["inner sep=0.6bp", *_text_options(label.caption, label.align)]
    name = f" (label {number})" * label.has_leader
    foot = f" coordinate[pos={share:.2f}] (foot {number})" * label.has_leader
    return f"{foot} node[{', '.join(options)}]{name} {{{_text(label.caption)}}}"


def _text_options(caption: Caption, align: int = 0) -> list[str]:
    note = ["note"] * bool(caption and all(row.small for row in caption))
    return note + [f"align={('center', 'right', 'left')[align]}"] * (len(caption) > 1)


def _text(caption: Caption) -> str:
    mixed = not all(row.small for row in caption)
    rows = ((latex_line(row.line), row.small and mixed) for row in caption)
    return r"\\".join(rf"\fontsize{{9}}{{10}}\selectfont {x}" if small else x for x, small in rows)


def _fill(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"fill={{rgb,255:red,{red};green,{green};blue,{blue}}}"


def _node_style(vertex: DrawnNode) -> str:
    style = vertex.style._replace(fill=STYLES[vertex.style.name.split()[0]].fill)
    return f"{_SHAPES.get(vertex.outline.kind, 'rectangle')}, {_paint(style)}"


def _paint(style: Style) -> str:
    options = [_fill(style.fill)] if style.fill else []
    if style.width:
        options.append(f"draw, line width={style.width:g}bp")
    if style.dashes:
        steps = (f"{('on', 'off')[i % 2]} {x:g}bp" for i, x in enumerate(style.dashes))
        options.append(f"dash pattern={' '.join(steps)}")
    return ", ".join(options)
