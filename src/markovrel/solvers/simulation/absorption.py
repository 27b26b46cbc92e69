"""Absorption estimators: readings from runs that go on until they enter a closed class."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import RewardStructure
from markovrel.solvers.simulation.assembly import MOST_EVENTS, Experiment
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.estimator import Estimator
from markovrel.solvers.simulation.listed import ListedProgram
from markovrel.solvers.simulation.replications import PILOT, Batch, Runs, TooLong
from markovrel.solvers.simulation.sample import Sample
from markovrel.solvers.simulation.subject import Subject
from markovrel.solvers.simulation.transient import state_counts

_FOR_EVER = np.array([np.inf])
_QUICK_EVENTS = 20_000  # in a run, and as many again for every twenty clocks


def _to_the_end(
    subject: Subject, reward: RewardStructure, stops: Array | None = None
) -> Experiment:
    experiment = subject.experiment([reward], _FOR_EVER, reach=2.0**-10)
    if (classification := subject.classification) is None:
        return experiment
    stops = classification.closed if stops is None else classification.closed | stops
    return replace(experiment, stop=experiment.graph.table(stops, subject.program.state))


def ends_quickly(subject: Subject, reward: RewardStructure) -> bool:
    """Whether a few runs all end within so few events that thousands can be made."""
    most = min(_QUICK_EVENTS * (1 + len(subject.program.timers) // 20), MOST_EVENTS)
    experiment = replace(_to_the_end(subject, reward), most_events=most)
    try:
        Runs(experiment, partial(_totals, None), subject.settings, start=PILOT).first(1)
    except TooLong:
        return False
    return True


def total(subject: Subject, reward: RewardStructure, centre: float | None = None) -> Bounded:
    """What a reward with one column gains over all time, or the square of that less ``centre``."""
    program, classification, longest = subject.program, subject.classification, 0.0
    if classification is not None and isinstance(program, ListedProgram):
        endless, stays = classification.endless(reward), classification.longest_stay
        experiment = _to_the_end(subject, reward, endless)
        per_time = np.where(endless, 1.0, program.per_time(reward))
        counter = experiment.counters[0]._replace(
            node=experiment.graph.table(per_time, program.state)
        )
        experiment = replace(experiment, counters=[counter])
        passing = ~(classification.closed | endless) & (stays < np.inf)
        longest = float((per_time[passing] * stays[passing]).max(initial=0.0))
    else:
        experiment = _to_the_end(subject, reward)
        counter = experiment.counters[0]

    def read(batch: Batch, _: float = 1.0) -> Bounded:
        most = max(longest + counter.per_firing, batch.sample.mean.max())
        if centre is not None:
            return batch.sample.interval(most=max(most, centre**2))
        return batch.sample.interval(counter.per_firing, most)

    runs = Runs(experiment, partial(_totals, centre), subject.settings)
    return Estimator(runs, read).plain(read, 0).bounded


def final_rate(subject: Subject, reward: RewardStructure) -> Bounded:
    """The long-run rate of a reward that has one value wherever a run can come to rest."""
    program, classification = subject.program, subject.classification
    experiment = _to_the_end(subject, reward)
    spread, summary = np.array([experiment.counters[0].spread]), _final_rates
    if classification is not None and isinstance(program, ListedProgram):
        ends = classification.closed if classification.is_plain() else classification.possible
        values = np.unique(program.per_time(reward)[ends])
        spread = np.ptp(values, keepdims=True)
        if reward.each:
            values = spread = 1.0 * np.isin(np.arange(len(program.process.names)), values)
            spread, summary = spread * (spread.sum() > 1), partial(_final_states, len(spread))
        if not spread.any():
            return Bounded.exact(values)

    def read(batch: Batch, _: float = 1.0) -> Bounded:
        return batch.sample.interval(spread)

    return Estimator(Runs(experiment, summary, subject.settings), read).plain(read, 0).bounded


def _totals(centre: float | None, machine: Machine) -> Sample:
    gained = machine.amounts[:, 0].T
    return Sample.of(gained if centre is None else (gained - centre) ** 2)


def _final_rates(machine: Machine) -> Sample:
    return Sample.of(machine.rates[:, 0].T)


def _final_states(width: int, machine: Machine) -> Sample:
    return state_counts(width, machine).take(0)
