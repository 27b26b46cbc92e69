"""A structure as formulas of an event system, from which the importance of its units is read."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from markovrel.core.model import CoreModel
from markovrel.definitions.events import Connectivity, EventSystem
from markovrel.definitions.structure.blocks import Block, Gate, Network, Not, blocks_in, units_in
from markovrel.definitions.units.definition import Units
from markovrel.definitions.units.encoding import Encoding
from markovrel.errors import SolverError
from markovrel.expressions.tree import Expression, Name, Unary, joined, operation


def structure_formulas(model: CoreModel) -> tuple[EventSystem, Encoding, StructureFormulas]:
    """The event system with each unit told apart, its encoding, and the structure over it."""
    assert isinstance(model.definition, Units)
    apart = replace(model.definition, merge=False)
    system, lumping = apart.event_system(model.parameters), apart.structure_key(model.parameters)
    if len(set(lumping.phase_blocks or ())) > 1:
        raise SolverError("importance needs one structure, but the phases of this model change it")
    first = next(iter(system.variables))
    prefix = first.removesuffix(first.lstrip("_"))
    encoding = Encoding(lumping, prefix)  # with the same variables
    block = (lumping.phase_blocks or [lumping.block])[0]
    units = {name: encoding.works(name) for name in units_in(block)}
    return system, encoding, StructureFormulas(block, units, prefix)


class StructureFormulas:
    """A structure as formulas over whether each unit works. A standby block is k-out-of-n."""

    def __init__(self, top: Block, units: dict[str, Expression], prefix: str):
        self._prefix = prefix
        self.formulas: dict[str, Expression | Connectivity] = {}
        self.works: dict[Block, Expression] = dict(units.items())
        self.top, self._order = top, {block: i for i, block in enumerate(blocks_in(top))}
        self._parents: dict[Block, list[Gate | Network | Not]] = defaultdict(list)
        self._working: dict[Block, Expression] = {}  # how many parts of a gate work
        for block in self._order:
            if isinstance(block, str):
                continue
            assert isinstance(block, Gate | Network | Not)
            for part in block.parts:
                self._parents[part].append(block)
            self._working[block] = self.named(joined("+", (self.works[x] for x in block.parts)))
            self.works[block] = self._value(block, {})
        # Only then is a failed unit in a failed minimal cut set just when it is charged.
        self.is_tree = all(len(x) == 1 and isinstance(x[0], Gate) for x in self._parents.values())

    def named(self, formula: Expression | Connectivity) -> Name:
        self.formulas[name := f"{self._prefix}structure{len(self.formulas)}"] = formula
        return Name(name)

    def _value(self, block: Gate | Network | Not, changed: dict[Block, Expression]) -> Name:
        if isinstance(block, Network):
            links = tuple(changed.get(part, self.works[part]) for part in block.parts)
            return self.named(Connectivity(block, links))
        differences = (
            operation(new, "-", self.works[part])
            for part, new in changed.items()
            for parent in self._parents.get(part, ())
            if parent is block
        )
        working = joined("+", [self._working[block], *differences])
        if isinstance(block, Not):
            return self.named(Unary("not", working))
        return self.named(operation(working, ">=", block.needed))

    def given(self, unit: str, state: Expression) -> Expression:
        """Whether the whole works with the unit in that state. Only its ancestors are redone."""
        ancestors: set[Gate | Network | Not] = set()
        waiting: list[Block] = [unit]
        while waiting:
            waiting += (new := set(self._parents.get(waiting.pop(), ())) - ancestors)
            ancestors |= new
        changed: dict[Block, Expression] = {unit: state}
        for block in sorted(ancestors, key=self._order.__getitem__):
            changed[block] = self._value(block, changed)
        return changed[self.top]

    def charged(self, not_up: Expression) -> dict[str, Expression]:
        """For each unit: it is failed, and so is each block on some path from it to the top."""
        found: dict[Block, Expression] = {}
        for block in reversed(self._order):
            above = joined("or", (found[parent] for parent in self._parents.get(block, ())))
            failed = Unary("not", self.works[block])
            found[block] = self.named(
                operation(failed, "and", not_up if block == self.top else above)
            )
        return {block: tree for block, tree in found.items() if isinstance(block, str)}
