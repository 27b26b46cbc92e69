"""Units as an event system: an event for each failure, common cause and repair."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from markovrel.definitions.events import (
    Assign,
    Dequeue,
    Enqueue,
    Event,
    EventSystem,
    Outcome,
    Switch,
    Update,
)
from markovrel.definitions.phases import by_phase
from markovrel.definitions.structure.blocks import Standby
from markovrel.definitions.timing import Timing
from markovrel.definitions.units.encoding import Encoding
from markovrel.definitions.units.lumping import Lumping
from markovrel.definitions.units.unit import Mode
from markovrel.errors import ModelError
from markovrel.expressions.parameters import Parameters, Term, tree_of
from markovrel.expressions.tree import (
    ONE,
    Expression,
    Name,
    Number,
    Operation,
    Unary,
    joined,
    operation,
)

_MOST_SWITCHES = 8  # that one event may call on


def lower(lumping: Lumping, parameters: Parameters) -> EventSystem:
    """The event system of some units.

    Rewards may use ``up``, ``failed`` (units), ``busy`` (crews) and the name of any unit that is
    not merged (1 while it works), unless a parameter has that name.
    """
    taken = [*parameters, *(name for group in lumping.groups for name in group.members)]
    prefix = "_" * (1 + max(len(name) - len(name.lstrip("_")) for name in taken))
    encoding = Encoding(lumping, prefix)
    lowering = _Lowering(encoding)
    events = list(lowering.events())
    groups = range(len(lumping.groups))
    draws = {group: x for group in groups if len(x := lowering.initial_draw(group)) > 1}
    switching = lowering.switched((), draws)
    public = {"up": lowering.up, "failed": joined("+", map(Name, encoding.down))}
    public["busy"] = encoding.busy
    for name, (group, _) in encoding.place.items():
        public.pop(name, None)
        if encoding.size(group) == 1:
            public[name] = encoding.working(group)
    return EventSystem(
        variables=encoding.as_new,
        events=events,
        down=Unary("not", lowering.up),
        name_of=encoding.name_of,
        formulas={**{k: x for k, x in public.items() if k not in parameters}, **encoding.formulas},
        initial_draws=list(draws.values()),
        initial_switching=switching,
        bounded=True,
    )


class _Lowering:
    def __init__(self, encoding: Encoding):
        self._encoding, self._lumping = encoding, encoding.lumping
        blocks = encoding.lumping.phase_blocks or [encoding.lumping.block]
        self.up = by_phase([encoding.works(block) for block in blocks])

    def events(self) -> Iterator[Event]:
        for number, group in enumerate(self._lumping.groups):
            for mode in group.unit:
                if mode.life is not None:
                    yield self._failure(number, mode, mode.life, running=True)
                if mode.standby_life is not None:
                    yield self._failure(number, mode, mode.standby_life, running=False)
        yield from map(self._common_cause, range(len(self._lumping.causes)))
        yield from map(self._repair, self._encoding.repaired)

    def _failure(self, group: int, mode: Mode, life: Term, *, running: bool) -> Event:
        encoding = self._encoding
        exposed = encoding.running(group)
        updates = self._take_down(self._lumping.class_of[group, mode.name], ONE)
        if not running:
            exposed = operation(encoding.working(group), "-", exposed)
        elif encoding.size(group) > 1:  # the one that failed was among those in service
            slots = (pair for slots in encoding.serving.values() for pair in slots.items())
            updates += [_add(variable, "-", ONE) for slot, variable in slots if slot.group == group]
        clock = self._title("life" if running else "standby life", group, mode.name)
        timing = self._timing(life, group, exposed, clock, mode.name or "failure")
        allowed = encoding.dynamics.permits(self._lumping.groups[group].members[0], updates)
        outcomes = self.switched(updates, [group])
        return self._failing(f"the {clock}", timing, joined("*", [exposed, *allowed]), outcomes)

    def _common_cause(self, number: int) -> Event:
        encoding, cause = self._encoding, self._lumping.causes[number]
        groups, updates = encoding.groups_of(cause.units), []
        for group in groups:
            updates += self._take_down(
                self._lumping.class_of[group, number], encoding.working(group)
            )
        exposed = joined("+", map(encoding.working, groups))
        timing = Timing(rate=cause.rate, label="common cause")
        outcomes = self.switched(updates, groups)
        return self._failing(f"common cause {number + 1}", timing, exposed, outcomes)

    def _failing(
        self, place: str, timing: Timing, exposed: Expression, outcomes: tuple[Outcome, ...]
    ) -> Event:
        only_while_up = self._lumping.stops or not self._lumping.failures_while_down
        return Event(place, timing, self._guard(exposed, only_while_up), outcomes)

    def _repair(self, number: int) -> Event:
        encoding, kind = self._encoding, self._lumping.repair_classes[number]
        assert kind.repair is not None
        updates: list[Update] = [_add(encoding.down[number], "-", ONE)]
        if encoding.queue is not None:
            updates.append(Dequeue(encoding.queue))
        updates += [self._switch(x, stuck=False) for x in encoding.standbys_around([kind.group])]
        updates += encoding.dynamics.after_repair(self._lumping.groups[kind.group].members[0])
        clock, count = self._title("repair", kind.group, kind.name), encoding.in_repair(number)
        timing = self._timing(kind.repair, kind.group, count, clock, "repair")
        guard = self._guard(count, self._lumping.stops)
        return Event(f"the {clock}", timing, guard, (Outcome(tuple(updates)),))

    def initial_draw(self, group: int) -> tuple[Outcome, ...]:
        """How many of a group start failed. Modes strike independently, and the first counts."""
        spared: list[Expression] = []
        struck: dict[int, list[Expression]] = {}
        for mode in self._lumping.groups[group].unit:
            if mode.probability is not None:
                chance, number = tree_of(mode.probability), self._lumping.class_of[group, mode.name]
                struck.setdefault(number, []).append(joined("*", [*spared, chance]))
                spared.append(operation(1, "-", chance))
        size, good = self._encoding.size(group), joined("*", spared)
        outcomes = [Outcome((), _power(good, size))]
        for number, terms in struck.items():  # a group of several has one such repair class
            for count in range(1, size + 1):
                orders = Number(float(math.comb(size, count)))
                factors = [orders, _power(joined("+", terms), count), _power(good, size - count)]
                updates = tuple(self._take_down(number, Number(count)))
                outcomes.append(Outcome(updates, joined("*", factors)))
        return tuple(outcomes)

    def switched(self, updates: Sequence[Update], groups: Collection[int]) -> tuple[Outcome, ...]:
        """The updates and then the switching, for each set of switches that may stick."""
        failed = [self._lumping.groups[group].members[0] for group in groups]
        updates = [*updates, *self._encoding.dynamics.after_failure(failed, self._fail_dependent)]
        standbys = self._encoding.standbys_around(groups)
        chances = {x: tree_of(x.switch_failure) for x in standbys if x.switch_failure is not None}
        if len(chances) > _MOST_SWITCHES:
            raise ModelError(
                f"one failure calls on {len(chances)} switches that may fail; "
                f"the limit is {_MOST_SWITCHES}"
            )
        return tuple(
            Outcome(
                (*updates, *(self._switch(x, stuck=x in stuck) for x in standbys)),
                joined(
                    "*", (p if x in stuck else operation(1, "-", p) for x, p in chances.items())
                ),
            )
            for count in range(len(chances) + 1)
            for stuck in itertools.combinations(chances, count)
        )

    def _fail_dependent(self, unit: str, condition: Expression) -> list[Update]:
        """A trigger fails a unit in the first of its modes."""
        group = self._encoding.place[unit][0]
        mode = self._lumping.groups[group].unit[0]
        return self._take_down(self._lumping.class_of[group, mode.name], condition)

    def _switch(self, standby: Standby, *, stuck: bool) -> Switch:
        slots = self._encoding.serving[standby]
        supply = tuple(map(self._encoding.supply, slots))
        return Switch(standby.needed, tuple(slots.values()), supply, stuck)

    def _take_down(self, repair_class: int, count: Expression) -> list[Update]:
        queue, down = self._encoding.queue, _add(self._encoding.down[repair_class], "+", count)
        if queue is None or repair_class not in queue.waiting:
            return [down]
        return [Enqueue(queue, repair_class, count), down]

    def _guard(self, count: Expression, only_while_up: bool) -> Expression:
        some = operation(count, ">", 0)
        return operation(some, "and", self.up) if only_while_up else some

    def _title(self, what: str, group: int, mode: str | None) -> str:
        return f"{what} of {self._lumping.groups[group].name}" + (f" ({mode})" if mode else "")

    def _timing(self, time: Term, group: int, count: Expression, clock: str, label: str) -> Timing:
        """An exponential time is a rate, times the number of a group's units that it acts on."""
        rate = self._lumping.rates[time]
        if rate is None:
            return Timing(time=time, clock=clock, label=label)
        if self._encoding.size(group) == 1:
            return Timing(rate=str(rate), label=label)
        name = self._encoding.named("count", count)
        if isinstance(rate, Operation) and rate.operators == ("/",) and str(rate).startswith("1/"):
            return Timing(rate=str(replace(rate, operands=(name, rate.operands[1]))), label=label)
        return Timing(rate=str(name * rate), label=label)


def _add(variable: str, sign: str, amount: Expression) -> Assign:
    return Assign({variable: operation(Name(variable), sign, amount)})


def _power(base: Expression, exponent: int) -> Expression:
    return (ONE, base)[exponent] if exponent < 2 else operation(base, "^", exponent)
