import csv
import json
from itertools import pairwise

import openpyxl
import pytest

import markovrel as mr

KEEPING = [".toml", ".json", ".csv", ".tsv", ".txt", ".xlsx"]
UNIT = 'up = ["ok", "défaut"]\ntransitions = [{from = "ok", to = "défaut", rate = "lam"}]\n'
AWKWARD = [
    "=1+1",
    "'=x",
    "-",
    "@a",
    "+1",
    "01",
    "1",
    "1.0",
    "A",
    "a",
    'x,"y";z',
    "λ\nμ",
    "#1",
    "to",
]


@pytest.mark.parametrize("name", list(mr.configurations()))
def test_every_configuration_is_saved_and_loaded_unchanged(name, tmp_path):
    model = mr.build(name)
    for suffix in (".toml", ".json", ".csv", ".xlsx"):
        mr.save(model, tmp_path / f"m{suffix}")
        assert mr.load(tmp_path / f"m{suffix}") == model


@pytest.mark.parametrize("suffix", KEEPING)
@pytest.mark.parametrize("body", ["drawn", "rules"])
def test_every_key_survives(samples, tmp_path, suffix, body):
    model = mr.load(samples / f"format-1-{body}.toml")
    mr.save(model, tmp_path / f"m{suffix}")
    again = mr.load(tmp_path / f"m{suffix}")
    if body == "drawn" or suffix in (".toml", ".json"):
        assert again == model
    else:
        expected = mr.solve(model).reward("output", 100)
        assert mr.solve(again).reward("output", 100) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("suffix", [*KEEPING, ".drn", ".tra"])
def test_awkward_names_and_all_digits_survive_and_stay_text(tmp_path, suffix):
    model = mr.Model(up=AWKWARD[:-1], down=AWKWARD[-1:])
    for source, target in pairwise(AWKWARD):
        model.add_transition(source, target, rate=0.1 + 0.2)
    mr.save(model, path := tmp_path / f"m{suffix}")
    assert mr.load(path) == model
    if suffix == ".csv":
        cells = [x for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for x in row]
        assert "'=1+1" in cells
        assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
    if suffix == ".xlsx":
        cell = openpyxl.load_workbook(path)["Transitions"]["A2"]
        assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_table_refuses_a_name_that_it_would_change(tmp_path):
    model = mr.Model(up=["ok "], down=["failed"])
    model.add_transition("ok ", "failed", rate=1)
    with pytest.raises(mr.ModelError, match="cannot hold this model exactly"):
        mr.save(model, tmp_path / "m.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_toml_in_any_encoding_with_down_and_parameters_supplied(load, encoding):
    data = UNIT.replace("\n", "\r\n").encode(encoding)
    model = load(data, ".TOML", down="défaut", parameters={"lam": "2*x", "x": 0.25})
    assert mr.solve(model).mttf() == pytest.approx(2)


def test_settings_are_checked(load, samples):
    with pytest.raises(mr.ModelError, match="unknown parameter 'lamb'; did you mean 'lam'"):
        load(UNIT, ".toml", parameters={"lamb": 1})
    with pytest.raises(mr.ModelError, match="the file says that the down states are"):
        mr.load(samples / "format-1-drawn.toml", down="tripped")
    with pytest.raises(mr.ModelError, match="leave out --down"):
        mr.load(samples / "format-1-rules.toml", down="x")
    changed = mr.load(samples / "format-1-rules.toml", parameters={"n": 3})
    assert changed == mr.load(samples / "format-1-rules.toml").with_parameters(n=3)


@pytest.mark.parametrize(
    ("content", "suffix", "message"),
    [
        ("", ".toml", "the file is empty"),
        ("up = [“ok”]", ".toml", "line 1.*straight quotation marks"),
        ("[parameters]\nlam = 0,5", ".toml", "line 2.*decimals take a point"),
        ("[parameters]\nlam = 1e-400", ".toml", "outside the range"),
        ("[parameters]\nlam = nan", ".toml", "must be finite"),
        ('{"up": ["a"], "up": ["b"]}', ".json", "'up' is given twice"),
        ('{"up": ["\\ud800"]}', ".json", "half of a Unicode character"),
        ("[1, 2]", ".json", "must be a table"),
        (b"\x89PNG\x00\x00\x81", ".json", "not text"),
        ("x", ".xls", "save it as .xlsx"),
        ("x", ".yaml", "must end in one of .toml"),
        ("from,to,rate", ".xlsx", "not a readable .xlsx"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(load, content, suffix, message):
    with pytest.raises(mr.ModelError, match=rf"model\{suffix}: .*{message}"):
        load(content, suffix)


def test_a_missing_file_and_a_folder(tmp_path):
    (tmp_path / "folder.toml").mkdir()
    for name, message in (("absent.toml", "cannot read"), ("folder.toml", "not a regular file")):
        with pytest.raises(mr.ModelError, match=message):
            mr.load(tmp_path / name)


def test_a_file_never_runs_code(load, tmp_path):
    mark = tmp_path / "ran"
    for rate in (f"open({str(mark)!r}, 'w')", "__import__(os)", "lam.__class__", "eval(1)"):
        edge = {"from": "a", "to": "b", "rate": rate}
        with pytest.raises(mr.ModelError):
            load(json.dumps({"up": ["a"], "down": ["b"], "transitions": [edge]}), ".json")
    assert not mark.exists()
