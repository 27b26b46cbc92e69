"""A builder's arguments, checked and converted by its type hints."""

from __future__ import annotations

import ast
import inspect
import numbers
import types
import typing
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import Enum
from typing import Any, Literal, NamedTuple

import numpy as np

from markovrel.errors import ModelError, quoted, unknown

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


class Argument(NamedTuple):
    name: str
    hint: Any
    default: Any  # inspect.Parameter.empty if it must be given

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def choices(self) -> str:
        """What it takes, in words."""
        if options := _options(self.hint):
            return " | ".join(options)
        return _WANTED.get(self.hint) or inspect.formatannotation(self.hint)

    def convert(self, value: Any) -> Any:
        """``value`` as the hinted type. The command line gives text, and a sweep floats."""
        try:
            return _convert(value.item() if isinstance(value, np.generic) else value, self.hint)
        except (ValueError, TypeError, OverflowError):
            # Among short spellings such as I and II, the nearest is no good guess.
            if (options := _options(self.hint)) and len(str(value)) > 3:
                raise unknown(self.name, value, options) from None
            raise ModelError(f"{self.name} must be {self.choices}, not {quoted(value)}") from None


def arguments_of(builder: Callable[..., Any]) -> dict[str, Argument]:
    """The arguments that can be given by name. One without a hint has its default's type."""
    try:
        signature = inspect.signature(builder, eval_str=True)
    except NameError:  # a hint names something that only a type checker imports
        signature = inspect.signature(builder)
    arguments = {}
    for name, item in signature.parameters.items():
        if item.kind in (item.POSITIONAL_OR_KEYWORD, item.KEYWORD_ONLY):
            hint = item.annotation
            if hint is item.empty or isinstance(hint, str):
                hint = type(item.default) if type(item.default) in _WANTED else Any
            arguments[name] = Argument(name, hint, item.default)
    return arguments


def number_or_text(value: Any) -> Any:
    """A parameter's value, with text that is a plain number made into that number."""
    if isinstance(value, str):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return value


def _options(hint: Any) -> dict[str, Any]:
    """The values of a Literal or an Enum, by their spelling."""
    if typing.get_origin(hint) is Literal:
        return {str(option): option for option in typing.get_args(hint)}
    if isinstance(hint, type) and issubclass(hint, Enum):
        return {str(member.value): member for member in hint}
    return {}


def _convert(value: Any, hint: Any) -> Any:
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        return _convert(value, inner[0])
    if origin in (typing.Union, types.UnionType):
        return _first_that_fits(value, inner)
    if options := _options(hint):
        return _chosen(value, options)
    if hint in (bool, int, float, str):
        return _scalar(value, hint)
    if not isinstance(value, str):
        return value
    if (origin or hint) in (list, tuple, Sequence):
        items = [item.strip() for item in value.strip("[]() ").split(",")]
        alike = inner[0] if len(set(inner) - {...}) == 1 else Any
        return (list if (origin or hint) is list else tuple)(_convert(x, alike) for x in items)
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(value)
    return value


def _first_that_fits(value: Any, hints: tuple[Any, ...]) -> Any:
    if type(None) in hints and str(value).lower() == "none":
        return None
    for hint in sorted(hints, key=lambda hint: hint is str):  # any text would fit str
        if hint is not type(None):
            with suppress(ValueError, TypeError):
                return _convert(value, hint)
    raise ValueError


def _chosen(value: Any, options: dict[str, Any]) -> Any:
    for spelling, option in options.items():
        if value in (spelling, option) or str(value) == spelling:
            return option
    raise ValueError


def _scalar(value: Any, kind: type) -> Any:
    if kind is str:
        if isinstance(value, str):
            return value
    elif kind is bool:
        if (truth := _TRUTHS.get(str(value).lower().removesuffix(".0"))) is not None:
            return truth
    else:
        number = number_or_text(value)
        is_number = isinstance(number, numbers.Real) and not isinstance(number, bool)
        if is_number and (kind is float or float(number).is_integer()):
            return kind(number)
    raise ValueError
