"""What every definition of a model provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from markovrel.definitions.events import EventSystem
from markovrel.definitions.phases import Mission
from markovrel.expressions.parameters import Parameters

KINDS = ("up", "down", "planned")
UP, DOWN, PLANNED = range(3)


class Definition(ABC):
    """What the user stated, as it is saved. Its terms may mention parameters."""

    mission: Mission | None = None  # its phases

    @abstractmethod
    def check(self, parameters: Parameters) -> None:
        """Raise a ``ModelError`` if these parameters do not suit it, without listing a state."""

    @abstractmethod
    def document(self) -> dict[str, Any]:
        """Its keys in a model file."""

    def structural_names(self) -> list[str]:
        """The parameters in its bounds, counts and conditions, which decide what states it has."""
        return []

    def check_counted(self, labels: Collection[str], parameters: Parameters) -> None:  # noqa: B027
        """Raise a ``ModelError`` if a reward would miscount the events with these labels."""

    def without_phases(self) -> Definition:
        plain: Any = self  # every definition but the graph is a dataclass
        stripped: Definition = replace(plain, mission=None)
        return stripped

    def fails_for_good(self, parameters: Parameters) -> bool:
        """Whether ``until_failure`` is known to give its availability too, and with less work."""
        return False

    def until_failure(self) -> Definition:
        """Itself, or a definition that saves work by having no way out of a down state."""
        return self


class ImplicitDefinition(Definition):
    """Rules or units: a definition whose states follow from its events. It never changes."""

    max_states: int

    @abstractmethod
    def event_system(self, parameters: Parameters) -> EventSystem:
        """Its variables and events."""

    def structure_key(self, parameters: Parameters) -> object:
        """Equal for parameters that give the same states, as long as no weight becomes zero."""
        return [parameters.constants.get(name) for name in self.structural_names()]

    def check_size(self, parameters: Parameters, max_states: int) -> None:
        """Raise ``TooManyStates`` if it is known, without a search, that there are more."""
