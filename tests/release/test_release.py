"""A program written against release a9a7d96 keeps working. Additions are allowed.

The record is that release's own output, made by record.py. It guards against change; whether the
numbers are right is for the other tests to say.
"""

import functools
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from release import interface
from release.behaviour import STUDIES, abridged, answer, listings, plain
from release.models import MODELS

import markovrel as mr

RECORD = json.loads(Path(__file__).with_name("a9a7d96.json").read_text(encoding="utf-8"))

pytestmark = pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")


@functools.cache
def built(name):
    return MODELS[name]()


def assert_accepts(now, then, place):
    """Every call that fitted the old signature means the same under the new one."""

    def by_position(arguments):
        return [x for x in arguments if x.startswith(("positional ", "either "))]

    def allowed(argument):
        kind, rest = argument.split(" ", 1)
        kinds = {kind, "either"} if kind in ("positional", "keyword") else {kind}
        return {f"{x} {rest}" for x in kinds}

    def kept(old, new):
        """A required argument may have gained a default."""
        return bool(allowed(old) & {new, new.partition("=")[0]})

    for old in then:
        assert any(kept(old, new) for new in now), f"{place}: '{old}' is not in {now}"
    for old, new in zip(by_position(then), by_position(now), strict=False):
        assert kept(old, new), f"{place}: '{new}' has taken the place of '{old}'"
    for new in now:
        optional = "=" in new or new.startswith("*")
        assert optional or any(kept(old, new) for old in then), f"{place}: '{new}' is required"


def assert_offers(now, then, place):
    if "signature" in then:
        assert_accepts(now["signature"], then["signature"], place)
    assert set(then.get("bases", ())) <= set(now.get("bases", ()))
    for name, signature in then.get("members", {}).items():
        assert name in now["members"], f"{place} has lost {name}"
        assert (signature is None) == (now["members"][name] is None), f"{place}.{name}"
        if signature is not None:
            assert_accepts(now["members"][name], signature, f"{place}.{name}")


def assert_holds(now, then, place):
    """The same data in the same order, though a mapping may have gained keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        assert [key for key in now if key in then] == list(then), place
        for key in then:
            assert_holds(now[key], then[key], f"{place}: {key}")
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        for number, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{place}: {number}")
    else:
        assert now == then, place


def assert_agrees(now, then, place):
    """Two values differ by no more than the sum of their stated errors."""
    (value, error), (old, old_error) = (np.asarray(x, float) for x in (now, then))
    assert value.shape == old.shape, place
    with np.errstate(invalid="ignore"):
        close = np.isfinite(error) & (np.abs(value - old) <= error + old_error)
    same = (value == old) | (np.isnan(value) & np.isnan(old))
    assert (close | same).all(), f"{place}: {now[0]} ± {now[1]}, but was {then[0]} ± {then[1]}"


@pytest.mark.parametrize("name", RECORD["names"])
def test_public_name(name):
    now = interface.describe_name(interface.public_names()[name])
    assert_offers(now, RECORD["names"][name], name)


def test_what_the_functions_return():
    objects = interface.returned_objects()
    for name, then in RECORD["returned"].items():
        assert_offers(interface.describe_object(objects[name]), then, name)


@pytest.mark.parametrize("command", RECORD["commands"])
def test_command(command):
    now, then = interface.describe_command(command), RECORD["commands"][command]
    assert set(then["commands"]) <= set(now["commands"])
    count = len(then["arguments"])
    assert len(now["arguments"]) >= count
    for old, new in zip(then["arguments"], now["arguments"], strict=False):
        assert re.findall(r"\w+", new) == re.findall(r"\w+", old)
        assert new.startswith("[") or not old.startswith("["), f"{new} is now required"
        assert "..." in new or "..." not in old, f"{new} can no longer be repeated"
    assert all(new.startswith("[") for new in now["arguments"][count:])
    for flag, old in then["flags"].items():
        assert flag in now["flags"]
        new = now["flags"][flag]
        assert new["takes_value"] == old["takes_value"], flag
        assert new.get("default") == old.get("default") or "default" not in old, flag
        assert "choices" not in new or set(old.get("choices", ())) <= set(new["choices"]), flag
    for flag, new in now["flags"].items():
        assert not new["required"] or then["flags"].get(flag, {}).get("required"), flag


@pytest.mark.parametrize("name", RECORD["configurations"])
def test_configuration(name):
    now, then = plain(interface.describe_configuration(name)), RECORD["configurations"][name]
    assert_accepts(now["signature"], then["signature"], name)
    assert_holds(now["parameters"], then["parameters"], name)
    assert set(then["printed"]) <= set(now["printed"])


PLUGIN = """
import markovrel as mr

def unit(scale: int = 1):
    "One unit."
    model = mr.Model(up=["ok"], down=["failed"])
    model.add_transition("ok", "failed", time=f"doubled({scale})")
    return model

@mr.hookimpl
def markovrel_configurations():
    return [mr.Configuration("lone-unit", unit, "A textbook")]

@mr.hookimpl
def markovrel_families():
    return {"doubled": lambda mean: mr.distributions.Exponential(mean=2 * mean)}
"""


def test_an_installed_plugin_with_both_hooks(tmp_path):
    (tmp_path / "lone_unit.py").write_text(PLUGIN)
    metadata = tmp_path / "lone_unit-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: lone-unit\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[markovrel]\nlone-unit = lone_unit\n")
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    program = "import markovrel as mr; print(mr.solve(mr.build('lone-unit', scale=21)).mttf())"
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"PYTHONPATH": path}, text=True
    )
    assert float(printed) == pytest.approx(42, rel=1e-12)


@pytest.mark.parametrize("name", RECORD["models"])
def test_states_and_edges(name):
    model, then = built(name), RECORD["models"][name]
    assert_holds(plain(mr.to_dict(model)), then["to_dict"], "to_dict")
    for key, lines in listings(model).items():
        now = lines if isinstance(then[key], list) else abridged(lines, 0)
        assert now == then[key], f"the {key} differ; record.py says how to list them"


@pytest.mark.parametrize("name", [name for name in RECORD["models"] if "seed" not in name])
def test_a_saved_model_opens_whole(name):
    assert mr.from_dict(RECORD["models"][name]["to_dict"]) == built(name)


@pytest.mark.parametrize("name", RECORD["models"])
def test_answers(name):
    solution, answers = mr.solve(built(name)), RECORD["models"][name]["answers"]
    assert answers
    for question, then in answers.items():
        assert_agrees(answer(solution, question), then, question)


@pytest.mark.parametrize("name", RECORD["studies"])
def test_study(name):
    now = STUDIES[name]()
    for key, then in RECORD["studies"][name].items():
        if isinstance(then, dict):
            assert_agrees(now[key], (then["value"], then["error"]), key)
        else:
            assert now[key] == then


def test_every_case_is_recorded():
    assert list(RECORD["models"]) == list(MODELS)
    assert list(RECORD["studies"]) == list(STUDIES)
