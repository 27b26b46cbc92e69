"""Large linear systems, against product forms. Every entry must lie within its bound."""

import numpy as np
import pytest
from chains import assert_bounds, exits_of, first_state, independent, queue, unit

from markovrel.numerics.aggregation import Aggregation
from markovrel.numerics.gauss_seidel import GaussSeidel
from markovrel.numerics.iteration import Iteration
from markovrel.numerics.linear import LinearSystem
from markovrel.numerics.products import rows_of

CHAINS = {
    "dense": [queue(30, 0.1), queue(30, 2)],
    "a narrow band": [queue(900, 0.7), queue(3, 2)],
    "quick sweeps": [unit(1e-5 * i, 1) for i in range(1, 13)],
    "no likely state": [queue(13, 0.9), queue(13, 1.2), queue(13, 1)],
    "few likely states": [queue(150, 0.2), queue(150, 0.3)],
    "far from the start": [queue(170, 3), queue(170, 0.4)],
    "diffusion": [queue(150, 0.99), queue(150, 1.01)],
    "two speeds": [unit(0.2, 1)] * 6 + [unit(1e-5 * i, 1e-4) for i in range(1, 6)],
}


@pytest.mark.parametrize("name", CHAINS)
def test_the_steady_state(name):
    incoming, truth = independent(*CHAINS[name])
    system = LinearSystem(incoming, np.zeros(len(truth)), 1e-8)
    assert_bounds(system.stationary(1e-14), truth, 1e-8, where=truth > 1e-7)
    assert system.iterative == (name not in ("dense", "a narrow band"))


def test_a_deeper_solve_gives_the_rare_states_their_digits():
    incoming, truth = independent(*CHAINS["few likely states"])
    found = LinearSystem(incoming, np.zeros(len(truth)), 1e-8).stationary(1e-70)
    assert_bounds(found, truth, 1e-8, where=truth > 1e-60)


def test_the_resolvent_leaves_the_steady_state_as_it_is():
    """From π, with a leak γ in every state, the times are π / γ."""
    incoming, truth = independent(*CHAINS["no likely state"])
    system = LinearSystem(incoming, np.full(len(truth), 0.01), 1e-9)
    assert_bounds(system.occupation(truth, 1e-14), truth / 0.01, 1e-9)
    np.testing.assert_allclose(system.estimate(3 * truth, 1e-14, 1e-9), truth * 300, rtol=1e-8)


@pytest.mark.parametrize("rounds", [0, 2])
@pytest.mark.parametrize("name", ["few likely states", "diffusion", "two speeds"])
def test_an_iteration_that_is_cut_short_still_bounds_its_error(name, rounds):
    incoming, truth = independent(*CHAINS[name])
    iteration = Iteration(incoming, np.zeros(len(truth)), exits_of(incoming))
    iteration.set_pin(0)
    iteration.rounds = rounds
    with np.errstate(all="ignore"):
        found = iteration.solve(incoming @ first_state(incoming), 1e-9, 1e-14)
    assert_bounds(found.take(np.s_[1:]), truth[1:] / truth[0], np.inf)


def test_a_rare_pin_is_given_up_for_a_busier_one():
    incoming, truth = independent(queue(60, 2), queue(60, 0.5))
    iteration = Iteration(incoming, np.zeros(len(truth)), exits_of(incoming))
    iteration.set_pin(0)
    assert np.isinf(iteration.solve(incoming @ first_state(incoming), 1e-9, 1e-14).error).all()
    assert truth[iteration.busier] > 10 * truth[0]


def test_aggregation_balances_parts_that_sweeps_hardly_connect():
    incoming, truth = independent(*[unit(0.5, 1)] * 8, unit(3e-7, 1e-7))
    leak, b = np.full(512, 1e-9), 1e-9 * truth
    stays, x = 1 / (exits_of(incoming) + leak), np.full(512, 1 / 512)
    sweeps = GaussSeidel(
        rows_of(incoming), stays, leak, first_state(incoming) > 0, np.zeros(1, int)
    )
    for _ in range(20):
        x = Aggregation(sweeps, x, b).improved
    np.testing.assert_allclose(x, truth, rtol=1e-3)
