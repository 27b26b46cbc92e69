"""A model as plain data: the shape of a TOML or JSON file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

from markovrel.core.generated import parameters_of, rules_model, units_model
from markovrel.core.model import CoreModel
from markovrel.definitions.base import KINDS
from markovrel.definitions.graph import StateGraph, graph_mission, state_name
from markovrel.definitions.phases import PHASE_KEYS
from markovrel.definitions.reading import check_keys
from markovrel.definitions.rewards import Reward
from markovrel.definitions.timing import TIMING_KEYS
from markovrel.distributions.base import Distribution
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import tree_of

_FORMAT = 1

_SHARED_KEYS = ("format", "name", "time_unit", "parameters", "rewards", "positions")
_GRAPH_KEYS = (*KINDS, "initial", "labels", "transitions", *PHASE_KEYS)
_ENDS = ("from", "to")
_BODIES = ("transitions", "rules", "units")


def model_of_document(document: Mapping[str, Any]) -> CoreModel:
    keys = {key: x for key, x in as_table(document, "a model").items() if x is not None}
    _check_format(keys.pop("format", _FORMAT))
    rewards, positions = keys.pop("rewards", {}), keys.pop("positions", {})
    bodies = [key for key in _BODIES if key in keys]
    if len(bodies) > 1:
        raise ModelError(f"give transitions, rules or units, not {' and '.join(bodies)}")
    read = _READERS[bodies[0]] if bodies else graph_model
    return with_rewards(read(keys), rewards).with_positions(positions)


def document_of(model: CoreModel) -> dict[str, Any]:
    return _document(model, model.definition.document(), model.rewards)


def spelt_out(model: CoreModel) -> dict[str, Any]:
    """The document with a generated model's states and transitions listed one by one."""
    model = model.flattened()
    return _document(model, model.graph.document(), model.listed_rewards)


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


def with_rewards(model: CoreModel, rewards: object) -> CoreModel:
    """The model with a file's rewards. One may be just an expression, and use later ones."""
    waiting = {}
    for name, reward in as_table(rewards, "rewards").items():
        with located(f"reward {quoted(name)}"):
            waiting[name] = (
                {"states": reward} if isinstance(reward, str) else as_table(reward, "a reward")
            )
            check_keys(waiting[name], ("states", "events"))

    def is_ready(name: str) -> bool:
        states = waiting[name].get("states")
        with located(f"reward {quoted(name)}"):
            used = tree_of(states).names() if isinstance(states, str) else []
        return all(x == name or x not in waiting or x in model.parameters for x in used)

    while waiting:
        name = next(filter(is_ready, waiting), next(iter(waiting)))
        keys = waiting.pop(name)
        model = model.with_reward(name, keys.get("states", {}), keys.get("events"))
    return model


def graph_model(keys: Mapping[str, Any], places: Sequence[str] = ()) -> CoreModel:
    """The model that lists its transitions. ``places`` say where a file has each of them."""
    for key, body in (("variables", "rules"), ("down_when", "rules"), ("structure", "units")):
        if key in keys:
            raise ModelError(f"the key {key!r} goes with {body!r}, which is missing")
    check_keys(keys, (*_SHARED_KEYS, *_GRAPH_KEYS, *_BODIES[1:]))
    _check_key_order(keys.get("parameters"), keys)
    graph, parameters = (
        StateGraph(keys.get("initial"), graph_mission(keys)),
        parameters_of(keys),
    )
    _add_states(graph, keys)
    for number, edge in enumerate(_as_list(keys.get("transitions", ()), "transitions"), 1):
        with located(f"transition {number}"):
            check_keys(as_table(edge, "a transition"), (*_ENDS, *TIMING_KEYS), required=_ENDS)
        timing = {key: edge[key] for key in TIMING_KEYS if key in edge}
        with located(places[number - 1]) if places else nullcontext():
            graph.add_transition(edge["from"], edge["to"], timing, parameters)
    model = CoreModel.of(graph, parameters, keys.get("name"))
    _ = model.process  # finds what is wrong with the whole, and leaves the warnings to `solve`
    return model


_READERS: Mapping[str, Callable[[Mapping[str, Any]], CoreModel]] = {
    "transitions": graph_model,
    "rules": rules_model,
    "units": units_model,
}


def _check_key_order(parameters: object, keys: Mapping[str, Any]) -> None:
    """In TOML, every key below the line [parameters] is a parameter, which surprises people."""
    if isinstance(parameters, Mapping):
        for key in (*KINDS, "transitions"):
            value = parameters.get(key)
            is_list = isinstance(value, list) and any(isinstance(x, str | dict) for x in value)
            if is_list and key not in keys:
                raise ModelError(f"{key!r} is among the parameters; move it above [parameters]")


def _add_states(graph: StateGraph, keys: Mapping[str, Any]) -> None:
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
            graph.add_state(name, kind, labels.pop(name, None))
    if labels:
        raise ModelError(f"labels: {unknown('state', next(iter(labels)), graph.states)}")


def _as_list(value: object, what: str) -> Sequence[Any]:
    if isinstance(value, str | bytes) or not isinstance(value, Sequence):
        raise ModelError(f"{what} must be a list, not {quoted(value)}")
    return value


def _document(
    model: CoreModel, body: dict[str, Any], rewards: Mapping[str, Reward]
) -> dict[str, Any]:
    document: dict[str, Any] = {"format": _FORMAT}
    if model.name is not None:
        document["name"] = model.name
    if model.parameters.time_unit is not None:
        document["time_unit"] = model.parameters.time_unit
    document |= body
    if model.positions:
        document["positions"] = model.positions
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
