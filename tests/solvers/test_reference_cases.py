import tomllib
from pathlib import Path

import pytest
from graphs import assert_holds

import markovrel as mr

CASES = tomllib.loads(Path(__file__).with_name("reference_cases.toml").read_text())["case"]
METHODS = {"markov": "markov", "ageing": "time-varying", "overlapping": "stages"}


@pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_case_holds_within_its_tolerance_and_stated_error(case):
    solution = mr.solve(mr.from_dict(case["model"]))
    method = "scheduled" if "proof test" in case["name"] else METHODS.get(case["topic"])
    for check in case["checks"]:
        estimate = solution.estimate(check["measure"], check.get("t"))
        assert estimate.method == (method or "regenerative")
        assert_holds(estimate, check["value"], case["rtol"], truth_rtol=0)
