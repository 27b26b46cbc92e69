"""Maximum-likelihood fits against their score equations, and the truncated normal."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import markovrel as mr
from markovrel.distributions import Normal, fit
from markovrel.distributions.likelihood import LifeData


def censored_sample(shape, scale, share, size=40):
    lives = scale * np.random.default_rng(5).weibull(shape, size)
    end = np.quantile(lives, share)
    return np.minimum(lives, end), lives > end


@pytest.mark.parametrize(
    "shape, scale, share", [(2, 1e3, 0.6), (0.4, 1e9, 1.0), (60, 1e-6, 0.5), (1.5, 1e4, 0.08)]
)
def test_a_weibull_fit_solves_the_profile_equation(shape, scale, share):
    times, censored = censored_sample(shape, scale, share)
    x = times / times.max()

    def score(k):
        return (x**k * np.log(x)).sum() / (x**k).sum() - 1 / k - np.log(x[~censored]).mean()

    k = optimize.brentq(score, 0.01, 1000, xtol=1e-13)
    found = fit("weibull", times, censored)
    assert found.shape == pytest.approx(k, rel=1e-6)
    eta = times.max() * ((x**k).sum() / (~censored).sum()) ** (1 / k)
    assert found.scale == pytest.approx(eta, rel=1e-6)


def test_complete_samples_have_their_closed_forms():
    times, _ = censored_sample(6, 500, 1.0)
    normal, lognormal, gamma = (fit(name, times) for name in ("normal", "lognormal", "gamma"))
    assert (normal.mu, normal.sigma) == pytest.approx((times.mean(), times.std()), rel=1e-6)
    logs = np.log(times)
    assert (lognormal.mu, lognormal.sigma) == pytest.approx((logs.mean(), logs.std()), rel=1e-6)
    gap = np.log(gamma.shape) - special.digamma(gamma.shape)
    assert gap == pytest.approx(np.log(times.mean()) - logs.mean(), rel=1e-5)
    assert fit("rayleigh", times).arguments["scale"] == pytest.approx(
        np.sqrt(np.mean(times**2) / 2)
    )
    assert abs(fit("erlang", times).shape - gamma.shape) < 1


@pytest.mark.parametrize("family", ["exponential", "lognormal", "gamma"])
def test_no_neighbour_of_a_censored_fit_is_more_likely(family):
    times, censored = censored_sample(6, 500, 0.4)
    data, found = LifeData(times[~censored], times[censored]), fit(family, times, censored)
    for key, value in found.arguments.items():
        for factor in (0.9999, 1.0001):
            other = type(found)(**found.arguments | {key: value * factor})
            assert data.log_likelihood(other) < data.log_likelihood(found)


def test_a_censored_normal_fit_solves_its_score_equations():
    times, censored = censored_sample(6, 500, 0.4)
    found = fit("normal", times, censored)
    z = (times - found.mu) / found.sigma
    pull = np.where(censored, stats.norm.pdf(z) / stats.norm.sf(z), z)
    assert (pull.sum(), (pull * z).sum()) == pytest.approx((0, (~censored).sum()), abs=1e-5)


def test_suspensions_are_flags_or_ages():
    for times, censored in [
        ([1, 3, 8], [0, 0, 1]),
        ([1, 3], [8]),
        ([8, 1, 3], [True, False, False]),
    ]:
        assert fit("exponential", times, censored).mean() == 6


@pytest.mark.parametrize(
    "arguments, words",
    [
        (("weibull", [5, 5], [True, True]), "no failure"),
        (("weibull", [5, 5]), "two ages"),
        (("weibull", [0, 5, 6]), "age 0"),
        (("weibull", [1, 2], [True]), "1 flags for 2"),
        (("uniform", [1, 2]), "must be one of"),
        (("weibull", [1, -2]), "zero or positive"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused(arguments, words):
    with pytest.raises(mr.ModelError, match=words):
        fit(*arguments)


def test_ranks_are_adjusted_for_suspensions():
    # After the suspension, each rank rises by (n + 1 - last rank) / (1 + units left) = 4/3.
    ages, chances = LifeData(np.array([10.0, 30, 40]), np.array([20.0])).median_ranks()
    assert list(ages) == [10, 30, 40]
    assert chances == pytest.approx((np.array([1, 7 / 3, 11 / 3]) - 0.3) / 4.4)


def test_a_normal_time_is_truncated_with_a_warning():
    with pytest.warns(mr.ModelWarning, match="removes 15.87%"):
        ours = Normal(2, 2)
    theirs, x = stats.truncnorm(-1, np.inf, 2, 2), np.array([0.1, 0.9, 1.1, 5, 30])
    for name in ("cdf", "sf", "pdf"):
        assert getattr(ours, name)(x) == pytest.approx(getattr(theirs, name)(x), rel=1e-12, abs=0)
    assert (ours.mean(), ours.var()) == pytest.approx(theirs.stats(), rel=1e-12)
    assert ours.cdf(1e-20) == pytest.approx(1e-20 * theirs.pdf(0), rel=1e-12, abs=0)
    assert stats.kstest(ours.sample(np.random.default_rng(0), 2000), theirs.cdf).pvalue > 0.01
