"""A model from integer variables and guarded transitions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from markovrel.definitions.base import ImplicitDefinition
from markovrel.definitions.events import Assign, Event, EventSystem, Outcome, broken_invariant
from markovrel.definitions.phases import PHASE_KEYS, Mission, PhaseValues, by_phase, read_mission
from markovrel.definitions.reading import (
    read_list,
    read_max_states,
    read_named,
    read_named_freely,
    read_table,
    read_term,
    whole_number,
)
from markovrel.definitions.timing import (
    TIMING_KEYS,
    Timing,
    check_same_distribution,
    check_timing,
    read_timing,
)
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import TIME, Parameters, Term, tree_of
from markovrel.support import limits

RULES_KEYS = (
    "variables",
    "rules",
    "down_when",
    "planned_when",
    "invariants",
    "max_states",
    *PHASE_KEYS,
)


def read_rules(keys: Mapping[str, Any]) -> Rules:
    initial = {
        key: read_term(value, f"variable {quoted(key)}")
        for key, value in read_named(keys["variables"], "variables", "variable").items()
    }
    if not initial:
        raise ModelError("variables is empty; give each variable its initial value: {working = 3}")
    written = []
    for number, rule in enumerate(read_list(keys["rules"], "rules"), 1):
        with located(f"rule {number}"):
            written.append(_read_rule(f"rule {number}", rule, initial))
    planned = keys.get("planned_when")
    return Rules(
        initial,
        tuple(written),
        read_term(keys["down_when"], "down_when"),
        None if planned is None else read_term(planned, "planned_when"),
        read_max_states(keys.get("max_states")),
        invariants=_read_invariants(keys.get("invariants")),
        mission=read_mission(keys, "down_when", partial(read_term, what="down_when")),
    )


def _read_invariants(given: object) -> dict[str, Term]:
    if given is None or given == {}:
        return {}
    conditions = read_named_freely(given, "invariants", "condition")
    return {text: read_term(x, f"invariant {quoted(text)}") for text, x in conditions.items()}


@dataclass(frozen=True)
class Rule:
    """A rule as the user wrote it."""

    place: str
    when: Term | None
    timing: Timing
    changes: Mapping[str, Term]

    def document(self) -> dict[str, Any]:
        keys = {"when": self.when, **self.timing.keys(), "set": dict(self.changes) or None}
        return {key: value for key, value in keys.items() if value is not None}

    def event(self) -> Event:
        update = Assign({name: tree_of(term) for name, term in self.changes.items()})
        guard = tree_of(1 if self.when is None else self.when)
        return Event(self.place, self.timing, guard, (Outcome((update,)),))

    def in_phases(self, values: PhaseValues) -> Rule:
        """The rule with what the phases change as expressions of the phase."""
        with located(self.place):
            if self.timing.delay is not None:
                raise ModelError("a delay cannot go with phases; write it as a variable and a time")
            when = None if self.when is None else values.number(self.when)
            changes = {name: values.number(term) for name, term in self.changes.items()}
            return Rule(self.place, when, values.timing(self.timing), changes)


def _read_rule(place: str, given: object, variables: Mapping[str, Term]) -> Rule:
    keys = read_table(given, "a rule", ("when", *TIMING_KEYS, "set"))
    when = read_term(keys.pop("when"), "when") if "when" in keys else None
    changes = {}
    for name, value in read_named(keys.pop("set", {}), "set", "variable").items():
        if name not in variables:
            raise unknown("variable", name, variables)
        changes[name] = read_term(value, f"set {name}")
    return Rule(place, when, Timing(**read_timing(keys)), changes)


@dataclass(frozen=True)
class Rules(ImplicitDefinition):
    """The definition that ``from_rules`` takes."""

    variables: Mapping[str, Term]
    rules: tuple[Rule, ...]
    down_when: Term
    planned_when: Term | None
    max_states: int
    invariants: Mapping[str, Term] = field(default_factory=dict)
    mission: Mission | None = None

    def document(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"variables": dict(self.variables), "down_when": self.down_when}
        if self.planned_when is not None:
            keys["planned_when"] = self.planned_when
        if self.invariants:
            keys["invariants"] = dict(self.invariants)
        if self.max_states != limits.STATES:
            keys["max_states"] = self.max_states
        keys |= self.mission.document() if self.mission else {}
        return keys | {"rules": [rule.document() for rule in self.rules]}

    def check(self, parameters: Parameters) -> None:
        for name in self.variables:
            if name in parameters or name == TIME:
                other = "the mission time" if name == TIME else "a parameter"
                raise ModelError(f"{quoted(name)} is both a variable and {other}; rename one")
        start = {name: np.float64(value) for name, value in self._start(parameters).items()}
        for place, term in self._formulas():
            with located(place):
                parameters.number(term, "it", start)
        for text, term in self.invariants.items():
            with located(f"invariant {quoted(text)}"):
                holds = parameters.number(term, "it", start)
            if not holds:
                state = ", ".join(f"{name}={value:g}" for name, value in start.items())
                raise broken_invariant(text, quoted(state))
        if self.mission is not None:
            self.event_system(parameters)
        clocks: dict[str, Any] = {}
        for rule in self.rules:
            with located(rule.place):
                _check_timing(rule.timing, start, parameters)
                if (clock := rule.timing.clock) is not None and rule.timing.time is not None:
                    time = parameters.distribution(rule.timing.time, "time")
                    check_same_distribution(
                        f"clock {quoted(clock)}", clocks.setdefault(clock, time), time
                    )

    def _start(self, parameters: Parameters) -> dict[str, int]:
        return {
            name: whole_number(term, f"the initial value of {quoted(name)}", parameters)
            for name, term in self.variables.items()
        }

    def _formulas(self) -> Iterator[tuple[str, Term]]:
        """Every condition and new value, with its place."""
        yield "down_when", self.down_when
        if self.planned_when is not None:
            yield "planned_when", self.planned_when
        for phase in self.mission.phases if self.mission else ():
            if phase.failure is not None:
                yield f"phase {quoted(phase.name)}: down_when", phase.failure
        for rule in self.rules:
            if rule.when is not None:
                yield f"{rule.place}: when", rule.when
            for name, term in rule.changes.items():
                yield f"{rule.place}: set {name}", term

    def structural_names(self) -> list[str]:
        return self._structural_names

    @cached_property
    def _structural_names(self) -> list[str]:
        terms = [*self.variables.values(), *(term for _, term in self._formulas())]
        names = {x for term in terms for x in tree_of(term).names()} - set(self.variables)
        for phase in self.mission.phases if self.mission else ():
            changed = (term for name, term in phase.parameters.items() if name in names)
            names = names | {x for term in changed for x in tree_of(term).names()}
        return sorted(names)

    def event_system(self, parameters: Parameters) -> EventSystem:
        if self.mission is None:
            return self._event_system(parameters)
        values = self.mission.values(parameters)
        for term in self.variables.values():
            values.refuse_change(term, "an initial value")
        varied = replace(
            self,
            rules=tuple(rule.in_phases(values) for rule in self.rules),
            planned_when=self.planned_when and values.number(self.planned_when),
            invariants={text: values.number(term) for text, term in self.invariants.items()},
        )
        down = [
            tree_of(self.down_when if x.failure is None else x.failure).substitute(changes)
            for x, changes in zip(self.mission.phases, values.changes, strict=True)
        ]
        return self.mission.added_to(replace(varied._event_system(parameters), down=by_phase(down)))

    def _event_system(self, parameters: Parameters) -> EventSystem:
        return EventSystem(
            variables=self._start(parameters),
            events=[rule.event() for rule in self.rules],
            down=tree_of(self.down_when),
            planned=tree_of(self.planned_when or 0),
            invariants={
                text: tree
                for text, term in self.invariants.items()
                if not self.variables.keys().isdisjoint((tree := tree_of(term)).names())
            },
            name_of=partial(_name, ", ".join(f"{name}={{}}" for name in self.variables)),
        )


def _name(pattern: str, row: Sequence[int]) -> str:
    return pattern.format(*row)


def _check_timing(timing: Timing, start: Mapping[str, Any], parameters: Parameters) -> None:
    """What uses a variable has its values checked later, in the states where it applies."""
    later: dict[str, Any] = {}
    for key, term in timing.terms().items():
        tree = tree_of(term)
        if not (used := [name for name in tree.names() if name in start]):
            continue
        if key in ("every", "at"):
            raise ModelError(f"{key} gives dates, so it cannot use the variable {quoted(used[0])}")
        if key in ("time", "delay"):
            raise ModelError(
                f"a {key} cannot use the variable {quoted(used[0])}, since it runs across states; "
                "write a rule for each value, or give a rate"
            )
        parameters.check_names(tree, start)
        if key != "rate" or not parameters.uses_time(tree):
            parameters.number(term, key, start)
        later[key] = 1
    check_timing(replace(timing, **later), parameters)
