"""Units as rules: one for each failure, common cause and repair."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from markovrel.generate.naming import namer
from markovrel.generate.outcomes import initial_states, switchings
from markovrel.generate.plan import Plan
from markovrel.generate.plant import Change, Plant
from markovrel.generate.rule import Formula, Rule, System
from markovrel.generate.states import Columns
from markovrel.generate.structure import Standby
from markovrel.generate.unit import Mode
from markovrel.model.expression import Name, Operation
from markovrel.model.parameters import Parameters, Term, tree_of
from markovrel.model.skeleton import DOWN, UP, Timing


def system_of(plan: Plan, parameters: Parameters) -> System:
    """The rules of a plan.

    Rewards may use ``up``, ``failed`` (units), ``busy`` (crews) and the name of any unit that is
    not merged (1 while it works), unless a parameter has that name.
    """
    taken = [*parameters, *(name for group in plan.groups for name in group.members)]
    prefix = "_" * (1 + max(len(name) - len(name.lstrip("_")) for name in taken))
    plant = Plant(plan, prefix)
    events = _Events(plant, prefix)
    rules = list(events.rules())
    public: dict[str, Formula] = {
        "up": plant.up,
        "failed": lambda states: sum(states[name] for name in plant.down),
        "busy": plant.busy,
    }
    for name, (group, _) in plant.place.items():
        public.pop(name, None)
        if plant.size(group) == 1:
            public[name] = partial(plant.working, group=group)
    return System(
        variables=list(plant.as_new()),
        starts=initial_states(plant),
        rules=rules,
        kind=lambda states: np.where(plant.up(states), UP, DOWN),
        describe=namer(plant),
        derived={x: value for x, value in public.items() if x not in parameters} | events.counts,
        bounded=True,
    )


class _Events:
    def __init__(self, plant: Plant, prefix: str):
        self._plant, self._plan, self._prefix = plant, plant.plan, prefix
        self.counts: dict[str, Formula] = {}  # the derived variables that the rates use

    def rules(self) -> Iterator[Rule]:
        for number, group in enumerate(self._plan.groups):
            for mode in group.unit:
                if mode.life is not None:
                    yield from self._failure(number, mode, mode.life, running=True)
                if mode.standby_life is not None:
                    yield from self._failure(number, mode, mode.standby_life, running=False)
        for number in range(len(self._plan.causes)):
            yield from self._common_cause(number)

        yield from map(self._repair, self._plant.repaired)

    def _failure(self, group: int, mode: Mode, life: Term, *, running: bool) -> Iterator[Rule]:
        plant = self._plant

        def exposed(states: Columns) -> Any:
            count = plant.running(states, group)
            return count if running else plant.working(states, group) - count

        def happen(change: Change) -> None:
            plant.fail(change, self._plan.job_of[group, mode.name], 1)
            if running:
                plant.withdraw(change, group)

        clock = self._title("life" if running else "standby life", group, mode.name)
        timing = self._timing(life, group, exposed, clock, mode.name or "failure")
        return self._failing(f"the {clock}", timing, exposed, happen, [group])

    def _common_cause(self, number: int) -> Iterator[Rule]:
        plant, cause = self._plant, self._plan.causes[number]
        groups = plant.groups_of(cause.units)

        def exposed(states: Columns) -> Any:
            return sum(plant.working(states, group) for group in groups)

        def happen(change: Change) -> None:
            for group in groups:
                plant.fail(change, self._plan.job_of[group, number], plant.working(change, group))

        timing = Timing(rate=cause.rate, label="common cause")
        return self._failing(f"common cause {number + 1}", timing, exposed, happen, groups)

    def _repair(self, number: int) -> Rule:
        plant, job = self._plant, self._plan.jobs[number]
        assert job.repair is not None
        in_repair = partial(plant.in_repair, job=number)
        clock = self._title("repair", job.group, job.name)
        return Rule(
            f"the {clock}",
            self._timing(job.repair, job.group, in_repair, clock, "repair"),
            self._guard(in_repair, only_while_up=self._plan.stops),
            self._effect(partial(plant.repair, job=number), [job.group], ()),
        )

    def _failing(
        self,
        place: str,
        timing: Timing,
        exposed: Formula,
        happen: Callable[[Change], None],
        groups: list[int],
    ) -> Iterator[Rule]:
        """A failure's rule, and one for each set of switches that may stick when it calls them."""
        plan = self._plan
        guard = self._guard(exposed, only_while_up=plan.stops or not plan.failures_while_down)
        ways = switchings(self._plant.standbys_around(groups))
        effects = [self._effect(happen, groups, stuck) for stuck, _ in ways]
        if len(ways) == 1:
            yield Rule(place, timing, guard, effects[0])
            return

        def split(states: Columns, *, matters: bool) -> Any:
            holds = np.broadcast_to(guard(states), states.size).copy()
            if holds.any():
                guarded = states.take(np.flatnonzero(holds))
                smooth, stuck = effects[0](guarded), effects[-1](guarded)
                differs = sum(smooth[name] != stuck[name] for name in smooth) > 0
                holds[holds] = differs == matters
            return holds

        yield Rule(place, timing, partial(split, matters=False), effects[0])
        for (_, chance), effect in zip(ways, effects, strict=True):
            if timing.rate is None:
                share = replace(timing, probability=str(chance))
            else:
                share = replace(timing, rate=str(tree_of(timing.rate) * chance))
            yield Rule(place, share, partial(split, matters=True), effect)

    def _guard(self, count: Formula, *, only_while_up: bool) -> Formula:
        if only_while_up:
            return lambda states: (count(states) > 0) & self._plant.up(states)
        return lambda states: count(states) > 0

    def _effect(
        self, happen: Callable[[Change], None], groups: list[int], stuck: tuple[Standby, ...]
    ) -> Callable[[Columns], dict[str, Any]]:
        standbys = self._plant.standbys_around(groups)

        def effect(states: Columns) -> dict[str, Any]:
            change = Change(states)
            happen(change)
            for standby in standbys:
                self._plant.switch(change, standby, stuck=standby in stuck)
            return change.new

        return effect

    def _title(self, what: str, group: int, mode: str | None) -> str:
        return f"{what} of {self._plan.groups[group].name}" + (f" ({mode})" if mode else "")

    def _timing(self, time: Term, group: int, count: Formula, clock: str, label: str) -> Timing:
        """An exponential time is a rate, times the number of a group's units that it acts on."""
        rate = self._plan.rates[time]
        if rate is None:
            return Timing(time=time, clock=clock, label=label)
        if self._plant.size(group) == 1:
            return Timing(rate=str(rate), label=label)
        name = f"{self._prefix}count{len(self.counts)}"
        self.counts[name] = count
        if isinstance(rate, Operation) and rate.operators == ("/",) and str(rate).startswith("1/"):
            total: object = replace(rate, operands=(Name(name), *rate.operands[1:]))
        else:
            total = Name(name) * rate
        return Timing(rate=str(total), label=label)
