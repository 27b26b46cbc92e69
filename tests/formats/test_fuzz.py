"""Any input gives a model or a ModelError. Raise ROUNDS to search further."""

import contextlib
import io
import json
import re
import zipfile

import numpy as np
import pytest

import markovrel as mr

ROUNDS = 100
PIECES = [
    *",;\t\n\"'()[]{}=:!#$@/\\-+*^. \x00λ²%",
    *["", "0", "1", "-1", "1e308", "1e-320", "1e999", "nan", "inf", "9" * 30, "1,000", "true"],
    *["t", "from", "to", "rate", "state", "kind", "down", "up", "init", "initial", "value"],
]
VALUES = [None, True, 0, -1, 0.5, 1e308, 10**30, "", "t", "running", "A", "1/0", "[1]", "working"]
VALUES += ["erlang(1e18, 1)", [], [[]], ["A"], [None], [{}], {}, {"": 1}, {"A": {}}, {"A": [1]}]

pytestmark = pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")


def mutated(text, rng):
    tokens = re.findall(r"\w+|\W", text)
    for _ in range(rng.integers(1, 4)):
        start, source = rng.integers(len(tokens) + 1, size=2)
        copied = tokens[source : source + rng.integers(12)]
        new = copied if rng.random() < 0.3 else [PIECES[rng.integers(len(PIECES))]]
        tokens[start : start + rng.choice([0, 1, 1, 1, 2, 9])] = new
    return "".join(tokens)


def loads(path, **settings):
    try:
        return isinstance(mr.load(path, **settings), mr.Model)
    except mr.ModelError:
        return False


@pytest.mark.parametrize("suffix", [".toml", ".json", ".csv", ".drn", ".tra"])
def test_damaged_text(samples, tmp_path, suffix):
    rng, path = np.random.default_rng(1), tmp_path / f"m{suffix}"
    mr.save(mr.load(samples / "format-1-drawn.toml", initial="running"), path)
    files = {file: file.read_text("utf-8") for file in sorted(tmp_path.iterdir())}
    outcomes = set()
    for _ in range(ROUNDS):
        file = list(files)[rng.integers(len(files))]
        file.write_text(mutated(files[file], rng), "utf-8")
        outcomes.add(loads(path))
        file.write_text(files[file], "utf-8")
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    "text",
    [
        "Title\n\nfrom/to;a;b;c;down\na;-0,5;0,5;;no\nb;x;-x-1;1;no\nc;;2;-2;yes\n\nname;value\nx;3\n",
        "from,to,rate (1/h),down,initial,unit\n,,1/h\n1,2.0,0.5,no,x,h\n2,3,2,yes,,h\n3,1,1,no\n",
    ],
)
def test_damaged_tables(tmp_path, text):
    rng, path = np.random.default_rng(2), tmp_path / "m.csv"
    outcomes = set()
    for _ in range(3 * ROUNDS):
        path.write_text(mutated(text, rng), "utf-8")
        outcomes.add(loads(path))
    assert outcomes == {True, False}


def test_damaged_workbooks(samples, tmp_path):
    rng, path = np.random.default_rng(3), tmp_path / "m.xlsx"
    mr.save(mr.load(samples / "format-1-drawn.toml"), path)
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    outcomes = set()
    for _ in range(ROUNDS // 3):
        damaged = rng.choice(list(parts))
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, mutated(text, rng) if name == damaged else text)
        outcomes.add(loads(path))
    assert outcomes == {True, False}


@pytest.mark.parametrize("body", ["drawn", "rules", "units"])
def test_values_of_the_wrong_type(samples, tmp_path, body):
    rng, path = np.random.default_rng(4), tmp_path / "m.json"
    original = json.dumps(mr.to_dict(mr.load(samples / f"format-1-{body}.toml")))
    outcomes = set()
    for _ in range(ROUNDS):
        node = document = json.loads(original)
        while True:
            keys = list(node) if isinstance(node, dict) else range(len(node))
            key = keys[rng.integers(len(keys))]
            if not isinstance(node[key], dict | list) or rng.random() < 0.3:
                break
            node = node[key]
        node[key] = VALUES[rng.integers(len(VALUES))]
        path.write_text(json.dumps(document))
        outcomes.add(loads(path))
        with contextlib.suppress(mr.ModelError):
            mr.load(path, down="wrecked" if body == "drawn" else None, parameters={"x": 1})
    assert outcomes == {True, False}
