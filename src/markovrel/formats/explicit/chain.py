"""What the explicit formats hold, and the numbers in them."""

from __future__ import annotations

import json
import math
import sys
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from markovrel.definitions.graph import state_name
from markovrel.errors import ModelError, quoted
from markovrel.expressions.parser import read_float
from markovrel.formats.text import read_lines
from markovrel.numerics.arrays import Array
from markovrel.statespace.process import NO_LABEL, Edges
from markovrel.support import limits
from markovrel.support.progress import advance

PROBABILITY_ROUNDING = 2e-3  # how far from 1 probabilities with three decimals may sum
_CHUNK = 20_000  # states written at a time


@dataclass
class ExplicitChain:
    """A Markov chain on the states 0, 1, ...

    ``labels`` gives the states that carry each label, and ``rewards`` the earnings per unit time.
    An edge's label is an index into ``actions``. A state's valuation is text such as "n=2, !lost".
    If it ``is_discrete``, its weights are probabilities and its rewards are per step.
    """

    size: int
    edges: Edges
    labels: dict[str, Array]
    rewards: dict[str, Array] = field(default_factory=dict)
    actions: Sequence[str] = ()
    names: Sequence[str] = ()
    valuations: Sequence[str] = ()
    is_discrete: bool = False
    step: float | None = None  # of a discrete-time chain, if the file states it


class EdgeList:
    """Edges as they are read, at 20 bytes each."""

    def __init__(self, size: int):
        self.size = size
        self.actions: dict[str, int] = {}
        self._source, self._target, self._label = array("i"), array("i"), array("i")
        self._rate = array("d")

    def add(self, source: int, target: int, rate: float, action: str | None = None) -> None:
        if not (0 <= source < self.size and 0 <= target < self.size):
            raise outside(target if 0 <= source < self.size else source, self.size)
        if rate < 0:
            raise ModelError(f"a rate cannot be negative, as {rate:g} is")
        self._source.append(source)
        self._target.append(target)
        self._rate.append(rate)
        actions = self.actions
        self._label.append(NO_LABEL if action is None else actions.setdefault(action, len(actions)))

    def edges(self) -> Edges:
        return Edges(*map(np.asarray, (self._source, self._target, self._rate, self._label)))


def outside(state: int, size: int) -> ModelError:
    return ModelError(f"there is no state {quoted(state)}: the states are 0 to {size - 1}")


def state_count(text: str | int) -> int:
    count = int(text)
    if not 1 <= count <= limits.STATES:
        raise ModelError(f"the number of states must be from 1 to the limit of {limits.STATES:,}")
    return count


def number(text: str) -> float:
    """A finite decimal or fraction. Anything else is a ``ValueError``."""
    if "/" in text:
        top, bottom = text.split("/")
        try:
            value = int(top) / int(bottom)
        except ArithmeticError:
            value = math.inf
        if value == 0 and int(top) != 0:
            raise ModelError(f"{quoted(text)} is outside the range of floating-point numbers")
    else:
        value = float(text) or read_float(text)
    if not math.isfinite(value):
        raise ModelError(f"{quoted(text.strip())} is not a finite number")
    return value


class NumberedLines:
    """A file's lines, in a ``with`` block that gives each error raised in it the line's number.

    A ``ValueError`` or ``LookupError`` there means that the line is not what was ``expected``.
    """

    def __init__(self, path: Path, expected: str, within: range = range(sys.maxsize)):
        self._lines, self._expected, self._within = read_lines(path), expected, within
        self._number, self.untrimmed = 0, ""

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        self._number = 0  # what goes wrong at the end of the file has no line
        number, self.untrimmed = next(self._lines)
        while number < self._within.start:
            number, self.untrimmed = next(self._lines)
        if number >= self._within.stop:
            raise StopIteration
        self._number = number
        return self.untrimmed.strip()

    def __enter__(self) -> NumberedLines:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._lines.close()
        if self._number and isinstance(error, ValueError | LookupError):
            unexpected = f"expected {self._expected}, found {quoted(self.untrimmed.strip())}"
            cause = error if isinstance(error, ModelError) else unexpected
            raise ModelError(f"line {self._number}: {cause}") from None


def read_name(text: str) -> str:
    """A state's name, from the JSON string that keeps it on one line."""
    if not text.startswith('"'):
        raise ValueError(text)
    name: str = json.loads(text)
    name.encode()  # refuses half a character
    return state_name(name)


def chunks(chain: ExplicitChain) -> Iterator[tuple[range, Edges]]:
    """Runs of states with their edges, which must be in order, reporting progress."""
    for first in range(0, chain.size, _CHUNK):
        states = range(first, min(first + _CHUNK, chain.size))
        start, stop = np.searchsorted(chain.edges.source, [states.start, states.stop])
        yield states, chain.edges.take(slice(start, stop))
        advance("writing", states.stop, chain.size)


def labels_by_state(chain: ExplicitChain, states: range) -> list[list[str]]:
    """The labels of each state in a run."""
    found: list[list[str]] = [[] for _ in states]
    for label, members in chain.labels.items():
        start, stop = np.searchsorted(members, [states.start, states.stop])
        for state in members[start:stop].tolist():
            found[state - states.start].append(label)
    return found


def check_reward_count(names: Sequence[str], size: int) -> None:
    if len(set(names)) < len(names):
        raise ModelError("two rewards have the same name")
    if len(names) * size > 10 * limits.STATES:
        raise ModelError(f"{len(names):,} rewards on {size:,} states are over the limit")
