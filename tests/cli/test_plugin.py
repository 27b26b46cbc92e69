from pathlib import Path

import pytest
from installing import offering, plant

import markovrel as mr
from markovrel.registry import loading


@pytest.fixture(autouse=True)
def registry(monkeypatch):
    monkeypatch.setattr(loading, "registry", loading.Registry())


def paper(*values):
    table = f"mr.PrintedTable('T1', 'mttf', {chr(10).join(values)!r}, rows=['spares'])"
    Path("paper.py").write_text(offering(f"'cold', unit, 'A paper', [{table}]"))
    return "paper.py"


def test_reproduce_gives_a_line_for_each_table(run):
    rows = run("reproduce", "mokaddis", "--format", "json").results
    assert [(x["table"], x["agree"], x["known errors"], x["differ"]) for x in rows] == [
        ("Table 1", 17, 3, 0),
        ("Table 2", 19, 1, 0),
        ("Table 3", 20, 0, 0),
    ]


def test_reproduce_gives_the_right_value_of_a_known_error(run):
    status, out, _ = run("reproduce", paper("0 100.0", "1 20.0*"), "--errors")
    assert status == 0
    assert " ".join(out.splitlines()[2].split()) == "paper.py T1 20.0 200 known error spares=1"


@pytest.mark.parametrize("command", [["reproduce"], ["plugin", "check"]])
@pytest.mark.parametrize(
    ("line", "report"),
    [("1 200.2", "spares=1: printed 200.2, computed 200"), ("x 200.0*", "must be a whole number")],
)
def test_an_unrecorded_difference_fails(run, command, line, report):
    status, out, err = run(*command, paper("0 100.1", line))
    assert status == 1
    assert report in out + err


def test_list_shows_origins_and_why_one_failed(run, monkeypatch, tmp_path):
    plant(monkeypatch, tmp_path, "broken", "raise RuntimeError('no licence')")
    status, out, err = run("plugin", "list")
    assert (status, err) == (0, "")
    assert "markovrel_plugins.yang_1995" in out
    assert "broken 1.0" in out
    assert "broken: cannot be imported: RuntimeError: no licence (broken.py, line 1)" in out
    assert run("plugin", "check", "broken").status == 1
    assert run("plugin", "check", "three-unit").status == 0


@pytest.mark.parametrize(
    ("builder", "report"),
    [
        (lambda: mr.Model(up=["a", "a"]), "cannot be built: .*declared twice"),
        (lambda: mr.Model(up=["a"], initial={"a": 0.5}), "cannot be validated: .*0.5"),
    ],
)
def test_the_check_names_the_step_that_fails(builder, report):
    with pytest.raises(mr.MarkovrelError, match=f"draft: {report}"):
        mr.check_plugin(mr.Configuration("draft", builder))


@pytest.mark.parametrize("name", ["../up", "two words", "standby", "yang-1995", "plugins", "mine"])
def test_new_refuses_a_bad_name_and_overwrites_nothing(run, name):
    Path("mine").mkdir()
    status, _, err = run("plugin", "new", name)
    assert status == 2
    assert name in err
    assert list(Path().rglob("*")) == [Path("mine")]
