"""Finding the tables in a sheet by their headers. They may stand apart, or side by side."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from markovrel.errors import ModelError, ModelWarning, Note, misspelt, quoted, warn
from markovrel.formats.tables.cells import is_blank, is_kind, is_number
from markovrel.formats.tables.sheets import SheetRow, Worksheet

# Each column's headings. The first one present counts, so "source" beside "from" is an extra.
_ABOUT_A_STATE: dict[str, tuple[str, ...]] = {
    "kind": ("kind", "status", "type", "state kind", "state type", "up/down", "condition"),
    "down": ("down", "is down", "failed", "is failed", "system down"),
    "up": ("up", "is up"),
    "planned": ("planned", "is planned"),
}
_INITIAL = ("initial", "initial state", "initial probability", "is initial", "init")
_UNIT = ("unit", "units", "rate unit", "rate units", "time unit", "uom", "dimension", "einheit")
_ENDS = {
    "from": ("from", "from state", "state from", "source", "source state", "src"),
    "to": ("to", "to state", "state to", "target", "target state", "destination", "dst"),
}
_HEADINGS: dict[str, dict[str, tuple[str, ...]]] = {
    "transitions": {
        **_ENDS,
        "rate": ("rate", "transition rate", "rates"),
        "time": ("time", "distribution", "time distribution"),
        "clock": ("clock", "clock name"),
        "probability": ("probability", "prob"),
        **{role: (role,) for role in ("delay", "every", "at", "speed")},
        "unit": _UNIT,
        "label": ("label",),
        "initial": _INITIAL,
        "down states": ("down states", "down state", "failed states"),
        **_ABOUT_A_STATE,
        "kind": (*_ABOUT_A_STATE["kind"], "state"),
        **{
            f"{end} {role}": tuple(f"{first} {last}" for first in _ENDS[end] for last in headings)
            for end in _ENDS
            for role, headings in _ABOUT_A_STATE.items()
        },
    },
    "states": {
        "state": ("state", "states", "state name", "name", "id"),
        **_ABOUT_A_STATE,
        "initial": (*_INITIAL, "start"),
        "label": ("state label", "label", "description"),
    },
    "parameters": {
        "parameter": ("parameter", "parameters", "parameter name", "param", "symbol", "name"),
        "value": ("value", "values", "expression"),
        "unit": _UNIT,
    },
    "rewards": {role: (role,) for role in ("reward", "in state", "on event", "amount")},
    "model": {"name": ("model name",), "time unit": ("model time unit",)},
}
_FIRST_HEADINGS = {word for roles in _HEADINGS.values() for word in next(iter(roles.values()))}
_FIRST_HEADINGS.add("model time unit")
# Beside the transitions, these headings are too common to start a table of their own.
_TOO_COMMON = ("name", "id", "label", "description", "symbol")
_NUMERIC = ("rate", "time", "probability", "delay", "every", "at", "speed", "value", "amount")
# A column with such a heading is for people, so leaving it out is no cause for a warning.
_COMMENTARY = re.compile(
    r"(no|nr|id|index|unnamed: \d+|check|(row )?sum|total|name|type|kind|status|unit|symbol|label"
    r"|(data )?source|ref(erence)?|cause|event|transition|meaning|description|details?|author|date"
    r"|note|comment|remark|bemerkung|beschreibung|kommentar|commentaire)s?"
)


@dataclass
class Subtable:
    """One table: what it lists, its header, the column of each role, and its rows."""

    topic: str
    sheet: Worksheet
    header: SheetRow
    columns: dict[str, int]
    rows: list[SheetRow] = field(default_factory=list)

    def records(self) -> Iterator[tuple[SheetRow, dict[str, str]]]:
        """Each row's cells by role, without the empty ones."""
        for row in self.rows:
            if cells := {role: x for role, i in self.columns.items() if (x := row.cell(i))}:
                yield row, cells

    def column(self, role: str) -> list[str]:
        """The cells of a role that are not empty."""
        i = self.columns.get(role)
        return [] if i is None else [cell for row in self.rows if (cell := row.cell(i))]

    def numeric_cells(self) -> list[str]:
        return [cell for role in (*_NUMERIC, "initial") for cell in self.column(role)]


def heading(cell: str) -> str:
    """A header's cell in plain form: "From_State (id):" is "from state"."""
    if len(cell) > 80 or cell[:1].isdigit() or not cell:
        return ""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", cell)).casefold()
    text = re.split(
        r"[(\[]|\bper\b|(?<=\w) in (?!state)|(?<=rate) (?:fits?|fpmh)\b|[x×*] ?10|,? 1 ?/",
        text.replace("_", " "),
    )[0]
    return " ".join(text.replace("-", " ").strip(" #*:?.'\"").split())


def find_tables(sheet: Worksheet) -> list[Subtable]:
    """The tables of a sheet. Whatever stands above the first header is a title."""
    tables: list[Subtable] = []
    current: list[Subtable] = []
    for row in sheet.rows:
        # Only after a gap can a row such as "state, down" be a header and not a transition.
        may_start = row.after_gap or not current or row.cells == current[0].header.cells
        if may_start and (found := _headed_by(row, sheet)):
            tables += (current := found)
        elif current:
            row = _rejoined(row, current)
            for table in current:
                table.rows.append(row)
    return [table for table in _disentangled(tables) if table.columns] or _by_sheet_name(sheet)


def _headed_by(row: SheetRow, sheet: Worksheet) -> list[Subtable]:
    words = [heading(cell) for cell in row.cells]
    present = set(words)
    if present.isdisjoint(_FIRST_HEADINGS):
        return []
    found: list[Subtable] = []
    for topic, roles in _HEADINGS.items():
        if found and found[0].topic == "transitions":
            present -= set(_TOO_COMMON)
        table = Subtable(topic, sheet, row, _columns(roles, words, present))
        is_data = topic != "transitions" and not found and any(map(is_number, row.cells))
        if _is_header(table, words) and not is_data:
            _check_header(table, words)
            found.append(table)
    return found


def _columns(
    roles: Mapping[str, tuple[str, ...]], words: list[str], present: set[str]
) -> dict[str, int]:
    chosen = {role: next(filter(present.__contains__, x), None) for role, x in roles.items()}
    return {role: words.index(word) for role, word in chosen.items() if word}


def state_columns(header: SheetRow, but: Collection[int]) -> dict[str, int]:
    """The columns, other than some, that give the kinds of states or the initial one."""
    skipped = set(but)
    words = ["" if i in skipped else heading(cell) for i, cell in enumerate(header.cells)]
    return _columns({**_ABOUT_A_STATE, "initial": _INITIAL}, words, set(words))


def _is_header(table: Subtable, words: list[str]) -> bool:
    roles = set(table.columns)
    if table.topic != "states":
        needed: dict[str, tuple[str, ...]] = {
            "transitions": ("from", "to"),
            "rewards": ("reward", "amount"),
        }
        needed |= {"parameters": ("parameter", "value"), "model": ()}
        return bool(roles) and roles.issuperset(needed[table.topic])
    if "state" not in roles or heading(table.sheet.name) == "states":
        return "state" in roles
    # "Name, type, description" may head a list of anything.
    if words[table.columns["state"]] in _TOO_COMMON:
        return "value" not in words and ("down" in words or "kind" in words)
    return len(roles) > 1


def _check_header(table: Subtable, words: list[str]) -> None:
    place = table.header.place
    for role, column in table.columns.items():
        if words.count(words[column]) > 1 and (role != "unit" or table.topic == "transitions"):
            raise ModelError(f"{place}: two columns are headed {words[column]!r}; rename one")
    # An extra column is only warned of, and a misspelt optional one would change the model.
    for role in ("clock", "probability", "delay", "initial"):
        if role in _HEADINGS[table.topic] and role not in table.columns:
            for word in dict.fromkeys(words):
                if misspelt(word, [role]) or sorted(word) == sorted(role):
                    raise ModelError(f"{place}: unknown column {word!r}; did you mean {role!r}?")


def _disentangled(tables: list[Subtable]) -> list[Subtable]:
    """Give the columns that transitions and states side by side could both claim to one of them."""
    for first, second in pairwise(tables):
        topics = first.topic, second.topic
        if first.header is second.header and topics == ("transitions", "states"):
            if all(map(is_kind, second.column("state"))) and "kind" not in second.columns:
                second.columns = {}  # "state" says up or down, and lists no states
            taken = set(second.columns.values())
            first.columns = {role: i for role, i in first.columns.items() if i not in taken}
        if first.header is second.header and "unit" in first.columns:
            # Side by side, a column of units belongs to the table that it follows.
            is_later = first.columns["unit"] > min(second.columns.values(), default=math.inf)
            (first if is_later else second).columns.pop("unit", None)
    return tables


def report_ignored(header: SheetRow, used: Collection[int], rows: list[SheetRow]) -> None:
    """Name each column that holds something and is not ``used``."""
    filled = {i for row in rows for i, cell in enumerate(row.cells) if not is_blank(cell)}
    titles = {i: header.cell(i) for i in sorted(filled.difference(used))}
    for is_commentary in (False, True):
        names = [
            quoted(title) if title else f"number {i + 1}"
            for i, title in titles.items()
            if is_commentary == _is_commentary(title, i, rows)
        ]
        if names:
            which = "the columns {} are" if names[1:] else "the column {} is"
            message = f"{header.place}: {which.format(', '.join(names[:50]))} ignored"
            advice = "" if is_commentary else ", so nothing in there is part of the model"
            warn(message + advice, Note if is_commentary else ModelWarning)


def _is_commentary(title: str, column: int, rows: list[SheetRow]) -> bool:
    if not title:  # an index, or remarks in the margin
        return column == 0 or not any(is_number(row.cell(column)) for row in rows)
    return title == "#" or bool(_COMMENTARY.fullmatch(heading(title)))


def _by_sheet_name(sheet: Worksheet) -> list[Subtable]:
    """A States or Parameters sheet with no usual header."""
    topic = heading(sheet.name)
    if topic not in ("states", "parameters") or not sheet.rows:
        return []
    for number, row in enumerate(sheet.rows):
        filled = [column for column, cell in enumerate(row.cells) if cell]
        kinds = {word: i for i in filled if (word := heading(row.cells[i])) in _ABOUT_A_STATE}
        if topic == "states" and "down" in kinds and len(kinds) == len(filled):
            return [Subtable("lists", sheet, row, kinds, sheet.rows[number + 1 :])]
        if len(filled) > 1 and (is_kind if topic == "states" else is_number)(row.cells[filled[1]]):
            columns = dict(zip(_HEADINGS[topic], filled[:2], strict=False))
            return [
                Subtable(topic, sheet, SheetRow(row.place, [], True), columns, sheet.rows[number:])
            ]
    wanted = "state and kind" if topic == "states" else "parameter and value"
    raise ModelError(f"sheet {quoted(sheet.name)} needs a header with the columns {wanted}")


def _rejoined(row: SheetRow, tables: list[Subtable]) -> SheetRow:
    """The row with "weibull(2, 100)" in one cell, if it was typed without quotation marks."""
    separator, width = tables[0].sheet.separator, len(tables[0].header.cells)
    if not separator:
        return row
    cells = list(row.cells)
    numeric = [i for table in tables for role, i in table.columns.items() if role in _NUMERIC]
    for i in sorted(numeric):
        depth = 0
        for end in range(i, len(cells)):
            depth += sum(map(cells[end].count, "([")) - sum(map(cells[end].count, ")]"))
            if depth <= 0:
                cells[i : end + 1] = [f"{separator} ".join(cells[i : end + 1])]
                break
        pair = ",".join(cells[i : i + 2])
        split = re.fullmatch(r"(-?[0-9]+),([0-9]+)([eE][-+]?[0-9]+)?", pair)
        if separator == "," and i + 1 not in numeric and re.search(r"/\d{1,3},\d{3}\)?$", pair):
            raise ModelError(f"{row.place}: {quoted(pair)} has a thousands separator; leave it out")
        if separator == "," and split and "," not in cells[i] and i + 1 not in numeric:
            padded = len(split[2]) > 1 and split[2].startswith("0")
            if len(cells) > width or split[1] == "0" or padded or split[3]:
                raise ModelError(
                    f"{row.place}: {quoted(pair)} may be one number that the separator has cut in "
                    "two; write a decimal point, or separate the columns with semicolons"
                )
    if any(cells[width:]):
        raise ModelError(
            f"{row.place} has {len(cells)} cells, but the header has {width}; "
            f"put quotation marks around a cell that holds {separator!r}"
        )
    return row._replace(cells=cells)
