"""Matrices in memory, and discrete-time chains from every source."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import markovrel as mr

pytestmark = pytest.mark.filterwarnings("error::markovrel.ModelWarning")

Q = np.array([[-0.002, 0.002, 0], [0.125, -0.126, 0.001], [0, 0.125, -0.125]])
P = np.array([[0.9, 0.1, 0], [0.5, 0, 0.5], [0, 0.25, 0.75]])
NAMES = ["both", "one", "none"]


@pytest.mark.parametrize(
    ("matrix", "keys"),
    [
        (Q, {"down": 2}),
        (Q.tolist(), {"down": [False, False, True]}),
        (Q - np.diag(np.diag(Q)), {"down": np.array([2])}),
        (sparse.coo_matrix(Q), {"down": "none", "states": NAMES}),
        (Q[::-1, ::-1], {"down": 0, "initial": [0, 0, 1]}),
        (Q[::-1, ::-1], {"down": 0, "initial": "both", "states": NAMES[::-1]}),
        (pd.DataFrame(Q, NAMES, NAMES)[NAMES[::-1]], {"down": ["none"]}),
        (pd.DataFrame(Q, columns=NAMES), {"down": "none", "initial": pd.Series({"both": 1})}),
    ],
)
def test_a_generator_matrix(matrix, keys):
    assert mr.solve(mr.from_matrix(matrix, **keys)).mttf() == pytest.approx(64_000, rel=1e-12)


def test_a_large_sparse_generator():
    size = 30_000
    rates = 1 + np.arange(size - 1) / size
    model = mr.from_matrix(sparse.diags_array(rates, offsets=1), down=size - 1)
    assert mr.solve(model).mttf() == pytest.approx((1 / rates).sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("matrix", "keys", "message"),
    [
        (Q.T, {}, "row 0 sums to 0.123, not to 0; the columns do"),
        (Q[:2, :2], {}, "row 1 sums to -0.001"),
        (P, {}, "matrix of probabilities.*step="),
        (P.T, {"step": 1}, "pass the transpose"),
        (Q, {"step": 1}, "must be a probability"),
        (P, {"step": 0}, "step must be a positive time"),
        (-Q, {"states": NAMES}, "from state 'both' to 'one' is -0.002"),
        (Q * np.nan, {}, "is nan"),
        (Q[:2], {}, r"square, and its shape is \(2, 3\)"),
        ([[0, 1], [1]], {}, "rows of one length"),
        (Q, {"states": ["a", "b"]}, "names 2 states"),
        (Q, {"states": ["a", "b", "a"]}, "two states are named 'a'"),
        (Q, {"down": 3}, "unknown down state '3'"),
        (Q, {"down": None}, "say which states are down"),
        (pd.DataFrame(Q, NAMES, list("abc")), {}, "must name the same states"),
    ],
)
def test_a_wrong_matrix(matrix, keys, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.from_matrix(matrix, **{"down": 1} | keys)


def check_steps(model, step):
    solution, alive = mr.solve(model), P[:2, :2]
    down = np.linalg.matrix_power(P, 5)[0, 2]
    assert solution.unavailability([5 * step, 5.5 * step]) == pytest.approx([down, down])
    assert solution.unreliability(2 * step) == pytest.approx(0.05)
    assert solution.mttf() == pytest.approx(step * np.linalg.inv(np.eye(2) - alive)[0].sum())
    assert solution.unavailability() == pytest.approx(2 / 8)  # the balance is 5 : 1 : 2


ENTRIES = "0 0 0.9\n0 1 0.1\n1 0 0.5\n1 2 0.5\n2 1 0.25\n2 2 0.75\n"
DRN = "@type: DTMC\n@nr_states\n3\n@model\n" + "".join(
    f"state {i}{' init' * (i == 0)}\naction 0\n" + "".join(f"{j} : {p}\n" for j, p in enumerate(x))
    for i, x in enumerate(P.tolist())
)


@pytest.mark.parametrize(
    ("text", "suffix", "step"),
    [
        ("0.9,0.1,0\n0.5,0,0.5\n0,0.25,0.75\n", ".csv", 24),
        (",0,1,2\n0,90%,10%,\n1,50%,,50%\n2,,25%,75%\n", ".csv", 1),
        ("to/from,0,1,2\n0,,0.5,\n1,0.1,,0.25\n2,,0.5,\n", ".csv", 0.5),
        ("from\tto\tprobability\n" + ENTRIES.replace(" ", "\t"), ".tsv", 2),
        ("3 6\n" + ENTRIES, ".tra", 24),
        ("# Transitions (DTMC)\n3 6\n" + ENTRIES, ".tra", None),
        ("dtmc\n" + ENTRIES, ".tra", None),
        (DRN, ".drn", None),
        (DRN, ".drn", 3),
    ],
)
def test_a_discrete_time_chain_in_a_file(load, text, suffix, step):
    check_steps(load(text, suffix, down=2, step=step), step or 1)


@pytest.mark.parametrize("suffix", [".toml", ".csv", ".xlsx", ".drn", ".tra"])
def test_a_discrete_time_chain_is_saved_with_its_step(tmp_path, suffix):
    model = mr.from_matrix(P, down=2, step=24)
    model.add_reward("time", states={0: 1, 1: 1, 2: 1})
    mr.save(model, tmp_path / f"m{suffix}")
    check_steps(again := mr.load(tmp_path / f"m{suffix}"), 24)
    assert mr.solve(again).reward("time", 48) == pytest.approx(48)


def test_other_set_times_are_not_written_as_a_chain(pumps, tmp_path):
    pumps.add_transition("none", "both", every=100, at=[10, 30])
    with pytest.raises(mr.ModelError, match="happens at set times"):
        mr.save(pumps, tmp_path / "m.drn")
    mr.save(pumps, tmp_path / "m.csv")
    assert mr.load(tmp_path / "m.csv") == pumps


def test_rounded_probabilities_keep_a_small_chance_of_leaving(load):
    for text, suffix in (("1.000,1e-6\n0.5,0.5", ".csv"), ("dtmc\n0 0 1\n0 1 1e-6", ".tra")):
        assert mr.solve(load(text, suffix, down=1, step=1)).mttf() == pytest.approx(1e6, rel=1e-9)
    thirds = "0,0.333,0.333,0.333\n0,1,0,0\n0,0,1,0\n0,0,0,1"
    assert mr.solve(load(thirds, down=[1, 2, 3], step=1)).mttf() == pytest.approx(1, rel=1e-12)
    with pytest.raises(mr.ModelError, match=r"row 1: the state's probabilities sum to 0\.9,"):
        load("0.8,0.1\n0.5,0.5", down=1, step=1)


def test_a_file_without_a_type_that_looks_discrete_gets_a_warning(load):
    with pytest.warns(mr.ModelWarning, match="read as probabilities"):
        check_steps(load("3 6\n" + ENTRIES, ".tra", down=2), 1)
    with pytest.warns(mr.ModelWarning, match="read as rates"):
        load("3 3\n0 1 0.5\n0 2 0.5\n1 2 1\n", ".tra", down=2)
    with pytest.raises(mr.ModelError, match="a CTMC has no steps"):
        load("ctmc\n" + ENTRIES, ".tra", down=2, step=1)
