"""A model's forward equations, with a supplementary variable for the age of each general clock."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from markovrel.core.model import CoreModel
from markovrel.definitions.base import UP
from markovrel.distributions.base import stage_count_of
from markovrel.expressions.parameters import tree_of
from markovrel.statespace.process import Process
from markovrel.statespace.stages import expand
from markovrel.statespace.symbolic import symbolic_stages
from markovrel.symbolic.notation import SymbolTable
from markovrel.symbolic.process import edge_rows, enabling_states
from markovrel.symbolic.stages import process_in_symbols
from markovrel.symbolic.times import chosen_as_general, time_of


class Chance(NamedTuple):
    """The chance of a state at a time, or with more arguments its density in the clocks' ages."""

    state: str
    arguments: tuple[Any, ...]


class Term(NamedTuple):
    """weight · chance, integrated ``over`` some ages up to their limits, times δ of others."""

    weight: Any
    chance: Chance | None
    over: tuple[tuple[Any, Any], ...] = ()
    impulses: tuple[Any, ...] = ()


class Equation(NamedTuple):
    """A chance, or the sum of its derivatives ``by`` some variables, equals the terms."""

    chance: Chance
    by: tuple[Any, ...]
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class ForwardEquations:
    differential: Sequence[Equation]
    boundary: Sequence[Equation]
    initial: Sequence[Equation]
    availability: Sequence[Term]
    definitions: dict[Any, Any]
    notation: SymbolTable


def forward_equations(model: CoreModel, general: bool | Iterable[str]) -> ForwardEquations:
    parameters = model.parameters
    process = process_in_symbols(model, "equations")
    chosen = chosen_as_general(process, general)
    memoryless = {
        position: symbolic_stages(clock, parameters)[0]
        for position, clock in enumerate(process.clocks)
        if clock.number not in chosen and _is_exponential(clock.distribution)
    }
    notation = SymbolTable(parameters, parameters.numeric_names(), _as_written)
    return _Balance(expand(process, memoryless), notation, chosen).equations()


def _is_exponential(distribution: Any) -> bool:
    return bool(stage_count_of(distribution) == 1 and distribution.arguments.get("shape", 1) == 1)


def _as_written(value: float) -> Any:
    return sympy.Integer(value) if value % 1 == 0 and abs(value) < 1e15 else sympy.Float(value)


class _Age(NamedTuple):
    """A clock's age ends at ``limit``. A fixed time fires just there, and has no hazard."""

    variable: Any
    limit: Any
    hazard: Any


class _Balance:
    """What flows in and out of each state.

    A move that starts no clock feeds its target's differential equation. One that does feeds the
    boundary where the first such clock has age 0, with a δ for the age of each other one.
    """

    def __init__(self, process: Process, notation: SymbolTable, general: frozenset[int]):
        self._process, self._notation = process, notation
        self._clocks: dict[int, list[int]] = {state: [] for state in range(process.size)}
        for clock in process.clocks:
            for state in enabling_states(clock):
                self._clocks[state].append(clock.number)
        several = max(map(len, self._clocks.values())) > 1
        self._ages: dict[int, _Age] = {}
        for position, clock in enumerate(process.clocks, 1):
            name = f"x{position}" if several else "x"
            whose = clock.name if several else "the state's clock"
            x = sympy.Symbol(notation.new_name(name, f"the age of {whose}"))
            time = time_of(process, clock, notation, clock.number in general)
            fixed = time.fixed is not None
            age = _Age(x, time.fixed, 0) if fixed else _Age(x, sympy.oo, time.hazard(x))
            self._ages[clock.number] = age

    def _chance(self, state: int, at: dict[int, Any] | None = None) -> Chance:
        ages = ((at or {}).get(clock, self._ages[clock].variable) for clock in self._clocks[state])
        return Chance(self._process.name(state), (self._notation.t, *ages))

    def _variables(self, clocks: Iterable[int]) -> tuple[Any, ...]:
        return tuple(self._ages[clock].variable for clock in clocks)

    def _ranges(self, clocks: Iterable[int]) -> tuple[tuple[Any, Any], ...]:
        return tuple(self._ages[clock][:2] for clock in clocks)

    def _moves(self) -> Iterator[tuple[int, int, Any, int | None]]:
        """Source, target, weight and the clock that fires, with parallel edges added."""
        process = self._process
        for clock, edges in [
            (None, process.rates),
            *((x.number, x.edges) for x in process.clocks),
        ]:
            weights: dict[tuple[int, int], list[Any]] = defaultdict(list)
            for source, target, weight, _ in edge_rows(edges):
                if source != target or clock is not None:
                    weights[source, target].append(self._notation(weight))
            for (source, target), parallel in sorted(weights.items()):
                if (weight := sympy.Add(*parallel)) != 0:
                    yield source, target, weight, clock

    def _flow(self, source: int, target: int, weight: Any, fired: int | None) -> tuple[Any, Term]:
        """The clock whose boundary a move feeds, or None, and its term there."""
        kept = [x for x in self._clocks[source] if x in self._clocks[target] and x != fired]
        started = [x for x in self._clocks[target] if x not in kept]
        dropped = [x for x in self._clocks[source] if x not in kept]
        at = {}
        if fired is not None and self._ages[fired].hazard == 0:
            dropped.remove(fired)
            at[fired] = self._ages[fired].limit
        elif fired is not None:
            weight *= self._ages[fired].hazard
        impulses = self._variables(started[1:])
        term = Term(weight, self._chance(source, at), self._ranges(dropped), impulses)
        return next(iter(started), None), term

    def equations(self) -> ForwardEquations:
        losses = {i: [self._ages[x].hazard for x in clocks] for i, clocks in self._clocks.items()}
        gains: dict[tuple[int, int | None], list[Term]] = defaultdict(list)
        for source, target, weight, fired in self._moves():
            if fired is None:
                losses[source].append(weight)
            boundary, term = self._flow(source, target, weight, fired)
            gains[target, boundary].append(term)
        differential, boundaries, initial, working = [], [], [], []
        for state, clocks in self._clocks.items():
            chance, loss = self._chance(state), sympy.Add(*losses[state])
            lost = [Term(sympy.Mul(-1, loss, evaluate=False), chance)] if loss != 0 else []
            differential.append(Equation(chance, chance.arguments, (*lost, *gains[state, None])))
            for clock in clocks:
                edge = self._chance(state, {clock: sympy.S.Zero})
                boundaries.append(Equation(edge, (), tuple(gains[state, clock])))
            share = self._notation(self._process.initial[state])
            start = [Term(share, None, impulses=self._variables(clocks))] if share != 0 else []
            first = chance._replace(arguments=(sympy.S.Zero, *chance.arguments[1:]))
            initial.append(Equation(first, (), tuple(start)))
            if self._process.kinds[state] == UP:
                working.append(Term(sympy.S.One, chance, self._ranges(clocks)))
        terms = [term for x in (*differential, *boundaries, *initial) for term in x.terms]
        definitions = self._definitions(terms)
        return ForwardEquations(
            differential, boundaries, initial, working, definitions, self._notation
        )

    def _definitions(self, terms: list[Term]) -> dict[Any, Any]:
        """The parameters in use that are defined by others."""
        notation, parameters = self._notation, self._notation.parameters
        used = parameters.behind(x.name for term in terms for x in term.weight.free_symbols)
        return {
            sympy.Symbol(name): notation(tree)
            for name, term in parameters.items()
            if name in used & notation.kept and (tree := tree_of(term)).names()
        }
