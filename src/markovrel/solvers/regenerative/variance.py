"""The variance of the time to failure of a Markov regenerative process."""

from __future__ import annotations

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.gth import fundamental
from markovrel.numerics.quadrature import octaves
from markovrel.solvers.regenerative.kernel import Kernel, contract
from markovrel.solvers.regenerative.subordinated import SubordinatedCTMC
from markovrel.solvers.regenerative.transform import RewardTransform

_ROUNDING = 1e-11
_MOST_STATES = 200  # for the sum over steps, which holds every pair of them at every node


def lifetime_variance(survival: RewardTransform, mean: Bounded, rtol: float) -> Bounded:
    """The reliability's transform is m₁ − s m₂/2 + ..., so a tiny imaginary s gives m₂.

    Where m₂ − m₁² cancels, the variance is summed step by step instead.
    """
    # The step cuts a power tail off near 1/step, so the two kernels take different ones.
    steps = {False: 1e-40 / mean.value, True: 1e-60 / mean.value}
    with np.errstate(all="ignore"):
        moments = [-2 * survival(1j * x, np.inf, fine)[0].imag / x for fine, x in steps.items()]
    coarse, fine = map(Bounded.exact, moments)
    variance = fine.beside(coarse, _ROUNDING).minus(mean.times(mean))
    kernel = survival.kernels[0]
    if variance.meets(rtol).all() or kernel.has_speeds or kernel.regenerations.size > _MOST_STATES:
        return variance
    coarse, fine = (Bounded.exact(_by_steps(survival, kernel)) for kernel in survival.kernels)
    return variance.or_better(fine.beside(coarse, 100 * _ROUNDING))


def _by_steps(survival: RewardTransform, kernel: Kernel) -> Array:
    """The law of total variance: Σ_i visits_i Σ_j ∫ (x + m_j − m_i)² dK_ij(x).

    Here m is the mean time to failure from each regeneration state. No term is negative.
    """
    regenerations, alive = kernel.regenerations, survival.useful
    jumps, holding, _ = kernel.at_zero(survival.rewards)
    rates, failed = jumps.toarray(), np.setdiff1d(np.arange(regenerations.size), alive)
    visits = fundamental(rates[np.ix_(alive, alive)], rates[np.ix_(alive, failed)].sum(axis=1))
    means, squares = np.zeros((2, regenerations.size))
    means[alive] = visits @ holding[alive]
    for i in np.intersect1d(regenerations.exponential, alive):  # its visits are its time
        squares[i] = rates[i] @ (means - means[i]) ** 2
    for chain in kernel.chains:
        squares[chain.rows] = _squared_changes(kernel, chain, means)
    initial = regenerations.initial
    from_start = initial @ (means - initial @ means) ** 2
    return np.array([from_start + initial[alive] @ visits @ squares[alive]])


def _squared_changes(kernel: Kernel, chain: SubordinatedCTMC, means: Array) -> Array:
    change = means[chain.columns] - means[chain.rows, None]
    start, parts = kernel.mesh(chain)
    panels, curves = chain.risks.tabulate(octaves(start, 1e100, parts), kernel.order, 1e-60)
    x = panels.nodes.ravel()
    densities = chain.rates_at(x, chain.exits, curves.reshape(len(x), -1))
    total = panels.weights.ravel() @ (densities * (x[:, None, None] + change) ** 2).sum(axis=-1)
    for time, atom in zip(*chain.firing_atoms, strict=True):
        # A fixed time that is as long as expected, but for rounding, adds nothing.
        differs = np.abs(time + change) > 1e-13 * means[chain.rows, None]
        total += (contract(atom, chain.exits) * differs * (time + change) ** 2).sum(axis=-1)
    return np.asarray(total)
