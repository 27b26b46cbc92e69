"""The hooks that a plug-in may implement, and the reading of one plug-in through them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pluggy

from markovrel.distributions.families import BUILT_IN, Family
from markovrel.distributions.frozen import PREFIX
from markovrel.errors import ModelError, quoted, unknown
from markovrel.expressions.evaluation import FUNCTIONS
from markovrel.expressions.parser import is_name
from markovrel.registry.configuration import Configuration, describe_failure
from markovrel.registry.file_format import FileFormat

PROJECT = "markovrel"  # names the entry-point group as well

hookimpl = pluggy.HookimplMarker(PROJECT)
_hookspec = pluggy.HookspecMarker(PROJECT)


class _Specifications:
    @_hookspec
    def markovrel_configurations(self) -> Iterable[Configuration]:
        """The plug-in's configurations."""
        raise NotImplementedError

    @_hookspec
    def markovrel_families(self) -> Mapping[str, Family]:
        """Functions, by name, that return a distribution: ours, or a frozen one from scipy."""
        raise NotImplementedError

    @_hookspec
    def markovrel_formats(self) -> Iterable[FileFormat]:
        """The plug-in's file formats."""
        raise NotImplementedError


_HOOKS = [name for name in vars(_Specifications) if name.startswith(PROJECT)]


@dataclass
class Plugin:
    """What one plug-in offers, where it came from, and what is wrong with it."""

    name: str
    origin: str
    configurations: dict[str, Configuration] = field(default_factory=dict)
    families: dict[str, Family] = field(default_factory=dict)
    formats: dict[str, FileFormat] = field(default_factory=dict)  # by suffix
    problems: list[str] = field(default_factory=list)

    @contextmanager
    def noting(self, step: str) -> Iterator[None]:
        """Whatever goes wrong in the plug-in's code becomes one of its problems."""
        try:
            yield
        except (Exception, SystemExit) as error:
            self.problems.append(f"{step}: {describe_failure(error)}")

    def read(self, module: object) -> None:
        """Call the module's hooks. It has a manager to itself, so its faults stay its own."""
        manager = pluggy.PluginManager(PROJECT)
        manager.add_hookspecs(_Specifications)
        with self.noting("its hooks cannot be registered"):
            manager.register(module)
            self._find_slips(module, [hook.name for hook in manager.get_hookcallers(module) or ()])
        with self.noting("markovrel_configurations"):
            for offered in manager.hook.markovrel_configurations():
                for item in offered if isinstance(offered, Iterable) else [offered]:
                    self._add_configuration(item)
        with self.noting("markovrel_families"):
            for offered in manager.hook.markovrel_families():
                self._add_families(offered)
        with self.noting("markovrel_formats"):
            for offered in manager.hook.markovrel_formats():
                for item in offered if isinstance(offered, Iterable) else [offered]:
                    self._add_format(item)

    @property
    def offers(self) -> list[str]:
        """The names of its configurations, of its families with (), and its suffixes."""
        return [*self.configurations, *(f"{name}()" for name in self.families), *self.formats]

    def note_if_empty(self) -> None:
        if not (self.offers or self.problems):
            self.problems.append(
                "it offers nothing: return some from markovrel_configurations, markovrel_families "
                "or markovrel_formats, marked with @markovrel.hookimpl"
            )

    def _find_slips(self, module: object, marked: list[str]) -> None:
        """pluggy passes over a misspelt or an unmarked hook in silence."""
        for name in dict.fromkeys([*marked, *dir(module)]):
            if name in _HOOKS:
                if name not in marked:
                    self.problems.append(f"the hook {name} needs @markovrel.hookimpl above it")
            elif name in marked:
                self.problems.append(str(unknown("hook", name, _HOOKS)))

    def _add_configuration(self, item: object) -> None:
        if not isinstance(item, Configuration):
            raise ModelError(f"it must return a list of Configuration, not of {quoted(item)}")
        if self.configurations.setdefault(item.name, item) is not item:
            self.problems.append(f"it has two configurations named {item.name!r}")

    def _add_format(self, item: object) -> None:
        if not isinstance(item, FileFormat):
            raise ModelError(f"it must return a list of FileFormat, not of {quoted(item)}")
        for suffix in item.suffixes:
            if self.formats.setdefault(suffix, item) is not item:
                self.problems.append(f"it has two formats for {suffix!r}")

    def _add_families(self, offered: Any) -> None:
        if not isinstance(offered, Mapping):
            raise ModelError(f"it must return a dict of names and functions, not {quoted(offered)}")
        for name, family in offered.items():
            with self.noting("markovrel_families"):
                check_family(name, family)
                self.families[name] = family


def check_family(name: str, family: object) -> None:
    if not is_name(name):
        raise ModelError(f"{quoted(name)} cannot name a family: use letters, digits and _")
    if name in BUILT_IN or name in FUNCTIONS or name.startswith(PREFIX):
        raise ModelError(f"the name {name!r} is built in; choose another for the family")
    if not callable(family):
        raise ModelError(f"family {name!r} must be a function that returns a distribution")
