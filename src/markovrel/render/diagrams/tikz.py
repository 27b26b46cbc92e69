"""A scene as a TikZ picture, in a document of its own."""

from __future__ import annotations

from markovrel.render.diagrams.scene import Scene, Shape, Style, Text
from markovrel.render.latex import latex_line

_PREAMBLE = r"""\documentclass[tikz,border=2pt]{standalone}
\ifdefined\Umathchar\else\usepackage[T1]{fontenc}\fi
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\begin{document}"""
_LETTERS = 0.91  # Computer Modern is this much wider than the font that sizes are given for


def tikz(scene: Scene) -> str:
    marks = [mark for group in scene.elements for mark in group.marks]
    styles: dict[str, Style] = {}
    for mark in marks:
        if isinstance(mark, Shape):
            styles.setdefault(mark.style.name, mark.style)
    sizes = sorted({mark.size for mark in marks if isinstance(mark, Text)}, reverse=True)
    fonts = dict(zip(sizes, ("name", "note") if len(sizes) > 1 else ("name",), strict=True))
    options = [
        "x=1bp, y=-1bp, inner sep=0pt",
        *(f"{name}/.style={{{_paint(style)}}}" for name, style in styles.items()),
        *(
            rf"{name} text/.style={{font=\fontsize{{{round(size * _LETTERS)}}}{{12}}\selectfont}}"
            for size, name in fonts.items()
        ),
    ]
    lines = [_PREAMBLE, r"\begin{tikzpicture}[", *(f"  {option}," for option in options), "]"]
    origin = complex(scene.box.left, scene.box.top)
    for mark in marks:
        if isinstance(mark, Shape):
            lines.append(_shape(mark, styles[mark.style.name], origin))
        else:
            anchor = ("base", "base east", "base west")[mark.align]
            place = f"[{fonts[mark.size]} text, anchor={anchor}] at {_point(mark.at - origin)}"
            lines.append(rf"\node{place} {{{latex_line(mark.line)}}};")
    return "\n".join([*lines, r"\end{tikzpicture}", r"\end{document}", ""])


def _point(at: complex) -> str:
    return f"({at.real:.1f},{at.imag:.1f})"


def _fill(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"fill={{rgb,255:red,{red};green,{green};blue,{blue}}}"


def _paint(style: Style) -> str:
    options = [_fill(style.fill)] if style.fill else []
    if style.width:
        options.append(f"draw, line width={style.width:g}bp")
    if style.dashes:
        options.append("dash pattern=on {:g}bp off {:g}bp".format(*style.dashes))
    return ", ".join(options)


def _shape(shape: Shape, named: Style, origin: complex) -> str:
    path, style = shape
    steps = [_point(path[0][0] - origin)]
    for piece in path:
        points = [_point(point - origin) for point in piece[1:]]
        template = "-- {}" if len(points) == 1 else ".. controls {} and {} .. {}"
        steps.append(template.format(*points))
    own = f", {_fill(style.fill)}" if style.fill and style.fill != named.fill else ""
    return rf"\path[{style.name}{own}] {' '.join(steps)}{' -- cycle' if style.fill else ''};"
