from pathlib import Path

import pytest

import markovrel as mr


@pytest.fixture
def samples():
    return Path(__file__).parent / "samples"


@pytest.fixture
def load(tmp_path):
    """Load text or bytes as a file with some suffix."""

    def load(content, suffix=".csv", **settings):
        path = tmp_path / f"model{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return mr.load(path, **settings)

    return load


@pytest.fixture
def pumps():
    model = mr.Model(up=["both", "one"], down=["none"])
    model.add_transition("both", "one", rate=3e-4)
    model.add_transition("one", "none", rate=1.5e-4)
    model.add_transition("one", "both", rate=0.125)
    model.add_transition("none", "one", rate=0.25)
    return model
