"""Edge routing: each arrow is bundled, straight, or the flattest arc clear of the states."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.render.diagrams import bundling
from markovrel.render.diagrams.canvas import BLOCKED, Canvas, Route
from markovrel.render.diagrams.captions import Caption, caption_size
from markovrel.render.diagrams.content import Arrow, Content
from markovrel.render.diagrams.geometry import Bend, Loop, extent, heading, unit
from markovrel.render.diagrams.layered import Grid

START = 18.0  # the length of the arrow that marks an initial state
_PAIR = 7.0  # the bend of each of two arrows between the same states
_BENDS = (10, 20, 30, 42, 56, 72, 92, 116, 150, 200, 280)

Pairs = Collection[tuple[int | None, int]]


class Arrows(NamedTuple):
    """The arrows by the kind of course that they take."""

    to_hubs: dict[int, list[Arrow]]
    feedback: list[Arrow]
    direct: list[Arrow]
    loops: list[Arrow]


def sort_arrows(content: Content, grid: Grid | None) -> Arrows:
    to_hubs, direct, loops = defaultdict(list), [], []
    for arrow in content.arrows:
        if arrow.source == arrow.target:
            loops.append(arrow)
        elif grid and arrow.source in grid.hubs.get(arrow.target, ()):
            to_hubs[arrow.target].append(arrow)
        else:
            direct.append(arrow)
    around = bundling.feedback_arrows(direct, grid) if grid else []
    return Arrows(to_hubs, around, [x for x in direct if not any(x is y for y in around)], loops)


def route(
    content: Content, grid: Grid | None, canvas: Canvas, stretch: float, turned: Pairs
) -> None:
    """Add every arrow to the canvas, those with least choice first. A ``grid`` allows bundles.

    Arcs between the ``turned`` pairs of states prefer the side that they otherwise would not.
    If there are any, every arc also rises enough for a caption to fit beneath it.
    """
    arrows = sort_arrows(content, grid)
    centres = [outline.centre for outline in canvas.outlines]

    def bundle(add: Callable[[Canvas], None]) -> None:
        if not (grid and grid.downwards):
            return add(canvas)
        add(mirror := canvas.mirrored())
        for line in mirror.routes[len(canvas.routes) :]:
            canvas.add(line.mirrored())
        return None

    late = []  # bundles that must cross other arrows look for the best places to do so
    for group in arrows.to_hubs.values():
        assert grid is not None
        add = partial(bundling.bundle_into_hub, group, grid)
        if bundling.stacked(group, grid):
            late.append((bundling.is_framed(group, grid), add))
        else:
            bundle(add)
    pairs = defaultdict(list)
    for arrow in arrows.direct:
        ends = sorted(
            (arrow.source, arrow.target), key=lambda i: (centres[i].real, centres[i].imag)
        )
        pairs[ends[0], ends[1]].append(arrow)
    tallest = max((caption_size(arrow.caption).imag for arrow in arrows.direct), default=0.0)
    heights = [x for x in _BENDS if x > min(1.8 * tallest, 100) or not turned]
    for first, second in sorted(pairs, key=lambda pair: abs(centres[pair[1]] - centres[pair[0]])):
        side = -1 if (first, second) in turned or (second, first) in turned else 1
        bends = [0, *(sign * x for x in heights for sign in (side, -side))]
        _join(first, second, pairs[first, second], canvas, stretch, bends)
    for _, add in sorted(late, key=lambda entry: entry[0]):
        bundle(add)
    if arrows.feedback:
        bundle(partial(bundling.bundle_feedback, arrows.feedback, room=50.0 * bool(arrows.loops)))
    for state, node in enumerate(content.nodes):
        if node.start is not None:
            _start(state, node.start, canvas)
    for arrow in arrows.loops:
        _loop(arrow, canvas)


def _join(
    first: int,
    second: int,
    arrows: list[Arrow],
    canvas: Canvas,
    stretch: float,
    outwards: list[int],
) -> None:
    """Arcs between two states: those that go forward above, and the others below.

    ``outwards`` are the bends to try, in order, away from the middle of the picture.
    """
    arrows = sorted(arrows, key=lambda arrow: arrow.source != first)
    start, end = canvas.outlines[first].centre, canvas.outlines[second].centre
    across = 1j * unit(end - start)
    offsets = _fanned(arrows, across, stretch)
    if end.imag == start.imag:
        outer = 1 if arrows[0].source == first else -1
    else:
        outer = 1 if (((start + end) / 2 - canvas.extent.centre) / across).real <= 0 else -1

    def bent(bend: float, lean: float = 0.0) -> list[Route]:
        routes = []
        for arrow, offset in zip(arrows, offsets.tolist(), strict=True):
            sign = 1 if arrow.source == first else -1
            ends = canvas.outlines[arrow.source], canvas.outlines[arrow.target]
            arc = Bend.rising(*ends, sign * (bend + offset), sign * lean)
            if bend and len(arrows) == 2:  # they keep the angle between them
                arc = Bend.rising(*ends, sign * bend)
                angle = arc.leaving + Bend.rising(*ends, sign * offset).leaving
                arc = Bend(angle, angle, arc.looseness)
            side = sign * int(np.sign(offset or bend or outer))
            routes.append(Route(arc.path(*ends), *arrow, side=side, course=arc))
        return routes

    bends = [outer * bend for bend in outwards]
    price = 120 * len(arrows) / max(abs(end - start), 100)
    plain = bends if len(arrows) < 3 else bends[:5]
    if canvas.add_clearest(
        ((price * abs(x) + 12 * len(arrows) * bool(x), bent(x)) for x in plain), BLOCKED
    ):
        return
    if len(arrows) == 1:
        leans = (0, 0.8, -0.8, 2, -2, 5, -5)
        canvas.add_clearest((price * abs(x), bent(x, lean)) for x in bends for lean in leans)
        return
    for arrow in arrows:  # there is no room for them side by side
        _join(first, second, [arrow], canvas, stretch, outwards)


def _fanned(arrows: list[Arrow], across: complex, stretch: float) -> Array:
    """How far each arrow bends from their common course, with room for the captions between."""
    if len(arrows) < 3:
        return np.array([0.0] if len(arrows) == 1 else [_PAIR, -_PAIR])
    room = [12 + 2 * extent(caption_size(arrow.caption), across) for arrow in arrows]
    middle = len(arrows) // 2
    offsets = -stretch * np.cumsum([0, *room[1 : middle + 1], *room[middle:-1]])
    return np.asarray(offsets - (offsets[middle] + offsets[-1 - middle]) / 2)


def _start(state: int, caption: Caption, canvas: Canvas) -> None:
    def coming_from(degrees: float) -> list[Route]:
        outline, way = canvas.outlines[state], heading(degrees)
        tip = outline.rim(way)
        course = tip + START * way, outline.centre
        return [Route(((course[0], tip),), None, state, caption, anchor=0.0, course=course)]

    angles = (180, 135, 225, 90, 270, 155, 205, 45, 315)
    canvas.add_clearest((0.5 * i, coming_from(angle)) for i, angle in enumerate(angles))


def _loop(arrow: Arrow, canvas: Canvas) -> None:
    def towards(degrees: float, reach: float) -> list[Route]:
        outline = canvas.outlines[arrow.source]
        spread = round(420 / abs(outline.rim(heading(degrees)) - outline.centre) ** 1.1)
        loop = Loop(degrees + spread, degrees - spread, reach)
        return [Route(loop.path(outline), *arrow, course=loop)]

    choices = [(x, reach) for reach in (28, 55, 85) for x in (90, 270, 45, 315, 135, 225, 0, 180)]
    canvas.add_clearest((0.7 * i, towards(*choice)) for i, choice in enumerate(choices))
