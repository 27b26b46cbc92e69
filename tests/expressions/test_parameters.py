import pickle

import numpy as np
import pytest

from markovrel import ModelError
from markovrel.distributions import Hypoexponential, PhaseType, Weibull
from markovrel.expressions.parameters import Parameters


def test_definitions_in_any_order_follow_a_change():
    parameters = Parameters({"r0": "2*lam + lam_s", "lam": 1, "lam_s": "lam/2"})
    assert parameters.constants["r0"] == 2.5
    assert parameters.replace({"lam": 2}).constants["r0"] == 5
    assert parameters.scope({"lam": np.array([2, 4])})["r0"].tolist() == [5, 10]
    assert pickle.loads(pickle.dumps(parameters)).constants["r0"] == 2.5


def test_distributions_and_lists():
    parameters = Parameters(
        {"a": 2, "life": Weibull(2, 9), "rates": ["a", 3], "Q": [["-a", "a"], [0, -3]]}
    )
    assert parameters["life"] == "weibull(shape=2, scale=9)"
    assert parameters.distribution("hypoexponential(rates)", "time") == Hypoexponential([2, 3])
    expected = PhaseType([1, 0], [[-2, 2], [0, -3]])
    assert parameters.distribution("phase_type([1, 0], Q)", "time") == expected


def test_only_a_rate_may_use_the_time():
    parameters = Parameters({"wear": "2*t"})
    assert parameters.scope({"t": 3.0})["wear"] == 6
    with pytest.raises(ModelError, match="cannot use the mission time"):
        parameters.distribution("exponential(wear)", "time")


def test_a_number_for_a_time_gets_advice_with_its_value():
    with pytest.raises(ModelError, match=r"not 'repair' = 5; write 'deterministic\(5\)'"):
        Parameters({"repair": 5}).distribution("repair", "time")


def test_a_long_chain_needs_no_recursion():
    chain = {f"p{i}": f"p{i + 1} + 1" for i in range(3000)} | {"p3000": 0}
    assert Parameters(chain).scope({"p3000": 1})["p0"] == 3001


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        ({"a": "b", "b": "2*a"}, "circular parameters: (a -> b -> a|b -> a -> b)"),
        ({"t": 1}, "mission time"),
        ({"2x": 1}, "cannot name a parameter"),
        ({"\N{MICRO SIGN}": 1, "\N{GREEK SMALL LETTER MU}": 2}, "defined twice"),
        ({"a": "9**9**9"}, "must be finite"),
        ({"a": "mod(1, 0)"}, "must be finite"),
        ({"a": "sqrt(-1)"}, "must be finite"),
        ({"a": True}, "must be a number"),
        ({"a": [[[1]]]}, "must be a number"),
        ({"a": [1], "b": "[a, a]"}, "cannot hold another list"),
    ],
)
def test_what_is_refused(definitions, message):
    with pytest.raises(ModelError, match=message):
        Parameters(definitions)
