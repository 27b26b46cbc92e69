"""Long names of states in several lines, for the formats that are laid out here."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from markovrel.render.diagrams.content import Content, Row
from markovrel.render.maths import words

_LONG = 30  # characters; a name up to this stays on one line
_WIDTH = 17


def with_names_wrapped(content: Content) -> Content:
    nodes = [
        replace(node, caption=tuple(part for row in node.caption for part in _wrapped(row)))
        for node in content.nodes
    ]
    return replace(content, nodes=nodes)


def _wrapped(row: Row) -> Iterator[Row]:
    """The row broken only at single spaces, and always after a semicolon."""
    text = "".join(run.text for run in row.line)
    if row.small or len(text) <= _LONG:
        yield row
        return
    first, *rest = re.split(r"(?<=\S) (?=\S)", text)
    lines = [first]
    for word in rest:
        if lines[-1].endswith(";") or len(lines[-1]) + len(word) >= _WIDTH:
            lines.append(word)
        else:
            lines[-1] += f" {word}"
    for number, line in enumerate(lines, 1):
        yield Row(words(line), runs_on=number < len(lines))
