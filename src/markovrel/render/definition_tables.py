"""What generates a model, in tables: its units and structure, or its variables and rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from markovrel.core.model import CoreModel
from markovrel.definitions.timing import TIMING_KEYS
from markovrel.distributions.base import spell
from markovrel.render.tables import Table

_UNIT = ("unit", "mode", "life", "standby_life", "probability", "repair")


def definition_tables(model: CoreModel) -> dict[str, Table]:
    """The tables by their keys in a model file, with its single values under "system"."""
    if not model.is_generated:
        return {}
    keys = model.definition.document()
    if "units" in keys:
        modes = [
            {"unit": name, "mode": mode, **timings}
            for name, unit in keys.pop("units").items()
            for mode, timings in unit.get("modes", {None: unit}).items()
        ]
        causes = keys.pop("common_cause", [])
        blocks = [{"block": name, "structure": x} for name, x in keys.pop("blocks", {}).items()]
        tables = {
            "blocks": _table("Blocks", ("block", "structure"), blocks),
            "units": _table("Units", _UNIT, modes),
            "common_cause": _table("Common causes", ("units", "rate", "repair"), causes),
        }
    else:
        variables = [{"variable": name, "initial": x} for name, x in keys.pop("variables").items()]
        tables = {
            "variables": _table("Variables", ("variable", "initial"), variables),
            "rules": _table("Rules", ("when", *TIMING_KEYS, "set"), keys.pop("rules")),
        }
    settings = [{"key": key, "value": value} for key, value in keys.items()]
    return {"system": _table("System", ("key", "value"), settings), **tables}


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
