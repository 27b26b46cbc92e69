"""Starting, pausing and dropping clocks, and finding the one that is due next."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.jit import inlined, subroutine, subroutine_inlined
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.engine.nodes import mark
from markovrel.solvers.simulation.engine.sampling import (
    age_at,
    age_with,
    cumulative_hazard,
    draw,
    next_date,
    time_at,
    uniform_for,
)
from markovrel.solvers.simulation.engine.updates import fail

_ONE = np.uint64(1)


@inlined
def _schedule(tree: Array, number: Any, due: float) -> None:
    """Put a due time in its leaf of the tournament tree, whose root holds the earliest."""
    place, winner = np.uint64(len(tree) // 2 + number), np.int64(number)
    if tree[place].due == due:
        return
    tree[place].due = due
    while place > _ONE:
        rival = tree[place ^ _ONE]
        winner += (rival.clock - winner) * (rival.due < due)  # no branch to guess wrongly
        due = min(due, rival.due)
        place >>= _ONE
        tree[place].due, tree[place].clock = due, winner


@subroutine_inlined
def note_age(status: Any, clock: Any, now: float) -> None:
    """Keep the longest time for which any clock has remembered its start."""
    if clock.remembers and (clock.speed > 0 or clock.age > 0):
        status.memory = max(status.memory, now - clock.started)


@inlined
def refresh(m: Machine, number: Any) -> None:
    """Bring a clock into line with its guard and its speed."""
    clock, run = m.clocks[number], m.run[0]
    enabled = m.nodes[clock.guard].value != 0
    speed = m.nodes[clock.pace].value if enabled else 0.0
    due = np.inf
    if not 0 <= speed < np.inf:
        fail(m, at.BAD_SPEED, number, speed)
    elif clock.kind == at.DATES:
        if not clock.running:
            clock.running, clock.punctual, clock.life = 1, 1, next_date(clock, m.numbers)
        due = clock.life
    elif not enabled and clock.kind > at.INTENSITY:
        if clock.running and clock.started < run.now:  # else its number is still unused
            note_age(m.status[0], clock, run.now)
            clock.draws += _ONE
        clock.running, clock.speed = 0, 0.0
    else:
        if not clock.running:
            if speed > 0:  # until then it need not exist
                clock.life = draw(clock, uniform_for(run.key, clock, 0), m.numbers)
                clock.running, clock.punctual = 1, run.punctual & clock.fixed
                clock.age, clock.started = 0.0, run.now
        elif speed == clock.speed and not clock.redraw:
            return
        else:
            clock.age = age_at(clock, run.now, m.numbers)
            clock.punctual &= run.punctual
            if clock.redraw:
                hazard = cumulative_hazard(clock, clock.age, m.numbers)
                hazard -= math.log(uniform_for(run.key, clock, 0))
                clock.life = age_with(clock, hazard, m.numbers)
        clock.since, clock.speed, clock.redraw = run.now, speed, 0
        if speed > 0:
            due = time_at(clock, clock.life, m.numbers)
    _schedule(m.tree, number, due)


@subroutine
def enter_state(m: Machine, state: int, entering: bool) -> None:
    """Enable or disable the clocks that run in a listed state."""
    for i in range(m.first_row[state], m.first_row[state + 1]):
        row = m.rows[i]
        clock = m.clocks[row.clock]
        m.nodes[clock.guard].value = m.nodes[clock.pace].value = entering
        m.nodes[clock.pace].value *= row.speed
        clock.first, clock.last = row.first, row.last if entering else row.first
        mark(m, row.clock)


@subroutine
def untie(tree: Array, clocks: Array, run: Any, reverse: bool) -> Any:
    """Of the fixed clocks that are due first, the one that fires: dates, and then by number.

    In ``reverse`` the others come before the dates, and from the highest number down.
    """
    leaves, chosen = len(tree) // 2, tree[1].clock
    latest, place = tree[1].due * (1 + at.INSTANT), leaves + chosen
    while place > 1 and tree[place ^ 1].due > latest:
        place >>= 1
    if place == 1:
        return chosen
    date, first, last, count = -1, -1, -1, 0
    for number in range(min(leaves, len(clocks))):
        if tree[leaves + number].due > latest or not clocks[number].fixed:
            continue
        is_date = clocks[number].kind == at.DATES
        if not is_date and not clocks[number].in_order:
            first, last, count = first if count else number, number, count + 1
        elif date < 0 or (is_date and clocks[date].kind != at.DATES):
            date = number
    if count + (date >= 0) > 1 and not run.tied:
        run.tied, run.ties = 1, run.ties + 1
    if reverse:
        return last if count else date
    return date if date >= 0 else first
