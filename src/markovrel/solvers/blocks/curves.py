"""One unit on its own: its chances of working and of being failed, and how often it fails."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.graph import State, StateGraph, Transition
from markovrel.definitions.units.unit import Unit
from markovrel.distributions.base import (
    Distribution,
    atoms_of,
    breakpoints_of,
    stage_count_of,
    stages_of,
)
from markovrel.expressions.parameters import Parameters, Term
from markovrel.numerics.arrays import EPS, TINY, Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks.alternating import AlternatingRenewal, AlternatingUnit
from markovrel.solvers.ctmc.method import Markov
from markovrel.solvers.measures import Times
from markovrel.solvers.method import (
    EACH_STATE,
    FAILED,
    FAILURES,
    NOT_WORKING,
    Method,
    NotApplicable,
    Problem,
    RewardStructure,
    Settings,
)
from markovrel.solvers.regenerative.method import Regenerative, tolerance_for
from markovrel.solvers.selection import MethodSelection

_NEVER = 1e300


class ModeTimes(NamedTuple):
    """A mode of failure, or a ``planned`` stop, with the parameters put in."""

    life: Distribution | None
    probability: float
    repair: Distribution | None
    planned: bool = False


def mode_times(unit: Unit, parameters: Parameters) -> tuple[ModeTimes, ...]:
    def distribution(term: Term | None) -> Distribution | None:
        return None if term is None else parameters.distribution(term, "a time")

    modes = tuple(
        ModeTimes(
            distribution(mode.life),
            float(parameters.number(mode.probability, "probability")) if mode.probability else 0.0,
            distribution(mode.repair),
        )
        for mode in unit
    )
    if unit.maintenance is None:
        return modes
    age, duration = f"deterministic({unit.maintenance.age})", unit.maintenance.duration
    return (*modes, ModeTimes(distribution(age), 0.0, distribution(duration), planned=True))


@dataclass(frozen=True)
class Curves:
    """A unit's readings, each with an entry for each time.

    They come from a closed form where there is a short one, and otherwise from its own graph.
    """

    modes: tuple[ModeTimes, ...]
    rtol: float | None
    stops_count: bool = True  # whether a planned stop counts as failed, or as working
    # Set by ``in_one_pass``. Then the curves are not refined until each value meets the tolerance.
    batch: AlternatingRenewal | None = field(default=None, compare=False)

    @cached_property
    def lives(self) -> list[Distribution]:
        return [mode.life for mode in self.modes if mode.life is not None]

    @cached_property
    def repairs(self) -> list[Distribution]:
        return [mode.repair for mode in self.modes if mode.repair is not None]

    def unrepaired(self) -> Curves:
        modes = (mode if mode.planned else mode._replace(repair=None) for mode in self.modes)
        return replace(self, modes=tuple(modes))

    @property
    def is_maintained(self) -> bool:
        return any(mode.planned for mode in self.modes)

    @property
    def failure_modes(self) -> list[ModeTimes]:
        return [mode for mode in self.modes if not mode.planned]

    @cached_property
    def kind(self) -> frozenset[tuple[bool, bool]]:
        """The sorts of time that it has. Units of one kind are solved by one method."""
        times = (*self.lives, *self.repairs) if self.repairs and self._rates is None else ()
        return frozenset((stage_count_of(x) is None, len(breakpoints_of(x)) > 0) for x in times)

    @property
    def default_rtol(self) -> float:
        if self.alternating:
            return tolerance_for([*self.lives, *self.repairs])
        return next(self._methods()).default_rtol if self.kind else 0.0

    @property
    def is_periodic(self) -> bool:
        """Whether its every cycle may be made of fixed times, so that it never settles."""
        end = min((atoms_of(x)[0][-1] for x in self.lives if _is_discrete(x)), default=None)
        return end is not None and all(
            _is_discrete(mode.life) and mode.repair is not None and _is_discrete(mode.repair)
            for mode in self.modes
            if mode.life is not None and mode.life.cdf(end) > 0
        )

    def chances(self, times: Times) -> tuple[Bounded, Bounded]:
        """Of working, and of being failed."""
        if not self.repairs:
            working, failed = self._competing_risks(times)
        elif self._rates is not None:
            working, failed = self._relaxation(times)
        elif times is None and self._means is not None:
            working, failed = (np.array([mean / sum(self._means)]) for mean in self._means)
        elif times is not None and self.batch:
            if self.alternating:
                down = self.batch.curve(self.alternating, times, frequency=False)
            else:
                down = self._read(NOT_WORKING if self.stops_count else FAILED, times).take((..., 0))
            return Bounded(1 - down.value, down.error + EPS), down
        else:
            each = self._read(EACH_STATE, times)
            out = np.array([False, *(self.stops_count or not x.planned for x in self.modes)])
            return _summed(each, ~out), _summed(each, out)
        return _rounded(working), _rounded(failed)

    def frequency(self, times: Times) -> Bounded:
        if not self.repairs:
            return _rounded(np.zeros(1) if times is None else self._density(times))
        if self._rates is not None:
            return _rounded(self._rates[0] * self._relaxation(times)[0])
        if times is None and self._means is not None:
            return _rounded(np.array([1 / sum(self._means)]))
        if times is not None and self.batch and self.alternating:
            return self.batch.curve(self.alternating, times, frequency=True)
        return self._read(FAILURES, times).take((..., 0))

    @cached_property
    def _start(self) -> list[float]:
        """The chance of starting failed in each mode, and last of starting as new."""
        shares = [1.0]
        for mode in self.modes:
            shares[-1:] = shares[-1] * mode.probability, shares[-1] * (1 - mode.probability)
        return shares

    def _competing_risks(self, times: Times) -> tuple[Array, Array]:
        """Without repair: the first of the lives to end is the last event."""
        ones = np.ones(1 if times is None else len(times))
        working, failed = self._start[-1] * ones, sum(self._start[:-1]) * ones
        for life in self.lives:
            if times is not None:
                ended, lasts = life.cdf(times), life.sf(times)
            elif stage_count_of(life) and life.mean() == math.inf:  # a stage may never complete
                ended, lasts = life.cdf(_NEVER), life.sf(_NEVER)
            else:
                ended, lasts = 1.0, 0.0
            working, failed = working * lasts, failed + working * ended
        return working, failed

    def _density(self, times: Array) -> Array:
        lasts, density = np.full(len(times), self._start[-1]), np.zeros(len(times))
        for life in self.lives:
            survival = life.sf(times)
            with np.errstate(invalid="ignore"):
                density = density * survival + np.where(lasts > 0, lasts * life.pdf(times), 0.0)
            lasts = lasts * survival
        return density

    @cached_property
    def _rates(self) -> tuple[float, float] | None:
        """The rates of failure and repair, if the unit is a Markov chain of two states."""
        times = (*self.lives, *self.repairs)
        if len(self.repairs) < len(self.modes) or any(stage_count_of(x) != 1 for x in times):
            return None
        repair, *others = (stages_of(x).exits[0] for x in self.repairs)
        if repair == 0 or any(other != repair for other in others):
            return None
        return sum(stages_of(life).exits[0] for life in self.lives), repair

    def _relaxation(self, times: Times) -> tuple[Array, Array]:
        """p(t) = p(0) e + p(∞) (1 − e), with e = exp(−(λ + μ) t)."""
        assert self._rates is not None
        failure, repair = self._rates
        with np.errstate(over="ignore"):
            exponent = -(failure + repair) * (np.array([np.inf]) if times is None else times)
        early, late = np.exp(exponent), -np.expm1(exponent) / (failure + repair)
        return (
            self._start[-1] * early + repair * late,
            sum(self._start[:-1]) * early + failure * late,
        )

    @cached_property
    def _means(self) -> tuple[float, float] | None:
        """The mean life and repair, if the unit is an alternating renewal process."""
        if len(self.modes) > 1 or not self.lives or not self.repairs:
            return None
        means = self.lives[0].mean(), self.repairs[0].mean()
        return means if 0 < sum(means) < math.inf else None

    @cached_property
    def alternating(self) -> AlternatingUnit | None:
        """The unit as one that a batch can take, unless it is a Markov chain."""
        if self._means is None or not any(general for general, _ in self.kind):
            return None
        unit = AlternatingUnit(self.lives[0], self.repairs[0], self._start[0])
        return unit if unit.is_supported else None

    @cached_property
    def _methods(self) -> Callable[[], Iterator[Method]]:
        names = [f"mode {number}" for number in range(len(self.modes))]
        graph = StateGraph(dict(zip([*names, "working"], self._start, strict=True)))
        graph.put_state("working", State("up"))
        for name, mode in zip(names, self.modes, strict=True):
            graph.put_state(name, State("planned" if mode.planned else "down"))
            if mode.life is not None:
                graph.put_transition(Transition(source="working", target=name, time=mode.life))
            if mode.repair is not None:
                graph.put_transition(Transition(source=name, target="working", time=mode.repair))
        problem = Problem(CoreModel.of(graph), False, Settings(self.rtol))
        return MethodSelection(problem, (Markov, Regenerative)).__iter__

    def _read(self, reward: RewardStructure, times: Times) -> Bounded:
        """(times, columns), by the first method that can."""
        reason = "no exact method applies"
        for method in self._methods():
            try:
                if times is None:
                    return method.steady_state(reward).take(np.newaxis)
                if self.batch and isinstance(method, Regenerative):
                    return method.in_one_pass(reward, times)
                return method.instantaneous(reward, times)
            except NotApplicable as refusal:
                reason = str(refusal)
        raise NotApplicable(f"one of its units cannot be solved: {reason}")


def in_one_pass(curves: Sequence[Curves], rtol: float) -> list[Curves]:
    """The same units, solved together and once, with errors that may miss the tolerance.

    A system needs few digits of a unit where that unit hardly matters, so this mostly suffices.
    """
    repaired = {id(x): x for x in curves if x.kind}
    units = [x.alternating for x in repaired.values() if x.alternating]
    batch = AlternatingRenewal(units, rtol)
    copies = {key: replace(x, batch=batch) for key, x in repaired.items()}
    return [copies.get(id(x), x) for x in curves]


def _summed(each: Bounded, columns: Array) -> Bounded:
    return Bounded(*(side[:, columns].sum(axis=1) for side in each))


def _is_discrete(distribution: Distribution) -> bool:
    return bool(atoms_of(distribution)[1].sum() > 1 - 1e-9)


def _rounded(values: Array) -> Bounded:
    """A closed form's values. An exponential loses a digit for each digit of its exponent."""
    exponent = np.abs(np.log(np.clip(values, TINY, 1.0)))
    return Bounded.within(values, 1e-13 + 8 * EPS * exponent)
