"""The parameters that decide which states and edges a generated model has."""

from __future__ import annotations

from contextlib import suppress
from typing import Protocol, runtime_checkable

from markovrel.errors import ModelError
from markovrel.model.model import Model
from markovrel.model.parameters import Parameters
from markovrel.model.symbolic import numeric_names

_STATES_COMPARED = 2_000


@runtime_checkable
class _Conditional(Protocol):
    """A recipe that can name the parameters in its bounds and conditions."""

    @property
    def in_conditions(self) -> list[str]: ...


def behind_conditions(model: Model) -> set[str]:
    """The parameters behind the bounds and conditions of a model's rules."""
    recipe = model._recipe
    names: list[str] = recipe.in_conditions if isinstance(recipe, _Conditional) else []
    return model._parameters.behind(names)


def shaping_parameters(model: Model) -> list[str]:
    """The numbers that a generated graph holds for: with other values, it may be another graph.

    Some stand in a condition. The others make a rate zero, say, and a change of each is tried to
    find them.
    """
    recipe, parameters = model._recipe, model._parameters
    if recipe is None or not parameters:
        return []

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
    return [name for name in numeric_names(parameters) if name in named or shapes(name)]
