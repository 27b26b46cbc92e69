"""TransientRuns estimators: readings at given times, and up to them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from markovrel.distributions.base import Distribution, atoms_of, breakpoints_of, has_atoms
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.method import NOT_WORKING, RewardStructure
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.estimator import Estimator, Reader, Reading
from markovrel.solvers.simulation.hazards import TOLERANCE
from markovrel.solvers.simulation.listed import ListedProgram
from markovrel.solvers.simulation.program import Counter, Program
from markovrel.solvers.simulation.replications import Batch, Runs
from markovrel.solvers.simulation.sample import Sample
from markovrel.solvers.simulation.subject import Subject, complement

_AT, _UNTIL = range(2)  # the first axis of a sample, which is then by time and by counter
FEW_TIMES = 16  # at which every usual reward is counted, and each run's downtime is kept
_MOST_KEPT = 8  # sets of runs
_MOST_SPLITS = 4  # horizons at which one reading may turn to splitting
_WINDOW = 0.04  # of the shortest mean time in the model
_NOTABLE = 0.05  # the chance of a fixed time that is enough to make a jump
_MOST_JUMPS = 200

Prepared = tuple[Estimator, Reader, int]


class TransientRuns:
    def __init__(self, subject: Subject):
        self._subject, self._program = subject, subject.program
        self._estimators: dict[Hashable, Estimator] = {}

    def instantaneous(self, reward: RewardStructure, times: Array) -> Reading:
        if reward.each:
            estimator, read, column = self._in_each_state(reward, times)
            return estimator.plain(read, column)
        counts = self._program.counter(self._program.graph.copy(), reward).per_firing > 0
        prepare = self._firings if counts else partial(self._amounts, _AT)
        return self._read(prepare, reward, times)

    def cumulative(self, reward: RewardStructure, times: Array) -> Reading:
        return self._read(partial(self._amounts, _UNTIL), reward, times)

    def downtimes(self, times: Array) -> Estimator:
        """The runs whose batches keep the time not up by each of a few times."""
        return self._amounts(_UNTIL, NOT_WORKING, times)[0]

    def _read(
        self,
        prepare: Callable[[RewardStructure, Array], Prepared],
        reward: RewardStructure,
        times: Array,
    ) -> Reading:
        """Plain runs, and splitting up to each time by which they see too few failures."""
        estimator, read, column = prepare(reward, times)
        if not self._subject.is_about_failure(reward):
            return estimator.plain(read, column)
        rare = estimator.out_of_reach(read)[:, 0] & (times > 0)
        if len(times) > FEW_TIMES and not rare[-1] and not self._subject.settings.rtol:
            rare[:] = False  # every curve begins so
        best = Bounded(np.zeros((len(times), 1)), np.full((len(times), 1), np.inf))
        split, open_times = None, rare.copy()
        for _ in range(_MOST_SPLITS):
            if not open_times.any():
                break
            count = int(np.flatnonzero(open_times)[-1]) + 1
            early, read_early, place = prepare(reward, times[:count])
            if (found := early.split(read_early, place)) is not None:
                split, seen = found, np.flatnonzero(found.bounded.value[:, 0] > 0)
                better = found.bounded.take(seen).or_better(best.take(seen))
                best.value[seen], best.error[seen] = better
            open_times &= ~best.meets(self._subject.settings.rtol or 0.1)[:, 0]
            open_times[count - 1 if found else 0 :] = False
            open_times &= times < times[count - 1] / 2 if len(times) > FEW_TIMES else True
        if split is None:
            return estimator.plain(read, column)
        plain = estimator.plain(lambda *given: read(*given).take(~rare), column).batch
        return Reading(read(plain, 1.0).or_better(best), split.batch, split.weight)

    def _kept(self, key: Hashable, make: Callable[[], Estimator]) -> Estimator:
        estimator = self._estimators.pop(key, None) or make()
        self._estimators[key] = estimator
        for old in list(self._estimators)[:-_MOST_KEPT]:
            self._estimators.pop(old, None)
        return estimator

    def _after_start(self, times: Array, amount: Array | float) -> Array:
        """``amount`` for each time, but nothing at t = 0 if every run is the same there."""
        alike = times[0] == 0 and self._program.starts_alike
        return np.where((times[:, None] == 0) & alike, 0.0, amount)

    def _amounts(self, side: int, reward: RewardStructure, times: Array) -> Prepared:
        subject, other = self._subject, complement(reward)
        few = len(times) <= FEW_TIMES
        rewards, column = subject.among(other or reward) if few else ([other or reward], 0)

        def read(column: int, side: int, batch: Batch, weight: float) -> Bounded:
            counter: Counter = estimator.runs.experiment.counters[column]
            sample = batch.sample.take((side, slice(None), slice(column, column + 1)))
            if other is not None:
                sample = sample.subtracted_from(times[:, None] if side == _UNTIL else 1.0)
            most = self._after_start(times, counter.per_firing if side else counter.spread)
            least = most * weight
            most = most + counter.spread * times[:, None] * side
            return sample.interval(least, most * weight)

        def make() -> Estimator:
            experiment = subject.experiment(rewards, times)
            keeps = few and not subject.until_failure
            runs = Runs(experiment, at_and_until, subject.settings, keeps=keeps)
            return Estimator(runs, _at_last_time)

        estimator = self._kept((times.tobytes(), *map(subject.key, rewards)), make)
        return estimator, partial(read, column, side), column

    def _in_each_state(self, reward: RewardStructure, times: Array) -> Prepared:
        assert isinstance(self._program, ListedProgram)
        process = self._program.process
        possible = np.isin(np.arange(len(process.names)), process.owner)
        unseen = self._after_start(times, possible * float(possible.sum() > 1))

        def read(batch: Batch, _: float = 1.0) -> Bounded:
            return batch.sample.interval(unseen)

        def make() -> Estimator:
            experiment = self._subject.experiment([reward], times)
            summary = partial(state_counts, len(process.names))
            return Estimator(Runs(experiment, summary, self._subject.settings), read)

        return self._kept((times.tobytes(), "each"), make), read, 0

    def _firings(self, reward: RewardStructure, times: Array) -> Prepared:
        """The rate of a reward that counts firings.

        Each run gives its rate of them at t: for a clock, the hazard at its age. A fixed time has
        no hazard, so its firings are counted in a short window after t. Those that come at a set
        instant are no part of any rate.
        """

        def make() -> Estimator:
            width = _WINDOW * _shortest_time(self._subject) * self._program.has_fixed_times
            windows = _windows(self._program, times, width) if width else times * 0
            keys = {"mode": at.RATES, "start": width, "windows": windows}
            experiment = self._subject.experiment([reward], times, **keys)
            runs = Runs(experiment, _rates, self._subject.settings)
            return Estimator(runs, lambda batch: batch.sample.take(-1).interval())

        estimator = self._kept((times.tobytes(), "rate", self._subject.key(reward)), make)
        experiment = estimator.runs.experiment
        counter, hazards = experiment.counters[0], _typical_hazards(self._program, reward, times)
        if experiment.start and _counts_fixed(self._program, reward):
            hazards = hazards + 4 / experiment.windows  # type: ignore[operator]
        most = self._after_start(times, (counter.spread + counter.per_firing * hazards)[:, None])

        def read(batch: Batch, weight: float) -> Bounded:
            value, error = batch.sample.interval(most * weight)
            return Bounded(value, error + 10 * TOLERANCE * np.abs(value))

        return estimator, read, 0


def at_and_until(machine: Machine) -> Sample:
    values = np.stack([machine.rates[:, :-1], machine.amounts[:, :-1].cumsum(axis=1)])
    return Sample.of(np.ascontiguousarray(np.moveaxis(values, 1, -1)))


def _at_last_time(batch: Batch) -> Bounded:
    """With no room for what is unseen, but unsure of whatever has always been 0."""
    value, error = batch.sample.take((slice(None), -1)).interval()
    return Bounded(value, np.where(value.any(axis=0), error, np.inf))


def _rates(machine: Machine) -> Sample:
    return Sample.of(np.ascontiguousarray(np.moveaxis(machine.rates[:, :-1], 0, -1)))


def state_counts(width: int, machine: Machine) -> Sample:
    """The share of runs in each state at each time, from a counter that numbers the states."""
    states = machine.rates[:, :-1, 0].astype(int)
    runs, times = states.shape
    counts = np.bincount((states + width * np.arange(times)).ravel(), minlength=times * width)
    table = np.stack([runs - counts, counts], axis=-1).reshape(times, width, 2)
    return Sample.counted(np.array([0.0, 1.0]), table, runs)


def _counted_timers(program: Program, reward: RewardStructure) -> list[int]:
    """The clocks whose firings may earn something."""
    if isinstance(program, ListedProgram):
        return list(np.unique(program.fired[program.per_edge(reward) > 0]))
    earning = program.per_label(reward)[program.outcomes["label"]] > 0
    if reward.failures:
        repair = program.labels.index("repair") + 1 if "repair" in program.labels else -1
        earning |= program.outcomes["label"] != repair
    return [i for i, x in enumerate(program.timers) if earning[x.first : x.last].any()]


def _counts_fixed(program: Program, reward: RewardStructure) -> bool:
    timed = program.timed
    return any(has_atoms(timed[i]) for i in _counted_timers(program, reward) if i in timed)


def _typical_hazards(program: Program, reward: RewardStructure, times: Array) -> Array:
    """At each time, about the greatest hazard of a clock that earns something."""
    hazards, seen = [np.zeros(len(times))], set()
    paces = program.paces()
    for number in _counted_timers(program, reward):
        law = program.timers[number].law
        if law is None:
            hazards.append(np.full(len(times), paces[number]))
        elif isinstance(law, Distribution):
            if law not in seen:
                ages = np.minimum(times[:, None], law.ppf([0.1, 0.5, 0.9]))
                survival = law.sf(ages)
                hazards.append(
                    (law.pdf(ages) / np.where(survival > 0, survival, np.inf)).max(axis=1)
                )
            seen.add(law)
        elif callable(law):
            hazards.append(paces[number] * np.broadcast_to(law(times), times.shape))
    return np.asarray(np.max(hazards, axis=0))


def _windows(program: Program, times: Array, width: float) -> Array:
    """Windows that end before the rate can next jump: at a corner plus any sum of fixed times."""
    end = times[-1] + width
    atoms = [atoms_of(distribution) for distribution in program.distributions]
    steps = np.unique(np.concatenate([values[chances > _NOTABLE] for values, chances in atoms]))
    corners = [breakpoints_of(distribution) for distribution in program.distributions]
    turns = [rate.breakpoints(end) for rate in program.varying]
    turns += [dates.until(end) for dates in program.dates if dates.count_until(end) < 1e6]
    jumps = new = np.concatenate([[0.0], *turns, *(x for x in corners if len(x) <= 1 / _NOTABLE)])
    for _ in range(_MOST_JUMPS):
        new = np.setdiff1d(np.add.outer(new[new < end][:_MOST_JUMPS], steps), jumps)
        jumps = np.append(jumps, new)
    jumps = np.append(np.sort(jumps), np.inf)
    following = jumps[np.searchsorted(jumps, times * (1 + at.INSTANT), "right")]
    return np.asarray(np.minimum(following - times, width))


def _shortest_time(subject: Subject) -> float:
    program, classes = subject.program, subject.classification
    means = [distribution.mean() for distribution in program.distributions]
    if classes is not None:
        means += list(np.unique(classes.longest_stay))
    else:
        rates = zip(program.timers, program.paces(), strict=True)
        means += [1 / pace for timer, pace in rates if timer.law is None and pace > 0]
    return min((x for x in means if 0 < x < np.inf), default=1.0)
