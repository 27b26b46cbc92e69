"""Tables as text for people, and as JSON, CSV and LaTeX for programs."""

from __future__ import annotations

import csv
import io
import json
import math
import numbers
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_UP, Context
from enum import StrEnum
from typing import Any, NamedTuple

from rich.cells import cell_len

from markovrel.render.latex import latex_text
from markovrel.support.writing import inert_cell

_DIGITS = 7  # significant, for people; JSON and CSV keep them all


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"
    CSV = "csv"
    LATEX = "latex"


class Measured(NamedTuple):
    """A cell whose absolute error limits the digits that people are shown."""

    value: float
    error: float


class Error(float):
    """A cell that is itself an error, of which people are shown two digits."""


@dataclass(frozen=True)
class Table:
    """Cells are text, numbers, ``Measured``, ``Error``, or None where there is nothing to say."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    title: str | None = None

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def without_empty(self, *columns: str) -> Table:
        """The table less those of the named columns in which no row has anything."""
        kept = [
            i
            for i, column in enumerate(self.columns)
            if column not in columns or any(row[i] is not None for row in self.rows)
        ]
        rows = [[row[i] for i in kept] for row in self.rows]
        return Table([self.columns[i] for i in kept], rows, self.title)

    def wrapped(self, width: int) -> Table:
        """The table with the text of its last column carried on in further rows, for people."""
        rows = []
        for *cells, last in self.rows:
            lines = textwrap.wrap(
                cell_text(last), width, break_long_words=False, break_on_hyphens=False
            )
            first, *rest = lines or [""]
            rows += [[*cells, first], *([*[None] * len(cells), line] for line in rest)]
        return Table(self.columns, rows, self.title)

    def formatted(self, format: Format = Format.TEXT) -> str:
        """The table without a final newline. As JSON it is ``{"results": [record, ...]}``."""
        if format is Format.JSON:
            return strict_json({"results": self.records()})
        return {Format.TEXT: _text, Format.CSV: _csv, Format.LATEX: _latex}[format](self)


def supported_digits(value: float, error: float = 0.0) -> str:
    """Seven significant digits, or fewer with the error beside them, rounded up.

    >>> supported_digits(1234.56789, 1e-9), supported_digits(0.98123, 0.0031)
    ('1234.568', '0.981 ± 0.004')
    """
    if not math.isfinite(value) or (value == 0 and error == 0):
        return f"{value + 0.0:g}"
    if not error < abs(value):
        return f"{value:.1g} ± {error:.2g}"
    leading = math.floor(math.log10(abs(value)))
    last = leading + 1 - _DIGITS
    if error > 10.0**last:
        bound = Context(prec=1, rounding=ROUND_UP).create_decimal(f"{error:.6g}")
        last = min(bound.adjusted(), leading)
        return f"{_to_place(value, leading, last)} ± {_to_place(float(bound), leading, last)}"
    if 0 < 1 - value < 1e-4:  # the digits after a row of nines are the ones that matter
        finest = math.ceil(math.log10(max(error, 1e-15)))
        last = min(last, max(math.floor(math.log10(1 - value)) - 2, finest))
    return f"{value:.{leading - last + 1}g}"


def _to_place(value: float, leading: int, last: int) -> str:
    if -5 < leading < _DIGITS:
        return f"{round(value, -last):.{max(-last, 0)}f}"
    return f"{value / 10.0**leading:.{leading - last}f}e{leading:+03d}"


def cell_text(cell: Any) -> str:
    """A cell as people read it."""
    if cell is None:
        return ""
    if isinstance(cell, Measured):
        return supported_digits(float(cell.value), float(cell.error))
    if isinstance(cell, Error):
        return f"{float(f'{cell:.2g}'):g}"  # 370, not 3.7e+02
    if isinstance(cell, numbers.Real) and not isinstance(cell, numbers.Integral):
        return supported_digits(float(cell))
    return printable(str(cell))


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that a name cannot drive the terminal."""
    return re.sub(
        "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]",
        lambda match: ascii(match[0])[1:-1],
        text,
    )


def strict_json(document: Any) -> str:
    """JSON that any parser takes: "inf", "-inf" and "nan" are strings."""
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Measured):
        return _plain(value.value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else str(float(value))
    return str(value)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Measured | numbers.Real) and not isinstance(cell, bool)


def numeric_columns(table: Table) -> list[bool]:
    return [
        all(row[i] is None or _is_number(row[i]) for row in table.rows)
        for i in range(len(table.columns))
    ]


def _text(table: Table) -> str:
    """Aligned columns. Nothing is cut or wrapped, so a pipe gets what a terminal does."""
    header, *body = ([cell_text(cell) for cell in row] for row in (table.columns, *table.rows))
    widths = [max(map(cell_len, column)) for column in zip(header, *body, strict=True)]
    numeric = numeric_columns(table)

    def line(cells: Sequence[str]) -> str:
        padded = []
        for cell, width, right in zip(cells, widths, numeric, strict=True):
            space = " " * (width - cell_len(cell))
            padded.append(space + cell if right else cell + space)
        return "  ".join(padded).rstrip()

    title = [printable(table.title)] if table.title else []
    return "\n".join([*title, *map(line, (header, ["-" * width for width in widths], *body))])


def _csv(table: Table) -> str:
    lines = []
    for row in (table.columns, *table.rows):
        line = io.StringIO()  # the default CRLF ending makes the writer quote both characters
        csv.writer(line).writerow(map(_csv_cell, row))
        lines.append(line.getvalue().removesuffix("\r\n"))
    return "\n".join(lines)


def _csv_cell(cell: Any) -> Any:
    if _is_number(cell):
        return _plain(cell)
    return "" if cell is None else inert_cell(str(cell))


def _latex_cell(cell: Any) -> str:
    text = cell_text(cell)
    if not _is_number(cell):
        return latex_text(text)
    text = re.sub(r"e([+-]\d+)", lambda match: rf" \times 10^{{{int(match[1])}}}", text)
    return "$" + text.replace("inf", r"\infty").replace("±", r"\pm") + "$"


def _latex(table: Table) -> str:
    header, *body = (" & ".join(map(_latex_cell, row)) for row in (table.columns, *table.rows))
    alignment = "".join("r" if right else "l" for right in numeric_columns(table))
    title = [f"% {printable(table.title)}"] if table.title else []
    rows = [r"\hline", rf"{header} \\", r"\hline", *(rf"{row} \\" for row in body), r"\hline"]
    return "\n".join([*title, rf"\begin{{tabular}}{{{alignment}}}", *rows, r"\end{tabular}"])
