"""Where a simulated plant's downtime comes from: its units, and waiting for crews and parts."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.events import Connectivity
from markovrel.definitions.structure.blocks import Block, Gate, Network, Not, blocks_in, units_in
from markovrel.definitions.structure.dynamic import dynamic_blocks
from markovrel.definitions.units.definition import Units
from markovrel.definitions.units.encoding import Encoding
from markovrel.errors import SolverError
from markovrel.expressions.tree import ONE, ZERO, Expression, Name, Unary, call, joined, operation
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NotApplicable, Settings
from markovrel.solvers.simulation import simulate_indicators

_AT, _MEAN = range(2)


@dataclass(frozen=True)
class DowntimeShares:
    """``measures`` has each field of ``Importance`` as (units, times).

    ``down`` is the mean unavailability up to each time. ``for_crew`` and ``for_part`` are the
    shares of that downtime in which the units that it is charged to wait for those.
    """

    units: list[str]
    measures: dict[str, Bounded]
    down: Bounded
    for_crew: Bounded
    for_part: Bounded


def downtime_shares(model: CoreModel, times: Array, settings: Settings) -> DowntimeShares:
    """Each moment of downtime is shared equally by the failed units whose blocks are all failed."""
    assert isinstance(model.definition, Units)
    for gate in dynamic_blocks(model.definition.block(model.parameters)):
        raise SolverError(f"downtime is not shared among the units of a {gate.kind}() block")
    apart = replace(model.definition, merge=False)
    system, lumping = apart.event_system(model.parameters), apart.structure_key(model.parameters)
    if len(set(lumping.phase_blocks or ())) > 1:
        raise SolverError("importance needs one structure, but the phases of this model change it")
    first = next(iter(system.variables))
    encoding = Encoding(lumping, first.removesuffix(first.lstrip("_")))  # with the same variables
    block = (lumping.phase_blocks or [lumping.block])[0]
    units = units_in(block)
    not_up = operation(system.down, "or", system.planned)
    structure = _Structure(block, {name: encoding.works(name) for name in units})
    charged = structure.charged(not_up)
    count = structure.named(joined("+", charged.values()))
    each = structure.named(operation(1, "/", count))
    classes = defaultdict(list)
    for number in encoding.repaired:
        classes[lumping.groups[lumping.repair_classes[number].group].name].append(number)
    rows = []
    for name in units:
        waiting = (operation(encoding.ready(i), "-", encoding.in_repair(i)) for i in classes[name])
        rows.append(
            [
                Unary("not", structure.works[name]),
                operation(structure.works[block], "-", structure.given(name, ZERO)),
                operation(structure.given(name, ONE), "-", structure.works[block]),
                charged[name],
                call("if", charged[name], each, 0),
                joined("+", waiting),
                joined("+", map(encoding.awaiting_part, classes[name])),
            ]
        )
    waits = (
        joined(
            "+", (operation(charged[x], "*", row[i]) for x, row in zip(units, rows, strict=True))
        )
        for i in (-2, -1)
    )
    totals = [not_up, *(call("if", count, operation(x, "*", each), 0) for x in waits)]
    extended = replace(system, formulas={**system.formulas, **structure.formulas})
    trees = [*totals, *(tree for row in rows for tree in row)]
    settings = replace(settings, method="simulation")  # so no tolerance is sought unless given
    try:
        found = simulate_indicators(extended, model.parameters, trees, times, settings)
    except NotApplicable as refusal:
        raise SolverError(
            f"the importance of these units must be simulated, but {refusal}"
        ) from None

    def column(side: int, number: int) -> Bounded:
        return Bounded(*(x[side, :, len(totals) + number :: len(rows[0])].T for x in found))

    now, (down, for_crew, for_part) = (
        found.take((_AT, ..., 0)),
        (found.take((_MEAN, ..., i)) for i in range(3)),
    )
    rise, fall, one = column(_AT, 1), column(_AT, 2), Bounded.exact(np.ones(1))
    criticality, with_a_cut = fall.over(now), column(_AT, 3).over(now)
    measures = {
        "birnbaum": rise.plus(fall),
        "criticality": criticality,
        "unavailability": column(_AT, 0),
        "raw": one.plus(rise.over(now)),
        "rrw": one.over(one.minus(criticality)),
        "fussell_vesely": with_a_cut if structure.is_tree else Bounded.exact(rise.value * np.nan),
        "downtime_share": column(_MEAN, 4).over(down),
        "waiting_for_crew": column(_MEAN, 5),
        "waiting_for_part": column(_MEAN, 6),
    }
    return DowntimeShares(units, measures, down, for_crew.over(down), for_part.over(down))


class _Structure:
    """A structure as formulas over whether each unit works. A standby block is k-out-of-n."""

    def __init__(self, top: Block, units: dict[str, Expression]):
        self.formulas: dict[str, Expression | Connectivity] = {}
        self.works: dict[Block, Expression] = dict(units.items())
        self._top, self._order = top, {block: i for i, block in enumerate(blocks_in(top))}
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
        self.formulas[name := f"structure {len(self.formulas)}"] = formula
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
        return changed[self._top]

    def charged(self, not_up: Expression) -> dict[str, Expression]:
        """For each unit: it is failed, and so is each block on some path from it to the top."""
        found: dict[Block, Expression] = {}
        for block in reversed(self._order):
            above = joined("or", (found[parent] for parent in self._parents.get(block, ())))
            failed = Unary("not", self.works[block])
            found[block] = self.named(
                operation(failed, "and", not_up if block == self._top else above)
            )
        return {block: tree for block, tree in found.items() if isinstance(block, str)}
