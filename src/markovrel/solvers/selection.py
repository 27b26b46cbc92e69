"""The choice of a method: the first that applies, exact ones before approximations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TypeVar

from markovrel.errors import unknown
from markovrel.solvers.method import Method, NotApplicable, Problem
from markovrel.solvers.screening import why_not_to_list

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
                    if self._classes[name].form == "process" and self._futile:
                        raise NotApplicable(self._futile)
                    self._methods[name] = self._classes[name].for_problem(self.problem)
                except NotApplicable as refusal:
                    self.refusals[name] = str(refusal)
                else:
                    self._methods[name].limited_by = self.problem if len(self._names) > 1 else None
            if name in self._methods:
                yield self._methods[name]

    @cached_property
    def _futile(self) -> str | None:
        return why_not_to_list(self.problem) if len(self._names) > 1 else None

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

    def drop(self, name: str) -> None:
        self._names = [other for other in self._names if other != name]
