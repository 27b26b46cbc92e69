"""A definition in tables: its units and structure, or its variables and rules, and its phases."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from markovrel.core.model import CoreModel
from markovrel.definitions.base import ImplicitDefinition
from markovrel.definitions.timing import TIMING_KEYS
from markovrel.distributions.base import spell
from markovrel.render.tables import Table

_MODE = ("unit", "count", "mode", "life", "standby_life", "dormancy", "probability", "test")
_UNIT = (*_MODE, "repair", "part", "maintenance", "capacity")
_PHASE = ("name", "duration", "parameters", "down", "down_when", "structure")


def definition_tables(model: CoreModel) -> dict[str, Table]:
    """The tables by their keys in a model file, with its single values under "system"."""
    phases = {}
    if (mission := model.definition.mission) is not None:
        title = "Phases, repeated" if mission.repeats else "Phases"
        phases["phases"] = _table(title, _PHASE, mission.document()["phases"])
    if not isinstance(model.definition, ImplicitDefinition):
        return phases
    keys = model.definition.without_phases().document()
    if "units" in keys:
        modes = [
            {"unit": name, "mode": mode, **unit, **timings}
            for name, unit in keys.pop("units").items()
            for mode, timings in unit.get("modes", {None: unit}).items()
        ]
        causes = keys.pop("common_cause", [])
        parts = [{"part": name, **store} for name, store in keys.pop("parts", {}).items()]
        blocks = [{"block": name, "structure": x} for name, x in keys.pop("blocks", {}).items()]
        tables = {
            "blocks": _table("Blocks", ("block", "structure"), blocks),
            "units": _table("Units", _UNIT, modes),
            "common_cause": _table("Common causes", ("units", "rate", "mode", "repair"), causes),
            "parts": _table("Spare parts", ("part", "stock", "lead_time"), parts),
        }
    else:
        variables = [{"variable": name, "initial": x} for name, x in keys.pop("variables").items()]
        tables = {
            "variables": _table("Variables", ("variable", "initial"), variables),
            "rules": _table("Rules", ("when", *TIMING_KEYS, "set"), keys.pop("rules")),
        }
    settings = [{"key": key, "value": value} for key, value in keys.items()]
    return {"system": _table("System", ("key", "value"), settings), **tables, **phases}


def _table(title: str, columns: Sequence[str], records: Sequence[Mapping[str, Any]]) -> Table:
    rows = [[_cell(record.get(column)) for column in columns] for record in records]
    return Table(columns, rows, title).without_empty(*columns)


def _cell(value: Any) -> str | None:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {_cell(term)}" for name, term in value.items())
    if isinstance(value, list):
        return ", ".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return spell(value)
    return None if value is None else str(value)
