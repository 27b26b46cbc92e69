"""Units with a ``count``, written out as that many: disk becomes disk_1, disk_2 and so on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from markovrel.definitions.reading import whole_number
from markovrel.definitions.units.unit import Unit
from markovrel.errors import ModelError, located, quoted
from markovrel.expressions.parameters import Parameters
from markovrel.expressions.parser import parse
from markovrel.expressions.tree import Call, Expression, Items, Name, Unary

_MOST_COUNTED = 20_000

Members = Mapping[str, tuple[str, ...]]


def members_of(units: Mapping[str, Unit], parameters: Parameters) -> dict[str, tuple[str, ...]]:
    """The names of the units that each counted one stands for."""
    members = {}
    for name, unit in units.items():
        if unit.count is None:
            continue
        with located(f"unit {quoted(name)}"):
            count = whole_number(unit.count, "count", parameters)
            if not 0 <= count <= _MOST_COUNTED:
                raise ModelError(f"count must be from 0 to {_MOST_COUNTED:,}, not {count}")
            own = tuple(f"{name}_{i}" for i in range(1, count + 1))
            for taken in units.keys() & own:
                raise ModelError(f"one of its count is {quoted(taken)}; rename the other unit")
        members[name] = (name,) if count == 1 else own
    return members


def each_unit(units: Mapping[str, Unit], members: Members) -> dict[str, Unit]:
    single = {name: replace(unit, count=None) for name, unit in units.items()}
    return {one: unit for name, unit in single.items() for one in members.get(name, [name])}


def write_out(structure: str, members: Members) -> str:
    """A structure with each counted name replaced by all that it stands for."""

    def rewritten(tree: Expression) -> Expression:
        match tree:
            case Call(kind, arguments, keywords):
                has_k = kind == "k_out_of_n" and "k" not in dict(keywords)
                rest = (x for part in arguments[has_k:] for x in spliced(part, kind))
                return Call(kind, (*arguments[:has_k], *rest), keywords)
            case Items(items):
                return Items(tuple(map(rewritten, items)))
            case Unary(operator, operand):
                return Unary(operator, rewritten(operand))
            case Name(name) if len(members.get(name, [name])) != 1:
                raise ModelError(
                    f"{quoted(name)} stands for {len(members[name])} units; say how many must "
                    f"work, as in series({name}), parallel({name}) or k_out_of_n(2, {name})"
                )
        return tree

    def spliced(part: Expression, kind: str) -> list[Expression]:
        if isinstance(part, Name) and part.name in members and kind != "network":
            return [Name(one) for one in members[part.name]]
        return [rewritten(part)]

    return str(rewritten(parse(structure)))
