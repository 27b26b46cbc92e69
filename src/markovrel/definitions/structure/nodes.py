"""The nodes of decision diagrams, and the kernel that makes them.

A node is a level, which stands for a variable, and two children: ``high`` if the variable works
and ``low`` if it is failed. The unique table and the computed table are those of Brace, Rudell and
Bryant, "Efficient implementation of a BDD package" (1990).

The same table holds zero-suppressed diagrams (ZBDD) of families of sets (Minato 1993). There
``low`` has the sets with the variable and ``high`` those without. The leaf ``WORKS`` is the empty
family and ``FAILS`` holds the empty set alone, as the cut sets of those two leaves would.

The library OxiDD builds a diagram about twice as fast, but reading its nodes back for their
probabilities took longer than all of this does, and it has no operation for minimal cut sets.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from markovrel.errors import TooManyStates
from markovrel.numerics.arrays import Array
from markovrel.numerics.jit import CompiledFunction, kernel

FAILS, WORKS = 0, 1  # the leaves
ITE, DIFFERENCE, JOIN = 0, 1, 2  # the operations of a program

MOST_NODES = 1 << 24
_INTERPRETED_STEPS = 60_000  # which take somewhat less time than loading the compiled kernels
_FIRST_SIZE = 256
_BUCKET, _FRAME = 36, 6  # bits of a hash, and numbers in a stack frame
_LINKED, _COUNT, _POSITION, _STEPS = range(4)

_interpreted = 0  # steps, in this process


class SharedBDD(NamedTuple):
    """Finished diagrams that share their nodes, sorted by level from the leaves up.

    ``layers`` has each level that occurs with its nodes, from the bottom to the top.
    """

    high: Array
    low: Array
    level: Array
    layers: list[tuple[int, slice]]
    roots: Array


class NodeTable:
    """Nodes over ``levels`` variables. Node 2 + i is the variable of level i on its own.

    It may start with the nodes of a finished diagram, which ``given`` then numbers.
    """

    def __init__(self, levels: int, diagram: SharedBDD | None = None):
        self.levels = levels
        rows = np.zeros((2 + levels, 4), np.int32)
        rows[:, 0], rows[1:, 1], rows[1, 2] = [levels, levels, *range(levels)], WORKS, WORKS
        self.given = np.arange(2)
        if diagram is not None:
            is_new = (diagram.high != WORKS) | (diagram.low != FAILS)
            is_new[:2] = False
            self.given = np.where(is_new, len(rows) - 1 + np.cumsum(is_new), 2 + diagram.level)
            self.given[:2] = FAILS, WORKS
            columns = [diagram.level, self.given[diagram.high], self.given[diagram.low], self.given]
            rows = np.concatenate([rows, np.column_stack(columns)[is_new].astype(np.int32)])
        self._kept = len(rows)
        self._nodes = rows.ravel()
        self._state = np.array([2, len(rows), 0, 0], np.int64)
        self._stack = np.zeros(_FRAME * (levels + 2), np.int64)
        self._resize(max(_FIRST_SIZE, 1 << (2 * len(rows)).bit_length()))

    @property
    def steps(self) -> int:
        """The work so far: how many results were not found in the computed table."""
        return int(self._state[_STEPS])

    @property
    def position(self) -> int:
        """How many operations of the program are done."""
        return int(self._state[_POSITION])

    def load(self, inputs: Sequence[int] | Array, program: Array, outputs: Array) -> None:
        """Set a straight-line program, with a row (operation, f, g, h) for each step.

        Its operands and ``outputs`` number the ``inputs``, which are nodes, and then its results.
        ``ITE`` is if f then g else h. ``DIFFERENCE`` is the sets of f that are not in g. ``JOIN``
        is the sets of g, and those of h with the variable f added, which lies above both.
        """
        self._program = np.ascontiguousarray(program, np.int32).reshape(-1, 4)
        self._values = np.concatenate([inputs, np.zeros(len(self._program))]).astype(np.int32)
        self._outputs, self._collected_at = outputs, -1
        self._state[_POSITION] = 0

    def run(self, steps: float = np.inf) -> bool:
        """Go on until the program ends, which gives True, or ``self.steps`` reaches ``steps``."""
        global _interpreted
        while self.position < len(self._program):
            if (before := self.steps) >= steps:
                return False
            if (self._state[_COUNT] + 1) * 4 > len(self._nodes):
                self._make_room()
            if len(self._program) + self._kept > _INTERPRETED_STEPS // 2:
                _interpreted = _INTERPRETED_STEPS
            # The kernel stops between operations at the first limit, and anywhere at the second.
            pause = int(min(steps, before + 1_000_000))
            stop = int(min(2.0 * steps, 2.0**62))
            if _interpreted < _INTERPRETED_STEPS:
                stop = min(stop, before + _INTERPRETED_STEPS - _interpreted)
            tables = (self._nodes, self._buckets, self._computed, self._stack, self._state)
            _call(_execute, *tables, self._program.ravel(), self._values, pause, stop)
            _interpreted += self.steps - before
        return True

    def result(self) -> SharedBDD:
        """The diagrams of the program's outputs."""
        nodes = self._nodes[: 4 * self._state[_COUNT]].copy()
        numbers = np.zeros(len(nodes) // 4, np.int32)
        numbers[:2] = numbers[self._values[self._outputs]] = 1
        count = _call(_compact, nodes, numbers)
        level, high, low, _ = nodes[: 4 * count].reshape(-1, 4).T
        order = np.argsort(-level, kind="stable")
        rank = np.empty(count, np.int32)
        rank[order] = np.arange(count)
        level = level[order]
        starts = [*(np.flatnonzero(np.diff(level)) + 1).tolist(), count]
        layers = [(int(level[a]), slice(a, b)) for a, b in itertools.pairwise(starts)]
        roots = rank[numbers[self._values[self._outputs]]]
        return SharedBDD(rank[high[order]], rank[low[order]], level, layers, roots)

    def _resize(self, size: int) -> None:
        nodes = np.zeros(4 * size, np.int32)
        used = 4 * self._state[_COUNT]
        nodes[:used] = self._nodes[:used]
        self._nodes, self._buckets = nodes, np.zeros(size, np.int32)
        self._computed = np.zeros(2 * size, np.int32)
        self._state[_LINKED] = 2

    def _make_room(self) -> None:
        """Double the table. At the greatest size, drop the nodes that nothing needs any more."""
        size = len(self._buckets)
        if size < MOST_NODES:
            self._resize(min(size * (4 if size < 1 << 20 else 2), MOST_NODES))
            return
        numbers = np.zeros(size, np.int32)
        numbers[: self._kept] = numbers[self._values[self._outputs]] = 1
        numbers[self._values[self._program[self.position :, 1:]]] = 1
        self._state[_COUNT] = count = _call(_compact, self._nodes, numbers)
        self._values[:] = numbers[self._values]
        is_full = count > 0.75 * size
        if is_full or self._collected_at == self.position:
            raise TooManyStates(
                f"the structure is too tangled: its decision diagram needs more than "
                f"{MOST_NODES:,} nodes"
            )
        self._collected_at = self.position
        self._resize(size)


def _call(function: CompiledFunction[..., int], *arguments: Any) -> int:
    """Small diagrams are made by the interpreter, which reads a memoryview faster than an array."""
    if _interpreted < _INTERPRETED_STEPS:
        return function.py_func(*(x.data if isinstance(x, np.ndarray) else x for x in arguments))
    return function(*arguments)


@kernel
def _execute(
    nodes: Any,
    buckets: Any,
    computed: Any,
    stack: Any,
    state: Any,
    program: Any,
    values: Any,
    pause: int,
    stop: int,
) -> int:
    """Run operations by Shannon expansion, depth first, until the steps or the room run out.

    A node is four numbers: level, high, low, and the next node in its bucket. An entry of
    ``computed`` is f, g, h and the result, with h = -1 for a difference. An operation that is cut
    short starts afresh next time, and finds what it had done in that table.
    """
    a, b, c, bits = 42470972311, 28464488273, 50306182867, (1 << _BUCKET) - 1  # odd, and unrelated
    shift = _BUCKET
    while 1 << (_BUCKET - shift) < len(buckets):
        shift -= 1
    count, steps, first = state[_COUNT], state[_STEPS], len(values) - len(program) // 4
    for node in range(state[_LINKED], count):
        at = 4 * node
        bucket = ((nodes[at] * a + nodes[at + 1] * b + nodes[at + 2] * c) & bits) >> shift
        nodes[at + 3] = buckets[bucket]
        buckets[bucket] = node
    position = state[_POSITION]
    while 4 * position < len(program) and steps < pause:
        operation = program[4 * position]
        f = values[program[4 * position + 1]]
        g = values[program[4 * position + 2]]
        h = values[program[4 * position + 3]]
        top, result = 0, -1  # of the stack, whose frames are f, g, h, level, high and entry
        if operation == JOIN:
            stack[3], stack[4], stack[5], top, result = nodes[4 * f], g, -1, _FRAME, h
        elif operation == DIFFERENCE:
            h = -1
        while result < 0 or top:
            if result < 0:  # a new question
                if operation == ITE:
                    g, h = (WORKS if g == f else g), (FAILS if h == f else h)
                    if f == WORKS or g == h:
                        result = g
                    elif f == FAILS:
                        result = h
                    elif g == WORKS and h == FAILS:
                        result = f
                elif f == WORKS or f == g:  # noqa: SIM109
                    result = WORKS
                elif g == WORKS:
                    result = f
                if result >= 0:
                    continue
                entry = (((f * a + g * b + h * c) & bits) >> (shift + 1)) * 4
                if computed[entry] == f and computed[entry + 1] == g and computed[entry + 2] == h:
                    result = computed[entry + 3]
                    continue
                if steps >= stop:
                    break
                steps += 1
                level = min(nodes[4 * f], nodes[4 * g], nodes[4 * max(h, 0)])
                stack[top], stack[top + 1], stack[top + 2] = f, g, h
                stack[top + 3], stack[top + 4], stack[top + 5] = level, -1, entry
                top += _FRAME
                f = nodes[4 * f + 1] if nodes[4 * f] == level else f
                g = nodes[4 * g + 1] if nodes[4 * g] == level else g
                h = nodes[4 * h + 1] if h > 0 and nodes[4 * h] == level else h
                continue
            at = top - _FRAME
            f, g, h, level = stack[at], stack[at + 1], stack[at + 2], stack[at + 3]
            high = stack[at + 4]
            if high < 0:  # the high side is answered, and the low side is next
                stack[at + 4], result = result, -1
                f = nodes[4 * f + 2] if nodes[4 * f] == level else f if h >= 0 else WORKS
                g = nodes[4 * g + 2] if nodes[4 * g] == level else g if h >= 0 else WORKS
                h = nodes[4 * h + 2] if h > 0 and nodes[4 * h] == level else h
                continue
            low, result = result, high
            if low != (high if operation == ITE else WORKS):
                bucket = ((level * a + high * b + low * c) & bits) >> shift
                result = buckets[bucket]
                while result and not (
                    nodes[4 * result + 1] == high
                    and nodes[4 * result + 2] == low
                    and nodes[4 * result] == level
                ):
                    result = nodes[4 * result + 3]
                if not result:
                    if count == len(buckets):
                        result = -1
                        break
                    result, count = count, count + 1
                    nodes[4 * result], nodes[4 * result + 1] = level, high
                    nodes[4 * result + 2], nodes[4 * result + 3] = low, buckets[bucket]
                    buckets[bucket] = result
            entry, top = stack[at + 5], at
            if entry >= 0:
                computed[entry], computed[entry + 1] = f, g
                computed[entry + 2], computed[entry + 3] = h, result
        if result < 0:
            break
        values[first + position] = result
        position += 1
    state[_LINKED], state[_COUNT], state[_POSITION], state[_STEPS] = count, count, position, steps
    return 0


@kernel
def _compact(nodes: Any, numbers: Any) -> int:
    """Keep the nodes marked in ``numbers``, and those below, and write their new numbers there.

    A child is always older than its parent, so one pass marks them and another moves them.
    """
    for node in range(len(numbers) - 1, 1, -1):
        if numbers[node]:
            numbers[nodes[4 * node + 1]] = numbers[nodes[4 * node + 2]] = 1
    count = 0
    for node in range(len(numbers)):
        if numbers[node]:
            numbers[node] = count
            nodes[4 * count] = nodes[4 * node]
            nodes[4 * count + 1] = numbers[nodes[4 * node + 1]]
            nodes[4 * count + 2] = numbers[nodes[4 * node + 2]]
            count += 1
    return count
