"""The embedded chain and competing general times, against the solver's numbers."""

from pathlib import Path

import numpy as np
import pytest
import sympy
from symbolic_models import GENERAL, random_model, value_of

import markovrel as mr
from markovrel.cli import main

STANDBY = Path(__file__).parents[2] / "docs/examples/cold-standby.toml"


@pytest.fixture(scope="module")
def standby():
    return mr.load(STANDBY)


def in_numbers(chain, model):
    """The states, the matrix of p_ij, and the mean times to the next regeneration."""
    states = list(chain.sojourn_times)
    matrix = np.zeros((len(states), len(states)))
    for (i, j), chance in chain.probabilities.items():
        matrix[states.index(i), states.index(j)] = value_of(chance, model)
    return states, matrix, np.array([value_of(chain.regeneration_times[i], model) for i in states])


def mean_time_to_absorption(chain, model):
    states, matrix, times = in_numbers(chain, model)
    alive = [i for i, state in enumerate(states) if model.states[state] != "down"]
    return np.linalg.solve(np.eye(len(alive)) - matrix[np.ix_(alive, alive)], times[alive])[0]


def test_the_table_gives_the_solvers_availability(standby):
    chain = mr.closed_form(standby, embedded=True)
    states, matrix, cycles = in_numbers(chain, standby)
    assert matrix.sum(axis=1) == pytest.approx(1, abs=1e-12)
    balance = np.vstack([(matrix.T - np.eye(len(states)))[1:], cycles])
    visits = np.linalg.solve(balance, np.eye(len(states))[-1])
    probabilities = mr.solve(standby).probabilities()
    for state in standby.states:  # every up state is entered only at a regeneration
        if standby.states[state] == "up":
            share = visits[states.index(state)] * value_of(chain.sojourn_times[state], standby)
            assert share == pytest.approx(probabilities[state], rel=1e-7)


def test_the_stopped_table_gives_the_solvers_mttf(standby):
    chain = mr.closed_form(standby, "mttf", embedded=True)
    expected = mr.solve(standby).mttf()
    assert mean_time_to_absorption(chain, standby) == pytest.approx(expected, rel=1e-7)


def test_the_table_is_the_textbooks(standby):
    chain = mr.closed_form(standby, embedded=True, general=True)
    lam, a, transform = *sympy.symbols("lambda a"), sympy.Function("g_h")
    assert chain.probabilities["S1", "S7"] == a * (1 - transform(lam))
    assert chain.sojourn_times["S1"] == (1 - transform(lam)) / lam
    assert r"p_{17}^{(6)} &= a \left(1 - h^{*}(\lambda)\right)" in chain.latex()
    assert r"\bar{G}(T)" in chain.latex()


@pytest.mark.parametrize("seed", range(8))
def test_rows_of_random_tables_sum_to_one(seed):
    model = random_model(seed, GENERAL, clocks=1)
    try:
        chain = mr.closed_form(model, embedded=True, symbols=[])
    except mr.SolverError as refusal:
        assert "lead back to each other" in str(refusal) or "run together" in str(refusal)
        return
    _, matrix, times = in_numbers(chain, model)
    assert matrix.sum(axis=1) == pytest.approx(np.isfinite(times) * 1.0, abs=1e-9)


@pytest.mark.parametrize("measure", ["availability", "reward_rate:profit"])
def test_a_repair_cut_short_in_several_states(standby, measure):
    expected = mr.solve(standby).estimate(measure).value
    assert value_of(mr.closed_form(standby, measure), standby) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("third", ["deterministic(3)", "weibull(1.5, 6)"])
def test_general_times_that_compete(third):
    model = mr.Model(up=["ok"], down=["worn", "hit", "stopped"], parameters={"lam": 0.1})
    model.add_transition("ok", "worn", time="weibull(2, 4)")
    model.add_transition("ok", "hit", time="rayleigh(5)")
    model.add_transition("ok", "hit", rate="lam")
    model.add_transition("ok", "stopped", time=third)
    formulas, solution = mr.closed_form(model, "failure_causes"), mr.solve(model)
    for state, chance in solution.failure_causes().items():
        assert value_of(formulas[state], model) == pytest.approx(chance, rel=1e-7)


def test_all_times_general_leaves_a_limit_fixed(standby):
    formula = mr.closed_form(standby, "mttf", general=True)
    assert formula == mr.closed_form(standby, "mttf", general=list("hgfre"))
    assert formula.has(sympy.Symbol("T"))


def test_a_derivative_of_a_transform_is_typeset_with_its_sign(tmp_path, capsys):
    model = mr.Model(up=["a", "b"], down=["c"], parameters={"lam": 0.1, "g": "weibull(2, 3)"})
    model.add_transition("a", "b", rate="lam")
    model.add_transition("b", "c", rate="lam")
    for state in "ab":
        model.add_transition(state, "a", time="g", clock="test")
    mr.save(model, path := tmp_path / "tested.toml")
    main(["formula", str(path), "--embedded", "--general", "all", "--format", "latex"])
    # The chance of one failure in a period is λ E[X exp(−λX)] = −λ g*′(λ).
    assert r"^{(\text{b})} &= - \lambda g^{*\prime}(\lambda)" in capsys.readouterr().out
