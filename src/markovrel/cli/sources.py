"""What MODEL names: a configuration, a model file, or a Python file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any

from markovrel.api.model import unwrap
from markovrel.core.model import CoreModel
from markovrel.errors import ModelError, PluginWarning, listed, unknown, warn
from markovrel.expressions.time_units import TIME_UNITS
from markovrel.formats.codec import suffixes
from markovrel.registry.arguments import Argument, arguments_of, number_or_text
from markovrel.registry.configuration import Configuration
from markovrel.registry.loading import configurations, find_configuration
from markovrel.registry.scripts import read_script
from markovrel.render.model_tables import size_of
from markovrel.render.tables import printable
from markovrel.solvers.solver import Solver

_OWN = {"down": "says itself which states are down", "initial": "has its own initial state"}


@dataclass(frozen=True)
class Source:
    """Something to build models from: a configuration, or else a model file."""

    name: str
    configuration: Configuration | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # for `load`

    @property
    def arguments(self) -> Mapping[str, Argument]:
        """The builder's arguments. A model file has none."""
        return {} if self.configuration is None else arguments_of(self.configuration.builder)

    def build(self, /, **values: Any) -> CoreModel:
        if self.configuration is not None:
            return unwrap(self.configuration.build(**values, **self.options))
        from markovrel.formats.files import load

        parameters = {name: number_or_text(value) for name, value in values.items()}
        inner = {name: parameters.pop(name) for name in values if "." in name}
        model = load(self.name, parameters=parameters, **self.options)
        return model.with_parameters(**inner) if inner else model

    def arguments_in_force(self, given: Mapping[str, Any]) -> dict[str, str]:
        """Each argument's value, spelt as --set takes it."""
        return {
            name: _spelt(argument.convert(given[name]) if name in given else argument.default)
            for name, argument in self.arguments.items()
        }

    def headline(self, given: Mapping[str, Any], solver: Solver) -> str:
        """Such as "standby (active=2, spares=1): 6 states, 14 transitions"."""
        text = solver.model.name or self.name
        if arguments := self.arguments_in_force(given):
            text += f" ({', '.join(f'{name}={value}' for name, value in arguments.items())})"
        if size := size_of(solver):
            text += f": {size[0]:,} states, {size[1]:,} transitions"
            if mission := solver.model.definition.mission:
                text += f" over {len(mission.phases)} phases" * (len(mission.phases) > 1)
        if unit := solver.model.parameters.time_unit:
            text += f"; time in {TIME_UNITS[unit]}"
        return printable(text)


def _spelt(value: Any) -> str:
    value = value.value if isinstance(value, Enum) else value
    return str(value).lower() if isinstance(value, bool | None) else str(value)


def open_source(source: str, **options: Any) -> Source:
    """``options`` are those of ``load``. A configuration takes only ``time_unit``."""
    options = {name: value for name, value in options.items() if value not in (None, [])}
    file = source_file(source)
    if file is not None and file.suffix != ".py":
        return Source(source, None, options)
    if file is not None:
        configuration = _from_script(file, _split(source)[1])
    else:
        if source not in configurations():
            _refuse_missing_file(_split(source)[0])
        configuration = find_configuration(source)
    for name in sorted(options.keys() - {"time_unit"}):
        reason = _OWN.get(name, "is not read from one")
        raise ModelError(f"--{name} is for a model file; {source} {reason}")
    return Source(source, configuration, options)


def _refuse_missing_file(name: str) -> None:
    """Raise if a name that is no configuration looks meant for a file."""
    if os.path.isdir(name):
        raise ModelError(f"{name} is a folder; name a file in it, or install it if it is a plug-in")
    stem, suffix = os.path.splitext(name)
    for ending in (*suffixes(), ".py"):
        if os.path.isfile(stem + ending):
            raise ModelError(f"there is no file {name}; did you mean {stem}{ending}?")
    if suffix or os.sep in name:
        raise ModelError(f"there is no file {name}")


def source_file(source: str) -> Path | None:
    """The file that MODEL names, if any. A stray file never hides a configuration."""
    path = _split(source)[0]
    if not os.path.isfile(path) or (not Path(path).suffix and source in configurations()):
        return None
    return Path(path)


def _split(source: str) -> tuple[str, str | None]:
    """FILE.py:NAME as its two parts."""
    path, _, name = source.rpartition(":")
    return (path, name) if path.endswith(".py") else (source, None)


def _from_script(path: Path, name: str | None) -> Configuration:
    plugin = read_script(path)
    offered = plugin.configurations
    if not offered:
        advice = "it must define a Model, a Configuration or the hook markovrel_configurations"
        raise ModelError(f"{path}: {'; '.join(plugin.problems) or advice}")
    for problem in plugin.problems:
        warn(f"{path}: {problem}", PluginWarning)
    if name is None and len(offered) > 1:
        raise ModelError(
            f"{path} offers {listed(offered)}; choose one, as in {path}:{min(offered)}"
        )
    if name is not None and name not in offered:
        raise unknown("configuration", name, offered)
    return offered[name or next(iter(offered))]
