"""A source's printed values beside those that we compute."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from markovrel import _progress
from markovrel.errors import MarkovrelError, ModelError
from markovrel.registry.configuration import Configuration
from markovrel.registry.printed import Cell, PrintedTable
from markovrel.solvers.solution import Solution, solve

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


def compare(configuration: Configuration, table: PrintedTable) -> Iterator[Comparison]:
    """Solve each cell afresh. Cells that differ only in their time share a solution."""
    solutions: dict[str, Solution] = {}
    cells = table._cells()
    for done, cell in enumerate(cells, 1):
        try:
            if (key := repr(cell.arguments)) not in solutions:
                solutions[key] = solve(configuration.build(**cell.arguments))
            estimate = solutions[key].estimate(table.measure, cell.t)
            if isinstance(estimate.value, dict):
                raise ModelError(f"{table.measure} is not one number")
            yield Comparison(cell, estimate.value, estimate.error)
        except MarkovrelError as error:
            yield Comparison(cell, math.nan, math.nan, str(error))
        _progress.advance(f"{configuration.name}, {table.name}", done, len(cells))
