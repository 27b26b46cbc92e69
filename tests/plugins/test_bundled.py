"""What holds for all the bundled plug-ins, and the papers' printed values."""

import ast
from collections import Counter
from pathlib import Path

import markovrel_plugins
import pytest

import markovrel as mr
from markovrel.registry.comparing import compare

# configuration: (printed values, of which the paper has wrong)
PRINTED = {
    "standby": (465, 52),
    "k-out-of-n": (13, 0),
    "majority-voting": (0, 0),
    "parallel-human-error": (204, 0),
    "two-unit-maintenance": (66, 39),
    "two-subsystems": (60, 4),
    "three-unit": (24, 1),
    "parallel-series": (60, 0),
    "bridge": (0, 0),
    "safety-function": (4, 0),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PRINTED)
def test_printed_values_agree_except_the_known_errors(name):
    configuration = mr.configurations()[name]
    configuration.build().validate()
    compared = [x for table in configuration.printed for x in compare(configuration, table)]
    count, wrong = PRINTED[name]
    assert Counter(x.verdict for x in compared) == Counter(
        {"agrees": count - wrong, "known error": wrong}
    )
    assert sum(x.cell.known_error for x in compared) == wrong


def test_they_use_only_public_names():
    used = set()
    for path in Path(markovrel_plugins.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.module.split(".")[0] != "markovrel", path
            if isinstance(node, ast.Attribute):
                is_own = ast.unparse(node.value) == "self" or node.attr == "_replace"
                assert is_own or not node.attr.startswith("_"), path
                if isinstance(node.value, ast.Name) and node.value.id == "mr":
                    used.add(node.attr)
    assert {"Model", "hookimpl"} <= used <= set(mr.__all__)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("k-out-of-n", {"k": 4, "n": 3}, "k = 4 is above n = 3"),
        ("k-out-of-n", {"k": 0}, "k must be 1 or more"),
        ("k-out-of-n", {"n": 10**9}, "the limit is"),
        ("standby", {"spares": -1}, "spares must be 0 or more"),
        ("standby", {"human_error": "increased"}, "choose from 'constant', 'increasing'"),
        ("standby", {"mu3": 1}, "unknown argument or parameter 'mu3'"),
        ("standby", {"lam_s": -1e-5}, "lam_s must be zero or positive"),
        ("majority-voting", {"n": 4}, "n must be odd"),
        ("parallel-series", {"m": 30, "identical": False}, "m must be from 1 to 12"),
        ("parallel-series", {"n": 2, "lifetime": "static", "F": 1.5}, "F is a chance"),
    ],
)
def test_an_impossible_system_is_refused(name, arguments, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.solve(mr.build(name, **arguments))
