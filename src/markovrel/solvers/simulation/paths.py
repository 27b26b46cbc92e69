"""Many runs of a process, advanced together one move at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.simulation.tables import IDLE, Tables
from markovrel.solvers.simulation.ties import Ties, endless_instant

_MOST_MOVES = 200_000  # in one run
INSTANT = 1e-12  # times this close, relatively, are one: 0.1 + 0.2 is 0.3
_REVIEW = 2048  # moves between looks at whether the runs will ever end
_NEVER = 1e30  # a rate that uses t and has not fired by then never does


class Paths:
    """Iterating gives, again and again, the present stay of every run that is still going.

    Run number ``run`` is in ``state`` from ``now`` to ``end``, and leaves by ``edge`` (−1 if it
    never does). It is over once it has passed the horizon or entered a state in ``stop``; the stay
    in such a state is endless. ``started`` says when the clock in each slot began. Where there are
    fixed times, ``punctual`` marks each end that is a sum of nothing else.
    """

    def __init__(
        self,
        tables: Tables,
        per_move: Array,
        rng: np.random.Generator,
        runs: int,
        horizon: float = np.inf,
        stop: Array | None = None,
    ):
        self._tables, self._rng, self._horizon, self._stop = tables, rng, horizon, stop
        self._clocks = len(tables.clock_in)
        self._reach = max(horizon, 1e-90) * (1 + 4 * INSTANT) if horizon < np.inf else 2.0**-10
        self._has_fixed = bool(tables.fixed.any())
        self._ties = Ties(tables, per_move) if tables.fixed.sum() > 1 else None
        self._reviewed = np.full(runs, -1.0)
        self.moves = 0  # of all runs together

        process = tables.process
        self.run = np.arange(runs)
        self.state = rng.choice(process.size, runs, p=process.initial)
        self.now, self.end = np.zeros(runs), np.zeros(runs)
        self.edge = np.full(runs, -1)
        self.punctual = np.ones(runs, dtype=bool)
        self.started: Array = np.zeros((self._clocks, runs))
        self._due = np.full((len(tables.weight), runs), np.inf)
        self._due_punctually = np.zeros(self._due.shape, dtype=bool)
        self._running: Array = np.full((self._clocks, runs), IDLE, dtype=np.int32)

    def __iter__(self) -> Iterator[Paths]:
        step = 0
        while len(self.run):
            self._start_clocks()
            self._draw_rates()
            slot = self._race()
            self.moves += len(self.run)
            yield self
            self._move(slot)
            step += 1
            if step % _REVIEW == _REVIEW // 2:
                self._reviewed[self.run] = self.now
            elif step % _REVIEW == 0 and len(self.run):
                self._review(step)

    def _start_clocks(self) -> None:
        """Draw a time for each clock that was not already running, and drop those that stop."""
        tables = self._tables
        for slot in range(self._clocks):
            wanted = tables.clock_in[slot][self.state]
            changed = np.flatnonzero(wanted != self._running[slot])
            self._running[slot] = wanted
            due = self._due[1 + slot]
            for number, runs in by_number(wanted[changed], changed):
                if number == IDLE:
                    due[runs] = np.inf
                    continue
                self.started[slot][runs] = now = self.now[runs]
                distribution = tables.process.clocks[number].distribution
                due[runs] = now + distribution.sample(self._rng, len(runs))
                if self._has_fixed:
                    self._due_punctually[1 + slot][runs] = (
                        self.punctual[runs] & tables.fixed[number]
                    )

    def _draw_rates(self) -> None:
        """Rates have no memory, so they are drawn anew in each stay."""
        tables = self._tables
        if len(tables.process.rates.source):
            self._due[0] = self.now + self._growth(0)
        first = 1 + self._clocks
        growths = [self._growth(slot) for slot in range(first, len(self._due))]
        while growths:
            groups = tables.varying_in[:, self.state]
            self._due[first:] = np.inf
            for due, group, growth in zip(self._due[first:], groups, growths, strict=True):
                for number, runs in by_number(group, np.arange(len(group))):
                    if number != IDLE:
                        intensity = tables.intensity(number, self._reach)
                        due[runs] = intensity.after(self.now[runs], growth[runs])
            beyond = (self._due.min(axis=0) > self._reach) & (groups != IDLE).any(axis=0)
            if self._stop is not None:
                beyond &= ~self._stop[self.state]
            if self._reach >= min(self._horizon, _NEVER) or not beyond.any():
                return
            self._reach *= 4

    def _growth(self, slot: int) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            draw = self._rng.standard_exponential(len(self.run))
            return np.asarray(draw / self._tables.weight[slot][self.state])

    def _race(self) -> Array:
        """Find the end of each stay and the edge that it takes, and return the winning slots."""
        end, slot = self._due[0].copy(), np.zeros(len(self.run), dtype=int)
        for other in range(1, len(self._due)):
            slot = np.where(self._due[other] < end, other, slot)
            np.minimum(end, self._due[other], out=end)
        if self._stop is not None:
            end[self._stop[self.state]] = np.inf
        self.end = end
        self._going = (end < np.inf) & (end * (1 - INSTANT) <= self._horizon)
        self.edge = np.where(end < np.inf, self._tables.choose(slot, self.state, self._rng), -1)
        if self._has_fixed:
            self.punctual = self._due_punctually[slot, np.arange(len(slot))]
        if self._ties is not None:
            tied = self._due[1 : 1 + self._clocks] <= end * (1 + INSTANT)
            tied &= self._tables.fixed[self._running]
            if len(runs := np.flatnonzero((tied.sum(axis=0) > 1) & self._going)):
                self._ties.check(self.state[runs], tied[:, runs])
        return slot

    def _move(self, slot: Array) -> None:
        for own in range(self._clocks):
            # Unlike any clock and unlike IDLE, so that a fired clock starts anew or is dropped.
            self._running[own][slot == 1 + own] = IDLE - 1
        edge, self.now = self.edge, self.end
        if not self._going.all():
            kept = np.flatnonzero(self._going)
            edge, self.now = edge[kept], self.now[kept]
            self.run, self.punctual = self.run[kept], self.punctual[kept]
            self.started, self._running, self._due, self._due_punctually = (
                table.take(kept, axis=1)
                for table in (self.started, self._running, self._due, self._due_punctually)
            )
        self.state = self._tables.edges.target[edge].astype(int)

    def _review(self, step: int) -> None:
        """Refuse as soon as it is plain that the runs will not end within the limit."""
        if (still := self.now == self._reviewed[self.run]).any():
            raise endless_instant(self._tables, self.state[still.argmax()])
        left = len(self.run) / len(self._reviewed)
        hopeless = step >= _MOST_MOVES or left ** (_MOST_MOVES / step) > 0.01
        if self._horizon == np.inf and hopeless:
            raise NotApplicable(
                f"a run would take more than {_MOST_MOVES:,} moves to fail or come to rest "
                f"({left:.0%} of them had not after {step:,}); ask for a finite time"
            )
        pace = np.median(self.now) / step
        if hopeless and (step >= _MOST_MOVES or pace * _MOST_MOVES < self._horizon):
            raise NotApplicable(
                f"a run would take more than {_MOST_MOVES:,} moves to reach t = {self._horizon:g}; "
                "ask for an earlier time, or for the long run"
            )


def by_number(numbers: Array, items: Array) -> Iterator[tuple[int, Array]]:
    """Each number that occurs, from IDLE up, with the items that have it."""
    present = np.flatnonzero(np.bincount(numbers - IDLE)) + IDLE
    for number in present.tolist():
        yield number, items if len(present) == 1 else items[np.flatnonzero(numbers == number)]
