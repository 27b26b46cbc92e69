"""A model compiled once into a Markov chain whose rates are expressions, to be read in batches."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.rewards import Reward
from markovrel.distributions.base import Stages, has_stages
from markovrel.distributions.families import BUILT_IN
from markovrel.errors import SolverError
from markovrel.expressions.parameters import Term, tree_of
from markovrel.expressions.tree import Call, Expression, Name
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.ctmc.batch import CTMCBatch
from markovrel.solvers.ctmc.fixed_graph import MOST_STATES, Unbatchable, fixed_graph
from markovrel.solvers.ctmc.grid import ParameterGrid, Weight
from markovrel.solvers.measures import Formula, Times, find_measure
from markovrel.statespace.compiler import compile_process
from markovrel.statespace.process import Clock, Process
from markovrel.statespace.stages import expand, expanded_size
from markovrel.statespace.symbolic import symbolic_stages

_ENTRIES = 2**19  # in the matrices of one batch
LIFT = 1e15  # a zero rate that takes a complex step is moved this many steps off zero

_Part = tuple[Formula, Array | None]


class ParametricCTMC:
    """The chain of a model in which the parameters ``varied`` take any values.

    Where ``means_suffice``, as they do for the long run and for totals, a general time that races
    nothing becomes a rate of the same mean.
    """

    def __init__(
        self, model: CoreModel, varied: Collection[str], *, until_failure: bool, means_suffice: bool
    ):
        self._varied, self._means_suffice = set(varied), means_suffice
        self.model, self._absent = fixed_graph(model, self._varied)
        whole = compile_process(self.model.state_space, model.parameters, symbolic=True)
        self._times = [clock.time for clock in whole.clocks]
        self._all_rates = list(whole.rates.weight)
        self._shares: list[Sequence[Weight]] = [whole.initial[whole.initial != 0].tolist()]
        for edges in (clock.edges for clock in whole.clocks):
            self._shares += [edges.weight[edges.source == i].tolist() for i in set(edges.source)]
        self._means: dict[Name, Expression] = {}
        process = self._expanded(whole.until_failure() if until_failure else whole.pruned())
        self._weights = list(dict.fromkeys([0.0, *process.rates.weight, *process.initial]))
        rows = {weight: float(row) for row, weight in enumerate(self._weights)}
        rates = process.rates._replace(weight=np.array([rows[x] for x in process.rates.weight]))
        initial = np.array([rows[x] for x in process.initial])
        self._process = replace(process, rates=rates, initial=initial)
        self.size = process.size

    def _moving(self, names: Iterable[str]) -> set[str]:
        return self.model.parameters.behind(names) & self._varied

    def _expanded(self, process: Process) -> Process:
        stages = {i: self._stages(process, clock) for i, clock in enumerate(process.clocks)}
        if expanded_size(process, {i: len(x.exits) for i, x in stages.items()}) > MOST_STATES:
            raise Unbatchable("it has too many stages")
        return expand(process, stages)

    def _stages(self, process: Process, clock: Clock) -> Stages:
        parameters = self.model.parameters
        tree = parameters.resolve(tree_of(clock.time))
        family = tree.name if isinstance(tree, Call) else None
        by_mean = self._means_suffice and family in BUILT_IN and _races_nothing(process, clock)
        decisive = self._moving(tree.names())
        # A phase_type's exits are differences, which only its constructor rounds as solve does.
        keeps_symbols = family != "phase_type" or not decisive
        if keeps_symbols and has_stages(clock.distribution, MOST_STATES):
            stages, frozen = symbolic_stages(clock, parameters)
            if not (decisive := self._moving(frozen)):
                if any(isinstance(chance, Expression) for chance in stages.initial):
                    self._shares.append(stages.initial)
                return stages
        if not by_mean:
            raise Unbatchable("a time is not made of a fixed set of stages", decisive)
        rate = Name(f"1/mean {clock.number}")
        self._means[rate] = tree
        return Stages.in_series([rate])

    def batch_size(self, times: Times) -> int:
        rows = self.size + (0 if times is None else 2 * len(times))
        return max(1, _ENTRIES // (rows * max(self.size, len(self._process.names))))

    def read(
        self,
        measures: Sequence[str],
        times: Times,
        columns: Mapping[str, Array],
        *,
        precise: bool = False,
    ) -> list[Bounded]:
        """Each measure at each point, with the shape (points, times, the measure's columns).

        It is NaN wherever the point is not plainly legal, or the measure cannot be had this way.
        """
        with np.errstate(all="ignore"):
            points = ParameterGrid(self.model.parameters, columns)
            table = self._table(points)
            parts = [self._parts(name, points) for name in measures]
            readings = [self._blank(name, times, points) for name in measures]
            for chosen, process in self._graphs(table, points.legal):
                batch = CTMCBatch(
                    process, table[:, chosen], means_only=bool(self._means), precise=precise
                )
                for terms, reading in zip(parts, readings, strict=True):
                    with suppress(SolverError):
                        found = _sum(terms, batch, times, chosen)
                        for whole, part in zip(reading, found, strict=True):
                            whole[chosen] = np.moveaxis(part.reshape(*whole.shape[1:], -1), -1, 0)
        return readings

    def _blank(self, measure: str, times: Times, points: ParameterGrid) -> Bounded:
        width = len(self._process.names) if find_measure(measure, self.model).keys else 1
        shape = (len(points.legal), 1 if times is None else len(times), width)
        return Bounded(np.full(shape, np.nan, points.dtype), np.full(shape, np.nan))

    def _table(self, points: ParameterGrid) -> Array:
        """Each weight at each point, after the checks that the compiler would make."""
        points.require_rates(self._all_rates)
        for absent in self._absent:
            points.legal &= points.value(absent) == 0
        for shares in dict.fromkeys(map(tuple, self._shares)):
            points.require_shares(shares)
        for time in dict.fromkeys(self._times):
            if not isinstance(tree := tree_of(time), Name):  # parameters are checked already
                points.require_distribution(tree)
        for rate, tree in self._means.items():
            mean = points.mean(tree)
            points.legal &= np.isfinite(mean)
            points.define(rate, 1 / mean)
        points.require_rates(self._weights)
        table = np.empty((len(self._weights), len(points.legal)), points.dtype)
        for row, weight in zip(table, self._weights, strict=True):
            row[:] = points.value(weight)
        if np.iscomplexobj(table):
            table.real = np.where(table.real == 0, LIFT * np.abs(table.imag), table.real)
        return table

    def _graphs(self, table: Array, legal: Array) -> Iterator[tuple[Array | slice, Process]]:
        """The legal points, grouped by their zero weights, which decide the closed classes."""
        zero = table == 0
        groups: list[Array | slice] = [slice(None)]
        if not legal.all() or (zero != zero[:, :1]).any():
            index = np.flatnonzero(legal)
            patterns = np.packbits(zero[:, index], axis=0)
            position = np.unique(patterns, axis=1, return_inverse=True)[1].ravel()
            groups = [index[position == number] for number in np.unique(position)]
        for chosen in groups:
            process, absent = self._process, zero[:, chosen][:, 0]
            rates = process.rates.take(~absent[process.rates.weight.astype(int)])
            initial = np.where(absent[process.initial.astype(int)], 0.0, process.initial)
            yield chosen, replace(process, rates=rates, initial=initial).pruned()

    def _parts(self, measure: str, points: ParameterGrid) -> list[_Part]:
        """The measure as a sum of formulas, each times an amount at each point or as it is.

        A reward whose amounts vary is the sum of a unit reward for each of them.
        """
        reading, _, name = measure.partition(":")
        reward = self.model.rewards.get(name)
        if reward is not None and isinstance(reward.states, Mapping):
            terms = dict.fromkeys([*reward.states.values(), *reward.events.values()])
            if any(points.moves(tree_of(term)) for term in terms):
                return [self._unit(reading, reward, term, points) for term in terms]
        return [(find_measure(measure, self.model).formula, None)]

    def _unit(self, reading: str, reward: Reward, term: Term, points: ParameterGrid) -> _Part:
        assert isinstance(reward.states, Mapping)
        states, events = (
            {key: 1.0 for key, amount in amounts.items() if amount == term}
            for amounts in (reward.states, reward.events)
        )
        unit = self.model.relabelled(rewards={"unit": Reward(states, events)})
        amount = np.broadcast_to(points.value(tree_of(term)), points.legal.shape)
        points.legal &= np.isfinite(amount)
        return find_measure(f"{reading}:unit", unit).formula, amount


def _sum(parts: Sequence[_Part], batch: CTMCBatch, times: Times, chosen: Array | slice) -> Bounded:
    readings = []
    for formula, amount in parts:
        reading = formula(batch, times)
        readings.append(reading if amount is None else reading.times(Bounded.exact(amount[chosen])))
    return reduce(Bounded.plus, readings)


def _races_nothing(process: Process, clock: Clock) -> bool:
    """Whether the clock is the only way out of each of its states."""
    others = [process.rates, *(other.edges for other in process.clocks if other is not clock)]
    return not any(np.isin(edges.source, clock.edges.source).any() for edges in others)
