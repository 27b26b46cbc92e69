from pathlib import Path

import pytest

MODEL = """
up = ["ok"]
down = ["failed"]
transitions = [{ from = "ok", to = "failed", rate = "lam" }]
parameters = { lam = 0.5 }
"""


@pytest.fixture
def model(run):
    Path("unit.toml").write_text(MODEL)
    return "unit.toml"


def test_draw_passes_its_options_on(run, model):
    outcome = run("draw", model, "-o", "a.svg", "--set", "lam=2", "--numbers", "--time", "1")
    assert (outcome.status, outcome.err) == (0, "wrote a.svg\n")
    picture = Path("a.svg").read_text(encoding="utf-8")
    assert ">2</text>" in picture
    assert ">0.135</text>" in picture  # exp(-2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["draw", "standby", "-o", "a.jpg"], ".svg"),
        (["draw", "standby", "-o", "missing/a.svg"], "no folder"),
        (["draw", "standby", "-o", "a.svg", "--time", "1,2"], "single number"),
        (["draw", "standby", "-o", "a.svg", "--set", "spares=200"], "--depth"),
        (["draw", "unit.toml", "-o", "unit.toml"], "is the input"),
        (["report", "unit.toml", "-o", "unit.toml"], "is the input"),
    ],
)
def test_mistakes_write_nothing(run, model, arguments, message):
    outcome = run(*arguments)
    assert outcome.status == 2
    assert message in outcome.err
    assert [path.name for path in Path().iterdir()] == [model]
    assert Path(model).read_text() == MODEL


def test_the_report_names_its_command(run, model):
    assert run("report", model, "--set", "lam=1 + 1", "-o", "r.html").status == 0
    page = Path("r.html").read_text(encoding="utf-8")
    assert "markovrel report unit.toml --set &#x27;lam=1 + 1&#x27; -o r.html" in page
    assert "<h1>unit</h1>" in page
