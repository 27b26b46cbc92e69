import json

import pytest

import markovrel as mr


def test_list_names_every_configuration(run):
    names = [row["name"] for row in run("list", "--format", "json").results]
    assert names == list(mr.configurations())
    assert "yang-1995" in run("list").out


def test_show_describes_a_configuration(run):
    status, out, _ = run("show", "majority-voting", "--set", "n=5")
    assert status == 0
    assert out.startswith("majority-voting (n=5, policy=II, human_error=constant): 7 states")
    for part in ("Nianfu Yang", "I | II | III", "5*lam", "repair_voter", "every rate is constant"):
        assert part in out


def test_show_says_which_method_and_why(run):
    setting = "repair_hardware=weibull(shape=2, scale=1000)"
    shown = json.loads(run("show", "standby", "--set", setting, "--format", "json").out)
    verdicts = {row["method"]: row for row in shown["methods"] if row["for"] != "time to failure"}
    assert shown["method"] == "regenerative"
    assert verdicts["regenerative"]["status"] == "chosen"
    assert verdicts["markov, time-varying"]["status"] == "ruled out"
    assert "hardware" in verdicts["markov, time-varying"]["why"]


@pytest.mark.parametrize("command", ["show", "solve"])
def test_a_long_model_gives_a_short_page(run, command):
    status, out, _ = run(command, "parallel-human-error", "--set", "n=160")
    assert status == 0
    assert len(out.splitlines()) < 60


def test_units_that_have_no_graph_still_get_what_blocks_can_give(run):
    units = {
        f"u{i}": {"life": f"exponential(mean={1000 + i})", "repair": "exponential(mean=10)"}
        for i in range(60)
    }
    structure = f"k_out_of_n(30, {', '.join(units)})"
    mr.save(mr.from_units(units=units, structure=structure), "plant.toml")
    methods = json.loads(run("show", "plant.toml", "--format", "json").out)["methods"]
    chosen = [(row["for"], row["method"]) for row in methods if row["status"] != "ruled out"]
    assert chosen == [("availability", "blocks"), ("time to failure", "simulation")]
    status, out, err = run("solve", "plant.toml")
    assert status == 0
    assert "Over time (blocks)" in out
    assert err.startswith("note: no mttf")


def lines_of(out):
    return [" ".join(line.split()) for line in out.splitlines()]


def test_a_long_reason_is_wrapped_for_people_only(run):
    arguments = ["show", "standby", "--set", "repair_hardware=lognormal(mean=900, sd=500)"]
    why = json.loads(run(*arguments, "--format", "json").out)["methods"][1]["why"]
    table = run(*arguments).out.partition("\nMethod\n")[2]
    assert len(why) > 100
    assert max(map(len, table.splitlines())) <= 105
    assert why in " ".join(table.split())


def test_show_lists_units_and_their_structure(run):
    modes = {"leak": {"life": "weibull(2, 900)"}, "stuck": {"probability": 0.01}}
    units = {"A": {"life": "exponential(mean=50)", "repair": "erlang(2, 1)"}, "B": {"modes": modes}}
    causes = [{"units": ["A", "B"], "rate": 0.001}]
    model = mr.from_units(units=units, structure="parallel(A, B)", common_cause=causes, merge=False)
    mr.save(model, "plant.toml")
    assert {
        "structure parallel(A, B)",
        "merge false",
        "A exponential(mean=50) erlang(2, 1)",
        "B leak weibull(2, 900)",
        "B stuck 0.01",
        "A, B 0.001",
    } <= set(lines_of(run("show", "plant.toml").out))
    shown = json.loads(run("show", "plant.toml", "--format", "json").out)
    assert [row["unit"] for row in shown["units"]] == ["A", "B", "B"]


def test_show_lists_rules(run):
    rules = [{"when": "n > 0", "rate": "n*0.01", "set": {"n": "n - 1"}}]
    mr.save(mr.from_rules(variables={"n": 3}, rules=rules, down_when="n < 2"), "rules.toml")
    expected = {"down_when n < 2", "n 3", "n > 0 n*0.01 n = n - 1"}
    assert expected <= set(lines_of(run("show", "rules.toml").out))
