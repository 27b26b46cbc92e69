"""A model as a process whose weights are expressions, so that its stages keep their symbols."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from markovrel.distributions.base import Distribution, Stages
from markovrel.distributions.families import BUILT_IN, bind
from markovrel.model.compiler import clock_name
from markovrel.model.expression import Call, Expression, Items, Number, Operation, Unary
from markovrel.model.parameters import Parameters, Term, tree_of
from markovrel.model.pending import with_pending_states
from markovrel.model.process import NO_LABEL, Clock, Edges, Process
from markovrel.model.skeleton import Bundle, Skeleton


def symbolic_process(skeleton: Skeleton, parameters: Parameters) -> tuple[Process, list[Bundle]]:
    """The process of a drawn skeleton that compiles, and a bundle of each of its clocks.

    Each weight is a float or an ``Expression``. A rate that uses t is a weight like any other.
    """
    skeleton = with_pending_states(skeleton, parameters)
    labels = list(dict.fromkeys(b.timing.label for b in skeleton.bundles if b.timing.label))
    rates: list[Edges] = []
    clocks: dict[str | int, tuple[Bundle, list[Edges]]] = {}
    for index, bundle in enumerate(skeleton.bundles):
        timing, count = bundle.timing, len(bundle.source)
        term = timing.rate if timing.time is None else timing.probability
        label = labels.index(timing.label) if timing.label else NO_LABEL
        weights = np.full(count, 1.0 if term is None else weight_of(tree_of(term)), dtype=object)
        edges = Edges(bundle.source, bundle.target, weights, np.full(count, label)).present()
        if timing.time is None:
            rates.append(edges)
        else:
            clocks.setdefault(timing.clock or index, (bundle, []))[1].append(edges)
    initial = np.full(len(skeleton.kinds), 0.0, dtype=object)
    for state, share in skeleton.initial.items():
        initial[state] = weight_of(tree_of(share))
    owner = np.arange(len(initial))
    process = Process(skeleton.names, labels, owner, skeleton.kinds, initial, Edges.join(rates))
    timers = tuple(
        Clock(clock_name(b), parameters.distribution(time_of(b), "time"), Edges.join(parts))
        for b, parts in clocks.values()
    )
    return replace(process, clocks=timers), [bundle for bundle, _ in clocks.values()]


def time_of(bundle: Bundle) -> Term:
    assert bundle.timing.time is not None
    return bundle.timing.time


def weight_of(tree: Expression) -> Expression | float:
    return tree.value if isinstance(tree, Number) else tree


def symbolic_stages(
    time: Term, distribution: Distribution, parameters: Parameters
) -> tuple[Stages, list[str]]:
    """A phase type's stages with its symbols kept, and the names that had to become numbers.

    Those are the names that decide how many stages there are, such as a gamma's shape.
    """
    call = parameters.resolve(tree_of(time))
    if not isinstance(call, Call) or call.name not in BUILT_IN:
        return distribution._stages(), call.names()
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
        return _from_generator(weights("initial"), rows, distribution._stages()), []
    mean = arguments.get("mean") or arguments.get("scale")
    rate = arguments["rate"] if mean is None else Operation(("/",), (Number(1.0), mean))
    shape = arguments.get("shape", Number(1.0))
    count = int(distribution.arguments.get("shape", 1))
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
