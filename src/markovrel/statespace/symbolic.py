"""The stages of a phase-type clock, with the symbols of its distribution kept."""

from __future__ import annotations

from typing import Any

from markovrel.distributions.base import Stages, stages_of
from markovrel.distributions.families import BUILT_IN, bind
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.expressions.tree import Call, Expression, Items, Number, Operation, Unary
from markovrel.statespace.compiler import weight_of
from markovrel.statespace.process import Clock
from markovrel.support import limits


def symbolic_stages(clock: Clock, parameters: Parameters) -> tuple[Stages, list[str]]:
    """A phase type's stages with its symbols kept, and the names that had to become numbers.

    Those are the names that decide how many stages there are, such as a gamma's shape.
    """
    distribution, call = clock.distribution, parameters.resolve(tree_of(clock.time))
    if not isinstance(call, Call) or call.name not in BUILT_IN:
        return stages_of(distribution), call.names()
    arguments = bind(call.name, call.arguments, dict(call.keywords))

    def items(tree: Expression) -> tuple[Expression, ...]:
        found = parameters.resolve(tree)
        assert isinstance(found, Items)
        return found.items

    def weights(key: str) -> list[Any]:
        return [weight_of(item) for item in items(arguments[key])]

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
    return Stages.in_series([weight_of(rate)] * count), shape.names()


def _from_generator(
    initial: list[Any], rows: list[tuple[Expression, ...]], plain: Stages
) -> Stages:
    moves = [
        (i, j, weight_of(entry))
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
