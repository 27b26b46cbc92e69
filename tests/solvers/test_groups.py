"""Independent groups, beside the joint state space and closed forms."""

import itertools
import math

import numpy as np
import pytest

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.numerics.mdd import MDD, Crossings, apply

TIGHT = {"rel": 1e-9, "abs": 0}


def unit(lam, mu=None, **keys):
    repair = {} if mu is None else {"repair": f"exponential({mu})"}
    return {"life": f"exponential({lam})", **repair, **keys}


def test_a_diagram_sums_as_an_enumeration_does():
    rng = np.random.default_rng(0)
    values, chances = rng.integers(0, 3, (4, 3)), rng.dirichlet(np.ones(3), 4)
    a, b, c, d = (MDD.of_one(i, values[i] + np.arange(3)) for i in range(4))
    diagram = apply(np.maximum, apply(np.multiply, a, c), apply(np.add, apply(np.add, b, a), d))

    def result(x):
        a, b, c, d = values[range(4), x] + x
        return max(a * c, a + b + d)

    cases = {x: chances[range(4), x].prod() for x in itertools.product(range(3), repeat=4)}
    columns = dict(enumerate(chances[..., None]))
    mean = sum(p * result(x) for x, p in cases.items())
    assert diagram.expectation(diagram.results, columns) == pytest.approx(mean)
    crossings = Crossings(diagram, diagram.results > 6, [(1, 0, 2)])
    moved = {x: (x[0], 2, *x[2:]) for x in cases if x[1] == 0}
    rate = sum(cases[x] for x, y in moved.items() if result(x) <= 6 < result(y))
    assert rate > 0
    assert crossings.rate(columns, {(1, 0, 2): chances[1, :1]}) == pytest.approx(rate)


STRUCTURES = [
    "series(standby(A, B), parallel(C, D), E)",
    "k_out_of_n(2, standby(A, B), C, series(D, E), parallel(C, E))",
    "network(s, t, [s, x, standby(A, B)], [s, y, C], [x, y, D], [x, t, E], [y, t, D])",
]


@pytest.mark.parametrize("tested", [False, True])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_groups_agree_with_the_joint_states(structure, tested):
    units = {name: unit(0.01 * i, 0.2, capacity=10 * i) for i, name in enumerate("ABCDE", 1)}
    if tested:
        units["A"]["test"], units["C"]["test"] = {"every": 6}, {"every": 4, "at": 9}
    cause = [{"units": ["C", "E"], "rate": 0.003}]
    model = mr.from_units(units=units, structure=structure, common_cause=cause)
    level = "up" if "network" in structure else "capacity"
    model.add_reward("profit", states=f"10*{level} - failed", events={"repair": 2})
    apart, whole = mr.solve(model, "groups"), mr.solve(model, "scheduled" if tested else "markov")
    for measure in ("unavailability", "mean_unavailability", "failure_frequency", "reward:profit"):
        for t in ([0, 13, 50], None):
            assert apart.estimate(measure, t).value == pytest.approx(
                whole.estimate(measure, t).value, **TIGHT
            )
    assert apart.expected_failures(50) == pytest.approx(whole.expected_failures(50), **TIGHT)


def test_the_capacity_of_ageing_units_over_a_mission():
    ageing = {"life": "weibull(2, 100)", "repair": "lognormal(mean=8, sd=4)", "capacity": 5}
    model = mr.from_units(units={"A": {**ageing, "count": 3}}, structure="parallel(A)")
    model.add_reward("output", states="capacity")
    alone = mr.Model(["ok"], ["failed"])
    alone.add_transition("ok", "failed", time=ageing["life"])
    alone.add_transition("failed", "ok", time=ageing["repair"])
    expected = 15 * 300 * mr.solve(alone).mean_availability(300)
    assert mr.solve(model).reward("output", 300) == pytest.approx(expected, rel=2e-7)


def test_the_life_of_repaired_parts_in_series():
    units = {name: unit(0.01 * i, 0.2) for i, name in enumerate("ABCDE", 1)}
    model = mr.from_units(units=units, structure=STRUCTURES[0])
    apart, whole = mr.solve(model, "groups"), mr.solve(model, "markov")
    for question in [("unreliability", 20), ("hazard", 20), ("mttf",), ("ttf_variance",)]:
        expected = whole.estimate(*question).value
        assert apart.estimate(*question).value == pytest.approx(expected, **TIGHT)
    with pytest.raises(mr.SolverError, match="groups"):
        mr.solve(mr.from_units(units=units, structure=STRUCTURES[1]), "groups").mttf()


def test_a_standby_pair_among_thirty_units_needs_no_joint_states():
    units = {f"U{i}": unit(1e-4 * i) for i in range(1, 31)}
    pairs = [f"parallel(U{i}, U{i + 1})" for i in range(1, 31, 2)]
    units |= {"A": unit(1e-3), "B": unit(1e-3)}
    model = mr.from_units(units=units, structure=f"series(standby(A, B), {', '.join(pairs)})")
    rest = math.prod(
        1 - math.expm1(-0.01 * i) * math.expm1(-0.01 * (i + 1)) for i in range(1, 31, 2)
    )
    found = mr.solve(model).estimate("reliability", 100)
    assert found.value == pytest.approx(rest * 1.1 * math.exp(-0.1), **TIGHT)
    assert found.method == "groups"


def test_rules_whose_variables_do_not_interact():
    """Forty alternating renewal processes: 2⁴⁰ states, and each is down a tenth of the time."""
    names, rules = [f"x{i}" for i in range(40)], []
    for name in names:
        rules.append({"when": f"{name} == 0", "time": "uniform(0, 180)", "set": {name: 1}})
        rules.append({"when": f"{name} == 1", "time": "lognormal(mean=10, sd=9)", "set": {name: 0}})
    model = mr.from_rules(
        variables=dict.fromkeys(names, 0), rules=rules, down_when=" + ".join(names) + " > 30"
    )
    solution = mr.solve(model)
    binomial = [math.comb(40, k) * 0.1**k * 0.9 ** (40 - k) for k in range(41)]
    assert solution.unavailability() == pytest.approx(sum(binomial[31:]), rel=1e-6, abs=0)
    assert solution.failure_frequency() == pytest.approx(binomial[31] * 31 / 10, rel=1e-6, abs=0)
    assert unwrap(model).known_space() is None


def test_rules_that_share_a_date_are_one_group():
    rules = [{"every": 1, "probability": 0.5, "set": {name: 1}} for name in "ab"]
    model = mr.from_rules(variables={"a": 0, "b": 0}, rules=rules, down_when="a + b == 2")
    assert mr.solve(model).unavailability(1) == 0
    with pytest.raises(mr.SolverError, match="independent groups"):
        mr.solve(model, "groups")


def test_units_with_only_fixed_times_keep_in_step():
    rules = []
    for name in "ab":
        rules.append({"when": f"{name} == 0", "time": "deterministic(9)", "set": {name: 1}})
        rules.append({"when": f"{name} == 1", "time": "deterministic(1)", "set": {name: 0}})
    model = mr.from_rules(variables={"a": 0, "b": 0}, rules=rules, down_when="a + b == 2")
    assert mr.solve(model).unavailability() == pytest.approx(0.1, **TIGHT)


@pytest.mark.parametrize("repeats", [False, True])
def test_a_phased_mission_of_ageing_units(repeats):
    scales = {"A": 40, "B": 50, "C": 60}
    needs = ["series(A, B)", "parallel(A, B, C)", "k_out_of_n(2, A, B, C)"]
    works = [lambda a, b, c: a and b, lambda *x: any(x), lambda *x: sum(x) > 1]
    model = mr.from_units(
        units={name: {"life": f"weibull(2, {scale})"} for name, scale in scales.items()},
        structure=needs[1],
        phases=[{"duration": 5, "structure": text} for text in needs],
        repeat_phases=repeats,
    )

    def enumerated(t):
        """Over the phase in which each unit fails."""
        ends = [*range(5, int(t) + 1 if repeats else min(int(t) + 1, 11), 5), t]
        lasts = np.exp(-((np.array([0, *ends, np.inf])[:, None] / list(scales.values())) ** 2))
        return sum(
            -np.diff(lasts, axis=0)[outlasted, range(3)].prod()
            for outlasted in itertools.product(range(len(ends) + 1), repeat=3)
            if all(works[i % 3](*(x > i for x in outlasted)) for i in range(len(ends)))
        )

    times = [3, 7, 10, 14, 27]
    found = mr.solve(model).estimate("reliability", times)
    assert found.value == pytest.approx([enumerated(t) for t in times], rel=1e-7)
    assert found.method == "groups"


def test_a_group_without_a_common_cycle_has_values_in_time_but_no_exact_steady_state():
    def tested(period):
        return {"life": "exponential(1e-3)", "test": {"every": period}}

    units = {"A": {"modes": {"x": tested(10), "y": tested(10 * math.pi)}}, "B": tested(10)}
    solution = mr.solve(mr.from_units(units=units, structure="series(A, B)"), "groups")
    assert solution.unavailability(5) == pytest.approx(-math.expm1(-0.015), **TIGHT)
    with pytest.raises(mr.SolverError, match="common cycle"):
        solution.unavailability()


def beside_a_unit(*rules, down_when="a == 1 and b == 1"):
    """Rules for a variable a, each with its value before and after, and b, which fails once."""
    rows = [{"when": f"a == {u}", "set": {"a": v}, **timing} for u, v, timing in rules]
    rows.append({"when": "b == 0", "set": {"b": 1}, "rate": 1e-3})
    return mr.from_rules(variables={"a": 0, "b": 0}, rules=rows, down_when=down_when)


@pytest.mark.parametrize(
    "rules",
    [
        [(0, 1, {"rate": "50*(t > 700)"})],
        [(0, 2, {"at": 700}), (2, 1, {"time": "erlang(2, 1)", "speed": 50})],
    ],
)
def test_a_short_burst_of_failures_is_counted(rules):
    # a fails at about t = 700 and is never restored, so the system fails once if b does.
    found = mr.solve(beside_a_unit(*rules), "groups").expected_failures(2000)
    assert found == pytest.approx(-math.expm1(-2), rel=1e-7)


def test_a_peak_that_the_quadrature_could_miss_is_refused():
    model = beside_a_unit((0, 1, {"time": "normal(700, 0.5)"}))
    with pytest.raises(mr.SolverError, match="too narrow"):
        mr.solve(model, "groups").expected_failures(2000)


def test_a_reward_that_comes_late_is_not_taken_for_one_that_is_over():
    model = beside_a_unit((0, 1, {"rate": 1}), (1, 2, {"at": 1e5}), (2, 3, {"rate": 0.01}))
    model.add_reward("late", states="(a == 0) + (a == 2)*b")
    assert mr.solve(model).reward("late") == pytest.approx(101, **TIGHT)
    with pytest.raises(mr.SolverError, match="may rise again"):
        mr.solve(model, "groups").reward("late")


def test_the_up_time_to_failure_goes_on_after_a_long_planned_stop():
    rules = [
        {"when": "a == 0", "set": {"a": 1}, "rate": 10},
        {"when": "a == 1", "set": {"a": 2}, "at": 1000},
        {"when": "b == 0", "set": {"b": 1}, "rate": 1e-3},
    ]
    kinds = {"down_when": "b == 1", "planned_when": "a == 1"}
    model = mr.from_rules(variables={"a": 0, "b": 0}, rules=rules, **kinds)
    found = mr.solve(model, "groups").uptime_to_failure()
    assert found == pytest.approx(1 / 10.001 + 1000 / math.e, **TIGHT)
