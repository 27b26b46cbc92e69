"""Independent tasks, run here or on an executor, with the same results either way."""

from __future__ import annotations

import pickle
import queue
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from markovrel.errors import ModelError, quoted, warn
from markovrel.support.progress import advance, listening

Task = TypeVar("Task")
Result = TypeVar("Result")

_PATIENCE = 10.0  # seconds for which a Dask scheduler may have no workers
_given_up: weakref.WeakSet[Any] = weakref.WeakSet()  # Dask clients that need no second wait


def map_tasks(
    function: Callable[[Task], Result], tasks: Sequence[Task], executor: Any, description: str
) -> list[Result]:
    """``function(task)`` for each task, in order, with progress reported as ``description``.

    ``executor`` is None, a ``concurrent.futures`` executor or a Dask client. A task that its
    workers do not finish, because one died or lacks a distribution family that only this program
    knows, is run here with a warning. So an error in the task itself is raised from here too.
    """
    check_executor(executor)
    results: dict[int, Result] = {}

    def keep(index: int, result: Result) -> None:
        results[index] = result
        advance(description, len(results), len(tasks))

    if executor is None and len(tasks) == 1:
        return [function(tasks[0])]  # its own progress says more than "0 of 1"
    advance(description, 0, len(tasks))
    calls = [partial(_quietly, function, task) for task in tasks]
    failure = None if executor is None else _on_workers(calls, executor, keep)
    for index, call in enumerate(calls):
        if index not in results:
            keep(index, call())
            if failure is not None:
                warn(
                    f"the workers could not finish ({type(failure).__name__}: {failure}), "
                    "so this process does the rest; the results are the same",
                    UserWarning,
                )
                failure = None
    return [results[index] for index in range(len(tasks))]


def check_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ModelError(
            "executor must be a running concurrent.futures executor or a Dask client, "
            f"not {quoted(executor)}"
        )


def _quietly(function: Callable[[Task], Result], task: Task) -> Result:
    with listening(None):
        return function(task)


def _submit(executor: Any, call: Callable[[], Result]) -> Any:
    from concurrent.futures import ProcessPoolExecutor

    if isinstance(executor, ProcessPoolExecutor):
        # A task that cannot be unpickled would otherwise end its worker, and the pool with it.
        return executor.submit(_unpickled, pickle.dumps(call))
    return executor.submit(call, pure=False) if _is_dask(executor) else executor.submit(call)


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info")


class _WorkerWatch:
    """Dask keeps tasks waiting for ever, in silence, on a scheduler that has no workers."""

    def __init__(self, executor: Any):
        self._executor, self._last_seen, self._warned = executor, time.monotonic(), False

    def gives_up(self) -> bool:
        client, waited = self._executor, time.monotonic() - self._last_seen
        if not _is_dask(client) or (waited < _PATIENCE and client not in _given_up):
            return False
        with suppress(Exception):  # a scheduler that is lost fails its futures
            if not client.nthreads():
                return self._deserted()
        self._last_seen = time.monotonic()
        _given_up.discard(client)
        return False

    def _deserted(self) -> bool:
        # A cluster that has asked a batch queue for workers is worth waiting for.
        if getattr(self._executor.cluster, "plan", None):
            if not self._warned:
                warn("the Dask scheduler has no workers yet; waiting for them", UserWarning)
            self._last_seen, self._warned = time.monotonic(), True
            return False
        _given_up.add(self._executor)
        return True


def _unpickled(call: bytes) -> Any:
    return pickle.loads(call)()


def _on_workers(
    calls: Sequence[Callable[[], Result]], executor: Any, keep: Callable[[int, Result], None]
) -> BaseException | None:
    """Keep each result as it comes, and return the first failure. Ctrl-C cancels what is left."""
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    pending: dict[int, Any] = {}
    failure: BaseException | None = None
    watch = _WorkerWatch(executor)
    try:
        for index, call in enumerate(calls):
            try:
                pending[index] = _submit(executor, call)
            except Exception as error:
                failure = error
                break
            pending[index].add_done_callback(lambda _, index=index: finished.put(index))
        while pending:
            try:
                index = finished.get(timeout=0.2)  # an endless wait is deaf to Ctrl-C on Windows
            except queue.Empty:
                if watch.gives_up():
                    warn(
                        "the Dask scheduler has no workers, so this process does the work; "
                        "start some with: dask worker ADDRESS",
                        UserWarning,
                    )
                    break
                continue
            try:
                result = pending[index].result()
            except Exception as error:
                failure = failure or error
            else:
                keep(index, result)
            del pending[index]
    finally:
        for future in pending.values():
            future.cancel()
    return failure
