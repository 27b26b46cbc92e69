"""The variables that hold a state of units, and how failures and repairs change them."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from markovrel.generate.plan import Lane, Plan, berths
from markovrel.generate.states import Columns
from markovrel.generate.structure import Standby, units_in, works

_UP = " up"  # where a frontier keeps its structure function, which every rule may ask for


class Change(Columns):
    """States as an event leaves them. ``new`` holds the variables that it has set."""

    def __init__(self, before: Columns):
        super().__init__(before.size, before.__getitem__)
        self.before = before
        self.new: dict[str, Any] = {}

    def put(self, name: str, values: Any) -> None:
        self[name] = self.new[name] = values

    def add(self, name: str, amount: Any) -> None:
        self.put(name, self[name] + amount)


class Plant:
    """Reads and changes states of units, many at a time.

    A state counts the units that are ``down`` in each job, and those ``serving`` in each lane of
    a standby block. Where crews are short and jobs differ, it also holds the ``queue`` (each job's
    number plus one, then zeros) and counts the ``waiting``. Variables begin with ``prefix``.
    """

    def __init__(self, plan: Plan, prefix: str):
        self.plan, self._berths = plan, berths(plan.block)
        self.place = {
            name: (number, rank)
            for number, group in enumerate(plan.groups)
            for rank, name in enumerate(group.members)
        }
        self.down = [f"{prefix}down{number}" for number in range(len(plan.jobs))]
        self._down_in: list[list[str]] = [[] for _ in plan.groups]
        for job, variable in zip(plan.jobs, self.down, strict=True):
            self._down_in[job.group].append(variable)
        self.repaired = [i for i, job in enumerate(plan.jobs) if job.repair is not None]
        self.waiting: dict[int, str] = {}
        self.queue: list[str] = []
        if plan.crews is not None and len(self.repaired) > 1:
            self.waiting = {job: f"{prefix}waiting{job}" for job in self.repaired}
            count = sum(self.size(group) for group in {plan.jobs[i].group for i in self.repaired})
            self.queue = [f"{prefix}queue{number}" for number in range(count - plan.crews)]
        self.serving = {
            standby: {lane: f"{prefix}serving{number}_{i}" for i, lane in enumerate(lanes)}
            for number, (standby, lanes) in enumerate(plan.lanes.items())
        }
        self._within = {standby: self.groups_of(units_in(standby)) for standby in plan.lanes}

    def size(self, group: int | None) -> int:
        return 1 if group is None else len(self.plan.groups[group].members)

    def groups_of(self, names: Iterable[str]) -> list[int]:
        return list(dict.fromkeys(self.place[name][0] for name in names))

    def as_new(self) -> dict[str, int]:
        """Every variable, with its value while all units work."""
        state = dict.fromkeys([*self.down, *self.waiting.values(), *self.queue], 0)
        for standby, lanes in self.serving.items():
            vacant = standby.needed
            for lane, variable in lanes.items():
                state[variable] = min(self.size(lane.group), vacant)
                vacant -= state[variable]
        return state

    def working(self, states: Columns, group: int) -> Any:
        return self.size(group) - sum(states[name] for name in self._down_in[group])

    def running(self, states: Columns, group: int) -> Any:
        """How many of a group's units work and are not waiting as spares."""
        name, working = self.plan.groups[group].members[0], self.working(states, group)
        places = self._berths.get(name, [()])
        if () in places:
            return working
        most: Any = 0
        for berth in places:
            count = working
            for standby, part in berth:
                lane = Lane(part, group if part == name else None)
                serving = states[self.serving[standby][lane]]
                count = np.minimum(count, serving) if part == name else count * serving
            most = np.maximum(most, count)
        return most

    def in_repair(self, states: Columns, job: int) -> Any:
        down = states[self.down[job]]
        if self.waiting:
            return down - states[self.waiting[job]]
        return down if self.plan.crews is None else np.minimum(down, self.plan.crews)

    def busy(self, states: Columns) -> Any:
        """How many crews are at work."""
        return sum(self.in_repair(states, job) for job in self.repaired)

    def up(self, states: Columns) -> Any:
        if _UP not in states:
            states[_UP] = self._works(states, self.plan.block)
        return states[_UP]

    def _works(self, states: Columns, block: Any) -> Any:
        def known(part: str | Standby) -> Any:
            if isinstance(part, Standby):
                return sum(states[name] for name in self.serving[part].values()) >= part.needed
            group, rank = self.place[part]  # of units that are alike, let the first ones work
            return self.working(states, group) > rank

        return works(block, known)

    def standbys_around(self, groups: Collection[int]) -> list[Standby]:
        return [x for x, within in self._within.items() if any(g in groups for g in within)]

    def fail(self, change: Change, job: int, count: Any) -> None:
        """Take units down. Those for which no crew is free join the queue."""
        if job in self.waiting:
            free = (self.plan.crews or 0) - self.busy(change)
            first = sum(change[name] for name in self.waiting.values())
            last = first + np.maximum(count - free, 0)
            for slot in range(int(np.min(first)), min(int(np.max(last)), len(self.queue))):
                change.add(self.queue[slot], (job + 1) * ((first <= slot) & (slot < last)))
            change.add(self.waiting[job], last - first)
        change.add(self.down[job], count)

    def withdraw(self, change: Change, group: int) -> None:
        """Note that the unit which failed was one of those in service."""
        for lanes in self.serving.values():
            for lane, variable in lanes.items():
                if lane.group == group and self.size(group) > 1:
                    change.add(variable, -1)

    def repair(self, change: Change, job: int) -> None:
        """Restore a unit. Its crew takes the first in the queue."""
        change.add(self.down[job], -1)
        length = int(np.max(sum(change[name] for name in self.waiting.values())))
        if length:
            head = change[self.queue[0]]
            for other in np.unique(head[head > 0]).astype(int).tolist():
                change.add(self.waiting[other - 1], -1.0 * (head == other))
            for slot in range(length):
                behind = change[self.queue[slot + 1]] if slot + 1 < length else 0
                change.put(self.queue[slot], behind)

    def switch(self, change: Change, standby: Standby, *, stuck: bool) -> None:
        """Replace each part that has just failed in service by a spare, unless the switch sticks.

        A part that has just been repaired takes any vacant place, and otherwise waits.
        """
        lanes, before = self.serving[standby], change.before
        supply = {lane: self._supply(change, lane) for lane in lanes}
        serving = {lane: np.minimum(change[name], supply[lane]) for lane, name in lanes.items()}
        vacant = standby.needed - sum(serving.values())
        called = 0 if stuck else sum(before[name] - serving[x] for x, name in lanes.items())
        for lane, name in lanes.items():
            spares = np.minimum(called, supply[lane] - serving[lane])
            returned = np.clip(supply[lane] - self._supply(before, lane), 0, vacant)
            change.put(name, serving[lane] + spares + returned)
            called, vacant = called - spares, vacant - spares - returned

    def _supply(self, states: Columns, lane: Lane) -> Any:
        if lane.group is None:
            return 1.0 * self._works(states, lane.part)
        return self.working(states, lane.group)
