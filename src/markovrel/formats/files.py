"""Loading and saving models. A file's suffix tells its format."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from markovrel._writing import write_whole
from markovrel.errors import ModelError, located, quoted
from markovrel.formats import markup
from markovrel.formats.document import from_dict, to_dict
from markovrel.formats.settings import Settings
from markovrel.formats.text import read_text
from markovrel.model.model import Model

SUFFIXES = (".toml", ".json", ".csv", ".tsv", ".txt", ".xlsx", ".drn", ".tra")


def load(
    path: str | os.PathLike[str],
    *,
    down: str | int | Iterable[str | int] | None = None,
    initial: str | int | Mapping[Any, float | str] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Model:
    """The model in a file."""
    path, settings = Path(path), Settings.read(down, initial, parameters)
    with located(str(path)):
        parse = markup.parse_toml if path.suffix.lower() == ".toml" else markup.parse_json
        return from_dict(settings.applied(parse(read_text(path))))


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write the model to a file."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".toml", ".json"):
        raise ModelError(f"cannot write {quoted(suffix)}")
    write_whole(path, (markup.toml_text if suffix == ".toml" else markup.json_text)(to_dict(model)))
