"""A small Markov chain in decimal arithmetic, for derivatives that cancel in floating point.

A complex step x + ih becomes the two real points x and x + h, whose difference keeps its digits
at this precision. It needs no long double, which on some platforms is only a double.
"""

from __future__ import annotations

import decimal
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import Any

import numpy as np

from markovrel.numerics.arrays import Array

_DIGITS = 150
_TERMS = 12  # of the Taylor series, beyond the number of states
_STEP = Decimal(2) ** -16  # rate × time at which that series has a relative error of 1e-60


def many_digits() -> AbstractContextManager[Any]:
    return decimal.localcontext(decimal.Context(prec=_DIGITS))


def as_decimals(values: Array) -> Array:
    return np.asarray(np.frompyfunc(Decimal, 1, 1)(np.asarray(values, dtype=float)))


def widened(table: Array) -> Array:
    """(..., 2n) real points for (..., n) complex steps."""
    real = as_decimals(table.real)
    return np.stack([real, real + as_decimals(table.imag)], axis=-1).reshape(*table.shape[:-1], -1)


def narrowed(values: Array) -> Array:
    """The inverse of ``widened``."""
    base, moved = values[..., ::2], values[..., 1::2]
    return np.asarray(base.astype(float) + 1j * (moved - base).astype(float))


def occupation(rates: Array, leak: Array, start: Array) -> Array:
    """As ``gth.occupation``, for one leading axis. It skips the zeros."""
    n = leak.shape[-1]
    work = np.zeros((n + 1, n + 1, len(leak)), dtype=object)
    work[:n, :n], work[:n, n], work[n, :n] = np.moveaxis(rates, 0, -1), leak.T, start.T
    for k in range(n):
        rows, columns = (k + 1 + np.flatnonzero(x[k + 1 :, 0]) for x in (work[:, k], work[k]))
        work[rows, k] /= work[k, columns].sum(axis=0)
        work[np.ix_(rows, columns)] += work[rows, k, None] * work[k, columns]
    for k in range(n - 1, 0, -1):
        work[n, :k] += work[n, k] * work[k, :k]
    return work[n, :n].T


def stationary(rates: Array, reference: int) -> Array:
    """As ``gth.stationary``."""
    rest = np.delete(np.arange(rates.shape[-1]), reference)
    within = rates[:, rest[:, None], rest]
    between = occupation(within, rates[:, rest, reference], rates[:, reference, rest])
    weights = np.insert(between, reference, 1, axis=-1)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def propagate(rates: Array, start: Array, times: Array, *, integral: bool) -> Array:
    """As ``propagation.propagate``: a Taylor series for a short step, and then squaring."""
    one = np.eye(rates.shape[-1], dtype=int).astype(object)
    generator = rates - one * rates.sum(axis=-1, keepdims=True)
    fastest, found = rates.sum(axis=-1).max(), []
    for step in as_decimals(times):
        squarings = int(fastest * step / _STEP).bit_length()
        step /= 2**squarings
        term = power = one + 0 * generator
        area = term * step
        for k in range(1, len(one) + _TERMS):
            term = term @ generator * (step / k)
            power, area = power + term, area + term * (step / (k + 1))
        for _ in range(squarings):
            power, area = power @ power, area + power @ area if integral else area
        found.append(start @ (area if integral else power))
    return np.stack(found, axis=1)
