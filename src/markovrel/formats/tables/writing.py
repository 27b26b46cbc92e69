"""A model as tables: a sheet for each in a workbook, and side by side in CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

from markovrel.definitions.base import KINDS
from markovrel.definitions.timing import TIMING_KEYS
from markovrel.support.writing import inert_cell

_Cells = list[list[Any]]  # the header, then the rows; None is an empty cell


def delimited_text(document: Mapping[str, Any], separator: str) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    tables = list(tables_of(document).values())
    for rows in zip_longest(*tables):
        parts = (row or [None] * len(table[0]) for row, table in zip(rows, tables, strict=True))
        writer.writerow(
            [inert_cell(x) if isinstance(x, str) else x for part in parts for x in part]
        )
    # Without the mark, Excel takes UTF-8 for the local code page.
    return text.getvalue() if text.getvalue().isascii() else f"\ufeff{text.getvalue()}"


def tables_of(document: Mapping[str, Any]) -> dict[str, _Cells]:
    edges = document["transitions"]
    timing = [key for key in TIMING_KEYS if any(key in edge for edge in edges)] or ["rate"]
    keys = ["from", "to", *timing]
    tables = {
        "Transitions": [keys, *([edge.get(key) for key in keys] for edge in edges)],
        "States": _states(document),
    }
    if parameters := document.get("parameters"):
        tables["Parameters"] = [["parameter", "value"], *map(list, parameters.items())]
    if rewards := document.get("rewards"):
        rows = tables["Rewards"] = [["reward", "in state", "on event", "amount"]]
        for name, reward in rewards.items():
            rows += [[name, state, None, x] for state, x in reward.get("states", {}).items()]
            rows += [[name, None, label, x] for label, x in reward.get("events", {}).items()]
    if keys := [key for key in ("name", "time_unit") if key in document]:
        titles = [f"model {key.replace('_', ' ')}" for key in keys]
        tables["Model"] = [titles, [document[key] for key in keys]]
    return tables


def _states(document: Mapping[str, Any]) -> _Cells:
    initial = document.get("initial", {})
    extras = {
        "initial": {initial: 1} if isinstance(initial, str) else initial,
        "state label": document.get("labels", {}),
    }
    extras = {title: values for title, values in extras.items() if values}
    rows = [
        [state, kind, *(values.get(state) for values in extras.values())]
        for kind in KINDS
        for state in document.get(kind, ())
    ]
    return [["state", "kind", *extras], *rows]
