"""Array types and the small array helpers that several layers share."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array

EPS = float(np.finfo(float).eps)
DENSE = 1_500  # states: a chain up to this size is solved with dense matrices, and without numba
TINY = 1e-290  # below this, products underflow and digits are not promised


def ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Concatenate ``range(start, start + count)``; also say which range each item is from.

    >>> ranges(np.array([5, 0]), np.array([2, 1]))
    (array([5, 6, 0]), array([0, 0, 1]))
    """
    parent = np.repeat(np.arange(len(counts)), counts)
    first = np.cumsum(counts) - counts
    return starts[parent] + np.arange(len(parent)) - first[parent], parent
