"""Independent runs of an experiment: made in batches, kept, and added to until they suffice."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.jit import in_threads
from markovrel.solvers.method import NotApplicable, Settings
from markovrel.solvers.simulation.assembly import Assembled, Experiment, assemble
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.sample import Sample
from markovrel.solvers.simulation.ties import refuse_ties
from markovrel.support.parallel import check_executor, map_tasks
from markovrel.support.progress import advance

DEFAULT_RTOL = 2e-3
PILOT = 1 << 40  # the first number of the runs that only prepare for others
# Work is counted in events, of which five to twenty million take a second on one core.
USUAL_WORK, WORK_FOR_DEFAULT, WORK_FOR_RTOL, _MOST_WORK = 1e7, 7e7, 4e8, 2e10
_BATCH_WORK, _BATCH_VALUES, _BATCH_RUNS = 1e6, 1e6, 16_384
_FIRST_RUNS = 8  # which show what a run costs
_FEW_RUNS, _FEW_BATCHES = 1024, 12
MOST_KEPT = 8_000_000  # amounts of single runs
_MOST_TIED = 4096  # runs that are kept to be tried in another order


class TooLong(NotApplicable):
    """A run took more events than it may."""


@dataclass(frozen=True)
class Batch:
    """What some runs gave, and the work that they took.

    ``memory`` is the longest that any run remembered something, ``spent`` the time in each listed
    state, and ``tied`` some runs that met a tie. ``kept`` has values of each run.
    """

    sample: Sample
    work: float
    events: float
    memory: float
    spent: Array
    tied: Array
    levels: Array
    fixed_gains: Array
    kept: tuple[Array, ...]

    @classmethod
    def pooled(cls, parts: Sequence[Batch]) -> Batch:
        return cls(
            Sample.pooled([part.sample for part in parts]),
            sum(part.work for part in parts),
            sum(part.events for part in parts),
            max(part.memory for part in parts),
            np.sum([part.spent for part in parts], axis=0),
            np.concatenate([part.tied for part in parts])[:_MOST_TIED],
            np.sum([part.levels for part in parts], axis=0),
            np.max([part.fixed_gains for part in parts], axis=0),
            tuple(kept for part in parts for kept in part.kept),
        )

    @property
    def runs(self) -> int:
        return self.sample.runs

    @property
    def cost(self) -> float:
        return self.work / self.runs


Summary = Callable[[Machine], Sample]
Reader = Callable[[Batch], Bounded]


class Runs:
    """Run number n has the same random numbers in every experiment, wherever it is made.

    The batches have set sizes and each reading takes the first so many, so no answer depends on
    the cores, on the executor or on what was asked before. Each run's amounts of the first
    counter are kept if ``keeps`` says so.
    """

    def __init__(
        self,
        experiment: Experiment,
        summary: Summary,
        settings: Settings,
        *,
        start: int = 0,
        keeps: bool = False,
    ):
        check_executor(settings.executor)
        self.experiment, self.summary, self.settings = experiment, summary, settings
        self._start, self._keeps = start, keeps
        self._assembled = assemble(experiment)
        self._batches: dict[tuple[int, int], Batch] = {}
        self._pools: dict[int, Batch] = {}
        self._untied: set[tuple[int, int]] = set()

    def first(self, count: float) -> Batch:
        """At least that many runs, but no more than the user asked for."""
        most = self.settings.runs or math.inf
        spans = [(0, int(min(_FIRST_RUNS, most)))]
        self._make(spans)
        cost = self._batches[spans[0]].cost
        if count > spans[0][1] and count * cost > _MOST_WORK:
            raise NotApplicable(
                f"{count:,.0f} runs would take about {count * cost:.1e} events, and the limit is "
                f"{_MOST_WORK:.0e}; ask for at most {int(_MOST_WORK / cost):,} runs"
            )
        values = (len(self.experiment.times) + 1) * self._assembled.columns
        size = 2 ** int(
            math.log2(np.clip(min(_BATCH_WORK / cost, _BATCH_VALUES / values), 1, _BATCH_RUNS))
        )
        while (done := spans[-1][1]) < min(count, most):
            end = min(done + size - done % size, most, max(2 * done, 32))
            spans.append((done, int(end)))
        if done not in self._pools:
            self._make(spans)
            self._pools[done] = Batch.pooled([self._batches[span] for span in spans])
        return self._pools[done]

    def pilot(self, count: int, work: float = USUAL_WORK) -> Batch:
        """That many runs, or fewer if they are long."""
        affordable = 2 ** int(math.log2(max(work / self.first(1).cost, 32)))
        return self.first(min(affordable, count))

    def enough(self, read: Reader, rtol: float, work: float, batch: Batch | None = None) -> Batch:
        """The runs that were asked for, or else as many as ``rtol`` needs and the work allows."""
        if self.settings.runs:
            return self.first(self.settings.runs)
        batch = batch or self.pilot(_FEW_RUNS)
        while (growth := shortfall(read(batch), rtol)) > 1:
            # A first sample may overstate the need by far, so the runs grow at most 16 times.
            # Powers of two give most points of a sweep the very same runs.
            needed = math.ceil(math.log2(batch.runs * min(growth, 16)))
            wanted = 2 ** min(needed, round(math.log2(max(work / batch.cost, 1))))
            if wanted <= batch.runs:
                break
            batch = self.first(wanted)
        return batch

    def check_ties(self, batch: Batch, column: int) -> None:
        """Refuse if the order of tied events matters, to the state or to that counter."""
        counter = self.experiment.counters[column]
        key = (column if counter.per_firing else -1, len(batch.tied))
        if len(batch.tied) and key not in self._untied:
            count = max(int(USUAL_WORK / 10 * batch.runs / batch.events), 4)
            refuse_ties(replace(self.experiment, counters=[counter]), batch.tied[:count])
            self._untied.add(key)

    def _make(self, spans: Sequence[tuple[int, int]]) -> None:
        while missing := [span for span in spans if span not in self._batches]:
            make = partial(_batch, self._assembled, self.summary, self._start, self._keeps)
            for span, made in zip(missing, self._spread(make, missing), strict=True):
                if isinstance(made, Batch):
                    self._batches[span] = made
                elif made is not None:
                    self._recover(made)
                    break

    def _spread(
        self, make: Callable[[tuple[int, int]], Batch | int], spans: list[tuple[int, int]]
    ) -> Sequence[Batch | int | None]:
        if self.settings.executor is not None and spans[-1][1] > _FEW_RUNS:
            return map_tasks(make, spans, self.settings.executor, "simulating")
        made: list[Batch | int] = []
        faulty: list[int] = []

        def task(span: tuple[int, int]) -> Batch | int | None:
            if faulty and span[0] > min(faulty):
                return None
            made.append(batch := make(span))
            if not isinstance(batch, Batch):
                faulty.append(span[0])
            if len(spans) > _FEW_BATCHES:
                advance("simulating", len(made), len(spans))
            return batch

        results = in_threads(task, spans)
        if len(spans) > _FEW_BATCHES:
            advance("simulating", len(spans), len(spans))
        return results

    def _recover(self, number: int) -> None:
        """Make a faulty run again here, to mend the fault or to say what it is."""
        machine, _ = self._assembled.run(np.array([number]))
        experiment, program, code = self.experiment, self.experiment.program, machine.status["code"]
        if code == at.BEYOND:
            self.experiment = replace(experiment, reach=8 * experiment.reach)
            self._assembled = assemble(self.experiment)
            return
        if code == at.STANDSTILL:
            raise ModelError(
                f"time stands still in state {quoted(program.state_name(machine))}: transitions "
                "that take no time lead round in a loop; give one of them a positive time"
            )
        if code != at.TOO_LONG:
            raise program.fault(machine)
        limit = f"a run would take more than {experiment.most_events:,} events"
        if experiment.horizon == np.inf:
            raise TooLong(f"{limit} to fail or come to rest; ask for a finite time")
        raise TooLong(
            f"{limit} to reach t = {experiment.horizon:g}; "
            "ask for an earlier time, or for the long run"
        )


def shortfall(reading: Bounded, rtol: float) -> float:
    """By what factor the runs must grow for a reading to meet the tolerance."""
    missing = reading.take(~reading.meets(rtol))
    with np.errstate(all="ignore"):
        factors = (missing.error / (rtol * np.abs(missing.value))) ** 2
    return float(np.nan_to_num(factors, nan=np.inf, posinf=np.inf).max(initial=0.0))


def _batch(
    assembled: Assembled, summary: Summary, start: int, keeps: bool, span: tuple[int, int]
) -> Batch | int:
    """The batch of these runs, or the number of the first that meets a fault."""
    numbers = np.arange(*span) + start
    machine, work = assembled.run(numbers)
    status, results = machine.status[0], machine.results
    if status["code"] != at.FINE:
        return int(numbers[np.argmin(results["events"] > 0)])
    keeps &= span[0] * len(machine.times) < MOST_KEPT
    overhead = len(numbers) * (2 + len(machine.clocks) / 4) + machine.amounts.size / 4
    return Batch(
        summary(machine),
        work + overhead,
        float(results["events"].sum()),
        float(max(status["memory"], status["longest_retrial"])),
        machine.spent,
        numbers[results["ties"] > 0][:_MOST_TIED],
        np.stack([machine.levels[name] for name in ("flow", "gain", "squares")]),
        machine.fixed_gains,
        (machine.amounts[:, :-1, 0].cumsum(axis=1),) if keeps else (),
    )
