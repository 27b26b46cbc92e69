"""Boxes, curves and the outlines of states. A point is x + iy in points, with y downwards."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from markovrel.numerics.arrays import Array

CM = 72 / 2.54
MARGIN = 4.0  # around a picture
PAGE = 17 * CM - 2 * MARGIN - 2  # the width that a journal leaves for one
_QUARTER = 0.5523  # where the control points of a quarter circle lie
_LOOSENESS = 0.3915  # TikZ's distance to a control point, as a share of that between the ends
_APART = 2.7  # how far an arc meets a state from where a straight arrow would, at least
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
            radius = min(across, up)
            x, y = np.maximum(x - across + radius, 0), np.maximum(y - up + radius, 0)
            return np.asarray(np.hypot(x, y) <= radius)
        slope = HEXAGON_SLOPE if self.kind == "planned" else 0
        return np.asarray((y <= up) & (x <= across - slope * y))

    def rim(self, way: complex) -> complex:
        """Where a ray from the centre in that unit direction meets the border."""
        x, y = abs(way.real) + 1e-12, abs(way.imag) + 1e-12
        across, up = self.size.real / 2, self.size.imag / 2
        if self.kind == "up" and x * up > (flat := across - up) * y:
            return self.centre + way * (flat * x + math.sqrt(max(up**2 - (flat * y) ** 2, 0)))
        slope = HEXAGON_SLOPE if self.kind == "planned" else 0
        return self.centre + way * min(up / y, across / (x + slope * y))

    def path(self) -> Path:
        left, top, right, bottom = self.box
        middle, radius = self.centre.imag, min(self.size.real, self.size.imag) / 2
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


def mirrored(point: complex) -> complex:
    """The point with x and y exchanged."""
    return complex(point.imag, point.real)


def heading(degrees: float) -> complex:
    """The unit vector at that angle, counted anticlockwise on the page."""
    return cmath.rect(1, -math.radians(degrees))


class Bend(NamedTuple):
    """An arc as TikZ states it, by its angles to the left of the straight way, in degrees."""

    leaving: float = 0.0
    arriving: float = 0.0
    looseness: float = 1.0

    @classmethod
    def rising(cls, source: Outline, target: Outline, height: float, lean: float = 0.0) -> Bend:
        """The arc whose middle is about ``height`` to the left.

        ``lean`` moves its bulge towards the start, and beyond 1 makes an S of it.
        """
        if not height:
            return cls()
        way = unit(target.centre - source.centre)
        start, end = source.rim(way), target.rim(-way)
        radius = min(abs(start - source.centre), abs(end - target.centre))
        reach = 0.75 * _LOOSENESS * max(abs(end - start), 1)
        sine = min(max(abs(height) / (radius + reach), _APART / radius), 0.9)
        angle = math.copysign(math.degrees(math.asin(sine)), height)
        out, back = (round(min(max(angle * (1 + x), -110), 110)) for x in (lean, -lean))
        return cls(out, back, round(max((abs(height) / sine - radius) / reach, 0.6), 1))

    def path(self, source: Outline, target: Outline) -> Path:
        out, back = heading(self.leaving), -heading(-self.arriving)
        way = unit(target.centre - source.centre)
        start, end = source.rim(way * out), target.rim(way * back)
        if not self.leaving and not self.arriving:
            return ((start, end),)
        reach = _LOOSENESS * self.looseness * (end - start)
        return ((start, start + reach * out, end + reach * back, end),)


class Loop(NamedTuple):
    """A self-loop, by the angles at which it leaves and arrives and the reach of its controls."""

    leaving: float
    arriving: float
    reach: float

    def path(self, outline: Outline) -> Path:
        out, back = heading(self.leaving), heading(self.arriving)
        start, end = outline.rim(out), outline.rim(back)
        return ((start, start + self.reach * out, end + self.reach * back, end),)


def at(piece: Piece, t: Array) -> Array:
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
        parts.append(at(piece, np.arange(1, count + 1) / count))
    return np.concatenate(parts)


def _backwards(path: Path) -> Path:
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
        inside = outline.holds(at(piece, steps))
        if not inside.all():
            fine = steps[max(int(inside.argmin()) - 1, 0)] + steps / 64
            t = float(fine[outline.holds(at(piece, fine)).argmin()])
            return (_after(piece, t), *path[position + 1 :])
    return path


def arriving(path: Path, outline: Outline) -> Path:
    """The path up to where it last goes into the outline."""
    return _backwards(leaving(_backwards(path), outline))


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
