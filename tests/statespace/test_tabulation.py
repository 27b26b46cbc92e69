"""A search from look-up tables finds the same states, in the same order, as one that evaluates."""

import numpy as np
import pytest

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.statespace import exploration, store


def rules(*rules, **variables):
    listed = [{"when": when, "rate": rate, "set": new} for when, rate, new in rules]
    return mr.from_rules(variables=variables, rules=listed, down_when="a > 4")


def grid(*more):
    """Its fields widen in both directions, and one rate is zero in some states."""
    return rules(
        ("a < 70", 1, {"a": "a + 1"}),
        ("b > -70", "a", {"a": "a - 1", "b": "b - 1"}),
        ("b < 0", 2, {"b": "b + 1"}),
        *more,
        a=0,
        b=0,
    )


def long_keys():
    """Keys of two words, which are hashed, and one rule that reads too much for a table."""
    names = [f"x{i}" for i in range(11)]
    flips = [(f"{x} == {old}", 1, {x: 99 - old}) for x in names for old in (0, 99)]
    return rules(
        *flips, (f"{' + '.join(names)} > 500", 1, {"a": "1 - a"}), a=0, **dict.fromkeys(names, 0)
    )


def units():
    alike = {
        f"u{i}": {"life": f"exponential({i})", "repair": "exponential(1)"} for i in range(1, 8)
    }
    return mr.from_units(units=alike, structure=f"parallel({', '.join(alike)})", crews=2)


def listed(build):
    space = unwrap(build()).state_space
    return list(space.names), [(x.source, x.target, x.idle) for x in space.groups]


@pytest.mark.parametrize("build", [grid, long_keys, units])
def test_states_and_edges_keep_their_order(build, monkeypatch):
    found = listed(build)
    assert len(found[0]) > 2 * exploration.DENSE
    for module in (exploration, store):
        monkeypatch.setattr(module, "DENSE", np.inf)
    np.testing.assert_equal(found, listed(build))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (("a == 70 and b == -60", "a - 71", {"a": 0}), "is -1 in state 'a=70, b=-60'"),
        (("a == 70 and b == -60", 1, {"a": "a / 4"}), "sets 'a' to 17.5 in state 'a=70, b=-60'"),
    ],
)
def test_a_mistake_in_a_late_state_is_reported(rule, message):
    with pytest.raises(mr.ModelError, match=message):
        listed(lambda: grid(rule))


def test_a_mistake_in_a_state_that_is_never_reached_is_none():
    assert len(listed(lambda: grid(("a == 71", "a - 99", {"a": "a / 4"})))[0]) == 71 * 71
