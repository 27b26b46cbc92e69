import os

import pytest

# The matrices are small, and the whole suite already runs on several cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def tables_in_one_piece(monkeypatch):
    """What a command prints must not depend on the speed of the machine."""
    monkeypatch.setattr("markovrel.cli.waiting.PATIENCE", float("inf"))


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    """The whole suite runs in parallel; tests that are asked for by name run in this process."""
    whole = config.args_source is pytest.Config.ArgsSource.TESTPATHS
    unset = getattr(config.option, "numprocesses", 0) is None and not config.option.usepdb
    if whole and unset and not hasattr(config, "workerinput"):
        config.option.numprocesses = min(os.cpu_count() or 1, 4)
        config.option.dist = "loadfile"
