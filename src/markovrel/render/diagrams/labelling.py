"""Label placement: each caption beside its arrow, and clear of everything else.

A caption that has no such place is set further off, with a leader line to its arrow.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.render.diagrams.canvas import Canvas, Route
from markovrel.render.diagrams.captions import Caption, caption_size
from markovrel.render.diagrams.geometry import Box, extent, sampled, unit

_GAP = 2.0
_CLEAR = 5.0  # another line this close would leave in doubt whose caption it is
_SLIDES = (0.0, *(sign * 0.05 * step for step in range(1, 18) for sign in (-1, 1)))
_OTHER_SIDE = 3.0  # the cost of standing on an arrow's worse side
_LEADERS = (11, 17, 25, 36, 50, 70, 100, 140, 200, 280)  # their lengths
_LEADER = 60.0  # the least cost of one
_RETRIED = 3  # with more leaders than this, another order would not help


class Label(NamedTuple):
    """``align`` is -1 when the text starts at the box's left, 1 when it ends at its right, or 0.

    ``foot`` is the point of the arrow that it belongs to.
    """

    caption: Caption
    box: Box
    align: int
    foot: complex
    cost: float = 0.0

    @property
    def has_leader(self) -> bool:
        return self.cost >= _LEADER

    @property
    def leader(self) -> tuple[complex, complex]:
        """The shortest line from the arrow to the box."""
        x = min(max(self.foot.real, self.box.left), self.box.right)
        return self.foot, complex(x, min(max(self.foot.imag, self.box.top), self.box.bottom))


def place_labels(canvas: Canvas) -> list[Label | None]:
    """The label of each route that has a caption. Short routes have least choice, and go first."""
    routes = canvas.routes
    lines = [sampled(route.path) for route in routes]
    for route, points in zip(routes, lines, strict=True):
        if route.head:
            canvas.solid[canvas.under(Box.holding(points[-5:]).grown(1))] = True
    order = sorted((i for i, x in enumerate(routes) if x.caption), key=lambda i: len(lines[i]))
    bare = canvas.solid.copy()
    placed = _beside_their_arrows(order, lines, canvas)
    if 0 < len(order) - len(placed) <= _RETRIED:
        taken, canvas.solid = canvas.solid, bare
        again = _beside_their_arrows(sorted(order, key=placed.__contains__), lines, canvas)
        placed, canvas.solid = (again, bare) if len(again) > len(placed) else (placed, taken)
    for i in order:
        if i not in placed:
            placed[i] = label = _with_leader(routes[i], lines[i], canvas)
            canvas.solid[canvas.under(label.box.grown(1.5))] = True
            canvas.extent = Box.union([canvas.extent, label.box])
            canvas.add_line(sampled((label.leader,)))
    return [placed.get(i) for i in range(len(routes))]


def _beside_their_arrows(order: list[int], lines: list[Array], canvas: Canvas) -> dict[int, Label]:
    placed = {}
    for i in order:
        canvas.add_line(lines[i], -1)
        if label := _best(canvas.routes[i], lines[i], canvas):
            placed[i] = label
            canvas.solid[canvas.under(label.box.grown(1.5))] = True
        canvas.add_line(lines[i])
    return placed


def _best(route: Route, points: Array, canvas: Canvas) -> Label | None:
    best = None
    for label in _candidates(route, points):
        if best is not None and label.cost >= best.cost + _OTHER_SIDE:
            break
        if not _is_clear(label.box, _CLEAR, canvas) or _crosses(points, label.box.grown(0.5)):
            continue
        near = sum(bool(canvas.ink[canvas.under(label.box.grown(x))].any()) for x in (7.5, 11))
        huddled = bool(canvas.solid[canvas.under(label.box.grown(4))].any())
        cost = label.cost + (0, 3, 9)[near] + 4 * huddled
        if best is None or cost < best.cost:
            best = label._replace(cost=cost)
    return best


def _is_clear(box: Box, margin: float, canvas: Canvas) -> bool:
    inked = canvas.ink[canvas.under(box.grown(margin))].any()
    return not inked and not canvas.solid[canvas.under(box)].any()


def _crosses(points: Array, box: Box) -> bool:
    x, y = points.real, points.imag
    return bool(((x > box.left) & (x < box.right) & (y > box.top) & (y < box.bottom)).any())


def _feet(route: Route, points: Array) -> Iterator[tuple[complex, complex, float]]:
    """Points of the route, each with the way to its better side and its cost, best first."""
    for slide in _SLIDES:
        if 0.08 < (share := route.anchor + slide) < 0.92:
            at = min(int(share * len(points)), len(points) - 2)
            left = -1j * unit(complex(points[at + 1] - points[at]))
            yield complex(points[at]), left * route.side, 20 * abs(slide)


def _candidates(route: Route, points: Array) -> Iterator[Label]:
    """In order of cost, but for the side."""
    if route.source is None:
        yield _beside(route.caption, points[0], unit(points[0] - points[-1]), _GAP + 3, 0.0)
    for point, way, cost in _feet(route, points):
        yield _beside(route.caption, point, way, _GAP, cost)
        yield _beside(route.caption, point, -way, _GAP, cost + _OTHER_SIDE)


def _beside(caption: Caption, point: complex, way: complex, gap: float, cost: float) -> Label:
    """The label whose box comes within ``gap`` of the point, in that direction."""
    size = caption_size(caption)
    # Beside a slanting line the box touches with a corner; above a level one, with its middle.
    lean = complex(max(-1.0, min(1.0, 2.5 * way.real)), max(-1.0, min(1.0, 2.5 * way.imag)))
    centre = point + complex(lean.real * size.real, lean.imag * size.imag) / 2
    short = extent(size, way) - ((centre - point) / way).real
    centre += way * (gap + short)
    align = -round(lean.real) if abs(lean.real) == 1 else 0
    return Label(caption, Box.about(centre, size), align, complex(point), cost)


def _with_leader(route: Route, points: Array, canvas: Canvas) -> Label:
    feet = list(_feet(route, points))
    canvas.add_line(points, -1)
    alone = [x for x in feet if not canvas.ink[canvas.under(Box.about(x[0], 6 + 6j))].any()]
    canvas.add_line(points)
    feet = (alone or feet)[:: 1 + len(alone or feet) // 8]
    fallback = None
    for reach in _LEADERS:
        for point, way, _ in feet:
            for turn in (1, -1, 0.8 + 0.6j, 0.8 - 0.6j, -0.8 + 0.6j, -0.8 - 0.6j):
                label = _beside(route.caption, point, way * turn, reach, _LEADER + reach / 2)
                on_page = canvas.page[0] < label.box.left and label.box.right < canvas.page[1]
                if on_page and _is_clear(label.box, 3, canvas):
                    if not np.any(canvas.solid[canvas.cells(sampled((label.leader,)))]):
                        return label
                    fallback = fallback or label
    below = canvas.extent.bottom - feet[0][0].imag + 8
    return fallback or _beside(route.caption, feet[0][0], 1j, below, _LEADER + below)
