"""Finding plug-ins, and what they register."""

from __future__ import annotations

import sys
import threading
from collections import ChainMap
from collections.abc import Mapping
from contextlib import redirect_stdout
from importlib import metadata
from types import MappingProxyType
from typing import Any

from markovrel.api.model import Model
from markovrel.distributions.families import Family
from markovrel.errors import ModelError, PluginWarning, quoted, unknown, warn
from markovrel.formats.codec import Codec
from markovrel.registry.configuration import Configuration
from markovrel.registry.file_format import codec_of
from markovrel.registry.hooks import PROJECT, Plugin, check_family


class Registry:
    """The installed plug-ins, loaded on first use, and what the running program adds."""

    def __init__(self) -> None:
        self.program = Plugin("(program)", "registered in this program")
        self._plugins: dict[str, Plugin] = {}
        self._waiting: list[metadata.EntryPoint] | None = None
        self._lock = threading.RLock()

    def plugins(self) -> dict[str, Plugin]:
        """The installed plug-ins by name, those that failed included."""
        with self._lock:
            if self._waiting is None:
                self._waiting = sorted(metadata.entry_points(group=PROJECT), key=_precedence)
            loaded = []
            # A plug-in may use the registry while it is imported, which brings us here again.
            while entry := next((x for x in self._waiting if not _being_imported(x)), None):
                self._waiting.remove(entry)
                loaded.append(self._load(entry))
        for plugin in loaded:
            for problem in plugin.problems:
                warn(f"plug-in {plugin.name!r}: {problem}", PluginWarning)
        return dict(self._plugins)

    def _load(self, entry: metadata.EntryPoint) -> Plugin:
        package = f"{entry.dist.name} {entry.dist.version}" if entry.dist else "unknown package"
        plugin = Plugin(entry.name, f"{package} ({entry.value})")
        # What it prints must not end up in a table that a program reads.
        with plugin.noting("cannot be imported"), redirect_stdout(sys.stderr):
            plugin.read(entry.load())
        plugin.note_if_empty()
        if (namesake := self._plugins.get(plugin.name)) is not None:
            plugin.problems.append(f"the name {plugin.name!r} is taken by {namesake.origin}")
            plugin.name = f"{plugin.name}@{entry.module}"
        for earlier in self._plugins.values():
            _give_way(plugin, earlier)
        self._plugins[plugin.name] = plugin
        return plugin

    def refuse_taken(self, kind: str, name: str) -> None:
        for plugin in self.plugins().values():
            if name in (plugin.families if kind == "family" else plugin.configurations):
                raise ModelError(
                    f"the {kind} {name!r} belongs to plug-in {plugin.name!r}; choose another name"
                )


def _precedence(entry: metadata.EntryPoint) -> tuple[bool, str, str]:
    """Installing a plug-in never changes what a bundled name means."""
    return entry.dist is None or entry.dist.name != PROJECT, entry.name, entry.value


def _being_imported(entry: metadata.EntryPoint) -> bool:
    """Whether its module has begun to run, and so may not have its hooks yet."""
    specification = getattr(sys.modules.get(entry.value.partition(":")[0]), "__spec__", None)
    return getattr(specification, "_initializing", False)


def _give_way(plugin: Plugin, earlier: Plugin) -> None:
    offers: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
        ("configuration", plugin.configurations, earlier.configurations),
        ("family", plugin.families, earlier.families),
        ("suffix", plugin.formats, earlier.formats),
    ]
    for kind, offered, taken in offers:
        for name in [name for name in offered if name in taken]:
            del offered[name]
            plugin.problems.append(
                f"its {kind} {name!r} is left out, since plug-in {earlier.name!r} has that name"
            )


registry = Registry()


def _everyone() -> list[Plugin]:
    return [registry.program, *registry.plugins().values()]


def configurations() -> Mapping[str, Configuration]:
    """List the configurations: bundled, from installed plug-ins, and registered.

    Returns
    -------
    mapping
        Each `Configuration` by its name. It is read-only.

    Examples
    --------
    >>> mr.configurations()["bridge"].name
    'bridge'
    """
    found = ChainMap(*(plugin.configurations for plugin in _everyone()))
    return MappingProxyType(dict(sorted(found.items())))


def families() -> Mapping[str, Family]:
    """The distribution families that plug-ins add, by name."""
    return ChainMap(*(plugin.families for plugin in _everyone()))


def codecs() -> dict[str, Codec]:
    """The file formats that plug-ins add, by suffix."""
    found = ChainMap(*(plugin.formats for plugin in _everyone()))
    return {suffix: codec_of(format) for suffix, format in found.items()}


def find_configuration(name: str) -> Configuration:
    known = configurations()
    if isinstance(name, str) and name in known:
        return known[name]
    plugin = registry.plugins().get(str(name))
    if plugin is not None and plugin.configurations:
        choices = ", ".join(plugin.configurations)
        raise ModelError(f"{name!r} is a plug-in; choose one of its configurations: {choices}")
    if plugin is not None:
        raise ModelError(f"plug-in {name!r} has no configuration: {'; '.join(plugin.problems)}")
    raise unknown("configuration", name, known)


def build(name: str, /, **arguments: Any) -> Model:
    """Build the model of a configuration.

    Parameters
    ----------
    name : str
        One of `configurations`.
    **arguments
        Each goes to the builder if it takes it, and otherwise to the parameter of that name.
        ``time_unit`` states the unit of the model's numbers, so that values may mention units.

    Returns
    -------
    Model
        A new model, which can be edited.

    Examples
    --------
    >>> mr.build("k-out-of-n", k=2, n=4, lam=1e-3)
    <Model 'k-out-of-n': 6 states, 14 transitions>
    """
    return find_configuration(name).build(**arguments)


def register(configuration: Configuration) -> None:
    """Add a configuration to this running program.

    Parameters
    ----------
    configuration : Configuration
        It replaces one of the same name that the program registered before, so a notebook's cell
        can run again. A name that belongs to an installed plug-in is refused.

    Examples
    --------
    >>> def single_unit():
    ...     "One unit that is never repaired."
    ...     unit = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 0.01})
    ...     unit.add_transition("ok", "failed", rate="lam")
    ...     return unit
    >>> mr.register(mr.Configuration("single-unit", single_unit))
    >>> mr.solve(mr.build("single-unit", lam=0.02)).mttf()
    50.0
    """
    if not isinstance(configuration, Configuration):
        raise ModelError(
            f"register takes a Configuration(name, builder), not {quoted(configuration)}"
        )
    registry.refuse_taken("configuration", configuration.name)
    registry.program.configurations[configuration.name] = configuration


def register_family(name: str, family: Family) -> None:
    """Add a distribution family to this running program.

    Parameters
    ----------
    name : str
        The name by which models spell it.
    family : callable
        Takes the arguments of that spelling, and returns a `Distribution` or a frozen one from
        ``scipy.stats``.

    Examples
    --------
    >>> mr.register_family("two_steps", lambda mean: mr.distributions.Erlang(2, 2 / mean))
    >>> unit = mr.Model(up=["ok"], down=["failed"])
    >>> unit.add_transition("ok", "failed", time="two_steps(mean=8)")
    >>> mr.solve(unit).mttf()
    8.0
    """
    check_family(name, family)
    registry.refuse_taken("family", name)
    registry.program.families[name] = family
