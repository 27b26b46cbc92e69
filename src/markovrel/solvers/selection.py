"""The choice of a method: the first that applies, exact ones before approximations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TypeVar

from markovrel.definitions.base import ImplicitDefinition
from markovrel.errors import TooManyStates, unknown
from markovrel.solvers.method import Method, NotApplicable, Problem
from markovrel.solvers.overlap import general_clocks_at_start

# With so many general clocks in more states than this, only a simulation can follow the model.
_CROWD, _FEW_STATES = 10, 2000

Chosen = TypeVar("Chosen", bound=Method)


class MethodSelection:
    """The methods that apply to a problem, each set up when it is first needed.

    ``refusals`` keeps the reasons of those that do not.
    """

    def __init__(self, problem: Problem, methods: Iterable[type[Method]]):
        self._classes = {method.name: method for method in methods}
        requested = problem.settings.method
        if requested != "auto" and requested not in list(self._classes):
            raise unknown("method", requested, ["auto", *self._classes])
        self.problem = problem
        self.refusals: dict[str, str] = {}
        self._names = list(self._classes) if requested == "auto" else [requested]
        self._methods: dict[str, Method] = {}

    def __iter__(self) -> Iterator[Method]:
        for name in self._names:
            if name not in self._methods and name not in self.refusals:
                try:
                    if len(self._names) > 1 and self._classes[name].form == "process":
                        self._refuse_hopeless()
                    self._methods[name] = self._classes[name].for_problem(self.problem)
                except NotApplicable as refusal:
                    self.refusals[name] = str(refusal)
                else:
                    self._methods[name].rationed = self.problem if len(self._names) > 1 else None
            if name in self._methods:
                yield self._methods[name]

    def _refuse_hopeless(self) -> None:
        if self._overlapping:
            raise NotApplicable(
                f"{self._overlapping} general clocks run at once, in too many states to be listed"
            )

    @cached_property
    def _overlapping(self) -> int:
        """How many general clocks run at the start, if that makes a search for states a waste."""
        model = self.problem.model
        if not isinstance(model.definition, ImplicitDefinition) or self.problem.given is not None:
            return 0
        try:
            if (count := general_clocks_at_start(model.event_system, model.parameters)) < _CROWD:
                return 0
            model = model.until_failure() if self.problem.until_failure else model
            return 0 if model.is_small(_FEW_STATES) else count
        except TooManyStates:
            return 0

    def get(self, kind: type[Chosen]) -> Chosen:
        """The one method of that class, whether or not it is among those to try."""
        if not isinstance(method := self._methods.get(kind.name), kind):
            method = self._methods[kind.name] = kind(self.problem)
        return method

    def clear_notes(self) -> None:
        for method in self._methods.values():
            method.note = ""

    def prefer(self, name: str) -> None:
        self._names.sort(key=lambda other: other != name)
