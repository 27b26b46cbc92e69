"""What is left to chance: the switches that stick, and the units that start out failed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from markovrel.errors import ModelError
from markovrel.generate.explore import TooManyStates
from markovrel.generate.plant import Change, Plant
from markovrel.generate.states import Columns
from markovrel.generate.structure import Standby
from markovrel.model.expression import Expression, Number, Operation
from markovrel.model.parameters import Term, tree_of

_MOST_SWITCHES = 8  # that one event may call on
_MOST_STARTS = 70_000  # each has its probability as an expression

_ONE = Number(1)


def switchings(standbys: Sequence[Standby]) -> list[tuple[tuple[Standby, ...], Expression]]:
    """Each set of those blocks whose switches may stick, with its chance: none first, all last."""
    chances = {x: tree_of(x.switch_failure) for x in standbys if x.switch_failure is not None}
    if len(chances) > _MOST_SWITCHES:
        raise ModelError(
            f"one failure calls on {len(chances)} switches that may fail; "
            f"the limit is {_MOST_SWITCHES}"
        )
    return [
        (stuck, _product(p if x in stuck else _complement(p) for x, p in chances.items()))
        for count in range(len(chances) + 1)
        for stuck in itertools.combinations(chances, count)
    ]


def initial_states(plant: Plant) -> dict[tuple[int, ...], Term]:
    """Each row of variables that the plant can start in, with its probability."""
    as_new, groups = plant.as_new(), range(len(plant.plan.groups))
    choices = {group: x for group in groups if len(x := _starts_of(plant, group)) > 1}
    if not choices:
        return {tuple(as_new.values()): 1}
    standbys = plant.standbys_around(choices)
    ways = switchings(standbys)
    if math.prod(map(len, choices.values())) * len(ways) > _MOST_STARTS:
        raise TooManyStates(
            f"the units' fixed chances of failure make more than {_MOST_STARTS:,} initial states"
        )
    cases = list(itertools.product(*choices.values()))
    before = Columns(len(cases), lambda name: np.full(len(cases), float(as_new[name])))
    outcomes = []
    for stuck, _ in ways:
        change = Change(before)
        for column in zip(*cases, strict=True):
            for job in {job for job, _, _ in column}:
                plant.fail(change, job, np.array([count * (x == job) for x, count, _ in column]))
        for standby in standbys:
            plant.switch(change, standby, stuck=standby in stuck)
        rows = np.column_stack([change[name] for name in as_new]).astype(int).tolist()
        outcomes.append([tuple(row) for row in rows])
    shares: dict[tuple[int, ...], list[Expression]] = {}
    for case, ends in zip(cases, zip(*outcomes, strict=True), strict=True):
        factors = [chance for _, _, chance in case]
        if len(set(ends)) == 1:
            shares.setdefault(ends[0], []).append(_product(factors))
            continue
        for end, (_, chance) in zip(ends, ways, strict=True):
            shares.setdefault(end, []).append(_product([*factors, chance]))
    return {row: str(_sum(terms)) for row, terms in shares.items()}


def _starts_of(plant: Plant, group: int) -> list[tuple[int, int, Expression]]:
    """(job, units down in it, chance). Modes strike independently, and the first listed counts."""
    spared: list[Expression] = []
    struck: dict[int, list[Expression]] = {}
    for mode in plant.plan.groups[group].unit:
        if mode.probability is not None:
            chance = tree_of(mode.probability)
            job = plant.plan.job_of[group, mode.name]
            struck.setdefault(job, []).append(_product([*spared, chance]))
            spared.append(_complement(chance))
    size, good = plant.size(group), _product(spared)
    starts = [(next(iter(struck), 0), 0, _power(good, size))]
    for job, terms in struck.items():  # a group of several has one such job
        for count in range(1, size + 1):
            orders = Number(float(math.comb(size, count)))
            factors = [orders, _power(_sum(terms), count), _power(good, size - count)]
            starts.append((job, count, _product(factors)))
    return starts


def _complement(chance: Expression) -> Expression:
    return Operation(("-",), (_ONE, chance))


def _power(base: Expression, exponent: int) -> Expression:
    return (_ONE, base)[exponent] if exponent < 2 else Operation(("^",), (base, Number(exponent)))


def _product(factors: Iterable[Expression]) -> Expression:
    return _joined("*", [factor for factor in factors if factor != _ONE] or [_ONE])


def _sum(terms: Sequence[Expression]) -> Expression:
    return _joined("+", terms)


def _joined(operator: str, operands: Sequence[Expression]) -> Expression:
    if len(operands) == 1:
        return operands[0]
    return Operation((operator,) * (len(operands) - 1), tuple(operands))
