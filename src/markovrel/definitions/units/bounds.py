"""A lower bound on the states of units, so that a hopeless search is refused before it starts."""

from __future__ import annotations

import math

import numpy as np

from markovrel.definitions.structure.bdd import WORKS, bdd_of
from markovrel.definitions.structure.blocks import units_in
from markovrel.definitions.structure.dynamic import dynamic_blocks
from markovrel.definitions.units.lumping import Lumping, UnitGroup, standby_ancestors
from markovrel.errors import TooManyStates
from markovrel.expressions.parameters import Parameters

_MOST_COUNTED = 1000  # so that 2^-n does not underflow


def refuse_if_too_large(lumping: Lumping, parameters: Parameters, max_states: int) -> None:
    exposed = _exposed(lumping, parameters)
    free = [x for x in lumping.groups if x.members[0] in exposed and _can_fail(x, parameters)]
    del free[_MOST_COUNTED:]
    least: float = math.prod(len(group.members) + 1 for group in free)
    if lumping.stops or not lumping.failures_while_down:
        least = (
            _until_down(lumping, {group.members[0] for group in free}) if least > max_states else 0
        )
    elif lumping.crews is not None:  # the orders of the queue when all are down
        queuing = sum(map(_queues_at_once, free))
        least = max(least, math.perm(queuing, max(queuing - lumping.crews, 0)))
    if least > max_states:
        size = f"{int(least):,}" if least < 1e15 else f"1e{math.floor(math.log10(least))}"
        raise TooManyStates(
            f"the graph of these units has at least {size} states"
            f"{' up to the first failure' * lumping.stops}, and max_states is {max_states:,}"
        )


def _exposed(lumping: Lumping, parameters: Parameters) -> set[str]:
    """Units that run from the start, and go on running whichever others of them fail."""
    places = standby_ancestors(lumping.block)
    exposed = {name for name, ancestors in places.items() if ancestors == [()]}
    for standby in lumping.slots:
        if parameters.number(standby.switch_failure or 0, "switch_failure") < 1:
            firsts = {
                x: part for part in standby.parts[: standby.needed] for x in units_in(part)[:1]
            }
            exposed.update(x for x, part in firsts.items() if places[x] == [((standby, part),)])
    return exposed - set(units_in(*dynamic_blocks(lumping.block)))


def _queues_at_once(group: UnitGroup) -> bool:
    unit = group.unit
    return unit.part is None and all(x.repair is not None and x.test is None for x in unit)


def _can_fail(group: UnitGroup, parameters: Parameters) -> bool:
    lives = [mode.life for mode in group.unit if mode.life is not None]
    return any(parameters.distribution(life, "life").mean() < math.inf for life in lives)


def _until_down(lumping: Lumping, free: set[str]) -> float:
    """The ways for the free units to fail and leave the system up, or only just take it down."""
    if dynamic_blocks(lumping.block) or not (diagram := bdd_of(lumping.block)).is_coherent:
        return 0.0
    is_free = np.array([name in free for name in diagram.units])
    failed = 0.5 * is_free[:, None]
    up = diagram.chance(WORKS, 1 - failed, failed)[0] * 2.0 ** len(free)
    # An up state and a unit that is critical in it; a down state has one for each failed unit.
    fatal = diagram.birnbaum(1 - failed, failed)[is_free].sum() * 2.0 ** (len(free) - 1)
    return float(up + fatal / (1 + len(free) - diagram.shortest_path(is_free))) * (1 - 1e-9)
