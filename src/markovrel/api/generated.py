"""Models that are described, so that their states are generated."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec

from markovrel.api.model import Model, wrap
from markovrel.core.generated import rules_model, units_model
from markovrel.definitions.reading import check_keys

if TYPE_CHECKING:
    import networkx as nx

_Keys = ParamSpec("_Keys")


def _checks_its_keys(function: Callable[_Keys, Model]) -> Callable[_Keys, Model]:
    """Programs pass a file's keys straight on, so a wrong or missing one is a ``ModelError``."""
    arguments = inspect.signature(function).parameters
    required = [key for key, argument in arguments.items() if argument.default is argument.empty]

    @functools.wraps(function)
    def checked(*positional: _Keys.args, **keys: _Keys.kwargs) -> Model:
        check_keys(keys, arguments, required=() if positional else required)
        return function(*positional, **keys)

    return checked


@_checks_its_keys
def from_rules(
    *,
    variables: Mapping[str, int | str],
    rules: Sequence[Mapping[str, Any]],
    down_when: str,
    planned_when: str | None = None,
    invariants: Mapping[str, str] | None = None,
    phases: Sequence[Mapping[str, Any]] | None = None,
    repeat_phases: bool = False,
    max_states: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    name: str | None = None,
    time_unit: str | None = None,
) -> Model:
    """Make a model from integer variables and guarded transitions.

    Parameters
    ----------
    variables : mapping
        Each variable's initial value.
    rules : list of mapping
        Each has the keys of `Model.add_transition`, with ``when`` (a condition) and ``set`` (new
        values, all worked out from the old ones) in place of the two states.
    down_when : str
        The condition under which the system is down.
    planned_when : str, optional
        The condition under which a system that is not down is stopped on purpose.
    invariants : mapping, optional
        Conditions that every reachable state must satisfy, each under the text that reports it:
        ``{"n must not be negative": "n >= 0"}``.
    phases : list of mapping, optional
        The phases of a mission, in order. Each has a ``name`` and a ``duration``, and may change
        ``parameters`` and replace ``down_when``.
    repeat_phases : bool
        Whether the phases begin again after the last, which otherwise goes on for ever.
    max_states : int, optional
        The most states that may be listed. The default is five million.
    parameters : mapping, optional
        As for `Model`.
    name, time_unit : str, optional
        As for `Model`.

    Returns
    -------
    Model
        Its states are those that the rules can reach.

    Examples
    --------
    >>> mr.from_rules(
    ...     variables={"working": 3},
    ...     rules=[{"rate": "working*0.01", "set": {"working": "working - 1"}}],
    ...     down_when="working < 2",
    ... )
    <Model: 4 states, 3 transitions>
    """
    return wrap(rules_model(locals()))


@_checks_its_keys
def from_units(
    *,
    units: Mapping[str, Mapping[str, Any]],
    structure: str | nx.Graph[Any],
    blocks: Mapping[str, str] | None = None,
    terminals: tuple[Any, Any] | None = None,
    crews: int | str | None = None,
    parts: Mapping[str, Mapping[str, Any]] | None = None,
    common_cause: Sequence[Mapping[str, Any]] = (),
    failures_while_down: bool = True,
    merge: bool = True,
    phases: Sequence[Mapping[str, Any]] | None = None,
    repeat_phases: bool = False,
    max_states: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    name: str | None = None,
    time_unit: str | None = None,
) -> Model:
    """Make a model from units and the reliability block diagram that joins them.

    Parameters
    ----------
    units : mapping
        Each unit has a ``life`` or a ``probability`` of being failed, and may have a ``repair``
        and a ``standby_life`` or a ``test``; or it has several ``modes`` with those keys. It may
        also have a ``count``, a ``dormancy``, a ``part``, ``maintenance`` and a ``capacity``.
    structure : str or networkx.Graph
        Text made of ``series``, ``parallel``, ``k_out_of_n``, ``standby``, ``network`` and
        ``not``, or a graph whose edges or nodes are units.
    blocks : mapping, optional
        Names for blocks, which the structure and other blocks may use any number of times.
    terminals : pair of nodes, optional
        The two nodes of such a graph that working units must connect.
    crews : int or str, optional
        How many units can be in repair at once. The others wait, first come, first served.
    parts : mapping, optional
        Each spare part's ``stock``, and the ``lead_time`` of the order that each failure places.
    common_cause : list of mapping
        Each fails all its ``units`` together at a ``rate``, and may name their ``mode`` or have a
        ``repair`` of its own.
    failures_while_down : bool
        Whether units go on failing while the system is down.
    merge : bool
        Whether identical units are counted together (lumped) wherever that is exact.
    phases : list of mapping, optional
        The phases of a mission, in order. Each has a ``name`` and a ``duration``, and may change
        ``parameters`` and replace ``structure``.
    repeat_phases : bool
        Whether the phases begin again after the last, which otherwise goes on for ever.
    max_states : int, optional
        The most states that may be listed. The default is five million.
    parameters : mapping, optional
        As for `Model`.
    name, time_unit : str, optional
        As for `Model`.

    Returns
    -------
    Model
        Its states are listed only when a method needs them.

    Examples
    --------
    >>> pump = {"life": "exponential(mean=1000)", "repair": "exponential(mean=8)"}
    >>> pumps = mr.from_units(units={"A": pump, "B": pump}, structure="parallel(A, B)", crews=1)
    >>> list(pumps.states)
    ['all working', '1 of A/B down', '2 of A/B down']
    """
    return wrap(units_model(locals()))
