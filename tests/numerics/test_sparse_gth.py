import numpy as np
import pytest

from markovrel.numerics.sparse_gth import plan_elimination


@pytest.mark.parametrize("seed", range(5))
def test_random_chains_against_a_dense_solve(seed):
    rng, n = np.random.default_rng(seed), 30
    ring = np.arange(n + 1)
    source = np.concatenate([ring, rng.integers(0, n + 1, 40)])  # with loops and parallel edges
    target = np.concatenate([np.roll(ring, -1), rng.integers(0, n + 1, 40)])
    rates = rng.uniform(0.1, 2, (len(source), 3))
    found = plan_elimination(n, source, target).occupation(rates)
    for chain in range(3):
        matrix = np.zeros((n + 1, n + 1))
        np.add.at(matrix, (source, target), rates[:, chain])
        generator = np.diag(matrix[:n].sum(axis=1)) - matrix[:n, :n]
        assert found[:, chain] == pytest.approx(np.linalg.solve(generator.T, matrix[n, :n]))


def test_a_stiff_queue_keeps_its_digits():
    n, states = 20, np.arange(20)
    lower = np.where(states == 0, n, states - 1)
    rates = np.repeat([[1e-9], [1.0]], n, axis=0)
    plan = plan_elimination(n, np.append(lower, states), np.append(states, lower))
    assert plan.occupation(rates)[:, 0] == pytest.approx(1e-9 ** (states + 1.0), rel=1e-13, abs=0)


def test_a_complete_graph_is_left_to_dense_elimination():
    source, target = np.indices((41, 41)).reshape(2, -1)
    assert plan_elimination(40, source, target) is None
