"""Sparse solvers, against products of independent units and birth-death formulas."""

import math

import numpy as np
import pytest
from graphs import assert_holds

import markovrel as mr


def independent(units, down_from):
    names = [f"x{i}" for i in range(len(units))]
    rules = [
        {"when": f"{name} == {state}", "rate": rates[state], "set": {name: 1 - state}}
        for name, rates in zip(names, units, strict=True)
        for state in (0, 1)
    ]
    down = f"{' + '.join(names)} >= {down_from}"
    return mr.from_rules(variables=dict.fromkeys(names, 0), rules=rules, down_when=down)


def unavailability(units, down_from, t):
    failed = np.ones(1)
    for lam, mu in units:
        q = lam / (lam + mu) * -math.expm1(-(lam + mu) * t)
        failed = np.convolve(failed, [1 - q, q])
    return failed[down_from:].sum()


def first_passage(births, deaths):
    step = total = 0
    for birth, death in zip(births, deaths, strict=True):
        step = (1 + death * step) / birth
        total += step
    return total


def queue(length, arrivals, down_from, *more):
    rules = [
        {"when": f"q < {length}", "rate": arrivals, "set": {"q": "q + 1"}},
        {"when": "q > 0", "rate": 1, "set": {"q": "q - 1"}},
    ]
    return mr.from_rules(variables={"q": 0}, rules=[*rules, *more], down_when=f"q >= {down_from}")


def test_sixteen_stiff_units_keep_their_digits():
    units = [(1e-6, 1.0)] * 16
    solution = mr.solve(independent(units, 16), "markov")
    times = [1, 1e12, math.inf]
    truth = [unavailability(units, 16, t) for t in times]
    assert_holds(solution.estimate("unavailability", times), truth, 1e-8)
    mttf = first_passage(1e-6 * np.arange(16, 0, -1), range(16))
    assert_holds(solution.estimate("mttf"), mttf, 1e-8)
    # Failure is so rare that the time to it is exponential to ninety digits.
    assert_holds(solution.estimate("reliability", 3 * mttf), math.exp(-3), 1e-8)
    assert_holds(solution.estimate("ttf_variance"), mttf**2, 1e-8)
    assert_holds(solution.estimate("hazard"), 1 / mttf, 1e-8)


def test_an_unavailability_of_1e_38_among_65536_states_keeps_its_digits():
    units = [(10 ** (-2.9 + i / 15), 1.0 + i / 50) for i in range(16)]
    truth = [unavailability(units, 16, t) for t in (5, math.inf)]
    assert 1e-40 < truth[-1] < 1e-38
    solution = mr.solve(independent(units, 16), "markov")
    assert_holds(solution.estimate("unavailability", [5, math.inf]), truth, 1e-8)


@pytest.mark.parametrize(
    ("units", "down_from"),
    [
        ([(1 + i / 9, 1.0) for i in range(13)], 9),
        ([(5.0, 0.01)] * 12, 12),
        ([(0.1, 1.0)] * 6 + [(1e-6 * i, 1e-5) for i in range(1, 8)], 6),
        ([(10 ** (-i / 3 - 1), 10 ** (-i / 3)) for i in range(14)], 5),
        ([(1e-3, 1.0)] * 7 + [(1e-5, 0)] * 6, 8),
        ([(1e-3 * i, 0.5) for i in range(1, 10)], 3),
    ],
    ids=["no likely state", "far from the start", "two speeds", "many speeds", "unrepaired", "512"],
)
def test_independent_units(units, down_from):
    times = [0, 0.3, 50, math.inf]
    truth = [unavailability(units, down_from, t) for t in times]
    estimate = mr.solve(independent(units, down_from), "markov").estimate("unavailability", times)
    assert_holds(estimate, truth, 1e-8)


@pytest.mark.parametrize("t", [30, 400, 1e4, 1e7])
def test_a_chain_near_its_limit_equals_the_same_chain_counted(t):
    """Twelve alike units, listed as 4,096 states and counted as 13, where nothing is skipped."""
    listed = mr.solve(independent([(0.08, 1.0)] * 12, 7), "markov")
    counted = mr.Model(up=range(7), down=range(7, 13))
    for i in range(12):
        counted.add_transition(i, i + 1, rate=0.08 * (12 - i))
        counted.add_transition(i + 1, i, rate=i + 1)
    for measure in ("unreliability", "hazard", "mean_unavailability", "expected_failures"):
        if measure != "hazard" or t < 1e5:
            truth = mr.solve(counted).estimate(measure, t).value
            assert_holds(listed.estimate(measure, t), truth, 1e-8, 1e-12)


def test_a_stiff_chain_far_from_its_limit_is_not_stepped_through():
    units = list(zip(np.geomspace(1e-7, 1e-3, 11), np.geomspace(1e-4, 60, 11), strict=True))
    times = [2e4, 1e9]
    truth = [unavailability(units, 3, t) for t in times]
    assert_holds(
        mr.solve(independent(units, 3), "markov").estimate("unavailability", times), truth, 1e-8
    )


def test_every_state_of_a_large_chain_has_its_digits():
    chances = mr.solve(independent([(1e-4, 1.0)] * 11, 3), "markov").probabilities([2, math.inf])
    q = np.array([unavailability([(1e-4, 1.0)], 1, t) for t in (2, math.inf)])
    for state, value in chances.items():
        failed = state.count("=1")
        assert value == pytest.approx(q**failed * (1 - q) ** (11 - failed), rel=1e-8, abs=0)


@pytest.mark.parametrize(("arrivals", "down_from"), [(0.5, 900), (0.999, 4990), (1.5, 4990)])
def test_a_long_thin_chain(arrivals, down_from):
    solution = mr.solve(queue(5000, arrivals, down_from))
    shares = arrivals ** (np.arange(5001.0) - 5000 * (arrivals > 1))
    truth = shares[down_from:].sum() / shares.sum()
    assert_holds(solution.estimate("unavailability"), truth, 1e-8, 1e-12)
    mttf = first_passage([arrivals] * down_from, [0] + [1] * (down_from - 1))
    assert_holds(solution.estimate("mttf"), mttf, 1e-8, 1e-12)


def test_a_thin_chain_with_a_hub():
    """With resets to 0, the queue's length is geometric in the root of a quadratic."""
    model = queue(4000, 1.0, 500, {"when": "q > 0", "rate": 1e-3, "set": {"q": 0}})
    ratio = (2.001 - math.sqrt(2.001**2 - 4)) / 2
    assert_holds(mr.solve(model).estimate("unavailability"), ratio**500, 1e-8, 1e-10)


def test_an_mttf_past_the_largest_float_is_refused():
    with pytest.raises(mr.SolverError, match="range of floating-point"):
        mr.solve(queue(1400, 0.5, 1400), "markov").mttf()
