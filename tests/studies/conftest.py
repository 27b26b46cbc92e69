import pytest

import markovrel as mr


@pytest.fixture
def unit():
    """One repairable unit: its availability is mu/(lam + mu)."""
    model = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 0.01, "mu": 0.5})
    model.add_transition("ok", "failed", rate="lam", label="failure")
    model.add_transition("failed", "ok", rate="mu", label="repair")
    return model


@pytest.fixture
def pair():
    """Two units and one crew, whose repair goes on when the second unit fails."""

    def build(repair, **parameters):
        parameters = {"lam": 0.01, "repair": repair, **parameters}
        model = mr.Model(up=["both", "one"], down=["none"], parameters=parameters)
        model.add_transition("both", "one", rate="2*lam")
        model.add_transition("one", "none", rate="lam")
        model.add_transition("one", "both", time="repair", clock="crew")
        model.add_transition("none", "one", time="repair", clock="crew")
        return model

    return build


@pytest.fixture
def renewed():
    """One unit with any repair time: its unavailability is lam m/(1 + lam m) for the mean m."""

    def build(repair, **parameters):
        parameters = {"lam": 0.01, "repair": repair, **parameters}
        model = mr.Model(up=["ok"], down=["failed"], parameters=parameters)
        model.add_transition("ok", "failed", rate="lam")
        model.add_transition("failed", "ok", time="repair")
        return model

    return build


@pytest.fixture
def only_batches(monkeypatch):
    """Fail the test if any point is solved alone."""

    def refuse(*_):
        pytest.fail("a point was solved alone")

    monkeypatch.setattr("markovrel.studies.grid_evaluation.quiet_solver", refuse)
