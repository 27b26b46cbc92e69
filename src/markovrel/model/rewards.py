"""Reading, checking and evaluating rewards."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.model.parameters import Parameters, Term, as_term
from markovrel.model.pending import with_pending_states
from markovrel.model.skeleton import Reward, Skeleton
from markovrel.numerics.arrays import Array


def read_reward(states: object, events: object) -> Reward:
    if states is None and events is None:
        raise ModelError("give states, events or both")
    if not isinstance(events, Mapping | None):
        raise ModelError(f"events must map labels to amounts, not {quoted(events)}")
    if not isinstance(states, Mapping | str | None):
        raise ModelError(f"states must map states to amounts, not {quoted(states)}")

    def terms(amounts: Mapping[str, object] | None) -> dict[str, Term]:
        return {
            key: as_term(x, f"the amount for {quoted(key)}") for key, x in (amounts or {}).items()
        }

    per_time = as_term(states, "states") if isinstance(states, str) else terms(states)
    return Reward(per_time, terms(events))


def reward_values(
    reward: Reward, skeleton: Skeleton, parameters: Parameters
) -> tuple[Array, dict[str, float]]:
    """The amount per unit time in each state, pending ones included, and per firing by label."""
    skeleton = with_pending_states(skeleton, parameters)
    per_time = np.zeros(len(skeleton.kinds))
    if isinstance(reward.states, Mapping):
        numbers = {name: i for i, name in enumerate(skeleton.names)} if reward.states else {}
        for name, term in reward.states.items():
            if name not in numbers:
                raise unknown("state", name, numbers)
            with located(f"state {quoted(name)}"):
                per_time[numbers[name]] = _amount(term, parameters, {})
    else:
        per_time[:] = _amount(reward.states, parameters, skeleton.variables)
    labels = {bundle.timing.label: None for bundle in skeleton.bundles if bundle.timing.label}
    per_firing = {}
    for label, term in reward.events.items():
        if label not in labels:
            raise unknown("transition label", label, labels)
        with located(f"event {quoted(label)}"):
            per_firing[label] = float(_amount(term, parameters, {}))
    return per_time, per_firing


def _amount(term: Term, parameters: Parameters, variables: Mapping[str, Array]) -> Any:
    value = parameters.number(term, "a reward", variables)
    if not np.isfinite(value).all():
        raise ModelError(f"the amount {quoted(term)} is not finite")
    return value
