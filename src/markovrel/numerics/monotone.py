"""The root of a nondecreasing function whose values have errors, and may jump."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded

_RTOL = 1e-12
_ROUNDS = 60
_NEAR = np.array([-1e-1, -1e-2, -1e-4, 0.0, 1e-4, 1e-2, 1e-1])  # the secant's root, by the bracket


class NoRoot(ArithmeticError):
    """The function is not clearly at or above zero anywhere."""


class _Samples:
    """The function's values so far, in the order of their arguments."""

    def __init__(self, function: Callable[[Array], Bounded]):
        self._function = function
        self.x = self.value = self.error = np.empty(0)

    def add(self, points: Array) -> bool:
        if not len(new := np.setdiff1d(points, self.x)):
            return False
        pairs = zip((self.x, self.value, self.error), (new, *self._function(new)), strict=True)
        table = np.array([np.concatenate(pair) for pair in pairs])
        self.x, self.value, self.error = table[:, np.argsort(table[0])]
        return True

    def bracket(self, sign: int) -> tuple[float, float, float]:
        """Where value + sign·error first reaches zero: two samples, and the secant's root."""
        y = self.value + sign * self.error if sign else self.value
        if (i := int(np.argmax(y >= 0))) == 0:
            return 0.0, 0.0, 0.0
        (a, b), share = self.x[i - 1 : i + 1], y[i - 1] / (y[i - 1] - y[i])
        return float(a), float(b), float(a + (b - a) * (share if 0 <= share <= 1 else 0.5))


def first_crossing(function: Callable[[Array], Bounded], guess: float) -> tuple[float, float]:
    """The least x ≥ 0 with f(x) ≥ 0, and its error, for a function that takes many x at once.

    The root lies between those of f + error and f − error. Each is bracketed by regula falsi,
    safeguarded by quartering the bracket.

    >>> root, error = first_crossing(lambda x: Bounded.exact(x**2 - 2), guess=1.0)
    >>> round(root, 10), error < 1e-11
    (1.4142135624, True)
    """
    samples = _Samples(function)
    with np.errstate(invalid="ignore"):
        samples.add(guess * np.array([0.0, 0.25, 0.5, 0.8, 1.05, 1.5, 2.5]))
        for step in range(1, _ROUNDS):
            if (samples.value >= samples.error).any() or samples.x[-1] > 1e280:
                break
            # Later times cost more, so the first steps are short.
            samples.add(samples.x[-1] * 4.0 ** (min(step, 8) * np.arange(1, 5) / 4))
        if not (samples.value >= samples.error).any():
            raise NoRoot
        for _ in range(_ROUNDS):
            brackets = {samples.bracket(sign)[:2]: samples.bracket(sign) for sign in (1, 0, -1)}
            low, high = min(brackets)[0], max(brackets)[1]
            wide = [x for x in brackets.values() if x[1] - x[0] > (high - low) / 8]
            if high - low <= _RTOL * high or not wide:
                break
            if not samples.add(np.concatenate([_inside(*bracket) for bracket in wide])):
                break
        (low, _, _), (a, b, root), (_, high, _) = (samples.bracket(sign) for sign in (1, 0, -1))
    if b - a <= _RTOL * b:
        root = b  # where the function jumps, it is on the far side there
    return root, max(root - low, high - root)


def _inside(a: float, b: float, root: float) -> Array:
    """Points that narrow a bracket, whether the function is smooth there or jumps."""
    if a == 0:
        return np.asarray(b * 2.0 ** -np.array([1.0, 2, 4, 8, 16]))
    quarters = np.geomspace(a, b, 5)
    # Fixed times are mostly round numbers, so a jump is often found at once.
    roundest = next((x for n in range(6) if a < (x := float(f"{(a + b) / 2:.{n}e}")) <= b), b)
    points = np.array([*quarters, *(root + (b - a) * _NEAR), roundest, roundest * (1 - _RTOL / 2)])
    return np.asarray(points[(a < points) & (points < b)])
