"""Units of time as tables spell them: "1/h", "per year", "FIT", "per 10⁶ h", "days"."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from markovrel.errors import ModelError, quoted
from markovrel.expressions.time_units import unit_values

_SPELLINGS = {
    "seconds": "s|secs?|seconds?|sekunden?|secondes?",
    "minutes": "mins?|minutes?|minuten",
    "hours": "h|hrs?|hours?|std|stunden?|heures?|horas?|ч|час",
    "days": "d|days?|tage?|jours?|días?",
    "weeks": "wks?|weeks?|wochen?|semaines?",
    "months": "mo|months?|monate?|mois",
    "years": "a|y|yrs?|years?|annum|jahre?|ans?|années?|años?|год",
}
_WORDS = {"%": 0.01, "thousand": 1e3, "k": 1e3, "million": 1e6, "billion": 1e9}
_NAMED = {"fit": 1e-9, "fits": 1e-9, "fpmh": 1e-6, "p.a": 1.0}
_FACTOR = r"10\^-?\d\d?|10?e[-+]?\d\d?|1(?:[, .]?000)++|10{0,2}|%|thousand|k|million|billion"
_UNIT = re.compile(
    rf"(?:in )?(?:[x×*] ?)?(?P<top>{_FACTOR})? ?(?:[x×*·] ?)?(?:"
    r"(?P<per>(?:[^\W\d]+|[$€£])? ?/ ?|(?:[^\W\d]+ |[$€£] )?(?:per|pro|par|por) )?"
    rf"(?(per)(?P<bottom>{_FACTOR})? ?)(?:operating )?(?:"
    + "|".join(f"(?P<{name}>{spellings})" for name, spellings in _SPELLINGS.items())
    + r")(?P<inverse> ?\^?\(?-1\)?)?)?"
)
_SUFFIX = re.compile(
    r"(?i)[(\[].*|(?<![a-z])per[ _].*|(?<=\bin ).*|\b(?:fits?|fpmh)\b|[x×*] ?10.*|\b1 ?/.*"
)
_LIKE_A_SCALE = re.compile(r"(?i)%|\bfits?\b|\bfpmh\b|illion|thousand|10|\de[-+]?\d")
_LIKE_A_RATE = re.compile(r"(?i)(?:\bper |^/|\b1 ?/)\s*(\w+)")


class StatedUnit(NamedTuple):
    """``scale`` times a ``power`` of the unit of time that has this ``name`` in expressions."""

    text: str
    scale: float
    name: str | None  # None for a bare factor
    power: int

    def worth(self, time_unit: str) -> float:
        """What one of it is in a model's unit."""
        if self.name is not None and self.name not in _SPELLINGS:
            raise _unknown_unit(self.text)
        return float(self.scale * unit_values(time_unit).get(self.name or "", 1.0) ** self.power)


def read_unit(text: str) -> StatedUnit | None:
    """The unit that the text is, if it is one."""
    plain = re.sub("⁻?[⁰¹²³⁴-⁹]+", lambda x: f"^{x[0]}", text[:60])
    plain = unicodedata.normalize("NFKC", plain).casefold().replace("−", "-").replace("_", " ")
    plain = re.sub(r"10 ?\^?\(?(-\d+)\)?", r"10^\1", plain.strip("()[]. "))
    if (named := plain.removeprefix("in ")) in _NAMED:
        return StatedUnit(text, _NAMED[named], "years" if named == "p.a" else "hours", -1)
    if (match := _UNIT.fullmatch(plain)) is None:
        return None
    name = next((name for name in _SPELLINGS if match[name]), None)
    top, bottom = (_factor(match[part]) for part in ("top", "bottom"))
    is_rate = match["per"] or match["inverse"]
    # "Rate × 10⁶" may say that the numbers have been multiplied, or that they are to be.
    if (top > 1 and (is_rate or name is None)) or (name is None and top == 1):
        return None
    return StatedUnit(text, top / bottom, name, -1 if is_rate else 1)


def _factor(text: str | None) -> float:
    if text is None:
        return 1.0
    return _WORDS.get(text) or float(re.sub("[, .]", "", text).replace("10^", "1e"))


def unit_in_heading(cell: str) -> StatedUnit | None:
    """The unit in a heading such as "rate (1/h)"."""
    if (suffix := _SUFFIX.search(cell[:200])) is None:
        return None
    # In "rate (λ, per year)" it is the last part.
    parts = [suffix[0], *re.split(r"[;()\[\]]|, ", suffix[0])]
    unit = next(filter(None, map(read_unit, parts)), None)
    other = unknown_unit(suffix[0].replace(unit.text, "") if unit else suffix[0])
    if unit and other:
        raise _unknown_unit(suffix[0])
    return unit or other


def unknown_unit(text: str) -> StatedUnit | None:
    """A rate's unit such as "per cycle", which can be compared but not converted.

    What looks like a factor is refused.
    """
    if _LIKE_A_SCALE.search(text):
        raise _unknown_unit(text)
    per = _LIKE_A_RATE.search(text)
    return None if per is None else StatedUnit(text, 1.0, per[1].casefold(), -1)


def units_in_prose(text: str) -> list[StatedUnit]:
    """The units of rates that a title or a note mentions."""
    phrases = re.finditer(r"\bFITs?\b|\bFPMH\b|(?i:\bper |\b1/)\S+(?: \w+)?", text[:500])
    units = (read_unit(x[0]) or read_unit(x[0].rsplit(" ", 1)[0].rstrip(",;")) for x in phrases)
    return [unit for unit in units if unit is not None]


def _unknown_unit(text: str) -> ModelError:
    return ModelError(
        f"cannot read the unit {quoted(text)}; write it as in 1/h, per year, FIT or 10^-6/h"
    )
