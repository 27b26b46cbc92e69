"""A model's parameters: numbers, expressions over each other, lists and distributions."""

from __future__ import annotations

import graphlib
import numbers
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from markovrel.distributions.base import Distribution, finite, spell
from markovrel.distributions.frozen import Frozen, as_distribution
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.dimensions import RATE, TIME_SPAN, power_of_time, require
from markovrel.expressions.evaluation import CONSTANTS, evaluate, evaluate_number
from markovrel.expressions.inner_numbers import inner_numbers, with_argument
from markovrel.expressions.parser import canonical_name, is_name, parse
from markovrel.expressions.time_units import UNIT_POWERS, read_time_unit, unit_advice, unit_values
from markovrel.expressions.tree import Call, Expression, Given, Items, Name, Number
from markovrel.support import limits

TIME = "t"
_DIMENSIONS = {"rate": RATE, "every": TIME_SPAN, "at": TIME_SPAN, "duration": TIME_SPAN}
_DENSE = ("hypoexponential", "hyperexponential")  # n rates make an n by n matrix

# What a model keeps of a user's value: a number, text, or a distribution that has no spelling.
Term: TypeAlias = float | str | Distribution


def as_term(value: object, what: str) -> Term:
    """A user's value in the form that a model keeps and a file can hold."""
    if isinstance(value, str):
        parse(value)
        return value
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return as_term(_list_text(value, f"each item of {what}", rows=True), what)
    if isinstance(value, numbers.Number | Mapping | np.generic | None):
        number = finite(what, value)
        return int(number) if isinstance(value, numbers.Integral) and number < 2**53 else number
    distribution = as_distribution(value)
    is_ours = type(distribution).__module__.startswith("markovrel.")
    if not is_ours or (isinstance(distribution, Frozen) and not distribution.can_be_spelt):
        return distribution
    return as_term(str(distribution), what)


def _list_text(items: Iterable[object], what: str, *, rows: bool) -> str:
    """A list of numbers and expressions, or of ``rows`` of them, as an expression."""

    def text(item: object) -> str:
        if rows and isinstance(item, list | tuple):
            return _list_text(item, what, rows=False)
        return str(parse(item)) if isinstance(item, str) else spell(finite(what, item))

    return f"[{', '.join(map(text, items))}]"


def tree_of(term: Term) -> Expression:
    if isinstance(term, str):
        return parse(term)
    return Given(term) if isinstance(term, Distribution) else Number(float(term))


class Parameters(Mapping[str, Term]):
    """The definitions, checked and evaluated once. It never changes.

    ``constants`` holds the value of each parameter that does not depend on the time ``t``. With
    a ``time_unit``, it also holds the names of the units, unless a parameter has taken them.
    """

    def __init__(self, definitions: Mapping[str, object] | None = None, time_unit: object = None):
        self.time_unit = read_time_unit(time_unit)
        if not isinstance(definitions, Mapping | None):
            raise ModelError(f"parameters must map names to values, not {quoted(definitions)}")
        self._terms: dict[str, Term] = {}
        for name, value in (definitions or {}).items():
            if name == TIME:
                raise ModelError("'t' is the mission time, and cannot be a parameter")
            if not is_name(name):
                raise ModelError(
                    f"{quoted(name)} cannot name a parameter: use letters, digits and _, "
                    "beginning with a letter"
                )
            if canonical_name(name) in self._terms:
                raise ModelError(f"parameter {quoted(name)} is defined twice, in two spellings")
            with located(f"parameter {quoted(name)}"):
                self._terms[canonical_name(name)] = as_term(value, "its value")
        self.trees = {name: tree_of(term) for name, term in self._terms.items()}
        self._mentions = {name: tree.names() for name, tree in self.trees.items()}
        self._order = self._in_order()
        units = {name: x for name, x in unit_values(self.time_unit).items() if name not in self}
        self.constants: dict[str, Any] = units
        self._powers: dict[str, float] = {name: UNIT_POWERS[name] for name in units}
        self._varying = {TIME}
        self._distributions: dict[str, Distribution] = {}
        self._list_sizes: dict[str, int] = {}
        self._listed = 0
        for name in self._order:
            with located(f"parameter {quoted(name)}"):
                self._define(name)

    def _in_order(self) -> list[str]:
        try:
            order = list(graphlib.TopologicalSorter(self._mentions).static_order())
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1][::-1][:20])
            raise ModelError(f"circular parameters: {circle}; give one of them a number") from None
        return [name for name in order if name in self._terms]

    def _define(self, name: str) -> None:
        tree = self.trees[name]
        self.check_names(tree)
        if self._powers and (power := power_of_time(tree, self._powers)):
            self._powers[name] = power
        if self.uses_time(tree):
            self._count_lists(tree)
            self._varying.add(name)
            return
        size = self._count_lists(tree)
        value = evaluate(tree, self.constants)
        if isinstance(value, list):
            # Each parameter could otherwise nest the one before it a level deeper.
            if tree.children and any(x in self._list_sizes for x in tree.names()):
                raise ModelError("a list cannot hold another list parameter")
            self._list_sizes[name] = size
        elif not isinstance(value, Distribution):
            value = finite(quoted(str(tree)), float(value))
        self.constants[name] = value

    def _count_lists(self, tree: Expression, *, kept: bool = True) -> int:
        """How many numbers the tree's lists come to. Too many in all are refused.

        A short file can put one long list into many distributions, and each makes its own copy.
        """
        size = sum(map(self._length, tree.walk()))
        for node in tree.walk():
            if isinstance(node, Call) and node.name in _DENSE:
                size += min(max(map(self._length, node.children), default=0), limits.STAGES) ** 2
        if self._listed + size > limits.LISTED_NUMBERS:
            raise ModelError(
                f"the model's distributions hold more than {limits.LISTED_NUMBERS:,} numbers, the "
                "limit; define a large one once, as a parameter"
            )
        self._listed += size * kept
        return size

    def _length(self, node: Expression) -> int:
        if isinstance(node, Name):
            return self._list_sizes.get(node.name, 0)
        return len(node.items) if isinstance(node, Items) else 0

    def __getitem__(self, name: str) -> Term:
        return self._terms[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def __repr__(self) -> str:
        return repr(self._terms)

    def __reduce__(self) -> tuple[Any, ...]:
        # A plug-in's distribution may not pickle; its text does.
        return Parameters, (self._terms, self.time_unit)

    def replace(self, values: Mapping[str, object]) -> Parameters:
        """A copy with new values for some parameters, or for numbers in them: "life.shape"."""
        changes = {canonical_name(name): value for name, value in values.items()}
        inner = {name: changes.pop(name) for name in list(changes) if "." in name}
        for name in changes:
            if name not in self._terms:
                raise unknown("parameter", name, self._terms)
        replaced = Parameters({**self._terms, **changes}, self.time_unit)
        return replaced._with_inner(inner) if inner else replaced

    def _with_inner(self, values: Mapping[str, object]) -> Parameters:
        known, calls = inner_numbers(self.trees, self.constants), dict[str, Expression]()
        for name, value in values.items():
            if name not in known:
                raise unknown("parameter", name, [*self._terms, *known])
            owner, _, argument = name.partition(".")
            number = tree_of(as_term(value, quoted(name)))
            calls[owner] = with_argument(calls.get(owner, self.trees[owner]), argument, number)
        return self.replace({owner: str(call) for owner, call in calls.items()})

    def in_unit(self, time_unit: object) -> Parameters:
        """The same definitions with their unit stated. Nothing is converted."""
        unit = read_time_unit(time_unit)
        if unit in (None, self.time_unit):
            return self
        if self.time_unit is not None:
            raise ModelError(
                f"the model's own time_unit is {self.time_unit!r}, not {unit!r}; "
                "leave out --time-unit (time_unit=)"
            )
        return Parameters(self._terms, unit)

    def check_names(self, tree: Expression, variables: Iterable[str] = ()) -> None:
        others = {TIME, *CONSTANTS, *variables}
        for name in tree.names():
            if name not in self._terms and name not in others and name not in self.constants:
                error = unknown("parameter", name, [*self._terms, *variables])
                advice = unit_advice(name, self.time_unit)
                raise ModelError(f"unknown parameter {name!r}; {advice}") if advice else error

    def check_dimension(self, tree: Expression, key: str, variables: Iterable[str] = ()) -> None:
        """Refuse a time in place of a rate, and the like, as far as the units in it tell."""
        if self._powers:
            hidden = set(variables)
            known = {x: self._powers[x] for x in tree.names() if x in self._powers.keys() - hidden}
            require(_DIMENSIONS.get(key), key, tree, known)

    def numeric_names(self) -> list[str]:
        """The parameters that can be symbols: those whose values are constant numbers."""
        return [name for name in self if isinstance(self.constants.get(name), float)]

    def uses_time(self, tree: Expression) -> bool:
        return not self._varying.isdisjoint(tree.names())

    def behind(self, names: Iterable[str]) -> set[str]:
        """Those names, and every name that their definitions depend on."""
        found, stack = set(), list(names)
        while stack:
            if (name := stack.pop()) not in found:
                found.add(name)
                stack.extend(self._mentions.get(name, ()))
        return found

    def resolve(self, tree: Expression) -> Expression:
        """Follow a bare name to the expression that it stands for."""
        while isinstance(tree, Name) and tree.name in self.trees:
            tree = self.trees[tree.name]
        return tree

    def scope(self, overrides: Mapping[str, Any]) -> Mapping[str, Any]:
        """The values when ``t`` or some parameters take other values, which may be arrays.

        What depends on them is evaluated again when it is first looked up.
        """
        return _Scope(self, overrides)

    def number(self, term: Term, what: str, variables: Mapping[str, Any] | None = None) -> Any:
        """The value of a term that must be a number, or an array over ``variables``."""
        if isinstance(term, int | float):
            return float(term)
        tree = self._constant_tree(term, what, variables or ())
        if self._list_sizes or (isinstance(term, str) and "[" in term):
            self._count_lists(tree, kept=False)
        return evaluate_number(tree, ChainMap(variables or {}, self.constants))  # type: ignore[arg-type]

    def distribution(self, term: Term, what: str) -> Distribution:
        """The value of a term that must be a distribution."""
        if isinstance(term, str) and term in self._distributions:
            return self._distributions[term]
        tree = self._constant_tree(term, what, ())
        self._count_lists(tree)
        value = evaluate(tree, self.constants)
        if not isinstance(value, Distribution):
            meant = self.resolve(tree)
            shown = quoted(term) + (f" = {str(meant)[:60]}" if meant != tree else "")
            raise ModelError(f"{what} must be a distribution, not {shown}; {self._advice(meant)}")
        if isinstance(term, str):
            self._distributions[term] = value
        return value

    def _advice(self, tree: Expression) -> str:
        """The distributions that may be meant by what is none, each with what it takes it for."""
        if isinstance(tree, Items):
            return "for measured times, write empirical([...])"
        power, lead = power_of_time(tree, self._powers), "write"
        if isinstance(tree, Call) and tree.name == "exp":
            (tree,), lead = tree.arguments, "exp(x) is the number e^x, so write"
            power = power_of_time(tree, self._powers)
        forms = {
            f"deterministic({tree})": power != RATE and lead == "write" and "a fixed time",
            f"exponential(rate={tree})": power != TIME_SPAN and "a rate",
            f"exponential(mean={tree})": power != RATE and "a mean",
        }
        return f"{lead} {' or '.join(f'{quoted(x)} for {use}' for x, use in forms.items() if use)}"

    def _constant_tree(self, term: Term, what: str, variables: Iterable[str]) -> Expression:
        tree = tree_of(term)
        self.check_names(tree, variables)
        self.check_dimension(tree, what, variables)
        if self.uses_time(tree):
            raise ModelError(f"{what} cannot use the mission time t; only a rate can")
        return tree


class _Scope(Mapping[str, Any]):
    def __init__(self, parameters: Parameters, overrides: Mapping[str, Any]):
        self._parameters = parameters
        self._values = dict(overrides)
        self._stale: dict[str, None] = {}
        for name in parameters._order:
            mentions = parameters._mentions[name]
            if name not in overrides and any(x in overrides or x in self._stale for x in mentions):
                self._stale[name] = None

    def __getitem__(self, name: str) -> Any:
        if name in self._stale:
            needed = self._parameters.behind([name])
            for other in [x for x in self._stale if x in needed]:
                self._values[other] = evaluate(self._parameters.trees[other], self)
                del self._stale[other]
        return self._values[name] if name in self._values else self._parameters.constants[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values or name in self._stale or name in self._parameters.constants

    def __iter__(self) -> Iterator[str]:
        return iter({**self._parameters.constants, **self._stale, **self._values})

    def __len__(self) -> int:
        return sum(1 for _ in self)
