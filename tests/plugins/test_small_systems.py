"""Kim's, Mokaddis's and Sarada Devi's systems at other settings, against first-step analysis."""

import math

import pytest

import markovrel as mr


@pytest.mark.parametrize("repair", [True, False])
def test_kim_with_general_repairs_that_race_the_second_failure(repair):
    lam, lam_h, lam_c, lam_pm, nu = 0.004, 0.007, 0.001, 0.002, 0.1
    second = lam + lam_h
    # The chance that each repair wins is its Laplace transform at the second unit's rate.
    wins_h, wins = (math.exp(-20 * second), (1 + second / 0.05) ** -1.5) if repair else (0, 0)
    lost = 2 * lam_h * (1 - wins_h) + 2 * lam * (1 - wins)
    uptime = (1 + lost / second) / (lost + lam_c)

    rates = {"lam": lam, "lam_h": lam_h, "lam_c": lam_c, "lam_pm": lam_pm, "nu": nu}
    times = {"repair_human_error": "deterministic(20)", "repair_hardware": "gamma(1.5, rate=0.05)"}
    solution = mr.solve(mr.build("two-unit-maintenance", repair=repair, **rates, **times))
    assert solution.uptime_to_failure() == pytest.approx(uptime, rel=3e-7)
    assert solution.mttf() == pytest.approx(uptime + lam_pm / nu / (lost + lam_c), rel=3e-7)


def test_mokaddis_in_the_long_run_and_to_the_first_failure():
    rates = {"lam_A": 0.03, "lam_h": 0.011, "lam_B": 0.007, "mu_A": 0.4, "mu_h": 0.15, "mu_B": 0.9}
    lam_a, lam_h, lam_b, mu_a, mu_h, mu_b = rates.values()
    solution = mr.solve(mr.build("two-subsystems", **rates))

    # Equations 7 to 15 in the long run, relative to state 0: all but two states eliminated.
    failing = lam_a + lam_h + lam_b
    both = lam_a * mu_h / (mu_a + mu_h), lam_h * mu_a / (mu_a + mu_h)  # from 2 to 1, from 1 to 2
    out_1, out_2 = mu_a + lam_b + both[1], mu_h + lam_b + both[0]
    determinant = out_1 * out_2 - both[0] * both[1]
    p1 = (2 * lam_a * out_2 + both[0] * 2 * lam_h) / determinant
    p2 = (2 * lam_h * out_1 + both[1] * 2 * lam_a) / determinant
    up = 1 + p1 + p2
    down = lam_b * (up / mu_b + p1 / mu_a + p2 / mu_h) + (lam_h * p1 + lam_a * p2) / (mu_a + mu_h)
    down += lam_a * p1 / (2 * mu_a) + lam_h * p2 / (2 * mu_h)
    assert solution.unavailability() == pytest.approx(down / (up + down), rel=1e-10)

    degraded = 2 * lam_a / (failing + mu_a) + 2 * lam_h / (failing + mu_h)
    assert solution.mttf() == pytest.approx((1 + degraded) / (lam_b + failing * degraded))


def test_sarada_devi():
    rates = {"lam": 0.02, "lam_A": 0.003, "lam_c1": 0.005, "lam_c2": 0.007}
    solution = mr.solve(mr.build("three-unit", lam_h=0.011, lam_e=0.013, **rates))
    first, second, t = 0.04 + 0.003 + 0.005 + 0.011 + 0.013, 0.02 + 0.003 + 0.007, 30
    degraded = 0.04 * (math.exp(-second * t) - math.exp(-first * t)) / (first - second)
    assert solution.reliability(t) == pytest.approx(math.exp(-first * t) + degraded, rel=1e-10)
    assert solution.failure_causes()["5"] == pytest.approx(0.011 / first, rel=1e-10)
