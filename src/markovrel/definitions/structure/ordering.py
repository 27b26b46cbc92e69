"""Orders of a module's variables, on which the size of its decision diagram depends.

No one rule is best for all structures, so there are several. Each is a depth-first search, which
keeps the variables of a gate together, and they differ in which part of a gate they take first.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator

from markovrel.definitions.structure.blocks import Network, postorder
from markovrel.definitions.structure.modules import GateGraph

_WIDE = 100  # parts, beyond which a gate's are ranked once and not after each choice

# A part's rank from the number of its variables that have no place yet, and of all its variables.
_Rank = Callable[[int, int, int], tuple[float, ...]]


def variable_orders(graph: GateGraph) -> Iterator[list[int]]:
    """Different orders, beginning with the one in which the structure was written."""
    written = graph.variables()
    yield written
    support = {variable: 1 << index for index, variable in enumerate(written)}
    for vertex, gate in graph.gates.items():
        support[vertex] = 0
        for part in gate.parts:
            support[vertex] |= support[part]
    uses = Counter(part for gate in graph.gates.values() for part in gate.parts)
    ranks: list[_Rank] = [
        lambda part, new, size: (new, -size),  # that which adds the fewest variables
        lambda part, new, size: (new / max(size, 1), -size),  # that which is nearest to complete
        lambda part, new, size: (-uses[part], -size),  # that which is used most often
    ]
    found = [written]
    for rank in ranks:
        if (order := _search(graph, support, rank)) not in found:
            found.append(order)
            yield order


def _search(graph: GateGraph, support: dict[int, int], rank: _Rank) -> list[int]:
    placed = 0

    def key(part: int) -> tuple[float, ...]:
        return rank(part, (support[part] & ~placed).bit_count(), support[part].bit_count())

    def parts(vertex: int) -> Iterator[int]:
        nonlocal placed
        gate = graph.gates.get(vertex)
        if gate is None:
            placed |= support[vertex]
        elif isinstance(gate.needed, Network):  # its links are in the order of a sweep
            yield from gate.parts
        elif len(gate.parts) > _WIDE:
            yield from sorted(gate.parts, key=key)
        else:
            left = list(gate.parts)
            while left:
                left.remove(best := min(left, key=key))
                yield best

    return [vertex for vertex in postorder([graph.top], parts) if vertex not in graph.gates]
