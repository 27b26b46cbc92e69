"""Names for the parts of a formula that recur, or that are too long for a line."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import sympy

from markovrel.symbolic.notation import Lengths
from markovrel.symbolic.writing import product

_LINE = 34  # symbols and operations that fit on a line
_WORTH_A_NAME = 8  # symbols and operations that a name must save


def abbreviated(
    expressions: Iterable[Any], new_name: Callable[[str], str]
) -> tuple[list[Any], dict[Any, Any]]:
    """The expressions in terms of new symbols, and their definitions, each after those it uses."""
    expressions = list(expressions)
    if all(Lengths()(expression) <= _LINE for expression in expressions):
        return expressions, {}
    abbreviator = _Abbreviator(expressions, new_name)
    return [abbreviator.written(x, top=True) for x in expressions], abbreviator.definitions


class _Abbreviator:
    def __init__(self, expressions: list[Any], new_name: Callable[[str], str]):
        self._new_name, self._length = new_name, Lengths()
        self._children: dict[Any, tuple[Any, ...]] = {}
        for expression in expressions:
            self._gather(expression)
        self._find_partial_sums()
        self._uses: Counter[Any] = Counter()
        for expression in expressions:
            self._count(expression)
        self._short: dict[Any, Any] = {}
        self.definitions: dict[Any, Any] = {}

    def _gather(self, node: Any) -> None:
        if node not in self._children:
            plain = node.is_Add or node.is_Mul or node.is_Pow or isinstance(node, sympy.exp)
            self._children[node] = node.args if plain else ()
            for child in self._children[node]:
                self._gather(child)

    def _find_partial_sums(self) -> None:
        """sympy flattens a + (b + c); put back a long b + c that also stands alone."""
        by_term: dict[Any, list[Any]] = defaultdict(list)
        for node in sorted((x for x in self._children if x.is_Add), key=self._length):
            left, inner = dict.fromkeys(node.args), []
            known = (other for term in node.args for other in by_term[term])
            for other in sorted(known, key=self._length, reverse=True):
                if all(term in left for term in other.args):
                    inner.append(other)
                    left = {term: None for term in left if term not in other.args}
            self._children[node] = (*inner, *left)
            if self._length(node) >= _WORTH_A_NAME:
                by_term[node.args[0]].append(node)

    def _count(self, node: Any) -> None:
        """A sum is written once, however often it is used; a product is written every time."""
        self._uses[node] += 1
        if self._uses[node] == 1 or not node.is_Add:
            for child in self._children[node]:
                self._count(child)

    def written(self, node: Any, *, top: bool = False) -> Any:
        if node in self._short:
            return self._short[node]
        children = [self.written(child) for child in self._children[node]]
        short = (product if node.is_Mul else node.func)(*children) if children else node
        length = self._length(short)
        saving = (self._uses[node] - 1) * length if length > 3 else 0
        if (node.is_Add or isinstance(node, sympy.Integral)) and (
            saving >= _WORTH_A_NAME or (length > _LINE // 2 + 5 and not top)
        ):
            name = sympy.Symbol(self._new_name(f"a{len(self.definitions) + 1}"))
            self.definitions[name], short = short, name
        self._short[node] = short
        return short
