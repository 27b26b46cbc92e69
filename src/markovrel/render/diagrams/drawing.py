"""From a model and options to a file."""

from __future__ import annotations

import math
import numbers
import os
from pathlib import Path
from typing import Any

from markovrel.core.model import CoreModel
from markovrel.definitions.graph import state_name
from markovrel.distributions.base import positive, spell
from markovrel.errors import ModelError, ModelWarning, TooManyStates, listed, quoted, warn
from markovrel.render.diagrams import languages
from markovrel.render.diagrams.block_layout import block_scene
from markovrel.render.diagrams.blocks import as_graph, block_diagram, has_blocks
from markovrel.render.diagrams.content import Content, describe
from markovrel.render.diagrams.geometry import CM, PAGE
from markovrel.render.diagrams.layout import lay_out
from markovrel.render.diagrams.scene import Scene, compose
from markovrel.render.diagrams.selection import TooLarge, select, with_stages
from markovrel.render.diagrams.svg import svg
from markovrel.render.diagrams.tikz import tikz
from markovrel.render.maths import words
from markovrel.solvers.solver import checked_solver
from markovrel.support.writing import write_whole

_LANGUAGES = {"dot": languages.dot, "mmd": languages.mermaid}
_FORMATS = ("svg", "png", "pdf", "dot", "tex", "mmd")
_GLIMPSE = 25  # states
_ON_A_PAGE, _BESIDE_BLOCKS = 200, 60  # transitions


def write_diagram(
    model: CoreModel,
    path: str | os.PathLike[str],
    *,
    legend: bool = True,
    blocks: bool = False,
    compact: bool = False,
    **options: Any,
) -> None:
    """Write a diagram in the format of the file's suffix, with ``content_of``'s options."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"draw takes the name of a file to write, not {quoted(path)}")
    format = Path(path).suffix.lower().removeprefix(".")
    if format not in _FORMATS:
        endings = ", ".join(f".{name}" for name in _FORMATS)
        raise ModelError(f"cannot draw to {path}: end its name in one of {endings}")
    if blocks:
        for option in ("labels", "stages", "shade", "around", "depth"):
            if options.get(option) is not None and options[option] is not False:
                raise ModelError(f"{option} is for a state diagram, and does not go with blocks")
        diagram = block_diagram(model, in_numbers=options.get("in_numbers", False))
        if format in _LANGUAGES:
            return write_whole(path, _LANGUAGES[format](as_graph(diagram)))
        scene = block_scene(diagram, legend=legend)
    else:
        content = content_of(model, compact=compact, **options)
        if format in _LANGUAGES:
            return write_whole(path, _LANGUAGES[format](content))
        scene = compose(lay_out(content), legend=legend)
    if compact and (width := scene.box.size.real) > 17 * CM:
        advice = "; draw a part with depth (--depth)" * (not blocks)
        if model.positions and not blocks:
            advice = "; the states' positions leave no way to make it narrower"
        warn(f"the diagram is {width / CM:.1f} cm wide, and not 17{advice}", ModelWarning)
    return write_whole(path, _rendered(scene, format))


def content_of(
    model: CoreModel,
    *,
    in_numbers: bool = False,
    labels: bool = False,
    stages: bool = False,
    shade: bool | float = False,
    around: str | int | None = None,
    depth: int | None = None,
    compact: bool = False,
) -> Content:
    if depth is not None and (not isinstance(depth, numbers.Integral) or depth < 0):
        raise ModelError(f"depth must be a whole number from 0 up, not {quoted(depth)}")
    if around is not None:
        around, depth = state_name(around), 1 if depth is None else depth
    mission, solved, positions = model.definition.mission, model, model.positions
    model = model.without_phases()
    if stages:
        if mission and shade is not False and shade is not None:
            raise ModelError("the stages of a model with phases cannot be shaded; drop one option")
        solved = model = with_stages(model)
        first_stages = {x.stage_of or name: name for name, x in [*model.graph.states.items()][::-1]}
        if around is not None and around not in model.graph.states:
            around = first_stages.get(around, around)
        positions = {first_stages.get(name, name): at for name, at in positions.items()}
    selection = select(model, around, depth)
    if not selection.partial and (
        lost := [x for x in positions if x not in selection.graph.states]
    ):
        warn(f"positions: the model has no state {listed(lost)}", ModelWarning)
    probabilities, notes = None, []
    if shade is not False and shade is not None:
        t = (
            None
            if shade is True or shade == float("inf")
            else positive("shade", shade, or_zero=True)
        )
        probabilities = checked_solver(solved).estimate("probabilities", t).value
        shown = selection.graph.states.keys()
        if shown - probabilities.keys() or not (
            selection.partial or len(shown) == len(probabilities)
        ):
            raise ModelError(
                "the phases have other states than the diagram, so it cannot be shaded"
            )
        when = "in the long run" if t is None else f"at t = {spell(t)}"
        notes.append(words(f"Probabilities {when}; darker is likelier."))
    content = describe(
        selection,
        positions,
        probabilities,
        mission,
        numbers=in_numbers,
        labels=labels,
        compact=compact,
    )
    content.legend.append(notes)
    return content


def is_within(
    model: CoreModel,
    states: float = math.inf,
    depth: int | None = None,
    transitions: int = _ON_A_PAGE,
) -> bool:
    """Whether the state diagram, to that depth, is small enough to be read on a page."""
    try:
        graph = select(model.without_phases(), None, depth).graph
    except (TooLarge, TooManyStates):
        return False
    return len(graph.states) <= states and len(graph.transitions) <= transitions


def blocks_suffice(model: CoreModel) -> bool:
    """Whether it has a block diagram, and too many transitions for its states to say more."""
    return has_blocks(model) and not is_within(model, transitions=_BESIDE_BLOCKS)


def page_svg(model: CoreModel) -> str:
    """The state diagram for a page: compact if need be, and of a large model only the start."""
    depth = None if is_within(model) else 0
    while depth is not None and depth < _GLIMPSE // 3 and is_within(model, _GLIMPSE, depth + 1):
        depth += 1
    layout = lay_out(content_of(model, depth=depth), quickly=True)
    if layout.box.size.real > PAGE or layout.has_leaders:
        layout = lay_out(content_of(model, depth=depth, compact=True))
    return svg(compose(layout, legend=True))


def blocks_svg(model: CoreModel) -> str:
    return svg(block_scene(block_diagram(model), legend=True))


def _rendered(scene: Scene, format: str) -> str | bytes:
    if format in ("png", "pdf"):
        from markovrel.render.diagrams.painting import painted

        return painted(scene, format)
    return svg(scene) if format == "svg" else tikz(scene)
