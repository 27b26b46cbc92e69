"""Units, their modes of failure, and the common causes that fail several at once."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from markovrel.definitions.reading import (
    check_probability,
    read_list,
    read_named_freely,
    read_table,
)
from markovrel.definitions.timing import Timing, check_timing, exponential_rate
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import Parameters, Term, as_term, tree_of
from markovrel.expressions.parser import canonical_name
from markovrel.expressions.tree import Expression

_MODE_KEYS = ("life", "standby_life", "probability", "repair")


@dataclass(frozen=True)
class Mode:
    """One way to fail: after a ``life``, or from the start with a ``probability``.

    ``standby_life`` applies while the unit waits as a spare. Without a ``repair`` it stays failed.
    """

    name: str | None
    life: Term | None = None
    standby_life: Term | None = None
    probability: Term | None = None
    repair: Term | None = None

    def document(self) -> dict[str, Any]:
        return {key: value for key in _MODE_KEYS if (value := getattr(self, key)) is not None}

    def check(self, parameters: Parameters) -> None:
        for key, term in self.document().items():
            if key == "probability":
                check_probability(term, key, parameters)
            else:
                parameters.distribution(term, key)


Unit = tuple[Mode, ...]  # they race, and a repair makes the whole unit as good as new


def read_unit(given: object) -> Unit:
    keys = read_table(given, "a unit", (*_MODE_KEYS, "modes"))
    if "modes" not in keys:
        return (_read_mode(None, keys),)
    modes = read_named_freely(keys.pop("modes"), "modes", "mode")
    if stray := [key for key in keys if key != "repair"]:
        raise ModelError(f"it has modes, so its {stray[0]} belongs in one of them")
    unit = []
    for name, mode in modes.items():
        with located(f"mode {quoted(name)}"):
            unit.append(_read_mode(name, keys | read_table(mode, "a mode", _MODE_KEYS)))
    return tuple(unit)


def _read_mode(name: str | None, keys: dict[str, Any]) -> Mode:
    if "life" not in keys and "probability" not in keys:
        raise ModelError(
            "give a life such as 'exponential(rate=1e-4)', or a probability of failure"
        )
    if "standby_life" in keys and "life" not in keys:
        raise ModelError("a standby_life needs a life too, for the time in service")
    return Mode(name, **{key: as_term(value, key) for key, value in keys.items()})


def unit_document(unit: Unit) -> dict[str, Any]:
    if unit[0].name is None:
        return unit[0].document()
    return {"modes": {mode.name: mode.document() for mode in unit}}


def lives_of(unit: Unit) -> list[Term]:
    """The times to failure of all its modes, in service and as a spare."""
    return [x for mode in unit for x in (mode.life, mode.standby_life) if x is not None]


def is_repaired(unit: Unit) -> bool:
    return any(mode.repair is not None for mode in unit)


@dataclass(frozen=True)
class Cause:
    """At a ``rate``, every one of ``units`` that works fails. Each then needs its own repair."""

    units: tuple[str, ...]
    rate: Term
    repair: Term | None = None  # in place of each unit's usual one

    def document(self) -> dict[str, Any]:
        keys = {"units": list(self.units), "rate": self.rate}
        return keys if self.repair is None else keys | {"repair": self.repair}

    def check(self, parameters: Parameters) -> None:
        check_timing(Timing(rate=self.rate), parameters)
        if self.repair is not None:
            parameters.distribution(self.repair, "repair")


def read_cause(given: object, known: Collection[str]) -> Cause:
    keys = read_table(given, "a common cause", ("units", "rate", "repair"))
    if "units" not in keys or "rate" not in keys:
        raise ModelError("give its units and its rate: {units = ['A', 'B'], rate = 'beta*lam'}")
    names = [canonical_name(str(name)) for name in read_list(keys.pop("units"), "units")]
    for name in names:
        if name not in known:
            raise unknown("unit", name, known)
    if not names or len(set(names)) < len(names):
        raise ModelError(f"units must name each of its units once, not {quoted(names)}")
    return Cause(tuple(names), **{key: as_term(value, key) for key, value in keys.items()})


def rate_of(term: Term, parameters: Parameters) -> Expression | None:
    """The rate of a time that is spelt ``exponential(...)``."""
    return exponential_rate(tree_of(term), parameters)
