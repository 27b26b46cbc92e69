"""The simulation of event systems: plants, rare failures, and where the downtime comes from."""

import math
import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.render.plots import new_axes


def unit(rate, mean=10, **keys):
    return {"life": f"exponential({rate})", "repair": f"exponential(mean={mean})", **keys}


def plant(structure, units, **keys):
    return mr.from_dict({"structure": structure, "units": units, **keys})


def simulation(model, runs=4000, **keys):
    return mr.solve(model, "simulation", runs=runs, **{"seed": 1, **keys})


def assert_near(estimate, truth, within=0.2):
    """Twice a 95% interval fails once in 10,000; the interval must also be of some use."""
    assert np.all(np.abs(estimate.value - truth) <= 2 * estimate.error)
    assert np.all(estimate.error <= within * np.abs(truth))


def ageing(crews=2, count=12, **keys):
    pump = {"count": count, "life": "weibull(2, 900)", "repair": "lognormal(mean=60, sd=30)"}
    return plant(f"k_out_of_n({count - 2}, pump)", {"pump": pump | keys}, crews=crews)


MARKOV = {
    "switch, store and common cause": plant(
        "series(standby(A, B, switch_failure=0.2), parallel(C, D))",
        {
            "A": unit(0.01, part="seal", capacity=3),
            "B": unit(0.02, 5, dormancy=0.3, capacity=2),
            "C": unit(0.01, 20, part="seal"),
            "D": {"life": "erlang(2, 0.02)", "repair": "exponential(0.1)", "probability": 0.1},
        },
        crews=1,
        parts={"seal": {"stock": 1, "lead_time": "exponential(mean=50)"}},
        common_cause=[{"units": ["A", "C"], "rate": 2e-3}],
        rewards={"net": {"states": "capacity - 4*busy", "events": {"repair": -5}}},
    ),
    "tests and phases": plant(
        "k_out_of_n(2, A, B, C)",
        {name: unit("lam", test={"every": 40, "probability": 0.8}) for name in "ABC"},
        parameters={"lam": 0.004},
        phases=[{"duration": 30, "parameters": {"lam": 0.02}}, {"duration": 50}],
        repeat_phases=True,
        rewards={"net": {"states": "1000*lam*up"}},
    ),
    "rules": mr.from_dict(
        {
            "variables": {"a": 0, "b": 2},
            "down_when": "a/b > 1 or mod(a, 5) == 4",
            "rules": [
                {"when": "a < 4", "rate": "0.02*exp(-a/3)*sqrt(b)", "set": {"a": "a + 1"}},
                {"when": "a > 0", "time": "erlang(2, 0.05)", "speed": "b/2", "set": {"a": "a-1"}},
                {"rate": 0.01, "set": {"b": "if(b == 1, 3, max(b - 1, 1))"}},
            ],
            "rewards": {"net": {"states": "a^2 + 0.5*b"}},
        }
    ),
}


@pytest.mark.parametrize("name", MARKOV)
def test_event_systems_agree_with_their_chains(name):
    exact, simulated = mr.solve(MARKOV[name]), simulation(MARKOV[name], 10_000)
    for measure in ("unavailability", "expected_failures", "failure_frequency", "reward:net"):
        truth = exact.estimate(measure, 190)
        assert truth.method != "simulation"
        assert_near(simulated.estimate(measure, 190), truth.value)


def test_a_plant_is_simulated_once_and_lists_no_state():
    model = ageing(count=40, capacity=1)
    model.add_reward("output", states="capacity")
    solution = mr.solve(model, runs=200, rtol=0.5)
    assert solution.mean_availability(300) + solution.mean_unavailability(300) == pytest.approx(1)
    assert 0 < solution.reward("output", 300) < 40 * 300
    assert solution.method == "simulation"
    assert unwrap(model).known_space() is None


@pytest.mark.parametrize(
    "frozen", [stats.gamma(0.4, scale=9), stats.fisk(3, scale=4), stats.triang(0.2, 1, 7)]
)
def test_any_distribution_is_sampled(frozen):
    model = mr.from_units(units={"A": {"life": frozen}}, structure="A")
    chances = np.array([1e-7, 0.2, 0.5, 0.9])
    found = simulation(model, 20_000).estimate("unreliability", frozen.ppf(chances))
    assert_near(found, chances, 0.05)


def test_the_downtime_of_fixed_repairs_is_a_multiple_of_them():
    # More than two repairs' worth needs a third failure within t − 2·24 hours of work.
    model = plant("A", {"A": {"life": "exponential(0.002)", "repair": "deterministic(24)"}})
    solution = simulation(model, 20_000)
    assert_near(solution.estimate("downtime_exceeds:48", 1000), stats.poisson.sf(2, 0.002 * 952))
    assert solution.downtime_quantile(0.5, 1000) == pytest.approx(48)
    bars = solution.plot_downtime(1000, ax=new_axes()).patches
    assert sum(x.get_height() for x in bars) == pytest.approx(100 * -math.expm1(-2), abs=1)


def test_a_sweep_uses_common_random_numbers():
    model = plant(
        "k_out_of_n(4, pump)",
        {
            "pump": {
                "count": 5,
                "life": "weibull(3, 900)",
                "repair": "lognormal(mean=60, sd=30)",
                "maintenance": {"age": "age", "duration": "lognormal(mean=5, sd=1)"},
            }
        },
        crews=1,
        parameters={"age": 600},
    )
    ages = {"age": [600, 600.5, 601]}
    found = mr.sweep(
        model, "mean_unavailability", over=ages, t=3000, method="simulation", runs=2000
    )
    noise = simulation(model, 2000).estimate("mean_unavailability", 3000).error
    assert np.abs(np.diff(found["mean_unavailability"].ravel())).max() < noise / 5


def test_units_that_reach_their_maintenance_together_are_no_tie():
    pump = {"life": "weibull(3, 1e5)", "maintenance": {"age": 90, "duration": "deterministic(5)"}}
    model = plant("series(A, B)", {"A": pump, "B": pump}, failures_while_down=False)
    assert simulation(model, 10).mean_unavailability(100) == pytest.approx(0.1)


def _year(seed):
    return simulation(ageing(), 2000, seed=seed).mean_unavailability(500)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_forks_give_the_same_numbers():
    alone = [_year(seed) for seed in range(3)]
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(_year, range(3))) == alone
    if hasattr(os, "fork"):
        with multiprocessing.get_context("fork").Pool(1) as child:
            assert child.apply(_year, [0]) == alone[0]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"rate": "2.5 - n", "set": {"n": "n + 1"}}, r"rate of rule 1 is -0\.5 in state 'n=3,"),
        ({"time": "uniform(0, 1)", "speed": "0.5 - n", "set": {"n": 1}}, "speed of .* is -0.5"),
        ({"rate": 1, "set": {"n": "n + 1/(1 + n)"}}, r"sets 'n' to 1\.5"),
        ({"time": "uniform(0, 1)", "probability": "1/(1 + n)", "set": {"n": 1}}, r"sum to 0\.5"),
    ],
)
def test_a_bad_value_is_reported_with_its_state(rule, words):
    # The rule applies only far into an endless space, where no check of the model has been.
    counters = [{"rate": 1, "set": {name: f"{name} + 1"}} for name in "abc"]
    rules = [rule | {"when": "a > 60"}, *counters]
    model = mr.from_rules(variables=dict.fromkeys("nabc", 0), rules=rules, down_when="n > 9")
    with pytest.raises(mr.ModelError, match=words):
        simulation(model).reliability(100)


def test_an_erasure_code_by_splitting():
    disk = {"count": 8, "life": "exponential(1e-6)", "repair": "deterministic(24)"}
    solution = simulation(plant("k_out_of_n(5, disk)", {"disk": disk}))
    loss_rate = 8 * math.comb(7, 3) * 1e-6**4 * 24**3  # to first order, so within 2e-4
    found = solution.estimate("unreliability", 8760)
    assert_near(found, loss_rate * 8760)
    assert "splitting" in found.note
    assert not solution.estimate("reliability", 8760).note


def test_the_intervals_of_splitting_cover_the_truth():
    edges = [{"from": f"{i}", "to": f"{i + 1}", "rate": (4 - i) * 1e-5} for i in range(3)]
    repair = {"time": "lognormal(mean=20, sd=15)", "clock": "crew"}
    edges += [{"from": f"{i}", "to": f"{i - 1}", **repair} for i in (1, 2)]
    model = mr.from_dict({"up": ["0", "1", "2"], "down": ["3"], "transitions": edges})
    exact = mr.solve(model, "regenerative")
    truth = exact.unreliability(8760)
    found = [simulation(model, 1000, seed=i).estimate("unreliability", 8760) for i in range(30)]
    assert sum(abs(x.value - truth) <= x.error < 0.2 * truth for x in found) >= 25
    assert_near(simulation(model, 1000).estimate("mttf"), exact.mttf())


def test_one_rare_way_to_fail_does_not_hide_another():
    units = {"X": {"probability": 1e-9}, "A": unit(1e-5), "B": unit(1e-5), "C": unit(2e-5)}
    model = plant("series(X, parallel(A, B, C))", units, crews=1)
    truth = mr.solve(model, "markov").unreliability(1000)
    assert_near(simulation(model).estimate("unreliability", 1000), truth)


def test_simulated_importance_agrees_with_the_exact():
    units = {"A": unit(0.005), "B": unit(0.02, 20), "C": unit(0.03)}
    model = plant("series(A, parallel(B, C))", units)
    exact, found = (
        mr.importance(model, 100),
        mr.importance(model, 100, method="simulation", runs=20_000),
    )
    for name in units:
        for field in ("birnbaum", "criticality", "unavailability", "raw", "rrw", "fussell_vesely"):
            value, error = getattr(found[name], field), getattr(found[name].error, field)
            assert abs(value - getattr(exact[name], field)) <= 2 * error < value / 2
    assert sum(x.downtime_share for x in found.values()) == pytest.approx(1)
    assert found["B"].downtime_share == pytest.approx(found["C"].downtime_share)


def test_the_time_spent_waiting_for_a_crew_or_a_part():
    # Two machines and one repairer: one waits while both are down, 2ρ²/(1 + 2ρ + 2ρ²) of the time.
    pair = plant("parallel(A, B)", {"A": unit(0.05), "B": unit(0.05)}, crews=1)
    found = mr.importance(pair, method="simulation", runs=2000)["A"]
    assert abs(found.waiting_for_crew - 0.1) <= 2 * found.error.waiting_for_crew < 0.01
    assert found.waiting_for_part == 0
    # With no stock, each cycle is a life of 20, a delivery of 30 and a repair of 10.
    store = {"seal": {"stock": 0, "lead_time": "deterministic(30)"}}
    single = plant("A", {"A": unit(0.05, part="seal")}, parts=store)
    found = mr.importance(single, method="simulation", runs=2000)["A"]
    assert abs(found.waiting_for_part - 0.5) <= 2 * found.error.waiting_for_part < 0.02


def test_a_rare_failure_needs_no_tolerance_to_be_named():
    disk = {"count": 12, "life": "weibull(1.2, 400000)", "repair": "deterministic(24)"}
    model = plant("k_out_of_n(11, disk)", {"disk": disk})
    found = mr.solve(model, runs=4000).estimate("unreliability", 8760)  # a warning would fail here
    assert found.method == "simulation"
    assert_near(found, mr.solve(model, "blocks").expected_failures(8760), 0.05)
