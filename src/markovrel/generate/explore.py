"""Breadth-first search of the states that rules can reach, a frontier at a time."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph

from markovrel import _limits, _progress
from markovrel.errors import ModelError, SolverError, located, quoted
from markovrel.generate.rule import Formula, Rule, System, stored, weight_formula, where
from markovrel.generate.states import Columns, States
from markovrel.generate.strides import HISTORY, LARGEST, stride
from markovrel.model.parameters import Parameters
from markovrel.numerics.arrays import Array
from markovrel.numerics.classes import adjacency

_BATCH = 1 << 20  # pairs of a state and a rule that are tried at once
_THIN = 256  # a frontier with fewer states does not pay for the calls to numpy
_THIN_STEPS = 100_000  # tries of a rule on a thin frontier, which take some seconds in all
_WORDS_PER_STATE = 8  # of memory for keys, on average over max_states


class TooManyStates(ModelError, SolverError):
    """The states cannot all be listed: the model is wrong, or too large for its graph."""


class Found(NamedTuple):
    """One rule's edges, and the states in which its guard holds but its weight is zero."""

    source: Array
    target: Array
    idle: Array


class _Firing(NamedTuple):
    rule: int
    sources: Array  # within the frontier
    steps: dict[str, Array]  # what it adds to each variable


class Explorer:
    """One search. ``starts`` numbers the system's initial states."""

    def __init__(self, system: System, parameters: Parameters, max_states: int):
        starts, rules = np.array(list(system.starts), dtype=np.int64), system.rules
        self.states = States(dict(zip(system.variables, starts[0].tolist(), strict=True)))
        self.starts = self.states.add_rows(starts)
        self._system, self._rules, self._max_states = system, rules, max_states
        variables = {**stored(system.variables), **system.derived}
        self._weights = [weight_formula(rule, variables, parameters) for rule in rules]
        self._parts: list[tuple[list[Array], ...]] = [([], [], []) for _ in rules]
        self._edge_count = self._thin_rounds = 0
        self._parents: dict[int, int] = {}  # of the states that were found from thin frontiers
        self._stride_length, self._in_order = 4096, True

    def run(self, enough: int | None = None) -> list[Found]:
        """Each rule's edges. States are numbered by their distance from the initial ones.

        The search stops early once more than ``enough`` states have their edges.
        """
        done, last = 0, sys.maxsize if enough is None else enough + 1
        while done < (level_end := min(self.states.count, last)):
            thin = level_end - done < _THIN
            while done < level_end:
                batch = _BATCH // max(len(self._rules), 16) // len(self.states.keys)
                start, done = done, min(level_end, done + max(batch, _THIN))
                self._expand(start, done, thin)
                self._check_size()
            self._thin_rounds += thin
            if not thin:
                self._parents.clear()
                _progress.advance("Exploring states", done, self.states.count)
            elif enough is None and self._thin_rounds % (3 * HISTORY // 2) == 0:
                self._stride()
        found = []
        while self._parts:  # one rule at a time, so that no edge is held twice for long
            parts = self._parts.pop()
            found.append(Found(*(np.concatenate([np.empty(0, np.int32), *x]) for x in parts)))
        if self._in_order:
            self.states.finish()
            return found[::-1]
        return self._renumbered(found[::-1])

    def _expand(self, start: int, end: int, thin: bool) -> None:
        frontier = self.states.columns(slice(start, end))
        spans: dict[str, tuple[int, int]] = {}
        firings = []
        for number, rule in enumerate(self._rules):
            index = where(rule.guard(frontier), frontier.size)
            if len(index):
                with located(rule.place):
                    index, columns = self._present(number, frontier, index, start)
                    if len(index):
                        steps = self._steps(rule, columns, index + start, spans)
                        firings.append(_Firing(number, index, steps))
        if not firings:
            return
        self.states.widen(spans)
        sources = np.concatenate([firing.sources for firing in firings]) + start
        cuts = np.cumsum([0, *(len(firing.sources) for firing in firings)]).tolist()
        keys = np.stack([word.take(sources) for word in self.states.keys])
        for firing, first, last in zip(firings, cuts, cuts[1:], strict=False):
            for name, step in firing.steps.items():
                field = self.states.fields[name]
                keys[field.word, first:last] += step << field.shift
        known = self.states.count
        targets, firsts = self.states.add(keys)
        if thin:
            self._parents.update(enumerate(sources[firsts].tolist(), known))
        for firing, first, last in zip(firings, cuts, cuts[1:], strict=False):
            self._parts[firing.rule][0].append(sources[first:last].astype(np.int32))
            self._parts[firing.rule][1].append(targets[first:last].copy())
        self._edge_count += len(sources)

    def _present(
        self, number: int, frontier: Columns, index: Array, start: int
    ) -> tuple[Array, Columns]:
        """Those of the guarded states in which the rule's weight is not zero."""
        columns = frontier.take(index)
        weight = self._weights[number](columns)
        if np.all(weight > 0):
            return index, columns
        weight = np.broadcast_to(weight, index.shape)
        if not (good := weight >= 0).all():
            rule, bad = self._rules[number], np.argmin(good)
            raise ModelError(
                f"{'rate' if rule.timing.time is None else 'probability'} {quoted(rule.weight)} is "
                f"{weight[bad]:g} in state {self._name(index[bad] + start)}; it cannot be "
                "negative or undefined, so rule that state out with `when`"
            )
        self._parts[number][2].append((index[weight == 0] + start).astype(np.int32))
        return index[weight > 0], frontier.take(index[weight > 0])

    def _steps(
        self, rule: Rule, columns: Columns, states: Array, spans: dict[str, tuple[int, int]]
    ) -> dict[str, Array]:
        """What the rule adds to each variable. ``spans`` takes in the values that it gives."""
        steps = {}
        for name, given in rule.effect(columns).items():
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
        return quoted(self._system.describe(self.states.rows([state])[0].tolist()))

    def _stride(self) -> None:
        """Along a thin chain, add at once the states that its last steps lead to if repeated."""
        path = [self.states.count - 1]
        while len(path) <= HISTORY and path[-1] in self._parents:
            path.append(self._parents[path[-1]])
        names = list(self.states.fields)
        length = min(self._stride_length, 4 * _BATCH // len(names))
        moves: list[tuple[Rule, Formula]] = list(zip(self._rules, self._weights, strict=True))
        rows = stride(self.states.rows(path[::-1]), names, moves, length)
        if len(rows) >= 4 * HISTORY:
            self.states.add_rows(rows)
            self._stride_length, self._in_order = 4 * len(rows), False
            self._check_size()

    def _renumbered(self, found: list[Found]) -> list[Found]:
        """Strides run ahead of the frontier, so the breadth-first order is found afresh."""
        root = self.states.count
        source = np.concatenate([np.full_like(self.starts, root), *(x.source for x in found)])
        target = np.concatenate([self.starts, *(x.target for x in found)])
        graph = adjacency(root + 1, source, target)
        order = csgraph.breadth_first_order(graph, root, return_predecessors=False)[1:]
        numbers = np.empty(root, dtype=np.int32)
        numbers[order] = np.arange(root)
        self.states.finish(order)
        self.starts = numbers[self.starts]
        return [Found(*(numbers[states] for states in edges)) for edges in found]

    def _check_size(self) -> None:
        most, scale = self._max_states, max(self._max_states / _limits.STATES, 1)
        if self.states.count > most:
            problem = f"there are more than max_states = {most:,} states"
        elif self._edge_count > _limits.TRANSITIONS * scale:
            problem = f"there are more than {int(_limits.TRANSITIONS * scale):,} transitions"
        elif self.states.keys.size > _WORDS_PER_STATE * _limits.STATES * scale:
            problem = f"{self.states.count:,} states of so many variables fill the memory allowed"
        elif self._thin_rounds > max(_THIN_STEPS / (len(self._rules) + 2), 2000) * scale:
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
        if not name or not growth[name][0] or self._system.bounded:
            return "; use fewer units or variables, or raise max_states"
        _, least, most = growth[name]
        return (
            f": variable {quoted(name)} keeps growing, and runs from {least:,} to {most:,} so far; "
            "bound it with `when`, or raise max_states"
        )
