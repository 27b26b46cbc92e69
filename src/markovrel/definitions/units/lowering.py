"""Units as an event system: an event for each failure, test, repair, stop and delivery."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from markovrel.definitions.events import (
    Assign,
    Dequeue,
    Enqueue,
    Event,
    EventSystem,
    Outcome,
    Switch,
    Update,
    added,
)
from markovrel.definitions.phases import by_phase
from markovrel.definitions.structure.blocks import Standby
from markovrel.definitions.timing import Timing
from markovrel.definitions.units.capacity import capacity_of
from markovrel.definitions.units.encoding import Encoding
from markovrel.definitions.units.lumping import Lumping
from markovrel.definitions.units.unit import Mode
from markovrel.errors import ModelError
from markovrel.expressions.parameters import Parameters, Term, tree_of
from markovrel.expressions.tree import (
    ONE,
    ZERO,
    Expression,
    Name,
    Number,
    Operation,
    Unary,
    call,
    joined,
    operation,
)

_MOST_SWITCHES = 8  # that one event may call on


def lower(lumping: Lumping, parameters: Parameters) -> EventSystem:
    """The event system of some units.

    Rewards may use ``up``, ``failed`` (units), ``busy`` (crews), ``capacity``, and the name of any
    unit that is not merged (1 while it works) or that has a count (how many work), unless
    a parameter has that name.
    """
    taken = [*parameters, *(name for group in lumping.groups for name in group.members)]
    prefix = "_" * (1 + max(len(name) - len(name.lstrip("_")) for name in taken))
    encoding = Encoding(lumping, prefix)
    lowering = _Lowering(encoding)
    events = list(lowering.events())
    groups = range(len(lumping.groups))
    draws = {group: x for group in groups if len(x := lowering.initial_draw(group)) > 1}
    switching = lowering.switched((), draws)
    failed = [Name(x) for i, x in enumerate(encoding.down) if i not in encoding.planned.values()]
    public = {"up": lowering.up, "failed": joined("+", failed), "busy": encoding.busy}
    capacities = [capacity_of(block, encoding) for block in lowering.blocks if lumping.capacities]
    if capacities and None not in capacities:
        public["capacity"] = by_phase([x for x in capacities if x is not None])
    for name, (group, _) in encoding.place.items():
        public.pop(name, None)
        if encoding.size(group) == 1:
            public[name] = encoding.working(group)
    public |= {name: joined("+", map(encoding.works, x)) for name, x in lumping.counted.items()}
    if dropped := set(lowering.dropped):
        counts = [name for name, x in lumping.counted.items() if not dropped.isdisjoint(x)]
        for name in (*dropped, *counts, *{"failed"} - encoding.place.keys()):
            public.pop(name, None)
    return EventSystem(
        variables=encoding.as_new,
        events=events,
        down=Unary("not", lowering.not_failed),
        planned=Unary("not", lowering.up) if encoding.planned else ZERO,
        name_of=encoding.name_of,
        formulas={**{k: x for k, x in public.items() if k not in parameters}, **encoding.formulas},
        initial_draws=list(draws.values()),
        initial_switching=switching,
        bounded=True,
        stops=lumping.stops and not lumping.phase_blocks,
    )


class _Lowering:
    def __init__(self, encoding: Encoding):
        self._encoding, self._lumping = encoding, encoding.lumping
        self.blocks = encoding.lumping.phase_blocks or [encoding.lumping.block]
        self.up, self.not_failed = (
            by_phase([encoding.works(block, but_for_maintenance=lenient) for block in self.blocks])
            for lenient in (False, True)
        )

    def events(self) -> Iterator[Event]:
        encoding, classes = self._encoding, self._lumping.repair_classes
        for number, group in enumerate(self._lumping.groups):
            for mode in group.unit:
                yield from self._failures(number, mode)
        yield from map(self._common_cause, range(len(self._lumping.causes)))
        yield from map(self._repair, encoding.repaired)
        yield from (self._test(i, kind.test) for i, kind in enumerate(classes) if kind.test)
        for number, planned in encoding.planned.items():
            yield from self._maintenance(number, planned)
        for store in encoding.stores:
            for place, timing, guard, updates in store.deliveries(self._to_crew):
                yield Event(place, timing, self._guard(guard), (Outcome(tuple(updates)),))

    def _failures(self, group: int, mode: Mode) -> Iterator[Event]:
        dormancy = self._lumping.groups[group].unit.dormancy
        if mode.life is not None:
            yield self._failure(group, mode, mode.life, running=True)
        if mode.standby_life is not None:
            yield self._failure(group, mode, mode.standby_life, running=False)
        elif mode.life is not None and dormancy is not None and self._lumping.rates[mode.life]:
            event = self._failure(group, mode, mode.life, running=False)
            rate = operation(tree_of(dormancy), "*", tree_of(event.timing.weight))
            yield replace(event, timing=replace(event.timing, rate=str(rate)))

    def _failure(self, group: int, mode: Mode, life: Term, *, running: bool) -> Event:
        encoding = self._encoding
        exposed = encoding.running(group)
        updates = self._take_down(self._lumping.class_of[group, mode.name], ONE)
        if not running:
            exposed = operation(encoding.working(group), "-", exposed)
        elif encoding.size(group) > 1:  # the one that failed was among those in service
            slots = (pair for slots in encoding.serving.values() for pair in slots.items())
            updates += [added(x, "-", ONE) for slot, x in slots if slot.group == group]
        clock = self._title("life" if running else "standby life", group, mode.name)
        timing = self._timing(life, group, exposed, clock, mode.name or "failure")
        allowed = encoding.dynamics.permits(self._lumping.groups[group].members[0], updates)
        return self._ageing(f"the {clock}", group, timing, [exposed, *allowed], updates)

    def _ageing(
        self,
        place: str,
        group: int,
        timing: Timing,
        exposed: list[Expression],
        updates: list[Update],
    ) -> Event:
        """An event that a unit's age brings about. A clock that keeps its age gets a speed."""
        encoding, units = self._encoding, self._lumping.groups[group]
        outcomes = self.switched(updates, [group])
        if timing.time is None or units.members[0] not in self._lumping.with_speeds:
            return self._failing(place, timing, joined("*", exposed), outcomes)
        runs = encoding.named("runs", exposed[0])
        factors = [call("if", runs, 1, tree_of(units.unit.dormancy or 0))]
        if not self._lumping.failures_while_down:
            factors.append(encoding.named("up", self.up))
        timing = replace(timing, speed=str(joined("*", factors)))
        guard = self._guard(joined("*", [encoding.working(group), *exposed[1:]]))
        return Event(place, timing, guard, outcomes)

    def _maintenance(self, group: int, number: int) -> Iterator[Event]:
        encoding, maintenance = self._encoding, self._lumping.groups[group].unit.maintenance
        assert maintenance is not None
        down, clock = encoding.down[number], self._title("age", group, None)
        timing = Timing(time=f"deterministic({maintenance.age})", clock=clock, label="maintenance")
        exposed = [encoding.running(group)]
        yield self._ageing(f"the {clock}", group, timing, exposed, [added(down, "+", ONE)])
        clock = self._title("maintenance", group, None)
        timing = self._timing(maintenance.duration, group, ONE, clock, "end of maintenance")
        outcome = self._restored(group, [added(down, "-", ONE)])
        yield Event(f"the {clock}", timing, self._guard(Name(down)), (outcome,))

    def _test(self, number: int, test: Timing) -> Event:
        """It sends each hidden failure of a repair class to its repair, or else restores it."""
        encoding, kind = self._encoding, self._lumping.repair_classes[number]
        found = Name(encoding.hidden.get(number, encoding.down[number]))
        cleared = Assign({found.name: ZERO})
        if number in encoding.hidden:
            outcome = Outcome(tuple(self._found(number, found, cleared)))
        else:
            outcome = self._restored(kind.group, [cleared])
        clock = self._title("test", kind.group, kind.name)
        timing = replace(test, clock=clock, label="detection")
        return Event(f"the {clock}", timing, self._guard(found), (outcome,))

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
        guard = self._guard(exposed, only_while_up=not self._lumping.failures_while_down)
        return Event(place, timing, guard, outcomes)

    def _repair(self, number: int) -> Event:
        encoding, kind = self._encoding, self._lumping.repair_classes[number]
        assert kind.repair is not None
        updates: list[Update] = [added(encoding.down[number], "-", ONE)]
        if encoding.queue is not None:
            updates.append(Dequeue(encoding.queue))
        clock, count = self._title("repair", kind.group, kind.name), encoding.in_repair(number)
        timing = self._timing(kind.repair, kind.group, count, clock, "repair")
        outcome = self._restored(kind.group, updates)
        return Event(f"the {clock}", timing, self._guard(count), (outcome,))

    def _restored(self, group: int, updates: list[Update]) -> Outcome:
        """The updates, and then the answer of the blocks around a unit that works again."""
        switches = [self._switch(x, stuck=False) for x in self._encoding.standbys_around([group])]
        gates = self._encoding.dynamics.after_repair(self._lumping.groups[group].members[0])
        return Outcome((*updates, *switches, *gates))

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
        updates += self._drop_masked(failed)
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

    @cached_property
    def dropped(self) -> list[str]:
        """The units that are counted as down once they no longer matter, which saves states."""
        masking = self._encoding.dynamics.masking if self._lumping.drops_masked else ()
        return [name for name in self._encoding.place if name in masking]

    def _drop_masked(self, failed: Collection[str]) -> list[Update]:
        encoding, values = self._encoding, dict[str, Expression]()
        tied = encoding.dynamics.tied_to(failed) if self.dropped else ()
        for name in (x for x in self.dropped if x in tied):
            group, rank = encoding.place[name]
            if rank == 0:
                count = operation(encoding.dynamics.is_masked(name), "*", encoding.working(group))
                for update in self._fail_dependent(name, count):
                    assert isinstance(update, Assign)  # there is no repair, and so no queue
                    values |= update.values
        return [Assign(values)] if values else []

    def _fail_dependent(self, unit: str, condition: Expression) -> list[Update]:
        """A trigger fails a unit in the first of its modes."""
        group = self._encoding.place[unit][0]
        mode = self._lumping.groups[group].unit.modes[0]
        return self._take_down(self._lumping.class_of[group, mode.name], condition)

    def _switch(self, standby: Standby, *, stuck: bool) -> Switch:
        slots = self._encoding.serving[standby]
        supply = tuple(map(self._encoding.supply, slots))
        return Switch(standby.needed, tuple(slots.values()), supply, stuck)

    def _take_down(self, repair_class: int, count: Expression) -> list[Update]:
        down = added(self._encoding.down[repair_class], "+", count)
        if (hidden := self._encoding.hidden.get(repair_class)) is None:
            return self._found(repair_class, count, down)
        return [Assign({**down.values, **added(hidden, "+", count).values})]

    def _found(self, repair_class: int, count: Expression, record: Assign) -> list[Update]:
        """Failed units seek a part and a crew. Only ``record`` makes them count as busy."""
        if (store := self._encoding.store_of.get(repair_class)) is None:
            return [*self._to_crew(repair_class, count), record]
        settled = Assign({**record.values, **store.settle(repair_class).values})
        return [*store.demand(repair_class, count, self._to_crew), settled]

    def _to_crew(self, repair_class: int, count: Expression) -> list[Update]:
        queue = self._encoding.queue
        return (
            [Enqueue(queue, repair_class, count)] if queue and repair_class in queue.waiting else []
        )

    def _guard(self, count: Expression, *, only_while_up: bool = False) -> Expression:
        some = operation(count, ">", 0)
        if only_while_up or self._lumping.stops:
            return operation(some, "and", self.up if only_while_up else self.not_failed)
        return some

    def _title(self, what: str, group: int, mode: str | None) -> str:
        return f"{what} of {self._lumping.name_of(group)}" + (f" ({mode})" if mode else "")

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


def _power(base: Expression, exponent: int) -> Expression:
    return (ONE, base)[exponent] if exponent < 2 else operation(base, "^", exponent)
