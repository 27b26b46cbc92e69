"""A process laid out so that many runs can look up their next move at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovrel.distributions.base import has_atoms, stage_count_of
from markovrel.numerics.arrays import Array
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.simulation.intensity import Intensity
from markovrel.statespace.process import Clock, Edges, Process, Varying

IDLE = -1  # in a slot that holds nothing


class Amounts(NamedTuple):
    """What a reward gains per unit time in each state, and for a move along each edge.

    Moves at constant rates count by their expectation, per unit time, which has less variance.
    """

    per_time: Array
    per_move: Array


class Tables:
    """Every state has the same slots, and whichever is due first in a run makes its next move.

    Slot 0 holds the constant rates. Each clock has one of the next slots, which it shares only
    with clocks that never run beside it. The rates that use t share the last slots likewise.
    """

    def __init__(self, process: Process):
        self.process = process = _without_exponential_clocks(process)
        size = process.size
        self.clock_in, clock_slots = _share_slots(process.clocks, size)
        self.varying_in, varying_slots = _share_slots(process.varying, size)
        self.fixed = np.array([has_atoms(c.distribution) for c in process.clocks] + [False])

        parts = [process.rates, *(timer.edges for timer in process.clocks)]
        parts += [group.edges for group in process.varying]
        slots = np.concatenate([[0], 1 + clock_slots, 1 + len(self.clock_in) + varying_slots])
        slot = np.repeat(slots, [len(part.source) for part in parts])
        edges = Edges.join(parts)
        row = slot * size + edges.source
        order = np.argsort(row, kind="stable")
        self.edges, self.slot, self._row = edges.take(order), slot[order], row[order]

        count = 1 + len(self.clock_in) + len(self.varying_in)
        totals = np.bincount(self._row, self.edges.weight, minlength=count * size).astype(float)
        self.weight = totals.reshape(count, size)
        self._thresholds = self._row + _running_shares(self._row, self.edges.weight, totals)
        self._intensities: dict[tuple[int, float], Intensity] = {}

    def choose(self, slot: Array, state: Array, rng: np.random.Generator) -> Array:
        """An edge out of each state, drawn from those of the slot in proportion to the weights."""
        draw = rng.random(len(state)) * (1 - 2.0**-26)  # so that no sum rounds up to the next row
        row = slot * self.process.size + state
        return np.asarray(np.searchsorted(self._thresholds, row + draw, "right"))

    def edges_of(self, slot: int, state: int) -> range:
        row = slot * self.process.size + state
        return range(*np.searchsorted(self._row, [row, row + 1]))

    def intensity(self, group: int, end: float) -> Intensity:
        if (group, end) not in self._intensities:
            self._intensities[group, end] = Intensity(self.process.varying[group], end)
        return self._intensities[group, end]

    def amounts(self, reward: RewardStructure) -> Amounts:
        """For a reward with a column for each state, the amounts are the columns' numbers."""
        process = self.process
        per_time = process.owner if reward.each else reward.columns(process)[:, 0]
        per_move = np.where(self.slot > 0, reward.on_edges(process, self.edges), 0.0)
        return Amounts(per_time, np.append(per_move, 0.0))  # the last is for no move

    @cached_property
    def longest_stay(self) -> Array:
        """For each state, the mean time of whichever is quickest: its rates, or one clock."""
        means = np.array([*(clock.distribution.mean() for clock in self.process.clocks), np.inf])
        with np.errstate(divide="ignore"):
            return np.asarray(np.vstack([1 / self.weight[0], means[self.clock_in]]).min(axis=0))


def _without_exponential_clocks(process: Process) -> Process:
    rates, clocks = [process.rates], []
    for clock in process.clocks:
        if stage_count_of(clock.distribution) == 1:
            weight = clock.edges.weight / clock.distribution.mean()
            rates.append(clock.edges._replace(weight=weight).present())
        else:
            clocks.append(clock)
    return replace(process, rates=Edges.join(rates), clocks=tuple(clocks))


def _share_slots(timers: Sequence[Clock | Varying], size: int) -> tuple[Array, Array]:
    """The timer in each slot of each state, and each timer's slot: the first that is free."""
    rows: list[Array] = []
    slots = []
    for number, timer in enumerate(timers):
        states = timer.edges.source
        free = (slot for slot, row in enumerate(rows) if (row[states] == IDLE).all())
        slots.append(next(free, len(rows)))
        if slots[-1] == len(rows):
            rows.append(np.full(size, IDLE, dtype=np.int32))
        rows[slots[-1]][states] = number
    return np.array(rows, dtype=np.int32).reshape(len(rows), size), np.array(slots, dtype=int)


def _running_shares(row: Array, weight: Array, totals: Array) -> Array:
    """The share of its row's weight that each edge and those before it have."""
    share = weight / totals[row]
    running = np.cumsum(share)
    within = running - (running - share)[np.searchsorted(row, row)]
    return np.where(np.diff(row, append=-1) != 0, 1.0, np.minimum(within, 1.0))
