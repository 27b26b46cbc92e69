"""The routines for small chains, against closed forms and arithmetic in many digits."""

import mpmath
import numpy as np
import pytest
from chains import queue, unit
from scipy import sparse

from markovrel.numerics import gth
from markovrel.numerics.arrays import ranges
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.integration import Integrator
from markovrel.numerics.poisson import poisson, poisson_tail
from markovrel.numerics.propagation import propagate, propagation_error, transition_matrices


def stiff_rates(size, seed):
    random = np.random.default_rng(seed)
    return 10 ** random.uniform(-12, 2, (size, size)) * (1 - np.eye(size))


def generator(rates, leak):
    """Q in mpmath, where its diagonal is exact."""
    matrix = mpmath.matrix(rates.tolist())
    for i, row in enumerate(rates):
        matrix[i, i] = -mpmath.fsum([*row, leak[i]])
    return matrix


def floats(matrix):
    return np.array(matrix.tolist(), dtype=float)


@pytest.mark.parametrize("size", [1, 5, 19])
def test_gth_keeps_every_digit_of_a_stiff_inverse(size):
    rates, leak = stiff_rates(size, size), 1e-30 * np.eye(size)[-1]
    with mpmath.workdps(80):
        truth = floats(-(generator(rates, leak) ** -1))
    np.testing.assert_allclose(gth.fundamental(rates, leak), truth, rtol=1e-13)
    np.testing.assert_allclose(gth.occupation(rates, leak, np.eye(size)[0]), truth[0], rtol=1e-13)


def test_the_steady_states_of_a_batch_of_queues():
    rates, shares = zip(*(queue(30, load) for load in (1e-9, 0.5, 3)), strict=True)
    found = gth.stationary(np.array([x.toarray() for x in rates]))
    np.testing.assert_allclose(found, shares, rtol=1e-13)


@pytest.mark.parametrize(("size", "width"), [(1, 1), (2, 1), (37, 1), (64, 3), (101, 7)])
def test_cyclic_reduction_gives_the_gamblers_times(size, width):
    """A fair walk from i, between two ends, stays in j for min(i, j) (n − max(i, j)) / n."""
    rates = sparse.csr_array(np.eye(size, k=1) + np.eye(size, k=-1))
    leak, place, start = 2 - rates.sum(axis=1), np.arange(1, size + 1), size // 3 + 1
    truth = np.minimum(place, start) * (size + 1 - np.maximum(place, start)) / (size + 1)
    found = gth.Banded(rates, leak, width).solve(1.0 * (place == start))
    np.testing.assert_allclose(found, truth, rtol=1e-13)


@pytest.mark.parametrize("t", [1e-9, 0.7, 3e6])
def test_scaling_and_squaring_stays_within_its_error(t):
    rates = stiff_rates(5, 1)
    with mpmath.workdps(80):
        truth = floats(mpmath.expm(generator(rates, np.zeros(5)) * t))
    found = propagate(rates, np.eye(5), np.array([t]))[0]
    allowed = propagation_error(5, rates.sum(axis=1).max() * t, truth)
    assert np.all(np.abs(found / truth - 1) <= allowed) and allowed.max() < 1e-11


def test_the_integral_of_a_unit_and_a_chain_that_leaks():
    times = np.array([0, 2, 1e5])
    found = propagate(unit(0.3, 2)[0].toarray(), np.eye(1, 2), times, integral=True)[:, 0, 1]
    np.testing.assert_allclose(found, 0.3 / 2.3 * (times + np.expm1(-2.3 * times) / 2.3), 1e-13)
    found = transition_matrices(np.zeros((1, 1)), np.array([1e-3]), np.eye(1), times)
    np.testing.assert_allclose(found.ravel(), np.exp(-1e-3 * times), rtol=1e-12)


@pytest.mark.parametrize(("count", "mean"), [(0, 0.1), (29, 700), (30.5, 2), (10**9, 1.0001e9)])
def test_poisson_probabilities(count, mean):
    with mpmath.workdps(50):
        truth = mpmath.exp(count * mpmath.log(mean) - mean - mpmath.loggamma(count + 1))
    assert poisson(count, np.array(mean)) == pytest.approx(float(truth), rel=1e-10, abs=0)


def test_the_poisson_tail_does_not_cancel():
    assert poisson_tail(1, np.array(1e-10)) == pytest.approx(0.5e-20, rel=1e-9, abs=0)


@pytest.mark.parametrize("size", [2, 30], ids=["implicit", "explicit"])
def test_a_weibull_hazard_that_is_infinite_at_zero_is_integrated(size):
    block = sparse.csr_array(([-1.0, 1.0], ([0, 1], [0, 0])), (size, size))
    integrator = Integrator(block, lambda t: np.array([0.5 * t**-0.5]), 1, 1e-11, 1e-30)
    times, start = np.array([0.01, 9.0]), np.eye(size)[0] + 1e-15
    found = integrator.advance(start, 1e-30, times, np.empty(0))
    np.testing.assert_allclose(found[:, 0], np.exp(-np.sqrt(times)), rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "operation"),
    [("plus", np.add), ("minus", np.subtract), ("times", np.multiply), ("over", np.divide)],
)
def test_bounded_arithmetic_reaches_its_worst_case_exactly(name, operation):
    a, b = Bounded(np.array(-3.0), np.array(0.5)), Bounded(np.array(2.0), np.array(0.25))
    found = getattr(a, name)(b)
    corners = operation.outer([-3.5, -2.5], [1.75, 2.25])
    assert found.error == pytest.approx(np.abs(corners - operation(-3, 2)).max())


def test_a_doubtful_divisor_or_a_nan_meets_no_tolerance():
    quotient = Bounded.exact(np.ones(2)).over(Bounded(np.array([1, np.nan]), np.array([1.0, 0])))
    assert not quotient.meets(1e6).any()


def test_ranges():
    items, parents = ranges(np.array([5, 9, 0]), np.array([2, 0, 1]))
    assert (items.tolist(), parents.tolist()) == ([5, 6, 0], [0, 0, 2])
