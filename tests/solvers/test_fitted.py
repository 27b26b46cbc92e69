import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import markovrel as mr

pytestmark = pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")
missing_the_tolerance = pytest.mark.filterwarnings("ignore::markovrel.AccuracyWarning")

AGEING = [
    ("weibull(shape=2, scale=100)", "lognormal(mean=20, sd=10)"),
    ("weibull(shape=1.5, scale=150)", "gamma(shape=2.5, rate=0.1)"),
]


def model(up, down, *transitions):
    edges = [{"from": a, "to": b, **timing} for a, b, timing in transitions]
    return mr.from_dict({"up": up, "down": down, "transitions": edges})


def parallel(units):
    """Independent units, each a life and a repair, drawn as one graph."""
    states = ["".join(letters) for letters in itertools.product("ud", repeat=len(units))]
    edges = [
        (
            s,
            s[:i] + "du"[s[i] == "d"] + s[i + 1 :],
            {"time": unit[s[i] == "d"], "clock": f"{s[i]}{i}"},
        )
        for s in states
        for i, unit in enumerate(units)
    ]
    return model(states[:-1], states[-1:], *edges)


def two_tested_channels(second_period):
    states, edges = (
        ["uu", "ud", "du", "dd"],
        [("uu", "du"), ("uu", "ud"), ("du", "dd"), ("ud", "dd")],
    )
    return model(
        states[:3],
        ["dd"],
        *((a, b, {"rate": 0.05}) for a, b in edges),
        *((s, "u" + s[1], {"time": "deterministic(10)", "clock": "first"}) for s in states),
        *(
            (s, s[0] + "u", {"time": f"deterministic({second_period})", "clock": "second"})
            for s in states
        ),
    )


def assert_holds(estimate, truth, rtol=2e-3):
    assert estimate.method == "stages"
    assert np.all(np.abs(estimate.value - np.array(truth)) <= estimate.error)
    assert np.all(estimate.error <= rtol * np.array(truth))


def test_two_ageing_units_with_a_crew_each():
    # The product of two alternating renewal processes.
    truth = [0.023822847714172, 0.028576940167954, 0.028696451495033, 0.028695456937798]
    estimate = mr.solve(parallel(AGEING)).estimate("unavailability", [80, 150, 400, np.inf])
    assert_holds(estimate, truth)


def test_fixed_repairs_that_overlap():
    units = [
        (life, f"deterministic({time})") for (life, _), time in zip(AGEING, (20, 10), strict=True)
    ]
    truth = math.prod(mr.solve(parallel([unit])).unavailability(150) for unit in units)
    assert_holds(mr.solve(parallel(units)).estimate("unavailability", 150), truth)


def test_a_narrow_repair_that_matters_only_once_the_life_is_sharp():
    unit = parallel([("lognormal(mean=100, sd=25)", "lognormal(mean=20, sd=4)")])
    truth = mr.solve(unit).unavailability(280)
    assert_holds(mr.solve(unit, "stages").estimate("unavailability", 280), truth)


def test_a_tiny_chance_at_an_early_time_keeps_its_digits():
    lives = [
        ("a", "b", 2, "x"),
        ("a", "c", 2.5, "y"),
        ("b", "down", 2.5, "y"),
        ("c", "down", 2, "x"),
    ]
    edges = ((a, b, {"time": f"weibull({k}, 100)", "clock": name}) for a, b, k, name in lives)
    solution, times = mr.solve(model(["a", "b", "c"], ["down"], *edges)), np.array([0, 0.1])
    truth = np.expm1(-((times / 100) ** 2)) * np.expm1(-((times / 100) ** 2.5))
    assert_holds(solution.estimate("unreliability", times), truth)


def test_a_rate_that_uses_t_beside_a_general_clock():
    edges = ("up", "down", {"rate": "t/1e4"}), ("up", "down", {"time": AGEING[0][0]})
    solution = mr.solve(model(["up"], ["down"], *edges))
    assert_holds(solution.estimate("reliability", 150), math.exp(-1.5e-4 * 150**2))


def test_forced_on_a_model_that_has_an_exact_method():
    solution = mr.solve(parallel(AGEING[:1]), "stages")
    assert_holds(solution.estimate("mtbf"), 50 * math.sqrt(math.pi) + 20)
    assert_holds(solution.estimate("ttf_variance"), 1e4 * (1 - math.pi / 4))


def test_an_infinite_density_at_the_start_is_not_given_as_finite():
    edges = ("up", "down", {"rate": "t"}), ("up", "down", {"time": "weibull(0.5, 100)"})
    assert mr.solve(model(["up"], ["down"], *edges)).failure_density(0) == math.inf


def test_a_weibull_delay():
    system = model(["up"], ["down"], ("up", "down", {"rate": 0.01, "delay": AGEING[0][0]}))
    delay = stats.weibull_min(2, scale=100)
    truth = integrate.quad(lambda x: delay.pdf(x) * -math.expm1(-0.01 * (200 - x)), 0, 200)[0]
    assert_holds(mr.solve(system, "stages").estimate("unreliability", 200), truth)


def test_a_proof_test_stays_sharp_beside_an_ageing_unit():
    # The test renews the unit only if it has failed, so a life runs across tests.
    test = {"time": "deterministic(60)", "clock": "test"}
    system = model(
        ["up"],
        ["down"],
        ("up", "down", {"time": AGEING[0][0]}),
        ("up", "up", test),
        ("down", "up", test),
    )
    life = stats.weibull_min(2, scale=100)
    truth = life.cdf(119) - life.cdf(60) + life.cdf(60) * life.cdf(59)
    assert_holds(mr.solve(system).estimate("unavailability", 119), truth)


@missing_the_tolerance
@pytest.mark.parametrize(
    ("t", "truth"),
    [
        (201, math.expm1(-0.05) ** 2),
        (None, 1 + 2 * math.expm1(-0.5) / 0.5 - math.expm1(-1)),
    ],
)
def test_fixed_times_in_step_are_not_fitted_in_silence(t, truth):
    system = two_tested_channels(10)
    fitted = mr.solve(system, "stages").estimate("unavailability", t)
    assert abs(fitted.value - truth) <= fitted.error
    assert mr.solve(system).unavailability(t) == pytest.approx(truth, rel=1e-9)


def test_tied_fixed_times_are_not_split_in_half():
    system = model(
        ["a", "b", "safe"],
        ["down"],
        ("a", "b", {"time": "deterministic(4)"}),
        ("b", "safe", {"time": "deterministic(6)"}),
        *((state, "down", {"time": "deterministic(10)", "clock": "wear"}) for state in "ab"),
    )
    with pytest.raises(mr.ModelError, match="tie"):
        mr.solve(system, "stages").unreliability()


@missing_the_tolerance
def test_a_way_that_bounded_times_keep_shut_is_not_opened_in_silence():
    # Each round takes at most 2, and the deadline is never before 3.
    system = model(
        ["a", "b", "rest"],
        ["down"],
        ("a", "b", {"time": "uniform(0.2, 1)"}),
        ("b", "rest", {"time": "uniform(0.2, 1)"}),
        ("rest", "a", {"rate": 1}),
        *((state, "down", {"time": "uniform(3, 9)", "clock": "deadline"}) for state in "ab"),
    )
    estimate = mr.solve(system, "stages").estimate("unreliability")
    assert estimate.value <= estimate.error


def test_too_many_clocks_at_once_go_to_simulation():
    system = parallel(AGEING * 3)
    with pytest.raises(mr.SolverError, match="states; the limit"):
        mr.solve(system, "stages").availability()
    assert mr.solve(system).method == "simulation"
