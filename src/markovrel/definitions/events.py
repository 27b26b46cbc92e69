"""The event system: integer variables, and events that change them, all held as data.

Rules and units are both lowered to this form. It lists no state, so it exists for a model of any
size. Guards and new values are expression trees over the variables, the named formulas and the
parameters. What would be long or slow as an expression is a primitive: the queue for the crews,
the switch of a standby block, and the connectivity of a network.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from markovrel.definitions.structure.blocks import Network
from markovrel.definitions.timing import Timing
from markovrel.errors import ModelError
from markovrel.expressions.tree import ONE, ZERO, Expression, Name, operation

LARGEST = 2**52  # of a variable, so that arithmetic on it in floats is exact


@dataclass(frozen=True)
class Assign:
    """New values for some variables, all worked out from the old ones."""

    values: Mapping[str, Expression]


def added(variable: str, sign: str, amount: Expression) -> Assign:
    return Assign({variable: operation(Name(variable), sign, amount)})


@dataclass(frozen=True)
class CrewQueue:
    """The failed units that wait for a repair crew or a spare part, first come, first served.

    The variables ``positions`` hold each waiting unit's repair class plus one, and then zeros.
    ``waiting`` names the variable that counts them for each class, and ``free`` is the number of
    crews with nothing to do, or of parts in stock.
    """

    positions: tuple[str, ...]
    waiting: Mapping[int, str]
    free: Expression


@dataclass(frozen=True)
class Enqueue:
    """``count`` units of a repair class need a crew. Those that find none free join the queue."""

    queue: CrewQueue
    repair_class: int
    count: Expression


@dataclass(frozen=True)
class Dequeue:
    """The first unit in the queue, if there is one, gets a crew."""

    queue: CrewQueue


@dataclass(frozen=True)
class Switch:
    """A standby block's answer to the event so far.

    Each slot of the block has a variable in ``serving``, which counts its parts in service, and a
    ``supply`` of parts that work. A part that has failed in service since the event began is
    replaced from the first slot that has a spare, unless the switch is ``stuck``. A part that has
    been repaired takes one of the ``needed`` places if it is vacant, and otherwise waits.
    """

    needed: int
    serving: tuple[str, ...]
    supply: tuple[Expression, ...]
    stuck: bool = False


Update: TypeAlias = Assign | Enqueue | Dequeue | Switch


@dataclass(frozen=True)
class Outcome:
    """Updates that are made one after another, with a probability."""

    updates: tuple[Update, ...]
    probability: Expression = ONE


@dataclass(frozen=True)
class Event:
    """Where ``guard`` holds it is enabled, and when it fires one of its ``outcomes`` follows.

    The first and last outcome are the extremes: where those two agree, all of them do. ``place``
    names the event in messages.
    """

    place: str
    timing: Timing
    guard: Expression
    outcomes: tuple[Outcome, ...]


@dataclass(frozen=True)
class Connectivity:
    """True where the ``links`` that are true lead from the network's source to its target."""

    network: Network
    links: tuple[Expression, ...]


@dataclass(frozen=True)
class EventSystem:
    """A model as variables and events.

    Attributes
    ----------
    variables
        Each variable's value before anything has happened.
    events
        In the order in which they were stated.
    down, planned
        The conditions for those kinds of state. Down comes first, and any other state is up.
    name_of
        The name of the state with these values of the variables.
    formulas
        Named values, which any expression and any reward may mention. They form no circle.
    initial_draws
        Independent chances at t = 0. One outcome of each happens, in turn, as a single event.
    initial_switching
        How the standby blocks answer those draws.
    invariants
        Conditions that must hold in every reachable state, each under the text that reports it.
    bounded
        Whether it is known that no variable can grow without end.
    stops
        Whether it is known that no event is enabled in a down state.
    """

    variables: Mapping[str, int]
    events: Sequence[Event]
    down: Expression
    name_of: Callable[[Sequence[int]], str]
    planned: Expression = ZERO
    formulas: Mapping[str, Expression | Connectivity] = field(default_factory=dict)
    initial_draws: Sequence[tuple[Outcome, ...]] = ()
    initial_switching: tuple[Outcome, ...] = (Outcome(()),)
    invariants: Mapping[str, Expression] = field(default_factory=dict)
    bounded: bool = False
    stops: bool = False

    @property
    def names(self) -> dict[str, None]:
        """What an expression may mention beside the parameters."""
        return dict.fromkeys([*self.formulas, *self.variables])


def broken_invariant(text: str, state: str) -> ModelError:
    return ModelError(f"{text}; that fails in state {state}")
