"""A file format that a plug-in adds."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from markovrel.api.model import Model, unwrap, wrap
from markovrel.core.model import CoreModel
from markovrel.errors import MarkovrelError, ModelError, located, quoted, unknown
from markovrel.formats.codec import BUILT_IN, Codec
from markovrel.formats.text import decode, read_bytes
from markovrel.registry.configuration import describe_failure

if TYPE_CHECKING:
    from markovrel.formats.options import LoadOptions

_OPTIONS = ("down", "initial", "parameters", "step", "time_unit")
_ARGUMENTS = ("path", "text", "data", *_OPTIONS)


@dataclass(frozen=True)
class FileFormat:
    """A file format for the hook ``markovrel_formats``, which `load` and every command then read.

    Parameters
    ----------
    name : str
        What messages call it.
    suffixes : list of str
        The endings of its files' names, such as ".dft".
    read : callable
        Returns a `Model`, or raises a `ModelError`. It is given those of these arguments that it
        names: the file's ``path``, its decoded ``text`` or its bytes as ``data``; and the
        ``down`` (a list of text), ``initial``, ``parameters`` (a dict), ``step`` and
        ``time_unit`` of `load`. If it does not take ``parameters`` or ``time_unit``, they are
        set in its model afterwards. The user is told of any other option that it does not take.
    write : callable, optional
        Takes a `Model`, and returns the text or bytes of its file.

    Examples
    --------
    >>> def read(text, down):
    ...     rows = [line.split() for line in text.splitlines()]
    ...     edges = [{"from": a, "to": b, "rate": rate} for a, b, rate in rows]
    ...     up = sorted({a for a, _, _ in rows} - set(down))
    ...     return mr.from_dict({"up": up, "down": down, "transitions": edges})
    >>> mr.FileFormat("edge list", [".edges"], read).suffixes
    ['.edges']
    """

    name: str
    suffixes: Sequence[str]
    read: Callable[..., Model]
    write: Callable[[Model], str | bytes] | None = None

    def __post_init__(self) -> None:
        with located(f"format {quoted(self.name)}"):
            if not isinstance(self.suffixes, list | tuple) or not self.suffixes:
                raise ModelError("its suffixes must be a list, such as ['.dft']")
            for suffix in self.suffixes:
                if not (isinstance(suffix, str) and re.fullmatch(r"\.[a-z0-9_-]+", suffix)):
                    raise ModelError(f"{quoted(suffix)} is no suffix; write it as in '.dft'")
                if suffix in (*BUILT_IN, ".py", ".gz"):
                    raise ModelError(f"the suffix {suffix!r} is built in; choose another")
            if not callable(self.read) or not (self.write is None or callable(self.write)):
                raise ModelError("read and write must be functions")
            for name, argument in inspect.signature(self.read).parameters.items():
                if name not in _ARGUMENTS and argument.default is argument.empty:
                    raise unknown("argument of its reader", name, _ARGUMENTS)


def codec_of(format: FileFormat) -> Codec:
    """The format as the core takes it."""
    wanted = [name for name in inspect.signature(format.read).parameters if name in _ARGUMENTS]

    def read(path: Path, options: LoadOptions) -> CoreModel:
        offered: dict[str, Any] = {name: getattr(options, name) for name in _OPTIONS}
        offered |= {"path": path, "down": [*options.down], "parameters": {**options.parameters}}
        if "text" in wanted or "data" in wanted:
            offered["data"] = read_bytes(path)
        if "text" in wanted:
            offered["text"] = decode(offered["data"], options.encoding)
        with _reported(format, "reader"):
            model = format.read(**{name: offered[name] for name in wanted})
        if not isinstance(model, Model):
            raise ModelError(f"the {format.name} reader must return a Model, not {quoted(model)}")
        if options.parameters and "parameters" not in wanted:
            model = model.with_parameters(**options.parameters)
        core = unwrap(model)
        if (in_unit := core.parameters.in_unit(options.time_unit)) is not core.parameters:
            core = replace(core, parameters=in_unit)
        return core

    def write(model: CoreModel, path: Path) -> dict[Path, str | bytes]:
        assert format.write is not None
        with _reported(format, "writer"):
            content = format.write(wrap(model))
        if not isinstance(content, str | bytes):
            raise ModelError(f"the {format.name} writer must return text or bytes")
        return {path: content}

    heeded = {*wanted, "parameters", "time_unit", *["encoding"] * ("text" in wanted)}
    return Codec(format.name, heeded, read, None if format.write is None else write)


@contextmanager
def _reported(format: FileFormat, part: str) -> Iterator[None]:
    try:
        yield
    except MarkovrelError:
        raise
    except Exception as error:
        raise ModelError(f"the {format.name} {part} failed: {describe_failure(error)}") from error
