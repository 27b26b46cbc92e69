"""Files are written whole or not at all, and text in them stays text."""

from __future__ import annotations

import os
import re
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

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
    """Write each file beside its place, and move them in only when all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            place = path.resolve()  # a link keeps pointing at the file
            if place.exists() and not place.is_file():
                raise MarkovrelError(f"cannot write {path}: it is not a regular file")
            draft = drafts[place] = place.with_name(f".markovrel-{secrets.token_hex(6)}")
            with draft.open("xb") as file:
                for piece in [content] if isinstance(content, str | bytes) else content:
                    file.write(piece.encode() if isinstance(piece, str) else piece)
            if place.exists():
                shutil.copymode(place, draft)
        for path, draft in drafts.items():
            draft.replace(path)
    except (OSError, UnicodeError) as error:
        raise MarkovrelError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()
