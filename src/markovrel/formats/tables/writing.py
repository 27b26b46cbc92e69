"""A model as tables: a sheet for each in a workbook, and side by side in CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

from markovrel.definitions.base import KINDS
from markovrel.definitions.timing import TIMING_KEYS
from markovrel.errors import ModelError, quoted
from markovrel.support.writing import inert_cell

_Cells = list[list[Any]]  # the header, then the rows; None is an empty cell

_CELL_LENGTH = 32_767  # openpyxl cuts longer text short


def delimited_text(document: Mapping[str, Any], separator: str) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    tables = list(_tables(document).values())
    for rows in zip_longest(*tables):
        parts = (row or [None] * len(table[0]) for row, table in zip(rows, tables, strict=True))
        writer.writerow(
            [inert_cell(x) if isinstance(x, str) else x for part in parts for x in part]
        )
    # Without the mark, Excel takes UTF-8 for the local code page.
    return text.getvalue() if text.getvalue().isascii() else f"\ufeff{text.getvalue()}"


def workbook_bytes(document: Mapping[str, Any]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils.exceptions import IllegalCharacterError

    book = Workbook()
    book.remove(book.worksheets[0])
    for title, table in _tables(document).items():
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
    data = io.BytesIO()
    book.save(data)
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


def _tables(document: Mapping[str, Any]) -> dict[str, _Cells]:
    edges = document["transitions"]
    timing = [key for key in TIMING_KEYS if any(key in edge for edge in edges)] or ["rate"]
    keys = ["from", "to", *timing]
    tables = {
        "Transitions": [keys, *([edge.get(key) for key in keys] for edge in edges)],
        "States": _states(document),
    }
    if parameters := document.get("parameters"):
        tables["Parameters"] = [["parameter", "value"], *map(list, parameters.items())]
    if rewards := document.get("rewards"):
        rows = tables["Rewards"] = [["reward", "in state", "on event", "amount"]]
        for name, reward in rewards.items():
            rows += [[name, state, None, x] for state, x in reward.get("states", {}).items()]
            rows += [[name, None, label, x] for label, x in reward.get("events", {}).items()]
    if "name" in document:
        tables["Model"] = [["model name"], [document["name"]]]
    return tables


def _states(document: Mapping[str, Any]) -> _Cells:
    initial = document.get("initial", {})
    extras = {
        "initial": {initial: 1} if isinstance(initial, str) else initial,
        "state label": document.get("labels", {}),
    }
    extras = {title: values for title, values in extras.items() if values}
    rows = [
        [state, kind, *(values.get(state) for values in extras.values())]
        for kind in KINDS
        for state in document.get(kind, ())
    ]
    return [["state", "kind", *extras], *rows]
