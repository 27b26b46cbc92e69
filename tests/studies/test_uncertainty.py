import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import markovrel as mr

DOUBT = {"lam": "lognormal(median=1e-4, error_factor=3)"}


def test_the_mttf_of_a_lognormal_rate_is_lognormal(unit, only_batches):
    found = mr.uncertainty(unit, "mttf", over=DOUBT)
    sigma = math.log(3) / stats.norm.ppf(0.95)
    mean = 1e4 * math.exp(sigma**2 / 2)
    assert abs(found.mean - mean) <= found.error < 0.005 * mean
    assert found.sd == pytest.approx(mean * math.sqrt(math.expm1(sigma**2)), rel=0.02)
    assert found.percentiles == pytest.approx({5: 1e4 / 3, 50: 1e4, 95: 3e4}, rel=2e-3)
    assert found.samples.shape == (4096,)
    assert_allclose(found.samples, 1 / found.inputs["lam"], rtol=1e-14)


def test_the_seed_alone_decides_the_draws(unit):
    over = DOUBT | {"mu": stats.uniform(1, 2)}
    first, again, other = (
        mr.uncertainty(unit, "availability", over=given, samples=100, seed=seed).samples
        for given, seed in ((over, 3), (dict(reversed(over.items())), 3), (over, 4))
    )
    assert len(first) == 100
    assert_array_equal(first, again)
    assert not np.isin(first, other).any()


def test_parameters_are_independent(renewed, only_batches):
    over = {"lam": "uniform(0.01, 0.03)", "repair.mean": "gamma(4, 0.5)"}
    model = renewed("lognormal(mean=8, sd=4)")
    found = mr.uncertainty(model, "unavailability", over=over, samples=1024)
    odds = found.samples / (1 - found.samples)  # lam times the mean repair time
    assert odds.mean() == pytest.approx(0.02 * 8, rel=1e-3)


def test_times_and_mappings(unit):
    over, times = {"lam": "gamma(3, 300)"}, np.array([200, 0, 50])
    found = mr.uncertainty(unit, "reliability", over=over, t=times, samples=1024)
    assert found.samples.shape == (1024, 3)
    assert (np.abs(found.mean - (1 + times / 300) ** -3.0) <= found.error).all()
    states = mr.uncertainty(unit, "probabilities", over=over, samples=64)
    assert_allclose(states.samples["ok"], 0.5 / (0.5 + states.inputs["lam"]))
    assert sum(states.mean.values()) == pytest.approx(1)


def test_the_interval_of_the_mean_covers(unit):
    results = [
        mr.uncertainty(unit, "mttf", over={"lam": "gamma(5, 100)"}, samples=128, seed=seed)
        for seed in range(20)
    ]
    assert sum(abs(found.mean - 25) <= found.error for found in results) >= 18


def test_bad_draws_are_left_out_with_a_warning(unit):
    with pytest.warns(mr.ModelWarning, match="8 of 16 samples could not be solved"):
        found = mr.uncertainty(unit, "unavailability", over={"lam": stats.norm()}, samples=16)
    assert_array_equal(np.isnan(found.samples), found.inputs["lam"] < 0)
    assert found.mean == pytest.approx(np.nanmean(found.samples))


def test_a_system_that_cannot_fail_has_no_causes():
    model = mr.Model(up=["a", "b"], parameters={"lam": 1})
    model.add_transition("a", "b", rate="lam")
    model.add_transition("b", "a", rate=1)
    assert mr.uncertainty(model, "failure_causes", over=DOUBT, samples=4).mean == {}


def test_infinite_values(unit):
    found = mr.uncertainty(unit, "mttf", over={"lam": stats.bernoulli(0.75)}, samples=16)
    assert (found.mean, found.percentiles) == (np.inf, {5: 1, 50: 1, 95: np.inf})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {"lamb": "uniform(1, 2)"}}, "did you mean 'lam'"),
        ({"over": {"lam": 0.1}}, "must be a distribution"),
        ({"over": {"lam": "lognorml(1, 2)"}}, "did you mean 'lognormal'"),
        ({"over": {"lam": stats.gamma}}, "lacks valid arguments"),
        ({"over": {}}, "over must map"),
        ({"over": DOUBT, "samples": 0}, "samples must be"),
        ({"over": DOUBT, "samples": 10**12}, "limit"),
        ({"over": DOUBT, "seed": -1}, "seed must be"),
    ],
)
def test_mistakes(unit, arguments, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.uncertainty(unit, "mttf", **arguments)
