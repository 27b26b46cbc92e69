"""A reward's curve from the Markov renewal equation in the time domain.

With V_i(t) the reward's rate, or its integral, at time t after a regeneration in state i,

    V(t) = E(t) + ∫₀ᵗ dK(x) V(t − x),

where the local kernel E is what is gained before the next regeneration (Çinlar, Introduction to
Stochastic Processes, 1975, chapter 10). Fixed and uniform times put jumps and kinks into V, at
which a Fourier series converges slowly. Here they are simply the ends of panels.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.gth import fundamental
from markovrel.numerics.pattern import Pattern
from markovrel.numerics.piecewise import Piecewise
from markovrel.numerics.quadrature import Panels, octaves, resolve
from markovrel.numerics.volterra import (
    ORDER,
    SNAP,
    Collocation,
    RenewalEquation,
    step_seconds,
    sum_rows,
)
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.regenerative.kernel import Kernel, RewardArrays, contract
from markovrel.solvers.regenerative.lattice import Lattice, atomic_part, fixed_regenerations
from markovrel.solvers.regenerative.subordinated import SubordinatedCTMC
from markovrel.support import progress
from markovrel.support.budget import Budget

_HIGHEST_DERIVATIVE = 5  # a jump in a higher one is left to the choice of panels
_MOST_BREAKPOINTS = 4_000
_MOST_CLOSE_READINGS = 500
_NEGLIGIBLE = 1e-13  # the chance of the path to a breakpoint
_LOCAL, _FLOOR = 1 / 30, 1e-5  # a panel's first relative and absolute error, over the tolerance
_SETUP = 0.012  # seconds to tabulate one chain
_FIT = 1e-10  # the relative error of the kernel's polynomials


class TimeDomain:
    """The equation of one reward, up to the time ``end``."""

    def __init__(self, kernel: Kernel, rewards: RewardArrays, end: float, *, integral: bool):
        regenerations, chains = kernel.regenerations, kernel.chains
        self._kernel, self._size = kernel, regenerations.size
        self._rewards, self._integral = rewards, integral
        self._end = end * (1 + 1e-7)  # so that a jump at the very end has a right side
        self._rate = rewards.largest_rate(chains)
        self._chains = [*chains, *regenerations.exponential_chains]
        self._omits = False  # whether a path was left out as too rare, so that no 0 is exact
        self._shortest = min(end, *(_time_scale(chain) for chain in self._chains))
        times = np.concatenate([[0.0], *(chain.risks.breakpoints for chain in chains)])
        self._delays = np.unique(times[times <= self._end])

    @cached_property
    def _by_delay(self) -> tuple[Array, Array, Array]:
        """For each delay: the atoms of K, the chance of each step whose density may jump there,
        and the reward for the clocks that fire then."""
        atoms, jumps = np.zeros((2, len(self._delays), self._size, self._size))
        firings = np.zeros((len(self._delays), self._size, self._rewards.width))
        for chain in self._chains:
            block, amounts = np.ix_(chain.rows, chain.columns), self._rewards.within(chain)
            for time, atom in zip(*chain.firing_atoms, strict=True):
                if time <= self._end:
                    k = np.searchsorted(self._delays, time)
                    atoms[k][block] = contract(atom, chain.exits)
                    firings[k, chain.rows] = contract(atom, amounts)
            leads = _with_density(chain)
            for k in np.flatnonzero(np.isin(self._delays, np.append(0.0, chain.risks.breakpoints))):
                jumps[k][block] = leads / max(leads.sum(), 1)
        return atoms, jumps, firings

    def _walk(
        self, first: Array, step: Callable[[Array, slice], Array], most: float
    ) -> tuple[Array, Array] | None:
        """The moments that the delays sum to, and what reaches each; None if there are too many.

        ``first`` has what begins at each delay, and ``step`` gives what goes on by each.
        """
        lattice = Lattice.of(self._delays[1:].tolist())

        def at_once(vector: Array) -> Array:
            total = vector
            for _ in range(self._size + _HIGHEST_DERIVATIVE):
                if not (vector := step(vector, slice(1))[0]).any():
                    break
                total = total + vector
            return total

        found = []

        def onward(vector: Array) -> Array:
            found.append(at_once(vector))
            return step(found[-1], slice(1, None))

        starts = dict(zip([0, *lattice.counts], first, strict=True))
        most = int(min(most, _MOST_BREAKPOINTS / (1 + len(self._delays) * self._size**2 / 3e4)))
        moments = [x for x, _ in islice(lattice.walk(starts, onward, self._end), most + 1)]
        if len(moments) > most:
            return None
        return np.array([moment / lattice.per_unit for moment in moments]), np.array(found)

    def _discontinuities(
        self, highest: int, most: float = _MOST_BREAKPOINTS
    ) -> tuple[Array, Array] | None:
        """Where V or a derivative up to the ``highest`` may jump, and the lowest that may.

        An atom of K passes a jump on as it is. A jump of K's density makes it one order smoother.
        """
        atoms, jumps, firings = self._by_delay
        # Order 0 is an impulse in the rate, which a density turns into a jump.
        first = np.zeros((len(self._delays), self._size, highest + 2))
        first[..., 0] = firings.any(axis=-1)
        for chain in self._chains:
            own = np.isin(self._delays, np.append(0.0, chain.risks.breakpoints))
            first[..., 1][np.ix_(own, chain.rows)] = self._rewards.within(chain).any()

        def step(strength: Array, delays: slice) -> Array:
            onward = atoms[delays] @ strength
            onward[..., 1:] += jumps[delays] @ strength[:, :-1]
            return np.where(onward > _NEGLIGIBLE, np.minimum(onward, 1.0), 0.0)

        if (found := self._walk(first, step, most)) is None:
            return None
        present = np.asarray(found[1].any(axis=1))
        kept = present.any(axis=1)
        return found[0][kept], present[kept].argmax(axis=1) - 1

    @cached_property
    def breakpoints(self) -> Array | None:
        """The times at which panels end, or None if V has too many jumps and kinks."""
        chosen = self._discontinuities(1)
        if chosen is None:
            return None
        for highest in (
            range(2, _HIGHEST_DERIVATIVE + 1)
            if len(chosen[0]) < 400 and len(self._delays) > 1
            else ()
        ):
            if (more := self._discontinuities(highest, max(300, 1.5 * len(chosen[0])))) is None:
                break
            chosen = more
        return np.append(chosen[0][(chosen[0] > 0) & (chosen[0] < self._end)], self._end)

    def may_jump(self, times: Array) -> Array:
        """Where the rate may jump after a regeneration at a random time."""
        if self._integral or not self._by_delay[2].any():
            return np.zeros(len(times), dtype=bool)
        if (found := self._discontinuities(0)) is None:
            return Lattice.of(self._delays[1:].tolist()).may_hold(times)
        moments = found[0][np.maximum(np.searchsorted(found[0], times * (1 + 1e-6)) - 1, 0)]
        return np.asarray(np.abs(times - moments) <= 1e-6 * times)

    @cached_property
    def seconds(self) -> float:
        """An estimate of the time for one solution."""
        if self._size**2 * (len(self._delays) + self._rewards.width) > 1e7:
            return np.inf
        if self.breakpoints is None:
            return np.inf
        atomic = np.count_nonzero(self._by_delay[0].max(axis=0) > 1e-18)
        random = sum(
            len(chain.rows) * min(int(_with_density(chain).sum()), 15) for chain in self._chains
        )
        panels, width = 30 + 1.2 * len(self.breakpoints), 1 + self._rewards.width
        each = step_seconds(self._size, random, width, min(10 + panels / 3, 100))
        each += step_seconds(0, int(atomic), width, len(self._delays) / 8)
        return panels * (each + self._impulse_seconds) + _SETUP * len(self._chains)

    def _fitted(self, chain: SubordinatedCTMC, outcomes: Array, floor: float, order: int) -> Array:
        """Edges between which a polynomial fits the density of each of the chain's outcomes."""
        risks = chain.risks
        # The first panel may hold a singularity, so it is cut down until its mass is small.
        starts = self._shortest * 2.0 ** -np.arange(2, 60)
        ended = sum((clock.cdf(starts) - clock.cdf(0.0) for clock in risks.clocks), 0 * starts)
        start = starts[min(int((ended * starts / self._shortest > floor).sum()), len(starts) - 1)]
        edges = np.union1d(octaves(start, self._end)[1::2], [0.0, *risks.breakpoints, self._end])
        edges = edges[edges <= self._end]
        edges = edges[: max(2, int((risks.survival(edges) > 0).sum()) + 1)]
        if outcomes.shape[-1] * len(chain.entries) > 16:  # a few mixtures stand for them all
            outcomes = outcomes @ np.random.default_rng(0).random((outcomes.shape[-1], 2))

        def hides_mass(panels: Panels, _: Array) -> Array:
            return risks.hides_mass(panels, risks.curves(panels.nodes))

        def densities(x: Array) -> Array:
            return chain.rates_at(x.ravel(), outcomes).reshape(*x.shape, -1)

        return resolve(densities, edges, order, floor, hides_mass, rtol=_FIT).edges

    def _densities(self, chain: SubordinatedCTMC, outcomes: Array, panels: Panels) -> Array:
        """(panels, nodes, entries, k)"""
        curves = chain.risks.on(panels).reshape(-1, len(outcomes))
        rates = chain.rates_at(panels.nodes.ravel(), outcomes, curves)
        return rates.reshape(*panels.nodes.shape, *rates.shape[1:])

    def _kept(self, chances: Array, floor: float) -> Array:
        """The steps that are not too rare to matter. In a small kernel that is all of them."""
        kept = chances > (1e-6 * floor if self._size > 12 else 0.0)
        self._omits |= bool(chances[~kept].any())
        return kept

    def _kernel_density(self, floor: float) -> tuple[Piecewise, Pattern]:
        edges = [self._fitted(x, x.exits, floor, ORDER) for x in self._chains if len(x.columns)]
        panels = Panels(np.unique(np.concatenate(edges)), ORDER)
        rows, columns, values = [], [], []
        for chain in self._chains:
            densities = self._densities(chain, chain.exits, panels)
            row, column = np.nonzero(self._kept(np.tensordot(panels.weights, densities, 2), floor))
            rows.append(chain.rows[row])
            columns.append(chain.columns[column])
            values.append(densities[:, :, row, column])
        pattern = Pattern((self._size,) * 2, np.concatenate(rows), np.concatenate(columns))
        return Piecewise.through(panels, np.concatenate(values, axis=-1)), pattern

    def _local_kernel(self, floor: float) -> tuple[Piecewise, Piecewise]:
        """E as a rate and as its integral, each with a column for each state and reward."""
        gaining = [(x, amounts) for x in self._chains if (amounts := self._rewards.within(x)).any()]
        floor *= 1e-3 * min(1.0, self._shortest * self._rate)
        edges = [self._fitted(chain, amounts, floor, 14) for chain, amounts in gaining]
        panels = Panels(np.unique(np.concatenate([self._delays, [self._end], *edges])), 16)
        values = np.zeros((*panels.nodes.shape, self._size, self._rewards.width))
        for chain, amounts in gaining:
            values[:, :, chain.rows] = self._densities(chain, amounts, panels)
        rate = Piecewise.through(panels, values.reshape(*panels.nodes.shape, -1))
        steps = np.zeros((len(panels.edges), self._size * self._rewards.width))
        steps[np.searchsorted(panels.edges, self._delays)] = self._by_delay[2].reshape(
            -1, steps.shape[1]
        )
        return rate, rate.integral(steps[:-1])

    @cached_property
    def _impulses(self) -> tuple[Array, Array] | None:
        """Where fixed times alone lead to a firing that is rewarded: impulses in V's rate."""
        atoms, _, firings = self._by_delay
        if atoms[0].any():  # fixed times of zero
            closure = fundamental(atoms[0], np.maximum(1 - atoms[0].sum(axis=1), 0.0))
            atoms, firings = closure @ atoms, closure @ firings
            atoms[0] = 0.0

        def step(amounts: Array, delays: slice) -> Array:
            onward = atoms[delays] @ amounts
            kept = onward > 1e-100 * firings.max()
            self._omits |= bool(onward[~kept].any())
            return np.where(kept, onward, 0.0)

        return self._walk(firings, step, _MOST_BREAKPOINTS)

    def _after_impulses(self, density: Piecewise, pattern: Pattern, times: Array) -> Array:
        """(times, states, columns): the rate of those firings after one step of random length."""
        if self._integral or self._impulses is None or not self._impulses[1].any():
            return np.zeros((len(times), 1, 1))
        moments, amounts = self._impulses
        terms = np.zeros((len(times), len(pattern), amounts.shape[-1]))
        moment, entry = np.nonzero(amounts[:, pattern.columns].any(axis=-1))
        ages = times[:, None] - moments[moment]
        begun = (ages >= 0) & (ages < density.edges[-1])
        arriving = density.picked(np.where(begun, ages, 0.0), entry) * begun
        gained = arriving[..., None] * amounts[moment, pattern.columns[entry]]
        np.add.at(terms.swapaxes(0, 1), entry, gained.swapaxes(0, 1))
        return sum_rows(pattern, terms)

    @cached_property
    def _impulse_seconds(self) -> float:
        """An estimate of what that adds to each step."""
        if self._integral or self._impulses is None:
            return 0.0
        return 1e-5 * int(np.count_nonzero(self._impulses[1]))

    def _equation(self, floor: float) -> RenewalEquation:
        density, pattern = self._kernel_density(floor)
        rate, integral = self._local_kernel(floor)
        shape = -1, self._size, self._rewards.width
        weights = np.sqrt(1.0 + np.arange(self._rewards.width))[:, None]

        def source(times: Array) -> Array:
            gained = integral(times).reshape(shape)
            if self._integral:
                return gained
            rates = rate(times).reshape(shape) + self._after_impulses(density, pattern, times)
            # A pulse in the rate could pass between the nodes, but not the step in its integral.
            return np.concatenate([rates, gained @ weights], axis=-1)

        atoms = self._by_delay[0]
        rows, columns = np.nonzero(self._kept(atoms.max(axis=0), floor))
        used = atoms.any(axis=(1, 2))
        fixed = Pattern((self._size,) * 2, rows, columns)
        atoms = atoms[used][:, rows, columns]
        return RenewalEquation(source, density, pattern, self._delays[used], atoms, fixed)

    def solution(self, rtol: float, floor: float, seconds: float) -> Collocation | None:
        """V with errors of about ``rtol`` V + ``floor`` × the largest rate in each panel.

        It is None if the estimated time for that passes ``seconds``.
        """
        if self.seconds > seconds or not (self._integral or self._impulses is not None):
            return None
        assert self.breakpoints is not None
        atol = np.full(self._rewards.width, floor * self._rate)
        atol = (
            atol * self._shortest if self._integral else np.append(atol, atol[0] * self._shortest)
        )
        with np.errstate(all="ignore"):
            solution = Collocation(self._equation(floor), rtol, atol, 1e-3 * self._shortest)
            solution.seconds += _SETUP * len(self._chains)
            for reached in solution.advance(self.breakpoints):
                progress.advance("Solving the renewal equation", reached, self._end)
                solution.seconds += self._impulse_seconds
                if solution.seconds > seconds:
                    break
        progress.advance("Solving the renewal equation", self._end, self._end)
        return solution if len(solution.edges) > 1 else None

    def read(self, solution: Collocation, times: Array) -> Bounded:
        """(times, columns). The error is infinite past the time that the solution has reached."""
        reached = (times * (1 + SNAP) < solution.edges[-1])[:, None]
        found = solution.at(times, self._kernel.regenerations.initial)
        value, error = self._widened(solution, found)
        return Bounded(np.where(reached, value, 0.0), np.where(reached, error, np.inf))

    def _widened(self, solution: Collocation, found: Bounded) -> Bounded:
        """The reward's columns, with the error of the kernel's own polynomials where not 0."""
        value, error = found.take((..., slice(self._rewards.width)))
        return Bounded(
            value,
            error + 3 * _FIT * np.abs(value) + solution.atol[0] * ((value != 0) | self._omits),
        )

    def _read_closely(self, solution: Collocation, times: Array) -> Bounded:
        """The same from the right side of the equation, after each regeneration at a fixed moment.

        That is exact at a breakpoint, where a value may be 0 though its panel is not.
        """
        value, error = atomic_part(self._kernel, self._rewards, times, integral=self._integral)
        moments, chances, _ = fixed_regenerations(self._kernel, float(times[-1]))
        counts = np.searchsorted(moments, times * (1 + SNAP), side="right")
        affordable, equation = np.cumsum(counts) <= _MOST_CLOSE_READINGS, solution.equation
        error[~affordable] = np.inf
        for k in np.flatnonzero(affordable):
            ages = times[k] - moments[: counts[k]]
            nudged = ages + SNAP * times[k]
            firings = self._after_impulses(equation.density, equation.density_pairs, nudged)
            for age, chance, fired in zip(ages, chances, firings, strict=False):
                value[k] += (chance[:, None] * fired).sum(axis=0)
                error[k] += 10 * _FIT * (chance[:, None] * np.abs(fired)).sum(axis=0)
                if age > SNAP * times[k]:
                    part = Bounded(*(chance @ side for side in solution.convolved(age)))
                    value[k], error[k] = self._widened(solution, part).plus(
                        Bounded(value[k], error[k])
                    )
        return Bounded(value, error)

    def polynomials(self, rtol: float, seconds: float) -> Callable[[Array], Bounded] | None:
        """The curve as a function of any times, if one solution reaches the end in that time."""
        solution = self.solution(rtol * _LOCAL, rtol * _FLOOR, seconds)
        if solution is None or solution.edges[-1] < self._end:
            return None
        return partial(self.read, solution)

    def curve(self, times: Array, rtol: float, budget: Budget, *, deep: bool = False) -> Bounded:
        """(times, columns), solved again more finely where it misses ``rtol``.

        A value that is too small to show even one digit is pursued only if ``deep``.
        """
        shape = len(times), self._rewards.width
        best = Bounded(np.zeros(shape), np.full(shape, np.inf))
        local, floor = rtol * _LOCAL, rtol * _FLOOR * (1e-10 if deep else 1)
        for _ in range(3):
            if (solution := self.solution(local, floor, budget.seconds)) is None:
                break
            best = best.or_better(self.read(solution, times))
            if (rows := (~best.meets(rtol) & np.isfinite(best.error)).any(axis=1)).any():
                with suppress(NotApplicable):  # too many fixed moments
                    found = self._read_closely(solution, times[rows])
                    best.value[rows], best.error[rows] = best.take(rows).or_better(found)
            missed = ~best.meets(rtol) & (best.error < (np.inf if deep else best.value))
            budget.spend(solution.seconds)
            if not missed.any() or budget.seconds < solution.seconds or floor < 1e-60:
                break
            value, error = best.take(missed)
            excess = float((error / np.maximum(rtol * np.abs(value), 1e-8 * rtol * error)).max())
            local, floor = max(local / min(3 * excess, 100), 1e-13), floor / (10 * excess)
        return best


def _with_density(chain: SubordinatedCTMC) -> Array:
    """The columns that the chain can lead to at a random time."""
    random = np.append(True, ~chain.risks.jumps.any(axis=0))
    return np.asarray(chain.exits[random].any(axis=(0, 1)))


def _time_scale(chain: SubordinatedCTMC) -> float:
    """The time over which the chain's curves first change."""
    clocks = chain.risks.scale if chain.clocks else np.inf
    return min(clocks, 1 / max(chain.fastest_rate, 1e-300))
