"""Rational functions, kept as products of factors.

Products and quotients only add exponents. A sum is expanded as a polynomial, to find what
cancels, and also remembers the terms that it came from, which are often shorter to write. The
divisors that elimination leaves are earlier pivots, so trial division does the work of a
greatest common divisor. A sum too large to expand becomes a generator of its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import sympy

from markovrel.errors import SolverError
from markovrel.symbolic import polynomial as poly
from markovrel.symbolic.notation import LENGTH, exact
from markovrel.symbolic.polynomial import Polynomial

_WORK = 4_000_000  # products of two terms, or their like, for one formula
_MOST_TERMS = 5_000
_MOST_PRODUCTS = 150_000  # for one sum
_MOST_EXPONENT = 64
_HANDLING = 8  # the work of carrying one factor through a sum


def too_long(what: str = "the formula") -> SolverError:
    return SolverError(
        f"{what} is too long to be of use; keep fewer symbols, make the model smaller, "
        "or use solve and sweep for numbers"
    )


@dataclass(frozen=True, eq=False)
class Factor:
    """A polynomial with no common divisor of its terms, or else one generator.

    A generator stands for an ``atom``, which is any sympy expression, or for a sum too large to
    expand. ``terms`` add up to the factor. ``within`` has the generators that it depends on, and
    ``length`` is about how many symbols it takes to write.
    """

    polynomial: Polynomial
    within: frozenset[int]
    length: int
    terms: tuple[Ratio, ...] = ()
    atom: Any = None

    @property
    def is_generator(self) -> bool:
        return len(self.polynomial) == 1


@dataclass(frozen=True)
class Ratio:
    """A rational number times whole powers of factors."""

    coefficient: Fraction
    powers: Mapping[Factor, int] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.coefficient)

    def __hash__(self) -> int:
        return hash((self.coefficient, frozenset(self.powers.items())))

    def __mul__(self, other: Ratio) -> Ratio:
        if not self or not other:
            return ZERO
        powers = dict(self.powers)
        for factor, exponent in other.powers.items():
            if powers.setdefault(factor, 0) == -exponent:
                del powers[factor]
            else:
                powers[factor] += exponent
        return Ratio(self.coefficient * other.coefficient, powers)

    def __pow__(self, exponent: int) -> Ratio:
        powers = {factor: own * exponent for factor, own in self.powers.items() if exponent}
        return Ratio(self.coefficient**exponent, powers)

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * other**-1

    def __neg__(self) -> Ratio:
        return Ratio(-self.coefficient, self.powers)


def constant(value: int | Fraction) -> Ratio:
    return Ratio(Fraction(value))


def power_of(factor: Factor, exponent: int = 1) -> Ratio:
    return Ratio(Fraction(1), {factor: exponent} if exponent else {})


ZERO, ONE = constant(0), constant(1)


def _length(terms: Iterable[Ratio]) -> int:
    return sum(factor.length for term in terms for factor in term.powers)


def shared(terms: Iterable[Ratio]) -> Ratio:
    """The factors that stand in every term's numerator, or in every term's denominator."""
    first, *others = terms
    powers = {}
    for factor, exponent in first.powers.items():
        found = [exponent, *(term.powers.get(factor, 0) for term in others)]
        if min(found) > 0 or max(found) < 0:
            powers[factor] = min(found, key=abs)
    return Ratio(Fraction(1), powers)


class Algebra:
    """The generators and factors of one formula, and the work spent on it."""

    def __init__(self) -> None:
        self.generators: list[Factor] = []
        self._factors: dict[object, Factor] = {}
        self._read: dict[Any, Ratio] = {}
        self._work = 0

    def spend(self, work: int) -> None:
        self._work += work * (1 + len(self.generators) // 100)  # monomials widen with their number
        if self._work > _WORK:
            raise too_long()

    def read(self, expression: Any) -> Ratio:
        """A sympy expression as a ratio. What is not arithmetic becomes an atom."""
        if expression not in self._read:
            self._read[expression] = self._fold(expression)
        return self._read[expression]

    def _fold(self, expression: Any) -> Ratio:
        if expression.is_Float:
            expression = exact(float(expression))
        if expression.is_Rational:
            return constant(Fraction(expression.p, expression.q))
        if expression.is_Add:
            return self.total(map(self.read, expression.args))
        if expression.is_Mul:
            return math.prod(map(self.read, expression.args), start=ONE)
        base, exponent = expression.args if expression.is_Pow else (None, sympy.nan)
        if exponent.is_Integer and abs(exponent) <= _MOST_EXPONENT:
            return self.read(base) ** int(exponent)
        return power_of(self._generator(atom=expression))

    def _generator(self, atom: Any = None, terms: tuple[Ratio, ...] = ()) -> Factor:
        key = frozenset(terms) if terms else atom
        if key not in self._factors:
            number = len(self.generators)
            inner = (factor.within for term in terms for factor in term.powers)
            within = frozenset([number]).union(*inner)
            if (length := _length(terms) or 1) > LENGTH:
                raise too_long()
            self.generators.append(Factor({poly.monomial(number): 1}, within, length, terms, atom))
            self._factors[key] = self.generators[-1]
        return self._factors[key]

    def total(self, terms: Iterable[Ratio]) -> Ratio:
        """The sum, over a common denominator, with what cancels taken out."""
        terms = self._like_terms_joined(terms)
        if len(terms) < 2:
            return terms[0] if terms else ZERO
        factors = dict.fromkeys(factor for term in terms for factor in term.powers)
        self.spend(_HANDLING * len(terms) * (len(factors) + 2))
        least = {x: min(term.powers.get(x, 0) for term in terms) for x in factors}
        common = Ratio(
            Fraction(1, math.lcm(*(term.coefficient.denominator for term in terms))),
            {factor: exponent for factor, exponent in least.items() if exponent},
        )
        rests = [term / common for term in terms]
        expanded = self._expanded(rests)
        if expanded is None:
            common = shared(terms)
            return common * power_of(self._generator(terms=tuple(x / common for x in terms)))
        for factor, exponent in least.items():
            while exponent < 0 and (smaller := self._divided(expanded, factor)) is not None:
                expanded, exponent, rests = smaller, exponent + 1, []
                common *= power_of(factor)
        return common * self.from_polynomial(expanded, rests)

    def _like_terms_joined(self, terms: Iterable[Ratio]) -> list[Ratio]:
        sums: dict[frozenset[tuple[Factor, int]], Ratio] = {}
        for term in terms:
            key = frozenset(term.powers.items())
            sums[key] = Ratio(sums.get(key, ZERO).coefficient + term.coefficient, term.powers)
        return [term for term in sums.values() if term]

    def _expanded(self, terms: list[Ratio]) -> Polynomial | None:
        result: Polynomial = {}
        products = 0
        for term in terms:
            alone = sum(min(x.polynomial) * n for x, n in term.powers.items() if x.is_generator)
            part = {alone: int(term.coefficient)}
            for factor, exponent in term.powers.items():
                for _ in range(0 if factor.is_generator else exponent):
                    work = len(part) * len(factor.polynomial)
                    if (products := products + work) > _MOST_PRODUCTS:
                        return None
                    self.spend(work)
                    part = poly.product(part, factor.polynomial)
            for key, value in part.items():
                result[key] = result.get(key, 0) + value
        result = {key: value for key, value in result.items() if value}
        return result if len(result) <= _MOST_TERMS else None

    def _divided(self, dividend: Polynomial, factor: Factor) -> Polynomial | None:
        if factor.is_generator or not dividend:
            return None
        self.spend(len(dividend))
        return poly.quotient(dividend, factor.polynomial)

    def from_polynomial(self, polynomial: Polynomial, terms: Iterable[Ratio] = ()) -> Ratio:
        """The polynomial as a ratio. ``terms`` are another way to write it."""
        if not polynomial:
            return ZERO
        content = poly.content(polynomial)
        common = poly.common_monomial(polynomial)
        outside = self._term(common, content)
        if len(polynomial) == 1:
            return outside
        primitive = {key - common: value // content for key, value in polynomial.items()}
        identity = frozenset(primitive.items())
        if identity not in self._factors:
            used = [self.generators[number] for number in poly.variables(primitive)]
            written = () if common else tuple(term / outside for term in terms)
            within = frozenset[int]().union(*(generator.within for generator in used))
            in_full = len(primitive) + sum(generator.length for generator in used)
            length = min(in_full, _length(written) or in_full)
            self._factors[identity] = Factor(primitive, within, length, written)
        return outside * power_of(self._factors[identity])

    def monomials(self, factor: Factor) -> list[Ratio]:
        """The terms of a factor's polynomial."""
        return [self._term(key, value) for key, value in factor.polynomial.items()]

    def in_sums(self, factor: Factor) -> tuple[list[Ratio], dict[tuple[int, ...], int]]:
        """The polynomial in as few variables as sums allow: those, and its terms by exponents.

        It depends on x and y through x + c·y alone just when ∂/∂y is c times ∂/∂x.
        """
        polynomial = factor.polynomial
        tied: dict[object, dict[int, int]] = {}
        for number in poly.variables(polynomial):
            self.spend(len(polynomial))
            slope = poly.derivative(polynomial, number)
            scale = poly.content(slope)
            shape = frozenset((key, value // scale) for key, value in slope.items())
            tied.setdefault(shape if max(slope) else number, {})[number] = scale
        sums, leaders = [], []
        for scales in tied.values():
            leader = min(scales, key=lambda number: abs(scales[number]))
            form = {poly.monomial(number): scale for number, scale in scales.items()}
            sums.append(self.from_polynomial(form) / constant(scales[leader]))
            leaders.append(leader)
        terms = {}
        for key, value in polynomial.items():
            powers = tuple(poly.exponent(key, number) for number in leaders)
            if sum(map(poly.monomial, leaders, powers)) == key:
                terms[powers] = value
        return sums, terms

    def _term(self, packed: int, coefficient: int) -> Ratio:
        powers = {self.generators[number]: n for number, n in poly.exponents(packed).items()}
        return Ratio(Fraction(coefficient), powers)


def spelt_out(variables: list[Ratio], terms: Mapping[tuple[int, ...], int]) -> list[Ratio]:
    """The terms of a polynomial in some variables, as ratios."""
    return [
        math.prod(map(pow, variables, powers), start=constant(int(value)))
        for powers, value in terms.items()
    ]
