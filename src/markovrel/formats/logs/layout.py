"""Which columns of a log give the ages, the status and the number of units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from markovrel.errors import ModelError, listed, unknown
from markovrel.formats.logs.columns import Column, LogTable, plain_words
from markovrel.formats.logs.status import known_status
from markovrel.formats.tables.cells import flag_of, is_blank


@dataclass(frozen=True)
class LogOptions:
    """What the user says where the file does not. ``age``, ``start`` and ``status`` are titles."""

    age: str | None = None
    start: str | None = None
    status: str | None = None
    failed: Sequence[str] = ()
    suspended: Sequence[str] = ()
    until: str | None = None
    cumulative: bool | None = None
    day_first: bool | None = None
    thousands: str | None = None
    time_unit: str | None = None
    sheet: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Layout:
    """A life runs from ``start``, or from zero, to whichever of the ``ends`` is filled in."""

    start: Column | None
    ends: Sequence[Column]
    status: Column | None
    count: Column | None
    unit: Column | None

    @property
    def times(self) -> list[Column]:
        return [*self.ends, *filter(None, [self.start])]


def find_layout(table: LogTable, options: LogOptions) -> Layout:
    columns = [column for column in table.columns if column.kind]
    age, start, status = (_named(table, x) for x in (options.age, options.start, options.status))
    status = status or _status_column(table, [x for x in columns if x not in (age, start)], options)
    others = [x for x in columns if x != status]
    counts = [x for x in others if x.kind == "number" and x.says("count") and not x.is_age]
    others = [x for x in others if x not in counts]
    if age is not None:
        ends = [age]
    else:
        start, ends = _time_columns([x for x in others if not x.says("outage")], start)
    if not table.has_header and age is None and sum(x.kind == "number" for x in columns) > 1:
        raise ModelError("the log has no header; name its columns, as in: hours,failed")
    if (options.failed or options.suspended) and status is None:
        raise ModelError("found no column with those words; name it with --status")
    rest = [x for x in others if x not in (start, *ends) and x.kind != "date" and not x.is_age]
    unit = next((x for x in rest if x.says("unit")), None)
    if unit is None and rest and rest[0].kind == "text" and rest[0].position == columns[0].position:
        unit = rest[0]
    if len(counts) > 1:
        raise ModelError(
            f"{listed(x.title for x in counts)} are all counts; keep one, with a status"
        )
    return Layout(start, ends, status, counts[0] if counts else None, unit)


def _named(table: LogTable, title: str | None) -> Column | None:
    if title is None:
        return None
    for column in table.columns:
        if plain_words(column.title) == plain_words(title):
            return column
    raise unknown("column", title, (column.title for column in table.columns))


def _status_column(table: LogTable, columns: list[Column], options: LogOptions) -> Column | None:
    """The one that is titled so, or whose cells are words for a status."""
    stated = {plain_words(word) for word in (*options.failed, *options.suspended)}

    def merit(column: Column) -> float:
        cells = [x for row in table.rows[:1000] if not is_blank(x := row.cell(column.position))]
        named = 4 * any(plain_words(cell) in stated for cell in cells)
        asks = column.says("failure", "suspension") and not column.is_age
        if all(flag_of(cell) is not None for cell in cells):
            return named + (2 if asks or column.says("status") else 0.5 * (column.kind == "text"))
        if column.kind == "date" or column.is_age:
            return 0.0
        known = sum(known_status(cell) is not None for cell in cells) / len(cells)
        titled = column.says("status") or (asks and column.kind == "text")
        return named + titled + known * (titled or known >= 0.3)

    best = max(columns, key=merit, default=None)
    return best if best is not None and merit(best) > 0 else None


def _time_columns(
    columns: list[Column], start: Column | None
) -> tuple[Column | None, list[Column]]:
    """Running hours are preferred to dates, since a unit may stand idle."""
    numbers = [x for x in columns if x.kind == "number" and x != start]
    dates = [x for x in columns if x.kind == "date" or (x in numbers and x.says("date"))]
    ages = [x for x in numbers if x.is_age and x not in dates]
    named = [x for x in numbers if x.says("start", "end", "failure", "suspension")]
    bare = [x for x in numbers if not x.says("unit")]
    choices = [ages, dates, named, bare if len(bare) == 1 else []]
    if start is not None:
        choices = [[x for x in columns if x.kind == start.kind and x != start]]
    found = next(filter(None, choices), [])
    if not found:
        titles = listed(x.title for x in columns)
        raise ModelError(f"cannot tell which of {titles} holds the ages; name it with --age")
    starts = [x for x in found if _is_start(x)]
    if start is None and len(starts) == 1 and len(found) > 1:
        start = starts[0]
    ends = [x for x in found if x != start]
    if len(ends) == 1 and not (ends[0] in dates and ends[0] in starts):
        return start, ends
    failures = [x for x in ends if x.says("failure") and not x.says("suspension")]
    others = [x for x in ends if x not in failures and x.says("suspension", "end")]
    is_pair = len(failures) == 1 and len(others) == len(ends) - 1 > 0
    if is_pair and (
        start or (ends[0] not in dates and plain_words(others[0].title).startswith(_LEFT))
    ):
        return start, failures + others
    raise ModelError(
        f"cannot tell how {listed(x.title for x in found)} give the ages; name the column in "
        "which a life ends with --age, and any in which it begins with --start"
    )


_LEFT = ("susp", "cens", "right cens", "surviv", "still")


def _is_start(column: Column) -> bool:
    """ "Hours at installation" is a start, but "hours since installation" is an age."""
    is_span = column.kind == "number" and not plain_words(column.title).startswith("from")
    spans = ("since", "from", "in service", "seit", "depuis")
    if is_span and any(word in plain_words(column.title) for word in spans):
        return False
    return column.says("start") and not column.says("failure")
