"""What the caller of ``load`` adds to a file: down states, a start, parameters and so on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from markovrel.definitions.base import KINDS
from markovrel.definitions.graph import state_name
from markovrel.errors import ModelError, listed, quoted, unknown
from markovrel.expressions.parameters import Parameters
from markovrel.expressions.parser import canonical_name, parse
from markovrel.formats.document import as_table

# Under these keys is text that is no expression.
_NOT_EXPRESSIONS = {"name", *KINDS, "initial", "labels", "from", "to", "clock", "label"}


@dataclass(frozen=True)
class LoadOptions:
    down: tuple[str, ...]
    initial: Any
    parameters: Mapping[str, Any]
    step: float | str | None = None
    time_unit: str | None = None
    encoding: str | None = None

    @classmethod
    def read(
        cls, down: Any = None, initial: Any = None, parameters: Any = None, **others: Any
    ) -> LoadOptions:
        if isinstance(down, str) or not isinstance(down, Iterable):
            down = () if down is None else [down]
        values = as_table({} if parameters is None else parameters, "parameters")
        values = {canonical_name(name): value for name, value in values.items()}
        return cls(tuple(state_name(name) for name in down), initial, values, **others)

    def given(self) -> list[str]:
        """The names of the options that are set."""
        return [name for name, value in vars(self).items() if not _is_unset(value)]

    def down_states(
        self, find: Callable[[str], str | None], states: Iterable[str], stated: Sequence[str]
    ) -> list[str]:
        """The states named as down, which must be those that the file has ``stated``, if any.

        "a,b" is two names, unless it is one state's.
        """
        down = {}
        for text in self.down:
            parts = [part.strip() for part in text.split(",")]
            for part in parts if find(text) is None and any(map(find, parts)) else [text]:
                if (name := find(part)) is None:
                    raise unknown("down state", part, states)
                down[name] = name
        if stated and down.keys() != set(stated):
            raise ModelError(
                f"the file says that the down states are {listed(stated)}, not {listed(down)}; "
                "change the file, or leave out --down (down=)"
            )
        return list(down)

    def merged_parameters(self, defined: Mapping[str, Any], used: Iterable[str]) -> dict[str, Any]:
        """A file's parameters with the caller's, each of which it must define or use."""
        known = dict.fromkeys(map(canonical_name, defined))
        if self.parameters.keys() - known.keys():
            behind = mentioned([*defined.values(), *self.parameters.values()])
            known |= dict.fromkeys([*used, *behind])
        for name in self.parameters:
            if name not in known:
                raise unknown("parameter", name, known)
        spelt = {canonical_name(name): name for name in defined}
        return {**defined, **{spelt.get(name, name): x for name, x in self.parameters.items()}}

    def applied(self, document: Any) -> dict[str, Any]:
        """The document with the options put in."""
        keys = dict(as_table(document, "a model"))
        if self.down:
            keys |= self._kinds(keys)
        if self.initial is not None:
            keys["initial"] = self.initial
        if self.time_unit is not None:
            keys["time_unit"] = (
                Parameters({}, keys.get("time_unit")).in_unit(self.time_unit).time_unit
            )
        if self.parameters:
            defined = as_table(keys.pop("parameters", None) or {}, "parameters")
            keys["parameters"] = self.merged_parameters(defined, mentioned(keys))
        return keys

    def _kinds(self, keys: Mapping[str, Any]) -> dict[str, list[str]]:
        if "rules" in keys or "units" in keys:
            raise ModelError("the file says when the system is down; leave out --down (down=)")
        up, stated = (_names(keys.get(kind)) for kind in ("up", "down"))
        edges = keys.get("transitions")
        edges = [x for x in edges if isinstance(x, dict)] if isinstance(edges, list) else []
        ends = [edge[end] for edge in edges for end in ("from", "to") if end in edge]
        states = {name: name for name in (*up, *stated, *_names(ends))}
        down = self.down_states(states.get, states, stated)
        return {"up": [name for name in up if name not in down], "down": down}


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
            if key in ("initial", "states", "events") and isinstance(item, dict):
                yield from mentioned(list(item.values()))  # a state may have any name
            elif key not in _NOT_EXPRESSIONS:
                yield from mentioned(item)


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, tuple | dict) and not value)


def _names(states: object) -> list[str]:
    if not isinstance(states, list | str | None):
        raise ModelError(f"expected a list of states, not {quoted(states)}")
    return [state_name(x) for x in ([states] if isinstance(states, str) else states or [])]
