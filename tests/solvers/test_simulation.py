import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import integrate, stats

import markovrel as mr

pytestmark = pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")


def model(up, down, *transitions, **keys):
    edges = [{"from": a, "to": b, **timing} for a, b, timing in transitions]
    return mr.from_dict({"up": up, "down": down, "transitions": edges, **keys})


def rate(value, **keys):
    return {"rate": value, **keys}


def fixed(value, clock=None, **keys):
    return {"time": f"deterministic({value})", **({"clock": clock} if clock else {}), **keys}


def unit(failure=0.01, repair=0.1):
    return model(["up"], ["down"], ("up", "down", rate(failure)), ("down", "up", rate(repair)))


def simulate(system, measure, t=None, *, runs=20_000, seed=1):
    return mr.solve(system, "simulation", runs=runs, seed=seed).estimate(measure, t)


def assert_near(estimate, truth, within=0.1):
    """Twice a 95% interval fails once in 10,000; the interval must also be of some use."""
    assert np.all(np.abs(estimate.value - np.array(truth)) <= 2 * estimate.error)
    assert np.all(estimate.error <= within * np.abs(truth))


@pytest.mark.parametrize(
    ("measure", "t", "truth", "runs", "widest"),
    [
        ("unavailability", 10, (1 - math.exp(-1.1)) / 11, 1000, 1.3),
        ("unreliability", 0.3, -math.expm1(-0.003), 1000, 2.5),  # three failures are expected
        ("mean_unavailability", 1, (1 + math.expm1(-0.11) / 0.11) / 11, 500, 2.5),
        ("mttf", None, 100, 30, 1.6),
        ("mttf", None, 100, 1000, 1.2),
        ("ttf_variance", None, 1e4, 1000, 1.5),
    ],
)
def test_intervals_cover_95_percent_and_are_not_much_wider_than_needed(
    measure, t, truth, runs, widest
):
    system = unit()
    estimates = [simulate(system, measure, t, runs=runs, seed=seed) for seed in range(200)]
    values, errors = np.array([(x.value, x.error) for x in estimates]).T
    assert np.sum(np.abs(values - truth) <= errors) >= stats.binom.ppf(0.005, 200, 0.95)
    assert np.median(errors) <= widest * 1.96 * values.std()


@pytest.mark.parametrize("measure", ["unreliability", "unavailability", "mean_unavailability"])
def test_no_failure_observed_gives_an_upper_bound(measure):
    # Only a repair that outlasts a fixed time fails, and splitting cannot make that likelier.
    system = model(
        ["up", "repair"],
        ["down"],
        ("up", "repair", rate(0.01)),
        ("repair", "up", rate(1)),
        ("repair", "down", fixed(30)),
    )
    estimate = simulate(system, measure, 100, runs=1000)
    assert estimate.value == 0
    assert 1 - 0.025 ** (1 / 1000) <= estimate.error < 5 / 1000  # Clopper and Pearson's limit


def test_a_state_never_seen_in_the_long_run_still_leaves_an_error():
    system = model(
        ["a", "b"],
        ["down"],
        ("a", "b", rate(1)),
        ("b", "a", rate(1)),
        ("b", "down", rate(1e-9)),
        ("down", "a", rate(1e-4)),
    )
    estimate = simulate(system, "unavailability", runs=1000)
    assert estimate.value == 0
    assert estimate.error >= 0.5e-9 / 1e-4


def test_the_seed_alone_fixes_the_numbers():
    system = model(["up"], ["down"], ("up", "down", rate("t/50")), ("down", "up", fixed(2)))

    def run(**keys):
        return mr.solve(system, "simulation", runs=40_000, **keys).estimate("availability", 9)

    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, get_context("spawn")) as other:
        assert run(seed=7) == run(seed=7, executor=threads) == run(seed=7, executor=other)
    assert run() == run() != run(seed=7)


def test_runs_are_added_until_the_tolerance_is_met():
    estimate = mr.solve(unit(), "simulation", rtol=0.01).estimate("unreliability", 50)
    assert 0.005 * estimate.value < estimate.error <= 0.01 * estimate.value
    with pytest.warns(mr.AccuracyWarning, match="simulation"):
        mr.solve(unit(), "simulation", rtol=0.01, runs=100).unreliability(50)


def test_a_named_clock_keeps_its_age_and_an_unnamed_one_does_not():
    def system(clock):
        ends = ((state, "down", fixed(10, clock)) for state in "ab")
        return model(["a", "b"], ["down"], ("a", "b", rate(0.1)), *ends)

    assert simulate(system("wear"), "mttf").value == pytest.approx(10)
    assert_near(simulate(system(None), "mttf"), 20 * (1 - math.exp(-1)), 0.01)


def test_a_clock_is_dropped_where_it_has_no_edge():
    system = model(
        ["a", "b"],
        ["down"],
        ("a", "b", rate(1)),
        ("b", "a", fixed(1)),
        ("a", "down", fixed(2, "c")),
    )
    assert_near(simulate(system, "mttf"), 2 * math.expm1(2), 0.02)


def test_self_loops_restart_only_their_own_clock_and_count_as_events():
    system = model(
        ["up"],
        ["down"],
        ("up", "up", fixed(3, label="look")),
        ("up", "up", rate(2, label="alarm")),
        ("up", "down", fixed(10)),
    )
    system.add_reward("calls", events={"look": 1, "alarm": 0.5})
    assert simulate(system, "mttf").value == pytest.approx(10)
    assert simulate(system, "reward:calls", [3, 7, np.inf]).value == pytest.approx([4, 9, 13])


def test_probabilities_split_a_firing():
    system = model(
        ["up"],
        ["x", "y"],
        ("up", "x", fixed(1, "c", probability=0.1)),
        ("up", "y", fixed(1, "c", probability=0.3)),
        ("up", "up", fixed(1, "c", probability=0.6)),
    )
    assert_near(simulate(system, "mttf"), 2.5)
    causes = simulate(system, "failure_causes")
    assert abs(causes.value["x"] - 0.25) < 2 * causes.error["x"] < 0.02


def test_the_value_at_a_jump_is_the_one_just_after_it():
    system = model(["up"], ["down"], ("up", "down", fixed(0.1)), ("down", "up", fixed(0.2)))
    times = [0, 0.1, 0.29, 0.3, 3.0, 3.1]
    assert simulate(system, "availability", times, runs=10).value.tolist() == [1, 0, 0, 1, 1, 0]
    assert simulate(system, "expected_failures", [0.09, 3.1], runs=10).value.tolist() == [0, 11]
    estimate = simulate(system, "availability", runs=10)
    assert abs(estimate.value - 1 / 3) <= estimate.error < 1e-3


@pytest.mark.parametrize(
    ("law", "survival", "mean"),
    [
        ("0.5/sqrt(100*t)", lambda t: np.exp(-np.sqrt(t / 100)), 200),
        ("t/100", lambda t: np.exp(-(t**2) / 200), math.sqrt(50 * math.pi)),
        ("0.1*(t > 5)", lambda t: np.exp(-0.1 * (t - 5)), 15),
    ],
)
def test_rates_that_use_t(law, survival, mean):
    system, times = model(["up"], ["down"], ("up", "down", rate(law))), np.array([8.0, 15.0])
    assert_near(simulate(system, "reliability", times), survival(times))
    slope = (survival(times - 1e-4) - survival(times + 1e-4)) / 2e-4
    assert_near(simulate(system, "failure_density", times), slope)
    assert_near(simulate(system, "mttf"), mean)


def test_a_rate_that_uses_t_beside_a_clock():
    system = model(
        ["up"], ["down"], ("up", "down", rate("t/100")), ("up", "down", {"time": "weibull(2, 10)"})
    )
    assert_near(simulate(system, "mttf"), math.sqrt(math.pi / 0.015) / 2, 0.01)


@pytest.mark.parametrize(
    ("time", "frozen"),
    [
        ("weibull(1.5, 4)", stats.weibull_min(1.5, scale=4)),
        ("uniform(2, 6)", stats.uniform(2, 4)),
        ("deterministic(5)", None),
    ],
)
def test_the_density_of_failures_by_a_clock(time, frozen):
    system = model(["a", "b"], ["down"], ("a", "b", rate(0.2)), ("b", "down", {"time": time}))
    first = stats.expon(scale=5).pdf
    truth = first(3)
    if frozen:
        truth = integrate.quad(lambda x: frozen.pdf(x) * first(8 - x), 0, 8, points=[2, 6])[0]
    assert_near(simulate(system, "failure_density", 8, runs=100_000), truth)


def test_the_density_on_both_sides_of_a_jump():
    system = model(["a", "b"], ["down"], ("a", "b", rate(0.2)), ("b", "down", fixed(5)))
    estimate = simulate(system, "failure_density", [4.9, 5])
    assert estimate.value[0] == 0
    assert abs(estimate.value[1] - 0.2) < 2 * estimate.error[1] < 0.08


def test_failures_at_a_set_instant_are_no_part_of_the_density():
    system = model(["up"], ["down"], ("up", "down", rate(0.1)), ("up", "down", fixed(5)))
    estimate = simulate(system, "failure_density", 4.99)
    assert estimate.value == pytest.approx(0.1 * math.exp(-0.499), rel=0.03)


def test_the_long_run_of_a_periodic_model_is_its_time_average():
    tests = ((state, "up", fixed(100, "test")) for state in ("up", "down"))
    system = model(["up"], ["down"], ("up", "down", rate(0.005)), *tests)
    assert_near(simulate(system, "unavailability"), 1 + math.expm1(-0.5) / 0.5, 0.02)
    assert_near(simulate(system, "failure_frequency"), -math.expm1(-0.5) / 100, 0.02)


def test_the_long_run_with_several_closed_classes():
    system = model(
        ["start", "good"],
        ["lost", "repair"],
        ("start", "good", rate(3)),
        ("start", "lost", rate(1)),
        ("good", "repair", {"time": "weibull(2, 10)"}),
        ("repair", "good", fixed(2)),
    )
    life = 5 * math.sqrt(math.pi)
    estimate = simulate(system, "probabilities")
    for state, truth in {"good": 0.75 * life / (life + 2), "lost": 0.25, "start": 0}.items():
        assert abs(estimate.value[state] - truth) <= 2 * estimate.error[state] < 0.06


def test_the_long_run_waits_for_a_slow_drift():
    system = model(
        ["a", "b"],
        ["c", "d"],
        *((x, y, rate(1)) for x, y in ("ab", "ba", "cd", "dc")),
        ("a", "c", rate(0.02)),
        ("c", "a", rate(0.01)),
    )
    assert_near(simulate(system, "availability", runs=2000), 1 / 3, within=0.15)


def test_the_long_run_is_refused_while_a_rate_keeps_growing():
    system = model(["up"], ["down"], ("up", "down", rate("log(2 + t)")), ("down", "up", rate(1)))
    with pytest.raises(mr.SolverError, match="settle"):
        simulate(system, "availability", runs=100)


def test_an_uncertain_failure_has_an_infinite_mean_however_rare_the_escape():
    system = model(["up", "safe"], ["down"], ("up", "down", rate(1)), ("up", "safe", rate(1e-12)))
    assert simulate(system, "mttf").value == simulate(system, "ttf_variance").value == math.inf


def test_a_clock_that_always_loses_opens_no_way():
    def system(failure, escape):
        return model(
            ["up", "safe"], ["down"], ("up", "down", fixed(failure)), ("up", "safe", fixed(escape))
        )

    assert simulate(system(5, 10), "mttf").value == pytest.approx(5)
    assert simulate(system(10, 5), "mttf").value == math.inf


def test_too_much_work_is_refused():
    pair = model(
        ["2", "1"], ["0"], ("2", "1", rate(1)), ("1", "2", rate(1)), ("1", "0", rate(1e-12))
    )
    delayed = model(
        ["2", "1"], ["0"], ("2", "1", rate(1)), ("1", "2", rate(1)), ("1", "0", fixed(30))
    )
    with pytest.raises(mr.SolverError, match="events to fail"):
        simulate(delayed, "mttf", runs=50)
    with pytest.raises(mr.SolverError, match="earlier time"):
        simulate(pair, "reliability", 1e9, runs=50)
    with pytest.raises(mr.SolverError, match="at most"):
        simulate(pair, "reliability", 100, runs=10**9)


def test_a_loop_of_zero_times_is_an_error():
    system = model(
        ["a", "b"], ["down"], ("a", "b", fixed(0)), ("b", "a", fixed(0)), ("a", "down", rate(1))
    )
    with pytest.raises(mr.ModelError, match="no time"):
        simulate(system, "reliability", 1, runs=10)


def test_a_tie_that_changes_the_outcome_is_an_error():
    system = model(
        ["a", "b", "safe"],
        ["down"],
        ("a", "b", fixed(0.1)),
        ("b", "safe", fixed(0.2)),
        *((state, "down", fixed(0.3, "wear")) for state in "ab"),
    )
    assert simulate(system, "unreliability", 0.2).value == 0
    with pytest.raises(mr.ModelError, match=r"state 'b'.*tie.*'wear'"):
        simulate(system, "unreliability", 1)


def test_periodic_tests_that_commute_may_tie():
    edges = [("uu", "du"), ("uu", "ud"), ("du", "dd"), ("ud", "dd")]
    states = ["uu", "ud", "du", "dd"]
    system = model(
        states[:3],
        ["dd"],
        *((a, b, rate(0.05)) for a, b in edges),
        *((state, "u" + state[1], fixed(10, "first")) for state in states),
        *((state, state[0] + "u", fixed(20, "second")) for state in states),
    )
    assert_near(simulate(system, "unavailability", 55), math.expm1(-0.25) * math.expm1(-0.75))
