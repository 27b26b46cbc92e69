"""A source's printed values beside those that we compute."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from markovrel.api.solution import solve
from markovrel.errors import MarkovrelError, ModelError
from markovrel.registry.configuration import Configuration
from markovrel.registry.printed import Cell, PrintedTable
from markovrel.support import progress

Verdict = Literal["agrees", "known error", "differs"]


class Comparison(NamedTuple):
    cell: Cell
    value: float
    error: float
    failure: str | None = None  # why there is no value

    @property
    def verdict(self) -> Verdict:
        slack = 1e-14 * abs(printed := float(self.cell.printed))  # for reading decimals as floats
        if abs(self.value - printed) <= self.cell.tolerance + self.error + slack:
            return "agrees"
        return "known error" if self.cell.known_error and not self.failure else "differs"

    @property
    def place(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.cell.heading.items())

    def __str__(self) -> str:
        outcome = f"but {self.failure}" if self.failure else f"computed {self.value:.8g}"
        return f"{self.place + ': ' if self.place else ''}printed {self.cell.printed}, {outcome}"


def compare(configuration: Configuration, table: PrintedTable) -> list[Comparison]:
    """Solve each cell afresh. Cells that differ only in their time are one curve."""
    cells = table._cells()
    curves: dict[tuple[str, bool], dict[int, Cell]] = {}
    for position, cell in enumerate(cells):
        curves.setdefault((repr(cell.arguments), cell.t is None), {})[position] = cell
    found: dict[int, Comparison] = {}
    for curve in curves.values():
        found.update(zip(curve, _solved(configuration, table, list(curve.values())), strict=True))
        progress.advance(f"{configuration.name}, {table.name}", len(found), len(cells))
    return [found[position] for position in range(len(cells))]


def _solved(
    configuration: Configuration, table: PrintedTable, cells: list[Cell]
) -> list[Comparison]:
    times = None if cells[0].t is None else np.array([cell.t for cell in cells])
    try:
        estimate = solve(configuration.build(**cells[0].arguments)).estimate(table.measure, times)
        if isinstance(estimate.value, dict):
            raise ModelError(f"{table.measure} is not one number")
    except MarkovrelError as error:
        return [Comparison(cell, math.nan, math.nan, str(error)) for cell in cells]
    values, errors = (np.resize(x, len(cells)).tolist() for x in (estimate.value, estimate.error))
    return list(map(Comparison, cells, values, errors))
