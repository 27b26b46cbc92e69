"""General clocks that are paused or slowed, against closed forms and exact stages."""

import mpmath
import numpy as np
import pytest
from graphs import assert_holds, model_of, unit

import markovrel as mr


def interrupted(repair, speed=0, **options):
    """A repair from which the crew is called away, at a rate of 0.05 and for 5 on average."""
    work = {"time": repair, "clock": "work"}
    edges = [("ok", "repair", 0.002), ("repair", "away", 0.05), ("away", "repair", 0.2)]
    edges += [("repair", "ok", work), ("away", "ok", work | {"speed": speed})]
    return model_of(edges, ["repair", "away"], **options)


@pytest.mark.parametrize("repair", ["deterministic(10)", "lognormal(mean=10, sd=30)"])
def test_pauses_lengthen_a_repair_in_proportion(repair):
    solution = mr.solve(interrupted(repair))
    assert solution.method == "regenerative"
    assert_holds(solution.estimate("mean_down_time"), 12.5, 1e-7, 1e-12)
    assert_holds(solution.estimate("unavailability"), 12.5 / 512.5, 1e-7, 1e-12)


def test_a_paused_repair_in_time():
    def transform(s):
        repair = (1 + 4 * (s + 0.05 * s / (s + 0.2))) ** -2.5
        return 0.002 * (1 - repair) / s / (s + 0.002 * (1 - repair))

    times = [0.1, 10, 40, 5000]
    truth = [mpmath.invertlaplace(transform, t) for t in times]
    solution = mr.solve(interrupted("gamma(2.5, scale=4)"))
    assert_holds(solution.estimate("unavailability", times), truth, 1e-7, 1e-11)


@pytest.mark.parametrize(("speed", "initial"), [(0, "away"), (0.3, "repair"), (2.5, "ok")])
def test_a_general_clock_agrees_with_its_exact_stages(speed, initial):
    model = interrupted("erlang(3, 0.3)", speed, initial=initial)
    model.add_transition("away", "ok", rate=0.01)
    model.add_reward("away", states={"away": 1})
    general, staged = (mr.solve(model, method) for method in ("regenerative", "markov"))
    for measure in ("reward_rate:away", "mean_unavailability"):
        truth = staged.estimate(measure, [7, np.inf]).value
        assert_holds(general.estimate(measure, [7, np.inf]), truth, 1e-7, 1e-10)


def test_the_moments_of_a_life_that_rests():
    life = {"time": "deterministic(100)", "clock": "life"}
    edges = [("on", "off", 0.1), ("off", "on", 0.5), ("on", "worn", life)]
    solution = mr.solve(model_of([*edges, ("off", "worn", life | {"speed": 0})], ["worn"]))
    # The rests are a compound Poisson sum: ten on average, each with the second moment 8.
    assert_holds(solution.estimate("mttf"), 120, 1e-6, 1e-12)
    assert_holds(solution.estimate("ttf_variance"), 80, 1e-6, 1e-10)


def test_a_constant_speed_rescales_the_time():
    solution = mr.solve(unit({"time": "weibull(2, 100)", "speed": 0.25}))
    assert_holds(solution.estimate("reliability", 400), np.exp(-1), 1e-7, 1e-12)


def test_the_jump_of_a_paused_fixed_time_is_not_averaged():
    solution = mr.solve(interrupted("deterministic(10)", initial="repair"), "regenerative")
    with pytest.raises(mr.SolverError, match="jump"):
        solution.unavailability(10)


def test_fitted_stages_follow_a_fast_clock_past_the_horizon():
    model = unit({"time": "weibull(2, 100)", "speed": 8})
    assert_holds(mr.solve(model, "stages").estimate("unreliability", 10), -np.expm1(-0.64), 2e-3)


def test_fitted_stages_take_set_times():
    """A renewal every 50 makes the unavailability a sawtooth."""
    edges = [("ok", "failed", {"time": "weibull(2, 100)"}), ("ok", "new", {"every": 50})]
    edges += [("new", "ok", 1e4), ("failed", "ok", {"every": 50})]
    estimate = mr.solve(model_of(edges, ["failed"])).estimate("unavailability", 130)
    assert estimate.method == "stages"
    assert_holds(estimate, -np.expm1(-0.09), 2e-3, 1e-5)
