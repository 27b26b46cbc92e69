"""From a state space and its parameters to a process, with every value checked."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from markovrel.definitions.timing import SUM_TOLERANCE, check_same_distribution, in_range
from markovrel.distributions.base import Distribution
from markovrel.errors import ModelError, listed, located, quoted
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.numerics.arrays import Array
from markovrel.statespace.pending import with_pending_states
from markovrel.statespace.process import NO_LABEL, Clock, Edges, Process, Varying
from markovrel.statespace.space import StateSpace, TransitionGroup
from markovrel.statespace.varying import VaryingRate, split_off_constant


def compile_process(space: StateSpace, parameters: Parameters) -> Process:
    """The process, with its pending states, and without edges of rate or probability zero."""
    space = with_pending_states(space, parameters)
    labels = list(dict.fromkeys(b.timing.label for b in space.groups if b.timing.label))
    numbers = {label: number for number, label in enumerate(labels)}
    rates: list[Edges] = []
    varying: dict[object, tuple[VaryingRate, list[Edges]]] = {}
    clocks: dict[str | int, tuple[str, Distribution, list[Edges]]] = {}
    for index, group in enumerate(space.groups):
        timing = group.timing
        label = numbers.get(timing.label or "", NO_LABEL)
        if timing.rate is not None and parameters.uses_time(tree_of(timing.rate)):
            for rate, edges in _varying(space, parameters, group, label):
                key = (rate.tree, *rate.variables.values())
                varying.setdefault(key, (rate, []))[1].append(edges)
            continue
        with located(group.place):
            edges = _edges(group, _weights(space, parameters, group), label)
            if timing.time is None:
                rates.append(edges.present())
                continue
            distribution = parameters.distribution(timing.time, "time")
            name, first, parts = clocks.setdefault(
                timing.clock or index, (clock_name(group), distribution, [])
            )
            check_same_distribution(name, first, distribution)
            parts.append(edges)
    return Process(
        names=space.names,
        labels=labels,
        owner=np.arange(len(space.kinds), dtype=np.int32),
        kinds=space.kinds,
        initial=initial_probabilities(space, parameters),
        rates=Edges.join(rates),
        clocks=tuple(
            Clock(name, distribution, _normalised(space, name, edges))
            for name, distribution, parts in clocks.values()
            if len((edges := Edges.join(parts)).source)
        ),
        varying=tuple(
            Varying(x.place, x, x.breakpoints, Edges.join(parts), x.may_cycle)
            for x, parts in varying.values()
        ),
    )


def clock_name(group: TransitionGroup) -> str:
    """How messages speak of the group's clock."""
    clock = group.timing.clock
    return f"clock {quoted(clock)}" if clock else f"the clock of {group.place}"


def initial_probabilities(space: StateSpace, parameters: Parameters) -> Array:
    initial = np.zeros(len(space.kinds))
    for state, term in space.initial.items():
        with located(f"initial state {quoted(space.names[state])}"):
            initial[state] = in_range("probability", term, parameters.number(term, "probability"))
    if abs(initial.sum() - 1) > SUM_TOLERANCE:
        raise ModelError(f"the initial probabilities sum to {initial.sum():.12g}, not to 1")
    return initial / float(initial.sum())


def _edges(group: TransitionGroup, weight: Any, label: int) -> Edges:
    shape = group.source.shape
    weights, labels = np.broadcast_to(weight, shape), np.broadcast_to(np.int32(label), shape)
    return Edges(group.source, group.target, weights, labels)


def _weights(space: StateSpace, parameters: Parameters, group: TransitionGroup) -> Any:
    key, term = group.timing.weight_key, group.timing.weight
    return in_range(key, term, parameters.number(term, key, space.variables_in(group.source)))


def _normalised(space: StateSpace, clock: str, edges: Edges) -> Edges:
    states, position = np.unique(edges.source, return_inverse=True)
    sums = np.bincount(position, edges.weight)
    wrong = np.flatnonzero(np.abs(sums - 1) > SUM_TOLERANCE)
    if len(wrong):
        state = states[wrong[0]]
        targets = listed(space.names[j] for j in edges.target[edges.source == state])
        raise ModelError(
            f"in state {quoted(space.names[state])}, the probabilities of {clock} "
            f"(to {targets}) sum to {sums[wrong[0]]:.12g}, not to 1; edges that split one firing "
            "need the same clock name and a probability each"
        )
    return edges._replace(weight=edges.weight / sums[position]).present()


def _varying(
    space: StateSpace, parameters: Parameters, group: TransitionGroup, label: int
) -> Iterator[tuple[VaryingRate, Edges]]:
    """Each function of t in a group, with its edges. Constant factors go into their weights."""
    assert group.timing.rate is not None
    tree = tree_of(group.timing.rate)
    with located(group.place):
        parameters.check_names(tree, space.variables)
        constant, shape = split_off_constant(tree, parameters)
        weight = parameters.number(str(constant), "rate", space.variables_in(group.source))
    if not np.all((weight >= 0) & np.isfinite(weight)):
        weight, shape = 1.0, tree  # only the whole rate can be judged
    edges = _edges(group, weight, label).present()
    names = [name for name in shape.names() if name in space.variables]
    columns = [space.variables[name][edges.source] for name in names]
    table = np.column_stack([np.zeros(len(edges.source)), *columns])
    rows, position = np.unique(table, axis=0, return_inverse=True)
    for number, row in enumerate(rows):
        variables = dict(zip(names, row[1:], strict=True))
        yield (
            VaryingRate(shape, parameters, variables, group.place),
            edges.take(position.ravel() == number),
        )
