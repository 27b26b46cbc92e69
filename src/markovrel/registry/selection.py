"""The plug-ins that a user means by a name, a file or an object."""

from __future__ import annotations

import os
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

from markovrel.errors import ModelError, quoted, unknown
from markovrel.registry import loading
from markovrel.registry.configuration import Configuration
from markovrel.registry.hooks import Plugin
from markovrel.registry.scripts import read_module, read_script

Target: TypeAlias = str | os.PathLike[str] | ModuleType | Configuration | None


def select(target: Target) -> list[Plugin]:
    """Every installed plug-in for None. A configuration comes as a plug-in with it alone."""
    if isinstance(target, Configuration):
        return [Plugin(target.name, "this program", {target.name: target})]
    if isinstance(target, ModuleType):
        return [read_module(target)]
    if target is None:
        return list(loading.registry.plugins().values())
    if not isinstance(target, str | os.PathLike):
        raise ModelError(
            f"name a plug-in, or give a module, a .py file or a Configuration, not {quoted(target)}"
        )
    name = os.fspath(target)
    return [read_script(Path(name)) if name.endswith(".py") else _by_name(name)]


def _by_name(name: str) -> Plugin:
    """A plug-in, a configuration, or the one plug-in that "yang" begins, as in "yang-1995"."""
    plugins = loading.registry.plugins()
    if name in plugins:
        return plugins[name]
    for plugin in (loading.registry.program, *plugins.values()):
        if (configuration := plugin.configurations.get(name)) is not None:
            return Plugin(plugin.name, plugin.origin, {name: configuration})
    begun = [x for known, x in plugins.items() if f"{known}-".startswith(f"{name.lower()}-")]
    if len(begun) != 1:
        raise unknown("plug-in", name, dict.fromkeys([*plugins, *loading.configurations()]))
    return begun[0]
