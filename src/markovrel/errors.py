"""The errors and warnings, and the wording that their messages share."""

from __future__ import annotations

import inspect
import itertools
import math
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

_SPELLINGS = dict.fromkeys(("lambda", "lamda", "lamb", "λ"), "lam") | {"mue": "mu", "μ": "mu"}
_SUBSCRIPTED = re.compile(r"(lam|lambda|mu|alpha|beta|gamma|delta|theta|eta|[α-ω]).{1,2}")


class MarkovrelError(Exception):
    """The root of every error that markovrel raises.

    Examples
    --------
    >>> try:
    ...     mr.build("standby", lam=-1).validate()
    ... except mr.MarkovrelError as error:
    ...     print(type(error).__name__)
    ModelError
    """


class ModelError(MarkovrelError, ValueError):
    """The model, or what was asked of it, is wrong. It is also a ``ValueError``.

    Examples
    --------
    >>> mr.build("stanby")
    Traceback (most recent call last):
    markovrel.errors.ModelError: unknown configuration 'stanby'; did you mean 'standby'?
    """


class SolverError(MarkovrelError):
    """The model is legal, but the method cannot give the measure.

    Examples
    --------
    >>> unit = mr.Model(up=["ok"], down=["failed"])
    >>> unit.add_transition("ok", "failed", time="weibull(2, 100)")
    >>> mr.solve(unit, method="markov").mttf()
    Traceback (most recent call last):
    markovrel.errors.SolverError: ...
    """


class TooManyStates(ModelError, SolverError):
    """The states cannot all be listed: the model is wrong, or too large for its graph."""


class ModelWarning(UserWarning):
    """The model is legal but suspicious, for example because a state cannot be reached.

    Examples
    --------
    >>> import warnings
    >>> unit = mr.Model(up=["ok", "spare"], down=["failed"])
    >>> unit.add_transition("ok", "failed", rate=0.01)
    >>> with warnings.catch_warnings(action="error", category=mr.ModelWarning):
    ...     unit.validate()
    Traceback (most recent call last):
    markovrel.errors.ModelWarning: ...'spare'...
    """


class Note(UserWarning):
    """Something was left out or assumed that is most likely harmless."""


class PluginWarning(UserWarning):
    """A plug-in could not be loaded, wholly or in part; everything else still works.

    Examples
    --------
    A program that needs every installed plug-in can make this an error.

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=mr.PluginWarning):
    ...     "standby" in mr.configurations()
    True
    """


class AccuracyWarning(UserWarning):
    """An answer misses the tolerance; its stated error still holds.

    Examples
    --------
    A program that must not go on with such an answer can make this an error.

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=mr.AccuracyWarning):
    ...     mr.solve(mr.build("standby"), rtol=1e-9).mttf() > 0
    True
    """


def quoted(value: object) -> str:
    """``repr(value)``, cut short so that a huge input does not make a huge message."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:60]}...{text[-15:]}"


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few names, quoted and joined by commas."""
    first = [quoted(name) for name in itertools.islice(names, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def unknown(what: str, name: object, known: Iterable[str]) -> ModelError:
    """The error for a name that is not among ``known``, with the one that it misspells, if any."""
    choices = list(itertools.islice(known, 5000))
    if (meant := misspelt(str(name), choices)) is not None:
        return ModelError(f"unknown {what} {quoted(name)}; did you mean {meant!r}?")
    hint = f"choose from {listed(choices, 30)}" if choices else "none is declared"
    return ModelError(f"unknown {what} {quoted(name)}; {hint}")


def misspelt(name: str, known: Iterable[str]) -> str | None:
    """The one known name of which ``name`` is a slip of the fingers.

    A name that merely looks alike is mostly another quantity, so it is never returned.

    >>> misspelt("availabilty", ["availability", "unavailability"])
    'availability'
    >>> misspelt("lam_DU", ["lam_DD"]), misspelt("mttr", ["mttf"]), misspelt("unsafe", ["safe"])
    (None, None, None)
    """
    typed = _words(name)
    slips = {choice: _slips(typed, _words(choice)) for choice in known}
    fewest = min(slips.values(), default=math.inf)
    best = [choice for choice, count in slips.items() if count == fewest]
    return best[0] if len(best) == 1 and fewest <= 2 else None


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).casefold()
    return re.findall(r"\d+|[^\W\d_]+|[^\w\s-]", spaced)


def _slips(typed: list[str], meant: list[str]) -> float:
    """How many keys were mistyped. Case and the joins between words do not count."""
    if "".join(typed) == "".join(meant) and _numbers(typed) == _numbers(meant):
        return 0
    return sum(map(_slips_in_word, typed, meant)) if len(typed) == len(meant) else math.inf


def _numbers(words: list[str]) -> list[str]:
    return [word for word in words if word.isdigit()]


def _slips_in_word(typed: str, meant: str) -> float:
    if typed == meant:
        return 0
    if _SPELLINGS.get(typed, typed) == _SPELLINGS.get(meant, meant):
        return _edit_distance(typed, meant) / 10
    short, long = sorted((typed, meant), key=len)
    if not (typed + meant).isalpha() or not max(len(long) - 2, 2) <= len(short) < 40:
        return math.inf
    if re.fullmatch(f"(un|in|ir|de|non?|n){short}", long):
        return math.inf
    count = _edit_distance(typed, meant)
    same_letters = set(typed) == set(meant) and len(typed) >= len(meant)
    is_symbol = _SUBSCRIPTED.fullmatch(typed) or not re.search("[aeiouy]", meant)
    is_other_word = len(meant) < 5 and len(typed) >= len(meant) and typed != meant + "s"
    if (is_symbol or is_other_word) and not same_letters:
        return math.inf
    return count if count <= (2 if len(short) > 8 and typed[0] == meant[0] else 1) else math.inf


def _edit_distance(a: str, b: str) -> int:
    """Insertions, deletions, substitutions and swaps of neighbours (Damerau–Levenshtein)."""
    rows = [list(range(len(b) + 1))]
    for i, x in enumerate(a, 1):
        rows.append(row := [i])
        for j, y in enumerate(b, 1):
            row.append(min(rows[i - 1][j] + 1, row[j - 1] + 1, rows[i - 1][j - 1] + (x != y)))
            if i > 1 and j > 1 and (x, y) == (b[j - 2], a[i - 2]):
                row[j] = min(row[j], rows[i - 2][j - 2] + 1)
    return rows[-1][-1]


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix any ``ModelError`` raised inside with the place in the model that caused it."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    package = os.path.dirname(__file__) + os.sep
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
