"""RESTART splitting (Villén-Altamirano), with retrials that are born at the hazard of a jump.

Each level of importance has an oversampling R ≥ 1. Trials are R times as dense there as in plain
runs, and each counts 1/R. A trial has a rank, spread evenly up to R, and is dropped where R falls
below it. The main trial has rank 0, and is a plain run.

A jump from R to R′ needs R′/R − 1 retrials. Waiting for a rare jump and then splitting would
leave it rare. So they are born all through the stay, at that many times the jump's hazard, which
has the same expectation. The weights depend on the state alone, so no product of likelihood
ratios can run away.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from markovrel.numerics.jit import inlined, subroutine, subroutine_inlined
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.engine.nodes import mark
from markovrel.solvers.simulation.engine.sampling import (
    GOLDEN,
    age_at,
    age_with,
    cumulative_hazard,
    mix,
    time_at,
    uniform,
)
from markovrel.solvers.simulation.engine.trials import (
    ANY,
    NEXT,
    advance,
    copy,
    level_of,
    stay_ends,
)
from markovrel.solvers.simulation.engine.updates import fail, look_ahead, weight_of


@subroutine_inlined
def _counter(status: Any, key: Any) -> Any:
    """A counter for a random number that nothing else in the run has used."""
    status.work += 1
    return mix(key) + np.uint64(status.work) * GOLDEN


@subroutine
def _plan(m: Machine, top: int, low: int, high: int, chance: float) -> bool:
    """Plan in ``retrials[top]`` for a jump between levels, and say whether any is needed."""
    source, plan = m.levels[low], m.retrials[top]
    for level in range(low + 1, high + 1):
        m.levels[level].flow += chance / source.oversampling
    plan.low, plan.high = source.oversampling, m.levels[high].oversampling
    expected = chance * (plan.high / plan.low - 1)
    source.gain += expected
    source.squares += expected * expected / source.stride
    plan.count = int(min(expected + uniform(_counter(m.status[0], m.run[0].key)), 1e15))
    return bool(plan.count > 0)


@subroutine
def _plan_clock(m: Machine, top: int, number: int, end: float, stride: int) -> int:
    """Plan the retrials of a clock until ``end``, or of one that is pending."""
    job, run, clock = m.job[0], m.run[0], m.clocks[number]
    total, before, growth = 0.0, 0.0, 1.0 if clock.fixed else -1.0
    for i in range(np.int64(clock.first), np.int64(clock.last)):
        total += weight_of(m, i)
    for i in range(np.int64(clock.first), np.int64(clock.last)):
        share = weight_of(m, i) / (1.0 if clock.fixed else total)
        level = level_of(look_ahead(m, i, job.importance)) if share > 0 else 0
        if level <= run.level:
            continue
        if clock.fixed and number != run.pending:
            gain = m.levels[level].oversampling * run.weight
            m.fixed_gains[0, number] = max(m.fixed_gains[0, number], share * gain)
            continue
        m.fixed_gains[1, number] = 1.0
        if growth < 0:
            before = cumulative_hazard(clock, age_at(clock, run.now, m.numbers), m.numbers)
            growth = cumulative_hazard(clock, age_at(clock, end, m.numbers), m.numbers) - before
        if growth > 0 and _plan(m, top, run.level, level, growth * share * stride):
            plan = m.retrials[top]
            plan.clock, plan.outcome = number, i
            plan.hazard, plan.spacing = before, growth / plan.count
            top += 1
    return top


@inlined
def _plan_stay(m: Machine, top: int) -> int:
    """Plan the retrials that are born in this stay. Where few are, only some clocks are tried."""
    job, run = m.job[0], m.run[0]
    end, stride = min(stay_ends(m), job.horizon), m.levels[run.level].stride
    if end <= run.now or run.level == at.LEVELS or m.nodes[job.stop].value != 0:
        return top
    for number in range(int(stride * uniform(_counter(m.status[0], run.key))), job.clocks, stride):
        clock, due = m.clocks[number], m.tree[len(m.tree) // 2 + number].due
        if clock.speed > 0 and (due <= job.horizon or not clock.fixed):
            top = _plan_clock(m, top, number, end, stride)
    return top


@subroutine
def _take_up(m: Machine, plan: Any) -> None:
    """Make the saved trial one of its retrials, with random numbers of its own."""
    job, run, status = m.job[0], m.run[0], m.status[0]
    share = uniform(_counter(status, run.key))
    run.rank = plan.high - (plan.high - plan.low) * uniform(_counter(status, run.key))
    run.key = mix(_counter(status, run.key))
    if run.pending < 0:
        clock, end = m.clocks[plan.clock], min(stay_ends(m), job.horizon)
        age = age_with(clock, plan.hazard + (plan.count + share) * plan.spacing, m.numbers)
        run.now = min(max(time_at(clock, age, m.numbers), run.now), end)
        while run.cursor < len(m.times) and m.times[run.cursor] < run.now * (1 - at.INSTANT):
            run.cursor += 1
        if m.nodes[job.home].value != 0:
            run.at_home = run.now
    run.born = run.now
    for column in range(len(m.counters)):
        m.counters[column].since = run.now
    for number in range(job.clocks):
        if m.clocks[number].running and not m.clocks[number].fixed:
            m.clocks[number].redraw = 1
            mark(m, number)
    status.work += job.clocks // 4


@inlined
def follow_with_retrials(m: Machine, row: int) -> None:
    """Follow a run that has begun, and depth first all its retrials."""
    job, run, status = m.job[0], m.run[0], m.status[0]
    top: Any = np.int64(0)  # not literals, for which numba would compile the callees again
    number: Any = np.int64(NEXT)
    outcome: Any = np.int64(ANY)
    frame = 0
    while True:
        if advance(m, row, number, outcome):
            # What waits, from the bottom: this trial, and then its retrials.
            number, outcome = run.pending, ANY
            if number >= 0:
                last = _plan_clock(m, top + 1, number, run.now, np.int64(1))
            else:
                last = _plan_stay(m, top + 1)
            if last == top + 1:
                continue
            m.retrials[top].clock, m.retrials[top].outcome = number, outcome
            frame += 1
            copy(m.memory, m.frames[frame])
            m.retrials[top].count, m.retrials[top].high = 1, 0.0
            for i in range(top, last):
                m.retrials[i].frame = frame
            top = last
        elif run.rank > 0:
            status.longest_retrial = max(status.longest_retrial, run.now - run.born)
        if status.work > 100 * job.most_events:
            fail(m, at.TOO_LONG, 0, run.now)
        if top == 0 or status.code != at.FINE:
            return
        plan = m.retrials[top - 1]
        copy(m.frames[plan.frame], m.memory)
        plan.count -= 1
        number, outcome = plan.clock, plan.outcome
        top -= plan.count == 0
        if plan.high > 0:
            _take_up(m, plan)
        else:
            frame -= 1
