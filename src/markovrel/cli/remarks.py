"""Remarks on requests that are legal, but seldom what was meant."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from markovrel.cli.output import tell
from markovrel.errors import ModelWarning, listed, warn
from markovrel.expressions.parser import canonical_name
from markovrel.numerics.arrays import Array

_OF_A_MISSION = {"reliability", "unreliability", "failure_density", "expected_failures"}


def note_endless_mission(measures: Iterable[str] | None, times: Array | None) -> None:
    """Without a time, these measures are nearly always 0, 1 or infinite."""
    if times is None and any(x in _OF_A_MISSION or x.startswith("reward:") for x in measures or ()):
        tell("note: this is the limit for an endless mission; give --time for a finite one")


def warn_of_idle(doing: str, names: Iterable[str], in_force: Collection[str]) -> None:
    """``names`` are parameters, or numbers inside them such as "repair.shape"."""
    if idle := [name for name in names if canonical_name(name.partition(".")[0]) not in in_force]:
        warn(f"{doing} {listed(idle)} has no effect on this model", ModelWarning)
