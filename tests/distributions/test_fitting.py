import numpy as np
import pytest
from scipy import stats

import markovrel as mr
from markovrel.distributions import (
    Deterministic,
    Erlang,
    Gamma,
    Hyperexponential,
    Lognormal,
    PhaseType,
    Uniform,
    Weibull,
    fit_phase_type,
)
from markovrel.distributions.fitting import fit_coxian

LEVELS = np.linspace(0.005, 0.995, 100)


@pytest.mark.parametrize(
    ("source", "stages", "gap"),
    [
        (Weibull(2, 100), 12, 5e-3),
        (Weibull(0.5, 1e-3), 8, 2e-2),
        (Weibull(0.5, 1), 2, 0.2),
        (Lognormal(3, 1.5), 8, 5e-3),
        (Lognormal(0, 0.2), 32, 2e-2),
        (Uniform(0, 3), 16, 6e-2),
        (Hyperexponential([0.9, 0.1], [1, 0.05]), 2, 1e-3),
        (stats.gamma(2.5, scale=1e6), 6, 1e-3),
    ],
    ids=lambda value: None if hasattr(value, "dist") else str(value),
)
def test_a_fit_keeps_mean_and_variance_and_follows_the_curve(source, stages, gap):
    fit = fit_phase_type(source, stages)
    assert isinstance(fit, PhaseType)
    assert len(fit.arguments["initial"]) == stages
    assert fit.mean() == pytest.approx(source.mean(), rel=1e-12, abs=0)
    assert fit.var() == pytest.approx(source.var(), rel=1e-7, abs=0)
    assert np.abs(fit.cdf(source.ppf(LEVELS)) - LEVELS).max() < gap


@pytest.mark.parametrize(("source", "stages"), [(Deterministic(6), 3), (Gamma(7.5, 1.25), 1)])
def test_too_few_stages_for_the_variance_give_an_erlang(source, stages):
    times = np.array([0.5, 6, 20])
    expected = Erlang(stages, stages / 6).cdf(times)
    assert fit_phase_type(source, stages).cdf(times) == pytest.approx(expected)


def test_data_are_fitted_with_their_own_moments():
    data = np.random.default_rng(0).lognormal(1, 0.8, 400)
    fit = fit_phase_type(data, 5)
    assert (fit.mean(), fit.var()) == pytest.approx((data.mean(), data.var()))
    assert stats.kstest(data, fit.cdf).statistic < 0.05


def test_a_fit_up_to_a_horizon_keeps_the_digits_of_an_early_failure():
    life = Weibull(2.5, 1000)
    chain = fit_coxian(life, 8, 1.0)
    fit = PhaseType(
        np.eye(9)[0], np.diag(chain.onward[:-1], 1) - np.diag(chain.onward + chain.exits)
    )
    assert fit.cdf([0.3, 1]) == pytest.approx(life.cdf([0.3, 1]), rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("source", "stages", "message"),
    [
        ([1, 2], 0, "stages must be a whole number from 1"),
        ([1, 2], 2.5, "whole number"),
        ([1, 2], 10**6, "from 1 to 200"),
        ([], 2, "must be a list"),
        ([1, -2], 2, "zero or positive"),
        ([0, 0], 2, "positive, finite mean"),
        (stats.pareto(0.5), 2, "positive, finite mean"),
        ("weibull(2, 1)", 2, "not the text"),
        (3, 2, "not a distribution"),
    ],
)
def test_bad_input_is_named(source, stages, message):
    with pytest.raises(mr.ModelError, match=message):
        fit_phase_type(source, stages)
