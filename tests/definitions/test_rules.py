import math
import pickle

import numpy as np
import pytest
from benchmarks.workloads import cluster, twenty_units_as_rules, twenty_units_as_units
from scipy.sparse import csgraph

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.statespace.building import SpaceBuilder


def counter(when="x < 3", step="x + 1", rate=1, **keys):
    rules = [{"when": when, "rate": rate, "set": {"x": step}}]
    return mr.from_rules(**{"variables": {"x": 0}, "rules": rules, "down_when": "x >= 2"} | keys)


def pumps(n=3):
    return mr.from_rules(
        variables={"working": "n"},
        down_when="working < k",
        rules=[
            {"rate": "working*lam", "set": {"working": "working - 1"}, "label": "failure"},
            {"when": "working < n", "rate": "mu", "set": {"working": "working + 1"}},
        ],
        parameters={"n": n, "k": 2, "lam": 0.01, "mu": 0.5},
    )


def edges(model):
    space = unwrap(model).state_space
    names = list(space.names)
    return sorted(
        (names[i], names[j], group.place)
        for group in space.groups
        for i, j in zip(group.source, group.target, strict=True)
    )


def is_breadth_first(model):
    depths = csgraph.shortest_path(unwrap(model).process.graph, indices=0, unweighted=True)
    return np.isfinite(depths).all() and (np.diff(depths) >= 0).all()


def test_a_birth_and_death_chain_has_its_closed_form():
    weights = [math.perm(3, i) * 0.02**i for i in range(4)]
    assert dict(pumps().states) == {f"working={i}": "up" if i > 1 else "down" for i in range(4)}
    assert mr.solve(pumps()).unavailability() == pytest.approx(
        sum(weights[2:]) / sum(weights), rel=1e-12, abs=0
    )


@pytest.mark.parametrize(
    ("n", "states", "premium"), [(2, 276, 0.9999615335623628), (4, 820, 0.9999212408513793)]
)
def test_the_cluster_has_its_published_values(n, states, premium):
    model = cluster(n)
    assert len(model.states) == states
    assert is_breadth_first(model)
    assert mr.solve(model).availability() == pytest.approx(premium, rel=1e-12)


def test_the_large_cluster_has_its_published_size():
    assert repr(cluster(128)) == "<Model: 597,012 states, 2,908,192 transitions>"


def test_rules_and_units_describe_the_same_system():
    rules, units = mr.solve(twenty_units_as_rules(7)), mr.solve(twenty_units_as_units(7))
    for measure, t in [("unavailability", None), ("unavailability", 100), ("mttf", None)]:
        expected = units.estimate(measure, t).value
        assert rules.estimate(measure, t).value == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("seed", range(12))
def test_random_rules_give_the_edges_of_a_plain_search(seed):
    rng = np.random.default_rng(seed)
    scale = [1, 1000, 10**13][seed % 3]  # a direct table, a hashed key, and one of several words
    moves = rng.integers(-2, 3, (5, 3)).tolist()
    rules = [
        {
            "when": " and ".join(
                f"abs(x{i} + {d * scale}) <= {3 * scale}" for i, d in enumerate(m)
            ),
            "rate": 1,
            "set": {f"x{i}": f"x{i} + {d * scale}" for i, d in enumerate(m)},
        }
        for m in moves
    ]
    model = mr.from_rules(variables={"x0": 0, "x1": 0, "x2": 0}, rules=rules, down_when="x0 > 0")
    queue, expected = [(0, 0, 0)], []
    for state in queue:
        for number, move in enumerate(moves, 1):
            target = tuple(x + d for x, d in zip(state, move, strict=True))
            if max(map(abs, target)) <= 3:
                ends = (
                    ", ".join(f"x{i}={v * scale}" for i, v in enumerate(x)) for x in (state, target)
                )
                expected.append((*ends, f"rule {number}"))
                queue += [target] * (target not in queue)
    assert edges(model) == sorted(expected)
    assert is_breadth_first(model)


def test_many_hashed_states_of_more_than_63_bits():
    names = [f"x{i}" for i in range(130)]
    rules = [{"when": f"{x} == 0 and n < 2", "rate": 1, "set": {x: 1, "n": "n + 1"}} for x in names]
    model = mr.from_rules(
        variables=dict.fromkeys([*names, "n"], 0), rules=rules, down_when="n == 2"
    )
    assert repr(model) == f"<Model: {1 + 130 + 130 * 129 // 2:,} states, {130 * 130:,} transitions>"


def test_new_values_all_come_from_the_old_ones():
    swap = [{"rate": 1, "set": {"a": "b", "b": "a"}}]
    model = mr.from_rules(
        variables={"a": 1, "b": -2}, rules=swap, down_when="a > 5", planned_when="a < 0"
    )
    assert dict(model.states) == {"a=1, b=-2": "up", "a=-2, b=1": "planned"}


def test_a_long_thin_chain_builds_in_breadth_first_order():
    model = mr.from_rules(
        variables={"x": 0, "phase": 0},
        rules=[
            {"when": "x < 30000", "rate": 1, "set": {"x": "x + phase", "phase": "1 - phase"}},
            {"when": "x > 0 and x != 777", "rate": 2, "set": {"x": "x - 1"}},
            {"when": "x == 5000 and phase", "rate": 1, "set": {"x": 20000}},
        ],
        down_when="x > 5",
    )
    assert repr(model).startswith("<Model: 60,001 states")
    assert is_breadth_first(model)


def test_a_stride_stops_where_the_rate_vanishes():
    assert len(counter(when=True, rate="abs(9000 - x)").states) == 9001


@pytest.mark.parametrize("step", ["x + 1", "x - 3", "2*x + 1", "x + 1 + floor(sqrt(x))"])
def test_a_runaway_variable_is_named(step):
    rules = [{"rate": 1, "set": {"x": step}}, {"rate": 1, "set": {"flag": "1 - flag"}}]
    with pytest.raises(mr.ModelError, match="variable 'x' keeps growing"):
        mr.from_rules(variables={"flag": 0, "x": 0}, rules=rules, down_when="x", max_states=1500)


def test_a_rule_keeps_its_clock_across_states():
    repair = {"when": "x > 0", "time": "erlang(3, 1)", "set": {"x": "x - 1"}}
    rules = [{"when": "x < 2", "rate": 0.1, "set": {"x": "x + 1"}}, repair]
    # With g the repair's transform at the failure rate, a cycle lasts 3 + g/λ and is up for 1/λ.
    expected = 10 / (3 + 10 / 1.1**3)
    assert mr.solve(counter(rules=rules)).availability() == pytest.approx(expected, rel=1e-12)


def test_a_rate_in_time_is_absent_where_a_factor_is_zero():
    assert len(counter(when=True, rate="2*t*(3 - x)/5").states) == 4


def test_the_space_is_kept_until_it_can_have_changed():
    model = pumps()
    assert unwrap(model.with_parameters(lam=0.3, mu=2)).state_space is unwrap(model).state_space
    assert list(model.with_parameters(lam=0).states) == ["working=3"]
    assert len(model.with_parameters(lam=0).with_parameters(lam=1).states) == 4
    assert dict(model.with_parameters(n=5).states) == dict(pumps(5).states)
    assert model.with_parameters(k=1).states["working=1"] == "up"
    bounded = counter(when=True, rate="max(n - x, 0)", parameters={"n": 3})
    assert [len(bounded.with_parameters(n=n).states) for n in (2.5, 5, 1)] == [4, 6, 2]


def test_rewards_use_variables_and_labels():
    model = pumps()
    model.add_reward("wear", states="working*lam")
    model.add_reward("failures", events={"failure": 1})
    solution = mr.solve(model)
    assert solution.reward_rate("wear") == pytest.approx(solution.reward_rate("failures"))
    assert mr.solve(model.with_parameters(lam=0)).reward_rate("failures") == 0


def test_it_is_saved_and_pickled(tmp_path):
    model = cluster(2)
    mr.save(model, tmp_path / "cluster.toml")
    assert mr.load(tmp_path / "cluster.toml") == model
    assert edges(pickle.loads(pickle.dumps(model))) == edges(model)


def test_the_beginning_of_a_search():
    model = cluster(4)
    part = SpaceBuilder(unwrap(model).definition).beginning(unwrap(model).parameters, 10)
    assert {int(i) for group in part.groups for i in group.source} == set(range(11))
    assert len(part.kinds) < 100


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"down_whn": "x"}, "did you mean 'down_when'"),
        ({"rules": [{"wen": "x", "rate": 1}]}, "rule 1: unknown key 'wen'; did you mean 'when'"),
        ({"rules": [{"rate": 1, "set": {"xx": 1}}]}, "unknown variable 'xx'; choose from 'x'"),
        ({"rules": [{"set": {"x": 1}}]}, "either a rate or a time"),
        ({"rules": [{"time": "exponential(rate=x)"}]}, "a time cannot use the variable 'x'"),
        ({"rules": {"rate": 1}}, "rules must be a list"),
        ({"when": "y < 3"}, "rule 1: when: unknown parameter 'y'"),
        ({"when": "t < 3"}, "cannot use the mission time"),
        ({"step": "x + 0.5"}, "sets 'x' to 0.5 in state 'x=0'"),
        ({"step": "1/x"}, "sets 'x' to inf"),
        ({"rate": "1.5 - x"}, "is -0.5 in state 'x=2'"),
        ({"rate": -1}, "not negative"),
        ({"variables": {"x": 0.5}}, "whole number"),
        ({"variables": {}}, "variables is empty"),
        ({"parameters": {"x": 1}}, "both a variable and a parameter"),
        ({"max_states": 0}, "max_states must be"),
        ({"down_when": [1, 2]}, "down_when: .* is a list"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(mr.ModelError, match=message):
        counter(**keys)


def test_a_missing_key_is_named():
    with pytest.raises(mr.ModelError, match="'down_when' is missing"):
        mr.from_rules(variables={"x": 0}, rules=[])
