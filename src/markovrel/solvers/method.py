"""What a method is asked, and the few things that it must supply.

Every measure is a reward structure, queried in one of four ways: its instantaneous rate at a time,
its cumulative amount up to a time, its steady-state rate, or its total over all time.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import sparse

from markovrel.core.model import CoreModel
from markovrel.definitions.base import DOWN, PLANNED, UP, ImplicitDefinition
from markovrel.distributions.base import positive, whole
from markovrel.errors import ModelError, SolverError, TooManyStates, located, quoted
from markovrel.expressions.parameters import Term
from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.statespace.process import Edges, Process
from markovrel.statespace.rewards import reward_values

_FEW_STATES = 50
_ONLY_MEANS = "it gives the mean of the downtime, and not its distribution"


class NotApplicable(SolverError):
    """This method cannot give this measure, though another may. The message says why."""


@dataclass(frozen=True)
class OverVariables:
    """The gains (``sign`` 1) or costs (−1) per unit time of a reward written over the variables.

    Indexing it lists the model's states. A method that needs none reads ``term`` instead.
    """

    model: CoreModel = field(compare=False)
    name: str
    sign: int

    @property
    def term(self) -> Term:
        term = self.model.reward(self.name).states
        assert not isinstance(term, Mapping)
        return term

    @cached_property
    def _values(self) -> Array:
        model = self.model
        with located(f"reward {quoted(self.name)}"):
            states, _ = reward_values(model.reward(self.name), model.state_space, model.parameters)
        return np.asarray(np.maximum(self.sign * states, 0.0))

    def __getitem__(self, states: Any) -> Any:
        return self._values[states]


@dataclass(frozen=True, eq=False)
class RewardStructure:
    """Something that accrues in states and on transitions, and is never negative.

    It has one column, or with ``each`` a column for the time in each of the process's names.
    """

    kinds: tuple[int, ...] = ()  # 1 per unit time in states of these kinds
    failures: bool = False  # 1 for each move from a state that is not down to one that is
    states: Array | OverVariables | None = None  # per unit time, by state of the state space
    events: Mapping[str, float] = field(default_factory=dict)  # per firing, by label
    each: bool = False

    @property
    def counts_events(self) -> bool:
        return self.failures or bool(self.events)

    def width(self, process: Process) -> int:
        return len(process.names) if self.each else 1

    def in_states(self, process: Process) -> Array:
        """The amount per unit time in each state, for a reward with one column."""
        amounts: Array = np.isin(np.arange(3), self.kinds).astype(float)[process.kinds]
        return amounts if self.states is None else amounts + self.states[process.origin]

    def on_edges(self, process: Process, edges: Edges) -> Array:
        """The amount for one move along each edge."""
        by_label = np.array([*(self.events.get(label, 0.0) for label in process.labels), 0.0])
        amounts: Array = by_label[edges.label]
        if self.failures:
            down = process.kinds == DOWN
            amounts += down[edges.target] & ~down[edges.source]
        return amounts

    def by_source(self, process: Process, edges: Edges) -> Array:
        """For each state, the sum over its edges of weight times amount."""
        if not self.counts_events:
            return np.zeros(process.size)
        amounts = edges.weight * self.on_edges(process, edges)
        return np.bincount(edges.source, amounts, minlength=process.size).astype(float)

    def columns(self, process: Process) -> Array | Sparse:
        """(states, columns): what accrues per unit time, moves at constant rates included."""
        if self.each:
            entries = (np.ones(process.size), (np.arange(process.size), process.owner))
            return sparse.csr_array(entries, shape=(process.size, len(process.names)))
        return (self.in_states(process) + self.by_source(process, process.rates))[:, None]


WORKING = RewardStructure(kinds=(UP,))
NOT_WORKING = RewardStructure(kinds=(DOWN, PLANNED))
FAILED = RewardStructure(kinds=(DOWN,))
NOT_FAILED = RewardStructure(kinds=(UP, PLANNED))
FAILURES = RewardStructure(failures=True)
EACH_STATE = RewardStructure(each=True)


@dataclass(frozen=True)
class Settings:
    """What the user asked of ``solve``. None leaves the choice to the method."""

    rtol: float | None = None
    runs: int | None = None
    seed: int | None = None
    executor: Any = None
    method: str = "auto"
    first_look: bool = False  # many measures are wanted soon, so a simulation may stop at 5%

    @classmethod
    def read(
        cls,
        method: str,
        rtol: float | None,
        runs: int | None = None,
        seed: int | None = None,
        executor: Any = None,
    ) -> Settings:
        if rtol is not None and positive("rtol", rtol) >= 1:
            raise ModelError(f"rtol must be below 1, not {rtol}")
        runs = None if runs is None else whole("runs", runs, 2)
        return cls(rtol, runs, None if seed is None else whole("seed", seed, 0), executor, method)


DEFAULTS = Settings()


@dataclass(frozen=True)
class Problem:
    """A model, either for all time or stopped in the first down state that it enters."""

    model: CoreModel
    until_failure: bool
    settings: Settings = DEFAULTS
    given: Process | None = None

    def with_process(self, process: Process) -> Problem:
        """The same question about a process that a method has made of this one."""
        return replace(self, given=process)

    @property
    def process(self) -> Process:
        """Its reachable part, before stage expansion. A generated model is explored here."""
        if isinstance(self._explored, str):
            raise NotApplicable(self._explored)
        return self._explored

    @property
    def allowance(self) -> float:
        """The estimated seconds that one reading may take: few for a small model.

        Estimates count operations and never read a clock, so no answer depends on the machine.
        """
        explored = self.given or vars(self).get("_explored")
        small = (
            isinstance(explored, Process) and min(explored.size, len(explored.names)) < _FEW_STATES
        )
        insists = self.settings.rtol is not None or self.settings.method != "auto"
        return (8.0 if small else 100.0) * (6 if insists else 1)

    @cached_property
    def whole(self) -> Process:
        """With its unreachable states too, so that there is one for each of its names."""
        return (self.model.until_failure() if self.until_failure else self.model).process

    @cached_property
    def _explored(self) -> Process | str:
        """The process, or why it is too large, so that no second method tries again."""
        if self.given is not None:
            return self.given.pruned()
        try:
            whole = self.whole
        except TooManyStates as error:
            return str(error)
        if self.until_failure:
            return whole.until_failure()
        # A search finds only reachable states, but a clock may turn out never to fire.
        is_searched = isinstance(self.model.definition, ImplicitDefinition)
        has_only_rates = all(x.timing.rate is not None for x in self.model.state_space.groups)
        is_plain = is_searched and has_only_rates and not (whole.varying or whole.clocks)
        return whole if is_plain else whole.pruned()


class Method(ABC):
    """A way to read rewards. Times are distinct, ascending, finite and not negative.

    The constructor, or any reading, raises ``NotApplicable`` with the states and clocks that
    prevent it. Readings in time have shape (times, columns), and the others (columns,).
    """

    name: ClassVar[str]
    form: ClassVar[Literal["definition", "event system", "process"]] = "process"  # that it needs
    exact: bool = True
    centred: ClassVar[bool] = False  # see second_moment
    hazard_settles: ClassVar[bool] = True  # whether the final hazard stands for a late one
    reason: str  # why it suits the model, as `markovrel show` prints it
    note = ""  # what the user should know of how its latest readings were made
    limited_by: Problem | None = None  # whose allowance it must keep to, unless it was named

    @abstractmethod
    def __init__(self, problem: Problem): ...

    @classmethod
    def for_problem(cls, problem: Problem) -> Method:
        """The method set up for a problem, which it may first restate or hand to a simpler one."""
        return cls(problem)

    @property
    @abstractmethod
    def default_rtol(self) -> float:
        """The relative accuracy that it promises when the user names none."""

    def cost(self, times: Array | None) -> float:
        """An estimate in seconds of a reading at these times, or with None of any other.

        ``auto`` passes over a method whose estimate is above the problem's ``allowance``. A method
        that is quick, or that limits its own work, need not give one.
        """
        return 0.0

    def refuse_slow(self, times: Array | None) -> None:
        """Raise ``NotApplicable`` if ``auto`` should not wait for a reading at these times."""
        if self.limited_by is not None:
            self.refuse_wait(self.cost(times))

    def refuse_wait(self, seconds: float) -> None:
        """The same for a step whose cost is known only during the reading."""
        if self.limited_by is not None and seconds > self.limited_by.allowance:
            raise NotApplicable(
                f"it would take about {float(f'{seconds:.1g}'):,.0f} seconds; "
                f"name the method {self.name!r} to wait for it"
            )

    @abstractmethod
    def instantaneous(self, reward: RewardStructure, times: Array) -> Bounded:
        """The expected rate of accrual just after each time."""

    @abstractmethod
    def cumulative(self, reward: RewardStructure, times: Array) -> Bounded:
        """The expected amount in [0, t]."""

    @abstractmethod
    def steady_state(self, reward: RewardStructure) -> Bounded:
        """The limit of the amount in [0, t] over t."""

    @abstractmethod
    def total(self, reward: RewardStructure) -> Bounded:
        """The expected amount over all time, which may be infinite."""

    def lifetime_variance(self) -> Bounded:
        """The variance of the time T to failure, for a problem that stops there."""
        mean = self.total(NOT_FAILED)
        if np.isinf(mean.value).all() or not mean.value.any():
            return mean
        value, error = moment = self.second_moment(mean.value)
        if self.centred:  # the mean square about an estimate is off by the square of its error
            return Bounded(value, error + mean.error**2 * (value > 0))
        value, error = moment.minus(mean.times(mean))
        return Bounded(np.maximum(value, 0.0), error)

    def second_moment(self, mean: Array) -> Bounded:
        """E[T²], or E[(T − mean)²] if the method is ``centred``. The mean is finite, above 0."""
        raise NotApplicable(f"the {self.name} method gives no variance")

    def downtime_exceeds(self, x: float, times: Array) -> Bounded:
        """The chance that the time not up in [0, t] is more than x."""
        raise NotApplicable(_ONLY_MEANS)

    def downtime_quantile(self, p: float, times: Array) -> Bounded:
        """The least x that the time not up in [0, t] stays within, with chance p."""
        raise NotApplicable(_ONLY_MEANS)

    def far_hazard(self, times: Array) -> Bounded:
        """The hazard where the reliability underflows, or NaN where that is not known either."""
        return Bounded(np.full((len(times), 1), np.nan), np.full((len(times), 1), np.inf))

    def final_hazard(self) -> Bounded:
        """The limit of the hazard, for a problem that stops at failure."""
        raise NotApplicable(f"the {self.name} method gives the hazard only at finite times")
