"""The states of a table: their names, their kinds, their labels and the initial one."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from markovrel.definitions.base import KINDS
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.formats.tables.cells import (
    NumberReader,
    flag_of,
    is_blank,
    is_kind,
    kind_of,
    text_of,
)
from markovrel.formats.tables.headers import Subtable

_ROLES = ("kind", *KINDS)
_NUMERAL = re.compile(r"[0-9]{1,15}(?:[.,][0-9]{1,15})?")
_WHOLE = re.compile(r"(0|[1-9][0-9]*)[.,]0+")


def _normal_form(name: str) -> str | float:
    """What two spellings share if they may be meant as one name."""
    if _NUMERAL.fullmatch(name):
        return float(name.replace(",", "."))
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


class StateNames:
    """The states in order: those declared, then the others as the cells mention them.

    Each cell comes with its place. If the declared states are ``complete``, no other may appear.
    """

    def __init__(
        self, declared: Iterable[str], cells: Iterable[tuple[str, str]], *, complete: bool = False
    ):
        self.places = dict.fromkeys(declared, "the list of states")
        self._declared = set(self.places)
        self._alike: dict[str | float, list[str]] = {}
        for name in self.places:
            self._alike.setdefault(_normal_form(name), []).append(name)
        firsts: dict[str, str] = {}
        for place, cell in cells:
            if cell not in firsts:
                firsts[cell] = place
        # Among the names 1.0 and 1.1, the first is not the number 1.
        values = (_normal_form(cell) for cell in firsts)
        self._counting = all(x.is_integer() for x in values if isinstance(x, float))
        for cell, place in firsts.items():
            with located(place):
                self._add(cell, place, complete)

    def _add(self, cell: str, place: str, complete: bool) -> None:
        if self.find(cell) is not None:
            return
        name = self._spelling(cell)
        if alike := self._alike.get(_normal_form(name)):
            how = "in case" if name.casefold() == alike[0].casefold() else "in how they are written"
            raise ModelError(
                f"the states {quoted(name)} and {quoted(alike[0])} ({self.places[alike[0]]}) "
                f"differ only {how}; spell them alike, or list both under 'state' and 'kind'"
            )
        if complete:
            raise unknown("state", name, self.places)
        self.places[name] = place
        self._alike[_normal_form(name)] = [name]

    def _spelling(self, cell: str) -> str:
        name = text_of(cell)
        whole = self._counting and _WHOLE.fullmatch(name)
        return whole[1] if whole else name

    def find(self, cell: str) -> str | None:
        """The state that a cell names, if there is one."""
        if (name := text_of(cell)) in self.places or (name := self._spelling(cell)) in self.places:
            return name
        if not _NUMERAL.fullmatch(name):
            return None
        alike = self._alike.get(_normal_form(name), [])
        if len(alike) != 1:
            return None
        # A spreadsheet turns 01 into 1, and 1.10 into 1.1; and 2 may be written as 2.0.
        wholes = {_WHOLE.sub(r"\1", x) if _WHOLE.fullmatch(x) else x for x in (name, alike[0])}
        return alike[0] if alike[0] in self._declared or len(wholes) == 1 else None

    def __getitem__(self, cell: str) -> str:
        if (name := self.find(cell)) is None:
            raise unknown("state", cell, self.places)
        return name


@dataclass
class StateAttributes:
    """The states that are listed, the kinds that are given, the start, and the labels."""

    listed: dict[str, None] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    initial: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)

    def set_kind(self, state: str, kind: str) -> None:
        if self.kinds.setdefault(state, kind) != kind:
            raise ModelError(
                f"state {quoted(state)} is {kind} here, but {self.kinds[state]} elsewhere"
            )

    def read_states(
        self, table: Subtable, name_of: Callable[[str], str], numbers: NumberReader
    ) -> None:
        """Take in a table with a row for each state."""
        roles = _kind_roles(table)
        for row, cells in table.records():
            with located(row.place):
                if "state" not in cells:
                    raise ModelError("the state's name is missing")
                if len(cells) == 1 and row is table.rows[-1] and row.after_gap:
                    continue  # a note below the table
                state = name_of(cells["state"])
                self.listed[state] = None
                if roles:
                    unmarked = "down" if roles == ["up"] else "up"
                    self.set_kind(state, _stated_kind(cells, roles) or unmarked)
                if "label" in cells:
                    self.labels[state] = text_of(cells["label"])
                if not is_blank(start := cells.get("initial", "")):
                    flag = flag_of(start)
                    if share := numbers.term(start) if flag is None else int(flag):
                        self.initial[state] = share

    def read_lists(self, table: Subtable) -> None:
        """Take in columns that each list the states of one kind."""
        for row, cells in table.records():
            with located(row.place):
                for kind, cell in cells.items():
                    self.listed[text_of(cell)] = None
                    self.set_kind(text_of(cell), kind_of(kind))

    def read_transitions(self, table: Subtable, names: StateNames) -> None:
        """Take in the columns of a transition table that speak of its states."""
        roles = _kind_roles(table)
        if "down" in roles and _lists_names(table, "down", "to", names):
            roles.remove("down")
            listing = ["down states", "down"]
        else:
            listing = ["down states"]
        side = _described_end(table, roles, names) if roles else "to"
        starts_named = _lists_names(table, "initial", "from", names)
        for row, cells in table.records():
            with located(row.place):
                for role in listing:
                    if not is_blank(cells.get(role, "")):
                        self.set_kind(names[cells[role]], "down")
                if "from" not in cells or "to" not in cells:
                    continue
                if kind := _stated_kind(cells, roles):
                    self.set_kind(names[cells[side]], kind)
                for end in ("from", "to"):
                    own = {x: cells[f"{end} {x}"] for x in _ROLES if f"{end} {x}" in cells}
                    if kind := _stated_kind(own, list(own)):
                        self.set_kind(names[cells[end]], kind)
                start = cells.get("initial", "")
                if not is_blank(start) and (starts_named or _flag(start, "initial")):
                    self.initial[names[start if starts_named else cells["from"]]] = 1


def _kind_roles(table: Subtable) -> list[str]:
    """The roles whose columns give kinds. A "type" column may be about something else."""
    roles = [role for role in _ROLES if role in table.columns]
    words = table.column("kind")
    is_meant = table.topic == "states" and roles == ["kind"]
    if words and not is_meant and not any(is_kind(x) and kind_of(x) == "down" for x in words):
        roles.remove("kind")
    return roles


def _flag(cell: str, role: str) -> bool:
    if (flag := flag_of(text_of(cell))) is None:
        raise ModelError(f"the column {role!r} takes yes or no, not {quoted(cell)}")
    return flag


def _stated_kind(cells: dict[str, str], roles: list[str]) -> str | None:
    """The kind that a row gives, if it gives one."""
    stated: set[str] = set()
    denied: set[str] = set()
    for role in roles:
        if is_blank(cell := cells.get(role, "")):
            continue
        if role == "kind" or is_kind(cell):
            stated.add(kind_of(cell))
        else:
            (stated if _flag(cell, role) else denied).add(role)
    if len(stated) > 1 or stated & denied:
        raise ModelError("the row gives one state two kinds")
    if stated or not denied:
        return min(stated, default=None)
    return "down" if "up" in denied else "up"


def _lists_names(table: Subtable, role: str, end: str, names: StateNames) -> bool:
    """Whether a column names states, and does not say yes or no of each row's ``end``."""
    records = [cells for _, cells in table.records()]
    marked = [cells for cells in records if not is_blank(cells.get(role, ""))]
    if not all(flag_of(cells[role]) is not None or is_kind(cells[role]) for cells in marked):
        return any(names.find(cells[role]) for cells in marked)
    named = {names.find(cells[role]) for cells in marked}
    if not marked or None in named or len(marked) == len(records):
        return False
    if named != {names.find(cells.get(end, "")) for cells in marked}:
        raise ModelError(
            f"{table.header.place}: in the column {role!r}, {quoted(marked[0][role])} may name a "
            "state or answer for its row; write yes and no"
        )
    return True


def _described_end(table: Subtable, roles: list[str], names: StateNames) -> str:
    """The end of a transition that a plain kind or down column describes: "to", if it can."""
    readings: dict[str, dict[str, set[str]]] = {"from": {}, "to": {}}
    first = None
    for row, cells in table.records():
        with located(row.place):
            if "from" in cells and "to" in cells:
                first = first or names[cells["from"]]
                if kind := _stated_kind(cells, roles):
                    for end, kinds in readings.items():
                        kinds.setdefault(names[cells[end]], set()).add(kind)
    possible = [end for end, x in readings.items() if all(len(k) == 1 for k in x.values())]
    starts_up = [end for end in possible if readings[end].get(first or "", {"up"}) == {"up"}]
    if "from" in possible and table.columns["from"] < table.columns[roles[0]] < table.columns["to"]:
        return "from"
    if "to" not in possible:
        return "from" if starts_up else "to"  # which then reports the contradiction
    if "from" not in possible or "to" in starts_up or readings["from"] == readings["to"]:
        return "to"
    raise ModelError(
        f"{table.header.place}: the column {roles[0]!r} may describe the state left or the state "
        f"entered; head it 'from {roles[0]}' or 'to {roles[0]}'"
    )
