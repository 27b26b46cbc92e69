"""Reliability and availability of systems that people operate and repair.

The names here and in ``markovrel.distributions`` are the whole public interface.
"""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from markovrel import distributions
from markovrel.api.model import Model
from markovrel.api.solution import Solution, solve
from markovrel.distributions import families as _families
from markovrel.errors import (
    AccuracyWarning,
    MarkovrelError,
    ModelError,
    ModelWarning,
    PluginWarning,
    SolverError,
)
from markovrel.formats import codec as _codec
from markovrel.solvers.solver import Estimate
from markovrel.support.version import VERSION as _VERSION

if TYPE_CHECKING:
    from markovrel.api.files import from_dict, from_matrix, from_networkx, load, save, to_dict
    from markovrel.api.formulas import closed_form, equations
    from markovrel.api.generated import from_rules, from_units
    from markovrel.api.importance import count_cut_sets, cut_sets, importance
    from markovrel.api.pictures import draw, report
    from markovrel.api.studies import sensitivity, sweep, uncertainty
    from markovrel.registry.checking import check_plugin
    from markovrel.registry.configuration import Configuration
    from markovrel.registry.file_format import FileFormat
    from markovrel.registry.hooks import hookimpl
    from markovrel.registry.loading import build, configurations, register, register_family
    from markovrel.registry.printed import PrintedTable

__version__ = _VERSION

# Imported on first use, so that a program pays only for what it calls.
_LATE = {
    "api.files": ("from_dict", "from_matrix", "from_networkx", "load", "save", "to_dict"),
    "api.formulas": ("closed_form", "equations"),
    "api.generated": ("from_rules", "from_units"),
    "api.importance": ("count_cut_sets", "cut_sets", "importance"),
    "api.pictures": ("draw", "report"),
    "api.studies": ("sensitivity", "sweep", "uncertainty"),
    "registry.checking": ("check_plugin",),
    "registry.configuration": ("Configuration",),
    "registry.file_format": ("FileFormat",),
    "registry.hooks": ("hookimpl",),
    "registry.loading": ("build", "configurations", "register", "register_family"),
    "registry.printed": ("PrintedTable",),
}

__all__ = [
    "AccuracyWarning",
    "Configuration",
    "Estimate",
    "FileFormat",
    "MarkovrelError",
    "Model",
    "ModelError",
    "ModelWarning",
    "PluginWarning",
    "PrintedTable",
    "Solution",
    "SolverError",
    "build",
    "check_plugin",
    "closed_form",
    "configurations",
    "count_cut_sets",
    "cut_sets",
    "distributions",
    "draw",
    "equations",
    "from_dict",
    "from_matrix",
    "from_networkx",
    "from_rules",
    "from_units",
    "hookimpl",
    "importance",
    "load",
    "register",
    "register_family",
    "report",
    "save",
    "sensitivity",
    "solve",
    "sweep",
    "to_dict",
    "uncertainty",
]


def _plugin_families() -> Mapping[str, _families.Family]:
    from markovrel.registry.loading import families

    return families()


def _plugin_codecs() -> Mapping[str, _codec.Codec]:
    from markovrel.registry.loading import codecs

    return codecs()


# The layers that use plug-ins lie below the registry, so they are joined to it here.
_families.SOURCES.append(_plugin_families)
_codec.SOURCES.append(_plugin_codecs)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _LATE.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
