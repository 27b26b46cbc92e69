from functools import cache

import numpy as np
import pytest

from markovrel.numerics.differences import central_derivative, one_sided_derivative


@pytest.mark.parametrize("derivative", [central_derivative, one_sided_derivative])
def test_the_error_is_small_and_covers_the_truth(derivative):
    rates = np.array([1e-3, 1.0, 60.0])
    found = derivative(lambda x: np.exp(-rates * x), 1.0, 0.1, 1e-9)
    exact = -rates * np.exp(-rates)
    assert (np.abs(found.value - exact) <= found.error).all()
    assert found.meets(1e-7).all()


def test_noise_shows_in_the_error():
    rng = np.random.default_rng(0)
    results = [
        central_derivative(cache(lambda x: np.sin(x) + rng.normal(0, 1e-8, 1)), 1.0, 0.1, 1e-12)
        for _ in range(100)
    ]
    assert sum(abs(found.value[0] - np.cos(1)) <= found.error[0] for found in results) > 95


def test_a_corner_shows_in_the_error():
    found = central_derivative(lambda x: np.array([max(x, 1.0)]), 1.0, 0.1, 1e-9)
    assert (found.value[0], found.error[0]) == pytest.approx((0.5, 0.5))


def test_steps_shrink_until_the_function_is_defined():
    found = central_derivative(lambda x: np.array([x**3 if x < 1 else np.nan]), 0.99, 0.1, 1e-9)
    assert found.value[0] == pytest.approx(3 * 0.99**2, rel=1e-9)
