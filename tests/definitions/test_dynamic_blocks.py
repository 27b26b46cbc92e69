"""Claimed spares, priority gates, dependencies and restrictions, against chains made by hand."""

import math

import pytest

import markovrel as mr


def model_of(structure, rates, repairs=(), **keys):
    units = {name: {"life": f"exponential(rate={rate})"} for name, rate in rates.items()}
    for name, rate in dict(repairs).items():
        units[name]["repair"] = f"exponential(rate={rate})"
    model = mr.from_units(units=units, structure=structure, **keys)
    assert len(set(model.states)) == len(model.states)
    return model


def chain(down, *edges):
    up = [x for x in dict.fromkeys(a for a, _, _ in edges) if x not in down]
    model = mr.Model(up=up, down=down)
    for source, target, rate in edges:
        model.add_transition(source, target, rate=rate)
    return mr.solve(model)


def close(value):
    return pytest.approx(value, rel=1e-9, abs=0)


ONES = dict.fromkeys("ABS", 1)


@pytest.mark.filterwarnings("error")
def test_the_first_line_to_fail_claims_the_spare():
    assert mr.solve(model_of("series(spare(A, S), spare(B, S))", ONES)).mttf() == close(1)


def test_a_spare_in_two_standby_blocks_serves_both_and_is_warned_of():
    with pytest.warns(mr.ModelWarning, match=r"'S' can serve several .* write spare\(A, S\)"):
        model = model_of("series(standby(A, S), standby(B, S))", ONES)
    assert mr.solve(model).mttf() == close(1.5)


def test_a_repaired_primary_hands_its_spare_to_a_line_that_waits():
    model = model_of("series(spare(A, S), spare(B, S))", {"A": 1, "B": 2, "S": 0}, {"A": 3, "B": 5})
    assert mr.solve(model).unavailability() == close(1 / 4 * 2 / 7)


def test_a_repaired_spare_is_claimed_again():
    model = model_of("spare(A, S)", {"A": 1, "S": 2}, {"A": 3, "S": 5})
    edges = [("ok", "a", 1), ("a", "ok", 3), ("a", "as", 2), ("as", "a", 5), ("as", "s", 3)]
    by_hand = chain(["as"], *edges, ("s", "ok", 5), ("s", "as", 1))
    assert mr.solve(model).unavailability() == close(by_hand.unavailability())


def test_a_cold_spare_may_have_any_life():
    units = {"A": {"life": "weibull(2, 1)"}, "S": {"life": "uniform(1, 3)"}}
    model = mr.from_units(units=units, structure="spare(A, S)")
    assert mr.solve(model).mttf() == pytest.approx(math.gamma(1.5) + 2, rel=1e-6)


@pytest.mark.parametrize(
    ("structure", "ever"),
    [
        ("priority_and(A, B, C)", 1 / 6 * 2 / 5),
        ("priority_or(B, A, C)", 2 / 6),
        ("priority_and(series(A, C), series(B, C))", 4 / 6),
        ("priority_and(series(A, C), series(B, C), strict=true)", 1 / 6),
        ("priority_or(series(A, C), series(B, C), strict=true)", 1 / 6),
        ("series(priority_and(B, C), functional_dependency(A, B, C))", 3 / 6),
        ("series(priority_and(B, C), functional_dependency(A, C, B))", 2 / 6),
        ("series(A, mutex(A, B, C))", 1 / 6),
        ("series(C, mutex(parallel(A, B), C))", 1 - (1 / 6 * 2 / 5 + 2 / 6 * 1 / 4)),
    ],
)
def test_the_chance_that_the_order_is_ever_fatal(structure, ever):
    solution = mr.solve(model_of(structure, {"A": 1, "B": 2, "C": 3}))
    assert solution.unavailability() == close(ever)
    assert solution.mttf() == math.inf


def test_a_priority_gate_goes_by_the_latest_failures():
    model = model_of("priority_and(A, B)", {"A": 1, "B": 2}, {"A": 3, "B": 5})
    # Both are failed, and looking back, B's repair time so far is the shorter.
    assert mr.solve(model).unavailability() == close(1 / 4 * 2 / 7 * 5 / 8)


def test_a_sequence_adds_the_lives():
    model = model_of("series(C, sequence(A, B, C))", {"A": 1, "B": 2, "C": 4})
    assert mr.solve(model).mttf() == close(1.75)


def test_a_dependent_that_is_held_back_fails_when_its_turn_comes():
    structure = "series(B, sequence(A, B), functional_dependency(T, B))"
    assert mr.solve(model_of(structure, {"A": 1, "B": 0, "T": 1})).mttf() == close(1.5)


def test_dependencies_in_a_circle_run_to_the_end():
    links = ", ".join(f"functional_dependency({x})" for x in ("C, A", "B, C", "A, B"))
    model = model_of(f"series(parallel(A, B, C), {links})", {"A": 1, "B": 2, "C": 3})
    assert mr.solve(model).mttf() == close(1 / 6)


def test_a_dependent_queues_for_the_crew_behind_its_trigger():
    structure = "series(A, functional_dependency(T, A))"
    model = model_of(structure, {"T": 1, "A": 0}, {"T": 2, "A": 3}, crews=1)
    edges = [("ok", "TA", 1), ("TA", "A", 2), ("A", "ok", 3), ("A", "AT", 1), ("AT", "T", 3)]
    by_hand = chain(["TA", "A", "AT"], *edges, ("T", "ok", 2))
    assert mr.solve(model).unavailability() == close(by_hand.unavailability())


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ("series(spare(A), B, S)", "two parts or more"),
        ("series(priority_and(A, A), B, S)", "a part twice"),
        ("functional_dependency(A, series(B, S))", "and then only units"),
        ("series(spare(A, S), standby(B, S))", r"in both standby\(\) and spare\(\)"),
    ],
)
def test_what_has_no_meaning_is_refused(structure, message):
    with pytest.raises(mr.ModelError, match=message):
        model_of(structure, ONES)


def test_a_dynamic_structure_has_no_cut_sets():
    with pytest.raises(mr.SolverError, match=r"has a spare\(\) block"):
        mr.cut_sets(model_of("series(spare(A, S), spare(B, S))", ONES))


def test_units_below_a_failed_gate_add_no_states():
    rates = {f"{x}{i}": 1 + i + (x == "b") for x in "ab" for i in range(12)}
    lines = [f"series({', '.join(x for x in rates if x[0] == line)})" for line in "ab"]
    model = model_of(f"priority_and({', '.join(lines)})", rates)
    assert len(model.states) == 5
    assert mr.solve(model).unavailability() == close(78 / (78 + 90))
    with pytest.raises(mr.ModelError, match="'failed'"):  # which would count them
        model.add_reward("units down", states="failed")
