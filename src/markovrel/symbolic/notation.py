"""A model's expressions as sympy's. Trees are folded node by node; no text is ever evaluated."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import sympy

from markovrel.errors import SolverError
from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.parameters import TIME, Parameters
from markovrel.expressions.tree import (
    COMPARE,
    POWER,
    PRODUCT,
    SUM,
    Call,
    Expression,
    Name,
    Number,
    Operation,
    Unary,
)

LENGTH = 50_000  # symbols, numbers and operations in one expression
_DEPTH = 70

_FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    "exp": sympy.exp,
    "expm1": lambda x: sympy.exp(x) - 1,
    "log": sympy.log,
    "ln": sympy.log,
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "sqrt": sympy.sqrt,
    "sin": sympy.sin,
    "cos": sympy.cos,
    **{x: getattr(sympy, x) for x in ("tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")},
    "abs": sympy.Abs,
    "floor": sympy.floor,
    "ceil": sympy.ceiling,
    "mod": sympy.Mod,
    "min": sympy.Min,
    "max": sympy.Max,
}
_STEPS = ("floor", "ceil", "mod")


def exact(value: float) -> Any:
    """The fraction that a float was meant as: 1/10 for 0.1, and 1/24 for 0.041666666666666664."""
    simple = Fraction(value).limit_denominator(10_000)
    meant = simple if float(simple) == value and abs(value) < 1e6 else Fraction(repr(float(value)))
    return sympy.Rational(meant.numerator, meant.denominator)


def power(base: Any, exponent: Any) -> Any:
    """base^exponent, rounded where the exact value would need enormous integers."""
    number = base.as_coeff_Mul()[0]
    if exponent.is_Rational and number.is_Rational and abs(number) != 1:
        bits = max(abs(number.p), number.q).bit_length()
        if bits * abs(exponent.p) > 4_000 or exponent.q > 100:
            exponent = sympy.Float(exponent, 17)
    return base**exponent


class Lengths:
    """How long expressions are when written out, in time that grows only with their own parts."""

    def __init__(self, subtraction: int = 0):
        self._subtraction = subtraction
        self._known: dict[Any, tuple[int, int]] = {}

    def __call__(self, expression: Any) -> int:
        return self._measured(expression)[0]

    def fits(self, expression: Any) -> bool:
        length, depth = self._measured(expression)
        return length <= LENGTH and depth <= _DEPTH

    def _measured(self, node: Any) -> tuple[int, int]:
        if not node.args:
            return 1, 1
        if node not in self._known:
            lengths, depths = zip(*map(self._measured, node.args), strict=True)
            minus = sum(x.as_coeff_Mul()[0].is_negative for x in node.args) if node.is_Add else 0
            self._known[node] = 1 + sum(lengths) + self._subtraction * minus, 1 + max(depths)
        return self._known[node]


class TimeSymbol(NamedTuple):
    """A symbol for a general time: ``letter`` says what it is of it, as "S" does in S_repair."""

    letter: str
    time: str


class SymbolTable:
    """The parameters in ``kept`` are symbols. The others give way to their definitions.

    ``number`` converts floats, and ``meanings`` says what each new symbol stands for.
    """

    def __init__(
        self, parameters: Parameters, kept: Iterable[str], number: Callable[[float], Any] = exact
    ):
        self.parameters, self._number = parameters, number
        self.kept = frozenset(kept)
        self.meanings: dict[str, str] = {}
        self.of_times: dict[str, TimeSymbol] = {}
        self.t = sympy.Symbol(TIME)
        self._values: dict[str, Any] = {TIME: self.t}
        self._names: dict[tuple[str, object], str] = {}
        self._lengths = Lengths()

    def new_name(self, wanted: str, meaning: str | None = None, of: object = None) -> str:
        """A name that no parameter has. The same wish for the same thing gets the same name."""
        if (wanted, of) not in self._names:
            name = re.sub(r"\W+", "_", wanted).rstrip("_")
            while name in self.parameters or name in self._names.values():
                name += "_"
            self._names[wanted, of] = name
            if meaning is not None:
                self.meanings[name] = meaning
        return self._names[wanted, of]

    def __call__(self, tree: Expression | float) -> Any:
        if not isinstance(tree, Expression):
            return self._number(tree)
        if _has_steps(tree) and self._is_number(tree):
            # Exact arithmetic could fall on the other side of a step than the solvers do.
            return self._number(float(evaluate_number(tree, self.parameters.constants)))
        match tree:
            case Number(value):
                return self._number(value)
            case Name(name):
                return self._named(name)
            case Unary("-", operand):
                return -self(operand)
            case Call("if", (holds, then, otherwise)):
                return sympy.Piecewise(
                    (self(then), self._condition(holds)), (self(otherwise), True)
                )
            case Call("if", (holds, then, otherwise)):
                if (condition := self._condition(holds)) in (sympy.true, sympy.false):
                    return self(then if condition else otherwise)
                return sympy.Piecewise((self(then), condition), (self(otherwise), True))
            case Call(name, arguments):
                return _FUNCTIONS[name](*map(self, arguments))
            case Operation() if tree.precedence >= SUM:
                return self._arithmetic(tree)
        return sympy.Piecewise((1, self._condition(tree)), (0, True))

    def _is_number(self, tree: Expression) -> bool:
        return {TIME, *self.kept}.isdisjoint(self.parameters.behind(tree.names()))

    def _named(self, name: str) -> Any:
        if name in self.kept:
            return sympy.Symbol(name)
        if name != TIME and name not in self.parameters:
            unit = self.parameters.constants.get(name)
            return sympy.pi if unit is None else self._number(unit)
        if name not in self._values:
            value = self(self.parameters.trees[name])
            if value.is_Rational and max(abs(value.p), value.q).bit_length() > 4_000:
                value = exact(self.parameters.constants[name])
            if not self._lengths.fits(value):
                raise SolverError(f"parameter {name!r} is too long to write out; keep it a symbol")
            self._values[name] = value
        return self._values[name]

    def _arithmetic(self, tree: Operation) -> Any:
        first, *rest = map(self, tree.operands)
        if tree.precedence == POWER:
            return power(first, rest[0])
        pairs = zip(tree.operators, rest, strict=True)
        if tree.precedence == PRODUCT:
            return sympy.Mul(first, *(x if sign == "*" else 1 / x for sign, x in pairs))
        return sympy.Add(first, *(x if sign == "+" else -x for sign, x in pairs))

    def _condition(self, tree: Expression) -> Any:
        if self._is_number(tree):
            return sympy.true if evaluate_number(tree, self.parameters.constants) else sympy.false
        match tree:
            case Unary("not", operand):
                return sympy.Not(self._condition(operand))
            case Operation(operators, operands) if tree.precedence == COMPARE:
                pairs = zip(pairwise(map(self, operands)), operators, strict=True)
                return sympy.And(*(sympy.Rel(*sides, operator) for sides, operator in pairs))
            case Operation(operators, operands) if tree.precedence < COMPARE:
                join = sympy.And if operators[0] == "and" else sympy.Or
                return join(*map(self._condition, operands))
        return sympy.Ne(self(tree), 0)

    def values(self) -> dict[Any, Any]:
        """Each symbol's value in the model, as a fraction."""
        return {sympy.Symbol(name): exact(self.parameters.constants[name]) for name in self.kept}


def _has_steps(tree: Expression) -> bool:
    return tree.precedence <= COMPARE or (isinstance(tree, Call) and tree.name in _STEPS)
