"""Delays, as pending states that wait for a clock."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from markovrel.definitions.timing import Timing
from markovrel.errors import ModelError
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.statespace.space import LazyNames, StateSpace, TransitionGroup


def with_pending_states(space: StateSpace, parameters: Parameters) -> StateSpace:
    return split_delays(space, parameters)[0]


def split_delays(space: StateSpace, parameters: Parameters) -> tuple[StateSpace, list[int]]:
    """The state space with each delay replaced by a pending state and a time out of it.

    Edges share a pending state when they have the same target and delay, and leave the same kind
    of state. Further pending states for one target are numbered: "failed (pending 2)".
    The list has the state that each pending one is first entered from.
    """
    if all(group.timing.delay is None for group in space.groups):
        return space, []
    size = len(space.kinds)
    states: dict[tuple[int, int, object], int] = {}  # (target, kind, delay) -> pending state
    triggers, waits, origins = [], [], []
    for group in space.groups:
        if group.timing.delay is None:
            triggers.append(group)
            continue
        delay = parameters.resolve(tree_of(group.timing.delay))
        known = len(states)
        waiting = []
        for source, target in zip(group.source.tolist(), group.target.tolist(), strict=True):
            key = (target, int(space.kinds[source]), delay)
            if key not in states:
                states[key] = size + len(states)
                origins.append(source)
            waiting.append(states[key])
        timing = replace(group.timing, delay=None)
        triggers.append(replace(group, timing=timing, target=np.array(waiting, dtype=np.int32)))
        for (target, _, _), state in list(states.items())[known:]:
            ends = np.array([[state], [target]], dtype=np.int32)
            place = f"the delay of {group.place}"
            waits.append(TransitionGroup(Timing(time=group.timing.delay), ends[0], ends[1], place))
    names = _names(space, [target for target, _, _ in states])

    def name_of(state: int) -> str:
        return space.names[state] if state < size else names[state - size]

    extended = StateSpace(
        LazyNames(size + len(names), lambda some: (name_of(state) for state in some)),
        np.concatenate([space.kinds, space.kinds[origins]]),
        space.initial,
        [*triggers, *waits],
        {name: np.concatenate([x, x[origins]]) for name, x in space.variables.items()},
    )
    return extended, origins


def _names(space: StateSpace, targets: list[int]) -> list[str]:
    counts: dict[int, int] = {}
    names = []
    for target in targets:
        counts[target] = counts.get(target, 0) + 1
        number = f" {counts[target]}" if counts[target] > 1 else ""
        names.append(f"{space.names[target]} (pending{number})")
    if not space.variables and (taken := set(names).intersection(space.names)):
        raise ModelError(f"a delay needs the name {min(taken)!r}; rename the state that has it")
    return names
