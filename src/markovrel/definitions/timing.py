"""When a transition or an event happens: at a rate, when a clock runs out, or at set times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from markovrel.definitions.dates import Dates
from markovrel.distributions.base import Distribution
from markovrel.distributions.families import bind
from markovrel.errors import ModelError, quoted
from markovrel.expressions.parameters import Parameters, Term, as_term, tree_of
from markovrel.expressions.tree import Call, Expression, operation

SUM_TOLERANCE = 1e-9  # of probabilities that must sum to 1


@dataclass(frozen=True, kw_only=True)
class Timing:
    """When a transition happens, and what it is called."""

    rate: Term | None = None
    time: Term | None = None
    every: Term | None = None
    at: Term | None = None
    clock: str | None = None
    probability: Term | None = None
    speed: Term | None = None
    delay: Term | None = None
    label: str | None = None

    @property
    def is_dated(self) -> bool:
        """Whether it happens at set times."""
        return self.every is not None or self.at is not None

    @property
    def weight_key(self) -> str:
        return "probability" if self.rate is None else "rate"

    @property
    def weight(self) -> Term:
        """The rate, or the share of a firing. Where it is zero, there is no edge."""
        weight: Term | None = getattr(self, self.weight_key)
        return 1 if weight is None else weight

    def keys(self) -> dict[str, Any]:
        """The keys that are set, as a file has them."""
        return {key: value for key in TIMING_KEYS if (value := getattr(self, key)) is not None}

    def terms(self) -> dict[str, Term]:
        """Those of the keys that hold expressions."""
        return {key: value for key, value in self.keys().items() if key not in _TEXT_KEYS}


TIMING_KEYS = tuple(item.name for item in fields(Timing))
_TEXT_KEYS = ("clock", "label")


def read_timing(keys: Mapping[str, object]) -> dict[str, Any]:
    """A user's keys for a ``Timing``, checked to fit together."""
    given = {key: value for key, value in keys.items() if value is not None}
    kinds = ["rate" in given, "time" in given, "every" in given or "at" in given]
    if sum(kinds) != 1:
        dates = ", or set times (every, at)" if kinds[2] or not any(kinds) else ""
        raise ModelError(f"give either a rate or a time{dates}" + ", not both" * any(kinds))
    if "delay" in given and "rate" not in given:
        raise ModelError("a delay needs a rate to trigger it, not a time")
    if "speed" in given and "time" not in given:
        raise ModelError("a speed is how fast the clock of a time ages; multiply a rate instead")
    if "rate" in given and "clock" in given:
        raise ModelError("a rate has no clock; drop the clock, or give a time")
    if "rate" in given and "probability" in given:
        raise ModelError("a probability splits a clock; to split a rate, multiply it: 'p*lam'")
    for key, value in given.items():
        if key not in _TEXT_KEYS:
            given[key] = as_term(value, key)
        elif not isinstance(value, str) or not value:
            raise ModelError(f"{key} must be text, not {quoted(value)}")
    return given


def check_timing(timing: Timing, parameters: Parameters) -> None:
    """Raise a ``ModelError`` if the values of a timing that uses no variable are wrong."""
    for key, term in timing.terms().items():
        if key in ("every", "at"):
            Dates.read(timing.every, timing.at, parameters)
        elif key in ("time", "delay"):
            parameters.distribution(term, key)
        elif key == "rate" and parameters.uses_time(tree_of(term)):
            parameters.check_names(tree_of(term))
        else:
            in_range(key, term, parameters.number(term, key))


def check_same_distribution(clock: str, first: Distribution, second: Distribution) -> None:
    if first != second:
        raise ModelError(
            f"{clock} has two distributions, {quoted(first)} and {quoted(second)}; "
            "give all its edges the same time, or name two clocks"
        )


def in_range(key: str, term: Term, values: Any) -> Any:
    """The values of a rate, a speed or a probability, if they are legal for one."""
    most = 1 + SUM_TOLERANCE if key == "probability" else np.finfo(float).max
    good = (values >= 0) & (values <= most)
    if not np.all(good):
        bad = np.atleast_1d(values)[np.argmin(np.atleast_1d(good))]
        shown = f"{quoted(term)} = {bad:g}" if isinstance(term, str) else f"{bad:g}"
        wanted = "between 0 and 1" if key == "probability" else "finite and not negative"
        raise ModelError(f"{key} must be {wanted}, not {shown}")
    return values


def exponential_rate(time: Expression, parameters: Parameters) -> Expression | None:
    """The rate, with its symbols, of a time that is spelt ``exponential(...)``."""
    tree = parameters.resolve(time)
    if not isinstance(tree, Call) or tree.name != "exponential":
        return None
    arguments: dict[str, Expression] = bind(tree.name, tree.arguments, dict(tree.keywords))
    return arguments.get("rate") or operation(1, "/", arguments["mean"])
