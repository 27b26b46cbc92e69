"""A model compiled once into a Markov chain whose rates are expressions, to be read in batches."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.distributions.base import Stages, has_stages
from markovrel.distributions.families import BUILT_IN
from markovrel.errors import SolverError
from markovrel.expressions.parameters import Term, tree_of
from markovrel.expressions.tree import Call, Expression, Name, Number
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.precise import many_digits
from markovrel.numerics.sparse_gth import plan_elimination
from markovrel.solvers.ctmc.batch import DENSE_AT_REST, DENSE_IN_TIME, FEW_STATES, CTMCBatch
from markovrel.solvers.ctmc.method import Markov
from markovrel.solvers.measure_names import split_measure
from markovrel.solvers.measures import (
    MEASURES,
    Amount,
    Average,
    Formula,
    PerFailure,
    Rate,
    Times,
    find_measure,
)
from markovrel.solvers.method import (
    DEFAULTS,
    Method,
    NotApplicable,
    Problem,
    RewardStructure,
    Settings,
)
from markovrel.solvers.parameter_grid import ParameterGrid, Weight
from markovrel.statespace.compiler import compile_process, variable_cases, weight_of
from markovrel.statespace.pending import with_pending_states
from markovrel.statespace.process import Clock, Process
from markovrel.statespace.space import StateSpace
from markovrel.statespace.stages import expand, expanded_size
from markovrel.statespace.symbolic import symbolic_stages

SMALL = 300  # states that dense matrices can take
LARGE = 20_000  # states past which compiling a point is little beside solving it
LIFT = 1e15  # a zero rate that takes a complex step is moved this many steps off zero

_MOST_STAGES = 3_000  # states with stages, each of which multiplies expressions
_ENTRIES = 2**19  # in the matrices of one batch
_MARKOV_KEYS = {"rate", "time", "clock", "probability", "delay", "label"}

_Summand = tuple[
    Formula, Array | None
]  # of a sum: a formula times an amount at each point, or as it is


class Unbatchable(NotApplicable):
    """The model cannot be compiled once, though it may for fixed values of ``names``."""

    def __init__(self, reason: str, names: Iterable[str] = ()):
        super().__init__(reason)
        self.names = set(names)


def require_one_structure(model: CoreModel, varied: set[str]) -> None:
    if others := varied.difference(model.parameters.numeric_names()):
        raise Unbatchable("a parameter is not a number", others)
    if names := model.behind_conditions() & varied:
        raise Unbatchable("a parameter decides which states there are", names)


class ParametricCTMC:
    """The chain of a model in which the parameters ``varied`` take any values.

    Where ``means_suffice``, as they do for the long run and for totals, a general time that races
    nothing becomes a rate of the same mean. A chain of more than ``most`` states is refused.
    """

    def __init__(
        self,
        model: CoreModel,
        varied: Collection[str],
        *,
        until_failure: bool,
        means_suffice: bool,
        most: int = SMALL,
        settings: Settings = DEFAULTS,
    ):
        self._varied, self._means_suffice, self._settings = set(varied), means_suffice, settings
        require_one_structure(model, self._varied)
        self.model = model
        self._require_fixed_graph(most)
        whole = compile_process(model.state_space, model.parameters, symbolic=True)
        self._times = [clock.time for clock in whole.clocks]
        self._all_rates = _distinct(whole.rates.weight)[0]
        self._absent = self._left_out()
        self._shares: list[Sequence[Weight]] = [whole.initial[whole.initial != 0].tolist()]
        for edges in (clock.edges for clock in whole.clocks):
            order = np.argsort(edges.source, kind="stable")
            cuts = np.flatnonzero(np.diff(edges.source[order])) + 1
            self._shares += [x.tolist() for x in np.split(edges.weight[order], cuts) if len(x)]
        self._means: dict[Name, Expression] = {}
        process = self._expanded(whole.until_failure() if until_failure else whole.pruned(), most)
        self._weights, rows = _distinct(
            np.concatenate([[0.0], process.initial, process.rates.weight])
        )
        initial, rates = np.split(rows[1:].astype(float), [process.size])
        self._process = replace(
            process, rates=process.rates._replace(weight=rates), initial=initial
        )
        self._shares = list(dict.fromkeys(map(tuple, self._shares)))
        self.size = process.size

    def _moving(self, names: Iterable[str]) -> set[str]:
        return self.model.parameters.behind(names) & self._varied

    def _require_fixed_graph(self, most: int) -> None:
        model = self.model
        if not model.is_small(most) or len(model.state_space.kinds) > most:
            raise Unbatchable("it has too many states")
        timings = [group.timing for group in model.state_space.groups]
        if (
            model.definition.mission
            or model.process.varying
            or any(x.keys().keys() - _MARKOV_KEYS for x in timings)
        ):
            raise Unbatchable("it has rates that use t, set times or speeds")
        spellings: dict[str, set[Expression]] = {}
        for timing in timings:
            if timing.clock is not None and timing.time is not None:
                tree = model.parameters.resolve(tree_of(timing.time))
                spellings.setdefault(timing.clock, set()).add(tree)
        rivals = (tree for trees in spellings.values() if len(trees) > 1 for tree in trees)
        if names := self._moving(name for tree in rivals for name in tree.names()):
            raise Unbatchable("the edges of one clock may come to differ in their times", names)

    def _left_out(self) -> list[Weight]:
        """The weights that must stay zero, since the search for states took no edge for them."""
        space, weights = self.model.state_space, []
        for group in space.groups:
            if len(group.idle) and self._moving(tree_of(term := group.timing.weight).names()):
                weights += _in_states(space, term, group.idle)[0]
        return weights

    def _expanded(self, process: Process, most: int) -> Process:
        stages = {i: self._stages(process, clock) for i, clock in enumerate(process.clocks)}
        size = expanded_size(process, {i: len(x.exits) for i, x in stages.items()})
        if size > min(most, max(_MOST_STAGES, process.size)):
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
        if keeps_symbols and has_stages(clock.distribution, _MOST_STAGES):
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

    @cached_property
    def _sparse_rows(self) -> int | None:
        """The entries that one chain's sparse elimination needs, if its graph stays sparse."""
        edges = self._process.rates
        plan = (
            plan_elimination(self.size, edges.source, edges.target)
            if self.size > FEW_STATES
            else None
        )
        return plan and plan.rows + len(edges.source)

    def _is_together(self, times: Times) -> bool:
        if times is None:
            return self.size <= DENSE_AT_REST or self._sparse_rows is not None
        return self.size <= DENSE_IN_TIME

    def batch_size(self, times: Times) -> int:
        if not self._is_together(times):
            return max(4, 2**15 // self.size)
        if times is None and self._sparse_rows is not None:
            return max(32, 2 * _ENTRIES // self._sparse_rows)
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

        It is NaN wherever the point is not plainly legal, or the measure cannot be had this way
        within the tolerance.
        """
        with np.errstate(all="ignore"), many_digits():
            points = ParameterGrid(self.model.parameters, columns)
            table = self._table(points)
            sums = [self._terms(name, points) for name in measures]
            readings = [self._blank(name, times, points) for name in measures]
            for chosen, method in self._methods(table, points.legal, times, precise):
                for terms, reading in zip(sums, readings, strict=True):
                    with suppress(SolverError):
                        value, error = found = _sum(terms, method, times, chosen)
                        if not np.iscomplexobj(table):
                            met = found.meets(self._settings.rtol or method.default_rtol)
                            value = np.where(met, value, np.nan)
                        for whole, part in zip(reading, (value, error), strict=True):
                            whole[chosen] = np.moveaxis(part.reshape(*whole.shape[1:], -1), -1, 0)
        return readings

    def _methods(
        self, table: Array, legal: Array, times: Times, precise: bool
    ) -> Iterator[tuple[Array | slice, Method]]:
        """Methods whose columns are points: many small chains together, or one large one."""
        for chosen, process in self._graphs(table, legal):
            if self._is_together(times) or np.iscomplexobj(table):
                yield chosen, CTMCBatch(process, table[:, chosen], precise=precise)
                continue
            rates, initial = process.rates.weight.astype(int), process.initial.astype(int)
            for point in np.arange(len(legal))[chosen].tolist():
                edges = process.rates._replace(weight=table[rates, point])
                own = replace(process, rates=edges, initial=table[initial, point])
                yield (
                    slice(point, point + 1),
                    Markov(Problem(self.model, False, self._settings, own)),
                )

    def _blank(self, measure: str, times: Times, points: ParameterGrid) -> Bounded:
        width = len(self._process.names) if find_measure(measure, self.model).keys else 1
        shape = (len(points.legal), 1 if times is None else len(times), width)
        return Bounded(np.full(shape, np.nan, points.dtype), np.full(shape, np.nan))

    def _table(self, points: ParameterGrid) -> Array:
        """Each weight at each point, after the checks that the compiler would make."""
        points.require_rates(self._all_rates)
        for absent in self._absent:
            points.legal &= points.value(absent) == 0
        for shares in self._shares:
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

    def _terms(self, measure: str, points: ParameterGrid) -> list[_Summand]:
        """The measure as a sum, which is empty if it cannot be read in a batch.

        A reward whose amounts vary is the sum of a unit reward for each of them.
        """
        reading, name = split_measure(measure)
        if not _is_columnwise(measure) or (self._means and measure in ("ttf_variance", "hazard")):
            return []
        reward = self.model.reward(name) if name in self.model.rewards else None
        if reward is None or not any(points.moves(tree_of(term)) for term in reward.terms()):
            return [(find_measure(measure, self.model).formula, None)]
        space = with_pending_states(self.model.state_space, self.model.parameters)
        if isinstance(given := reward.states, Mapping):
            per_time = [weight_of(tree_of(given.get(state, 0))) for state in space.names]
        else:
            cases, position = _in_states(space, given, np.arange(len(space.kinds)))
            per_time = [cases[i] for i in position.tolist()]
        per_firing = [weight_of(tree_of(term)) for term in reward.events.values()]
        amounts, rows = _distinct(np.array([*per_time, *per_firing], dtype=object))
        terms: list[_Summand] = []
        for row, weight in enumerate(amounts):
            states, events = np.split((rows == row) * 1.0, [len(per_time)])
            labels = {label: 1.0 for label, x in zip(reward.events, events, strict=True) if x}
            unit = RewardStructure(states=states, events=labels)
            amount = np.broadcast_to(points.value(weight), points.legal.shape)
            points.legal &= np.isfinite(amount)
            if amount.any():
                terms.append((Amount(unit) if reading == "reward" else Rate(unit), amount))
        return terms


def _is_columnwise(name: str) -> bool:
    """Whether a measure treats each column of a reading alike, so that columns can be points."""
    if name in MEASURES and isinstance(
        MEASURES[name].formula, Rate | Amount | Average | PerFailure
    ):
        return True
    return name.partition(":")[0] in ("hazard", "ttf_variance", "reward", "reward_rate")


def _in_states(space: StateSpace, term: Term, states: Array) -> tuple[list[Weight], Array]:
    """A term with the variables of some states put in: its forms, and which each state has."""
    tree = tree_of(term)
    cases, position = variable_cases(space, tree.names(), states)
    return [tree.substitute({k: Number(x) for k, x in case.items()}) for case in cases], position


def _distinct(weights: Array) -> tuple[list[Weight], Array]:
    """The different weights in order, and each one's place there. Few trees need be hashed."""
    objects, rows = weights.tolist(), dict[Weight, int]()
    by_identity = {id(x): x for x in objects}
    place = {key: rows.setdefault(x, len(rows)) for key, x in by_identity.items()}
    return list(rows), np.array([place[id(x)] for x in objects], dtype=int)


def _sum(terms: Sequence[_Summand], method: Method, times: Times, chosen: Array | slice) -> Bounded:
    if not terms:
        raise NotApplicable("it is left to the points one by one")
    readings = []
    for formula, amount in terms:
        reading = formula(method, times)
        readings.append(reading if amount is None else reading.times(Bounded.exact(amount[chosen])))
    return reduce(Bounded.plus, readings)


def _races_nothing(process: Process, clock: Clock) -> bool:
    """Whether the clock is the only way out of each of its states."""
    others = [process.rates, *(other.edges for other in process.clocks if other is not clock)]
    return not any(np.isin(edges.source, clock.edges.source).any() for edges in others)
