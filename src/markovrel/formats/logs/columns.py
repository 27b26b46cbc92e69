"""Where a log's header is, and what each of its columns holds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from markovrel.expressions.time_units import TIME_UNITS, UNIT_POWERS, spelling_of
from markovrel.formats.logs.dates import is_date
from markovrel.formats.tables.cells import is_blank, is_number
from markovrel.formats.tables.sheets import SheetRow, Worksheet

_FOREIGN_UNITS = {
    "hours": r"\w*stunden|std|bh|heures?|horas?|ore",
    "days": "tagen?|jours?|dias?|giorni",
    "months": "monaten?|mois|meses",
    "years": "jahren?|ans|annees|anos",
}
_WORDS = {
    "age": r"times?|ages?|life\w*|lives|durations?|ttf|tbf|t|run ?time|uptime|cycles|km|miles"
    r"|mileage|demands|meter|counter|odometer|reading|\w*zeit|\w*dauer|alter|zahler\w*|duree|temps"
    r"|tiempo|tempo|vida",
    "start": r"install\w*|start\w*|commission\w*|in service|from|fitted|since|begin\w*|einbau\w*"
    r"|eingebaut|inbetrieb\w*|von|debut|mise en service|pose|inicio|instal\w*",
    "end": r"end\w*|until|to|stop\w*|remov\w*|replac\w*|last|ausbau\w*|ausgebaut|bis|fin|depose",
    "failure": r"fail\w*|broken?|breakdowns?|ausf[ae]ll\w*|ausgefallen|pannes?|defaill\w*"
    r"|fall[ao]s?",
    "suspension": r"suspen\w*|\w*censor\w*|censur\w*|zensiert|surviv\w*|still \w+|running|working",
    "status": r"status|state|event|outcome|result|condition|f ?s|s ?f|f ?c|reason|zustand|ereignis"
    r"|ergebnis|befund|grund|etat|statut|estado|stato",
    "count": r"count|quantity|qty|frequency|freq|number (of|in)|no of|anzahl|nombre de|cantidad",
    "unit": r"id|serial|s ?n|tag|asset|unit|item|equipment|machine|pump\w*|position|gerat|anlage",
    "outage": r"repair\w*|down ?time|outage|ttr|mttr|restor\w*|reparatur\w*|stillstand\w*|cost\w*",
    "meter": r"meter|counter|odometer|reading|cumul\w*|zahler\w*|kumul\w*|compteur",
    "date": r"dates?|\w*datum|fecha|data",
}
_PATTERNS = {topic: re.compile(rf"\b(?:{words})\b") for topic, words in _WORDS.items()}
_QUANTITY = re.compile(
    r"(?P<more>[>≥] ?)?(?P<number>.*?[0-9]) ?(?P<unit>[^\W\d]+)?\.? ?(?P<plus>\+)?"
)
_HEADER_ROWS = 50  # among which the header is sought


def plain_words(text: str) -> str:
    """Lower-case words without accents or punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text[:200])
    letters = (x for x in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(x))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))


def unit_in(text: str) -> str | None:
    """The unit of time that a heading or a cell names, as expressions spell it."""
    for word in reversed(plain_words(text).split()):
        name = spelling_of(word)
        if name is not None and UNIT_POWERS[name] == 1:
            return TIME_UNITS["h"] if name == "h" else "years" if name == "yr" else name
        for name, spellings in _FOREIGN_UNITS.items():
            if re.fullmatch(spellings, word):
                return name
    return None


class AgeCell(NamedTuple):
    """A cell such as "1200", "1200 h" or ">1200", in its parts."""

    number: str
    unit: str | None
    suspended: bool


def age_cell(cell: str) -> AgeCell | None:
    if is_date(cell):
        return None
    if is_number(cell):
        return AgeCell(cell, None, False)
    match = _QUANTITY.fullmatch(cell) if len(cell) < 40 else None
    if match is None or not is_number(match["number"]):
        return None
    unit = unit_in(match["unit"] or "")
    if match["unit"] and unit is None:
        return None
    return AgeCell(match["number"], unit, bool(match["more"] or match["plus"]))


class Column(NamedTuple):
    """``kind`` is "date", "number" or "text", by most of its cells, or "" if it is empty."""

    position: int
    title: str
    kind: str

    def says(self, *topics: str) -> bool:
        """Whether its title has a word for one of these topics."""
        return any(_PATTERNS[topic].search(plain_words(self.title)) for topic in topics)

    @property
    def unit(self) -> str | None:
        return unit_in(self.title)

    @property
    def is_age(self) -> bool:
        return self.kind == "number" and (self.says("age") or self.unit is not None)


class LogTable(NamedTuple):
    sheet: Worksheet
    columns: list[Column]
    rows: list[SheetRow]
    has_header: bool

    @property
    def score(self) -> tuple[int, int]:
        """How much it looks like a log, for choosing among separators and sheets."""
        values = sum(x.kind in ("number", "date") for x in self.columns)
        known = sum(x.says(*_WORDS) or x.unit is not None for x in self.columns if x.kind)
        return min(values, 1), known


def _kind(cell: str) -> str:
    return "date" if is_date(cell) else "number" if age_cell(cell) else "text"


def _has_value(row: SheetRow) -> bool:
    return any(_kind(cell) != "text" for cell in row.cells)


def _usual_kind(cells: Iterable[str]) -> str:
    kinds = [_kind(cell) for cell in cells if not is_blank(cell)]
    return max(("date", "number", "text"), key=kinds.count) if kinds else ""


def log_table(sheet: Worksheet) -> LogTable:
    """The sheet below its header, which is the row of text that names the most columns."""

    def merit(row: SheetRow) -> tuple[int, int]:
        titles = [Column(0, cell, "") for cell in row.cells if cell]
        return sum(x.says(*_WORDS) or x.unit is not None for x in titles), len(titles)

    rows = sheet.rows
    # A header is text, with values soon below it. Of two that are as good, the lower is taken.
    places = [
        i
        for i, row in enumerate(rows[:_HEADER_ROWS])
        if not _has_value(row) and any(map(_has_value, rows[i + 1 : i + 3]))
    ]
    best = max(
        places, key=lambda i: (merit(rows[i]), -sum(map(_has_value, rows[:i])), i), default=-1
    )
    titles, body = list(rows[best].cells) if places else [], rows[best + 1 :]
    if body and not _has_value(body[0]) and any(map(unit_in, body[0].cells)):
        titles = [f"{title} {body[0].cell(i)}".strip() for i, title in enumerate(titles)]
        body = body[1:]
    body = [row for row in body if not places or row.cells != rows[best].cells]
    width = max((len(row.cells) for row in body), default=0)
    titles += [""] * (width - len(titles))
    columns = [
        Column(i, title or f"column {i + 1}", _usual_kind(row.cell(i) for row in body[:1000]))
        for i, title in enumerate(titles)
    ]
    return LogTable(sheet, columns, body, bool(places))
