"""Sheets as rows of trimmed text, and delimited text as a sheet."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from markovrel.errors import ModelError
from markovrel.support import limits

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
_END = "\x00"  # never in decoded text


class NumericCell(str):
    """A number that a workbook holds as one, so that its point is a decimal point."""


class Unreadable(str):
    """In place of a workbook's cell, why it has no value. That matters only if it is used."""


class DateCell(Unreadable):
    """A date, a time of day or a duration, which a model's table has no use for."""

    value: object


class IndentedCell(str):
    """Text of several lines whose first was pushed to the right, as in a matrix's split corner."""


class SheetRow(NamedTuple):
    place: str
    cells: list[str]
    after_gap: bool  # it follows an empty row

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Worksheet(NamedTuple):
    """The rows that are not empty. A workbook's sheets have no ``separator``."""

    name: str
    rows: list[SheetRow]
    separator: str = ""
    stray_quote: str = ""  # the row in which one swallows later rows


def check_size(cells: int) -> None:
    if cells > limits.TABLE_CELLS:
        raise ModelError(f"the table has more than {limits.TABLE_CELLS:,} cells, the limit")


def trimmed(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    plain = text.strip()
    return IndentedCell(plain) if "\n" in plain and text.startswith("  ") else plain


def delimited_sheets(text: str) -> Iterator[Worksheet]:
    """The text as a sheet, once for each separator that it may have."""
    declared = re.match(r'"?sep=([,;|\t])"?[,;|\t]*\n', text, re.IGNORECASE)
    for separator in declared[1] if declared else "\t;,|":
        if separator in text:
            check_size(text.count(separator) + text.count("\n"))
            yield _split(text, separator)
    if re.search(r"\d +[-\d]", text):  # as numpy and MATLAB write a matrix
        check_size(text.count(" ") // 8 + text.count("\n"))
        yield _split(re.sub(r"(?m)^[ \[]+|[ \];]+$|^[#%].*", "", text.replace("\t", " ")), " ")


def _split(text: str, separator: str) -> Worksheet:
    lines = io.StringIO(f"{text}\n{_END}")
    rows, gap, stray = [], True, ""
    usual = csv.field_size_limit(len(text) + 2)
    try:
        for number, raw in enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True)):
            if raw == [_END]:
                break
            cells = [trimmed(cell) for cell in raw]
            if filled := any(cells):
                rows.append(SheetRow(f"row {number + 1}", cells, gap))
            gap = not filled
            if not stray and any("\n" in cell and _holds_rows(cell, separator) for cell in raw):
                stray = f"row {number + 1}"
    finally:
        csv.field_size_limit(usual)
    return Worksheet("", rows, separator, stray)


def _holds_rows(cell: str, separator: str) -> bool:
    """Whether a stray quotation mark has drawn the rows after it into the cell."""
    later = (line.split(separator) for line in cell.split("\n")[1:])
    # Prose has spaces between its words, and a row has mostly names and numbers.
    is_row = (
        len(x) > 2 and not any(y.startswith(" ") and " " in y[1:] for y in x[:3]) for x in later
    )
    return cell.endswith(_END) or any(is_row)
