"""Short trial runs of a process, for a method that replaces its fixed times by stages."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.simulation.assembly import Experiment, assemble
from markovrel.solvers.simulation.classification import live_edges
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.listed import ListedProgram
from markovrel.solvers.simulation.ties import refuse_ties
from markovrel.statespace.process import Process

_RUNS, _EVENTS = 2048, 200


class TrialRuns:
    """``edges`` are the process's, in the order that the other answers have."""

    def __init__(self, process: Process):
        self._program = ListedProgram(process)
        self.edges = self._program.edges

    @cached_property
    def live(self) -> tuple[Array, Array]:
        """The edges that may be taken once their source is reached, and those known to be."""
        return live_edges(self._program)

    def taken(self, reward: RewardStructure, horizon: float) -> Array:
        """The edges that some runs take. A tie that changes the outcome raises its error here."""
        program, graph = self._program, self._program.graph.copy()
        counters, times = [program.counter(graph, reward)], np.array([horizon])
        experiment = Experiment(
            program, graph, counters, times, 0, most_events=_EVENTS, truncate=True
        )
        while (machine := assemble(experiment).run(np.arange(_RUNS))[0]).status[
            "code"
        ] == at.BEYOND:
            experiment = replace(experiment, reach=8 * experiment.reach)
        if len(tied := np.flatnonzero(machine.results["ties"])):
            refuse_ties(experiment, tied)
        return machine.taken[: len(self.edges.source)]
