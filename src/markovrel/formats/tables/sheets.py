"""From delimited text or a workbook to rows of trimmed text."""

from __future__ import annotations

import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from markovrel.errors import ModelError, quoted
from markovrel.support import limits

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
_END = "\x00"  # never in decoded text
_SHEET_ROWS = 1_048_576  # as in Excel
_PART_TAGS = 500_000  # in a part of a workbook that holds no cells, such as its styles


class NumericCell(str):
    """A number that a workbook holds as one, so that its point is a decimal point."""


class Unreadable(str):
    """In place of a workbook's cell, why it has no value. That matters only if it is used."""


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


def _trimmed(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def delimited_sheets(text: str) -> Iterator[Worksheet]:
    """The text as a sheet, once for each separator that it may have."""
    declared = re.match(r'"?sep=([,;|\t])"?[,;|\t]*\n', text, re.IGNORECASE)
    for separator in declared[1] if declared else "\t;,|":
        if separator in text:
            check_size(text.count(separator) + text.count("\n"))
            yield _split(text, separator)


def _split(text: str, separator: str) -> Worksheet:
    lines = io.StringIO(f"{text}\n{_END}")
    rows, gap, stray = [], True, ""
    usual = csv.field_size_limit(len(text) + 2)
    try:
        for number, raw in enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True)):
            if raw == [_END]:
                break
            cells = [_trimmed(cell) for cell in raw]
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


def workbook_sheets(data: bytes) -> list[Worksheet]:
    """The visible sheets of an .xlsx file, with the saved value of each formula."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError("the workbook has a password or the old .xls format; save it as .xlsx")
    try:
        _check_archive(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that are not kept
            return list(_sheets(data))
    except ModelError:
        raise
    except Exception as error:  # a damaged file fails anywhere in zipfile, XML or openpyxl
        raise ModelError(f"not a readable .xlsx workbook: {quoted(str(error))}") from None


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if (size := sum(part.file_size for part in parts)) > limits.FILE_BYTES:
            raise ModelError(
                f"the workbook unpacks to {size:,} bytes; the limit is {limits.FILE_BYTES:,}"
            )
        for part in parts:
            # Other methods unpack without regard to the size that the archive states.
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ModelError("the workbook is packed in a way that spreadsheets do not use")
            with archive.open(part) as file:
                content = file.read(part.file_size).replace(b"\x00", b"")
            if b"<!ENTITY" in content and not part.filename.endswith(".svg"):
                raise ModelError("the workbook defines XML entities, which spreadsheets never do")
            has_cells = re.search("worksheets/|sharedStrings|calcChain|pivot", part.filename)
            if content.count(b"<") > (limits.TABLE_CELLS if has_cells else _PART_TAGS):
                raise ModelError(f"the workbook's part {quoted(part.filename)} is over the limit")


def _sheets(data: bytes) -> Iterator[Worksheet]:
    import openpyxl

    books = [
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved, keep_links=False)
        for saved in (True, False)
    ]
    trim = cache(_trimmed)  # many cells may share one long text
    size = characters = 0
    for values, formulas in zip(*(book.worksheets for book in books), strict=True):
        if values.sheet_state != "visible":
            continue
        rows, gap = [], True
        for number, (saved, typed) in enumerate(zip(_rows(values), _rows(formulas), strict=True)):
            check_size(size := size + max(len(saved), 1))
            if number >= _SHEET_ROWS:
                raise ModelError(f"a sheet has more than {_SHEET_ROWS:,} rows, the limit")
            if not saved:
                gap = True
                continue
            # The gaps in a row are all one and the same object.
            cells = [
                _text(x, y, trim) if x is not y else "" for x, y in zip(saved, typed, strict=True)
            ]
            if (characters := characters + sum(map(len, cells))) > limits.FILE_BYTES:
                raise ModelError(f"the cells hold more than {limits.FILE_BYTES:,} characters")
            if filled := any(cells):
                rows.append(SheetRow(f"sheet {quoted(values.title)}, row {number + 1}", cells, gap))
            gap = not filled
        yield Worksheet(values.title, rows)


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs state them wrongly, which would hide rows
    return sheet.iter_rows()


def _text(cell: Any, typed: Any, trim: Any) -> str:
    value = cell.value
    if value is None:
        if typed.data_type == "f" and cell.data_type != "str":
            return Unreadable("a formula with no saved value; open and save it in a spreadsheet")
        return ""
    if cell.data_type == "e":
        return Unreadable(f"the spreadsheet error {value}")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(f"a date or time of day ({value}); format the cell as text and retype it")
    if isinstance(value, bool | str):
        return str(trim(str(value)))
    return NumericCell(repr(value).removesuffix(".0"))
