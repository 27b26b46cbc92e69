import math

import numpy as np
import pytest
from graphs import assert_holds, model_of, unit
from scipy import integrate, special, stats

import markovrel as mr

INF = math.inf


@pytest.mark.parametrize(
    ("rate", "repair", "measure", "t", "truth"),
    [
        ("0.02*t", None, "reliability", 100, math.exp(-100)),
        ("0.02*t", None, "unreliability", 1e-9, 1e-20),
        ("0.02*t", None, "hazard", 50, 1),
        ("0.02*t", None, "ttf_variance", None, 100 * (1 - math.pi / 4)),
        ("0.02*t", None, "mean_availability", 10, math.sqrt(math.pi) / 2 * math.erf(1)),
        ("0.1*t^-0.9", None, "mttf", None, math.factorial(10)),
        ("1e-4*exp(t/10)", None, "mttf", None, 10 * math.exp(1e-3) * special.exp1(1e-3)),
        ("1e-3*(1 - exp(-t/100))", None, "reliability", 100, math.exp(-0.1 / math.e)),
        ("1 - cos(t/9)", None, "unreliability", 9, -math.expm1(9 * math.sin(1) - 9)),
        (
            "sin(pi*t/12) > 0.999",
            None,
            "reliability",
            2400,
            math.exp(-2400 / math.pi * math.acos(0.999)),
        ),
        (
            "exp(-(log(t/50)/1e-3)^2)",
            None,
            "reliability",
            90,
            math.exp(-0.05 * math.pi**0.5 * math.exp(2.5e-7)),
        ),
        ("exp(-t)", None, "mttf", None, INF),
        ("exp(-t)", None, "reliability", None, math.exp(-1)),
        ("1.2/(1 + t)", None, "mttf", None, 5),
        ("1.2/(1 + t)", None, "ttf_variance", None, INF),
        ("5*(100 < t < 100.01)", None, "unreliability", 1000, -math.expm1(-0.05)),
        ("1e-3*(t > 5000)", None, "mttf", None, 6000),
        ("1e-3*(1 + sin(t))", None, "reliability", 50, math.exp(-1e-3 * (51 - math.cos(50)))),
        ("1e-3*(1 + exp(-t))", 1, "unavailability", [1e8, INF], [1e-3 / 1.001] * 2),
        ("1e-3*(1 + exp(-t))", 1, "expected_failures", None, INF),
        ("1e-3*t", 1, "failure_frequency", None, 1),
    ],
)
def test_one_unit_against_its_closed_form(rate, repair, measure, t, truth):
    estimate = mr.solve(unit(rate, repair)).estimate(measure, t)
    if estimate.method == "scheduled":  # a step function, which both methods must get right
        assert_holds(estimate, truth, 1e-10)
        estimate = mr.solve(unit(rate, repair), "time-varying").estimate(measure, t)
    assert estimate.method == "time-varying"
    assert_holds(estimate, truth, 1e-7)


@pytest.mark.parametrize("count", [6, 60, 320])
def test_many_ageing_units_fail_binomially(count):
    edges = [(i, i + 1, f"{count - i}*hazard") for i in range(count)]
    model = model_of(edges, range(5, count + 1), parameters={"hazard": "1.5*sqrt(t)/1000"})
    times = np.array([0.5, 10])
    truth = stats.binom.sf(4, count, -np.expm1(-(times**1.5) / 1000))
    assert_holds(mr.solve(model).estimate("unavailability", times), truth, 1e-7, 1e-12)


def test_many_ageing_units_with_quick_repair_are_independent():
    edges = [(i, i + 1, f"{40 - i}*2e-8*t") for i in range(40)] + [
        (i + 1, i, 0.1 * (i + 1)) for i in range(40)
    ]

    def rate(u):
        return 2e-8 * (2000 - u) * math.exp(-0.1 * u - 1e-8 * u * (4000 - u))

    down = integrate.quad(rate, 0, 600, epsabs=0, epsrel=1e-13)[0]
    estimate = mr.solve(model_of(edges, range(5, 41))).estimate("unavailability", 2000)
    assert_holds(estimate, stats.binom.sf(4, 40, down), 1e-7, 1e-12)


def test_a_rate_that_turns_negative_is_named_with_its_time():
    with pytest.raises(mr.ModelError, match=r"'ok' -> 'failed'.* at t = .*zero or positive"):
        mr.solve(unit("1e-3*(2 - t/100)")).unreliability(300)


def test_a_rate_that_cannot_be_integrated_from_zero_is_refused():
    with pytest.raises(mr.ModelError, match="too fast toward t = 0"):
        mr.solve(unit("1/t")).unreliability(3)


@pytest.mark.parametrize("repair", ["1 + sin(t)", "mod(t, 24) < 8"])
def test_rates_that_never_settle_have_no_exact_long_run(repair):
    with pytest.raises(mr.SolverError, match="do not settle"):
        mr.solve(unit(0.01, repair), "time-varying").availability()
