"""What a study can vary: parameters, and the numbers written inside a parameter's distribution.

Such a number is named ``PARAMETER.ARGUMENT``, as "repair.mean" is in "lognormal(mean=8, sd=4)".
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

from markovrel.core.model import CoreModel
from markovrel.errors import ModelError, quoted, unknown
from markovrel.expressions.inner_numbers import inner_numbers, with_argument
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.expressions.parser import canonical_name
from markovrel.expressions.tree import Name


def names_in_use(model: CoreModel, rewards: Collection[str], *, until_failure: bool) -> set[str]:
    """The names that a model and some of its rewards depend on.

    Every parameter of a generated model counts, and so does every one of a phased mission.
    """
    if model.is_generated or model.definition.mission is not None:
        return set(model.parameters)
    graph = model.graph
    terms = set(graph.start().values())
    for edge in graph.transitions:
        if not until_failure or graph.states[edge.source].kind != "down":
            terms.update(edge.terms().values())
    terms.update(x for name in model.rewards if name in rewards for x in model.reward(name).terms())
    trees = map(tree_of, terms)
    return model.parameters.behind(name for tree in trees for name in tree.names())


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
    inner = inner_numbers(parameters.trees, parameters.constants)
    if name not in inner:
        raise unknown("parameter", name, [*parameters, *inner])
    owner, _, argument = name.partition(".")
    fresh = f"{owner}__{argument}"
    while fresh in parameters:
        fresh += "_"
    spelling = str(with_argument(parameters.trees[owner], argument, Name(fresh)))
    terms = {**parameters, fresh: str(inner[name]), owner: spelling}
    return replace(model, parameters=Parameters(terms, parameters.time_unit)), fresh
