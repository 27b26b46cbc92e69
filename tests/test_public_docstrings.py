"""Every public name is in the API reference, with a docstring that says how to call it."""

import inspect
import pydoc
import re
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import markovrel
from markovrel import distributions

REFERENCE = (Path(__file__).parent.parent / "docs" / "api.md").read_text("utf-8")
LISTED = re.findall(r"^\.\. (?:auto\w+|decorator):: (\S+)", REFERENCE, re.MULTILINE)
EXPORTED = {
    name: getattr(module, name)
    for module in (markovrel, distributions)
    for name in module.__all__
    if name not in ("distributions", "hookimpl")
}
RESULTS = {name.split(".")[-1]: pydoc.locate(name) for name in LISTED if "." in name}
# Only the library makes these, so their constructors are not described.
RETURNED = {"Solution", "Estimate", *RESULTS}


def members(name, owner):
    for key, member in vars(owner).items() if inspect.isclass(owner) else ():
        if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
            yield f"{name}.{key}", getattr(owner, key)


PUBLIC = EXPORTED | RESULTS
PUBLIC |= {key: member for item in PUBLIC.items() for key, member in members(*item)}


def test_the_reference_lists_every_public_name():
    assert {*EXPORTED, "hookimpl"} == {name for name in LISTED if "." not in name}


def test_the_reference_lists_every_class_that_is_returned():
    ours = {
        name
        for item in EXPORTED.values()
        if inspect.isfunction(item)
        for name, value in vars(inspect.getmodule(item)).items()
        if inspect.isclass(value) and value.__module__.startswith("markovrel")
        if re.search(rf"\b{name}\b", item.__annotations__["return"])
    }
    assert {"Sweep", "Importance"} <= ours <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_parameters_result_and_example(name):
    item = PUBLIC[name]
    sections = NumpyDocString(inspect.getdoc(item) or "")
    assert sections["Summary"]
    if isinstance(item, property):
        return
    assert any(line.startswith(">>>") for line in sections["Examples"])
    if name in RETURNED or (inspect.isclass(item) and issubclass(item, Exception)):
        return
    signature = inspect.signature(item)
    described = [x.strip(" *") for entry in sections["Parameters"] for x in entry.name.split(",")]
    assert set(described) == set(signature.parameters) - {"self"}
    if inspect.isfunction(item) and signature.return_annotation != "None":
        assert sections["Returns"]
