"""How many general clocks overlap, as far as an event system shows it without a search."""

from __future__ import annotations

import numpy as np

from markovrel.definitions.events import EventSystem
from markovrel.distributions.base import has_atoms, stage_count_of
from markovrel.expressions.parameters import Parameters, tree_of
from markovrel.statespace.generator import Generator
from markovrel.statespace.store import Columns


def general_clocks_at_start(system: EventSystem, parameters: Parameters) -> int:
    """Those that age before anything has happened, and are neither phase types nor fixed."""
    generator, clocks = Generator(system, parameters), set()
    start = generator.scope(Columns(1, lambda name: np.full(1, float(system.variables[name]))))
    for number, event in enumerate(system.events):
        if (timing := event.timing).time is None:
            continue
        distribution = parameters.distribution(timing.time, "time")
        conditions = [event.guard] + ([] if timing.speed is None else [tree_of(timing.speed)])
        is_general = stage_count_of(distribution) is None and not has_atoms(distribution)
        if is_general and all(np.all(generator.read(tree, start)) for tree in conditions):
            clocks.add(timing.clock or number)
    return len(clocks)
