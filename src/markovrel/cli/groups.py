"""Options that several commands share, each declared once as a field of a dataclass."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def expand_groups(function: Callable[..., None]) -> Callable[..., None]:
    """The function as typer needs it: each parameter that is a dataclass is given as its fields."""
    parameters = inspect.signature(function, eval_str=True).parameters
    groups = {
        name: (x.annotation, inspect.signature(x.annotation, eval_str=True).parameters)
        for name, x in parameters.items()
        if isinstance(x.annotation, type) and dataclasses.is_dataclass(x.annotation)
    }

    @functools.wraps(function)
    def expanded(**values: Any) -> None:
        for name, (group, fields) in groups.items():
            values[name] = group(**{key: values.pop(key) for key in fields})
        function(**values)

    flat = [
        item.replace(kind=item.KEYWORD_ONLY)
        for name, x in parameters.items()
        for item in (groups[name][1].values() if name in groups else [x])
    ]
    expanded.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    expanded.__annotations__ = {item.name: item.annotation for item in flat}
    return expanded
