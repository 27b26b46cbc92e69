"""Integrals of a period's exp(Qx) against the curves of its race."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from markovrel.numerics.arrays import Array
from markovrel.numerics.poisson import poisson
from markovrel.numerics.propagation import transition_matrices
from markovrel.numerics.quadrature import Panels
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.regenerative.periods import Period

_MOST_ENTRIES = 150_000_000  # 1.2 GB
_MOST_JUMPS = 300.0  # up to this rate × time, exp(Qx) is held as a sum over powers


def occupancy(period: Period, times: Array, entries: Array | None = None) -> Array:
    """(times, entries, states): exp(Qx), the chance of each state if no clock has fired."""
    if len(period.states) == 1:
        return np.asarray(np.exp(-period.leak[0] * times)[:, None, None])
    start = np.eye(len(period.states))[period.entries if entries is None else entries]
    return transition_matrices(period.inner, period.leak, start, times)


def fastest_rate(period: Period) -> float:
    return float((period.inner.sum(axis=1) + period.leak).max())


class Sojourn:
    """exp(Qx) on the nodes of some panels.

    At early nodes of a large period it is Σ Poisson(k; qx) Pᵏ with P = I + Q/q, so that a few
    powers of P stand for many nodes.
    """

    def __init__(self, period: Period, panels: Panels):
        self.panels = panels
        self._shape = len(period.entries), len(period.states)
        nodes, rate = panels.nodes.ravel(), fastest_rate(period)
        large = math.prod(self._shape) > 30
        self._early = int(np.searchsorted(nodes * rate, _MOST_JUMPS)) if large else 0
        jumps = nodes[: self._early] * rate
        self._jumps = jumps
        powers = self._powers_for(self._early) if large else 0
        if (powers + len(nodes) - self._early) * math.prod(self._shape) > _MOST_ENTRIES:
            raise NotApplicable(
                f"a general clock runs across {len(period.states):,} states, which is too many"
            )
        self._poisson = poisson(np.arange(powers), jumps[:, None])
        late = occupancy(period, nodes[self._early :])
        self._basis = np.concatenate([_powers(period, rate, powers), late])
        self._basis = self._basis.reshape(len(self._basis), -1)

    def _powers_for(self, nodes: int) -> int:
        """How many powers the first nodes need, with room to cross the whole period."""
        most = float(self._jumps[:nodes].max(initial=0.0))
        return int(most + 10 * math.sqrt(most)) + min(self._shape[1], 150) + 20

    def integrate(self, weights: Array, curves: Array) -> Array:
        """(s, curves, entries, states): the sum over nodes of weight × curve × exp(Qx).

        ``weights`` (s, nodes) may stop short of the last node; ``curves`` is (nodes, curves).
        """
        count, powers = weights.shape[1], self._poisson.shape[1]
        early = min(count, self._early)
        if powers and count == early:
            powers = self._powers_for(count)
        basis = self._basis[: powers + count - early]
        if not powers:
            table = (curves[:count, :, None] * basis[:, None, :]).reshape(count, -1)
            return _product(weights, table).reshape(len(weights), -1, *self._shape)
        results = []
        for curve in curves[:count].T:
            head = _product(
                weights[:, :early], curve[:early, None] * self._poisson[:early, :powers]
            )
            results.append(_product(np.hstack([head, weights[:, early:] * curve[early:]]), basis))
        return np.stack(results, axis=1).reshape(len(weights), -1, *self._shape)


def _product(left: Array, right: Array) -> Array:
    """``left @ right`` for a real ``right``, which numpy would first make complex."""
    if not np.iscomplexobj(left):
        return np.asarray(left @ right)
    if right.shape[1] < len(left) // 8:
        return np.asarray(left @ right.astype(complex))
    both = np.concatenate([left.real, left.imag]) @ right
    return np.asarray(both[: len(left)] + 1j * both[len(left) :])


def _powers(period: Period, rate: float, count: int) -> Array:
    size = len(period.states)
    powers = np.empty((count, len(period.entries), size))
    if count:
        staying = 1 - (period.inner.sum(axis=1) + period.leak) / rate
        jump = sparse.csr_array(period.inner / rate + np.diag(staying))
        powers[0] = np.eye(size)[period.entries]
        for k in range(1, count):
            powers[k] = powers[k - 1] @ jump
    return powers
