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


def failing(rate, time="exponential(mean=mttr)"):
    model = mr.Model(up=["ok"], down=["failed"], parameters={"a": 1e-3, "b": 1e-3, "mttr": 8})
    model.add_transition("ok", "failed", rate=rate)
    model.add_transition("failed", "ok", time=time)
    return model


FROM_ZERO = "uniform(0, 2e-3)"


@pytest.mark.parametrize(
    ("rate", "measure", "over"),
    [
        ("a", "mttf", {"a": FROM_ZERO}),
        ("a", "mtbf", {"a": "exponential(mean=1e-3)", "mttr": "uniform(4, 12)"}),
        ("a^2", "mttf", {"a": "gamma(shape=2, scale=1e-3)"}),
        ("a", "ttf_variance", {"a": "gamma(shape=1.5, scale=1e-3)"}),
        ("(a + b)^2", "mttf", {"a": FROM_ZERO, "b": FROM_ZERO}),
        ("1 - a", "mttf", {"a": "uniform(0.5, 1)"}),
        ("a", "mean_down_time", {"mttr": stats.pareto(0.9)}),
    ],
)
@pytest.mark.parametrize("samples", [16, 1024])
def test_an_infinite_mean_is_not_given_as_finite(rate, measure, over, samples):
    with pytest.warns(mr.AccuracyWarning, match=f"the mean of {measure} is infinite"):
        found = mr.uncertainty(failing(rate), measure, over=over, samples=samples)
    assert found.mean == found.sd == math.inf
    assert math.isfinite(found.percentiles[95])


def test_a_finite_mean_with_an_infinite_variance():
    with pytest.warns(mr.AccuracyWarning, match="the variance of mttf is infinite"):
        found = mr.uncertainty(failing("a"), "mttf", over={"a": "gamma(shape=2, scale=1e-3)"})
    assert (found.mean, found.sd) == (pytest.approx(1e3, rel=0.03), math.inf)


def test_a_pole_inside_the_range_is_warned_of():
    with pytest.warns(mr.AccuracyWarning, match="its mean may be infinite"):
        mr.uncertainty(failing("abs(a - 7e-4)"), "mttf", over={"a": FROM_ZERO})


@pytest.mark.filterwarnings("error")
def test_a_rate_from_zero_beside_another_has_a_mean():
    found = mr.uncertainty(failing("a + b"), "mttf", over={"a": FROM_ZERO})
    assert found.mean == pytest.approx(math.log(3) / 2e-3, rel=1e-5)
