"""Large chains in time, against products of independent units."""

import numpy as np
import pytest
from chains import assert_bounds, birth_death, exits_of, first_state, independent, unit
from scipy import sparse, stats

from markovrel.numerics.krylov import shift_invert
from markovrel.numerics.transient import TransientReward
from markovrel.numerics.truncation import Truncation
from markovrel.numerics.uniformization import QuasiStationary, Uniformization
from markovrel.solvers.ctmc.chain import CTMC

EVEN = [(1e-3 * i, 1.0) for i in range(1, 12)]
STIFF = list(zip(np.geomspace(1e-6, 1e-2, 11), np.geomspace(1e-3, 30, 11), strict=True))


def units_at(rates, t):
    return independent(*(unit(*pair, t) for pair in rates))


def question(rates, times):
    """The chain, a weight on the rarer half of its states, and that weight at each time."""
    incoming, shares = units_at(rates, np.inf)
    weights = 1.0 * (shares < np.median(shares))[:, None]
    return incoming, weights, np.array([units_at(rates, t)[1] @ weights for t in times])


def stepping(incoming, detect_limit=lambda *_: None):
    return Uniformization(incoming, exits_of(incoming), first_state(incoming), detect_limit, 1e-9)


def test_uniformization_of_a_poisson_process():
    incoming = sparse.csr_array(birth_death(np.full(1999, 2.0), np.zeros(1999)).T)
    times, counts = np.array([0.0, 30, 400]), np.arange(2000.0)[:, None]
    for integral, truth in ((False, 2 * times), (True, times**2)):
        found = stepping(incoming).read(counts, times, integral=integral, budget=1e4)
        assert_bounds(found, truth[:, None], 1e-9)
    assert stepping(incoming).read(counts, times, integral=False, budget=100) is None


def test_uniformization_stops_at_the_steady_state():
    times = np.array([0.5, 1e9])
    incoming, weights, truth = question(EVEN, times)
    nothing = np.zeros(len(weights))
    limit = QuasiStationary(nothing, units_at(EVEN, np.inf)[1], nothing, 0.0, 1e-10, 0.0)
    found = stepping(incoming, lambda *_: limit).read(weights, times, integral=False, budget=1e3)
    assert_bounds(found, truth, 1e-9)


@pytest.mark.parametrize("times", [[3e3], [40, 100, 900, 1e7]])
def test_the_krylov_method_keeps_the_digits_of_rare_states(times):
    incoming, weights, truth = question(STIFF, times)
    start, times = first_state(incoming), np.array(times, dtype=float)
    assert truth.max() < 1e-15
    assert_bounds(shift_invert(incoming, start, weights, times, 1e-8, integral=False), truth, 1e-8)


@pytest.mark.parametrize("integral", [False, True])
def test_the_krylov_method_follows_a_damped_oscillation_and_refuses_a_lasting_one(integral):
    def ring(size, t):
        """The time in state 0 of a ring, from the eigenvalues of a circulant matrix."""
        incoming = sparse.csr_array(np.roll(np.eye(size), 1, axis=0))
        modes = np.exp(2j * np.pi * np.arange(1, size) / size) - 1
        terms = [t, *np.expm1(modes * t) / modes] if integral else [1, *np.exp(modes * t)]
        start = first_state(incoming)
        found = shift_invert(
            incoming, start, start[:, None], np.array([t]), 1e-8, integral=integral
        )
        return found, np.mean(terms).real

    assert_bounds(*ring(7, 25.0), 1e-8)
    assert np.isinf(ring(40, 300.0)[0].error).all()


def test_a_wave_that_defeats_the_krylov_method_is_stepped_through():
    """The time to pass 8,000 stages is Erlang."""
    incoming = sparse.csr_array(birth_death(np.ones(8000), np.zeros(8000)).T)
    weights, times = np.eye(1, 8001, 8000).T, np.array([7900.0])
    found = TransientReward(stepping(incoming), weights, integral=False).at(times)
    assert_bounds(found, stats.gamma(8000).cdf(times)[:, None], 1e-9)


def test_truncation_keeps_the_likely_states_and_every_rate_out_of_them():
    incoming, shares = units_at([*EVEN, *EVEN[:2]], np.inf)
    truncation = Truncation(incoming, exits_of(incoming), first_state(incoming), 1000)
    states = truncation.likely_states(1e-6)
    assert len(states) < len(shares) / 2 and 1 - shares[states].sum() < 1e-9
    exits = truncation.rates_among(states).sum(axis=1)
    np.testing.assert_allclose(exits, np.append(exits_of(incoming)[states], 0))


@pytest.mark.parametrize("failed", [1, 12])
@pytest.mark.parametrize("rates", [EVEN, STIFF], ids=["even", "stiff"])
def test_the_bound_of_a_truncated_chain_holds(rates, failed):
    rates, times = [*rates, (1e-4, 1.0)], np.array([0.01, 5, 2e4])
    incoming, _ = units_at(rates, 1)
    counts = np.log2(independent(*[(unit(1, 1)[0], np.array([1, 2]))] * 12)[1])
    weights = 1.0 * (counts >= failed)[:, None]
    truth = np.array([units_at(rates, t)[1] @ weights for t in times])
    found = CTMC(incoming.T, first_state(incoming)).in_time(weights, times, integral=False)
    assert_bounds(found, truth, 1e-8)
