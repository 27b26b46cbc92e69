"""Competing risks: general clocks that start together, of which the first to fire ends them all."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovrel.distributions.base import Distribution, atoms_of, breakpoints_of, has_atoms
from markovrel.numerics.arrays import Array
from markovrel.numerics.quadrature import Panels, resolve


@dataclass(frozen=True)
class CompetingRisks:
    """They survive with S = Π Sᵢ, and clock c wins with the density f_c Π_{i≠c} Sᵢ."""

    clocks: tuple[Distribution, ...]

    def curves(self, x: Array) -> Array:
        """On a last axis: the survival, then each clock's density of winning."""
        survivals, one = [clock.sf(x) for clock in self.clocks], np.ones(x.shape)
        with np.errstate(invalid="ignore"):
            wins = [
                math.prod([clock.pdf(x), *survivals[:c], *survivals[c + 1 :]], start=one)
                for c, clock in enumerate(self.clocks)
            ]
        curves = np.stack([math.prod(survivals, start=one), *wins], axis=-1)
        return np.where(np.isnan(curves), 0.0, curves)

    def survival(self, x: Array) -> Array:
        return np.asarray(math.prod((clock.sf(x) for clock in self.clocks), start=np.ones(x.shape)))

    @cached_property
    def breakpoints(self) -> Array:
        """The times at which the curves are not smooth, up to ``end``."""
        times = np.unique(np.concatenate([[], *(breakpoints_of(clock) for clock in self.clocks)]))
        return np.asarray(times[times <= self.end])

    @cached_property
    def end(self) -> float:
        """The time by which some clock has surely fired."""
        last = [
            (clock, breakpoints_of(clock)[-1])
            for clock in self.clocks
            if len(breakpoints_of(clock))
        ]
        return float(min((time for clock, time in last if clock.sf(time) == 0), default=np.inf))

    @cached_property
    def jumps(self) -> Array:
        """(breakpoints, clocks): the chance that a clock runs out exactly there, by itself."""
        jumps = np.zeros((len(self.breakpoints), len(self.clocks)))
        for number, clock in enumerate(self.clocks):
            times, chances = atoms_of(clock)
            early = times <= self.end
            jumps[np.searchsorted(self.breakpoints, times[early]), number] = chances[early]
        return jumps

    @cached_property
    def atoms(self) -> Array:
        """(breakpoints, clocks): the chance that it wins there. A tie goes to the first."""
        after = np.array([clock.sf(self.breakpoints) for clock in self.clocks]).T
        atoms = self.jumps.copy()
        for number in range(len(self.clocks)):
            atoms[:, number] *= after[:, :number].prod(axis=1)
            atoms[:, number] *= (after + self.jumps)[:, number + 1 :].prod(axis=1)
        return atoms

    @cached_property
    def scale(self) -> float:
        """A time by which the clocks have begun to fire."""
        grid = 2.0 ** np.arange(-500, 500)
        half = grid[min(int((self.survival(grid) > 0.5).sum()), len(grid) - 1)]
        return float(self.breakpoints[self.breakpoints > 0].min(initial=half)) if self.end else 1.0

    def tabulate(self, edges: Array, order: int, floor: float) -> tuple[Panels, Array]:
        """Panels up to where the survival falls below ``floor``, and the curves on them."""
        edges = np.union1d(edges, self.breakpoints)
        edges = edges[: max(2, int((self.survival(edges) > floor).sum()) + 1)]
        panels = self.refine(edges, order, floor)
        return panels, self.on(panels)

    def refine(self, edges: Array, order: int, floor: float) -> Panels:
        """Panels, among them these edges, on which the curves are smooth."""
        return resolve(self.curves, edges, order, floor, self.hides_mass)

    def hides_mass(self, panels: Panels, values: Array) -> Array:
        """A narrow peak can lie between the nodes, but not hide from the survival function."""
        mass, found = self._masses(panels, values)
        return np.asarray(np.abs(mass - found) > 1e-6 * np.maximum(mass, 1e-6))

    def on(self, panels: Panels) -> Array:
        """(panels, nodes, curves)"""
        values = self.curves(panels.nodes)
        # Where a density is singular no polynomial fits, but the panel's mass is known.
        mass, found = self._masses(panels, values)
        singular = (np.diff(panels.edges) < 2.0**-30 * panels.edges[1:]) | (panels.edges[:-1] == 0)
        singular &= (found > 0) & (mass > 0)
        values[singular, :, 1:] *= (mass[singular] / found[singular])[:, None, None]
        return values

    def _masses(self, panels: Panels, values: Array) -> tuple[Array, Array]:
        """The chance of ending inside each panel: by the distributions, and by quadrature."""
        low, high = panels.edges[:-1], panels.edges[1:]
        mass, others = np.zeros(len(low)), np.ones(len(low))
        for clock in self.clocks:
            top = np.nextafter(high, 0) if has_atoms(clock) else high
            early, before, after = clock.cdf(top), clock.sf(low), clock.sf(top)
            own = np.where(early < 0.5, early - clock.cdf(low), before - after)
            mass, others = mass * before + others * own, others * after
        return mass, (values[..., 1:].sum(axis=-1) * panels.weights).sum(axis=-1)
