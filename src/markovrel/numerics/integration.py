"""Linear equations dy/dt = Σ fᵍ(t) Bᵍ y, integrated in logarithmic time.

With u = ln t they read dy/du = t Σ fᵍ Bᵍ y. A rate that is infinite at t = 0, such as a falling
Weibull hazard, is then harmless, and a probability that grows as a power of t is smooth.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from markovrel.errors import SolverError
from markovrel.numerics.arrays import Array, Sparse

_COLLOCATED, _DENSE = 40, 300  # states up to which each implicit method is affordable
_MOST_STEPS, _MOST_SLOPES = 40_000, 400_000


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
        self._dense: Array | None = None
        if self._size <= _DENSE and math.prod(blocks.shape) < 5_000_000:
            self._blocks = blocks.toarray()
            self._dense = self._blocks.reshape(groups, -1, self._size)
        self._work, self._stride = 0, 0.1

    def advance(self, state: Array, start: float, times: Array, turns: Array) -> Array:
        """The state at each later time. The factors may jump at the ``turns``."""
        collocate = self._dense is not None and self._size <= _COLLOCATED
        marks = np.union1d([start, times[-1]], turns[(turns > start) & (turns < times[-1])])
        found = np.empty((len(times), len(state)))
        found[times <= start] = state
        for low, high in pairwise(marks):
            inside = (times > low) & (times <= high)
            with np.errstate(all="ignore"):
                piece = self._collocated if collocate else self._multistep
                states = piece(state, low, np.append(times[inside], high))
            found[inside], state = states[:-1], states[-1]
        return found

    def _count(self, most: int, time: float) -> None:
        self._work += 1
        if self._work > most:
            raise SolverError(
                f"the rates change too much to be followed past t = {time:g}; "
                "ask for an earlier time"
            )

    def _collocated(self, state: Array, time: float, times: Array) -> Array:
        """Steps of Radau IIA with 11 stages, sized by their distance from those with 8."""
        states = []
        for end in times:
            while time < end:
                self._count(_MOST_STEPS + len(times), time)
                target = min(time * math.exp(self._stride), end)
                if target == time:
                    raise SolverError(f"the equations cannot be integrated past t = {time:g}")
                rough = self._radau(state, np.abs(state), time, target, 8)
                fine = self._radau(state, np.abs(state) + np.abs(rough), time, target, 11)
                excess = np.max(np.abs(fine - rough) / (self._rtol * np.abs(fine) + self._atol))
                growth = np.clip(0.8 * np.nan_to_num(excess, nan=np.inf) ** -0.1, 0.2, 3.0)
                # At most an e-fold, so that the nodes do not miss a hump in a rate.
                stride = min(growth * math.log(target / time), 1.0)
                self._stride = (
                    max(stride, self._stride) if excess <= 1 and target == end else stride
                )
                if excess <= 1:
                    state, time = fine, target
            states.append(state)
        return np.array(states)

    def _radau(self, state: Array, size: Array, start: float, end: float, stages: int) -> Array:
        """One step. Each unknown is scaled by its ``size``, so that tiny ones keep their digits."""
        assert self._dense is not None
        n, (nodes, matrix), span = (
            self._size,
            _radau_tableau(stages),
            math.log1p((end - start) / start),
        )
        times = np.clip(
            start * np.exp(span * nodes), np.nextafter(start, end), np.nextafter(end, start)
        )
        slopes = np.tensordot((self._factors(times) * times * span).T, self._dense, 1)
        scale = size[:n] + self._atol
        scaled = slopes[:, :n] * scale / scale[:, None]
        system = np.eye(stages * n) - (
            matrix[:, None, :, None] * scaled.transpose(1, 0, 2)
        ).reshape(stages * n, -1)
        rows = np.abs(system).max(axis=1)
        try:
            values = np.linalg.solve(
                system / rows[:, None], np.tile(state[:n] / scale, stages) / rows
            )
        except np.linalg.LinAlgError:
            return np.full_like(state, np.nan)
        values = values.reshape(stages, n) * scale
        gains = (slopes[:, n:] @ values[..., None])[..., 0]
        sums = np.concatenate([matrix[-1] @ gains, (matrix[-1] * times) @ gains])
        return np.concatenate([values[-1], state[n:] + sums])

    def _multistep(self, state: Array, low: float, times: Array) -> Array:
        """By scipy: LSODA, which turns implicit when it must, or for a large system DOP853."""
        from scipy.integrate import solve_ivp

        n, inner = self._size, (np.nextafter(low, np.inf), np.nextafter(times[-1], 0))

        def time(u: float) -> float:
            return float(min(max(low * math.exp(u), inner[0]), inner[1]))

        def slope(u: float, y: Array) -> Array:
            self._count(_MOST_SLOPES, t := time(u))
            factors = t * self._factors(t)
            change = factors @ (self._blocks @ y[:n]).reshape(len(factors), -1)
            return np.concatenate([change, t * change[n:]])

        def jacobian(u: float, y: Array) -> Array:
            assert self._dense is not None
            rows = np.tensordot((t := time(u)) * self._factors(t), self._dense, 1)
            return np.pad(np.vstack([rows, t * rows[n:]]), ((0, 0), (0, len(y) - n)))

        spans, position = np.unique(np.log1p((times - low) / low), return_inverse=True)
        options = (
            {"method": "DOP853"} if self._dense is None else {"method": "LSODA", "jac": jacobian}
        )
        fastest = np.abs(slope(0.0, state) / (np.abs(state) + self._atol / self._rtol)).max()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # a failure is in the result too
            result = solve_ivp(
                slope,
                (0.0, spans[-1]),
                state,
                t_eval=spans,
                rtol=self._rtol,
                atol=self._atol,
                first_step=min(spans[-1], 1e-6 / (1 + fastest)),
                max_step=0.1,
                **options,
            )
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
