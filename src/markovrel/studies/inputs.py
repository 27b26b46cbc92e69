"""What a study can vary: parameters, and the numbers written inside a parameter's distribution.

Such a number is named ``PARAMETER.ARGUMENT``, as "repair.mean" is in "lognormal(mean=8, sd=4)".
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

from markovrel.core.model import CoreModel
from markovrel.distributions.base import Distribution
from markovrel.distributions.families import bind
from markovrel.errors import ModelError, quoted, unknown
from markovrel.expressions.evaluation import evaluate
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.expressions.parser import canonical_name
from markovrel.expressions.tree import Call, Expression, Name


def names_in_use(model: CoreModel, rewards: Collection[str], *, until_failure: bool) -> set[str]:
    """The names that a model and some of its rewards depend on.

    Every parameter of a generated model counts.
    """
    if model.is_generated:
        return set(model.parameters)
    graph = model.graph
    terms = set(graph.start().values())
    for edge in graph.transitions:
        if not until_failure or graph.states[edge.source].kind != "down":
            terms.update(edge.terms().values())
    terms.update(x for name in model.rewards if name in rewards for x in model.reward(name).terms())
    trees = map(tree_of, terms)
    return model.parameters.behind(name for tree in trees for name in tree.names())


def inner_numbers(parameters: Parameters, name: str) -> dict[str, Expression]:
    """The arguments that are numbers in the distribution that a parameter spells, by full name."""
    call = parameters.trees[name]
    if not isinstance(parameters.constants.get(name), Distribution) or not isinstance(call, Call):
        return {}
    return {
        f"{name}.{key}": tree
        for key, tree in _arguments(call).items()
        if not isinstance(evaluate(tree, parameters.constants), list | Distribution)
    }


def _arguments(call: Call) -> dict[str, Expression]:
    """Those that have a name. A family may also take ``*args`` or ``**keywords``."""
    bound = bind(call.name, call.arguments, dict(call.keywords))
    return {key: x for key, x in bound.items() if isinstance(x, Expression)} | dict(call.keywords)


def expose(model: CoreModel, names: Iterable[str]) -> tuple[CoreModel, dict[str, str]]:
    """The model in which each name is a parameter, and what it is called there."""
    called: dict[str, str] = {}
    for name in names:
        if not isinstance(name, str):
            raise ModelError(f"a parameter is named by text, not {quoted(name)}")
        if name == "t":
            raise ModelError("t is the mission time and no parameter; give it as the study's time")
        own = canonical_name(name)
        if own not in model.parameters:
            model, own = _lift(model, own)
        if own in called.values():
            raise ModelError(f"parameter {quoted(name)} is named twice")
        called[name] = own
    for name in called:
        if "." in name and (whole := canonical_name(name).partition(".")[0]) in called.values():
            raise ModelError(f"vary {quoted(whole)} or {quoted(name)}, not both")
    return model, called


def _lift(model: CoreModel, name: str) -> tuple[CoreModel, str]:
    """The model with a number inside a distribution as a parameter, and the name of that."""
    parameters = model.parameters
    inner = {key: x for own in parameters for key, x in inner_numbers(parameters, own).items()}
    if name not in inner:
        raise unknown("parameter", name, [*parameters, *inner])
    owner, _, argument = name.partition(".")
    fresh = f"{owner}__{argument}"
    while fresh in parameters:
        fresh += "_"
    call, old = parameters.trees[owner], inner[name]
    assert isinstance(call, Call)
    named = list(_arguments(call))
    positional = [
        Name(fresh) if named[i : i + 1] == [argument] else x for i, x in enumerate(call.arguments)
    ]
    keywords = [(key, Name(fresh) if key == argument else x) for key, x in call.keywords]
    spelling = str(Call(call.name, tuple(positional), tuple(keywords)))
    lifted = Parameters({**parameters, fresh: str(old), owner: spelling}, parameters.time_unit)
    return replace(model, parameters=lifted), fresh
