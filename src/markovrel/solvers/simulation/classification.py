"""State classification: where runs can end up. No sample can show that of rare paths."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovrel.definitions.dates import Dates
from markovrel.distributions.base import Distribution, breakpoints_of
from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.graphs import adjacency, closed_classes, reachable
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.simulation.listed import ListedProgram


class Classification:
    """The closed classes, without the edges whose clocks always lose their race.

    ``classes`` numbers those that are closed once every single date has passed, with −1 for other
    states, and ``closed`` marks those that no such date leaves either. Whether a clock that keeps
    its age can beat one with a bounded time depends on the path: ``possible`` marks the states
    that may be reached, and ``certain`` those that are known to have a positive chance.
    """

    def __init__(self, program: ListedProgram):
        self._program, edges, starts = program, program.edges, program.process.initial > 0
        self._may_fire, self._will_fire = live_edges(program)
        self.possible = reachable(self._graph(self._may_fire), starts)
        self.certain = reachable(self._graph(self._will_fire), starts)
        once = np.array([isinstance(x.law, Dates) and not x.law.period for x in program.timers])
        self._lasting = self._may_fire & ~once[program.fired]
        self.classes: Array = np.where(
            self.possible, closed_classes(self._graph(self._lasting)), -1
        )
        leaving = self._may_fire & (self.classes[edges.source] != self.classes[edges.target])
        left = np.isin(self.classes, self.classes[edges.source[leaving]])
        self.closed: Array = (self.classes >= 0) & ~left

    def _graph(self, kept: Array) -> Sparse:
        edges = self._program.edges
        return adjacency(self._program.process.size, edges.source[kept], edges.target[kept])

    def _in_class_of(self, states: Array) -> Array:
        return np.asarray(self.closed & np.isin(self.classes, self.classes[states]))

    def _counts_firings(self, reward: RewardStructure) -> Array:
        counted = self._lasting & (self._program.per_edge(reward) > 0)
        return self._in_class_of(self._program.edges.source[counted])

    @cached_property
    def longest_stay(self) -> Array:
        """For each state, the mean time of whichever is quickest: its rates, or one clock."""
        program = self._program
        means = np.array([1.0, *(_mean_time(timer.law) for timer in program.timers[1:])])
        stays = np.full(program.process.size, np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            np.fmin.at(
                stays, program.row_states, means[program.rows["clock"]] / program.rows["speed"]
            )
        return stays

    def endless(self, reward: RewardStructure) -> Array:
        """The states from which the expected amount is infinite, as they are or by their class."""
        program = self._program
        accrues, size = program.per_time(reward) > 0, program.process.size
        timed = np.array([isinstance(timer.law, Distribution) for timer in program.timers])
        clocks = np.bincount(program.row_states, timed[program.rows["clock"]], size)
        lingers = (np.diff(program.first_row) == 1) & (clocks == 1) & (self.longest_stay == np.inf)
        endless = self._in_class_of(accrues) | self._counts_firings(reward) | accrues & lingers
        return np.asarray(endless & self.possible)

    def decides(self, reward: RewardStructure) -> bool:
        """Whether the closed class that a run enters is enough to give its long-run rate."""
        classes, rates = self.classes[self.closed], self._program.per_time(reward)[self.closed]
        one_of_each = np.zeros(len(self.classes))
        one_of_each[classes] = rates
        alike = (one_of_each[classes] == rates).all() and not self._counts_firings(reward).any()
        return bool(alike and (self.closed == (self.classes >= 0)).all())

    def is_plain(self) -> bool:
        """Whether every run is sure to enter a closed class."""
        passing = self.possible & ~self.closed
        doubtful = self._program.edges.source[self._may_fire & ~self._will_fire]
        return not passing[doubtful].any() and bool((self.longest_stay[passing] < np.inf).all())


def live_edges(program: ListedProgram) -> tuple[Array, Array]:
    """The edges that may be taken once their source is reached, and those that are known to be."""
    rows, states, size = program.rows, program.row_states, program.process.size
    clock, edges = rows["clock"].astype(int), program.edges
    soonest, latest = np.array([_span(timer.law) for timer in program.timers])[clock].T
    with np.errstate(divide="ignore", invalid="ignore"):
        soonest, latest = (
            np.where(rows["speed"] > 0, x / rows["speed"], np.inf) for x in (soonest, latest)
        )
    row_of = np.repeat(order := np.argsort(rows["first"]), (rows["last"] - rows["first"])[order])
    rival = _least_of_others(latest, states, size)
    timeless = np.minimum(rival, latest) == 0
    aged = np.zeros(len(rows), dtype=bool)  # it can be running already when its state is entered
    for number in np.unique(clock[(soonest > rival) & (soonest < np.inf)]).tolist():
        running = np.zeros(size, dtype=bool)
        running[states[clock == number]] = True
        entered = edges.target[running[edges.source] & (program.fired != number)]
        aged |= (clock == number) & np.isin(states, entered)
    timed = np.array([isinstance(timer.law, Distribution) for timer in program.timers])[clock]
    dated = np.array([isinstance(timer.law, Dates) for timer in program.timers])[clock]
    periodic = np.array([bool(getattr(timer.law, "period", 0)) for timer in program.timers])[clock]
    loses = np.where(timed, (soonest == np.inf) | ~aged & (soonest > rival), timeless & ~dated)
    alone = (rival == np.inf) & (_least_of_others(np.where(dated, 0.0, np.inf), states, size) > 0)
    wins = np.where(timed, alone | (soonest == 0) & ~timeless, (clock == 0) | periodic & alone)
    return ~loses[row_of], (wins & ~loses)[row_of]


def _least_of_others(values: Array, states: Array, size: int) -> Array:
    """For each row, the least value among the other rows of its state."""
    order = np.lexsort((values, states))
    first = np.searchsorted(states[order], states)
    second = np.minimum(first + 1, len(states) - 1)
    has_second = np.bincount(states, minlength=size)[states] > 1
    runner_up = np.where(has_second, values[order[second]], np.inf)
    return np.where(order[first] == np.arange(len(states)), runner_up, values[order[first]])


def _mean_time(law: object) -> float:
    if isinstance(law, Dates):
        return law.period or np.inf
    return law.mean() if isinstance(law, Distribution) else np.inf


def _span(law: object) -> tuple[float, float]:
    """The least and the greatest time that a clock can take."""
    if not isinstance(law, Distribution):
        return 0.0, np.inf
    corners = breakpoints_of(law)
    if law.mean() == np.inf and law.cdf(1e300) == 0:
        return np.inf, np.inf
    if not len(corners):
        return 0.0, np.inf
    starts_late = law.cdf(corners[0] * (1 - 1e-9)) == 0
    ends = law.sf(corners[-1]) == 0
    return corners[0] if starts_late else 0.0, corners[-1] if ends else np.inf
