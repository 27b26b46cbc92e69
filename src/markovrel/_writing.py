"""Files are written whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path

from markovrel.errors import MarkovrelError


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    write_together({Path(path): content})


def write_together(files: Mapping[Path, str | bytes]) -> None:
    """Write each file beside its place, and move them in only when all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            place = path.resolve()  # a link keeps pointing at the file
            if place.exists() and not place.is_file():
                raise MarkovrelError(f"cannot write {path}: it is not a regular file")
            draft = drafts[place] = place.with_name(f".markovrel-{secrets.token_hex(6)}")
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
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
