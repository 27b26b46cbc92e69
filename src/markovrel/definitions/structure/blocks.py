"""Block structures: which units must work for the system to work."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np


@dataclass(frozen=True)
class Gate:
    """It works when ``needed`` of its parts do."""

    needed: int
    parts: tuple[Block, ...]


@dataclass(frozen=True)
class Standby(Gate):
    """Only ``needed`` parts run. The others wait to be switched in, in their order."""

    switch_failure: str | None = None


@dataclass(frozen=True)
class Network:
    """It works when working links lead from source to target. ``parts[i]`` joins ``ends[i]``."""

    source: str
    target: str
    ends: tuple[tuple[str, str], ...]
    parts: tuple[Block, ...]
    directed: bool

    def arcs(self, link: int) -> list[tuple[str, str]]:
        tail, head = self.ends[link]
        return [(tail, head)] if self.directed else [(tail, head), (head, tail)]


Block: TypeAlias = str | Gate | Network  # text names a unit


def blocks_in(block: Block) -> Iterator[Block]:
    """Every block within, parts before the whole."""
    if not isinstance(block, str):
        for part in block.parts:
            yield from blocks_in(part)
    yield block


def units_in(block: Block) -> list[str]:
    """The units in the order in which they appear, with any repeats."""
    return [part for part in blocks_in(block) if isinstance(part, str)]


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
