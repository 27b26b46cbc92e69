"""A scene as SVG, with its text as text."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape

from markovrel.render.diagrams.captions import WIDEST, run_drop, run_size
from markovrel.render.diagrams.scene import INK, WHITE, Scene, Shape, Text
from markovrel.render.tables import printable

# Sizes are those at which the widest fallback font fits. The adjustment brings Times back up.
_FONT = (
    "font-family=\"'STIX Two Text', STIXGeneral, 'Times New Roman', Times, 'Liberation Serif', "
    'serif" font-size-adjust="0.5" text-rendering="geometricPrecision"'
)


def svg(scene: Scene) -> str:
    box, size = scene.box, scene.box.size
    area = f'width="{size.real:.1f}" height="{size.imag:.1f}"'
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{size.real:.1f}pt" '
        f'height="{size.imag:.1f}pt" viewBox="0 0 {size.real:.1f} {size.imag:.1f}" '
        f'role="img" fill="{INK}" {_FONT}>',
        f"<title>{_escaped(scene.title)}</title>",
        f'<rect {area} fill="{WHITE}"/>',
    ]
    origin = complex(box.left, box.top)
    for group in scene.elements():
        title = f"<title>{_escaped(printable(group.title))}</title>" if group.title else ""
        marks = _marks(group.marks, origin)
        lines.append(f'<g class="{group.role}">{title}{"".join(marks)}</g>')
    return "\n".join([*lines, "</svg>", ""])


def _marks(marks: list[Shape | Text], origin: complex) -> Iterator[str]:
    lines: list[Text] = []
    for mark in marks:
        if isinstance(mark, Shape):
            yield _shape(mark, origin)
            continue
        lines.append(mark)
        if not mark.runs_on:
            yield _text(lines, origin)
            lines = []


def _escaped(text: str) -> str:
    # XML has no way at all to write these two.
    return escape(text).replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd")


def _shape(shape: Shape, origin: complex) -> str:
    def point(at: complex) -> str:
        return f"{(at - origin).real:.1f},{(at - origin).imag:.1f}"

    path, style = shape
    steps = ("LC"[len(piece) == 4] + " ".join(map(point, piece[1:])) for piece in path)
    course = f"M{point(path[0][0])}{''.join(steps)}{'Z' if style.fill else ''}"
    paint = f'fill="{style.fill or "none"}"'
    if style.width:
        paint += f' stroke="{INK}" stroke-width="{style.width:g}"'
    if style.dashes:
        paint += f' stroke-dasharray="{" ".join(map(str, style.dashes))}"'
    return f'<path d="{course}" {paint}/>'


def _spans(text: Text) -> str:
    spans, drop, size = [], 0.0, text.size * WIDEST.scale
    for run in text.line:
        step, drop = run_drop(run, text.size) - drop, run_drop(run, text.size)
        style = ' font-style="italic"' * run.italic + f' dy="{step:.1f}"' * bool(step)
        style += f' font-size="{run_size(run, size):.1f}"' * bool(run.script)
        spans.append(f"<tspan{style}>{_escaped(run.text)}</tspan>" if style else _escaped(run.text))
    return "".join(spans) + " " * text.runs_on


def _text(lines: list[Text], origin: complex) -> str:
    """One element with its spaces kept, so that a wrapped name is found and copied whole."""

    def place(text: Text) -> str:
        at = text.at - origin + text.runs_on * text.size / 8  # a final space is centred too
        return f'x="{at.real:.1f}" y="{at.imag:.1f}"'

    first, *rest = lines
    body = _spans(first) + "".join(f"<tspan {place(x)}>{_spans(x)}</tspan>" for x in rest)
    anchor = ("middle", "end", "start")[first.align]
    return (
        f'<text {place(first)} font-size="{first.size * WIDEST.scale:.1f}" '
        f'text-anchor="{anchor}" xml:space="preserve">{body}</text>'
    )
