"""What labels say."""

import numpy as np
import pytest
from render.test_diagrams import SVG, captions, drawn, groups, states, texts

import markovrel as mr
from markovrel.expressions.evaluation import evaluate
from markovrel.expressions.parser import parse
from markovrel.expressions.simplification import as_multiple, simplify

__all__ = ["drawn"]


def one_arrow(**timing):
    model = mr.Model(["a"], ["b"], parameters={"n": 9, "lam": 2, "mu": 3, "p": 0.5, "PSC": 0.1})
    model.add_transition("a", "b", **timing)
    return model


@pytest.mark.parametrize(
    ("rate", "written"),
    [
        ("n - 0 - 0 - 0 - 0", "n"),
        ("(n - 1 - 0 - 1)*lam", "(n − 2)λ"),
        ("1 - (1 - p)", "p"),
        ("0 - 1 + n", "n − 1"),
        ("lam + 0*mu/n + 2*lam", "3λ"),
        ("1/(1/mu)", "μ"),
        ("1*lam/1/n/mu", "λ/(nμ)"),
        ("1/24 + 1/24", "2/24"),
    ],
)
def test_labels_are_simplified(drawn, rate, written):
    assert captions(drawn(one_arrow(rate=rate))) == [written]


def test_simplifying_keeps_the_value():
    rng = np.random.default_rng(0)
    values = {"a": 1.37, "b": 0.41}

    def text(depth):
        if not depth or rng.random() < 0.2:
            return str(rng.choice(["a", "b", "-a", "0", "1", "2", "3", "0.5", "a^2", "b^1"]))
        operators = rng.choice([*"+-*/"], rng.integers(1, 4))
        return f"({text(depth - 1)}{''.join(f' {x} {text(depth - 1)}' for x in operators)})"

    checked = 0
    for source in (text(3) for _ in range(400)):
        try:
            expected = eval(source.replace("^", "**"), dict(values))
        except ZeroDivisionError:
            continue
        count, rest = as_multiple(simplify(parse(source), lambda name: name, divide=False))
        assert count * evaluate(rest, values) == pytest.approx(expected, abs=1e-9), source
        checked += 1
    assert checked > 200


def test_a_label_is_never_broken_inside_a_bracket(drawn):
    rate = "(n - 1)*(1 - p)*(n + mu + lam + p - 1)*(1 - PSC)*lam + p*(1 - PSC)*lam"
    first, second = captions(drawn(one_arrow(rate=rate)))[0].split(" / ")
    assert first.endswith("(1 − PSC)λ")
    assert second == "+ p(1 − PSC)λ"


def test_an_exponential_time_is_a_rate(drawn):
    model = one_arrow(time="exponential(mean=1/mu)", clock="c", probability="p")
    model.add_transition("a", "b", time="exponential(mean=1/mu)", clock="c", probability="1 - p")
    root = drawn(model)
    assert captions(root) == ["(1 − p)μ", "pμ"]
    assert not any(path.get("stroke-dasharray") for path in root.iter(f"{SVG}path"))


def test_a_numbered_state_has_a_subscript(drawn):
    found = states(drawn(mr.Model(["S0", "pump0"])))
    lowered = {
        name: [x.text for x in g.iter(f"{SVG}tspan") if x.get("dy")] for name, g in found.items()
    }
    assert lowered == {"S0": ["0"], "pump0": []}


@pytest.mark.parametrize(("guard", "but"), [("n >= 0", "."), ("n != 5", " but n=5.")])
def test_an_event_of_every_state_is_not_a_loop_on_each(drawn, guard, but):
    rules = [
        {"when": "n < 5", "rate": 1, "set": {"n": "n + 1"}},
        {"when": guard, "time": "uniform(8, 9)", "set": {"n": "n*(n != 4)"}},
    ]
    root = drawn(mr.from_rules(variables={"n": 0}, rules=rules, down_when="n > 3"))
    assert captions(root) == ["1"] * 5 + ["uniform(8, 9) / shared clock"]
    assert any(f"uniform(8, 9) occurs in every state{but}" in text for text in texts(root))
    assert not any("rule" in text for text in texts(root))


def proof_tested(**keys):
    transitions = [
        {"from": "ok", "to": "hidden", "rate": "c*lam"},
        {"from": "hidden", "to": "repair", "every": "T", "at": 10, "probability": 0.9},
        {"from": "repair", "to": "ok", "time": "uniform(1, 2)", "speed": 0.5},
    ]
    states = {"up": ["ok"], "down": ["hidden", "repair"]}
    parameters = {"lam": 1e-3, "c": 0.5, "T": 100}
    return mr.from_dict({**states, "transitions": transitions, "parameters": parameters, **keys})


def test_set_times_and_speeds_are_shown(drawn):
    root = drawn(proof_tested())
    assert captions(root) == [
        "cλ",
        "every T from 10 / probability 0.9",
        "uniform(1, 2) / speed 0.5",
    ]
    assert len({group[0].get("stroke-dasharray") for group in groups(root, "transition")}) == 3
    root = drawn(proof_tested(), compact=True)
    assert captions(root) == ["at τ / prob. 0.9", "cλ", "g(t) / speed 0.5"]
    assert "τ: every T from 10" in texts(root)


def test_phases_are_listed_and_what_they_change_stays_a_symbol(drawn):
    climb = {"name": "climb", "duration": 2, "parameters": {"lam": "3*lam"}, "down": ["hidden"]}
    root = drawn(proof_tested(phases=[climb, {"name": "cruise"}]), numbers=True)
    assert set(states(root)) == {"ok", "hidden", "repair"}
    assert "0.5λ" in captions(root)
    assert "Phase 1, climb, lasts 2; λ becomes 3λ; down: hidden." in texts(root)


def test_a_discrete_time_chain_shows_its_probabilities(drawn):
    root = drawn(mr.from_matrix([[0.9, 0.1], [0.25, 0.75]], down=[1], step=24))
    assert captions(root) == ["0.1", "0.25"]
    assert any("every 24" in text for text in texts(root))


def test_units_of_time_are_upright_or_converted(drawn):
    model = mr.Model(["a"], ["b"], time_unit="day")
    model.add_transition("a", "b", time="exponential(mean=12 h)")
    root = drawn(model)
    assert captions(root) == ["1/(12 h)"]
    assert not [x for x in groups(root, "label")[0].iter() if x.get("font-style")]
    assert "Time unit: day." in texts(root)
    assert captions(drawn(model, numbers=True)) == ["2"]
