import pytest

from markovrel.registry import loading


@pytest.fixture(autouse=True)
def registry(monkeypatch):
    """What a test registers or installs stays out of the other tests."""
    monkeypatch.setattr(loading, "registry", loading.Registry())
