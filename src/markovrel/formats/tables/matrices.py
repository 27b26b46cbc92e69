"""A square matrix of rates or of probabilities, with or without the names of its states."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from markovrel.definitions.timing import SUM_TOLERANCE
from markovrel.errors import ModelError, ModelWarning, located, quoted, warn
from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.parameters import TIME, Parameters, tree_of
from markovrel.formats.tables.cells import NumberReader, half_last_digit, is_blank, is_number
from markovrel.formats.tables.headers import Subtable, heading, state_columns
from markovrel.formats.tables.sheets import (
    IndentedCell,
    SheetRow,
    Unreadable,
    Worksheet,
    check_size,
)
from markovrel.formats.tables.states import StateNames
from markovrel.numerics.arrays import Array

_TITLE_ROWS = 100
_EXTRAS = ("total", "sum", "row sum", "check", "note", "comment", "remark", "description")
_ROUNDING = 1e-3  # how far a typed diagonal may always be from its row's sum
_MOST_ROUNDING = 0.05  # and how far if its cells show so few digits
_END = r"\b(from|source|origin|von|to|target|destination|nach)\b"
_ENTERED = ("to", "target", "destination", "nach")
_AXIS = r"(↓|⇓|\brows?\b)|(→|⇒|\bcol(?:umn)?s?\b)"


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
        self, names: StateNames, numbers: NumberReader, parameters: Parameters, step: Any
    ) -> list[tuple[str, dict[str, Any]]]:
        """Each entry off the diagonal as a transition, with its place."""
        index = {names[row.cell(self.edge)]: i for i, row in enumerate(self.rows)}
        tops = [names[self.header.cells[column]] for column in self.columns]
        if not len(index) == len(self.rows) == len(tops) == len(set(tops)):
            raise ModelError(f"{self.header.place}: the matrix names a state twice on one edge")
        (values, rounding), entries = np.zeros((2, len(tops), len(tops))), []
        has_diagonal = False
        scope = parameters.scope({TIME: 1.0})  # any time serves to compare the sums
        for (state, i), row in zip(index.items(), self.rows, strict=True):
            if self.sheet.separator:
                self._check_length(row)
            for top, column in zip(tops, self.columns, strict=True):
                cell = row.cell(column)
                is_unset = top == state and (
                    cell in ("*", "x", "X") or isinstance(cell, Unreadable)
                )
                has_diagonal |= top == state and not (is_blank(cell) or is_unset)
                if is_blank(cell) or cell == "0" or is_unset:
                    continue
                with located(place := f"{row.place}, column {quoted(top)}"):
                    term = numbers.term(cell)
                    values[i, index[top]] = evaluate_number(tree_of(term), scope)
                rounding[i, index[top]] = half_last_digit(cell) * (term != 0)
                if top != state and term != 0:
                    entries.append((place, (state, top), term))
        if step is not None and has_diagonal:
            values -= np.eye(len(tops))  # P − I has the form of a generator
        order = -1 if self._is_transposed(values, rounding, step is not None) else 1
        edges = [(place, ends[::order][0], ends[::order][1], x) for place, ends, x in entries]
        if step is None:
            return [(place, {"from": a, "to": b, "rate": term}) for place, a, b, term in edges]
        # Rounding must neither lose probability nor make some, in a state that is always left.
        values = values.T if order < 0 else values
        leaving = values.sum(axis=1) - np.diag(values)
        is_off = ((np.diag(values) == -1) | (leaving > 1)) & (abs(leaving - 1) > SUM_TOLERANCE)
        found = []
        for place, a, b, term in edges:
            is_scaled = is_off[index[a]] and not isinstance(term, str)
            share = float(term / leaving[index[a]]) if is_scaled else term
            found.append((place, {"from": a, "to": b, "every": step, "probability": share}))
        return found

    def _check_length(self, row: SheetRow) -> None:
        if any(row.cells[len(self.header.cells) :]):
            raise ModelError(
                f"{row.place} has more cells than the header; write decimal points, and quotation "
                f"marks around a cell that holds {self.sheet.separator!r}"
            )

    def _is_transposed(self, values: Array, rounding: Array, has_steps: bool) -> bool:
        """Whether the columns are the states left. Only the corner can say so."""
        corner = self.header.cell(self.edge)
        above = self.sheet.rows[: [row.place for row in self.sheet.rows].index(self.header.place)]
        over = [above[-1].cell(i) for i in self.columns] if above else []
        stated = _stated_direction(corner, " ".join(over).strip().casefold())
        by_row, by_column = _balances(values, rounding), _balances(values.T, rounding.T)
        has_diagonal = bool(np.diag(values).any())
        is_shown = has_diagonal and by_row.all() != by_column.all()
        is_doubtful = stated is None and any(x in _ENTERED for x in _ends(corner)[:1])
        transposed = bool(by_column.all()) if is_doubtful and is_shown else bool(stated)
        fits, other = (by_column, by_row) if transposed else (by_row, by_column)
        if has_diagonal and not fits.all():
            wrong = int(np.argmin(fits))
            cause = _diagnosis(
                values.T if transposed else values, wrong, bool(other.all()), has_steps
            )
            raise ModelError(f"{self.rows[wrong].place}: {cause}")
        if has_steps and not has_diagonal:
            sums = values.sum(axis=0 if transposed else 1)
            for wrong in np.flatnonzero(sums > 1 + _ROUNDING)[:1]:
                raise ModelError(f"{self.rows[wrong].place}: the probabilities sum to more than 1")
        if stated is None and not is_shown and not (values == values.T).all():
            advice = "Write 'from/to' in its corner if its rows are the states left, or 'to/from'"
            if is_doubtful:
                raise ModelError(
                    f"{self.header.place}: {quoted(corner)} may head the rows of the matrix or its "
                    f"columns. {advice}"
                )
            warn(
                f"{self.header.place}: the matrix may be transposed; its rows were taken as the "
                f"states left. {advice}",
                ModelWarning,
            )
        return transposed


def _ends(corner: str) -> list[str]:
    return re.findall(_END, corner[:200].casefold().replace("_", " "))


def _stated_direction(corner: str, over_columns: str) -> bool | None:
    """Whether the corner, or a word over the columns, makes the rows the states entered."""
    text, entered = corner[:200].casefold(), [end in _ENTERED for end in _ends(corner)]
    are_rows = [bool(row) for row, _ in re.findall(_AXIS, text)]
    if any(are_rows) and len(are_rows) == len(entered):  # "from ↓ to →", "rows: to"
        return entered[are_rows.index(True)]
    if len(entered) == 2 and entered[0] != entered[1]:
        if "\n" in text:  # a cell that is split by a diagonal line has the columns' word on top
            return not entered[0] if entered[0] or isinstance(corner, IndentedCell) else None
        if re.search(r"[/\\|]", text):
            return entered[0]
        return None if entered[0] or "  " in text else False
    if len(on_top := _ends(over_columns)) == 1 and len(over_columns) < 20:
        return on_top[0] not in _ENTERED
    return False if entered == [False] and not are_rows else None


def _balances(values: Array, rounding: Array) -> Array:
    """Whether each row sums to 0, as nearly as its digits allow."""
    with np.errstate(all="ignore"):
        excess = values.sum(axis=1)
        exits = np.abs(excess - np.diag(values))
        shown = np.minimum(0.999 * rounding.sum(axis=1), _MOST_ROUNDING * exits)
        # A probability of staying that is shown as 1 may hide any small probability of leaving.
        hidden = np.where(np.diag(values) == 0, np.minimum(np.diag(rounding), _ROUNDING), 0)
        return np.asarray(
            np.abs(excess) <= np.maximum(np.maximum(_ROUNDING * exits, shown), hidden)
        )


def _diagnosis(values: Array, row: int, other_way_fits: bool, has_steps: bool) -> str:
    if other_way_fits:
        return (
            "the matrix may be transposed: its diagonal fits the entries into each state, not "
            "those out of it. Write 'to/from' in its corner if its columns are the states left, "
            "and 'from/to' if its rows are"
        )
    if has_steps:
        return f"the state's probabilities sum to {values[row].sum() + 1:g}, not to 1"
    if (values >= 0).all():
        return (
            "the diagonal is positive, as in a matrix of probabilities; if it is one, give the "
            "time of a step with --step (step=). In a matrix of rates the diagonal is empty, or "
            "minus the sum of the state's rates"
        )
    return (
        f"the diagonal is {values[row, row]:g}, but the state's rates sum to "
        f"{np.delete(values[row], row).sum():g}; correct it, or leave the whole diagonal empty"
    )


def _are_numerals(cells: list[str], others: list[str]) -> bool:
    """Whether they are different whole numbers, all of which are among the ``others``."""
    keys = {_match_key(cell) for cell in cells}
    is_among = keys <= {_match_key(cell) for cell in others}
    return len(keys) == len(cells) > 1 and is_among and all(map(str.isdecimal, keys))


def with_names(sheet: Worksheet) -> Worksheet:
    """The sheet with the states' names on both edges, if it is a matrix that lacks them on any."""
    width = max((i + 1 for row in sheet.rows for i, x in enumerate(row.cells) if x), default=0)
    start = next((i for i, row in enumerate(sheet.rows) if sum(map(bool, row.cells)) > 1), 0)
    left = min(
        (next(i for i, x in enumerate(row.cells) if x) for row in sheet.rows[start:]), default=0
    )
    rows, size = sheet.rows[start:], width - left
    if abs(len(rows) - size) > 1 or min(len(rows), size) < 2:
        return sheet
    grid = [[row.cell(i) for i in range(left, width)] for row in rows]
    top, side = grid[0], [cells[0] for cells in grid]
    if len(rows) > size:
        names, rows, grid = top, rows[1:], grid[1:]
    elif len(rows) < size:
        names, grid = side, [cells[1:] for cells in grid]
    else:
        names = [str(i) for i in range(size)]
    if (_are_numerals(side[1:], top) or _are_numerals(top[1:], side)) and top[0][:1] not in (
        "-",
        "−",
    ):
        if top == side and all(cells[i] == "0" for i, cells in enumerate(grid)):
            raise ModelError(
                f"{rows[0].place}: the first row and column may be rates or the states' names; "
                "name the states, and write 'from/to' in the corner"
            )
        return sheet  # the names are numbers
    # Beyond its first row and column, a bare matrix may have a cell that is no number.
    edges = [*top[1:], *side[1:]] if len(side) == size else [x for cells in grid for x in cells]
    are_names = len(set(names)) == len(names) and not any(
        re.search(r"\d[.,]\d|^-|^$", x) for x in names
    )
    if not are_names or not all(is_number(cell) or is_blank(cell) for cell in edges):
        return sheet
    named = [
        row._replace(cells=[name, *cells])
        for row, name, cells in zip(rows, names, grid, strict=True)
    ]
    header = SheetRow(f"above {rows[0].place}", ["", *names], True)
    return sheet._replace(rows=[*sheet.rows[:start], header, *named])


def find_matrix(sheet: Worksheet, tables: list[Subtable]) -> RateMatrix | None:
    """The sheet's matrix, if it has one. It ends where one of the other tables begins."""
    rows = [row for row in sheet.rows if not all(map(is_blank, row.cells))]
    headers = {table.header.place for table in tables}
    starts = range(min(len(rows), _TITLE_ROWS))
    # The second row is tried as well, in case the name of the first is misspelt.
    for number, first in [
        (i, x) for ahead in (1, 2) for i in starts for x in rows[i + ahead :][:1]
    ]:
        header = rows[number]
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
    lone = [
        quoted(header.cells[i])
        for i, top in tops.items()
        if not (top in sides or i in about_states or _is_extra(top))
        and (i < columns[-1] or any(_may_be_rate(row.cell(i)) for row in rows))
    ]
    for row in below:
        is_extra = _match_key(row.cell(edge)) in known or _is_extra(row.cell(edge))
        if not is_extra and any(_may_be_rate(row.cell(i)) for i in columns):
            raise ModelError(
                f"{row.place}: the matrix is not square: the row {quoted(row.cell(edge))} has no "
                f"column{f'; did you mean {lone[0]}?' if lone else ''}"
            )
    if lone:
        raise ModelError(
            f"{header.place}: the matrix is not square: the column {lone[0]} has no row. Give each "
            "state a row, even an empty one, or remove the column"
        )
    return matrix


def _is_extra(name: str) -> bool:
    return heading(name).removesuffix("s") in _EXTRAS


def _may_be_rate(cell: str) -> bool:
    """Whether it is anything but blank or prose."""
    return not is_blank(cell) and (is_number(cell) or not re.search(r"\w \w", cell))
