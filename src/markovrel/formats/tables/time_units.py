"""Units of time in a table. Nothing is converted, so units that disagree must not pass."""

from __future__ import annotations

import re

from markovrel.errors import ModelError, ModelWarning, listed, quoted, warn
from markovrel.formats.tables.cells import is_blank
from markovrel.formats.tables.headers import Subtable, heading
from markovrel.formats.tables.sheets import SheetRow

_UNITS = {
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "days": "d|days?",
    "weeks": "wks?|weeks?",
    "months": "months?",
    "years": "a|y|yrs?|years?",
}
_UNIT = re.compile(
    r"(?:in )?(?:\w* ?/ ?|(?:\w+ )?per )?(?:"
    + "|".join(f"(?P<{name}>{spellings})" for name, spellings in _UNITS.items())
    + r")(?:\^?-1|⁻¹)?"
)
_SCALE = re.compile(r"%|\bfits?\b|\bfpmh\b|million|billion|thousand|10|\de[-+]?\d")


def _unit(text: str) -> str | None:
    match = _UNIT.fullmatch(text.casefold().strip("()[] ")) if len(text) < 40 else None
    return match.lastgroup if match else None


def is_units_row(table: Subtable, row: SheetRow) -> bool:
    """Whether the row stands just under the header, and holds its units."""
    if row is not table.rows[0]:
        return False
    ends = [row.cell(table.columns[end]) for end in ("from", "to")]
    no_states = all(re.fullmatch(r"[-–]?|\(.*\)|\[.*\]", x) for x in ends) and len(set(ends)) == 1
    return no_states and (any(map(_unit, row.cells)) or all(map(is_blank, row.cells)))


def check_units(tables: list[Subtable]) -> None:
    """Refuse transitions in several units or a scaled one, and warn of such parameters."""
    found: dict[str, None] = {}
    for table in sorted(tables, key=lambda table: table.topic != "transitions"):
        for place, text in _mentions(table):
            if unit := _unit(text):
                found[unit] = None
            scaled = _SCALE.search(text.casefold()) and not (
                text == "%" and table.topic != "transitions"
            )
            if not scaled and len(found) < 2:
                continue
            cause = f"the unit {quoted(text)} is scaled" if scaled else f"there are {listed(found)}"
            message = f"{place}: {cause}, and nothing is converted; use one plain unit of time"
            if table.topic == "transitions":
                raise ModelError(message)
            warn(message, ModelWarning)
            return


def _mentions(table: Subtable) -> list[tuple[str, str]]:
    """Whatever may be a unit of a rate or a time, with its place."""
    header, found = table.header, []
    timed = [i for role, i in table.columns.items() if role in ("rate", "time", "delay", "value")]
    for i in timed:
        if suffix := re.search(r"(?i)[(\[].*|(?<![a-z])per[ _].*|\bin 1/.*", header.cell(i)):
            found.append((header.place, suffix[0].replace("_", " ")))
        if table.topic == "transitions" and table.rows and is_units_row(table, table.rows[0]):
            found.append((table.rows[0].place, table.rows[0].cell(i)))
    for i, cell in enumerate(header.cells):
        if timed and heading(cell) in ("unit", "units", "rate unit", "time unit"):
            # The column may as well name units of equipment, such as A or P10.
            cells = [(row.place, row.cell(i)) for row in table.rows]
            found += [
                (place, x)
                for place, x in cells
                if re.search(r"(?i)/|per |^fit$|^[a-z]{3,}$|^h$", x)
            ]
    return found
