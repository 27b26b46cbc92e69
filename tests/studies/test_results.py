"""Every member without an underscore is kept for ever, so each must be meant and documented."""

import re
from pathlib import Path

import pytest

import markovrel as mr

DOCS = Path(__file__).parents[2] / "docs"
UNITS = {"units": {"A": {"probability": 0.1}}, "structure": "A"}


@pytest.mark.parametrize(
    ("study", "page", "members"),
    [
        (lambda model: mr.sweep(model, "mttf", {"lam": [1]}), "studies", "plot"),
        (lambda model: mr.sensitivity(model, "mttf"), "studies", "plot skipped"),
        (
            lambda model: mr.sensitivity(model, "mttf")["lam"],
            "studies",
            "derivative elasticity error value",
        ),
        (
            lambda model: mr.uncertainty(model, "mttf", {"lam": "uniform(1, 2)"}, samples=4),
            "studies",
            "error inputs mean percentile percentiles plot samples sd",
        ),
        (
            lambda _: mr.importance(mr.from_units(**UNITS))["A"],
            "rules-and-units",
            "birnbaum criticality downtime_share error fussell_vesely raw rrw unavailability "
            "waiting_for_crew waiting_for_part",
        ),
        (mr.equations, "formulas", "latex"),
    ],
)
def test_a_result_has_only_its_documented_members(unit, study, page, members):
    result = study(unit)
    inherited = dir(dict) if isinstance(result, dict) else []
    public = [name for name in dir(result) if name[0] != "_" and name not in inherited]
    assert public == members.split()
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    assert [name for name in public if not re.search(rf"[`.]{name}\b", text)] == []
