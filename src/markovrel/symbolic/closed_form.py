"""Measures as formulas in the model's parameters."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sympy

from markovrel.core.model import CoreModel
from markovrel.errors import ModelError, ModelWarning, SolverError, listed, quoted, unknown, warn
from markovrel.expressions.parameters import Parameters
from markovrel.expressions.parser import canonical_name
from markovrel.solvers.measure_names import split_measure
from markovrel.solvers.measures import MEASURES, find_measure, keyed_states
from markovrel.statespace.process import Process
from markovrel.symbolic.algebra import too_long
from markovrel.symbolic.inversion import NoRoots
from markovrel.symbolic.measures import Measures
from markovrel.symbolic.notation import Lengths, SymbolTable
from markovrel.symbolic.process import SymbolicProcess
from markovrel.symbolic.stages import StageChoice, ZeroWeights, process_in_symbols
from markovrel.symbolic.times import chosen_as_general

Symbols = Iterable[str] | None  # "base", "written", or names


@dataclass(frozen=True)
class Formula:
    """A measure's expression, or one for each state, and what its symbols mean."""

    measure: str
    of: str | None
    value: Any
    notation: SymbolTable

    @property
    def parts(self) -> dict[str | None, Any]:
        """The expressions by state, or the only one under None."""
        return dict(self.value) if isinstance(self.value, dict) else {None: self.value}


def derive(
    model: CoreModel, measure: str, of: str | None, symbols: Symbols, general: bool | Iterable[str]
) -> Formula:
    """A measure as a formula, with its notation."""
    if not isinstance(of, str | None) or of not in (None, "t", "s"):
        raise ModelError(f"of is 't' for time or 's' for the Laplace transform, not {quoted(of)}")
    kept = kept_symbols(
        model.parameters, ([] if of == "t" else "base") if symbols is None else symbols
    )
    if isinstance(measure, str) and measure in MEASURES and MEASURES[measure].until_failure:
        model = model.until_failure()
    whole = process_in_symbols(model, "formulas")
    if not find_measure(measure, model).timed and of is not None:
        raise ModelError(f"{measure} takes no time, and has no transform")
    chosen = chosen_as_general(whole, general)
    try:
        formula = _Derivation(model, measure, of, kept, chosen, whole).formula()
    except ZeroDivisionError:
        raise SolverError(f"no formula for {measure}: it would divide by zero") from None
    except (SolverError, RecursionError) as error:
        reason = too_long() if isinstance(error, RecursionError) else error
        raise SolverError(f"no formula for {measure}: {reason}") from None
    if (divisor := _zero_divisor(formula)) is not None:
        warn(
            f"the formula for {measure} divides by {quoted(str(divisor))}, which is 0 at the "
            "model's own values; take its limit there, or keep fewer symbols",
            ModelWarning,
        )
    return formula


def kept_symbols(parameters: Parameters, symbols: Iterable[str]) -> frozenset[str]:
    numbers = parameters.numeric_names()
    if isinstance(symbols, str) and symbols in ("base", "written"):
        base = (x for x in numbers if parameters.keys().isdisjoint(parameters.trees[x].names()))
        return frozenset(base if symbols == "base" else numbers)
    if isinstance(symbols, str) or not isinstance(symbols, Iterable):
        raise ModelError(f"symbols is 'base', 'written' or a list of names, not {quoted(symbols)}")
    names = [canonical_name(str(name)) for name in symbols]
    for name in names:
        if name not in parameters:
            raise unknown("parameter", name, parameters)
        if name not in numbers:
            raise ModelError(f"{quoted(name)} is not a constant number, so it cannot be a symbol")
    return frozenset(names)


@dataclass(frozen=True)
class _Derivation:
    model: CoreModel
    measure: str
    of: str | None
    kept: frozenset[str]
    general: frozenset[int]
    whole: Process

    def formula(self) -> Formula:
        try:
            return self._with_stages(thorough=self.of == "t")
        except NoRoots:
            return self._with_stages(thorough=True)

    def _with_stages(self, thorough: bool) -> Formula:
        model, parameters = self.model, self.model.parameters
        stops = find_measure(self.measure, model).until_failure
        process = self.whole.until_failure() if stops else self.whole.pruned()
        process, fixed = StageChoice(parameters, self.kept, self.general, thorough).apply(process)
        fixed += model.structural_parameters() if self.kept else []
        kept = self.kept - parameters.behind(fixed)
        zeros = ZeroWeights(process, parameters)
        if not zeros.weights:
            return self._solved(process, kept)
        if self.of is not None or not zeros.split_classes():
            formula = self._solved(process, kept)
            endless = any(part.has(sympy.oo, -sympy.oo) for part in formula.parts.values())
            if not endless and _zero_divisor(formula) is None:
                return formula
        if not parameters.behind(zeros.names()).isdisjoint(kept):
            weights = listed(sorted(map(str, zeros.weights)), 4)
            warn(
                f"the formula for {self.measure} takes {weights} to be 0, as in the model, "
                "since no one formula holds both there and above 0",
                ModelWarning,
            )
        return self._solved(zeros.dropped().pruned(), kept)

    def _solved(self, process: Process, kept: frozenset[str]) -> Formula:
        model, notation = self.model, SymbolTable(self.model.parameters, kept)
        measures = Measures(SymbolicProcess(process, notation, self.general), self.measure, self.of)
        if (keys := find_measure(self.measure, model).keys) is not None:
            value = measures.by_state(keyed_states(self.whole, keys))
        elif (reward := split_measure(self.measure)[1]) in model.rewards:
            value = measures.single(model.listed_rewards[reward])
        else:
            value = measures.single(None)
        formula = Formula(self.measure, self.of, value, notation)
        if not all(map(Lengths().fits, formula.parts.values())):
            raise too_long()
        return formula


def _zero_divisor(formula: Formula) -> Any:
    """Something that the formula divides by, and that is 0 at the model's values; or None."""
    values = formula.notation.values()
    powers = {x for part in formula.parts.values() for x in part.atoms(sympy.Pow)}
    divisors = {x.base for x in powers if x.exp.is_negative and not x.base.has(sympy.Integral)}
    zeros = (divisor for divisor in divisors if divisor.xreplace(values) == 0)
    return min(zeros, key=sympy.default_sort_key, default=None)
