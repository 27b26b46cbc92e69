"""From a file to its text, in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import io
import re
import stat
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from markovrel.errors import ModelError
from markovrel.support import limits
from markovrel.support.progress import advance

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_STRAY = re.compile("[\udc80-\udcff]+")
_NOT_TEXT = "the file is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8"
_PADDING = "\x00\x1a"  # what old programs leave at the end of a file


@contextmanager
def _opened(path: Path, limit: int) -> Iterator[BinaryIO]:
    try:
        facts = path.stat()
        if not stat.S_ISREG(facts.st_mode):  # a pipe or a device may never end
            raise ModelError("it is not a regular file")
        if facts.st_size > limit:
            raise ModelError(f"the file has {facts.st_size:,} bytes; the limit is {limit:,}")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}") from None
    except UnicodeError:
        raise ModelError("the file is not text in one encoding; save it as UTF-8") from None


def read_bytes(path: Path) -> bytes:
    with _opened(path, limits.FILE_BYTES) as file:
        return file.read(limits.FILE_BYTES)


def decode(data: bytes, encoding: str | None = None) -> str:
    """The text, with plain line ends. What is neither UTF-16 nor UTF-8 is Windows-1252."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError("it is a workbook or an archive, not text; a workbook must be an .xlsx")
    try:
        encoding = encoding or _encoding(data) or "utf-8"
        text = data.decode(encoding, "surrogateescape" if "8" in encoding else "strict")
        # Byte by byte, for a file that was edited in both encodings.
        text = _STRAY.sub(lambda x: x[0].encode(errors="surrogateescape").decode("cp1252"), text)
    except UnicodeError:
        raise ModelError(_NOT_TEXT) from None
    text = text.lstrip("\ufeff").rstrip(_PADDING)
    if "\x00" in text:
        raise ModelError(_NOT_TEXT)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.startswith("```") and text.rstrip().endswith("\n```"):  # copied from a Markdown page
        return text.rstrip()[text.index("\n") : -3]
    return text


def read_lines(path: Path) -> Generator[tuple[int, str], None, None]:
    """A large file's lines that are not blank, trimmed and numbered from 1."""
    longest = limits.EXPRESSION_LENGTH
    with _opened(path, limits.EXPLICIT_FILE_BYTES) as file:
        encoding = _encoding(file.read(4)) or "utf-8"
        file.seek(0)
        with io.TextIOWrapper(file, encoding) as text:
            number = 0
            while line := text.readline(longest):
                number += 1
                if len(line) == longest:
                    raise ModelError(f"line {number} has more than {longest:,} characters")
                if number % 100_000 == 0:
                    advance(f"reading {path.name}", file.tell(), path.stat().st_size)
                if line := line.strip():
                    yield number, line


def _encoding(data: bytes) -> str | None:
    """The encoding that the first bytes show, if they show one."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in data[:2]]
    return (
        "utf-16-le" if zeros == [False, True] else "utf-16-be" if zeros == [True, False] else None
    )
