"""Values that are lost to underflow or cancellation unless they are found in another way."""

import math

import mpmath
import pytest
from graphs import assert_holds, model_of, pair_with_crew, unit

import markovrel as mr


@pytest.mark.parametrize(
    ("life", "t", "survival"),
    [
        ("weibull(5, 1000)", 5000, lambda x: mpmath.exp(-((x / 1000) ** 5))),
        ("lognormal(0, 0.1)", 100, lambda x: mpmath.ncdf(-10 * mpmath.log(x))),
        ("gamma(2.5, rate=2)", 1000, lambda x: mpmath.gammainc(2.5, 2 * x)),
    ],
)
def test_the_hazard_where_the_reliability_underflows(life, t, survival):
    with mpmath.workdps(40):
        truth = -mpmath.diff(lambda x: mpmath.log(survival(x)), mpmath.mpf(t))
    assert_holds(mr.solve(unit({"time": life})).estimate("hazard", t), truth, 1e-7)
    shocked = model_of([("ok", "worn", {"time": life}), ("ok", "hit", 0.5)], ["worn", "hit"])
    assert_holds(mr.solve(shocked).estimate("hazard", t), truth + 0.5, 1e-7)


def test_the_far_hazard_of_units_is_that_of_the_likeliest_path():
    lives = {"a": "weibull(5, 1000)", "b": "weibull(4, 500)", "c": "exponential(0.25)"}
    units = {name: {"life": life} for name, life in lives.items()}
    model = mr.from_dict({"structure": "series(parallel(a, b), c)", "units": units})
    assert_holds(mr.solve(model).estimate("hazard", 5000), 3.125 + 0.25, 1e-10)


def test_the_hazard_after_a_bounded_life_is_said_to_be_undefined():
    with pytest.warns(mr.AccuracyWarning, match="undefined"):
        assert math.isnan(mr.solve(unit({"time": "uniform(1, 2)"})).hazard(3))


def test_fixed_times_have_no_variance():
    edges = [(0, 1, {"time": "deterministic(0.1)"}), (1, 2, {"time": "deterministic(19.3)"})]
    assert mr.solve(model_of(edges, [2]), "regenerative").ttf_variance() == 0


def test_a_variance_far_below_the_squared_mean():
    edges = [(0, 1, {"time": "deterministic(1e6)"}), (1, 2, {"time": "uniform(1, 4)"}), (2, 3, 2.0)]
    assert_holds(mr.solve(model_of(edges, [3])).estimate("ttf_variance"), 0.75 + 0.25, 1e-6, 1e-9)


def test_a_small_value_long_after_a_start_in_the_down_state():
    """By then it has settled, and the long run is Gaver's formula for one crew."""
    lam, repair = mpmath.mpf("1e-5"), "gamma(4.5, scale=2)"
    with mpmath.workdps(40):
        spared = (1 + 2 * lam) ** mpmath.mpf(-4.5)
        truth = (9 - (1 - spared) / lam) / (9 + spared / (2 * lam))
    model = pair_with_crew(float(lam), repair)
    started_down = mr.from_dict(mr.to_dict(model) | {"initial": "0"})
    assert_holds(mr.solve(started_down).estimate("unavailability", 1000), truth, 1e-7)
