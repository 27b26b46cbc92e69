import math
import pickle

import pytest

import markovrel as mr

TIGHT = {"rel": 1e-10, "abs": 0}


def pair(form, repeat_phases=False, first=None):
    """Two units. For 10 h they fail three times as fast; after that, both are needed for 20 h."""
    both = {"graph": {"down": [1, 0]}, "rules": {"down_when": "n < 2"}}
    phases = [
        first or {"name": "hot", "duration": "length", "parameters": {"stress": "3*stress"}},
        {"name": "both", "duration": 20, **both.get(form, {"structure": "series(A, B)"})},
    ]
    parameters = {"stress": 1, "lam": "0.01*stress", "life": "exponential(lam)", "length": 10}
    keys = {"phases": phases, "repeat_phases": repeat_phases, "parameters": parameters}
    if form == "rules":
        rules = [{"rate": "n*lam", "set": {"n": "n - 1"}}]
        return mr.from_rules(variables={"n": 2}, rules=rules, down_when="n == 0", **keys)
    if form == "units":
        units = {name: {"life": "life"} for name in "AB"}
        return mr.from_units(units=units, structure="parallel(A, B)", **keys)
    model = mr.Model([2, 1], [0], **keys)
    model.add_transition(2, 1, rate="2*lam")
    model.add_transition(1, 0, time="life")
    return model


FORMS = pytest.mark.parametrize("form", ["graph", "rules", "units"])


@FORMS
def test_a_phase_changes_rates_and_what_is_down(form):
    solution = mr.solve(pair(form))
    expected = [1 - math.expm1(-0.27) ** 2, math.exp(-0.6), math.exp(-0.6 - 0.02 * 90)]
    assert solution.reliability([9, 10, 100]) == pytest.approx(expected, **TIGHT)
    assert solution.expected_failures(10) == pytest.approx(-math.expm1(-0.6), **TIGHT)
    early = -2 * math.expm1(-0.3) / 0.03 + math.expm1(-0.6) / 0.06
    assert solution.mttf() == pytest.approx(early + math.exp(-0.6) / 0.02, rel=1e-9)


@FORMS
def test_repeated_phases_begin_again(form):
    lasts = math.exp(-0.5 - 0.15)  # each unit, for a whole cycle and five hours
    found = mr.solve(pair(form, repeat_phases=True)).availability(35)
    assert found == pytest.approx(1 - (1 - lasts) ** 2, **TIGHT)


@FORMS
def test_parameters_reach_the_phases(form):
    model = pair(form)
    mr.solve(model).reliability(1)
    other = model.with_parameters(lam="0.02*stress^2", length=1)
    assert mr.solve(other).reliability(2) == pytest.approx(math.exp(-2 * 0.2), **TIGHT)
    swept = mr.sweep(model, "reliability", {"length": [1, 2, 3, 4]}, t=5)["reliability"]
    assert swept == pytest.approx([math.exp(-0.1 - 0.04 * x) for x in (1, 2, 3, 4)], **TIGHT)


@FORMS
def test_phases_are_saved_and_flattened(form, tmp_path):
    model = pair(form, repeat_phases=True)
    mr.save(model, tmp_path / "model.toml")
    assert mr.load(tmp_path / "model.toml") == model == pickle.loads(pickle.dumps(model))
    assert model != pair(form)
    for same in (mr.from_networkx(model.graph), model.expand_stages()):
        assert mr.solve(same).mttf() == pytest.approx(mr.solve(model).mttf(), rel=1e-9)


def test_states_are_reported_without_their_phase():
    solution, q = mr.solve(pair("graph")), -math.expm1(-0.3)
    assert list(pair("rules").states) == ["n=2", "n=1", "n=0"]
    assert solution.probabilities(10) == pytest.approx(
        {"2": (1 - q) ** 2, "1": 2 * q * (1 - q), "0": q * q}
    )
    assert solution.failure_causes() == pytest.approx({"1": 1 - q * q, "0": q * q})


@pytest.mark.parametrize(("form", "states"), [("graph", {2: "stress"}), ("rules", "stress*(n==2)")])
def test_a_reward_follows_the_parameters_of_the_phase(form, states):
    (model := pair(form)).add_reward("wear", states=states)
    found = mr.solve(model).reward_rate("wear", [5, 15])
    assert found == pytest.approx([3 * math.exp(-0.3), math.exp(-0.7)], **TIGHT)


def test_a_clock_keeps_its_age_and_takes_the_speed_of_the_phase():
    phases = [{"duration": 4, "parameters": {"load": 2}}, {"name": "rest"}]
    model = mr.Model(["ok"], ["failed"], parameters={"load": 1}, phases=phases)
    model.add_transition("ok", "failed", time="erlang(2, 0.1)", speed="load")
    assert mr.solve(model).reliability(6) == pytest.approx(2 / math.e, **TIGHT)  # at the age 10


@FORMS
@pytest.mark.parametrize(
    ("first", "message"),
    [
        ({"duration": 0}, "duration must be positive"),
        ({"name": "x"}, "give its duration"),
        ({"duration": 1, "name": "both"}, "no other has"),
        ({"duration": 1, "parameters": {"stres": 2}}, "did you mean 'stress'"),
        ({"duration": 1, "parameters": {"stress": "lam"}}, "circular"),
        ({"duration": 1, "length": 2}, "unknown key"),
    ],
)
def test_a_bad_phase_is_refused(form, first, message):
    with pytest.raises(mr.ModelError, match=message):
        pair(form, first=first)


@pytest.mark.parametrize("form", ["graph", "units"])
def test_a_phase_cannot_change_a_general_time(form):
    first = {"duration": 1, "parameters": {"life": "weibull(2, 10)"}}
    with pytest.raises(mr.ModelError, match="general time"):
        mr.solve(pair(form, first=first))
