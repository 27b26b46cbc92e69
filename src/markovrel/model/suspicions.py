"""Warnings for a drawn model that is legal, but probably not what was meant."""

from __future__ import annotations

import numpy as np

from markovrel.errors import ModelWarning, listed, warn
from markovrel.model.skeleton import UP, Skeleton
from markovrel.numerics.classes import adjacency, reachable


def warn_of_suspicions(skeleton: Skeleton) -> None:
    """Warn of unreachable states, and of up states with no way out.

    The graph is judged as drawn: setting a parameter to zero is a question, not a slip.
    """
    size, none = len(skeleton.kinds), np.empty(0, dtype=int)
    bundles = [b for b in skeleton.bundles if 0 not in (b.timing.rate, b.timing.probability)]
    source = np.concatenate([none, *(bundle.source for bundle in bundles)])
    target = np.concatenate([none, *(bundle.target for bundle in bundles)])
    starts = np.zeros(size, dtype=bool)
    starts[[state for state, share in skeleton.initial.items() if share != 0]] = True

    reached = reachable(adjacency(size, source, target), starts)
    if not reached.all():
        names = listed(skeleton.names[i] for i in np.flatnonzero(~reached).tolist())
        warn(f"unreachable from the initial state: {names}; is a transition missing?", ModelWarning)

    stuck = reached & (skeleton.kinds == UP)
    stuck[source[source != target]] = False
    static = not skeleton.bundles and len(skeleton.initial) > 1  # only chances, and no time
    if stuck.any() and not static:
        names = listed(skeleton.names[i] for i in np.flatnonzero(stuck).tolist())
        warn(f"no way out of the up state {names}: once there, it never fails", ModelWarning)
