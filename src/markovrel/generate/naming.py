"""Names for the states of units, such as "A, B down; B waiting"."""

from __future__ import annotations

import itertools
from collections.abc import Callable

from markovrel.generate.plan import Lane
from markovrel.generate.plant import Plant
from markovrel.generate.structure import units_in


def namer(plant: Plant) -> Callable[[list[int]], str]:
    """The function that names a row of the plant's variables. No two rows get one name."""
    plan, as_new = plant.plan, plant.as_new()

    def some(count: int, group: int) -> str:
        name = plan.groups[group].name
        return f"{count} of {name}" if plant.size(group) > 1 else name

    def in_job(count: int, number: int) -> str:
        job = plan.jobs[number]
        return some(count, job.group) + (f" ({job.name})" if job.name else "")

    def in_lane(count: int, lane: Lane) -> str:
        if lane.group is None:
            return "+".join(dict.fromkeys(units_in(lane.part)))
        return some(count, lane.group)

    def describe(row: list[int]) -> str:
        state = dict(zip(as_new, row, strict=True))
        down = [in_job(state[x], job) for job, x in enumerate(plant.down) if state[x]]
        parts = [f"{', '.join(down)} down" if down else "all working"]
        runs = itertools.groupby(state[slot] for slot in plant.queue)
        if queue := [in_job(len(list(run)), job - 1) for job, run in runs if job]:
            parts.append(f"{' then '.join(queue)} waiting")
        for number, (standby, lanes) in enumerate(plant.serving.items(), 1):
            is_evident = len(lanes) == 1 and standby.switch_failure is None
            if not is_evident and any(state[x] != as_new[x] for x in lanes.values()):
                serving = [in_lane(state[x], lane) for lane, x in lanes.items() if state[x]]
                where = f" in standby {number}" * (len(plant.serving) > 1)
                parts.append(f"{', '.join(serving) or 'nothing'} running{where}")
        return "; ".join(parts)

    return describe
