"""x M = b for a large chain, by iteration, with a bound on the error of every entry.

Gauss-Seidel sweeps only add and multiply positive numbers, so tiny entries keep their digits.
Where they are slow, GMRES accelerates them, with each unknown scaled by its own size. No result
is taken on trust: M⁻¹ has no negative entry, so any y with y M ≥ |b − x M| bounds the error of x
(Berman and Plemmons, Nonnegative Matrices in the Mathematical Sciences, chapter 6).
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovrel import _progress
from markovrel.numerics.arrays import EPS, Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.elimination import fundamental
from markovrel.numerics.levels import level_edges, row_block

_RESTART = 25
_MOST_ROUNDS = 60
_MOST_WELLS = 2_000


class Sweeps:
    """Gauss-Seidel by levels. ``incoming`` has a row for each target and no diagonal.

    The ``pinned`` state is left out: what enters it leaks.
    """

    def __init__(self, incoming: Sparse, exits: Array, leak: Array):
        self.incoming, self.exits, self.leak = incoming, exits, leak
        self.pinned: int | None = None
        self._stays = 1 / exits
        edges = level_edges(incoming).tolist()
        self._levels = [(slice(a, b), row_block(incoming, a, b)) for a, b in pairwise(edges)]
        self._wells: Array | None = None

    def pin_busiest(self, start: Array) -> int:
        """Pin the state that is visited most, so that the rest are soon left."""
        x, busiest = np.zeros(len(start)), -1
        for _ in range(30):
            x = self._sweep(x, start)
            before, busiest = busiest, int(np.argmax(x * self.exits))
            if busiest == before:
                break
        self.pinned, self._stays[busiest] = busiest, 0.0
        return busiest

    def _sweep(self, x: Array, b: Array | None) -> Array:
        """Update ``x`` in place."""
        for rows, block in self._levels:
            arriving = block @ x
            if b is not None:
                arriving += b[rows]
            np.multiply(arriving, self._stays[rows], out=x[rows])
        return x

    def _residual(self, x: Array, b: Array) -> Array:
        """In units of x."""
        return np.asarray((b + self.incoming @ x) * self._stays - x)

    def solve(self, b: Array, rtol: float, depth: float) -> Bounded:
        """x, aiming at ``rtol`` for entries down to ``depth`` times the largest."""
        if not (b * self._stays).any():
            return Bounded.exact(np.zeros(len(b)))
        x = self._sweep(np.zeros(len(b)), b)
        floor = max(depth * x.max(), 1e-295)
        aim = max(rtol * 1e-3, 8 * EPS)
        for _ in range(3):
            x, reached = self._converge(x, b, floor, lambda x: aim * (x + floor))  # noqa: B023
            if reached > 1e6:
                break
            slack = x + floor
            growth = self._dominate(slack)
            if growth is None:
                break
            found = Bounded(x, (reached * aim + 4 * EPS) * growth)
            worst = float(np.max(found.error / slack, where=x > 1e9 * floor, initial=0.0))
            if worst <= rtol or aim <= 8 * EPS or reached > 1:
                return found
            aim = max(reached * aim * rtol / worst / 4, 8 * EPS)
        return Bounded(x, np.full(len(b), np.inf))

    def _dominate(self, slack: Array) -> Array | None:
        """Some y with y M ≥ slack × exits."""
        b = slack * self.exits
        y, reached = self._converge(
            self._sweep(slack * (self._stays > 0), b), b, slack, lambda _: slack / 2
        )
        return y / (1 - reached / 2) if reached < 1.9 else None

    def _converge(
        self, x: Array, b: Array, floor: Array | float, allowed: Callable[[Array], Array]
    ) -> tuple[Array, float]:
        """Iterate until the residual is allowed; also say how many times the allowance it is."""
        change = np.inf
        for count in range(100):
            before = x.copy()
            x = self._sweep(x, b)
            last, change = change, float(np.max(np.abs(x - before) / allowed(x)))
            if change < 4 or (count > 1 and change > last / 3):
                break
        history = []
        for _ in range(_MOST_ROUNDS):
            history.append(float(np.max(np.abs(self._residual(x, b)) / allowed(x))))
            _progress.advance(
                "Iterating", np.log(history[0] / history[-1] + 1), np.log(history[0] + 1)
            )
            stalled = len(history) > 2 and history[-1] > history[-3] / 30
            if history[-1] <= 1 or (
                len(history) > 12 and min(history[-6:]) > min(history[:-6]) / 2
            ):
                break
            if stalled and self._wells is None:
                self._wells = _wells(self.incoming)
            x = self._sweep(self._accelerate(x, b, x + floor, 0.1 / history[-1]), b)
        else:
            history.append(float(np.max(np.abs(self._residual(x, b)) / allowed(x))))
        return x, history[-1]

    def _accelerate(self, x: Array, b: Array, scale: Array, reduction: float) -> Array:
        """One round of GMRES on x = sweep(x), in units of ``scale``."""
        rebalance = self._rebalancing(x)

        def step(z: Array, rhs: Array | None) -> Array:
            z = self._sweep(z, rhs)
            return z if rebalance is None else self._sweep(z + rebalance(z, rhs), rhs)

        first = (step(x.copy(), b) - x) / scale
        change = _gmres(lambda v: v - step(v * scale, None) / scale, first, max(reduction, 1e-9))
        return np.asarray(np.maximum(x + change * scale, x / 100))

    def _rebalancing(self, x: Array) -> Callable[[Array, Array | None], Array] | None:
        """The correction that balances the flows among wells, each keeping the shape of x.

        Sweeps move probability between wells only as fast as their slow rates do (Stewart,
        Introduction to the Numerical Solution of Markov Chains, chapter 6).
        """
        if self._wells is None or (count := int(self._wells.max()) + 1) > _MOST_WELLS:
            return None
        free = self._stays > 0
        shape = np.where(free, x + 1e-300, 0.0)
        shape /= np.maximum(np.bincount(self._wells, shape), 1e-300)[self._wells]
        members = sparse.csr_array((free * 1.0, (self._wells, np.arange(len(x)))), (count, len(x)))
        into = members @ self.incoming
        flows = (into @ members.multiply(shape).T).T.toarray()
        leak = self.leak + (~free * 1.0) @ self.incoming
        times = fundamental(flows, members @ (shape * leak) + (members.sum(axis=1) == 0))
        # Only flows across a border are summed, since those inside a well cancel.
        crossing = into - into.multiply(members)
        leaving = leak + crossing.sum(axis=0)

        def rebalance(z: Array, b: Array | None) -> Array:
            imbalance = crossing @ z + members @ ((0 if b is None else b) - leaving * z)
            return np.asarray((imbalance @ times)[self._wells] * shape)

        return rebalance


def _wells(incoming: Sparse) -> Array:
    """For each state, the number of the basin that its fastest move leads down into."""
    size = incoming.shape[0]
    rates = incoming.T.tocsr()
    fastest = np.where(np.diff(rates.indptr) > 0, rates.argmax(axis=1), np.arange(size))
    graph = sparse.csr_array((np.ones(size), (np.arange(size), fastest)), (size, size))
    return np.asarray(csgraph.connected_components(graph, connection="weak")[1])


def _gmres(apply: Callable[[Array], Array], rhs: Array, reduction: float) -> Array:
    """The least-squares solution in a Krylov space (Saad and Schultz, 1986).

    scipy's takes the basis one vector at a time, which here costs more than the sweeps do.
    """
    norm = np.linalg.norm(rhs)
    if not norm:
        return rhs
    basis = np.empty((_RESTART + 1, len(rhs)))
    basis[0] = rhs / norm
    hessenberg, target = np.zeros((_RESTART + 1, _RESTART)), np.eye(_RESTART + 1)[0]
    for k in range(1, _RESTART + 1):
        w = apply(basis[k - 1])
        hessenberg[:k, k - 1] = basis[:k] @ w
        w -= hessenberg[:k, k - 1] @ basis[:k]
        hessenberg[k, k - 1] = length = np.linalg.norm(w)
        weights = np.linalg.lstsq(hessenberg[: k + 1, :k], target[: k + 1])[0]
        left = np.linalg.norm(hessenberg[: k + 1, :k] @ weights - target[: k + 1])
        if left < reduction or length < 1e-14:
            break
        np.divide(w, length, out=basis[k])
    return np.asarray(norm * weights @ basis[: len(weights)])
