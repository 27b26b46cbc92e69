"""An .xlsx workbook to and from rows of cells."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from markovrel.errors import ModelError, quoted
from markovrel.formats.tables.sheets import (
    DateCell,
    NumericCell,
    SheetRow,
    Unreadable,
    Worksheet,
    check_size,
    trimmed,
)
from markovrel.formats.tables.units import read_unit
from markovrel.support import limits
from markovrel.support.writing import inert_cell

_SHEET_ROWS = 1_048_576  # as in Excel
_CELL_LENGTH = 32_767  # openpyxl cuts longer text short
_PART_TAGS = 500_000  # in a part of a workbook that holds no cells, such as its styles
_RUN = re.compile(r"<(?:\w+:)?r>.*?</(?:\w+:)?r>|</(?:\w+:)?(?:si|is)>", re.DOTALL)
_RUN_TEXT = re.compile(r"(<(?:\w+:)?t(?: [^<>]*+)?>)([^<]*+)")
_RAISED = str.maketrans("0123456789-−–", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻⁻", "+")
_NO_VALUE = Unreadable("a formula with no saved value; open and save it in a spreadsheet")


def workbook_sheets(data: bytes) -> list[Worksheet]:
    """The visible sheets of an .xlsx file, with the saved value of each formula."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError("the workbook has a password or the old .xls format; save it as .xlsx")
    try:
        _check_archive(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that are not kept
            return list(_sheets(_with_superscripts(data), _is_calculated(data)))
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


def _is_calculated(data: bytes) -> bool:
    """Whether the formulas were worked out. A library that cannot do so saves 0 for each."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if name.endswith(".xml")}
    if re.search(rb'fullCalcOnLoad="(?:1|true)"', parts.get("xl/workbook.xml", b"")):
        return False
    result = re.compile(rb"(?:</f>|<f [^<>]*+(?<=/)>)<v>(?!0(?:\.0)?<|<)")
    is_by_spreadsheet = "xl/calcChain.xml" in parts or b"Office" in parts.get(
        "docProps/app.xml", b""
    )
    return is_by_spreadsheet or any(map(result.search, parts.values()))


def _with_superscripts(data: bytes) -> bytes:
    """The workbook with raised text as Unicode, since openpyxl would make 10⁻⁴ into 10-4."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    texts = [name for name in parts if re.search("worksheets/|sharedStrings", name)]
    if not (raised := [name for name in texts if b'"superscript"' in parts[name]]):
        return data
    before = ""

    def spelt(run: re.Match[str]) -> str:
        nonlocal before
        if (found := _RUN_TEXT.search(run[0])) is None:
            before = ""
            return run[0]
        text = _raised(found[2], before) if '"superscript"' in run[0] else found[2]
        before = (before + text)[-20:]
        return run[0][: found.start(2)] + text + run[0][found.end(2) :]

    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, _RUN.sub(spelt, content.decode()) if name in raised else content)
    return copy.getvalue()


def _raised(text: str, before: str) -> str:
    if re.search(r"[0-9]$", before) and not re.search(r"(?<![0-9.,])10$", before):
        return text if text.isalpha() and len(text) > 1 else f" [{text}]"  # 1st, or a footnote
    return text.translate(_RAISED) if re.fullmatch(r"[-−–+0-9 ]*", text) else f"^({text})"


def _sheets(data: bytes, is_calculated: bool) -> Iterator[Worksheet]:
    import openpyxl

    books = [
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved, keep_links=False)
        for saved in (True, False)
    ]
    trim = cache(trimmed)  # many cells may share one long text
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
                _text(x, y, trim, is_calculated) if x is not y else ""
                for x, y in zip(saved, typed, strict=True)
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


def _text(cell: Any, typed: Any, trim: Any, is_calculated: bool) -> str:
    value = cell.value
    if value is None:
        return _NO_VALUE if typed.data_type == "f" and cell.data_type != "str" else ""
    if typed.data_type == "f" and value == 0 and value is not False and not is_calculated:
        return _NO_VALUE
    if cell.data_type == "e":
        return Unreadable(f"the spreadsheet error {value}")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        date = DateCell(f"a date or time of day ({value}); format the cell as text and retype it")
        date.value = value
        return date
    if isinstance(value, bool | str):
        text: str = trim(str(value))
        return text
    number = repr(value).removesuffix(".0")
    # A format such as 0.0 "FIT" shows a unit that the cell does not hold.
    shown = "".join(re.findall(r'"([^"]*)"', (cell.number_format or "").partition(";")[0])).strip()
    if (shown == "h" or shown[1:]) and read_unit(shown):
        return f"{number if 'e' in number else f'{number}e0'} {shown}"
    return NumericCell(number)


def workbook_bytes(tables: Mapping[str, list[list[Any]]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils.exceptions import IllegalCharacterError

    book = Workbook()
    book.remove(book.worksheets[0])
    for title, table in tables.items():
        sheet = book.create_sheet(title)
        try:
            for number, row in enumerate(table, 1):
                for column, value in enumerate(row, 1):
                    _put(sheet.cell(number, column), value)
        except IllegalCharacterError:
            raise ModelError("a workbook cannot hold a name with a control character") from None
        for cells in sheet.columns:
            cells[0].font = Font(bold=True)
            widest = max(len(str(cell.value or "")) for cell in cells)
            sheet.column_dimensions[cells[0].column_letter].width = min(widest, 50) + 3
        sheet.freeze_panes = "A2"
    return _packed(book)


def _packed(book: Any) -> bytes:
    """As ``book.save``, which would pass each sheet through a temporary file.

    A full disk would then end in tracebacks, and a terminated save would leave that file behind.
    """
    from openpyxl.worksheet._writer import WorksheetWriter
    from openpyxl.writer.excel import ExcelWriter

    class InMemory(ExcelWriter):
        def write_worksheet(self, sheet: Any) -> None:
            writer: Any = WorksheetWriter(sheet, io.BytesIO())
            writer.write()
            archive.writestr(sheet.path[1:], writer.read())
            self.manifest.append(sheet)

    data = io.BytesIO()
    archive = zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED)
    InMemory(book, archive).save()
    return data.getvalue()


def _put(cell: Any, value: Any) -> None:
    if isinstance(value, str):
        if len(value) >= _CELL_LENGTH:
            raise ModelError(f"{quoted(value)} is too long for a cell; write TOML or JSON")
        # The reader takes one apostrophe off '=x, and takes a bare dash for an empty cell.
        cell.value = inert_cell(value) if value.startswith("'") or value == "-" else value
        cell.data_type = "s"  # text, even if it starts with =
    elif value is not None:
        cell.value, cell.data_type = repr(value), "n"  # openpyxl itself would keep only 16 digits
