"""A model from units and the structure that joins them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from markovrel import _limits
from markovrel.errors import ModelError, ModelWarning, listed, located, quoted, warn
from markovrel.generate.census import refuse_if_too_large
from markovrel.generate.events import system_of
from markovrel.generate.plan import Plan, check_clocks, make_plan
from markovrel.generate.reading import (
    checks_its_keys,
    read_list,
    read_max_states,
    read_named,
    whole_number,
)
from markovrel.generate.space import LastSpace, Space
from markovrel.generate.structure import Block, units_in
from markovrel.generate.structure_text import read_structure
from markovrel.generate.unit import Cause, Unit, is_repaired, read_cause, read_unit, unit_document
from markovrel.model.model import Model
from markovrel.model.parameters import Parameters, Term, as_term
from markovrel.model.parser import parse
from markovrel.model.skeleton import Skeleton

if TYPE_CHECKING:
    import networkx as nx


@checks_its_keys
def from_units(
    *,
    units: Mapping[str, Mapping[str, Any]],
    structure: str | nx.Graph[Any],
    terminals: tuple[Any, Any] | None = None,
    crews: int | str | None = None,
    common_cause: Sequence[Mapping[str, Any]] = (),
    failures_while_down: bool = True,
    merge: bool = True,
    max_states: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> Model:
    """The model of ``units`` that are joined by a ``structure``.

    A unit has a ``life`` or a ``probability`` of being failed, and may have a ``repair`` and a
    ``standby_life``; or it has several ``modes`` with those keys. The structure is made of
    ``series``, ``parallel``, ``k_out_of_n``, ``standby`` and ``network``, or is a networkx graph
    between two ``terminals``. Units share ``crews``, first come, first served. ``merge`` counts
    identical units together wherever that is exact.

    >>> pump = {"life": "exponential(mean=1000)", "repair": "exponential(mean=8)"}
    >>> pumps = from_units(units={"A": pump, "B": pump}, structure="parallel(A, B)", crews=1)
    >>> list(pumps.states)
    ['all working', '1 of A/B down', '2 of A/B down']
    """
    read = {}
    for key, given in read_named(units, "units", "unit").items():
        with located(f"unit {quoted(key)}"):
            read[key] = read_unit(given)
    causes = []
    for number, given in enumerate(read_list(common_cause, "common_cause"), 1):
        with located(f"common cause {number}"):
            causes.append(read_cause(given, read))
    recipe = Units(
        read,
        _structure_text(structure, terminals, read),
        None if crews is None else as_term(crews, "crews"),
        tuple(causes),
        _flag(failures_while_down, "failures_while_down"),
        _flag(merge, "merge"),
        read_max_states(max_states),
    )
    model = Model._generated(recipe, parameters, name)
    used = set(units_in(recipe.block(model._parameters)))
    if not used:
        raise ModelError("the network has no unit; name one in an edge's `unit`, or as a node")
    if unused := [key for key in read if key not in used]:
        warn(f"the structure does not mention {listed(unused)}", ModelWarning)
    return model


def _structure_text(structure: object, terminals: object, units: Mapping[str, Unit]) -> str:
    if isinstance(structure, str) and terminals is not None:
        raise ModelError("terminals go with a networkx graph; in text, write network(s, t, ...)")
    if isinstance(structure, str):
        return structure
    from markovrel.generate.networks import network_text

    with located("structure"):
        return network_text(structure, terminals, units)


def _flag(value: object, key: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{key} must be true or false, not {quoted(value)}")
    return bool(value)


@dataclass(frozen=True)
class Units:
    """The recipe of ``from_units``. One that ``stops`` has no way out of a down state."""

    units: Mapping[str, Unit]
    structure: str
    crews: Term | None
    causes: tuple[Cause, ...]
    failures_while_down: bool
    merge: bool
    max_states: int
    stops: bool = False
    # For the whole model, and for the one that stops.
    _last: tuple[LastSpace, LastSpace] = field(
        default_factory=lambda: (LastSpace(), LastSpace()), compare=False, repr=False
    )

    def document(self) -> dict[str, Any]:
        options: dict[str, tuple[Any, Any]] = {
            "crews": (self.crews, None),
            "common_cause": ([cause.document() for cause in self.causes], []),
            "failures_while_down": (self.failures_while_down, True),
            "merge": (self.merge, True),
            "max_states": (self.max_states, _limits.STATES),
        }
        return {
            "structure": self.structure,
            **{key: value for key, (value, default) in options.items() if value != default},
            "units": {name: unit_document(unit) for name, unit in self.units.items()},
        }

    def until_failure(self) -> Units:
        return replace(self, stops=True)

    def block(self, parameters: Parameters) -> Block:
        with located("structure"):
            return read_structure(parse(self.structure), self.units, parameters)

    def crew_count(self, parameters: Parameters) -> int | None:
        """How many crews there are, if a unit can ever have to wait for one."""
        if self.crews is None:
            return None
        count = whole_number(self.crews, "crews", parameters)
        if count < 1:
            raise ModelError(f"crews must be 1 or more, not {count}; for none, omit each repair")
        repaired = {name for name, unit in self.units.items() if is_repaired(unit)}
        repaired.update(name for cause in self.causes if cause.repair for name in cause.units)
        return count if count < len(repaired) else None

    def check(self, parameters: Parameters) -> None:
        for unit, name in {unit: name for name, unit in reversed(list(self.units.items()))}.items():
            for mode in unit:
                place = f"unit {quoted(name)}" + (
                    f": mode {quoted(mode.name)}" if mode.name else ""
                )
                with located(place):
                    mode.check(parameters)
        for number, cause in enumerate(self.causes, 1):
            with located(f"common cause {number}"):
                cause.check(parameters)
                self._check_repairs(cause)
        self.crew_count(parameters)
        check_clocks(self, self.block(parameters), parameters)

    def _check_repairs(self, cause: Cause) -> None:
        for name in cause.units:
            if cause.repair is None and len({mode.repair for mode in self.units[name]}) > 1:
                raise ModelError(
                    f"the modes of unit {quoted(name)} differ in their repair, "
                    "so give the common cause a repair of its own"
                )

    def skeleton(self, parameters: Parameters) -> Skeleton:
        plan = make_plan(self, parameters)

        def explore() -> Space:
            refuse_if_too_large(plan, parameters, self.max_states)
            return self._space(plan, parameters)

        return self._last[self.stops].skeleton(plan, parameters, explore)

    def beginning(self, parameters: Parameters, states: int) -> Skeleton:
        return self._space(make_plan(self, parameters), parameters, states).skeleton

    def _space(self, plan: Plan, parameters: Parameters, enough: int | None = None) -> Space:
        return Space(system_of(plan, parameters), parameters, self.max_states, enough)
