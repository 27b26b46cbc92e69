"""Breadth-first search of the states that an event system can reach, a frontier at a time."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from markovrel.definitions.events import LARGEST, broken_invariant
from markovrel.errors import ModelError, TooManyStates, located, quoted
from markovrel.numerics.arrays import DENSE, Array
from markovrel.numerics.graphs import adjacency
from markovrel.statespace.generator import Command, Generator, where
from markovrel.statespace.space import TransitionGroup
from markovrel.statespace.store import Columns, StateStore
from markovrel.statespace.tabulation import Successors, Tables
from markovrel.support import limits, progress

_BATCH = 1 << 20  # pairs of a state and a command that are tried at once
_HISTORY = 128  # steps along a thin chain that are searched for a cycle
_THIN = 256  # a frontier with fewer states does not pay for the calls to numpy
_THIN_STEPS = 100_000  # tries of a command on a thin frontier, which take some seconds in all
_WORDS_PER_STATE = 8  # of memory for keys, on average over max_states


class Explorer:
    """One search. ``initial`` has the probability of each initial state, by its number."""

    def __init__(self, generator: Generator, max_states: int):
        starts, commands = generator.initial_states(), generator.commands()
        rows = np.array(list(starts), dtype=np.int64)
        self.states = StateStore(
            dict(zip(generator.system.variables, rows[0].tolist(), strict=True))
        )
        self.initial = dict(zip(self.states.add_rows(rows).tolist(), starts.values(), strict=True))
        self.generator, self._commands, self._max_states = generator, commands, max_states
        self._tables = Tables(generator, commands, self.states)
        self.is_complete = False
        self._parts: list[tuple[list[Array], ...]] = [([], [], []) for _ in commands]
        self._edge_count = self._thin_rounds = self._expanded = 0
        self._parents: dict[int, int] = {}  # of the states that were found from thin frontiers
        self._guess_length, self._in_order = 4096, True

    def run(self, enough: int | None = None, patience: int | None = None) -> list[TransitionGroup]:
        """Each command's edges. States are numbered by their distance from the initial ones.

        The search stops early once more than ``enough`` states have their edges. It gives up,
        with no edges, at a wide frontier that ends past ``patience`` states.
        """
        done, last = 0, sys.maxsize if enough is None else enough + 1
        while done < (level_end := min(self.states.count, last)):
            thin = level_end - done < _THIN
            if not thin and patience is not None and level_end > patience:
                return []
            while done < level_end:
                if not thin and (done := self._past_down_states(done, level_end)) == level_end:
                    break
                batch = _BATCH // max(len(self._commands), 16) // len(self.states.keys)
                start, done = done, min(level_end, done + max(batch, _THIN))
                self._expand(start, done, thin)
                self._expanded = done
                self._check_size()
            self._thin_rounds += thin
            if not thin:
                self._parents.clear()
                progress.advance("Exploring states", done, self.states.count)
            elif enough is None and self._thin_rounds % (3 * _HISTORY // 2) == 0:
                self._accelerate()
        self.is_complete = done == self.states.count
        return self._groups()

    @property
    def down_from(self) -> int:
        """The states from this one on were passed over because they are down."""
        return self._expanded if self.is_complete and self._in_order else self.states.count

    def _past_down_states(self, start: int, end: int) -> int:
        """The first state from ``start`` on that can have an edge.

        Up to the first failure of many units, nearly all the states are down, and have none.
        """
        system, count = self.generator.system, _THIN
        while system.stops and not system.invariants and start < end:
            some = self.states.columns(slice(start, min(end, start + count)))
            down = self.generator.read(system.down, self.generator.scope(some))
            if not np.all(down):
                return start + int(np.argmin(down))
            start, count = start + some.size, min(4 * count, 1 << 14)
        return start

    def _groups(self) -> list[TransitionGroup]:
        numbers = None if self._in_order else self._breadth_first_numbers()
        self.states.finish(None if numbers is None else np.argsort(numbers))
        groups = []
        for command in self._commands:  # one at a time, so that no edge is held twice for long
            parts = (np.concatenate([np.empty(0, np.int32), *x]) for x in self._parts.pop(0))
            source, target, idle = parts if numbers is None else (numbers[x] for x in parts)
            groups.append(TransitionGroup(command.timing, source, target, command.place, idle))
        if numbers is not None:
            self.initial = {int(numbers[state]): x for state, x in self.initial.items()}
        return groups

    def _expand(self, start: int, end: int, thin: bool) -> None:
        frontier = self.generator.scope(self.states.columns(slice(start, end)))
        for text, condition in self.generator.system.invariants.items():
            if not np.all(holds := self.generator.read(condition, frontier)):
                raise broken_invariant(text, self._name(start + int(np.argmin(holds != 0))))
        found = self._tables.successors(start, end) if self.states.count > DENSE else None
        if found is None or self._tables.others:
            found = self._evaluated(frontier, start, found)
        if not len(found.sources) and not found.idle:
            return
        known = self.states.count
        targets, firsts = self.states.add(found.keys)
        if thin:
            self._parents.update(enumerate(found.sources[firsts].tolist(), known))
        for parts, first, last in zip(self._parts, found.cuts, found.cuts[1:], strict=False):
            if first < last:
                parts[0].append(found.sources[first:last].astype(np.int32))
                parts[1].append(targets[first:last].copy())
        for number, idle in found.idle.items():
            self._parts[number][2].append(idle.astype(np.int32))
        self._edge_count += len(targets)

    def _evaluated(self, frontier: Columns, start: int, tabulated: Successors | None) -> Successors:
        """All the edges, by evaluating each command but those whose edges are ``tabulated``."""
        spans: dict[str, tuple[int, int]] = {}
        firings, idle = {}, {} if tabulated is None else tabulated.idle
        numbers: Iterable[int] = self._tables.others if tabulated else range(len(self._commands))
        for number in numbers:
            command = self._commands[number]
            index = where(command.guard(frontier), frontier.size)
            if len(index):
                with located(command.place):
                    index, columns = self._present(number, frontier, index, start, idle)
                    if len(index):
                        states = index + start
                        firings[number] = states, self._steps(command, columns, states, spans)
        fields = self.states.fields
        self.states.widen(spans)
        if tabulated and self.states.fields is not fields:
            return self._evaluated(frontier, start, None)  # the tabulated keys are out of date
        sources, keys = [np.empty(0, np.int32)], [self.states.keys[:, :0]]
        cuts = [0]
        for number in range(len(self._commands)):
            if number in firings:
                states, steps = firings[number]
                moved = np.stack([word.take(states) for word in self.states.keys])
                for name, step in steps.items():
                    field = self.states.fields[name]
                    moved[field.word] += step << field.shift
            elif tabulated:
                own = slice(*tabulated.cuts[number : number + 2])
                states, moved = tabulated.sources[own], tabulated.keys[:, own]
            else:
                cuts.append(cuts[-1])
                continue
            sources.append(states)
            keys.append(moved)
            cuts.append(cuts[-1] + len(states))
        return Successors(np.concatenate(sources), np.concatenate(keys, axis=1), cuts, idle)

    def _present(
        self, number: int, frontier: Columns, index: Array, start: int, idle: dict[int, Array]
    ) -> tuple[Array, Columns]:
        """The guarded states in which the command's weight is not zero. The rest are ``idle``."""
        columns = frontier.take(index)
        weight = self._commands[number].weight(columns)
        if np.all(weight > 0):
            return index, columns
        weight = np.broadcast_to(weight, index.shape)
        if not (good := weight >= 0).all():
            command, bad = self._commands[number], np.argmin(good)
            raise ModelError(
                f"{command.timing.weight_key} {quoted(command.timing.weight)} is "
                f"{weight[bad]:g} in state {self._name(index[bad] + start)}; it cannot be "
                "negative or undefined, so rule that state out with `when`"
            )
        idle[number] = index[weight == 0] + start
        return index[weight > 0], frontier.take(index[weight > 0])

    def _steps(
        self, command: Command, columns: Columns, states: Array, spans: dict[str, tuple[int, int]]
    ) -> dict[str, Array]:
        """What the command adds to each variable. ``spans`` takes in the values that it gives."""
        steps = {}
        for name, given in command.effect(columns).items():
            values = self._whole(name, np.asarray(given, dtype=float), states)
            least, most = int(values.min()), int(values.max())
            before = spans.get(name, (least, most))
            spans[name] = min(least, before[0]), max(most, before[1])
            steps[name] = (values - columns[name]).astype(np.int64)
        return steps

    def _whole(self, name: str, values: Array, states: Array) -> Any:
        whole = np.rint(values)
        if ((whole == values) & (np.abs(whole) <= LARGEST)).all():
            return whole
        with np.errstate(invalid="ignore"):
            good = (np.abs(whole - values) < 1e-9) & (np.abs(whole) <= LARGEST)
        if good.all():
            return whole
        bad = np.argmin(good)
        value, state = values.flat[bad], self._name(states[bad])
        if LARGEST < abs(value) < np.inf:
            raise ModelError(
                f"variable {quoted(name)} keeps growing, to {value:g} from state {state}; "
                "bound it with `when`"
            )
        raise ModelError(
            f"it sets {quoted(name)} to {value:g} in state {state}, but variables are whole numbers"
        )

    def _name(self, state: int) -> str:
        return quoted(self.generator.system.name_of(self.states.rows([state])[0].tolist()))

    def _accelerate(self) -> None:
        """Loop acceleration: add at once the states that a thin chain's cycle of steps leads to.

        A frontier of a few states, as in a queue or a counter, gains nothing from arrays. But such
        a chain mostly repeats itself, so its continuation can be guessed and checked in one go.
        """
        path = [self.states.count - 1]
        while len(path) <= _HISTORY and path[-1] in self._parents:
            path.append(self._parents[path[-1]])
        rows = self.states.rows(path[::-1])
        steps = np.diff(rows, axis=0)
        periods = range(1, len(steps) // 2 + 1)
        period = next((p for p in periods if (steps[p:] == steps[:-p]).all()), None)
        if period is None:
            return
        length = min(self._guess_length, 4 * _BATCH // rows.shape[1])
        ahead = np.tile(steps[-period:], (length // period + 1, 1))[:length]
        guess = np.cumsum(np.vstack([rows[-1], ahead]), axis=0, dtype=float)
        leads_on = self._leads_on(guess) & (np.abs(guess[1:]) <= LARGEST).all(axis=1)
        certain = length if leads_on.all() else int(np.argmin(leads_on))
        if certain >= 4 * _HISTORY:
            self.states.add_rows(guess[1 : certain + 1].astype(np.int64))
            self._guess_length, self._in_order = 4 * certain, False
            self._check_size()

    def _leads_on(self, rows: Array) -> Array:
        """Whether some command takes each of these states to the next."""
        position = {name: i for i, name in enumerate(self.states.fields)}
        here = self.generator.scope(Columns(len(rows) - 1, lambda name: rows[:-1, position[name]]))
        found = np.zeros(here.size, dtype=bool)
        for command in self._commands:
            index = where(np.logical_and(command.guard(here), command.weight(here) > 0), here.size)
            if len(index):
                after = rows[index]
                for name, values in command.effect(here.take(index)).items():
                    after[:, position[name]] = values
                found[index] |= (after == rows[index + 1]).all(axis=1)
        return found

    def _breadth_first_numbers(self) -> Array:
        """Acceleration runs ahead of the frontier, so the order is found afresh."""
        root, starts = self.states.count, np.array(list(self.initial), dtype=np.int32)
        source = np.concatenate(
            [np.full_like(starts, root), *(x for p in self._parts for x in p[0])]
        )
        target = np.concatenate([starts, *(x for parts in self._parts for x in parts[1])])
        graph = adjacency(root + 1, source, target)
        order = csgraph.breadth_first_order(graph, root, return_predecessors=False)[1:]
        numbers = np.empty(root, dtype=np.int32)
        numbers[order] = np.arange(root)
        return numbers

    def _check_size(self) -> None:
        most, scale = self._max_states, max(self._max_states / limits.STATES, 1)
        if self.states.count > most:
            problem = f"there are more than max_states = {most:,} states"
        elif self._edge_count > limits.TRANSITIONS * scale:
            problem = f"there are more than {int(limits.TRANSITIONS * scale):,} transitions"
        elif self.states.keys.size > _WORDS_PER_STATE * limits.STATES * scale:
            problem = f"{self.states.count:,} states of so many variables fill the memory allowed"
        elif self._thin_rounds > max(_THIN_STEPS / (len(self._commands) + 2), 2000) * scale:
            problem = f"the states form an irregular chain more than {self._thin_rounds - 1:,} deep"
        else:
            return
        raise TooManyStates(f"{problem}{self._growth()}")

    def _growth(self) -> str:
        """Words for the variable whose range grew most in the later half of the search."""
        keys, growth = self.states.keys, {}
        for name, field in self.states.fields.items():
            if field.mask > 1:
                values = field.read(keys)
                gain = int(np.ptp(values) - np.ptp(values[: len(values) // 2 + 1]))
                growth[name] = (gain, int(values.min()), int(values.max()))
        name = max(growth, key=lambda name: growth[name][0], default="")
        if not name or not growth[name][0] or self.generator.system.bounded:
            return "; use fewer units or variables, or raise max_states"
        _, least, most = growth[name]
        return (
            f": variable {quoted(name)} keeps growing, and runs from {least:,} to {most:,} so far; "
            "bound it with `when`, or raise max_states"
        )
