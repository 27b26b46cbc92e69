"""A scene as PNG or PDF, painted by matplotlib."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import matplotlib.style
from matplotlib import font_manager, patches, path, transforms
from matplotlib.figure import Figure

from markovrel.errors import ModelWarning, listed, warn
from markovrel.render.diagrams import captions
from markovrel.render.diagrams.scene import INK, Scene, Shape, Text
from markovrel.render.plots import figure_bytes

_DPI = 300
_MOST_PIXELS = 24e6
_LONGEST_SIDE = 30_000
_FAMILIES = ("STIXGeneral", "DejaVu Sans")


def painted(scene: Scene, format: str) -> bytes:
    box = scene.box
    width, height = box.size.real / 72, box.size.imag / 72
    texts = [mark for group in scene.elements() for mark in group.marks if isinstance(mark, Text)]
    families = _families(letter for text in texts for run in text.line for letter in run.text)
    with matplotlib.style.context("default"):  # the user's own style could call LaTeX on names
        figure = Figure(figsize=(width, height))
        place = transforms.Affine2D().translate(-box.left, -box.bottom).scale(1 / 72, -1 / 72)
        onto_page = place + figure.dpi_scale_trans
        marks = (mark for group in scene.elements() for mark in group.marks)
        for order, mark in enumerate(marks):
            if isinstance(mark, Shape):
                figure.add_artist(_patch(mark, onto_page, order))
            else:
                _write(figure, mark, families, onto_page, order)
        dpi = min(
            _DPI, math.sqrt(_MOST_PIXELS / width / height), _LONGEST_SIDE / max(width, height)
        )
        return figure_bytes(figure, format, dpi)


def _patch(shape: Shape, onto_page: transforms.Transform, order: int) -> patches.PathPatch:
    course, style = shape
    points, codes = [course[0][0]], [path.Path.MOVETO]
    for piece in course:
        points += piece[1:]
        codes += [path.Path.LINETO] if len(piece) == 2 else [path.Path.CURVE4] * 3
    if style.fill:
        points, codes = [*points, points[0]], [*codes, path.Path.CLOSEPOLY]
    return patches.PathPatch(
        path.Path([(point.real, point.imag) for point in points], codes),
        facecolor=style.fill or "none",
        edgecolor=INK if style.width else "none",
        linewidth=style.width,
        linestyle=(0, [x / style.width for x in style.dashes]) if style.dashes else "-",
        transform=onto_page,
        zorder=order,
        snap=False,
    )


def _write(
    figure: Figure, text: Text, families: list[str], onto_page: transforms.Transform, order: int
) -> None:
    widths = [captions.run_width(run, text.size, captions.STIX) for run in text.line]
    x = text.at.real - (1 + text.align) / 2 * sum(widths)
    for run, width in zip(text.line, widths, strict=True):
        # Each run is held by the same end as the line, in case a fallback font is narrower.
        figure.text(
            x + (1 + text.align) / 2 * width if len(widths) == 1 else x,
            text.at.imag + captions.run_drop(run, text.size),
            run.text,
            horizontalalignment=("center", "right", "left")[text.align if len(widths) == 1 else -1],
            fontfamily=families,
            fontsize=captions.run_size(run, text.size),
            fontstyle="italic" if run.italic else "normal",
            color=INK,
            parse_math=False,
            transform=onto_page,
            zorder=order,
        )
        x += width


def _families(letters: Iterable[str]) -> list[str]:
    """The usual fonts, and any of the system's that are needed for other scripts."""
    missing = set(letters)
    families = list(_FAMILIES)
    for family in families:
        missing -= _letters_in(font_manager.findfont(family))
    for entry in font_manager.fontManager.ttflist:
        if missing and "Last Resort" not in entry.name and missing & _letters_in(entry.fname):
            families.append(entry.name)
            missing -= _letters_in(entry.fname)
    if missing:
        warn(
            f"no installed font has {listed(sorted(missing))}; SVG leaves fonts to the viewer",
            ModelWarning,
        )
    return families


@cache
def _letters_in(file: str) -> frozenset[str]:
    return frozenset(map(chr, font_manager.get_font(Path(file)).get_charmap()))
