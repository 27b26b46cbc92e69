"""Loops compiled by numba on first use, and threads that run them on all cores.

Importing this module does not import numba, so a model that calls no kernel never pays for it.
The threads are Python's own: numba's threading layers are not all safe after a fork, or when
several threads call them at once.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Task = TypeVar("Task")
Result = TypeVar("Result")


class Kernel(Generic[Arguments, Result]):
    """A function that is compiled when it is first called, from Python or from another kernel."""

    def __init__(self, function: Callable[Arguments, Result], *, inline: bool = False):
        update_wrapper(self, function)
        # Under these two names numba looks for a function to inline.
        self.py_func = function
        self.targetoptions = {"inline": "always" if inline else "never"}

    def _compile(self, *, cached: bool) -> Any:
        import numba

        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        return numba.njit(cache=cached, **options)(self.py_func)

    @cached_property
    def _dispatcher(self) -> Any:
        try:
            return self._compile(cached=True)
        except RuntimeError:  # no folder for the cache can be written
            return self._compile(cached=False)

    @property
    def _numba_type_(self) -> Any:
        return self._dispatcher._numba_type_

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            result: Result = self._dispatcher(*args, **kwargs)
        except OSError:  # the cache failed after all, as on a full disk
            self._dispatcher = self._compile(cached=False)
            result = self._dispatcher(*args, **kwargs)
        return result

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


def kernel(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    """Compile ``function`` on first use, and keep the machine code on disk.

    A kernel releases the GIL, checks no index, and divides by zero as numpy does. Its cache is
    renewed only when its own file changes, so it should call only kernels of the same file.
    """
    return Kernel(function)


def inlined(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    """As ``kernel``, for a small helper that is copied into each kernel that calls it."""
    return Kernel(function, inline=True)


def cores() -> int:
    """How many threads to use: the cores of this process, or fewer if OMP_NUM_THREADS says so."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(count or 1, int(wanted)), 1) if wanted.isdecimal() else count or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="markovrel")


if hasattr(os, "register_at_fork"):  # a child inherits the pool, but none of its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_threads(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """``function(task)`` for each task, in order, shared among the cores.

    The caller takes tasks too, and waits only for those that another thread has begun. So calls
    may be nested, or made from several threads. Ctrl-C is heard between two tasks.

    >>> in_threads(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    results: list[Any] = [None] * len(tasks)
    waiting = list(range(len(tasks)))[::-1]

    def work() -> None:
        try:
            while True:
                try:
                    index = waiting.pop()
                except IndexError:
                    return
                results[index] = function(tasks[index])
        finally:
            waiting.clear()  # after an error, nothing more is begun

    helpers = []
    with suppress(RuntimeError):  # no thread can be started, as when Python is shutting down
        for _ in range(min(cores(), len(tasks)) - 1 if len(tasks) > 1 else 0):
            helpers.append(_pool().submit(work))
    try:
        work()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results
