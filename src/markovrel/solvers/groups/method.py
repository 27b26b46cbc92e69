"""The readings of the ``groups`` method."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.base import DOWN, ImplicitDefinition
from markovrel.definitions.events import EventSystem
from markovrel.definitions.independence import GroupDefinition, Partition
from markovrel.definitions.phases import PHASE
from markovrel.definitions.units.definition import Units
from markovrel.distributions.base import has_stages
from markovrel.errors import TooManyStates
from markovrel.expressions.parameters import tree_of
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks.alternating import AlternatingRenewal
from markovrel.solvers.blocks.integrals import integrate
from markovrel.solvers.groups.composition import fatal_terms
from markovrel.solvers.groups.group import Group, When
from markovrel.solvers.groups.system import GroupSystem, PhasedSurvival, StateChances, kind_of
from markovrel.solvers.method import (
    NOT_FAILED,
    Method,
    NotApplicable,
    OverVariables,
    Problem,
    RewardStructure,
)
from markovrel.solvers.regenerative import Regenerative
from markovrel.solvers.scheduled import Scheduled
from markovrel.solvers.scheduled.calendar import common_period
from markovrel.solvers.scheduled.recognition import with_fixed_clocks_dated
from markovrel.statespace.building import SpaceBuilder
from markovrel.statespace.process import Process
from markovrel.support import limits

_MOST_STATES = 200_000  # of one group
# With no more joint states than these, a model is better solved whole.
_FEW_WITH_RATES, _FEW_WITH_DATES, _FEW_WITH_A_CLOCK = 20_000, 150, 30
_MOST_CUTS = 30_000

Curve = Callable[[When], Bounded]


class Groups(Method):
    name = "groups"
    form = "event system"

    def __init__(self, problem: Problem):
        self._problem, self._system = problem, _event_system(problem.model)
        self._partition = Partition(self._system, problem.model.parameters)
        self._over_variables: dict[object, GroupSystem] = {}
        self._survival: PhasedSurvival | None = None
        try:
            self._split()
            if problem.settings.method == "auto" and _is_small(problem.model, self._models):
                raise NotApplicable("it has so few states that they are better solved together")
            self._kinds = self._until_failure() if problem.until_failure else self._kind_system()
        except TooManyStates as error:
            raise NotApplicable(f"in its independent groups, {error}") from None
        methods = {group.method.name: group.method for group in self._kinds.distinct}
        self.exact = all(method.exact for method in methods.values())
        self.reason = (
            f"it falls into {len(self._models)} independent groups, which are solved one by one "
            f"({', '.join(methods)})"
        )

    def _split(self) -> None:
        model, systems = self._problem.model, self._partition.groups()
        if sum(list(system.variables) != [PHASE] for system in systems) < 2:
            raise NotApplicable("it does not fall into independent groups")
        self._models = [
            CoreModel(SpaceBuilder(GroupDefinition(x, _MOST_STATES)), model.parameters)
            for x in systems
        ]

    def _kind_system(self, *, stops: bool = False) -> GroupSystem:
        system, settings = self._system, self._problem.settings
        return GroupSystem(kind_of(system), system, self._models, settings, stops=stops)

    def _until_failure(self) -> GroupSystem:
        """A system that stays down once it is down, so that its availability is the reliability.

        Groups that can repair a part of a series system are solved together, until that part fails.
        """
        system = self._kind_system(stops=True)
        variables = (list(self._models[i].event_system.variables) for i in system.numbers)
        if [PHASE] in variables and system.restoring():
            self._survival = PhasedSurvival(system, self._models)
            return system
        if restoring := system.restoring():
            mended = [self._models[system.numbers[i]].event_system.variables for i in restoring]
            names = {name for variables in mended for name in variables}
            for term in fatal_terms(self._system.down, self._system):
                if not names.isdisjoint(self._partition.behind(term.names())):
                    self._partition.join(term.names())
            self._split()
            if (system := self._kind_system(stops=True)).restoring():
                raise NotApplicable("the time to failure does not follow from the groups' own")
        return system

    @property
    def default_rtol(self) -> float:
        return max([1e-10, *(group.method.default_rtol for group in self._kinds.distinct)])

    def _parts(self, reward: RewardStructure) -> list[tuple[Curve, GroupSystem]]:
        """The curves that add up to a reward's rate, but for that of its labelled events."""
        if reward.each or not isinstance(reward.states, OverVariables | None):
            raise NotApplicable("it has no joint states, which probabilities and causes need")
        kinds, parts = self._kinds, list[tuple[Curve, GroupSystem]]()
        if reward.kinds:
            amounts = partial(np.isin, test_elements=reward.kinds)
            parts.append((partial(self._survival or kinds.mean, amounts), kinds))
        if reward.failures:
            if self._survival is not None:
                raise NotApplicable("with phases, it gives no density of failure")
            parts.append((kinds.frequency, kinds))
        if reward.states is not None:
            system, sign = self._system_of(reward.states), reward.states.sign
            parts.append((partial(system.mean, lambda x: np.maximum(sign * x, 0.0)), system))
        return parts

    def _system_of(self, amounts: OverVariables) -> GroupSystem:
        if amounts.term not in self._over_variables:
            model, settings = self._problem.model, self._problem.settings
            mission, term = model.definition.mission, amounts.term
            tree = tree_of(mission.values(model.parameters).number(term) if mission else term)
            try:
                system = GroupSystem(
                    tree, self._system, self._models, settings, states=self._states
                )
            except TooManyStates as error:
                raise NotApplicable(str(error)) from None
            if not np.isfinite(system.diagram.results).all():
                raise NotApplicable("the reward is not finite in every state")
            self._over_variables[amounts.term] = system
        return self._over_variables[amounts.term]

    @cached_property
    def _states(self) -> StateChances:
        return StateChances(self._models, self._problem.settings)

    @cached_property
    def _labelled(self) -> list[Group]:
        return [Group(model, None, self._problem.settings) for model in self._models]

    def _sum(
        self,
        reward: RewardStructure,
        of_curve: Callable[[Curve, GroupSystem], Bounded],
        of_events: Callable[[Method, RewardStructure], Bounded],
    ) -> Bounded:
        found = [of_curve(*part) for part in self._parts(reward)]
        events = RewardStructure(events=reward.events)
        for group in self._labelled if reward.events else ():
            if not reward.events.keys().isdisjoint(group.process.labels):
                found.append(group.first(lambda method: of_events(method, events)))
        return reduce(Bounded.plus, found, Bounded.exact(np.zeros(1)))

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        zeros = Bounded.exact(np.zeros((len(times), 1)))
        return zeros.plus(
            self._sum(
                reward,
                lambda curve, _: curve(When(times)).take((slice(None), None)),
                lambda method, events: method.instantaneous(events, times),
            )
        )

    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        if reward.failures:
            self._kinds.refuse_jumps()
        zeros = Bounded.exact(np.zeros((len(times), 1)))
        return zeros.plus(
            self._sum(
                reward,
                lambda curve, system: self._integral(curve, system, times).take(
                    (slice(None), None)
                ),
                lambda method, events: method.cumulative(events, times),
            )
        )

    def steady_state(self, reward: RewardStructure) -> Bounded:
        if reward.failures and any(group.may_cycle for group in self._kinds.distinct):
            self._kinds.refuse_jumps()
        return self._sum(reward, self._average, lambda method, x: method.steady_state(x))

    def total(self, reward: RewardStructure) -> Bounded:
        return self._moment(reward, 0)

    def second_moment(self, mean: Array) -> Bounded:
        half = self._moment(NOT_FAILED, 1)
        return half.plus(half)

    def _average(self, curve: Curve, system: GroupSystem) -> Bounded:
        """Groups that keep in step with t = 0 are averaged together, over their common cycle."""
        cycling = [group.method for group in system.groups if group.may_cycle]
        if len(cycling) < 2:
            return curve(When(None))
        calendars = [method.calendar for method in cycling if isinstance(method, Scheduled)]
        period = common_period([calendar.period or math.inf for calendar in calendars])
        if len(calendars) < len(cycling) or period is None or period == math.inf:
            raise NotApplicable("its groups may keep in step, and have no short common cycle")
        start = max(calendar.lead_in for calendar in calendars)

        def late(when: When) -> Bounded:
            return curve(When(start + np.asarray(when.times), in_the_limit=True))

        ends = np.array([period])
        return self._integral(late, system, ends, start).over(Bounded.exact(ends))

    def _moment(self, reward: RewardStructure, order: int) -> Bounded:
        """∫ tᵒʳᵈᵉʳ × the reward's rate over all time."""
        if self._survival is None and (self.steady_state(reward).value > 0).all():
            return Bounded.exact(np.full(1, np.inf))
        is_part_of_life = self._problem.until_failure and DOWN not in reward.kinds
        if reward.failures or reward.states is not None or (reward.kinds and not is_part_of_life):
            raise NotApplicable("a rate that has died away may rise again, so it gives no total")

        def weighted(curve: Curve, when: When) -> Bounded:
            return curve(when).times(Bounded.exact(np.asarray(when.times) ** order))

        def whole(curve: Curve, system: GroupSystem) -> Bounded:
            ((reliability, _),) = self._parts(NOT_FAILED)  # which bounds the curve, and only falls
            horizon = self._horizon(partial(weighted, reliability), system)
            return self._integral(partial(weighted, curve), system, np.array([horizon]))

        return self._sum(reward, whole, lambda method, events: method.total(events))

    def _horizon(self, curve: Curve, system: GroupSystem) -> float:
        """A time past which the integral of a falling curve is negligible, octave by octave."""
        first = min((x for group in system.distinct for x in group.time_scales), default=1.0)
        peak, small = 0.0, 1e-5 * (self._problem.settings.rtol or self.default_rtol)
        for octaves in np.arange(200).reshape(-1, 4):
            times = first * 2.0**octaves
            shares = times * curve(When(times)).value
            peak = max(peak, shares.max())
            if (over := shares[::-1] > small * peak).sum() < 3 and not over[:2].any():
                return float(times[-2])
        raise NotApplicable("the tail of the time to failure is too heavy to integrate")

    def _integral(
        self, curve: Curve, system: GroupSystem, ends: Array, start: float = 0.0
    ) -> Bounded:
        """Panels begin at each breakpoint, and grow from the shortest time scale after it."""
        end = float(ends[-1])
        if end == 0:
            return Bounded.exact(np.zeros(1))
        if any(group.has_narrow_peak for group in system.distinct):
            raise NotApplicable("a time that is nearly fixed gives peaks too narrow to integrate")
        each = [group.breakpoints(start + end) - start for group in system.distinct]
        dates = np.unique(np.concatenate([[0.0, end], *each]).clip(0.0, end))
        shortest = min([end, *(group.shortest_time(start + dates) for group in system.distinct)])
        steps = shortest * 4.0 ** np.arange(math.ceil(math.log(end / shortest, 4)))
        if len(dates) * (1 + np.searchsorted(steps, np.median(np.diff(dates)))) > _MOST_CUTS:
            raise NotApplicable("its curves have too many breakpoints in so long a span")
        cuts = (dates[:-1, None] + steps)[steps < np.diff(dates)[:, None] / 2]
        cuts, rtol = np.append(dates, cuts), self._problem.settings.rtol or self.default_rtol
        units = [group.alternating for group in system.distinct if group.alternating]
        quickly = partial(When, one_pass=end, batch=AlternatingRenewal(units, rtol / 20))
        found = integrate(lambda times: curve(quickly(times)), cuts, ends, rtol / 4)
        was_quick = any(isinstance(group.method, Regenerative) for group in system.distinct)
        if found.meets(rtol).all() or not was_quick:
            return found
        return found.or_better(integrate(lambda times: curve(When(times)), cuts, ends, rtol / 4))


def _event_system(model: CoreModel) -> EventSystem:
    definition = model.definition
    if not isinstance(definition, ImplicitDefinition):
        raise NotApplicable("the model is not given as rules or units")
    if isinstance(definition, Units) and definition.mission is not None:  # each unit on its own
        model = replace(model, builder=SpaceBuilder(replace(definition, merge=False)))
    try:
        system = model.event_system
    except TooManyStates as error:
        raise NotApplicable(str(error)) from None
    if any(event.timing.delay is not None for event in system.events):
        raise NotApplicable("a delay holds up every other event")
    return system


def _has_only_set_times(process: Process) -> bool:
    try:
        return bool(process.clocks) and not with_fixed_clocks_dated(process).clocks
    except NotApplicable:
        return False


def _is_small(whole: CoreModel, groups: Sequence[CoreModel]) -> bool:
    processes = [group.process for group in groups]
    size = math.prod(process.size for process in processes)
    if size <= _FEW_WITH_DATES and _has_only_set_times(whole.process):
        return True
    general = [
        process
        for process in processes
        if not all(has_stages(clock.distribution, limits.STAGES) for clock in process.clocks)
    ]
    if any(process.dated or process.varying for process in processes):
        return not general and size <= _FEW_WITH_DATES
    return size <= (_FEW_WITH_A_CLOCK * (len(general) == 1) if general else _FEW_WITH_RATES)
