"""Loading and saving models. A file's suffix tells its format."""

from __future__ import annotations

import numbers
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from markovrel.core.expansion import expanded_model
from markovrel.core.model import CoreModel
from markovrel.definitions.base import KINDS
from markovrel.errors import ModelError, located, quoted
from markovrel.formats import markup
from markovrel.formats.codec import (
    BUILT_IN,
    DOCUMENTS,
    EXPLICIT,
    TABLES,
    Codec,
    added_codecs,
    suffixes,
)
from markovrel.formats.document import document_of, model_of_document, spelt_out
from markovrel.formats.explicit.drn import drn_files, read_drn
from markovrel.formats.explicit.exporting import chain_of
from markovrel.formats.explicit.importing import model_of
from markovrel.formats.explicit.prism import prism_files, read_prism
from markovrel.formats.options import LoadOptions
from markovrel.formats.tables.reading import read_delimited, read_workbook
from markovrel.formats.tables.workbooks import workbook_bytes
from markovrel.formats.tables.writing import delimited_text, tables_of
from markovrel.formats.text import decode, read_bytes
from markovrel.statespace.space import ListedChain
from markovrel.support import limits
from markovrel.support.writing import write_together

_INSTEAD = {
    **dict.fromkeys((".xls", ".xlsm", ".xlsb", ".ods", ".numbers"), "save it as .xlsx or .csv"),
    **dict.fromkeys((".lab", ".sta", ".srew", ".trew"), "name the .tra file that it goes with"),
    **dict.fromkeys((".jani", ".umb"), "have Storm export it as .drn"),
}


def load(path: str | os.PathLike[str], **given: Any) -> CoreModel:
    """The model in a file, with what the caller adds to it: the fields of ``LoadOptions``."""
    path, options = _path(path), LoadOptions.read(**given)
    with located(str(path)):
        codec = _codec(path)
        for name in options.given():
            if name not in codec.options:
                flag = f"--{name.replace('_', '-')} ({name}=)"
                raise ModelError(f"{flag} has no meaning for this format ({codec.name})")
        return codec.read(path, options)


def save(model: CoreModel, path: str | os.PathLike[str], *, fit: int | None = None) -> None:
    """Write the model in the format of the file's suffix, whole or not at all."""
    path = _path(path)
    is_count = isinstance(fit, numbers.Integral) and not isinstance(fit, bool)
    if fit is not None and not (is_count and 1 <= fit <= limits.STAGES):
        raise ModelError(
            f"fit must be a whole number from 1 to {limits.STAGES:,}, not {quoted(fit)}"
        )
    with located(f"cannot write {path}"):
        if (codec := _codec(path, fit)).write is None:
            raise ModelError(f"this format ({codec.name}) is only read; write .toml or .drn")
        if fit is not None and path.suffix.lower() not in EXPLICIT:
            model = expanded_model(model, fit=fit)
        files = codec.write(model, path)
    write_together(files)


def not_kept(model: CoreModel, path: Path) -> list[str]:
    """What the model has and a file of this format cannot hold."""
    suffix, is_graph = path.suffix.lower(), not model.is_generated
    has_rules = not is_graph and not isinstance(model.definition, ListedChain)
    lost = {"the rules or units behind the states": has_rules and suffix in TABLES + EXPLICIT}
    lost["the positions of states"] = bool(model.positions) and suffix in TABLES + EXPLICIT
    if suffix in EXPLICIT:
        states = model.graph.states.values() if is_graph else ()
        lost |= {
            "the parameters behind the numbers": bool(model.parameters),
            "the labels of transitions": bool(model.process.labels),
            "the labels of states": any(state.label for state in states),
            "the model's name": bool(model.name),
            "the unit of time": model.parameters.time_unit is not None,
        }
    return [what for what, is_lost in lost.items() if is_lost]


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\x00" in (name := os.fsdecode(path)):
        raise ModelError(f"expected the name of a file, not {quoted(path)}")
    return Path(name)


def _codec(path: Path, fit: int | None = None) -> Codec:
    """A built-in suffix loads no plug-in."""
    suffix, options = path.suffix.lower(), ("down", "initial", "parameters", "time_unit")
    if suffix in EXPLICIT:
        inner = Path(path.stem).suffix.lower() if suffix == ".gz" else suffix
        if inner not in (".drn", ".tra", ".pexp"):
            raise ModelError("only a .drn, .tra or .pexp file can be read from gzip; unpack it")
        read, files = (read_drn, drn_files) if inner == ".drn" else (read_prism, prism_files)
        codec = Codec(suffix, (*options, "step"), lambda path, x: model_of(read(path, x), x))
        if suffix in (".gz", ".pexp"):
            return codec
        return codec._replace(write=lambda model, path: files(chain_of(model, fit), path))
    if suffix in BUILT_IN:
        return Codec(
            "table" if suffix in TABLES else "model file",
            (*options, "encoding", *["step"] * (suffix in TABLES)),
            lambda path, options: _model_in(read_bytes(path), suffix, options),
            lambda model, path: {path: _bytes(model, suffix)},
        )
    if suffix not in (added := added_codecs()):
        advice = _INSTEAD.get(suffix, f"the name must end in one of {', '.join(suffixes())}")
        raise ModelError(f"unknown file format {quoted(suffix)}; {advice}")
    return added[suffix]


def _model_in(data: bytes, suffix: str, options: LoadOptions) -> CoreModel:
    if suffix == ".xlsx":
        return read_workbook(data, options)
    text = decode(data, options.encoding)
    if suffix in TABLES:
        return read_delimited(text, options)
    parse = markup.parse_toml if suffix == ".toml" else markup.parse_json
    return model_of_document(options.applied(parse(text)))


def _bytes(model: CoreModel, suffix: str) -> bytes:
    document = document_of(model) if suffix in DOCUMENTS else spelt_out(model)
    writers = {".toml": markup.toml_text, ".json": markup.json_text}
    try:
        if suffix == ".xlsx":
            data = workbook_bytes(tables_of(document))
        elif suffix in TABLES:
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
    if suffix in TABLES:
        _check_read_back(data, suffix, document)
    return data


def _check_read_back(data: bytes, suffix: str, document: Mapping[str, Any]) -> None:
    """A table is read leniently, so it cannot hold every name that a model can."""
    advice = "a table cannot hold this model exactly, so write TOML or JSON"
    with located(advice), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        again = _model_in(data, suffix, LoadOptions.read())
    for key in document.keys() - document_of(again).keys() - {"positions"}:
        raise ModelError(f"{advice}; it has no place for {key!r}")
    if _names_in(document_of(again)) != _names_in(document):
        raise ModelError(f"{advice}; a name may have a space at one end, or an unseen character")


def _names_in(document: Mapping[str, Any]) -> object:
    keys = ("from", "to", "clock", "label")
    return (
        [document.get(key) for key in ("name", *KINDS, "labels")],
        [[edge.get(key) for key in keys] for edge in document["transitions"]],
        list(document.get("rewards", ())),
    )
