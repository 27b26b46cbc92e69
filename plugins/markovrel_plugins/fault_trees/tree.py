"""What both readers need: names that expressions can hold, and the checks on a graph of gates.

A fault tree says when things fail and a structure says when they work, so an OR gate is a series
and an AND gate is a parallel.
"""

from __future__ import annotations

import graphlib
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import markovrel as mr

_RESERVED = ("and", "or", "not", "true", "false", "True", "False", "t", "pi")


def mistake(line: int, problem: str) -> mr.ModelError:
    return mr.ModelError(f"line {line}: {problem}")


def caution(line: int, problem: str) -> None:
    warnings.warn(f"line {line}: {problem}", mr.ModelWarning, stacklevel=2)


def shown(name: str) -> str:
    return repr(name if len(name) <= 60 else f"{name[:57]}...")


def some(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:8])) + ", ..." * (len(names) > 8)


class Names:
    """Gives out distinct names. A file's own is kept if it can be, and otherwise gets a _."""

    def __init__(self) -> None:
        self._taken = dict.fromkeys(_RESERVED, 1)

    def new(self, wish: str) -> str:
        name = stem = _plain(wish)
        while name in self._taken:
            self._taken[stem] += 1
            name = f"{stem}_{self._taken[stem]}"
        self._taken[name] = 1
        return name

    def for_all(self, wishes: Iterable[str]) -> dict[str, str]:
        return {x: self.new(x) for x in sorted(wishes, key=lambda x: _plain(x) != x)}


def _plain(wish: str) -> str:
    name = re.sub(r"\W", "_", unicodedata.normalize("NFKC", wish))
    return name if name[:1].isalpha() else f"e_{name}"


def at_least(failures: int, parts: Sequence[str]) -> str:
    """The block that is failed when so many of its parts are."""
    if not 0 < failures <= len(parts):
        return "true" if failures > 0 else "false"
    if len(parts) == 1:
        return parts[0]
    if failures in (1, len(parts)):
        return f"{'series' if failures == 1 else 'parallel'}({', '.join(parts)})"
    return f"k_out_of_n({len(parts) - failures + 1}, {', '.join(parts)})"


def inputs_first(
    inputs: Mapping[str, Sequence[str]], lines: Mapping[str, int], what: str = "gate"
) -> list[str]:
    """Every name after its inputs. A cycle is refused."""
    try:
        return list(graphlib.TopologicalSorter(inputs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        path = " -> ".join(cycle[:12]) + " -> ..." * (len(cycle) > 12)
        problem = f"{what} {shown(cycle[0])} is its own input, in the cycle {path}"
        raise mistake(lines[cycle[0]], problem) from None


def below(tops: Iterable[str], inputs: Mapping[str, Sequence[str]]) -> dict[str, None]:
    """Those names, and all their inputs at any depth."""
    found: dict[str, None] = {}
    stack = list(tops)[::-1]
    while stack:
        if (name := stack.pop()) not in found:
            found[name] = None
            stack += reversed(inputs.get(name, ()))
    return found


def chosen_top(down: Sequence[str], known: Iterable[str]) -> str:
    """The event that ``down`` names."""
    if len(down) > 1:
        raise mr.ModelError(f"down names one gate as the top event, not {some(down)}")
    if down[0] not in (names := list(known)):
        raise mr.ModelError(f"down: there is no gate {shown(down[0])}; choose from {some(names)}")
    return down[0]


def build(
    lines: Mapping[str, int], parameters: Mapping[str, Any], given: Mapping[str, Any], **keys: Any
) -> mr.Model:
    """The model, with the ``given`` values. An error that quotes a name gets that name's line."""
    values = {name: given.get(name, value) for name, value in parameters.items()}
    try:
        model = mr.from_units(parameters=values, **keys)
    except mr.ModelError as error:
        for name in re.findall(r"'(\w+)'", str(error)):
            if name in lines:
                raise mistake(lines[name], str(error)) from None
        raise
    others = {name: value for name, value in given.items() if name not in values}
    return model.with_parameters(**others) if others else model  # which refuses them by name
