"""An expression over independent groups, as a decision diagram over classes of their states."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.events import Connectivity, EventSystem
from markovrel.definitions.independence import mentions
from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.tree import (
    COMPARE,
    Call,
    Expression,
    Name,
    Number,
    Operation,
    Unary,
    joined,
    operation,
)
from markovrel.numerics.arrays import Array
from markovrel.numerics.mdd import MDD, apply

Formula = Expression | Connectivity
_Item = TypeVar("_Item")
_ASSOCIATIVE = ("+", "*", "and", "or", "min", "max")


class Composition:
    """``tree`` in terms of its parts that each depend on one of the ``groups``.

    States of a group that those parts do not tell apart form a class. ``classes`` gives the class
    of each state, for the groups that matter; their order there is that of the diagram's variables.
    """

    def __init__(self, tree: Expression, system: EventSystem, groups: Sequence[CoreModel]):
        self._system, self._constants = system, groups[0].parameters.constants
        self._owners: dict[str, frozenset[int]] = {}
        for number, group in sorted(
            enumerate(groups), key=lambda x: -len(x[1].event_system.variables)
        ):
            self._owners |= dict.fromkeys(group.event_system.variables, frozenset([number]))
        self._tree, self._operands = tree, dict[Formula, Sequence[Formula]]()
        parts: dict[int, dict[Formula, Array]] = {}
        for number, part in self._parts(tree):
            parts.setdefault(number, {})[part] = self._in_each_state(part, groups[number])
        self.classes: dict[int, Array] = {}
        self._values: dict[Formula, tuple[int, Array]] = {}
        for variable, (number, own) in enumerate(parts.items()):
            table, position = np.unique(list(own.values()), axis=1, return_inverse=True)
            self.classes[number] = position.ravel()
            self._values |= {part: (variable, row) for part, row in zip(own, table, strict=True)}

    def _owners_of(self, formula: Formula) -> frozenset[int]:
        for name in (names := mentions(formula)):
            if name not in self._owners and name in self._system.formulas:
                self._owners[name] = self._owners_of(self._system.formulas[name])
        return frozenset().union(*(self._owners.get(name, ()) for name in names))

    def _parts(self, formula: Formula) -> Iterator[tuple[int, Formula]]:
        """The largest parts that depend on one group, from left to right."""
        if len(owners := self._owners_of(formula)) < 2:
            yield from ((number, formula) for number in owners)
        elif formula not in self._operands:
            self._operands[formula] = self._split(formula)
            for operand in self._operands[formula]:
                yield from self._parts(operand)

    def _split(self, formula: Formula) -> Sequence[Formula]:
        match formula:
            case Connectivity(_, links):
                return links
            case Name(name):
                return [self._system.formulas[name]]
            case Operation(operators, operands) if _operator_of(formula):
                alike: dict[object, list[Expression]] = {}
                for i, operand in enumerate(operands):  # terms of one group become one part
                    owners = self._owners_of(operand)
                    alike.setdefault(owners if len(owners) < 2 else i, []).append(operand)
                return [joined(operators[0], terms) for terms in alike.values()]
        return formula.children

    def _in_each_state(self, part: Formula, group: CoreModel) -> Array:
        assert isinstance(part, Expression)  # a connectivity has a name
        space = group.state_space
        values = {x: space.variables[x] for x in part.names() if x in space.variables}
        found = evaluate_number(part, {**self._constants, **values})
        return np.broadcast_to(found, space.kinds.shape)

    def diagram(self, views: Mapping[int, Array] | None = None) -> MDD:
        """With ``views``, each of those variables takes other values: the given classes in turn."""
        known: dict[Formula, MDD] = {}

        def build(formula: Formula) -> MDD:
            if formula in self._values:
                variable, results = self._values[formula]
                return MDD.of_one(variable, results if views is None else results[views[variable]])
            if formula not in self._operands:
                return MDD.constant(self._constant(formula))
            if formula not in known:
                known[formula] = self._combined(formula, build)
            return known[formula]

        return build(self._tree)

    def _constant(self, formula: Formula) -> float:
        assert isinstance(formula, Expression)
        named = {x: self._system.formulas[x] for x in formula.names() if x in self._system.formulas}
        values = {name: self._constant(x) for name, x in named.items()}
        return float(evaluate_number(formula, {**self._constants, **values}))

    def _combined(self, formula: Formula, build: Callable[[Formula], MDD]) -> MDD:
        operands = self._operands[formula]
        if isinstance(formula, Connectivity):
            return _connectivity(formula, [build(link) for link in operands])
        if isinstance(formula, Name):
            return build(operands[0])
        if isinstance(formula, Operation) and formula.precedence == COMPARE and len(operands) == 2:
            total, bound = operands[0], build(operands[1])
            if _operator_of(total) == "+" and total in self._operands and not bound.tables:
                terms = [build(term) for term in self._operands[total]]
                return apply(partial(_value, formula), _clipped_sum(terms, bound.results[0]), bound)
        diagrams = [build(operand) for operand in operands]
        if operator := _operator_of(formula):
            pair = Call(operator, ()) if isinstance(formula, Call) else operation(0, operator, 0)
            return _balanced(partial(apply, partial(_value, pair)), diagrams)
        return apply(partial(_value, formula), *diagrams)


def _operator_of(formula: Formula) -> str | None:
    """The one associative operator that joins its operands, if there is one."""
    names = {formula.name} if isinstance(formula, Call) else set(getattr(formula, "operators", ()))
    return names.pop() if len(names) == 1 and names <= set(_ASSOCIATIVE) else None


def _value(node: Any, *operands: Array) -> Array:
    """A node's operation on these operands."""
    names = tuple(Name(f"x{i}") for i in range(len(operands)))
    field = {Unary: "operand", Operation: "operands", Call: "arguments"}[type(node)]
    tree = replace(node, **{field: names[0] if field == "operand" else names})
    return np.asarray(
        evaluate_number(tree, {x.name: y for x, y in zip(names, operands, strict=True)})
    )


def _balanced(join: Callable[[_Item, _Item], _Item], items: Sequence[_Item]) -> _Item:
    """Joined by halves, so that each item takes part in few steps."""
    if len(items) == 1:
        return items[0]
    half = len(items) // 2
    return join(_balanced(join, items[:half]), _balanced(join, items[half:]))


def _clipped_sum(terms: Sequence[MDD], bound: float) -> MDD:
    """A sum that is only compared with ``bound``. Partial sums that decide that are one."""
    spans = [x.results[[0, -1]] for x in terms]
    whole = np.sum(spans, axis=0)

    def add(first: tuple[MDD, Array], second: tuple[MDD, Array]) -> tuple[MDD, Array]:
        span = first[1] + second[1]
        least, most = whole - span  # of the other terms
        limits = (
            (bound - most - 1, bound - least + 1) if np.isfinite(whole).all() else (-np.inf, np.inf)
        )
        return apply(lambda a, b: np.clip(a + b, *limits), first[0], second[0]), span

    return _balanced(add, list(zip(terms, spans, strict=True)))[0]


def _connectivity(formula: Connectivity, links: Sequence[MDD]) -> MDD:
    network = formula.network
    reached = {node: MDD.constant(0) for ends in network.ends for node in ends}
    reached[network.source] = MDD.constant(1)
    before: dict[str, MDD] = {}
    while reached != before:
        before = dict(reached)
        for number, link in enumerate(links):
            for tail, head in network.arcs(number):
                reached[head] = apply(_onward, reached[head], reached[tail], link)
    return reached[network.target]


def _onward(head: Array, tail: Array, link: Array) -> Array:
    return np.asarray((head != 0) | (tail != 0) & (link != 0))


def fatal_terms(tree: Expression, system: EventSystem, *, holds: bool = True) -> list[Expression]:
    """Conditions of which one is true just when the tree is ``holds``: a series system's parts."""
    match tree:
        case Name(name) if isinstance(formula := system.formulas.get(name), Expression):
            return fatal_terms(formula, system, holds=holds)
        case Unary("not", operand):
            return fatal_terms(operand, system, holds=not holds)
        case Operation(operators, parts) if set(operators) == {"or" if holds else "and"}:
            return [x for part in parts for x in fatal_terms(part, system, holds=holds)]
        case Operation((">=",), (total, Number(needed))) if (
            not holds and _operator_of(total) == "+"
        ):
            if needed == len(total.children):
                return [
                    x for part in total.children for x in fatal_terms(part, system, holds=False)
                ]
    return [tree]
