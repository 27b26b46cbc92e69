"""The markov method against closed forms and 60-digit arithmetic, and laws on random graphs."""

import math

import mpmath
import numpy as np
import pytest
from graphs import assert_holds, model_of, unit
from scipy import integrate

import markovrel as mr

pytestmark = pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")


def random_rates(rng, size, decades):
    """A ring, so that every state leads to every other, and some chords."""
    rates = np.where(rng.random((size, size)) < 0.3, 1.0, np.roll(np.eye(size), 1, axis=1))
    np.fill_diagonal(rates, 0)
    return rates * 10 ** rng.uniform(-decades, 0, (size, size))


def chain(rates, down):
    edges = [(int(i), int(j), rates[i, j]) for i, j in np.argwhere(rates)]
    return model_of(edges, down)


def generator(rates):
    matrix = mpmath.matrix(rates.tolist())
    for i in range(len(rates)):
        matrix[i, i] = -mpmath.fsum(matrix[i, :])
    return matrix


@pytest.mark.parametrize("seed", range(6))
def test_rates_thirty_orders_apart(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 12))
    rates = random_rates(rng, size, 30)
    solution = mr.solve(chain(rates, [size - 1]))
    with mpmath.workdps(250):
        q = generator(rates)
        times = (-q[: size - 1, : size - 1]) ** -1 * mpmath.ones(size - 1, 1)
        assert_holds(solution.estimate("mttf"), times[0], 1e-10)
        for t in (1e-3, 1e9, 1e25):
            truth = mpmath.expm(q * t)[0, size - 1]
            assert_holds(solution.estimate("unavailability", t), truth, 1e-10)
        q[:, 0] = mpmath.ones(size, 1)
        assert_holds(solution.estimate("unavailability"), (q**-1)[0, size - 1], 1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_laws_on_random_graphs(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 9))
    model = chain(random_rates(rng, size, 2), [size - 1])
    if seed % 2:
        model.add_transition(size - 1, 0, time="weibull(2, 5)")
        model.add_transition(1, 0, time="lognormal(mean=4, sd=3)")
    solution = mr.solve(model)
    times = np.append(0, np.geomspace(0.1, 3 * solution.mttf(), 12))
    assert sum(solution.probabilities(times).values()) == pytest.approx(1, abs=1e-8)
    reliability = solution.reliability(times)
    assert (np.diff(reliability) <= 1e-9).all()
    assert (reliability <= solution.availability(times) + 1e-9).all()
    end = times[-1]
    while end * solution.reliability(end) > 1e-7 * solution.mttf():
        end *= 1.3
    log_t = np.linspace(math.log(1e-7), math.log(end), 400)
    area = 1e-7 + integrate.simpson(np.exp(log_t) * solution.reliability(np.exp(log_t)), x=log_t)
    assert solution.mttf() == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_erlang_is_the_same_as_stages_and_as_a_general_time(seed):
    rng = np.random.default_rng(seed)
    model = chain(random_rates(rng, 5, 2), [4])
    for state in rng.choice(5, 3, replace=False).tolist():
        target = int(rng.integers(5))
        model.add_transition(state, target, time=f"erlang({2 + seed}, 0.5)", clock="crew")
    stages, general = mr.solve(model, "markov"), mr.solve(model, "regenerative")
    for measure, t in [
        ("unavailability", [0.5, 7, 300, np.inf]),
        ("mean_unavailability", [3, 50]),
        ("failure_frequency", [3, np.inf]),
        ("hazard", 6),
        ("mttf", None),
        ("ttf_variance", None),
    ]:
        truth = stages.estimate(measure, t).value
        assert_holds(general.estimate(measure, t), truth, 1e-7, truth_rtol=1e-12)
        assert mr.solve(model.expand_stages()).estimate(measure, t).value == pytest.approx(truth)


def test_several_closed_classes():
    edges = [("s", "a", 1), ("s", "b", 3), ("a", "A", 1), ("A", "a", 4), ("b", "B", 2)]
    solution = mr.solve(model_of(edges, ["A", "B"]))
    assert solution.probabilities() == pytest.approx(
        {"s": 0, "a": 0.2, "A": 0.05, "b": 0, "B": 0.75}
    )
    assert solution.failure_causes() == pytest.approx({"A": 0.25, "B": 0.75})
    assert solution.mtbf() == pytest.approx(5)
    assert solution.hazard() == pytest.approx(1)
    assert solution.expected_failures() == math.inf


def test_unreachable_states_do_not_make_failure_uncertain():
    solution = mr.solve(model_of([("a", "d", 2), ("x", "y", 1), ("y", "x", 1)], ["d"]))
    assert solution.mttf() == pytest.approx(0.5)
    assert solution.probabilities(1)["x"] == 0


def test_planned_states_are_neither_working_nor_failed():
    solution = mr.solve(
        model_of([("a", "d", 1), ("a", "p", 2), ("p", "a", 4), ("d", "a", 2)], ["d"], ["p"])
    )
    assert (solution.mttf(), solution.uptime_to_failure()) == pytest.approx((1.5, 1))
    assert (solution.availability(), solution.unavailability()) == pytest.approx((0.5, 0.5))
    assert (solution.mean_up_time(), solution.mean_down_time()) == pytest.approx((1, 0.5))


def test_a_start_that_may_be_down():
    solution = mr.solve(model_of([("a", "d", 2)], ["d"], initial={"a": "3/4", "d": 0.25}))
    assert solution.reliability(0) == 0.75
    assert solution.mttf() == pytest.approx(0.375)
    assert solution.ttf_variance() == pytest.approx(0.75 * 2 / 4 - 0.375**2)


def test_the_final_hazard_is_the_slowest_decay():
    solution = mr.solve(model_of([(2, 1, 2), (1, 2, 5), (1, 0, 1)], [0]))
    assert_holds(solution.estimate("hazard"), 4 - math.sqrt(14), 1e-10)
    assert_holds(solution.estimate("hazard", [100, 1e6]), [4 - math.sqrt(14)] * 2, 1e-10)


def test_a_delay_waits_in_a_state_of_the_kind_it_left():
    solution = mr.solve(unit({"rate": 1, "delay": "erlang(2, 4)"}, 1))
    assert solution.mttf() == pytest.approx(1.5)
    assert solution.probabilities() == pytest.approx(
        {"ok": 0.4, "failed": 0.4, "failed (pending)": 0.2}
    )


def test_a_stage_of_rate_zero_never_completes():
    assert mr.solve(unit({"time": "hypoexponential([1, 0])"})).mttf() == math.inf


def test_a_phase_type_clock_keeps_its_stage_across_states():
    life = {"time": "erlang(3, 1)", "clock": "life"}
    model = model_of([("a", "b", 5), ("b", "a", 2), ("a", "d", life), ("b", "d", life)], ["d"])
    assert mr.solve(model).reliability(2) == pytest.approx(math.exp(-2) * 5, rel=1e-12)
