"""Units with their modes of failure, and what they share: common causes and spare parts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from markovrel.definitions.phases import PhaseValues
from markovrel.definitions.reading import (
    check_keys,
    check_probability,
    read_list,
    read_named_freely,
    read_table,
    whole_number,
)
from markovrel.definitions.timing import (
    Timing,
    check_timing,
    exponential_rate,
    in_range,
    read_timing,
)
from markovrel.distributions.base import positive
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import Parameters, Term, as_term, tree_of
from markovrel.expressions.parser import canonical_name
from markovrel.expressions.tree import Expression

_TIMES = ("life", "standby_life", "repair")
_MODE_KEYS = ("life", "standby_life", "probability", "repair", "test")
_NUMBERS = ("count", "dormancy", "capacity")


@dataclass(frozen=True)
class Mode:
    """One way to fail: after a ``life``, or from the start with a ``probability``.

    ``standby_life`` applies while the unit waits as a spare. With a ``test``, the failure is hidden
    until one finds it. The ``repair`` starts then; without one, a test restores the unit at once,
    and without either it stays failed.
    """

    name: str | None
    life: Term | None = None
    standby_life: Term | None = None
    probability: Term | None = None
    repair: Term | None = None
    test: Timing | None = None

    def document(self) -> dict[str, Any]:
        keys = {key: value for key in _MODE_KEYS if (value := getattr(self, key)) is not None}
        return keys if self.test is None else keys | {"test": self.test.keys()}

    def times(self) -> dict[str, Term]:
        return {key: value for key in _TIMES if (value := getattr(self, key)) is not None}

    def check(self, parameters: Parameters) -> None:
        for key, term in self.times().items():
            parameters.distribution(term, key)
        if self.probability is not None:
            check_probability(self.probability, "probability", parameters)
        if self.test is not None:
            with located("test"):
                check_timing(self.test, parameters)

    def in_phases(self, values: PhaseValues) -> Mode:
        changes: dict[str, Any] = {key: values.time(term) for key, term in self.times().items()}
        if self.probability is not None and values.changed_in(self.probability):
            changes["probability"] = str(values.in_each(self.probability)[0])
        return replace(self, **changes, test=self.test and values.timing(self.test))


class Maintenance(NamedTuple):
    """Age replacement: a working unit of that ``age`` stops for a while, and is then as new."""

    age: Term
    duration: Term


@dataclass(frozen=True)
class Unit:
    """Its modes race, and a repair makes the whole unit as good as new. Iterating gives the modes.

    ``count`` is how many alike it stands for, ``dormancy`` the speed of its life as a spare, and
    ``part`` the spare part that each repair needs.
    """

    modes: tuple[Mode, ...]
    count: Term | None = None
    dormancy: Term | None = None
    capacity: Term | None = None
    part: str | None = None
    maintenance: Maintenance | None = None

    def __iter__(self) -> Iterator[Mode]:
        return iter(self.modes)

    def document(self) -> dict[str, Any]:
        first, *_ = self.modes
        keys = {"modes": {x.name: x.document() for x in self}} if first.name else first.document()
        own = {item.name: getattr(self, item.name) for item in fields(self)[1:]}
        own["maintenance"] = self.maintenance and self.maintenance._asdict()
        return keys | {key: value for key, value in own.items() if value is not None}

    @property
    def lives(self) -> list[Term]:
        """The times to failure of all its modes, in service and as a spare."""
        return [x for mode in self for x in (mode.life, mode.standby_life) if x is not None]

    @property
    def needs_crew(self) -> bool:
        return any(mode.repair is not None for mode in self)

    @property
    def is_restored(self) -> bool:
        """Whether it can work again after it has stopped."""
        return self.needs_crew or self.maintenance is not None or any(x.test for x in self)

    def probability_in_time(self, parameters: Parameters) -> Term | None:
        """Its ``probability``, if that is a function of t and so says all there is about it."""
        terms = (mode.probability for mode in self if isinstance(mode.probability, str))
        return next((term for term in terms if parameters.uses_time(tree_of(term))), None)

    def check(self, parameters: Parameters) -> None:
        if (term := self.probability_in_time(parameters)) is not None:
            if others := sorted(self.document().keys() - {"probability", "count"}):
                raise ModelError(f"a probability that depends on t cannot go with {others[0]}")
            parameters.check_names(tree_of(term))
            return
        for mode in self:
            if mode.name is None:
                mode.check(parameters)
                continue
            with located(f"mode {quoted(mode.name)}"):
                mode.check(parameters)
        for key in ("dormancy", "capacity"):
            if (term := getattr(self, key)) is not None:
                in_range(key, term, parameters.number(term, key))
        if self.maintenance is not None:
            with located("maintenance"):
                positive("age", float(parameters.number(self.maintenance.age, "age")))
                parameters.distribution(self.maintenance.duration, "duration")

    def in_phases(self, values: PhaseValues) -> Unit:
        """With what the phases change as expressions of the phase."""
        maintenance = self.maintenance
        if maintenance is not None:
            values.refuse_change(maintenance.age, "the age of maintenance")
            maintenance = maintenance._replace(duration=values.time(maintenance.duration))
        modes = tuple(mode.in_phases(values) for mode in self)
        dormancy = self.dormancy and values.number(self.dormancy)
        return replace(self, modes=modes, dormancy=dormancy, maintenance=maintenance)


def read_unit(given: object, parts: Mapping[str, Store]) -> Unit:
    keys = read_table(given, "a unit", (*_MODE_KEYS, "modes", *_NUMBERS, "part", "maintenance"))
    own: dict[str, Any] = {key: as_term(keys.pop(key), key) for key in _NUMBERS if key in keys}
    if "maintenance" in keys:
        with located("maintenance"):
            own["maintenance"] = Maintenance(*_terms(keys.pop("maintenance"), Maintenance._fields))
    if (part := keys.pop("part", None)) is not None and (
        not isinstance(part, str) or part not in parts
    ):
        raise unknown("part", part, parts)
    unit = Unit(_read_modes(keys), part=part, **own)
    if part is not None and not unit.needs_crew:
        raise ModelError(f"it has the part {quoted(part)}, but no repair that would use it")
    if unit.dormancy is not None and any(mode.standby_life is not None for mode in unit):
        raise ModelError("give a dormancy or a standby_life, not both")
    return unit


def _terms(given: object, keys: tuple[str, ...]) -> list[Term]:
    """The values of a table that must have just these keys."""
    table = read_table(given, "it", keys)
    check_keys(table, keys, required=keys)
    return [as_term(table[key], key) for key in keys]


def _read_modes(keys: dict[str, Any]) -> tuple[Mode, ...]:
    if "modes" not in keys:
        return (_read_mode(None, keys),)
    given = read_named_freely(keys.pop("modes"), "modes", "mode")
    if stray := [key for key in keys if key not in ("repair", "test")]:
        raise ModelError(f"it has modes, so its {stray[0]} belongs in one of them")
    modes = []
    for name, mode in given.items():
        with located(f"mode {quoted(name)}"):
            modes.append(_read_mode(name, keys | read_table(mode, "a mode", _MODE_KEYS)))
    return tuple(modes)


def _read_mode(name: str | None, keys: dict[str, Any]) -> Mode:
    if "life" not in keys and "probability" not in keys:
        raise ModelError(
            "give a life such as 'exponential(rate=1e-4)', or a probability of failure"
        )
    if "standby_life" in keys and "life" not in keys:
        raise ModelError("a standby_life needs a life too, for the time in service")
    test = None
    if "test" in keys:
        with located("test"):
            dates = read_table(keys.pop("test"), "it", ("every", "at", "probability"))
            if "every" not in dates and "at" not in dates:
                raise ModelError("give its period or its dates: {every = 8760}")
            test = Timing(**read_timing(dates))
    return Mode(name, **{key: as_term(value, key) for key, value in keys.items()}, test=test)


class Store(NamedTuple):
    """A spare part's ``stock`` at the start, and the ``lead_time`` of an order for one."""

    stock: Term
    lead_time: Term

    def size(self, parameters: Parameters) -> int:
        if (stock := whole_number(self.stock, "stock", parameters)) < 0:
            raise ModelError(f"stock must be 0 or more, not {stock}")
        return stock


def read_store(given: object) -> Store:
    return Store(*_terms(given, Store._fields))


@dataclass(frozen=True)
class Cause:
    """At a ``rate``, every one of ``units`` that works fails. Each then needs its own repair."""

    units: tuple[str, ...]
    rate: Term
    repair: Term | None = None  # in place of each unit's usual one
    mode: str | None = None  # into which it fails them

    def document(self) -> dict[str, Any]:
        keys = {**vars(self), "units": list(self.units)}
        return {key: value for key, value in keys.items() if value is not None}

    def check(self, parameters: Parameters) -> None:
        check_timing(Timing(rate=self.rate), parameters)
        if self.repair is not None:
            parameters.distribution(self.repair, "repair")

    def mode_of(self, unit: Unit) -> Mode:
        """The mode whose test and repair follow, with the cause's own repair if it has one."""
        mode = next(x for x in unit if self.mode in (None, x.name))
        return mode if self.repair is None else replace(mode, repair=self.repair)


def read_cause(given: object, units: Mapping[str, Unit]) -> Cause:
    keys = read_table(given, "a common cause", ("units", "rate", "repair", "mode"))
    if "units" not in keys or "rate" not in keys:
        raise ModelError("give its units and its rate: {units = ['A', 'B'], rate = 'beta*lam'}")
    names = [canonical_name(str(name)) for name in read_list(keys.pop("units"), "units")]
    mode = keys.pop("mode", None)
    for name in names:
        if name not in units:
            raise unknown("unit", name, units)
        _check_mode(name, units[name], mode, has_repair="repair" in keys)
    if not names or len(set(names)) < len(names):
        raise ModelError(f"units must name each of its units once, not {quoted(names)}")
    return Cause(tuple(names), **{key: as_term(x, key) for key, x in keys.items()}, mode=mode)


def _check_mode(name: str, unit: Unit, mode: object, *, has_repair: bool) -> None:
    if mode is not None:
        if mode not in (known := [x.name for x in unit if x.name]):
            raise ModelError(f"unit {quoted(name)}: {unknown('mode', mode, known)}")
    elif len({x.test for x in unit}) > 1:
        raise ModelError(
            f"the modes of unit {quoted(name)} differ in their test, so name the cause's mode"
        )
    elif not has_repair and len({x.repair for x in unit}) > 1:
        raise ModelError(
            f"the modes of unit {quoted(name)} differ in their repair, "
            "so give the common cause a repair of its own, or a mode"
        )


def rate_of(term: Term, parameters: Parameters) -> Expression | None:
    """The rate of a time that is spelt ``exponential(...)``."""
    return exponential_rate(tree_of(term), parameters)
