"""A model's states and transitions as arrays, before any parameter is put in.

Drawn and generated models both come down to this.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Protocol

from markovrel.errors import ModelError, quoted
from markovrel.model.parameters import Parameters, Term, as_term
from markovrel.numerics.arrays import Array

KINDS = ("up", "down", "planned")
UP, DOWN, PLANNED = range(3)


@dataclass(frozen=True, kw_only=True)
class Timing:
    """When a transition happens, and what it is called."""

    rate: Term | None = None
    time: Term | None = None
    clock: str | None = None
    probability: Term | None = None
    delay: Term | None = None
    label: str | None = None

    @property
    def weight(self) -> Term | None:
        """The rate, or a time's share of its clock's firing."""
        return self.rate if self.time is None else self.probability

    def keys(self) -> dict[str, Any]:
        """The keys that are set, as a file has them."""
        return {key: value for key in TIMING_KEYS if (value := getattr(self, key)) is not None}


TIMING_KEYS = tuple(item.name for item in fields(Timing))


def read_timing(keys: Mapping[str, object]) -> dict[str, Any]:
    """A user's keys for a ``Timing``, checked to fit together."""
    given = {key: value for key, value in keys.items() if value is not None}
    if ("rate" in given) == ("time" in given):
        raise ModelError("give either a rate or a time" + (", not both" * ("rate" in given)))
    if "delay" in given and "rate" not in given:
        raise ModelError("a delay needs a rate to trigger it, not a time")
    if "rate" in given and "clock" in given:
        raise ModelError("a rate has no clock; drop the clock, or give a time")
    if "rate" in given and "probability" in given:
        raise ModelError("a probability splits a clock; to split a rate, multiply it: 'p*lam'")
    for key, value in given.items():
        if key not in ("clock", "label"):
            given[key] = as_term(value, key)
        elif not isinstance(value, str) or not value:
            raise ModelError(f"{key} must be text, not {quoted(value)}")
    return given


@dataclass(frozen=True, kw_only=True)
class Transition(Timing):
    """One edge of the graph."""

    source: str
    target: str

    def __str__(self) -> str:
        return f"transition {quoted(self.source)} -> {quoted(self.target)}"


@dataclass(frozen=True)
class Bundle:
    """Edges that share one timing: those of a rule, or drawn edges that are alike.

    An unnamed clock belongs to the whole bundle. ``place`` names the bundle in messages.
    """

    timing: Timing
    source: Array
    target: Array
    place: str


@dataclass(frozen=True)
class Skeleton:
    """States by number. ``variables`` holds each variable's value in every state."""

    names: Sequence[str]
    kinds: Array
    initial: Mapping[int, Term]
    bundles: Sequence[Bundle]
    variables: Mapping[str, Array] = field(default_factory=dict)

    def variables_in(self, states: Array) -> Mapping[str, Array]:
        """The variables in some states, each gathered only if it is looked up."""
        return _Gathered(self.variables, states)


class _Gathered(Mapping[str, Array]):
    def __init__(self, variables: Mapping[str, Array], states: Array):
        self._variables, self._states = variables, states

    def __getitem__(self, name: str) -> Array:
        values: Array = self._variables[name][self._states]
        return values

    def __contains__(self, name: object) -> bool:
        return name in self._variables

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)


class Recipe(Protocol):
    """What generates a model's states: rules, or units and a structure. It never changes."""

    def check(self, parameters: Parameters) -> None:
        """Raise a ``ModelError`` if these parameters do not suit it, without exploring."""

    def skeleton(self, parameters: Parameters) -> Skeleton:
        """The states that can be reached, and their transitions."""

    def until_failure(self) -> Recipe:
        """Itself, or a recipe that saves work by not exploring past the down states."""

    def beginning(self, parameters: Parameters, states: int) -> Skeleton:
        """As ``skeleton``, but it may stop once more than ``states`` states have their edges."""

    def document(self) -> dict[str, Any]:
        """Its keys in a model file."""


@dataclass(frozen=True)
class Reward:
    """Earnings per unit time in states, and per firing of labelled transitions.

    In a generated model, ``states`` may be one expression over the variables.
    """

    states: Mapping[str, Term] | Term
    events: Mapping[str, Term]

    def document(self) -> dict[str, Any]:
        """Its keys in a model file."""
        states = dict(self.states) if isinstance(self.states, Mapping) else self.states
        keys = {"states": states, "events": dict(self.events)}
        return {key: value for key, value in keys.items() if value != {}}
