"""Dynamic blocks in the event system: the variables that hold their past, and their updates.

After a unit fails, the dynamic gates above it answer, inner ones first. Then the dependents of
each trigger that has failed go down one at a time, and the gates answer each of them in turn.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from markovrel.definitions.events import Assign, Connectivity, Update
from markovrel.definitions.structure.blocks import (
    Block,
    Dynamic,
    appearances,
    blocks_in,
    postorder,
    units_in,
)
from markovrel.definitions.structure.dynamic import (
    PRIORITIES,
    RESTRICTIONS,
    masking_gates,
    service_links,
)
from markovrel.expressions.tree import ONE, ZERO, Expression, Name, Unary, joined, operation


class _Formulas(Protocol):
    formulas: dict[str, Expression | Connectivity]

    def named(self, stem: str, formula: Expression | Connectivity) -> Name: ...

    def works(self, block: Block) -> Expression: ...


class Dynamics:
    """The memory of a structure's dynamic blocks. Its ``variables`` are all 0 at the start.

    ``_holder`` numbers the gate that has claimed a spare. ``_ahead`` is 1 for two blocks while the
    first is failed, and was so before the second. ``_fired`` is 1 while a dependency's trigger is
    failed and has had its effect.
    """

    def __init__(self, block: Block, encoding: _Formulas, prefix: str, repaired: Collection[str]):
        self._block, self._encoding, self._repaired = block, encoding, repaired
        self._gates = {x: set(units_in(x)) for x in blocks_in(block) if isinstance(x, Dynamic)}
        self._number = {x: i for i, x in enumerate(self._of_kind("spare"), 1)}
        primaries = {gate.parts[0] for gate in self._number}
        spares = [x for gate in self._number for x in gate.parts[1:] if x not in primaries]
        pairs = [pair for gate in self._of_kind(*PRIORITIES) for pair in _pairs(gate)]
        self._holder = {x: f"{prefix}holder{i}" for i, x in enumerate(dict.fromkeys(spares))}
        self._ahead = {x: f"{prefix}ahead{i}" for i, x in enumerate(dict.fromkeys(pairs))}
        dependencies = self._of_kind("functional_dependency")
        self._fired = {x: f"{prefix}fired{i}" for i, x in enumerate(dependencies)}
        restrictions = [self._gates[x] for x in self._of_kind(*RESTRICTIONS)]
        # A dependent that a restriction holds back fails as soon as that lets it.
        self._held = {
            x: [unit for unit in x.parts[1:] if any(unit in within for within in restrictions)]
            for x in dependencies
        }
        self._triggers = {
            x: set(units_in(x.parts[0])).union(*(y for y in restrictions if y.intersection(held)))
            for x, held in self._held.items()
        }
        self.variables = [*self._holder.values(), *self._ahead.values(), *self._fired.values()]
        self._links = service_links(block)
        self._in_service: dict[Block, Expression] = {}
        self.masking = masking_gates(block)
        self._masked: dict[Block, Expression] = {}
        self._counts = appearances(block)

    def _of_kind(self, *kinds: str) -> list[Dynamic]:
        return [gate for gate in self._gates if gate.kind in kinds]

    def _failed(self, block: Block) -> Expression:
        return Unary("not", self._encoding.works(block))

    def _holds(self, gate: Dynamic, spare: Block) -> Expression:
        if spare not in self._holder:  # it is another gate's primary
            return ZERO
        return operation(Name(self._holder[spare]), "==", self._number[gate])

    def works(self, gate: Dynamic) -> Expression:
        works, (first, *rest) = self._encoding.works, gate.parts
        if gate.kind == "spare":
            claimed = (operation(self._holds(gate, x), "and", works(x)) for x in rest)
            return joined("or", [works(first), *claimed])
        if gate.kind not in PRIORITIES:
            return ONE
        ahead = (Name(self._ahead[pair]) for pair in _pairs(gate))
        out_of_order = [operation(x, "==", int(not gate.strict)) for x in ahead]
        needed = gate.parts if gate.kind == "priority_and" else [first]
        return joined("or", [*map(works, needed), *out_of_order])

    def in_service(self, block: Block) -> Expression:
        """False while a block only waits as a spare, or within one."""
        if block not in self._links:
            return ONE
        if block not in self._in_service:
            ways = []
            for whole, is_spare in self._links[block]:
                ways.append(self.in_service(whole))
                if is_spare and isinstance(whole, Dynamic):
                    ways[-1] = operation(ways[-1], "and", self._holds(whole, block))
            self._in_service[block] = self._encoding.named("serves", joined("or", ways))
        return self._in_service[block]

    def describe(self, state: Mapping[str, int]) -> Iterator[str]:
        """What tells apart two states in which the same units are down."""
        gates = list(self._number)
        for spare, variable in self._holder.items():
            if state[variable]:
                gate = gates[state[variable] - 1]
                is_plain = sum(other.parts[0] == gate.parts[0] for other in gates) == 1
                line = _title(gate.parts[0]) if is_plain else gate.name or f"line {state[variable]}"
                yield f"{_title(spare)} for {line}"
        for number, ((first, second), variable) in enumerate(self._ahead.items(), 1):
            if state[variable]:
                is_plain = all(isinstance(x, str) or x.name for x in (first, second))
                yield f"{_title(first)} before {_title(second)}" + f" ({number})" * (not is_plain)
        for number, (dependency, variable) in enumerate(self._fired.items(), 1):
            if state[variable] and (self._held[dependency] or self._repaired):
                yield f"dependency {number} has acted"

    def after_failure(
        self, units: Collection[str], fail: Callable[[str, Expression], list[Update]]
    ) -> list[Update]:
        """What follows when those units have failed. ``fail`` takes a unit down on a condition."""
        updates: list[Update] = [*self._answers(units)]
        for dependency in self._cascade(units):
            trigger, *dependents = dependency.parts
            fired = self._fired[dependency]
            fires = operation(self._failed(trigger), "and", operation(Name(fired), "==", 0))
            for unit in units_in(*dependents):
                conditions = [
                    fires,
                    self._encoding.works(unit),
                    *self.permits(unit, fail(unit, ONE)),
                ]
                updates += [*fail(unit, joined("and", conditions)), *self._answers([unit])]
            done = [self._failed(trigger)]
            if held := self._held[dependency]:
                done.append(operation(Name(fired), "or", joined("and", map(self._failed, held))))
            updates.append(Assign({fired: joined("and", done)}))
        return updates

    def tied_to(self, units: Collection[str]) -> set[str]:
        """Those units, and all that share a dynamic block with them, directly or through others."""
        found, size = set(units), 0
        while size < (size := len(found)):
            found.update(*(x for x in self._gates.values() if not found.isdisjoint(x)))
        return found

    def is_masked(self, block: Block) -> Expression:
        """Whether a block no longer matters, if nothing is ever repaired."""
        if block not in self.masking:
            return ZERO
        if block not in self._masked:
            ways = (
                operation(self._failed(x), "or", self.is_masked(x)) for x in self.masking[block]
            )
            self._masked[block] = self._encoding.named("masked", joined("and", ways))
        return self._masked[block]

    def after_repair(self, unit: str) -> list[Update]:
        """Spares are given back, and any gate that is waiting for one then claims it."""
        units = self.tied_to([unit])
        gates = [x for x in self._number if not units.isdisjoint(self._gates[x])]
        updates: list[Update] = []
        for _ in range(1 + sum(len(self._within(gate)) > 1 for gate in gates)):
            for step in (self._release, self._claim):
                updates += [x for gate in gates for x in step(gate)]
        updates += self._answers(units)
        rearmed = {
            name: operation(Name(name), "and", self._failed(x.parts[0]))
            for x, name in self._fired.items()
            if not units.isdisjoint(self._triggers[x])
        }
        return updates + [Assign(rearmed)] * bool(rearmed)

    def _within(self, gate: Dynamic) -> list[Block]:
        return [part for part in blocks_in(gate) if part in self._number]

    def _answers(self, units: Collection[str]) -> Iterator[Assign]:
        for gate, within in self._gates.items():
            if within.isdisjoint(units):
                continue
            if gate.kind == "spare":
                yield from self._release(gate)
                yield from self._claim(gate)
            elif gate.kind in PRIORITIES:
                yield Assign({self._ahead[pair]: self._is_ahead(*pair) for pair in _pairs(gate)})

    def _is_ahead(self, first: Block, second: Block) -> Expression:
        was_ahead = Name(self._ahead[first, second])
        return operation(
            self._failed(first), "and", operation(self._encoding.works(second), "or", was_ahead)
        )

    def _release(self, gate: Dynamic) -> Iterator[Assign]:
        """A spare is given up when it fails, or when the primary works again."""
        values = {}
        for spare in (x for x in gate.parts[1:] if x in self._holder):
            reasons = [self._encoding.works(gate.parts[0])]
            within = units_in(spare)
            is_watched = any(self._counts[unit] > self._counts[spare] for unit in within)
            # What is left of a spare that failed in service runs on, which matters if it is seen.
            if not is_watched or any(unit in self._repaired for unit in within):
                reasons.append(self._failed(spare))
            ends = operation(self._holds(gate, spare), "and", joined("or", reasons))
            values[self._holder[spare]] = operation(
                Name(self._holder[spare]), "*", Unary("not", ends)
            )
        yield from [Assign(values)] * bool(values)

    def _claim(self, gate: Dynamic) -> Iterator[Assign]:
        """A failed gate takes the first of its spares that works and is free."""
        values, wanted = {}, [self._failed(gate)]
        for spare in (x for x in gate.parts[1:] if x in self._holder):
            holder = Name(self._holder[spare])
            is_free = operation(operation(holder, "==", 0), "and", self._encoding.works(spare))
            taken = operation(joined("and", [*wanted, is_free]), "*", self._number[gate])
            values[holder.name] = operation(holder, "+", taken)
            wanted.append(Unary("not", is_free))
        yield from [Assign(values)] * bool(values)

    def _cascade(self, units: Collection[str]) -> list[Dynamic]:
        """The dependencies that those failures can set off, each after those that can set it off.

        Where they set each other off in a circle, the list is repeated until nothing can be left.
        """

        def started_by(failed: Collection[Block]) -> list[Dynamic]:
            return [
                x for x, within in reversed(self._triggers.items()) if not within.isdisjoint(failed)
            ]

        order = postorder(started_by(units), lambda x: started_by(x.parts[1:]))[::-1]
        place = {dependency: index for index, dependency in enumerate(order)}
        backward = {y for x in order for y in started_by(x.parts[1:]) if place[y] <= place[x]}
        return order * (1 + sum(max(len(self._held[x]), 1) for x in backward))

    def permits(self, unit: str, failure: Sequence[Update]) -> list[Expression]:
        """The conditions under which no sequence or mutex forbids that ``failure`` of a unit."""
        changes = [x for x in (*failure, *self._answers([unit])) if isinstance(x, Assign)]
        conditions: list[Expression] = []
        for gate in self._of_kind(*RESTRICTIONS):
            if unit not in self._gates[gate]:
                continue
            works = [self._encoding.works(part) for part in gate.parts]
            after = [self._after(changes, x) for x in works]
            for i, part in enumerate(gate.parts):
                if gate.kind == "sequence":  # a unit of its own does not even run before its turn
                    obstacles = works[:i] if part == unit else after[:i]
                else:
                    obstacles = [Unary("not", x) for x in after[:i] + after[i + 1 :]]
                if obstacles and unit in units_in(part):
                    fails = [works[i], Unary("not", after[i]), joined("or", obstacles)]
                    conditions.append(Unary("not", joined("and", fails)))
        return conditions

    def _after(self, changes: Sequence[Assign], tree: Expression) -> Expression:
        """What an expression would be after some changes, in terms of the state before them."""
        for change in reversed(changes):
            tree = self._substituted(tree, dict(change.values))
        return tree

    def _substituted(self, tree: Expression, values: dict[str, Expression]) -> Expression:
        for name in tree.names():
            if name in values or (old := self._encoding.formulas.get(name)) is None:
                continue
            new: Expression | Connectivity
            if isinstance(old, Connectivity):
                new = replace(old, links=tuple(self._substituted(x, values) for x in old.links))
            else:
                new = self._substituted(old, values)
            values[name] = Name(name) if new == old else self._encoding.named("after", new)
        return tree.substitute(values)


def _pairs(gate: Dynamic) -> list[tuple[Block, Block]]:
    """Pairs whose first must fail ahead of the second if the gate is strict, or else must not."""
    first, *rest = gate.parts
    pairs = (
        itertools.pairwise(gate.parts)
        if gate.kind == "priority_and"
        else ((first, x) for x in rest)
    )
    return [(x, y) if gate.strict else (y, x) for x, y in pairs]


def _title(block: Block) -> str:
    return block if isinstance(block, str) else block.name or "+".join(units_in(block))
