"""Values that carry an absolute error through arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from markovrel.numerics.arrays import TINY, Array


class Bounded(NamedTuple):
    """Values and their absolute errors, in arrays of one shape."""

    value: Array
    error: Array

    @classmethod
    def exact(cls, value: Array) -> Bounded:
        return cls(value, np.zeros(np.shape(value)))

    @classmethod
    def within(cls, value: Array, rtol: float | Array) -> Bounded:
        """Values with a relative error. An infinite value comes from the graph and is exact."""
        return cls(value, np.where(np.isinf(value), 0.0, np.abs(value)) * rtol)

    @classmethod
    def joined(cls, parts: Sequence[Bounded]) -> Bounded:
        return cls(*(np.concatenate(side) for side in zip(*parts, strict=True)))

    def take(self, index: Any) -> Bounded:
        return Bounded(self.value[index], self.error[index])

    def plus(self, other: Bounded) -> Bounded:
        return Bounded(self.value + other.value, self.error + other.error)

    def minus(self, other: Bounded) -> Bounded:
        return Bounded(self.value - other.value, self.error + other.error)

    def times(self, other: Bounded) -> Bounded:
        error = np.abs(self.value) * other.error + (np.abs(other.value) + other.error) * self.error
        return Bounded(self.value * other.value, error)

    def over(self, other: Bounded) -> Bounded:
        """The quotient; its error is infinite where the divisor may be zero."""
        with np.errstate(all="ignore"):
            value = self.value / other.value
            least = np.abs(other.value) - other.error
            error = np.where(least > 0, (self.error + np.abs(value) * other.error) / least, np.inf)
        return Bounded(value, np.where(np.isinf(self.value) & (least > 0), 0.0, error))

    def meets(self, rtol: float) -> Array:
        """Where the error is within the relative tolerance. Never where either is NaN."""
        with np.errstate(invalid="ignore"):
            allowed = np.fmax(rtol * np.abs(self.value), np.inf if rtol == np.inf else TINY)
        met: Array = (self.error <= allowed) & ~np.isnan(self.value)
        return met

    def beside(self, coarse: Bounded, rtol: float) -> Bounded:
        """With its error raised by ``rtol``, and by thrice its distance from a coarser answer."""
        with np.errstate(invalid="ignore"):
            gap = np.where(self.value == coarse.value, 0.0, np.abs(self.value - coarse.value))
        return Bounded(self.value, self.error + Bounded.within(self.value, rtol).error + 3 * gap)

    def or_better(self, other: Bounded) -> Bounded:
        """Entry by entry, whichever of the two has the smaller error."""
        better = (other.error < self.error) | np.isnan(self.error)
        return Bounded(
            np.where(better, other.value, self.value), np.where(better, other.error, self.error)
        )
