"""An integral that is quick to evaluate once its symbols have numbers.

sympy substitutes into the integrand anew at every node, and for every occurrence of the integral,
which takes many seconds for one formula.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import mpmath
import sympy

_MOST_PANELS = 400
_IN_MPMATH: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: mpmath.fsum(terms),
    sympy.Mul: lambda *factors: mpmath.fprod(factors),
    sympy.Pow: mpmath.power,
    sympy.exp: mpmath.exp,
    sympy.log: mpmath.log,
    sympy.erfc: mpmath.erfc,
    sympy.uppergamma: mpmath.gammainc,
}


class Integral(sympy.Integral):  # type: ignore[misc]
    """A definite integral over one variable."""

    def _eval_evalf(self, prec: int) -> Any:
        if self.free_symbols or self.atoms(sympy.core.function.AppliedUndef):
            return None
        return _value(self, 64 * (prec // 64 + 1))


@lru_cache(maxsize=256)
def _value(integral: Integral, bits: int) -> Any:
    ((x, low, high),) = integral.limits
    with mpmath.workprec(bits + 20):
        low, high = (end._to_mpmath(bits + 20) for end in (low, high))
        value = _adaptive(_compiled(integral.function, x), low, high, mpmath.ldexp(1, -bits))
    return None if value is None else sympy.Expr._from_mpmath(value, bits)


def _compiled(node: Any, x: Any) -> Callable[[Any], Any]:
    if node == x:
        return lambda point: point
    if not node.has(x):
        value = node._to_mpmath(mpmath.mp.prec)
        return lambda _: value
    if node.func not in _IN_MPMATH:  # a user has put in some other function
        return lambda point: node.xreplace({x: sympy.Float(point)})._to_mpmath(mpmath.mp.prec)
    function, parts = _IN_MPMATH[node.func], [_compiled(part, x) for part in node.args]
    return lambda point: function(*(part(point) for part in parts))


def _adaptive(function: Callable[[Any], Any], low: Any, high: Any, rtol: Any) -> Any:
    """Tanh-sinh panels, of which the worst is halved until the sum is right; else None."""

    def panel(a: Any, b: Any) -> tuple[Any, Any, Any, Any]:
        # mpmath judges its error absolutely, so the integrand is scaled by a first estimate.
        scale = abs(mpmath.quad(function, [a, b], maxdegree=1)) or 1
        value, error = mpmath.quad(lambda x: function(x) / scale, [a, b], error=True, maxdegree=5)
        return error * scale, value * scale, a, b

    panels = [panel(low, high)]
    while len(panels) < _MOST_PANELS:
        error, value = (mpmath.fsum(found[side] for found in panels) for side in (0, 1))
        if error <= rtol * abs(value):
            return value
        panels.sort(key=lambda found: found[0])
        *_, a, b = panels.pop()
        middle = (a + b) / 2 if mpmath.isfinite(b) else 4 * a + 4
        panels += [panel(a, middle), panel(middle, b)]
    return None
