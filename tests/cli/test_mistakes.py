"""What a newcomer types by mistake never passes in silence."""

from pathlib import Path

import pytest


@pytest.fixture
def table(run):
    """A table that uses lam without defining it."""
    Path("unit.csv").write_text("from,to,rate\nok,failed,lam\nfailed,ok,0.1\n")
    return "unit.csv", "--down", "failed"


def test_every_time_flag_counts(run):
    outcome = run("solve", "standby", "-m", "hazard", "-t", 5, "-t", "10:20:2", "--format", "json")
    assert [result["t"] for result in outcome.results] == [5, 10, 20]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve standby -t 1,000", "'1,000' would be two values"),
        ("sweep standby --vary lam=0,001", "'0,001' would be two values"),
        ("solve standby -m mttf,availability", "write -m mttf -m availability"),
        ("solve unit", "did you mean unit.csv?"),
        ("solve unit.cvs --down failed", "did you mean unit.csv?"),
        ("solve absent.csv --down failed", "there is no file absent.csv"),
        ("solve .", "is a folder"),
        ("sweep unit.csv --down faild --vary lam=1,2", "did you mean 'failed'?"),
        ("importance unit.csv --down failed --set lam=1", "units and a structure"),
    ],
)
def test_a_mistake_is_named(run, table, command, message):
    outcome = run(*command.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_sweep_supplies_a_parameter_that_the_table_leaves_open(run, table):
    outcome = run("sweep", *table, "--vary", "lam=0.01,0.05", "-m", "mttf", "--format", "json")
    assert [result["mttf"] for result in outcome.results] == pytest.approx([100, 20])


def test_sensitivity_needs_a_parameter(run):
    Path("numbers.csv").write_text("from,to,rate\nok,failed,0.01\n")
    outcome = run("sensitivity", "numbers.csv", "--down", "failed")
    assert (outcome.status, "no parameters to rank" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "study", ["sweep --vary lam=1,2", "sensitivity", "uncertainty --vary lam=uniform(1,2)"]
)
def test_a_study_of_reliability_asks_for_a_time(run, study):
    command = [*study.split(), "two-unit-maintenance", "-m", "reliability"]
    assert "give --time" in run(*command).err
    assert "give --time" not in run(*command, "-t", 1).err


def test_varying_an_unused_parameter_is_pointed_out(run):
    sweep = ["sweep", "standby", "-m", "mttf", "--vary", "lam_hA=1,2"]
    assert "varying 'lam_hA' has no effect" in run(*sweep).err
    assert run(*sweep, "--vary", "human_error=constant,increasing").err == ""
    doubt = run("uncertainty", "standby", "--vary", "lam_hA=uniform(1,2)", "--samples", 64)
    assert "varying 'lam_hA' has no effect" in doubt.err
