"""What a table says of its states: which are down, which is first, and how they are described."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from markovrel.definitions.base import KINDS
from markovrel.errors import ModelError, located, quoted
from markovrel.formats.tables.blocks import Block
from markovrel.formats.tables.cells import Numbers, flag_of, is_blank, is_kind, kind_of, text_of
from markovrel.formats.tables.names import Names

_ROLES = ("kind", *KINDS)


@dataclass
class Facts:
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

    def read_states(self, block: Block, name_of: Callable[[str], str], numbers: Numbers) -> None:
        """Take in a table with a row for each state."""
        roles = _telling(block)
        for row, cells in block.records():
            with located(row.place):
                if "state" not in cells:
                    raise ModelError("the state's name is missing")
                if len(cells) == 1 and row is block.rows[-1] and row.after_gap:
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

    def read_lists(self, block: Block) -> None:
        """Take in columns that each list the states of one kind."""
        for row, cells in block.records():
            with located(row.place):
                for kind, cell in cells.items():
                    self.listed[text_of(cell)] = None
                    self.set_kind(text_of(cell), kind_of(kind))

    def read_transitions(self, block: Block, names: Names) -> None:
        """Take in the columns of a transition table that speak of its states."""
        roles = _telling(block)
        if "down" in roles and _lists_names(block, "down", "to", names):
            roles.remove("down")
            listing = ["down states", "down"]
        else:
            listing = ["down states"]
        side = _side(block, roles, names) if roles else "to"
        starts_named = _lists_names(block, "initial", "from", names)
        for row, cells in block.records():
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


def _telling(block: Block) -> list[str]:
    """The roles whose columns give kinds. A "type" column may be about something else."""
    roles = [role for role in _ROLES if role in block.columns]
    words = block.column("kind")
    is_meant = block.topic == "states" and roles == ["kind"]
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


def _lists_names(block: Block, role: str, end: str, names: Names) -> bool:
    """Whether a column names states, and does not say yes or no of each row's ``end``."""
    records = [cells for _, cells in block.records()]
    marked = [cells for cells in records if not is_blank(cells.get(role, ""))]
    if not all(flag_of(cells[role]) is not None or is_kind(cells[role]) for cells in marked):
        return any(names.find(cells[role]) for cells in marked)
    named = {names.find(cells[role]) for cells in marked}
    if not marked or None in named or len(marked) == len(records):
        return False
    if named != {names.find(cells.get(end, "")) for cells in marked}:
        raise ModelError(
            f"{block.header.place}: in the column {role!r}, {quoted(marked[0][role])} may name a "
            "state or answer for its row; write yes and no"
        )
    return True


def _side(block: Block, roles: list[str], names: Names) -> str:
    """The end of a transition that a plain kind or down column describes: "to", if it can."""
    readings: dict[str, dict[str, set[str]]] = {"from": {}, "to": {}}
    first = None
    for row, cells in block.records():
        with located(row.place):
            if "from" in cells and "to" in cells:
                first = first or names[cells["from"]]
                if kind := _stated_kind(cells, roles):
                    for end, kinds in readings.items():
                        kinds.setdefault(names[cells[end]], set()).add(kind)
    possible = [end for end, x in readings.items() if all(len(k) == 1 for k in x.values())]
    starts_up = [end for end in possible if readings[end].get(first or "", {"up"}) == {"up"}]
    if "from" in possible and block.columns["from"] < block.columns[roles[0]] < block.columns["to"]:
        return "from"
    if "to" not in possible:
        return "from" if starts_up else "to"  # which then reports the contradiction
    if "from" not in possible or "to" in starts_up or readings["from"] == readings["to"]:
        return "to"
    raise ModelError(
        f"{block.header.place}: the column {roles[0]!r} may describe the state left or the state "
        f"entered; head it 'from {roles[0]}' or 'to {roles[0]}'"
    )
