"""Units of time, and the names that expressions may use when a model states its own."""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction
from functools import cache

from markovrel.errors import ModelError, listed, quoted

# A year has 365 days, and a month is a twelfth of it.
_SECONDS = {"second": 1, "minute": 60, "hour": 3_600, "day": 86_400, "week": 604_800}
_SECONDS |= {"month": 2_628_000, "year": 31_536_000}
_SECONDS |= {f"{name}s": seconds for name, seconds in _SECONDS.items()}
_SECONDS |= {"h": _SECONDS["hour"], "yr": _SECONDS["year"]}
_PER_HOUR = {"FIT": Fraction(1, 10**9), "FPMH": Fraction(1, 10**6)}

# What a model's unit may be, and its name in expressions.
TIME_UNITS = {"s": "seconds", "min": "minutes", "h": "hours", "day": "days", "year": "years"}

# The power of time that each name stands for.
UNIT_POWERS: Mapping[str, int] = dict.fromkeys(_SECONDS, 1) | dict.fromkeys(_PER_HOUR, -1)

_ABBREVIATIONS = {"s": "seconds", "sec": "seconds", "secs": "seconds", "min": "minutes"}
_ABBREVIATIONS |= {"mins": "minutes", "hr": "hours", "hrs": "hours", "d": "days", "wk": "weeks"}
_ABBREVIATIONS |= {"y": "years", "yrs": "years", "fit": "FIT", "fits": "FIT", "fpmh": "FPMH"}

_QUANTITY = re.compile(
    r"(?P<number>[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?) *(?P<per>/)? *(?P<unit>[a-zA-Z]+)"
)
_STATE_IT = 'state the unit of its numbers, as in time_unit = "h" or --time-unit h'


def read_time_unit(value: object) -> str | None:
    """The standard spelling of a user's ``time_unit``.

    >>> read_time_unit("hours")
    'h'
    """
    if value is None:
        return None
    name = spelling_of(value.strip()) if isinstance(value, str) else None
    for unit, plural in TIME_UNITS.items():
        if _SECONDS[plural] == _SECONDS.get(name or ""):
            return unit
    raise ModelError(f"time_unit must be one of {listed(TIME_UNITS)}, not {quoted(value)}")


def spelling_of(word: str) -> str | None:
    """The name in expressions of the unit that a word stands for, if it stands for one."""
    return word.lower() if word.lower() in _SECONDS else _ABBREVIATIONS.get(word.lower())


@cache
def unit_values(time_unit: str | None) -> Mapping[str, float]:
    """What each name of a unit is worth in a model's own unit.

    >>> unit_values("h")["days"], unit_values("year")["FIT"]
    (24.0, 8.76e-06)
    """
    if time_unit is None:
        return {}
    own = _SECONDS[TIME_UNITS[time_unit]]
    times = {name: seconds / own for name, seconds in _SECONDS.items()}
    return times | {name: float(rate * own / _SECONDS["h"]) for name, rate in _PER_HOUR.items()}


def unit_advice(name: str, time_unit: str | None) -> str | None:
    """What to do about an unknown name, if it looks like a unit of time."""
    if time_unit is None:
        if name not in UNIT_POWERS or len(name) == 1:
            return None
        return f"if it is a unit, {_STATE_IT}"
    spelling = spelling_of(name)
    return spelling and f"for the unit, write {spelling}"


def unit_label(time_unit: str | None, power: int = 1) -> str:
    """The unit of a quantity that is a power of time, or nothing.

    >>> unit_label("h", -1), unit_label("day"), unit_label("h", 2), unit_label(None)
    ('1/h', 'days', 'h²', '')
    """
    if time_unit is None or power == 0:
        return ""
    if power < 0:
        return f"1/{time_unit}"
    name = TIME_UNITS[time_unit] if time_unit in ("day", "year") else time_unit
    return name + "²" * (power == 2)


def with_unit(text: str, time_unit: str | None, power: int = 1) -> str:
    """A heading or an axis label with its unit in brackets, if it has one."""
    label = unit_label(time_unit, power)
    return f"{text} ({label})" if label else text


def read_quantity(text: str, time_unit: str | None) -> tuple[float, int] | None:
    """Text such as "10 years" or "0.1/h" in a model's unit, with its power of time.

    It is None if the text is not a number followed by a unit.

    >>> read_quantity("90 min", "h"), read_quantity("12/day", "h")
    ((1.5, 1), (0.5, -1))
    """
    match = _QUANTITY.fullmatch(text.strip())
    if match is None or (name := spelling_of(match["unit"])) is None:
        return None
    if time_unit is None:
        raise ModelError(f"{quoted(text.strip())} has a unit, but the model has none; {_STATE_IT}")
    sign = -1 if match["per"] else 1
    number, worth = float(match["number"]), unit_values(time_unit)[name]
    # 0.3 and not 0.30000000000000004, which may lie on the far side of a fixed time.
    return float(f"{number * worth**sign:.15g}"), sign * UNIT_POWERS[name]
