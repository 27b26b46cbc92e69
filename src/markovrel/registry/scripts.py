"""A Python file as a plug-in that is not packaged yet."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType

from markovrel.api.model import Model
from markovrel.errors import ModelError
from markovrel.registry import loading
from markovrel.registry.configuration import Configuration, describe_failure
from markovrel.registry.hooks import Plugin


def read_module(module: ModuleType) -> Plugin:
    """What a module offers by its hooks. Its families and formats work from then on."""
    plugin = Plugin(module.__name__, getattr(module, "__file__", None) or module.__name__)
    plugin.read(module)
    loading.registry.program.families.update(plugin.families)
    loading.registry.program.formats.update(plugin.formats)
    return plugin


def read_script(path: Path) -> Plugin:
    """Run a file. It offers what its hooks return or it registers, or else its models."""
    registered = loading.registry.program.configurations
    before = dict(registered)
    module = _run(path)
    plugin = read_module(module)
    plugin.name = path.name
    plugin.configurations |= {x: c for x, c in registered.items() if before.get(x) is not c}
    if not plugin.configurations:
        for name, value in vars(module).items():
            if isinstance(value, Configuration):
                plugin.configurations[value.name] = value
            elif isinstance(value, Model) and not name.startswith("_"):
                plugin.configurations[name] = _fixed(name, value)
    return plugin


def _fixed(name: str, model: Model) -> Configuration:
    """A configuration of one model, with no arguments."""
    return Configuration(name, lambda: model)


def _run(path: Path) -> ModuleType:
    try:
        code = path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    module = ModuleType(f"_markovrel_script_{path.stem}")  # a name that hides no real module
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look it up there
    sys.path.append(str(path.resolve().parent))  # it may import the files beside it
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(code, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise ModelError(f"{path}: {describe_failure(error)}") from error
    return module
