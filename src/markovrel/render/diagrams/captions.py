"""Captions: lines of text, and the room that they take in the fonts that come with matplotlib."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.ft2font import FT2Font, LoadFlags

from markovrel.render.maths import Line, Run, joined, plain, words

_NORMAL, _SMALL = 11.0, 9.0  # in points
_SCRIPT = 0.72
_LONG, _WRAPPED = 30, 17  # characters of a name that stays on one line, and of a wrapped line
_FOLDER = Path(matplotlib.get_data_path(), "fonts", "ttf")
_SHIFT = {"_": 0.22, "^": -0.38}


class TextRow(NamedTuple):
    """One line of a caption. One that ``runs_on`` was broken from the next at a space."""

    line: Line
    small: bool = False
    runs_on: bool = False


Caption = tuple[TextRow, ...]


class Face(NamedTuple):
    """A font's files, and the factor that gives its letters the height of the others'."""

    upright: str
    italic: str
    scale: float

    def file(self, italic: bool) -> Path:
        return _FOLDER / (self.italic if italic else self.upright)


STIX = Face("STIXGeneral.ttf", "STIXGeneralItalic.ttf", 1.0)
# An SVG viewer picks its own font. Room for the widest common one is room for any.
WIDEST = Face("DejaVuSerif.ttf", "DejaVuSerif-Italic.ttf", 0.92)


@cache
def font(file: Path) -> FT2Font:
    loaded = FT2Font(str(file))
    loaded.set_size(100, 72)
    return loaded


@cache
def _advance(character: str, file: Path) -> float:
    if not font(file).get_char_index(ord(character)):
        return 0.0 if unicodedata.combining(character) else 1.15
    return font(file).load_char(ord(character), LoadFlags.NO_HINTING).linearHoriAdvance / 6553600


def run_size(run: Run, size: float) -> float:
    return size * _SCRIPT ** min(len(run.script), 2)


def run_drop(run: Run, size: float) -> float:
    """How far below the line's baseline the run's is."""
    return sum(size * _SCRIPT**depth * _SHIFT[level] for depth, level in enumerate(run.script))


def run_width(run: Run, size: float, face: Face) -> float:
    file = face.file(run.italic)
    kern = 0.12 * run.text.endswith("/")  # or an italic letter would lean on the stroke
    width = kern + sum(_advance(letter, file) for letter in run.text)
    return face.scale * run_size(run, size) * width


def _line_width(line: Line, size: float) -> float:
    return max(sum(run_width(run, size, face) for run in line) for face in (STIX, WIDEST))


def row_size(row: TextRow) -> float:
    return _SMALL if row.small else _NORMAL


def baselines(caption: Caption) -> tuple[list[float], float]:
    """How far below the caption's top each row stands, and the caption's height."""
    found, height = [], 0.0
    for row in caption:
        size = row_size(row)
        scripts = {run.script[:1] for run in row.line}
        found.append(height + size * (0.98 if "^" in scripts else 0.85))
        height = found[-1] + size * (0.4 if "_" in scripts else 0.27)
    return found, height


@lru_cache(maxsize=4096)
def caption_size(caption: Caption) -> complex:
    width = max((_line_width(row.line, row_size(row)) for row in caption), default=0.0)
    return complex(width, baselines(caption)[1])


def length(line: Line) -> int:
    return len(plain(line))


def broken(line: Line, spaces: str, fits: Callable[[Line], bool], depth: int = 0) -> list[Line]:
    """The line in pieces that fit, if it can be broken so.

    It is broken at the ``spaces`` that this pattern finds, within at most ``depth`` brackets.
    """
    letters = [run._replace(text=letter) for run in line for letter in run.text]
    text = plain(line)
    ends = [
        at
        for at in (space.start() for space in re.finditer(spaces, text))
        if sum(text.count(a, 0, at) - text.count(b, 0, at) for a, b in ("()", "[]")) <= depth
        and not letters[at].script
    ]
    pieces, first = [], 0
    for end, following in zip(ends, [*ends[1:], len(text)], strict=False):
        if not fits(joined(letters[first:following])):
            pieces.append(joined(letters[first:end]))
            first = end + 1
    return [*pieces, joined(letters[first:])]


def wrapped_name(caption: Caption) -> Caption:
    """Long lines broken at single spaces, and always after a semicolon."""
    rows = []
    for row in caption:
        text = plain(row.line)
        if row.small or len(text) <= _LONG:
            rows.append(row)
            continue
        lines: list[str] = []
        for word in re.split(r"(?<=\S) (?=\S)", text):
            if lines and not lines[-1].endswith(";") and len(lines[-1] + word) < _WRAPPED:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        rows += [TextRow(words(x), runs_on=i < len(lines)) for i, x in enumerate(lines, 1)]
    return tuple(rows)
