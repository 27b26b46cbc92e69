import math
import pickle

import networkx as nx
import numpy as np
import pytest
from benchmarks.workloads import twenty_units_as_units

import markovrel as mr
from markovrel.api.model import unwrap


def unit(lam, mu=None, **keys):
    repair = {} if mu is None else {"repair": f"exponential(rate={mu})"}
    return {"life": f"exponential(rate={lam})", **repair, **keys}


def close(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


def alike(count, definition):
    return dict.fromkeys("ABCDEFGH"[:count], definition)


def summary(model, method="markov"):
    solution = mr.solve(model, method)
    return [
        solution.unavailability(),
        solution.unavailability(3),
        solution.expected_failures(5),
        solution.mttf(),
    ]


def queueing_model(rates, crews, needed, cause=0):
    """Drawn by hand: a state is the failed units in the order in which they failed."""
    model, queue = mr.Model(up=["-"]), [""]
    for state in queue:
        moves = [(state + x, lam) for x, (lam, _) in rates.items() if x not in state]
        moves += [(state.replace(x, ""), rates[x][1]) for x in state[:crews]]
        moves += [(state + "".join(x for x in "CA" if x not in state), cause)]
        for target, rate in moves:
            if target not in queue:
                queue.append(target)
                model.add_state(target, "up" if len(rates) - len(target) >= needed else "down")
            model.add_transition(state or "-", target or "-", rate=rate)
    return model


@pytest.mark.parametrize("crews", [1, 2, 3])
@pytest.mark.parametrize("rate_of_b", [(0.2, 2), (0.1, 1)])
def test_crews_serve_in_order_of_failure(crews, rate_of_b):
    rates = {"A": (0.1, 1), "B": rate_of_b, "C": (0.3, 0.7), "D": rate_of_b}
    model = mr.from_units(
        units={name: unit(*x) for name, x in rates.items()},
        structure="k_out_of_n(2, A, B, C, D)",
        crews=crews,
        common_cause=[{"units": ["C", "A"], "rate": 0.05}],
    )
    assert summary(model) == close(summary(queueing_model(rates, crews, 2, 0.05)))


@pytest.mark.parametrize("merge", [True, False])
def test_a_repair_goes_on_while_another_unit_fails(merge):
    pump = unit(0.01, repair="erlang(3, 0.3)")
    model = mr.from_units(units=alike(2, pump), structure="parallel(A, B)", crews=1, merge=merge)
    g = (0.3 / 0.31) ** 3
    solution = mr.solve(model)
    assert len(model.states) == (3 if merge else 5)
    assert solution.availability() == close((2 - g) / (g + 2 * 0.01 * 10))
    assert solution.mttf() == close((3 - 2 * g) / (2 * 0.01 * (1 - g)))


@pytest.mark.parametrize("merge", [True, False])
def test_cold_standby_with_a_switch_that_may_fail(merge):
    model = mr.from_units(
        units=alike(3, unit(0.1)),
        structure="standby(A, B, C, switch_failure=p)",
        parameters={"p": 0.2},
        merge=merge,
    )
    expected = math.exp(-1) * (1 + 0.8 + 0.8**2 / 2)
    assert mr.solve(model).reliability(10) == close(expected)
    assert mr.solve(model.with_parameters(p=0)).mttf() == close(30)


@pytest.mark.parametrize("merge", [True, False])
def test_a_cold_spare_starts_its_life_when_it_is_switched_in(merge):
    units = alike(3, {"life": "erlang(2, 0.1)"})
    model = mr.from_units(
        units=units, structure="standby(A, B, C, switch_failure=0.5)", merge=merge
    )
    assert mr.solve(model).mttf() == close(20 * 1.75)


def test_warm_standby_of_unlike_units():
    units = {"A": unit(0.1), "B": unit(0.2, standby_life="exponential(rate=0.05)")}
    model = mr.from_units(units=units, structure="standby(A, B)")
    assert mr.solve(model).mttf() == close(10 + 0.1 / 0.15 * 5)


def test_trains_stand_by_for_each_other():
    units = {"A": unit(0.1), "B": unit(0.3), "C": unit(0.2), "D": unit(0.5), "E": unit(1)}
    model = mr.from_units(units=units, structure="standby(series(A, B), standby(C, D), E)")
    assert mr.solve(model).mttf() == close(2.5 + 5 + 2 + 1)


def test_after_a_stuck_switch_the_repaired_unit_goes_back_into_service():
    units = alike(2, unit(0.1, 1))
    model = mr.from_units(units=units, structure="standby(A, B, switch_failure=0.2)", crews=1)
    drawn = mr.Model(up=["2", "1"], down=["0", "stuck"])
    for source, target, rate in [
        ("2", "1", 0.08),
        ("2", "stuck", 0.02),
        ("1", "0", 0.1),
        *((x, y, 1) for x, y in [("stuck", "2"), ("1", "2"), ("0", "1")]),
    ]:
        drawn.add_transition(source, target, rate=rate)
    assert summary(model) == close(summary(drawn))


def test_nothing_fails_while_the_system_is_down():
    units = {"A": unit(0.1, 2), "B": unit(0.3, repair="erlang(2, 1)")}
    model = mr.from_units(units=units, structure="series(A, B)", failures_while_down=False)
    assert mr.solve(model).availability() == close(1 / (1 + 0.1 / 2 + 0.3 * 2))


def test_each_mode_has_its_own_repair():
    modes = {"hardware": unit(0.01, 0.1), "human error": unit(0.03, 2)}
    model = mr.from_units(units={"A": {"modes": modes}}, structure="A")
    model.add_reward("errors", events={"human error": 1})
    solution, availability = mr.solve(model), 1 / (1 + 0.1 + 0.015)
    assert solution.availability() == close(availability)
    assert solution.reward_rate("errors") == close(0.03 * availability)
    assert solution.failure_causes() == close(
        {"A (hardware) down": 0.25, "A (human error) down": 0.75}
    )


def test_fixed_chances_make_an_initial_distribution():
    modes = {"hardware": {"probability": 0.1}, "human": {"probability": 0.2}}
    units = alike(3, {"modes": modes}) | {"D": unit(0.1, probability=0.3), "E": unit(0.2)}
    structure = "series(k_out_of_n(2, A, B, C), standby(D, E, switch_failure=0.25))"
    solution = mr.solve(mr.from_units(units=units, structure=structure))
    voted = 3 * 0.72**2 - 2 * 0.72**3
    assert solution.reliability(0) == close(voted * (1 - 0.3 * 0.25))
    assert solution.mttf() == close(voted * (0.7 * 10 + 0.75 * 5))


def test_rewards_can_count_crews_and_units():
    units = {"A": unit(0.1, 1), "B": unit(0.2, 1)}
    model = mr.from_units(units=units, structure="parallel(A, B)", crews=2)
    for name, states in {"crews": "busy", "output": "60*A + 40*B", "out": "failed*up"}.items():
        model.add_reward(name, states=states)
    solution, a, b = mr.solve(model), 1 / 1.1, 1 / 1.2
    assert solution.reward_rate("crews") == close(2 - a - b)
    assert solution.reward_rate("output") == close(60 * a + 40 * b)
    assert solution.reward_rate("out") == close(a + b - 2 * a * b)


@pytest.mark.parametrize("seed", range(24))
def test_merging_identical_units_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    gate = rng.choice(["k_out_of_n(2, {})", "parallel({})", "standby({})", "standby({}, active=2)"])
    gate = gate.replace(")", ", switch_failure=0.1)") if "by" in gate and seed % 2 else gate
    general_life = rng.random() < 0.25
    kind = {
        "life": "erlang(2, 0.4)" if general_life else "exponential(mean=4)",
        "repair": "erlang(2, 3)" if not general_life and rng.random() < 0.4 else "exponential(1)",
    }
    if "standby" in gate and not general_life and rng.random() < 0.5:
        kind["standby_life"] = "exponential(rate=0.05)"
    if rng.random() < 0.4 and "erlang" not in str(kind):
        kind = {"modes": {"wear": kind, "error": unit(0.1, 2)}}
    parts = ", ".join(rng.permutation(["A", "B", "C", "D"][: 3 + (seed % 3 == 0)]))
    keys = {
        "units": alike(3, kind) | {"D": unit(0.05, 0.5)},
        "structure": gate.format(parts) if "D" in parts else f"series(D, {gate.format(parts)})",
        "crews": [None, 1, 2][rng.integers(3)],
        "failures_while_down": bool(general_life or rng.random() < 0.7),
    }
    if rng.random() < 0.6 and not (keys["crews"] and "modes" in kind):
        victims = rng.permutation(list("ABCD"))[: rng.integers(2, 5)].tolist()
        keys["common_cause"] = [{"units": victims, "rate": 0.02, "repair": "exponential(rate=0.8)"}]
    merged, apart = (mr.from_units(**keys, merge=merge) for merge in (True, False))
    for model in (merged, apart):
        assert len(model.states) == len(unwrap(model).state_space.kinds)  # no two share a name
    for measure in ("unavailability", "failure_frequency", "mttf"):
        first, second = (mr.solve(x, "markov").estimate(measure).value for x in (merged, apart))
        assert first == close(second, 1e-8)


def test_spares_that_queue_apart_are_not_merged():
    keys = {
        "units": alike(3, unit(0.3, 1)) | {"D": unit(0.1, 0.2)},
        "structure": "parallel(D, standby(A, B, C))",
        "crews": 1,
        "common_cause": [{"units": ["A", "C", "D", "B"], "rate": 0.1}],
    }
    assert summary(mr.from_units(**keys)) == close(summary(mr.from_units(**keys, merge=False)))


def test_five_hundred_identical_units_are_counted():
    units = {f"u{i}": unit(1e-4, 0.1) for i in range(500)}
    model = mr.from_units(units=units, structure=f"k_out_of_n(498, {', '.join(units)})", crews=1)
    weights = np.cumprod([1, *((500 - i) * 1e-3 for i in range(500))])
    assert len(model.states) == 501
    assert mr.solve(model).unavailability() == close(weights[3:].sum() / weights.sum())


def test_the_time_to_failure_needs_only_the_states_before_it():
    assert mr.solve(twenty_units_as_units()).mttf() == close(1474962.4961320051)


@pytest.mark.parametrize(
    "block", ["k_out_of_n(480, {})", "k_out_of_n(498, {})", "standby({}, active=490)"]
)
def test_a_hopeless_graph_is_refused_unexplored(block, monkeypatch):
    monkeypatch.setattr("markovrel.statespace.building.Explorer", None)
    units = {f"u{i}": unit(1e-4 * (1 + i), 0.1) for i in range(500)}
    model = mr.from_units(units=units, structure=block.format(", ".join(units)))
    with pytest.raises(mr.SolverError, match=r"at least .* states"):
        mr.solve(model, "markov").mttf()


@pytest.mark.parametrize("keys", [{}, {"crews": 1}, {"failures_while_down": False}])
@pytest.mark.parametrize("stops", [False, True])
@pytest.mark.parametrize("block", ["k_out_of_n(2, B, C, D, E)", "standby(series(B, C), D, E)"])
def test_a_graph_that_just_fits_is_not_refused(keys, stops, block):
    units = {name: unit(0.1 * i, 1) for i, name in enumerate("ABCDE", 1)}
    keys = {"units": units, "structure": f"series(A, {block})", **keys}

    def size(**more):
        model = unwrap(mr.from_units(**keys, **more))
        return len((model.until_failure() if stops else model).state_space.kinds)

    assert size(max_states=size()) == size()


def test_parameters_can_change_the_structure_and_the_families():
    model = mr.from_units(
        units=alike(3, {"life": "life", "repair": "exponential(mean=1)"}),
        structure="k_out_of_n(k, A, B, C)",
        crews="crews",
        parameters={"life": "exponential(rate=lam)", "lam": 0.1, "k": 2, "crews": 1},
    )
    assert unwrap(model).state_space is unwrap(model.with_parameters(lam=0.2)).state_space
    changed = model.with_parameters(k=3, crews=3, life="erlang(2, 0.5)")
    assert mr.solve(changed, "markov").availability() == close(0.8**3)
    with pytest.raises(mr.ModelError, match="k is 4, but must be from 1 to n = 3"):
        model.with_parameters(k=4)


def bridge():
    graph = nx.Graph()
    for name, ends in zip("ABCDE", ["sa", "sb", "at", "bt", "ab"], strict=True):
        graph.add_edge(*ends, unit=name)
    return graph


@pytest.mark.parametrize("method", ["blocks", "markov"])
def test_a_bridge_from_networkx(method):
    model = mr.from_units(units=alike(5, unit(0.1)), structure=bridge())
    p = math.exp(-0.3)
    solution = mr.solve(model, method)
    assert solution.reliability(3) == close(2 * p**2 + 2 * p**3 - 5 * p**4 + 2 * p**5)
    assert solution.mttf() == close(49 / 6)


def test_nodes_can_be_units_and_have_any_name():
    graph = nx.DiGraph([((0, 0), "A"), ((0, 0), "B"), ("A", "C"), ("C", "B"), ("B", 7), ("C", 7)])
    units = alike(3, {"probability": 0.1})
    model = mr.from_units(units=units, structure=graph, terminals=((0, 0), 7))
    assert mr.solve(model).unavailability() == close(0.1 * 0.19)


def test_it_is_saved_and_pickled(tmp_path):
    model = mr.from_units(
        units=alike(4, unit("lam", 1))
        | {"E": {"modes": {"a": unit(1), "b": {"probability": 0.1}}}},
        structure=bridge(),
        crews=2,
        common_cause=[{"units": ["A", "B"], "rate": "lam/10"}],
        failures_while_down=False,
        parameters={"lam": 0.1},
    )
    mr.save(model, tmp_path / "bridge.toml")
    assert mr.load(tmp_path / "bridge.toml") == model
    assert dict(model.states) == dict(pickle.loads(pickle.dumps(model)).states)


def test_an_unused_unit_is_suspicious():
    with pytest.warns(mr.ModelWarning, match="does not mention 'C'"):
        mr.from_units(units=alike(3, unit(1)), structure="series(A, B)")


WEIBULL = {"life": "weibull(2, 100)", "repair": "exponential(mean=1)"}
WARM = {"standby_life": "exponential(rate=0.1)"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"crew": 1}, "did you mean 'crews'"),
        ({"crews": 0}, "crews must be 1 or more"),
        ({"crews": 1.5}, "whole number"),
        ({"merge": "no"}, "true or false"),
        ({"structure": "k_out_of_n(4, A, B, C)"}, "k is 4, but must be from 1 to n = 3"),
        ({"structure": "k_out_of_n(A, B, C)"}, "takes k and then the parts"),
        ({"structure": "paralel(A, B, C)"}, "did you mean 'parallel'"),
        ({"structure": "series(A, B, CC)"}, "unknown unit 'CC'"),
        ({"structure": "series(A, B + C)"}, "neither a unit nor a block"),
        ({"structure": "standby(A, A, B, C)"}, "cannot stand by for itself"),
        ({"structure": "standby(A, B, C, switch_failure=2)"}, "between 0 and 1"),
        ({"structure": "network(s, t, [s, x, A], [y, t, B])"}, "no path"),
        ({"structure": nx.path_graph("ABC")}, "terminals="),
        ({"structure": 3}, "must be text"),
        ({"units": alike(3, {"lif": "weibull(2, 1)"})}, "unit 'A': .*did you mean 'life'"),
        ({"units": alike(3, {"life": 1000})}, "life must be a distribution"),
        ({"units": alike(3, {"repair": "erlang(2, 1)"})}, "give a life"),
        ({"units": alike(3, {"probability": -1})}, "between 0 and 1"),
        ({"units": alike(3, unit(1) | WARM)}, "never waits"),
        (
            {"units": alike(3, WEIBULL | WARM), "structure": "standby(A, B, C)"},
            "warm standby needs",
        ),
        ({"common_cause": [{"units": ["A", "Z"], "rate": 1}]}, "unknown unit 'Z'"),
        ({"common_cause": [{"units": ["A", "B"]}]}, "its units and its rate"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.from_units(**{"units": alike(3, unit(1, 1)), "structure": "series(A, B, C)"} | keys)


def test_two_spellings_of_one_name_are_refused():
    micro, mu = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"
    with pytest.raises(mr.ModelError, match="two spellings"):
        mr.from_units(units={micro: unit(1), mu: unit(9)}, structure=f"series({micro}, {mu})")
