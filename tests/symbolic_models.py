"""Seeded random models in symbols, and the value of a formula at a model's own numbers."""

import math
import warnings

import numpy as np
import pytest
import sympy

import markovrel as mr

RATES = ["a", "b", "2*c", "a + b", "r", "0.37", "p*c", "1/m", "zero", "a*(1 - p)"]
PHASE_TYPES = [
    "exponential(rate=b)",
    "exponential(mean=m)",
    "erlang(2, c)",
    "gamma(shape=k, scale=m/k)",
    "hypoexponential([a, b])",
    "hyperexponential([p, 1 - p], [a, 3*c])",
    "phase_type([p, 1 - p], [[-a - b, a], [c, -c]])",
    "weibull(shape=1, scale=m)",
    "named",
]
GENERAL = [
    "deterministic(m)",
    "uniform(m/2, 2*m)",
    "gamma(shape=1.5, rate=b)",
    "rayleigh(m)",
    "empirical([0.5, 1, m])",
]


def random_model(seed, times=PHASE_TYPES, size=4, clocks=2):
    """Every kind of state and edge. With ``clocks=1``, no two times run together."""
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    parameters = {name: round(float(rng.uniform(0.2, 2)), 3) for name in "abcm"}
    parameters |= {"p": 0.3, "k": 2, "zero": 0, "r": "2*a + c", "named": "erlang(2, r)"}
    states = [f"s{i}" for i in range(size)]
    initial = pick([None, None, {"s0": "p", pick(states[1:]): "1 - p"}])
    model = mr.Model(up=["s0"], down=[states[-1]], initial=initial, parameters=parameters)
    for state in states[1:-1]:
        model.add_state(state, pick(["up", "up", "down", "planned"]))
    model.add_transition("s0", "s1", rate="a", label="call")
    for _ in range(size + 1):
        delay = pick(times) if rng.random() < 0.15 else None
        label = pick([None, "call"])
        model.add_transition(pick(states), pick(states), rate=pick(RATES), delay=delay, label=label)
    for clock in range(clocks):
        time = pick(times)
        for state in rng.choice(states, rng.integers(1, 3), replace=False).tolist():
            for share in pick([[None], [None], ["p", "1 - p"]]):
                keys = {"clock": f"c{clock}", "probability": share, "label": pick([None, "call"])}
                model.add_transition(state, pick(states), time=time, **keys)
    model.add_reward("profit", states={"s0": "10*k", "s1": 3}, events={"call": "-m"})
    return model


def quietly(function, *arguments, **keywords):
    """Random graphs have unreachable states and dead ends, which earn warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mr.ModelWarning)
        return function(*arguments, **keywords)


def value_of(formula, model, **more):
    """The formula with the model's numbers put in by name."""
    numbers = {name: x for name, x in model.parameters.items() if isinstance(x, int | float)}
    values = {sympy.Symbol(name): sympy.Rational(repr(x)) for name, x in (numbers | more).items()}
    return float(formula.xreplace(values).evalf(17, maxn=300))


def assert_same(found, expected, rel, floor=0.0):
    """Numbers, or mappings of numbers."""
    if not isinstance(expected, dict):
        found, expected = {"": found}, {"": expected}
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        close = value if math.isinf(value) else pytest.approx(value, rel=rel, abs=floor)
        assert found[key] == close, key


def assert_solves_alike(model, measure, t=None, rel=1e-9, floor=0.0, **options):
    """The formula with the model's numbers is what ``solve`` gives."""
    formula = quietly(mr.closed_form, model, measure, of=None if t is None else "t", **options)
    times = {} if t is None else {"t": t}
    if isinstance(formula, dict):
        found = {state: value_of(part, model, **times) for state, part in formula.items()}
    else:
        found = value_of(formula, model, **times)
    assert_same(found, quietly(mr.solve, model).estimate(measure, t).value, rel, floor)
