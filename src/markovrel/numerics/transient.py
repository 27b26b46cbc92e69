"""p(0) exp(Qt) w, by uniformization, scaling and squaring, or a Krylov method."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from markovrel.numerics.arrays import DENSE, Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.krylov import shift_invert
from markovrel.numerics.propagation import propagate, propagation_error
from markovrel.numerics.uniformization import Uniformization

_ALWAYS_SQUARED, _NEVER_SQUARED = 150, 3_000  # states
_FEW_STEPS = 4_000  # about what the Krylov method costs for each decade of the times
_STEP_OVERHEAD = 10_000  # what a step costs besides its entries, in entries
_MOST_WORK = 3e11  # matrix entries for one curve: a few minutes


@dataclass(frozen=True)
class TransientReward:
    """The chain's probabilities times ``weights``, or the integral of that."""

    chain: Uniformization
    weights: Array | Sparse
    integral: bool

    def at(self, times: Array) -> Bounded | None:
        """(times, columns), by the first route that meets the tolerance, or else the best."""
        best: Bounded | None = None
        for found in filter(None, self._routes(times)):
            best = found if best is None else best.or_better(found)
            if best.meets(self.chain.rtol).all():
                break
        return best

    def _routes(self, times: Array) -> Iterator[Bounded | None]:
        """Step for as long as that is cheap; then square the matrix, or project if it is large."""
        size, entries = len(self.chain.initial), self.chain.incoming.nnz + _STEP_OVERHEAD
        steps = self.chain.exits.max() * times
        if size > DENSE:
            late = steps > _FEW_STEPS / 5
            decades = len(np.unique(np.floor(np.log10(steps[-1] / steps[late]))))
            yield self._stepped(times, max(decades, 1) * _FEW_STEPS * entries, patient=False)
            yield self._projected(times, late, 4.0)
            if size > _NEVER_SQUARED and steps[-1] > 10 * _FEW_STEPS:
                yield self._stepped(times, 8 * _FEW_STEPS * entries, patient=False)
                yield self._projected(times, late, 20.0)
        if _ALWAYS_SQUARED < size <= _NEVER_SQUARED:
            squarings = math.log2(2 + steps[-1]) + 8
            yield self._stepped(times, squarings * size**2 * (size + len(times)) / 20)
        if size <= _NEVER_SQUARED:
            yield self._squared(times)
        elif steps[-1] * entries < 10 * _MOST_WORK:
            yield self._stepped(times, _MOST_WORK)

    def _stepped(self, times: Array, work: float, *, patient: bool = True) -> Bounded | None:
        budget = work / (self.chain.incoming.nnz + _STEP_OVERHEAD)
        return self.chain.read(
            self.weights, times, integral=self.integral, budget=budget, patient=patient
        )

    def _projected(self, times: Array, late: Array, shift: float) -> Bounded | None:
        if not late.any():
            return None
        chain = self.chain
        found = shift_invert(
            chain.incoming,
            chain.initial,
            self.weights,
            times[late],
            chain.rtol,
            integral=self.integral,
            least=shift,
        )
        if late.all():
            return found
        early = self._stepped(times[~late], _MOST_WORK)
        return early and Bounded.joined([early, found])

    def _squared(self, times: Array) -> Bounded:
        rates, start = self.chain.incoming.T.toarray(), self.chain.initial[None]
        parts = np.array_split(times, 1 + len(times) * len(rates) // 5_000_000)
        value = np.concatenate(
            [propagate(rates, start, x, integral=self.integral)[:, 0] @ self.weights for x in parts]
        )
        steps = self.chain.exits.max() * times[:, None]
        return Bounded.within(value, propagation_error(len(rates), steps, value))
