"""The choice of a method: the first that applies, exact ones before approximations."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from markovrel.errors import unknown
from markovrel.solvers.blocks import Blocks
from markovrel.solvers.fitted import Fitted
from markovrel.solvers.markov import Markov
from markovrel.solvers.method import Method, NotApplicable, Problem
from markovrel.solvers.regenerative import Regenerative
from markovrel.solvers.simulation import Simulation
from markovrel.solvers.time_varying import TimeVarying

METHODS: Mapping[str, type[Method]] = {
    method.name: method
    for method in (Blocks, Markov, TimeVarying, Regenerative, Fitted, Simulation)
}


class Choice:
    """The methods that apply to a problem, each set up when it is first needed.

    ``refusals`` keeps the reasons of those that do not.
    """

    def __init__(self, problem: Problem):
        requested = problem.settings.method
        if requested != "auto" and requested not in list(METHODS):
            raise unknown("method", requested, ["auto", *METHODS])
        self.problem = problem
        self.refusals: dict[str, str] = {}
        self._names = list(METHODS) if requested == "auto" else [requested]
        self._methods: dict[str, Method] = {}

    def __iter__(self) -> Iterator[Method]:
        for name in self._names:
            if name not in self._methods and name not in self.refusals:
                try:
                    self._methods[name] = METHODS[name](self.problem)
                except NotApplicable as refusal:
                    self.refusals[name] = str(refusal)
            if name in self._methods:
                yield self._methods[name]

    def prefer(self, name: str) -> None:
        self._names.sort(key=lambda other: other != name)
