"""Loops compiled by numba on first use, and threads that run them on all cores.

Importing this module does not import numba, so a model that calls no kernel never pays for it.
The threads are Python's own: numba's threading layers are not all safe after a fork, or when
several threads call them at once.
"""

from __future__ import annotations

import inspect
import os
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Task = TypeVar("Task")
Result = TypeVar("Result")


class CompiledFunction(Generic[Arguments, Result]):
    """A function that is compiled when it is first called, from Python or from another kernel."""

    def __init__(
        self, function: Callable[Arguments, Result], *, inline: bool = False, **options: bool
    ):
        update_wrapper(self, function)
        self._options = options
        # Under these two names numba looks for a function to inline.
        self.py_func = function
        self.targetoptions = {"inline": "always" if inline else "never"}

    def _compile(self, *, cached: bool) -> Any:
        import numba

        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        return numba.njit(**{"cache": cached, **options, **self._options})(self.py_func)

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


def kernel(function: Callable[Arguments, Result]) -> CompiledFunction[Arguments, Result]:
    """Compile ``function`` on first use, and keep the machine code on disk.

    A kernel releases the GIL, checks no index, and divides by zero as numpy does. Its cache is
    renewed only when its own file changes, so it should call only kernels of the same file.
    """
    return CompiledFunction(function)


def inlined(function: Callable[Arguments, Result]) -> CompiledFunction[Arguments, Result]:
    """As ``kernel``, for a small helper that is copied into each kernel that calls it."""
    return CompiledFunction(function, inline=True)


class _PackageKernel(CompiledFunction[Arguments, Result]):
    def _compile(self, *, cached: bool) -> Any:
        # numba names its cache after the function, so the name takes in the package's sources.
        original, sources = (
            self.py_func,
            sorted(Path(inspect.getfile(self.py_func)).parent.glob("*.py")),
        )
        renamed = FunctionType(original.__code__, original.__globals__, original.__name__)
        renamed.__qualname__ += f"_{zlib.crc32(b''.join(x.read_bytes() for x in sources)):08x}"
        return CompiledFunction(renamed, **self._options)._compile(cached=cached)


def package_kernel(function: Callable[Arguments, Result]) -> CompiledFunction[Arguments, Result]:
    """As ``kernel``, for the entry to subroutines that are spread over the files of its package.

    None of them can allocate an array. In return, passing one costs no reference count.
    """
    return _PackageKernel(function, _nrt=False)


_SUBROUTINE = {"cache": False, "_nrt": False, "no_cpython_wrapper": True}


def subroutine(function: Callable[..., Result]) -> CompiledFunction[..., Result]:
    """A part of a ``package_kernel``. Python cannot call it."""
    return CompiledFunction(function, **_SUBROUTINE)


def subroutine_inlined(function: Callable[..., Result]) -> CompiledFunction[..., Result]:
    """As ``subroutine``, with its machine code copied into each caller."""
    return CompiledFunction(function, forceinline=True, **_SUBROUTINE)


class _ByReference:
    """In a ``package_kernel``: a named tuple that subroutines get as one pointer, until it ends."""

    @property
    def _numba_type_(self) -> Any:
        from markovrel.numerics.references import function_type

        return function_type()

    def __call__(self, fields: Task) -> Task:
        return fields


by_reference = _ByReference()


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
            helpers.append(_pool().submit(copy_context().run, work))  # with numpy's errstate
    try:
        work()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results
