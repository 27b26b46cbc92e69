"""Loading and saving models. A file's suffix tells its format."""

from __future__ import annotations

import numbers
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from markovrel.core.expansion import expanded_model
from markovrel.core.model import CoreModel
from markovrel.definitions.base import KINDS
from markovrel.errors import ModelError, ModelWarning, located, quoted
from markovrel.formats import markup
from markovrel.formats.document import document_of, model_of_document, spelt_out
from markovrel.formats.explicit.drn import drn_text, read_drn
from markovrel.formats.explicit.exporting import chain_of
from markovrel.formats.explicit.importing import model_of
from markovrel.formats.explicit.prism import prism_files, read_prism
from markovrel.formats.options import LoadOptions
from markovrel.formats.tables.reading import read_delimited, read_workbook
from markovrel.formats.tables.writing import delimited_text, workbook_bytes
from markovrel.formats.text import decode, read_bytes
from markovrel.statespace.space import ListedChain
from markovrel.support import limits
from markovrel.support.writing import Content, write_together

_DOCUMENTS = (".toml", ".json")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_EXPLICIT = (".drn", ".tra")
SUFFIXES = (*_DOCUMENTS, *_TABLES, *_EXPLICIT)

_INSTEAD = {
    **dict.fromkeys((".xls", ".xlsm", ".xlsb", ".ods", ".numbers"), "save it as .xlsx or .csv"),
    **dict.fromkeys((".lab", ".sta", ".srew", ".trew"), "name the .tra file that it goes with"),
    **dict.fromkeys((".prism", ".sm", ".jani"), "have PRISM or Storm export it as .tra or .drn"),
}


def load(
    path: str | os.PathLike[str],
    *,
    down: str | int | Iterable[str | int] | None = None,
    initial: str | int | Mapping[Any, float | str] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> CoreModel:
    """The model in a file, with what the caller adds to it."""
    path, options = _checked(path), LoadOptions.read(down, initial, parameters)
    suffix = path.suffix.lower()
    with located(str(path)):
        if suffix in _EXPLICIT:
            return model_of((read_drn if suffix == ".drn" else read_prism)(path), options)
        return _model_in(read_bytes(path), suffix, options)


def save(model: CoreModel, path: str | os.PathLike[str], *, fit: int | None = None) -> None:
    """Write the model in the format of the file's suffix, whole or not at all."""
    path = _checked(path)
    suffix = path.suffix.lower()
    is_count = isinstance(fit, numbers.Integral) and not isinstance(fit, bool)
    if fit is not None and not (is_count and 1 <= fit <= limits.STAGES):
        raise ModelError(
            f"fit must be a whole number from 1 to {limits.STAGES:,}, not {quoted(fit)}"
        )
    files: Mapping[Path, Content]
    with located(f"cannot write {path}"):
        if suffix in _EXPLICIT:
            chain = chain_of(model, fit)
            files = {path: drn_text(chain)} if suffix == ".drn" else prism_files(chain, path)
        else:
            files = {path: _bytes(model if fit is None else expanded_model(model, fit=fit), suffix)}
    write_together(files)


def not_kept(model: CoreModel, path: Path) -> list[str]:
    """What the model has and a file of this format cannot hold."""
    suffix, is_graph = path.suffix.lower(), not model.is_generated
    has_rules = not is_graph and not isinstance(model.definition, ListedChain)
    lost = {"the rules or units behind the states": has_rules and suffix not in _DOCUMENTS}
    if suffix in _EXPLICIT:
        states = model.graph.states.values() if is_graph else ()
        lost |= {
            "the parameters behind the numbers": bool(model.parameters),
            "the labels of transitions": bool(model.process.labels),
            "the labels of states": any(state.label for state in states),
            "the model's name": bool(model.name),
        }
    return [what for what, is_lost in lost.items() if is_lost]


def _checked(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\x00" in (name := os.fsdecode(path)):
        raise ModelError(f"expected the name of a file, not {quoted(path)}")
    suffix = Path(name).suffix.lower()
    if suffix not in SUFFIXES:
        advice = _INSTEAD.get(suffix, f"the name must end in one of {', '.join(SUFFIXES)}")
        raise ModelError(f"{name}: unknown file format {quoted(suffix)}; {advice}")
    return Path(name)


def _model_in(data: bytes, suffix: str, options: LoadOptions) -> CoreModel:
    if suffix == ".xlsx":
        return read_workbook(data, options)
    if suffix in _TABLES:
        return read_delimited(decode(data), options)
    parse = markup.parse_toml if suffix == ".toml" else markup.parse_json
    return model_of_document(options.applied(parse(decode(data))))


def _bytes(model: CoreModel, suffix: str) -> bytes:
    document = document_of(model) if suffix in _DOCUMENTS else spelt_out(model)
    writers = {".toml": markup.toml_text, ".json": markup.json_text}
    try:
        if suffix == ".xlsx":
            data = workbook_bytes(document)
        elif suffix in _TABLES:
            data = delimited_text(document, "," if suffix == ".csv" else "\t").encode()
        else:
            data = writers[suffix](document).encode()
    except UnicodeError:
        raise ModelError("a name holds half of a Unicode character") from None
    if len(data) > limits.FILE_BYTES:
        raise ModelError(
            f"it would have {len(data):,} bytes, and the limit for reading it is "
            f"{limits.FILE_BYTES:,}; write a .drn file"
        )
    if suffix in _TABLES:
        _check_read_back(data, suffix, document)
    return data


def _check_read_back(data: bytes, suffix: str, document: Mapping[str, Any]) -> None:
    """A table is read leniently, so it cannot hold every name that a model can."""
    advice = "a table cannot hold this model exactly, so write TOML or JSON"
    with located(advice), warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        again = _model_in(data, suffix, LoadOptions.read(None, None, None))
    if _names_in(document_of(again)) != _names_in(document):
        raise ModelError(f"{advice}; a name may have a space at one end, or an unseen character")


def _names_in(document: Mapping[str, Any]) -> object:
    keys = ("from", "to", "clock", "label")
    return (
        [document.get(key) for key in ("name", *KINDS, "labels")],
        [[edge.get(key) for key in keys] for edge in document["transitions"]],
        list(document.get("rewards", ())),
    )
