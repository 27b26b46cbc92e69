"""Results go to stdout. Warnings, notes and progress go to stderr."""

from __future__ import annotations

import io
import sys
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from markovrel.errors import AccuracyWarning, ModelWarning, Note, PluginWarning
from markovrel.render.tables import Format, Table, printable
from markovrel.support.progress import listening

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE = 0.5  # seconds of work before a bar is worth drawing


class _Bars:
    """A bar for each task under way. They give way to anything that is printed."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._display: Progress | None = None
        self._lock = threading.Lock()  # early results are printed from another thread

    def advance(self, task: str, done: float, total: float) -> None:
        with self._lock:
            self._advance(task, done, total)

    def _advance(self, task: str, done: float, total: float) -> None:
        if self._display is None:
            if done >= total or time.monotonic() - self._began < _PATIENCE:
                return
            self._display = _display()
            self._display.start()
        known = {shown.description: shown.id for shown in self._display.tasks}
        task = printable(task)
        bar = known[task] if task in known else self._display.add_task(task)
        self._display.update(bar, completed=done, total=total, visible=done < total)

    def clear(self) -> None:
        with self._lock:
            if self._display is not None:
                self._display.stop()
            self._display = None


def _display() -> Progress:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )


_bars: ContextVar[_Bars | None] = ContextVar("bars", default=None)


@contextmanager
def progress_on_terminal() -> Iterator[None]:
    bars = _Bars()
    token = _bars.set(bars)
    try:
        with listening(bars.advance if sys.stderr.isatty() else None):
            yield
    finally:
        bars.clear()
        _bars.reset(token)


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Show each warning once, without the file and line that mean nothing to a user."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tell(f"{'note' if isinstance(message, Note) else 'warning'}: {message}")

    with warnings.catch_warnings():
        for category in (AccuracyWarning, ModelWarning, PluginWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        yield


def say(text: str = "") -> None:
    """Print a result."""
    _clear_bars()
    print(text, flush=True)


def say_as(format: str, text: str) -> None:
    """Print a result. What is not for people is UTF-8, whatever the console's encoding."""
    if format != Format.TEXT and isinstance(sys.stdout, io.TextIOWrapper):
        console = sys.stdout.encoding
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        say(text)
        sys.stdout.reconfigure(encoding=console, errors="backslashreplace")
    else:
        say(text)


def tell(message: str) -> None:
    """Print a remark on stderr, where it cannot spoil a result that a program reads."""
    _clear_bars()
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def print_table(table: Table, format: Format = Format.TEXT) -> None:
    say_as(format, table.formatted(format))


def print_tables(tables: Iterable[Table], format: Format = Format.TEXT) -> None:
    """The tables that have rows, each followed by an empty line."""
    for table in tables:
        if table.rows:
            say_as(format, table.formatted(format) + "\n")


def _clear_bars() -> None:
    if (bars := _bars.get()) is not None:
        bars.clear()
