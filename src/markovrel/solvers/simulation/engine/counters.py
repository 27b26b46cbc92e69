"""Rewards, added up along a run."""

from __future__ import annotations

from typing import Any

import numpy as np

from markovrel.numerics.jit import inlined, subroutine, subroutine_inlined
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.engine.sampling import age_at, hazard_rate
from markovrel.solvers.simulation.engine.updates import look_ahead, weight_of


@subroutine_inlined
def _position(job: Any, time: float, halvings: int) -> Any:
    """How far a time is through the window, or through its first half."""
    return min(max((time - job.start) / (job.horizon - job.start) * (1 + halvings), 0.0), 1.0)


@subroutine_inlined
def _window_weight(u: float) -> float:
    """The integral of 30u²(1 − u)²."""
    return u * u * u * (10 + u * (6 * u - 15))


@subroutine
def accrue(counter: Any, column: int, time: float, job: Any, run: Any, amounts: Any) -> None:
    """Add what a counter has gained per unit time since it was last brought up to date."""
    level, since = counter.level, counter.since
    counter.since = time
    if job.each:
        column, level = int(level), 1.0
    if level == 0 or time <= since:
        return
    if job.mode != at.WINDOW:
        amounts[run.cursor, column] += level * run.weight * (time - since)
        return
    for half in range(2):
        before, after = _position(job, since, half), _position(job, time, half)
        amounts[half, column] += (
            level * run.weight * (_window_weight(after) - _window_weight(before))
        )


@subroutine
def count_firing(m: Machine, row: int, clock: Any, label: int, failed: bool, weight: float) -> None:
    """Add what the counters gain by one firing."""
    job, run = m.job[0], m.run[0]
    for column in range(job.counting):
        amount = weight * (m.per_label[column, label] + failed * m.counters[column].per_failure)
        run.counted += amount
        if job.mode == at.AMOUNTS:
            m.amounts[row, run.cursor, column] += amount
        elif job.mode == at.WINDOW:
            for half in range(2):
                u, length = _position(job, run.now, half), (job.horizon - job.start) / (1 + half)
                m.amounts[row, half, column] += amount * 30 * (u * (1 - u)) ** 2 / length
        elif clock.fixed and not run.punctual:
            # It has no hazard, so it counts in a window after each time. The weights 4 − 6u
            # cancel the slope of the rate.
            for i in range(run.cursor - 1, -1, -1):
                if run.now - m.times[i] > job.start:
                    break
                u = (run.now - m.times[i]) / m.windows[0, i]
                m.rates[row, i, column] += amount * (u <= 1) * (4 - 6 * u) / m.windows[0, i]


@inlined
def _rate_of_firings(m: Machine, time: float) -> float:
    """What the first counter gains per unit time by firings: each hazard times its amount."""
    job, rate = m.job[0], 0.0
    may_fail = m.counters[0].per_failure > 0 and m.nodes[job.down].value == 0
    for number in range(job.clocks):
        clock = m.clocks[number]
        if clock.speed == 0 or clock.fixed or not clock.counted:
            continue
        earned = total = 0.0
        for i in range(np.int64(clock.first), np.int64(clock.last)):
            weight, amount = weight_of(m, i), m.per_label[0, m.outcomes[i].label]
            if weight > 0 and may_fail and look_ahead(m, i, job.down) != 0:
                amount += m.counters[0].per_failure
            earned, total = earned + weight * amount, total + weight
        if earned > 0:
            if clock.kind == at.INTENSITY:
                hazard = m.windows[int(clock.shape), m.run[0].cursor]
            else:
                hazard = hazard_rate(clock, max(age_at(clock, time, m.numbers), 0.0), m.numbers)
            rate += clock.speed * hazard * earned / total
    return rate


@subroutine
def observe(m: Machine, row: int, end: float) -> None:
    """Record each time that was asked for in the stay that lasts until ``end``."""
    job, run = m.job[0], m.run[0]
    while run.cursor < len(m.times):
        time = m.times[run.cursor]
        if time >= end * (1 - at.INSTANT) and end < np.inf:
            return
        for column in range(len(m.counters)):
            accrue(m.counters[column], column, time, job, run, m.amounts[row])
            if not job.each:
                m.rates[row, run.cursor, column] += m.counters[column].level * run.weight
        if job.mode == at.RATES and m.nodes[job.stop].value == 0:
            m.rates[row, run.cursor, 0] += _rate_of_firings(m, time) * run.weight
        run.cursor += 1
