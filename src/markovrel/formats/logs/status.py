"""Whether a log's own words say that a unit failed, or that it was suspended."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from enum import Enum

from markovrel.errors import ModelError, listed, unknown
from markovrel.formats.logs.columns import Column, plain_words
from markovrel.formats.tables.cells import flag_of, is_blank


class Status(Enum):
    FAILED = "failed"
    SUSPENDED = "suspended"
    INSTALLED = "installed"  # in a log of events, a life begins


_LETTERS = {"f": Status.FAILED, "s": Status.SUSPENDED, "c": Status.SUSPENDED}
_PATTERNS = {
    Status.FAILED: r"fail\w*|broken?|breakdown|fault\w*|dead|died|seized|defe[ck]t\w*|corrective"
    r"|leak\w*|burn\w*|crack\w*|fractur\w*|ruptur\w*|worn out"
    r"|ausfall|ausgefallen|storung|kaputt|panne|defaill\w*|hs|fall[ao]|averia\w*|guasto|отказ\w*",
    Status.SUSPENDED: r"susp\w*|\w*censor\w*|censur\w*|zensiert|surviv\w*|running|working|ok|good"
    r"|operating|operational|in (service|operation|use|betrieb)|alive|active|preventa?t?ive\w*|pm"
    r"|planned|scheduled|end of (test|study)|lauft|intakt|vorbeugend|en (service|marche|servicio)"
    r"|funciona\w*|preventif|работает",
    Status.INSTALLED: r"install\w*|commission\w*|start\w*|new|einbau|inbetriebnahme",
}
_NEGATION = re.compile(r"\b(no|not|non|never|without|nicht|kein\w*|ohne|pas|sans|sin|un)\b")
_TAKEN_OUT = re.compile(r"removed|retired|withdrawn|decommissioned|ausgebaut")


def known_status(text: str) -> Status | None:
    """What a word or a phrase usually means, if it can mean only one thing."""
    words = re.sub(r"\bun(?=fail|censor|planned|scheduled)", "un ", plain_words(text))
    found = [key for key, pattern in _PATTERNS.items() if re.search(rf"\b({pattern})\b", words)]
    if len(found) != 1:
        return _LETTERS.get(words)
    if not _NEGATION.search(words):
        return found[0]
    return {Status.FAILED: Status.SUSPENDED, Status.SUSPENDED: Status.FAILED}.get(found[0])


def _key(text: str) -> str:
    return "" if is_blank(text) else " ".join(text.casefold().split())


def read_statuses(
    column: Column, cells: Iterable[str], failed: Collection[str], suspended: Collection[str]
) -> dict[str, Status]:
    """What each cell means. If the user names words of one kind, the unknown are the other."""
    spellings = {cell: _key(cell) for cell in cells}
    words = dict.fromkeys(spellings.values())
    stated = {_key(x): Status.FAILED for x in failed}
    stated |= {_key(x): Status.SUSPENDED for x in suspended}
    for word in stated.keys() - words.keys():
        raise unknown("status", word, words)
    meanings = {word: stated.get(word) or known_status(word) for word in words}
    if bool(failed) != bool(suspended):
        other = Status.SUSPENDED if failed else Status.FAILED
        meanings = {word: status or other for word, status in meanings.items()}
    elif not stated:
        meanings |= _flags(column, words) or _by_contrast(meanings)
    if unclear := [word for word, status in meanings.items() if status is None]:
        raise ModelError(
            f"in the column {column.title!r}, say what {listed(unclear)} means, with --failed WORD "
            "or --suspended WORD"
        )
    return {cell: status for cell, word in spellings.items() if (status := meanings[word])}


def _flags(column: Column, words: Collection[str]) -> dict[str, Status | None]:
    """Yes and no answer the column's title. Under a title such as "Event", 1 is a failure."""
    flags = {word: flag_of(word) for word in words if word}
    if None in flags.values():
        return {}
    yes = known_status(column.title)
    if yes is None and all(word[0].isdigit() for word in flags) and column.says("status"):
        yes = None if column.says("failure", "suspension") else Status.FAILED
    if yes not in (Status.FAILED, Status.SUSPENDED):
        return {}
    no = Status.SUSPENDED if yes is Status.FAILED else Status.FAILED
    meanings: dict[str, Status | None] = {word: yes if x else no for word, x in flags.items()}
    return meanings | ({"": no} if "" in words and all(flags.values()) else {})


def _by_contrast(meanings: dict[str, Status | None]) -> dict[str, Status | None]:
    """Beside words for a failure, "removed" is none. A blank is what the other rows are not."""
    seen = set(meanings.values()) - {None}
    found: dict[str, Status | None] = {}
    if Status.FAILED in seen:
        found = {word: Status.SUSPENDED for word in meanings if _TAKEN_OUT.fullmatch(word)}
    if "" in meanings and len(seen) == 1 and not found:
        found[""] = Status.SUSPENDED if Status.FAILED in seen else Status.FAILED
    return found
