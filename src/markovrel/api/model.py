"""The model that users build."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from markovrel.core.expansion import expanded_model
from markovrel.core.model import CoreModel
from markovrel.definitions.base import KINDS
from markovrel.definitions.graph import StateGraph, graph_mission, state_name
from markovrel.definitions.positions import read_positions
from markovrel.errors import ModelError, quoted
from markovrel.expressions.parameters import Parameters, Term

if TYPE_CHECKING:
    import networkx as nx


class Model:
    """A system as a graph of up, down and planned states, joined by timed transitions.

    `from_rules`, `from_units`, `load` and `build` give one too.

    Parameters
    ----------
    up, down : list of str or int
        The states in which the system works, and in which it has failed.
    planned : list of str or int
        The states in which it is stopped on purpose. They are not up, and entering one is no
        failure.
    initial : str, int or mapping, optional
        The first state, or the probability of each. The default is the first up state.
    parameters : mapping, optional
        Names for numbers, expressions and distributions, which any transition may mention.
    name : str, optional
        A title for diagrams and reports.
    time_unit : {"s", "min", "h", "day", "year"}, optional
        The unit of the model's numbers. With it, expressions and times may name units, as in
        ``"1200 FIT + 0.02/year"`` and ``"10 years"``.
    phases : list of mapping, optional
        The phases of a mission, in order. Each has a ``name`` and a ``duration``, and may change
        ``parameters`` and replace ``down``.
    repeat_phases : bool
        Whether the phases begin again after the last, which otherwise goes on for ever.

    Examples
    --------
    >>> unit = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 1e-3})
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
        time_unit: str | None = None,
        phases: Sequence[Mapping[str, Any]] | None = None,
        repeat_phases: bool = False,
    ):
        mission = graph_mission({"phases": phases, "repeat_phases": repeat_phases})
        self._hold(
            CoreModel.of(StateGraph(initial, mission), Parameters(parameters, time_unit), name)
        )
        for kind, states in zip(KINDS, (up, down, planned), strict=True):
            if isinstance(states, Mapping) or not isinstance(states, Iterable):
                raise ModelError(f"{kind} must be a list of states, not {quoted(states)}")
            for state in [states] if isinstance(states, str) else states:
                self.add_state(state, kind)

    def _hold(self, core: CoreModel, *, editable: bool = False) -> None:
        # Once something else has seen the core, an edit works on a copy of it.
        self._core, self._editable = core, editable
        self._views: dict[str, Any] = {}

    @contextmanager
    def _editing(self) -> Iterator[StateGraph]:
        core = self._core if self._editable else self._core.explicit()
        assert isinstance(core.definition, StateGraph)
        yield core.definition
        self._hold(core, editable=True)

    @property
    def name(self) -> str | None:
        """The title in diagrams and reports. It may be set."""
        return self._core.name

    @name.setter
    def name(self, name: str | None) -> None:
        self._hold(self._core.relabelled(name=name), editable=self._editable)

    @property
    def time_unit(self) -> str | None:
        """The unit of the model's times and rates, if it was stated."""
        return self._core.parameters.time_unit

    @property
    def states(self) -> Mapping[str, str]:
        """Each state's kind: "up", "down" or "planned". Rules and units are explored for this."""
        if "states" not in self._views:
            if isinstance(graph := self._core.definition, StateGraph):
                pairs: Iterable[tuple[str, str]] = graph.digraph.nodes(data="kind")  # type: ignore[assignment]
            else:
                space = self._core.state_space
                names, kinds = space.names, space.kinds
                if space.phased is not None:  # as in the first phase in which it is found
                    names = space.phased.names
                    kinds = kinds[np.unique(space.phased.reported, return_index=True)[1]]
                pairs = zip(names, (KINDS[x] for x in kinds.tolist()), strict=True)
            self._views["states"] = dict(pairs)
        return MappingProxyType(self._views["states"])

    @property
    def parameters(self) -> Mapping[str, Term]:
        """Each parameter's definition: a number, an expression or a distribution."""
        return MappingProxyType(self._core.parameters)

    @property
    def graph(self) -> nx.MultiDiGraph[str]:
        """The model as a read-only ``networkx.MultiDiGraph``, which `from_networkx` takes back."""
        from markovrel.formats.graphs import read_only_graph

        if "graph" not in self._views:
            self._views["graph"] = read_only_graph(unwrap(self))
        graph: nx.MultiDiGraph[str] = self._views["graph"]
        return graph

    def add_state(
        self,
        name: str | int,
        kind: str = "up",
        *,
        label: str | None = None,
        position: Sequence[float] | None = None,
    ) -> None:
        """Declare a state.

        Parameters
        ----------
        name : str or int
            A whole number is taken as its digits.
        kind : {"up", "down", "planned"}
            Whether the system works there, has failed, or is stopped on purpose.
        label : str, optional
            A description for diagrams.
        position : pair of float, optional
            Where diagrams put it: x to the right and y upwards, in centimetres. The positions are
            scaled together if they are too close for the labels or too far apart for a page.

        Examples
        --------
        >>> unit = mr.Model(up=["ok"])
        >>> unit.add_state("overhaul", "planned")
        >>> dict(unit.states)
        {'ok': 'up', 'overhaul': 'planned'}
        """
        placed = {} if position is None else read_positions({state_name(name): position})
        with self._editing() as graph:
            graph.add_state(name, kind, label)
        if placed:
            self._hold(self._core.with_positions(placed), editable=True)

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
        every: float | str | None = None,
        at: float | str | Sequence[float | str] | None = None,
        speed: float | str | None = None,
    ) -> None:
        """Add a transition, which has a rate, a time, or set times.

        Parameters
        ----------
        source, target : str or int
            The states that it leaves and enters.
        rate : float or str, optional
            How often it happens per unit time. An expression may use the mission time ``t``.
        time : str or Distribution, optional
            The distribution of the time until it happens.
        clock : str, optional
            A name for that time. A named clock keeps its age while the system moves among the
            states that have a transition with it.
        probability : float or str, optional
            This transition's share, where one firing has several outcomes. At set times, the
            system stays where it is with the probability that is left.
        delay : str or Distribution, optional
            A time that passes, in a pending state, between a rate's trigger and its effect.
        label : str, optional
            A name by which rewards count its firings.
        every : float or str, optional
            The period of set times, which count from t = 0 whatever the system does. Transitions
            with the same dates and the same `clock` name, or none, are one event.
        at : float, str or list, optional
            A date or several. With `every`, they are the first, which is otherwise one period.
        speed : float or str, optional
            How fast the clock of `time` ages in the source state. At 0 it pauses and keeps its age.

        Examples
        --------
        >>> unit = mr.Model(up=["ok"], down=["failed"])
        >>> unit.add_transition("ok", "failed", time="weibull(shape=2, scale=1000)")
        >>> unit.add_transition("failed", "ok", rate=0.125, label="repair")
        """
        keys = {"rate": rate, "time": time, "clock": clock, "probability": probability}
        keys |= {"delay": delay, "label": label, "every": every, "at": at, "speed": speed}
        with self._editing() as graph:
            graph.add_transition(source, target, keys, self._core.parameters)

    def add_reward(
        self,
        name: str,
        *,
        states: Mapping[Any, float | str] | str | None = None,
        events: Mapping[str, float | str] | None = None,
    ) -> None:
        """Define earnings, such as output, profit or a repairer's busy time. Costs are negative.

        Parameters
        ----------
        name : str
            The name by which `Solution.reward` and `Solution.reward_rate` find it.
        states : mapping or str, optional
            The amount per unit time in each state. It may be one expression over `up`, earlier
            rewards and the variables of rules or units: "K0*up - K1*busy", or "100*working".
        events : mapping, optional
            The amount for each firing of the transitions with a label.

        Examples
        --------
        >>> unit = mr.Model(up=["ok"], down=["failed"])
        >>> unit.add_transition("ok", "failed", rate=0.01)
        >>> unit.add_transition("failed", "ok", rate=0.09, label="repair")
        >>> unit.add_reward("profit", states={"ok": 100}, events={"repair": -1000})
        >>> round(mr.solve(unit).reward_rate("profit"), 6)
        81.0
        """
        self._hold(unwrap(self).with_reward(name, states, events))

    def with_parameters(self, /, **values: Any) -> Model:
        """Make a copy in which some parameters have other values.

        Parameters
        ----------
        **values
            A number, an expression or a distribution for each parameter that changes.

        Returns
        -------
        Model
            The copy. Parameters that are defined by those follow them.

        Examples
        --------
        >>> mr.build("k-out-of-n").with_parameters(lam=1e-3).parameters["lam"]
        0.001
        """
        return wrap(unwrap(self).with_parameters(**values))

    def expand_stages(self, *, fit: int | None = None) -> Model:
        """Make a Markov model of this one, with the stages of each phase-type time as states.

        Parameters
        ----------
        fit : int, optional
            How many stages to fit to each time that is no phase type. Without it, such a time
            is refused.

        Returns
        -------
        Model
            A model that has only rates.

        Examples
        --------
        >>> unit = mr.Model(up=["ok"], down=["failed"])
        >>> unit.add_transition("ok", "failed", time="erlang(2, 0.01)")
        >>> list(unit.expand_stages().states)
        ['ok [stage 1]', 'ok [stage 2]', 'failed']
        """
        return wrap(expanded_model(unwrap(self), fit=fit))

    def validate(self) -> None:
        """Check the whole model, for which rules and units are explored.

        A model that is legal but suspicious, as with an unreachable state, gets a `ModelWarning`.

        Raises
        ------
        ModelError
            If the model is wrong.

        Examples
        --------
        >>> mr.build("standby").validate()
        """
        unwrap(self).validate()

    def __copy__(self) -> Model:
        return wrap(unwrap(self))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_views": {}}

    def __eq__(self, other: object) -> bool:
        return unwrap(self) == unwrap(other) if isinstance(other, Model) else NotImplemented

    def __repr__(self) -> str:
        return repr(self._core)

    def _repr_svg_(self) -> str | None:
        from markovrel.render.notebook import model_svg

        return model_svg(unwrap(self))


def wrap(core: CoreModel) -> Model:
    model = Model.__new__(Model)
    model._hold(core)
    return model


def unwrap(model: object, taker: str = "it") -> CoreModel:
    """The model as it is now, which no later edit changes. ``taker`` is named if it is none."""
    if not isinstance(model, Model):
        raise ModelError(f"{taker} takes a Model, not {quoted(model)}; see mr.build and mr.load")
    model._editable = False
    return model._core
