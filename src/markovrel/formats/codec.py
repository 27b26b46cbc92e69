"""What reads and writes the files of one format."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # every program imports this module, and most of them read no file
    from markovrel.core.model import CoreModel
    from markovrel.formats.options import LoadOptions
    from markovrel.support.writing import Content


class Codec(NamedTuple):
    """``options`` are those of ``load`` that ``read`` heeds. ``write`` gives the files."""

    name: str
    options: Collection[str]
    read: Callable[[Path, LoadOptions], CoreModel]
    write: Callable[[CoreModel, Path], Mapping[Path, Content]] | None = None


# Each gives more codecs, by suffix, when it is called. The package adds one for those of plug-ins.
SOURCES: list[Callable[[], Mapping[str, Codec]]] = []

DOCUMENTS = (".toml", ".json")
TABLES = (".csv", ".tsv", ".txt", ".xlsx")
EXPLICIT = (".drn", ".tra", ".pexp", ".gz")
BUILT_IN = (*DOCUMENTS, *TABLES, *EXPLICIT)


def added_codecs() -> dict[str, Codec]:
    return {suffix: codec for source in SOURCES for suffix, codec in source().items()}


def suffixes() -> list[str]:
    """Those of every format that can be read."""
    return [*BUILT_IN, *added_codecs()]
