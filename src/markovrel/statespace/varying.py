"""Rates that use the mission time."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from markovrel.errors import ModelError, SolverError, quoted
from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.parameters import TIME, Parameters
from markovrel.expressions.tree import (
    COMPARE,
    PRODUCT,
    SUM,
    Call,
    Expression,
    Name,
    Number,
    Operation,
)
from markovrel.numerics.arrays import Array

_MOST_BREAKPOINTS = 20_000
_CYCLIC = ("sin", "cos", "mod", "floor", "ceil")


@dataclass(frozen=True)
class VaryingRate:
    """A rate as a function of t, at given values of a rule's variables."""

    tree: Expression
    parameters: Parameters
    variables: dict[str, float]
    place: str

    def _evaluate(self, tree: Expression, t: Any) -> Any:
        values = ChainMap(self.variables, self.parameters.scope({TIME: t}))  # type: ignore[arg-type]
        return evaluate_number(tree, values)

    def __call__(self, t: Any) -> Any:
        rate = self._evaluate(self.tree, t)
        if not np.all(rate >= 0):
            first = np.argmin(np.atleast_1d(rate >= 0))
            value, when = np.atleast_1d(rate)[first], np.atleast_1d(t)[first]
            raise ModelError(
                f"{self.place}: {quoted(str(self.tree))} is {value:g} at t = {when:g}; "
                "a rate must be zero or positive"
            )
        return rate

    def _parts(self, root: Expression) -> list[Expression]:
        """Every part of an expression, and of the parameters behind it, that uses t."""
        names = sorted(self.parameters.behind(root.names()) & self.parameters.keys())
        trees = (root, *(self.parameters.trees[name] for name in names))
        return [node for tree in trees for node in tree.walk() if self.parameters.uses_time(node)]

    @cached_property
    def _timed(self) -> list[Expression]:
        return self._parts(self.tree)

    @property
    def may_cycle(self) -> bool:
        """Whether it could repeat for ever, so that no late value stands for the long run."""
        return any(isinstance(node, Call) and node.name in _CYCLIC for node in self._timed)

    def breakpoints(self, end: float) -> Array:
        """The times in (0, end) at which the rate may jump, bend or peak.

        An integrator that is not told of them can step over a short pulse without seeing it.
        """
        indicators = [step for node in self._timed for step in _steps(node)]
        # A wave inside a comparison, a power or a function can make a pulse at each crest.
        for node in self._timed:
            if node.children and node.precedence not in (SUM, PRODUCT):
                inner = (part for part in self._parts(node) if part is not node)
                indicators += [step for part in inner for step in _quarters(part)]
        grid = np.append(
            np.geomspace(min(1e-30, end / 2), end, 4000), np.linspace(0, end, 4000)[1:]
        )
        found = np.empty(0)
        for _ in range(2):  # between the turns of one part, another may turn twice
            grid = np.unique(np.concatenate([grid, found, np.nextafter(found, 0)]))
            found = np.concatenate([[], *(self._changes(step, grid) for step in set(indicators))])
            if not len(found):
                break
        return np.unique(found[found < end])

    def _changes(self, indicator: Expression, grid: Array) -> Array:
        """Where a step function steps, by halving each interval at whose ends it differs."""
        low, high = grid[:-1], grid[1:]
        for _ in range(60):
            middle = (low + high) / 2
            low, high = np.append(low, middle), np.append(middle, high)
            before, after = (self._evaluate(indicator, x) for x in (low, high))
            changes = np.broadcast_to(np.abs(before - after) > 0, low.shape)
            low, high = low[changes], high[changes]
            if not len(low):
                break
            if len(low) > _MOST_BREAKPOINTS:
                raise SolverError(
                    f"{self.place}: the rate changes course more than {_MOST_BREAKPOINTS:,} times "
                    f"before t = {grid[-1]:g}; ask for an earlier time"
                )
        return high


def split_off_constant(tree: Expression, parameters: Parameters) -> tuple[Expression, Expression]:
    """A rate as a constant times a function of t, so that rates can share that function."""
    one = Number(1.0)
    if not isinstance(tree, Operation) or tree.precedence != PRODUCT:
        return one, tree
    factors = list(zip(("*", *tree.operators), tree.operands, strict=True))

    def product(timed: bool) -> Expression:
        chosen = [factor for factor in factors if parameters.uses_time(factor[1]) == timed]
        first = chosen.pop(0)[1] if chosen and chosen[0][0] == "*" else one
        operators, operands = tuple(x for x, _ in chosen), tuple(x for _, x in chosen)
        return Operation(operators, (first, *operands)) if chosen else first

    return product(False), product(True)


def _steps(node: Expression) -> Iterator[Expression]:
    match node:
        case Operation(_, operands) if node.precedence == COMPARE:
            yield from (Operation(("<",), pair) for pair in pairwise(operands))
        case Operation() if node.precedence == SUM:
            yield Operation(("<",), (node, Number(0.0)))
        case Call("min" | "max", arguments):
            yield from (Operation(("==",), (node, argument)) for argument in arguments)
        case Operation(("^",), (base, _)) | Call("abs", (base,)) if not isinstance(base, Name):
            yield Operation(("<",), (base, Number(0.0)))
        case Call("floor" | "ceil"):
            yield node
        case Call("mod", arguments):
            yield Call("floor", (Operation(("/",), arguments),))


def _quarters(node: Expression) -> Iterator[Expression]:
    if isinstance(node, Call) and node.name in ("sin", "cos"):
        yield Call("floor", (Operation(("/",), (node.arguments[0], Number(np.pi / 2))),))
