"""Sums of exponentials for a chain whose rates are numbers.

The transform p (sI − Q)^−1 w = N(s)/D(s) is found in exact fractions, so that repeated roots are
known to be repeated. Only the roots themselves are approximate, and their precision is doubled
until the result stays the same.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from markovrel.errors import SolverError
from markovrel.statespace.process import Process
from markovrel.symbolic.notation import exact
from markovrel.symbolic.process import edge_rows

_STATES = 40  # with stages, and without those that are never left

_DIGITS = 15
_MOST_DIGITS = 2_000
_RING, _S = sympy.ring("s", sympy.QQ)


class _Term(NamedTuple):
    """The real part of coefficient · t^order · exp(root·t)."""

    coefficient: Any
    order: int
    root: Any


def _fraction(number: Any) -> Any:
    return sympy.QQ.from_sympy(number if number.is_Rational else exact(float(number)))


class Spectrum:
    """The characteristic polynomial of a process with no clocks, and its roots."""

    def __init__(self, process: Process):
        rows: dict[int, dict[int, Any]] = {}
        for source, target, weight, _ in edge_rows(process.rates):
            if source != target:
                row, rate = rows.setdefault(source, {}), _fraction(weight)
                row[target], row[source] = row.get(target, 0) + rate, row.get(source, 0) - rate
        if len(rows) > _STATES:
            raise SolverError(
                f"a sum of exponentials would have up to {len(rows)} terms, and the limit is "
                f"{_STATES}; use solve for numbers"
            )
        self._generator = DomainMatrix(rows, (process.size, process.size), sympy.QQ)
        self._factors = {
            _RING.from_list(factor).monic(): count
            for factor, count in self._generator.charpoly_factor_list()
        }
        if _S in self._factors:
            self._factors[_S] = 1  # probabilities are bounded, so 0 is a simple pole
        degree = sum(factor.degree() * count for factor, count in self._factors.items())
        start = DomainMatrix([list(map(_fraction, process.initial))], (1, process.size), sympy.QQ)
        self._derivatives = [start.to_sparse()]
        while len(self._derivatives) < degree:
            self._derivatives.append(self._derivatives[-1] * self._generator)
        self._roots: dict[tuple[Any, int], list[Any]] = {}

    def curve(self, amounts: Mapping[int, Any], t: Any, *, integral: bool) -> Any:
        """Σ amounts·P(t), or its integral from 0."""
        numerator, factors = self._transform(amounts, integral)
        if not numerator:
            return sympy.S.Zero
        precision, earlier = 40, None
        while precision <= _MOST_DIGITS:
            with mpmath.workdps(precision):
                terms = self._terms(numerator, factors)
                digits = _digits_needed(terms)
                if earlier is not None and _agree(earlier, terms, digits + 2):
                    return sympy.Add(*(_written(term, t, digits) for term in terms))
            precision, earlier = 2 * precision, terms
        raise SolverError(f"{_MOST_DIGITS:,} digits do not tell its exponents apart")

    def _transform(self, amounts: Mapping[int, Any], integral: bool) -> tuple[Any, dict[Any, int]]:
        """N, and the factors of D, in lowest terms. N is the whole part of D·Σ p Q^k w/s^(k+1)."""
        weights = {state: _fraction(amount) for state, amount in amounts.items()}
        rows = (derivative.to_list()[0] for derivative in self._derivatives)
        series = _RING.from_list([sum(row[i] * w for i, w in weights.items()) for row in rows])
        factors = dict(self._factors)
        numerator = series * _product(factors) // _S ** len(self._derivatives)
        factors[_S] += integral
        for factor in factors:
            while numerator and factors[factor] and not numerator % factor:
                numerator, factors[factor] = numerator // factor, factors[factor] - 1
        return numerator, {factor: count for factor, count in factors.items() if count}

    def _terms(self, numerator: Any, factors: Mapping[Any, int]) -> list[_Term]:
        above, below = _coefficients(numerator), _coefficients(_product(factors))
        terms = []
        for factor, count in factors.items():
            for root in self._roots_of(factor):
                top, bottom = _taylor(above, root, count), _taylor(below, root, 2 * count)[count:]
                series: list[Any] = []
                for k in range(count):
                    known = mpmath.fsum(x * bottom[k - j] for j, x in enumerate(series))
                    series.append((top[k] - known) / bottom[0])
                scale = 2 if root.imag else 1  # it stands for its conjugate too
                for order, x in enumerate(reversed(series)):
                    terms.append(_Term(scale * x / math.factorial(order), order, root))
        return _without_noise(terms)

    def _roots_of(self, factor: Any) -> list[Any]:
        """The real roots, and one of each complex pair, at the working precision."""
        digits, coefficients = mpmath.mp.dps, _coefficients(factor)
        if len(coefficients) == 2:
            return [-coefficients[1]]
        if (factor, digits) not in self._roots:
            guesses = self._roots.get((factor, digits // 2)) or _guesses(coefficients)
            self._roots[factor, digits] = _polished(coefficients, guesses)
        noise = mpmath.mpf(10) ** (-digits // 2)
        roots = [z.real if abs(z.imag) < noise * abs(z) else z for z in self._roots[factor, digits]]
        return [root for root in roots if root.imag >= 0]


def _product(factors: Mapping[Any, int]) -> Any:
    return math.prod((factor**count for factor, count in factors.items()), start=_RING.one)


def _coefficients(polynomial: Any) -> list[Any]:
    return [mpmath.mpf(int(x.numerator)) / int(x.denominator) for x in polynomial.to_dense()]


def _guesses(coefficients: list[Any]) -> list[Any]:
    """Roots in floating point, moved off the real axis so that a pair can still become complex."""
    degree = len(coefficients) - 1
    scale = mpmath.root(coefficients[-1], degree)
    scaled = np.array([float(x / scale**k) for k, x in enumerate(coefficients)])
    found = np.roots(scaled) if np.isfinite(scaled).all() else np.zeros(degree)
    # A root that is lost beside far larger ones is near the ratio of two coefficients.
    ratios = [-coefficients[k + 1] / coefficients[k] for k in range(degree)]
    ordered = enumerate(sorted(found, key=abs, reverse=True))
    rough = [mpmath.mpc(z) * scale if abs(z) > 1e-14 * abs(found).max() else ratios[k]
             for k, z in ordered]  # fmt: skip
    return [z * mpmath.mpc(1, 1e-5 * (k + 1)) for k, z in enumerate(rough)]


def _polished(coefficients: list[Any], guesses: list[Any]) -> list[Any]:
    """Aberth's iteration. A root is left alone once its residual is no more than rounding."""
    roots, unsettled = list(guesses), list(range(len(guesses)))
    for _ in range(200):
        for k in list(unsettled):
            z = roots[k]
            value, slope = mpmath.polyval(coefficients, z, derivative=True)
            if abs(value) <= 4 * len(roots) * mpmath.eps * mpmath.polyval(coefficients, abs(z)):
                unsettled.remove(k)
                continue
            repulsion = mpmath.fsum(1 / (z - other) for other in roots if other != z)
            roots[k] = z - value / (slope - value * repulsion)
        if not unsettled:
            break
    return roots


def _taylor(coefficients: list[Any], point: Any, count: int) -> list[Any]:
    """The first coefficients of a polynomial about a point, by repeated division."""
    found, rest = [], list(coefficients)
    for _ in range(count):
        for k in range(1, len(rest)):
            rest[k] += rest[k - 1] * point
        found.append(rest.pop() if rest else mpmath.mpf(0))
    return found


def _without_noise(terms: list[_Term]) -> list[_Term]:
    """Without the lower terms of a repeated root that are zero but for rounding."""

    def size(term: _Term) -> Any:
        return abs(term.coefficient) / (abs(term.root) or 1) ** term.order

    largest: dict[Any, Any] = {}
    for term in terms:
        largest[term.root] = max(largest.get(term.root, 0), size(term))
    noise = mpmath.mpf(10) ** (-mpmath.mp.dps // 2)
    return [term for term in terms if size(term) > noise * largest[term.root]]


def _digits_needed(terms: list[_Term]) -> int:
    """Enough to leave 15 after cancellation at the fastest term's time constant.

    A curve that starts from 0 cancels ever more before that, so it gets up to 20 further digits.
    """

    def lost(t: Any) -> int:
        parts = [c * t**order * mpmath.exp(root * t) for c, order, root in terms]
        size = mpmath.fsum(map(abs, parts))
        return int(mpmath.log10(size / max(abs(mpmath.fsum(parts).real), size * mpmath.eps)))

    fastest = 1 / mpmath.mpf(max(abs(term.root) for term in terms) or 1)
    at_fastest = lost(fastest)
    return _DIGITS + max(at_fastest, min(lost(fastest / 10**6), at_fastest + 20))


def _agree(earlier: list[_Term], later: list[_Term], digits: int) -> bool:
    tolerance = mpmath.mpf(10) ** -digits
    return len(earlier) == len(later) and all(
        abs(a - b) <= tolerance * abs(b)
        for first, second in zip(earlier, later, strict=True)
        for a, b in zip(first, second, strict=True)
    )


def _written(term: _Term, t: Any, digits: int) -> Any:
    c, order, root = term

    def part(value: Any) -> Any:
        return sympy.Float(value, digits) if abs(value) * 10 ** (digits + 2) > abs(c) else 0

    # With a whole exponent, the power of a float t would be rounded to 15 digits before the terms
    # cancel. sympy works at the precision of the longer operand.
    exponent = sympy.Float(order, digits) if order > 1 and digits > _DIGITS else order
    decay = t**exponent * sympy.exp(sympy.Float(root.real, digits) * t)
    angle = sympy.Float(root.imag, digits) * t
    return part(c.real) * decay * sympy.cos(angle) - part(c.imag) * decay * sympy.sin(angle)
