"""The next-state generator: an event system with its parameters, run on many states at once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from markovrel.definitions.base import DOWN, PLANNED, UP
from markovrel.definitions.events import (
    Assign,
    Connectivity,
    CrewQueue,
    Dequeue,
    Enqueue,
    Event,
    EventSystem,
    Switch,
    Update,
)
from markovrel.definitions.structure.blocks import connects
from markovrel.definitions.timing import Timing
from markovrel.errors import TooManyStates
from markovrel.expressions.evaluation import evaluate
from markovrel.expressions.parameters import Parameters, Term, tree_of
from markovrel.expressions.tree import PRODUCT, SUM, Expression, Operation, joined
from markovrel.numerics.arrays import Array
from markovrel.statespace.store import Columns

_MOST_STARTS = 70_000  # each has its probability as an expression

Reader = Callable[[Columns], Any]  # gives an array with an entry for each state, or one value


@dataclass(frozen=True)
class Command:
    """A guarded command: where ``guard`` holds, ``effect`` gives new values to some variables.

    ``weight`` is its rate or probability, or for a rate that uses t whether that is ever positive.
    """

    place: str
    timing: Timing
    guard: Reader
    weight: Reader
    effect: Callable[[Columns], dict[str, Any]]


class Generator:
    """Reads and changes states, which come as ``Columns`` that have passed through ``scope``."""

    def __init__(self, system: EventSystem, parameters: Parameters):
        self.system, self.parameters, self._names = system, parameters, system.names
        self._readers: dict[int, tuple[Expression, Reader]] = {}  # by identity: hashing is slow

    def scope(self, states: Columns) -> Columns:
        """The variables, and the formulas too."""
        if not self.system.formulas:
            return states
        return _Scope(self, states)

    def formula(self, name: str, states: Columns) -> Array:
        match formula := self.system.formulas[name]:
            case Connectivity(network, links):
                value = connects(network, [self.read(link, states) for link in links])
            case _:
                value = self.read(formula, states)
        return value if np.ndim(value) else np.full(states.size, value)

    def read(self, tree: Expression, states: Columns) -> Any:
        """The value of one of the system's expressions."""
        if id(tree) not in self._readers:
            self._readers[id(tree)] = tree, self._reader(tree)
        return self._readers[id(tree)][1](states)

    def _reader(self, tree: Expression) -> Reader:
        names, parameters = tree.names(), self.parameters
        used = [name for name in names if name in self._names]
        constants = {
            name: parameters.constants[name] for name in names if name in parameters.constants
        }
        if not used:
            value = evaluate(tree, constants)
            return lambda _: value
        return lambda states: evaluate(tree, constants | {name: states[name] for name in used})

    def kinds(self, states: Columns) -> Array:
        down, planned = (self.read(x, states) for x in (self.system.down, self.system.planned))
        return np.where(down, DOWN, np.where(planned, PLANNED, UP))

    def weight(self, timing: Timing) -> Reader:
        tree = tree_of(timing.weight)
        return self._presence(tree) if self.parameters.uses_time(tree) else self._reader(tree)

    def _presence(self, tree: Expression) -> Reader:
        """False where an expression is zero for every t."""
        if not self.parameters.uses_time(tree):
            value = self._reader(tree)
            return lambda states: value(states) != 0
        tree = self.parameters.resolve(tree)
        if not isinstance(tree, Operation) or tree.precedence not in (SUM, PRODUCT):
            return lambda _: True
        operands = zip(("", *tree.operators), tree.operands, strict=True)
        parts = [self._presence(operand) for operator, operand in operands if operator != "/"]
        join = np.logical_or if tree.precedence == SUM else np.logical_and
        return lambda states: reduce(join, (part(states) for part in parts))

    def commands(self) -> list[Command]:
        return [command for event in self.system.events for command in self._commands(event)]

    def _commands(self, event: Event) -> Iterator[Command]:
        """One for the states in which the event's outcomes agree, and one for each outcome."""
        timing, guard = event.timing, partial(self.read, event.guard)
        effects = [partial(self._effect, timing, outcome.updates) for outcome in event.outcomes]

        def split(states: Columns, *, differ: bool) -> Any:
            holds = np.broadcast_to(guard(states), states.size).astype(bool)
            if holds.any():
                enabled = states.take(np.flatnonzero(holds))
                first, last = effects[0](enabled), effects[-1](enabled)
                holds[holds] = (sum(first[name] != last[name] for name in first) > 0) == differ
            return holds

        agreeing = guard if len(effects) == 1 else partial(split, differ=False)
        yield Command(event.place, timing, agreeing, self.weight(timing), effects[0])
        for outcome, effect in (
            zip(event.outcomes, effects, strict=True) if len(effects) > 1 else ()
        ):
            chance = outcome.probability
            value = chance if timing.weight == 1 else tree_of(timing.weight) * chance
            weight: dict[str, Any] = {timing.weight_key: str(value)}
            share = replace(timing, **weight)
            yield Command(
                event.place, share, partial(split, differ=True), self.weight(share), effect
            )

    def _effect(self, timing: Timing, updates: Sequence[Update], states: Columns) -> dict[str, Any]:
        """A paused clock never fires, so its edge is a loop that only keeps it running."""
        changed = self.apply(updates, states)
        if timing.speed is None:
            return changed
        runs = self.read(tree_of(timing.speed), states) != 0
        return {name: np.where(runs, values, states[name]) for name, values in changed.items()}

    def apply(
        self, updates: Sequence[Update], states: Columns, before: Columns | None = None
    ) -> dict[str, Any]:
        """The variables that the updates set. The event began in ``before``, or else ``states``."""
        now = _Scope(self, states)
        for update in updates:
            match update:
                case Assign(values):
                    now.put({name: self.read(tree, now) for name, tree in values.items()})
                case Enqueue():
                    now.put(self._enqueue(update, now))
                case Dequeue(queue):
                    now.put(_dequeue(queue, now))
                case Switch():
                    now.put(self._switch(update, now, states if before is None else before))
        return now.changed

    def _enqueue(self, update: Enqueue, states: Columns) -> dict[str, Any]:
        queue, code = update.queue, update.repair_class + 1
        joining = np.maximum(self.read(update.count, states) - self.read(queue.free, states), 0)
        first = sum(states[name] for name in queue.waiting.values())
        last, waiting = first + joining, queue.waiting[update.repair_class]
        used = range(int(np.min(first)), min(int(np.max(last)), len(queue.positions)))
        new = {
            queue.positions[i]: states[queue.positions[i]] + code * ((first <= i) & (i < last))
            for i in used
        }
        return new | {waiting: states[waiting] + joining}

    def _switch(self, switch: Switch, states: Columns, before: Columns) -> dict[str, Any]:
        names, new = switch.serving, {}
        supply = [1.0 * self.read(tree, states) for tree in switch.supply]
        serving = [np.minimum(states[name], x) for name, x in zip(names, supply, strict=True)]
        vacant = switch.needed - sum(serving)
        called = 0 if switch.stuck else sum(before[name] for name in names) - sum(serving)
        for i, name in enumerate(names):
            spares = np.minimum(called, supply[i] - serving[i])
            returned = np.clip(supply[i] - self.read(switch.supply[i], before), 0, vacant)
            new[name] = serving[i] + spares + returned
            called, vacant = called - spares, vacant - spares - returned
        return new

    def initial_states(self) -> dict[tuple[int, ...], Term]:
        """Each row of variables that the system can start in, with its probability."""
        system = self.system
        draws, switching = system.initial_draws, system.initial_switching
        if not draws:
            return {tuple(system.variables.values()): 1}
        if math.prod(map(len, draws)) * len(switching) > _MOST_STARTS:
            raise TooManyStates(
                f"fixed chances of failure make more than {_MOST_STARTS:,} initial states"
            )
        cases = np.array(list(itertools.product(*(range(len(draw)) for draw in draws))))
        values = {name: np.full(len(cases), float(x)) for name, x in system.variables.items()}

        def columns(source: dict[str, Array]) -> Columns:
            return self.scope(Columns(len(cases), source.__getitem__))

        before = columns({name: column.copy() for name, column in values.items()})
        for draw, chosen in zip(draws, cases.T, strict=True):
            for number, outcome in enumerate(draw):
                index = np.flatnonzero(chosen == number)
                for name, new in self.apply(outcome.updates, columns(values).take(index)).items():
                    values[name][index] = new
        ends = []
        for outcome in switching:
            final = values | self.apply(outcome.updates, columns(values), before)
            ends.append(map(tuple, np.column_stack(list(final.values())).astype(int).tolist()))
        shares: dict[tuple[int, ...], list[Expression]] = {}
        for case, rows in zip(cases.tolist(), zip(*ends, strict=True), strict=True):
            factors = [draw[number].probability for draw, number in zip(draws, case, strict=True)]
            if len(set(rows)) == 1:
                shares.setdefault(rows[0], []).append(joined("*", factors))
                continue
            for row, outcome in zip(rows, switching, strict=True):
                shares.setdefault(row, []).append(joined("*", [*factors, outcome.probability]))
        return {row: str(joined("+", terms)) for row, terms in shares.items()}


class _Scope(Columns):
    """States with their formulas, and with the variables that an event has ``changed`` so far."""

    def __init__(self, generator: Generator, states: Columns):
        self.size, self._generator, self._states = states.size, generator, states
        self.changed: dict[str, Any] = {}
        # The states may have the formulas already, worked out once for a whole frontier.
        self._inherits = states.has_formulas
        self.has_formulas = True

    def __missing__(self, name: str) -> Array:
        is_own = name in self._generator.system.formulas and not self._inherits
        self[name] = values = self._generator.formula(name, self) if is_own else self._states[name]
        return values

    def put(self, values: dict[str, Any]) -> None:
        self.changed |= values
        self.clear()
        self.update(self.changed)
        self._inherits = False


def _dequeue(queue: CrewQueue, states: Columns) -> dict[str, Any]:
    length = int(np.max(sum(states[name] for name in queue.waiting.values())))
    if not length:
        return {}
    head, used = states[queue.positions[0]], queue.positions[:length]
    new: dict[str, Any] = dict(zip(used, [*(states[name] for name in used[1:]), 0], strict=True))
    for code in np.unique(head[head > 0]).astype(int).tolist():
        new[queue.waiting[code - 1]] = states[queue.waiting[code - 1]] - (head == code)
    return new


def where(condition: Any, size: int) -> Any:
    """The positions at which the value of a reader is true."""
    return np.flatnonzero(condition) if np.ndim(condition) else np.arange(size if condition else 0)
