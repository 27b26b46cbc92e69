"""A diagram in Graphviz's and Mermaid's languages, whose programs lay it out themselves.

States are s0, s1 and so on there, so that a user's name is only ever a quoted label.
"""

from __future__ import annotations

import re
from collections import defaultdict

from markovrel.definitions.base import KINDS
from markovrel.render.diagrams.captions import Caption, TextRow
from markovrel.render.diagrams.content import Content
from markovrel.render.diagrams.layered import Adjacency, arrange
from markovrel.render.diagrams.scene import INK, state_styles
from markovrel.render.maths import Line, as_html, plain

# For Graphviz, and for Mermaid.
_SHAPES = {
    "up": ("ellipse", '(["{}"])'),
    "down": ("box", '["{}"]'),
    "planned": ("hexagon", '{{{{"{}"}}}}'),
    "unit": ("box", '["{}"]'),
    "subdiagram": ("box, peripheries=2", '[["{}"]]'),
    "gate": ("circle", '(("{}"))'),
    "junction": ("point, width=0.05, height=0.05", '(("{} "))'),
}
_LINES = {
    "rate": ("", "-->"),
    "timed": (", style=dashed", "-.->"),
    "dated": (", style=dotted, penwidth=1.6", "==>"),
    "wire": (", dir=none", "---"),
    "spare": (", dir=none, style=dashed", "-.-"),
}


def dot(content: Content) -> str:
    states = all(node.kind in KINDS for node in content.nodes)
    layer = arrange(Adjacency(content)).layer if states else defaultdict(int)
    lines = [
        "digraph {",
        f"  graph [rankdir=LR, nodesep=0.35, ranksep=0.45, tooltip={_quoted(content.title)}];",
        '  node [fontname="Times", fontsize=11, width=0.4, height=0.4, margin="0.08,0.04"];',
        '  edge [fontname="Times", fontsize=11, arrowhead=vee, arrowsize=0.7];',
    ]
    ranks = defaultdict(list)
    for i, (node, style) in enumerate(zip(content.nodes, state_styles(content.nodes), strict=True)):
        ranks[layer[i]].append(f"s{i}")
        lines.append(
            f"  s{i} [label={_dot_label(node.caption)}, shape={_SHAPES[node.kind][0]}, "
            f'style="filled{",dotted" * node.stage}", fillcolor="{style.fill}", '
            f"penwidth={style.width:g}];"
        )
        if node.start is not None:
            lines.append(f'  start{i} [shape=point, width=0.07, height=0.07, label=""];')
            lines.append(f"  start{i} -> s{i} [label={_dot_label(node.start)}];")
    for arrow in content.arrows:
        ends, options = [arrow.source, arrow.target], f"label={_dot_label(arrow.caption)}"
        if layer[arrow.source] > layer[arrow.target]:  # so that repairs do not set the order
            ends, options = ends[::-1], f"{options}, dir=back, arrowtail=vee"
        lines.append(f"  s{ends[0]} -> s{ends[1]} [{options}{_LINES[arrow.kind][0]}];")
    lines += [f"  {{ rank=same; {'; '.join(ranks[x])} }}" for x in sorted(ranks) if states]
    if legend := _legend(content):
        lines.append(f'  graph [fontname="Times", fontsize=9, label={_dot_label(legend)}];')
    return "\n".join([*lines, "}", ""])


def _legend(content: Content) -> Caption:
    return tuple(TextRow(entry) for section in content.legend for entry in section)


def _quoted(text: str) -> str:
    """Graphviz reads backslashes, and HTML entities too, in a quoted string."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return '"' + escaped.replace("\n", "\\n") + '"'


def _dot_label(caption: Caption) -> str:
    if not any(run.italic or run.script for row in caption for run in row.line):
        return _quoted("\n".join(plain(row.line) for row in caption))
    rows = (as_html(row.line).replace("\\", "\\\\").replace("]", "&#93;") for row in caption)
    if len(caption) == 1:
        return f"<{next(rows)}>"
    cells = "".join(f"<tr><td>{row}</td></tr>" for row in rows)  # <br/> leaves scripts no room
    return f'<<table border="0" cellspacing="0" cellpadding="1">{cells}</table>>'


def mermaid(content: Content) -> str:
    lines = ["flowchart LR"]
    for i, (node, style) in enumerate(zip(content.nodes, state_styles(content.nodes), strict=True)):
        lines.append(f"  s{i}{_SHAPES[node.kind][1].format(_mermaid_label(node.caption))}")
        paint = f"fill:{style.fill},stroke:{INK},color:{INK},stroke-width:{1.3 * style.width:.1f}px"
        lines.append(f"  style s{i} {paint}{',stroke-dasharray:2 2' * node.stage}")
        if node.start is not None:
            share = f'|"{_mermaid_label(node.start)}"|' if node.start else ""
            lines.append(f'  start{i}((" ")) -->{share} s{i}')
            lines.append(f"  style start{i} fill:{INK},stroke:{INK}")
    for arrow in content.arrows:
        label = f'|"{_mermaid_label(arrow.caption)}"|' if arrow.caption else ""
        lines.append(f"  s{arrow.source} {_LINES[arrow.kind][1]}{label} s{arrow.target}")
    if legend := _legend(content):
        lines += [f'  legend["{_mermaid_label(legend)}"]', "  style legend fill:none,stroke:none"]
    return "\n".join([*lines, ""])


def _mermaid_label(caption: Caption) -> str:
    return "<br>".join(_mermaid_line(row.line) for row in caption)


def _mermaid_line(line: Line) -> str:
    """Mermaid reads Markdown, HTML, maths and icons in a label, so punctuation goes as codes."""

    def coded(text: str) -> str:
        marks = r"[^\w (),=\u00a1-\U0010ffff]|(?<![^\W_])_|_(?![^\W_])|(?<=^\d)\)|(?<= ) "
        return re.sub(rf"(?!(?<=\d)\.\d)(?:{marks})", lambda match: f"#{ord(match[0])};", text)

    return as_html(tuple(run._replace(text=coded(run.text)) for run in line))
