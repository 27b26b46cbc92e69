"""A CTMC that also jumps at set times, as in Rausand and Høyland's multiphase Markov models.

Over a gap of length g the probabilities p become p·exp(Qg), and at a date they become p·J for each
event's stochastic matrix J. The product over the calendar's cycle is the matrix P of the embedded
discrete-time chain, and a is the reward that a cycle earns from each state. Then k cycles earn
p Σ Pⁱ a, which takes log k squarings; the steady state is that of P; and a total is p (I − P)⁻¹ a.
The last two are found by GTH elimination, so nothing is subtracted anywhere.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovrel.definitions.dates import SAME_DATE
from markovrel.numerics.arrays import EPS, TINY, Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.graphs import closed_classes, reachable
from markovrel.solvers.ctmc.chain import CTMC
from markovrel.solvers.method import NotApplicable
from markovrel.solvers.scheduled.calendar import Calendar, Stretch
from markovrel.solvers.scheduled.flow import DenseFlow, Flow, SparseFlow, Still
from markovrel.support import progress

_ALWAYS_DENSE, _NEVER_DENSE = 150, 3_000  # states
# Work is counted in sparse entries, of which about 1e9 take a second.
_MOST_WORK, _CALL, _DENSE_PER_SPARSE = 6e10, 1e4, 25
_CYCLES_TO_SETTLE = 20  # what a steady state is guessed to take, when it is found by stepping
_ROWS_AT_ONCE = 4_000_000  # entries


@dataclass(frozen=True)
class Amounts:
    """Matrices of (states, columns): a reward per unit time in each regime, and at each event."""

    per_time: Sequence[Array | Sparse]
    per_event: Sequence[Array | None]

    @property
    def width(self) -> int:
        return int(self.per_time[0].shape[1])


class _Position(NamedTuple):
    """Rows of probabilities, and what each has earned."""

    rows: Array
    earned: Array


@dataclass
class ScheduledChain:
    """``rates`` has a matrix for each regime, and ``regime_at`` says which holds at some times.

    ``jumps`` are the events of the ``calendar``.
    """

    rates: Sequence[Sparse]
    regime_at: Callable[[Array], Array]
    jumps: Sequence[Sparse]
    calendar: Calendar
    initial: Array
    rtol: float

    def __post_init__(self) -> None:
        self._size = len(self.initial)
        self._is_still = not any(rates.nnz for rates in self.rates)
        self._flows: dict[bool, list[Flow]] = {}
        self._jumps = [x.toarray() if self._size <= _ALWAYS_DENSE else x for x in self.jumps]

    def in_time(self, amounts: Amounts, times: Array, *, integral: bool) -> Bounded:
        """(times, columns): the reward's rate at each time, or its amount up to then."""
        calendar, end = self.calendar, float(times[-1])
        cycles = (end - calendar.lead_in) / (calendar.period or math.inf)
        repeats = calendar.has_cycle and cycles > 2
        lead_in = calendar.until(calendar.lead_in if repeats else end)
        stretches = [(lead_in, 1.0), *([(calendar.cycle, cycles + 1)] if repeats else [])]
        dense = self._is_dense(stretches)
        late = times > lead_in.ends[-1] * (1 + SAME_DATE)
        value = np.empty((len(times), amounts.width))
        start, early = self._start(amounts), np.flatnonzero(~late)
        queries = _Queries(early, np.zeros(len(early), dtype=int), times[early], times[early])
        start = self._walk(lead_in, start, amounts, dense, (queries, value, integral))
        if late.any():
            for position, queries in self._cycles(start, amounts, times, late, dense):
                self._walk(calendar.cycle, position, amounts, dense, (queries, value, integral))
        return Bounded.within(value, self._rounding(stretches, value, dense))

    def in_the_limit(self, amounts: Amounts, times: Array) -> Bounded:
        """(times, columns): the periodic steady state, at times that follow the lead-in."""
        calendar = self.calendar
        if calendar.period is None:
            return self.steady_state(amounts).take(np.newaxis)
        start, dense = self._limit, self._is_dense([(calendar.cycle, 1.0)])
        value, places = np.empty((len(times), amounts.width)), np.arange(len(times))
        within = calendar.lead_in + (times - calendar.lead_in) % calendar.period
        reading = _Queries(places, 0 * places, within, times), value, False
        position = self._start(amounts)._replace(rows=start.value[None])
        self._walk(calendar.cycle, position, amounts, dense, reading)
        share = float((start.error / np.maximum(start.value, TINY)).max())
        return Bounded.within(value, share + self._rounding([(calendar.cycle, 1.0)], value, dense))

    def slowest_decay(self) -> Bounded:
        """The rate at which the transient states finally empty, averaged over the cycle.

        It is −log(λ) / period, where λ is the largest eigenvalue of P on those states.
        """
        matrix, start = self._embedded
        lost = self._reached(matrix, start)[0].slowest_decay()
        if (period := self.calendar.period) is None and np.isfinite(lost.value).all():
            return lost
        if period is None or not (lost.value + lost.error < 1).all():
            raise NotApplicable("almost nothing survives its set times")
        kept = 1 - lost.value - lost.error
        return Bounded(-np.log1p(-lost.value) / period, lost.error / kept / period)

    @cached_property
    def _embedded(self) -> tuple[Sparse, Array]:
        """P, or the last rates if nothing repeats; and the probabilities after the lead-in."""
        calendar = self.calendar
        if calendar.period is not None and not calendar.has_cycle:
            raise NotApplicable("the periods of its set times have no short common cycle")
        nothing = Amounts([np.zeros((self._size, 1))] * len(self.rates), [None] * len(self.jumps))
        if calendar.period is None:
            matrix = self.rates[self._last_regime]
        else:
            matrix = sparse.csr_array(self._cycle_matrix(nothing).rows)
        lead_in = calendar.until(calendar.lead_in)
        dense = self._is_dense([(lead_in, 1.0)])
        return matrix, self._walk(lead_in, self._start(nothing), nothing, dense).rows[0]

    @property
    def _last_regime(self) -> int:
        return int(self.regime_at(np.array([2 * self.calendar.lead_in + 1]))[0])

    @cached_property
    def _limit(self) -> Bounded:
        """The probabilities at the start of a late cycle."""
        matrix, start = self._embedded
        chain, states = self._reached(matrix, start)
        classes, stays = closed_classes(matrix)[states], matrix.diagonal()[states] > 0
        if not {*classes[stays].tolist(), -1}.issuperset(classes.tolist()):
            raise NotApplicable("it may not repeat with the calendar's cycle")
        return chain.steady_state(sparse.eye_array(self._size, format="csr")[states])

    def steady_state(self, amounts: Amounts) -> Bounded:
        """(columns,): the reward's rate, averaged over the calendar's cycle."""
        return self._for_ever(amounts, total=False)

    def total(self, amounts: Amounts) -> Bounded:
        return self._for_ever(amounts, total=True)

    def _start(self, amounts: Amounts) -> _Position:
        return _Position(self.initial[None], np.zeros((1, amounts.width)))

    def _for_ever(self, amounts: Amounts, *, total: bool) -> Bounded:
        calendar = self.calendar
        if calendar.period is not None and not calendar.has_cycle:
            raise NotApplicable(
                "the periods of its set times have no short common cycle, so it has no long run "
                "to average over; ask for a finite time, or give the periods a common multiple"
            )
        stretches = [(calendar.until(calendar.lead_in), 1.0)]
        stretches += [(calendar.cycle, _CYCLES_TO_SETTLE)] if calendar.period else []
        dense = self._is_dense(stretches)
        rows, earned = self._walk(stretches[0][0], self._start(amounts), amounts, dense)
        found = self._after_lead_in(rows, amounts, dense, total=total)
        value, error = found.plus(Bounded.exact(earned[0])) if total else found
        rounding = Bounded.within(value, self._rounding(stretches, value, dense)).error
        return Bounded(value, error + rounding)

    def _after_lead_in(self, rows: Array, amounts: Amounts, dense: bool, *, total: bool) -> Bounded:
        period, found = self.calendar.period, None
        if period is None:
            matrix, weights = self.rates[self._last_regime], amounts.per_time[self._last_regime]
        elif dense or self._is_still or not (found := self._settled(rows, amounts, total=total)):
            matrix, weights = self._cycle_matrix(amounts)
        if found is None:
            chain, states = self._reached(sparse.csr_array(matrix), rows[0])
            weights = weights[states]
            found = chain.total(weights) if total else chain.steady_state(weights)
        return found if total else found.over(Bounded.exact(np.array(period or 1.0)))

    def _reached(self, matrix: Sparse, start: Array) -> tuple[CTMC, Array]:
        """The chain on the states that it can reach: the dates rule out many that the graph has."""
        states = np.flatnonzero(reachable(matrix, start > 0))
        return CTMC(matrix[states][:, states], start[states], self.rtol), states

    def _cycle_matrix(self, amounts: Amounts) -> _Position:
        if self._is_still and self._size > _ALWAYS_DENSE:
            rows = sparse.eye_array(self._size, format="csr")
            earned = sparse.csr_array((self._size, amounts.width))
            per_event = [None if x is None else sparse.csr_array(x) for x in amounts.per_event]
            amounts = Amounts([sparse.csr_array(x) for x in amounts.per_time], per_event)
        elif self._size <= _NEVER_DENSE:
            rows, earned = np.eye(self._size), np.zeros((self._size, amounts.width))
        else:
            raise NotApplicable(
                f"its {self._size:,} states do not settle within the cycles that can be stepped "
                "through; ask for a finite time"
            )
        return self._walk(self.calendar.cycle, _Position(rows, earned), amounts, dense=True)

    def _settled(self, rows: Array, amounts: Amounts, *, total: bool) -> Bounded | None:
        """Power iteration, until the states that can still be left keep their shape.

        That is the steady state, or the quasi-stationary distribution, of which a fixed share is
        absorbed in each cycle. The rest is then a geometric series.
        """
        cycle, live, nothing = self.calendar.cycle, self._can_be_left, np.zeros((1, amounts.width))
        allowed = _MOST_WORK if self._size > _NEVER_DENSE else self._dense_work([(cycle, 1.0)])
        absorbed, rows, earned, last = rows * ~live, rows * live, nothing, math.inf
        for _ in range(int(allowed / self._sparse_work([(cycle, 1.0)]))):
            after, gain = self._walk(cycle, _Position(rows, nothing), amounts, dense=False)
            lost, kept = after * ~live, after * live
            with np.errstate(all="ignore"):
                before, shape = rows / rows.sum(), kept / kept.sum()
                change = float(np.where(shape > TINY, np.abs(before / shape - 1), 0.0).max())
            error = 0.0 if kept.sum() < TINY else change / max(1 - change / last, EPS)
            if error < self.rtol / 100 or change < 100 * EPS:
                error = self.rtol / 10 if kept.sum() >= TINY else 0.0
                break
            absorbed, rows, earned, last = absorbed + lost, kept, earned + gain, change or math.inf
        else:
            return None
        cycles = rows.sum() / lost.sum() if lost.any() else math.inf
        rate = absorbed + (cycles * lost if lost.any() else rows)
        rate = self._walk(cycle, _Position(rate, nothing), amounts, dense=False).earned
        rest = cycles * gain if lost.any() else nothing
        value = np.where(rate > 0, np.inf, earned + rest) if total else rate
        return Bounded.within(value[0], error)

    @cached_property
    def _can_be_left(self) -> Array:
        moves = (x - sparse.diags_array(x.diagonal()) for x in (*self.rates, *self.jumps))
        return np.asarray(sum(x.sum(axis=1) for x in moves) > 0)

    def _cycles(
        self, start: _Position, amounts: Amounts, times: Array, late: Array, dense: bool
    ) -> Iterator[tuple[_Position, _Queries]]:
        """The start of each cycle in which a time falls, with those times."""
        period, lead_in = self.calendar.period or 0.0, self.calendar.lead_in
        places = np.flatnonzero(late)
        counts = (times[places] * (1 + SAME_DATE) - lead_in) // period
        within = times[places] - counts * period
        distinct, row = np.unique(counts, return_inverse=True)
        if not dense:
            done = 0
            for number, count in enumerate(distinct.astype(int).tolist()):
                for done in range(done + 1, count + 1):  # noqa: B020
                    start = self._walk(self.calendar.cycle, start, amounts, dense)
                    progress.advance("Stepping through the dates", done, distinct[-1])
                own = row == number
                yield start, _Queries(places[own], 0 * row[own], within[own], times[places[own]])
            return
        matrix, gain = (_as_array(x) for x in self._cycle_matrix(amounts))
        rows, earned = (np.repeat(x, len(distinct), axis=0) for x in start)
        while distinct.any():
            matrix /= matrix.sum(axis=1, keepdims=True)  # or its rounding would double each time
            odd = distinct % 2 == 1
            earned[odd] += rows[odd] @ gain
            rows[odd] = rows[odd] @ matrix
            matrix, gain, distinct = matrix @ matrix, gain + matrix @ gain, distinct // 2
        yield _Position(rows, earned), _Queries(places, row, within, times[places])

    def _walk(
        self,
        stretch: Stretch,
        start: _Position,
        amounts: Amounts,
        dense: bool,
        reading: tuple[_Queries, Array, bool] | None = None,
    ) -> _Position:
        """Follow rows through a stretch. With ``reading``, write the answers to its queries."""
        flows, (rows, earned) = self._flows_of(dense), start
        regimes = self.regime_at(stretch.starts + stretch.gaps / 2)
        for regime in np.unique(regimes).tolist():
            flows[regime].prepare(stretch.gaps[regimes == regime])
        reader = None if reading is None else _Reader(self, flows, amounts, stretch, *reading)
        steps = zip(stretch.gaps.tolist(), regimes.tolist(), stretch.events, strict=True)
        for step, (gap, regime, events) in enumerate(steps):
            if reader is not None:
                reader.note(step, rows, earned)
            if gap:
                rows, area = flows[regime].across(rows, gap)
                earned = earned + area @ amounts.per_time[regime]
            for event in events:
                if (amount := amounts.per_event[event]) is not None:
                    earned = earned + rows @ amount
                rows = rows @ self._jumps[event]
        if reader is not None:
            reader.note(len(stretch.gaps), rows, earned)
            reader.finish()
        return _Position(rows, earned)

    def _flows_of(self, dense: bool) -> list[Flow]:
        if dense not in self._flows:
            kind = DenseFlow if dense else SparseFlow
            self._flows[dense] = [kind(x) if x.nnz else Still(x) for x in self.rates]
        return self._flows[dense]

    def _is_dense(self, stretches: Sequence[tuple[Stretch, float]]) -> bool:
        """Whether matrices cost less than stepping through each stretch that many times."""
        stepping = self._sparse_work(stretches)
        if self._size <= _NEVER_DENSE:
            return self._size <= _ALWAYS_DENSE or self._dense_work(stretches) < stepping
        if stepping > 10 * _MOST_WORK:
            raise NotApplicable(
                f"stepping its {self._size:,} states through the dates would take hours; "
                "ask for an earlier time"
            )
        return False

    @cached_property
    def _fastest(self) -> float:
        return max(float(rates.sum(axis=1).max()) for rates in self.rates)

    def _products(self, stretch: Stretch) -> float:
        """How many sparse products a stretch takes."""
        return float((self._fastest * stretch.gaps + (1 if self._is_still else 30)).sum())

    def _sparse_work(self, stretches: Sequence[tuple[Stretch, float]]) -> float:
        entries = max(x.nnz for x in (*self.rates, *self.jumps)) + 4 * self._size + _CALL
        return float(entries * sum(self._products(x) * count for x, count in stretches))

    def _dense_work(self, stretches: Sequence[tuple[Stretch, float]]) -> float:
        squarings = 4 * math.log2(2 + self._fastest * max(x.gaps.max() for x, _ in stretches)) + 60
        products = sum(2 * len(x.gaps) + 2 * math.log2(1 + count) for x, count in stretches)
        products += 0 if self._is_still else squarings * len(self.rates)
        return float(products * self._size**3 / _DENSE_PER_SPARSE)

    def _rounding(
        self, stretches: Sequence[tuple[Stretch, float]], value: Array, dense: bool
    ) -> Array:
        """The relative error: a few roundings in each step, which a value of e⁻ˣ feels x times."""
        steps: float = sum(len(x.gaps) for x, _ in stretches)
        if not dense:
            steps += math.sqrt(sum(self._products(x) * count for x, count in stretches))
        with np.errstate(invalid="ignore"):
            decay = np.abs(np.log(np.clip(np.abs(value), TINY, 1.0)))
        lengths = max(self._regime_rounding(x) for x, _ in stretches) * (1 + decay)
        return np.asarray(
            2e-13 + EPS * (steps / 4 + 40 * (math.sqrt(self._size) + decay) + lengths)
        )

    def _regime_rounding(self, stretch: Stretch) -> float:
        """By how many roundings the length of a regime may be off, as a difference of two dates."""
        if len(self.rates) < 2:
            return 0.0
        regimes = self.regime_at(stretch.starts + stretch.gaps / 2)
        changes = stretch.ends[np.flatnonzero(np.diff(regimes))]
        return float(np.max(4 * changes[1:] / np.diff(changes), initial=0.0))


class _Queries(NamedTuple):
    """Times to answer: each one's place in the result, its row, and its time within the stretch."""

    places: Array
    rows: Array
    within: Array
    times: Array


class _Reader:
    """Collects the rows at the last date before each time, and follows them on together."""

    def __init__(
        self,
        chain: ScheduledChain,
        flows: Sequence[Flow],
        amounts: Amounts,
        stretch: Stretch,
        queries: _Queries,
        result: Array,
        integral: bool,
    ):
        self._flows, self._amounts, self._queries = flows, amounts, queries
        self._result, self._integral = result, integral
        steps, self._spans = stretch.locate(queries.within, SAME_DATE * queries.times)
        self._regimes = chain.regime_at(queries.within + 4 * SAME_DATE * queries.times)
        order = np.argsort(steps, kind="stable")
        distinct, firsts = np.unique(steps[order], return_index=True)
        self._at_step = dict(zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False))
        self._waiting: list[tuple[Array, Array]] = []
        self._entries = 0

    def note(self, step: int, rows: Array, earned: Array) -> None:
        if (due := self._at_step.get(step)) is None:
            return
        own = self._queries.rows[due]
        self._result[self._queries.places[due]] = earned[own] if self._integral else 0.0
        for part in np.array_split(due, 1 + len(due) * rows.shape[1] // _ROWS_AT_ONCE):
            self._waiting.append((part, rows[self._queries.rows[part]]))
            self._entries += len(part) * rows.shape[1]
            if self._entries > _ROWS_AT_ONCE:
                self.finish()

    def finish(self) -> None:
        if not self._waiting:
            return
        due, rows = (np.concatenate(x) for x in zip(*self._waiting, strict=True))
        self._waiting, self._entries = [], 0
        for regime in np.unique(self._regimes[due]).tolist():
            own = self._regimes[due] == regime
            shares = self._flows[regime].each(rows[own], self._spans[due[own]])[self._integral]
            self._result[self._queries.places[due[own]]] += shares @ self._amounts.per_time[regime]


def _as_array(matrix: Array | Sparse) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)  # type: ignore[union-attr]
