"""What the caller of ``load`` adds to a file: down states, a start, and parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from markovrel.errors import ModelError, listed, quoted, unknown
from markovrel.formats.document import as_table
from markovrel.model.model import state_name
from markovrel.model.parser import canonical_name, parse

# Under these keys is text that is no expression.
_NOT_EXPRESSIONS = {"name", "up", "down", "planned", "labels", "from", "to", "clock", "label"}


@dataclass(frozen=True)
class Settings:
    down: tuple[str, ...]
    initial: Any
    parameters: Mapping[str, Any]

    @classmethod
    def read(cls, down: Any, initial: Any, parameters: Any) -> Settings:
        if isinstance(down, str) or not isinstance(down, Iterable):
            down = () if down is None else [down]
        values = as_table({} if parameters is None else parameters, "parameters")
        values = {canonical_name(name): value for name, value in values.items()}
        return cls(tuple(state_name(name) for name in down), initial, values)

    def down_names(self, is_known: Callable[[str], bool]) -> list[str]:
        """The down states, with "a,b" taken as two unless it is one name."""
        names = []
        for text in self.down:
            parts = [part.strip() for part in text.split(",")]
            names += parts if not is_known(text) and any(map(is_known, parts)) else [text]
        return names

    def applied(self, document: Any) -> dict[str, Any]:
        """The document with the settings put in."""
        keys = dict(as_table(document, "a model"))
        if self.down:
            keys |= self._kinds(keys)
        if self.initial is not None:
            keys["initial"] = self.initial
        if self.parameters:
            keys["parameters"] = self._parameters(keys)
        return keys

    def _kinds(self, keys: Mapping[str, Any]) -> dict[str, list[str]]:
        if "rules" in keys or "units" in keys:
            raise ModelError("the file says when the system is down; leave out --down (down=)")
        up, stated = (_names(keys.get(kind)) for kind in ("up", "down"))
        edges = keys.get("transitions")
        edges = [x for x in edges if isinstance(x, dict)] if isinstance(edges, list) else []
        ends = [edge[end] for edge in edges for end in ("from", "to") if end in edge]
        states = dict.fromkeys([*up, *stated, *_names(ends)])
        down = dict.fromkeys(self.down_names(states.__contains__))
        for name in down:
            if name not in states:
                raise unknown("down state", name, states)
        if stated and down.keys() != set(stated):
            raise ModelError(
                f"the file says that the down states are {listed(stated)}, not {listed(down)}; "
                "change the file, or leave out --down (down=)"
            )
        return {"up": [name for name in up if name not in down], "down": list(down)}

    def _parameters(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        defined = as_table(keys.get("parameters") or {}, "parameters")
        merged = {canonical_name(name): value for name, value in defined.items()}
        if self.parameters.keys() - merged.keys():
            body = {key: value for key, value in keys.items() if key != "parameters"}
            used = mentioned([body, *defined.values(), *self.parameters.values()])
            known = dict.fromkeys([*merged, *used])
            for name in self.parameters:
                if name not in known:
                    raise unknown("parameter", name, known)
        return {**merged, **self.parameters}


def mentioned(value: object) -> Iterator[str]:
    """The names in the expressions of a document, or of a part of one."""
    if isinstance(value, str):
        with suppress(ModelError):  # reported with its place when the model is built
            yield from parse(value).names()
    elif isinstance(value, list):
        for item in value:
            yield from mentioned(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            is_state = key == "initial" and isinstance(item, str)
            if key not in _NOT_EXPRESSIONS and not is_state:
                yield from mentioned(item)


def _names(states: object) -> list[str]:
    if not isinstance(states, list | str | None):
        raise ModelError(f"expected a list of states, not {quoted(states)}")
    return [state_name(x) for x in ([states] if isinstance(states, str) else states or [])]
