"""A guarded transition, as the explorer runs it on many states at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import itemgetter
from typing import Any

import numpy as np

from markovrel.generate.states import Columns
from markovrel.model.evaluation import evaluate
from markovrel.model.expression import PRODUCT, SUM, Expression, Operation
from markovrel.model.parameters import Parameters, Term, tree_of
from markovrel.model.skeleton import Timing

# An array with an entry for each state, or one value for all.
Formula = Callable[[Columns], Any]


@dataclass(frozen=True)
class Rule:
    """Where ``guard`` holds, ``effect`` gives new values to some variables."""

    place: str
    timing: Timing
    guard: Formula
    effect: Callable[[Columns], Mapping[str, Any]]

    @property
    def weight(self) -> Term:
        """Its rate, or its share of a clock's firing. Where that is zero, the rule is absent."""
        timing = self.timing
        return next(term for term in (timing.rate, timing.probability, 1) if term is not None)


@dataclass(frozen=True)
class System:
    """Rules over integer variables. Both kinds of recipe come down to this.

    ``starts`` maps initial rows of variables to their probabilities, ``kind`` gives each state's
    kind, and ``describe`` names a row. Rates and rewards may use ``derived`` as variables.
    """

    variables: Sequence[str]
    starts: Mapping[tuple[int, ...], Term]
    rules: Sequence[Rule]
    kind: Formula
    describe: Callable[[list[int]], str]
    derived: Mapping[str, Formula]
    bounded: bool = False  # whether it is known that no variable can grow without end


def stored(names: Iterable[str]) -> dict[str, Formula]:
    """The formulas that just look up a variable."""
    return {name: itemgetter(name) for name in names}


def formula(tree: Expression, variables: Mapping[str, Formula], parameters: Parameters) -> Formula:
    """An expression that does not use ``t``, with the parameters put in."""
    names = tree.names()
    used = {name: variables[name] for name in names if name in variables}
    constants = {name: parameters.constants[name] for name in names if name in parameters}
    if not used:
        value = evaluate(tree, constants)
        return lambda _: value
    return lambda columns: evaluate(tree, constants | {x: get(columns) for x, get in used.items()})


def weight_formula(rule: Rule, variables: Mapping[str, Formula], parameters: Parameters) -> Formula:
    """A rule's weight. A rate that uses ``t`` gives 0 where it is always zero, and otherwise 1."""

    def presence(tree: Expression) -> Formula:
        if not parameters.uses_time(tree):
            value = formula(tree, variables, parameters)
            return lambda columns: value(columns) != 0
        tree = parameters.resolve(tree)
        if not isinstance(tree, Operation) or tree.precedence not in (SUM, PRODUCT):
            return lambda _: True
        operands = zip(("", *tree.operators), tree.operands, strict=True)
        parts = [presence(operand) for operator, operand in operands if operator != "/"]
        join = np.logical_or if tree.precedence == SUM else np.logical_and
        return lambda columns: reduce(join, (part(columns) for part in parts))

    tree = tree_of(rule.weight)
    return presence(tree) if parameters.uses_time(tree) else formula(tree, variables, parameters)


def where(condition: Any, size: int) -> Any:
    """The positions at which the value of a formula is true."""
    return np.flatnonzero(condition) if np.ndim(condition) else np.arange(size if condition else 0)
