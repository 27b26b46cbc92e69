"""Fixed times that run out together: harmless if every order leads to the same outcome."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array
from markovrel.solvers.simulation.tables import IDLE, Tables

Slots = frozenset[int]
# The chance of each (state, clocks that have kept their age, amount on the reward).
Outcome = dict[tuple[int, Slots, float], float]

_LONGEST_CASCADE = 100  # moves in one instant


class Ties:
    """Tries every order of the tied clocks, once for each state and set of them."""

    def __init__(self, tables: Tables, per_move: Array):
        self._tables, self._per_move = tables, per_move
        clocks = tables.process.clocks
        self._instant = np.array([*(clock.distribution.mean() == 0 for clock in clocks), False])
        self._known: dict[tuple[int, Slots, Slots], Outcome] = {}
        self._harmless: set[bytes] = set()

    def check(self, state: Array, tied: Array) -> None:
        """``tied`` (clock slots, runs) marks the clocks that are due at once in each run."""
        rows = np.column_stack(
            [state.astype(np.int32)[:, None].view(np.uint8), np.packbits(tied.T, 1)]
        )
        keys = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}")[:, 0]
        for run in np.unique(keys, return_index=True)[1]:
            if (key := keys[run].tobytes()) not in self._harmless:
                running = _slots(self._tables.clock_in[:, state[run]] != IDLE)
                self._outcome(int(state[run]), _slots(tied[:, run]), running, 0)
                self._harmless.add(key)

    def _outcome(self, state: int, due: Slots, kept: Slots, depth: int) -> Outcome:
        if not due:
            return {(state, kept, 0.0): 1.0}
        if depth > _LONGEST_CASCADE:
            raise endless_instant(self._tables, state)
        if (state, due, kept) not in self._known:
            first, *others = sorted(due)
            outcome = self._after(first, state, due, kept, depth)
            for other in others:
                if not _same(outcome, self._after(other, state, due, kept, depth)):
                    raise self._error(state, first, other)
            self._known[state, due, kept] = outcome
        return self._known[state, due, kept]

    def _after(self, slot: int, state: int, due: Slots, kept: Slots, depth: int) -> Outcome:
        """The outcome if the clock in this slot fires first."""
        tables = self._tables
        outcome: Outcome = defaultdict(float)
        for edge in tables.edges_of(1 + slot, state):
            target = int(tables.edges.target[edge])
            clocks = tables.clock_in[:, target]
            going_on = _slots(clocks == tables.clock_in[:, state]) - {slot}
            still_due = due & going_on | _slots(self._instant[clocks])
            rest = self._outcome(target, still_due, kept & going_on, depth + 1)
            for (end, aged, amount), chance in rest.items():
                total = float(f"{amount + self._per_move[edge]:.12g}")
                outcome[end, aged, total] += chance * tables.edges.weight[edge]
        return outcome

    def _error(self, state: int, *slots: int) -> ModelError:
        process = self._tables.process
        names = " and ".join(process.clocks[self._tables.clock_in[s, state]].name for s in slots)
        return ModelError(
            f"in state {quoted(process.name(state))} there is a tie: {names} run out at the same "
            "instant, and the outcome depends on which is first; make one of the times a little "
            "longer, or split one clock with probabilities"
        )


def endless_instant(tables: Tables, state: int) -> ModelError:
    return ModelError(
        f"time stands still in state {quoted(tables.process.name(state))}: transitions that take "
        "no time lead round in a loop; give one of them a positive time"
    )


def _slots(mask: Array) -> Slots:
    return frozenset(np.flatnonzero(mask).tolist())


def _same(one: Outcome, other: Outcome) -> bool:
    return one.keys() == other.keys() and all(math.isclose(one[key], other[key]) for key in one)
