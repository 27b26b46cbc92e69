"""The routes drawn so far, on an occupancy grid of what lies where."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.render.diagrams.captions import Caption, caption_size
from markovrel.render.diagrams.geometry import Bend, Box, Loop, Outline, Path, mirrored, sampled

BLOCKED = 1000.0  # the cost of a line that touches a state on its way
_MOST_CELLS = 6e6
_NEAR = 4.0  # lines closer than this are hard to tell apart


@dataclass(frozen=True)
class Route:
    """A line, and where its caption would best stand.

    That is ``anchor`` of the way along, and to the left if ``side`` is 1 or the right if it is -1.
    A line that ends by joining another has no ``head``. ``source`` is None at the start.
    ``course`` is the arrow's whole way from state to state, as an arc or as corners; a trunk,
    which only carries other arrows, has none.
    """

    path: Path
    source: int | None
    target: int
    caption: Caption = ()
    kind: str = "rate"
    head: bool = True
    anchor: float = 0.5
    side: int = 1
    course: Bend | Loop | tuple[complex, ...] | None = None

    @property
    def end(self) -> complex:
        return self.path[-1][-1]

    def mirrored(self) -> Route:
        path = tuple(tuple(map(mirrored, piece)) for piece in self.path)
        course = self.course
        if isinstance(course, Bend):
            course = Bend(-course.leaving, -course.arriving, course.looseness)
        elif course is not None:
            course = tuple(map(mirrored, course))
        return replace(self, path=path, side=-self.side, course=course)


class Canvas:
    """Cells that hold a state or a label (``solid``), a line (``ink``), or are close to one.

    Whatever lies beyond the area is counted in its border cells.
    """

    def __init__(self, outlines: list[Outline], margin: float, *, is_mirrored: bool = False):
        self.outlines, self.margin, self.is_mirrored = outlines, margin, is_mirrored
        self.clutter = 0.0
        self.page = -math.inf, math.inf  # arcs would rather stay between these
        self.routes: list[Route] = []
        self.extent = Box.union(outline.box for outline in outlines)
        self.area = area = self.extent.grown(margin)
        self.cell = max(1.5, math.sqrt(area.size.real * area.size.imag / _MOST_CELLS))
        shape = (int(area.size.real / self.cell) + 1, int(area.size.imag / self.cell) + 1)
        self.solid = np.zeros(shape, dtype=bool)
        self.ink = np.zeros(shape, dtype=np.int16)
        self.near_ink = np.zeros(shape, dtype=np.int16)
        self.state = np.full(shape, -1, dtype=np.int16)  # the state that a cell is in or close to
        for number, outline in enumerate(outlines):
            self._add_state(number, outline)

    def mirrored(self) -> Canvas:
        """A copy with x and y exchanged, on which a downward drawing runs to the right."""
        outlines = [Outline(x.kind, mirrored(x.centre), mirrored(x.size)) for x in self.outlines]
        canvas = Canvas(outlines, self.margin, is_mirrored=True)
        for route in self.routes:
            canvas.add(route.mirrored())
        return canvas

    def room_for(self, caption: Caption) -> complex:
        return mirrored(caption_size(caption)) if self.is_mirrored else caption_size(caption)

    def cells(self, points: Array) -> tuple[Array, Array]:
        x = ((points.real - self.area.left) / self.cell).astype(int)
        y = ((points.imag - self.area.top) / self.cell).astype(int)
        width, height = self.solid.shape
        return np.minimum(np.maximum(x, 0), width - 1), np.minimum(np.maximum(y, 0), height - 1)

    def under(self, box: Box) -> tuple[slice, slice]:
        left, top, cell = self.area.left, self.area.top, self.cell
        width, height = self.solid.shape
        x, y = int((box.left - left) / cell), int((box.top - top) / cell)
        across, down = int((box.right - left) / cell) + 1, int((box.bottom - top) / cell) + 1
        if x >= 0 and y >= 0 and across <= width and down <= height:
            return slice(x, across), slice(y, down)
        x, y = min(max(x, 0), width - 1), min(max(y, 0), height - 1)
        return slice(x, max(across, x + 1)), slice(y, max(down, y + 1))

    def _add_state(self, number: int, outline: Outline) -> None:
        self.solid[self.under(outline.box.grown(2))] = True
        margin = Outline(outline.kind, outline.centre, outline.size + 12 + 12j)
        across, down = self.under(margin.box)
        x, y = np.mgrid[across, down] + 0.5
        points = complex(self.area.left, self.area.top) + self.cell * (x + 1j * y)
        self.state[across, down][margin.holds(points)] = number

    def add_line(self, points: Array, weight: int = 1) -> None:
        """Mark a line; a weight of -1 takes it away again."""
        self.ink[self.cells(points)] += weight

    def add(self, route: Route) -> None:
        points = sampled(route.path)
        self.clutter += self._obstruction(route)
        self.routes.append(route)
        self.extent = Box.union([self.extent, Box.holding(points)])
        self.add_line(points)
        steps = np.linspace(-_NEAR, _NEAR, 2 * math.ceil(_NEAR / self.cell) + 1)
        around = (steps[:, None] + 1j * steps).ravel()
        self.near_ink[self.cells((points[::2, None] + around).ravel())] += 1

    def add_clearest(
        self, choices: Iterable[tuple[float, list[Route]]], most: float = math.inf
    ) -> list[Route]:
        """Add the routes of the best choice that costs less than ``most``, if there is one.

        Choices come with a cost of their own, rising.
        """
        best: list[Route] = []
        for own, routes in choices:
            if own >= most:
                break
            if (cost := own + sum(map(self._obstruction, routes))) < most:
                most, best = cost, routes
        for route in best:
            self.add(route)
        return best

    def _obstruction(self, route: Route) -> float:
        """The cost of a line: much for passing a state, and a little for meeting another line."""
        points = sampled(route.path)
        cells = self.cells(points)
        beyond = int(((points.real < self.page[0]) | (points.real > self.page[1])).sum())
        states = self.state[cells]
        touched = int(((states >= 0) & (states != route.source) & (states != route.target)).sum())
        return (
            (BLOCKED + 10 * touched if touched else 0) + beyond + float(self.near_ink[cells].sum())
        )
