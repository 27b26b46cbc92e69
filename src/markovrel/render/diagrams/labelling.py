"""Label placement: each caption beside its arrow, and clear of everything else."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from markovrel.numerics.arrays import Array
from markovrel.render.diagrams.canvas import Canvas, Route
from markovrel.render.diagrams.captions import Caption, caption_size
from markovrel.render.diagrams.geometry import Box, extent, sampled, unit

_GAP = 2.5
_SLIDES = (0.0, *(sign * 0.05 * step for step in range(1, 19) for sign in (-1, 1)))
_HUDDLED = 4.0  # the cost of standing right by another label or a state
_DOUBTFUL = 12.0
_ON_THE_LINE = 20.0  # the cost of breaking the arrow for its caption
_COVERING = 60.0  # the cost of hiding part of another arrow


class Label(NamedTuple):
    """``align`` is -1 when the text starts at the box's left, 1 when it ends at its right, or 0.

    A label that ``covers`` a line is given a white ground.
    """

    caption: Caption
    box: Box
    align: int
    covers: bool
    cost: float


def place_labels(canvas: Canvas) -> list[Label | None]:
    """The label of each route that has a caption. Short routes have least choice, and go first."""
    routes = canvas.routes
    lines = [sampled(route.path) for route in routes]
    for route, points in zip(routes, lines, strict=True):
        if route.head:
            canvas.solid[canvas.under(Box.holding(points[-5:]).grown(1))] = True
    labels: list[Label | None] = [None] * len(routes)
    for i in sorted(range(len(routes)), key=lambda i: len(lines[i])):
        if routes[i].caption:
            canvas.add_line(lines[i], -1)
            labels[i] = label = _best(routes[i], lines[i], canvas)
            canvas.add_line(lines[i])
            canvas.solid[canvas.under(label.box.grown(1.5))] = True
    return labels


def label_penalty(labels: list[Label | None]) -> float:
    """The cost of the labels that break a line or stand close to another arrow."""
    return sum(label.cost for label in labels if label and label.cost >= _DOUBTFUL)


def hides_a_line(label: Label | None) -> bool:
    return label is not None and label.covers and label.cost > _COVERING


def _best(route: Route, points: Array, canvas: Canvas) -> Label:
    best = None
    for label in _candidates(route, points):
        if best is not None and label.cost >= best.cost:
            continue
        cells = canvas.under(label.box)
        if canvas.solid[cells].any():
            continue
        hidden = int(canvas.ink[cells].sum())
        # Another line close by would leave the reader in doubt whose caption it is.
        doubt = sum(
            bool(canvas.ink[canvas.under(label.box.grown(x))].any()) for x in (2, 4.5, 8, 12)
        )
        cost = label.cost + (_COVERING + hidden if hidden else (0, 3, 8, 24, 45)[doubt])
        cost += _HUDDLED * bool(canvas.solid[canvas.under(label.box.grown(5))].any())
        crosses_own = not label.covers and _crosses(points, label.box)
        cost += 2 * _ON_THE_LINE * crosses_own
        if best is None or cost < best.cost:
            best = label._replace(covers=label.covers or crosses_own or hidden > 0, cost=cost)
    return best or _nearest_free(route, points, canvas)


def _crosses(points: Array, box: Box) -> bool:
    x, y = points.real, points.imag
    return bool(((x > box.left) & (x < box.right) & (y > box.top) & (y < box.bottom)).any())


def _candidates(route: Route, points: Array) -> Iterator[Label]:
    size = caption_size(route.caption)
    if route.source is None:
        yield _beside(route.caption, points[0], unit(points[0] - points[-1]), _GAP + 3, 0.0)
    for slide in _SLIDES:
        share = route.anchor + slide
        if not 0.08 < share < 0.92:
            continue
        at = min(int(share * len(points)), len(points) - 2)
        point, left = complex(points[at]), -1j * unit(complex(points[at + 1] - points[at]))
        cost = 20 * abs(slide)
        yield _beside(route.caption, point, left * route.side, _GAP, cost)
        yield _beside(route.caption, point, -left * route.side, _GAP, cost + 3)
        if 2 * extent(size, 1j * left) + 30 < 1.5 * len(points):
            yield Label(route.caption, Box.about(point, size + 2), 0, True, cost + _ON_THE_LINE)


def _beside(caption: Caption, point: complex, way: complex, gap: float, cost: float) -> Label:
    """The label whose box comes within ``gap`` of the point, in that direction."""
    size = caption_size(caption)
    # Beside a slanting line the box touches with a corner; above a level one, with its middle.
    lean = complex(*(max(-1.0, min(1.0, 2.5 * x)) for x in (way.real, way.imag)))
    centre = point + complex(lean.real * size.real, lean.imag * size.imag) / 2
    short = extent(size, way) - ((centre - point) / way).real
    centre += way * (gap + short)
    align = -round(lean.real) if abs(lean.real) == 1 else 0
    return Label(caption, Box.about(centre, size), align, False, cost)


def _nearest_free(route: Route, points: Array, canvas: Canvas) -> Label:
    """The last resort: away from the middle of the line, until nothing is in the way."""
    middle = complex(points[len(points) // 2])
    for step in itertools.count(1):
        for way in (-1j, 1j, -1, 1):
            label = _beside(route.caption, middle, way, 4.0 * step, 10 * _COVERING + step)
            if not canvas.solid[canvas.under(label.box)].any():
                return label._replace(covers=True)
    raise AssertionError
