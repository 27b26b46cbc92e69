"""The moments of independent runs, and the 95% interval that they give."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded

ROUNDING = 1e-11  # of times that were added up over a run


class Sample(NamedTuple):
    """A mean over runs, and the sums of the second to fourth powers of the deviations from it."""

    runs: int
    mean: Array
    squares: Array
    cubes: Array
    fourths: Array

    @classmethod
    def of(cls, values: Array) -> Sample:
        """From one value for each run, along the last axis."""
        mean = values.mean(axis=-1)
        with np.errstate(invalid="ignore", over="ignore"):
            deviation = values - mean[..., None]
            square = deviation * deviation
            sums = square.sum(axis=-1), np.vecdot(square, deviation), np.vecdot(square, square)
        return cls(values.shape[-1], mean, *sums)

    @classmethod
    def counted(cls, values: Array, counts: Array, runs: int) -> Sample:
        """From the number of runs that gave each value, along the last axis."""
        mean = counts @ values / runs
        deviation = values - mean[..., None]
        return cls(runs, mean, *(np.vecdot(counts, deviation**power) for power in (2, 3, 4)))

    @classmethod
    def pooled(cls, parts: Sequence[Sample]) -> Sample:
        """All the runs together, with each part's sums moved to the common mean."""
        runs = sum(part.runs for part in parts)
        mean = np.sum([part.runs * part.mean for part in parts], axis=0) / runs
        squares, cubes, fourths = np.zeros((3, *mean.shape))
        with np.errstate(invalid="ignore", over="ignore"):
            for n, own, two, three, four in parts:
                shift = own - mean
                squares += two + n * shift**2
                cubes += three + 3 * shift * two + n * shift**3
                fourths += four + 4 * shift * three + 6 * shift**2 * two + n * shift**4
        return cls(runs, mean, squares, cubes, fourths)

    def take(self, index: Any) -> Sample:
        return Sample(self.runs, *(moment[index] for moment in self[1:]))

    def subtracted_from(self, whole: Array | float) -> Sample:
        return self._replace(mean=whole - self.mean, cubes=-self.cubes)

    def informative(self) -> Array:
        """About how many runs make up the variance: (Σd²)² / Σd⁴."""
        with np.errstate(all="ignore"):
            return np.asarray(self.squares / (self.fourths / self.squares))

    def interval(self, least: Array | float = 0.0, most: Array | float = 0.0) -> Bounded:
        """The mean, and the half-width t √(s²/n + (c/n)²) + 2c/n of a 95% interval.

        Student's interval is too short when a few runs make up the variance, and empty when none
        differs. So, as in Fay and Feuer's interval for weighted counts (1997), room is left for
        runs not yet seen that deviate by c. For k rare events that is just above the exact Poisson
        limit: 3.96/n at k = 0. With many events it is Student's interval.

        c is the size of the deviations that make up the variance, enlarged toward ``most`` when
        there are few of them, and ``most`` when there is none. It is never below ``least``.
        """
        from scipy.special import stdtrit

        n = self.runs
        with np.errstate(all="ignore"):
            typical = np.sqrt(self.fourths / self.squares)
            informative = self.squares / typical**2
            enlarged = np.minimum(typical * (1 + 8 / informative**2), np.maximum(most, typical))
            varied = typical > 100 * ROUNDING * np.abs(self.mean)
            unseen = np.maximum(np.where(varied, enlarged, most), least) / n
            spread = np.sqrt(self.squares / (n * (n - 1)) + unseen**2)
            error = stdtrit(n - 1, 0.975) * spread + 2 * unseen + ROUNDING * np.abs(self.mean)
        return Bounded(self.mean, np.where(np.isinf(self.mean), 0.0, error))
