"""The event loop: one trial of a generalised semi-Markov process, from event to event."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.jit import inlined, subroutine, subroutine_inlined
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.clocks import enter_state, note_age, refresh, untie
from markovrel.solvers.simulation.engine.counters import accrue, count_firing, observe
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.engine.nodes import mark
from markovrel.solvers.simulation.engine.sampling import GOLDEN, mix
from markovrel.solvers.simulation.engine.updates import apply, choose, fail

NEXT, ANY = -1, -2  # in place of a given clock, and of a given outcome
_LONGEST_CASCADE = 2000  # events in one instant, beside a few for each clock


@subroutine
def copy(source: Array, target: Array) -> None:
    for i in range(np.uint64(len(source))):
        target[i] = source[i]


@subroutine_inlined
def level_of(importance: float) -> int:
    """The level of a state's importance, which is 2 if it is down and at most 1 otherwise."""
    return int(min(max(at.LEVELS - 0.5 + math.log2(max(importance, 1e-300)), 0.0), at.LEVELS))


@subroutine
def _start_clocks(m: Machine) -> None:
    job = m.job[0]
    for watcher in range(job.clocks + len(m.counters)):
        clock = m.clocks[min(watcher, job.clocks)]
        if watcher >= job.clocks or clock.kind == at.DATES or m.nodes[clock.guard].value != 0:
            mark(m, watcher)


@subroutine
def _signature(m: Machine) -> Any:
    """A hash of all that the order of tied events could have changed."""
    job, run, nodes = m.job[0], m.run[0], m.nodes
    code = mix(run.signature + np.uint64(run.counted * 1e6 + 0.5))
    if nodes[job.stop].value != 0:
        return mix(code + np.uint64(nodes[job.state].value))
    for variable in range(job.variables):
        code = mix(code + np.uint64(np.int64(nodes[variable].value)) + GOLDEN)
    for i in range(len(m.queues)):
        queue = m.queues[i]
        for place in range(int(nodes[queue.head].value), int(nodes[queue.tail].value)):
            code = mix(code + np.uint64(m.rings[queue.first + (place & (queue.size - 1))]))
    for number in range(job.clocks):
        clock = m.clocks[number]
        if at.INTENSITY < clock.kind < at.DATES and clock.running and clock.started < run.now:
            code = mix(code + clock.stream)
    return code


@subroutine_inlined
def stay_ends(m: Machine) -> Any:
    """When the next event is due. In a state where runs stop, never."""
    return np.inf if m.nodes[m.job[0].stop].value != 0 else m.tree[1].due


@inlined
def _note_stay(m: Machine, end: float) -> None:
    """Keep what tells whether runs have forgotten their start."""
    job, run, status = m.job[0], m.run[0], m.status[0]
    end = min(end, job.horizon)
    if m.nodes[job.home].value != 0:
        run.at_home = end
    status.memory = max(status.memory, end - run.at_home)
    if len(m.spent):
        stay = max(end - max(run.now, job.start), 0.0)
        m.spent[int(m.nodes[job.state].value)] += stay * run.weight


@subroutine
def _is_beyond_tables(m: Machine) -> bool:
    """Whether a rate that uses t could still fire, after the end of its table."""
    waiting = False
    for number in range(m.job[0].clocks):
        waiting |= m.clocks[number].kind == at.INTENSITY and m.clocks[number].speed > 0
    return waiting and m.nodes[m.job[0].stop].value == 0


@inlined
def _pass_time(m: Machine, row: int) -> Any:
    """Go on to the next event, and give its clock; or −1 if the trial is over."""
    job, run, status = m.job[0], m.run[0], m.status[0]
    end, number = stay_ends(m), m.tree[1].clock
    if end > job.reach and _is_beyond_tables(m):
        fail(m, at.BEYOND, 0, end)
        return -1
    if end > run.now * (1 + at.INSTANT):
        if run.tied and job.signing:
            run.signature = _signature(m)
            if run.ties == job.tie_limit:
                return -1
        run.tied, run.standing = 0, 0
    else:
        end, run.standing = run.now, run.standing + 1
        if run.standing > _LONGEST_CASCADE + 10 * job.clocks:
            fail(m, at.STANDSTILL, number, end)
            return -1
    if job.mode == at.WINDOW:
        _note_stay(m, end)
    if run.cursor < len(m.times) and end >= m.times[np.uint64(run.cursor)]:
        observe(m, row, end)
    if end * (1 - at.INSTANT) > job.horizon or end == np.inf:
        return -1
    if status.events >= job.most_events:
        if not job.truncate:
            fail(m, at.TOO_LONG, 0, run.now)
        return -1
    run.now = end
    if m.clocks[np.uint64(number)].fixed:
        number = untie(m.tree, m.clocks, run, job.reverse != 0)
        if run.tied and run.ties == -job.tie_limit:
            fail(m, at.AT_TIE, number, end)
            return -1
    return number


@subroutine
def _reweigh(m: Machine, row: int) -> bool:
    """Give a trial the weight of its new level of importance. False if it is to be dropped."""
    job, run = m.job[0], m.run[0]
    run.level = level_of(m.nodes[job.importance].value)
    oversampling = m.levels[run.level].oversampling
    for column in range(len(m.counters)):
        accrue(m.counters[column], column, run.now, job, run, m.amounts[row])
    run.weight = 1 / oversampling
    return bool(run.rank <= oversampling)


@subroutine
def advance(m: Machine, row: int, number: int, outcome: int) -> bool:
    """Follow a trial to its end, or with splitting for one event. True if it goes on.

    The first event is the ``NEXT`` that is due, or a given clock's, now. The draws at t = 0 are
    the last clocks, and fire first. With splitting, a fixed clock is left ``pending``.
    """
    job, run, status, nodes = m.job[0], m.run[0], m.status[0], m.nodes
    while status.code == at.FINE:
        if number == NEXT:
            number, outcome = run.draw if run.draw < len(m.clocks) else _pass_time(m, row), ANY
            if number < 0:
                return False
            if job.splitting and m.clocks[number].fixed:
                run.pending = number
                return True
        fired, number, run.pending = np.uint64(number), NEXT, NEXT
        outcome = choose(m, fired) if outcome == ANY else outcome
        clock, was_down = m.clocks[fired], nodes[job.down].value != 0
        status.events += 1
        note_age(status, clock, run.now)
        run.punctual, clock.running, clock.draws = clock.punctual, 0, clock.draws + np.uint64(1)
        if outcome >= 0:
            chosen = m.outcomes[np.uint64(outcome)]
            if chosen.target >= 0:
                enter_state(m, int(nodes[job.state].value), np.bool_(False))
                enter_state(m, np.int64(chosen.target), np.bool_(True))
                if len(m.taken):
                    m.taken[outcome] = True
            apply(m, chosen)
            if job.splitting and not _reweigh(m, row):
                return False
            failed = nodes[job.down].value != 0 and not was_down
            if clock.counted and (failed or chosen.label > 0):
                count_firing(m, row, clock, np.int64(chosen.label), failed, run.weight)
        if run.draw == len(m.clocks):
            mark(m, fired)
        else:
            run.draw += 1
            if run.draw < len(m.clocks):
                continue
            _start_clocks(m)
        if nodes[job.invalid].value != 0:
            fail(m, at.INVALID, 0, 0.0)
        for i in range(np.uint64(status.stale)):
            watcher = m.stale[i]
            m.is_stale[watcher] = False
            if watcher < job.clocks:
                refresh(m, watcher)
            else:
                column = watcher - job.clocks
                counter = m.counters[column]
                accrue(counter, column, run.now, job, run, m.amounts[row])
                counter.level = nodes[counter.node].value
        status.stale = 0
        if job.splitting:
            break
    return bool(status.code == at.FINE)
