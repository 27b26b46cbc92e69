"""The forward equations of a process whose rates use t, with a reward's sums beside them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from markovrel.errors import ModelError
from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.integration import Integrator
from markovrel.solvers.method import RewardStructure
from markovrel.statespace.process import Edges, Process


class Forward:
    """Its state is the probabilities, then ∫ gain dt and ∫ t × gain dt for each column."""

    def __init__(self, process: Process, reward: RewardStructure, rtol: float, atol: float):
        self._process, self._rtol, self.atol = process, rtol, atol
        self._size, self._width = process.size, reward.width(process)
        groups = [process.rates, *(group.edges for group in process.varying)]
        self._moves = [_moves(edges, self._size) for edges in groups]
        self._gains = [sparse.csr_array(reward.columns(process))]
        for edges in groups[1:]:
            gain = reward.by_source(process, edges)[:, None]
            self._gains.append(sparse.csr_array(gain if gain.any() else self._gains[0].shape))
        # One block of rows for the constant rates, and one for each function of t.
        blocks = [
            sparse.hstack([moves - sparse.diags_array(moves.sum(axis=1)), gains]).T
            for moves, gains in zip(self._moves, self._gains, strict=True)
        ]
        self._blocks = sparse.vstack(blocks).tocsr()

    def _first_state(self) -> Array:
        return np.concatenate([self._process.initial, np.zeros(2 * self._width)])

    def chances(self, state: Array) -> Array:
        return state[..., : self._size]

    def sums(self, state: Array) -> list[Array]:
        return np.split(state[..., self._size :], 2, axis=-1)

    def can_gain(self) -> Array:
        return np.asarray(sum(gains.sum(axis=1) for gains in self._gains) > 0)

    def _factors(self, t: Any) -> Array:
        return np.array([np.ones_like(t), *(group.rate(t) for group in self._process.varying)])

    def rates_at(self, t: float) -> Sparse:
        return _combined(self._factors(t), self._moves)

    def columns_at(self, t: float) -> Sparse:
        return _combined(self._factors(t), self._gains)

    def gain(self, t: float, state: Array) -> Array:
        """The reward's rate just after t."""
        parts = np.array([self.chances(state) @ gains for gains in self._gains])
        if not parts[1:].any():
            return np.asarray(parts[0])
        try:
            factors = self._factors(float(np.nextafter(t, np.inf)) if t else 0.0)
        except ModelError:  # a form such as 0/0 at t = 0 has a limit
            factors = self._factors(t + 1e-300)
        return np.asarray((np.where(parts != 0, factors[:, None], 0.0) * parts).sum(axis=0))

    def _finite_factors(self, t: Any) -> Array:
        factors = self._factors(t)
        if not np.isfinite(factors).all():
            group = np.argwhere(~np.isfinite(factors))[0][0]
            name = self._process.varying[group - 1].name
            raise ModelError(f"{name}: the rate is infinite near t = {np.min(t):g}")
        return factors

    def _integrator(self) -> Integrator:
        groups = len(self._moves)
        return Integrator(self._blocks, self._finite_factors, groups, self._rtol, self.atol)

    def _breakpoints(self, end: float) -> Array:
        return np.concatenate([[], *(group.breakpoints(end) for group in self._process.varying)])

    def _activity(self, times: Array) -> Array:
        """t × the fastest rate: about the chance that anything has happened by an early t."""
        fastest = np.full(len(times), self._moves[0].sum(axis=1).max())
        for group in self._process.varying:
            fastest = fastest + group.rate(times) * group.edges.weight.max()
        return np.asarray(times * fastest)

    def _start(self, first: float) -> float:
        """A time so early that what happens before it is lost in the tolerance at ``first``."""
        times = first * 10.0 ** -np.arange(0, max(np.log10(first) + 300, 20))
        activity = self._activity(times)
        quiet = (activity <= self._rtol * 1e-3 * min(activity[0], 1.0)) & (
            times < self._rtol * 1e-3 * first
        )
        if not quiet.any():
            worst = max(self._process.varying, key=lambda group: group.rate(times[-1]))
            raise ModelError(
                f"{worst.name}: the rate grows too fast toward t = 0 to be integrated; "
                "it must be well below 1/t there"
            )
        return float(times[np.argmax(quiet)])

    def run(self, times: Array) -> Array:
        """The state at each time."""
        if times[-1] == 0:
            return self._first_state()[None]
        start = self._start(float(times[times > 0][0]))
        return self._integrator().advance(
            self._first_state(), start, times, self._breakpoints(times[-1])
        )

    @cached_property
    def _first_decade(self) -> float:
        """A power of ten at which the process has hardly begun to move."""
        for time in 10.0 ** np.arange(-12, 1):
            if self._activity(np.array([time]))[0] > 1e-3:
                break
        return float(time)

    def decades(self, last: float) -> Iterator[tuple[float, Array]]:
        """The state at each power of ten."""
        integrator, time = self._integrator(), self._first_decade
        state, start = self._first_state(), self._start(time)
        while time <= last:
            state = integrator.advance(state, start, np.array([time]), self._breakpoints(time))[0]
            yield time, state
            start, time = time, 10 * time


def _moves(edges: Edges, size: int) -> Sparse:
    return edges.take(edges.source != edges.target).matrix(size)


def _combined(factors: Array, matrices: list[Sparse]) -> Sparse:
    terms = [factor * matrix for factor, matrix in zip(factors, matrices, strict=True)]
    total = sum(terms[1:], start=terms[0])
    total.eliminate_zeros()
    return total
