"""Reliability and availability of systems that people operate and repair.

The names here and in ``markovrel.distributions`` are the whole public interface.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from markovrel import distributions
from markovrel.errors import (
    AccuracyWarning,
    MarkovrelError,
    ModelError,
    ModelWarning,
    PluginWarning,
    SolverError,
)
from markovrel.model.model import Model
from markovrel.solvers.solution import Estimate, Solution, solve

if TYPE_CHECKING:
    from markovrel.authoring.checking import check_plugin
    from markovrel.formats.document import from_dict, to_dict
    from markovrel.formats.files import load, save
    from markovrel.formats.graphs import from_networkx
    from markovrel.generate.rules import from_rules
    from markovrel.generate.units import from_units
    from markovrel.registry.configuration import Configuration
    from markovrel.registry.hooks import hookimpl
    from markovrel.registry.loading import build, configurations, register, register_family
    from markovrel.registry.printed import PrintedTable
    from markovrel.render.diagrams import draw
    from markovrel.render.report import report
    from markovrel.studies.closed_form import closed_form
    from markovrel.studies.equations import equations
    from markovrel.studies.importance import cut_sets, importance
    from markovrel.studies.sensitivity import sensitivity
    from markovrel.studies.sweep import sweep
    from markovrel.studies.uncertainty import uncertainty

__version__ = "0.1.0"

# Imported on first use, so that a program pays only for what it calls.
_LATE = {
    "formats.document": ("from_dict", "to_dict"),
    "formats.files": ("load", "save"),
    "formats.graphs": ("from_networkx",),
    "generate.rules": ("from_rules",),
    "generate.units": ("from_units",),
    "authoring.checking": ("check_plugin",),
    "registry.configuration": ("Configuration",),
    "registry.printed": ("PrintedTable",),
    "registry.hooks": ("hookimpl",),
    "registry.loading": ("build", "configurations", "register", "register_family"),
    "render.diagrams": ("draw",),
    "render.report": ("report",),
    "studies.closed_form": ("closed_form",),
    "studies.equations": ("equations",),
    "studies.importance": ("cut_sets", "importance"),
    "studies.sensitivity": ("sensitivity",),
    "studies.sweep": ("sweep",),
    "studies.uncertainty": ("uncertainty",),
}

__all__ = [
    "AccuracyWarning",
    "Configuration",
    "Estimate",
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
    "cut_sets",
    "distributions",
    "draw",
    "equations",
    "from_dict",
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

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _LATE.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
