"""The share of chains that begin at a random time, with the delays taken out before inverting.

Fixed and uniform times put kinks in a curve, at which a Fourier series converges slowly. But the
kernel is Σ exp(−s dⱼ) Kⱼ(s), where each Kⱼ belongs to a smooth function. Expanding (I − K)⁻¹ in
these delays gives the curve as Σ f_D(t − D), over the sums D ≤ t of delays. Each f_D is smooth
and is inverted by itself.
"""

from __future__ import annotations

from functools import cached_property, partial
from itertools import islice

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.elimination import fundamental
from markovrel.numerics.laplace import DAMPING, TERMS, by_octave, invert
from markovrel.numerics.quadrature import octaves
from markovrel.solvers.regenerative.kernel import KernelTransform, firing_atoms, in_chunks
from markovrel.solvers.regenerative.lattice import SNAP, Lattice, jumps_by_delay
from markovrel.solvers.regenerative.subordinated import Sojourn, occupancy
from markovrel.solvers.regenerative.transform import RewardTransform, enough_terms, subcritical

_MOST_WORK = 400_000
_REACH = 96  # a series feels a kink this many of its shortest half-waves away


class DelayExpansion:
    """The expansion of one reward's curve, for times up to ``end``."""

    def __init__(self, renewal: RewardTransform, end: float):
        self._renewal, self._end = renewal, 1.13 * end  # as far as the reach of a series
        self._chains = renewal.kernels[0].chains
        onsets = np.unique(np.concatenate([[0.0], *(p.risks.onsets() for p in self._chains)]))
        self._delays = onsets[onsets <= self._end]
        self._lattice = Lattice.of(self._delays[1:].tolist())
        self._tables: dict[tuple[int, bool], tuple[Sojourn, Array, Array]] = {}

    @cached_property
    def _unit_work(self) -> float:
        return len(self._delays) * (1 + self._renewal.regenerations.size**2 / 10)

    @cached_property
    def _moments(self) -> list[int]:
        every = np.ones((len(self._delays) - 1, 1), dtype=bool)
        walk = self._lattice.walk(np.ones(1, dtype=bool), lambda _: every, self._end)
        return [moment for moment, _ in islice(walk, int(_MOST_WORK / self._unit_work) + 1)]

    @property
    def _complete(self) -> bool:
        return len(self._moments) * self._unit_work <= _MOST_WORK

    def work(self, times: Array) -> Array:
        """A measure of the cost for each time; infinite where the expansion cannot be made."""
        if not all(chain.risks.separable for chain in self._chains):
            return np.full(len(times), np.inf)
        count = np.searchsorted(self._sums, times * (1 + SNAP), side="right")
        return np.where(count * self._unit_work > _MOST_WORK, np.inf, count * self._unit_work)

    @cached_property
    def _sums(self) -> Array:
        return np.array([moment / self._lattice.per_unit for moment in self._moments])

    @cached_property
    def _jumps(self) -> bool:
        """At its own moment a term is 0, unless it is the rate at which a clock fires."""
        firings = self._renewal.rewards.per_firing
        return any(amounts.any() for amounts in firings) and not self._renewal.integral

    def may_jump(self, times: Array) -> Array:
        """Where the curve can jump: at a sum of delays that fixed times are likely to fill."""
        last = self._sums[np.searchsorted(self._sums, times * (1 + SNAP), side="right") - 1]
        near: Array = (times - last <= 1e-6 * times) & self._jumps
        if near.any() and len(self._delays) > 1:
            atomic = sum(jumps_by_delay(self._renewal.kernels[0]).values(), start=np.zeros((1, 1)))
            for k in np.flatnonzero(near):
                # One random step at most, so half of the others come in one unbroken run.
                run = max(int(times[k] / self._delays[-1]) - 2, 0) // 2
                near[k] = np.linalg.matrix_power(atomic, run).max() > 1e-12
        return near

    def share(self, times: Array, terms: int = TERMS) -> Bounded:
        """(times, columns), as the sum of all the terms."""
        return self._terms(times, np.ones((len(times), len(self._sums)), dtype=bool), terms)

    def share_near(self, times: Array) -> Bounded:
        """The same, with only the terms that begin near each time taken out.

        Old terms grow and cancel. What is left of the curve without the near ones has no kink
        near that time, so one series serves for it.
        """
        width = self._renewal.rewards.width
        result = Bounded.exact(np.zeros((len(times), width)))
        for half_period, rows in by_octave(times):
            terms = enough_terms(max(self._renewal.terms(half_period), 8 * TERMS))
            reach = _REACH * half_period / terms
            near = np.abs(self._sums - times[rows, None]) < reach
            known = self._complete or self._sums[-1] > times[rows][-1] + reach
            if (
                terms > self._renewal.most_terms()
                or not known
                or not self._converges(half_period, terms)
            ):
                result.error[rows] = np.inf
                continue
            rest, _ = invert(
                partial(self._without, near),
                half_period,
                np.repeat(times[rows], width),
                np.arange(len(rows) * width),
                terms=terms,
                damping=DAMPING + 4,  # the terms taken out grow, and so would their aliases
            )
            rest = Bounded(*(side.reshape(-1, width) for side in rest))
            result.value[rows], result.error[rows] = rest.plus(self._terms(times[rows], near))
        return result

    def _without(self, near: Array, s: Array, half_period: float, fine: bool) -> Array:
        """(s, times × columns): the whole transform, less the terms near each time."""
        whole, needed = self._renewal(s, half_period, fine), np.flatnonzero(near.any(axis=0))
        if not len(needed):
            return np.tile(whole, len(near))
        terms = self._transform(needed, s, half_period, fine).reshape(len(s), len(needed), -1)
        terms *= np.exp(-np.outer(s, self._sums[needed]))[..., None]
        return np.asarray((whole[:, None] - near[:, needed] @ terms).reshape(len(s), -1))

    def _terms(self, times: Array, chosen: Array, terms: int = TERMS) -> Bounded:
        """Σ f_D(t − D) over the ``chosen`` (times, sums of delays) that have begun."""
        width = self._renewal.rewards.width
        row, term = np.nonzero(chosen & (self._sums <= times[:, None] * (1 + SNAP)))
        ages = times[row] - self._sums[term]
        kept = (ages > SNAP * times[row]) | self._jumps
        row, term, ages = row[kept], term[kept], np.maximum(ages, SNAP * times[row])[kept]
        result = Bounded.exact(np.zeros((len(times), width)))
        for half_period, pairs in by_octave(ages):
            needed, place = np.unique(term[pairs], return_inverse=True)
            found, _ = invert(
                partial(self._transform, needed),
                half_period,
                np.repeat(ages[pairs], width),
                (place[:, None] * width + np.arange(width)).ravel(),
                terms=terms,
            )
            np.add.at(result.value, row[pairs], found.value.reshape(-1, width))
            np.add.at(result.error, row[pairs], found.error.reshape(-1, width))
            if not self._converges(half_period, terms):
                result.error[row[pairs]] = np.inf
        return result

    def _converges(self, half_period: float, terms: int) -> bool:
        """Whether the undelayed kernel has no pole near or right of the contour, nor rings."""

        def undelayed(s: Array) -> KernelTransform:
            return self._pieces(s, 2 * half_period, False)[0]

        s = np.array([DAMPING / 3 / half_period])
        with np.errstate(all="ignore"):
            steps, _ = self._renewal.restrict(undelayed(s), s)
        # A uniform time from 0 goes on past its end as a density of more than unit mass.
        proper = (steps.sojourn >= 0).all() or subcritical(np.abs(steps.smooth + steps.atomic))[0]
        return bool(proper) and self._renewal.terms(half_period, undelayed) <= terms

    def _table(self, number: int, fine: bool) -> tuple[Sojourn, Array, Array]:
        """A chain's exp(Qy), its pieces (nodes, onsets × curves), and exp(Qd) at its onsets."""
        if (number, fine) not in self._tables:
            chain, kernel = self._chains[number], self._renewal.kernels[fine]
            onsets = chain.risks.onsets()
            onsets = onsets[onsets <= self._delays[-1]]
            start, parts = kernel.mesh(chain)
            edges = octaves(start * SNAP, 4 * self._end, parts)
            panels, curves = chain.risks.tabulate_pieces(len(onsets), edges, kernel.order)
            shifts = occupancy(chain, onsets, np.arange(len(chain.states)))
            self._tables[number, fine] = Sojourn(chain, panels), curves, shifts
        return self._tables[number, fine]

    def _pieces(self, s: Array, horizon: float, fine: bool) -> list[KernelTransform]:
        """The kernel's part for each delay."""
        regenerations, rewards = self._renewal.regenerations, self._renewal.rewards
        parts = [KernelTransform.empty(s, regenerations.size, rewards.width) for _ in self._delays]
        parts[0].add_exponential(regenerations, s, rewards)
        for number, chain in enumerate(self._chains):
            sojourn, curves, shifts = self._table(number, fine)
            count = int(np.searchsorted(sojourn.panels.edges[:-1], horizon))
            smooth = sojourn.integrate(sojourn.panels.laplace_weights(s, count), curves)
            smooth = smooth.reshape(len(s), len(shifts), -1, *smooth.shape[2:])
            atoms, amounts = dict(zip(*firing_atoms(chain), strict=True)), rewards.within(chain)
            for j, (onset, shift) in enumerate(zip(chain.risks.onsets(), shifts, strict=False)):
                atom = atoms[onset][None] if onset in atoms else None
                part = parts[np.searchsorted(self._delays, onset)]
                part.add(chain, np.tensordot(smooth[:, j], shift, 1), atom, amounts)
            end = np.array([horizon])
            running = chain.risks.pieces(end)[0, 0, 0] * occupancy(chain, end)[0].sum(axis=-1)
            parts[0].lost[:, chain.rows] = np.exp(-s[:, None] * horizon) * running
        return parts

    def _transform(self, needed: Array, s: Array, half_period: float, fine: bool) -> Array:
        size = self._renewal.regenerations.size
        entries = self._renewal.entries * len(self._delays) + size * int(needed[-1])
        return in_chunks(lambda part: self._expand(part, 2 * half_period, fine, needed), s, entries)

    def _expand(self, s: Array, horizon: float, fine: bool, needed: Array) -> Array:
        """(s, needed × columns): the transforms of the f_D, by recursion over the moments D."""
        renewal = self._renewal
        restricted = [renewal.restrict(part, s) for part in self._pieces(s, horizon, fine)]
        (first, leak), parts = restricted[0], [steps for steps, _ in restricted]
        closure = fundamental(first.smooth + first.atomic, leak)
        at_once = fundamental(first.atomic[0].real, 1 - first.atomic[0].real.sum(axis=-1))
        atomic = np.array([part.atomic[0].real for part in parts])
        smooth = np.stack([part.smooth for part in parts], axis=1)  # (s, delays, from, to)
        whole = smooth + atomic
        reading = np.stack([part.reading for part in parts], axis=1)

        moments = self._moments[: needed[-1] + 1]
        position = {moment: k for k, moment in enumerate(moments)}
        # A last row of zeros stands for the moments that do not exist.
        fixed = np.zeros((len(moments) + 1, leak.shape[1]))
        random = np.zeros((len(s), len(moments) + 1, leak.shape[1]), dtype=complex)
        fixed[0] = renewal.regenerations.initial[renewal.useful]
        wanted, results = set(needed.tolist()), []
        for k, moment in enumerate(moments):
            before = [k, *(position.get(moment - count, -1) for count in self._lattice.counts)]
            fixed[k] = (fixed[k] + np.einsum("jr,jrc->c", fixed[before[1:]], atomic[1:])) @ at_once
            arriving = _through(random[:, before], whole) + _through(fixed[None, before], smooth)
            random[:, k] = (arriving[:, None] @ closure)[:, 0]
            if k in wanted:
                results.append(_through(random[:, before], reading))
        return np.asarray(np.hstack(results) / (s[:, None] if renewal.integral else 1))


def _through(vectors: Array, matrices: Array) -> Array:
    """The sum over delays of (s, delays, from) × (s, delays, from, to)."""
    flat = matrices.reshape(len(matrices), -1, matrices.shape[-1])
    return np.asarray((vectors.reshape(len(vectors), 1, -1) @ flat)[:, 0])
