"""Tests, counts, dormancy, spare parts, maintenance and capacities of units."""

import math

import numpy as np
import pytest

import markovrel as mr
from markovrel.api.model import unwrap

TIGHT = {"rel": 1e-9, "abs": 0}


def unit(lam, mu=None, **keys):
    repair = {} if mu is None else {"repair": f"exponential({mu})"}
    return {"life": f"exponential({lam})", **repair, **keys}


def solved(structure, method="auto", **keys):
    units = {name: keys.pop(name) for name in list(keys) if name[0].isupper()}
    return mr.solve(mr.from_units(units=units, structure=structure, **keys), method)


def steady_state(start, moves):
    """Of the chain in which ``moves(state)`` yields rates and targets."""
    states, edges = [start], []
    for state in states:
        for rate, target in moves(state):
            if target not in states:
                states.append(target)
            edges.append((states.index(state), states.index(target), rate))
    generator = np.zeros((len(states), len(states)))
    for i, j, rate in edges:
        generator[i, j] += rate
        generator[i, i] -= rate
    generator[:, 0] = 1
    return dict(zip(states, np.linalg.solve(generator.T, np.eye(len(states))[0]), strict=True))


def test_a_test_without_a_repair_restores_the_unit():
    found = solved("A", A=unit(1e-3, test={"every": 100, "at": 40})).unavailability([39, 40, 170])
    assert found == pytest.approx(-np.expm1(-1e-3 * np.array([39, 0, 30])), **TIGHT)


def test_a_hidden_failure_waits_for_the_test_and_then_for_its_repair():
    graph = mr.Model(["ok"], ["hidden", "repair"])
    graph.add_transition("ok", "hidden", rate=1e-3)
    graph.add_transition("hidden", "repair", every=100, probability=0.7)
    graph.add_transition("repair", "ok", rate=0.05)
    one = mr.solve(graph).unavailability([130, 777])
    tested = unit(1e-3, 0.05, test={"every": 100, "probability": 0.7}, count=2)
    assert solved("parallel(A)", A=tested).unavailability([130, 777]) == pytest.approx(one**2)


@pytest.mark.parametrize("crews", [None, 1])
def test_merging_tested_units_changes_nothing(crews):
    modes = {"seen": unit(2e-3, 0.1), "hidden": unit(1e-3, 0.05, test={"every": 50})}
    cause = [{"units": ["A"], "rate": 3e-4, "mode": "hidden"}]
    keys = {"A": {"modes": modes, "count": 3}, "common_cause": cause, "crews": crews}
    merged, apart = (solved("k_out_of_n(2, A)", merge=x, **keys) for x in (True, False))
    assert merged.unavailability() == pytest.approx(apart.unavailability(), **TIGHT)
    assert merged.mttf() == pytest.approx(apart.mttf(), **TIGHT)


def test_a_common_cause_takes_the_test_of_its_mode():
    modes = {"seen": unit(0, 1), "hidden": unit(0, test={"every": 50})}
    cause = [{"units": ["A"], "rate": 1e-3, "mode": "hidden"}]
    solution = solved("parallel(A)", A={"modes": modes, "count": 2}, common_cause=cause)
    assert solution.unavailability(80) == pytest.approx(-math.expm1(-0.03), **TIGHT)


def test_a_count_is_that_many_and_can_be_swept():
    model = mr.from_units(
        units={"main": unit(0.01), "spare": unit(0.01, count="n")},
        structure="standby(main, spare)",
        parameters={"n": 2},
    )
    model.add_reward("left", states="spare")
    assert mr.sweep(model, "mttf", {"n": [0, 1, 2, 5]})["mttf"] == pytest.approx(
        [100, 200, 300, 600]
    )
    assert mr.solve(model).reward_rate("left", 0) == 2
    assert mr.from_dict(mr.to_dict(model)) == model


def test_a_reward_on_a_large_plant_lists_no_state():
    units = {f"U{i}": unit(1e-4 * (i + 1), 0.1) for i in range(200)}
    model = mr.from_units(units=units, structure=f"k_out_of_n(190, {', '.join(units)})", crews=2)
    model.add_reward("cost", states="5*busy + failed - U7", events={"repair": 3})
    assert unwrap(model).known_space() is None
    with pytest.raises(mr.ModelError, match="did you mean 'busy'"):
        model.add_reward("slip", states="bussy")


@pytest.mark.parametrize("life", ["exponential(0.01)", "weibull(1, 100)"])
def test_a_dormant_spare_ages_more_slowly(life):
    spare = {"life": life, "dormancy": 0.25, "count": 2}
    assert solved("standby(A)", A=spare).mttf() == pytest.approx(100 / 1.25 + 100, **TIGHT)


def test_a_life_pauses_while_the_system_is_down():
    """In series with no failures while down, A = 1/(1 + Σ MTTR/MTTF) for any lives."""
    a, b = ({"life": f"erlang({k}, 0.01)", "repair": "exponential(mean=20)"} for k in (2, 3))
    solution = solved("series(A, B)", A=a, B=b, failures_while_down=False)
    assert solution.availability() == pytest.approx(1 / (1 + 20 / 200 + 20 / 300), **TIGHT)
    assert len(solution.model.states) == 3


@pytest.mark.parametrize("lead_time", ["exponential(0.02)", "weibull(1, 50)"])
@pytest.mark.parametrize("stock", [0, 2])
def test_units_wait_for_a_part_and_then_for_the_crew(stock, lead_time):
    lam, mu = {"A": 0.01, "B": 0.02, "C": 0.03}, {"A": 0.1, "B": 0.2, "C": 0.15}

    def moves(state):
        orders, short, shop = state
        for x in (x for x in "ABC" if x not in short + shop):
            if x == "C" or orders < stock:
                yield lam[x], (orders + (x != "C"), short, shop + x)
            else:
                yield lam[x], (orders + 1, short + x, shop)
        if orders:
            yield 0.02 * orders, (orders - 1, short[1:], shop + short[:1])
        if shop:
            yield mu[shop[0]], (orders, short, shop[1:])

    expected = sum(p for (_, a, b), p in steady_state((0, "", ""), moves).items() if len(a + b) > 1)
    units = {x: unit(lam[x], mu[x], part=None if x == "C" else "seal") for x in "ABC"}
    parts = {"seal": {"stock": stock, "lead_time": lead_time}}
    solution = solved("k_out_of_n(2, A, B, C)", parts=parts, crews=1, **units)
    assert solution.unavailability() == pytest.approx(expected, **TIGHT)
    assert len(solution.model.states) == len(unwrap(solution.model).state_space.kinds)


def test_maintenance_is_planned_and_renews_the_unit():
    plan = {"age": 50, "duration": "deterministic(2)"}
    solution = solved(
        "A", A={"life": "uniform(0, 100)", "repair": "exponential(0.1)", "maintenance": plan}
    )
    cycle = 37.5 + 0.5 * 10 + 0.5 * 2
    assert solution.availability() == pytest.approx(37.5 / cycle, rel=1e-6)
    assert solution.failure_frequency() == pytest.approx(0.5 / cycle, rel=1e-6)
    assert solution.mttf() == pytest.approx((37.5 + 1) / 0.5, rel=1e-6)


@pytest.mark.parametrize("block", ["parallel(A, B)", "standby(A, B)"])
def test_a_system_that_only_maintenance_stops_is_planned(block):
    plan = {"age": 50, "duration": "exponential(1)"}
    units = {"A": unit(0.01, 0.1, maintenance=plan), "B": unit(0.02, 0.1)}
    states = mr.from_units(units=units, structure=block).states
    kinds = {name.partition(";")[0]: kind for name, kind in states.items()}
    assert kinds["A (maintenance) down"] == "up"
    assert kinds["A (maintenance), B down"] == "planned"
    assert kinds["A, B down"] == "down"


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ("series(A, B)", 0.9 * 0.8 * 30),
        ("k_out_of_n(2, A, B)", 0.9 * 0.8 * 80),
        ("parallel(A, B)", 0.9 * 30 + 0.8 * 50),
        ("standby(A, B)", 0.9 * 30 + 0.1 * 0.8 * 50),
        ("series(C, parallel(A, B))", 0.5 * (0.9 * 30 + 0.8 * 50)),
        ("parallel(A, series(B, C))", 0.9 * 30 + 0.8 * 0.5 * 50),
        ("series(B, parallel(A, C))", 0.8 * (0.5 * 50 + 0.5 * 0.9 * 30)),
    ],
)
def test_the_capacity_of_a_system(block, expected):
    units = {"A": {"probability": 0.1, "capacity": "a"}, "B": {"probability": 0.2, "capacity": 50}}
    units |= {"C": {"probability": 0.5}} if "C" in block else {}
    model = mr.from_units(units=units, structure=block, parameters={"a": 1.5})
    model.add_reward("output", states="capacity")
    mr.solve(model).reward_rate("output", 0)
    found = mr.solve(model.with_parameters(a=30)).reward_rate("output", 0)
    assert found == pytest.approx(expected, **TIGHT)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"part": "seel"}, "unknown part 'seel'; .* 'seal'"),
        ({"part": "seal", "repair": None}, "no repair"),
        ({"count": -1}, "count must be from 0"),
        ({"count": 1.5}, "whole number"),
        ({"count": 2}, "say how many must work"),
        ({"dormancy": 0.5}, "never waits"),
        ({"dormancy": -1}, "not negative"),
        ({"capacity": -1}, "not negative"),
        ({"test": {"every": 0}}, "test: every must be positive"),
        ({"test": {"probability": 0.5}}, "period or its dates"),
        ({"maintenance": {"age": 5}}, "'duration' is missing"),
        ({"maintenance": {"age": 5, "duration": 6}}, r"deterministic\(6\)"),
        ({"part": "seal", "stock": -1}, "stock must be 0 or more"),
    ],
)
def test_a_bad_unit_is_refused(more, message):
    parts = {"seal": {"stock": more.pop("stock", 1), "lead_time": "deterministic(9)"}}
    with pytest.raises(mr.ModelError, match=message):
        mr.from_units(units={"A": unit(1, 1) | more}, structure="A", parts=parts)


def test_a_train_that_waits_keeps_the_ages_of_its_units():
    """Two stages at one rate are the same as a unit that first wears and then fails."""
    ageing = {"life": "erlang(2, 0.02)", "repair": "exponential(0.1)"}
    found = solved("standby(series(A, B), C)", A=ageing, B=unit(0.01, 0.1), C=unit(0.03, 0.2))

    def moves(state):
        a, b, c, serving = state  # a is 0 or 1 as it works, and 2 when failed

        def then(a, b, c):
            works = {"train": a < 2 and b, "C": c}
            return a, b, c, serving if works.get(serving) else next(filter(works.get, works), None)

        if serving == "train":
            yield from [(0.02, then(a + 1, b, c)), (0.01, then(a, False, c))]
        if serving == "C":
            yield 0.03, then(a, b, False)
        repairs = [(0.1, a == 2, (0, b, c)), (0.1, not b, (a, True, c)), (0.2, not c, (a, b, True))]
        yield from ((rate, then(*after)) for rate, is_due, after in repairs if is_due)

    shares = steady_state((0, True, True, "train"), moves)
    expected = sum(p for state, p in shares.items() if state[3] is None)
    assert found.unavailability() == pytest.approx(expected, **TIGHT)


def test_detections_are_counted_for_each_unit_or_refused():
    keys = {"units": {"A": unit(0.1, test={"every": 5}, count="n")}, "structure": "parallel(A)"}
    apart = mr.from_units(**keys, parameters={"n": 3}, merge=False)
    merged = mr.from_units(**keys, parameters={"n": 1})
    for model in apart, merged:
        model.add_reward("found", events={"detection": 1})
    assert mr.solve(apart).reward("found", 10) == pytest.approx(-6 * math.expm1(-0.5), **TIGHT)
    with pytest.raises(mr.ModelError, match="set merge = false"):
        mr.solve(merged.with_parameters(n=3)).reward("found", 10)
