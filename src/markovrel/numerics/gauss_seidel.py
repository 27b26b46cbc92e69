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

from markovrel.numerics.arrays import EPS, Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.graphs import level_edges, row_block
from markovrel.numerics.gth import fundamental
from markovrel.support import progress

_RESTART = 25
_FEW_AGGREGATES = 500
_UNDERFLOW = 1e-295


class GaussSeidel:
    """Gauss-Seidel by levels. ``incoming`` has a row for each target and no diagonal.

    The pinned state is left out: what enters it leaks. ``rounds`` limits the restarts of GMRES.
    """

    def __init__(self, incoming: Sparse, exits: Array, leak: Array, rounds: int = 0):
        self._rounds = rounds
        self.incoming, self.exits, self.leak = incoming, exits, leak
        self._stays = 1 / exits
        edges = level_edges(incoming).tolist()
        self._levels = [(slice(a, b), row_block(incoming, a, b)) for a, b in pairwise(edges)]
        self._backward: list[tuple[Array, Sparse]] = []
        self._stalled = False

    def pin_busiest(self, start: Array) -> int:
        """Pin the state that is visited most, so that the rest are soon left."""
        x, busiest, share = self._sweep(np.zeros(len(start)), start), 0, 0.0
        for _ in range(40):
            visits = x * self.exits
            if not (total := visits.sum()):
                break
            before, busiest = share, int(np.argmax(visits))
            if abs((share := visits[busiest] / total) - before) < share / 10:
                break
            x = self._sweep(x / total, None)
        self._stays[busiest] = 0.0
        return busiest

    def _sweep(self, x: Array, b: Array | None) -> Array:
        """Update ``x`` in place."""
        for rows, block in self._levels:
            arriving = block @ x
            if b is not None:
                arriving += b[rows]
            np.multiply(arriving, self._stays[rows], out=x[rows])
        source = None if b is None or not self._backward else b * self._stays
        for states, block in self._backward:
            x[states] = block @ x if source is None else block @ x + source[states]
        return x

    def _add_backward_sweep(self) -> None:
        """Sweep back too, by distance to the way out, so that a queue drains in one pass."""
        seen = (self._stays == 0) | (self.leak > 0)
        level = np.flatnonzero(seen)
        while len(level):
            block = self.incoming[level]
            block.data *= np.repeat(self._stays[level], np.diff(block.indptr))
            self._backward.append((level, block))
            found = np.sort(block.indices[~seen[block.indices]])
            level = found[np.diff(found, prepend=-1) > 0].astype(np.intp)
            seen[level] = True
        self._backward.reverse()

    def _residual(self, x: Array, b: Array) -> Array:
        """In units of x."""
        return np.asarray((b + self.incoming @ x) * self._stays - x)

    def solve(self, b: Array, rtol: float, depth: float) -> Bounded:
        """x, aiming at ``rtol`` for entries down to ``depth`` times the largest."""
        if not (b * self._stays).any():
            return Bounded.exact(np.zeros(len(b)))
        x = self._sweep(np.zeros(len(b)), b)
        floor, aim = max(depth * x.max(), _UNDERFLOW), max(rtol / 30, 8 * EPS)
        for _ in range(3):
            x, residual = self._converge(x, b, aim, floor)
            residual = np.abs(residual) + 4 * EPS * x  # its own rounding
            level = float(np.max(residual / (x + floor)))
            # Far below the floor the residual is usually small beside x as well, and a slack
            # that falls with x is much quicker to dominate than a flat one.
            faint = x + _UNDERFLOW
            slack = np.minimum(x + floor, faint * np.max(residual / faint) / level)
            if level > 1e6 * aim or (growth := self._dominate(slack)) is None:
                break
            worst = level * float(np.max(growth / faint, where=x > 1e9 * floor, initial=0.0))
            if worst <= rtol or aim <= 8 * EPS or level > 2 * aim:
                return Bounded(x, level * growth)
            aim = max(level * rtol / worst / 4, 8 * EPS)
        return Bounded(x, np.full(len(b), np.inf))

    def _dominate(self, slack: Array) -> Array | None:
        """Some y with y M ≥ slack × exits."""
        b = slack * self.exits
        y, residual = self._converge(self._sweep(slack * (self._stays > 0), b), b, 0.0, slack)
        shortfall = float(np.max(residual / slack))
        return y / (1 - shortfall) if shortfall < 0.95 else None

    def _converge(
        self, x: Array, b: Array, aim: float, floor: Array | float
    ) -> tuple[Array, Array]:
        """x and its residual, whose size should be within ``aim`` × (x + floor).

        With no aim, x may be too large, and the residual need only be somewhat below the floor.
        """

        def excess(gap: Array) -> float:
            return float(np.max(np.abs(gap) / (aim * (x + floor)) if aim else gap / floor / 0.9))

        change = np.inf
        for count in range(0 if self._backward else 100):
            before = x.copy()
            x = self._sweep(x, b)
            last, change = change, excess(x - before)
            if change < 1.5 or (count > 1 and change > last / 3):
                break
        history = [excess(residual := self._residual(x, b))]
        while history[-1] > 1 and len(history) <= self._rounds:
            if len(history) > 12 and min(history[-6:]) > min(history[:-6]) / 2:
                break
            if not self._backward and (len(history) > 1 or history[0] > 1e3):
                self._add_backward_sweep()
                x = self._sweep(x, b)
            self._stalled |= len(history) > 1 and history[-1] > max(history[-2] / 100, 10)
            x = self._sweep(
                self._accelerate(x, b, x + floor, (0.5 if aim else 0.1) / history[-1]), b
            )
            history.append(excess(residual := self._residual(x, b)))
            first, left = np.log(np.maximum([history[0], history[-1]], 1.0))
            progress.advance("Iterating", first - left, first)
        return x, residual

    def _accelerate(self, x: Array, b: Array, scale: Array, reduction: float) -> Array:
        """One round of GMRES on x = step(x), in units of ``scale``."""
        step = self._cycle(x) if self._stalled else self._sweep
        first = (step(x.copy(), b) - x) / scale
        change = _gmres(lambda v: v - step(v * scale, None) / scale, first, max(reduction, 1e-11))
        return np.asarray(np.maximum(x + change * scale, x / 100))

    def _cycle(self, x: Array) -> Callable[[Array, Array | None], Array]:
        """One aggregation-disaggregation cycle. Each aggregate keeps the shape that x gives it.

        Plain sweeps move probability between aggregates only slowly. The aggregates form
        a smaller chain, which is treated in the same way (Horton and Leutenegger, 1994).
        """
        size, free = len(x), self._stays > 0
        count, aggregates = _aggregates(self.incoming)
        members = sparse.csr_array((free * 1.0, (aggregates, np.arange(size))), (count, size))
        masses = members @ (x + 1e-300)
        shape = free * (x + 1e-300) / np.maximum(masses, 1e-300)[aggregates]
        # Only flows across a border are summed, since those inside an aggregate cancel.
        edges = self.incoming.tocoo()
        border = (
            free[edges.row] & free[edges.col] & (aggregates[edges.row] != aggregates[edges.col])
        )
        target, source, rate = aggregates[edges.row[border]], edges.col[border], edges.data[border]
        crossing = sparse.csr_array((rate, (target, source)), (count, size))
        flows = sparse.csr_array(
            (rate * shape[source], (target, aggregates[source])), (count, count)
        )
        leak = self.leak + (~free * 1.0) @ self.incoming
        leaving = leak + crossing.sum(axis=0)
        coarse_leak = members @ (shape * leak) + (masses == 0)
        if count <= _FEW_AGGREGATES or count > 0.9 * size:
            times = fundamental(flows.T.toarray(), coarse_leak) if count <= _FEW_AGGREGATES else 0.0
            coarse: Callable[[Array, Array], Array] = lambda _, b: np.dot(b, times)  # noqa: E731
        else:
            coarse = GaussSeidel(flows, flows.sum(axis=0) + coarse_leak, coarse_leak)._cycle(masses)

        def step(z: Array, b: Array | None) -> Array:
            z = self._sweep(z, b)
            imbalance = crossing @ z + members @ ((0 if b is None else b) - leaving * z)
            return self._sweep(z + coarse(np.zeros(count), imbalance)[aggregates] * shape, b)

        return step


def _aggregates(incoming: Sparse) -> tuple[int, Array]:
    """Each state joins the target of its fastest move: how many sets that makes, and whose."""
    size, rates = incoming.shape[0], incoming.T.tocsr()
    source = np.repeat(np.arange(size), np.diff(rates.indptr))
    best = rates.data == rates.max(axis=1).toarray()[source]
    fastest = np.arange(size)
    fastest[source[best]] = rates.indices[best]
    graph = sparse.csr_array((np.ones(size), (np.arange(size), fastest)), (size, size))
    count, aggregates = csgraph.connected_components(graph, connection="weak")
    return int(count), aggregates


def _gmres(apply: Callable[[Array], Array], rhs: Array, reduction: float) -> Array:
    """The least-squares solution in a Krylov space (Saad and Schultz, 1986).

    scipy's takes the basis one vector at a time, which here costs more than the sweeps do.
    """
    norm = np.linalg.norm(rhs)
    if not 0 < norm < np.inf:
        return np.zeros_like(rhs)
    basis = np.empty((_RESTART + 1, len(rhs)))
    basis[0] = rhs / norm
    hessenberg, target = np.zeros((_RESTART + 1, _RESTART)), np.eye(_RESTART + 1)[0]
    weights = np.zeros(0)
    for k in range(1, _RESTART + 1):
        w = apply(basis[k - 1])
        hessenberg[:k, k - 1] = basis[:k] @ w
        w -= hessenberg[:k, k - 1] @ basis[:k]
        hessenberg[k, k - 1] = length = np.linalg.norm(w)
        if not np.isfinite(length):
            break
        weights = np.linalg.lstsq(hessenberg[: k + 1, :k], target[: k + 1])[0]
        left = np.linalg.norm(hessenberg[: k + 1, :k] @ weights - target[: k + 1])
        if left < reduction or length < 1e-14:
            break
        np.divide(w, length, out=basis[k])
    return np.asarray(norm * weights @ basis[: len(weights)])
