"""From a file to its text, in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import stat
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from markovrel.errors import ModelError, ModelWarning, Note, quoted, warn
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
_STATE_IT = "save it as UTF-8, or name its encoding with --encoding (encoding=)"
_NOT_TEXT = f"the file is not text in UTF-8, UTF-16 or Windows-1252; {_STATE_IT}"
# What other scripts look like in Windows-1252: a run of accented letters, or a sign within a word.
_SIGNS = "‚ƒ„†‡ˆ‰‹˜›¡¢£¤¥¦¨ª¬¯±¶¸¹¼½¾"
_GARBLED = re.compile(
    rf"[À-ÿ]{{3}}|[^\W\d][{_SIGNS}³¿][^\W\d]|[{_SIGNS}][^\x00-\x7f]|[À-ÿ][{_SIGNS}]"
)
_BREAK = re.compile(r'[ \t\r\n,;"]')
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
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise ModelError("it is not a whole gzip file") from None
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}") from None
    except UnicodeError:
        raise ModelError("the file is not text in one encoding; save it as UTF-8") from None


def read_bytes(path: Path) -> bytes:
    with _opened(path, limits.FILE_BYTES) as file:
        return file.read(limits.FILE_BYTES)


def decode(data: bytes, encoding: str | None = None) -> str:
    """The text, with plain line ends. Unless stated, it is Unicode or else Windows-1252."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError("it is a workbook or an archive, not text; a workbook must be an .xlsx")
    text = _guessed(data) if encoding is None else _in_encoding(data, encoding)
    text = text.lstrip("\ufeff").rstrip(_PADDING)
    if "\x00" in text:
        raise ModelError(_NOT_TEXT)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.startswith("```") and text.rstrip().endswith("\n```"):  # copied from a Markdown page
        return text.rstrip()[text.index("\n") : -3]
    return text


def _in_encoding(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError:
        raise ModelError(f"the file is not text in the encoding {quoted(encoding)}") from None
    except (LookupError, TypeError, ValueError):
        raise ModelError(f"unknown encoding {quoted(encoding)}; write it as in 'cp1251'") from None


def _guessed(data: bytes) -> str:
    encoding = _encoding(data) or "utf-8"
    try:
        raw = data.decode(encoding, "surrogateescape" if "8" in encoding else "strict")
        # Byte by byte, for a file that was edited in both encodings.
        text = _STRAY.sub(lambda x: x[0].encode(errors="surrogateescape").decode("cp1252"), raw)
    except UnicodeError:
        raise ModelError(_NOT_TEXT) from None
    if (stray := _STRAY.search(raw)) and "\x00" not in text.rstrip(_PADDING):
        garbled = _GARBLED.search(text)
        at = (garbled or stray).start()
        word = _BREAK.split(text[max(at - 20, 0) : at])[-1] + _BREAK.split(text[at : at + 20])[0]
        warn(
            f"the file is not in UTF-8, and was read as Windows-1252; if {quoted(word)} is not "
            f"what it says, {_STATE_IT}",
            ModelWarning if garbled else Note,
        )
    return text


def read_lines(path: Path) -> Generator[tuple[int, str], None, None]:
    """A large file's lines that are not blank, numbered from 1. A .gz file is unpacked."""
    longest, size = limits.EXPRESSION_LENGTH, 0
    with _opened(path, limits.EXPLICIT_FILE_BYTES) as file:
        content: Any = gzip.GzipFile(fileobj=file) if path.suffix.lower() == ".gz" else file
        encoding = _encoding(content.read(4)) or "utf-8"
        content.seek(0)
        with io.TextIOWrapper(content, encoding) as text:
            number = 0
            while line := text.readline(longest):
                number, size = number + 1, size + len(line)
                if len(line) == longest:
                    raise ModelError(f"line {number} has more than {longest:,} characters")
                if size > limits.EXPLICIT_FILE_BYTES:
                    raise ModelError(
                        f"it unpacks to more than {limits.EXPLICIT_FILE_BYTES:,} bytes"
                    )
                if number % 100_000 == 0:
                    advance(f"reading {path.name}", file.tell(), path.stat().st_size)
                if not line.isspace():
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
