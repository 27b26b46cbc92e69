import io
from pathlib import Path

import pandas as pd
import pytest

UNIT = """
up = ["ok"]
down = ["failed"]
transitions = [
  { from = "ok", to = "failed", rate = "lam" },
  { from = "failed", to = "ok", time = "repair" },
]
parameters = { lam = 0.01, repair = "erlang(shape=2, rate=0.25)" }
"""


@pytest.fixture
def study(run):
    Path("unit.toml").write_text(UNIT)
    return lambda command, *rest: run(command, "unit.toml", *rest)


def test_ranges_and_lists(study):
    repairs = "repair=deterministic(5), uniform(0, 20)"
    out = study("sweep", "--vary", "lam=0.01:1:3:log", "--vary", repairs, "--format", "csv").out
    table = pd.read_csv(io.StringIO(out))
    assert table["lam"].tolist() == [0.01, 0.01, 0.1, 0.1, 1, 1]
    assert table["availability"].tolist() == pytest.approx(1 / (1 + table["lam"] * ([5, 10] * 3)))
    assert (table["mttf_error"] < 1e-9).all()


def test_builder_arguments_in_step_give_gayathris_figure(run):
    arguments = ["--vary", "m=2,3; n=3,4", "--vary", "lam_C=0.01:0.09:5", "--plot", "f.svg"]
    rows = run("sweep", "parallel-series", "-m", "mttf", *arguments, "--format", "json").results
    assert [(row["m"], row["n"]) for row in rows] == [(2, 3)] * 5 + [(3, 4)] * 5
    assert [rows[i]["mttf"] for i in (0, 9)] == pytest.approx([3.47469, 2.70102], abs=1e-5)
    assert "m = 3, n = 4" in Path("f.svg").read_text()


def test_a_structure_that_cannot_be_built_is_a_bad_point(run):
    outcome = run("sweep", "k-out-of-n", "--set", "k=2", "--vary", "n=1:3:3", "--format", "json")
    assert [row["mttf"] == "nan" for row in outcome.results] == [True, False, False]
    assert "at n=1:" in outcome.err


def test_sensitivity_includes_the_numbers_inside_distributions(study):
    outcome = study("sensitivity", "-m", "unavailability", "--format", "json", "--plot", "t.svg")
    found = {row["parameter"]: row["elasticity"] for row in outcome.results}
    assert found == pytest.approx({"lam": 1 / 1.08, "repair.rate": -1 / 1.08}, rel=1e-7)
    assert "repair.shape is left out" in outcome.err
    assert "repair.rate" in Path("t.svg").read_text()


def test_uncertainty_of_measures_with_and_without_a_time(study):
    arguments = ["--vary", "lam=gamma(5, 100)", "-m", "mttf", "-m", "reliability", "-t", "100"]
    life, survival = study("uncertainty", *arguments, "--format", "json").results
    assert (life["t"], survival["t"]) == (None, 100)
    assert life["mean"] == pytest.approx(25, abs=life["error"])
    assert survival["mean"] == pytest.approx(2**-5, abs=survival["error"])
    assert life["5%"] < life["50%"] < life["95%"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sweep", "--vary", "lam"], "NAME=VALUE"),
        (["sweep", "--vary", "lam=1:2"], "START:STOP:COUNT"),
        (["sweep", "--vary", "lam=1,,2"], "lam"),
        (["sweep", "--vary", "lamb=1,2"], "did you mean 'lam'"),
        (["sweep", "--vary", "lam=1,2", "--vary", "lam=3"], "twice"),
        (["sweep", "--vary", "lam=1,2", "--set", "lam=3"], "both by --set and by --vary"),
        (["sweep", "--vary", "lam=1,2; repair.rate=1"], "equally many"),
        (["sweep", "--vary", "lam=1,2", "--plot", "a.txt"], ".svg"),
        (["sweep", "--vary", "lam=1,2", "--jobs", "2", "--scheduler", "x"], "not both"),
        (["sweep", "--vary", "lam=1,2", "--jobs", "0"], "--jobs"),
        (["sensitivity", "-m", "mttf", "-t", "5"], "takes no time"),
        (["sensitivity", "-p", "repair.mean"], "'repair.shape', 'repair.rate'"),
        (["uncertainty", "--vary", "lam=0.1"], "must be a distribution"),
    ],
)
def test_mistakes(study, arguments, message):
    outcome = study(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
