import io
import sys

import pytest

import markovrel as mr
from markovrel.cli import output
from markovrel.cli.options import parse_numbers
from markovrel.errors import warn
from markovrel.support import progress


def test_version(run):
    assert run("--version") == (0, f"markovrel {mr.__version__}\n", "")


def test_ctrl_c_stops_without_a_traceback(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("markovrel.solvers.solver.Solver.evaluate", interrupt)
    assert run("solve", "standby", "-m", "mttf") == (130, "", "interrupted\n")


def test_a_warning_is_one_line_and_comes_once(capsys):
    with output.warnings_as_lines():
        warn("odd", mr.ModelWarning)
        warn("odd", mr.ModelWarning)
    assert capsys.readouterr().err == "warning: odd\n"


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", stream := Stream())
    monkeypatch.setattr(output, "_PATIENCE", 0)
    monkeypatch.setenv("TERM", "xterm")
    with output.progress_on_terminal():
        progress.advance("[red]work", 1, 2)
    assert ("[red]work" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("100", [100]),
        ("50, 0,1e1", [50, 0, 10]),
        ("0:0.4:5", [0, 0.1, 0.2, 0.3, 0.4]),
        ("1e-3:1:4:log", [0.001, 0.01, 0.1, 1]),
    ],
)
def test_lists_and_ranges(text, numbers):
    assert parse_numbers(text).tolist() == numbers
