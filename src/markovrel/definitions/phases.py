"""Phased missions: spans of time, each with its own rates and its own meaning of failure.

The phase becomes one more variable of the state, which an event at set times advances. A parameter
that the phases change becomes an expression of that variable. So every method that can follow set
times can follow phases.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from markovrel.definitions.events import Assign, Event, EventSystem, Outcome
from markovrel.definitions.reading import read_flag, read_list, read_named, read_table
from markovrel.definitions.timing import Timing, exponential_rate
from markovrel.distributions.base import Distribution, positive
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import Parameters, Term, as_term, tree_of
from markovrel.expressions.tree import ONE, Expression, Items, Name, call, joined, operation

PHASE = "_phase"  # the variable, which counts from 0
PHASE_KEYS = ("phases", "repeat_phases")
PHASE_CHANGE = "the change of phase"


@dataclass(frozen=True)
class Phase:
    """``failure`` replaces the model's ``down``, ``down_when`` or ``structure``, if it is given."""

    name: str
    duration: Term | None
    parameters: Mapping[str, Term]
    failure: Any = None


@dataclass(frozen=True)
class Mission:
    """Phases in their order. ``failure_key`` is the key that their ``failure`` has in a file."""

    phases: tuple[Phase, ...]
    repeats: bool
    failure_key: str

    def document(self) -> dict[str, Any]:
        rows = [
            {"name": x.name, "duration": x.duration, "parameters": dict(x.parameters) or None}
            | {self.failure_key: list(x.failure) if isinstance(x.failure, tuple) else x.failure}
            for x in self.phases
        ]
        phases = [{key: x for key, x in row.items() if x is not None} for row in rows]
        return {"repeat_phases": True, "phases": phases} if self.repeats else {"phases": phases}

    def with_failures(self, change: Callable[[Any], Any]) -> Mission:
        phases = (replace(x, failure=x.failure and change(x.failure)) for x in self.phases)
        return replace(self, phases=tuple(phases))

    def values(self, parameters: Parameters) -> PhaseValues:
        """What each parameter is in each phase, checked."""
        if PHASE in parameters:
            raise ModelError(f"with phases, no parameter can be named {PHASE}")
        changes = []
        for phase in self.phases:
            with located(f"phase {quoted(phase.name)}"):
                if phase.duration is not None:
                    positive("duration", float(parameters.number(phase.duration, "duration")))
                changes.append(_changes(phase, parameters))
        return PhaseValues(tuple(changes), parameters)

    def change_of_phase(self) -> Timing | None:
        """When the phase advances, if it ever does."""
        lengths = [tree_of(x.duration) for x in self.phases if x.duration is not None]
        if len(self.phases) == 1:
            return None
        ends = [joined("+", lengths[: i + 1]) for i in range(len(self.phases) - 1 + self.repeats)]
        every = str(ends[-1]) if self.repeats else None
        return Timing(at=str(Items(tuple(ends))), every=every, clock=PHASE_CHANGE)

    def added_to(self, system: EventSystem) -> EventSystem:
        """The system with the phase as its last variable, and the event that advances it."""
        events, count = list(system.events), len(self.phases)
        if (timing := self.change_of_phase()) is not None:
            onward = Assign({PHASE: call("mod", operation(Name(PHASE), "+", 1), count)})
            guard = ONE if self.repeats else operation(Name(PHASE), "<", count - 1)
            events.insert(0, Event(PHASE_CHANGE, timing, guard, (Outcome((onward,)),)))
        return replace(
            system,
            variables={**system.variables, PHASE: 0},
            events=events,
            name_of=partial(_without_phase, system.name_of),
        )


def _without_phase(name_of: Callable[[Sequence[int]], str], row: Sequence[int]) -> str:
    return name_of(row[:-1])


def by_phase(trees: Sequence[Expression]) -> Expression:
    """The expression that is each of these in its phase."""
    if all(tree == trees[0] for tree in trees):
        return trees[0]
    cases = (joined("*", [operation(Name(PHASE), "==", i), x]) for i, x in enumerate(trees))
    return joined("+", cases)


@dataclass(frozen=True)
class PhaseValues:
    """For each phase, the parameters that differ in it, as expressions of the model's own."""

    changes: tuple[Mapping[str, Expression], ...]
    parameters: Parameters

    def changed_in(self, term: Term) -> list[str]:
        """The parameters in a term that some phase changes."""
        return [x for x in tree_of(term).names() if any(x in phase for phase in self.changes)]

    def in_each(self, term: Term) -> list[Expression]:
        return [tree_of(term).substitute(phase) for phase in self.changes]

    def number(self, term: Term) -> Term:
        """A number, as an expression of the phase."""
        return str(by_phase(self.in_each(term))) if self.changed_in(term) else term

    def rate_of(self, time: Term) -> Expression:
        """The rate of a time that the phases change, which must be exponential."""
        rates = [exponential_rate(tree, self.parameters) for tree in self.in_each(time)]
        if None in rates:
            raise ModelError(
                f"a phase changes {quoted(self.changed_in(time)[0])}, and so the general time "
                f"{quoted(time)}; a phase may change rates, exponential times and speeds"
            )
        return by_phase([rate for rate in rates if rate is not None])

    def time(self, term: Term) -> Term:
        """A distribution, with its rate as an expression of the phase."""
        return f"exponential(rate={self.rate_of(term)})" if self.changed_in(term) else term

    def refuse_change(self, term: Term, what: str) -> None:
        for name in self.changed_in(term):
            raise ModelError(f"a phase changes {quoted(name)}, but cannot change {what}")

    def timing(self, timing: Timing) -> Timing:
        """The timing with its values as expressions of the phase."""
        for key in ("every", "at", "delay"):
            if (term := getattr(timing, key)) is not None:
                self.refuse_change(term, f"the key {key!r}")
        terms = {key: x for key, x in timing.terms().items() if key != "time"}
        numbers: dict[str, Any] = {key: self.number(term) for key, term in terms.items()}
        if timing.time is None or not self.changed_in(timing.time):
            return replace(timing, **numbers)
        factors = [tree_of(numbers[key]) for key in ("probability", "speed") if key in numbers]
        rate = joined("*", [*factors, self.rate_of(timing.time)])
        return Timing(rate=str(rate), label=timing.label)


def _changes(phase: Phase, parameters: Parameters) -> dict[str, Expression]:
    """A phase's own values, and all that follows from them. ``lam = "2*lam"`` doubles it."""
    for name, term in phase.parameters.items():
        if name not in parameters:
            raise unknown("parameter", name, parameters)
        parameters.check_names(tree_of(term))
    found: dict[str, Expression] = {}

    def value(name: str, path: tuple[str, ...]) -> Expression:
        if name in path:
            raise ModelError(f"circular parameters: {' -> '.join([*path, name])}")
        if name not in found and not parameters.behind([name]).isdisjoint(phase.parameters):
            tree = tree_of(phase.parameters.get(name, parameters[name]))
            others = {x: value(x, (*path, name)) for x in tree.names() if x != name}
            found[name] = tree.substitute(others)
        return found.get(name, Name(name))

    for name in parameters:
        tree = value(name, ())
        if name in phase.parameters and isinstance(parameters.constants.get(name), Distribution):
            parameters.distribution(str(tree), quoted(name))
    return found


def read_mission(
    keys: Mapping[str, Any], failure_key: str, read_failure: Callable[[Any], Any]
) -> Mission | None:
    """The phases among a model's keys, if it has any."""
    repeats = read_flag(keys.get("repeat_phases", False), "repeat_phases")
    given = read_list(keys.get("phases") or [], "phases")
    if not given and repeats:
        raise ModelError("repeat_phases needs phases")
    phases: dict[str, Phase] = {}
    for number, item in enumerate(given, 1):
        with located(f"phase {number}"):
            row = read_table(item, "a phase", ("name", "duration", "parameters", failure_key))
            name = row.get("name", str(number))
            if not isinstance(name, str) or not name or name in phases:
                raise ModelError(f"its name must be text that no other has, not {quoted(name)}")
            if "duration" not in row and (repeats or number < len(given)):
                raise ModelError("give its duration; only a last phase that never ends has none")
            values = read_named(row.get("parameters", {}), "parameters", "parameter")
            phases[name] = Phase(
                name,
                as_term(row["duration"], "duration") if "duration" in row else None,
                {key: as_term(x, quoted(key)) for key, x in values.items()},
                read_failure(row[failure_key]) if failure_key in row else None,
            )
    return Mission(tuple(phases.values()), repeats, failure_key) if phases else None
