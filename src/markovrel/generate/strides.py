"""Long steps along a thin chain of states, such as a queue or a counter.

A frontier of a few states gains nothing from arrays. But such a chain mostly repeats a short
cycle of steps, so its continuation can be guessed, and the guess checked in one go.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from markovrel.generate.rule import Formula, Rule, where
from markovrel.generate.states import Columns
from markovrel.numerics.arrays import Array

HISTORY = 128  # steps that are searched for a cycle
LARGEST = 2**52  # of a variable, so that arithmetic on it in floats is exact


def stride(
    path: Array, names: Sequence[str], moves: Sequence[tuple[Rule, Formula]], length: int
) -> Array:
    """At most ``length`` states that are certainly reached by going on as ``path`` did.

    States are rows of variables, and ``moves`` pairs each rule with its weight.
    """
    steps = np.diff(path, axis=0)
    periods = range(1, len(steps) // 2 + 1)
    period = next((p for p in periods if (steps[p:] == steps[:-p]).all()), None)
    if period is None:
        return path[:0]
    ahead = np.tile(steps[-period:], (length // period + 1, 1))[:length]
    guess = np.cumsum(np.vstack([path[-1], ahead]), axis=0, dtype=float)
    leads_on = _leads_on(guess, names, moves) & (np.abs(guess[1:]) <= LARGEST).all(axis=1)
    certain = length if leads_on.all() else int(np.argmin(leads_on))
    return guess[1 : certain + 1].astype(np.int64)


def _leads_on(rows: Array, names: Sequence[str], moves: Sequence[tuple[Rule, Formula]]) -> Array:
    """Whether some rule takes each state to the next."""
    position = {name: i for i, name in enumerate(names)}
    here = Columns(len(rows) - 1, lambda name: rows[:-1, position[name]])
    found = np.zeros(here.size, dtype=bool)
    for rule, weight in moves:
        index = where(np.logical_and(rule.guard(here), weight(here) > 0), here.size)
        if len(index):
            after = rows[index]
            for name, values in rule.effect(here.take(index)).items():
                after[:, position[name]] = values
            found[index] |= (after == rows[index + 1]).all(axis=1)
    return found
