"""The parameters that decide which states and edges a generated model has."""

from __future__ import annotations

from contextlib import suppress
from typing import Protocol, runtime_checkable

from markovrel.errors import ModelError
from markovrel.model.expression import COMPARE, Call
from markovrel.model.model import Model
from markovrel.model.parameters import Parameters, tree_of
from markovrel.model.skeleton import Skeleton
from markovrel.model.symbolic import numeric_names

_STATES_COMPARED = 2_000
_SWITCHES = ("max", "floor", "ceil", "mod")


@runtime_checkable
class _Conditional(Protocol):
    """A recipe that can name the parameters in its bounds and conditions."""

    @property
    def in_conditions(self) -> list[str]: ...


def behind_conditions(model: Model) -> set[str]:
    """The parameters behind the bounds and conditions of a model's rules."""
    recipe = model._recipe
    names: list[str] = recipe.in_conditions if isinstance(recipe, _Conditional) else []
    return model._parameters.behind([*names, *model._shaped_by])


def _behind_switches(skeleton: Skeleton, parameters: Parameters) -> set[str]:
    """The parameters in parts such as max(0, load - 10), which can be zero over a wide range."""
    trees = [tree_of(x) for bundle in skeleton.bundles if (x := bundle.timing.weight) is not None]
    mentioned = parameters.behind(name for tree in trees for name in tree.names())
    trees += [parameters.trees[name] for name in mentioned if name in parameters]
    switches = [
        node
        for tree in trees
        for node in tree.walk()
        if node.precedence <= COMPARE or (isinstance(node, Call) and node.name in _SWITCHES)
    ]
    return parameters.behind(name for node in switches for name in node.names())


def shaping_parameters(model: Model) -> list[str]:
    """The numbers that a generated graph holds for: with other values, it may be another graph.

    Some stand in a condition, or in a switch within a rate. The others make a rate zero, say, and
    a change of each is tried to find them.
    """
    recipe, parameters = model._recipe, model._parameters
    if recipe is None or not parameters:
        return list(model._shaped_by)

    def outline(values: Parameters) -> list[bytes]:
        skeleton = recipe.beginning(values, _STATES_COMPARED)
        ends = (end for bundle in skeleton.bundles for end in (bundle.source, bundle.target))
        return [array.tobytes() for array in (skeleton.kinds, *skeleton.variables.values(), *ends)]

    def shapes(name: str) -> bool:
        value = parameters.constants[name]
        steps = (value + 1, max(value - 1, 0.5)) if value.is_integer() else (value * 2, value / 2)
        for other in steps:
            with suppress(ModelError):
                if outline(parameters.replace({name: other})) != present:
                    return True
        return False

    present, named = outline(parameters), behind_conditions(model)
    named |= _behind_switches(recipe.beginning(parameters, 1), parameters)
    return [name for name in numeric_names(parameters) if name in named or shapes(name)]
