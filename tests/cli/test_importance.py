from pathlib import Path

import pytest


@pytest.fixture
def plant(run):
    Path("plant.toml").write_text(
        'structure = "series(V, parallel(A, B))"\n'
        "parameters = {q = 0.1}\n"
        'units = {V = {probability = 0.01}, A = {probability = "q"}, B = {probability = 0.2}}\n'
    )
    return lambda *arguments: run("importance", "plant.toml", *arguments)


def test_units_are_ranked(plant):
    rows = plant("--set", "q=0.5", "--format", "json").results
    assert [row["unit"] for row in rows] == ["B", "A", "V"]
    assert [row["birnbaum"] for row in rows] == pytest.approx([0.495, 0.198, 0.9])


def test_cut_sets_are_listed(plant):
    rows = plant("--cut-sets", "--format", "json").results
    assert rows == [{"order": 1, "units": "V"}, {"order": 2, "units": "A, B"}]
    assert plant("--cut-sets", "--time", "5").status == 2


def test_a_drawn_model_is_refused(run):
    result = run("importance", "standby")
    assert result.status == 2
    assert "units and a structure" in result.err
