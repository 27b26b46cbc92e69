"""From a state space and its parameters to a process, with every value checked."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from markovrel.definitions.dates import Dates
from markovrel.definitions.timing import SUM_TOLERANCE, check_same_distribution, in_range
from markovrel.errors import ModelError, listed, located, quoted
from markovrel.expressions.parameters import Parameters, Term, tree_of
from markovrel.expressions.tree import Expression, Number
from markovrel.numerics.arrays import Array
from markovrel.statespace.pending import with_pending_states
from markovrel.statespace.process import NO_LABEL, Clock, DatedEvent, Edges, Process, Varying
from markovrel.statespace.space import StateSpace, TransitionGroup
from markovrel.statespace.varying import VaryingRate, split_off_constant


def compile_process(
    space: StateSpace, parameters: Parameters, *, symbolic: bool = False
) -> Process:
    """The process, with its pending states, and without edges of rate or probability zero.

    With ``symbolic``, which is for a space that compiles, each weight is a float or an unchecked
    ``Expression``, and a rate that uses t is a weight like any other.
    """
    space = with_pending_states(space, parameters)
    labels = list(dict.fromkeys(b.timing.label for b in space.groups if b.timing.label))
    numbers = {label: number for number, label in enumerate(labels)}
    values = partial(_expressions, space) if symbolic else partial(_numbers, space, parameters)
    rates: list[Edges] = []
    speeds: dict[str | int, list[tuple[Array, Any]]] = {}
    varying: dict[object, tuple[VaryingRate, list[Edges]]] = {}
    clocks: dict[str | int, tuple[Clock, list[Edges]]] = {}
    dated: list[tuple[DatedEvent, list[Edges]]] = []
    for index, group in enumerate(space.groups):
        timing = group.timing
        label = numbers.get(timing.label or "", NO_LABEL)
        if not symbolic and timing.rate is not None and parameters.uses_time(tree_of(timing.rate)):
            for rate, edges in _varying(space, parameters, group, label):
                key = (rate.tree, *rate.variables.values())
                varying.setdefault(key, (rate, []))[1].append(edges)
            continue
        with located(group.place):
            edges = _edges(group, values(group, timing.weight_key, timing.weight), label)
            if timing.is_dated:
                _event_of(group, parameters, dated).append(edges)
                continue
            if timing.time is None:
                rates.append(edges.present())
                continue
            distribution = parameters.distribution(timing.time, "time")
            clock = Clock(clock_name(group), distribution, edges, index, timing.time, timing.clock)
            first, parts = clocks.setdefault(timing.clock or index, (clock, []))
            check_same_distribution(first.name, first.distribution, distribution)
            parts.append(edges)
            speed = 1.0 if timing.speed is None else values(group, "speed", timing.speed)
            speeds.setdefault(timing.clock or index, []).append((group.source, speed))
    return Process(
        names=space.names if space.phased is None else space.phased.names,
        reported=None if space.phased is None else space.phased.reported,
        labels=labels,
        origin=np.arange(len(space.kinds), dtype=np.int32),
        kinds=space.kinds,
        initial=_initial_terms(space) if symbolic else initial_probabilities(space, parameters),
        rates=Edges.join(rates),
        clocks=tuple(
            replace(
                clock,
                edges=edges.present() if symbolic else _normalised(space, clock.name, edges),
                speeds=_speeds(space, clock.name, speeds[key]),
            )
            for key, (clock, parts) in clocks.items()
            if len((edges := Edges.join(parts)).source)
        ),
        varying=tuple(
            Varying(x.place, x, x.breakpoints, Edges.join(parts), x.may_cycle, x.step_periods)
            for x, parts in varying.values()
        ),
        dated=tuple(
            replace(event, edges=edges if symbolic else _at_most_one(space, event.name, edges))
            for event, parts in dated
            if len((edges := Edges.join(parts).present()).source)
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


def _numbers(
    space: StateSpace, parameters: Parameters, group: TransitionGroup, key: str, term: Term
) -> Any:
    return in_range(key, term, parameters.number(term, key, space.variables_in(group.source)))


def weight_of(tree: Expression) -> Expression | float:
    """A symbolic weight. A number stays a float, so that a zero is seen as one."""
    return tree.value if isinstance(tree, Number) else tree


def _initial_terms(space: StateSpace) -> Array:
    initial = np.full(len(space.kinds), 0.0, dtype=object)
    for state, share in space.initial.items():
        initial[state] = weight_of(tree_of(share))
    return initial


def _expressions(space: StateSpace, group: TransitionGroup, key: str, term: Term) -> Array:
    tree = tree_of(term)
    cases, position = variable_cases(space, tree.names(), group.source)
    weights = np.empty(len(cases), dtype=object)
    for number, variables in enumerate(cases):
        weights[number] = weight_of(tree.substitute({k: Number(x) for k, x in variables.items()}))
    return np.asarray(weights[position])


def _speeds(space: StateSpace, clock: str, parts: list[tuple[Array, Any]]) -> Array | None:
    """A clock's speed in each state, unless it is 1 in all."""
    if all(np.all(speed == 1) for _, speed in parts):
        return None
    speeds = np.ones(len(space.kinds), dtype=np.result_type(*(speed for _, speed in parts)))
    for states, speed in parts:
        speeds[states] = speed
    for states, speed in parts:
        for state in states[speeds[states] != speed][:1].tolist():
            raise ModelError(
                f"in state {quoted(space.names[state])}, {clock} has two speeds; "
                "give the same speed to all its edges from one state"
            )
    return speeds


def _event_of(
    group: TransitionGroup, parameters: Parameters, events: list[tuple[DatedEvent, list[Edges]]]
) -> list[Edges]:
    """The edges so far of the event that has the group's dates and clock. It is added if new."""
    timing = group.timing
    dates = Dates.read(timing.every, timing.at, parameters)
    for event, parts in events:
        if event.timing and event.timing.clock == timing.clock and event.dates.same_as(dates):
            return parts
    name = f"the event {quoted(timing.clock)}" if timing.clock else f"the event of {group.place}"
    events.append((DatedEvent(name, dates, Edges.join([]), timing), []))
    return events[-1][1]


def _at_most_one(space: StateSpace, event: str, edges: Edges) -> Edges:
    sums = np.bincount(edges.source, edges.weight)
    for state in np.flatnonzero(sums > 1 + SUM_TOLERANCE)[:1].tolist():
        targets = listed(space.names[j] for j in edges.target[edges.source == state])
        raise ModelError(
            f"in state {quoted(space.names[state])}, the probabilities of {event} (to {targets}) "
            f"sum to {sums[state]:.12g}, which is more than 1. Transitions with the same dates are "
            "one event; for events that happen one after another, give each a clock name"
        )
    return edges._replace(weight=edges.weight / np.maximum(sums, 1.0)[edges.source])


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
    cases, position = variable_cases(space, shape.names(), edges.source)
    for number, variables in enumerate(cases):
        yield VaryingRate(shape, parameters, variables, group.place), edges.take(position == number)


def variable_cases(
    space: StateSpace, names: Iterable[str], states: Array
) -> tuple[list[dict[str, float]], Array]:
    """The distinct values that the variables among ``names`` take in some states, and whose."""
    used = [name for name in names if name in space.variables]
    if not used:
        return [{} for _ in states[:1]], np.zeros(len(states), dtype=int)
    table = np.column_stack([space.variables[name][states] for name in used]).astype(float)
    rows, position = np.unique(table, axis=0, return_inverse=True)
    return [dict(zip(used, row, strict=True)) for row in rows.tolist()], position.ravel()
