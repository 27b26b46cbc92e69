"""Laplace transforms of piecewise smooth functions, at any frequency.

A function is held by its values at Gauss-Legendre nodes on panels. Its interpolating polynomial
is integrated against exp(−sx) exactly, in the manner of Filon, so the panels have to resolve the
function alone and not the oscillation. At s = 0 this is Gauss's rule.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from markovrel.numerics.arrays import EPS, TINY, Array

_MOST_PANELS = 1500
_FAST = 30.0  # above this |z|, the recurrence for the moments is stable


@cache
def _gauss(order: int) -> tuple[Array, Array, Array]:
    """Nodes and weights on [−1, 1], and the matrix from values to Legendre coefficients."""
    nodes, weights = legendre.leggauss(order)
    return nodes, weights, np.linalg.inv(legendre.legvander(nodes, order - 1))


@dataclass(frozen=True)
class Panels:
    """Adjacent intervals between ``edges``, with ``order`` nodes in each."""

    edges: Array
    order: int

    @cached_property
    def nodes(self) -> Array:
        """(panels, order)"""
        return _nodes(self.edges[:-1], self.edges[1:], self.order)

    @cached_property
    def weights(self) -> Array:
        """(panels, order)"""
        return np.asarray(np.diff(self.edges)[:, None] / 2 * _gauss(self.order)[1])

    def laplace(self, s: Array, values: Array) -> Array:
        """(s, columns): ∫ exp(−sx) g(x) dx, from g (nodes, columns) on the first panels."""
        points, count = np.asarray(s, dtype=complex), len(values) // self.order
        # Most panels lie so near 0 that a short Taylor series serves them all at once.
        reach = max(float(np.abs(points).max()), 1e-300)
        near = min(count, int(np.searchsorted(self.edges[1:], 0.25 / reach)))
        terms, split = np.arange(13), near * self.order
        powers = np.vander(-points / reach, len(terms), increasing=True) / np.cumprod(terms.clip(1))
        scaled = np.vander(reach * self.nodes[:near].ravel(), len(terms), increasing=True)
        moments = (scaled.T * self.weights[:near].ravel()) @ values[:split]
        # Nor does a panel count on which g is 0.
        blocks = values[split:].reshape(count - near, self.order, values.shape[1])
        live = np.flatnonzero(blocks.any(axis=(1, 2)))
        lows, halves = self.edges[near + live], np.diff(self.edges)[near + live] / 2
        weights = np.empty((len(s), len(live), self.order), dtype=complex)
        for half in np.unique(halves):
            # Contours and panels both scale by powers of two, so the same products recur.
            unit, same = _unit_weights((points * half).tobytes(), self.order), halves == half
            shift = half * np.exp(-points[:, None] * lows[same])
            weights[:, same] = shift[..., None] * unit[:, None]
        rest = blocks[live].reshape(-1, values.shape[1])
        total = real_product(powers, moments) + real_product(weights.reshape(len(s), -1), rest)
        return np.asarray(total if np.iscomplexobj(s) else total.real)


def real_product(left: Array, right: Array) -> Array:
    """``left @ right`` for a real ``right``, which numpy would first make complex."""
    if not np.iscomplexobj(left):
        return np.asarray(left @ right)
    if right.shape[1] < len(left) // 8:
        return np.asarray(left @ right.astype(complex))
    both = np.concatenate([left.real, left.imag]) @ right
    product = np.empty((len(left), right.shape[1]), dtype=complex)
    product.real, product.imag = both[: len(left)], both[len(left) :]
    return product


def _nodes(low: Array, high: Array, order: int) -> Array:
    return np.asarray(low[:, None] + (high - low)[:, None] * (_gauss(order)[0] + 1) / 2)


@lru_cache(maxsize=512)
def _unit_weights(packed: bytes, order: int) -> Array:
    """The weights for ∫ exp(−z(ξ + 1)) g(ξ) dξ over [−1, 1], for each z."""
    z = np.frombuffer(packed, dtype=complex)
    found = np.empty((len(z), order), dtype=complex)
    fast = np.abs(z) > _FAST
    found[~fast] = np.exp(-z[~fast, None] * (_gauss(64)[0] + 1)) @ _resampling(order)
    if fast.any():
        # The moments of the Legendre polynomials are Bessel functions, and share their recurrence.
        y, moments = z[fast], np.empty((order, fast.sum()), dtype=complex)
        far = np.exp(-2 * y)
        moments[0] = (1 - far) / y
        moments[1] = (moments[0] - 1 - far) / y
        for k in range(1, order - 1):
            moments[k + 1] = moments[k - 1] + (2 * k + 1) / y * moments[k]
        found[fast] = moments.T @ _gauss(order)[2]
    return found


@cache
def _resampling(order: int) -> Array:
    nodes, weights, _ = _gauss(64)
    return np.asarray(weights[:, None] * legendre.legvander(nodes, order - 1) @ _gauss(order)[2])


def octaves(low: float, high: float, parts: int = 1) -> Array:
    """Edges at 0 and at powers of two that span [low, high], each octave in equal parts."""
    powers = 2.0 ** np.arange(math.floor(math.log2(low)), math.ceil(math.log2(high)))
    inner = (powers[:, None] * (1 + np.arange(parts) / parts)).ravel()
    return np.concatenate([[0.0], inner, [2.0 ** math.ceil(math.log2(high))]])


def resolve(
    functions: Callable[[Array], Array],
    edges: Array,
    order: int,
    floor: float,
    suspect: Callable[[Panels, Array], Array] | None = None,
    *,
    rtol: float = 0.0,
) -> Panels:
    """Halve panels until a polynomial fits each function on each, relative to its size there.

    ``functions`` maps nodes to values, with the functions on a last axis. Where a function's
    integral is below ``floor`` it need not fit. ``suspect`` may flag panels on other grounds.
    The panel at 0 is left alone, since it may hold a singularity. With ``rtol``, a relative misfit
    that small is enough, and so is one whose integral is below ``floor``.
    """
    values = functions(_nodes(edges[:-1], edges[1:], order))
    inherited = np.full(len(values), np.inf)  # the misfit of the panel that each was cut from
    while True:
        panels, widths = Panels(edges, order), np.diff(edges)
        size = np.abs(values).max(axis=1)
        matters = (size * widths[:, None] > floor) & (size > TINY)
        tail = np.abs(_gauss(order)[2][-2:] @ values).max(axis=1) / np.where(matters, size, np.inf)
        # No fit can beat the rounding of the nodes, nor that of a large exponent.
        depth = np.abs(np.log(np.maximum(size * widths[:, None], 1e-300)))
        noise = EPS * (60 + 4 * depth + 20 * (edges[1:] / widths)[:, None])
        if rtol:
            noise = np.maximum(noise, np.maximum(rtol, floor / (size * widths[:, None] + TINY)))
        misfit = np.where(tail > noise, tail, 0.0).max(axis=1)
        # A small misfit that halving did not mend is the function's own rounding.
        rough = (misfit > 0) & ((misfit > 1e-10) | (misfit < inherited / 3))
        if suspect is not None:
            rough |= suspect(panels, values)
        rough &= (edges[:-1] > 0) & (widths > 2.0**-40 * edges[1:])
        if not rough.any() or len(edges) > _MOST_PANELS + 2 * np.log2(edges[-1] / edges[1]):
            return panels
        edges = np.union1d(edges, (edges[:-1] + widths / 2)[rough])
        parent = np.repeat(np.arange(len(rough)), 1 + rough)
        new, values = rough[parent], values[parent]
        inherited = np.where(rough, misfit, inherited)[parent]
        values[new] = functions(_nodes(edges[:-1][new], edges[1:][new], order))
