"""The independent groups of an event system: sets of variables that no event connects."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from markovrel.definitions.base import ImplicitDefinition
from markovrel.definitions.dates import Dates
from markovrel.definitions.events import (
    Assign,
    Connectivity,
    Dequeue,
    Enqueue,
    Event,
    EventSystem,
    Switch,
    Update,
)
from markovrel.definitions.phases import PHASE, PHASE_CHANGE
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.expressions.tree import ZERO, Expression


def mentions(formula: Expression | Connectivity) -> list[str]:
    trees = formula.links if isinstance(formula, Connectivity) else [formula]
    return [name for tree in trees for name in tree.names()]


def _in_updates(updates: Iterable[Update]) -> Iterator[str]:
    for update in updates:
        match update:
            case Assign(values):
                yield from (name for key, tree in values.items() for name in (key, *tree.names()))
            case Enqueue(queue, _, count):
                yield from (next(iter(queue.waiting.values())), *count.names())
            case Dequeue(queue):
                yield next(iter(queue.waiting.values()))  # see _in_queues for the rest
            case Switch(_, serving, supply):
                yield from (*serving, *(name for tree in supply for name in tree.names()))


def _in_queues(system: EventSystem) -> Iterator[list[str]]:
    """The names in each queue, once: to list them for each of its events would be quadratic."""
    updates = (x for event in system.events for y in event.outcomes for x in y.updates)
    for queue in {id(x.queue): x.queue for x in updates if isinstance(x, Dequeue)}.values():
        yield [*queue.positions, *queue.waiting.values(), *queue.free.names()]


def _in_event(event: Event) -> list[str]:
    trees = [event.guard, *map(tree_of, event.timing.terms().values())]
    names = [name for tree in trees for name in tree.names()]
    return names + [name for outcome in event.outcomes for name in _in_updates(outcome.updates)]


class Partition:
    """The variables of a system in groups, as a disjoint-set forest.

    The phase of a mission is no matter of chance, so it connects nothing: it is a group of its own,
    and each group that needs it gets a copy.
    """

    def __init__(self, system: EventSystem, parameters: Parameters):
        self._system = system
        self._parent = {name: name for name in system.names}
        self._opened: set[str] = set()
        self._names = [
            [x for x in _in_event(event) if x in self._parent] for event in system.events
        ]
        shared: dict[object, list[str]] = {}  # events with one clock, or one set of dates, are one
        for number, (event, names) in enumerate(zip(system.events, self._names, strict=True)):
            timing, key = event.timing, event.timing.clock or number
            if timing.is_dated:
                dates = Dates.read(timing.every, timing.at, parameters)
                numbers = (*dates.once, *dates.first, dates.period or 0)
                key = str([timing.clock, *(f"{x:.13g}" for x in numbers)])
            shared.setdefault(key, []).extend(names)
        draws = (_in_updates(x for y in draw for x in y.updates) for draw in system.initial_draws)
        invariants = map(mentions, system.invariants.values())
        switches = (_in_updates([x]) for y in system.initial_switching for x in y.updates)
        for together in (*shared.values(), *draws, *switches, *invariants, *_in_queues(system)):
            self.join(together)

    def _root(self, name: str) -> str:
        while (parent := self._parent[name]) != name:
            self._parent[name] = name = self._parent[parent]
        return name

    def join(self, names: Iterable[str]) -> None:
        """Put these names, and all that their formulas mention, in one group."""
        waiting, root = list(names), None
        while waiting:
            if (name := waiting.pop()) in self._parent and name != PHASE:
                root = root or self._root(name)
                self._parent[self._root(name)] = root
                if name in self._system.formulas and name not in self._opened:
                    self._opened.add(name)
                    waiting += mentions(self._system.formulas[name])

    def groups(self) -> list[EventSystem]:
        """Each group as a system of its own, which is never down."""
        system = self._system
        variables: dict[str, list[str]] = {}
        for name in system.variables:
            variables.setdefault(self._root(name), []).append(name)
        events: dict[str, list[Event]] = {root: [] for root in variables}
        clock = [event for event in system.events if event.place == PHASE_CHANGE]
        for event, names in zip(system.events, self._names, strict=True):
            if event.place != PHASE_CHANGE:  # one that mentions no variable may go with any group
                roots = (self._root(x) for x in names if x != PHASE)
                events[next((x for x in roots if x in events), next(iter(events)))].append(event)
        groups = []
        for root, own in variables.items():
            used = self.behind(name for event in events[root] for name in _in_event(event))
            timed = [PHASE] if PHASE in used or root == PHASE else []
            groups.append(
                _restricted(system, {*own, *timed}, [*(clock if timed else ()), *events[root]])
            )
        return groups

    def behind(self, names: Iterable[str]) -> set[str]:
        """Those names, and all that their formulas mention."""
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += mentions(self._system.formulas.get(name, ZERO))
        return found


def _restricted(system: EventSystem, own: Collection[str], events: list[Event]) -> EventSystem:
    def is_own(updates: Iterable[Update]) -> bool:
        return any(name in own for name in _in_updates(updates))

    variables = {name: value for name, value in system.variables.items() if name in own}
    return replace(
        system,
        variables=variables,
        events=events,
        down=ZERO,
        planned=ZERO,
        name_of=str,
        initial_draws=[x for x in system.initial_draws if any(is_own(y.updates) for y in x)],
        initial_switching=tuple(
            replace(x, updates=tuple(update for update in x.updates if is_own([update])))
            for x in system.initial_switching
        ),
        invariants={k: x for k, x in system.invariants.items() if any(y in own for y in x.names())},
    )


@dataclass(frozen=True)
class GroupDefinition(ImplicitDefinition):
    """One independent group of a model, to be solved alone."""

    system: EventSystem
    max_states: int

    def check(self, parameters: Parameters) -> None:
        """The whole model has been checked."""

    def document(self) -> dict[str, Any]:
        raise NotImplementedError("a group is never saved")

    def event_system(self, parameters: Parameters) -> EventSystem:
        return self.system
