"""A process whose states are listed, as a program with one variable: the state's number."""

from __future__ import annotations

import numpy as np

from markovrel.definitions.base import DOWN, PLANNED
from markovrel.numerics.arrays import Array
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.expressions import REAL, NodeGraph
from markovrel.solvers.simulation.program import Counter, Program, Timer
from markovrel.statespace.process import Edges, Process
from markovrel.statespace.varying import VaryingRate


class ListedProgram(Program):
    """Clock 0 holds all the constant rates. The outcomes are ``edges``, by clock and source.

    ``fired`` is each edge's clock, and ``rows`` say which clocks run in each state.
    """

    def __init__(self, process: Process):
        self.process, self.labels = process, process.labels
        self.graph = graph = NodeGraph({"state": int(process.initial.argmax())})
        self.state, self.invalid = 0, graph.constant(0)
        self.down = graph.table(process.kinds == DOWN, self.state)
        self.has_planned = bool((process.kinds == PLANNED).any())
        self.timers = [self._timer("the rates", None)._replace(counted=False)]
        for clock in process.clocks:
            label = [*process.labels, None][clock.edges.label[0]]
            timer = self._timer(clock.name, clock.distribution)
            self.timers.append(timer._replace(in_order=self.is_in_order(label)))
        for group in process.varying:
            assert isinstance(group.rate, VaryingRate)
            self.timers.append(self._timer(group.name, group.rate))
        self.timers += [self._timer(x.name, x.dates)._replace(shares=True) for x in process.dated]
        parts = [process.rates]
        parts += [
            x.edges for part in (process.clocks, process.varying, process.dated) for x in part
        ]
        edges, fired = (
            Edges.join(parts),
            np.repeat(range(len(parts)), [len(x.source) for x in parts]),
        )
        order = np.lexsort((edges.source, fired))
        self.edges, self.fired = edges.take(order), fired[order]
        self._lay_out_rows()
        starts, count = np.flatnonzero(process.initial), len(order)
        self.draws = [
            Timer("the start", None, self.invalid, self.invalid, count, count + len(starts))
        ]
        self.updates = np.zeros(1, at.UPDATE)
        self.updates["kind"] = at.COMMIT
        self.outcomes = outcomes = np.zeros(count + len(starts), at.OUTCOME)
        outcomes["node"], outcomes["last"] = graph.constant(1), 1
        outcomes["weight"] = np.append(self.edges.weight, process.initial[starts])
        outcomes["target"] = np.append(self.edges.target, starts)
        outcomes["label"][:count] = self.edges.label + 1
        self.most_outcomes = max(int(np.bincount(edges.source).max(initial=0)), len(starts))

    def _timer(self, name: str, law: object) -> Timer:
        guard, pace = self.graph.variable(0), self.graph.variable(0, REAL)
        return Timer(name, law, guard, pace)  # type: ignore[arg-type]

    def _lay_out_rows(self) -> None:
        process, source = self.process, self.edges.source
        first = np.flatnonzero(np.diff(self.fired * process.size + source, prepend=-1))
        rows = np.zeros(len(first), at.ROW)
        rows["clock"], rows["first"] = self.fired[first], first
        rows["last"] = np.append(first[1:], len(source))[: len(first)]
        rows["speed"] = np.add.reduceat(self.edges.weight, first) if len(first) else 0.0
        ends = np.searchsorted(rows["clock"], np.arange(len(process.clocks) + 2))
        for number, clock in enumerate(process.clocks, 1):
            own = slice(ends[number], ends[number + 1])
            rows["speed"][own] = process.speeds_of(clock, source[first[own]])
        order = np.argsort(source[first], kind="stable")
        self.rows, self.row_states = rows[order], source[first][order]
        self.first_row = np.searchsorted(self.row_states, np.arange(process.size + 1))

    def per_time(self, reward: RewardStructure) -> Array:
        """What accrues in each state, or with a column for each state that column's number.

        Moves at constant rates count by their expectation, which has less variance.
        """
        return self.process.owner if reward.each else reward.columns(self.process)[:, 0]

    def per_edge(self, reward: RewardStructure) -> Array:
        return np.where(self.fired > 0, reward.on_edges(self.process, self.edges), 0.0)

    def counter(self, graph: NodeGraph, reward: RewardStructure) -> Counter:
        per_time, counts = self.per_time(reward), self.per_edge(reward).any()
        return Counter(
            graph.table(per_time, self.state),
            float(reward.failures and counts),
            self.per_label(reward) * counts,
            float(np.ptp(per_time)),
        )

    def paces(self) -> list[float]:
        paces = np.zeros(len(self.timers))
        np.maximum.at(paces, self.rows["clock"], self.rows["speed"])
        return list(paces)

    def state_name(self, machine: Machine) -> str:
        return self.process.name(int(machine.nodes["value"][self.state]))
