import importlib
import math

import pytest
from installing import UNIT, offering, plant

import markovrel as mr


def unit():
    model = mr.Model(up=["ok"], down=["failed"], parameters={"life": "exponential(mean=5)"})
    model.add_transition("ok", "failed", time="life")
    return model


def test_an_installed_plugin_is_found(monkeypatch, tmp_path):
    plant(monkeypatch, tmp_path, "cold", offering("'cold', unit"))
    assert mr.solve(mr.build("cold", spares=2, lam=0.1)).mttf() == pytest.approx(30)
    assert mr.configurations()["cold"].description == "One unit with cold spares."


FAULTS = {
    r"cannot be imported: ModuleNotFoundError.*faulty.py, line 1": "import no_such_module",
    "cannot be imported: SyntaxError": "def (",
    "cannot be imported: SystemExit": "raise SystemExit(3)",
    "did you mean 'markovrel_configurations'": offering(
        "'x', unit", hook="@mr.hookimpl\ndef markovrel_configuration"
    ),
    "needs @markovrel.hookimpl": offering("'x', unit", hook="def markovrel_configurations"),
    "it offers nothing": UNIT,
    "markovrel_configurations: ZeroDivisionError": offering("'x', 1/0"),
    "cannot name a configuration": offering("'a b', unit"),
    "two configurations named 'x'": offering("'x', unit", "'x', unit"),
    "'standby' is left out, since plug-in 'yang-1995'": offering("'standby', unit"),
    "hooks cannot be registered": UNIT + "@mr.hookimpl\ndef markovrel_configurations(x): ...",
    "must return a list of Configuration": UNIT
    + "@mr.hookimpl\ndef markovrel_configurations(): return [unit]",
    "'weibull' is built in": UNIT
    + "@mr.hookimpl\ndef markovrel_families(): return {'weibull': unit}",
}


@pytest.mark.parametrize("report", FAULTS)
def test_a_faulty_plugin_is_reported_and_the_rest_work(monkeypatch, tmp_path, report):
    plant(monkeypatch, tmp_path, "faulty", FAULTS[report])
    plant(monkeypatch, tmp_path, "sound", offering("'cold', unit"))
    with pytest.warns(mr.PluginWarning, match=f"plug-in 'faulty': .*{report}"):
        assert "cold" in mr.configurations()
    assert "human_error" in mr.build("standby").states


def test_a_repeated_plugin_name_replaces_nothing(monkeypatch, tmp_path):
    plant(monkeypatch, tmp_path, "a_copy", offering("'cold', unit"), entry="kim-1993")
    with pytest.warns(mr.PluginWarning, match="the name 'kim-1993' is taken by markovrel"):
        assert {"cold", "two-unit-maintenance"} <= set(mr.configurations())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("imported_first", [False, True])
def test_a_plugin_may_use_the_registry_as_it_is_imported(monkeypatch, tmp_path, imported_first):
    source = "import markovrel as mr\nBASE = mr.build('standby')\n" + offering("'cold', unit")
    plant(monkeypatch, tmp_path, "eager", source)
    if imported_first:
        importlib.import_module("eager")
    assert "cold" in mr.configurations()


def test_a_program_replaces_its_own_configuration_but_no_other():
    mr.register(mr.Configuration("mine", mr.Model))
    mr.register(mr.Configuration("mine", unit))
    assert mr.solve(mr.build("mine")).mttf() == pytest.approx(5)
    with pytest.raises(mr.ModelError, match="belongs to plug-in 'yang-1995'"):
        mr.register(mr.Configuration("standby", unit))


@pytest.mark.parametrize(
    ("name", "advice"),
    [("stand-by", "did you mean 'standby'"), ("gayathri", "parallel-series, bridge")],
)
def test_an_unknown_name_gets_advice(name, advice):
    with pytest.raises(mr.ModelError, match=advice):
        mr.build(name)


FAMILY = """
import markovrel as mr
from scipy import stats

@mr.hookimpl
def markovrel_families():
    return {"half_normal": lambda scale: stats.halfnorm(scale=scale)}
"""


@pytest.mark.parametrize(
    ("method", "rel"), [("regenerative", 1e-7), ("stages", 2e-3), ("simulation", 2e-2)]
)
def test_a_family_works_in_files_and_with_each_method(monkeypatch, tmp_path, method, rel):
    plant(monkeypatch, tmp_path, "halves", FAMILY)
    model = mr.Model(up=["ok"], down=["worn", "hit"])
    model.add_transition("ok", "worn", time="half_normal(scale=2)")
    model.add_transition("ok", "hit", rate=0.5)
    mr.save(model, tmp_path / "model.toml")
    solution = mr.solve(mr.load(tmp_path / "model.toml"), method, runs=50_000, seed=1)
    transform = math.exp(0.5) * math.erfc(1 / math.sqrt(2))  # at s = 1/scale
    assert solution.mttf() == pytest.approx((1 - transform) / 0.5, rel=rel)


def test_a_family_of_stages_is_solved_exactly():
    mr.register_family("two_steps", lambda mean: mr.distributions.Erlang(2, 2 / mean))
    solution = mr.solve(unit().with_parameters(life="two_steps(mean=4)"), "markov")
    assert solution.reliability(2) == pytest.approx(2 / math.e)


@pytest.mark.parametrize("name", ["exp", "gamma", "scipy_fisk", "two words"])
def test_a_family_cannot_take_a_name_with_another_meaning(name):
    with pytest.raises(mr.ModelError, match=name):
        mr.register_family(name, mr.distributions.Exponential)
