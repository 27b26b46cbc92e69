"""The importance function for splitting: roughly, the chance that a state soon leads to failure.

It is 2 in a down state. Only its order matters, since a pilot sets the oversampling of each level.
A poor one widens the interval, and leaves the estimate unbiased.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict

import numpy as np

from markovrel.definitions.base import DOWN
from markovrel.definitions.dates import Dates
from markovrel.distributions.base import Distribution
from markovrel.solvers.simulation.compiler import EventProgram, Shift
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.expressions import BOOLEAN, CompiledNode, Linear, NodeGraph
from markovrel.solvers.simulation.listed import ListedProgram
from markovrel.solvers.simulation.program import Program, Timer
from markovrel.statespace.varying import VaryingRate

_JUMPS, _MOST_JUMPS = 100, 2000
_UNKNOWN, _MOST_CHANCE = 0.01, 0.2  # of one step toward failure


def importance_node(program: Program, graph: NodeGraph, horizon: float) -> int:
    if isinstance(program, ListedProgram):
        return graph.table(_hitting_chances(program, horizon), program.state)
    assert isinstance(program, EventProgram)
    risk = _Risks(program, graph, horizon).of(program.down, True)
    return graph.node(graph.apply(at.IF, [Linear.of(program.down), Linear(2.0), risk]))


def _equivalent_rate(timer: Timer, horizon: float) -> float:
    """The constant rate at which a clock would fire about as often, at speed 1."""
    match law := timer.law:
        case Distribution():
            chance = float(law.cdf(horizon))
            if chance < 0.5:
                return -math.log1p(-chance) / horizon
            return 1 / float(np.clip(law.mean(), 1e-15 * horizon, horizon))
        case Dates():
            return 1 / (law.period or horizon)
        case VaryingRate():
            return float(np.mean(law(horizon * (np.arange(100) + 0.5) / 100)))
    return 1.0


def _hitting_chances(program: ListedProgram, horizon: float) -> np.ndarray:
    """For the CTMC with those rates: the chance of failure within some jumps, and in time."""
    process, edges, rows = program.process, program.edges, program.rows
    rates = np.array([_equivalent_rate(timer, horizon) for timer in program.timers])[program.fired]
    order = np.argsort(rows["first"])
    speeds = np.repeat(rows["speed"][order], (rows["last"] - rows["first"])[order])
    totals = np.bincount(edges.source * len(program.timers) + program.fired, edges.weight)
    shares = edges.weight / totals[edges.source * len(program.timers) + program.fired]
    moves = edges._replace(weight=rates * speeds * shares * (edges.source != edges.target))
    matrix, down = moves.matrix(process.size), process.kinds == DOWN
    leaving, chances = matrix.sum(axis=1) + 1 / horizon, down.astype(float)
    for jump in range(_MOST_JUMPS):
        before, chances = np.count_nonzero(chances), np.where(down, 1.0, matrix @ chances / leaving)
        if jump >= _JUMPS and np.count_nonzero(chances) == before:
            break
    return np.where(down, 2.0, np.minimum(chances, 1.0))


class _Risks:
    """The chance that a condition soon has a given truth, if its parts change independently.

    A variable takes a step with the chance that it does so before a step back.
    """

    def __init__(self, program: EventProgram, graph: NodeGraph, horizon: float):
        self._program, self._graph = program, graph
        self._known: dict[tuple[int, bool, bool], Linear] = {}
        rates: dict[Shift, float] = defaultdict(float)
        for timer, shifts, pace in zip(
            program.timers, program.shifts, program.paces(), strict=True
        ):
            for shift in set(shifts):
                rates[shift] += pace * _equivalent_rate(timer, horizon)
        self._steps = dict(program.initial_chances)
        for (variable, way), rate in rates.items():
            back = rates.get((variable, -way), 0.0) + rates.get((variable, 0), 0.0) + 1 / horizon
            self._steps[variable, way] = self._steps.get((variable, way), 0.0) + rate / back
        # Too large a guess would hide the other ways to failure.
        self._unknown = min([_UNKNOWN, *(x for x in self._steps.values() if x > 0)])

    def of(self, number: int, truth: bool, *, one_step: bool = False) -> Linear:
        if (number, truth, one_step) not in self._known:
            self._known[number, truth, one_step] = self._risk(number, truth, one_step)
        return self._known[number, truth, one_step]

    def _risk(self, number: int, truth: bool, one_step: bool) -> Linear:
        graph, node = self._graph, self._graph.nodes[number]
        if node.kind == at.SUM and graph.types[number] == BOOLEAN:
            return self.of(node.operands[0][0], not truth, one_step=one_step)
        if node.kind == at.CONNECTED and not truth:
            links = dict.fromkeys(link for link, _ in node.operands)
            return self._at_least(self._least_cut(node), [self.of(link, False) for link in links])
        if node.kind != at.THRESHOLD:
            return self._unless(number, truth, self._unknown)
        total, low = self._expanded(Linear(0.0, node.operands)), node.low
        is_gate = all(graph.types[x] == BOOLEAN and abs(weight) == 1 for x, weight in total.terms)
        least = total.constant + sum(min(weight, 0) for _, weight in total.terms)
        if node.high < np.inf and is_gate and low == least:
            truth, low = not truth, low + 1
        elif node.high < np.inf:
            chance = max(self._step(total, True), self._step(total, False))
            if not truth:
                return self._unless(number, truth, chance)
            gap = Linear.sum([(total, 1.0), (Linear(low), -1.0)])
            steps = graph.apply(at.FUNCTION, [gap], table=at.FUNCTIONS.index("abs"))
            return graph.apply(at.POWER, [Linear(chance), steps])
        if is_gate:
            needed = low - least if truth else len(total.terms) - (low - 1 - least)
            # Units that are counted together are thresholds on one sum, each a step from the next.
            sums = Counter(graph.nodes[x].operands for x, _ in total.terms)
            parts = [
                self.of(x, truth == (weight > 0), one_step=sums[graph.nodes[x].operands] > 1)
                for x, weight in total.terms
            ]
            return self._at_least(int(needed), parts)
        if one_step:
            return self._unless(number, truth, self._step(total, truth))
        sign = -1.0 if truth else 1.0
        gap = Linear.sum([(total, sign), (Linear(low if truth else low - 1), -sign)])
        steps = graph.apply(at.MAXIMUM, [gap, Linear(0.0)])
        return graph.apply(at.POWER, [Linear(self._step(total, truth)), steps])

    def _expanded(self, form: Linear) -> Linear:
        """With sums written out, and a standby block's parts that work for those in service."""
        parts = [(Linear(form.constant), 1.0)]
        for number, weight in form.terms:
            node, part = self._graph.nodes[number], self._program.supply_of.get(number)
            if node.kind == at.SUM:
                part = Linear(node.low, node.operands)
            parts.append((Linear.of(number) if part is None else self._expanded(part), weight))
        return Linear.sum(parts)

    def _step(self, total: Linear, up: bool) -> float:
        steps = ((variable, 1 if up == (weight > 0) else -1) for variable, weight in total.terms)
        return min(sum(self._steps.get(x, 0.0) for x in steps) or self._unknown, _MOST_CHANCE)

    def _unless(self, number: int, truth: bool, chance: float) -> Linear:
        """1 where a node has that truth already, and elsewhere the chance."""
        cases = [Linear(1.0), Linear(chance)]
        return self._graph.apply(at.IF, [Linear.of(number), *(cases if truth else cases[::-1])])

    def _at_least(self, needed: int, chances: list[Linear]) -> Linear:
        if not 0 < needed <= len(chances):
            return Linear(float(needed <= 0))
        operands = tuple((self._graph.node(chance), 1.0) for chance in chances)
        return Linear.of(self._graph.add(CompiledNode(at.AT_LEAST, operands, needed)))

    def _least_cut(self, node: CompiledNode) -> int:
        import networkx as nx

        ends = np.concatenate(self._graph.numbers)[node.table :][: 2 * len(node.operands)]
        network: nx.DiGraph[int] = nx.DiGraph()
        network.add_nodes_from((0, 1))
        for (tail, head), count in Counter(map(tuple, ends.astype(int).reshape(-1, 2))).items():
            network.add_edge(tail, head, capacity=count)
        return int(nx.minimum_cut_value(network, 0, 1))
