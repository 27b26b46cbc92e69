"""From a failure log to the ages of its failures and suspensions."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from markovrel.distributions.base import positive, whole
from markovrel.distributions.likelihood import LifeData
from markovrel.errors import ModelError, ModelWarning, listed, located, quoted, warn
from markovrel.expressions.time_units import TIME_UNITS, unit_values
from markovrel.formats.logs.columns import Column, LogTable, age_cell, log_table, plain_words
from markovrel.formats.logs.dates import DateReader, from_serial, is_date
from markovrel.formats.logs.layout import Layout, LogOptions, find_layout
from markovrel.formats.logs.status import Status, known_status, read_statuses
from markovrel.formats.tables.cells import NumberReader, is_blank, text_of
from markovrel.formats.tables.sheets import DateCell, NumericCell, SheetRow, delimited_sheets
from markovrel.formats.tables.workbooks import workbook_sheets
from markovrel.formats.text import decode, read_bytes
from markovrel.support import limits

_SUMMARY = re.compile(r"(grand |sub ?)?totals?|sum|summe|gesamt|mean|average|mittelwert|mt[bt]f")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_SERIAL = re.compile(r"[34][0-9]{4}\b")  # the years 1982 to 2036
_EPOCH = datetime(2000, 1, 1)
_CHANCE_RISES = 7  # so many times in a row, a unit's lives seldom grow by chance


@dataclass(frozen=True)
class FailureLog:
    """``notes`` say how the file was read, and what in it was not."""

    data: LifeData
    time_unit: str | None
    notes: list[str]


class _Life(NamedTuple):
    row: SheetRow
    age: float
    status: Status


def read_log(path: Path, options: LogOptions) -> FailureLog:
    if options.thousands not in (None, ".", ","):
        raise ModelError(f"--thousands takes a point or a comma, not {quoted(options.thousands)}")
    with located(str(path)):
        table = _table(path, options)
        return _LogReader(table, find_layout(table, options), options).log()


def _table(path: Path, options: LogOptions) -> LogTable:
    data = read_bytes(path)
    if path.suffix.lower() == ".xlsx":
        sheets = [x for x in workbook_sheets(data) if options.sheet in (None, x.name)]
    else:  # with a tab, a single column is a sheet too
        sheets = list(delimited_sheets(decode(data, options.encoding) + "\n\t"))
    tables = [table for table in map(log_table, sheets) if table.score[0]]
    if not tables:
        raise ModelError(
            "found no column of ages or dates" + f" in {options.sheet!r}" * bool(options.sheet)
        )
    best = max(tables, key=lambda table: table.score)
    alike = [x.sheet.name for x in tables if x.sheet.name and x.score[1] >= min(best.score[1], 2)]
    if len(alike) > 1:
        raise ModelError(f"the sheets {listed(alike)} could each be the log; choose with --sheet")
    if best.sheet.stray_quote:
        raise ModelError(f"{best.sheet.stray_quote}: a quotation mark is not closed in its cell")
    return best


def _thousands_mark(numbers: Sequence[str]) -> str | None:
    """The point if the log's clear decimals all have a comma, and the reverse."""
    typed = (x for x in numbers if not isinstance(x, NumericCell))
    decimals = {match[1] for x in typed if (match := re.search(r"([.,])[0-9]{1,2}$", x))}
    return {",": ".", ".": ","}[decimals.pop()] if len(decimals) == 1 else None


class _LogReader:
    def __init__(self, table: LogTable, layout: Layout, options: LogOptions):
        self._table, self._layout, self._options = table, layout, options
        self._notes: list[str] = []
        self._rows = list(self._entries())
        cells = [cell for row in self._rows for cell in row.cells]
        numbers = [age.number for age in map(age_cell, cells) if age]
        self._thousands = options.thousands or _thousands_mark(numbers)
        self._numbers = NumberReader(numbers, table.sheet.separator)
        self._dates = DateReader([*cells, options.until or ""], options.day_first)
        self._time_unit = options.time_unit or self._own_unit()
        self._statuses = {}
        if layout.status is not None:
            words = (text_of(row.cell(layout.status.position)) for row in self._rows)
            self._statuses = read_statuses(layout.status, words, options.failed, options.suspended)

    def log(self) -> FailureLog:
        lives = list(self._events() if self._is_cumulative() else self._lives())
        counts = [self._count(life.row) for life in lives]
        whole("the number of units", sum(counts), 0, limits.TABLE_CELLS)
        ages = np.repeat([life.age for life in lives], counts)
        failed = np.repeat([life.status is Status.FAILED for life in lives], counts).astype(bool)
        data = LifeData(ages[failed], ages[~failed])
        self._doubt(data)
        return FailureLog(data, self._time_unit, [*self._how_it_was_read(data), *self._notes])

    def _doubt(self, data: LifeData) -> None:
        """Refuse numbers that may be dates, and warn of a column that may be a status."""
        layout = self._layout

        def cells(column: Column) -> set[str]:
            return {row.cell(column.position) for row in self._rows}

        is_bare = not any(x.is_age or self._is_dated(x) for x in layout.times)
        if layout.start and is_bare and all(map(_SERIAL.match, cells(layout.start))):
            raise ModelError(
                f"{layout.start.title!r} may hold a spreadsheet's date numbers, or a meter's "
                "readings; add 'date' or the unit to the titles of the columns"
            )
        if layout.status is None and not len(data.suspensions):
            rest = [x for x in self._table.columns if x not in (*layout.times, layout.count)]
            most = min(len(self._rows) - 1, 6)
            if few := [x.title for x in rest if x != layout.unit and 1 < len(cells(x)) <= most]:
                warn(
                    f"every row is taken as a failure; if {listed(few)} tells of suspensions, "
                    "name the word for one with --suspended",
                    ModelWarning,
                )

    def _entries(self) -> Iterator[SheetRow]:
        """The rows that are neither totals nor remarks."""
        skipped = []
        for row in self._table.rows:
            filled = [cell for cell in row.cells if not is_blank(cell)]
            has_value = any(age_cell(x) or is_date(x) for x in filled)
            is_total = bool(filled) and _SUMMARY.fullmatch(plain_words(filled[0]))
            is_alone = len(filled) == 1 and not has_value
            if not filled or is_total or (is_alone and not self._is_incomplete(row)):
                skipped.append(row.place)
            else:
                yield row
        if skipped:
            self._notes.append(f"left out as totals or remarks: {', '.join(skipped[:8])}")

    def _is_incomplete(self, row: SheetRow) -> bool:
        """Whether the row's only text is a status, or may be a mistyped time."""
        if (status := self._layout.status) and status.position and row.cell(status.position):
            return True
        return any(row.cell(x.position)[:1].isdigit() for x in self._layout.times)

    def _own_unit(self) -> str | None:
        columns = self._layout.times
        cells = (age_cell(row.cell(x.position)) for row in self._rows for x in columns)
        units = itertools.chain((x.unit for x in columns), (x.unit for x in cells if x))
        name = next(filter(None, units), None)
        if name is None:
            first = (row.cell(columns[0].position) for row in self._rows)
            is_clock = any(isinstance(x, DateCell) or ":" in x for x in first)
            return "h" if is_clock or self._is_dated(columns[0]) else None
        plurals = {plural: unit for unit, plural in TIME_UNITS.items()}
        return plurals.get(name.removesuffix("s") + "s", "day")

    def _is_dated(self, column: Column) -> bool:
        return column.kind == "date" or (column.says("date") and not column.unit)

    def _value(self, cell: str, column: Column) -> float:
        """An age, a meter's reading or a date, as a number in the log's unit."""
        if isinstance(cell, DateCell) and isinstance(cell.value, timedelta):
            return self._converted(cell.value.total_seconds(), "seconds")
        if clock := re.fullmatch(r"([0-9]+):([0-5][0-9])(?::([0-5][0-9]))?", cell):
            hours, minutes, seconds = map(int, clock.groups("0"))
            return self._converted(3600 * hours + 60 * minutes + seconds, "seconds")
        age = age_cell(cell)
        if age is None and self._is_dated(column):
            return self._converted((self._dates(cell) - _EPOCH).total_seconds(), "seconds")
        if age is None:
            raise ModelError(f"{quoted(text_of(cell))} under {column.title!r} is not a number")
        number = positive(repr(column.title), self._number(age.number), or_zero=True)
        if not self._is_dated(column):
            return self._converted(number, age.unit or column.unit)
        if not 10_000 < number < 100_000:
            raise ModelError(f"{quoted(cell)} under {column.title!r} is not a date")
        return self._converted((from_serial(number) - _EPOCH).total_seconds(), "seconds")

    def _number(self, cell: str) -> float | str:
        grouped = None if isinstance(cell, NumericCell) else _GROUPED.fullmatch(cell)
        if grouped is None:
            return self._numbers.term(cell)
        if self._thousands is not None:
            return float(cell.replace(self._thousands, "").replace(",", "."))
        try:
            return self._numbers.term(cell)
        except ModelError as error:
            raise ModelError(f"{error}, or give the mark of thousands with --thousands") from None

    def _converted(self, number: float, unit: str | None) -> float:
        return number if unit is None else number * unit_values(self._time_unit)[unit]

    def _until(self, column: Column) -> float | None:
        with located("--until"):
            return self._value(self._options.until, column) if self._options.until else None

    def _status(self, row: SheetRow, column: Column | None) -> Status:
        """From the status column, or else from the ``column`` in which the life ends."""
        age = None if column is None else age_cell(row.cell(column.position))
        if age is not None and age.suspended:
            return Status.SUSPENDED
        if self._layout.status is not None:
            return self._statuses[text_of(row.cell(self._layout.status.position))]
        if column is None or (len(self._layout.ends) > 1 and not column.says("failure")):
            return Status.SUSPENDED
        return Status.FAILED

    def _count(self, row: SheetRow) -> int:
        if (column := self._layout.count) is None:
            return 1
        with located(row.place):
            return whole(repr(column.title), self._number(row.cell(column.position)), 0)

    def _lives(self) -> Iterator[_Life]:
        """Where each row holds a life, from its start or from zero."""
        start, ends = self._layout.start, self._layout.ends
        for row in self._rows:
            with located(row.place):
                filled = [x for x in ends if not self._is_open(row.cell(x.position))]
                if start is not None:
                    filled = filled[:1]  # a unit that failed is removed later
                began = 0.0 if start is None else self._value(row.cell(start.position), start)
                for column in [*filled, *[None] * (not filled)]:
                    ended = self._end(row, column)
                    if ended < began:
                        raise ModelError("the life ends before it begins")
                    status = self._status(row, column)
                    is_failure = status is Status.FAILED
                    yield _Life(row, ended - began, status if is_failure else Status.SUSPENDED)

    def _is_open(self, cell: str) -> bool:
        return is_blank(cell) or known_status(cell) is Status.SUSPENDED

    def _end(self, row: SheetRow, column: Column | None) -> float:
        if column is not None and not is_blank(row.cell(column.position)):
            return self._value(row.cell(column.position), column)
        first = self._layout.ends[0]
        if self._layout.start is None or self._status(row, None) is Status.FAILED:
            raise ModelError(f"there is nothing under {first.title!r}")
        if (until := self._until(first)) is None:
            raise ModelError(
                f"there is nothing under {first.title!r}; for units that still run, give the end "
                "of the observation with --until"
            )
        return until

    def _by_unit(self) -> dict[str, list[tuple[float, SheetRow]]]:
        column, unit = self._layout.ends[0], self._layout.unit
        groups: dict[str, list[tuple[float, SheetRow]]] = {}
        name = ""
        for row in self._rows:
            name = (unit and row.cell(unit.position).casefold()) or name  # merged cells are blank
            with located(row.place):
                groups.setdefault(name, []).append((self._end(row, column), row))
        return groups

    def _is_cumulative(self) -> bool:
        """Whether the rows are events in the history of units that are renewed."""
        layout, column = self._layout, self._layout.ends[0]
        if layout.start is not None or len(layout.ends) > 1:
            return False
        if self._is_dated(column) or self._options.cumulative is not None:
            return self._is_dated(column) or bool(self._options.cumulative)
        if column.says("meter"):
            return True
        groups = self._by_unit().values() if layout.unit else ()
        rises = [b[0] > a[0] for group in groups for a, b in itertools.pairwise(group)]
        if len(rises) >= _CHANCE_RISES and all(rises):
            raise ModelError(
                f"{column.title!r} only rises for each unit, as a meter does; give --cumulative "
                "if it is one, and --no-cumulative if it holds the length of each life"
            )
        return False

    def _events(self) -> Iterator[_Life]:
        """Where a life runs from one of a unit's events to its next."""
        column, groups = self._layout.ends[0], self._by_unit()
        until, dated = self._until(column), self._is_dated(column)
        unbegun = unended = 0
        for group in groups.values():
            began, status = None if dated else 0.0, Status.INSTALLED
            for moment, row in sorted(group, key=lambda event: event[0]):
                status = self._status(row, column)
                if status is not Status.INSTALLED and began is not None:
                    yield _Life(row, moment - began, status)
                unbegun += status is not Status.INSTALLED and began is None
                began = moment
            if until is not None and until < moment:
                raise ModelError(f"{row.place} is later than --until")
            if until is not None and until > moment:
                yield _Life(row, until - moment, Status.SUSPENDED)
            unended += until is None and status is not Status.SUSPENDED
        whose = f"each {self._layout.unit.title!r}" if self._layout.unit else "one unit"
        self._notes.append(f"the rows are events of {whose}, which is as good as new after each")
        if unbegun:
            self._notes.append(f"{unbegun} first event(s) end a life whose start is not in the log")
        if unended:
            self._notes.append("the time since the last event counts only if you give --until")

    def _how_it_was_read(self, data: LifeData) -> Iterator[str]:
        layout = self._layout
        since = f"from {layout.start.title!r} to" if layout.start else "from"
        yield f"ages are taken {since} {' or '.join(repr(x.title) for x in layout.ends)}"
        for status in Status:
            if words := [word for word, x in self._statuses.items() if x is status]:
                yield f"read as {status.value}: {listed(words)}"
        if layout.status is None and not len(data.suspensions):
            yield "no column tells failures from suspensions, so every row is a failure"
        if layout.count is not None:
            yield f"each row stands for as many units as {layout.count.title!r} says"
        used: Sequence[Column | None] = [*layout.times, layout.status, layout.count]
        if ignored := [x.title for x in self._table.columns if x.kind and x not in used]:
            yield f"no age or status is taken from {listed(ignored, 20)}"
