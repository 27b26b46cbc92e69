"""The state encoding of units: the variables that hold a state, and what can be read from them."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence

from markovrel.definitions.events import Connectivity, CrewQueue
from markovrel.definitions.structure.blocks import (
    Block,
    Dynamic,
    Gate,
    Network,
    Not,
    Standby,
    depth_of,
    units_in,
)
from markovrel.definitions.units.dynamics import Dynamics
from markovrel.definitions.units.lumping import Lumping, Slot, standby_ancestors
from markovrel.definitions.units.stores import StoreEncoding
from markovrel.errors import TooManyStates
from markovrel.expressions.tree import (
    ZERO,
    Expression,
    Name,
    Number,
    Unary,
    call,
    joined,
    operation,
)
from markovrel.support import limits


class Encoding:
    """Variables, and expressions over them. Every name begins with ``prefix``.

    A state counts the units that are ``down`` in each repair class, and those ``serving`` in each
    slot of a standby block. Where crews are short and repairs differ, it holds the ``queue`` too.
    Of those that are down, some are ``hidden`` until a test, or lack a part from the ``stores``.
    ``formulas`` collects the values that are named because several events use them.
    """

    def __init__(self, lumping: Lumping, prefix: str):
        if (depth := depth_of(lumping.block)) > limits.EXPRESSION_DEPTH:
            raise TooManyStates(
                f"the structure is {depth:,} blocks deep, and states are made only for one of up "
                f"to {limits.EXPRESSION_DEPTH}"
            )
        self.lumping, self._prefix = lumping, prefix
        self._ancestors = standby_ancestors(lumping.block)
        self.formulas: dict[str, Expression | Connectivity] = {}
        self._works: dict[tuple[Block, bool], Expression] = {}
        self.place = {
            name: (number, rank)
            for number, group in enumerate(lumping.groups)
            for rank, name in enumerate(group.members)
        }
        classes = lumping.repair_classes
        self.down = [f"{prefix}down{number}" for number in range(len(classes))]
        self._down_in: list[list[Expression]] = [[] for _ in lumping.groups]
        for kind, variable in zip(classes, self.down, strict=True):
            self._down_in[kind.group].append(Name(variable))
        self.planned = {kind.group: i for i, kind in enumerate(classes) if kind.planned}
        self.repaired = [i for i, x in enumerate(classes) if x.repair is not None and not x.planned]
        self.hidden = {i: f"{prefix}hidden{i}" for i in self.repaired if classes[i].test}
        self.stores = [
            StoreEncoding(stock, self._users_of(stock.part), f"{prefix}part{number}_", self.named)
            for number, stock in enumerate(lumping.stocks)
        ]
        self.store_of = {number: store for store in self.stores for number in store.short}
        self._waiting: dict[int, str] = {}
        self._positions: tuple[str, ...] = ()
        if lumping.crews is not None and len(self.repaired) > 1:
            self._waiting = {number: f"{prefix}waiting{number}" for number in self.repaired}
            count = sum(self.size(group) for group in {classes[i].group for i in self.repaired})
            self._positions = tuple(f"{prefix}queue{i}" for i in range(count - lumping.crews))
        self.busy = self.named("busy", joined("+", map(self.in_repair, self.repaired)))
        free = operation(lumping.crews or 0, "-", self.busy)
        self.queue = CrewQueue(self._positions, self._waiting, free) if self._waiting else None
        self.serving = {
            standby: {slot: f"{prefix}serving{number}_{i}" for i, slot in enumerate(slots)}
            for number, (standby, slots) in enumerate(lumping.slots.items())
        }
        self._within = {standby: self.groups_of(units_in(standby)) for standby in lumping.slots}
        restored = {kind.group for kind in classes if kind.repair is not None or kind.test}
        repaired = {name for group in restored for name in lumping.groups[group].members}
        self.dynamics = Dynamics(lumping.block, self, prefix, repaired)
        self.as_new = dict.fromkeys([*self.down, *self._waiting.values(), *self._positions], 0)
        self.as_new |= dict.fromkeys([*self.dynamics.variables, *self.hidden.values()], 0)
        self.as_new |= {variable: 0 for store in self.stores for variable in store.variables}
        for standby, slots in self.serving.items():
            vacant = standby.needed
            for slot, variable in slots.items():
                self.as_new[variable] = min(self.size(slot.group), vacant)
                vacant -= self.as_new[variable]

    def _users_of(self, part: str) -> dict[int, int]:
        """The repair classes that need a part, each with its group."""
        groups = {i: self.lumping.repair_classes[i].group for i in self.repaired}
        return {
            i: group for i, group in groups.items() if self.lumping.groups[group].unit.part == part
        }

    def named(self, stem: str, formula: Expression | Connectivity) -> Name:
        name = f"{self._prefix}{stem}{len(self.formulas)}"
        self.formulas[name] = formula
        return Name(name)

    def size(self, group: int | None) -> int:
        return 1 if group is None else len(self.lumping.groups[group].members)

    def groups_of(self, names: Iterable[str]) -> list[int]:
        return list(dict.fromkeys(self.place[name][0] for name in names))

    def standbys_around(self, groups: Collection[int]) -> list[Standby]:
        return [x for x, within in self._within.items() if any(g in groups for g in within)]

    def working(self, group: int) -> Expression:
        """How many of a group's units work."""
        return joined("-", [Number(self.size(group)), *self._down_in[group]])

    def running(self, group: int) -> Expression:
        """How many of them are not waiting as spares."""
        name, working = self.lumping.groups[group].members[0], self.working(group)
        places = self._ancestors.get(name, [()])
        if () in places:
            return joined("*", [working, self.dynamics.in_service(name)])
        counts = []
        for ancestors in places:
            count = working
            for standby, part in ancestors:
                serving = Name(self.serving[standby][Slot(part, group if part == name else None)])
                count = (
                    call("min", count, serving) if part == name else operation(count, "*", serving)
                )
            counts.append(count)
        return counts[0] if len(counts) == 1 else call("max", *counts)

    def awaiting_part(self, repair_class: int) -> Expression:
        store = self.store_of.get(repair_class)
        return ZERO if store is None else Name(store.short[repair_class])

    def ready(self, repair_class: int) -> Expression:
        """How many units of a repair class are known to be failed, and lack nothing but a crew."""
        others = [Name(self.hidden[repair_class])] if repair_class in self.hidden else []
        others += [x for x in [self.awaiting_part(repair_class)] if isinstance(x, Name)]
        return joined("-", [Name(self.down[repair_class]), *others])

    def in_repair(self, repair_class: int) -> Expression:
        """How many of those have a crew."""
        ready, crews = self.ready(repair_class), self.lumping.crews
        if self._waiting:
            return operation(ready, "-", Name(self._waiting[repair_class]))
        return ready if crews is None else call("min", ready, crews)

    def works(self, block: Block, *, but_for_maintenance: bool = False) -> Expression:
        """The structure function of a block, which may count a unit in maintenance as working."""
        lenient = but_for_maintenance and bool(self.planned)
        if isinstance(block, str):
            group, rank = self.place[block]  # of units that are alike, let the first ones work
            count = self.working(group)
            if lenient and group in self.planned:
                count = operation(count, "+", Name(self.down[self.planned[group]]))
            return operation(count, ">", rank)
        if (block, lenient) not in self._works:
            parts = [self.works(part, but_for_maintenance=lenient) for part in block.parts]
            match block:
                case Standby():
                    counts: list[Expression] = [Name(x) for x in self.serving[block].values()]
                    if lenient:  # and the parts that only maintenance keeps out of service
                        pairs = zip(parts, map(self.works, block.parts), strict=True)
                        counts += [operation(a, "-", b) for a, b in pairs if a != b]
                    value: Expression | Connectivity = operation(
                        joined("+", counts), ">=", block.needed
                    )
                case Gate():
                    value = operation(joined("+", parts), ">=", block.needed)
                case Network():
                    value = Connectivity(block, tuple(parts))
                case Dynamic():
                    value = self.dynamics.works(block)
                case Not():
                    value = Unary("not", parts[0])
            self._works[block, lenient] = self.named("works", value)
        return self._works[block, lenient]

    def supply(self, slot: Slot) -> Expression:
        """How many parts of a standby block's slot work."""
        return self.works(slot.part) if slot.group is None else self.working(slot.group)

    def name_of(self, row: Sequence[int]) -> str:
        """Such as "A, B down; B waiting". No two states get one name."""
        state = dict(zip(self.as_new, row, strict=True))
        hidden = {i: state[x] for i, x in self.hidden.items()}
        known = {i: state[x] - hidden.get(i, 0) for i, x in enumerate(self.down)}
        parts = [
            f"{', '.join(self._of_class(n, i) for i, n in counts.items() if n)} {condition}"
            for counts, condition in ((known, "down"), (hidden, "down undetected"))
            if any(counts.values())
        ] or ["all working"]
        if queue := self._in_line(state, self._positions):
            parts.append(f"{queue} waiting")
        for store in (x for x in self.stores if state[x.orders]):
            queue = self._in_line(state, store.queue.positions)
            parts.append(store.describe(state) + f" for {queue}" * bool(queue))
        for number, (standby, slots) in enumerate(self.serving.items(), 1):
            is_evident = len(slots) == 1 and standby.switch_failure is None
            if not is_evident and any(state[x] != self.as_new[x] for x in slots.values()):
                serving = [self._of_slot(state[x], slot) for slot, x in slots.items() if state[x]]
                where = f" in standby {number}" * (len(self.serving) > 1)
                parts.append(f"{', '.join(serving) or 'nothing'} running{where}")
        return "; ".join([*parts, *self.dynamics.describe(state)])

    def _in_line(self, state: Mapping[str, int], positions: Sequence[str]) -> str:
        runs = itertools.groupby(state[position] for position in positions)
        return " then ".join(self._of_class(len(list(run)), i - 1) for i, run in runs if i)

    def _of_group(self, count: int, group: int) -> str:
        name = self.lumping.name_of(group)
        return f"{count} of {name}" if self.size(group) > 1 else name

    def _of_class(self, count: int, number: int) -> str:
        kind = self.lumping.repair_classes[number]
        return self._of_group(count, kind.group) + (f" ({kind.name})" if kind.name else "")

    def _of_slot(self, count: int, slot: Slot) -> str:
        if slot.group is None:
            return "+".join(units_in(slot.part))
        return self._of_group(count, slot.group)
