"""From a model and options to a file."""

from __future__ import annotations

import numbers
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from markovrel.core.model import CoreModel
from markovrel.definitions.graph import state_name
from markovrel.distributions.base import positive, spell
from markovrel.errors import ModelError, quoted
from markovrel.render.diagrams import languages
from markovrel.render.diagrams.content import Content, describe
from markovrel.render.diagrams.layout import lay_out
from markovrel.render.diagrams.scene import compose
from markovrel.render.diagrams.selection import TooLarge, select, with_stages
from markovrel.render.diagrams.svg import svg
from markovrel.render.diagrams.tikz import tikz
from markovrel.render.maths import words
from markovrel.solvers.solver import checked_solver
from markovrel.support.writing import write_whole

_FORMATS = ("svg", "png", "pdf", "dot", "tex", "mmd")
_GLIMPSE = 25  # states


def write_diagram(
    model: CoreModel, path: str | os.PathLike[str], *, legend: bool = True, **options: Any
) -> None:
    """Write the state diagram in the format of the file's suffix, with ``content_of``'s options."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"draw takes the name of a file to write, not {quoted(path)}")
    format = Path(path).suffix.lower().removeprefix(".")
    if format not in _FORMATS:
        endings = ", ".join(f".{name}" for name in _FORMATS)
        raise ModelError(f"cannot draw to {path}: end its name in one of {endings}")
    write_whole(path, _rendered(content_of(model, **options), format, legend=legend))


def content_of(
    model: CoreModel,
    *,
    in_numbers: bool = False,
    labels: bool = False,
    stages: bool = False,
    shade: bool | float = False,
    around: str | int | None = None,
    depth: int | None = None,
) -> Content:
    if depth is not None and (not isinstance(depth, numbers.Integral) or depth < 0):
        raise ModelError(f"depth must be a whole number from 0 up, not {quoted(depth)}")
    if around is not None:
        around, depth = state_name(around), 1 if depth is None else depth
    if stages:
        model = with_stages(model)
        states = model.graph.states
        if around is not None and around not in states:
            around = next((name for name, x in states.items() if x.stage_of == around), around)
    selection = select(model, around, depth)
    if shade is False or shade is None:
        return describe(selection, numbers=in_numbers, labels=labels, probabilities=None)
    t = None if shade is True or shade == float("inf") else positive("shade", shade, or_zero=True)
    content = describe(
        selection,
        numbers=in_numbers,
        labels=labels,
        probabilities=checked_solver(model).estimate("probabilities", t).value,
    )
    when = "in the long run" if t is None else f"at t = {spell(t)}"
    content.notes.append(words(f"Probabilities {when}; darker is likelier."))
    return content


def glimpse(model: CoreModel) -> Content:
    """The whole model, or if it is too large as much of its start as reads well."""
    try:
        return content_of(model)
    except TooLarge:
        content = content_of(model, depth=0)
    with suppress(TooLarge):
        for depth in range(1, _GLIMPSE // 3):
            if len((deeper := content_of(model, depth=depth)).nodes) > _GLIMPSE:
                break
            content = deeper
    return content


def svg_of(content: Content) -> str:
    return svg(compose(lay_out(content), legend=True))


def _rendered(content: Content, format: str, *, legend: bool = True) -> str | bytes:
    if format == "dot":
        return languages.dot(content)
    if format == "mmd":
        return languages.mermaid(content)
    scene = compose(lay_out(content), legend=legend)
    if format in ("png", "pdf"):
        from markovrel.render.diagrams.painting import painted

        return painted(scene, format)
    return svg(scene) if format == "svg" else tikz(scene)
