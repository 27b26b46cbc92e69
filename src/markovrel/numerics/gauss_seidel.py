"""Gauss-Seidel sweeps for x M = b, where M = diag(exits) − rates.

A sweep sets xᵢ = (bᵢ + Σⱼ xⱼ qⱼᵢ) / exitᵢ for each state in turn (Stewart, Introduction to the
Numerical Solution of Markov Chains, 1994, chapter 3). It only adds and multiplies, so tiny entries
keep their digits. In breadth-first order it follows a whole run of failures at once, but only one
repair. A backward sweep, in order of distance to where the chain returns, does the converse.
"""

from __future__ import annotations

from copy import copy
from functools import partial

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.jit import in_threads, kernel
from markovrel.numerics.products import ENTRIES_PER_THREAD, Rows, row_ranges

_LIKELY = 1e-3  # a jump less likely than this does not count as a way back


class GaussSeidel:
    """``rows`` has a row for each target and no diagonal.

    ``stays`` is 1 / exits, or 0 for a state that is left out, and ``leak`` is the rate out of the
    rest. ``ends`` marks the states that the backward sweep leads to. ``levels`` says where each
    breadth-first level begins: the states of a wide one are updated together, on all cores.
    """

    def __init__(self, rows: Rows, stays: Array, leak: Array, ends: Array, levels: Array):
        self.rows, self.stays, self.leak, self.ends = rows, stays, leak, ends
        self._ranges = row_ranges(rows, 0, len(stays))
        self._backward: tuple[Array, Array, Array, Array] | None = None
        wide = np.flatnonzero(np.diff(rows[0][levels]) > 4 * ENTRIES_PER_THREAD)
        self._wide = [row_ranges(rows, int(levels[i]), int(levels[i + 1])) for i in wide]

    def towards(self, stays: Array, leak: Array, ends: Array) -> GaussSeidel:
        """Forward sweeps over the same rates, with other states left out."""
        other = copy(self)
        other.stays, other.leak, other.ends, other._backward = stays, leak, ends, None
        return other

    @property
    def is_symmetric(self) -> bool:
        return self._backward is not None

    def add_backward_sweep(self) -> None:
        self._backward = self._backward or _towards(self.ends, *self.rows, self.stays)

    def sweep(self, x: Array, b: Array) -> Array:
        """Update ``x`` in place."""
        update, done = partial(_forward, *self.rows, self.stays, b, x), 0
        new = np.empty(len(x)) if self._wide else x
        for ranges in self._wide:
            low, high = ranges[0][0], ranges[-1][1]
            update(x, done, low)
            in_threads(lambda span: update(new, *span), ranges)
            x[low:high], done = new[low:high], high
        update(x, done, len(x))
        if self._backward is not None:
            _backward(*self._backward, self.stays, b, x)
        return x

    def residual(self, x: Array, b: Array) -> Array:
        """(b − x M) / exits, which is in units of x."""
        gap = np.empty(len(x))
        in_threads(lambda span: _forward(*self.rows, self.stays, b, x, gap, *span), self._ranges)
        gap -= x
        return gap


@kernel
def _forward(
    pointers: Array,
    sources: Array,
    rates: Array,
    stays: Array,
    b: Array,
    x: Array,
    new: Array,
    low: int,
    high: int,
) -> None:
    for i in range(np.uint32(low), np.uint32(high)):
        total = b[i]
        for k in range(pointers[i], pointers[i + 1]):
            total += rates[k] * x[sources[k]]
        new[i] = total * stays[i]


@kernel
def _backward(
    order: Array, pointers: Array, sources: Array, rates: Array, stays: Array, b: Array, x: Array
) -> None:
    for row in range(len(order) - 1, -1, -1):
        i = order[row]
        total = b[i]
        for k in range(pointers[row], pointers[row + 1]):
            total += rates[k] * x[sources[k]]
        x[i] = total * stays[i]


@kernel
def _towards(
    ends: Array, pointers: Array, sources: Array, rates: Array, stays: Array
) -> tuple[Array, Array, Array, Array]:
    """The states by their distance to the ``ends``, and a copy of their rows in that order."""
    size = len(ends)
    order, seen, count = np.empty(size, np.uint32), np.empty(size, np.bool_), 0
    for i in range(size):
        seen[i] = ends[i]
        if ends[i]:
            order[count] = i
            count += 1
    new_pointers = np.empty(size + 1, np.uint32)
    new_sources, new_rates = np.empty(len(rates), np.uint32), np.empty(len(rates))
    new_pointers[0] = end = unseen = 0
    for row in range(size):
        if row == count:  # the rest have no likely way there
            while seen[unseen]:
                unseen += 1
            order[count], seen[unseen] = unseen, True
            count += 1
        i = order[row]
        for k in range(pointers[i], pointers[i + 1]):
            j = sources[k]
            new_sources[end], new_rates[end] = j, rates[k]
            end += 1
            if not seen[j] and rates[k] * stays[j] > _LIKELY:
                order[count], seen[j] = j, True
                count += 1
        new_pointers[row + 1] = end
    return order, new_pointers, new_sources, new_rates
