"""How many runs are made, in chunks whose random numbers do not depend on who makes them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NotApplicable, Settings
from markovrel.solvers.simulation.sample import Sample
from markovrel.support.parallel import map_tasks

DEFAULT_RTOL = 2e-3
_PILOT, _CHUNK = 1024, 16_384  # runs
_CHUNK_WORK, _CHUNK_VALUES = 20_000_000, 4_000_000
# Work is counted in moves, of which about ten million take a second.
_USUAL_WORK, _WORK_FOR_RTOL, _MOST_WORK = 10_000_000, 200_000_000, 5_000_000_000
_LEAST_WORK_OF_A_RUN = 10


@dataclass(frozen=True)
class Batch:
    """What some runs gave, and the work that they took. ``peaks`` pool by their maximum."""

    sample: Sample
    work: float
    peaks: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def pooled(cls, parts: Sequence[Batch]) -> Batch:
        return cls(
            Sample.pooled([part.sample for part in parts]),
            sum(part.work for part in parts),
            np.max([part.peaks for part in parts], axis=0),
        )


class Experiment(ABC):
    """One way to read a reward from runs."""

    values_per_run = 1  # that are held in memory at once

    @abstractmethod
    def batch(self, rng: np.random.Generator, runs: int) -> Batch:
        """Make that many runs."""

    @abstractmethod
    def reading(self, batch: Batch) -> Bounded:
        """The estimate and its interval."""


def generator(seed: int | None, chunk: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed or 0, spawn_key=(chunk,)))


def conduct(experiment: Experiment, settings: Settings) -> Batch:
    """The runs that were asked for, or else as many as the tolerance needs and the work allows."""
    roomy = max(2, _CHUNK_VALUES // experiment.values_per_run)
    done = experiment.batch(
        generator(settings.seed, 0), min(_PILOT, roomy, settings.runs or _PILOT)
    )
    cost = max(done.work / done.sample.runs, _LEAST_WORK_OF_A_RUN)
    if settings.runs and settings.runs * cost > _MOST_WORK:
        raise NotApplicable(
            f"{settings.runs:,} runs would take about {settings.runs * cost:.1e} moves, and the "
            f"limit is {_MOST_WORK:.0e}; ask for at most {int(_MOST_WORK / cost):,} runs"
        )
    size = min(roomy, int(np.clip(_CHUNK_WORK / cost, _PILOT, _CHUNK)))
    chunks = 1
    while (more := _wanted(experiment, done, settings, cost) - done.sample.runs) > 0:
        tasks = list(enumerate((min(size, more - i) for i in range(0, more, size)), start=chunks))
        work = partial(_chunk, experiment, settings.seed)
        done = Batch.pooled([done, *map_tasks(work, tasks, settings.executor, "simulating")])
        chunks += len(tasks)
    return done


def _chunk(experiment: Experiment, seed: int | None, task: tuple[int, int]) -> Batch:
    number, runs = task
    return experiment.batch(generator(seed, number), runs)


def _wanted(experiment: Experiment, done: Batch, settings: Settings, cost: float) -> int:
    if settings.runs:
        return settings.runs
    rtol = settings.rtol or DEFAULT_RTOL
    reading = experiment.reading(done)
    missing = reading.take(~reading.meets(rtol))
    if not len(missing.value):
        return 0
    with np.errstate(all="ignore"):
        shortfall = np.max(missing.error / (rtol * np.abs(missing.value))) ** 2
    affordable = (_WORK_FOR_RTOL if settings.rtol else _USUAL_WORK) / cost
    # A first sample may overstate the need by far, so the runs grow by at most 30 times a round.
    return int(min(done.sample.runs * np.fmin(1.2 * shortfall, 30), affordable))
