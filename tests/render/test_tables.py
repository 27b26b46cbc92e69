import csv
import io
import json
import math
import shutil
import subprocess

import numpy as np
import pytest

from markovrel.render.tables import Error, Format, Measured, Table, supported_digits

NAMES = ["=1+1", "@x", "-2+3", "[bold]a[/]", "50% & $x_1$", r"\input{x}", 'a,\n"b"', "λ ~^#"]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1234.56789, 1e-9, "1234.568"),
        (0.98123, 0.0031, "0.981 ± 0.004"),
        (0.58197, 0.00096, "0.582 ± 0.001"),
        (123456.7, 230, "123500 ± 300"),
        (1.23456e-12, 2e-15, "1.235e-12 ± 0.002e-12"),
        (1 - 1.234e-9, 1e-15, "0.99999999877"),
        (1 - 1.234e-9, 1e-8, "1"),
        (0.0, 3e-6, "0 ± 3e-06"),
        (0.5, math.inf, "0.5 ± inf"),
        (math.inf, 0, "inf"),
        (-0.0, 0, "0"),
    ],
)
def test_digits_stop_where_the_error_starts(value, error, text):
    assert supported_digits(value, error) == text


def test_json_is_strict_and_keeps_every_digit():
    row = [Measured(1 / 3, 0.1), Error(0.123456), math.inf, None, np.int64(2), {"a": math.nan}]
    text = Table(list("uvwxyz"), [row]).formatted(Format.JSON)
    expected = {"u": 1 / 3, "v": 0.123456, "w": "inf", "x": None, "y": 2, "z": {"a": "nan"}}
    assert json.loads(text, parse_constant=pytest.fail) == {"results": [expected]}


def test_csv_has_no_formulas_and_keeps_negative_numbers():
    text = Table(["=name", "x"], [[name, -0.5] for name in NAMES]).formatted(Format.CSV)
    header, *rows = csv.reader(io.StringIO(text))
    assert header == ["'=name", "x"]
    assert [row[0] for row in rows] == ["'=1+1", "'@x", "'-2+3", *NAMES[3:]]
    assert {row[1] for row in rows} == {"-0.5"}


def test_text_is_aligned_and_cannot_drive_the_terminal():
    table = Table(["state", "p"], [["[red]泵[/]", 0.25], ["\x1b[2J", 1]], "Title")
    assert table.formatted().split("\n") == [
        "Title",
        "state          p",
        "----------  ----",
        "[red]泵[/]  0.25",
        "\\x1b[2J        1",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_with_any_name(tmp_path):
    rows = [[name, Measured(1.5e-9, 2e-11), math.inf] for name in NAMES]
    table = Table(["name_1", "x", "y"], rows, "one\n\\stop").formatted(Format.LATEX)
    assert r"$1.50 \times 10^{-9} \pm 0.02 \times 10^{-9}$ & $\infty$" in table
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\begin{document}"
    (tmp_path / "table.tex").write_text(f"{preamble}\n{table}\n\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
