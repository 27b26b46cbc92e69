"""Dates as people write them. The whole log settles whether the day or the month comes first."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta

from dateutil import parser

from markovrel.errors import ModelError, quoted
from markovrel.formats.tables.sheets import DateCell

_CLOCK = r"(?:(?:,? +|T)[0-9]{1,2}:[0-9]{2}.*)?"
_YEAR = r"(?:[0-9]{4}|[0-9]{2})"
_YEAR_FIRST = re.compile(rf"[0-9]{{4}}([-/.])[0-9]{{1,2}}\1[0-9]{{1,2}}{_CLOCK}")
_YEAR_LAST = re.compile(rf"([0-9]{{1,2}})([-/.]) ?([0-9]{{1,2}})\2 ?{_YEAR}{_CLOCK}")
_DAY, _MONTH = r"[0-9]{1,2}(?:st|nd|rd|th|\.)?", r"[A-Za-z]{3,9}\.?"
_NAMED = re.compile(
    rf"(?:[A-Za-z]{{3,9}},? )?(?:{_DAY}[- /]?{_MONTH}|{_MONTH} {_DAY}),?[- /]?{_YEAR}{_CLOCK}"
)
_SERIAL_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count days


def is_date(cell: str) -> bool:
    if isinstance(cell, DateCell):
        return isinstance(cell.value, date)
    return len(cell) < 50 and any(x.fullmatch(cell) for x in (_YEAR_FIRST, _YEAR_LAST, _NAMED))


def from_serial(days: float) -> datetime:
    """The date for which a spreadsheet holds that number."""
    return _SERIAL_ZERO + timedelta(days)


class DateReader:
    """``day_first`` is the user's word on dates such as 03/04/2024, if they gave it."""

    def __init__(self, cells: Iterable[str], day_first: bool | None):
        found = [match for cell in cells if (match := _YEAR_LAST.fullmatch(cell))]
        orders = {True for x in found if int(x[1]) > 12 or x[2] == "."}
        orders |= {False for x in found if int(x[3]) > 12}
        self._day_first = orders.pop() if day_first is None and len(orders) == 1 else day_first

    def __call__(self, cell: str) -> datetime:
        if not is_date(cell):
            raise ModelError(f"{quoted(cell)} is not a date")
        if isinstance(cell, DateCell):
            value = cell.value
            assert isinstance(value, date)
            return value if isinstance(value, datetime) else datetime.combine(value, time())
        day_first = self._order(cell)
        try:
            moment = parser.parse(cell, dayfirst=day_first)
        except (ValueError, OverflowError):
            raise ModelError(f"{quoted(cell)} is not a date") from None
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment

    def _order(self, cell: str) -> bool:
        if (match := _YEAR_LAST.fullmatch(cell)) is None or int(match[1]) == int(match[3]):
            return False
        if self._day_first is None:
            raise ModelError(
                f"the log does not settle whether the day or the month is first in {quoted(cell)}; "
                "give --day-first or --month-first"
            )
        if int(match[3 if self._day_first else 1]) > 12:  # dateutil would swap them in silence
            first = "day" if self._day_first else "month"
            raise ModelError(f"{quoted(cell)} is not a date with the {first} first")
        return self._day_first
