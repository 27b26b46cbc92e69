"""A model as plain data: the shape of a TOML or JSON file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from markovrel.model.model import Model


def from_dict(document: Mapping[str, Any]) -> Model:
    """The model that a dict in the shape of a model file describes."""
    model = Model(
        document.get("up", ()),
        document.get("down", ()),
        document.get("planned", ()),
        initial=document.get("initial"),
        parameters=document.get("parameters"),
    )
    for edge in document.get("transitions", ()):
        keys = dict(edge)
        model.add_transition(keys.pop("from"), keys.pop("to"), **keys)
    return model
