"""Models from rules or from units, given by their keys in a model file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from markovrel.core.model import CoreModel
from markovrel.definitions.reading import check_keys
from markovrel.definitions.rules import RULES_KEYS, read_rules
from markovrel.definitions.units.definition import UNITS_KEYS, read_units
from markovrel.expressions.parameters import Parameters

_SHARED_KEYS = ("parameters", "name", "time_unit")
_CHECKED_STATES = 20_000


def parameters_of(keys: Mapping[str, Any]) -> Parameters:
    return Parameters(keys.get("parameters"), keys.get("time_unit"))


def rules_model(keys: Mapping[str, Any]) -> CoreModel:
    check_keys(keys, (*RULES_KEYS, *_SHARED_KEYS), required=("variables", "rules", "down_when"))
    model = CoreModel.of(read_rules(keys), parameters_of(keys), keys.get("name"))
    # The first states are tried now, so that a mistake such as an unbounded counter shows at once.
    if model.is_small(_CHECKED_STATES):
        model.validate()
    return model


def units_model(keys: Mapping[str, Any]) -> CoreModel:
    check_keys(keys, (*UNITS_KEYS, *_SHARED_KEYS), required=("units", "structure"))
    units = read_units(keys)
    model = CoreModel.of(units, parameters_of(keys), keys.get("name"))
    units.check_use(model.parameters)
    return model
