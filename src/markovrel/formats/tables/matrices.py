"""A square matrix of rates, with the names of the states on both edges."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from markovrel.errors import ModelError, ModelWarning, located, quoted, warn
from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.parameters import TIME, Parameters, tree_of
from markovrel.formats.tables.cells import NumberReader, is_blank, is_number
from markovrel.formats.tables.headers import Subtable, heading, state_columns
from markovrel.formats.tables.sheets import SheetRow, Worksheet, check_size
from markovrel.formats.tables.states import StateNames
from markovrel.numerics.arrays import Array

_TITLE_ROWS = 100
_EXTRAS = ("total", "sum", "row sum", "check", "note", "comment", "remark", "description")
_ROUNDING = 1e-3  # how far a typed diagonal may be from its row's sum


@dataclass
class RateMatrix:
    """``edge`` is the column of the rows' names; ``columns`` are those that states head."""

    sheet: Worksheet
    header: SheetRow
    edge: int
    columns: list[int]
    rows: list[SheetRow]

    def names(self) -> list[tuple[str, str]]:
        """The cells that name states, each with its place."""
        tops = [(self.header.place, self.header.cells[i]) for i in self.columns]
        return [*((row.place, row.cell(self.edge)) for row in self.rows), *tops]

    def numeric_cells(self) -> list[str]:
        return [row.cell(i) for row in self.rows for i in self.columns]

    def terms(self, numbers: NumberReader) -> list[float | str]:
        terms = []
        for cell in set(self.numeric_cells()):
            with suppress(ModelError):  # reported with its place when the matrix is read
                terms.append(numbers.term(cell))
        return terms

    def states(self) -> Subtable | None:
        """The columns beside the matrix that say which states are down or initial."""
        columns = state_columns(self.header, but=[self.edge, *self.columns])
        table = Subtable(
            "states", self.sheet, self.header, {"state": self.edge, **columns}, self.rows
        )
        return table if columns else None

    def transitions(
        self, names: StateNames, numbers: NumberReader, parameters: Parameters
    ) -> list[tuple[str, dict[str, Any]]]:
        """Each rate off the diagonal as a transition, with its place."""
        index = {names[row.cell(self.edge)]: i for i, row in enumerate(self.rows)}
        tops = [names[self.header.cells[column]] for column in self.columns]
        if not len(index) == len(self.rows) == len(tops) == len(set(tops)):
            raise ModelError(f"{self.header.place}: the matrix names a state twice on one edge")
        values, entries = np.zeros((len(tops), len(tops))), []
        scope = parameters.scope({TIME: 1.0})  # any time serves to compare the sums
        for (state, i), row in zip(index.items(), self.rows, strict=True):
            if self.sheet.separator:
                self._check_length(row)
            for top, column in zip(tops, self.columns, strict=True):
                cell = row.cell(column)
                if is_blank(cell) or cell == "0" or (top == state and cell in ("*", "x", "X")):
                    continue
                with located(place := f"{row.place}, column {quoted(top)}"):
                    term = numbers.term(cell)
                    values[i, index[top]] = evaluate_number(tree_of(term), scope)
                if top != state and term != 0:
                    entries.append((place, (state, top), term))
        step = -1 if self._is_transposed(values) else 1
        return [
            (place, {"from": ends[::step][0], "to": ends[::step][1], "rate": term})
            for place, ends, term in entries
        ]

    def _check_length(self, row: SheetRow) -> None:
        if any(row.cells[len(self.header.cells) :]):
            raise ModelError(
                f"{row.place} has more cells than the header; write decimal points, and quotation "
                f"marks around a cell that holds {self.sheet.separator!r}"
            )

    def _is_transposed(self, values: Array) -> bool:
        """Whether the columns are the states left. Only the corner can say so."""
        corner = re.findall(r"from|source|to\b|target", self.header.cell(self.edge).casefold())
        transposed = corner[:1] in (["to"], ["target"])
        values = values.T if transposed else values
        diagonal = np.diag(values)
        rates = values - np.diag(diagonal)
        with np.errstate(all="ignore"):
            by_row, by_column = (
                np.abs(sums + diagonal) <= _ROUNDING * np.abs(sums)
                for sums in (rates.sum(axis=1), rates.sum(axis=0))
            )
        if diagonal.any() and not by_row.all():
            wrong = int(np.argmin(by_row))
            raise ModelError(
                f"{self.rows[wrong].place}: {_diagnosis(values, wrong, by_column.all())}"
            )
        is_clear = corner or (diagonal.any() and not by_column.all()) or (rates == rates.T).all()
        if not is_clear:
            warn(
                f"{self.header.place}: the matrix may be transposed; its rows were taken as the "
                "states left. Write 'from/to' in its corner to confirm that, or 'to/from'",
                ModelWarning,
            )
        return transposed


def _diagnosis(values: Array, row: int, columns_fit: bool) -> str:
    if columns_fit:
        return (
            "the matrix may be transposed: its diagonal fits the rates into each state, not those "
            "out of it. If the columns are the states left, write 'to/from' in its corner"
        )
    if (values >= 0).all():
        return (
            "the diagonal is positive, as in a matrix of probabilities; in one of rates it is "
            "empty, or minus the sum of the state's rates"
        )
    return (
        f"the diagonal is {values[row, row]:g}, but the state's rates sum to "
        f"{np.delete(values[row], row).sum():g}; correct it, or leave the whole diagonal empty"
    )


def find_matrix(sheet: Worksheet, tables: list[Subtable]) -> RateMatrix | None:
    """The sheet's matrix, if it has one. It ends where one of the other tables begins."""
    rows = [row for row in sheet.rows if not all(map(is_blank, row.cells))]
    headers = {table.header.place for table in tables}
    for number, (header, first) in enumerate(pairwise(rows[:_TITLE_ROWS])):
        if sheet.separator and header.cells[0] == first.cells[0] != "":
            header = header._replace(cells=["", *header.cells])  # R leaves the corner out
        tops = {_match_key(cell): i for i, cell in enumerate(header.cells) if cell}
        for edge, cell in enumerate(first.cells[:_TITLE_ROWS]):
            if cell and tops.get(_match_key(cell), -1) > edge:
                below = takewhile(lambda row: row.place not in headers, rows[number + 1 :])
                if matrix := _square(sheet, header, edge, list(below)):
                    return matrix
                break
    return None


def _match_key(name: str) -> str:
    """Spellings of one name are alike here; ``StateNames`` judges them afterwards."""
    return re.sub(r"[.,]0+$", "", name[:200].casefold())


def _square(
    sheet: Worksheet, header: SheetRow, edge: int, below: list[SheetRow]
) -> RateMatrix | None:
    tops = {i: _match_key(cell) for i, cell in enumerate(header.cells) if cell and i > edge}
    known = set(tops.values())
    rows = [row for row in below if _match_key(row.cell(edge)) in known]
    sides = {_match_key(row.cell(edge)) for row in rows}
    if len(known) < 2 or not rows or 2 * len(sides) < len(known) - 2:
        return None
    columns = [i for i, top in tops.items() if top in sides]
    check_size(len(rows) * len(tops))
    matrix = RateMatrix(sheet, header, edge, columns, rows)
    about_states = state_columns(header, but=[edge, *columns]).values()
    for i, top in tops.items():
        is_extra = top in sides or i in about_states or _is_extra(top)
        if not is_extra and (i < columns[-1] or any(_may_be_rate(row.cell(i)) for row in rows)):
            raise ModelError(
                f"{header.place}: the matrix is not square: the column {quoted(header.cells[i])} "
                "has no row. Give each state a row, even an empty one, or remove the column"
            )
    for row in below:
        is_extra = _match_key(row.cell(edge)) in known or _is_extra(row.cell(edge))
        if not is_extra and any(_may_be_rate(row.cell(i)) for i in columns):
            raise ModelError(
                f"{row.place}: the matrix is not square: the row {quoted(row.cell(edge))} has no "
                "column"
            )
    return matrix


def _is_extra(name: str) -> bool:
    return heading(name).removesuffix("s") in _EXTRAS


def _may_be_rate(cell: str) -> bool:
    """Whether it is anything but blank or prose."""
    return not is_blank(cell) and (is_number(cell) or not re.search(r"\w \w", cell))
