"""Files are written whole or not at all, and text in them stays text."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from markovrel.errors import MarkovrelError

Content = str | bytes | Iterable[str]  # a large file comes in pieces

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def inert_cell(text: str) -> str:
    """Text for a CSV cell, with an apostrophe first if a spreadsheet would take it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def plain_cell(text: str) -> str:
    """The inverse of ``inert_cell``."""
    return text.removeprefix("'") if _FORMULA.match(text) else text


def write_whole(path: str | os.PathLike[str], content: Content) -> None:
    write_together({Path(path): content})


def write_together(files: Mapping[Path, Content]) -> None:
    """Write the files, and replace none of them until all are complete.

    Content is first gathered in files that have no name, which vanish however the program ends.
    """
    path = Path()
    try:
        with ExitStack() as stack:
            gathered: dict[Path, IO[bytes]] = {}
            for path, content in files.items():
                place = path.resolve()  # a link keeps pointing at the file
                if place.exists() and not place.is_file():
                    raise MarkovrelError(f"cannot write {path}: it is not a regular file")
                file = stack.enter_context(tempfile.TemporaryFile(dir=place.parent))
                for piece in [content] if isinstance(content, str | bytes) else content:
                    file.write(piece.encode() if isinstance(piece, str) else piece)
                file.seek(0)
                gathered[place] = file
            stack.enter_context(_termination_deferred())
            drafts: dict[Path, Path] = {}
            for path, source in gathered.items():
                draft = drafts[path] = path.with_name(f".markovrel-{secrets.token_hex(6)}")
                stack.callback(draft.unlink, missing_ok=True)
                with draft.open("xb") as target:
                    shutil.copyfileobj(source, target)
                source.close()
                if path.exists():
                    shutil.copymode(path, draft)
            for path, draft in drafts.items():
                draft.replace(path)
    except (OSError, UnicodeError) as error:
        raise MarkovrelError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None


@contextmanager
def _termination_deferred() -> Iterator[None]:
    """Hold back the signals that would end the program at once, and then deliver them."""
    received: list[int] = []
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()  # no other may set a handler
    fatal = [x for x in numbers if is_main and signal.getsignal(x) is signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        for number in received:
            signal.raise_signal(number)
