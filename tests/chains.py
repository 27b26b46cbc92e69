"""Sparse chains whose answers are known, for the tests of the numerical routines."""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def birth_death(births, deaths):
    return sparse.diags_array([births, deaths], offsets=[1, -1], format="csr", dtype=float)


def queue(length, load, speed=1.0):
    """The rates of an M/M/1 queue, and its steady state."""
    rates = birth_death(np.full(length - 1, load * speed), np.full(length - 1, speed))
    shares = load ** (np.arange(length) - (length - 1.0) * (load > 1))
    return rates, shares / shares.sum()


def unit(failure, repair, t=np.inf):
    """The rates of a repaired unit, and its distribution at a time."""
    down = failure / (failure + repair) * -np.expm1(-(failure + repair) * t)
    return birth_death([failure], [repair]), np.array([1 - down, down])


def independent(*parts):
    """The parts together, in breadth-first order: the rates by target, and the product form."""
    rates = reduce(lambda a, b: sparse.kronsum(b, a, format="csr"), (x for x, _ in parts))
    order = csgraph.breadth_first_order(rates, 0, return_predecessors=False)
    incoming = sparse.csr_array(rates[order][:, order].T).sorted_indices()
    return incoming, reduce(np.kron, (x for _, x in parts))[order]


def first_state(incoming):
    return np.eye(1, incoming.shape[0])[0]


def exits_of(incoming):
    return incoming.sum(axis=0)


def assert_bounds(found, truth, rtol, where=True):
    """Each error covers the truth, and ``where`` asked it is within ``rtol``."""
    assert np.all(np.abs(found.value - truth) <= found.error + 1e-13 * truth)
    assert np.all(found.error <= rtol * truth, where=where)
