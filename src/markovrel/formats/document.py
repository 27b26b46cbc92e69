"""A model as plain data: the shape of a TOML or JSON file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

from markovrel.distributions.base import Distribution
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.generate.reading import check_keys
from markovrel.model.drawn import Drawn
from markovrel.model.model import Model, check_model, state_name
from markovrel.model.skeleton import KINDS, TIMING_KEYS, Reward

_FORMAT = 1

_SHARED_KEYS = ("format", "name", "parameters", "rewards")
_DRAWN_KEYS = (*KINDS, "initial", "labels", "transitions")
_BODIES = ("transitions", "rules", "units")


def from_dict(document: Mapping[str, Any]) -> Model:
    """The model that a dict in the shape of a model file describes.

    >>> edges = [{"from": "ok", "to": "failed", "rate": 1e-3}]
    >>> from_dict({"up": ["ok"], "down": ["failed"], "transitions": edges})
    <Model: 2 states, 1 transitions>
    """
    keys = {key: x for key, x in as_table(document, "a model").items() if x is not None}
    _check_format(keys.pop("format", _FORMAT))
    rewards = keys.pop("rewards", {})
    bodies = [key for key in _BODIES if key in keys]
    if len(bodies) > 1:
        raise ModelError(f"give transitions, rules or units, not {' and '.join(bodies)}")
    model = _generated(keys, bodies[0]) if bodies in (["rules"], ["units"]) else drawn_model(keys)
    add_rewards(model, rewards)
    return model


def to_dict(model: Model) -> dict[str, Any]:
    """The model in the shape of a model file. ``from_dict`` gives an equal model back."""
    check_model(model, "to_dict")
    if model._recipe is None:
        return _document(model, drawn_keys(model._drawn()), model._rewards)
    return _document(model, model._recipe.document(), model._rewards)


def spelt_out(model: Model) -> dict[str, Any]:
    """As ``to_dict``, with a generated model's states and transitions listed one by one."""
    return _document(model, drawn_keys(model._drawn()), model._listed_rewards())


def _check_format(number: object) -> None:
    if isinstance(number, bool) or not isinstance(number, int | float) or not number >= 1:
        raise ModelError(f"format must be the number {_FORMAT}, not {quoted(number)}")
    if number != _FORMAT:
        raise ModelError(
            f"format {quoted(number)} is newer than format {_FORMAT}, which this version reads; "
            "upgrade markovrel"
        )


def as_table(value: object, what: str) -> Mapping[str, Any]:
    """``value``, if it maps text to values."""
    if not isinstance(value, Mapping):
        raise ModelError(f"{what} must be a table of keys and values, not {quoted(value)}")
    for key in value:
        if not isinstance(key, str):
            raise ModelError(f"the keys of {what} must be text, not {quoted(key)}")
    return value


def add_rewards(model: Model, rewards: object) -> None:
    for name, reward in as_table(rewards, "rewards").items():
        with located(f"reward {quoted(name)}"):
            check_keys(as_table(reward, "a reward"), ("states", "events"))
        model.add_reward(name, states=reward.get("states", {}), events=reward.get("events"))


def _generated(keys: dict[str, Any], body: str) -> Model:
    from markovrel.generate.rules import from_rules
    from markovrel.generate.units import from_units

    return from_rules(**keys) if body == "rules" else from_units(**keys)


def drawn_model(keys: Mapping[str, Any], places: Sequence[str] = ()) -> Model:
    """The model that lists its transitions. ``places`` say where a file has each of them."""
    for key, body in (("variables", "rules"), ("down_when", "rules"), ("structure", "units")):
        if key in keys:
            raise ModelError(f"the key {key!r} goes with {body!r}, which is missing")
    check_keys(keys, (*_SHARED_KEYS, *_DRAWN_KEYS, *_BODIES[1:]))
    parameters = keys.get("parameters")
    _check_placing(parameters, keys)
    model = Model(initial=keys.get("initial"), parameters=parameters, name=keys.get("name"))
    _add_states(model, keys)
    for number, edge in enumerate(_as_list(keys.get("transitions", ()), "transitions"), 1):
        with located(f"transition {number}"):
            check_keys(as_table(edge, "a transition"), ("from", "to", *TIMING_KEYS))
            for end in ("from", "to"):
                if end not in edge:
                    raise ModelError(f"the key {end!r} is missing from {quoted(edge)}")
        timing = {key: edge[key] for key in TIMING_KEYS if key in edge}
        with located(places[number - 1]) if places else nullcontext():
            model.add_transition(edge["from"], edge["to"], **timing)
    model._process()  # finds what is wrong with the whole, and leaves the warnings to `solve`
    return model


def _check_placing(parameters: object, keys: Mapping[str, Any]) -> None:
    """In TOML, every key below the line [parameters] is a parameter, which surprises people."""
    if isinstance(parameters, Mapping):
        for key in (*KINDS, "transitions"):
            value = parameters.get(key)
            is_list = isinstance(value, list) and any(isinstance(x, str | dict) for x in value)
            if is_list and key not in keys:
                raise ModelError(f"{key!r} is among the parameters; move it above [parameters]")


def _add_states(model: Model, keys: Mapping[str, Any]) -> None:
    labels = keys.get("labels", {})
    if not isinstance(labels, Mapping):
        raise ModelError(f"labels must map states to text, not {quoted(labels)}")
    with located("labels"):
        labels = {state_name(state): label for state, label in labels.items()}
    for kind in KINDS:
        states = keys.get(kind, ())
        for state in [states] if isinstance(states, str) else _as_list(states, kind):
            with located(kind):
                name = state_name(state)
            model.add_state(name, kind, label=labels.pop(name, None))
    if labels:
        raise ModelError(f"labels: {unknown('state', next(iter(labels)), model._drawn().states)}")


def _as_list(value: object, what: str) -> Sequence[Any]:
    if isinstance(value, str | bytes) or not isinstance(value, Sequence):
        raise ModelError(f"{what} must be a list, not {quoted(value)}")
    return value


def drawn_keys(drawn: Drawn) -> dict[str, Any]:
    """The keys of a model file that hold states and transitions."""
    keys: dict[str, Any] = {}
    for kind in KINDS:
        if states := [name for name, state in drawn.states.items() if state.kind == kind]:
            keys[kind] = states
    if drawn.initial is not None:
        certain = list(drawn.initial.values()) == [1]
        keys["initial"] = next(iter(drawn.initial)) if certain else dict(drawn.initial)
    keys["transitions"] = [
        {"from": x.source, "to": x.target, **x.keys()} for x in drawn.transitions
    ]
    if labels := {name: x.label for name, x in drawn.states.items() if x.label is not None}:
        keys["labels"] = labels
    return keys


def _document(model: Model, body: dict[str, Any], rewards: Mapping[str, Reward]) -> dict[str, Any]:
    document: dict[str, Any] = {"format": _FORMAT}
    if model.name is not None:
        document["name"] = model.name
    document |= body
    if model.parameters:
        document["parameters"] = dict(model.parameters)
    if rewards:
        document["rewards"] = {name: reward.document() for name, reward in rewards.items()}
    return {key: _plain(value, key) for key, value in document.items()}


def _plain(value: Any, place: str) -> Any:
    """A copy that shares nothing with the model, and holds only what a file can."""
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item, f"{place}, {key}") for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, f"{place}, entry {i}") for i, item in enumerate(value, 1)]
    what = f"the distribution {value}" if isinstance(value, Distribution) else quoted(value)
    raise ModelError(
        f"{place}: {what} was given as an object that has no spelling, so it cannot be saved; "
        "register its family and give it as text, or use empirical(data)"
    )
