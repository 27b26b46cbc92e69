"""The device of stages: phase-type clocks become states, exactly.

A state in which phase-type clocks run is split into one state for each combination of their
stages. A move keeps the stage of each clock that goes on running, and draws a first stage for
each one that starts. Weights may be numbers or expressions.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from markovrel.distributions.base import Stages, has_stages, stages_of
from markovrel.errors import ModelError
from markovrel.numerics.arrays import Array, ranges
from markovrel.statespace.process import NO_LABEL, Clock, Edges, Process
from markovrel.support import limits

_IDLE = -1  # in place of a clock's number


def exact_stages(process: Process, most: int = limits.STAGES) -> dict[int, Stages]:
    """The stages of each phase-type clock with at most that many, by its position."""
    return {
        number: stages_of(clock.distribution)
        for number, clock in enumerate(process.clocks)
        if has_stages(clock.distribution, most)
    }


def expanded_size(process: Process, counts: Mapping[int, int]) -> float:
    """How many states there would be if these clocks had these numbers of stages."""
    sizes = np.ones(process.size)
    with np.errstate(over="ignore"):
        for number, count in counts.items():
            sizes[np.unique(process.clocks[number].edges.source)] *= count
    return float(sizes.sum())


def expand(process: Process, stages: Mapping[int, Stages]) -> Process:
    """The process with some of its clocks, given by position, replaced by stages."""
    return Expansion(process, stages).process() if stages else process


class Expansion:
    """The numbering of the stage states, and the moves among them.

    Each state has a slot for each of its clocks. A stage state's number is its state's offset
    plus the stages in the slots, read as the digits of a number.
    """

    def __init__(self, process: Process, stages: Mapping[int, Stages]):
        size = expanded_size(process, {number: len(x.exits) for number, x in stages.items()})
        if size > limits.STATES:
            raise ModelError(
                f"the stages make {size:.3g} states, and the limit is {limits.STATES:,}; "
                "use fewer stages, or method='simulation'"
            )
        # A single stage has no memory: it is a rate, and needs no slot.
        plain = [
            _sped(
                process, clock, clock.edges._replace(weight=_column(x.exits) * clock.edges.weight)
            )
            for clock, x in ((process.clocks[number], x) for number, x in stages.items())
            if len(x.exits) == 1
        ]
        self.clocks = [process.clocks[i] for i, phase in stages.items() if len(phase.exits) > 1]
        self._phases = [phase for phase in stages.values() if len(phase.exits) > 1]
        self._base = replace(
            process,
            rates=Edges.join([process.rates, *(edges.present() for edges in plain)]),
            clocks=tuple(c for number, c in enumerate(process.clocks) if number not in stages),
        )
        self._number_states()
        # The first stages of all clocks in one table; the last row serves an empty slot.
        firsts = [[(i, p) for i, p in enumerate(x.initial) if p != 0] for x in self._phases]
        firsts.append([(0, 1.0)])
        self._first_count = np.array([len(row) for row in firsts])
        self._first_start = np.cumsum(self._first_count) - self._first_count
        self._first_stage = np.array([stage for row in firsts for stage, _ in row])
        self._first_chance = _column([chance for row in firsts for _, chance in row])

    def _number_states(self) -> None:
        n = self._base.size
        homes = [np.unique(clock.edges.source) for clock in self.clocks]
        used = np.zeros(n, dtype=int)
        for states in homes:
            used[states] += 1
        self._slots = np.full((n, used.max()), _IDLE)
        used[:] = 0
        for number, states in enumerate(homes):
            self._slots[states, used[states]] = number
            used[states] += 1
        self._digits = np.array([*(len(phase.exits) for phase in self._phases), 1])[self._slots]
        self._strides = np.cumprod(self._digits, axis=1) // self._digits
        self._counts = self._digits.prod(axis=1)
        self._offsets = np.cumsum(self._counts) - self._counts
        self.parent = np.repeat(np.arange(n), self._counts)

    def _stage(self, states: Array, slot: Array | int) -> Array:
        parent = self.parent[states]
        within = states - self._offsets[parent]
        stage: Array = within // self._strides[parent, slot] % self._digits[parent, slot]
        return stage

    def stages_in(self, state: int) -> list[tuple[Clock, int]]:
        """The clocks that run in a stage state, each with its stage from 0."""
        slots = self._slots[self.parent[state]]
        stages = self._stage(np.full(len(slots), state), np.arange(len(slots)))
        return [(self.clocks[c], int(k)) for c, k in zip(slots, stages, strict=True) if c != _IDLE]

    def process(self) -> Process:
        base = self._base
        if not self.clocks:
            return base
        moved = base.map_edges(lambda edges: self._arrive(self._depart(edges)))
        own = [edges for number in range(len(self.clocks)) for edges in self._run(number)]
        starts = np.flatnonzero(base.initial != 0)
        entry = self._arrive(Edges(starts * 0, starts, base.initial[starts], starts), fresh=True)
        initial = np.zeros(len(self.parent), dtype=entry.weight.dtype)
        initial[entry.target] = entry.weight
        return replace(
            moved,
            origin=base.origin[self.parent],
            kinds=base.kinds[self.parent],
            initial=initial,
            rates=Edges.join([moved.rates, *own]).present(),
        )

    def _depart(self, edges: Edges) -> Edges:
        """The edges, once from every stage state of their sources."""
        counts = self._counts[edges.source]
        _check_count(counts)
        sources, edge = ranges(self._offsets[edges.source], counts)
        return edges.take(edge)._replace(source=sources.astype(np.int32))

    def _arrive(self, edges: Edges, fired: int = _IDLE, *, fresh: bool = False) -> Edges:
        """Edges from stage states to states, led on to the stage states of their targets."""
        landing = self._offsets[edges.target]
        for slot in range(self._slots.shape[1]):
            clock = self._slots[edges.target, slot]
            same = self._slots[self.parent[edges.source]] == clock[:, None]
            goes_on = same.any(axis=1) & (clock != fired) & (clock != _IDLE) & (not fresh)
            kept = np.where(goes_on, self._stage(edges.source, same.argmax(axis=1)), 0)
            starting = np.where(goes_on, _IDLE, clock)
            _check_count(self._first_count[starting])
            row, edge = ranges(self._first_start[starting], self._first_count[starting])
            edges = edges.take(edge)
            edges = edges._replace(weight=edges.weight * self._first_chance[row])
            stage = kept[edge] + self._first_stage[row]
            landing = landing[edge] + stage * self._strides[edges.target, slot]
        return edges._replace(target=landing.astype(np.int32))

    def _run(self, number: int) -> tuple[Edges, Edges]:
        """A clock's moves from stage to stage, and its firings."""
        clock, phase = self.clocks[number], self._phases[number]

        def slot_in(states: Array) -> Array:
            return np.asarray((self._slots[self.parent[states]] == number).argmax(axis=1))

        firings = self._depart(clock.edges)
        exits = _column(phase.exits)[self._stage(firings.source, slot_in(firings.source))]
        states = np.unique(firings.source)
        firings = firings._replace(weight=exits * firings.weight).present()

        moves = sorted(phase.moves, key=lambda move: move[0])
        before, after = (np.array([move[end] for move in moves], dtype=int) for end in (0, 1))
        stage = self._stage(states, slot_in(states))
        first = np.searchsorted(before, stage)
        move, which = ranges(first, np.searchsorted(before, stage, side="right") - first)
        sources = states[which]
        stride = self._strides[self.parent[sources], slot_in(sources)]
        targets = (sources + (after - before)[move] * stride).astype(np.int32)
        rates = _column([rate for _, _, rate in moves])[move]
        inner = Edges(sources, targets, rates, np.full(len(sources), NO_LABEL, dtype=np.int32))
        inner, firings = (_sped(self._base, clock, x, self.parent) for x in (inner, firings))
        return inner, self._arrive(firings, fired=number)


def _sped(process: Process, clock: Clock, edges: Edges, parent: Array | None = None) -> Edges:
    """The rates of a clock's stages, times its speed."""
    if clock.speeds is None:
        return edges
    states = edges.source if parent is None else parent[edges.source]
    return edges._replace(weight=process.speeds_of(clock, states) * edges.weight).present()


def _column(values: Sequence[Any]) -> Array:
    numeric = all(isinstance(value, int | float) for value in values)
    return np.array(values, dtype=float if numeric else object)


def _check_count(counts: Array) -> None:
    if counts.sum() > limits.TRANSITIONS // 8:  # expansion holds several arrays for each
        raise ModelError(
            f"the stages make more than {limits.TRANSITIONS // 8:,} transitions; "
            "use fewer stages, or method='simulation'"
        )
