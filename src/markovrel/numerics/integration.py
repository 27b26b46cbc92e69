"""Linear equations dy/dt = Σ fᵍ(t) Bᵍ y, integrated in logarithmic time.

With u = ln t they read dy/du = t Σ fᵍ Bᵍ y. A rate that is infinite at t = 0, such as a falling
Weibull hazard, is then harmless, and a probability that grows as a power of t is smooth.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

from markovrel.errors import SolverError
from markovrel.numerics.arrays import Array, Sparse

_SMALL = 20  # states
_STIFF = 300  # rate × time, past which explicit steps are held back by the fastest rate
_MOST_FILL = 30_000  # entries in the LU factors of the generator
_MOST_STEPS = 20_000


class Integrator:
    """``blocks`` stacks the Bᵍ, and ``factors`` maps times to (groups, times).

    The state is y, and then ∫ g dt and ∫ t g dt, where g is given by the rows that each block has
    beyond those of y.
    """

    def __init__(
        self, blocks: Sparse, factors: Callable[[Any], Array], groups: int, rtol: float, atol: float
    ):
        self._factors, self._rtol, self._atol = factors, rtol, atol
        self._size, self._blocks = blocks.shape[1], blocks
        # The entries of all blocks on one pattern, which holds the diagonal.
        entries, height = blocks.tocoo(), blocks.shape[0] // groups
        group, row = np.divmod(entries.row.astype(np.int64), height)
        keys = np.append(row * self._size + entries.col, np.arange(self._size) * (self._size + 1))
        pattern, place = np.unique(keys, return_inverse=True)
        self._rows, self._columns = np.divmod(pattern, self._size)
        self._entries = sparse.csr_array(
            (entries.data, (place[: entries.nnz], group)), (len(pattern), groups)
        )
        self._inner, self._sums = self._rows < self._size, height - self._size
        self._work, self._log_step = 0.0, 0.1
        self._noise, self._noisy_until = np.zeros(1), 0.0

    def advance(self, state: Array, start: float, times: Array, breakpoints: Array) -> Array:
        """The state at each later time. The factors may jump at the ``breakpoints``."""
        implicit = self._implicit_from(start, times[-1])
        breakpoints = np.append(breakpoints, implicit)
        marks = np.union1d(
            [start, times[-1]], breakpoints[(breakpoints > start) & (breakpoints < times[-1])]
        )
        found = np.empty((len(times), len(state)))
        found[times <= start] = state
        for low, high in pairwise(marks):
            inside = (times > low) & (times <= high)
            with np.errstate(all="ignore"):
                piece = self._collocated if low >= implicit else self._explicit
                states = piece(state, low, np.append(times[inside], high))
            found[inside], state = states[:-1], states[-1]
        return found

    def _implicit_from(self, start: float, end: float) -> float:
        """A small system always steps implicitly, and a larger one once it is stiff, if it can."""
        if self._size <= _SMALL:
            return 0.0
        times = np.geomspace(start, end, 100)
        fastest = np.abs(self._entries).max(axis=0).toarray() @ self._factors(times)
        stiff = times * fastest > _STIFF
        return float(times[np.argmax(stiff)]) if stiff.any() and self._factorable else np.inf

    @cached_property
    def _factorable(self) -> bool:
        if self._inner.sum() > _MOST_FILL / 3:
            return False
        rows, columns = self._rows[self._inner], self._columns[self._inner]
        factors = splu(sparse.csc_array((np.where(rows == columns, 1e6, 1.0), (rows, columns))))
        return bool(factors.nnz <= _MOST_FILL)

    def _count(self, steps: float, time: float) -> None:
        self._work += steps
        if self._work > _MOST_STEPS:
            raise SolverError(
                f"the rates change too much to be followed past t = {time:g}; "
                "ask for an earlier time"
            )

    def _collocated(self, state: Array, time: float, times: Array) -> Array:
        """Steps of Radau IIA with 11 stages, sized by their distance from those with 8."""
        states = []
        for end in times:
            while time < end:
                self._count(1, time)
                state, time = self._attempt(state, time, end)
            states.append(state)
            self._work -= 1  # a step that ends at a time asked for is free
        return np.array(states)

    def _attempt(self, state: Array, time: float, end: float) -> tuple[Array, float]:
        """Take one step if it is good enough, and size the next."""
        target = min(time * math.exp(self._log_step), end)
        if target == time:
            raise SolverError(f"the equations cannot be integrated past t = {time:g}")
        rough = self._radau(state, np.abs(state), time, target, 8)
        fine = self._radau(state, np.abs(state) + np.abs(rough), time, target, 11)
        gap, span = np.abs(fine - rough), target - time
        noise = self._noise * span if time < self._noisy_until else 0.0
        excess = float(np.max(gap / (self._rtol * np.abs(fine) + self._atol + noise)))
        growth = np.clip(0.8 * np.nan_to_num(excess, nan=np.inf) ** -0.1, 0.2, 3.0)
        # At most an e-fold, so that the nodes do not miss a hump in a rate.
        stride = min(growth * math.log(target / time), 1.0)
        if excess <= 1:
            self._log_step = max(stride, self._log_step) if target == end else stride
            return fine, target
        # A rate such as 1 − exp(−t) is mostly rounding at first, and no short step mends that.
        quiet = gap.max() < 1e-15 and (np.abs(fine) >= np.abs(state) / 1.01).all()
        if stride < 1e-2 and quiet:
            self._noise, self._noisy_until, stride = 30 * gap / span, 30 * time, 0.1
        self._log_step = stride
        return state, time

    def _radau(self, state: Array, size: Array, start: float, end: float, stages: int) -> Array:
        """One step. Each unknown is scaled by its ``size``, so that tiny ones keep their digits."""
        n, span = self._size, math.log1p((end - start) / start)
        nodes, tableau = _radau_tableau(stages)
        # The last node stays clear of the end, where a rate may jump within rounding.
        times = np.minimum(start * np.exp(span * nodes), end * (1 - min(1e-13, span / 2)))
        slopes = self._entries @ (self._factors(times) * times * span)  # (entries, stages)
        scale, inner = size[:n] + self._atol, self._inner
        rows, columns = self._rows[inner], self._columns[inner]
        blocks = -tableau * (slopes[inner] * (scale[columns] / scale[rows])[:, None])[:, None]
        blocks[rows == columns] += np.eye(stages)
        starts = np.searchsorted(rows, np.arange(n + 1))
        largest = np.maximum.reduceat(np.abs(blocks).max(axis=2), starts[:-1])
        blocks /= largest[rows, :, None]
        known = ((state[:n] / scale)[:, None] / largest).ravel()
        try:
            if n <= _SMALL:
                system = np.zeros((n, stages, n, stages))
                system[rows, :, columns] = blocks
                values = np.linalg.solve(system.reshape(len(known), -1), known)
            else:
                values = splu(sparse.bsr_array((blocks, columns, starts)).tocsc()).solve(known)
        except (np.linalg.LinAlgError, RuntimeError):  # singular: the step is too long
            return np.full_like(state, np.nan)
        values = values.reshape(n, stages) * scale[:, None]
        gains = np.zeros((self._sums, stages))
        np.add.at(gains, self._rows[~inner] - n, slopes[~inner] * values[self._columns[~inner]])
        sums = np.concatenate([gains @ tableau[-1], gains @ (tableau[-1] * times)])
        return np.concatenate([values[:, -1], state[n:] + sums])

    def _explicit(self, state: Array, low: float, times: Array) -> Array:
        """By Dormand and Prince's method of order 8."""
        from scipy.integrate import solve_ivp

        n, first, last = self._size, low * (1 + 1e-13), times[-1] * (1 - 1e-13)

        def slope(u: float, y: Array) -> Array:
            self._count(1 / 12, t := min(max(low * math.exp(u), first), last))
            factors = t * self._factors(t)
            change = factors @ (self._blocks @ y[:n]).reshape(len(factors), -1)
            return np.concatenate([change, t * change[n:]])

        spans, position = np.unique(np.log1p((times - low) / low), return_inverse=True)
        steps = {"first_step": min(spans[-1], 1e-4), "max_step": 0.2}
        tolerances = {"rtol": self._rtol, "atol": self._atol}
        result = solve_ivp(slope, (0, spans[-1]), state, "DOP853", spans, **steps, **tolerances)
        if not result.success or not np.isfinite(result.y).all():
            raise SolverError(f"the equations cannot be integrated past t = {low:g}")
        return np.asarray(result.y.T[position])


@cache
def _radau_tableau(stages: int) -> tuple[Array, Array]:
    """Nodes in (0, 1], and the integrals up to each of the polynomial through values at them
    (Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5)."""
    nodes = np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]))
    integrals = legendre.legval(nodes, legendre.legint(np.eye(stages), lbnd=-1)).T
    return (nodes + 1) / 2, integrals @ np.linalg.inv(legendre.legvander(nodes, stages - 1)) / 2
