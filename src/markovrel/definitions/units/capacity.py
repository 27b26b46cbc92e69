"""The capacity of a system of units, as an expression over its state."""

from __future__ import annotations

import math

from markovrel.definitions.structure.blocks import Block, Gate, Series, Standby, blocks_in
from markovrel.definitions.units.encoding import Encoding
from markovrel.expressions.tree import Expression, Name, Number, call, joined, operation

_UNLIMITED = Number(math.inf)


def capacity_of(block: Block, encoding: Encoding) -> Expression | None:
    """The least in series, and otherwise the sum of the working parts that are in service.

    It is 0 while the block does not work. It is None if a network or a gate of a fault tree holds
    a unit that has a capacity, since a flow has no such simple meaning there.
    """
    capacities = encoding.lumping.capacities
    # What each block gives while it works.
    given: dict[Block, Expression | None] = {}
    for whole in blocks_in(block):
        if isinstance(whole, str):
            given[whole] = Number(capacities.get(whole, math.inf))
            continue
        parts = [x for part in whole.parts if (x := given[part]) is not None]
        if len(parts) == len(whole.parts) and all(x == _UNLIMITED for x in parts):
            given[whole] = _UNLIMITED
        elif len(parts) < len(whole.parts) or not isinstance(whole, Gate):
            given[whole] = None
        elif isinstance(whole, Series):
            given[whole] = call("min", *(x for x in parts if x != _UNLIMITED))
        else:
            counts = [(x, encoding.works(x)) for x in whole.parts]
            if isinstance(whole, Standby):
                counts = [(slot.part, Name(x)) for slot, x in encoding.serving[whole].items()]
            each = dict(zip(whole.parts, parts, strict=True))
            total = joined("+", (_times(count, each[part]) for part, count in counts))
            given[whole] = encoding.named("capacity", total)
    top = given[block]
    return None if top is None else _times(encoding.works(block), top)


def _times(count: Expression, amount: Expression) -> Expression:
    """Their product, where none of an unlimited amount is 0."""
    return call("if", count, operation(count, "*", amount), 0)
