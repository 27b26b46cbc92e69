"""The errors and warnings, and the wording that their messages share."""

from __future__ import annotations

import difflib
import inspect
import itertools
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType


class MarkovrelError(Exception):
    """The root of every error that markovrel raises."""


class ModelError(MarkovrelError, ValueError):
    """The model, or what was asked of it, is wrong."""


class SolverError(MarkovrelError):
    """The model is legal, but the method cannot give the measure."""


class TooManyStates(ModelError, SolverError):
    """The states cannot all be listed: the model is wrong, or too large for its graph."""


class ModelWarning(UserWarning):
    """The model is legal but suspicious."""


class Note(UserWarning):
    """Something was left out or assumed that is most likely harmless."""


class PluginWarning(UserWarning):
    """A plug-in could not be loaded, wholly or in part; everything else still works."""


class AccuracyWarning(UserWarning):
    """An answer misses the tolerance; its stated error still holds."""


def quoted(value: object) -> str:
    """``repr(value)``, cut short so that a huge input does not make a huge message."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:60]}...{text[-15:]}"


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few names, quoted and joined by commas."""
    first = [quoted(name) for name in itertools.islice(names, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def unknown(what: str, name: object, known: Iterable[str]) -> ModelError:
    """The error for a name that is not among ``known``, with the nearest one if any is near."""
    choices = list(itertools.islice(known, 5000))
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name)[:200].casefold(), folded, n=1)
    if close:
        return ModelError(f"unknown {what} {quoted(name)}; did you mean {folded[close[0]]!r}?")
    hint = f"choose from {listed(choices, 20)}" if choices else "none is declared"
    return ModelError(f"unknown {what} {quoted(name)}; {hint}")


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
