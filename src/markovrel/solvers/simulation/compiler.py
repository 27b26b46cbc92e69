"""An event system as a program, with no state listed."""

from __future__ import annotations

from collections import ChainMap, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np

from markovrel.definitions.base import DOWN, PLANNED, UP
from markovrel.definitions.dates import Dates
from markovrel.definitions.events import (
    Assign,
    CrewQueue,
    Dequeue,
    Enqueue,
    Event,
    EventSystem,
    Outcome,
    Switch,
    Update,
    broken_invariant,
)
from markovrel.definitions.rewards import Reward
from markovrel.distributions.base import Distribution
from markovrel.errors import ModelError, located, quoted
from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.expressions.tree import ZERO, Expression
from markovrel.solvers.method import OverVariables, RewardStructure
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.expressions import Linear, NodeGraph
from markovrel.solvers.simulation.program import Counter, Program, Timer
from markovrel.statespace.rewards import by_phase_reward
from markovrel.statespace.varying import VaryingRate, split_off_constant

Shift = tuple[int, int]


def needs_states(system: EventSystem, parameters: Parameters) -> bool:
    """Whether it has a delay, or a rate in which t and the variables cannot be told apart."""
    names = system.names
    for timing in (event.timing for event in system.events):
        if timing.delay is not None:
            return True
        if timing.rate is not None and parameters.uses_time(tree := tree_of(timing.rate)):
            shape = split_off_constant(tree, parameters)[1]
            if not names.keys().isdisjoint(shape.names()):
                return True
    return False


class EventProgram(Program):
    """``shifts`` has for each timer the variables that it changes, and in which direction."""

    def __init__(self, system: EventSystem, parameters: Parameters):
        self.system, self.parameters = system, parameters
        self.graph = graph = NodeGraph(system.variables, system.formulas, parameters)
        self.labels = list(dict.fromkeys(x.timing.label for x in system.events if x.timing.label))
        self._outcomes: list[tuple[float, ...]] = []
        self._updates: list[tuple[float, ...]] = []
        self._slots: list[tuple[float, ...]] = []
        self._switches: dict[tuple[str, ...], tuple[int, int]] = {}
        self._queues: list[tuple[CrewQueue, int, int]] = []
        self.supply_of: dict[int, Linear] = {}  # for each variable that counts parts in service
        self.shifts: list[list[Shift]] = []
        self.initial_chances: dict[Shift, float] = defaultdict(float)
        self._lowered: dict[int, tuple[list[tuple[float, ...]], list[Shift]]] = {}
        self.state, self._one = graph.constant(0), graph.constant(1)
        self._is_down = graph.truth(graph.linear(system.down))
        self.down, self.has_planned = graph.node(self._is_down), system.planned != ZERO
        self._invariants = {x: graph.node(tree) for x, tree in system.invariants.items()}
        holding = [Linear.of(node) for node in self._invariants.values()]
        self.invalid = graph.node(graph.at_least(len(holding), holding).complement())
        groups = self._by_clock()
        self.timers = [self._timer(events) for events in groups]
        rates = (None if x.timing.rate is None else tree_of(x.timing.rate) for x, *_ in groups)
        self._paces = list(map(self._usual_pace, self.timers, rates))
        self.recovery = self._longest_recovery()
        self._mark_irreversible()
        self.draws = self._initial_draws()
        self.outcomes = np.array(self._outcomes, at.OUTCOME)
        self.updates, self.slots = (
            np.array(self._updates, at.UPDATE),
            np.array(self._slots, at.SLOT),
        )
        self.most_outcomes = len(self.outcomes)
        self.queues, first = np.zeros(len(self._queues), at.QUEUE), 0
        for number, (queue, head, tail) in enumerate(self._queues):
            size = 2 << len(queue.positions).bit_length()
            self.queues[number], first = (head, tail, first, size), first + size

    def _by_clock(self) -> list[list[Event]]:
        """The events that share each clock or set of dates."""
        groups: dict[Hashable, list[Event]] = {}
        seen: list[Dates] = []
        for number, event in enumerate(self.system.events):
            timing = event.timing
            key: Hashable = timing.clock or number
            if timing.is_dated:
                dates = Dates.read(timing.every, timing.at, self.parameters)
                if (same := next((x for x in seen if x.same_as(dates)), None)) is None:
                    seen.append(dates)
                key = (timing.clock, same or dates)
            groups.setdefault(key, []).append(event)
        return list(groups.values())

    def _timer(self, events: list[Event]) -> Timer:
        graph, timing, place = self.graph, events[0].timing, events[0].place
        first, name = len(self._outcomes), f"clock {quoted(timing.clock)}"
        self.shifts.append([])
        with located(place):
            if timing.rate is not None:
                rate, law = tree_of(timing.rate), None
                if self.parameters.uses_time(rate):
                    rate, shape = split_off_constant(rate, self.parameters)
                    law = VaryingRate(shape, self.parameters, {}, place)
                self._add_outcomes(events[0].outcomes, Linear(1.0), timing.label)
                guard, pace = graph.node(events[0].guard), graph.node(rate)
                return Timer(place, law, guard, pace, first, len(self._outcomes), place)
            guards, speeds, shares = [], [], len(events) > 1 or timing.is_dated
            for event in events:
                guard_form, share = (
                    graph.linear(event.guard),
                    graph.linear(tree_of(event.timing.weight)),
                )
                guards.append(
                    graph.at_least(2, [guard_form, share]) if share != Linear(1.0) else guard_form
                )
                speeds.append(
                    graph.linear(tree_of(1 if event.timing.speed is None else event.timing.speed))
                )
                weight = graph.only_if(guard_form, share) if shares else share
                self._add_outcomes(event.outcomes, weight, event.timing.label)
            speed = speeds[-1]
            for enabled, own in zip(guards, speeds, strict=True) if len(set(speeds)) > 1 else ():
                speed = graph.apply(at.IF, [enabled, own, speed])
            return Timer(
                name if timing.clock else f"the clock of {place}",
                Dates.read(timing.every, timing.at, self.parameters)
                if timing.time is None
                else self.parameters.distribution(timing.time, "time"),
                graph.node(graph.at_least(1, guards)),
                graph.node(speed),
                first,
                len(self._outcomes),
                place,
                shares or timing.weight != 1,
                in_order=self.is_in_order(timing.label),
            )

    def _add_outcomes(
        self, outcomes: Sequence[Outcome], share: Linear, label: str | None, *, begins: bool = True
    ) -> None:
        """An outcome that ``begins`` an event first remembers what its switches will compare."""
        graph = self.graph
        for outcome in outcomes:
            first = len(self._updates)
            for update in outcome.updates:
                if begins and isinstance(update, Switch):
                    self._add_update(at.REMEMBER, span=self._slots_of(update))
            for update in outcome.updates:
                self._lower(update)
            chance = graph.linear(outcome.probability)
            weight, node = chance.constant, share
            if chance.terms:
                weight, node = 1.0, graph.only_if(share, graph.apply(at.MULTIPLY, [share, chance]))
            number = self.labels.index(label) + 1 if label else 0
            self._outcomes.append((weight, graph.node(node), first, len(self._updates), number, -1))

    def _add_update(
        self,
        kind: int,
        value: Linear = Linear(0.0),  # noqa: B008
        variable: int = 0,
        free: int = 0,
        span: tuple[int, int] = (0, 0),
    ) -> None:
        if len(value.terms) > 1:
            value = Linear.of(self.graph.node(value))
        node, scale = value.terms[0] if value.terms else (self._one, 0.0)
        self._updates.append((scale, value.constant, kind, variable, node, free, *span))

    def _lower(self, update: Update) -> None:
        """Many events may share an update, as the deliveries of a part do."""
        if id(update) in self._lowered:
            self._updates += self._lowered[id(update)][0]
        else:
            first = len(self._updates)
            shifts = self._add_updates(update)
            self._lowered[id(update)] = self._updates[first:], shifts
        self.shifts[-1] += self._lowered[id(update)][1]

    def _add_updates(self, update: Update) -> list[Shift]:
        graph, shifts = self.graph, []
        match update:
            case Assign(values):
                for count, (name, tree) in enumerate(values.items(), 1):
                    variable, value = graph.variables[name], graph.linear(tree)
                    kind = at.COMMIT if count == len(values) else at.STAGE
                    self._add_update(kind, value, variable)
                    if (way := self._direction(variable, value)) is not None:
                        shifts.append((variable, way))
            case Enqueue(queue, repair_class, count):
                waiting, free = graph.variables[queue.waiting[repair_class]], graph.node(queue.free)
                self._add_update(at.ENQUEUE, graph.linear(count), waiting, free, self._queue(queue))
            case Dequeue(queue):
                self._add_update(at.DEQUEUE, span=self._queue(queue))
            case Switch():
                answers = Linear(update.needed, () if update.stuck else Linear.of(self._one).terms)
                self._add_update(at.SWITCH, answers, span=self._slots_of(update))
        return shifts

    def _queue(self, queue: CrewQueue) -> tuple[int, int]:
        for number, (known, _, _) in enumerate(self._queues):
            if known is queue:
                return number, 0
        self._queues.append((queue, self.graph.variable(0), self.graph.variable(0)))
        return len(self._queues) - 1, 0

    def _slots_of(self, switch: Switch) -> tuple[int, int]:
        graph, first = self.graph, len(self._slots)
        if switch.serving not in self._switches:
            for name, tree in zip(switch.serving, switch.supply, strict=True):
                self.supply_of[graph.variables[name]] = supply = graph.linear(tree)
                self._slots.append((0.0, 0.0, graph.variables[name], graph.node(supply)))
            self._switches[switch.serving] = first, len(self._slots)
        return self._switches[switch.serving]

    def _initial_draws(self) -> list[Timer]:
        """The first remembers the state as new, against which the last one switches."""
        system, first = self.system, len(self._updates)
        self.shifts.append([])
        for update in system.initial_switching[0].updates:
            if isinstance(update, Switch):
                self._add_update(at.REMEMBER, span=self._slots_of(update))
        self._outcomes.append((1.0, self._one, first, len(self._updates), 0, -1))
        ends = [len(self._outcomes) - 1, len(self._outcomes)]
        for draw in (
            [*system.initial_draws, system.initial_switching] if system.initial_draws else ()
        ):
            for outcome in draw:
                self.shifts[-1] = []
                self._add_outcomes([outcome], Linear(1.0), None, begins=False)
                for shift in set(self.shifts[-1]):
                    self.initial_chances[shift] += self._outcomes[-1][0]
            ends.append(len(self._outcomes))
        self.shifts.pop()
        return [
            Timer(f"draw {i}", None, self.state, self.state, ends[i], ends[i + 1])
            for i in range(len(ends) - 1)
        ]

    def _direction(self, variable: int, value: Linear) -> int | None:
        """1 or −1 if an assignment raises or lowers a variable, and 0 if it sets it back."""
        if not value.terms:
            return int(np.sign(value.constant - self.graph.nodes[variable].low))
        step = Linear.sum([(value, 1.0), (Linear.of(variable), -1.0)])
        if any(node == variable for node, _ in step.terms):
            return None
        return int(np.sign(step.constant + sum(weight for _, weight in step.terms))) or None

    def _mark_irreversible(self) -> None:
        """Mark the timers that step a variable in a way that nothing ever takes back."""
        ways: dict[int, set[int]] = {}
        for variable, way in {shift for shifts in self.shifts for shift in shifts}:
            ways.setdefault(variable, set()).add(way)
        for number, shifts in enumerate(self.shifts):
            if any(ways.get(variable) in ({1}, {-1}) for variable, _ in shifts):
                self.timers[number] = self.timers[number]._replace(irreversible=True)

    def counter(self, graph: NodeGraph, reward: RewardStructure) -> Counter:
        parts, spread = [], float(0 < len(reward.kinds) < 3)
        if reward.kinds:
            working = self._is_down.complement()
            planned = graph.at_least(2, [working, graph.linear(self.system.planned)])
            forms = {DOWN: self._is_down, PLANNED: planned}
            forms[UP] = Linear.sum([(working, 1.0), (planned, -1.0)])
            parts = [(forms[kind], 1.0) for kind in reward.kinds]
        if isinstance(over := reward.states, OverVariables):
            tree = _per_time(over)
            signed = Linear.sum([(graph.linear(tree), over.sign)])
            parts.append((graph.apply(at.MAXIMUM, [signed, Linear(0.0)]), 1.0))
            spread += self._spread(tree, over.sign)
        node = graph.node(Linear.sum(parts))
        return Counter(node, float(reward.failures), self.per_label(reward), spread)

    def paces(self) -> list[float]:
        return self._paces

    def _usual_pace(self, timer: Timer, rate: Expression | None) -> float:
        """A rate with every variable at 1, which for units that are counted is that of one."""
        if rate is None:
            return 1.0
        if isinstance(timer.law, VaryingRate):
            rate = split_off_constant(rate, self.parameters)[0]
        ones = {name: np.float64(1) for name in rate.names() if name in self._names}
        pace = float(evaluate_number(rate, ChainMap(ones, self.parameters.constants)))
        return pace if 0 < pace < np.inf else 0.0

    def _longest_recovery(self) -> float:
        """The greatest mean time among the clocks that lower a variable or set it back."""
        means = [0.0]
        for timer, shifts, pace in zip(self.timers, self.shifts, self._paces, strict=True):
            if shifts and shifts[0][1] <= 0:
                if isinstance(timer.law, Dates):
                    means.append(timer.law.period or 0.0)
                elif isinstance(timer.law, Distribution):
                    means.append(timer.law.mean())
                elif pace > 0:
                    means.append(1 / pace)
        return max(means)

    def _spread(self, tree: Expression, sign: int) -> float:
        """A guess at how large a reward can be: its greatest with each name at 0 or at 1."""
        names = [name for name in tree.names() if name in self._names]
        corners = np.random.default_rng(0).integers(0, 2, (len(names), 64)).astype(float)
        values = self.parameters.number(
            str(tree), "a reward", dict(zip(names, corners, strict=True))
        )
        return float(np.max(sign * np.nan_to_num(values, posinf=0.0, neginf=0.0), initial=0.0))

    @cached_property
    def _names(self) -> dict[str, None]:
        return self.system.names

    def state_name(self, machine: Machine) -> str:
        values = machine.nodes["value"]
        row = {name: int(values[node]) for name, node in self.graph.variables.items()}
        for (queue, head, tail), ring in zip(self._queues, self.queues, strict=True):
            classes = {self.graph.variables[name]: i + 1 for i, name in queue.waiting.items()}
            places = ring["first"] + np.arange(int(values[head]), int(values[tail])) % ring["size"]
            row.update(
                zip(queue.positions, map(classes.__getitem__, machine.rings[places]), strict=False)
            )
        return self.system.name_of(list(row.values()))

    def fault(self, machine: Machine) -> ModelError:
        status, state = machine.status[0], quoted(self.state_name(machine))
        subject, value = int(status["subject"]), float(status["value"])
        if status["code"] == at.INVALID:
            values = machine.nodes["value"]
            text = next(text for text, node in self._invariants.items() if not values[node])
            return broken_invariant(text, state)
        if status["code"] == at.BAD_VALUE:
            return ModelError(
                f"a rule sets {quoted(list(self.graph.variables)[subject])} to {value:g} in state "
                f"{state}, but variables are whole numbers of at most 15 digits"
            )
        timer = self.timers[subject]
        if status["code"] == at.BAD_SHARES:
            wanted = "at most 1" if isinstance(timer.law, Dates) else "1"
            return ModelError(
                f"in state {state}, the probabilities of {timer.name} sum to {value:.12g}; "
                f"they must sum to {wanted}, and none can be negative"
            )
        what = "rate" if timer.law is None or isinstance(timer.law, VaryingRate) else "speed"
        return ModelError(
            f"the {what} of {timer.name} is {value:g} in state {state}; it cannot be negative or "
            "undefined, so rule that state out with `when`"
        )


def _per_time(over: OverVariables) -> Expression:
    """A reward's expression, with the values that the phases give to its parameters."""
    reward, mission = Reward(over.term, {}), over.model.definition.mission
    if mission is not None:
        reward = by_phase_reward(reward, mission.values(over.model.parameters))
    assert not isinstance(reward.states, Mapping)
    return tree_of(reward.states)
