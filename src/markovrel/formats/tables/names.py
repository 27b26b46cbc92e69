"""The states of a table, which it may never declare, and which a spreadsheet may have respelt."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.formats.tables.cells import text_of

_NUMERAL = re.compile(r"[0-9]{1,15}(?:[.,][0-9]{1,15})?")
_WHOLE = re.compile(r"(0|[1-9][0-9]*)[.,]0+")


def _likeness(name: str) -> str | float:
    """What two spellings share if they may be meant as one name."""
    if _NUMERAL.fullmatch(name):
        return float(name.replace(",", "."))
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


class Names:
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
            self._alike.setdefault(_likeness(name), []).append(name)
        firsts: dict[str, str] = {}
        for place, cell in cells:
            if cell not in firsts:
                firsts[cell] = place
        # Among the names 1.0 and 1.1, the first is not the number 1.
        values = (_likeness(cell) for cell in firsts)
        self._counting = all(x.is_integer() for x in values if isinstance(x, float))
        for cell, place in firsts.items():
            with located(place):
                self._add(cell, place, complete)

    def _add(self, cell: str, place: str, complete: bool) -> None:
        if self.find(cell) is not None:
            return
        name = self._spelling(cell)
        if alike := self._alike.get(_likeness(name)):
            how = "in case" if name.casefold() == alike[0].casefold() else "in how they are written"
            raise ModelError(
                f"the states {quoted(name)} and {quoted(alike[0])} ({self.places[alike[0]]}) "
                f"differ only {how}; spell them alike, or list both under 'state' and 'kind'"
            )
        if complete:
            raise unknown("state", name, self.places)
        self.places[name] = place
        self._alike[_likeness(name)] = [name]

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
        alike = self._alike.get(_likeness(name), [])
        if len(alike) != 1:
            return None
        # A spreadsheet turns 01 into 1, and 1.10 into 1.1; and 2 may be written as 2.0.
        wholes = {_WHOLE.sub(r"\1", x) if _WHOLE.fullmatch(x) else x for x in (name, alike[0])}
        return alike[0] if alike[0] in self._declared or len(wholes) == 1 else None

    def __getitem__(self, cell: str) -> str:
        if (name := self.find(cell)) is None:
            raise unknown("state", cell, self.places)
        return name
