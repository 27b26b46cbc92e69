"""A model as a process whose weights are expressions, so that its stages keep their symbols."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markovrel.distributions.base import Stages, stages_of
from markovrel.distributions.families import BUILT_IN, bind
from markovrel.expressions.parameters import Parameters, Term, tree_of
from markovrel.expressions.tree import Call, Expression, Items, Number, Operation, Unary
from markovrel.statespace.compiler import clock_name
from markovrel.statespace.pending import with_pending_states
from markovrel.statespace.process import NO_LABEL, Clock, Edges, Process
from markovrel.statespace.space import StateSpace
from markovrel.support import limits


@dataclass(frozen=True)
class Timer(Clock):
    """A clock that remembers how it was written. ``title`` is the user's name for it, if any."""

    number: int
    time: Term
    title: str | None


def timers(process: Process) -> list[Timer]:
    """The clocks of a symbolic process, or of one made from it."""
    return [clock for clock in process.clocks if isinstance(clock, Timer)]


def symbolic_process(space: StateSpace, parameters: Parameters) -> Process:
    """The process of a graph's state space that compiles. Its clocks are timers.

    Each weight is a float or an ``Expression``. A rate that uses t is a weight like any other.
    """
    space = with_pending_states(space, parameters)
    labels = list(dict.fromkeys(b.timing.label for b in space.groups if b.timing.label))
    rates: list[Edges] = []
    clocks: dict[str | int, Timer] = {}
    for index, group in enumerate(space.groups):
        timing, count = group.timing, len(group.source)
        term = timing.weight
        label = labels.index(timing.label) if timing.label else NO_LABEL
        weights = np.full(count, _weight_of(tree_of(term)), dtype=object)
        edges = Edges(group.source, group.target, weights, np.full(count, label)).present()
        if timing.time is None:
            rates.append(edges)
        elif (known := clocks.get(key := timing.clock or index)) is not None:
            clocks[key] = replace(known, edges=Edges.join([known.edges, edges]))
        else:
            time = parameters.distribution(timing.time, "time")
            clocks[key] = Timer(clock_name(group), time, edges, index, timing.time, timing.clock)
    initial = np.full(len(space.kinds), 0.0, dtype=object)
    for state, share in space.initial.items():
        initial[state] = _weight_of(tree_of(share))
    owner, kinds = np.arange(len(initial)), space.kinds
    return Process(
        space.names, labels, owner, kinds, initial, Edges.join(rates), tuple(clocks.values())
    )


def _weight_of(tree: Expression) -> Expression | float:
    return tree.value if isinstance(tree, Number) else tree


def symbolic_stages(timer: Timer, parameters: Parameters) -> tuple[Stages, list[str]]:
    """A phase type's stages with its symbols kept, and the names that had to become numbers.

    Those are the names that decide how many stages there are, such as a gamma's shape.
    """
    distribution, call = timer.distribution, parameters.resolve(tree_of(timer.time))
    if not isinstance(call, Call) or call.name not in BUILT_IN:
        return stages_of(distribution), call.names()
    arguments = bind(call.name, call.arguments, dict(call.keywords))

    def items(tree: Expression) -> tuple[Expression, ...]:
        found = parameters.resolve(tree)
        assert isinstance(found, Items)
        return found.items

    def weights(key: str) -> list[Any]:
        return [_weight_of(item) for item in items(arguments[key])]

    if call.name == "hypoexponential":
        return Stages.in_series(weights("rates")), []
    if call.name == "hyperexponential":
        return Stages(weights("probabilities"), [], weights("rates")), []
    if call.name == "phase_type":
        rows = [items(row) for row in items(arguments["generator"])]
        return _from_generator(weights("initial"), rows, stages_of(distribution)), []
    mean = arguments.get("mean") or arguments.get("scale")
    rate = arguments["rate"] if mean is None else Operation(("/",), (Number(1.0), mean))
    shape = arguments.get("shape", Number(1.0))
    count = int(distribution.arguments.get("shape", 1))
    if count > limits.STAGES:  # it counts as one stage only while its rate is zero
        return stages_of(distribution), call.names()
    return Stages.in_series([_weight_of(rate)] * count), shape.names()


def _from_generator(
    initial: list[Any], rows: list[tuple[Expression, ...]], plain: Stages
) -> Stages:
    moves = [
        (i, j, _weight_of(entry))
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
        if i != j and entry != Number(0.0)
    ]
    exits: list[Any] = []
    for i, (row, number) in enumerate(zip(rows, plain.exits, strict=True)):
        others = [entry for j, entry in enumerate(row) if j != i and entry != Number(0.0)]
        if not any(entry.names() for entry in row):
            exits.append(number)
        elif not others:
            exits.append(Unary("-", row[i]))
        else:
            # Rounding may leave a row's sum just above zero, which is no negative rate.
            lack = Unary("-", Operation(("+",) * len(others), (row[i], *others)))
            exits.append(lack if number > 0 else Call("max", (Number(0.0), lack)))
    return Stages(initial, moves, exits)
