"""A new plug-in: a small package that installs, and passes its own test."""

from __future__ import annotations

import re
import shutil
from pathlib import Path
from string import Template

from markovrel.errors import MarkovrelError, ModelError, quoted
from markovrel.registry import loading

_FILES = {
    "pyproject.toml": """\
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "markovrel-$name"
version = "0.1.0"
description = "The $name configuration for markovrel"
requires-python = ">=3.11"
dependencies = ["markovrel"]

[project.entry-points.markovrel]
$name = "$module"

[tool.hatch.build.targets.wheel]
only-include = ["$module.py"]
""",
    "$module.py": '''\
"""The $name plug-in for markovrel."""

import markovrel as mr


def system(n: int = 2) -> mr.Model:
    """n units in parallel, with one repair crew."""
    # Arguments are structure. Numbers are parameters, which users can set and sweep.
    model = mr.Model(up=range(n), down=[n], parameters={"lam": 0.001, "mu": 0.1})
    for failed in range(n):
        model.add_transition(failed, failed + 1, rate=f"{n - failed}*lam")
        model.add_transition(failed + 1, failed, rate="mu")
    return model


@mr.hookimpl
def markovrel_configurations() -> list[mr.Configuration]:
    # Values that your source prints. This one is (3 lam + mu) / (2 lam^2).
    printed = [mr.PrintedTable("Two units", "mttf", "51500", arguments={"n": 2})]
    return [mr.Configuration("$name", system, "Name your source here", printed)]
''',
    "test_$module.py": """\
import markovrel as mr


def test_plugin():
    mr.check_plugin("$name")
""",
    "README.md": """\
# markovrel-$name

The `$name` configuration for markovrel. Its graph is in `$module.py`.

```sh
pip install -e . pytest
pytest
markovrel solve $name
```
""",
}


def write_package(name: str) -> list[Path]:
    """Write the package into a new folder ``name``, whole or not at all."""
    _check_name(name)
    words = {"name": name, "module": "markovrel_" + name.lower().replace("-", "_")}
    files = {
        Path(name, Template(file).substitute(words)): Template(text).substitute(words)
        for file, text in _FILES.items()
    }
    try:
        Path(name).mkdir()
    except FileExistsError:
        raise MarkovrelError(f"{name} exists already; choose another name or folder") from None
    try:
        for path, text in files.items():
            path.write_text(text, encoding="utf-8")
    except BaseException:
        shutil.rmtree(name)
        raise
    return list(files)


def _check_name(name: str) -> None:
    if len(name) > 60 or not re.fullmatch(r"[A-Za-z0-9]+([-_][A-Za-z0-9]+)*", name):
        raise ModelError(
            f"{quoted(name)} cannot name a plug-in: use up to 60 letters, digits and hyphens, "
            "as in two-pumps"
        )
    if name.lower() == "plugins":
        raise ModelError("the module markovrel_plugins is the bundled one; choose another name")
    if name in loading.registry.plugins():
        raise ModelError(f"a plug-in named {name!r} is installed already; choose another name")
    loading.registry.refuse_taken("configuration", name)
