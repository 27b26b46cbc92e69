"""The limit of the hazard: the rate θ at which the reliability finally decays.

It is the first pole of the reliability's transform, where the kernel K(−θ) among the surviving
states reaches a spectral radius of 1 (Feller's defective renewal equation, volume II, XI.6).
"""

from __future__ import annotations

import math

import numpy as np

from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.regenerative.renewal import Renewal, expected_visits

_E_FOLDS = 500  # of the reliability, up to the horizon; more would overflow


def final_decay(renewal: Renewal, mean: float) -> Bounded:
    """θ, for a renewal that reads the reliability, whose integral is ``mean``."""
    rate = 2.0**-20 / mean
    with np.errstate(all="ignore"):
        while (
            rate * mean < 2**20
            and not np.isnan(renewal(-np.array([rate]), _period(rate), True)).any()
        ):
            rate *= 4
        coarse, fine = (_pole(renewal, rate / 4, rate, fine) for fine in (False, True))
        s = -fine.value * [1 - 1e-9, 1 - 1e-6]
        steps, leak = renewal.restrict(
            renewal.kernels[1].steps(s, 2 * _period(rate), renewal.readout), s
        )
        visits = expected_visits(steps.smooth + steps.atomic, leak)
        near, far = (visits @ steps.reading).max(axis=(1, 2))
        # A pole grows as it is neared, unlike mere rounding, and no single period outlasts it.
        is_pole = near > 100 * far > 0 and (steps.lost < 1e-12).all()
    if not is_pole:
        raise NotApplicable("its hazard has no limit that a cycle or a rate sets; give a time")
    return fine.beside(coarse, 1e-11)


def _period(rate: float) -> float:
    return 2.0 ** math.floor(math.log2(_E_FOLDS / rate / 2))


def _pole(renewal: Renewal, low: float, high: float, fine: bool) -> Bounded:
    period = _period(high)
    for _ in range(11):
        rates = np.linspace(low, high, 17)
        converges = ~np.isnan(renewal(-rates[1:-1], period, fine)[:, 0])
        first = int(np.argmin(np.append(converges, False)))
        low, high = rates[first], rates[first + 1]
    return Bounded(np.array([low]), np.array([high - low]))
