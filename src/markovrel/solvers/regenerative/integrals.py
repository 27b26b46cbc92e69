"""The integrals Ψ and Ω_c of one subordinated CTMC, of which the kernel is made."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.quadrature import Panels, real_product
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.regenerative.subordinated import SubordinatedCTMC

LARGE = 3_000  # entry states × states, above which rare pairs of them are left out
_MOST_NUMBERS = 60_000_000  # in the table of one chain


class Transforms(NamedTuple):
    """Ψ and the Ω_c for each s, cut off at a horizon."""

    smooth: Array  # (s, curves × pairs): the part that has a density
    atomic: Array | None  # the same for the part that takes a fixed time
    running: Array  # (s, entries): what has not ended by the horizon


class Integrals(Protocol):
    """Ψ and the Ω_c of one subordinated CTMC."""

    @property
    def at_zero(self) -> Array:
        """(curves, entries, states), at s = 0."""

    def pairs(self, floor: float) -> Array:
        """(entries, states): the pairs whose chance is above ``floor``, or more of them."""

    def transforms(self, s: Array, horizon: float, floor: float) -> Transforms:
        """For those pairs, in the order of the states."""


class UniformizedIntegrals:
    """The integrals by quadrature on panels.

    At early nodes of a large chain, exp(Qx) = Σ Poisson(k; qx) Pᵏ with P = I + Q/q, so that a few
    powers of P stand for many nodes.
    """

    def __init__(self, chain: SubordinatedCTMC, panels: Panels, curves: Array):
        self._chain, self._panels = chain, panels
        self._curves = curves.reshape(-1, curves.shape[-1])
        self._nodes = panels.nodes.ravel()
        self._early = chain.uniformizable(self._nodes)
        self._tables: dict[float, tuple[int, Array]] = {}

    @cached_property
    def _poisson(self) -> Array:
        """(early nodes, powers)"""
        return self._chain.jump_counts(self._nodes[: self._early])

    @cached_property
    def at_zero(self) -> Array:
        chain, early = self._chain, self._early
        weighted = self._curves * self._panels.weights.reshape(-1, 1)
        total = chain.firing_atoms[1].sum(axis=0)
        mixture = self._poisson.T @ weighted[:early]
        for weights, power in zip(mixture, chain.powers(), strict=False):
            total += weights[:, None, None] * power
        for rows, late in chain.occupancies(self._nodes[early:]):
            total += np.tensordot(weighted[early:][rows].T, late, 1)
        return np.asarray(total)

    def pairs(self, floor: float) -> Array:
        if self._chain.pair_count <= LARGE:
            return np.ones((len(self._chain.entries), len(self._chain.states)), dtype=bool)
        time, *firings = self.at_zero
        rate = max(self._chain.fastest_rate, 1 / self._chain.risks.scale)
        return np.asarray(sum(firings, start=rate * time) > floor)

    def _table(self, floor: float) -> tuple[int, Array]:
        """How many panels matter, and for the pairs, the powers of P and then the late nodes."""
        if floor not in self._tables:
            chain, kept, count = self._chain, self.pairs(floor).T, len(self._panels.edges) - 1
            if chain.pair_count > LARGE:
                count = int((chain.risks.survival(self._panels.edges[:-1]) > floor).sum())
            nodes = self._nodes[: count * self._panels.order]
            powers = chain.powers_needed(nodes[: self._early])
            if (powers + len(nodes[self._early :])) * kept.sum() > _MOST_NUMBERS:
                raise NotApplicable(
                    f"a general clock runs across {len(chain.states):,} states, which is too many"
                )
            rows = [x.T[kept][None] for _, x in zip(range(powers), chain.powers(), strict=False)]
            rows += [x.swapaxes(1, 2)[:, kept] for _, x in chain.occupancies(nodes[self._early :])]
            self._tables[floor] = count, np.concatenate(rows)
        return self._tables[floor]

    def transforms(self, s: Array, horizon: float, floor: float) -> Transforms:
        chain, (most, table) = self._chain, self._table(floor)
        count = min(most, int(np.searchsorted(self._panels.edges[:-1], horizon)))
        curves = self._curves[: count * self._panels.order]
        if self._early:
            early = min(self._early, len(curves))
            powers, late = chain.powers_needed(self._nodes[:early]), len(curves) - early
            # The weight of each row of the table, at each node.
            rows = np.zeros((len(curves), powers + late))
            rows[:early, :powers], rows[early:, powers:] = (
                self._poisson[:early, :powers],
                np.eye(late),
            )
            smooth = np.zeros((len(s), curves.shape[1], table.shape[1]), dtype=s.dtype)
            for c in np.flatnonzero(curves.any(axis=0)):
                weights = self._panels.laplace(s, curves[:, c, None] * rows)
                smooth[:, c] = real_product(weights, table[: powers + late])
        else:
            products = curves[:, :, None] * table[: len(curves), None]
            smooth = self._panels.laplace(s, products.reshape(len(curves), -1))
        (times, atoms), atomic = chain.firing_atoms, None
        if (soon := times <= horizon).any():
            kept = atoms[soon].swapaxes(2, 3)[:, :, self.pairs(floor).T].reshape(soon.sum(), -1)
            atomic = real_product(np.exp(-np.outer(s, times[soon])), kept)
        running = np.zeros((len(s), len(chain.entries)))
        if horizon < self._panels.edges[most]:
            end, ones = np.array([horizon]), np.ones((len(chain.states), 1))
            chance = chain.risks.survival(end) * chain.expected(end, ones)[0, :, 0]
            running = np.exp(-s[:, None] * horizon + np.log(chance))
        return Transforms(smooth.reshape(len(s), -1), atomic, running)
