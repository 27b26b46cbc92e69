"""Named blocks, negation, and the decision diagram at its limits."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import markovrel as mr
from markovrel.definitions.structure import bdd, nodes


def static(structure, chances, **keys):
    units = {name: {"probability": q} for name, q in chances.items()}
    return mr.from_units(units=units, structure=structure, **keys)


def close(value):
    return pytest.approx(value, rel=1e-11, abs=0)


def test_a_named_block_is_one_thing_wherever_it_is_used():
    blocks = {"line": "series(power, A)", "power": "parallel(P, Q)"}
    chances = {"A": 0.1, "B": 0.2, "P": 0.3, "Q": 0.4}
    model = static("parallel(line, series(power, B))", chances, blocks=blocks)
    for copy in (model, mr.from_dict(mr.to_dict(model))):
        for method in ("blocks", "markov"):
            assert mr.solve(copy, method=method).unavailability(0) == close(0.12 + 0.88 * 0.02)
    assert mr.to_dict(model)["blocks"] == blocks


def test_a_deep_graph_is_never_written_out():
    """As a tree it would have 2^1500 leaves. Each block works just when the one before it does."""
    blocks = {f"b{i + 1}": f"parallel(b{i}, series(b{i}, B))" for i in range(1500)} | {"b0": "A"}
    model = static("b1500", {"A": 1e-30, "B": 0.5}, blocks=blocks)
    assert mr.solve(model).unavailability() == close(1e-30)
    assert mr.cut_sets(pickle.loads(pickle.dumps(model))) == [{"A"}]
    with pytest.raises(mr.MarkovrelError, match="blocks deep"):
        mr.solve(model, method="markov").unavailability()


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"x": "series(A, y)", "y": "parallel(A, x)"}, "is a part of itself: . -> . -> ."),
        ({"x": "series(A, Z)"}, "block 'x': unknown unit 'Z'"),
        ({"x": "A", "A": "x"}, "'A' names both a unit and a block"),
        ({"x": 3}, "block 'x' must be text"),
        ({"x": "standby(A, not A)"}, "cannot hold a `not`"),
        ({"x": "network(s, t, [s, y, A], [y, t])", "y": "A"}, "node 'y' has a block's name"),
    ],
)
def test_a_faulty_block_is_named(blocks, message):
    with pytest.raises(mr.ModelError, match=message):
        static("x", {"A": 0.1}, blocks=blocks)


def test_an_unused_block_is_warned_of():
    with pytest.warns(mr.ModelWarning, match="does not mention 'idle'"):
        static("A", {"A": 0.1}, blocks={"idle": "series(A, A)"})


def test_a_condition_on_parameters_switches_a_block():
    model = static(
        "parallel(A, series(B, fitted == 1))", {"A": 0.1, "B": 0.2}, parameters={"fitted": 1}
    )
    swept = mr.sweep(model, "unavailability", {"fitted": [0, 1]})
    assert swept["unavailability"] == close([0.1, 0.02])


def test_with_a_negation_a_repair_can_fail_the_system():
    def unit(rate):
        return {"life": f"exponential(rate={rate})", "repair": "exponential(rate=3)"}

    model = mr.from_units(units={"A": unit(1), "B": unit(2)}, structure="parallel(A, not B)")
    solution = mr.solve(model)
    assert solution.unavailability() == close(1 / 4 * 3 / 5)  # A is failed and B works
    assert solution.failure_frequency() == close(1 / 4 * 3 / 5 * (3 + 2))
    # The up states are those in which both work, only A works, and neither does.
    assert solution.mttf() == close(
        np.linalg.solve([[3, -2, 0], [-3, 4, -1], [0, -3, 6]], [1, 1, 1])[0]
    )
    assert mr.importance(model)["B"].birnbaum == close(-1 / 4)
    assert math.isnan(mr.importance(model)["B"].fussell_vesely)
    with pytest.raises(mr.SolverError, match="need a coherent structure"):
        mr.count_cut_sets(model)


def pairs(size):
    """In the order in which it is written, its diagram has 2^size nodes."""
    firsts = ", ".join(f"P{i}" for i in range(size))
    both = ", ".join(f"parallel(P{i}, B{i})" for i in range(size))
    chances = {f"{x}{i}": 0.01 for x in "PB" for i in range(size)}
    return static(f"series(parallel({firsts}), {both})", chances)


def test_a_poor_written_order_does_not_matter():
    model = pairs(60)
    assert mr.solve(model).unavailability() == close(-math.expm1(60 * math.log1p(-1e-4)))
    assert mr.count_cut_sets(model) == 61


def scattered(size):
    """Random triples, for which no order of the units is good."""
    rng, chances = np.random.default_rng(0), {f"u{i}": 0.1 for i in range(size)}
    triples = [", ".join(rng.choice(list(chances), 3, replace=False)) for _ in range(3 * size)]
    return static(f"series({', '.join(f'parallel({x})' for x in triples)})", chances), triples


def test_a_full_table_is_cleared_and_an_overfull_one_refused(monkeypatch):
    model, triples = scattered(18)
    states = np.arange(2**18)[:, None] >> np.arange(18) & 1 == 1
    down = np.any([states[:, [int(u[1:]) for u in x.split(", ")]].all(1) for x in triples], axis=0)
    failed = states[down].sum(axis=1)
    monkeypatch.setattr(nodes, "MOST_NODES", 2048)
    assert mr.solve(model).unavailability() == close((0.1**failed * 0.9 ** (18 - failed)).sum())
    with pytest.raises(mr.SolverError, match="more than 2,048 nodes"):
        mr.count_cut_sets(scattered(40)[0])
    bdd._attempt.cache_clear()


def test_importance_survives_without_its_own_diagrams(monkeypatch):
    monkeypatch.setattr(bdd, "_DECISIVE_STEPS", 0)
    model = static("k_out_of_n(2, x, y, z)", {"x": 0.1, "y": 0.2, "z": 0.3})
    assert mr.importance(model)["x"].birnbaum == close(0.2 * 0.7 + 0.8 * 0.3)
    bdd._attempt.cache_clear()


def test_a_small_structure_does_not_load_numba():
    program = (
        "import sys, markovrel as mr; units = {x: {'probability': 0.1} for x in 'ABC'};"
        "model = mr.from_units(units=units, structure='k_out_of_n(2, A, B, C)');"
        "mr.importance(model); sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
