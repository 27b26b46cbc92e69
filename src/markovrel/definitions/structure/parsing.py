"""From the expressions that spell a structure and its named blocks to the graph of blocks."""

from __future__ import annotations

import graphlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from markovrel.definitions.reading import check_probability, whole_number
from markovrel.definitions.structure.blocks import (
    ALWAYS,
    NEVER,
    Block,
    Dynamic,
    Gate,
    Network,
    Not,
    Series,
    Standby,
    connects,
    is_coherent,
    postorder,
    units_in,
)
from markovrel.definitions.structure.dynamic import CONSTRAINTS, PRIORITIES, check_dynamic
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import Parameters
from markovrel.expressions.parser import parse
from markovrel.expressions.tree import (
    COMPARE,
    Call,
    Expression,
    Items,
    Name,
    Number,
    Operation,
    Unary,
)

_KEYWORDS: Mapping[str, tuple[str, ...]] = {
    "series": (),
    "parallel": (),
    "k_out_of_n": ("k",),
    "standby": ("active", "switch_failure"),
    "network": ("directed",),
    "spare": (),
    **dict.fromkeys(PRIORITIES, ("strict",)),
    **dict.fromkeys(CONSTRAINTS, ()),
}


class StructureText:
    """A structure as it was written, with its named ``blocks``.

    ``counting_names`` are the parameters on which its shape depends, such as the k of a k-out-of-n.
    """

    def __init__(self, text: str, blocks: Mapping[str, str], units: Collection[str]):
        self._given, self._units = (text, blocks, units), units
        with located("structure"):
            self._top = parse(text)
        self._trees = {}
        for name, spelling in blocks.items():
            if name in units:
                raise ModelError(f"{quoted(name)} names both a unit and a block; rename one")
            with located(f"block {quoted(name)}"):
                self._trees[name] = parse(spelling)
        uses = {name: self._blocks_in(tree) for name, tree in self._trees.items()}
        try:
            self._order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise ModelError(
                f"block {quoted(circle[0])} is a part of itself: {' -> '.join(circle[:20])}"
            ) from None
        used = set(postorder(self._blocks_in(self._top), uses.__getitem__))
        self.unused_blocks = [name for name in blocks if name not in used]
        nodes = [node for tree in (self._top, *self._trees.values()) for node in tree.walk()]
        self.counting_names = [name for x in nodes for y in _counts(x) for name in y.names()]
        self._names = list({node.name for node in nodes if isinstance(node, Name)})
        self._last: tuple[object, Block] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return StructureText, self._given  # a deep graph of blocks would not pickle

    def _blocks_in(self, tree: Expression) -> list[str]:
        """The named blocks that a tree mentions as parts, and not in a count or a condition."""
        if isinstance(tree, Name):
            return [tree.name] * (tree.name in self._trees)
        parts = tree.children
        if isinstance(tree, Call):
            parts = tree.arguments
        elif isinstance(tree, Operation):
            parts = ()
        counts = list(_counts(tree))
        return [
            name for x in parts if all(x is not y for y in counts) for name in self._blocks_in(x)
        ]

    def block(self, parameters: Parameters) -> Block:
        """The whole structure. A sweep asks at every point, so the last answer is kept."""
        values = [(x, parameters.constants.get(x)) for x in self._names if x in parameters]
        if (last := self._last) is None or last[0] != values:
            reader = _Reader(self._units, parameters)
            for name in self._order:
                with located(f"block {quoted(name)}"):
                    reader.define(name, self._trees[name])
            with located("structure"):
                check_dynamic(block := reader.read(self._top))
            self._last = last = values, block
        return last[1]


def _counts(tree: Expression) -> Iterator[Expression]:
    """The counts of one block, or the condition that it is."""
    if isinstance(tree, Operation) and tree.precedence == COMPARE:
        yield tree
    elif isinstance(tree, Call):
        options = dict(tree.keywords)
        if tree.name == "k_out_of_n" and "k" not in options:
            yield from tree.arguments[:1]
        yield from (options[key] for key in ("k", "active") if key in options)


class _Reader:
    def __init__(self, units: Collection[str], parameters: Parameters):
        self._units, self._parameters = units, parameters
        self._known: dict[str, Block] = {"true": ALWAYS, "false": NEVER} | {x: x for x in units}

    def define(self, name: str, tree: Expression) -> None:
        block = self.read(tree)
        if not isinstance(block, str) and block.name is None:
            block = replace(block, name=name)
        self._known[name] = block

    def read(self, tree: Expression) -> Block:
        """The block that an expression such as ``series(A, parallel(B, C))`` spells."""
        match tree:
            case Name(name):
                if name not in self._known:
                    raise unknown("unit", name, list(self._known)[2:])
                return self._known[name]
            case Unary("not", operand):
                return Not((self.read(operand),))
            case Operation() if tree.precedence == COMPARE:
                return ALWAYS if self._parameters.number(str(tree), "a condition") else NEVER
            case Call():
                return self._call(tree)
        raise ModelError(f"{quoted(str(tree))} is neither a unit nor a block such as series(A, B)")

    def _call(self, tree: Call) -> Block:
        if tree.name not in _KEYWORDS:
            raise unknown("block", tree.name, _KEYWORDS)
        options, arguments = dict(tree.keywords), list(tree.arguments)
        for key in options:
            if key not in _KEYWORDS[tree.name]:
                raise unknown(f"option of {tree.name}", key, _KEYWORDS[tree.name])
        if tree.name == "network":
            return self._network(arguments, _flag(options, "directed"))
        if tree.name == "k_out_of_n" and "k" not in options:
            first = arguments.pop(0) if arguments else None
            if first is None or (str(first) in self._known and str(first) not in self._parameters):
                raise ModelError("k_out_of_n takes k and then the parts: k_out_of_n(2, A, B, C)")
            options["k"] = first
        parts = tuple(map(self.read, arguments))
        if not parts:
            raise ModelError(f"{tree.name}() has no parts")
        try:
            return self._gate(tree.name, parts, options)
        except ModelError as error:
            raise ModelError(f"{quoted(str(tree))}: {error}") from None

    def _gate(self, kind: str, parts: tuple[Block, ...], options: dict[str, Expression]) -> Block:
        if kind not in ("series", "parallel", "k_out_of_n") and not is_coherent(*parts):
            raise ModelError("its parts cannot hold a `not`")
        if kind in ("spare", *PRIORITIES, *CONSTRAINTS):
            return _dynamic(kind, parts, _flag(options, "strict"))
        key = "active" if kind == "standby" else "k"
        needed = len(parts) if kind == "series" else 1
        if key in options:
            needed = whole_number(str(options[key]), key, self._parameters)
        if not 1 <= needed <= len(parts):
            raise ModelError(
                f"{key} is {needed}, but must be from 1 to n = {len(parts)}, its parts"
            )
        if kind != "standby":
            return (Series if kind == "series" else Gate)(needed, parts)
        if len({frozenset(units_in(part)) for part in parts}) < len(parts):
            raise ModelError("a part cannot stand by for itself; give each spare its own unit")
        chance = str(options["switch_failure"]) if "switch_failure" in options else None
        if chance is not None:
            check_probability(chance, "switch_failure", self._parameters)
        return Standby(needed, parts, chance)

    def _network(self, arguments: list[Expression], directed: bool) -> Network:
        """``network(source, target, [from, to, block], ...)``. A node may be named as a unit."""
        source, target = (_node(x) for x in [*arguments, Items(()), Items(())][:2])
        if source == target:
            raise ModelError(f"a network's source and target are both {quoted(source)}")
        links: list[tuple[tuple[str, str], Block]] = []
        for link in arguments[2:]:
            if not isinstance(link, Items) or len(link.items) not in (2, 3):
                raise ModelError(
                    f"a link is [from, to] or [from, to, unit], not {quoted(str(link))}"
                )
            tail, head = _node(link.items[0]), _node(link.items[1])
            between = [self.read(item) for item in link.items[2:]]
            parts = (*[tail] * (tail in self._units), *between, *[head] * (head in self._units))
            links.append(((tail, head), Gate(len(parts), parts)))
        # Links in the order of a sweep from the source keep the decision diagram narrow.
        rank = _sweep(source, [ends for ends, _ in links])
        for node in rank:
            if self._known.get(node, node) != node and node not in ("true", "false"):
                raise ModelError(f"node {quoted(node)} has a block's name; put that on a link")
        links.sort(key=lambda link: sorted(rank.get(node, len(rank)) for node in link[0]))
        ends, blocks = tuple(x for x, _ in links), tuple(block for _, block in links)
        network = Network(source, target, ends, blocks, directed)
        if target not in rank or not connects(network, [True] * len(ends)):
            raise ModelError(
                f"no path in the network leads from {quoted(source)} to {quoted(target)}"
            )
        return network


def _dynamic(kind: str, parts: tuple[Block, ...], strict: bool) -> Dynamic:
    if len(parts) < 2:
        raise ModelError("it needs two parts or more")
    if kind == "functional_dependency":
        if not all(isinstance(part, str) for part in parts[1:]):
            raise ModelError("it takes a trigger, which may be a block, and then only units")
    elif any(parts.count(x) > 1 for x in parts if kind == "spare" or isinstance(x, str)):
        raise ModelError("it has a part twice")
    return Dynamic(kind, parts, strict)


def _flag(options: Mapping[str, Expression], key: str) -> bool:
    text = str(options.get(key, Number(0)))
    if text not in ("true", "false", "True", "False", "1", "0"):
        raise ModelError(f"{key} must be true or false, not {quoted(text)}")
    return text in ("true", "True", "1")


def _node(tree: Expression) -> str:
    if not isinstance(tree, Name | Number):
        raise ModelError(
            "a network takes its source, its target and then its links, with a name or a number "
            "for each node: network(s, t, [s, x, A], [x, t, B])"
        )
    return str(tree)


def _sweep(source: str, links: list[tuple[str, str]]) -> dict[str, int]:
    """The nodes that are joined to the source, numbered breadth first."""
    neighbours: dict[str, list[str]] = {}
    for tail, head in links:
        neighbours.setdefault(tail, []).append(head)
        neighbours.setdefault(head, []).append(tail)
    rank, queue = {source: 0}, [source]
    for node in queue:
        for other in neighbours.get(node, ()):
            if other not in rank:
                rank[other] = len(rank)
                queue.append(other)
    return rank
