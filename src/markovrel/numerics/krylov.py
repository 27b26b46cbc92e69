"""p(0) exp(Qt) by the shift-and-invert Krylov method, whose cost does not grow with rate × t.

Arnoldi's process on the resolvent R = γ(γ − Q)⁻¹ gives a small matrix H, and exp(Qt) is close to
exp(γt(I − H⁻¹)) in its basis (van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27, 2006).
Each state is measured in units of its own size, so that small probabilities keep their digits.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from markovrel.numerics.arrays import Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.jit import in_threads
from markovrel.numerics.linear import LinearSystem
from markovrel.numerics.products import ENTRIES_PER_THREAD
from markovrel.support import progress

_MOST_VECTORS = 60
_NODES = 16  # on half of the contour
_DEPTH = 1e-40


def shift_invert(
    incoming: Sparse,
    initial: Array,
    weights: Array | Sparse,
    times: Array,
    rtol: float,
    *,
    integral: bool,
    least: float = 4.0,
) -> Bounded:
    """(times, columns), for positive times. The error is judged from a second shift.

    γt is at ``least`` this much. A small one suits a chain with few slow modes.
    """
    result = Bounded.exact(np.zeros((len(times), weights.shape[1])))
    decades = np.floor(np.log10(times[-1] / times))
    for decade in np.unique(decades):
        rows = decades == decade
        tasks = [
            partial(_estimate, incoming, initial, weights, times[rows], shift, rtol, integral)
            for shift in least * np.array([1, 1.5]) * (times[rows][-1] / times[rows][0]) ** 0.7
        ]
        is_large = incoming.nnz > ENTRIES_PER_THREAD
        one, other = in_threads(lambda f: f(), tasks) if is_large else (f() for f in tasks)
        result.value[rows], result.error[rows] = one.beside(other, 30 * _solve_rtol(rtol))
        progress.advance("Projecting", decade + 1, decades[0] + 1)
    return Bounded(
        np.maximum(result.value, 0.0), np.nan_to_num(result.error, nan=np.inf, posinf=np.inf)
    )


def _solve_rtol(rtol: float) -> float:
    return float(np.clip(rtol / 200, 1e-12, 1e-8))


def _estimate(
    incoming: Sparse,
    initial: Array,
    weights: Array | Sparse,
    times: Array,
    shift: float,
    rtol: float,
    integral: bool,
) -> Bounded:
    """By Arnoldi's process with γ = shift / t, until three sizes of the basis agree."""
    shift /= times[-1]
    precise = _solve_rtol(rtol)
    system = LinearSystem(incoming, np.full(len(initial), shift), precise, accepted=10 * rtol)
    # The state after a few random steps shows how large each entry gets.
    first = state = shift * system.occupation(initial, _DEPTH).value
    scale = np.maximum(np.maximum(initial, first), _DEPTH)
    for _ in range(3):
        state = shift * system.estimate(state, _DEPTH, 1.0)
        scale = np.maximum(scale, state)

    def resolvent(vector: Array, accuracy: float) -> Array:
        return np.asarray(shift * system.estimate(vector * scale, _DEPTH, accuracy) / scale)

    basis = np.empty((_MOST_VECTORS + 1, len(initial)))
    gains = np.empty((_MOST_VECTORS, weights.shape[1]))
    hessenberg = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
    norm = np.linalg.norm(initial / scale)
    basis[0] = initial / scale / norm
    # The solver takes no negative entry, so a multiple of the scale is added and taken off.
    lifted, accuracy, values = resolvent(np.ones(len(initial)), precise), precise, []
    for k in range(1, _MOST_VECTORS + 1):
        lift, known = 2 * np.abs(basis[k - 1]).max(), basis[:k]
        w = (
            first / scale / norm
            if k == 1
            else resolvent(known[-1] + lift, accuracy) - lift * lifted
        )
        for _ in range(2):
            overlap = known @ w
            w, hessenberg[:k, k - 1] = w - overlap @ known, hessenberg[:k, k - 1] + overlap
        hessenberg[k, k - 1] = length = np.linalg.norm(w)
        gains[k - 1] = (known[-1] * scale) @ weights
        is_complete = length < 1e-10
        if k <= 12 or k % 2 == 0 or is_complete:
            values.append(norm * _evolved(hessenberg[:k, :k], shift, times, integral) @ gains[:k])
            last = values[-1:] if is_complete else values[-3:] if k > 4 else [np.inf]
            found = Bounded(values[-1], np.max([np.abs(values[-1] - x) for x in last], axis=0))
            oscillates = len(values) > 16 and np.isnan(values[-6:]).any(axis=(1, 2)).all()
            if is_complete or oscillates or found.meets(rtol / 10).all():
                break
            # Later vectors count for less, and so need fewer digits (Simoncini and Szyld, 2003).
            with np.errstate(all="ignore"):
                change = np.max(np.nan_to_num(found.error / np.abs(found.value), nan=1.0))
            accuracy = precise / np.clip(change, 1e-5, 0.1) / 10
        basis[k] = w / length
    return found


def _evolved(hessenberg: Array, shift: float, times: Array, integral: bool) -> Array:
    """(times, basis): exp(Qt) of the first basis vector, or its integral.

    It is a sum over Talbot's contour (Trefethen, Weideman and Schmelzer, BIT 46, 2006), which
    needs no H⁻¹. A mode that still oscillates lies outside that contour. If it is well damped, an
    eighth of the time is squared three times, and otherwise the answer is NaN.
    """
    angle = np.pi * (np.arange(_NODES) + 0.5) / _NODES
    z = 2 * _NODES * (0.5017 * angle / np.tan(0.6407 * angle) - 0.6122 + 0.2645j * angle)
    slope = 0.5017 / np.tan(0.6407 * angle) - 0.5017 * 0.6407 * angle / np.sin(0.6407 * angle) ** 2
    weights = np.exp(z) * 2 * (slope + 0.2645j) / 1j
    ritz = np.linalg.eigvals(hessenberg)
    rates = 1 - 1 / ritz[np.abs(ritz) > 1e-6]
    rows, identity = [], np.eye(len(hessenberg))
    for t in times:
        modes = shift * t * rates
        outside = modes[(modes.real > -20) & (np.abs(modes.imag) > 8)]
        if (np.abs(outside.imag) > 8 - 2 * outside.real).any():
            rows.append(identity[0] * np.nan)
            continue
        squarings = 3 if len(outside) else 0
        step = t / 2**squarings
        pencil = (z - shift * step)[:, None, None] * hessenberg + shift * step * identity
        parts = np.linalg.solve(pencil, hessenberg[None, :, : None if squarings else 1])
        power, area = (np.tensordot(x, parts, 1).real for x in (weights, weights * step / z))
        for _ in range(squarings):
            power, area = power @ power, area + power @ area
        rows.append((area if integral else power)[:, 0])
    return np.array(rows)
