import math
from pathlib import Path

import pytest
from installing import UNIT, offering

import markovrel as mr
from markovrel.cli import verifying
from markovrel.registry import loading
from markovrel.render.overview import Result

PUMP = """
up = ["ok"]
down = ["=failed"]
parameters = { lam = 0.01, mu = 0.49 }
transitions = [
  { from = "ok", to = "=failed", rate = "lam" },
  { from = "=failed", to = "ok", rate = "mu" },
]
"""


@pytest.fixture(autouse=True)
def files(run, monkeypatch):
    monkeypatch.setattr(loading, "registry", loading.Registry())
    Path("pump.toml").write_text(PUMP)


def test_the_main_job(run):
    status, out, err = run("solve", "standby")
    assert (status, err) == (0, "")
    for part in ("gamma(shape=2, rate=0.001)", "availability", "mttf", "common_cause", "Over time"):
        assert part in out
    assert "omega" not in out  # accepted, but not in force with a constant human error


def test_json_has_a_record_for_each_measure_and_time(run):
    measures = ["-m", "availability", "-m", "mttf", "-m", "failure_causes"]
    outcome = run("solve", "pump.toml", *measures, "--time", "2,inf", "--format", "json")
    assert [(x["measure"], x["t"], x["value"]) for x in outcome.results] == [
        ("availability", 2, pytest.approx(0.98 + 0.02 / math.e)),
        ("availability", None, pytest.approx(0.98)),
        ("mttf", None, pytest.approx(100)),
        ("failure_causes", None, {"=failed": pytest.approx(1)}),
    ]
    assert list(outcome.results[0]) == ["measure", "t", "value", "error", "method"]


def test_infinity_is_a_string_in_json(run):
    outcome = run("solve", "pump.toml", "--set", "lam=0", "-m", "mttf", "--format", "json")
    assert outcome.results[0]["value"] == "inf"


def test_csv_has_a_row_for_each_state(run):
    lines = run("solve", "pump.toml", "-m", "probabilities", "--format", "csv").out.splitlines()
    assert lines[0] == "measure,t,state,value,error,method"
    assert [line.split(",")[2] for line in lines[1:]] == ["ok", "'=failed"]


def test_the_default_measures_suit_the_model(run):
    def measures(*arguments):
        return {x["measure"] for x in run("solve", *arguments, "--format", "json").results}

    assert "mtbf" in measures("pump.toml")
    assert measures("two-unit-maintenance") & {"mtbf", "uptime_to_failure"} == {"uptime_to_failure"}
    static = measures("bridge", "--set", "lifetime=static")
    assert static == {"reliability", "unreliability", "failure_causes"}


def test_verify_prints_a_simulation_beside_each_answer(run):
    arguments = ["solve", "pump.toml", "-m", "mttf", "--verify", "--runs", 20_000, "--seed", 1]
    exact, simulated = run(*arguments, "--format", "json").results
    assert (exact["method"], simulated["method"]) == ("markov", "simulation")
    assert abs(simulated["value"] - 100) < 2 * simulated["error"] < 4
    assert "agrees" in run(*arguments).out


def test_verify_tells_of_a_disagreement():
    answers = [
        Result("mttf", None, 100.0, 1e-9, "markov"),
        Result("hazard", 1.0, 1e-9, 0, "markov"),
    ]
    checks = [Result("mttf", None, 103.0, 1, "simulation"), Result("hazard", 1.0, 0.0, 1e-5, "")]
    with pytest.warns(mr.AccuracyWarning, match="disagrees on mttf"):
        table = verifying.side_by_side(answers, checks)
    assert [row[-1] for row in table.rows] == ["DIFFERS", "too rare to tell"]


def test_a_plot_is_written(run):
    assert run("solve", "pump.toml", "-m", "hazard", "-t", 50, "--plot", "plot.svg").status == 0
    assert "Hazard" in Path("plot.svg").read_text()


def test_a_setting_with_no_effect_is_pointed_out(run):
    status, _, err = run("solve", "standby", "--set", "omega=0.5", "-m", "mttf")
    assert (status, err) == (0, "warning: setting 'omega' has no effect on this model\n")


@pytest.mark.parametrize(
    ("source", "model", "settings"),
    [
        (offering("'cold', unit"), "mine.py", ["--set", "spares=1"]),
        (offering("'standby', unit", "'b', unit"), "mine.py:standby", ["--set", "spares=1"]),
        (UNIT + "mr.register(mr.Configuration('cold', unit))", "mine.py", ["--set", "spares=1"]),
        (UNIT + "model = unit()\nprint('hello')", "mine.py", ["--set", "lam=0.005"]),
    ],
)
def test_a_python_file_is_a_model(run, source, model, settings):
    Path("mine.py").write_text(source)
    outcome = run("solve", model, *settings, "-m", "mttf", "--format", "json")
    assert outcome.results[0]["value"] == pytest.approx(200)


def test_a_stray_file_does_not_hide_a_configuration(run):
    Path("three-unit").write_text("notes")
    assert run("solve", "three-unit", "-m", "mttf").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("stanby", "did you mean 'standby'"),
        ("missing.toml", "no file missing.toml"),
        ("broken.py", "ZeroDivisionError: division by zero (broken.py, line 1)"),
        ("empty.py", "it must define a Model"),
        ("two.py", "choose one, as in two.py:a"),
        ("standby --set lam", "--set takes NAME=VALUE"),
        ("standby --set lam=1 --set lam=2", "two values"),
        ("standby --set spares=two", "spares must be a whole number"),
        ("standby --down hardware", "--down is for a model file"),
        ("pump.toml --set lamb=1", "did you mean 'lam'"),
        ("standby -m mtff", "did you mean 'mttf'"),
        ("standby --method markof", "did you mean 'markov'"),
        ("standby --time -1", "zero or positive"),
        ("standby --time 1,,2", "'' is not a number"),
        ("standby --time 0:10", "START:STOP:COUNT"),
        ("standby --time 0:10:1e12", "from 2 to 1,000,000"),
        ("standby --time 0:10:5:log", "must be positive"),
        ("standby --plot plot.bmp", ".svg, .png or .pdf"),
        ("standby --plot nowhere/plot.svg", "no folder nowhere"),
        ("standby -m mttf --plot plot.svg", "changes with time"),
        ("pump.toml --plot ./pump.toml", "is the input"),
        ("three-unit -m mtbf", "mttf is the time to the first"),
        ("standby --format xml", "xml"),
    ],
)
def test_a_mistake_gets_a_message_and_status_2(run, arguments, message):
    Path("broken.py").write_text("1/0")
    Path("empty.py").write_text("")
    Path("two.py").write_text(offering("'a', unit", "'b', unit"))
    status, out, err = run("solve", *arguments.split())
    assert (status, out) == (2, "")
    assert message in err
