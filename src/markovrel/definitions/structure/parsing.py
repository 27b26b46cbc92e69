"""From the expression that spells a structure to its blocks."""

from __future__ import annotations

from collections.abc import Collection

from markovrel.definitions.reading import check_probability, whole_number
from markovrel.definitions.structure.blocks import Block, Gate, Network, Standby, connects, units_in
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import Parameters
from markovrel.expressions.tree import Call, Expression, Items, Name, Number

_KEYWORDS = {
    "series": (),
    "parallel": (),
    "k_out_of_n": ("k",),
    "standby": ("active", "switch_failure"),
    "network": ("directed",),
}


def read_structure(tree: Expression, units: Collection[str], parameters: Parameters) -> Block:
    """The block that an expression such as ``series(A, parallel(B, C))`` spells."""
    if isinstance(tree, Name):
        if tree.name not in units:
            raise unknown("unit", tree.name, units)
        return tree.name
    if not isinstance(tree, Call):
        raise ModelError(f"{quoted(str(tree))} is neither a unit nor a block such as series(A, B)")
    if tree.name not in _KEYWORDS:
        raise unknown("block", tree.name, _KEYWORDS)
    options, arguments = dict(tree.keywords), list(tree.arguments)
    for key in options:
        if key not in _KEYWORDS[tree.name]:
            raise unknown(f"option of {tree.name}", key, _KEYWORDS[tree.name])
    if tree.name == "network":
        return _network(arguments, options, units, parameters)
    if tree.name == "k_out_of_n" and "k" not in options:
        first = arguments.pop(0) if arguments else None
        if first is None or (str(first) in units and str(first) not in parameters):
            raise ModelError("k_out_of_n takes k and then the parts: k_out_of_n(2, A, B, C)")
        options["k"] = first
    parts = tuple(read_structure(argument, units, parameters) for argument in arguments)
    if not parts:
        raise ModelError(f"{tree.name}() has no parts")
    with located(quoted(str(tree))):
        return _gate(tree.name, parts, options, parameters)


def counting_names(tree: Expression) -> list[str]:
    """The names in the counts of a structure, such as the k of a k-out-of-n block."""
    counts = []
    for node in tree.walk():
        if isinstance(node, Call):
            options = dict(node.keywords)
            first = node.arguments[:1] if node.name == "k_out_of_n" and "k" not in options else ()
            counts += [*first, *(options[key] for key in ("k", "active") if key in options)]
    return [name for count in counts for name in count.names()]


def _gate(
    kind: str, parts: tuple[Block, ...], options: dict[str, Expression], parameters: Parameters
) -> Gate:
    key = "active" if kind == "standby" else "k"
    needed = len(parts) if kind == "series" else 1
    if key in options:
        needed = whole_number(str(options[key]), key, parameters)
    if not 1 <= needed <= len(parts):
        raise ModelError(f"{key} is {needed}, but must be from 1 to n = {len(parts)}, its parts")
    if kind != "standby":
        return Gate(needed, parts)
    if len({frozenset(units_in(part)) for part in parts}) < len(parts):
        raise ModelError("a part cannot stand by for itself; give each spare its own unit")
    chance = str(options["switch_failure"]) if "switch_failure" in options else None
    if chance is not None:
        check_probability(chance, "switch_failure", parameters)
    return Standby(needed, parts, chance)


def _network(
    arguments: list[Expression],
    options: dict[str, Expression],
    units: Collection[str],
    parameters: Parameters,
) -> Network:
    """``network(source, target, [from, to, block], ...)``. A node named as a unit is that unit."""
    source, target = (_node(x) for x in [*arguments, Items(()), Items(())][:2])
    if source == target:
        raise ModelError(f"a network's source and target are both {quoted(source)}")
    directed = options.get("directed", Number(0))
    if str(directed) not in ("true", "false", "True", "False", "1", "0"):
        raise ModelError(f"directed must be true or false, not {quoted(str(directed))}")
    links: list[tuple[tuple[str, str], Block]] = []
    for link in arguments[2:]:
        if not isinstance(link, Items) or len(link.items) not in (2, 3):
            raise ModelError(f"a link is [from, to] or [from, to, unit], not {quoted(str(link))}")
        tail, head = _node(link.items[0]), _node(link.items[1])
        between = [read_structure(item, units, parameters) for item in link.items[2:]]
        parts = (*[tail] * (tail in units), *between, *[head] * (head in units))
        links.append(((tail, head), Gate(len(parts), parts)))
    # Links in the order of a sweep from the source keep the decision diagram narrow.
    rank = _sweep(source, [ends for ends, _ in links])
    links.sort(key=lambda link: sorted(rank.get(node, len(rank)) for node in link[0]))
    ends, blocks = tuple(x for x, _ in links), tuple(block for _, block in links)
    network = Network(source, target, ends, blocks, str(directed) in ("true", "True", "1"))
    if target not in rank or not connects(network, [True] * len(ends)):
        raise ModelError(f"no path in the network leads from {quoted(source)} to {quoted(target)}")
    return network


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
