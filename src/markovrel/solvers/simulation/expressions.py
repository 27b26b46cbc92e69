"""Expression trees, compiled to the engine's graph of nodes."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from markovrel.definitions.events import Connectivity
from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.parameters import Parameters
from markovrel.expressions.tree import (
    AND,
    COMPARE,
    OR,
    SUM,
    Call,
    Expression,
    Name,
    Number,
    Operation,
    Unary,
)
from markovrel.numerics.arrays import Array
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.simulation.engine import layout as at

REAL, WHOLE, BOOLEAN = range(3)  # what a node's values are known to be
_KINDS = {"*": at.MULTIPLY, "/": at.DIVIDE, "^": at.POWER, "mod": at.MODULO}
_KINDS |= {"min": at.MINIMUM, "max": at.MAXIMUM, "<": at.LESS, "<=": at.AT_MOST, "==": at.EQUAL}
_MOST_COPIED = 3  # terms of a formula that are copied into each sum that uses it


class Linear(NamedTuple):
    """A constant plus a weighted sum of nodes."""

    constant: float
    terms: tuple[tuple[int, float], ...] = ()

    @classmethod
    def of(cls, node: int) -> Linear:
        return cls(0.0, ((node, 1.0),))

    @classmethod
    def sum(cls, parts: Iterable[tuple[Linear, float]]) -> Linear:
        constant, weights = 0.0, dict[int, float]()
        for part, factor in parts:
            constant += factor * part.constant
            for node, weight in part.terms:
                weights[node] = weights.get(node, 0.0) + factor * weight
        return cls(constant, tuple(sorted(x for x in weights.items() if x[1] != 0)))

    def complement(self) -> Linear:
        return Linear.sum([(Linear(1.0), 1.0), (self, -1.0)])


class CompiledNode(NamedTuple):
    kind: int
    operands: tuple[tuple[int, float], ...] = ()
    low: float = 0.0
    high: float = 0.0
    table: int = 0


class NodeGraph:
    """Nodes, each after its operands. Equal expressions share one.

    The first nodes are the ``variables``. ``numbers`` are the tables that nodes read.
    """

    def __init__(
        self,
        variables: Mapping[str, int],
        formulas: Mapping[str, Expression | Connectivity] | None = None,
        parameters: Parameters | None = None,
    ):
        self.nodes: list[CompiledNode] = []
        self.types: list[int] = []
        self.numbers: list[Array] = []
        self._length = 0
        self._known: dict[CompiledNode, int] = {}
        self._formulas, self._constants = formulas or {}, parameters.constants if parameters else {}
        self.variables = {name: self.variable(value) for name, value in variables.items()}
        self._named = {name: Linear.of(node) for name, node in self.variables.items()}

    def copy(self) -> NodeGraph:
        """One to which nodes can be added, while this stays as it is."""
        other = copy.copy(self)
        for name in ("nodes", "types", "numbers", "_known", "_named"):
            setattr(other, name, copy.copy(getattr(self, name)))
        return other

    def variable(self, value: float, known: int = WHOLE) -> int:
        self.nodes.append(CompiledNode(at.VALUE, low=value))
        self.types.append(known)
        return len(self.nodes) - 1

    def add(self, node: CompiledNode, known: int = REAL) -> int:
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
            self.types.append(known)
        return self._known[node]

    def store(self, numbers: Array) -> int:
        """Keep some numbers, and give the place of the first."""
        self.numbers.append(np.asarray(numbers, dtype=float).ravel())
        self._length += len(self.numbers[-1])
        return self._length - len(self.numbers[-1])

    def table(self, values: Array, index: int) -> int:
        """The node that looks up the value of another in a table."""
        if (values == values[0]).all():
            return self.constant(float(values[0]))
        return self.add(CompiledNode(at.TABLE, ((index, 1.0),), table=self.store(values)))

    def constant(self, value: float) -> int:
        known = BOOLEAN if value in (0, 1) else WHOLE if _is_whole(value) else REAL
        return self.add(CompiledNode(at.VALUE, low=float(value)), known)

    def node(self, value: Expression | Linear) -> int:
        form = value if isinstance(value, Linear) else self.linear(value)
        if not form.terms:
            return self.constant(form.constant)
        if form == Linear.of(form.terms[0][0]):
            return form.terms[0][0]
        if self._sums_exactly(form) and _is_whole(form.constant):
            known = BOOLEAN if self._is_boolean(form) else WHOLE
            return self.add(CompiledNode(at.SUM, form.terms, form.constant), known)
        return self.add(CompiledNode(at.ADD, form.terms, form.constant))

    def apply(
        self, kind: int, forms: Sequence[Linear], known: int = REAL, table: int = 0
    ) -> Linear:
        operands = tuple((self.node(form), 1.0) for form in forms)
        return Linear.of(self.add(CompiledNode(kind, operands, table=table), known))

    def only_if(self, condition: Linear, value: Linear) -> Linear:
        """The value where the condition holds, and elsewhere 0 whatever the value is."""
        return self._choice(condition, value, Linear(0.0))

    def linear(self, tree: Expression) -> Linear:
        match tree:
            case Number(value):
                return Linear(float(value))
            case Name(name) if name in self._named or name in self._formulas:
                return self._name(name)
            case Unary("not", operand):
                return self.truth(self.linear(operand)).complement()
            case Unary(_, operand):
                return Linear.sum([(self.linear(operand), -1.0)])
        if not isinstance(tree, Operation) and not self._uses_state(tree):
            return Linear(float(evaluate_number(tree, self._constants)))
        forms = [self.linear(child) for child in tree.children]
        if not any(form.terms for form in forms) and isinstance(tree, Operation):
            known = Operation(tree.operators, tuple(Number(x.constant) for x in forms))
            return Linear(float(evaluate_number(known, {})))
        if isinstance(tree, Call):
            return self._call(tree.name, forms)
        assert isinstance(tree, Operation)
        if tree.precedence == SUM:
            signs = (-1.0 if x == "-" else 1.0 for x in ("+", *tree.operators))
            return Linear.sum(zip(forms, signs, strict=True))
        if tree.precedence == COMPARE:
            pairs = zip(tree.operators, pairwise(forms), strict=True)
            steps = [self._compare(operator, *pair) for operator, pair in pairs]
            return self.at_least(len(steps), steps)
        if tree.precedence in (AND, OR):
            return self.at_least(len(forms) if tree.precedence == AND else 1, forms)
        products = zip(tree.operators, forms[1:], strict=True)
        return reduce(lambda left, step: self._product(left, *step), products, forms[0])

    def truth(self, form: Linear) -> Linear:
        """1 where it is not zero."""
        return form if self._is_boolean(form) else self._compare("!=", form, Linear(0.0))

    def at_least(self, needed: int, forms: Sequence[Linear]) -> Linear:
        """1 where that many of them are true."""
        return self._compare(">=", Linear.sum((self.truth(x), 1.0) for x in forms), Linear(needed))

    def _uses_state(self, tree: Expression) -> bool:
        return any(name in self._named or name in self._formulas for name in tree.names())

    def _name(self, name: str) -> Linear:
        if name not in self._named:
            formula = self._formulas[name]
            form = (
                self._network(formula)
                if isinstance(formula, Connectivity)
                else self.linear(formula)
            )
            self._named[name] = (
                Linear.of(self.node(form)) if len(form.terms) > _MOST_COPIED else form
            )
        return self._named[name]

    def _network(self, formula: Connectivity) -> Linear:
        network = formula.network
        vertices = {network.source: 0, network.target: 1}
        arcs, ends = [], []
        for link, tree in enumerate(formula.links):
            for arc in network.arcs(link):
                arcs.append((self.node(tree), 1.0))
                ends += [vertices.setdefault(end, len(vertices)) for end in arc]
        node = CompiledNode(
            at.CONNECTED, tuple(arcs), len(vertices), table=self.store(np.array(ends))
        )
        return Linear.of(self.add(node, BOOLEAN))

    def _sums_exactly(self, form: Linear) -> bool:
        return all(self.types[node] != REAL and _is_whole(weight) for node, weight in form.terms)

    def _type(self, form: Linear) -> int:
        whole = self._sums_exactly(form) and _is_whole(form.constant)
        return BOOLEAN if self._is_boolean(form) else WHOLE if whole else REAL

    def _is_boolean(self, form: Linear) -> bool:
        if len(form.terms) != 1:
            return not form.terms and form.constant in (0, 1)
        ((node, weight),) = form.terms
        return self.types[node] == BOOLEAN and (form.constant, weight) in ((0, 1), (1, -1))

    def _compare(self, operator: str, left: Linear, right: Linear) -> Linear:
        if operator in (">", ">="):
            return self._compare(operator.replace(">", "<"), right, left)
        if operator == "!=":
            return self._compare("==", left, right).complement()
        gap = Linear.sum([(right, 1.0), (left, -1.0)])
        if not (self._sums_exactly(gap) and math.isfinite(gap.constant)):
            return self.apply(_KINDS[operator], [left, right], BOOLEAN)
        low = math.floor(-gap.constant) + 1 if operator == "<" else math.ceil(-gap.constant)
        high = math.floor(-gap.constant) if operator == "==" else math.inf
        if not gap.terms:
            return Linear(float(low <= 0 <= high))
        if len(gap.terms) == 1 and self.types[gap.terms[0][0]] == BOOLEAN:
            ((node, weight),) = gap.terms
            if_false, if_true = (float(low <= x <= high) for x in (0, weight))
            return Linear.sum([(Linear(if_false), 1.0), (Linear.of(node), if_true - if_false)])
        return Linear.of(self.add(CompiledNode(at.THRESHOLD, gap.terms, low, high), BOOLEAN))

    def _product(self, left: Linear, operator: str, right: Linear) -> Linear:
        if operator != "*":
            return self.apply(_KINDS[operator], [left, right])
        for one, other in ((left, right), (right, left)):
            if not one.terms:
                return Linear.sum([(other, one.constant)])
        least, most = sorted(map(self._type, (left, right)))
        if least == BOOLEAN:
            return self.at_least(2, [left, right])
        return self.apply(at.MULTIPLY, [left, right], least if most == BOOLEAN else REAL)

    def _choice(self, condition: Linear, one: Linear, other: Linear) -> Linear:
        if not condition.terms:
            return one if condition.constant else other
        if not one.terms and not other.terms and math.isfinite(one.constant - other.constant):
            holds = self.truth(condition)
            if other.constant == 0 or self._type(one) != REAL != self._type(other):
                return Linear.sum([(other, 1.0), (holds, one.constant - other.constant)])
        return self.apply(at.IF, [condition, one, other], min(map(self._type, (one, other))))

    def _call(self, name: str, forms: list[Linear]) -> Linear:
        if name == "if":
            return self._choice(*forms)
        if name in ("min", "max"):
            return self.apply(_KINDS[name], forms, min(map(self._type, forms)))
        if name == "mod":
            return self.apply(at.MODULO, forms)
        name = "log" if name == "ln" else name
        if name not in at.FUNCTIONS:
            raise NotApplicable(f"it cannot apply {name}() to a variable")
        return self.apply(at.FUNCTION, forms, table=at.FUNCTIONS.index(name))


def _is_whole(value: float) -> bool:
    return abs(value) < 2**40 and value % 1 == 0
