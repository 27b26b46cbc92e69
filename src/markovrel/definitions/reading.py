"""Checks on the shape of what a user gives to ``from_rules`` and ``from_units``."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from markovrel.definitions.events import LARGEST
from markovrel.distributions.base import finite, spell
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import Parameters, Term, as_term
from markovrel.expressions.parser import canonical_name, is_name
from markovrel.support import limits

_MOST_STATES = 1_000_000_000  # states are numbered in 32 bits


def check_keys(
    table: Mapping[str, Any], known: Collection[str], required: Collection[str] = ()
) -> None:
    for key in table:
        if key not in known:
            raise unknown("key", key, known)
    for key in required:
        if key not in table:
            raise ModelError(f"the key {key!r} is missing")


def read_table(value: object, what: str, keys: Sequence[str]) -> dict[str, Any]:
    """A mapping with no keys but those, less the ones that are None."""
    if not isinstance(value, Mapping):
        raise ModelError(
            f"{what} must be a table with keys from {', '.join(keys)}: {quoted(value)}"
        )
    check_keys(value, keys)
    return {key: value[key] for key in keys if value.get(key) is not None}


def read_list(value: object, what: str) -> list[Any]:
    if not isinstance(value, list | tuple):
        raise ModelError(f"{what} must be a list, not {quoted(value)}")
    return list(value)


def read_named_freely(value: object, what: str, noun: str) -> dict[str, Any]:
    """A mapping that is not empty, with any text for its keys."""
    if not (isinstance(value, Mapping) and value and all(isinstance(x, str) and x for x in value)):
        raise ModelError(f"{what} must be a table with a name for each {noun}, not {quoted(value)}")
    return dict(value)


def read_named(value: object, what: str, noun: str) -> dict[str, Any]:
    """A mapping whose keys can be mentioned in expressions."""
    if not isinstance(value, Mapping):
        raise ModelError(f"{what} must be a table with a key for each {noun}, not {quoted(value)}")
    named = {}
    for name, item in value.items():
        if not is_name(name):
            raise ModelError(
                f"{quoted(name)} cannot name a {noun}: use letters, digits and _, "
                "beginning with a letter"
            )
        if canonical_name(name) in named:
            raise ModelError(f"{noun} {quoted(name)} is given twice, in two spellings")
        named[canonical_name(name)] = item
    return named


def read_term(value: object, what: str) -> Term:
    """As ``as_term``, where true and false stand for 1 and 0."""
    with located(what):
        return as_term(int(value) if isinstance(value, bool | np.bool_) else value, "it")


def read_flag(value: object, key: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{key} must be true or false, not {quoted(value)}")
    return bool(value)


def read_max_states(value: object) -> int:
    number = limits.STATES if value is None else finite("max_states", value)
    if not 1 <= number <= _MOST_STATES or number != int(number):
        raise ModelError(
            f"max_states must be a whole number from 1 to {_MOST_STATES:,}, not {quoted(value)}"
        )
    return int(number)


def whole_number(term: Term, what: str, parameters: Parameters) -> int:
    """The value of a term that must be a whole number."""
    number = finite(what, float(parameters.number(term, what)))
    if abs(number - round(number)) > 1e-9 or abs(number) > LARGEST:
        raise ModelError(f"{what} must be a whole number of at most 15 digits, not {spell(number)}")
    return round(number)


def check_probability(term: Term, what: str, parameters: Parameters) -> None:
    if not 0 <= (value := parameters.number(term, what)) <= 1:
        raise ModelError(f"{what} must be between 0 and 1, not {spell(value)}")
