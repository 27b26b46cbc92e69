"""Rewards against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovrel as mr

LAM, MU = 0.01, 0.5
TIMES = np.array([0, 1e-3, 3, 1e4])


def time_down(t):
    total = LAM + MU
    return LAM / total * (t + np.expm1(-total * t) / total)


def test_busy_time_call_outs_and_profit_of_one_unit(unit):
    unit.add_reward("busy", states={"failed": 1})
    unit.add_reward("calls", events={"failure": 1})
    unit.add_reward("profit", states={"ok": 90, "failed": -40}, events={"repair": -500})
    solution, down = mr.solve(unit), time_down(TIMES)
    assert_allclose(solution.reward("busy", TIMES), down, rtol=1e-10)
    assert_allclose(solution.reward("calls", TIMES), LAM * (TIMES - down), rtol=1e-10)
    profit = 90 * (TIMES - down) - (40 + 500 * MU) * down
    assert_allclose(solution.reward("profit", TIMES), profit, rtol=1e-10)
    failed = -LAM / (LAM + MU) * np.expm1(-(LAM + MU) * TIMES)
    assert_allclose(solution.reward_rate("calls", TIMES), LAM * (1 - failed), rtol=1e-10)
    assert solution.reward_rate("profit") == pytest.approx((45 - 2.9) / 0.51, rel=1e-10)
    assert solution.reward("profit") == np.inf


def test_a_crew_with_a_fixed_repair_time():
    model = mr.Model(up=["both", "one"], down=["none"])
    model.add_transition("both", "one", rate=2 * LAM, label="call")
    model.add_transition("one", "none", rate=LAM)
    for source, target in (("one", "both"), ("none", "one")):
        model.add_transition(source, target, time="deterministic(8)", clock="crew", label="done")
    model.add_reward("busy", states={"one": 1, "none": 1})
    model.add_reward("calls", events={"call": 1})
    model.add_reward("repairs", events={"done": 1})
    # After a repair that saw no second failure, the crew idles until it is called again.
    quiet = np.exp(-8 * LAM)
    cycle = 8 + quiet / (2 * LAM)
    solution = mr.solve(model)
    rates = [solution.reward_rate(name) for name in ("busy", "calls", "repairs")]
    assert_allclose(rates, np.array([8, quiet, 1]) / cycle, rtol=1e-6)
    assert solution.reward("repairs", 12) == pytest.approx(-np.expm1(-2 * LAM * 4), rel=1e-6)


def test_the_capacity_of_a_multistate_system():
    rules = [
        {"rate": f"running*{LAM}", "set": {"running": "running - 1"}},
        {"rate": f"(3 - running)*{MU}", "set": {"running": "running + 1"}},
    ]
    plant = mr.from_rules(variables={"running": 3}, rules=rules, down_when="running == 0")
    plant.add_reward("output", states="50*running")
    solution = mr.solve(plant)
    assert_allclose(solution.reward("output", TIMES), 150 * (TIMES - time_down(TIMES)), rtol=1e-10)
    assert solution.reward_rate("output") == pytest.approx(150 * MU / (LAM + MU), rel=1e-10)


def test_the_earnings_of_a_whole_life_from_a_file(tmp_path):
    (tmp_path / "life.toml").write_text(
        """
        up = ["new"]
        down = ["scrap"]
        transitions = [
          { from = "new", to = "new", rate = 0.3, label = "service" },
          { from = "new", to = "scrap", time = "erlang(2, 0.1)", label = "end" },
        ]
        parameters = { price = 7 }
        rewards.profit = { states = { new = "price" }, events = { service = -2, end = 15 } }
        """
    )
    model = mr.load(tmp_path / "life.toml")
    assert mr.solve(model).reward("profit") == pytest.approx(20 * (7 - 0.6) + 15, rel=1e-10)
    found = mr.sweep(model, "reward:profit", over={"price": [0, 1, 2]})
    assert_allclose(found["reward:profit"], [3, 23, 43], rtol=1e-10)
