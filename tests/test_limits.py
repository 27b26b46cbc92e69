"""Past a limit the refusal is quick and clear: tested in a process with little memory and time."""

import io
import json
import subprocess
import sys
import zipfile

import openpyxl
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")

CAPPED = """
import json, resource, sys
from pathlib import Path
import numpy as np
import markovrel as mr
import markovrel.formats.files, openpyxl

taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (taken + 2**30, taken + 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sorted(Path(sys.argv[1]).glob("*.*")):
    try:
        model = mr.load(path)
        if path.stem == "times":
            mr.solve(model).reliability(np.zeros(1_000_001))
        mr.save(model, path.parent / "out" / "m.drn")
        outcome = "accepted"
    except mr.ModelError as error:
        outcome = str(error)
    print(json.dumps([path.name, outcome]), flush=True)
"""


def unit(parameters=None, **timing):
    edge = {"from": "a", "to": "b", **timing}
    return json.dumps({"up": ["a"], "down": ["b"], "transitions": [edge], "parameters": parameters})


def workbook(part, text):
    openpyxl.Workbook().save(plain := io.BytesIO())
    data = io.BytesIO()
    with (
        zipfile.ZipFile(plain) as old,
        zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, True, 1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, text if name.endswith(part) else old.read(name))
    return data.getvalue()


def sheet(rows):
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    return workbook(
        "sheet1.xml", f'<worksheet xmlns="{space}"><sheetData>{rows}</sheetData></worksheet>'
    )


def many_clocks():
    timing = {"from": "a", "to": "b", "time": "erlang(100, 1)"}
    return json.dumps({"up": ["a"], "down": ["b"], "transitions": [timing] * 6})


def copies(family, length):
    return unit({"v": [1] * length} | {f"p{i}": f"{family}(v)" for i in range(1000)}, rate=1)


DOUBLING = {"p0": 2} | {f"p{i + 1}": f"p{i}*p{i}" for i in range(100)}
CHAIN = {"p0": 2} | {f"p{i + 1}": f"p{i}" for i in range(5000)}
CASES = {
    "large.toml": (lambda: 60_000_000, "the limit is 50,000,000"),
    "large.drn": (lambda: 3_000_000_000, "the limit is 2,000,000,000"),
    "line.drn": (lambda: 1_000_000_000, "line 1 has more than 1,000,000 characters"),
    "deep.json": (lambda: "[" * 200_000, "nested more than 100"),
    "deep.toml": (lambda: "a = " + "[" * 200_000, "nested more than 100"),
    "dotted.toml": (lambda: "a" + ".a" * 200_000 + " = 1", "nested more than 100"),
    "digits.json": (lambda: '{"format": ' + "9" * 100_000 + "}", "too many digits"),
    "long.json": (lambda: unit(rate="1+" * 600_000 + "1"), "the limit is 1,000,000"),
    "brackets.json": (lambda: unit(rate="(" * 20_000), "nested more than 100"),
    "signs.json": (lambda: unit(rate="-" * 20_000 + "1"), "nested more than 100"),
    "power.json": (lambda: unit(rate="9**9**9"), "must be finite"),
    "squares.json": (lambda: unit(DOUBLING, rate="p100"), "must be finite"),
    "chain.json": (lambda: unit(CHAIN, rate="p5000"), "accepted"),
    "shape.json": (lambda: unit(time="erlang(1e15, 1)"), "no 2,000 exponential stages"),
    "clocks.json": (many_clocks, "the limit is 5,000,000"),
    "copies.json": (lambda: copies("hypoexponential", 2000), "more than 20,000,000 numbers"),
    "times.json": (lambda: unit(rate=1), "1,000,000"),
    "cells.csv": (lambda: "," * 6_000_000, "more than 5,000,000 cells"),
    "packed.xlsx": (lambda: workbook("sheet1.xml", " " * 51_000_000), "unpacks to"),
    "entity.xlsx": (lambda: workbook("sheet1.xml", '<!DOCTYPE a [<!ENTITY b "c">]>'), "entities"),
    "styles.xlsx": (lambda: workbook("styles.xml", "<xf/>" * 600_000), "over the limit"),
    "far.xlsx": (lambda: sheet('<row r="2000000000"/>'), "more than 1,048,576 rows"),
    "wide.xlsx": (lambda: sheet('<row><c r="XFD1"/></row>' * 400), "5,000,000 cells"),
    "count.tra": (lambda: "99999999999999 1\n0 0 1\n", "limit of 5,000,000"),
    "edges.tra": (lambda: "2 99999999999999\n0 1 1\n", "promises"),
    "state.tra": (lambda: "ctmc\n0 99999999999 1\n", "there is no state"),
    "count.drn": (lambda: "@type: CTMC\n@nr_states\n4000000\n@model\n", "ends after 0"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    (folder / "out").mkdir()
    for name, (make, _) in CASES.items():
        with (folder / name).open("wb") as file:
            if isinstance(content := make(), int):
                file.truncate(content)  # takes no room on the disk
            else:
                file.write(content.encode() if isinstance(content, str) else content)
    run = subprocess.run([sys.executable, "-c", CAPPED, folder], capture_output=True, text=True)
    for name in CASES:
        (folder / name).unlink()
    assert run.returncode == 0, run.stdout[-300:] + run.stderr[-2000:]
    return dict(map(json.loads, run.stdout.splitlines()))


def test_each_limit_is_named_in_a_short_message(outcomes):
    for name, (_, message) in CASES.items():
        assert message in outcomes[name], name
        assert len(outcomes[name]) < 600, name
