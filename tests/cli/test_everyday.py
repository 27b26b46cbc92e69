"""Units of time, and what ``solve`` prints, and when."""

import io
import json
import math
import pickle
import sys
import threading

import pytest

import markovrel as mr
from markovrel.cli import main, waiting

FILES = {
    "data-sheet.toml": """time_unit = "h"
up = ["ok"]
down = ["failed"]
transitions = [
  { from = "ok", to = "failed", rate = "1200 FIT + 0.02/year" },
  { from = "failed", to = "ok", time = "lognormal(mean=2 days, sd=90 minutes)" },
]""",
    "normal-life.toml": 'structure = "A"\n[units]\nA = { life = "normal(mean=900, sd=100)" }',
    "wear.toml": 'structure = "A"\nparameters.life = "weibull(2, 100)"\nunits.A.life = "life"',
    "greek.csv": "from,to,rate\nλ-ok,F,1\nF,λ-ok,3\n",
    "units-yr-hr.csv": "from,to,rate,unit\nOK,F,0.5,yr\nF,OK,0.125,hr\n",
}
LAM = 1200e-9 + 0.02 / 8760


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize(
    "arguments, expected",
    [
        ("data-sheet.toml -m unavailability", 48 * LAM / (1 + 48 * LAM)),
        ("data-sheet.toml -m probabilities:failed", 48 * LAM / (1 + 48 * LAM)),
        ("data-sheet.toml -m ttf_quantile:0.1", -math.log(0.9) / LAM),
        ("data-sheet.toml -m reliability -t 10years", math.exp(-87600 * LAM)),
        ("normal-life.toml -m mttf", 900),
        ("units-yr-hr.csv --down F -m unavailability --time-unit h", 0.00045641259698767686),
        ("wear.toml -m mttf --set life.shape=3", 100 * math.gamma(4 / 3)),
        ("wear.toml -m mttf --time-unit day --set life.scale=2weeks", 14 * math.gamma(1.5)),
    ],
)
def test_an_everyday_question_gets_its_answer(run, arguments, expected):
    outcome = run("solve", *arguments.split(), "--format", "json")
    assert (outcome.status, outcome.err) == (0, "")
    assert json.loads(outcome.out)["results"][0]["value"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "arguments, words",
    [
        ("wear.toml -t 10years", "--time-unit"),
        ("data-sheet.toml -t 1,5years", "give '1' a unit too"),
        ("data-sheet.toml -t 5FIT", "is a rate, not a time"),
        ("data-sheet.toml --time-unit day", "'h'"),
        ("standby --time-unit fortnight", "must be one of"),
        ("standby --set lam=2/year", "time_unit"),
        ("standby --time-unit h --set lam=2days", "is a time"),
        ("standby --time-unit h --set lam=1FIT+2h", "mixes a time with a rate"),
        ("wear.toml --time-unit h --set life=exponential(2days)", "must be a rate"),
        ("wear.toml --set life.mean=3", "'life.shape', 'life.scale'"),
    ],
)
def test_a_mistake_with_units_is_named(run, arguments, words):
    outcome = run("solve", *arguments.split())
    assert outcome.status == 2
    assert words in outcome.err


def test_people_are_shown_the_units_and_the_downtime(run):
    printed = " ".join(run("solve", "data-sheet.toml").out.split())
    for text in ("time in hours", "1/h", "t (h)", "downtime a year", "1.46 h"):
        assert text in printed
    flags = ["--time-unit", "day", "--vary", "lam=1/year:2/year:2", "-m", "mttf"]
    assert "mttf (days)" in run("sweep", "three-unit", *flags).out


def models():
    graph = mr.Model(up=["a"], down=["b"], parameters={"lam": "2/year"}, time_unit="days")
    graph.add_transition("a", "b", rate="lam")
    rule = {"when": "h < 1", "rate": "2/year", "set": {"h": "h + 1"}}
    rules = mr.from_rules(variables={"h": 0}, rules=[rule], down_when="h > 0", time_unit="day")
    life = {"life": "exponential(mean=6 months)"}
    return graph, rules, mr.from_units(units={"A": life}, structure="A", time_unit="day")


@pytest.mark.parametrize("model", models(), ids=["graph", "rules", "units"])
def test_every_kind_of_model_keeps_its_unit(model):
    mr.save(model, "model.toml")
    assert mr.load("model.toml") == model
    copies = [pickle.loads(pickle.dumps(model)), mr.from_networkx(model.graph)]
    for copy in (mr.load("model.toml"), model.expand_stages(), *copies):
        assert copy.time_unit == "day"
        assert mr.solve(copy).reliability("1 year") == pytest.approx(math.exp(-2))


def test_a_parameter_wins_over_a_unit():
    model = mr.Model(up=["a"], down=["b"], parameters={"day": 8}, time_unit="h")
    model.add_transition("a", "b", rate="1/(day + 1 days)")
    assert mr.solve(model).mttf() == pytest.approx(32)


@pytest.mark.parametrize("format", ["csv", "json", "latex"])
def test_output_for_programs_is_utf_8_on_any_console(monkeypatch, format):
    outputs = []
    for encoding in ("cp1252", "utf-8"):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
        main(["solve", "greek.csv", "--down", "F", "-m", "probabilities", "--format", format])
        outputs.append(sys.stdout.buffer.getvalue().decode("utf-8"))
    assert outputs[0] == outputs[1] != ""


def test_what_is_quick_is_printed_while_the_rest_is_computed(capsys, monkeypatch):
    read, told, early = waiting.read_results, threading.Event(), []

    def slow(solver, measure, times):
        if measure == "mttf":
            monkeypatch.setattr(waiting, "PATIENCE", 0.0)
            assert told.wait(60)
            monkeypatch.setattr(waiting, "PATIENCE", math.inf)
            early.append(capsys.readouterr().out)
        return read(solver, measure, times)

    monkeypatch.setattr(waiting, "read_results", slow)
    monkeypatch.setattr(waiting, "tell", lambda note: "working on mttf" in note and told.set())
    assert main(["solve", "data-sheet.toml"]) == 0
    late = capsys.readouterr().out
    assert "mean_down_time" in early[0] and "mttf" not in early[0]
    assert "mttf" in late and "mean_down_time" not in late
