"""Which units have lives whose clocks must slow down or pause, and so need a speed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from markovrel.definitions.structure.blocks import Block, units_in
from markovrel.definitions.structure.dynamic import RESTRICTIONS, dynamic_blocks, service_links
from markovrel.definitions.units.lumping import standby_ancestors
from markovrel.definitions.units.unit import Cause, Unit
from markovrel.distributions.base import stage_count_of
from markovrel.errors import ModelError, quoted
from markovrel.expressions.parameters import Parameters


def units_with_speeds(
    units: Mapping[str, Unit],
    causes: Sequence[Cause],
    block: Block,
    parameters: Parameters,
    *,
    failures_while_down: bool,
) -> frozenset[str]:
    """The units that may stop and go on, or age as spares, and that have an age to keep.

    Any other unit's life is simply switched off while it does not run.
    """
    places, spares = standby_ancestors(block), service_links(block)
    restored = {name for name, unit in units.items() if unit.is_restored}
    restored.update(name for cause in causes if cause.repair for name in cause.units)
    held, given_back = _stopped_by_gates(block, restored)
    found = set()
    for name, unit in units.items():
        ancestors = [] if () in places.get(name, [()]) else places[name]
        is_warm = any(mode.standby_life is not None for mode in unit)
        if (is_warm or unit.dormancy is not None) and not ancestors and name not in spares:
            raise ModelError(
                f"unit {quoted(name)} has a {'standby_life' if is_warm else 'dormancy'}, but never "
                "waits in a standby() block or a spare()"
            )
        trains = (units_in(part) for _, part in (ancestors[0] if ancestors else ()))
        pauses = not failures_while_down or len(ancestors) > 1 or name in given_back
        pauses |= any(len(train) > 1 and not restored.isdisjoint(train) for train in trains)
        if not (pauses or is_warm or name in held or unit.dormancy is not None):
            continue
        lives = (parameters.distribution(life, "life") for life in unit.lives)
        general = [life for life in lives if stage_count_of(life) != 1]
        if general and is_warm:
            raise ModelError(
                f"unit {quoted(name)}: warm standby needs exponential lives, not "
                f"{quoted(general[0])}; in place of a standby_life, give it a dormancy"
            )
        if general and name in held:
            raise ModelError(
                f"unit {quoted(name)}: a unit that {held[name]}() can hold back midway needs "
                f"exponential lives, not {quoted(general[0])}"
            )
        if general or unit.dormancy is not None or unit.maintenance is not None:
            found.add(name)
    return frozenset(found)


def _stopped_by_gates(block: Block, restored: set[str]) -> tuple[dict[str, str], set[str]]:
    """The units that a restriction can hold back midway, and the spares that can be given back."""
    held: dict[str, str] = {}
    given_back: set[str] = set()
    for gate in dynamic_blocks(block):
        is_mended = not restored.isdisjoint(units_in(gate))
        if gate.kind == "spare" and is_mended:
            given_back.update(units_in(*gate.parts[1:]))
        elif gate.kind in RESTRICTIONS:
            parts = gate.parts[gate.kind == "sequence" :]
            stopped = units_in(*(x for x in parts if is_mended or not isinstance(x, str)))
            held |= dict.fromkeys(stopped, gate.kind)
    return held, given_back
