"""A definition with its parameters and rewards, and the forms that are derived from them."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from markovrel.definitions.base import Definition, ImplicitDefinition
from markovrel.definitions.events import EventSystem
from markovrel.definitions.graph import StateGraph
from markovrel.definitions.positions import read_positions
from markovrel.definitions.rewards import Reward, read_reward
from markovrel.definitions.rules import Rules
from markovrel.errors import ModelError, ModelWarning, located, quoted, warn
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.expressions.parser import canonical_name
from markovrel.statespace.building import SpaceBuilder
from markovrel.statespace.compiler import compile_process
from markovrel.statespace.composite_rewards import composed
from markovrel.statespace.diagnostics import warn_if_suspicious
from markovrel.statespace.process import Process
from markovrel.statespace.rewards import check_over_events, listed_reward, reward_values
from markovrel.statespace.space import StateSpace
from markovrel.statespace.structural import behind_missing_edges, behind_steps

_FORMS = ("event_system", "state_space", "process", "graph")


@dataclass(frozen=True, eq=False, repr=False)
class CoreModel:
    """What everything below the public ``Model`` works on. It never changes.

    A model has four forms: its ``definition``, its ``event_system``, its ``state_space`` and its
    ``process``. Each is made when it is first asked for, so no state is listed until a solver
    needs it. ``fixed_names`` are parameters that decided the states before the model was edited.
    ``positions`` are where diagrams put some of the states.
    """

    builder: SpaceBuilder
    parameters: Parameters
    name: str | None = None
    rewards: Mapping[str, Reward] = field(default_factory=dict)
    fixed_names: tuple[str, ...] = ()
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, definition: Definition, parameters: Mapping[str, Any] | None = None, name: Any = None
    ) -> CoreModel:
        """The model of a definition, checked as far as it can be without listing a state."""
        if not isinstance(name, str | None):
            raise ModelError(f"the model's name must be text, not {quoted(name)}")
        values = parameters if isinstance(parameters, Parameters) else Parameters(parameters)
        definition.check(values)
        return cls(SpaceBuilder(definition), values, name)

    @property
    def definition(self) -> Definition:
        return self.builder.definition

    @property
    def is_generated(self) -> bool:
        """Whether its states follow from something else, and were not stated one by one."""
        return not isinstance(self.definition, StateGraph)

    @cached_property
    def event_system(self) -> EventSystem:
        """Of rules or units."""
        assert isinstance(self.definition, ImplicitDefinition)
        return self.definition.event_system(self.parameters)

    @cached_property
    def state_space(self) -> StateSpace:
        return self.builder.build(self.parameters)

    @cached_property
    def process(self) -> Process:
        return compile_process(self.state_space, self.parameters)

    @cached_property
    def graph(self) -> StateGraph:
        """The states and transitions one by one, to be read."""
        definition = self.definition
        return definition if isinstance(definition, StateGraph) else self.state_space.to_graph()

    @property
    def listed_rewards(self) -> dict[str, Reward]:
        """The rewards, with any expression over variables spelt out for each state."""
        if not self.is_generated:
            return dict(self._composed)
        return self._spelt_rewards()

    def _spelt_rewards(self) -> dict[str, Reward]:
        return {
            name: listed_reward(self.reward(name), self.state_space, self.parameters)
            for name in self.rewards
        }

    def reward(self, name: str) -> Reward:
        """A reward, with ``up`` and the earlier rewards that it mentions put in."""
        return self._composed[name]

    @cached_property
    def _composed(self) -> dict[str, Reward]:
        found: dict[str, Reward] = {}
        for name, reward in self.rewards.items():
            with located(f"reward {quoted(name)}"):
                self.definition.check_counted(reward.events, self.parameters)
                found[name] = self._compose(reward, found)
        return found

    def _compose(self, reward: Reward, earlier: Mapping[str, Reward]) -> Reward:
        """A parameter or a variable hides a reward of the same name."""
        if isinstance(reward.states, Mapping):
            return reward
        system = self.event_system if isinstance(self.definition, ImplicitDefinition) else None
        hidden = {*self.parameters, *self.parameters.constants, *(system.names if system else ())}
        free = [name for name in tree_of(reward.states).names() if name not in hidden]
        parts = {x: part for name, part in earlier.items() if (x := canonical_name(name)) in free}
        if not parts and "up" not in free:
            return reward
        return composed(reward, parts, self.parameters, system, lambda: self.state_space)

    def known_space(self) -> StateSpace | None:
        """The state space, if it can be had without a search."""
        return vars(self).get("state_space") or self.builder.known(self.parameters)

    def beginning(self, states: int) -> StateSpace:
        """The state space, or at least that many of its states from the start."""
        return self.builder.beginning(self.parameters, states)

    def is_small(self, states: int) -> bool:
        """Whether a search of about that many states, or of thin chains, finds them all."""
        return self.builder.if_quick(self.parameters, states) is not None

    def validate(self) -> None:
        """Raise a ``ModelError`` if the model is wrong, and warn if it is suspicious."""
        _ = self.process
        if not self.is_generated:
            has_phases = self.definition.mission is not None
            warn_if_suspicious(self.without_phases().state_space, has_phases=has_phases)

    def behind_conditions(self) -> set[str]:
        """The parameters behind its bounds, counts and conditions."""
        return self.parameters.behind([*self.definition.structural_names(), *self.fixed_names])

    def structural_parameters(self) -> list[str]:
        """The numbers that a generated graph holds for: with others, it may be another graph."""
        if not self.is_generated:
            return list(self.fixed_names)
        space, parameters = self.state_space, self.parameters
        names = self.behind_conditions() | behind_steps(space, parameters)
        names |= behind_missing_edges(space, parameters)
        return [name for name in parameters.numeric_names() if name in names]

    def with_parameters(self, /, **values: Any) -> CoreModel:
        parameters = self.parameters.replace(values)
        for name in self.fixed_names:
            if parameters.constants.get(name) != self.parameters.constants[name]:
                raise ModelError(
                    f"{quoted(name)} decided this model's states before they were edited, and "
                    "cannot change now; set it first, and then edit"
                )
        self.definition.check(parameters)
        return replace(self, parameters=parameters)

    def with_reward(self, name: object, states: object, events: object) -> CoreModel:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a reward's name must be text, not {quoted(name)}")
        if name in self.rewards:
            raise ModelError(f"reward {quoted(name)} is defined twice")
        with located(f"reward {quoted(name)}"):
            stated = read_reward(states, events)
            reward = self._compose(stated, self._composed)
            self._warn_of_hidden_rewards(stated)
            self.definition.check_counted(stated.events, self.parameters)
            if (isinstance(reward.states, Mapping) and reward.states) or self.known_space():
                reward_values(reward, self.state_space, self.parameters)
            else:
                check_over_events(reward, self.event_system, self.parameters)
        return self.relabelled(rewards={**self.rewards, name: stated})

    def _warn_of_hidden_rewards(self, reward: Reward) -> None:
        if isinstance(reward.states, Mapping) or not isinstance(
            self.definition, ImplicitDefinition
        ):
            return
        for name in tree_of(reward.states).names():
            other = self.rewards.get(name)
            if other not in (None, Reward(name, {})) and name in self.event_system.names:
                warn(
                    f"{quoted(name)} in {quoted(reward.states)} is the model's variable, and not "
                    "the reward of that name; rename the reward to use it",
                    ModelWarning,
                )

    def with_positions(self, positions: object) -> CoreModel:
        """With more states placed. Those of a generated model are checked when it is drawn."""
        with located("positions"):
            known = None if self.is_generated else self.graph.states
            return self.relabelled(positions={**self.positions, **read_positions(positions, known)})

    def relabelled(self, **changes: Any) -> CoreModel:
        """With another name or other rewards, which leave its forms as they are."""
        model = replace(self, **changes)
        vars(model).update({key: x for key, x in vars(self).items() if key in _FORMS})
        return model

    def until_failure(self) -> CoreModel:
        """A model that is the same up to the first failure, and may be much smaller."""
        builder = self.builder.until_failure()
        return self if builder is self.builder else replace(self, builder=builder)

    def without_phases(self) -> CoreModel:
        """The model with its own parameters and down states for all time, as a diagram shows it."""
        if self.definition.mission is None:
            return self
        return replace(self, builder=SpaceBuilder(self.definition.without_phases()))

    def flattened(self) -> CoreModel:
        """An equivalent model with no phases, in which each state stands once for each of them."""
        if self.definition.mission is None:
            return self
        builder, fixed = SpaceBuilder(self.state_space.to_graph()), self.structural_parameters()
        rewards = self._spelt_rewards()
        return replace(
            self, builder=builder, rewards=rewards, fixed_names=tuple(fixed), positions={}
        )

    def explicit(self) -> CoreModel:
        """The model with a graph of its own, which may be edited until a form is asked for."""
        builder = SpaceBuilder(self.graph.with_transitions(self.graph.transitions))
        rewards = self.listed_rewards if self.is_generated else self.rewards
        fixed = tuple(self.structural_parameters())
        return replace(self, builder=builder, rewards=rewards, fixed_names=fixed)

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CoreModel):
            return NotImplemented
        if (self.name, dict(self.parameters)) != (other.name, dict(other.parameters)):
            return False
        if self.parameters.time_unit != other.parameters.time_unit:
            return False
        if self.positions != other.positions:
            return False
        if self.is_generated and type(self.definition) is type(other.definition):
            same = self.definition.document() == other.definition.document()
            return same and self.rewards == other.rewards
        same = self.graph.identity() == other.graph.identity()
        return same and self.listed_rewards == other.listed_rewards

    def __repr__(self) -> str:
        title = f"Model {self.name!r}" if self.name else "Model"
        if isinstance(self.definition, Rules):  # unlike units, they seldom do without their states
            with suppress(ModelError):
                _ = self.state_space
        if isinstance(self.definition, StateGraph):
            states, edges = len(self.definition.states), self.definition.digraph.number_of_edges()
        elif (space := self.known_space()) is not None:
            states, edges = len(space.kinds), space.transition_count
        else:
            return f"<{title}: generated>"
        return f"<{title}: {states:,} states, {edges:,} transitions>"
