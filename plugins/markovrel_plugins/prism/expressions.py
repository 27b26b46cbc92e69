"""PRISM's expressions: their names resolved, their types checked, and their formulas expanded."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import reduce

from markovrel_plugins.prism import terms
from markovrel_plugins.prism.syntax import Node, mistake, place, unknown
from markovrel_plugins.prism.terms import Term

_RESERVED = ("t", "and", "or", "not")  # in markovrel's expressions
_ARGUMENTS = {"floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2, "min": 0, "max": 0}


class Symbols:
    """The declarations of a program's constants, formulas and variables, and of its labels."""

    def __init__(self) -> None:
        self.declarations: dict[str, Node] = {}
        self.labels: dict[str, Node] = {}
        self.used: set[str] = set()

    def declare(self, name: str, node: Node, at: Node) -> None:
        if name in self.declarations:
            first = place(self.declarations[name])
            raise mistake(at, f"{name!r} is declared twice; the first is at {first}")
        self.declarations[name] = node

    def of_kind(self, kind: str) -> dict[str, Node]:
        return {name: node for name, node in self.declarations.items() if node.data == kind}

    def spelling(self, name: str) -> str:
        """The name in the model: ``t`` is the mission time there, so it becomes ``t_``."""
        if name in _RESERVED:
            while name in self.declarations:
                name += "_"
        return name


class Translator:
    """Translates the expressions of one module, or those outside the modules.

    ``renaming`` applies after formulas are expanded, as it does in PRISM. With ``labels``, which
    holds the built-in ones, an expression may mention labels, as a property may.
    """

    def __init__(
        self,
        symbols: Symbols,
        renaming: Mapping[str, str] | None = None,
        labels: Mapping[str, Term] | None = None,
    ):
        self.symbols, self.renaming, self._labels = symbols, renaming or {}, labels
        self._formulas: dict[str, Term | None] = {}  # None while it is being expanded

    def renamed(self, name: str) -> str:
        return self.renaming.get(name, str(name))

    def typed(self, node: Node, is_boolean: bool) -> Term:
        term = self.term(node)
        if term.is_boolean != is_boolean:
            wanted, found = ("a number", "a condition")[:: -1 if is_boolean else 1]
            raise mistake(node, f"expected {wanted}, found {found}")
        return term

    def condition(self, node: Node) -> Term:
        return self.typed(node, True)

    def number(self, node: Node) -> Term:
        return self.typed(node, False)

    def constant(self, node: Node, is_boolean: bool) -> Term:
        """An expression that must not depend on the state."""
        term = self.typed(node, is_boolean)
        for name in self.variables_in(term):
            raise mistake(node, f"a constant value is needed here, and {name!r} is a variable")
        return term

    def variables_in(self, term: Term) -> list[str]:
        names = set(re.findall(r"\b[A-Za-z_]\w*+(?!\()", term.text))
        return [x for x in self.symbols.of_kind("variable") if self.symbols.spelling(x) in names]

    def term(self, node: Node) -> Term:
        parts = node.children
        match node.data:
            case "number":
                if not math.isfinite(value := float(parts[0])) or (
                    value == 0 and re.match("[0.]*[1-9]", parts[0])
                ):
                    raise mistake(node, "the number is outside the range of floating point")
                return terms.literal(value)
            case "true" | "false":
                return terms.TRUE if node.data == "true" else terms.FALSE
            case "name":
                return self._name(parts[0])
            case "label_name":
                return self._label(parts[0].update(value=parts[0][1:-1]))
            case "call":
                return self._call(parts[0], parts[1:])
            case "minus":
                operand = self.number(parts[0])
                if operand.value is not None:
                    return terms.literal(0.0 - operand.value)
                return Term(f"-{operand.within(terms.POWER)}", terms.SIGN)
            case "sum" | "product":
                return terms.arithmetic([self.number(x) for x in parts[::2]], parts[1::2])
            case "power":
                return reduce(lambda a, b: terms.arithmetic([a, b], "^"), map(self.number, parts))
            case "relation":
                return terms.compare(self.number(parts[0]), parts[1], self.number(parts[2]))
            case "equality":
                left = self.term(parts[0])
                for sign, right in zip(parts[1::2], parts[2::2], strict=True):
                    operator = "==" if sign == "=" else "!="
                    left = terms.compare(left, operator, self.typed(right, left.is_boolean))
                return left
            case "conditional":
                then = self.term(parts[1])
                otherwise = self.typed(parts[2], then.is_boolean)
                return terms.conditional(self.condition(parts[0]), then, otherwise)
        operands = [self.condition(x) for x in parts]
        match node.data:
            case "complement":
                return terms.complement(operands[0])
            case "conjunction":
                return terms.conjunction(operands)
            case "disjunction":
                return terms.disjunction(operands)
            case "implication":
                return terms.disjunction([terms.complement(operands[0]), operands[1]])
        return reduce(lambda a, b: terms.compare(a, "==", b), operands)

    def _name(self, token: Node) -> Term:
        declarations = self.symbols.declarations
        is_formula = token in declarations and declarations[token].data == "formula"
        name = str(token) if is_formula else self.renamed(token)
        if (node := declarations.get(name)) is None:
            if self._labels is not None and name in (*self.symbols.labels, *self._labels):
                return self._label(token)  # a shell has taken the quotation marks
            raise unknown("name", token.update(value=name), declarations)
        if node.data == "formula":
            if name not in self._formulas:
                self._formulas[name] = None
                self._formulas[name] = self.term(node.children[1])
            if (term := self._formulas[name]) is None:
                raise mistake(token, f"the formula {name!r} is defined by itself")
            return term
        self.symbols.used.add(name)
        return Term(self.symbols.spelling(name), is_boolean=is_boolean(node))

    def _label(self, name: Node) -> Term:
        if self._labels is None:
            raise mistake(name, "a label cannot be used within the model; define a formula")
        if name in self.symbols.labels:
            return Translator(self.symbols).condition(self.symbols.labels[name])
        if name not in self._labels:
            raise unknown("label", name, [*self.symbols.labels, *self._labels])
        return self._labels[name]

    def _call(self, name: Node, nodes: list[Node]) -> Term:
        if name == "func" and nodes[0].data == "name":  # the old spelling, func(max, a, b)
            name, nodes = nodes[0].children[0], nodes[1:]
        if name not in _ARGUMENTS:
            raise unknown("function", name, _ARGUMENTS)
        if not nodes or _ARGUMENTS[name] not in (0, len(nodes)):
            raise mistake(name, f"{name} takes {_ARGUMENTS[name] or 'one or more'} argument(s)")
        arguments = [self.number(x) for x in nodes]
        match name:
            case "pow":
                return terms.arithmetic(arguments, "^")
            case "log":
                return terms.arithmetic([terms.call("log", x) for x in arguments], "/")
            case "round":
                return terms.call("floor", terms.total([*arguments, terms.literal(0.5)]))
        return terms.call(name, *arguments)


def is_boolean(declaration: Node) -> bool:
    """Whether a constant or a variable is declared as ``bool``."""
    if declaration.data == "constant":
        return "bool" in declaration.children[0].children
    return bool(declaration.children[1].data == "boolean")
