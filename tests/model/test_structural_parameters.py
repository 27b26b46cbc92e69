"""A generated graph holds only for some values of the parameters that decided it."""

import pytest

import markovrel as mr


@pytest.fixture
def overloaded():
    rules = [
        {"when": "wear < n", "rate": "lam*load", "set": {"wear": "wear + 1"}},
        {"when": "wear == 0", "rate": "max(0, load - 10)", "set": {"wear": "n"}},
    ]
    parameters = {"n": 2, "lam": 0.5, "load": 2}
    return mr.from_rules(
        variables={"wear": 0}, rules=rules, down_when="wear == n", parameters=parameters
    )


def test_a_rate_that_is_switched_off_leaves_no_symbol_behind(overloaded):
    assert str(mr.closed_form(overloaded, "mttf")) == "1/lam"
    assert list(overloaded.expand_stages().parameters) == ["lam"]


def test_an_edited_model_refuses_to_change_what_decided_its_states(overloaded):
    overloaded.add_transition("wear=1", "wear=0", rate=1)
    assert mr.solve(overloaded.with_parameters(lam=1)).mttf() == pytest.approx(1.25)
    with pytest.raises(mr.ModelError, match="'n' decided"):
        overloaded.with_parameters(n=3)
    with pytest.warns(Warning, match="'n' decided"):
        mr.sweep(overloaded, "mttf", over={"n": [2, 3]})
