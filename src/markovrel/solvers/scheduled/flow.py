"""The CTMC between two dates: rows of probabilities times exp(Qt), and the reward on the way."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import EPS, Array, Sparse
from markovrel.numerics.poisson import poisson, poisson_tail
from markovrel.numerics.propagation import propagate, propagate_each

_KEPT_ENTRIES = 30_000_000  # of the matrices for all gaps
_SHARED = 8  # spans from each row, past which it pays to keep all its steps


class Flow(ABC):
    """``rates`` is sparse, with no diagonal."""

    def __init__(self, rates: Sparse):
        self.rates, self.exits = rates, np.asarray(rates.sum(axis=1))

    def prepare(self, gaps: Array) -> None:  # noqa: B027
        """Say which lengths ``across`` will be asked for."""

    @abstractmethod
    def across(self, rows: Array, gap: float) -> tuple[Array, Array]:
        """The rows after a gap, and their integral over it."""

    @abstractmethod
    def each(self, rows: Array, spans: Array) -> tuple[Array, Array]:
        """The same with a span for each row."""


class Still(Flow):
    """No rate at all, as in a discrete-time chain. The rows may be sparse."""

    def across(self, rows: Array, gap: float) -> tuple[Array, Array]:
        return rows, gap * rows

    def each(self, rows: Array, spans: Array) -> tuple[Array, Array]:
        return rows, spans[:, None] * rows


class DenseFlow(Flow):
    """By scaling and squaring, whose cost grows only as the logarithm of rate × time."""

    def __init__(self, rates: Sparse):
        super().__init__(rates)
        self._dense = rates.toarray()
        self._matrices: dict[float, tuple[Array, Array]] = {}

    def prepare(self, gaps: Array) -> None:
        size = len(self._dense)
        lengths, counts = np.unique(gaps, return_counts=True)
        room = _KEPT_ENTRIES // (2 * size * size) - len(self._matrices)
        commonest = lengths[np.argsort(-counts, kind="stable")].tolist()
        if new := [gap for gap in commonest if gap not in self._matrices][: max(room, 0)]:
            after, area = (
                propagate(self._dense, np.eye(size), np.array(new), integral=integral)
                for integral in (False, True)
            )
            after /= after.sum(axis=-1, keepdims=True)
            self._matrices.update(zip(new, zip(after, area, strict=True), strict=True))

    def across(self, rows: Array, gap: float) -> tuple[Array, Array]:
        if gap not in self._matrices:
            return self.each(rows, np.full(len(rows), gap))
        after, area = self._matrices[gap]
        return rows @ after, rows @ area

    def each(self, rows: Array, spans: Array) -> tuple[Array, Array]:
        return propagate_each(self._dense, rows, spans, integral=True)


class SparseFlow(Flow):
    """By uniformization (Jensen, 1953): p(t) = Σ Poisson(k; qt) p(0) Pᵏ, with P = I + Q/q."""

    def __init__(self, rates: Sparse):
        super().__init__(rates)
        self._q = 1.02 * float(self.exits.max())
        self._jump = (rates / self._q + sparse.diags_array(1 - self.exits / self._q)).T.tocsr()

    def across(self, rows: Array, gap: float) -> tuple[Array, Array]:
        return self.each(rows, np.full(len(rows), gap))

    def each(self, rows: Array, spans: Array) -> tuple[Array, Array]:
        means = self._q * spans
        largest = float(means.max(initial=0.0))
        counts = np.arange(math.ceil(largest + 40 * math.sqrt(largest) + 200))[:, None]
        firsts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
        if len(rows) >= _SHARED * len(firsts) and len(counts) * rows.shape[1] <= _KEPT_ENTRIES:
            runs = zip(rows[firsts], np.split(means, firsts[1:]), strict=True)
            afters, areas = zip(*(self._from_one(*run, counts) for run in runs), strict=True)
            return np.vstack(afters), np.vstack(areas)
        weights, tails = poisson(counts, means), poisson_tail(counts, means) / self._q
        state = np.ascontiguousarray(rows.T)
        after, area = np.zeros_like(state), np.zeros_like(state)
        for k, (weight, tail) in enumerate(zip(weights, tails, strict=True)):
            area += tail * state
            if weight.any():
                after += (term := weight * state)
                # Entry by entry: a state that is many jumps away gets its first digits late.
                if k > largest and k % 4 == 0 and (term <= EPS / 16 * after).all():
                    break
            state = self._jump @ state
        return (after * (rows.sum(axis=1) / after.sum(axis=0))).T, area.T

    def _from_one(self, row: Array, means: Array, counts: Array) -> tuple[Array, Array]:
        """Many spans from one row, which is stepped only once."""
        states = np.empty((len(counts), len(row)))
        states[0] = row
        for k in range(1, len(counts)):
            states[k] = self._jump @ states[k - 1]
        weights = poisson(counts, means)
        tails = np.cumsum(weights[:0:-1], axis=0)[::-1]
        after = weights.T @ states
        return after * (row.sum() / after.sum(axis=1))[:, None], tails.T @ states[:-1] / self._q
