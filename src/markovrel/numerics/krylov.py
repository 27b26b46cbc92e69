"""p(0) exp(Qt) by the shift-and-invert Krylov method, whose cost does not grow with rate × t.

Arnoldi's process on the resolvent R = γ(γ − Q)⁻¹ gives a small matrix H, and exp(Qt) is close to
exp(γt(I − H⁻¹)) in its basis (van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27, 2006).
Each state is measured in units of its own size, so that small probabilities keep their digits.
"""

from __future__ import annotations

import numpy as np

from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.linear import LinearSystem
from markovrel.support import progress

_MOST_VECTORS = 60
_NODES = 16  # on half of the contour
_SOLVE_RTOL, _DEPTH = 1e-11, 1e-40


def shift_invert(
    incoming: Sparse,
    initial: Array,
    weights: Array | Sparse,
    times: Array,
    rtol: float,
    *,
    integral: bool,
) -> Bounded:
    """(times, columns), for positive times. The error is judged from a second shift."""
    result = Bounded.exact(np.zeros((len(times), weights.shape[1])))
    decades = np.floor(np.log10(times[-1] / times))
    for decade in np.unique(decades):
        rows = decades == decade
        one, other = (
            _Basis(incoming, initial, shift / times[rows][-1]).read(
                weights, times[rows], rtol, integral
            )
            for shift in (20, 29)
        )
        result.value[rows], result.error[rows] = one.beside(other, 100 * _SOLVE_RTOL)
        progress.advance("Projecting", decade + 1, decades[0] + 1)
    return Bounded(
        np.maximum(result.value, 0.0), np.nan_to_num(result.error, nan=np.inf, posinf=np.inf)
    )


class _Basis:
    def __init__(self, incoming: Sparse, initial: Array, shift: float):
        self._shift = shift
        self._system = LinearSystem(incoming, np.full(len(initial), shift), _SOLVE_RTOL)
        # The state after a few random steps shows how large each entry gets.
        self._scale = state = initial
        for _ in range(4):
            state = self._resolvent(state)
            self._scale = np.maximum(self._scale, state)
        self._scale = np.maximum(self._scale, _DEPTH)
        self._start = initial / self._scale

    def _resolvent(self, vector: Array) -> Array:
        return np.asarray(self._shift * self._system.occupation(vector, _DEPTH).value)

    def read(self, weights: Array | Sparse, times: Array, rtol: float, integral: bool) -> Bounded:
        norm = np.linalg.norm(self._start)
        basis, hessenberg = [self._start / norm], np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
        values = []
        # The solver takes no negative entry, so a multiple of the scale is added and taken off.
        lifted = self._resolvent(self._scale) / self._scale
        for k in range(1, _MOST_VECTORS + 1):
            lift = 2 * np.abs(basis[-1]).max()
            w = self._resolvent((basis[-1] + lift) * self._scale) / self._scale - lift * lifted
            known = np.array(basis)
            for _ in range(2):
                overlap = known @ w
                w, hessenberg[:k, k - 1] = w - overlap @ known, hessenberg[:k, k - 1] + overlap
            hessenberg[k, k - 1] = length = np.linalg.norm(w)
            complete = length < 1e-10
            if k % 4 == 0 or complete:
                gains = (known * self._scale) @ weights
                values.append(norm * self._evolved(hessenberg[:k, :k], times, integral) @ gains)
                last = values[-1:] if complete else values[-3:] if len(values) > 2 else [np.inf]
                found = Bounded(values[-1], np.max([np.abs(values[-1] - x) for x in last], axis=0))
                if complete or found.meets(rtol / 10).all():
                    break
            basis.append(w / length)
        return found

    def _evolved(self, hessenberg: Array, times: Array, integral: bool) -> Array:
        """(times, basis): exp(Qt) of the first basis vector, or its integral.

        It is a sum over Talbot's contour (Trefethen, Weideman and Schmelzer, BIT 46, 2006), which
        needs no H⁻¹. A mode that still rings lies outside that contour, and makes the answer NaN.
        """
        angle = np.pi * (np.arange(_NODES) + 0.5) / _NODES
        z = 2 * _NODES * (0.5017 * angle / np.tan(0.6407 * angle) - 0.6122 + 0.2645j * angle)
        slope = (
            0.5017 / np.tan(0.6407 * angle) - 0.5017 * 0.6407 * angle / np.sin(0.6407 * angle) ** 2
        )
        weights = np.exp(z) * 2 * (slope + 0.2645j) / 1j
        ritz = np.linalg.eigvals(hessenberg)
        rates = 1 - 1 / ritz[np.abs(ritz) > 1e-6]
        rows = []
        for t in times:
            span = self._shift * t
            pencil = (z - span)[:, None, None] * hessenberg + span * np.eye(len(hessenberg))
            parts = np.linalg.solve(pencil, hessenberg[None, :, :1])[..., 0]
            ringing = ((span * rates.real > -20) & (np.abs(span * rates.imag) > 8)).any()
            rows.append(
                (weights * (t / z if integral else 1) @ parts).real * (np.nan if ringing else 1)
            )
        return np.array(rows)
