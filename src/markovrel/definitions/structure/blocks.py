"""Block structures: which units must work for the system to work.

A structure is a directed acyclic graph, since one block may be a part of many. Written out as a
tree it could be exponentially larger, so everything here visits each block once, without recursion.
"""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np

_Node = TypeVar("_Node", bound=Hashable)


@dataclass(frozen=True, eq=False, repr=False)
class _Composite:
    """A block that is made of parts. Two that are spelt alike are equal, whatever their names.

    ``name`` is its key in the model's ``blocks``, if it has one.
    """

    name: str | None = field(default=None, kw_only=True)
    digest: bytes = field(init=False)

    def __post_init__(self) -> None:
        keys = vars(self) | {"name": type(self).__name__}
        keys["parts"] = [part if isinstance(part, str) else part.digest for part in keys["parts"]]
        digest = hashlib.blake2b(repr(keys).encode(), digest_size=16).digest()
        object.__setattr__(self, "digest", digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Composite) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name or self.digest[:4].hex()}>"


@dataclass(frozen=True, eq=False, repr=False)
class Gate(_Composite):
    """It works when ``needed`` of its parts do. With no parts it is a constant."""

    needed: int
    parts: tuple[Block, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Series(Gate):
    """It needs all its parts, and its capacity is the least of theirs, not their sum."""


@dataclass(frozen=True, eq=False, repr=False)
class Standby(Gate):
    """Only ``needed`` parts run. The others wait to be switched in, in their order."""

    switch_failure: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Not(_Composite):
    """It works while its one part is failed."""

    parts: tuple[Block]


@dataclass(frozen=True, eq=False, repr=False)
class Network(_Composite):
    """It works when working links lead from source to target. ``parts[i]`` joins ``ends[i]``."""

    source: str
    target: str
    ends: tuple[tuple[str, str], ...]
    parts: tuple[Block, ...]
    directed: bool

    def arcs(self, link: int) -> list[tuple[str, str]]:
        tail, head = self.ends[link]
        return [(tail, head)] if self.directed else [(tail, head), (head, tail)]


@dataclass(frozen=True, eq=False, repr=False)
class Dynamic(_Composite):
    """A gate of a dynamic fault tree: the order of its parts' failures matters, or it acts on them.

    Its ``kind`` is one of these.

    spare
        It works with its first part, or else with another that no other such gate has claimed.
    priority_and, priority_or
        It is failed if all its parts have failed in order, or if the first has failed before any
        other. Failures at one instant are in order, unless it is ``strict``.
    functional_dependency
        When its first part fails, so do the others. It always works, as the next two do.
    sequence, mutex
        A part cannot fail while one before it works, or while any other is failed.
    """

    kind: str
    parts: tuple[Block, ...]
    strict: bool = False


Block: TypeAlias = str | Gate | Not | Network | Dynamic  # text names a unit

ALWAYS, NEVER = Gate(0, ()), Gate(1, ())


def postorder(roots: Iterable[_Node], children: Callable[[_Node], Iterable[_Node]]) -> list[_Node]:
    """Each node of an acyclic graph once, depth first, children before their parents."""
    seen: set[_Node] = set()
    order: list[_Node] = []
    path: list[_Node] = []
    waiting = [iter(roots)]
    while waiting:
        for node in waiting[-1]:
            if node not in seen:
                seen.add(node)
                path.append(node)
                waiting.append(iter(children(node)))
                break
        else:
            waiting.pop()
            if path:
                order.append(path.pop())
    return order


def parts_of(block: Block) -> tuple[Block, ...]:
    return () if isinstance(block, str) else block.parts


def blocks_in(*blocks: Block) -> list[Block]:
    """Every block within, once, parts before the whole."""
    return postorder(blocks, parts_of)


def units_in(*blocks: Block) -> list[str]:
    """Each unit once, in the order in which they first appear."""
    return [part for part in blocks_in(*blocks) if isinstance(part, str)]


def depth_of(block: Block) -> int:
    depths: dict[Block, int] = {}
    for whole in blocks_in(block):
        depths[whole] = max((1 + depths[part] for part in parts_of(whole)), default=0)
    return depths[block]


def is_coherent(*blocks: Block) -> bool:
    """Whether there is no negation within, so that no failure can mend them."""
    return not any(isinstance(part, Not) for part in blocks_in(*blocks))


def appearances(block: Block) -> Counter[Block]:
    """How often each block within would appear if the structure were written out as a tree."""
    counts = Counter([block])
    for whole in reversed(blocks_in(block)):
        for part in parts_of(whole):
            counts[part] += counts[whole]
    return counts


def connects(block: Network, parts: Sequence[Any]) -> Any:
    """Whether the links that work lead from source to target, in each of many states."""
    reached: dict[str, Any] = {node: np.False_ for ends in block.ends for node in ends}
    reached[block.source], growing = np.True_, True
    while growing:
        growing = False
        for link, passable in enumerate(parts):
            for tail, head in block.arcs(link):
                if (new := reached[tail] & passable & ~reached[head]).any():
                    reached[head], growing = reached[head] | new, True
    return reached[block.target]
