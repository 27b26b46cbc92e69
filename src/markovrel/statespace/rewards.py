"""The amounts of a reward in a state space."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from markovrel.definitions.events import EventSystem
from markovrel.definitions.phases import PHASE, PhaseValues
from markovrel.definitions.rewards import Reward
from markovrel.definitions.timing import Timing
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import Parameters, Term
from markovrel.numerics.arrays import Array
from markovrel.statespace.generator import Generator
from markovrel.statespace.pending import with_pending_states
from markovrel.statespace.space import LazyColumns, StateSpace
from markovrel.statespace.store import Columns


def reward_values(
    reward: Reward, space: StateSpace, parameters: Parameters
) -> tuple[Array, dict[str, float]]:
    """The amount per unit time in each state, pending ones included, and per firing by label."""
    space = with_pending_states(space, parameters)
    names, reported = (space.names, None) if space.phased is None else space.phased[:2]
    if space.phased is not None:
        reward = by_phase_reward(reward, space.phased.values)
    per_time = np.zeros(len(space.kinds))
    if isinstance(reward.states, Mapping):
        numbers = {name: i for i, name in enumerate(names)} if reward.states else {}
        for name, term in reward.states.items():
            if name not in numbers:
                raise unknown("state", name, numbers)
            states = numbers[name] if reported is None else reported == numbers[name]
            variables = {} if reported is None else {PHASE: space.variables[PHASE][states]}
            with located(f"state {quoted(name)}"):
                per_time[states] = _amount(term, parameters, variables)
    else:
        per_time[:] = _amount(reward.states, parameters, space.variables)
    return per_time, _per_firing(reward, (group.timing for group in space.groups), parameters)


def by_phase_reward(reward: Reward, values: PhaseValues) -> Reward:
    """The reward with its amounts as expressions of the phase."""
    for term in reward.events.values():
        values.refuse_change(term, "the amount of an event")
    if isinstance(reward.states, Mapping):
        return replace(reward, states={k: values.number(x) for k, x in reward.states.items()})
    return replace(reward, states=values.number(reward.states))


def check_over_events(reward: Reward, system: EventSystem, parameters: Parameters) -> None:
    """Check a reward that names no state, by its value before anything has happened."""
    if not isinstance(reward.states, Mapping):
        start = Columns(1, lambda name: np.full(1, float(system.variables[name])))
        scope = Generator(system, parameters).scope(start)
        _amount(reward.states, parameters, LazyColumns(system.names, scope.__getitem__))
    _per_firing(reward, (event.timing for event in system.events), parameters)


def listed_reward(reward: Reward, space: StateSpace, parameters: Parameters) -> Reward:
    """The reward with an expression over variables spelt out for each state, pending ones too."""
    if space.phased is not None:
        reward, (names, reported, _) = by_phase_reward(reward, space.phased.values), space.phased
        if isinstance(given := reward.states, Mapping):
            terms = ((i, given.get(names[number])) for i, number in enumerate(reported.tolist()))
            states = {space.names[i]: space.term_in(x, i) for i, x in terms if x is not None}
            return replace(reward, states=states)
    if isinstance(reward.states, Mapping):
        return reward
    term, space = reward.states, with_pending_states(space, parameters)
    return replace(reward, states={x: space.term_in(term, i) for i, x in enumerate(space.names)})


def _per_firing(
    reward: Reward, timings: Iterable[Timing], parameters: Parameters
) -> dict[str, float]:
    labels = {timing.label: None for timing in timings if timing.label}
    amounts = {}
    for label, term in reward.events.items():
        if label not in labels:
            raise unknown("transition label", label, labels)
        with located(f"event {quoted(label)}"):
            amounts[label] = float(_amount(term, parameters, {}))
    return amounts


def _amount(term: Term, parameters: Parameters, variables: Mapping[str, Array]) -> Any:
    value = parameters.number(term, "a reward", variables)
    if not np.isfinite(value).all():
        raise ModelError(f"the amount {quoted(term)} is not finite")
    return value
