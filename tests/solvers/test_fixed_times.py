"""Fixed, uniform and empirical times, at and around their kinks and jumps."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from graphs import assert_holds, model_of, pair_with_crew, unit

import markovrel as mr


def proof_tested(lam, interval):
    test = {"time": f"deterministic({interval})", "clock": "test", "label": "test"}
    return model_of([(2, 1, 2 * lam), (1, 0, lam), *((i, 2, test) for i in (2, 1, 0))], [0])


def available_with_repairs(lam, sums, t):
    """After n repairs of total length D, the unit is up with the Poisson chance of n failures."""
    return sum(
        chance * mpmath.exp(-lam * (t - total)) * (lam * (t - total)) ** n / mpmath.factorial(n)
        for n, total, chance in sums
        if total <= t
    )


@pytest.mark.parametrize("lam", [1e-7, 0.01, 2.0])
def test_fixed_repair_at_its_kinks_and_long_after(lam):
    times = [1, 20 - 1e-9, 20, 20 + 1e-9, 20.01, 40, 60.5, 200, 1000, 20_000]
    with mpmath.workdps(40):
        sums = [(n, 20 * n, 1) for n in range(1001)]
        truth = [1 - available_with_repairs(mpmath.mpf(lam), sums, mpmath.mpf(t)) for t in times]
    solution = mr.solve(unit(lam, {"time": "deterministic(20)"}))
    assert_holds(solution.estimate("unavailability", times), truth, 1e-6)


def test_empirical_repair_at_its_own_values():
    data, times = [1.5, 2, 2, 7.3], [1.5, 2, 3.5, 7.3, 8]
    sums = [(n, sum(x), 4.0**-n) for n in range(6) for x in itertools.product(data, repeat=n)]
    truth = [1 - available_with_repairs(0.3, sums, t) for t in times]
    solution = mr.solve(unit(0.3, {"time": f"empirical({data})"}))
    assert_holds(solution.estimate("unavailability", times), truth, 1e-6, 1e-12)
    assert_holds(solution.estimate("mean_down_time"), 3.2, 1e-6)


@pytest.mark.parametrize(("low", "high"), [(0, 10), (5, 10), (9.9, 10)])
def test_uniform_repair_at_its_corners(low, high):
    lam, times = 0.05, [2, 5, 9.9, 9.95, 10, 15, 20, 45]

    def available(t):
        # Each power of the uniform transform is a sum of delays over (s × width)ⁿ.
        return sum(
            (-1) ** k * mpmath.binomial(n, k) * (lam / (mpmath.mpf(high) - low)) ** n
            * age ** (2 * n) / mpmath.factorial(2 * n) * mpmath.hyp1f1(n + 1, 2 * n + 1, -lam * age)
            for n in range(25)
            for k in range(n + 1)
            if (age := t - k * mpmath.mpf(high) - (n - k) * mpmath.mpf(low)) > 0
        )  # fmt: skip

    with mpmath.workdps(50):
        truth = [1 - available(t) for t in times]
    solution = mr.solve(unit(lam, {"time": f"uniform({low}, {high})"}))
    assert_holds(solution.estimate("unavailability", times), truth, 1e-6, 1e-12)


def test_a_proof_test_reports_the_value_just_after_each_jump():
    model = proof_tested(2e-6, 8760)
    model.add_reward("tests", events={"test": 1})
    solution = mr.solve(model)
    ages = np.array([0, 1, 8759.5])
    for years in (1, 20, 5000):
        estimate = solution.estimate("unavailability", 8760 * years + ages)
        assert_holds(estimate, np.expm1(-2e-6 * ages) ** 2, 1e-6)
    assert solution.reward("tests", [8759, 8760, 87600]) == pytest.approx([0, 1, 10])
    survives = 1 - math.expm1(-2e-6 * 8760) ** 2
    assert_holds(solution.estimate("reliability", 8760 * 300), survives**300, 1e-6, 1e-12)
    assert_holds(solution.estimate("hazard"), -math.log(survives) / 8760, 1e-6)


def test_three_tenths_is_three_periods_of_a_tenth():
    assert list(mr.solve(proof_tested(1.0, 0.1)).unavailability([0.3, 3 * 0.1, 0.7])) == [0, 0, 0]


def test_a_cycle_of_fixed_times_never_settles_but_has_an_average():
    solution = mr.solve(unit({"time": "deterministic(7)"}, {"time": "deterministic(3)"}))
    assert list(solution.availability([6.99, 7, 10, 10_006, 10_008])) == [1, 0, 1, 1, 0]
    assert solution.availability() == pytest.approx(0.7)
    assert solution.mean_availability(18) == pytest.approx(14 / 18)
    assert solution.expected_failures([7, 16.9, 17]) == pytest.approx([1, 1, 2])


def test_a_cycle_entered_at_a_random_time_keeps_ringing():
    cycle = [
        ("ok", "off", {"time": "deterministic(1)"}),
        ("off", "ok", {"time": "deterministic(1)"}),
    ]
    solution = mr.solve(model_of([("new", "ok", 3.0), *cycle], ["off"]))
    # Long after the start, it is off at an even time if it was entered in (0, 1), (2, 3), ...
    off = 1 / (1 + math.exp(-3))
    assert_holds(solution.estimate("unavailability", [20, 400, 401]), [off, off, 1 - off], 1e-6)


def test_a_rate_of_fixed_time_failures_jumps():
    solution = mr.solve(unit({"rate": 0.1, "delay": "deterministic(5)"}))
    times = np.array([4.999, 5, 8])
    truth = np.where(times >= 5, 0.1 * np.exp(-0.1 * (times - 5)), 0)
    assert_holds(solution.estimate("failure_density", times), truth, 1e-6)


def test_age_replacement_at_its_kinks():
    """With exponential overhauls, n of them and n full runs precede a surviving unit's age."""
    life, due = {"time": "weibull(2.5, 1000)"}, {"time": "deterministic(600)"}
    model = model_of(
        [("ok", "failed", life), ("ok", "shop", due), ("shop", "ok", 0.125)], ["failed"], ["shop"]
    )

    def survives(age):
        return mpmath.exp(-((age / 1000) ** 2.5))

    def working(t):
        total = survives(t) if t < 600 else 0
        for n in range(1, int(t // 600) + 1):
            rest = t - 600 * n
            ends = np.linspace(max(rest - 600, 0), rest, 13)
            total += survives(600) ** n * mpmath.quad(
                lambda x, n=n, rest=rest: (
                    0.125**n
                    * x ** (n - 1)
                    * mpmath.exp(-x / 8)
                    / math.factorial(n - 1)
                    * survives(rest - x)
                ),
                ends,
            )
        return total

    times = [599, 600, 601, 1200, 1210, 3030]
    assert_holds(
        mr.solve(model).estimate("availability", times), [working(t) for t in times], 1e-6, 1e-12
    )


def test_age_replacement_with_fixed_repairs_after_many_cycles():
    """With a constant hazard, the unit is up after n failures and m overhauls if its working time
    holds just those, which counts whole ages between Poisson points."""
    lam, age, t = mpmath.mpf(1) / 1000, 600, 5520
    life, due = {"time": "gamma(1, scale=1000)"}, {"time": "deterministic(600)"}
    edges = [("ok", "failed", life), ("ok", "shop", due)]
    edges += [
        ("failed", "ok", {"time": "deterministic(48)"}),
        ("shop", "ok", {"time": "deterministic(8)"}),
    ]
    with mpmath.workdps(40):
        up = sum(
            (-1) ** k * math.comb(n + 1, k) * math.comb(n + m, m) * mpmath.exp(-lam * work)
            * (lam * rest) ** n / math.factorial(n)
            for n in range(40)
            for m in range(10)
            for k in range(n + 2)
            if (rest := (work := t - 48 * n - 8 * m) - age * (m + k)) >= 0
        )  # fmt: skip
    estimate = mr.solve(model_of(edges, ["failed"], ["shop"])).estimate("unavailability", t)
    assert_holds(estimate, 1 - up, 1e-6)


def test_a_fixed_time_of_zero_takes_no_time():
    solution = mr.solve(pair_with_crew(0.5, "deterministic(0)"))
    assert solution.availability([0, 3, np.inf]) == pytest.approx([1, 1, 1])
    with pytest.raises(mr.ModelError, match="no time passes"):
        mr.solve(unit({"time": "deterministic(0)"}, {"time": "deterministic(0)"})).availability()


def test_a_tie_is_an_error_only_if_it_changes_the_outcome():
    due = {"time": "deterministic(5)"}
    assert mr.solve(model_of([("ok", "a", due), ("ok", "a", due)], ["a"])).mttf() == pytest.approx(
        5
    )
    with pytest.raises(mr.ModelError, match=r"in state 'ok'.* tie at 5"):
        mr.solve(model_of([("ok", "a", due), ("ok", "b", due)], ["a", "b"]))
