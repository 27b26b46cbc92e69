"""The embedded Markov chain, as papers on the regenerative point technique tabulate it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from markovrel.core.model import CoreModel
from markovrel.definitions.base import DOWN
from markovrel.errors import SolverError
from markovrel.solvers.measures import find_measure
from markovrel.statespace.process import Process
from markovrel.symbolic.algebra import ONE, Ratio, too_long
from markovrel.symbolic.closed_form import Symbols, kept_symbols
from markovrel.symbolic.kernel import SymbolicKernel
from markovrel.symbolic.notation import SymbolTable
from markovrel.symbolic.process import SymbolicProcess
from markovrel.symbolic.stages import StageChoice, process_in_symbols
from markovrel.symbolic.times import chosen_as_general
from markovrel.symbolic.writing import product


class Step(NamedTuple):
    """From one regeneration to the next. ``via`` is the last state on the way, if there is one."""

    source: str
    target: str
    via: str | None = None


@dataclass(frozen=True)
class EmbeddedTable:
    """``probabilities`` sums ``steps`` over their ways.

    ``cycles`` holds the mean times until the next regeneration, and ``to_failure`` the last steps
    of the chain that stops at the first failure.
    """

    steps: dict[Step, Any]
    probabilities: dict[tuple[str, str], Any]
    sojourns: dict[str, Any]
    cycles: dict[str, Any]
    to_failure: dict[Step, Any]
    notation: SymbolTable


def embedded_table(
    model: CoreModel, measure: str | None, symbols: Symbols, general: bool | Iterable[str]
) -> EmbeddedTable:
    """The chain that a measure is solved on, or without one the whole chain."""
    kept = kept_symbols(model.parameters, "base" if symbols is None else symbols)
    stops = measure is not None and find_measure(measure, model).until_failure
    whole = process_in_symbols(model, "formulas")
    chosen = chosen_as_general(whole, general)
    try:
        choice = StageChoice(model.parameters, kept, chosen, thorough=False, sparing=True)
        process, fixed = choice.apply(whole.until_failure() if stops else whole.pruned())
        kept -= model.parameters.behind([*fixed, *model.structural_parameters()])
        notation = SymbolTable(model.parameters, kept)
        table = _tabulated(process, notation, chosen)
        if measure is None:
            stopped = _tabulated(process.until_failure(), notation, chosen).steps
            down = {process.name(i) for i, kind in enumerate(process.kinds) if kind == DOWN}
            for step, x in stopped.items():
                if step.target in down or table.steps.get(step) != x:
                    table.to_failure[step] = x
    except (SolverError, RecursionError) as error:
        reason = too_long() if isinstance(error, RecursionError) else error
        raise SolverError(f"no formulas for the embedded chain: {reason}") from None
    return table


def _without_minus(value: Any) -> Any:
    """−x·(a − b) as x·(b − a)."""
    number, rest = value.as_coeff_Mul()
    factors = list(sympy.Mul.make_args(rest))
    for i, factor in enumerate(factors):
        if number < 0 and factor.is_Add:
            return product(-number, *factors[:i], -factor, *factors[i + 1 :])
    return value


def _tabulated(process: Process, notation: SymbolTable, general: frozenset[int]) -> EmbeddedTable:
    system = SymbolicProcess(process, notation, general)
    if system.ageing != 1:
        raise SolverError("rates that use t never let the process start afresh")
    kernel, name = SymbolicKernel(system), system.process.name
    total = kernel.algebra.total

    def write(ratio: Ratio) -> Any:
        return _without_minus(kernel.writer.result(ratio))

    table = EmbeddedTable({}, {}, {}, {}, {}, notation)
    for state, row in kernel.periods().items():
        source = name(state)
        if not row.moves:
            table.sojourns[source] = table.cycles[source] = sympy.oo
            continue
        sojourn = kernel.sojourn(state)
        scale: Ratio = ONE if kernel.is_timed(state) else sojourn  # such a row is per unit time
        for (last, target), x in sorted(kernel.exits(row.times, row.firings).items()):
            step = Step(source, name(target), None if last == state else name(last))
            table.steps[step] = write(x * scale)
        for target, x in sorted(row.moves.items()):
            table.probabilities[source, name(target)] = write(x * scale)
        table.sojourns[source] = write(sojourn)
        table.cycles[source] = write(total(row.times.values()) * scale)
    return table
