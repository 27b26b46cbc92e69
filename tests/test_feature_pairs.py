"""Kinds of model against the studies, files and pictures that came before them."""

import math
from pathlib import Path

import numpy as np
import pytest

import markovrel as mr
from markovrel.cli.app import main
from markovrel.solvers.solver import METHODS


def two_phase_unit():
    return mr.from_dict(
        {
            "up": ["ok"],
            "down": ["failed"],
            "transitions": [{"from": "ok", "to": "failed", "rate": "lam"}],
            "phases": [
                {"name": "launch", "duration": "T", "parameters": {"lam": "stress*lam"}},
                {"name": "cruise"},
            ],
            "parameters": {"lam": 0.01, "T": 2, "stress": 5},
        }
    )


def sensors():
    sensor = {
        "count": 3,
        "life": "exponential(rate=1e-5)",
        "repair": "exponential(mean=8)",
        "test": {"every": "3 months"},
    }
    return mr.from_units(units={"sensor": sensor}, structure="k_out_of_n(2, sensor)", time_unit="h")


def test_sensitivity_to_parameters_that_only_phases_use():
    found = mr.sensitivity(two_phase_unit(), "reliability", t=10)
    slopes = {name: x.derivative for name, x in found.items()}
    reliability = math.exp(-0.01 * (5 * 2 + 8))
    assert slopes["T"] == pytest.approx(-0.01 * (5 - 1) * reliability, rel=1e-6)
    assert slopes["stress"] == pytest.approx(-0.01 * 2 * reliability, rel=1e-6)


def test_help_names_every_method(capsys):
    main(["solve", "--help"])
    words = capsys.readouterr().out.replace(",", " ").replace("-\n", "-").replace(" ", "")
    assert [x.name for x in METHODS if x.name not in words] == []


def test_rates_in_each_phase_are_written_plainly():
    model = mr.from_rules(
        variables={"ok": 1},
        rules=[{"when": "ok", "rate": "lam", "set": {"ok": 0}}],
        down_when="not ok",
        phases=[{"duration": 1, "parameters": {"lam": "3*lam"}}, {}],
        parameters={"lam": 0.1},
    )
    assert {rate for *_, rate in model.graph.edges(data="rate") if rate} == {"3*lam", "lam"}


def test_states_of_tested_units_have_the_stated_name():
    names = {"1 of sensor down undetected", "1 of sensor down; 2 of sensor down undetected"}
    assert names <= set(sensors().states)


@pytest.mark.filterwarnings("error")
def test_a_saved_table_with_units_loads_without_a_warning(tmp_path):
    mr.save(sensors(), tmp_path / "sensors.csv")
    graph = mr.load(tmp_path / "sensors.csv").graph
    assert {every for *_, every in graph.edges(data="every") if every} == {2190}


def test_importance_of_tested_units_with_a_common_cause_is_exact():
    own, common, t = 1e-5, 2e-6, 300
    channel = {"count": 2, "life": f"exponential(rate={own})", "test": {"every": 1000}}
    model = mr.from_units(
        units={"channel": channel},
        structure="parallel(channel)",
        common_cause=[{"units": ["channel"], "rate": common}],
    )
    found = mr.importance(model, t=2000 + t)["channel_1"]
    either = -math.expm1(-(own + common) * t)
    both = -math.expm1(-common * t) + math.exp(-common * t) * math.expm1(-own * t) ** 2
    assert found.error is None
    assert (found.unavailability, found.birnbaum) == pytest.approx((either, either), rel=1e-9)
    assert (found.raw, found.criticality) == pytest.approx((either / both, 1), rel=1e-9)
    assert found.rrw == math.inf
    x = (own + common) * 1000
    assert mr.importance(model)["channel_2"].birnbaum == pytest.approx(1 + math.expm1(-x) / x)


def test_cut_sets_do_not_ignore_the_structure_of_a_phase():
    def mission(*structures):
        return mr.from_units(
            units={name: {"life": "exponential(rate=0.1)"} for name in "AB"},
            structure="parallel(A, B)",
            phases=[{"duration": 1, "structure": x} for x in structures],
        )

    assert mr.count_cut_sets(mission("series(A, B)", "series(A, B)")) == 2
    with pytest.raises(mr.SolverError, match="phases"):
        mr.cut_sets(mission("series(A, B)", "parallel(A, B)"))


def test_tikz_of_a_fault_tree_with_bundled_arrows(tmp_path):
    tree = mr.load(Path(__file__).parents[1] / "docs" / "examples" / "cooling-tree.xml")
    mr.draw(tree, tmp_path / "tree.tex")
    assert (tmp_path / "tree.tex").read_text(encoding="utf-8").endswith("\\end{document}\n")


def test_a_report_takes_a_time_with_its_unit_and_shows_the_tests(tmp_path):
    mr.report(sensors(), tmp_path / "page.html", t="1 month")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert ">730<" in page
    assert "every = 3 months" in page


def test_a_curve_of_a_large_tested_chain():
    units = {x: {"life": "exponential(rate=1e-3)", "test": {"every": 100}} for x in "ABCDEFGHIJK"}
    model = mr.from_units(units=units, structure=f"series({', '.join(units)})", merge=False)
    solution, times = mr.solve(model, method="scheduled"), np.linspace(101, 199, 50)
    rate, age = 11e-3, times - 100
    assert solution.availability(times) == pytest.approx(np.exp(-rate * age), rel=1e-10)
    uptime = -(np.expm1(-rate * 100) + np.expm1(-rate * age)) / rate
    assert solution.mean_availability(times) == pytest.approx(uptime / times, rel=1e-10)


def test_long_run_importance_of_independent_tested_units():
    units = {x: {"life": "exponential(rate=1e-4)", "test": {"every": 1000}} for x in "AB"}
    found = mr.importance(mr.from_units(units=units, structure="parallel(A, B)"))["A"]
    assert found.birnbaum == pytest.approx(1 + math.expm1(-0.1) / 0.1, rel=1e-9)


def test_a_reward_without_a_name_is_asked_for_without_one(tmp_path):
    text = """ctmc const double c = 3;
    module m x : [0..1]; [] x=0 -> 1 : (x'=1); [] x=1 -> 4 : (x'=0); endmodule
    rewards x=1 : c; endrewards"""
    (tmp_path / "unit.sm").write_text(text)
    model = mr.load(tmp_path / "unit.sm", down="x=1")
    assert mr.solve(model).estimate("reward_rate:").value == pytest.approx(3 / 5)
    assert mr.sensitivity(model, "reward_rate:")["c"].derivative == pytest.approx(1 / 5)
