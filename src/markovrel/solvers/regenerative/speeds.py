"""A subordinated CTMC whose clocks are slowed or paused in some of its states.

The clocks' age y takes the place of time. With R the speeds of the states r in which they run, and
p the states in which they are paused, the transform of the time that passes up to the age y is

    exp(A(s) y),    A(s) = R⁻¹ (Q_rr − sI + Q_rp Z Q_pr),    Z = (sI − Q_pp)⁻¹.

This is the preemptive-resume policy (Kulkarni, Nicola and Trivedi, Advances in Applied Probability
19, 1987). It replaces exp((Q − sI) x) in the integrals of the kernel.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from markovrel.numerics.arrays import Array
from markovrel.numerics.gth import fundamental
from markovrel.numerics.quadrature import Panels
from markovrel.solvers.regenerative.integrals import Transforms, UniformizedIntegrals
from markovrel.solvers.regenerative.subordinated import SubordinatedCTMC

_TAYLOR = 18  # terms of exp(Ah), for |A| h up to 1


class TimeChangedIntegrals:
    """``tabulate`` gives the panels and curves for a chain whose clocks run at one speed."""

    def __init__(
        self, chain: SubordinatedCTMC, tabulate: Callable[[SubordinatedCTMC], tuple[Panels, Array]]
    ):
        assert chain.speeds is not None
        self._chain, self._run, self._paused = chain, chain.speeds > 0, chain.speeds == 0
        self._speeds = chain.speeds[self._run]
        self._pausing = chain.inner[np.ix_(self._run, self._paused)]
        self._resuming = chain.inner[np.ix_(self._paused, self._run)]
        _, rates, leak = self._in_age(np.zeros(1))
        count = np.arange(len(self._speeds))
        self._at_rest = replace(
            chain, states=count, entries=count, inner=rates[0], leak=leak[0], speeds=None
        )
        self._panels, self._curves = tabulate(self._at_rest)

    def _in_age(self, s: Array) -> tuple[Array, Array, Array]:
        """Z, and A as its rates between states and its leak, which are found by adding alone."""
        chain, run, paused = self._chain, self._run, self._paused
        among = np.broadcast_to(chain.inner[np.ix_(paused, paused)], (len(s), *[paused.sum()] * 2))
        lost = s[:, None] + chain.leak
        waits = fundamental(among, lost[:, paused] + self._resuming.sum(axis=1))
        detours = self._pausing @ waits
        rates = (chain.inner[np.ix_(run, run)] + detours @ self._resuming) * (1 - np.eye(run.sum()))
        leak = lost[:, run] + (detours @ lost[:, paused, None])[..., 0]
        return waits, rates / self._speeds[:, None], leak / self._speeds

    def _in_time(self, integrals: Array, waits: Array) -> tuple[Array, Array]:
        """From integrals over age (s, curves, r, r) to Ψ and Ω, and where the clocks first run."""
        chain, size = self._chain, len(self._chain.states)
        start = np.eye(size)[chain.entries]
        first_wait = start[:, self._paused] @ waits
        begin = start[:, self._run] + first_wait @ self._resuming
        running = begin[:, None] @ integrals
        running[:, 0] /= self._speeds
        result = np.zeros((*running.shape[:-1], size), dtype=running.dtype)
        result[..., self._run] = running
        result[:, 0][..., self._paused] = first_wait + running[:, 0] @ self._pausing @ waits
        return result, begin

    @cached_property
    def at_zero(self) -> Array:
        integrals = UniformizedIntegrals(self._at_rest, self._panels, self._curves).at_zero
        return np.asarray(self._in_time(integrals[None], self._in_age(np.zeros(1))[0])[0][0])

    def pairs(self, floor: float) -> Array:
        return np.ones((len(self._chain.entries), len(self._chain.states)), dtype=bool)

    def transforms(self, s: Array, horizon: float, floor: float) -> Transforms:
        """No speed is above 1, so an age of ``horizon`` is not reached before that time."""
        risks, edges, size = self._chain.risks, self._panels.edges, len(self._speeds)
        waits, rates, leak = self._in_age(s)
        rule = _ExponentialRule(
            rates - np.eye(size) * (leak + rates.sum(axis=-1))[..., None], self._panels.order
        )
        atoms = dict(zip(risks.breakpoints, np.pad(risks.atoms, ((0, 0), (1, 0))), strict=True))
        count = int(np.searchsorted(edges[:-1], horizon))
        count = min(count, max(1, int((risks.survival(edges[:-1]) > 1e-60).sum())))
        reached = np.broadcast_to(np.eye(size, dtype=s.dtype), rates.shape)
        total = atoms.get(0.0, np.zeros(self._curves.shape[-1]))[:, None, None] * reached[:, None]
        for low, high, curves in zip(edges[:count], edges[1:], self._curves, strict=False):
            step, weights = rule.on(float(high - low))
            total = total + reached[:, None] @ np.tensordot(curves.T, weights, 1).swapaxes(0, 1)
            reached = reached @ step
            if high in atoms:
                total += atoms[high][:, None, None] * reached[:, None]
        found, begin = self._in_time(total, waits)
        running = risks.survival(edges[count]) * (begin @ reached).sum(axis=-1)
        return Transforms(found.swapaxes(2, 3).reshape(len(s), -1), None, running)


class _ExponentialRule:
    """exp(Ah), and the weights of ∫ exp(Ay) g(y) dy over [0, h] for g's values at Gauss's nodes.

    For a short h they are Gauss's own. Those for 2h follow from those for h, so the panels need not
    resolve the oscillation of exp(Ay).
    """

    def __init__(self, generators: Array, order: int):
        self._norm = max(float(np.abs(generators).sum(axis=-1).max()), 1e-300)
        self._unit, self._known = (
            Panels(np.array([0.0, 1.0]), order),
            dict[float, tuple[Array, Array]](),
        )
        powers = [np.broadcast_to(np.eye(generators.shape[-1]), generators.shape)]
        for k in range(1, _TAYLOR):
            powers.append(powers[-1] @ generators / (k * self._norm))
        self._powers = np.array(powers)

    def on(self, width: float) -> tuple[Array, Array]:
        """(s, r, r) and (nodes, s, r, r)"""
        halves = [width]
        # The coarse and the fine rule begin to double at different widths, and so round apart.
        while (
            halves[-1] not in self._known and halves[-1] * self._norm > (self._unit.order / 24) ** 4
        ):
            halves.append(halves[-1] / 2)
        if (least := halves.pop()) not in self._known:
            points = least * self._norm * np.append(self._unit.nodes[0], 1.0)
            values = np.tensordot(points[:, None] ** np.arange(_TAYLOR), self._powers, 1)
            self._known[least] = (
                values[-1],
                least * self._unit.weights[0, :, None, None, None] * values[:-1],
            )
        for whole in reversed(halves):
            step, weights = self._known[whole / 2]
            left, right = np.tensordot(_halving(self._unit.order), weights, 1)
            self._known[whole] = step @ step, left + step @ right
        return self._known[width]


@cache
def _halving(order: int) -> Array:
    """(2, nodes, nodes): each node's Lagrange polynomial at the nodes of the two halves."""
    nodes = legendre.leggauss(order)[0]
    halves = legendre.legvander(np.array([nodes - 1, nodes + 1]) / 2, order - 1)
    return np.asarray(halves @ np.linalg.inv(legendre.legvander(nodes, order - 1))).swapaxes(1, 2)
