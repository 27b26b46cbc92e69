"""The distribution of the downtime in a period, for Markov models."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import markovrel as mr
from markovrel.numerics import occupation


@pytest.fixture(params=["_Squaring", "_Stepping"])
def each_algorithm(request, monkeypatch):
    monkeypatch.setattr(getattr(occupation, request.param), "cost", lambda *_: 0.0)


def unit(failure, repair, **options):
    model = mr.Model(up=["up"], down=["down"], **options)
    model.add_transition("up", "down", rate=failure)
    model.add_transition("down", "up", **repair)
    return model


def takacs(failure, repair, x, t, stages=1):
    """Takács (1957): the failures in t − x of up time are Poisson, and their repairs pass x."""
    mean = failure * (t - x)
    counts = np.arange(1, int(mean + 40 * math.sqrt(mean) + 400))
    lasting = stats.gamma.sf(x, stages * counts, scale=1 / repair)
    return float(stats.poisson.pmf(counts, mean) @ lasting)


@pytest.mark.parametrize("x", [0, 1e-3, 8.76, 150, 1500])
def test_one_unit_agrees_with_takacs_far_into_the_tail(each_algorithm, x):
    found = mr.solve(unit(1e-3, {"rate": 0.1})).estimate(f"downtime_exceeds:{x}", [2000, 8760])
    expected = np.array([takacs(1e-3, 0.1, x, t) for t in (2000, 8760)])
    assert found.method == "markov"
    assert found.value == pytest.approx(expected, rel=1e-9, abs=0)
    assert (np.abs(found.value - expected) <= found.error).all()


def test_an_erlang_repair_is_exact(each_algorithm):
    solution = mr.solve(unit(2e-3, {"time": "erlang(3, rate=0.3)"}))
    expected = takacs(2e-3, 0.3, 200, 8760, stages=3)
    assert solution.downtime_exceeds(200, 8760) == pytest.approx(expected, rel=1e-9)


def test_a_chain_with_a_billion_steps_keeps_its_digits():
    model = mr.Model(up=["a", "b"], down=["down"])
    for state, other in ("ab", "ba"):
        model.add_transition(state, other, rate=1e5)
        model.add_transition(state, "down", rate=1e-9)
    model.add_transition("down", "a", rate=0.5)
    found = mr.solve(model).estimate("downtime_exceeds:20", 1e4)
    assert found.method == "markov"
    assert found.value == pytest.approx(takacs(1e-9, 0.5, 20, 1e4), rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_chain_has_the_right_laplace_transform(each_algorithm, seed):
    """E[exp(−sD)] is p(0) exp((Q − s·diag(not up)) t) 1, by the Feynman–Kac formula."""
    random = np.random.default_rng(seed)
    rates = random.exponential(size=(5, 5)) * (random.random((5, 5)) < 0.7) * (1 - np.eye(5))
    rates[np.arange(4), np.arange(1, 5)] += 0.1
    rates[4] *= seed > 0  # a down state that is never left
    start, s, t = np.array([0.5, 0.0, 0.2, 0.3, 0.0]), 0.7, 3.0
    initial = {name: p for name, p in zip("abcde", start, strict=True) if p}
    model = mr.Model(up=["a", "b"], planned=["c"], down=["d", "e"], initial=initial)
    for i, j in zip(*np.nonzero(rates), strict=True):
        model.add_transition("abcde"[i], "abcde"[j], rate=rates[i, j])
    solution = mr.solve(model)
    tail = np.vectorize(lambda x: s * math.exp(-s * x) * solution.downtime_exceeds(x, t))
    generator = rates - np.diag(rates.sum(axis=1) + s * np.array([0, 0, 1, 1, 1]))
    expected = 1 - start @ linalg.expm(generator * t).sum(axis=1)
    assert integrate.fixed_quad(tail, 0, t, n=14)[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("p", [0.01, 0.5, 0.9, 1 - 1e-9])
def test_the_quantile_is_the_inverse(each_algorithm, p):
    x = mr.solve(unit(1e-3, {"rate": 0.1})).downtime_quantile(p, 8760)
    assert takacs(1e-3, 0.1, x, 8760) == pytest.approx(1 - p, rel=1e-8)


def test_the_quantile_stops_at_no_downtime_and_at_the_whole_period():
    assert mr.solve(unit(1e-6, {"rate": 0.1})).downtime_quantile(0.9, [0, 100]).tolist() == [0, 0]
    solution = mr.solve(unit(1.0, {"rate": 1e-3}, initial="down"))
    assert solution.downtime_quantile(0.5, 10) == 10
    assert solution.downtime_exceeds(10, [0, 5, 10]).tolist() == [0, 0, 0]


def test_without_repair_the_downtime_is_what_the_life_leaves():
    model = mr.Model(up=["up"], down=["down"])
    model.add_transition("up", "down", rate=0.01)
    solution = mr.solve(model)
    assert solution.downtime_exceeds(30, 100) == pytest.approx(-math.expm1(-0.7), rel=1e-10)
    assert solution.downtime_quantile(0.9, 100) == pytest.approx(100 + 100 * math.log(0.9))


def test_the_allowance_may_have_a_unit():
    solution = mr.solve(unit(1e-3, {"rate": 0.1}, time_unit="h"))
    expected = takacs(1e-3, 0.1, 48, 8760)
    assert solution.downtime_exceeds("2 days", "365 days") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("measure", "t", "message"),
    [
        ("downtime_exceeds", 10, "takes a time"),
        ("downtime_exceeds:-1", 10, "takes a time"),
        ("downtime_exceeds:nan", 10, "takes a time"),
        ("downtime_exceeds:1", None, "needs a finite time"),
        ("downtime_quantile:90", 10, "between 0 and 1"),
        ("downtime_quantile:0.9", math.inf, "needs a finite time"),
    ],
)
def test_a_bad_question_is_refused(measure, t, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.solve(unit(1e-3, {"rate": 0.1})).estimate(measure, t)
