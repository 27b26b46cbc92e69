"""Many conditions of an event system, all counted along the same runs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from markovrel.definitions.events import EventSystem
from markovrel.expressions.parameters import Parameters
from markovrel.expressions.tree import Expression
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import Settings
from markovrel.solvers.simulation.assembly import Experiment
from markovrel.solvers.simulation.compiler import EventProgram
from markovrel.solvers.simulation.estimator import Estimator
from markovrel.solvers.simulation.program import Counter
from markovrel.solvers.simulation.replications import Batch, Runs
from markovrel.solvers.simulation.steady_state import SteadyState
from markovrel.solvers.simulation.subject import Subject
from markovrel.solvers.simulation.transient import at_and_until


def simulate_indicators(
    system: EventSystem,
    parameters: Parameters,
    trees: Sequence[Expression],
    times: Array,
    settings: Settings,
) -> Bounded:
    """Expectations as (at t or on average up to t, times, trees). The last time may be infinite.

    Each expression lies between −1 and 1. The first says that the system is not up: it decides how
    many runs are made, and whether they are split.
    """
    program = EventProgram(system, parameters)
    graph, no_labels = program.graph.copy(), np.zeros(len(program.labels) + 1)
    forms = [graph.linear(tree) for tree in trees]
    counters = [Counter(graph.node(x), 0.0, no_labels, float(bool(x.terms))) for x in forms]
    finite, may_split = times[times < np.inf], not program.has_planned
    experiment = Experiment(program, graph, counters, finite, settings.seed or 0)
    parts = []
    if len(finite):
        spreads = np.array([counter.spread for counter in counters])
        read = partial(_transient, finite, spreads)

        def first(batch: Batch, weight: float = 1.0) -> Bounded:
            return read(batch, weight).take((1, slice(-1, None), 0))

        estimator = Estimator(Runs(experiment, at_and_until, settings), first)
        reading = estimator.reading(first, 0, may_split=may_split)
        parts.append(read(reading.batch, reading.weight))
    if len(finite) < len(times):
        window = SteadyState(Subject(program, False, settings, []), experiment)
        reading, horizon = window.reading(0, may_split=may_split)
        every = window.read(horizon, slice(None), reading.batch, reading.weight)
        parts.append(Bounded(*(np.tile(side, (2, 1, 1)) for side in every)))
    return Bounded(*(np.concatenate(side, axis=1) for side in zip(*parts, strict=True)))


def _transient(times: Array, spreads: Array, batch: Batch, weight: float) -> Bounded:
    most, lengths = spreads * weight, times[:, None]
    at, until = (
        batch.sample.take(0).interval(most),
        batch.sample.take(1).interval(0, most * lengths),
    )
    with np.errstate(invalid="ignore"):
        means = (np.where(lengths > 0, x / lengths, y) for x, y in zip(until, at, strict=True))
        return Bounded(*(np.stack(pair) for pair in zip(at, means, strict=True)))
