"""Piecewise polynomials with array values, fitted adaptively."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.quadrature import Panels


def powers(x: Array, count: int) -> Array:
    """1, x, x², ... on a last axis."""
    table = np.empty((count, *x.shape))
    table[0] = 1.0
    for k in range(1, count):
        np.multiply(table[k - 1], x, out=table[k])
    return np.moveaxis(table, 0, -1)


@cache
def _vandermonde(order: int) -> Array:
    return powers(Panels(np.array([-1.0, 1.0]), order).nodes[0], order)


@dataclass(frozen=True)
class Piecewise:
    """``coefficients`` (panels, order, columns) are for powers of ξ, which spans [−1, 1] in each.

    The power basis loses nothing while the coefficients fall, as those of a good fit do.
    """

    edges: Array
    coefficients: Array

    @classmethod
    def through(cls, panels: Panels, values: Array) -> Piecewise:
        """The interpolant of ``values`` (panels, nodes, columns)."""
        return cls(panels.edges, np.linalg.solve(_vandermonde(panels.order), values))

    def locate(self, x: Array) -> Array:
        """The panel of each point. An edge belongs to the panel on its right."""
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def basis(self, x: Array, panel: Array) -> Array:
        """(..., points, order): the powers of ξ, for points (..., points) in panels (...)."""
        low, high = self.edges[panel][..., None], self.edges[panel + 1][..., None]
        return powers(2 * (x - low) / (high - low) - 1, self.coefficients.shape[1])

    def on(self, x: Array, panel: Array) -> Array:
        """(..., points, columns): the values at points (..., points) in panels (...)."""
        return np.asarray(self.basis(x, panel) @ self.coefficients[panel])

    def __call__(self, x: Array) -> Array:
        return self.on(x[..., None], self.locate(x))[..., 0, :]

    def picked(self, x: Array, columns: Array) -> Array:
        """At each point, the value of its own column."""
        panel = self.locate(x)
        basis = self.basis(x[..., None], panel)[..., 0, :]
        return np.asarray((basis * self.coefficients[panel, :, columns]).sum(axis=-1))

    def integral(self, steps: Array) -> Piecewise:
        """The integral from the first edge, with ``steps`` (panels, columns) at their starts."""
        degrees = 1 + np.arange(self.coefficients.shape[1])
        raised = self.coefficients * (np.diff(self.edges)[:, None] / (2 * degrees))[..., None]
        at_left, wholes = (-1.0) ** degrees @ raised, 2 * (degrees % 2) @ raised
        before = np.cumsum(steps + np.concatenate([0 * wholes[:1], wholes[:-1]]), axis=0)
        return Piecewise(self.edges, np.concatenate([(before - at_left)[:, None], raised], axis=1))
