"""While one measure takes long, print those that are ready and say what is being waited for."""

from __future__ import annotations

import contextvars
import threading
import time
from collections.abc import Iterable

from markovrel.cli.output import print_tables, tell
from markovrel.numerics.arrays import Array
from markovrel.render.overview import Result, read_results, tables_for_people
from markovrel.solvers.solver import Solver

PATIENCE = 2.0  # seconds of work; a quicker answer is printed in one piece
_TICK = 0.2


def _work() -> float:
    """Seconds of work: CPU time, and a little for any time spent waiting for workers."""
    return time.process_time() + time.monotonic() / 10


class ResultReader:
    """Reads a solver's results inside a ``with`` block, in which a thread watches the time."""

    def __init__(self, solver: Solver, *, prints_early: bool):
        self._solver, self._prints_early = solver, prints_early
        self._ready: list[Result] = []
        self._printed: set[tuple[str, float | None]] = set()
        self._began = _work()
        self._current = "", self._began
        self._done = threading.Event()
        context = contextvars.copy_context()  # which holds the progress bars
        self._watcher = threading.Thread(target=context.run, args=[self._watch], daemon=True)

    def __enter__(self) -> ResultReader:
        self._watcher.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._done.set()
        self._watcher.join()
        if kind is KeyboardInterrupt:
            self._print_ready()

    def __call__(self, measure: str, times: Array | None) -> list[Result]:
        self._current = measure + "(t)" * (times is not None), _work()
        try:
            results = read_results(self._solver, measure, times)
        finally:
            self._current = "", _work()
        self._ready.extend(results)
        return results

    def not_printed(self, results: Iterable[Result]) -> list[Result]:
        return [x for x in results if (x.measure, x.t) not in self._printed]

    def _watch(self) -> None:
        start, due = time.monotonic(), 0.0
        while not self._done.wait(_TICK):
            measure, since = self._current
            if _work() - self._began < PATIENCE or _work() - since < PATIENCE / 4:
                continue
            waited = time.monotonic() - start
            if (self._print_ready() or waited > due) and measure:
                tell(f"note: working on {measure} ({waited:.0f} s so far); Ctrl-C stops")
                due = waited + min(2 * waited, 60)

    def _print_ready(self) -> bool:
        fresh = self.not_printed(list(self._ready)) if self._prints_early else []
        self._printed.update((x.measure, x.t) for x in fresh)
        print_tables(tables_for_people(fresh, self._solver.model))
        return bool(fresh)
