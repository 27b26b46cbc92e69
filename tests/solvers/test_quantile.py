"""Quantiles of the time to failure, by every method and in every study."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import markovrel as mr


def unit(parameters=None, **timing):
    model = mr.Model(up=["ok"], down=["failed"], parameters=parameters)
    model.add_transition("ok", "failed", **timing)
    return model


def in_turn(first, second):
    model = mr.Model(up=["a", "b"], down=["failed"])
    model.add_transition("a", "b", time=first)
    model.add_transition("b", "failed", time=second)
    return model


def pair(life):
    return mr.from_units(units={x: {"life": life} for x in "AB"}, structure="parallel(A, B)")


def weibull_quantile(p, shape, scale):
    return scale * (-math.log1p(-p)) ** (1 / shape)


CASES = {
    "markov": (unit(rate=1e-7), lambda p: weibull_quantile(p, 1, 1e7)),
    "time-varying": (unit(rate="2*t/100^2"), lambda p: weibull_quantile(p, 2, 100)),
    "regenerative": (in_turn("gamma(1.5, 2)", "gamma(2.2, 2)"), stats.gamma(3.7, scale=0.5).ppf),
    "blocks": (pair("weibull(0.7, 50)"), lambda p: weibull_quantile(p**0.5, 0.7, 50)),
    "stages": (in_turn("gamma(1.5, 2)", "gamma(2.2, 2)"), stats.gamma(3.7, scale=0.5).ppf),
    "simulation": (pair("weibull(2, 50)"), lambda p: weibull_quantile(p**0.5, 2, 50)),
}


@pytest.mark.filterwarnings("ignore::markovrel.AccuracyWarning")
@pytest.mark.parametrize("method", CASES)
def test_every_method_gives_a_quantile_within_its_error(method):
    model, quantile = CASES[method]
    rtol = 0.01 if method == "stages" else None  # which keeps its fits small
    solution = mr.solve(model, method=method, rtol=rtol, runs=20_000, seed=1)
    for p in [0.9] if method == "stages" else [0.1, 0.9]:
        found = solution.estimate(f"ttf_quantile:{p}")
        margin = 2 if method == "simulation" else 1
        assert abs(found.value - quantile(p)) <= margin * found.error
        assert found.error < {"stages": 0.02, "simulation": 0.05}.get(method, 1e-6) * found.value


@pytest.mark.parametrize("p", [1e-15, 1e-6, 1 - 1e-12])
def test_far_tails_keep_their_digits(p):
    assert mr.solve(unit(rate=3)).ttf_quantile(p) == pytest.approx(-math.log1p(-p) / 3, rel=1e-9)


def test_a_jump_is_the_quantile_of_every_chance_that_it_passes():
    solution = mr.solve(unit(time="empirical([10, 25.37, 40])"))
    assert [solution.ttf_quantile(p) for p in (0.1, 0.5, 0.9)] == pytest.approx([10, 25.37, 40])


@pytest.mark.filterwarnings("ignore:no way out")
def test_a_quantile_may_be_zero_or_infinite():
    model = mr.Model(up=["ok", "safe"], down=["failed"], initial={"ok": 0.8, "failed": 0.2})
    model.add_transition("ok", "failed", rate=1)
    model.add_transition("ok", "safe", rate=1)
    solution = mr.solve(model)
    assert solution.ttf_quantile(0.1) == 0
    assert solution.ttf_quantile(0.4) == pytest.approx(math.log(2) / 2)
    assert solution.ttf_quantile(0.7) == math.inf


def test_a_stiff_repairable_pair_agrees_with_its_two_exponentials():
    lam, mu = 1e-6, 1.0
    model = mr.Model(up=["2", "1"], down=["0"])
    for source, target, rate in [("2", "1", 2 * lam), ("1", "2", mu), ("1", "0", lam)]:
        model.add_transition(source, target, rate=rate)
    fast = (3 * lam + mu + math.sqrt((3 * lam + mu) ** 2 - 8 * lam**2)) / 2
    slow = 2 * lam**2 / fast

    def excess(t):
        return (fast * math.exp(-slow * t) - slow * math.exp(-fast * t)) / (fast - slow) - 0.9

    expected = optimize.brentq(excess, 0, 1e13, rtol=1e-14)
    assert mr.solve(model).ttf_quantile(0.1) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("p", [0, 1, 10, -0.1])
def test_p_is_a_probability(p):
    with pytest.raises(mr.ModelError, match="between 0 and 1"):
        mr.solve(unit(rate=1)).ttf_quantile(p)


def test_every_study_takes_a_quantile():
    model, name, b10 = unit({"lam": 0.01}, rate="lam"), "ttf_quantile:0.1", -math.log(0.9)
    rates = np.array([0.01, 0.5, 3.0])
    assert mr.sweep(model, [name], {"lam": rates})[name] == pytest.approx(b10 / rates, rel=1e-9)
    assert mr.sensitivity(model, name)["lam"].derivative == pytest.approx(-b10 * 1e4, rel=1e-6)
    spread = mr.uncertainty(model, name, {"lam": "uniform(1, 2)"}, samples=32)
    assert spread.mean == pytest.approx(b10 * math.log(2), rel=0.01)


def test_the_mean_failure_frequency_is_the_failures_over_the_time():
    solution = mr.solve(unit(rate=0.1))
    expected = [0.1, -math.expm1(-0.5) / 5]
    assert solution.mean_failure_frequency([0, 5]) == pytest.approx(expected, rel=1e-10)
