"""Independent tasks, run here or on an executor, with the same results either way."""

from __future__ import annotations

import pickle
import queue
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from markovrel.errors import ModelError, quoted, warn
from markovrel.support.progress import advance, listening

Task = TypeVar("Task")
Result = TypeVar("Result")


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
    is_dask = hasattr(executor, "scheduler_info")
    return executor.submit(call, pure=False) if is_dask else executor.submit(call)


def _unpickled(call: bytes) -> Any:
    return pickle.loads(call)()


def _on_workers(
    calls: Sequence[Callable[[], Result]], executor: Any, keep: Callable[[int, Result], None]
) -> BaseException | None:
    """Keep each result as it comes, and return the first failure. Ctrl-C cancels what is left."""
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    pending: dict[int, Any] = {}
    failure: BaseException | None = None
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
