"""From ratios to short sympy expressions."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import sympy

from markovrel.symbolic.algebra import (
    ONE,
    Algebra,
    Factor,
    Ratio,
    constant,
    power_of,
    shared,
    spelt_out,
)
from markovrel.symbolic.factoring import Factoring
from markovrel.symbolic.notation import Lengths

_MOST_BRACKETS = 5  # nested by collecting terms
_WORK_OF_A_TERM = 150
_SUBTRACTION = 12  # a minus sign can cost digits, so it counts as this many symbols


class Writer:
    """Of the ways to write each factor, it takes the shortest, and shuns subtraction."""

    def __init__(self, algebra: Algebra):
        self._algebra = algebra
        self.factoring = Factoring(algebra)
        self._written: dict[Factor, Any] = {}
        self._cost = Lengths(_SUBTRACTION)

    def result(self, ratio: Ratio) -> Any:
        """As ``write``, with more effort."""
        split = self.factoring.split(ratio)
        best = self.write(split)
        others = [self.write(ratio)]
        for factor, exponent in ratio.powers.items():
            if exponent == 1 and factor.terms:
                rest = ratio / power_of(factor)
                others.append(self._sum([rest * term for term in factor.terms]))
        other = min(others, key=self._cost)
        # One fraction in lowest terms is what readers expect, unless it is much the longer.
        return other if self._cost(other) < 0.7 * self._cost(best) else best

    def write(self, ratio: Ratio) -> Any:
        self._algebra.spend(_WORK_OF_A_TERM)
        number = sympy.Rational(ratio.coefficient.numerator, ratio.coefficient.denominator)
        return product(number, *(self._factor(x) ** n for x, n in ratio.powers.items()))

    def _factor(self, factor: Factor) -> Any:
        if factor.atom is not None:
            return factor.atom
        if factor not in self._written:
            ways = [self._sum(factor.terms)] if factor.terms else []
            if not factor.is_generator:
                variables, terms = self._algebra.in_sums(factor)
                if not ways or len(terms) < min(self._cost(ways[0]) / 2, 2_000):
                    ways.insert(0, self._sum(spelt_out(variables, terms)))
            self._written[factor] = min(ways, key=self._cost)
        return self._written[factor]

    def _sum(self, terms: Sequence[Ratio], depth: int = 0) -> Any:
        if len(terms) == 1:
            return self.write(terms[0])
        common = shared(terms) * constant(math.gcd(*(x.coefficient.numerator for x in terms)))
        if common != ONE:
            return product(self.write(common), self._sum([term / common for term in terms], depth))
        factor = self._best_to_collect(terms) if depth < _MOST_BRACKETS else None
        if factor is None:
            return sympy.Add(*map(self.write, terms))
        groups: dict[int, list[Ratio]] = {}
        for term in terms:
            groups.setdefault(term.powers.get(factor, 0), []).append(term)
        parts = [self._sum(group, depth + bool(exponent)) for exponent, group in groups.items()]
        return self._brackets_joined(sympy.Add(*parts))

    def _best_to_collect(self, terms: Sequence[Ratio]) -> Factor | None:
        self._algebra.spend(sum(len(term.powers) for term in terms) * 4)
        savings: Counter[Factor] = Counter()
        for (factor, _), count in Counter(x for term in terms for x in term.powers.items()).items():
            if count > 1:
                savings[factor] += (count - 1) * self._cost(self._factor(factor))
        return savings.most_common(1)[0][0] if savings else None

    def _brackets_joined(self, total: Any) -> Any:
        """x·(a + b) + y·(a + b) as (x + y)·(a + b)."""
        multipliers: dict[Any, list[Any]] = {}
        for term in sympy.Add.make_args(total):
            factors = sympy.Mul.make_args(term)
            bracket = max(factors, key=self._cost)
            rest = product(*(factor for factor in factors if factor is not bracket))
            multipliers.setdefault(bracket if bracket.is_Add else term, []).append(
                rest if bracket.is_Add else sympy.S.One
            )
        if all(len(found) == 1 for found in multipliers.values()):
            return total
        return sympy.Add(*(product(key, sympy.Add(*x)) for key, x in multipliers.items()))


def product(*factors: Any) -> Any:
    """The product, without sympy's habit of multiplying a number into a bracket."""
    pairs = [factor.as_coeff_Mul() for factor in factors]
    number, rest = (sympy.Mul(*(pair[side] for pair in pairs)) for side in (0, 1))
    if rest.is_Add and abs(number) not in (0, 1):
        return sympy.Mul(number, rest, evaluate=False)
    return number * rest
