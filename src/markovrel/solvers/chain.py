"""A continuous-time Markov chain, read through columns of non-negative weights."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovrel.numerics.arrays import EPS, Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.classes import closed_classes
from markovrel.numerics.elimination import fundamental
from markovrel.numerics.propagation import propagate, propagation_error


class Chain:
    """``rates`` is sparse, and its diagonal is ignored. Every state can be reached."""

    def __init__(self, rates: Sparse, initial: Array, rtol: float):
        self.rates, self.initial, self.rtol = rates, initial, rtol
        self.size = len(initial)
        self.iterative = False
        self._rounding = 1e-13 + 16 * EPS * self.size

    @cached_property
    def _dense(self) -> Array:
        dense: Array = self.rates.toarray()
        np.fill_diagonal(dense, 0.0)
        return dense

    @cached_property
    def classes(self) -> Array:
        return closed_classes(self.rates)

    def in_time(self, weights: Array | Sparse, times: Array, *, integral: bool) -> Bounded:
        states = propagate(self._dense, self.initial[None], times, integral=integral)[:, 0]
        value = states @ weights
        steps = self._dense.sum(axis=1).max() * times[:, None]
        return Bounded.within(value, propagation_error(self.size, steps, value))

    @cached_property
    def _times(self) -> Array:
        passing = self.classes < 0
        rates = self._dense[passing]
        if not passing.any():
            return np.zeros((0, 0))
        return fundamental(rates[:, passing], rates[:, ~passing].sum(axis=1))

    @cached_property
    def _occupation(self) -> Array:
        x = np.zeros(self.size)
        x[self.classes < 0] = self.initial[self.classes < 0] @ self._times
        return x

    def long_run(self, weights: Array | Sparse, holding: Array | None = None) -> Bounded:
        from markovrel.numerics.elimination import stationary

        arrived = self.initial + self._occupation @ self._dense
        limit = np.zeros(self.size)
        for number in range(self.classes.max() + 1):
            own = self.classes == number
            share = stationary(self._dense[np.ix_(own, own)]) if own.sum() > 1 else np.ones(1)
            limit[own] = (
                arrived[own].sum() * share / (1 if holding is None else share @ holding[own])
            )
        return Bounded.within(limit @ weights, self._rounding)

    def total(self, weights: Array | Sparse) -> Bounded:
        endless = (self.classes >= 0).astype(float) @ weights > 0
        return Bounded.within(np.where(endless, np.inf, self._occupation @ weights), self._rounding)

    def second_moment(self) -> Bounded:
        value = 2 * (self._occupation[self.classes < 0] @ self._times).sum()
        return Bounded.within(np.array([value]), 2 * self._rounding)
