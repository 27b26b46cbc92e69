"""A model as the engine runs it: clocks, their outcomes, and the nodes that they read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovrel.definitions.dates import Dates
from markovrel.distributions.base import Distribution, has_atoms
from markovrel.errors import ModelError
from markovrel.numerics.arrays import Array
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.expressions import NodeGraph
from markovrel.solvers.simulation.hazards import Sampler, sampler_of
from markovrel.statespace.varying import VaryingRate

_MAINTENANCE = ("maintenance", "end of maintenance")  # the labels that units give it


class Timer(NamedTuple):
    """One of the engine's clocks. It runs while the node ``guard`` holds, at the speed ``pace``.

    Its ``law`` is None for a constant rate, which is then the pace. Its ``stream`` names its random
    numbers, and should stay the same in a variant of the model.
    """

    name: str
    law: Distribution | Dates | VaryingRate | None
    guard: int
    pace: int
    first: int = 0
    last: int = 0
    stream: str = ""
    shares: bool = False
    counted: bool = True
    irreversible: bool = False
    in_order: bool = False


class Counter(NamedTuple):
    """A reward: a node per unit time, and amounts per firing. The first label is none.

    ``spread`` is how far apart the node's values may be.
    """

    node: int
    per_failure: float
    per_label: Array
    spread: float

    @property
    def per_firing(self) -> float:
        """The most that one firing can add."""
        return self.per_failure + float(self.per_label.max())


class Program(ABC):
    """``timers`` are the clocks, and ``draws`` the choices that are made in turn at t = 0."""

    graph: NodeGraph
    timers: list[Timer]
    draws: list[Timer]
    labels: Sequence[str]
    outcomes: Array
    updates: Array
    down: int
    invalid: int
    state: int  # the node that numbers a listed state
    has_planned: bool
    recovery = 0.0  # about the longest that a repair takes, where no state is listed
    most_outcomes: int  # of all clocks in one state
    queues: Array = np.empty(0, at.QUEUE)
    slots: Array = np.empty(0, at.SLOT)
    rows: Array = np.empty(0, at.ROW)
    first_row: Array = np.empty(0, np.int64)

    @abstractmethod
    def counter(self, graph: NodeGraph, reward: RewardStructure) -> Counter:
        """The counter of a reward, with its nodes added to ``graph``."""

    @abstractmethod
    def state_name(self, machine: Machine) -> str:
        """Of the state that a machine is in."""

    @abstractmethod
    def paces(self) -> list[float]:
        """For each clock, its usual rate or speed."""

    def fault(self, machine: Machine) -> ModelError:
        """The error for a value that cannot be, which only a model that is not listed can meet."""
        raise NotImplementedError

    def is_in_order(self, label: str | None) -> bool:
        """Whether a tie is no error for such a clock: units begin and end maintenance in order."""
        return label in _MAINTENANCE and all(x in self.labels for x in _MAINTENANCE)

    def per_label(self, reward: RewardStructure) -> Array:
        return np.array([0.0, *(reward.events.get(label, 0.0) for label in self.labels)])

    @cached_property
    def timed(self) -> dict[int, Distribution]:
        """The clocks that have a distribution, by number."""
        return {i: x.law for i, x in enumerate(self.timers) if isinstance(x.law, Distribution)}

    @cached_property
    def distributions(self) -> list[Distribution]:
        return list(dict.fromkeys(self.timed.values()))

    @cached_property
    def samplers(self) -> dict[Distribution, Sampler]:
        return {distribution: sampler_of(distribution) for distribution in self.distributions}

    @cached_property
    def varying(self) -> list[VaryingRate]:
        return [x.law for x in self.timers if isinstance(x.law, VaryingRate)]

    @cached_property
    def dates(self) -> list[Dates]:
        return [x.law for x in self.timers if isinstance(x.law, Dates)]

    @cached_property
    def has_fixed_times(self) -> bool:
        return any(map(has_atoms, self.distributions))

    @property
    def starts_alike(self) -> bool:
        """Whether every run is in the same state at t = 0."""
        instant = any(x.cdf(0.0) > 0 for x in self.distributions)
        instant |= any(0 in (*dates.once, *dates.first) for dates in self.dates)
        return not instant and all(draw.last - draw.first == 1 for draw in self.draws)
