"""Rewards, as the user states them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from markovrel.definitions.graph import state_name
from markovrel.errors import ModelError, quoted
from markovrel.expressions.parameters import Term, as_term


@dataclass(frozen=True)
class Reward:
    """Earnings per unit time in states, and per firing of labelled transitions.

    With rules or units, ``states`` may be one expression over the event system's variables.
    """

    states: Mapping[str, Term] | Term
    events: Mapping[str, Term]

    def terms(self) -> list[Term]:
        """Every amount."""
        per_time = self.states.values() if isinstance(self.states, Mapping) else [self.states]
        return [*per_time, *self.events.values()]

    def document(self) -> dict[str, Any]:
        """Its keys in a model file."""
        states = dict(self.states) if isinstance(self.states, Mapping) else self.states
        keys = {"states": states, "events": dict(self.events)}
        return {key: value for key, value in keys.items() if value != {}}


def read_reward(states: object, events: object) -> Reward:
    if states is None and events is None:
        raise ModelError("give states, events or both")
    if not isinstance(events, Mapping | None):
        raise ModelError(f"events must map labels to amounts, not {quoted(events)}")
    if not isinstance(states, Mapping | str | None):
        raise ModelError(f"states must map states to amounts, not {quoted(states)}")

    def terms(amounts: Mapping[str, object]) -> dict[str, Term]:
        return {key: as_term(x, f"the amount for {quoted(key)}") for key, x in amounts.items()}

    if isinstance(states, str):
        return Reward(as_term(states, "states"), terms(events or {}))
    return Reward(terms({state_name(k): x for k, x in (states or {}).items()}), terms(events or {}))
