"""Finite state projection: a chain in time, followed only in the states that it is likely to visit.

A move out of those states leads to one absorbing state. The reward then lies between that of a
chain which earns nothing there, and one which earns the most (Munsky and Khammash, J. Chem. Phys.
124, 2006). So the choice of the states needs only a guess, and cannot make the answer wrong.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import DENSE, Array, Sparse
from markovrel.numerics.gauss_seidel import GaussSeidel
from markovrel.numerics.graphs import level_edges
from markovrel.numerics.products import rows_of
from markovrel.numerics.renumbering import leak_from, restricted

_FAINT = 1e-280


class Truncation:
    """``incoming`` has a row for each target and no diagonal, and is in breadth-first order.

    ``shares`` is a rough solution of x (1/t − Q) = initial / t: the distribution at a random time
    whose mean is the horizon t.
    """

    def __init__(self, incoming: Sparse, exits: Array, initial: Array, horizon: float):
        self._incoming, self._initial = incoming, initial
        horizon = float(np.clip(horizon, 1e-100, 1e100))
        leaving, starts = exits + 1 / horizon, initial > 0
        sweeps = GaussSeidel(rows_of(incoming), 1 / leaving, exits, starts, level_edges(incoming))
        source = initial / horizon + _FAINT * leaving
        x = sweeps.sweep(np.zeros(len(initial)), source)
        likely = 0
        for count in range(int(np.clip(exits.max() * horizon / 50, 2, 100))):
            x = sweeps.sweep(x / x.sum(), source)
            if count % 4 == 3:
                before, likely = likely, int(np.count_nonzero(x > 1e-18))
                if abs(likely - before) < likely / 50 or likely > 0.9 * len(x):
                    break
        self.shares: Array = x / x.sum()
        visits = self.shares * leaving * horizon
        self._octaves = np.frexp(visits)[1] + 1100
        self._rarer = np.cumsum(np.bincount(self._octaves, visits))
        # The sparse methods are quicker than the dense ones that a smaller chain would get.
        counts = np.cumsum(np.bincount(self._octaves))
        self._enough = counts.searchsorted(len(x) - DENSE, side="right")

    def likely_states(self, lost: float) -> Array:
        """All but the rarest states, which together are thought to be visited ``lost`` times."""
        octave = min(self._rarer.searchsorted(lost), self._enough)
        return np.flatnonzero((self._octaves >= octave) | (self._initial > 0))

    def rates_among(self, states: Array) -> Sparse:
        """The rates by source among some states, and to a last one that stands for the rest."""
        escape = sparse.csr_array(leak_from(self._incoming, states)[None])
        incoming = sparse.vstack([restricted(self._incoming, states), escape], format="csr")
        incoming.resize(len(states) + 1, len(states) + 1)
        return incoming.T
