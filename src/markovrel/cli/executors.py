"""The options that spread a command's work over processes or a cluster."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from markovrel.errors import MarkovrelError

Jobs = Annotated[
    int | None,
    typer.Option("--jobs", "-j", metavar="N", min=1, help="Work in N processes on this machine."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at ADDRESS."),
]

_CONNECT_SECONDS = 10
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MOST_JOBS_PER_CORE = 4


@contextmanager
def open_executor(jobs: int | None, scheduler: str | None) -> Iterator[Any]:
    """The executor that --jobs or --scheduler asks for, or None for work in this process."""
    if jobs is not None and scheduler is not None:
        raise MarkovrelError("give --jobs or --scheduler, not both")
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield client
    elif jobs is not None and jobs > 1:
        with _processes(min(jobs, _MOST_JOBS_PER_CORE * (os.cpu_count() or 1))) as pool:
            yield pool
    else:
        yield None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MarkovrelError('--scheduler needs Dask: pip install "markovrel[cluster]"') from None
    connect: Any = Client
    try:
        return connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MarkovrelError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None


@contextmanager
def _processes(jobs: int) -> Iterator[Any]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    # A fork would copy the locks that the progress bar's thread holds.
    context = multiprocessing.get_context("spawn")
    ignore_ctrl_c = (signal.SIGINT, signal.SIG_IGN)
    with ProcessPoolExecutor(jobs, context, signal.signal, ignore_ctrl_c) as pool:
        try:
            with _inherited_by_workers():
                for _ in range(jobs):
                    pool.submit(os.getpid)  # starts a worker
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()  # or leaving the pool would wait for its task
            raise


@contextmanager
def _inherited_by_workers() -> Iterator[None]:
    """Workers started inside use one thread each, and leave Ctrl-C to us even while they load."""
    unset = [name for name in _THREAD_SETTINGS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    may_set_signals = threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if may_set_signals else None
    try:
        yield
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
        for name in unset:
            del os.environ[name]
