from pathlib import Path

import pytest

import markovrel as mr

TABLE = 'from,to,rate,time\nok,failed,lam,\nfailed,ok,,"lognormal(mean=8, sd=4)"\n'
SETTINGS = ("--down", "failed", "--set", "lam=0.01")


@pytest.fixture(autouse=True)
def table(run):
    Path("unit.csv").write_text(TABLE)


def test_a_table_becomes_a_model_file(run):
    assert run("convert", "unit.csv", "unit.toml", *SETTINGS) == (0, "", "")
    assert mr.solve(mr.load("unit.toml")).mttf() == pytest.approx(100)
    assert run("convert", "unit.csv", "unit.json", "--initial", "failed", *SETTINGS).status == 0
    assert mr.load("unit.json").graph.graph["initial"] == "failed"


def test_a_general_time_is_refused_unless_fitting_is_asked_for(run):
    refusal = run("convert", "unit.csv", "unit.drn", *SETTINGS)
    assert refusal.status == 2
    assert "lognormal(mean=8, sd=4)" in refusal.err
    assert not Path("unit.drn").exists()
    fitted = run("convert", "unit.csv", "unit.drn", "--fit", 4, *SETTINGS)
    assert "approximated by 4 stages" in fitted.err
    assert "does not keep the parameters" in fitted.err
    (result,) = run("solve", "unit.drn", "-m", "unavailability", "--format", "json").results
    assert result["value"] == pytest.approx(8 / 108)


def test_the_input_is_never_overwritten(run):
    Path("link.csv").symlink_to("unit.csv")
    for output in ("./unit.csv", "link.csv"):
        refusal = run("convert", "unit.csv", output, *SETTINGS)
        assert (refusal.status, "is the input" in refusal.err) == (2, True)
    assert Path("unit.csv").read_text() == TABLE
