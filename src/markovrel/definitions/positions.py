"""Where an author wants states in a diagram."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Mapping

import numpy as np

from markovrel.definitions.graph import state_name
from markovrel.errors import ModelError, quoted, unknown


def is_position(given: object) -> bool:
    pair = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        return False
    return all(
        isinstance(x, numbers.Real) and not isinstance(x, bool) and -1e100 < float(x) < 1e100
        for x in pair
    )


def read_positions(
    given: object, states: Collection[str] | None = None
) -> dict[str, tuple[float, float]]:
    """Each state's [x, y], checked against ``states`` if those are known."""
    if not isinstance(given, Mapping):
        raise ModelError(f"give each state's [x, y] by its name, not {quoted(given)}")
    positions = {}
    for state, position in given.items():
        name = state_name(state)
        if states is not None and name not in states:
            raise unknown("state", name, states)
        if not is_position(position):
            raise ModelError(
                f"the position of {quoted(name)} must be two numbers [x, y], not {quoted(position)}"
            )
        positions[name] = float(position[0]), float(position[1])
    return positions
