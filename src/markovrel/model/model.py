"""The state graph that users build."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.model.compiler import check_same_distribution, check_timing, compile_process
from markovrel.model.drawn import Drawn, State, listed_reward
from markovrel.model.parameters import Parameters, Term, as_term
from markovrel.model.process import Process
from markovrel.model.rewards import read_reward, reward_values
from markovrel.model.skeleton import KINDS, Recipe, Reward, Skeleton, Transition, read_timing
from markovrel.model.suspicions import warn_of_suspicions

if TYPE_CHECKING:
    import networkx as nx


class Model:
    """A graph of ``up``, ``down`` and ``planned`` states, joined by timed transitions.

    ``initial`` is a state or a mapping of probabilities; the default is the first up state.

    >>> unit = Model(up=["ok"], down=["failed"], parameters={"lam": 1e-3})
    >>> unit.add_transition("ok", "failed", rate="lam")
    >>> unit.add_transition("failed", "ok", time="lognormal(mean=8, sd=4)")
    >>> unit
    <Model: 2 states, 2 transitions>
    """

    def __init__(
        self,
        up: Iterable[str | int] = (),
        down: Iterable[str | int] = (),
        planned: Iterable[str | int] = (),
        *,
        initial: str | int | Mapping[Any, float | str] | None = None,
        parameters: Mapping[str, Any] | None = None,
        name: str | None = None,
    ):
        if not isinstance(name, str | None):
            raise ModelError(f"the model's name must be text, not {quoted(name)}")
        self.name = name
        self._parameters = Parameters(parameters)
        self._rewards: dict[str, Reward] = {}
        self._recipe: Recipe | None = None
        self._shaped_by: tuple[str, ...] = ()  # what decided its states, before it was edited
        self._by_hand = Drawn()
        self._cache: dict[str, Any] = {}
        for kind, states in zip(KINDS, (up, down, planned), strict=True):
            if isinstance(states, Mapping) or not isinstance(states, Iterable):
                raise ModelError(f"{kind} must be a list of states, not {quoted(states)}")
            for state in [states] if isinstance(states, str) else states:
                self.add_state(state, kind)
        if initial is not None:
            shares = initial if isinstance(initial, Mapping) else {state_name(initial): 1}
            with located("initial"):
                self._by_hand.initial = {
                    state_name(state): as_term(share, f"the probability of {quoted(state)}")
                    for state, share in shares.items()
                }

    @classmethod
    def _generated(
        cls, recipe: Recipe, parameters: Mapping[str, Any] | None, name: str | None = None
    ) -> Model:
        """A model whose states are found from a recipe when they are first needed."""
        model = cls(parameters=parameters, name=name)
        recipe.check(model._parameters)
        model._recipe = recipe
        return model

    @property
    def states(self) -> Mapping[str, str]:
        """Each state's kind: "up", "down" or "planned"."""
        if "states" not in self._cache:
            skeleton = self._skeleton()
            kinds = (KINDS[kind] for kind in skeleton.kinds.tolist())
            self._cache["states"] = dict(zip(skeleton.names, kinds, strict=True))
        return MappingProxyType(self._cache["states"])

    @property
    def parameters(self) -> Mapping[str, Term]:
        """Each parameter's definition: a number, an expression or a distribution."""
        return MappingProxyType(self._parameters)

    @property
    def graph(self) -> nx.MultiDiGraph[str]:
        """The model as a read-only ``networkx.MultiDiGraph``."""
        from markovrel.model.graph import read_only_graph

        if "graph" not in self._cache:
            self._cache["graph"] = read_only_graph(self)
        graph: nx.MultiDiGraph[str] = self._cache["graph"]
        return graph

    def add_state(self, name: str | int, kind: str = "up", *, label: str | None = None) -> None:
        """Declare a state. A ``label`` describes it in diagrams."""
        name = state_name(name)
        if kind not in KINDS:
            raise unknown("kind of state", kind, KINDS)
        if not isinstance(label, str | None):
            raise ModelError(f"the label of state {quoted(name)} must be text, not {quoted(label)}")
        if (known := self._drawn().states.get(name)) is not None:
            raise ModelError(f"state {quoted(name)} is declared twice, as {known.kind} and {kind}")
        self._edit().states[name] = State(kind, None if label in ("", name) else label)

    def add_transition(
        self,
        source: str | int,
        target: str | int,
        *,
        rate: float | str | None = None,
        time: Any = None,
        clock: str | None = None,
        probability: float | str | None = None,
        delay: Any = None,
        label: str | None = None,
    ) -> None:
        """Add an edge with a ``rate`` or a ``time``.

        A ``time`` is a distribution. Its ``clock`` keeps running among the states that have an
        edge with that clock, and ``probability`` splits one firing among a state's edges.
        A ``delay`` is a distribution that passes between a rate's trigger and its effect.
        Rewards count firings by ``label``.
        """
        source, target = state_name(source), state_name(target)
        drawn = self._drawn()
        keys = {"rate": rate, "time": time, "clock": clock, "probability": probability}
        with located(f"transition {quoted(source)} -> {quoted(target)}"):
            for state in (source, target):
                if state not in drawn.states:
                    raise unknown("state", state, drawn.states)
            timing = read_timing({**keys, "delay": delay, "label": label})
            transition = Transition(source=source, target=target, **timing)
            check_timing(transition, self._parameters)
            if clock is not None:
                terms = (drawn.clocks.get(clock, timing["time"]), timing["time"])
                first, second = (self._parameters.distribution(x, "time") for x in terms)
                check_same_distribution(f"clock {quoted(clock)}", first, second)
        self._edit().add(transition)

    def add_reward(
        self,
        name: str,
        *,
        states: Mapping[Any, float | str] | str | None = None,
        events: Mapping[str, float | str] | None = None,
    ) -> None:
        """Define earnings per unit time in ``states``, and per firing of labelled ``events``.

        Costs are negative. In a generated model, ``states`` may be one expression over its
        variables, such as "100*working".
        """
        if not isinstance(name, str) or not name:
            raise ModelError(f"a reward's name must be text, not {quoted(name)}")
        if name in self._rewards:
            raise ModelError(f"reward {quoted(name)} is defined twice")
        with located(f"reward {quoted(name)}"):
            if isinstance(states, Mapping):
                states = {state_name(state): value for state, value in states.items()}
            reward = read_reward(states, events)
            reward_values(reward, self._skeleton(), self._parameters)
        self._rewards[name] = reward

    def with_parameters(self, /, **values: Any) -> Model:
        """A copy with other numbers, expressions or distributions for some parameters."""
        model = self._copy()
        model._parameters = self._parameters.replace(values)
        model._cache = {}
        for name in self._shaped_by:
            if model._parameters.constants.get(name) != self._parameters.constants[name]:
                raise ModelError(
                    f"{quoted(name)} decided this model's states before they were edited, and "
                    "cannot change now; set it first, and then edit"
                )
        if model._recipe is not None:
            model._recipe.check(model._parameters)
        else:
            for bundle in model._by_hand.bundles():
                with located(bundle.place):
                    check_timing(bundle.timing, model._parameters)
        return model

    def expand_stages(self, *, fit: int | None = None) -> Model:
        """An all-exponential model, with the stages of each phase-type time as states.

        Any other time is refused, unless ``fit`` gives a number of stages to fit to it.
        """
        from markovrel.model.expanded import expanded_model

        return expanded_model(self, fit=fit)

    def validate(self) -> None:
        """Raise a ``ModelError`` if the model is wrong, and warn if it is suspicious.

        ``solve`` does this too.
        """
        self._process()
        if self._recipe is None:
            warn_of_suspicions(self._skeleton())

    def _edit(self) -> Drawn:
        """The states and transitions, to be changed. A generated model becomes a drawn one."""
        from markovrel.model.shaping import shaping_parameters

        if self._recipe is not None:
            self._shaped_by = tuple(shaping_parameters(self))
            self._by_hand, self._rewards = self._drawn().copy(), self._listed_rewards()
            self._recipe = None
        self._cache = {}
        return self._by_hand

    def _drawn(self) -> Drawn:
        """The states and transitions one by one, to be read."""
        if self._recipe is None:
            return self._by_hand
        if "drawn" not in self._cache:
            self._cache["drawn"] = Drawn.spelt_out(self._skeleton())
        drawn: Drawn = self._cache["drawn"]
        return drawn

    def _skeleton(self) -> Skeleton:
        if "skeleton" not in self._cache:
            recipe = self._recipe
            found = recipe.skeleton(self._parameters) if recipe else self._by_hand.skeleton()
            self._cache["skeleton"] = found
        skeleton: Skeleton = self._cache["skeleton"]
        return skeleton

    def _process(self) -> Process:
        if "process" not in self._cache:
            self._cache["process"] = compile_process(self._skeleton(), self._parameters)
        process: Process = self._cache["process"]
        return process

    def _until_failure(self) -> Model:
        """A model that is the same up to the first failure, and may be much smaller."""
        if self._recipe is None or (recipe := self._recipe.until_failure()) is self._recipe:
            return self
        model = self._copy()
        model._recipe, model._cache = recipe, {}
        return model

    def _copy(self) -> Model:
        """A snapshot. It shares the cache, which an edit of either replaces and never changes."""
        model = Model.__new__(Model)
        vars(model).update(vars(self), _by_hand=self._by_hand.copy(), _rewards=dict(self._rewards))
        return model

    __copy__ = _copy

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": {}}

    def _listed_rewards(self) -> dict[str, Reward]:
        """The rewards, with any expression over variables spelt out for each state."""
        return {
            name: listed_reward(reward, self._skeleton(), self._parameters)
            for name, reward in self._rewards.items()
        }

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        if (self.name, dict(self._parameters)) != (other.name, dict(other._parameters)):
            return False
        if self._recipe is not None and type(self._recipe) is type(other._recipe):
            assert other._recipe is not None
            same = self._recipe.document() == other._recipe.document()
            return same and self._rewards == other._rewards
        same = self._drawn().identity() == other._drawn().identity()
        return same and self._listed_rewards() == other._listed_rewards()

    def _repr_svg_(self) -> str | None:
        from markovrel.render.notebook import model_svg

        return model_svg(self)

    def __repr__(self) -> str:
        title = f"Model {self.name!r}" if self.name else "Model"
        if self._recipe is not None and "skeleton" not in self._cache:
            return f"<{title}: generated>"
        if self._recipe is None:
            states, edges = len(self._by_hand.states), len(self._by_hand.transitions)
        else:
            skeleton = self._skeleton()
            states, edges = len(skeleton.kinds), sum(len(b.source) for b in skeleton.bundles)
        return f"<{title}: {states:,} states, {edges:,} transitions>"


def check_model(model: object, taker: str) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"{taker} takes a Model, not {quoted(model)}; see mr.build and mr.load")


def state_name(name: object) -> str:
    """A state's name as text. A whole number is taken as its digits."""
    if isinstance(name, numbers.Integral) and not isinstance(name, bool):
        return str(name)
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"a state's name must be text or a whole number, not {quoted(name)}")
    return str(name)
