"""Boxes, curves and the outlines of states. A point is x + iy in points, with y downwards."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from markovrel.numerics.arrays import Array

_QUARTER = 0.5523  # where the control points of a quarter circle lie
HEXAGON_SLOPE = 0.5

Piece = tuple[complex, ...]  # the ends of a line, or the four points of a cubic Bézier curve
Path = tuple[Piece, ...]


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def about(cls, centre: complex, size: complex) -> Box:
        low, high = centre - size / 2, centre + size / 2
        return cls(low.real, low.imag, high.real, high.imag)

    @classmethod
    def holding(cls, points: Array) -> Box:
        x, y = points.real, points.imag
        return cls(float(x.min()), float(y.min()), float(x.max()), float(y.max()))

    @classmethod
    def union(cls, boxes: Iterable[Box]) -> Box:
        left, top, right, bottom = zip(*boxes, strict=True)
        return cls(min(left), min(top), max(right), max(bottom))

    @property
    def centre(self) -> complex:
        return complex(self.left + self.right, self.top + self.bottom) / 2

    @property
    def size(self) -> complex:
        return complex(self.right - self.left, self.bottom - self.top)

    def grown(self, margin: float) -> Box:
        return Box(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)


@dataclass(frozen=True)
class Outline:
    """The border of a state: round when up, a rectangle when down, a hexagon when planned."""

    kind: str
    centre: complex
    size: complex

    @property
    def box(self) -> Box:
        return Box.about(self.centre, self.size)

    def holds(self, points: Array) -> Array:
        x, y = np.abs((points - self.centre).real), np.abs((points - self.centre).imag)
        across, up = self.size.real / 2, self.size.imag / 2
        if self.kind == "up":
            return np.asarray(np.hypot(np.maximum(x - across + up, 0), y) <= up)
        slope = HEXAGON_SLOPE if self.kind == "planned" else 0
        return np.asarray((y <= up) & (x <= across - slope * y))

    def path(self) -> Path:
        left, top, right, bottom = self.box
        middle, radius = self.centre.imag, self.size.imag / 2
        if self.kind == "planned":
            inset = HEXAGON_SLOPE * radius
            xs = [right - inset, right, right - inset, left + inset, left, left + inset]
            ys = [top, middle, bottom, bottom, middle, top]
        else:
            xs, ys = [right, right, left, left], [top, bottom, bottom, top]
        start = complex(self.centre.real, top)
        corners = [start, *map(complex, xs, ys), start]
        return rounded(corners, {"up": radius, "frame": 14.0}.get(self.kind, 1.5))


def unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 1


def rounded(points: Sequence[complex], radius: float) -> Path:
    """Lines through the points, with each corner rounded."""
    pieces: list[Piece] = []
    here = points[0]
    for corner, after in pairwise(points[1:]):
        reach = min(radius, abs(corner - here), abs(after - corner))
        enter, leave = (corner + reach * unit(x - corner) for x in (here, after))
        if abs(enter - here) > 1e-6:
            pieces.append((here, enter))
        pieces.append((enter, *(x + _QUARTER * (corner - x) for x in (enter, leave)), leave))
        here = leave
    if abs(points[-1] - here) > 1e-6:
        pieces.append((here, points[-1]))
    return tuple(pieces)


def arc(start: complex, end: complex, bend: float, lean: float = 0.0) -> Path:
    """A curve whose middle is ``bend`` to the left of the straight way.

    ``lean`` moves its bulge towards the start, and beyond 1 makes an S of it.
    """
    if bend == 0:
        return ((start, end),)
    along = end - start
    aside = -1j * unit(along) * bend * 4 / 3
    controls = start + along / 4 + aside * (1 + lean), end - along / 4 + aside * (1 - lean)
    return ((start, *controls, end),)


def _at(piece: Piece, t: Array) -> Array:
    if len(piece) == 2:
        return piece[0] + t * (piece[1] - piece[0])
    s = 1 - t
    a, b, c, d = piece
    return np.asarray(s * s * (s * a + 3 * t * b) + t * t * (3 * s * c + t * d))


def sampled(path: Path, step: float = 1.5) -> Array:
    """Points along the path, about ``step`` apart."""
    parts = [np.array(path[0][:1], dtype=complex)]
    for piece in path:
        count = 1 + int(sum(abs(b - a) for a, b in pairwise(piece)) / step)
        parts.append(_at(piece, np.arange(1, count + 1) / count))
    return np.concatenate(parts)


def backwards(path: Path) -> Path:
    return tuple(piece[::-1] for piece in reversed(path))


def _after(piece: Piece, t: float) -> Piece:
    """The rest of a piece from t on, by de Casteljau's construction."""
    points, rest = list(piece), [piece[-1]]
    while len(points) > 1:
        points = [a + t * (b - a) for a, b in pairwise(points)]
        rest.append(points[-1])
    return tuple(reversed(rest))


def leaving(path: Path, outline: Outline) -> Path:
    """The path from where it first comes out of the outline."""
    steps = np.linspace(0, 1, 65)
    for position, piece in enumerate(path):
        inside = outline.holds(_at(piece, steps))
        if not inside.all():
            fine = steps[max(int(inside.argmin()) - 1, 0)] + steps / 64
            t = float(fine[outline.holds(_at(piece, fine)).argmin()])
            return (_after(piece, t), *path[position + 1 :])
    return path


def arriving(path: Path, outline: Outline) -> Path:
    """The path up to where it last goes into the outline."""
    return backwards(leaving(backwards(path), outline))


def arrowhead(path: Path, length: float = 7.0) -> tuple[Path, Path]:
    """The path stopped short of its tip, and the head that completes it."""
    tip = path[-1][-1]
    shaft = arriving(path, Outline("up", tip, 1.5 * length * (1 + 1j)))
    back = unit(shaft[-1][-1] - tip) * length
    corners = [tip, tip + back * (1 + 0.36j), tip + back * 0.75, tip + back * (1 - 0.36j), tip]
    return shaft, tuple(pairwise(corners))


def extent(size: complex, direction: complex) -> float:
    """How far a box of this size reaches from its centre along a unit direction."""
    return (math.fabs(size.real * direction.real) + math.fabs(size.imag * direction.imag)) / 2
