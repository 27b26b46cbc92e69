"""An explored state space, and its reuse when only rates have changed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np

from markovrel.generate.explore import Explorer
from markovrel.generate.rule import Formula, System, stored, weight_formula
from markovrel.generate.states import Columns, States
from markovrel.model.parameters import Parameters, tree_of
from markovrel.model.skeleton import Bundle, Skeleton
from markovrel.numerics.arrays import Array

_CHUNK = 1 << 15  # states whose variables fit in the cache


class Space:
    """The states that a system reaches with some parameters, or just over ``enough`` of them."""

    def __init__(
        self, system: System, parameters: Parameters, max_states: int, enough: int | None = None
    ):
        explorer = Explorer(system, parameters, max_states)
        self._found = explorer.run(enough)
        self._rules, self._parameters, self._states = system.rules, parameters, explorer.states
        self._mentions = [tree_of(rule.weight).names() for rule in system.rules]
        self.skeleton = Skeleton(
            _Names(self._states, system.describe),
            _in_every_state(self._states, system.kind, np.int8),
            dict(zip(explorer.starts.tolist(), system.starts.values(), strict=True)),
            [
                Bundle(rule.timing, found.source, found.target, rule.place)
                for rule, found in zip(system.rules, self._found, strict=True)
            ],
            _Variables(self._states, system.derived),
        )

    def suits(self, parameters: Parameters) -> bool:
        """Whether each rule's weight is zero in just the same states with these parameters."""
        before, after = self._parameters.constants, parameters.constants
        variables = stored(self.skeleton.variables)
        for rule, found, names in zip(self._rules, self._found, self._mentions, strict=True):
            if all(x in variables or (x in before and before[x] == after.get(x)) for x in names):
                continue
            weight = weight_formula(rule, variables, parameters)
            present, absent = (weight(self._columns(x)) for x in (found.source, found.idle))
            if len(found.source) and not np.all(present > 0):
                return False
            if len(found.idle) and not np.all(absent == 0):
                return False
        return True

    def _columns(self, states: Array) -> Columns:
        return Columns(len(states), self.skeleton.variables_in(states).__getitem__)


class LastSpace:
    """A recipe's latest space. Sweeps ask for it again and again, with other rates."""

    def __init__(self) -> None:
        self._latest: tuple[object, Space] | None = None

    def skeleton(
        self, shape: object, parameters: Parameters, explore: Callable[[], Space]
    ) -> Skeleton:
        """``shape`` stands for all that the states depend on, except the rules' weights."""
        latest = self._latest
        if latest is None or latest[0] != shape or not latest[1].suits(parameters):
            self._latest = latest = (shape, explore())
        return latest[1].skeleton

    def __reduce__(self) -> tuple[type[LastSpace], tuple[()]]:
        return LastSpace, ()


def _in_every_state(states: States, formula: Formula, dtype: type) -> Array:
    values: Array = np.empty(states.count, dtype=dtype)
    for start in range(0, states.count, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        values[chunk] = formula(states.columns(chunk))
    return values


class _Variables(Mapping[str, Array]):
    """Each variable in every state, unpacked when it is first looked up."""

    def __init__(self, states: States, derived: Mapping[str, Formula]):
        self._states, self._derived = states, derived
        self._names = dict.fromkeys([*derived, *states.fields])
        self._unpacked: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._unpacked:
            self._unpacked[name] = (
                _in_every_state(self._states, self._derived[name], np.int32)
                if name in self._derived
                else self._states.values(name)
            )
        return self._unpacked[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class _Names(Sequence[str]):
    """The states' names, each spelt when it is asked for."""

    def __init__(self, states: States, describe: Callable[[list[int]], str]):
        self._states, self._describe = states, describe

    def __len__(self) -> int:
        return self._states.count

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[str]: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self._describe(row) for row in self._states.rows(index).tolist()]
        return self._describe(self._states.rows([index])[0].tolist())

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), _CHUNK):
            yield from self[start : start + _CHUNK]
