import numpy as np
import pytest
from symbolic_models import assert_same, quietly, random_model

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.core.expansion import expanded_model

MEASURES = [
    ("mttf", None),
    ("ttf_variance", None),
    ("unavailability", None),
    ("reliability", 1.5),
    ("expected_failures", 1.5),
    ("reward:profit", 1.5),
]


def assert_equivalent(expanded, model, measures=MEASURES, rel=1e-10):
    found, expected = (quietly(mr.solve, x, rtol=1e-6) for x in (expanded, model))
    for measure in measures:
        assert_same(found.estimate(*measure).value, expected.estimate(*measure).value, rel, 1e-14)


def pair(time, clock="crew", **parameters):
    model = mr.Model(up=["both", "one"], down=["none"], parameters={"lam": 0.1} | parameters)
    model.add_transition("both", "one", rate="2*lam")
    model.add_transition("one", "none", rate="lam")
    model.add_transition("one", "both", time=time, clock=clock, label="repair")
    model.add_transition("none", "one", time=time, clock=clock, label="repair")
    model.add_reward("profit", states={"both": 2, "one": 1}, events={"repair": -1})
    return model


@pytest.mark.parametrize("seed", range(25))
def test_random_models_keep_their_measures_also_at_other_values(seed):
    model = random_model(seed)
    expanded = model.expand_stages()
    assert all(
        "rate" in keys and "delay" not in keys for *_, keys in expanded.graph.edges(data=True)
    )
    assert_equivalent(expanded, model)
    changes = {"a": 0.71, "b": 1.9, "c": 0.23, "m": 3.0, "p": 0.8, "zero": 0.4}
    kept = {name: x for name, x in changes.items() if name in expanded.parameters}
    assert_equivalent(expanded.with_parameters(**kept), model.with_parameters(**changes))


def test_a_running_clock_keeps_its_stage():
    expanded = pair("erlang(2, mu)", mu=1).expand_stages()
    edges = {(i, j): keys["rate"] for i, j, keys in expanded.graph.edges(data=True)}
    assert edges == {
        ("both", "one [crew 1]"): "2*lam",
        ("one [crew 1]", "none [crew 1]"): "lam",
        ("one [crew 2]", "none [crew 2]"): "lam",
        ("one [crew 1]", "one [crew 2]"): "mu",
        ("none [crew 1]", "none [crew 2]"): "mu",
        ("one [crew 2]", "both"): "mu",
        ("none [crew 2]", "one [crew 1]"): "mu",
    }
    assert mr.from_dict(mr.to_dict(expanded)) == expanded


def test_what_fixed_the_number_of_stages_is_no_longer_a_parameter():
    model = pair("repair", k=3, mttr=2, repair="gamma(shape=k, rate=k/mttr)")
    expanded = model.expand_stages()
    assert set(expanded.parameters) == {"lam", "mttr"}
    assert_equivalent(expanded.with_parameters(mttr=5), model.with_parameters(mttr=5))


@pytest.mark.parametrize(
    "time",
    ["erlang(3, mu)", "erlang(1000000, mu)", "hypoexponential([1, mu])", "exponential(rate=0)"],
)
def test_a_stage_of_rate_zero_never_completes(time):
    expanded = pair(time, mu=0).expand_stages()
    assert quietly(mr.solve, expanded).mttf() == pytest.approx(1 / 0.2 + 1 / 0.1)


def test_a_generator_whose_row_sums_to_zero_by_rounding():
    time = "phase_type([1, 0, 0], [[-c, a, b], [0, -1, 0], [0, 0, -2]])"
    model = pair(time, a=0.1, b=0.2, c=0.3)
    assert_equivalent(model.expand_stages(), model)


def test_a_reward_on_a_pending_state_is_kept():
    model = mr.Model(up=["ok"], down=["lost"], parameters={"mu": 4})
    model.add_transition("ok", "lost", rate=1, delay="erlang(2, mu)")
    model.add_reward("waiting", states={"lost (pending)": 1})
    assert mr.solve(model.expand_stages()).reward("waiting") == pytest.approx(2 / 4)


def test_a_reward_on_an_event_that_cannot_happen_is_zero():
    model = pair("erlang(2, 1)")
    model.add_transition("both", "none", rate=0, label="flood")
    model.add_reward("floods", events={"flood": 1})
    assert mr.solve(model.expand_stages()).reward("floods", 10) == 0


def test_a_stage_never_takes_the_name_of_a_state():
    model = pair("erlang(2, 1)")
    model.add_state("one [crew 1]", "down")
    model.add_transition("both", "one [crew 1]", rate=0.01)
    assert_equivalent(model.expand_stages(), model)


def test_generated_models_lose_the_parameters_that_shaped_them():
    model = mr.from_rules(
        variables={"failed": 0},
        rules=[
            {"rate": "(n - failed)*lam + cc*(failed < n)", "set": {"failed": "failed + 1"}},
            {"when": "failed > 0", "time": "erlang(2, mu)", "set": {"failed": "failed - 1"}},
            {"when": "failed == 0", "rate": "cc", "set": {"failed": "2"}},
        ],
        down_when="failed >= 2",
        parameters={"n": 3, "lam": 0.1, "mu": 1, "cc": 0},
    )
    model.add_reward("profit", states="10*(n - failed)")
    expanded = model.expand_stages()
    assert set(expanded.parameters) == {"lam", "mu"}
    assert_equivalent(expanded.with_parameters(mu=3), model.with_parameters(mu=3))


def test_a_bound_beyond_the_first_thousands_of_states_is_lost_too():
    model = mr.from_rules(
        variables={"failed": 0},
        rules=[{"when": "failed < n", "rate": "n*lam", "set": {"failed": "failed + 1"}}],
        down_when="failed == n",
        parameters={"n": 2100, "lam": 1},
    )
    assert set(model.expand_stages().parameters) == {"lam"}


def test_rates_in_time_are_kept():
    model = mr.Model(up=["ok"], down=["worn", "slip"], parameters={"b": 0.2, "wear": "2*b*t"})
    model.add_transition("ok", "worn", rate="wear")
    model.add_transition("ok", "slip", time="erlang(2, 1)")
    found = mr.solve(model.expand_stages()).reliability(2)
    assert found == pytest.approx(np.exp(-0.2 * 4) * 3 * np.exp(-2), rel=1e-7)


def test_other_times_are_refused_or_fitted():
    model = pair("weibull(shape=2, scale=scale)", scale=2)
    with pytest.raises(mr.ModelError, match=r"clock 'crew' has the time weibull.*fit"):
        model.expand_stages()
    fitted = model.expand_stages(fit=12)
    assert set(fitted.parameters) == {"lam"}
    assert_equivalent(fitted, model, [("mttf", None), ("unavailability", None)], rel=5e-3)


def test_kept_general_clocks_stay_apart_and_run_across_stages():
    model = mr.Model(up=["ok"], down=["failed"])
    model.add_transition("ok", "failed", time="erlang(2, 1)")
    model.add_transition("ok", "failed", time="weibull(2, 3)")
    model.add_transition("ok", "failed", time="weibull(3, 4)")
    edges = expanded_model(unwrap(model), keep_general=True).graph.digraph.edges(data=True)
    clocks = sorted((keys["time"], keys["clock"]) for *_, keys in edges if "time" in keys)
    assert (
        clocks == [("weibull(2, 3)", "ok to failed")] * 2 + [("weibull(3, 4)", "ok to failed'")] * 2
    )
