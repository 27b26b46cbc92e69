"""Expressions as a graph of nodes, in which a change costs only the nodes that it reaches."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.jit import subroutine, subroutine_inlined
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine


@subroutine
def _function(which: int, x: float) -> Any:
    """One of ``layout.FUNCTIONS``, by its place there."""
    if which < 4:
        if which < 2:
            return math.exp(x) if which == 0 else math.log(x)
        return math.log10(x) if which == 2 else math.sqrt(x)
    if which < 9:
        if which < 6:
            return math.sin(x) if which == 4 else math.cos(x)
        return abs(x) if which == 6 else np.floor(x) if which == 7 else np.ceil(x)
    if which < 11:
        return math.expm1(x) if which == 9 else math.tan(x)
    if which < 14:
        return math.asin(x) if which == 11 else math.acos(x) if which == 12 else math.atan(x)
    return math.sinh(x) if which == 14 else math.cosh(x) if which == 15 else math.tanh(x)


@subroutine
def _connected(node: Any, nodes: Array, operands: Array, ends: Array, reached: Array) -> float:
    """Whether the arcs that are true lead from vertex 0 to vertex 1. ``low`` counts vertices."""
    for vertex in range(int(node.low)):
        reached[vertex] = vertex == 0
    growing = True
    while growing and not reached[1]:
        growing = False
        for arc in range(node.first, node.last):
            place = node.table + 2 * (np.int64(arc) - np.int64(node.first))
            tail, head = int(ends[place]), int(ends[place + 1])
            if reached[tail] and not reached[head] and nodes[operands[arc].node].value != 0:
                reached[head], growing = 1.0, True
    return float(reached[1])


@subroutine
def _at_least(node: Any, nodes: Array, operands: Array, tail: Array) -> float:
    """The chance of ``low`` or more among independent events, whose chances are the operands."""
    needed = int(node.low)
    for count in range(needed + 1):
        tail[count] = count == 0
    for i in range(node.first, node.last):
        chance = nodes[operands[i].node].value
        for count in range(needed, 0, -1):
            tail[count] = (1 - chance) * tail[count] + chance * tail[count - 1]
    return float(tail[needed])


@subroutine
def evaluate(node: Any, nodes: Array, operands: Array, numbers: Array, scratch: Array) -> Any:
    """A node's value from those of its operands."""
    kind = node.kind
    if kind == at.VALUE:
        return node.value
    if kind <= at.THRESHOLD or kind == at.ADD:
        total = 0.0 if kind == at.THRESHOLD else node.low
        for i in range(node.first, node.last):
            total += operands[i].weight * nodes[operands[i].node].value
        node.total = total
        return 1.0 * (node.low <= total <= node.high) if kind == at.THRESHOLD else total
    if kind == at.CONNECTED:
        return _connected(node, nodes, operands, numbers, scratch)
    if kind == at.AT_LEAST:
        return _at_least(node, nodes, operands, scratch)
    x = nodes[operands[node.first].node].value
    if kind == at.TABLE:
        return numbers[node.table + int(x)]
    if kind == at.FUNCTION:
        return _function(node.table, x)
    if kind == at.IF:
        return nodes[operands[node.first + (1 if x != 0 else 2)].node].value
    for i in range(node.first + 1, node.last):
        y = nodes[operands[i].node].value
        if kind == at.MINIMUM:
            x = min(x, y)
        elif kind == at.MAXIMUM:
            x = max(x, y)
        elif kind == at.MULTIPLY:
            x *= y
        elif kind == at.DIVIDE:
            x /= y
        elif kind == at.POWER:
            x **= y
        elif kind == at.MODULO:
            x %= y
        else:
            x = 1.0 * (x < y if kind == at.LESS else x <= y if kind == at.AT_MOST else x == y)
    return x


@subroutine_inlined
def mark(m: Machine, watcher: Any) -> None:
    """Note that a clock or a counter must be brought up to date."""
    if not m.is_stale[watcher]:
        status = m.status[0]
        m.is_stale[watcher] = True
        m.stale[np.uint64(status.stale)] = watcher
        status.stale += 1


@subroutine_inlined
def assign(m: Machine, variable: Any, value: float) -> None:
    """Set a variable and all that depends on it. A sum of whole numbers takes just the change."""
    nodes, node = m.nodes, m.nodes[variable]
    change, depth = value - node.value, 0
    node.value = value
    while True:
        for i in range(node.first_user, node.last_user):
            use = m.users[i]
            if use.is_watcher:
                mark(m, use.number)
                continue
            user = nodes[use.number]
            if user.kind <= at.THRESHOLD:
                new = user.total = user.total + use.weight * change
                if user.kind == at.THRESHOLD:
                    new = 1.0 * ((user.low <= new) & (new <= user.high))
            else:
                new = evaluate(user, nodes, m.operands, m.numbers, m.scratch)
            if new != user.value:
                waiting = m.stack[np.uint64(depth)]
                waiting.node, waiting.amount, user.value = use.number, new - user.value, new
                depth += 1
        if depth == 0:
            return
        depth -= 1
        waiting = m.stack[np.uint64(depth)]
        node, change = nodes[np.uint64(waiting.node)], waiting.amount
