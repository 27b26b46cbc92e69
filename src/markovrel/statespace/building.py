"""From any definition to its state space, which is reused when only rates have changed."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from markovrel.definitions.base import DOWN, Definition, ImplicitDefinition
from markovrel.definitions.events import EventSystem
from markovrel.definitions.graph import StateGraph
from markovrel.definitions.phases import Mission
from markovrel.errors import TooManyStates
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.expressions.tree import Expression
from markovrel.numerics.arrays import Array
from markovrel.statespace.exploration import Explorer
from markovrel.statespace.generator import Generator, Reader
from markovrel.statespace.phases import named_by_phase, with_phases
from markovrel.statespace.space import (
    LazyColumns,
    LazyNames,
    ListedChain,
    StateSpace,
    TransitionGroup,
)
from markovrel.statespace.store import Columns

_CHUNK = 1 << 15  # states whose variables fit in the cache


class _Explored(NamedTuple):
    key: object
    system: EventSystem
    parameters: Parameters
    space: StateSpace


class SpaceBuilder:
    """Builds one definition's state space, and keeps the latest: a sweep asks again and again."""

    def __init__(self, definition: Definition):
        self.definition = definition
        self._fixed: StateSpace | None = None
        self._latest: _Explored | None = None
        self._until_failure: SpaceBuilder | None = None

    def __reduce__(self) -> tuple[type[SpaceBuilder], tuple[Definition]]:
        return SpaceBuilder, (self.definition,)

    def until_failure(self) -> SpaceBuilder:
        """The builder for the definition that stops in the down states."""
        if self._until_failure is None:
            stopped = self.definition.until_failure()
            self._until_failure = self if stopped is self.definition else SpaceBuilder(stopped)
        return self._until_failure

    def build(self, parameters: Parameters) -> StateSpace:
        space = self.known(parameters) or self._explored(parameters)
        assert space is not None
        return space

    def beginning(self, parameters: Parameters, states: int) -> StateSpace:
        """The whole space if it is known, or else at least that many states from the start."""
        if (space := self.known(parameters)) is not None:
            return space
        explorer = self._explorer(parameters)
        found = explorer.run(enough=states)
        if explorer.is_complete:
            return self._kept(explorer, found)
        return _space(explorer, found, self.definition.mission)

    def if_quick(self, parameters: Parameters, states: int) -> StateSpace | None:
        """The space, unless more than that many states turn up beside those in thin chains."""
        return self.known(parameters) or self._explored(parameters, states)

    def known(self, parameters: Parameters) -> StateSpace | None:
        """The space, if it can be had without a search."""
        match definition := self.definition:
            case ListedChain(space):
                return space
            case StateGraph():
                self._fixed = self._fixed or StateSpace.of_graph(definition)
                mission = definition.mission
                return with_phases(self._fixed, mission, parameters) if mission else self._fixed
        assert isinstance(definition, ImplicitDefinition)
        latest = self._latest
        if latest is None or latest.parameters is parameters:
            return latest and latest.space
        same = latest.key == _key(definition, parameters) and _suits(latest, parameters)
        return latest.space if same else None

    def _explorer(self, parameters: Parameters) -> Explorer:
        assert isinstance(self.definition, ImplicitDefinition)
        generator = Generator(self.definition.event_system(parameters), parameters)
        return Explorer(generator, self.definition.max_states)

    def _explored(self, parameters: Parameters, patience: int | None = None) -> StateSpace | None:
        definition = self.definition
        assert isinstance(definition, ImplicitDefinition)
        if patience is None:
            definition.check_size(parameters, definition.max_states)
        try:
            explorer = self._explorer(parameters)
        except TooManyStates:  # even to start with
            if patience is None:
                raise
            return None
        found = explorer.run(patience=patience)
        return self._kept(explorer, found) if explorer.is_complete else None

    def _kept(self, explorer: Explorer, found: list[TransitionGroup]) -> StateSpace:
        definition, parameters = self.definition, explorer.generator.parameters
        assert isinstance(definition, ImplicitDefinition)
        key, space = _key(definition, parameters), _space(explorer, found, definition.mission)
        self._latest = _Explored(key, explorer.generator.system, parameters, space)
        return space


def _key(definition: ImplicitDefinition, parameters: Parameters) -> object:
    """With phases, the events also hold the definitions of the parameters that change."""
    changes = definition.mission and definition.mission.values(parameters).changes
    return definition.structure_key(parameters), changes


def _space(
    explorer: Explorer, groups: list[TransitionGroup], mission: Mission | None
) -> StateSpace:
    states, generator = explorer.states, explorer.generator
    system = generator.system

    def in_every_state(read: Reader, dtype: type, count: int = states.count) -> Array:
        values: Array = np.empty(states.count, dtype=dtype)
        for start in range(0, count, _CHUNK):
            chunk = slice(start, min(start + _CHUNK, count))
            values[chunk] = read(generator.scope(states.columns(chunk)))
        return values

    @cache
    def column(name: str) -> Array:
        if name in system.formulas:
            return in_every_state(lambda scope: scope[name], float)
        return states.values(name)

    kinds = in_every_state(generator.kinds, np.int8, explorer.down_from)
    kinds[explorer.down_from :] = DOWN
    space = StateSpace(
        LazyNames(states.count, lambda some: map(system.name_of, states.rows(some).tolist())),
        kinds,
        explorer.initial,
        groups,
        LazyColumns(system.names, column),
    )
    if mission is None:
        return space
    unphased = np.unique(states.rows(slice(None))[:, :-1], axis=0, return_inverse=True)[1]
    return named_by_phase(space, unphased.ravel(), mission, generator.parameters)


def _suits(explored: _Explored, parameters: Parameters) -> bool:
    """Whether each weight and speed is zero in just the same states with these parameters."""
    before, after, space = explored.parameters.constants, parameters.constants, explored.space
    generator = Generator(explored.system, parameters)

    def is_unchanged(tree: Expression) -> bool:
        names = (name for name in tree.names() if name not in space.variables)
        return all(name in before and before[name] == after.get(name) for name in names)

    everywhere = Columns(len(space.kinds), space.variables.__getitem__)
    for condition in explored.system.invariants.values():
        if not is_unchanged(condition) and not np.all(generator.read(condition, everywhere)):
            return False  # a new search finds the state, and reports it
    for group in space.groups:
        if (speed := group.timing.speed) is not None:
            variables = space.variables_in(group.source)
            old, new = (
                x.number(speed, "speed", variables) for x in (explored.parameters, parameters)
            )
            if np.any((old == 0) != (new == 0)):
                return False
        if is_unchanged(tree_of(group.timing.weight)):
            continue
        present, absent = (
            generator.weight(group.timing)(Columns(len(x), space.variables_in(x).__getitem__))
            for x in (group.source, group.idle)
        )
        if len(group.source) and not np.all(present > 0):
            return False
        if len(group.idle) and not np.all(absent == 0):
            return False
    return True
