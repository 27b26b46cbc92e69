"""Commands as look-up tables, so that a large search runs in one compiled loop.

Most commands read a few variables. Each such command is evaluated once for every combination of
their values, and its table then says what it adds to a state's key. Whatever needs more than that,
such as an error or a wider field, is marked and left to the caller.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from markovrel.errors import ModelError
from markovrel.numerics.arrays import Array
from markovrel.numerics.jit import kernel
from markovrel.statespace.generator import Command, Generator, where
from markovrel.statespace.store import BitField, Columns, StateStore

_DISABLED, _FIRES, _IDLE, _UNUSUAL = range(4)  # idle: enabled, with a weight of zero
_MOST_ENTRIES = 1 << 22  # in all the tables
_MOST_READS = 32  # variables of one command; with more, its table would outgrow that


class Successors(NamedTuple):
    """The edges from some states, by command: those of command c are ``cuts[c]:cuts[c + 1]``."""

    sources: Array
    keys: Array
    cuts: list[int]
    idle: dict[int, Array]


class _Table(NamedTuple):
    windows: dict[str, tuple[int, int]]  # the mask and lowest value of each variable that it reads
    outcomes: Array
    steps: dict[str, Array]  # what it adds to each variable, where it fires


class Tables:
    """The commands of one search. ``others`` lists those that read too much to have a table."""

    def __init__(self, generator: Generator, commands: Sequence[Command], states: StateStore):
        self._generator, self._commands, self._states = generator, commands, states
        self._reads: list[dict[str, None]] = [{} for _ in commands]
        self._tables: dict[int, _Table] = {}
        self._fields: Mapping[str, BitField] = {}
        self._renewed_at = 0
        self.others: list[int] = []

    def successors(self, start: int, end: int) -> Successors | None:
        """The edges of the tabulated commands, or None if one of them does something unusual."""
        states = self._states
        if states.fields is not self._fields or (
            self.others and states.count > 2 * self._renewed_at
        ):
            self._renew()
        keys = np.ascontiguousarray(states.keys[:, start:end])
        sources, entries, cuts, worst = _enabled(keys, *self._layout, self._outcomes)
        if worst == _UNUSUAL:
            return None
        idle = {}
        if worst == _IDLE:
            fires = self._outcomes[entries] == _FIRES
            for number in self._tables:
                own = slice(cuts[number], cuts[number + 1])
                idle[number] = sources[own][~fires[own]] + start
            sources, entries, cuts = (
                sources[fires],
                entries[fires],
                np.append(0, fires.cumsum())[cuts],
            )
        moved = _moved(keys, sources, self._steps, entries)
        return Successors(sources + start, moved, cuts.tolist(), idle)

    def _renew(self) -> None:
        """Tabulate what has changed, and lay all the tables end to end."""
        states, count = self._states, len(self._commands)
        self._fields, self._renewed_at = states.fields, states.count
        most = min(max(2 * states.count, 1 << 13), _MOST_ENTRIES // min(count, 16))
        known, self._tables, size = self._tables, {}, 0
        for number in range(count):
            table = known.get(number)
            if table is None or table.windows != self._windows(number):
                table = self._tabulate(number, min(most, _MOST_ENTRIES - size))
            if table is not None:
                self._tables[number], size = table, size + len(table.outcomes)
        self.others = [number for number in range(count) if number not in self._tables]
        self._outcomes = np.empty(size, np.uint8)
        self._steps = np.zeros((len(states.keys), size), np.int64)
        offsets, firsts, size = np.full(count, -1), [0], 0
        digits: list[tuple[int, ...]] = []
        for number in range(count):
            if (table := self._tables.get(number)) is not None:
                offsets[number], size = size, size + len(table.outcomes)
                self._outcomes[offsets[number] : size] = table.outcomes
                fires = offsets[number] + np.flatnonzero(table.outcomes == _FIRES)
                for name, step in table.steps.items():
                    self._steps[self._fields[name].word, fires] += step << self._fields[name].shift
                digits += self._digits(table.windows).values()
            firsts.append(len(digits))
        self._layout = offsets, np.array(firsts), np.array(digits, np.int64).reshape(-1, 4)

    def _windows(self, number: int) -> dict[str, tuple[int, int]]:
        return {
            name: (self._fields[name].mask, self._fields[name].low) for name in self._reads[number]
        }

    def _digits(self, names: Mapping[str, object]) -> dict[str, tuple[int, int, int, int]]:
        """Each variable's word, shift and mask in a key, and its shift in a table's index."""
        digits, place = {}, 0
        for name in names:
            word, shift, mask, _ = self._fields[name]
            digits[name], place = (word, shift, mask, place), place + mask.bit_length()
        return digits

    def _tabulate(self, number: int, most: int) -> _Table | None:
        """Running a command shows what it reads: a new variable makes the table start again."""
        reads = self._reads[number]
        while (size := math.prod(self._fields[name].mask + 1 for name in reads)) <= most:
            digits = self._digits(reads)

            def fetch(
                name: str, size: int = size, digits: Mapping[str, tuple[int, ...]] = digits
            ) -> Array:
                reads[name] = None
                if len(reads) > _MOST_READS:
                    raise LookupError(name)
                mask, place = digits.get(name, (0, 0, 0, 0))[2:]
                return ((np.arange(size) >> place) & mask) + float(self._fields[name].low)

            try:
                with np.errstate(all="ignore"):
                    table = self._evaluate(number, self._generator.scope(Columns(size, fetch)))
            except (ModelError, LookupError, ValueError):  # in states that cannot occur
                return None
            if len(reads) == len(digits):
                return table
        return None

    def _evaluate(self, number: int, grid: Columns) -> _Table:
        command, outcomes = self._commands[number], np.zeros(grid.size, np.uint8)
        index = where(command.guard(grid), grid.size)
        weight = np.broadcast_to(command.weight(grid.take(index)), index.shape)
        outcomes[index] = np.where(weight > 0, _FIRES, np.where(weight == 0, _IDLE, _UNUSUAL))
        index = index[weight > 0]
        columns, usual, steps = grid.take(index), np.ones(len(index), dtype=bool), {}
        for name, values in command.effect(columns).items() if len(index) else ():
            _, _, mask, low = self._fields[name]
            usual &= (values == np.rint(values)) & (low <= values) & (values <= low + mask)
            steps[name] = values - columns[name]
        outcomes[index[~usual]] = _UNUSUAL
        steps = {name: step[usual].astype(np.int64) for name, step in steps.items()}
        return _Table(self._windows(number), outcomes, steps)


@kernel
def _enabled(
    keys: Array, offsets: Array, firsts: Array, digits: Array, outcomes: Array
) -> tuple[Array, Array, Array, int]:
    """Each enabled pair's state and entry, where each command's begin, and the worst outcome."""
    size, count = keys.shape[1], len(offsets)
    sources, entries = np.empty(size * count + 1, np.int32), np.empty(size * count + 1, np.uint32)
    cuts, index = np.empty(count + 1, np.int64), np.empty(size, np.uint32)
    cuts[0] = end = worst = 0
    for command in range(count):
        if offsets[command] >= 0:
            for i in range(size):
                index[i] = offsets[command]
            for k in range(firsts[command], firsts[command + 1]):
                word, shift, mask, place = (
                    keys[digits[k, 0]],
                    digits[k, 1],
                    digits[k, 2],
                    digits[k, 3],
                )
                for i in range(size):
                    index[i] += ((word[i] >> shift) & mask) << place
            for i in range(size):
                outcome = outcomes[index[i]]
                sources[np.uint64(end)], entries[np.uint64(end)] = i, index[i]
                end += outcome != _DISABLED
                worst = max(worst, outcome)
        cuts[command + 1] = end
    return sources[:end], entries[:end], cuts, worst


@kernel
def _moved(keys: Array, sources: Array, steps: Array, entries: Array) -> Array:
    moved = np.empty((len(keys), len(sources)), np.int64)
    for word in range(len(keys)):
        for k in range(len(sources)):
            moved[word, k] = keys[word, np.uint32(sources[k])] + steps[word, entries[k]]
    return moved
