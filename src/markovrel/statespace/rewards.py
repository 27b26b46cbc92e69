"""The amounts of a reward in a state space."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from markovrel.definitions.events import EventSystem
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
    per_time = np.zeros(len(space.kinds))
    if isinstance(reward.states, Mapping):
        numbers = {name: i for i, name in enumerate(space.names)} if reward.states else {}
        for name, term in reward.states.items():
            if name not in numbers:
                raise unknown("state", name, numbers)
            with located(f"state {quoted(name)}"):
                per_time[numbers[name]] = _amount(term, parameters, {})
    else:
        per_time[:] = _amount(reward.states, parameters, space.variables)
    return per_time, _per_firing(reward, (group.timing for group in space.groups), parameters)


def check_over_events(reward: Reward, system: EventSystem, parameters: Parameters) -> None:
    """Check a reward that names no state, by its value before anything has happened."""
    if not isinstance(reward.states, Mapping):
        start = Columns(1, lambda name: np.full(1, float(system.variables[name])))
        scope = Generator(system, parameters).scope(start)
        _amount(reward.states, parameters, LazyColumns(system.names, scope.__getitem__))
    _per_firing(reward, (event.timing for event in system.events), parameters)


def listed_reward(reward: Reward, space: StateSpace, parameters: Parameters) -> Reward:
    """The reward with an expression over variables spelt out for each state, pending ones too."""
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
