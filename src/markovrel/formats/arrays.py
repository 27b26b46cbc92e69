"""A model from a matrix in memory: an array, a sparse array or a data frame."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from markovrel.core.model import CoreModel
from markovrel.definitions.graph import state_name
from markovrel.errors import ModelError, listed, quoted, unknown
from markovrel.formats.explicit.chain import ExplicitChain, state_count
from markovrel.formats.explicit.importing import model_of, numbered
from markovrel.formats.options import LoadOptions
from markovrel.numerics.arrays import Array
from markovrel.statespace.process import NO_LABEL, Edges

_TOLERANCE = 1e-9  # of a row's sum; single precision gets more


def model_of_matrix(matrix: Any, down: Any, states: Any, initial: Any, **others: Any) -> CoreModel:
    """``others`` are ``step`` and ``time_unit``."""
    names: Sequence[str] = ()
    if hasattr(matrix, "columns") and hasattr(matrix, "to_numpy"):
        matrix, names = _of_frame(matrix)
    entries, tolerance = _entries(matrix)
    size = state_count(entries.shape[0])
    if states is not None:
        names = [state_name(name) for name in _listed(states)]
        if len(names) != size:
            raise ModelError(f"states names {len(names):,} states, and the matrix has {size:,}")
    unlabelled = np.broadcast_to(np.int32(NO_LABEL), entries.data.shape)
    edges = Edges(
        entries.row.astype(np.int32), entries.col.astype(np.int32), entries.data, unlabelled
    )
    chain = ExplicitChain(size, edges, {}, names=names, is_discrete=others["step"] is not None)
    _check(chain, tolerance)
    if not chain.is_discrete:
        chain.edges = edges.take(edges.source != edges.target)
    failed = _down_states(chain, down)
    first_up = np.setdiff1d(np.arange(min(size, len(failed) + 1)), failed)[:1]
    chain.labels = {"down": failed, "init": first_up if len(first_up) else np.zeros(1, int)}
    if isinstance(initial, Iterable) and not isinstance(initial, str | Mapping):
        initial = dict(initial.items()) if hasattr(initial, "items") else _shares(chain, initial)
    return model_of(chain, LoadOptions.read(initial=initial, **others))


def _of_frame(frame: Any) -> tuple[Any, list[str]]:
    """Its values, with the columns in the order of the rows, and the states' names."""
    rows, columns = ([str(x) for x in axis] for axis in (frame.index, frame.columns))
    numerals = [str(i) for i in range(len(rows))]
    if len(rows) == len(set(rows)) == len(columns) and set(rows) == set(columns):
        position = {name: i for i, name in enumerate(columns)}
        return frame.to_numpy()[:, [position[name] for name in rows]], rows
    if numerals in (rows, columns):
        return frame.to_numpy(), columns if rows == numerals else rows
    raise ModelError(
        f"the rows and the columns must name the same states, once each, but they are "
        f"{listed(rows)} and {listed(columns)}"
    )


def _entries(matrix: Any) -> tuple[Any, float]:
    try:
        given = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        values = None if given.dtype.kind == "c" else given.astype(float)
    except (TypeError, ValueError):
        values = None
    if values is None:
        raise ModelError(
            f"the matrix must hold real numbers in rows of one length: {quoted(matrix)}"
        )
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise ModelError(f"the matrix must be square, and its shape is {values.shape}")
    entries = sparse.csr_array(values).tocoo()
    entries.sum_duplicates()
    entries.eliminate_zeros()
    return entries, 1e-5 if given.dtype == np.float32 else _TOLERANCE


def _check(chain: ExplicitChain, tolerance: float) -> None:
    source, target, weight, _ = chain.edges
    is_diagonal = source == target

    def name(state: int) -> str:
        return quoted(chain.names[state] if chain.names else int(state))

    is_bad = ~np.isfinite(weight) | ((weight < 0) & (chain.is_discrete | ~is_diagonal))
    for i in np.flatnonzero(is_bad)[:1]:
        raise ModelError(
            f"the entry from state {name(source[i])} to {name(target[i])} is {weight[i]:g}; it "
            f"must be {'a probability' if chain.is_discrete else 'a finite rate'}, and not negative"
        )
    if not chain.is_discrete and not is_diagonal.any():
        return
    wanted = float(bool(chain.is_discrete))

    def is_off(ends: Array) -> Array:
        sums, sizes = (np.bincount(ends, x, chain.size) for x in (weight, np.abs(weight)))
        return np.asarray((np.abs(sums - wanted) > tolerance * sizes) & (sizes > 0))

    for state in np.flatnonzero(is_off(source))[:1]:
        advice = "each diagonal entry is minus the sum of its row's rates, or else all are 0"
        if not is_off(target).any():
            advice = "the columns do, so pass the transpose: a row is the state that is left"
        elif chain.is_discrete:
            advice = "with a step, the matrix holds probabilities"
        elif (weight >= 0).all():
            advice = "for a matrix of probabilities, give the time of a step with step="
        total = weight[source == state].sum()
        raise ModelError(f"row {name(state)} sums to {total:.10g}, not to {wanted:g}; {advice}")


def _listed(states: Any) -> list[Any]:
    return (
        list(states) if isinstance(states, Iterable) and not isinstance(states, str) else [states]
    )


def _down_states(chain: ExplicitChain, down: Any) -> Array:
    """From names, numbers, or a Boolean for each state."""
    if down is None:
        raise ModelError("say which states are down, as in down=[2]")
    given = _listed(down)
    if len(given) == chain.size and all(isinstance(x, bool | np.bool_) for x in given):
        return np.flatnonzero(given)
    position = {name: i for i, name in enumerate(chain.names)}
    states = []
    for name in map(state_name, given):
        if (state := position[name] if name in position else numbered(chain, name)) is None:
            raise unknown("down state", name, chain.names or map(str, range(chain.size)))
        states.append(state)
    return np.unique(np.array(states, dtype=int))


def _shares(chain: ExplicitChain, vector: Any) -> dict[str, Any]:
    if len(shares := list(vector)) != chain.size:
        raise ModelError(f"initial must be a state, a mapping, or {chain.size:,} probabilities")
    names = chain.names or range(chain.size)
    return {
        str(name): share for name, share in zip(names, shares, strict=True) if np.any(share != 0)
    }
