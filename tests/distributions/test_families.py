import math

import numpy as np
import pytest
from scipy import stats

import markovrel as mr
from markovrel import distributions as d
from markovrel.expressions.evaluation import evaluate
from markovrel.expressions.parser import parse

SIGMA = math.sqrt(math.log(1.25))
TWINS = {
    "exponential(mean=4)": stats.expon(scale=4),
    "erlang(3, 0.5)": stats.gamma(3, scale=2),
    "gamma(0.4, scale=2)": stats.gamma(0.4, scale=2),
    "gamma(80.5, rate=20)": stats.gamma(80.5, scale=0.05),
    "weibull(0.7, 5)": stats.weibull_min(0.7, scale=5),
    "rayleigh(3)": stats.rayleigh(scale=3),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=math.e),
    "lognormal(mean=8, sd=4)": stats.lognorm(SIGMA, scale=8 / math.sqrt(1.25)),
    "lognormal(median=2, error_factor=3)": stats.lognorm(
        math.log(3) / stats.norm.ppf(0.95), scale=2
    ),
    "uniform(1, 5)": stats.uniform(1, 4),
    "hypoexponential([2, 2, 2])": stats.gamma(3, scale=0.5),
    "hyperexponential([0.3, 0.7], [2, 2])": stats.expon(scale=0.5),
    "phase_type([1, 0], [[-3, 3], [0, -3]])": stats.gamma(2, scale=1 / 3),
    "scipy_fisk(5, scale=3)": stats.fisk(5, scale=3),
}


@pytest.mark.parametrize(("spelling", "twin"), TWINS.items(), ids=TWINS)
def test_a_family_equals_scipys(spelling, twin):
    ours = evaluate(parse(spelling), {})
    x = np.array([-1, 1e-3, 1.5, 4.2, 30])
    for name in ("cdf", "sf", "pdf"):
        assert getattr(ours, name)(x) == pytest.approx(getattr(twin, name)(x), rel=1e-10, abs=0)
    assert (ours.mean(), ours.var()) == pytest.approx((twin.mean(), twin.var()), rel=1e-12)
    assert (ours.ppf(0.1), ours.isf(0.01)) == pytest.approx((twin.ppf(0.1), twin.isf(0.01)))
    assert stats.kstest(ours.sample(np.random.default_rng(0), 2000), twin.cdf).pvalue > 1e-3
    assert evaluate(parse(str(ours)), {}) == ours


def test_measured_times_are_a_step_function():
    measured = d.Empirical([3, 1, 3, 5])
    assert list(measured.cdf([0.9, 1, 3, 5])) == [0, 0.25, 0.75, 1]
    assert (measured.mean(), measured.var(), measured.ppf(0.5)) == (3, 2, 3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: d.Exponential(rate=1, mean=1), r"write exponential\(rate\) or"),
        (lambda: d.Erlang(2.5, 1), "whole number"),
        (lambda: d.Weibull(0, 1), "shape must be positive"),
        (lambda: d.Lognormal(mean=1, sigma=1), r"lognormal\(mean, sd\)"),
        (lambda: d.Lognormal(median=1, error_factor=1), "above 1"),
        (lambda: d.Uniform(2, 2), "deterministic"),
        (lambda: d.Hyperexponential([0.5, 0.4], [1, 2]), "sum to 1"),
        (lambda: d.PhaseType([1, 0], [[-1, 2], [0, -1]]), "no row above 0"),
        (lambda: d.Empirical([]), "must be a list"),
        (lambda: d.Empirical([1, math.nan]), "finite"),
        (lambda: mr.Model(parameters={"x": stats.norm(5)}), "can be negative"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(mr.ModelError, match=message):
        make()
