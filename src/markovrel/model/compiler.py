"""From a skeleton and its parameters to a process, with every value checked."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from markovrel.distributions.base import Distribution
from markovrel.errors import ModelError, listed, located, quoted
from markovrel.model.parameters import Parameters, Term, tree_of
from markovrel.model.pending import with_pending_states
from markovrel.model.process import NO_LABEL, Clock, Edges, Process, Varying
from markovrel.model.skeleton import Bundle, Skeleton, Timing
from markovrel.model.varying import VaryingRate, split_off_constant
from markovrel.numerics.arrays import Array

_SUM_TOLERANCE = 1e-9


def compile_process(skeleton: Skeleton, parameters: Parameters) -> Process:
    """The process, with its pending states, and without edges of rate or probability zero."""
    skeleton = with_pending_states(skeleton, parameters)
    labels = list(dict.fromkeys(b.timing.label for b in skeleton.bundles if b.timing.label))
    numbers = {label: number for number, label in enumerate(labels)}
    rates: list[Edges] = []
    varying: dict[object, tuple[VaryingRate, list[Edges]]] = {}
    clocks: dict[str | int, tuple[str, Distribution, list[Edges]]] = {}
    for index, bundle in enumerate(skeleton.bundles):
        timing = bundle.timing
        label = numbers.get(timing.label or "", NO_LABEL)
        if timing.rate is not None and parameters.uses_time(tree_of(timing.rate)):
            for rate, edges in _varying(skeleton, parameters, bundle, label):
                key = (rate.tree, *rate.variables.values())
                varying.setdefault(key, (rate, []))[1].append(edges)
            continue
        with located(bundle.place):
            edges = _edges(bundle, _weights(skeleton, parameters, bundle), label)
            if timing.time is None:
                rates.append(edges.present())
                continue
            distribution = parameters.distribution(timing.time, "time")
            name, first, parts = clocks.setdefault(
                timing.clock or index, (clock_name(bundle), distribution, [])
            )
            check_same_distribution(name, first, distribution)
            parts.append(edges)
    return Process(
        names=skeleton.names,
        labels=labels,
        owner=np.arange(len(skeleton.kinds), dtype=np.int32),
        kinds=skeleton.kinds,
        initial=initial_probabilities(skeleton, parameters),
        rates=Edges.join(rates),
        clocks=tuple(
            Clock(name, distribution, _normalised(skeleton, name, edges))
            for name, distribution, parts in clocks.values()
            if len((edges := Edges.join(parts)).source)
        ),
        varying=tuple(
            Varying(x.place, x, x.turns, Edges.join(parts), x.may_cycle)
            for x, parts in varying.values()
        ),
    )


def clock_name(bundle: Bundle) -> str:
    """How messages speak of the bundle's clock."""
    clock = bundle.timing.clock
    return f"clock {quoted(clock)}" if clock else f"the clock of {bundle.place}"


def check_timing(timing: Timing, parameters: Parameters) -> None:
    """Raise a ``ModelError`` if a drawn transition's values are wrong."""
    if timing.rate is not None and parameters.uses_time(tree_of(timing.rate)):
        parameters.check_names(tree_of(timing.rate))
    elif timing.rate is not None:
        _in_range("rate", timing.rate, parameters.number(timing.rate, "rate"))
    if timing.probability is not None:
        value = parameters.number(timing.probability, "probability")
        _in_range("probability", timing.probability, value)
    for key, term in (("time", timing.time), ("delay", timing.delay)):
        if term is not None:
            parameters.distribution(term, key)


def check_same_distribution(clock: str, first: Distribution, second: Distribution) -> None:
    if first != second:
        raise ModelError(
            f"{clock} has two distributions, {quoted(first)} and {quoted(second)}; "
            "give all its edges the same time, or name two clocks"
        )


def initial_probabilities(skeleton: Skeleton, parameters: Parameters) -> Array:
    initial = np.zeros(len(skeleton.kinds))
    for state, term in skeleton.initial.items():
        with located(f"initial state {quoted(skeleton.names[state])}"):
            initial[state] = _in_range("probability", term, parameters.number(term, "probability"))
    if abs(initial.sum() - 1) > _SUM_TOLERANCE:
        raise ModelError(f"the initial probabilities sum to {initial.sum():.12g}, not to 1")
    return initial / float(initial.sum())


def _edges(bundle: Bundle, weight: Any, label: int) -> Edges:
    shape = bundle.source.shape
    weights, labels = np.broadcast_to(weight, shape), np.broadcast_to(np.int32(label), shape)
    return Edges(bundle.source, bundle.target, weights, labels)


def _weights(skeleton: Skeleton, parameters: Parameters, bundle: Bundle) -> Any:
    key, term = "rate" if bundle.timing.time is None else "probability", bundle.timing.weight
    if term is None:
        return 1.0
    return _in_range(key, term, parameters.number(term, key, skeleton.variables_in(bundle.source)))


def _in_range(key: str, term: Term, values: Any) -> Any:
    """A rate or probability, if it is one."""
    most = 1 + _SUM_TOLERANCE if key == "probability" else np.finfo(float).max
    good = (values >= 0) & (values <= most)
    if not np.all(good):
        bad = np.atleast_1d(values)[np.argmin(np.atleast_1d(good))]
        shown = f"{quoted(term)} = {bad:g}" if isinstance(term, str) else f"{bad:g}"
        wanted = "between 0 and 1" if key == "probability" else "finite and not negative"
        raise ModelError(f"{key} must be {wanted}, not {shown}")
    return values


def _normalised(skeleton: Skeleton, clock: str, edges: Edges) -> Edges:
    states, position = np.unique(edges.source, return_inverse=True)
    sums = np.bincount(position, edges.weight)
    wrong = np.flatnonzero(np.abs(sums - 1) > _SUM_TOLERANCE)
    if len(wrong):
        state = states[wrong[0]]
        targets = listed(skeleton.names[j] for j in edges.target[edges.source == state])
        raise ModelError(
            f"in state {quoted(skeleton.names[state])}, the probabilities of {clock} "
            f"(to {targets}) sum to {sums[wrong[0]]:.12g}, not to 1; edges that split one firing "
            "need the same clock name and a probability each"
        )
    return edges._replace(weight=edges.weight / sums[position]).present()


def _varying(
    skeleton: Skeleton, parameters: Parameters, bundle: Bundle, label: int
) -> Iterator[tuple[VaryingRate, Edges]]:
    """Each function of t in a bundle, with its edges. Constant factors go into their weights."""
    assert bundle.timing.rate is not None
    tree = tree_of(bundle.timing.rate)
    with located(bundle.place):
        parameters.check_names(tree, skeleton.variables)
        constant, shape = split_off_constant(tree, parameters)
        weight = parameters.number(str(constant), "rate", skeleton.variables_in(bundle.source))
    if not np.all((weight >= 0) & np.isfinite(weight)):
        weight, shape = 1.0, tree  # only the whole rate can be judged
    edges = _edges(bundle, weight, label).present()
    names = [name for name in shape.names() if name in skeleton.variables]
    columns = [skeleton.variables[name][edges.source] for name in names]
    table = np.column_stack([np.zeros(len(edges.source)), *columns])
    rows, group = np.unique(table, axis=0, return_inverse=True)
    for number, row in enumerate(rows):
        variables = dict(zip(names, row[1:], strict=True))
        yield (
            VaryingRate(shape, parameters, variables, bundle.place),
            edges.take(group.ravel() == number),
        )
