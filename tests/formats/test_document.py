import json

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import markovrel as mr

EDGE = {"from": "ok", "to": "failed", "rate": 0.5}
UNIT = {"up": ["ok"], "down": ["failed"], "transitions": [EDGE]}
CLOCKED = {"from": "ok", "to": "failed", "time": "weibull(2, 9)", "clock": "c", "probability": 0.5}


def test_the_drawn_sample_of_format_1_means_what_it_says(samples):
    model = mr.load(samples / "format-1-drawn.toml")
    # One cycle from "running": its visits to each state, times the mean stay there.
    leaving = 2e-3 + 1e-4 + 1 / 8760
    running, pending, overhaul = 1, 1e-4 * 2, 48 / 8760
    down = 2e-3 * 8 + (1e-4 + 0.1 * 2e-3) * 50
    cycle = running + pending + overhaul + down
    solution = mr.solve(model)
    assert solution.unavailability() == pytest.approx((overhaul + down) / cycle, rel=1e-10)
    profit = (100 * running - 16 * overhaul - 500 * 2e-3) / cycle
    assert solution.reward_rate("profit") == pytest.approx(profit, rel=1e-10)
    mttf = 0.99 * (1 + pending + overhaul) / (leaving - 1 / 8760)
    assert solution.mttf() == pytest.approx(mttf, rel=1e-10)
    assert model.name == "Pump with a yearly overhaul"
    assert model.graph.nodes["tripped"]["label"] == "Tripped by its guard"


def test_the_rules_sample_of_format_1_means_what_it_says(samples):
    solution = mr.solve(mr.load(samples / "format-1-rules.toml"))
    both, one, none, pending, service = 1, 0.02 / 0.4, 0.02 * 0.01 / 0.4**2, 0.001 * 5, 0.001 / 0.05
    total = both + one + none + pending + service
    assert solution.unavailability() == pytest.approx((none + service) / total, rel=1e-10)
    output = 100 * (both + pending + service) + 50 * one - 10 * (0.02 * both + 0.01 * one)
    assert solution.reward_rate("output") == pytest.approx(output / total, rel=1e-10)


def test_the_units_sample_of_format_1_means_what_it_says(samples):
    solution = mr.solve(mr.load(samples / "format-1-units.toml"))
    assert solution.unavailability(0) == pytest.approx(0.001, rel=1e-10)
    # At first the system can fail by the valve, the common cause, or the switch.
    assert solution.hazard(0) == pytest.approx(3e-4 + 1e-4 + 0.01 * 1e-3, rel=1e-9, abs=0)


@pytest.mark.parametrize("body", ["drawn", "rules", "units"])
def test_a_dict_and_a_graph_give_an_equal_model(samples, body):
    model = mr.load(samples / f"format-1-{body}.toml")
    document = mr.to_dict(model)
    assert document["format"] == 1
    assert mr.from_dict(json.loads(json.dumps(document))) == model
    assert mr.from_networkx(model.graph) == model


def test_the_dict_shares_nothing_with_the_model(samples):
    model, same = (mr.load(samples / "format-1-rules.toml") for _ in range(2))
    document = mr.to_dict(model)
    document["rules"][0]["set"]["working"] = "0"
    document["rewards"]["output"]["events"].clear()
    assert model == same


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2, "novelty": 1}, "format 2 is newer"),
        ({"format": True}, "format must be the number 1"),
        ({"paramters": {}}, "unknown key 'paramters'; did you mean 'parameters'"),
        ({"transitions": [EDGE | {"clok": "c"}]}, "transition 1: unknown key 'clok'.*'clock'"),
        ({"transitions": [{"from": "ok", "rate": 1}]}, "'to' is missing"),
        ({"transitions": [EDGE | {"to": "faild"}]}, "did you mean 'failed'"),
        ({"transitions": EDGE}, "transitions must be a list"),
        ({"transitions": [CLOCKED]}, "sum to 0.5, not to 1"),
        ({"initial": "okay"}, "initial: unknown state 'okay'"),
        ({"initial": {"ok": 0.5}}, "sum to 0.5"),
        ({"labels": {"faild": "x"}}, "labels: unknown state"),
        ({"rewards": {"cost": {"state": {}}}}, "reward 'cost': unknown key 'state'"),
        ({"rules": []}, "not transitions and rules"),
        ({"variables": {"n": 1}}, "goes with 'rules'"),
        ({"up": None, "parameters": {"up": ["ok"]}}, r"move it above \[parameters\]"),
        ({3: 4}, "must be text"),
    ],
)
def test_a_wrong_document_is_refused_at_once(change, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.from_dict(UNIT | change)


@pytest.mark.filterwarnings("error")
def test_warnings_wait_for_solve():
    model = mr.from_dict(UNIT | {"up": ["ok", "spare"]})
    with pytest.warns(mr.ModelWarning, match="unreachable"):
        mr.solve(model)


def test_a_scipy_distribution_is_saved_by_name_or_refused():
    model = mr.Model(up=["ok"], down=["failed"])
    model.add_transition("ok", "failed", time=stats.fisk(3, scale=8))
    assert mr.from_dict(mr.to_dict(model)) == model
    model.add_transition("failed", "ok", time=stats.rv_histogram(np.histogram([1, 2, 2, 3]))())
    with pytest.raises(mr.ModelError, match=r"transitions, entry 2, time: .* no spelling"):
        mr.to_dict(model)


def test_a_plain_digraph_with_integer_nodes_and_other_attributes():
    graph = nx.DiGraph([(2, 1, {"rate": 0.5, "color": "red"}), (1, 0, {"rate": 0.25})])
    graph.add_node(0, kind="down", pos=(0, 0))
    assert mr.solve(mr.from_networkx(graph)).mttf() == pytest.approx(6)
    graph.graph["initial"] = {1: 0.5, 2: 0.5}
    assert mr.solve(mr.from_networkx(graph)).mttf() == pytest.approx(5)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph([(0, 1)]), "DiGraph or MultiDiGraph, not Graph"),
        (nx.DiGraph([(0, 1, {"rate": 1})]), "no node has a 'kind'"),
    ],
)
def test_a_wrong_graph(graph, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.from_networkx(graph)


def test_a_misspelt_attribute_is_not_taken_for_an_extra_one(pumps):
    graph = pumps.graph.copy()
    graph.edges["both", "one", 0]["dealy"] = "deterministic(3)"
    with pytest.raises(mr.ModelError, match="did you mean 'delay'"):
        mr.from_networkx(graph)
