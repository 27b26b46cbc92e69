"""What a study has found at its points, and one warning for each kind of trouble."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from markovrel.errors import AccuracyWarning, MarkovrelError, ModelError, ModelWarning, warn
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.studies.queries import Keys, Query, QueryResult

MOST_VALUES = 20_000_000  # of one measure: points × times × states
_SHOWN = 5

Outcome = QueryResult | MarkovrelError


class GridResults:
    """Readings by point, time and key. ``inputs`` has the points' values, by the user's names."""

    def __init__(self, queries: Sequence[Query], inputs: Mapping[str, Array]):
        self._inputs = inputs
        self._count = len(next(iter(inputs.values())))
        self._solved = {x: np.zeros((self._count, len(x.times)), dtype=bool) for x in queries}
        self._columns: dict[Query, dict[str | None, Bounded]] = {x: {} for x in queries}
        self._failures: dict[int, MarkovrelError] = {}
        self._misses: list[tuple[Query, int, QueryResult]] = []

    def unsolved(self) -> Array:
        """(queries, points): where some time still lacks its value."""
        return np.array([~solved.all(axis=1) for solved in self._solved.values()])

    def keep(self, query: Query, index: Array, places: Array, keys: Keys, reading: Bounded) -> None:
        """Store a reading of the shape (points, times, keys)."""
        solved, columns = self._solved[query], self._columns[query]
        check_size(solved.size * len({*columns, *keys}))
        cells = (index, places[0]) if len(places) == 1 else np.ix_(index, places)
        solved[cells] = True
        for number, key in enumerate(keys):
            if key not in columns:  # a state that a point lacks has probability 0 there
                columns[key] = Bounded.exact(np.zeros(solved.shape))
            for whole, part in zip(columns[key], reading, strict=True):
                whole[cells] = part[:, 0, number] if len(places) == 1 else part[..., number]

    def note(self, query: Query, point: int, outcome: Outcome) -> None:
        """Store what came of solving one point alone."""
        if isinstance(outcome, MarkovrelError):
            self._failures.setdefault(point, outcome)
            return
        places, reading = np.arange(len(query.times)), outcome.reading.take(None)
        self.keep(query, np.array([point]), places, outcome.keys, reading)
        if not outcome.met:
            self._misses.append((query, point, outcome))

    def table(self, query: Query) -> tuple[Keys, Bounded]:
        """The keys, and the reading (points, times, keys), which is NaN at a bad point."""
        solved, columns = self._solved[query], self._columns[query]
        if not columns and solved.any():  # the causes of failure, where no state is down
            return [], Bounded.exact(np.zeros((*solved.shape, 0)))
        if not columns:
            columns = {None: Bounded.exact(np.full(solved.shape, np.nan))}
        reading = Bounded(*(np.stack(x, axis=-1) for x in zip(*columns.values(), strict=True)))
        reading.value[~solved] = reading.error[~solved] = np.nan
        return list(columns), reading

    def report(self, noun: str, consequence: str) -> None:
        """Warn of bad points and missed tolerances. With nothing solved at all, raise instead."""
        failures = sorted(self._failures.items())
        if failures and not any(solved.any() for solved in self._solved.values()):
            point, error = failures[0]
            raise type(error)(f"no {noun} can be solved; at {self._place(point)}: {error}")
        if failures:
            # The first point of each cause comes before the repeats.
            firsts = sorted({str(error): point for point, error in reversed(failures)}.values())
            shown = dict.fromkeys([*firsts[:_SHOWN], *(point for point, _ in failures[:_SHOWN])])
            lines = [f"at {self._place(x)}: {self._failures[x]}" for x in shown][:_SHOWN]
            warn(self._summary(len(failures), f"{noun}s {consequence}", lines), ModelWarning)
        if self._misses:
            count = len({point for _, point, _ in self._misses})
            lines = [self._miss(*miss) for miss in self._misses[:_SHOWN]]
            what = f"{noun}s missed the tolerance, though the stated errors hold"
            warn(self._summary(count, what, lines), AccuracyWarning)

    def _summary(self, count: int, what: str, lines: list[str]) -> str:
        more = ["..."] if count > len(lines) else []
        return "\n  ".join([f"{count:,} of {self._count:,} {what}:", *lines, *more])

    def _place(self, point: int) -> str:
        values = ((name, column.item(point)) for name, column in self._inputs.items())
        return ", ".join(f"{k}={x:.12g}" if isinstance(x, float) else f"{k}={x}" for k, x in values)

    def _miss(self, query: Query, point: int, answer: QueryResult) -> str:
        value, error = answer.reading
        with np.errstate(all="ignore"):
            relative = np.where(error == 0, 0.0, error / np.abs(value))
        row, column = np.unravel_index(np.argmax(relative), value.shape)
        when = f", t={query.times[row]:g}" if query.times[row] < np.inf else ""
        return (
            f"at {self._place(point)}{when}: {query.label(answer.keys[int(column)])} is "
            f"{value[row, column]:.6g} ± {error[row, column]:.2g} by the {answer.method} method"
        )


def check_size(values: int) -> None:
    if values > MOST_VALUES:
        raise ModelError(
            f"the study has {values:,} values of a measure, and the limit is {MOST_VALUES:,}; "
            "take fewer points or times"
        )
