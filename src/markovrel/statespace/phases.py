"""The state space of a phased mission, whose states are pairs of a state and a phase."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from markovrel.definitions.base import DOWN, UP
from markovrel.definitions.phases import PHASE, PHASE_CHANGE, Mission, Phase
from markovrel.errors import ModelError, located, quoted, unknown
from markovrel.expressions.parameters import Parameters
from markovrel.numerics.arrays import Array
from markovrel.statespace.pending import split_delays
from markovrel.statespace.space import LazyNames, Phased, StateSpace, TransitionGroup


def with_phases(space: StateSpace, mission: Mission, parameters: Parameters) -> StateSpace:
    """A graph's state space, once for each phase."""
    values = mission.values(parameters)
    kinds = [_kinds(space, phase) for phase in mission.phases]
    space, origins = split_delays(space, parameters)
    size, count = len(space.kinds), len(mission.phases)

    def repeated(states: Array) -> Array:
        return np.add.outer(size * np.arange(count), states).astype(np.int32).ravel()

    groups = []
    if (timing := mission.change_of_phase()) is not None:
        source = np.arange(size * (count - 1 + mission.repeats), dtype=np.int32)
        groups.append(
            TransitionGroup(timing, source, (source + size) % (size * count), PHASE_CHANGE)
        )
    for group in space.groups:
        with located(group.place):
            timing = values.timing(group.timing)
        groups.append(
            TransitionGroup(timing, repeated(group.source), repeated(group.target), group.place)
        )
    for term in space.initial.values():
        values.refuse_change(term, "the initial probabilities")
    phase, state = np.divmod(np.arange(size * count, dtype=np.int32), size)
    product = StateSpace(
        [*space.names] * count,
        np.concatenate([part for own in kinds for part in (own, own[origins])]),
        space.initial,
        groups,
        {PHASE: phase},
    )
    return named_by_phase(product, state, mission, parameters)


def _kinds(space: StateSpace, phase: Phase) -> Array:
    if phase.failure is None:
        return space.kinds
    kinds = np.where(space.kinds == DOWN, UP, space.kinds).astype(np.int8)
    for name in phase.failure:
        if name not in space.names:
            raise ModelError(f"phase {quoted(phase.name)}: {unknown('state', name, space.names)}")
        kinds[space.names.index(name)] = DOWN
    return kinds


def named_by_phase(
    space: StateSpace, state: Array, mission: Mission, parameters: Parameters
) -> StateSpace:
    """A space whose names leave out the phase, with that put in. Equal ``state``s share a name."""
    _, firsts, position = np.unique(state, return_index=True, return_inverse=True)
    order, plain, phase = np.argsort(firsts), space.names, space.variables[PHASE]

    def qualified(some: range) -> Sequence[str]:
        return [f"{plain[i]} [{mission.phases[phase[i]].name}]" for i in some]

    names = LazyNames(len(firsts), lambda some: (plain[firsts[order[i]]] for i in some))
    phased = Phased(names, np.argsort(order)[position].astype(np.int32), mission.values(parameters))
    return replace(space, names=LazyNames(len(state), qualified), phased=phased)
