"""Inverse Laplace transforms in symbols, by partial fractions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import sympy

from markovrel.errors import SolverError
from markovrel.symbolic import polynomial as poly
from markovrel.symbolic.algebra import (
    ZERO,
    Algebra,
    Factor,
    Ratio,
    constant,
    power_of,
    too_long,
)
from markovrel.symbolic.writing import Writer


class NoRoots(SolverError):
    """A transform's poles have no formula."""


class Exponomial(NamedTuple):
    """An exponential monomial: t^order / order! · exp(−rate·t)."""

    rate: Ratio
    order: int


ExponomialSum = dict[Exponomial, Ratio]  # a sum of them, with their coefficients


class PartialFractions:
    """Inverts proper rational functions of ``variable`` whose poles solve linear equations.

    Quadratic ones serve too, where the roots are real and distinct at ``values``.
    """

    def __init__(self, algebra: Algebra, writer: Writer, values: dict[Any, Any]):
        self._algebra, self._writer, self._values = algebra, writer, values
        self.variable = algebra.read(sympy.Dummy("z"))
        (self._generator,) = self.variable.powers
        (self._number,) = self._generator.within
        self._slopes: dict[Factor, Ratio] = {self._generator: constant(1)}
        self._evaluated: dict[tuple[Factor, Ratio], Ratio] = {}

    def modes(self, transform: Ratio) -> ExponomialSum:
        """The coefficient of (z + a)^−k, for a pole of order m, is d^(m−k) [(z + a)^m F]/(m−k)!."""
        numerator, poles = self._poles(transform)
        found: ExponomialSum = {}
        for rate, count in poles.items():
            others = (self._shifted(other) ** -n for other, n in poles.items() if other != rate)
            rest = math.prod(others, start=numerator)
            for step in range(count):
                rest = self._slope(rest) / constant(step) if step else rest
                found[Exponomial(rate, count - 1 - step)] = self._at(rest, -rate)
        return found

    def combined(self, parts: Iterable[tuple[Ratio, ExponomialSum]]) -> ExponomialSum:
        """The sum of several sums of modes, each with a weight."""
        terms: dict[Exponomial, list[Ratio]] = {}
        for weight, modes in parts:
            for mode, coefficient in modes.items():
                terms.setdefault(mode, []).append(weight * coefficient)
        sums = {mode: self._algebra.total(found) for mode, found in terms.items()}
        return {mode: coefficient for mode, coefficient in sums.items() if coefficient}

    def _shifted(self, rate: Ratio) -> Ratio:
        return self._algebra.total([self.variable, rate])

    def _poles(self, transform: Ratio) -> tuple[Ratio, dict[Ratio, int]]:
        """N and the multiplicities m of F = N / Π (z + a)^m."""
        below = {x: n for x, n in transform.powers.items() if n < 0 and self._number in x.within}
        denominator = Ratio(Fraction(1), below)
        numerator = transform / denominator
        for factor in numerator.powers:
            self._degree(factor)
        if any(self._degree(factor) > 1 for factor in below):
            denominator = self._writer.factoring.split(denominator)
        numerator *= constant(denominator.coefficient)
        poles: dict[Ratio, int] = {}
        for factor, exponent in denominator.powers.items():
            lead, rates = self._roots(factor)
            numerator *= lead**exponent
            for rate in rates:
                poles[rate] = poles.get(rate, 0) - exponent
        return numerator, poles

    def _degree(self, factor: Factor) -> int:
        if self._number not in factor.within:
            return 0
        for number in poly.variables(factor.polynomial):
            if number != self._number and self._number in self._algebra.generators[number].within:
                raise too_long()  # a sum that was not expanded may hide poles
        return max(poly.exponent(key, self._number) for key in factor.polynomial)

    def _roots(self, factor: Factor) -> tuple[Ratio, list[Ratio]]:
        """The factor as lead · Π (z + rate)."""
        degree, whole, total = self._degree(factor), power_of(factor), self._algebra.total
        if degree == 0:
            return whole, []
        if degree > 2:
            raise NoRoots(f"its exponents are the roots of an equation of degree {degree}")
        slope = self._slope(whole)
        c, b = self._at(whole, ZERO), self._at(slope, ZERO)
        if degree == 1:
            return b, [c / b]
        twice_a = self._slope(slope)
        discriminant = self._writer.write(total([b * b, -constant(2) * twice_a * c]))
        if not discriminant.xreplace(self._values).is_positive:
            raise NoRoots("its exponents are not real and distinct")
        far = total([b, self._algebra.read(sympy.sqrt(discriminant))])
        # The smaller root comes from the product of the two, without a subtraction.
        return twice_a / constant(2), [far / twice_a, constant(2) * c / far]

    def _terms(self, factor: Factor) -> Iterable[Ratio]:
        return factor.terms or self._algebra.monomials(factor)

    def _slope(self, ratio: Ratio) -> Ratio:
        terms = []
        for factor, exponent in ratio.powers.items():
            if self._number in factor.within:
                if factor not in self._slopes:
                    self._slopes[factor] = self._algebra.total(
                        map(self._slope, self._terms(factor))
                    )
                terms.append(ratio * constant(exponent) * self._slopes[factor] / power_of(factor))
        return self._algebra.total(terms)

    def _at(self, ratio: Ratio, point: Ratio) -> Ratio:
        result = constant(ratio.coefficient)
        for factor, exponent in ratio.powers.items():
            if self._number not in factor.within:
                result *= power_of(factor, exponent)
                continue
            if factor is not self._generator and (factor, point) not in self._evaluated:
                terms = (self._at(term, point) for term in self._terms(factor))
                self._evaluated[factor, point] = self._algebra.total(terms)
            result *= self._evaluated.get((factor, point), point) ** exponent
        return result
