"""The readings of the ``simulation`` method."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from markovrel.definitions.base import ImplicitDefinition
from markovrel.definitions.units.definition import Units
from markovrel.errors import ModelError, TooManyStates, quoted
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.measures import gains_and_costs
from markovrel.solvers.method import (
    FAILED,
    FAILURES,
    NOT_FAILED,
    NOT_WORKING,
    Method,
    NotApplicable,
    OverVariables,
    Problem,
    RewardStructure,
)
from markovrel.solvers.simulation import absorption
from markovrel.solvers.simulation.compiler import EventProgram, needs_states
from markovrel.solvers.simulation.downtime import (
    SPREAD_RTOL,
    Statistic,
    exceeding,
    quantile,
    read_downtime,
)
from markovrel.solvers.simulation.estimator import RARE_RTOL, Reading
from markovrel.solvers.simulation.listed import ListedProgram
from markovrel.solvers.simulation.program import Program
from markovrel.solvers.simulation.replications import DEFAULT_RTOL
from markovrel.solvers.simulation.steady_state import SteadyState
from markovrel.solvers.simulation.subject import Subject, complement
from markovrel.solvers.simulation.transient import TransientRuns

_FEW_STATES, _FEW_VARIABLES = 20_000, 150  # of a model that is listed for its classification
_SPLIT = "failures are rare, so they were found by splitting (RESTART)"
_SPREAD = "the spread of the downtime was simulated, so its default tolerance is 1%"


class Simulation(Method):
    """It runs the event system, and lists the states only where they are needed or few."""

    name = "simulation"
    exact = False
    form = "event system"
    centred = True
    reason = "it follows the clocks run by run, and so suits any model"

    def __init__(self, problem: Problem):
        self._problem, self._model = problem, problem.model
        self._transients: dict[type, TransientRuns] = {}
        self._steady_states: dict[Hashable, SteadyState] = {}
        self._totals: dict[Hashable, tuple[Bounded, str]] = {}
        self._has_events = problem.given is None and _has_event_system(problem)
        if not self._has_events:
            _ = problem.process

    @property
    def default_rtol(self) -> float:
        return {_SPLIT: RARE_RTOL, _SPREAD: SPREAD_RTOL}.get(self.note, DEFAULT_RTOL)

    @cached_property
    def _listed(self) -> Subject:
        return self._subject(ListedProgram(self._problem.process))

    @cached_property
    def _unlisted(self) -> Subject:
        return self._subject(EventProgram(self._model.event_system, self._model.parameters))

    def _subject(self, program: Program) -> Subject:
        """With all the rewards that it can count, so that one set of runs answers for them."""
        problem, listed = self._problem, isinstance(program, ListedProgram)
        usual = [FAILED] if problem.until_failure else [NOT_WORKING, FAILED, FAILURES]
        for name, reward in {} if problem.until_failure else self._model.rewards.items():
            if listed or isinstance(reward.states, str) or not reward.states:
                with suppress(ModelError, NotApplicable):  # it is raised when it is asked for
                    for part in gains_and_costs(self._model, name):
                        counter = program.counter(program.graph.copy(), part)
                        usual += [part] if counter.spread or counter.per_firing else []
        return Subject(program, problem.until_failure, problem.settings, usual)

    @cached_property
    def _is_small(self) -> bool:
        model = self._model.until_failure() if self._problem.until_failure else self._model
        assert isinstance(model.definition, ImplicitDefinition)
        if len(self._model.event_system.variables) > _FEW_VARIABLES:
            return False
        try:
            model.definition.check_size(model.parameters, _FEW_STATES)
            if not model.is_small(_FEW_STATES):
                return False
        except TooManyStates:
            return False
        return len(model.known_space().kinds) <= 2 * _FEW_STATES  # type: ignore[union-attr]

    def _choice(self, reward: RewardStructure, *, classified: bool = False) -> Subject:
        """The listed states if the reward needs them, or if they are few and ``classified``."""
        names_states = reward.each or not isinstance(reward.states, OverVariables | None)
        if not self._has_events or names_states or (classified and self._is_small):
            return self._listed
        return self._unlisted

    def _transient(self, subject: Subject) -> TransientRuns:
        return self._transients.setdefault(type(subject.program), TransientRuns(subject))

    def _noted(self, reading: Reading) -> Bounded:
        self.note = _SPLIT if reading.is_split else self.note
        return reading.bounded

    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._noted(self._transient(self._choice(reward)).instantaneous(reward, times))

    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        return self._noted(self._transient(self._choice(reward)).cumulative(reward, times))

    def downtime_exceeds(self, x: float, times: Array) -> Bounded:
        return self._spread(partial(exceeding, x), times)

    def downtime_quantile(self, p: float, times: Array) -> Bounded:
        return self._spread(partial(quantile, p), times)

    def _spread(self, statistic: Statistic, times: Array) -> Bounded:
        settings = self._problem.settings
        self.note = _SPREAD * (settings.rtol is None and settings.method == "auto")
        return read_downtime(self._transient(self._choice(NOT_WORKING)), statistic, times)

    def downtimes(self, time: float) -> Array:
        """Each run's time not up in [0, time]."""
        estimator = self._transient(self._choice(NOT_WORKING)).downtimes(np.array([time]))
        estimator.runs.check_ties(estimator.base, 0)
        return np.concatenate(estimator.base.kept)[:, 0]

    @cached_property
    def _is_renewed(self) -> bool:
        """Whether it is made of units that are all repaired, so that no state is a trap."""
        if not isinstance(self._model.definition, Units) or not self._has_events:
            return False
        timers = self._unlisted.program.timers
        return not self._problem.until_failure and not any(x.irreversible for x in timers)

    def steady_state(self, reward: RewardStructure) -> Bounded:
        subject = self._choice(reward, classified=not self._is_renewed)
        classification = subject.classification
        if classification.decides(reward) if classification else subject.until_failure:
            return absorption.final_rate(subject, reward)
        other = complement(reward)
        rewards, column = subject.among(other or reward)
        key = (classification is None, *map(subject.key, rewards))
        if key not in self._steady_states:
            width = reward.width(self._problem.process) if reward.each else 0
            experiment = subject.experiment(rewards, np.empty(0), columns=width)
            self._steady_states[key] = SteadyState(subject, experiment)
        reading, _ = self._steady_states[key].reading(
            slice(None) if reward.each else column,
            may_split=subject.is_about_failure(reward),
            complement=other is not None,
        )
        return self._noted(reading)

    def total(self, reward: RewardStructure) -> Bounded:
        subject = self._choice(reward, classified=True)
        if (key := subject.key(reward)) not in self._totals:
            self._totals[key] = self._total(subject, reward), self.note
        total, self.note = self._totals[key]
        return total

    def _total(self, subject: Subject, reward: RewardStructure) -> Bounded:
        classification = subject.classification
        endless = np.zeros(1, bool) if classification is None else classification.endless(reward)
        if classification is not None and (endless & classification.certain).any():
            return Bounded.exact(np.array([np.inf]))
        if not endless.any() and not absorption.ends_quickly(subject, reward):
            if subject.until_failure:
                with suppress(NotApplicable):
                    return self._until_rare_failure(subject, reward)
            elif classification is None and np.greater(*self.steady_state(reward)).all():
                return Bounded.exact(np.array([np.inf]))
        reading = absorption.total(subject, reward)
        if endless.any() and np.isfinite(reading.value).all():
            state = quoted(self._problem.process.name(int(endless.argmax())))
            raise NotApplicable(
                f"the amount is infinite if state {state} can be reached, and no run reached it; "
                "ask for a finite time, or for more runs"
            )
        return reading

    def _for_long_runs(self, subject: Subject, reward: RewardStructure) -> Subject:
        """Units have no slow states to be watched, so their list would only be slower."""
        return self._choice(reward) if isinstance(self._model.definition, Units) else subject

    def _quasi_stationary(
        self, subject: Subject, reward: RewardStructure
    ) -> tuple[Bounded, Bounded, float]:
        """Before a rare failure: the hazard's limit, a reward's rate, and when both hold."""
        subject = self._for_long_runs(subject, reward)
        rewards = [
            FAILURES,
            NOT_FAILED,
            *[reward] * (subject.key(reward) != subject.key(NOT_FAILED)),
        ]
        key = ("before failure", *map(subject.key, rewards))
        if key not in self._steady_states:
            experiment = subject.experiment(rewards, np.empty(0))
            self._steady_states[key] = SteadyState(subject, experiment, conditional=True)
        window = self._steady_states[key]
        failures, horizon = window.reading(0, may_split=True)
        if not (failures.bounded.value > failures.bounded.error).all():
            raise NotApplicable("it found too few failures to give their rate")
        surviving, accruing = (window.base_reading(x, horizon) for x in (1, len(rewards) - 1))
        rate = accruing.over(surviving) if len(rewards) > 2 else Bounded.exact(np.ones(1))
        return self._noted(failures).over(surviving), rate, horizon

    def _until_rare_failure(self, subject: Subject, reward: RewardStructure) -> Bounded:
        """The amount up to a time h by which the hazard is a constant λ, plus R(h) × rate / λ."""
        hazard, rate, horizon = self._quasi_stationary(subject, reward)
        transient, times = (
            self._transient(self._for_long_runs(subject, reward)),
            np.array([horizon]),
        )
        early = transient.cumulative(reward, times).bounded.take(0)
        surviving = transient.instantaneous(NOT_FAILED, times).bounded.take(0)
        return early.plus(surviving.times(rate).over(hazard))

    def second_moment(self, mean: Array) -> Bounded:
        subject = self._choice(NOT_FAILED, classified=True)
        if not absorption.ends_quickly(subject, NOT_FAILED):
            with suppress(NotApplicable):
                # Past the horizon the time is exponential, so its variance is nearly 1/λ².
                hazard, _, horizon = self._quasi_stationary(subject, NOT_FAILED)
                value, error = Bounded.exact(np.ones(1)).over(hazard.times(hazard))
                return Bounded(value, error + horizon**2 + value * (hazard.value * horizon) ** 2)
        return absorption.total(subject, NOT_FAILED, float(mean[0]))

    def final_hazard(self) -> Bounded:
        subject = self._choice(NOT_FAILED, classified=True)
        classification = subject.classification
        may_escape = classification is not None and classification.endless(NOT_FAILED).any()
        if may_escape or absorption.ends_quickly(subject, NOT_FAILED):
            return super().final_hazard()
        return self._quasi_stationary(subject, NOT_FAILED)[0]


def _has_event_system(problem: Problem) -> bool:
    model = problem.model
    if not isinstance(model.definition, ImplicitDefinition):
        return False
    try:
        return not needs_states(model.event_system, model.parameters)
    except TooManyStates as error:
        raise NotApplicable(str(error)) from None
