"""Long work reports its progress here; the command line listens, and a program need not."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float, float], None]  # what is being done, how much is done, of how much

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def advance(task: str, done: float, total: float) -> None:
    if (listener := _listener.get()) is not None:
        listener(task, done, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
