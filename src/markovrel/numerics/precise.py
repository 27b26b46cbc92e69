"""An array routine run in many digits, for the rare answer that extended precision cannot give."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from markovrel.numerics.arrays import Array

_DIGITS = 120


def in_many_digits(routine: Callable[..., Array], *arrays: Array) -> Array:
    """``routine(*arrays)`` on complex numbers, rounded only at the end."""
    import mpmath

    context = mpmath.MPContext()  # the shared one is not safe among threads
    context.dps = _DIGITS

    def widen(z: Any) -> Any:
        return context.mpc(complex(z)) + complex(z - complex(z))

    def narrow(z: Any) -> Any:
        return np.clongdouble(complex(z)) + complex(z - complex(z))

    wide = (np.array([widen(z) for z in x.flat], dtype=object).reshape(x.shape) for x in arrays)
    result = routine(*wide)
    return np.array([narrow(z) for z in result.flat]).reshape(result.shape)
