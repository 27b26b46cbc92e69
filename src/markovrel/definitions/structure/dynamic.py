"""What can be known of dynamic blocks from the structure alone: who waits, and what cannot mix."""

from __future__ import annotations

import itertools

from markovrel.definitions.structure.blocks import (
    Block,
    Dynamic,
    Gate,
    Standby,
    blocks_in,
    parts_of,
    postorder,
    units_in,
)
from markovrel.errors import ModelError, quoted

PRIORITIES = ("priority_and", "priority_or")
RESTRICTIONS = ("sequence", "mutex")
CONSTRAINTS = ("functional_dependency", *RESTRICTIONS)  # they act on their parts, and always work


def dynamic_blocks(block: Block) -> list[Dynamic]:
    return [part for part in blocks_in(block) if isinstance(part, Dynamic)]


def service_links(block: Block) -> dict[Block, list[tuple[Block, bool]]]:
    """For each block that can wait as a spare, those through which it is in service.

    Each comes with whether it must also have claimed the block. To be watched by a constraint, as
    its trigger is, puts nothing in service.
    """

    def served(whole: Block) -> tuple[Block, ...]:
        return () if isinstance(whole, Dynamic) and whole.kind in CONSTRAINTS else parts_of(whole)

    in_use = set(postorder([block], served))
    links: dict[Block, list[tuple[Block, bool]]] = {}
    for whole in reversed(blocks_in(block)):
        if any(not is_spare and x not in links for x, is_spare in links.get(whole, ())):
            del links[whole]  # something that always runs holds it
        has_spares = isinstance(whole, Dynamic) and whole.kind == "spare"
        for index, part in enumerate(served(whole)):
            if has_spares or whole in in_use or part not in in_use:
                links.setdefault(part, []).append((whole, has_spares and index > 0))
    return links


def masking_gates(block: Block) -> dict[Block, list[Gate]]:
    """Each block that can cease to matter, with the gates that hold it.

    It is masked once each of them is failed or masked, and without repair it stays so. Only static
    gates within a dynamic block count, since the states of all their units are listed together.
    """
    inside = set(blocks_in(*dynamic_blocks(block)))
    wholes: dict[Block, list[Block]] = {}
    masking: dict[Block, list[Gate]] = {}
    for part in reversed(blocks_in(block)):
        around = wholes.get(part, [])
        gates = [x for x in around if isinstance(x, Gate) and x in inside]
        if gates and gates == around and all(x.needed > 1 or x in masking for x in gates):
            masking[part] = gates
        for inner in parts_of(part):
            wholes.setdefault(inner, []).append(part)
    return masking


def shared_by_standbys(block: Block) -> list[str]:
    """The units that wait in two standby blocks, of which neither is within the other."""
    waits_in: dict[str, list[Standby]] = {}
    for standby in blocks_in(block):
        if isinstance(standby, Standby):
            for unit in units_in(*standby.parts[standby.needed :]):
                waits_in.setdefault(unit, []).append(standby)
    return [
        unit
        for unit, standbys in waits_in.items()
        if any(inner not in blocks_in(outer) for inner, outer in itertools.pairwise(standbys))
    ]


def check_dynamic(block: Block) -> None:
    """A standby block has a switch of its own, which knows nothing of claims and triggers."""
    if not (dynamic := dynamic_blocks(block)):
        return
    standing_by = set(units_in(*(x for x in blocks_in(block) if isinstance(x, Standby))))
    for gate in dynamic:
        for unit in standing_by.intersection(units_in(gate) if standing_by else ()):
            raise ModelError(
                f"unit {quoted(unit)} is in both standby() and {gate.kind}(); "
                "write spare() in place of standby()"
            )
