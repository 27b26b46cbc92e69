"""GTH elimination for many chains that share one sparse graph.

Removing state k turns each path i → k → j into a rate r_ik r_kj / Σ_l r_kl, so nothing is
subtracted (Grassmann, Taksar and Heyman, Operations Research 33, 1985). The order of the states and
the fill are found once, by Markowitz's rule of the fewest such paths first (Management Science 3,
1957). Each step then acts on all the chains together.
"""

from __future__ import annotations

import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from markovrel.numerics.arrays import Array

_MOST_PATHS = 2_000_000


class _Pivot(NamedTuple):
    state: int
    sources: Array
    incoming: Array  # this and the rest are rows of the work array
    outgoing: Array
    paths: Array


class EliminationPlan(NamedTuple):
    """For states 0 ... size − 1. As a source, ``size`` is the start; as a target, the outside."""

    size: int
    rows: int
    edges: Array
    pivots: list[_Pivot]

    def occupation(self, rates: Array) -> Array:
        """(states, chains): the expected time in each state, for ``rates`` (edges, chains)."""
        work = np.zeros((self.rows, rates.shape[1]))
        np.add.at(work, self.edges, rates)
        for pivot in self.pivots:
            outgoing = work[pivot.outgoing]
            work[pivot.incoming] /= outgoing.sum(axis=0)
            work[pivot.paths] += work[pivot.incoming, None] * outgoing
        times = np.ones((self.size + 1, rates.shape[1]))
        for pivot in reversed(self.pivots):
            times[pivot.state] = (times[pivot.sources] * work[pivot.incoming]).sum(axis=0)
        return times[:-1]


def plan_elimination(size: int, source: Array, target: Array) -> EliminationPlan | None:
    """None if the graph fills in so much that a dense or an iterative solver is quicker."""
    return _plan(size, np.array([source, target], dtype=np.int64).tobytes())


@lru_cache(maxsize=4)
def _plan(size: int, edges: bytes) -> EliminationPlan | None:
    source, target = np.frombuffer(edges, dtype=np.int64).reshape(2, -1)
    if (order := _markowitz_order(size, source, target)) is None:
        return None

    def key(i: Array | int, j: Array | int) -> Array:
        return np.where(i == j, -1, i * (size + 1) + j)  # loops go to one row, which nothing reads

    keys = [(key(i, k), key(k, j), key(i[:, None], j)) for k, i, j in order]
    known = np.unique(np.concatenate([[-1], *(x for three in keys for x in three[:2])]))
    pivots = [
        _Pivot(k, i, *(np.searchsorted(known, x) for x in three))
        for (k, i, _), three in zip(order, keys, strict=True)
    ]
    return EliminationPlan(size, len(known), np.searchsorted(known, key(source, target)), pivots)


def _markowitz_order(
    size: int, source: Array, target: Array
) -> list[tuple[int, Array, Array]] | None:
    """Each state in its turn, with the sources and targets that it has by then."""
    before, after = ([set[int]() for _ in range(size + 1)] for _ in range(2))
    for i, j in zip(source.tolist(), target.tolist(), strict=True):
        if i != j:
            after[i].add(j)
            before[j].add(i)
    costs = {k: len(before[k]) * len(after[k]) for k in range(size)}
    waiting = sorted((cost, k) for k, cost in costs.items())
    order, allowed = [], min(_MOST_PATHS, size**3 // 8 + 100)
    while costs:
        cost, k = heapq.heappop(waiting)
        if costs.get(k) != cost:
            continue
        if (allowed := allowed - costs.pop(k)) < 0:
            return None
        order.append((k, np.array(sorted(before[k]), int), np.array(sorted(after[k]), int)))
        for near, far, links in ((before[k], after[k], after), (after[k], before[k], before)):
            for i in near:
                links[i] |= far
                links[i] -= {i, k}
        for i in (before[k] | after[k]) - {size}:
            costs[i] = len(before[i]) * len(after[i])
            heapq.heappush(waiting, (costs[i], i))
    return order
