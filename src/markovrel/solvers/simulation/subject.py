"""What is simulated: a program, the rewards that its runs count, and the user's settings."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from markovrel.definitions.base import DOWN, PLANNED, UP
from markovrel.numerics.arrays import Array
from markovrel.solvers.method import RewardStructure, Settings
from markovrel.solvers.simulation.assembly import Experiment
from markovrel.solvers.simulation.classification import Classification
from markovrel.solvers.simulation.listed import ListedProgram
from markovrel.solvers.simulation.program import Program


@dataclass(frozen=True)
class Subject:
    """Runs stop at the first failure if ``until_failure``. They all count the ``usual`` rewards."""

    program: Program
    until_failure: bool
    settings: Settings
    usual: Sequence[RewardStructure]

    @cached_property
    def classification(self) -> Classification | None:
        return Classification(self.program) if isinstance(self.program, ListedProgram) else None

    def experiment(
        self, rewards: Sequence[RewardStructure], times: Array, **keys: Any
    ) -> Experiment:
        program, graph = self.program, self.program.graph.copy()
        counters = [program.counter(graph, reward) for reward in rewards]
        stop = program.down if self.until_failure else None
        return Experiment(program, graph, counters, times, self.settings.seed or 0, stop, **keys)

    def key(self, reward: RewardStructure) -> Hashable:
        """Equal for rewards that count the same."""
        kinds = frozenset(x for x in reward.kinds if x != PLANNED or self.program.has_planned)
        states = reward.states.tobytes() if isinstance(reward.states, np.ndarray) else reward.states
        return kinds, reward.failures, states, tuple(reward.events.items()), reward.each

    def among(self, reward: RewardStructure) -> tuple[list[RewardStructure], int]:
        """The rewards that are counted together with this one, and its place among them."""
        distinct = {self.key(x): x for x in self.usual}
        if (key := self.key(reward)) in distinct:
            return list(distinct.values()), list(distinct).index(key)
        return [reward], 0

    def is_about_failure(self, reward: RewardStructure) -> bool:
        """Whether it accrues only in down states or on entering one, where splitting leads."""
        kinds, _, states, events, each = self.key(reward)  # type: ignore[misc]
        return kinds <= {DOWN} and states is None and not events and not each  # type: ignore[has-type]


def complement(reward: RewardStructure) -> RewardStructure | None:
    """For the time in some kinds of state that include up: the time in the others."""
    if UP not in reward.kinds or reward.counts_events or reward.states is not None:
        return None
    return replace(reward, kinds=tuple(x for x in (DOWN, PLANNED) if x not in reward.kinds))
