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
    Unary,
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

    def step_periods(self) -> tuple[float, list[float]] | None:
        """For a step function of t: a time after which it repeats, and the periods of its parts.

        That is a rate in which t stands only within comparisons, ``floor`` and ``ceil``, and is
        either compared with a constant or wrapped round by ``mod``, ``sin`` or ``cos``.
        """
        starts, periods = [0.0], []

        def slope(node: Expression, *, through_steps: bool = False) -> float:
            """Of a straight line in t, or NaN."""
            node = self.parameters.resolve(node)
            if through_steps and isinstance(node, Call) and node.name in ("floor", "ceil"):
                return slope(node.arguments[0])
            if _degree(node, self.parameters) > 1:
                return np.nan
            return float(self._evaluate(node, 2.0**100) - self._evaluate(node, 0.0)) / 2.0**100

        def is_stepwise(node: Expression, in_step: bool) -> bool:
            node = self.parameters.resolve(node)
            if not self.parameters.uses_time(node):
                return True
            match node:
                case Call("sin" | "cos", (angle,)) if abs(slope(angle)) > 0:
                    periods.append(2 * np.pi / abs(slope(angle)))
                    return in_step
                case Call("mod", (line, length)) if not self.parameters.uses_time(length):
                    size, is_line = abs(self._evaluate(length, 0.0)), abs(slope(line)) > 0
                    speed = abs(slope(line, through_steps=True))
                    if speed > 0 and (is_line or size % 1 == 0):
                        periods.append(size / speed)
                        return in_step or not is_line
                case Operation(_, sides) if node.precedence == COMPARE:
                    gaps = [Operation(("-",), pair) for pair in pairwise(sides)]
                    if not np.isnan([slope(gap) for gap in gaps]).any():
                        lines = [gap for gap in gaps if slope(gap)]
                        starts.extend(-self._evaluate(gap, 0.0) / slope(gap) for gap in lines)
                        return True
            steps = isinstance(node, Call) and node.name in ("floor", "ceil")
            in_step = in_step or steps or node.precedence == COMPARE
            return bool(node.children) and all(is_stepwise(x, in_step) for x in node.children)

        return (max(starts), periods) if is_stepwise(self.tree, False) else None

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
        for _ in range(2):  # between the breakpoints of one part, another may have two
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


def _degree(tree: Expression, parameters: Parameters) -> float:
    """Of a polynomial in t, and infinite for any other function of it."""
    tree = parameters.resolve(tree)
    if not parameters.uses_time(tree):
        return 0
    degrees = [_degree(child, parameters) for child in tree.children]
    match tree:
        case Name():
            return 1
        case Unary("-"):
            return degrees[0]
        case Operation() if tree.precedence == SUM:
            return max(degrees)
        case Operation(operators) if tree.precedence == PRODUCT:
            divides = any(x == "/" and n for x, n in zip(operators, degrees[1:], strict=True))
            return np.inf if divides else sum(degrees)
    return np.inf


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
