"""Splitting small factors into irreducible ones."""

from __future__ import annotations

import math
from typing import Any

import sympy

from markovrel.symbolic import polynomial as poly
from markovrel.symbolic.algebra import Algebra, Factor, Ratio, constant, power_of, spelt_out

# Past these, sympy can take many seconds over one polynomial.
_MOST = (150, 8, 10, 200)  # terms, variables, degree, and bits of a coefficient
_WORK_OF_A_TERM = 600


class Factoring:
    """It remembers each factor's parts, and tries them on those too large to be factored."""

    def __init__(self, algebra: Algebra):
        self._algebra = algebra
        self._parts: dict[Factor, Ratio] = {}
        self._divisors: dict[Factor, None] = {}

    def split(self, ratio: Ratio) -> Ratio:
        """The same ratio, in factors as small as can be found quickly."""
        for factor in sorted(ratio.powers, key=lambda factor: len(factor.polynomial)):
            if factor not in self._parts:
                self._parts[factor] = self._split(factor)
                found = self._parts[factor].powers
                self._divisors |= {part: None for part in found if not part.is_generator}
        parts = (self._parts[factor] ** exponent for factor, exponent in ratio.powers.items())
        return math.prod(parts, start=constant(ratio.coefficient))

    def _split(self, factor: Factor) -> Ratio:
        algebra, polynomial = self._algebra, factor.polynomial
        if factor.is_generator:
            return power_of(factor)
        for divisor in self._divisors:
            if divisor is factor:
                return power_of(factor)
            if divisor.within <= factor.within:
                algebra.spend(len(polynomial))
                if (rest := poly.quotient(polynomial, divisor.polynomial)) is not None:
                    return power_of(divisor) * self.split(algebra.from_polynomial(rest))
        variables, terms = algebra.in_sums(factor)
        bits = max(abs(value) for value in terms.values()).bit_length()
        sizes = (len(terms), len(variables), max(map(sum, terms)), bits)
        if any(size > most for size, most in zip(sizes, _MOST, strict=True)) or _irreducible(terms):
            return power_of(factor)
        algebra.spend(_WORK_OF_A_TERM * len(terms))
        ring, *_ = sympy.ring([f"x{number}" for number in range(len(variables))], sympy.ZZ)
        content, pieces = ring(terms).factor_list()
        parts = (algebra.total(spelt_out(variables, piece)) ** n for piece, n in pieces)
        return math.prod(parts, start=constant(int(content)))


def _irreducible(terms: dict[tuple[int, ...], int]) -> bool:
    """Whether it has no factors along one line, which is far quicker to learn, and proves it."""
    degree = max(map(sum, terms))
    if degree == 1:
        return True
    ring, x = sympy.ring("x", sympy.ZZ)
    line = [sympy.prime(2 * k + 9) * x + (k + 3) ** 3 for k in range(len(next(iter(terms))))]
    along: Any = sum(
        math.prod(map(pow, line, key), start=ring(value)) for key, value in terms.items()
    )
    return [piece.degree() for piece, _ in along.factor_list()[1]] == [degree]
