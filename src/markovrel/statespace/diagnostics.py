"""Warnings for a stated graph that is legal, but probably not what was meant."""

from __future__ import annotations

import numpy as np

from markovrel.definitions.base import UP
from markovrel.errors import ModelWarning, listed, warn
from markovrel.numerics.graphs import adjacency, reachable
from markovrel.statespace.space import StateSpace


def warn_if_suspicious(space: StateSpace, *, has_phases: bool) -> None:
    """Warn of unreachable states, and of up states with no way out.

    The graph is judged as stated: setting a parameter to zero is a question, not a slip.
    """
    size, none = len(space.kinds), np.empty(0, dtype=int)
    groups = [b for b in space.groups if 0 not in (b.timing.rate, b.timing.probability)]
    source = np.concatenate([none, *(group.source for group in groups)])
    target = np.concatenate([none, *(group.target for group in groups)])
    starts = np.zeros(size, dtype=bool)
    starts[[state for state, share in space.initial.items() if share != 0]] = True

    reached = reachable(adjacency(size, source, target), starts)
    if not reached.all():
        names = listed(space.names[i] for i in np.flatnonzero(~reached).tolist())
        warn(f"unreachable from the initial state: {names}; is a transition missing?", ModelWarning)

    stuck = reached & (space.kinds == UP)
    stuck[source[source != target]] = False
    static = not space.groups and len(space.initial) > 1  # only chances, and no time
    if stuck.any() and not static and not has_phases:  # a phase may make it a down state
        names = listed(space.names[i] for i in np.flatnonzero(stuck).tolist())
        warn(f"no way out of the up state {names}: once there, it never fails", ModelWarning)
