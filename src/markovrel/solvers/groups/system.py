"""Curves of a whole system, from those of its independent groups."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.base import DOWN, PLANNED, UP
from markovrel.definitions.dates import SAME_DATE
from markovrel.definitions.events import EventSystem
from markovrel.definitions.phases import PHASE
from markovrel.expressions.tree import Expression, call
from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.mdd import MDD, Change, Crossings, apply
from markovrel.solvers.groups.composition import Composition
from markovrel.solvers.groups.group import Group, When
from markovrel.solvers.method import NotApplicable, Settings
from markovrel.solvers.scheduled import Scheduled

_ENTRIES = 4_000_000  # nodes × times that are held at once
_MOST_SHARED = 1000  # states of a group whose chances are kept

Amounts = Callable[[Array], Array]  # for each result of a diagram


def kind_of(system: EventSystem) -> Expression:
    return call("if", system.down, DOWN, call("if", system.planned, PLANNED, UP))


class StateChances:
    """The chance of each state of each group, kept so that several rewards need one solution."""

    def __init__(self, models: Sequence[CoreModel], settings: Settings):
        self._models, self._settings = models, settings
        self._groups: dict[int, Group] = {}
        self._known: dict[object, Bounded] = {}

    def by_class(self, number: int, classes: Array, when: When) -> Bounded:
        """(classes, times), for the group of that number."""
        if number not in self._groups:
            states = np.arange(len(classes))
            self._groups[number] = Group(self._models[number], states, self._settings)
        key = number, when.in_the_limit, None if when.times is None else when.times.tobytes()
        if key not in self._known:
            if sum(x.value.size for x in self._known.values()) > _ENTRIES:
                self._known.clear()
            self._known[key] = self._groups[number].chances(when._replace(batch=None))
        members = np.arange(classes.max() + 1)[:, None] == classes
        return Bounded(*(members @ side for side in self._known[key]))


class GroupSystem:
    """An expression over groups. With ``stops``, a group that alone brings it down stays so."""

    def __init__(
        self,
        tree: Expression,
        system: EventSystem,
        models: Sequence[CoreModel],
        settings: Settings,
        *,
        stops: bool = False,
        states: StateChances | None = None,
    ):
        self._states = states
        self.composition = Composition(tree, system, models)
        self.diagram = self.composition.diagram()
        self.numbers = list(self.composition.classes)  # of the model behind each variable
        fatal = self.diagram.certain(self.diagram.results == DOWN) if stops else {}
        alike: dict[object, Group] = {}
        self.groups: list[Group] = []
        for variable, (number, classes) in enumerate(self.composition.classes.items()):
            stopped = fatal[variable][classes] if variable in fatal else None
            group = Group(models[number], classes, settings, stopped)
            self.groups.append(alike.setdefault(group.signature, group))
        self.distinct = list(alike.values())
        self._rounding = 4 * EPS * (len(self.groups) + 2)

    def _crossings(self, chosen: Array) -> Crossings:
        changes = [(i, *change) for i, group in enumerate(self.groups) for change in group.changes]
        return Crossings(self.diagram, chosen, changes)

    @cached_property
    def failures(self) -> Crossings:
        return self._crossings(self.diagram.results == DOWN)

    def restoring(self) -> set[int]:
        """The variables whose changes can bring the system back from a down state."""
        return {change[0] for change in self._crossings(self.diagram.results != DOWN).changes}

    def chances(self, when: When) -> dict[int, Bounded]:
        found: dict[Group, Bounded] = {}
        for number, group in zip(self.numbers, self.groups, strict=True):
            if group in found:
                continue
            classes = self.composition.classes[number]
            is_shared = isinstance(group.method, Scheduled) and len(classes) <= _MOST_SHARED
            if self._states is not None and is_shared:
                found[group] = self._states.by_class(number, classes, when)
            else:
                found[group] = group.chances(when)
        return {variable: found[group] for variable, group in enumerate(self.groups)}

    def mean(self, amounts: Amounts, when: When) -> Bounded:
        return self.weighed(self.diagram, amounts, self.chances(when))

    def weighed(self, diagram: MDD, amounts: Amounts, chances: dict[int, Bounded]) -> Bounded:
        each = amounts(diagram.results)
        return self._bounded(lambda p, _: diagram.expectation(each, p), chances, {})

    def frequency(self, when: When) -> Bounded:
        """The system's rate of failure."""
        wanted = {(self.groups[change[0]], change[1:]) for change in self.failures.changes}
        found = {(group, change): group.flow(change, when) for group, change in wanted}
        flows = {x: found[self.groups[x[0]], x[1:]] for x in self.failures.changes}
        return self._bounded(self.failures.rate, self.chances(when), flows)

    def refuse_jumps(self) -> None:
        if any(self.groups[change[0]].jumps(change[1:]) for change in self.failures.changes):
            raise NotApplicable("failures can come at set instants, and not only at a rate")

    def _bounded(
        self,
        polynomial: Callable[[dict[int, Array], dict[Change, Array]], Array],
        chances: dict[int, Bounded],
        flows: dict[Change, Bounded],
    ) -> Bounded:
        """It has no negative term, so raising each input by its error bounds the whole error."""
        count = max((x.value.shape[-1] for x in (*chances.values(), *flows.values())), default=1)
        size = 1 + sum(table.size for table in self.diagram.tables.values())
        value, most = np.empty((2, count))
        for part in np.array_split(np.arange(count), 1 + count * size // _ENTRIES):

            def raised(x: Bounded, by: float, part: Array = part) -> Array:
                whole = x.value + by * x.error
                return np.asarray(whole[..., part] if whole.shape[-1] > 1 else whole)

            value[part], most[part] = (
                polynomial(
                    {key: raised(x, by) for key, x in chances.items()},
                    {key: raised(x, by) for key, x in flows.items()},
                )
                for by in (0.0, 1.0)
            )
        return Bounded(value, np.abs(most - value) + self._rounding * value)


class PhasedSurvival:
    """The reliability of a phased mission whose groups each fail once, and for good.

    It has survived if each phase's structure worked at the last moment of that phase. A group's
    class is then how many of those moments it outlasted (Zang, Sun and Trivedi, IEEE Transactions
    on Reliability 48, 1999).
    """

    def __init__(self, system: GroupSystem, models: Sequence[CoreModel]):
        self._system = system
        own = [list(models[number].event_system.variables) for number in system.numbers]
        self._clock = own.index([PHASE])
        clock = models[system.numbers[self._clock]]
        self._class_of = np.empty(len(clock.state_space.kinds), dtype=int)  # by phase
        phases = clock.state_space.variables[PHASE]
        self._class_of[phases] = system.composition.classes[system.numbers[self._clock]]
        self._dates = clock.process.dated[0].dates
        self._decline = {}
        for variable, group in enumerate(system.groups):
            if variable != self._clock:
                if len(group.process.names) > 2 or len(group.changes) > 1:
                    raise NotApplicable("with phases, each group must fail only once and for good")
                self._decline[variable] = group.changes[0] if group.changes else (0, -1)
        if system.restoring() - {self._clock}:
            raise NotApplicable("a failure can mend the system")
        self._diagrams: dict[tuple[int, ...], MDD] = {}

    def __call__(self, amounts: Amounts, when: When) -> Bounded:
        if when.times is None or when.in_the_limit:
            raise NotApplicable("with phases, it gives the reliability at finite times")
        times, count = when.times, len(self._class_of)
        if self._dates.count_until(times[-1]) > 1e6:
            raise NotApplicable("too many phases pass before then")
        ends = self._dates.until(float(times[-1]))
        passed = np.searchsorted(ends, times * (1 + SAME_DATE), side="right")
        result = Bounded.exact(np.zeros(len(times)))
        ends = ends * (1 - 4 * SAME_DATE)
        last_ends = {n: ends[max(n - count + 1, 0) : n] for n in np.unique(passed).tolist()}
        moments = np.unique(np.concatenate([times, *last_ends.values()]))
        at_moments = self._system.chances(When(moments))
        for number, earlier in last_ends.items():
            own = passed == number
            phases = tuple(i % count for i in range(number - len(earlier), number + 1))
            index = np.searchsorted(moments, np.vstack(np.broadcast_arrays(*earlier, times[own])))
            chances = self._outlasting(at_moments, index)
            found = self._system.weighed(self._diagram(phases), amounts, chances)
            result.value[own], result.error[own] = found
        return result

    def _diagram(self, phases: tuple[int, ...]) -> MDD:
        """The kind in the last of these phases, or down if it was so at the end of any."""
        if phases not in self._diagrams:
            outlasted, kinds = np.arange(len(phases) + 1), []
            for moment, phase in enumerate(phases):
                views = {i: np.where(outlasted > moment, *x) for i, x in self._decline.items()}
                views[self._clock] = self._class_of[[phase]]
                kinds.append(self._system.composition.diagram(views))
            whole = kinds.pop()
            for kind in kinds:
                whole = apply(lambda then, now: np.where(then == DOWN, DOWN, now), kind, whole)
            self._diagrams[phases] = whole
        return self._diagrams[phases]

    def _outlasting(self, at_moments: dict[int, Bounded], index: Array) -> dict[int, Bounded]:
        """For each group, the chance that it outlasts just so many of each column's moments."""
        chances = {}
        for variable, found in at_moments.items():
            if variable != self._clock:
                good, bad = (found.take(x).take(index) for x in self._decline[variable])
                if len(found.value) == 1:
                    bad = Bounded.exact(np.zeros(index.shape))
                rise = bad.take(slice(1, None)).minus(bad.take(slice(-1)))
                between = rise.or_better(good.take(slice(-1)).minus(good.take(slice(1, None))))
                between = Bounded(np.maximum(between.value, 0.0), between.error)
                chances[variable] = Bounded.joined([bad.take([0]), between, good.take([-1])])
        return chances
