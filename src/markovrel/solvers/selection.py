"""The choice of a method: the first that applies, exact ones before approximations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from markovrel.errors import unknown
from markovrel.solvers.method import Method, NotApplicable, Problem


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
                    self._methods[name] = self._classes[name].for_problem(self.problem)
                except NotApplicable as refusal:
                    self.refusals[name] = str(refusal)
                else:
                    self._methods[name].rationed = self.problem if len(self._names) > 1 else None
            if name in self._methods:
                yield self._methods[name]

    def prefer(self, name: str) -> None:
        self._names.sort(key=lambda other: other != name)
