"""Seeded random semi-Markov models, by the two independent ways to a curve, and long bands."""

import numpy as np
import pytest
from graphs import assert_holds, model_of
from scipy import linalg, stats

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.numerics.pattern import Pattern
from markovrel.solvers.method import FAILURES, NOT_WORKING, Problem
from markovrel.solvers.regenerative import Regenerative
from markovrel.solvers.regenerative.kernel import RewardArrays
from markovrel.solvers.regenerative.lattice import atomic_part
from markovrel.solvers.regenerative.transform import Inversion, RewardTransform
from markovrel.support.budget import Budget

TIMES = [
    "deterministic({})",
    "uniform({0}/2, {0})",
    "empirical([{0}, {0} + 1.3])",
    "weibull(0.7, {})",
    "weibull(2.5, {})",
    "lognormal(mean={}, sd=2)",
]


def random_cycle(seed):
    rng = np.random.default_rng(seed)
    edges = []
    for state in range(3):
        time = rng.choice(TIMES).format(round(rng.uniform(1, 5), 2))
        edges += [(state, (state + 1) % 3, {"time": time}), (state, (state + 2) % 3, 0.3)]
    return model_of(edges, [2])


@pytest.mark.parametrize("seed", range(6))
def test_the_time_domain_agrees_with_laplace_inversion(seed):
    method = Regenerative.for_problem(Problem(unwrap(random_cycle(seed)), False))
    reward, integral = [(NOT_WORKING, False), (FAILURES, False), (FAILURES, True)][seed % 3]
    times, kernels = np.array([17.003]), method._kernels_for()
    direct = method.transient(reward, times, integral=integral).time_domain(17.003)
    found = direct.curve(times, 1e-6, Budget(8))
    rewards = RewardArrays.of(reward, kernels[0].regenerations)
    known = atomic_part(kernels[1], rewards, times, integral=integral)
    series = Inversion(RewardTransform(kernels, rewards, integral), 1e-5, 3072, Budget(1))
    truth = series.added_to(known, times)
    assert found.meets(1e-6).all()
    assert truth.meets(1e-4).all()
    assert np.abs(found.value - truth.value) <= found.error + truth.error


def test_a_rare_step_is_not_taken_for_an_impossible_one():
    edges = [
        ("ok", "failed", 1e-40),
        ("ok", "shop", {"time": "uniform(1, 2)"}),
        ("shop", "ok", 9.0),
    ]
    estimate = mr.solve(model_of(edges, ["failed"])).estimate("unreliability", 0.5)
    assert_holds(estimate, 0.5e-40, 1e-6)


def test_uniform_times_leave_exact_zeros():
    edges = [("u", "d", {"time": "uniform(8000, 10000)"}), ("d", "u", {"time": "uniform(4, 12)"})]
    estimate = mr.solve(model_of(edges, ["d"])).estimate("unavailability", [8000, 9000, 15_000])
    assert_holds(estimate, [0, 8 / 2000, 0], 1e-6)


@pytest.mark.parametrize(("below", "above"), [(1, 9), (6, 2)])
def test_elimination_within_a_band(below, above):
    rng, size = np.random.default_rng(0), 40
    rows, columns = np.nonzero(np.tri(size, k=above) - np.tri(size, k=-below - 1))
    pattern = Pattern((size, size), rows, columns)
    rates = rng.random((2, len(rows))) * np.exp(0.3j * rng.random((2, len(rows))))
    leak, starts = rng.random((2, size)), rng.random((2, 1, size))
    assert pattern.storage < size * size / 2
    found = pattern.occupation(rates, leak, starts)
    for k, matrix in enumerate(pattern.dense(rates)):
        whole = np.diag(leak[k] + matrix.sum(axis=1)) - matrix
        assert found[k] == pytest.approx(linalg.solve(whole.T, starts[k].T).T, rel=1e-11)


def test_one_clock_over_a_long_queue():
    crew = {"time": "erlang(2, 0.25)", "clock": "crew"}
    edges = [(i, i + 1, 0.1) for i in range(120)] + [(i + 1, i, crew) for i in range(120)]
    model = model_of(edges, list(range(10, 121)))
    truth = mr.solve(model, "markov").unavailability([100, np.inf])
    estimate = mr.solve(model, "regenerative").estimate("unavailability", [100, np.inf])
    assert_holds(estimate, truth, 1e-7, 1e-10)


def test_a_fixed_clock_over_a_long_queue_before_it_first_fires():
    crew = {"time": "deterministic(8)", "clock": "crew"}
    edges = [(i, i + 1, 0.5) for i in range(80)] + [(i + 1, i, crew) for i in range(80)]
    estimate = mr.solve(model_of(edges, list(range(4, 81)))).estimate("unavailability", 8)
    assert_holds(estimate, stats.poisson.sf(3, 4), 1e-6)


def test_auto_passes_over_a_method_that_would_take_too_long(monkeypatch):
    monkeypatch.setattr(Regenerative, "cost", lambda self, times: 60.0)
    model = model_of([(0, 1, {"time": "weibull(2, 9)"}), (1, 0, 1.0)], [1])
    assert mr.solve(model).estimate("unavailability").method == "stages"
    assert mr.solve(model, "regenerative").estimate("unavailability").method == "regenerative"
