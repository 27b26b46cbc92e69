"""Tables and pictures as parts of a web page. Whatever a user typed stays text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

from markovrel.render.plots import plot_bytes
from markovrel.render.tables import Table, cell_text, numeric_columns, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def html_text(text: str) -> str:
    return escape(printable(text))


def html_table(table: Table) -> str:
    sides = ["right" if numeric else "left" for numeric in numeric_columns(table)]

    def line(tag: str, cells: Sequence[object]) -> str:
        pairs = zip(map(cell_text, cells), sides, strict=True)
        inner = (f'<{tag} style="text-align:{side}">{escape(x)}</{tag}>' for x, side in pairs)
        return f"<tr>{''.join(inner)}</tr>"

    caption = f"<caption>{html_text(table.title)}</caption>" if table.title else ""
    body = "\n".join(line("td", row) for row in table.rows)
    return (
        f"<table>{caption}<thead>{line('th', table.columns)}</thead>\n<tbody>{body}</tbody></table>"
    )


def html_list(items: list[str]) -> str:
    entries = ("<br>".join(map(html_text, item.split("\n"))) for item in items)
    return f"<ul>{''.join(f'<li>{entry}</li>' for entry in entries)}</ul>" if items else ""


def html_plot(ax: Axes, name: str) -> str:
    """The plot as an SVG element, whose identifiers and styles keep to itself."""
    picture = plot_bytes(ax, "svg").decode()
    picture = re.sub(r"<style.*?</style>", "", picture[picture.index("<svg") :], flags=re.DOTALL)

    def own(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", tag[0])

    return re.sub("<[^>]*>", own, picture)


def html_section(title: str, *parts: str) -> str:
    return f"<section>\n<h2>{title}</h2>\n{''.join(parts)}\n</section>\n"


def html_paragraph(text: str) -> str:
    return f"<p>{html_text(text)}</p>"
