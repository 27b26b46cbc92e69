from enum import Enum
from typing import Literal

import numpy as np
import pytest

import markovrel as mr


class Mode(Enum):
    COLD = "cold"
    WARM = "warm"


def received(**given):
    seen = {}

    def builder(
        n: int = 1,
        spare: bool = False,
        load: float = 1.0,
        policy: Literal["I", "II"] = "I",
        level: Literal[1, 2] = 1,
        mode: Mode = Mode.COLD,
        crews: int | None = 1,
        sizes: tuple[int, ...] = (),
        tag: str = "",
        unhinted=3,
    ):
        seen.update(locals())
        return mr.Model(up=["ok"], parameters={"lam": 1, "λ": 1})

    model = mr.Configuration("probe", builder).build(**given)
    return {**model.parameters, **seen}


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("n", "3", 3),
        ("n", np.float64(3), 3),
        ("spare", "False", False),
        ("spare", "yes", True),
        ("load", "2", 2.0),
        ("policy", "II", "II"),
        ("level", "2", 2),
        ("level", 2.0, 2),
        ("mode", "warm", Mode.WARM),
        ("mode", Mode.WARM, Mode.WARM),
        ("crews", "none", None),
        ("crews", "2", 2),
        ("sizes", "1, 2", (1, 2)),
        ("tag", "007", "007"),
        ("unhinted", "4", 4),
        ("lam", "1e-3", 0.001),
        ("lam", "2*λ", "2*λ"),
    ],
)
def test_each_key_arrives_with_its_type(name, given, expected):
    value = received(**{name: given})[name]
    assert value == expected
    assert type(value) is type(expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"n": 2.5}, "n must be a whole number, not 2.5"),
        ({"n": True}, "n must be a whole number"),
        ({"n": "inf"}, "n must be a whole number"),
        ({"spare": "maybe"}, "spare must be true or false"),
        ({"policy": "IV"}, r"policy must be I \| II, not 'IV'"),
        ({"spar": True}, "did you mean 'spare'"),
        ({"lamb": 1}, "did you mean 'lam'"),
        ({"lam": "nan"}, "must be finite"),
    ],
)
def test_a_wrong_key_is_named(given, message):
    with pytest.raises(mr.ModelError, match=f"probe: .*{message}"):
        received(**given)


@pytest.mark.parametrize(
    ("builder", "message"),
    [
        (lambda: None, "must return a Model"),
        (lambda n: None, "give the argument n"),
        (lambda: {}["key"], r"KeyError: 'key' \(test_configuration.py, line \d+\)"),
    ],
)
def test_a_faulty_builder_gives_a_model_error(builder, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.Configuration("faulty", builder).build()


def test_a_model_that_the_builder_keeps_is_never_changed():
    kept = mr.Model(up=["ok"], parameters={"lam": 1})
    mr.Configuration("kept", lambda: kept).build(lam=2).add_state("more")
    assert kept == mr.Model(up=["ok"], parameters={"lam": 1})
