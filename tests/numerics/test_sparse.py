"""The graph searches and the compiled kernels, against networkx and scipy."""

import networkx as nx
import numpy as np
import pytest
from chains import exits_of, first_state, independent, queue, unit
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from markovrel.numerics import gauss_seidel, graphs, products, renumbering
from markovrel.numerics.gmres import gmres


@pytest.fixture(params=["scipy", "compiled"])
def either_search(request, monkeypatch):
    monkeypatch.setattr(graphs, "_is_large", lambda _: request.param == "compiled")


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(products, "cores", lambda: 3)
    monkeypatch.setattr(products, "ENTRIES_PER_THREAD", 500)
    monkeypatch.setattr(gauss_seidel, "ENTRIES_PER_THREAD", 500)


@pytest.mark.usefixtures("either_search")
def test_reachable_states_and_closed_classes_of_random_graphs():
    for seed in range(60):
        graph = nx.gnp_random_graph(30, (0.04, 0.1, 0.3)[seed % 3], seed, directed=True)
        if seed % 2:
            graph.add_edges_from((i, i + 1) if seed % 4 == 1 else (i + 1, i) for i in range(29))
        matrix, starts = nx.to_scipy_sparse_array(graph, format="csc"), np.arange(30) == seed % 30
        found = set(np.flatnonzero(graphs.reachable(matrix, starts)))
        assert found == nx.descendants(graph, seed % 30) | {seed % 30}
        classes = graphs.closed_classes(matrix)
        found = {frozenset(np.flatnonzero(classes == k)) for k in range(classes.max() + 1)}
        assert found == set(map(frozenset, nx.attracting_components(graph)))


def test_the_levels_of_a_cube_are_binomial():
    incoming, _ = independent(*[unit(1, 1)] * 5)
    assert graphs.is_breadth_first(incoming, first_state(incoming) > 0)
    assert np.diff(graphs.level_edges(incoming)).tolist() == [1, 5, 10, 10, 5, 1]


@pytest.mark.parametrize("size", [50, 2000])
def test_a_restricted_matrix_and_its_leak(size):
    incoming = sparse.random_array((size, size), density=5 / size, format="csr", rng=1)
    states = np.random.default_rng(2).permutation(size)[: size // 2]
    part = renumbering.restricted(incoming, states)
    np.testing.assert_array_equal(part.toarray(), incoming[states][:, states].toarray())
    rows = [row for row in np.split(part.indices, part.indptr[1:-1]) if len(row)]
    assert all(row[0] == row.min() for row in rows)
    leak = renumbering.leak_from(incoming, states)
    np.testing.assert_allclose(leak + exits_of(part), exits_of(incoming)[states])


def test_shuffled_levels_are_put_back_in_the_order_of_their_sources():
    incoming, _ = independent(*[unit(1 + i, 1) for i in range(16)])
    assert renumbering.local_order(incoming) is None
    edges, random = graphs.level_edges(incoming), np.random.default_rng(0)
    order = np.concatenate([random.permutation(x) for x in np.split(np.arange(2**16), edges)])
    shuffled = renumbering.restricted(incoming, order)
    restored = renumbering.restricted(shuffled, renumbering.local_order(shuffled))
    assert np.all(np.diff(restored.indices[restored.indptr[1:-1]]) >= 0)


@pytest.mark.parametrize("threads", [False, True])
@pytest.mark.parametrize("size", [40, 1600])
def test_power_steps(size, threads, request):
    if threads:
        request.getfixturevalue("three_threads")
    matrix = sparse.random_array((size, size), density=4 / size, format="csr", rng=3)
    diagonal, x, *weights = np.random.default_rng(4).random((4, size))
    found, gains = products.power_steps(matrix, 0.5, diagonal, sparse.csr_array(weights), x, 5)
    for gain in gains:
        np.testing.assert_allclose(gain, weights @ x)
        x = matrix @ x / 2 + diagonal * x
    np.testing.assert_allclose(found, x)


def sweeps_of(incoming, leak):
    stays, levels = 1 / (exits_of(incoming) + leak), graphs.level_edges(incoming)
    return gauss_seidel.GaussSeidel(products.rows_of(incoming), stays, leak, leak > 0, levels)


@pytest.mark.usefixtures("three_threads")
def test_a_sweep_on_several_threads_is_a_triangular_solve():
    incoming, _ = independent(*[unit(1 + i, 2) for i in range(10)])
    x, b, leak = np.random.default_rng(5).random((3, 1024))
    sweeps, matrix = sweeps_of(incoming, leak), sparse.diags_array(exits_of(incoming) + leak)
    matrix = (matrix - incoming).tocsr()
    np.testing.assert_allclose(sweeps.residual(x, b), (b - matrix @ x) / matrix.diagonal())
    truth = spsolve_triangular(sparse.tril(matrix).tocsr(), b - sparse.triu(matrix, 1) @ x)
    np.testing.assert_allclose(sweeps.sweep(x, b), truth)


def test_one_backward_sweep_drains_a_queue():
    incoming = sparse.csr_array(sparse.triu(queue(50, 0.5, speed=4)[0].T))
    sweeps = sweeps_of(incoming, 4 * np.eye(50)[0])
    sweeps.add_backward_sweep()
    np.testing.assert_allclose(sweeps.sweep(np.zeros(50), np.eye(50)[-1]), 0.25)


def test_gmres_needs_a_step_for_each_eigenvalue():
    diagonal, b, steps = np.repeat([1.0, 2, 5], 40), np.arange(1.0, 121), []
    x, is_reduced = gmres(lambda v, out: steps.append(np.multiply(diagonal, v, out=out)), b, 1e-5)
    assert is_reduced and len(steps) == 3
    np.testing.assert_allclose(x, b / diagonal, rtol=1e-4)
    assert not gmres(lambda v, out: np.copyto(out, np.roll(v, 1)), np.eye(120)[0], 0.5)[1]
