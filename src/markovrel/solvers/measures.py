"""The measures, each defined once over the readings that every method supplies."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.base import DOWN, ImplicitDefinition
from markovrel.errors import ModelError, SolverError, located, quoted, unknown
from markovrel.expressions.time_units import read_quantity
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.measure_names import split_measure, unknown_measure
from markovrel.solvers.method import (
    EACH_STATE,
    FAILED,
    FAILURES,
    NOT_FAILED,
    NOT_WORKING,
    WORKING,
    Method,
    NotApplicable,
    OverVariables,
    RewardStructure,
)
from markovrel.solvers.quantile import Quantile
from markovrel.statespace.process import Process
from markovrel.statespace.rewards import check_over_events, reward_values

_DOWNTIME_RTOL = 1e-6

Times = Array | None  # None for the long run
Formula = Callable[[Method, Times], Bounded]


@dataclass(frozen=True)
class Measure:
    """``formula`` reads a method that is set to all time, or stopped at the first failure."""

    formula: Formula
    title: str
    until_failure: bool = False
    timed: bool = True  # whether it takes a time
    probability: bool = False
    keys: Literal["states", "down states"] | None = None  # for a measure that is a mapping
    dimension: int = 0  # the power of time in its unit
    rtol: float = 0.0  # its default tolerance, where that is wider than the method's


@dataclass(frozen=True)
class Rate:
    """A reward's expected rate at a time, or in the steady state."""

    reward: RewardStructure

    def __call__(self, method: Method, t: Times) -> Bounded:
        if t is None:
            return method.steady_state(self.reward)
        return method.instantaneous(self.reward, t)


@dataclass(frozen=True)
class Amount:
    """A reward's expected amount up to a time, or over all time."""

    reward: RewardStructure

    def __call__(self, method: Method, t: Times) -> Bounded:
        return method.total(self.reward) if t is None else method.cumulative(self.reward, t)


@dataclass(frozen=True)
class Average:
    """A reward's amount in [0, t] over t."""

    reward: RewardStructure

    def __call__(self, method: Method, t: Times) -> Bounded:
        if t is None:
            return method.steady_state(self.reward)
        parts = [method.instantaneous(self.reward, t[:1])] if t[0] == 0 else []
        if len(later := t[t > 0]):
            parts.append(method.cumulative(self.reward, later).over(Bounded.exact(later[:, None])))
        return Bounded.joined(parts)


@dataclass(frozen=True)
class PerFailure:
    """A reward's steady-state rate over the failure frequency. None counts all the time."""

    reward: RewardStructure | None

    def __call__(self, method: Method, t: Times) -> Bounded:
        frequency = method.steady_state(FAILURES)
        if (frequency.value == 0).any():
            cause = "no failure was observed" if frequency.error.any() else "it is 0"
            advice = "" if self.reward is FAILED else "; mttf is the time to the first failure"
            raise SolverError(
                f"this measure divides by the long-run failure frequency, and {cause}{advice}"
            )
        if self.reward is None:
            return Bounded.exact(np.ones(1)).over(frequency)
        return method.steady_state(self.reward).over(frequency)


def _hazard(method: Method, t: Times) -> Bounded:
    if t is None:
        return method.final_hazard()
    surviving = method.instantaneous(NOT_FAILED, t)
    hazard = method.instantaneous(FAILURES, t).over(surviving)
    vanished = (surviving.value < 1e-270).all(axis=1) & (t > 0)
    if vanished.any():
        hazard.value[vanished], hazard.error[vanished] = method.far_hazard(t[vanished])
        vanished &= np.isnan(hazard.value).all(axis=1)
    if vanished.any() and method.exact and method.hazard_settles:
        with suppress(NotApplicable):
            hazard.value[vanished], hazard.error[vanished] = _late_hazard(method, t[vanished][0])
    return hazard


def _late_hazard(method: Method, time: float) -> Bounded:
    """Where the reliability underflows: the hazard's limit, and how far it last was from that."""
    limit, earlier = method.final_hazard(), time / 2.0 ** np.arange(60, 0, -1)
    surviving = method.instantaneous(NOT_FAILED, earlier)
    last = max(int((surviving.value > 1e-270).all(axis=1).sum()) - 1, 0)
    return limit.beside(method.instantaneous(FAILURES, earlier).over(surviving).take(last), 0.0)


MEASURES: dict[str, Measure] = {
    "reliability": Measure(Rate(NOT_FAILED), "Reliability", True, probability=True),
    "unreliability": Measure(Rate(FAILED), "Unreliability", True, probability=True),
    "failure_density": Measure(Rate(FAILURES), "Failure density", True, dimension=-1),
    "hazard": Measure(_hazard, "Hazard", True, dimension=-1),
    "mttf": Measure(Amount(NOT_FAILED), "Mean time to failure", True, timed=False, dimension=1),
    "ttf_variance": Measure(
        lambda method, _: method.lifetime_variance(),
        "Variance of time to failure",
        True,
        False,
        dimension=2,
    ),
    "uptime_to_failure": Measure(
        Amount(WORKING), "Up time to failure", True, timed=False, dimension=1
    ),
    "failure_causes": Measure(
        Rate(EACH_STATE), "Causes of failure", True, False, probability=True, keys="down states"
    ),
    "availability": Measure(Rate(WORKING), "Availability", probability=True),
    "unavailability": Measure(Rate(NOT_WORKING), "Unavailability", probability=True),
    "mean_availability": Measure(Average(WORKING), "Mean availability", probability=True),
    "mean_unavailability": Measure(Average(NOT_WORKING), "Mean unavailability", probability=True),
    "probabilities": Measure(Rate(EACH_STATE), "Probability", probability=True, keys="states"),
    "failure_frequency": Measure(Rate(FAILURES), "Failure frequency", dimension=-1),
    "mean_failure_frequency": Measure(Average(FAILURES), "Mean failure frequency", dimension=-1),
    "expected_failures": Measure(Amount(FAILURES), "Expected failures"),
    "mtbf": Measure(PerFailure(None), "Mean time between failures", timed=False, dimension=1),
    "mean_up_time": Measure(PerFailure(WORKING), "Mean up time", timed=False, dimension=1),
    "mean_down_time": Measure(PerFailure(FAILED), "Mean down time", timed=False, dimension=1),
}


def keyed_states(process: Process, keys: str) -> dict[str, int]:
    """The states that a measure with these ``keys`` maps, each with its place among the names."""
    wanted = np.full(len(process.names), keys == "states")
    wanted[process.owner[process.kinds == DOWN]] = True
    return {name: i for i, name in enumerate(process.names) if wanted[i]}


def _quantile(argument: str, _: CoreModel) -> Measure:
    p = _probability("ttf_quantile", argument)
    title = f"Time to failure, {100 * p:.10g}% quantile"
    return Measure(Quantile(p), title, True, timed=False, dimension=1)


def _downtime_exceeds(argument: str, model: CoreModel) -> Measure:
    x, power = read_quantity(argument, model.parameters.time_unit) or (math.nan, 1)
    with suppress(ValueError):
        x = float(argument)
    if not (0 <= x < math.inf and power == 1):
        wrong = f", not {quoted(argument)}" if argument else ""
        raise ModelError(f"downtime_exceeds takes a time, as in downtime_exceeds:8.76{wrong}")
    return Measure(
        lambda method, t: method.downtime_exceeds(x, _span("downtime_exceeds", t)),
        f"Chance that the downtime exceeds {x:.10g}",
        probability=True,
        rtol=_DOWNTIME_RTOL,
    )


def _downtime_quantile(argument: str, _: CoreModel) -> Measure:
    p = _probability("downtime_quantile", argument)
    return Measure(
        lambda method, t: method.downtime_quantile(p, _span("downtime_quantile", t)),
        f"Downtime, {100 * p:.10g}% quantile",
        dimension=1,
        rtol=_DOWNTIME_RTOL,
    )


def _span(measure: str, t: Times) -> Array:
    if t is None:
        raise ModelError(f"{measure} needs a finite time t, up to which the downtime is summed")
    return t


def _probability(measure: str, text: str) -> float:
    with suppress(ValueError):
        if 0 < (p := float(text)) < 1:
            return p
    wrong = f", not {quoted(text)}" if text else ""
    raise ModelError(f"{measure} takes a probability between 0 and 1, as in {measure}:0.1{wrong}")


def _of_one_state(whole: Measure, state: str, model: CoreModel) -> Measure:
    assert whole.keys is not None
    process = (model.until_failure() if whole.until_failure else model).process
    if state not in (places := keyed_states(process, whole.keys)):
        raise unknown(whole.keys.removesuffix("s"), state, places)

    def formula(method: Method, t: Times) -> Bounded:
        return whole.formula(method, t).take((..., [places[state]]))

    return replace(whole, formula=formula, title=f"{whole.title}: {state}", keys=None)


# The measures that are spelt NAME:ARGUMENT, each made from its argument and the model.
WITH_ARGUMENT: dict[str, Callable[[str, CoreModel], Measure]] = {
    "ttf_quantile": _quantile,
    "downtime_exceeds": _downtime_exceeds,
    "downtime_quantile": _downtime_quantile,
}


def find_measure(name: str, model: CoreModel) -> Measure:
    """The measure of that name, which may have an argument, a state or a reward after a colon."""
    if not isinstance(name, str):
        raise ModelError(f"a measure is named by text such as 'mttf', not {quoted(name)}")
    if name in MEASURES:
        return MEASURES[name]
    reading, title = split_measure(name)
    if reading in WITH_ARGUMENT:
        return WITH_ARGUMENT[reading](title, model)
    if reading in MEASURES:
        if MEASURES[reading].keys is None:
            raise ModelError(f"{reading} takes nothing after a colon; a time is given apart")
        return _of_one_state(MEASURES[reading], title, model)
    if not title or reading not in ("reward", "reward_rate"):
        raise unknown_measure(name, [*MEASURES, *WITH_ARGUMENT], model.rewards)
    if title not in model.rewards:
        raise unknown("reward", title, model.rewards)
    gains, costs = gains_and_costs(model, title)
    if reading == "reward_rate":
        return Measure(_net(Rate, gains, costs), f"{title} per unit time")
    return Measure(_net_amount(gains, costs), f"Accumulated {title}")


def gains_and_costs(model: CoreModel, name: str) -> tuple[RewardStructure, RewardStructure]:
    """The positive and negative parts of a reward. No state is listed unless it names some."""
    reward, parameters = model.reward(name), model.parameters
    with located(f"reward {quoted(name)}"):
        names_states = isinstance(reward.states, Mapping) and reward.states
        if names_states or not isinstance(model.definition, ImplicitDefinition):
            states, events = reward_values(reward, model.state_space, parameters)
        else:
            check_over_events(reward, model.event_system, parameters)
            states = None
            events = {label: parameters.number(x, "a reward") for label, x in reward.events.items()}

    def part(sign: int) -> RewardStructure:
        per_firing = {label: sign * x for label, x in events.items() if sign * x > 0}
        if states is not None:
            return RewardStructure(states=np.maximum(sign * states, 0.0), events=per_firing)
        per_time = None if reward.states == {} else OverVariables(model, name, sign)
        return RewardStructure(states=per_time, events=per_firing)

    return part(1), part(-1)


def _is_nothing(reward: RewardStructure) -> bool:
    """Whether it is known, without a search for states, that nothing accrues."""
    states = reward.states
    if reward.events or (isinstance(states, OverVariables) and not states.model.known_space()):
        return False
    return states is None or not states[:].any()


def _net(
    reading: Callable[[RewardStructure], Formula], gains: RewardStructure, costs: RewardStructure
) -> Formula:
    """Gains less costs. They are read apart, since the methods never subtract."""

    def formula(method: Method, t: Times) -> Bounded:
        gained = reading(gains)(method, t)
        if _is_nothing(costs):
            return gained
        with np.errstate(invalid="ignore"):
            return gained.minus(reading(costs)(method, t))

    return formula


def _net_amount(gains: RewardStructure, costs: RewardStructure) -> Formula:
    def formula(method: Method, t: Times) -> Bounded:
        amount = _net(Amount, gains, costs)(method, t)
        if t is None and np.isnan(amount.value).any():  # endless gains, and endless costs
            rate = _net(Rate, gains, costs)(method, None)
            if (np.abs(rate.value) <= rate.error).any():
                raise SolverError("gains and costs balance in the long run; ask for a finite time")
            return Bounded.exact(
                np.where(np.isnan(amount.value), rate.value * np.inf, amount.value)
            )
        return amount

    return formula
