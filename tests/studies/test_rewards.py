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


PRICES = {"lam": 0.01, "mu": 0.5, "K0": 100, "K1": 30, "K2": 400}
PROFIT = "K0*up - K1*work - K2*calls/2"


def as_graph():
    model = mr.Model(up=["2", "1"], down=["0"], parameters=PRICES)
    for working in (2, 1):
        model.add_transition(working, working - 1, rate=f"{working}*lam", label="failure")
        model.add_transition(working - 1, working, rate="mu")
    model.add_reward("work", states={"1": 1, "0": 1})
    return model


def as_rules(work="w < 2"):
    rules = [
        {"when": "w > 0", "rate": "w*lam", "set": {"w": "w - 1"}, "label": "failure"},
        {"when": "w < 2", "rate": "mu", "set": {"w": "w + 1"}},
    ]
    model = mr.from_rules(variables={"w": 2}, down_when="w == 0", rules=rules, parameters=PRICES)
    model.add_reward("work", states=work)
    return model


def as_units():
    unit = {"life": "exponential(rate=lam)", "repair": "exponential(rate=mu)"}
    units = {"A": unit, "B": unit}
    model = mr.from_units(units=units, structure="parallel(A, B)", crews=1, parameters=PRICES)
    model.add_reward("work", states="busy")
    return model


def profit_of_a_pair(lam, k1=30):
    weights = [1, 2 * lam / 0.5, 2 * (lam / 0.5) ** 2]
    both, one, none = (x / sum(weights) for x in weights)
    return 100 * (both + one) - k1 * (one + none) - 200 * lam * (2 * both + one)


@pytest.mark.parametrize(
    "build", [as_graph, as_rules, lambda: as_rules({"w=1": 1, "w=0": 1}), as_units]
)
def test_a_reward_built_from_others(build, tmp_path):
    model = build()
    model.add_reward("calls", events={"failure": 1})
    model.add_reward("profit", states=PROFIT)
    mr.save(model, path := tmp_path / "pair.toml")
    assert PROFIT in path.read_text()
    model, measure = mr.load(path), "reward_rate:profit"
    assert mr.solve(model).reward_rate("profit") == pytest.approx(profit_of_a_pair(0.01))
    swept = mr.sweep(model, measure, over={"lam": [0.01, 0.02], "K1": [10, 20]})[measure]
    assert swept == pytest.approx([profit_of_a_pair(x, k) for x in (0.01, 0.02) for k in (10, 20)])
    formula = mr.closed_form(model, measure)
    assert float(formula.subs(PRICES | {"lam": 0.03})) == pytest.approx(profit_of_a_pair(0.03))
    slope = profit_of_a_pair(0.01, 31) - profit_of_a_pair(0.01)
    assert mr.sensitivity(model, measure, parameters="K1")["K1"].derivative == pytest.approx(slope)


@pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")
def test_up_follows_a_later_edit():
    model = as_graph()
    model.add_reward("running", states="up")
    model.add_state("spare", "up")
    model.add_transition("0", "spare", rate=1)
    assert mr.solve(model).reward_rate("running") == pytest.approx(1)


def test_up_follows_the_phases(tmp_path):
    path = tmp_path / "phased.toml"
    path.write_text(
        'up = ["2", "1"]\ndown = ["0"]\n'
        'transitions = [{from = "2", to = "1", rate = 0.2}, {from = "1", to = "0", rate = 0.1}]\n'
        'phases = [{name = "a", duration = 3}, {name = "b", duration = 4, down = ["1", "0"]}]\n'
        '[rewards]\ntwice = "2*running"\nrunning = "up"\n'
    )
    solution = mr.solve(mr.load(path))
    assert solution.reward("twice", 7) == pytest.approx(14 * solution.mean_availability(7))


@pytest.mark.parametrize("amount", ["calls^2", "up*calls", "1/calls", "max(calls, 1)"])
def test_a_count_of_events_enters_only_linearly(amount):
    model = as_graph()
    model.add_reward("calls", events={"failure": 1})
    with pytest.raises(mr.ModelError, match="'calls' counts events"):
        model.add_reward("odd", states=amount)


def test_a_variable_that_hides_a_reward_is_named():
    model = as_units()
    model.add_reward("busy", states="2*failed")
    with pytest.warns(mr.ModelWarning, match="is the model's variable"):
        model.add_reward("cost", states="K1*busy")
