"""Sparse polynomials with whole coefficients, in generators that may be added at any time.

A monomial is one integer with a field of bits for each generator's exponent, so that multiplying
monomials is adding integers (Monagan and Pearce, "Polynomial division using dynamic arrays,
heaps, and packed exponent vectors", 2007). sympy's rings fix their generators in advance, and
their division is quadratic in the number of terms.
"""

from __future__ import annotations

import heapq
import math
import operator
from functools import cache, reduce

Polynomial = dict[int, int]  # monomial -> coefficient, which is never zero

_BITS = 32


def monomial(generator: int, power: int = 1) -> int:
    return power << (_BITS * generator)


def exponents(packed: int) -> dict[int, int]:
    """The generators that a monomial holds, with their exponents."""
    found = {}
    while packed:
        generator = (packed.bit_length() - 1) // _BITS
        found[generator] = packed >> (_BITS * generator)
        packed -= monomial(generator, found[generator])
    return found


def exponent(packed: int, generator: int) -> int:
    return packed >> (_BITS * generator) & ((1 << _BITS) - 1)


def variables(polynomial: Polynomial) -> list[int]:
    """The generators that a polynomial holds."""
    return sorted(exponents(reduce(operator.or_, polynomial)))


def derivative(polynomial: Polynomial, generator: int) -> Polynomial:
    step = monomial(generator)
    return {key - step: n * x for key, x in polynomial.items() if (n := exponent(key, generator))}


def content(polynomial: Polynomial) -> int:
    """The greatest common divisor of the coefficients, with the sign of the lowest term."""
    return math.gcd(*polynomial.values()) * (1 if polynomial[min(polynomial)] > 0 else -1)


def common_monomial(polynomial: Polynomial) -> int:
    """The greatest monomial that divides every term."""
    return sum(
        monomial(generator, min(exponent(packed, generator) for packed in polynomial))
        for generator in exponents(min(polynomial))
    )


def product(left: Polynomial, right: Polynomial) -> Polynomial:
    result: Polynomial = {}
    for first, a in left.items():
        for second, b in right.items():
            key = first + second
            result[key] = result.get(key, 0) + a * b
    return {key: value for key, value in result.items() if value}


def quotient(dividend: Polynomial, divisor: Polynomial) -> Polynomial | None:
    """The exact quotient, or None if there would be a remainder."""
    lead = max(divisor)
    lowest = min(dividend) - min(divisor)
    borrows = _top_bits(max(dividend).bit_length() // _BITS + 1)
    if lowest < 0 or lowest & borrows:
        return None
    rest = dict(dividend)
    result: Polynomial = {}
    waiting = [-key for key in rest]
    heapq.heapify(waiting)
    while waiting:
        top = -heapq.heappop(waiting)
        if not rest[top]:
            continue
        shift = top - lead
        times, remainder = divmod(rest[top], divisor[lead])
        if shift < lowest or shift & borrows or remainder or len(result) > 4 * len(dividend):
            return None
        result[shift] = times
        for key, value in divisor.items():
            if key + shift not in rest:
                heapq.heappush(waiting, -(key + shift))
            rest[key + shift] = rest.get(key + shift, 0) - times * value
    return result


@cache
def _top_bits(fields: int) -> int:
    """The bits that show a borrow, when an exponent is taken from a smaller one."""
    return sum(monomial(generator, 1 << (_BITS - 1)) for generator in range(fields))
