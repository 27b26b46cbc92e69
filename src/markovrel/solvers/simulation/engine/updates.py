"""What an outcome does to the variables, the crew queue and the standby switches."""

from __future__ import annotations

from typing import Any

import numpy as np

from markovrel.definitions.events import LARGEST
from markovrel.numerics.arrays import Array
from markovrel.numerics.jit import subroutine, subroutine_inlined
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.engine.nodes import assign
from markovrel.solvers.simulation.engine.sampling import uniform_for


@subroutine_inlined
def fail(m: Machine, code: int, subject: Any, value: float) -> None:
    """End the batch, and leave the reason for the caller."""
    status = m.status[0]
    if status.code == at.FINE:
        status.code, status.subject, status.value = code, subject, value


@subroutine_inlined
def weight_of(m: Machine, outcome: Any) -> Any:
    return m.outcomes[outcome].weight * m.nodes[m.outcomes[outcome].node].value


@subroutine_inlined
def choose(m: Machine, number: Any) -> Any:
    """One of a clock's outcomes by their weights, or −1 at a date on which nothing happens."""
    clock = m.clocks[number]
    if clock.last - clock.first == 1 and not clock.shares:
        return np.int64(clock.first)
    total = 0.0
    for i in range(clock.first, clock.last):
        weight = weight_of(m, i)
        total += weight if weight >= 0 else np.nan
    if clock.shares:
        if not (total <= 1 + 1e-9 and (total >= 1 - 1e-9 or clock.kind == at.DATES)):
            fail(m, at.BAD_SHARES, number, total)
        total = total if total >= 1 - 1e-9 else 1.0
    left = uniform_for(m.run[0].key, clock, 1) * total * (1 - 1e-14)
    for i in range(clock.first, clock.last):
        left -= weight_of(m, i)
        if left < 0:
            return np.int64(i)
    return -1


@subroutine_inlined
def _stage(staged: Array, count: int, variable: Any, value: Any) -> int:
    change = staged[np.uint64(count)]
    change.node, change.amount = variable, value
    return count + 1


@subroutine
def _switch(update: Any, nodes: Array, slots: Array, staged: Array) -> int:
    """Stage the answer of ``events.Switch``: ``offset`` parts are needed; at scale 0 it sticks."""
    vacant, called, count = update.offset, 0.0, 0
    for i in range(update.first, update.last):
        slot = slots[i]
        serving = min(nodes[slot.serving].value, nodes[slot.supply].value)
        vacant -= serving
        called += update.scale * (slot.served - serving)
    for i in range(update.first, update.last):
        slot = slots[i]
        supply = nodes[slot.supply].value
        serving = min(nodes[slot.serving].value, supply)
        spares = min(called, supply - serving)
        returned = min(max(supply - slot.supplied, 0.0), vacant)
        called, vacant = called - spares, vacant - spares - returned
        count = _stage(staged, count, slot.serving, serving + spares + returned)
    return count


@subroutine_inlined
def apply(m: Machine, outcome: Any) -> None:
    """Make an outcome's updates. The journal keeps the old values."""
    nodes, status, count = m.nodes, m.status[0], 0
    status.changes = 0
    for i in range(outcome.first, outcome.last):
        update = m.updates[i]
        kind, value = update.kind, nodes[update.node].value * update.scale + update.offset
        if kind <= at.COMMIT:
            value = outcome.target if outcome.target >= 0 else value
            whole = np.floor(value + 0.5)
            if not (abs(whole - value) < 1e-9 and abs(whole) <= LARGEST):
                fail(m, at.BAD_VALUE, update.variable, value)
                return
            count = _stage(m.staged, count, update.variable, whole)
            if kind == at.STAGE:
                continue
        elif kind == at.ENQUEUE:
            queue, joining = m.queues[update.first], value - max(nodes[update.free].value, 0.0)
            if joining > 0:
                tail, waiting = nodes[queue.tail].value, nodes[update.variable].value
                for place in range(int(tail), int(tail + joining)):
                    m.rings[queue.first + (place & (queue.size - 1))] = update.variable
                count = _stage(m.staged, count, queue.tail, tail + joining)
                count = _stage(m.staged, count, update.variable, waiting + joining)
        elif kind == at.DEQUEUE:
            queue = m.queues[update.first]
            head = nodes[queue.head].value
            if head < nodes[queue.tail].value:
                first = m.rings[queue.first + (int(head) & (queue.size - 1))]
                count = _stage(m.staged, count, queue.head, head + 1)
                count = _stage(m.staged, count, first, nodes[first].value - 1)
        elif kind == at.REMEMBER:
            for j in range(update.first, update.last):
                slot = m.slots[j]
                slot.served, slot.supplied = nodes[slot.serving].value, nodes[slot.supply].value
        else:
            count = _switch(update, nodes, m.slots, m.staged)
        for j in range(np.uint64(count)):
            variable, new = np.uint64(m.staged[j].node), m.staged[j].amount
            if new != nodes[variable].value:
                status.changes = _stage(m.journal, status.changes, variable, nodes[variable].value)
                assign(m, variable, new)
        count = 0


@subroutine
def look_ahead(m: Machine, outcome: int, node: Any) -> Any:
    """The value of a node after an outcome, which is then undone."""
    apply(m, m.outcomes[outcome])
    value, status = m.nodes[node].value, m.status[0]
    status.work += 1
    for i in range(status.changes - 1, -1, -1):
        assign(m, np.uint64(m.journal[i].node), m.journal[i].amount)
    return value
