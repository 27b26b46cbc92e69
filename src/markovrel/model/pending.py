"""Delays, as pending states that wait for a clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np

from markovrel.errors import ModelError
from markovrel.model.parameters import Parameters, tree_of
from markovrel.model.skeleton import Bundle, Skeleton, Timing


class _Extended(Sequence[str]):
    """Some names after others, which may be too many to spell out."""

    def __init__(self, first: Sequence[str], rest: list[str]):
        self._first, self._rest = first, rest

    def __len__(self) -> int:
        return len(self._first) + len(self._rest)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[str]: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        index, split = range(len(self))[index], len(self._first)
        return self._first[index] if index < split else self._rest[index - split]


def with_pending_states(skeleton: Skeleton, parameters: Parameters) -> Skeleton:
    """The skeleton with each delay replaced by a pending state and a time out of it.

    Edges share a pending state when they have the same target and delay, and leave the same kind
    of state. Further pending states for one target are numbered: "failed (pending 2)".
    """
    if all(bundle.timing.delay is None for bundle in skeleton.bundles):
        return skeleton
    size = len(skeleton.kinds)
    states: dict[tuple[int, int, object], int] = {}  # (target, kind, delay) -> pending state
    triggers, waits, origins = [], [], []
    for bundle in skeleton.bundles:
        if bundle.timing.delay is None:
            triggers.append(bundle)
            continue
        delay = parameters.resolve(tree_of(bundle.timing.delay))
        known = len(states)
        waiting = []
        for source, target in zip(bundle.source.tolist(), bundle.target.tolist(), strict=True):
            key = (target, int(skeleton.kinds[source]), delay)
            if key not in states:
                states[key] = size + len(states)
                origins.append(source)
            waiting.append(states[key])
        timing = replace(bundle.timing, delay=None)
        triggers.append(replace(bundle, timing=timing, target=np.array(waiting, dtype=np.int32)))
        for (target, _, _), state in list(states.items())[known:]:
            ends = np.array([[state], [target]], dtype=np.int32)
            place = f"the delay of {bundle.place}"
            waits.append(Bundle(Timing(time=bundle.timing.delay), ends[0], ends[1], place))
    names = _names(skeleton, [target for target, _, _ in states])
    return Skeleton(
        _Extended(skeleton.names, names),
        np.concatenate([skeleton.kinds, skeleton.kinds[origins]]),
        skeleton.initial,
        [*triggers, *waits],
        {name: np.concatenate([x, x[origins]]) for name, x in skeleton.variables.items()},
    )


def _names(skeleton: Skeleton, targets: list[int]) -> list[str]:
    counts: dict[int, int] = {}
    names = []
    for target in targets:
        counts[target] = counts.get(target, 0) + 1
        number = f" {counts[target]}" if counts[target] > 1 else ""
        names.append(f"{skeleton.names[target]} (pending{number})")
    if not skeleton.variables and (taken := set(names).intersection(skeleton.names)):
        raise ModelError(f"a delay needs the name {min(taken)!r}; rename the state that has it")
    return names
