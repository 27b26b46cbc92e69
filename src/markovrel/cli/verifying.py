"""Results beside a simulation, which shares no numerics with the methods that gave them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from markovrel.cli.output import tell
from markovrel.errors import AccuracyWarning, SolverError, warn
from markovrel.render.overview import Result, read_results
from markovrel.render.tables import Measured, Table
from markovrel.solvers.solver import Solver

# One right answer in twenty lies outside a 95% interval, and one in 10,000 outside twice it.
_MARGIN = 2


def simulated(simulation: Solver, results: Sequence[Result]) -> list[Result]:
    """The same measures at the same times, less those that a simulation cannot reach."""
    checks = []
    for (measure, long_run), group in itertools.groupby(results, _series):
        times = None if long_run else np.array([result.t for result in group])
        try:
            checks += read_results(simulation, measure, times)
        except SolverError as refusal:
            tell(f"note: not verified: {refusal}")
    return checks


def _series(result: Result) -> tuple[str, bool]:
    return result.measure, result.t is None


def side_by_side(results: Sequence[Result], checks: Sequence[Result]) -> Table:
    """The two answers for each number. A real disagreement also gives a warning."""
    found = {(x.measure, x.t, state): cell for x in checks for state, cell in x.by_state()}
    rows = []
    for result in results:
        for state, cell in result.by_state():
            check = found.get((result.measure, result.t, state))
            verdict = "not simulated" if check is None else _verdict(cell, check)
            rows.append([result.measure, result.t, state, cell, result.method, check, verdict])
            if verdict == "DIFFERS":
                warn(f"the simulation disagrees on {result.measure}", AccuracyWarning)
    columns = ["measure", "t", "state", "value", "method", "simulation (95%)", "check"]
    return Table(columns, rows, "Verification").without_empty("t", "state")


def _verdict(answer: Measured, check: Measured) -> str:
    allowed = answer.error + _MARGIN * check.error + 1e-12 * abs(check.value)
    if answer.value != check.value and not abs(answer.value - check.value) <= allowed < np.inf:
        return "DIFFERS" if np.isfinite(check.error) else "too rare to tell"
    return "too rare to tell" if check.error > abs(answer.value) > 0 else "agrees"
