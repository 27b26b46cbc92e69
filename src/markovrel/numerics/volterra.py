"""The Markov renewal equation in the time domain, by adaptive collocation.

    V(t) = E(t) + ∫₀ᵗ dK(x) V(t − x)

is a Volterra equation of the second kind. V is a polynomial on each of a row of panels, which are
found one after another by making the equation hold at Lobatto points (Brunner, Collocation Methods
for Volterra Integral and Related Functional Differential Equations, 2004). Panels end at the
breakpoints of V, so jumps and kinks cost no accuracy, and grow wherever V is smooth.

The error e obeys the same equation with the residual r in place of E. Since K is never negative,
solving it with |r|, sampled between the collocation points, gives an estimate of |e| from above.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.pattern import Pattern
from markovrel.numerics.piecewise import Piecewise
from markovrel.numerics.quadrature import Panels

ORDER = 12
SNAP = 8 * EPS  # a time this near a breakpoint, relatively, is that breakpoint: 3 × 0.1 is 0.3
_GAUSS = Panels(np.array([0.0, 1.0]), 8)
# The collocation points on [0, 1], and then three between them for the residual.
_POINTS = (1 - np.cos(np.pi * np.append(np.arange(ORDER), [0.4, 5.5, 10.5]) / (ORDER - 1))) / 2
_NARROWEST = 1e-11  # of a panel, relative to its time
_DENSE = 12  # states up to which a panel's equations are solved as a full matrix


def step_seconds(size: int, entries: int, width: int, intervals: float) -> float:
    """An estimate of the time for one panel, whose integrals each span that many intervals."""
    each = 12e-6 + 2.5e-6 * entries * (1 + width / 3)
    return 8e-4 + intervals * each + 1e-4 * size + 3e-6 * entries


@dataclass(frozen=True)
class RenewalEquation:
    """dK is a ``density``, which is zero past its last edge, and ``atoms`` at the ``delays``.

    Each has a column for each of its pairs. ``source`` is E: times to (times, size, columns).
    """

    source: Callable[[Array], Array]
    density: Piecewise
    density_pairs: Pattern
    delays: Array
    atoms: Array
    atom_pairs: Pattern


class _Rule(NamedTuple):
    """A quadrature of ∫ dK(x) V(t − x), for several times t."""

    pairs: Pattern
    ages: Array  # (times, intervals, nodes): t − x
    panel: Array  # (times, intervals): the panel of V that each interval lies in
    weights: Array  # (times, intervals, nodes, entries)


def sum_rows(pairs: Pattern, terms: Array) -> Array:
    """From (times, entries, columns) to (times, rows, columns)."""
    count, _, width = terms.shape
    sums = pairs.by_row @ terms.swapaxes(0, 1).reshape(len(pairs), count * width)
    return np.asarray(sums.reshape(-1, count, width).swapaxes(0, 1))


class Collocation:
    """The solution as far as it has been advanced. ``seconds`` estimates the time so far.

    A panel may add an error of ``rtol`` × V + ``atol``, for each column. One that is narrower than
    ``resolution`` may add more, in proportion, since it weighs less in later integrals.
    """

    def __init__(self, equation: RenewalEquation, rtol: float, atol: Array, resolution: float):
        self.equation, self._rtol, self.atol, self._resolution = equation, rtol, atol, resolution
        self._size, self._width = equation.density_pairs.shape[0], len(atol)
        self._edges, self._count = np.zeros(65), 0
        self._values = np.zeros((64, ORDER, self._size * self._width))
        self._errors = np.zeros((64, self._size, self._width))
        self.seconds = 0.0

    @property
    def edges(self) -> Array:
        return self._edges[: self._count + 1]

    def advance(self, breakpoints: Array) -> Iterator[float]:
        """Go on to the last of the breakpoints, and yield the time reached after each attempt."""
        width = np.inf
        for stop in breakpoints:
            first = True
            while (start := self.edges[-1]) < stop * (1 - 8 * SNAP):
                end = start + (stop - start) / max(1.0, np.ceil((stop - start) / width - 0.2))
                end = stop if end > stop * (1 - 8 * SNAP) else end
                misfit, tried = self._attempt(start, end), end - start
                if misfit <= 1 or tried <= _NARROWEST * max(end, self._resolution):
                    self._count += 1
                    growth = min(4.0, 0.9 * max(misfit, 1e-9) ** (-1 / 9))
                    width = max(tried * max(growth, 0.7), width * (end == stop))
                    width, first = max(width, _NARROWEST * end), False
                else:
                    # A panel that begins at a singularity gains less from being shortened.
                    width = tried * float(
                        np.clip(0.8 * misfit ** (-1 / (4 if first else 9)), 0.02, 0.6)
                    )
                yield float(self.edges[-1])

    def _attempt(self, start: float, end: float) -> float:
        """Solve on one more panel, and return its error over what is allowed."""
        if (new := self._count) == len(self._errors):
            self._edges, self._values, self._errors = (
                np.concatenate([x, np.zeros_like(x[:new])])
                for x in (self._edges, self._values, self._errors)
            )
        self._edges[new + 1], self._values[new], self._errors[new] = end, 0.0, 0.0
        curve = Piecewise(self._edges[: new + 2], self._values[: new + 1])
        # The outer points lie just inside, so that at a jump they see this panel's side.
        inset = SNAP / 2 * end
        times = start + inset + (end - start - 2 * inset) * _POINTS
        known, inherited, own = self.equation.source(times), np.zeros((len(times), 1, 1)), []
        for rule in (self._against_density(curve, times), self._against_atoms(curve, times)):
            if rule.weights.size:
                sums, errors, moments = self._convolve(curve, rule)
                known, inherited = known + sums, inherited + errors
                if moments.any():
                    own.append((rule.pairs, moments))
        basis = curve.basis(times, np.array(new))
        system = _PanelSystem(self._size, basis, own)
        coefficients = system.solve(known[:ORDER])
        values = np.tensordot(basis, coefficients, 1)
        residual = np.abs(system.apply(coefficients) - known)[ORDER:].max(axis=0)
        size = np.abs(values).max(axis=0)
        sources = np.broadcast_arrays(residual, inherited[:ORDER] + 1.5 * residual + 8 * EPS * size)
        errors = np.tensordot(basis[:ORDER], system.solve(np.concatenate(sources, axis=-1)), 1)
        local, total = np.split(np.abs(errors).max(axis=0), 2, axis=-1)
        self._values[new], self._errors[new] = coefficients.reshape(ORDER, -1), total
        allowed = (self._rtol * size + self.atol) * max(1.0, self._resolution / (end - start))
        # No panel can do better than the rounding of its times, or of the sum that it solves.
        rounding = np.ptp(values, axis=0) * end / (end - start) + 8 * size
        noise = 8 * EPS * rounding * local / np.maximum(residual, 1e-300)
        return float(np.nan_to_num((local / (allowed + noise)).max(), nan=1e9, posinf=1e9))

    def _convolve(self, curve: Piecewise, rule: _Rule) -> tuple[Array, Array, Array]:
        """K ∗ V and K ∗ e, each (times, size, columns), and K ∗ the last panel's basis."""
        pairs, ages, panel, weights = rule
        count, last = len(ages), len(curve.edges) - 2
        # Each interval's moments against V's basis: (times, entries, intervals, order).
        moments = (weights.swapaxes(-1, -2) @ curve.basis(ages, panel)).swapaxes(1, 2).copy()
        place = panel[:, None], pairs.columns[:, None]
        values = curve.coefficients.reshape(last + 1, ORDER, self._size, -1).swapaxes(1, 2)[place]
        shape = count, len(pairs), panel.shape[1] * ORDER
        sums = moments.reshape(*shape)[:, :, None] @ values.reshape(*shape, self._width)
        errors = np.abs(moments[:, :, None, :, 0]) @ self._errors[place]
        own = (panel == last).astype(float)[:, None, None] @ moments
        intervals = panel.size / len(_POINTS)
        self.seconds += step_seconds(self._size, len(pairs), self._width, intervals) / 1.5
        return sum_rows(pairs, sums[:, :, 0]), sum_rows(pairs, errors[:, :, 0]), own[:, :, 0]

    def _against_density(self, curve: Piecewise, times: Array) -> _Rule:
        """Gauss's rule between the edges of both, where the integrand is a polynomial."""
        density, t = self.equation.density, times[:, None]
        reach = min(density.edges[-1], times.max())
        theirs = curve.edges[:-1][curve.edges[1:] > times.min() - reach]
        ours = density.edges[: np.searchsorted(density.edges, reach) + 1]
        cuts = np.hstack([np.broadcast_to(ours, (len(t), len(ours))), t - theirs])
        cuts = np.sort(np.clip(cuts, 0.0, np.minimum(t, reach)), axis=1)
        low, widths = cuts[:, :-1], np.diff(cuts)
        x, middle = low[..., None] + widths[..., None] * _GAUSS.nodes[0], low + widths / 2
        weights = density.on(x, density.locate(middle))
        weights *= (widths[..., None] * _GAUSS.weights[0])[..., None]
        pairs = self.equation.density_pairs
        return _Rule(pairs, t[..., None] - x, curve.locate(t - middle), weights)

    def _against_atoms(self, curve: Piecewise, times: Array) -> _Rule:
        equation = self.equation
        count = np.searchsorted(equation.delays, times.max(), side="right")
        ages = times[:, None] - equation.delays[:count]
        weights, ages = (ages >= 0)[..., None] * equation.atoms[:count], np.maximum(ages, 0.0)
        return _Rule(equation.atom_pairs, ages[..., None], curve.locate(ages), weights[:, :, None])

    def _curve(self) -> Piecewise:
        return Piecewise(self.edges, self._values[: self._count])

    def at(self, times: Array, start: Array) -> Bounded:
        """(times, columns): ``start`` · V just after each time."""
        curve, shape = self._curve(), (self._count, ORDER, self._size, self._width)
        mixed = Piecewise(curve.edges, start @ curve.coefficients.reshape(shape))
        panel = curve.locate(times * (1 + SNAP))
        value = mixed.on(times[:, None], panel)[:, 0]
        return Bounded(value, (start @ self._errors[: self._count])[panel])

    def convolved(self, time: float) -> Bounded:
        """(size, columns): the integral of V(t − x) against the density of K alone.

        It keeps the digits of a value far below the rest of its panel, and gives a zero exactly.
        """
        curve, times = self._curve(), np.array([time])
        sums, errors, _ = self._convolve(curve, self._against_density(curve, times))
        return Bounded(sums[0], errors[0])


class _PanelSystem:
    """V − K ∗ V at a panel's points, as a linear map of the panel's coefficients."""

    def __init__(self, size: int, basis: Array, own: list[tuple[Pattern, Array]]):
        self._basis, self._own = basis, own
        states, within = np.arange(size), np.arange(ORDER)
        blocks = [np.broadcast_to(basis[:ORDER], (size, ORDER, ORDER))]
        blocks += [-moments[:ORDER].swapaxes(0, 1) for _, moments in own]
        rows = np.concatenate([states, *(pairs.rows for pairs, _ in own)])
        columns = np.concatenate([states, *(pairs.columns for pairs, _ in own)])
        values, row, column = (
            x.ravel()
            for x in np.broadcast_arrays(
                np.concatenate(blocks),
                ORDER * rows[:, None, None] + within[:, None],
                ORDER * columns[:, None, None] + within,
            )
        )
        count = size * ORDER
        if size <= _DENSE:
            matrix = np.bincount(row * count + column, values, count**2).reshape(count, count)
            self._solve = partial(
                lu_solve, lu_factor(matrix, check_finite=False), check_finite=False
            )
        else:
            matrix = sparse.csc_array((values, (row, column)), shape=(count, count))
            matrix.eliminate_zeros()
            self._solve = splu(matrix).solve

    def apply(self, coefficients: Array) -> Array:
        result = np.tensordot(self._basis, coefficients, 1)
        for pairs, moments in self._own:
            terms = moments.swapaxes(0, 1) @ coefficients[:, pairs.columns].swapaxes(0, 1)
            result -= sum_rows(pairs, terms.swapaxes(0, 1))
        return result

    def solve(self, known: Array) -> Array:
        """The coefficients (order, size, columns) for which the map gives ``known``."""
        size = known.shape[1]
        found = self._solve(known.swapaxes(0, 1).reshape(size * ORDER, -1))
        return np.asarray(found.reshape(size, ORDER, -1).swapaxes(0, 1))
