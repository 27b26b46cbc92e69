"""A model from integer variables and guarded transitions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from markovrel import _limits
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.generate.reading import (
    checks_its_keys,
    read_list,
    read_max_states,
    read_named,
    read_table,
    read_term,
    whole_number,
)
from markovrel.generate.rule import Formula, Rule, System, formula, stored
from markovrel.generate.space import LastSpace, Space
from markovrel.model.compiler import check_same_distribution, check_timing
from markovrel.model.model import Model
from markovrel.model.parameters import TIME, Parameters, Term, tree_of
from markovrel.model.skeleton import DOWN, PLANNED, TIMING_KEYS, UP, Skeleton, Timing, read_timing


@checks_its_keys
def from_rules(
    *,
    variables: Mapping[str, int | str],
    rules: Sequence[Mapping[str, Any]],
    down_when: str,
    planned_when: str | None = None,
    max_states: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> Model:
    """The model of every state that the ``rules`` can reach from the initial ``variables``.

    A rule has the keys of a transition, with ``when`` (a condition) and ``set`` (new values, all
    worked out from the old ones) in place of from and to. A state is down where ``down_when``
    holds, or else planned where ``planned_when`` does.

    >>> from_rules(
    ...     variables={"working": 3},
    ...     rules=[{"rate": "working*0.01", "set": {"working": "working - 1"}}],
    ...     down_when="working < 2",
    ... )
    <Model: 4 states, 3 transitions>
    """
    initial = {
        key: read_term(value, f"variable {quoted(key)}")
        for key, value in read_named(variables, "variables", "variable").items()
    }
    if not initial:
        raise ModelError("variables is empty; give each variable its initial value: {working = 3}")
    written = []
    for number, keys in enumerate(read_list(rules, "rules"), 1):
        with located(f"rule {number}"):
            written.append(_read_rule(f"rule {number}", keys, initial))
    recipe = Rules(
        initial,
        tuple(written),
        read_term(down_when, "down_when"),
        None if planned_when is None else read_term(planned_when, "planned_when"),
        read_max_states(max_states),
    )
    model = Model._generated(recipe, parameters, name)
    _ = model._process().graph  # explored and compiled now, so that a mistake is found at once
    return model


@dataclass(frozen=True)
class _Written:
    """A rule as the user wrote it."""

    place: str
    when: Term | None
    timing: Timing
    changes: Mapping[str, Term]

    def document(self) -> dict[str, Any]:
        keys = {"when": self.when, **self.timing.keys(), "set": dict(self.changes) or None}
        return {key: value for key, value in keys.items() if value is not None}


def _read_rule(place: str, given: object, variables: Mapping[str, Term]) -> _Written:
    keys = read_table(given, "a rule", ("when", *TIMING_KEYS, "set"))
    when = read_term(keys.pop("when"), "when") if "when" in keys else None
    changes = {}
    for name, value in read_named(keys.pop("set", {}), "set", "variable").items():
        if name not in variables:
            raise unknown("variable", name, variables)
        changes[name] = read_term(value, f"set {name}")
    return _Written(place, when, Timing(**read_timing(keys)), changes)


@dataclass(frozen=True)
class Rules:
    """The recipe of ``from_rules``."""

    variables: Mapping[str, Term]
    rules: tuple[_Written, ...]
    down_when: Term
    planned_when: Term | None
    max_states: int
    _last: LastSpace = field(default_factory=LastSpace, compare=False, repr=False)

    def document(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"variables": dict(self.variables), "down_when": self.down_when}
        if self.planned_when is not None:
            keys["planned_when"] = self.planned_when
        if self.max_states != _limits.STATES:
            keys["max_states"] = self.max_states
        return keys | {"rules": [rule.document() for rule in self.rules]}

    def until_failure(self) -> Rules:
        return self  # its states have all been found already

    def check(self, parameters: Parameters) -> None:
        for name in self.variables:
            if name in parameters or name == TIME:
                other = "the mission time" if name == TIME else "a parameter"
                raise ModelError(f"{quoted(name)} is both a variable and {other}; rename one")
        start = {name: np.float64(value) for name, value in self._start(parameters).items()}
        for place, term in self._formulas():
            with located(place):
                parameters.number(term, "it", start)
        clocks: dict[str, Any] = {}
        for rule in self.rules:
            with located(rule.place):
                _check_timing(rule.timing, start, parameters)
                if (clock := rule.timing.clock) is not None and rule.timing.time is not None:
                    time = parameters.distribution(rule.timing.time, "time")
                    check_same_distribution(
                        f"clock {quoted(clock)}", clocks.setdefault(clock, time), time
                    )

    def skeleton(self, parameters: Parameters) -> Skeleton:
        shape = [parameters.constants.get(name) for name in self.in_conditions]
        return self._last.skeleton(
            shape, parameters, lambda: Space(self._system(parameters), parameters, self.max_states)
        )

    def beginning(self, parameters: Parameters, states: int) -> Skeleton:
        return Space(self._system(parameters), parameters, self.max_states, states).skeleton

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
        for rule in self.rules:
            if rule.when is not None:
                yield f"{rule.place}: when", rule.when
            for name, term in rule.changes.items():
                yield f"{rule.place}: set {name}", term

    @cached_property
    def in_conditions(self) -> list[str]:
        """The parameters that decide which states there are, and their kinds."""
        terms = [*self.variables.values(), *(term for _, term in self._formulas())]
        return sorted({x for term in terms for x in tree_of(term).names()} - set(self.variables))

    def _system(self, parameters: Parameters) -> System:
        variables = stored(self.variables)

        def bound(term: Term) -> Formula:
            return formula(tree_of(term), variables, parameters)

        def runnable(rule: _Written) -> Rule:
            changes = {name: bound(term) for name, term in rule.changes.items()}
            return Rule(
                rule.place,
                rule.timing,
                bound(1 if rule.when is None else rule.when),
                lambda columns: {name: value(columns) for name, value in changes.items()},
            )

        down, planned = bound(self.down_when), bound(self.planned_when or 0)
        pattern = ", ".join(f"{name}={{}}" for name in self.variables)
        return System(
            variables=list(self.variables),
            starts={tuple(self._start(parameters).values()): 1},
            rules=[runnable(rule) for rule in self.rules],
            kind=lambda columns: np.where(
                down(columns), DOWN, np.where(planned(columns), PLANNED, UP)
            ),
            describe=lambda row: pattern.format(*row),
            derived={},
        )


def _check_timing(timing: Timing, start: Mapping[str, Any], parameters: Parameters) -> None:
    """What uses a variable has its values checked later, in the states where it applies."""
    later: dict[str, Any] = {}
    for key, term in timing.keys().items():
        tree = None if key in ("clock", "label") else tree_of(term)
        used = [] if tree is None else [name for name in tree.names() if name in start]
        if tree is None or not used:
            continue
        if key in ("time", "delay"):
            raise ModelError(
                f"a {key} cannot use the variable {quoted(used[0])}, since it runs across states; "
                "write a rule for each value, or give a rate"
            )
        parameters.check_names(tree, start)
        if key == "probability" or not parameters.uses_time(tree):
            parameters.number(term, key, start)
        later[key] = 1
    check_timing(replace(timing, **later), parameters)
