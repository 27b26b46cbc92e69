"""Multilevel aggregation-disaggregation for x M = b.

Sweeps move probability over long distances, or along slow rates, only slowly. So neighbouring
states are lumped into aggregates, each in the proportions sᵢ that the present x gives it. The
aggregates form a smaller chain, with rates Q(I, J) = Σ sᵢ qᵢⱼ over i in I and j in J, which is
treated in the same way (Horton and Leutenegger, A multi-level solution algorithm for steady-state
Markov chains, 1994). Aggregates are pairs of pairs along the largest flows (Notay, An
aggregation-based algebraic multigrid method, ETNA 37, 2010).
"""

from __future__ import annotations

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.gauss_seidel import GaussSeidel
from markovrel.numerics.gth import fundamental
from markovrel.numerics.jit import kernel

_COARSEST = 150  # states, which GTH solves
_STRONG = 0.25  # of a state's largest inflow
_WEAK = 0.05  # of the flow through a pair
_SMALLEST = 1e-305


class Aggregation:
    """The smaller chains for an estimate ``x``, and in ``improved`` the estimate that they give."""

    def __init__(self, fine: GaussSeidel, x: Array, b: Array):
        self._fine, size = fine, len(x)
        self._coarse: Aggregation | None = None
        pointers, sources, rates = fine.rows
        self._exits = np.divide(1.0, fine.stays, out=np.zeros(size), where=fine.stays > 0)
        if size <= _COARSEST and fine.stays.all():
            dense = np.zeros((size, size))
            dense[sources, np.repeat(np.arange(size), np.diff(pointers))] = rates
            self._times = fundamental(dense, fine.leak)
            self.improved: Array = b @ self._times
            return
        x = x + _SMALLEST
        groups, count = _pairs(pointers, sources, rates, fine.stays, x, np.zeros(size))
        for is_last in (False, True):
            masses = _totals(groups, x, count)
            shares = x / np.append(masses, np.inf)[groups]
            *rows, leak, exits = _lumped(pointers, sources, rates, fine.leak, shares, groups, count)
            stays = 1 / np.maximum(exits, _SMALLEST)
            if is_last or count <= size / 3:
                break
            # No sweep would see an error between two pairs that are far busier within than between.
            weak = _WEAK * _totals(groups, x * self._exits, count)
            again, count = _pairs(rows[0], rows[1], rows[2], stays, masses, weak)
            groups = np.append(again, np.uint32(count))[groups]
        ends = _totals(groups, fine.ends * 1.0, count) > 0
        coarse = GaussSeidel((rows[0], rows[1], rows[2]), stays, leak, ends, np.zeros(1, int))
        coarse.add_backward_sweep()
        source = _totals(groups, b, count)
        self._groups, self._shares, self._count = groups, shares, count
        self._coarse = Aggregation(coarse, coarse.sweep(masses, source), source)
        self.improved = fine.sweep(self._spread(self._coarse.improved), b)

    def _spread(self, masses: Array) -> Array:
        spread: Array = np.append(masses, 0.0).take(self._groups)
        spread *= self._shares
        return spread

    def cycle(self, x: Array | None, b: Array) -> Array:
        """One V-cycle from ``x``, or from zero. It is linear in x and b, of either sign."""
        if self._coarse is None:
            return np.asarray(b @ self._times)
        gap = b if x is None else self._fine.residual(x, b) * self._exits
        better = self._spread(self._coarse.cycle(None, _totals(self._groups, gap, self._count)))
        if x is not None:
            better += x
        return self._fine.sweep(better, b)


@kernel
def _totals(groups: Array, x: Array, count: int) -> Array:
    totals = np.zeros(count + 1)
    for i in range(len(x)):
        totals[groups[i]] += x[i]
    return totals[:count]


@kernel
def _pairs(
    pointers: Array, sources: Array, rates: Array, stays: Array, x: Array, weak: Array
) -> tuple[Array, int]:
    """Each state's aggregate, and their number, which also marks the states that are left out.

    A state pairs with a strong source that is still free, or else joins its strongest source.
    It stays alone if even that flow is ``weak``.
    """
    size = len(x)
    heads, strongest = np.empty(size, np.int32), np.empty(size, np.int32)
    numbers, groups = np.empty(size, np.int32), np.empty(size, np.uint32)
    for i in range(size):
        heads[i] = strongest[i] = numbers[i] = -1
    alone = -1
    for i in range(size - 1, -1, -1):
        if heads[i] >= 0 or stays[i] == 0:
            continue
        most, most_free, partner = 0.0, 0.0, -1
        for k in range(pointers[i], pointers[i + 1]):
            j = sources[k]
            flow = rates[k] * x[j] if stays[j] > 0 else 0.0
            if flow > most:
                most, strongest[i] = flow, j
            if flow > most_free and heads[j] < 0 and flow >= weak[j]:
                most_free, partner = flow, j
        if most < weak[i]:
            heads[i] = i
        elif most_free > _STRONG * most:
            heads[i] = heads[partner] = partner
        elif strongest[i] < 0:  # those with no source pair up, so that every level is smaller
            heads[i], alone = (i, i) if alone < 0 else (alone, -1)
    count = 0
    for i in range(size):
        if stays[i] > 0:
            head = heads[i] if heads[i] >= 0 else heads[strongest[i]]
            head = i if head < 0 else head
            if numbers[head] < 0:
                numbers[head] = count
                count += 1
            groups[i] = numbers[head]
    for i in range(size):
        if stays[i] == 0:
            groups[i] = count
    return groups, count


@kernel
def _lumped(
    pointers: Array,
    sources: Array,
    rates: Array,
    leak: Array,
    shares: Array,
    groups: Array,
    count: int,
) -> tuple[Array, Array, Array, Array, Array]:
    """The rows of the chain of aggregates, its leak and its exits."""
    first, place = np.empty(count + 1, np.int32), np.empty(count + 1, np.int32)
    for group in range(count + 1):
        first[group] = place[group] = -1
    following = np.empty(len(shares), np.int32)  # each aggregate's states, as a linked list
    leaks, exits = np.zeros(count + 1), np.zeros(count + 1)
    for i in range(len(shares) - 1, -1, -1):
        following[i], first[groups[i]] = first[groups[i]], i
        leaks[groups[i]] += shares[i] * leak[i]
        exits[groups[i]] += shares[i] * leak[i]
    new_pointers = np.empty(count + 1, np.uint32)
    new_sources, new_rates = np.empty(len(rates), np.uint32), np.empty(len(rates))
    new_pointers[0] = end = 0
    for group in range(count):
        i, start = first[group], end
        while i >= 0:
            for k in range(pointers[i], pointers[i + 1]):
                other = groups[sources[k]]
                if other == group or other >= count:
                    continue
                if place[other] < start:
                    place[other], new_sources[end], new_rates[end] = end, other, 0.0
                    end += 1
                rate = rates[k] * shares[sources[k]]
                new_rates[place[other]] += rate
                exits[other] += rate
            i = following[i]
        new_pointers[group + 1] = end
    return new_pointers, new_sources[:end], new_rates[:end], leaks[:count], exits[:count]
