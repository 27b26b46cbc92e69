"""x M = b for a large chain, by iteration, with a bound on the error of every entry.

The method is the cheapest that converges: Gauss-Seidel; then GMRES around it, with each unknown
scaled by its own size; then with backward sweeps; then with multilevel aggregation. No result is
taken on trust: M⁻¹ has no negative entry, so any y with y M ≥ |b − x M| bounds the error of x
(Berman and Plemmons, Nonnegative Matrices in the Mathematical Sciences, chapter 6).
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from markovrel.numerics.aggregation import Aggregation
from markovrel.numerics.arrays import EPS, Array, Sparse
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.gauss_seidel import GaussSeidel
from markovrel.numerics.gmres import gmres
from markovrel.numerics.graphs import level_edges
from markovrel.numerics.jit import in_threads, kernel
from markovrel.numerics.products import ENTRIES_PER_THREAD, rows_of
from markovrel.numerics.renumbering import leak_from, restricted
from markovrel.support import progress

_DEEP = 64  # levels, past which a backward sweep always pays
_UNDERFLOW = 1e-290
_MOST_MOVES = 12  # of the pin
_SHORTFALL = 0.7  # of the bound's right-hand side, which scaling makes up for
_TRUNCATED = 1e-12  # of the floor: a state that is less likely is left out


class Iteration:
    """``incoming`` has a row for each target and no diagonal, and is in breadth-first order.

    One state, best the one that is visited most, is set as the ``pin``. It is left out, so that
    the rest are soon left: what enters it leaks. The first solve is for the excursions from the
    pin. If they visit another state far more often, it gives up and names that state in
    ``busier``. ``rounds`` limits the restarts of GMRES.
    """

    def __init__(self, incoming: Sparse, leak: Array, exits: Array):
        self.rounds = 12
        self._incoming, self._leak, self._exits = incoming, leak, exits
        self._zero, levels = np.zeros(len(leak)), level_edges(incoming)
        self._sweeps = GaussSeidel(rows_of(incoming), 1 / exits, leak, leak > 0, levels)
        self._is_deep = len(levels) > _DEEP
        self._is_slow = self._is_multilevel = False
        self._moves_left, self._condition = _MOST_MOVES, 1e3

    def set_pin(self, state: int) -> None:
        into_pin, stays = self._incoming[[state]].toarray()[0], 1 / self._exits
        stays[state] = 0.0
        self._free = stays > 0
        self._sweeps = self._sweeps.towards(stays, self._leak + into_pin, into_pin > 0)
        self._aggregation: Aggregation | None = None
        self._last: Array | None = None
        self._moves_left -= 1
        self.pin, self._may_move = state, self._moves_left > 0
        self.busier: int | None = None

    def busiest(self, start: Array) -> int:
        """A guess at the state that is visited most after ``start``.

        If the chain leaks sooner than it returns there, a lone start serves, and saves a solve.
        """
        x, busiest, share = self._sweeps.sweep(self._zero.copy(), start), 0, 0.0
        for _ in range(40):
            visits = x * self._exits
            if not (total := visits.sum()):
                break
            before, busiest = share, int(np.argmax(visits))
            if abs((share := visits[busiest] / total) - before) < share / 10:
                break
            x = self._sweeps.sweep(x / total, self._zero)
        if np.count_nonzero(start) == 1 and x @ self._leak > x[busiest] * self._exits[busiest]:
            return int(np.argmax(start))
        return busiest

    def solve(self, b: Array, rtol: float, depth: float) -> Bounded:
        """x, aiming at ``rtol`` for entries down to ``depth`` times the largest."""
        b = b * self._free
        if not b.any():
            return Bounded.exact(np.zeros(len(b)))
        x, aim = self._sweeps.sweep(self._zero.copy(), b), _aim(rtol)
        if self._sweep_alone(x, b, lambda x: aim * (x + _UNDERFLOW)):
            self._may_move = False
            return self._certified(x, b, rtol, _UNDERFLOW, self._dominate(x + _UNDERFLOW))
        floor = max(depth * x.max(), _UNDERFLOW)
        x = self._reshape(x + 1e-305 * self._free, b, floor)
        floor = max(depth * x.max(), _UNDERFLOW)
        found = self._truncated(x, b, rtol, floor)
        if found is None and self.busier is None:
            x = self._rough(x, b, rtol, floor)
        if self.busier is not None:
            return Bounded(x, np.full(len(b), np.inf))
        self._may_move = False
        return found or self._finished(x, b, rtol, floor)

    def estimate(self, b: Array, rtol: float, depth: float) -> Array:
        """x alone, for one of a series of similar right-hand sides, after a ``solve``."""
        b = b * self._free
        if not (total := b.sum()):
            return b
        x = self._sweeps.sweep(self._zero.copy() if self._last is None else self._last * total, b)
        floor, aim = max(depth * x.max(), _UNDERFLOW), max(rtol / self._condition, 8 * EPS)
        if not self._sweep_alone(x, b, lambda x: aim * (x + floor)):
            x = self._converge(x, self._lifted(b, rtol, floor), aim, floor)
        self._last = x / total
        return x

    def _lifted(self, b: Array, rtol: float, floor: float) -> Array:
        """With a faint source in every state, entries far below the floor need not converge."""
        return b + 1e-3 * _aim(rtol) * floor * self._exits * self._free

    def _rough(self, x: Array, b: Array, rtol: float, floor: float) -> Array:
        return self._converge(x, self._lifted(b, rtol, floor), 1e-2, floor)

    def _finished(
        self, x: Array, b: Array, rtol: float, floor: float, *, is_part: bool = False
    ) -> Bounded:
        """The bound needs x only roughly, so it is found while x gets its digits.

        For a part of the chain, the bound ignores the floor, and ``_with_tail`` completes it.
        """
        tasks = [
            partial(self._converge, x, self._lifted(b, rtol, floor), _aim(rtol), floor),
            partial(self._twin()._dominate, x + floor, x if is_part else None),
        ]
        is_large = len(self._sweeps.rows[1]) > ENTRIES_PER_THREAD
        better, growth = in_threads(lambda f: f(), tasks) if is_large else [f() for f in tasks]
        return self._certified(better, b, rtol, floor, growth, x)

    def _certified(
        self,
        x: Array,
        b: Array,
        rtol: float,
        floor: float,
        growth: Array,
        rough: Array | None = None,
    ) -> Bounded:
        """x with its error, given that growth M ≥ (rough + floor) × exits."""
        if not np.isfinite(growth).all():
            return Bounded(x, growth)
        slack = (x if rough is None else rough) + floor
        self._condition = worst = float(np.max(growth / slack, where=x > 1e6 * floor, initial=1.0))
        level = float(np.max(self._imbalance(x, b) / slack))
        if level * worst > rtol and level < 1e3 * _aim(rtol):
            aim = max(rtol / worst / 2, 3 * EPS)
            x = self._converge(x, self._lifted(b, 30 * aim, floor), aim, floor)
            level = float(np.max(self._imbalance(x, b) / slack))
        return Bounded(x, level * growth)

    def _truncated(self, x: Array, b: Array, rtol: float, floor: float) -> Bounded | None:
        """Solve among the likely states only, if they are few, and bound what the rest add."""
        cutoff = _TRUNCATED * floor
        for _ in range(4):
            likely = (x > cutoff) | (b > 0)
            likely[self.pin] = True
            if 2 * len(states := np.flatnonzero(likely)) > len(x):
                break
            leak = self._leak[states] + leak_from(self._incoming, states)
            part = Iteration(restricted(self._incoming, states), leak, self._exits[states])
            part.rounds, part._is_deep = self.rounds, self._is_deep
            part.set_pin(int(np.searchsorted(states, self.pin)))
            part._may_move = self._may_move
            part._slow_down()
            x = x * likely
            x[states] = inside = part._rough(x[states], b[states], rtol, floor)
            if part.busier is not None:
                self.busier = int(states[part.busier])
                break
            for _ in range(2):
                self._sweeps.sweep(x, b)
            if x.max(where=~likely, initial=0.0) < 1e3 * cutoff:
                part._may_move = False
                inner = part._finished(inside, b[states], rtol / 1.3, floor, is_part=True)
                del part, leak, inside  # the next step needs their memory
                found = Bounded.exact(np.zeros(len(x)))
                found.value[states], found.error[states] = inner
                return self._with_tail(found, b, x, rtol)
            cutoff /= 10
        return None

    def _with_tail(self, found: Bounded, b: Array, x: Array, rtol: float) -> Bounded | None:
        """Extend the bound of a truncated solution to the whole chain.

        Among the unlikely states the chain drifts back. So a vector that falls more slowly than x,
        such as its cube root, soon shrinks under a sweep in every state, which is to say y M > 0.
        This overwrites x.
        """
        y = np.multiply(found.error, 1.2, out=found.error)
        lacking = self._imbalance(found.value, b)
        lacking += self._surplus(y)
        if not np.isfinite(lacking).all():
            return None
        u = np.multiply(np.cbrt(x * self._exits + 1e-305), self._sweeps.stays, out=x)
        source = 1e-4 * u * self._exits
        for count in range(1, 13):
            for _ in range(count // 2 + 3):
                self._sweeps.sweep(u, source)
            margin = -self._surplus(u)
            weight = 1.1 * np.max(lacking / margin, where=(lacking > 0) & (margin > 0), initial=0.0)
            is_small = weight * u.sum() <= rtol * found.value.sum()
            if is_small and (weight * margin >= lacking).all():
                return Bounded(found.value, np.add(y, weight * u, out=y))
        return None

    def _surplus(self, y: Array) -> Array:
        """At least −y M / exits, whatever the rounding."""
        surplus = self._sweeps.residual(y, self._zero)
        surplus += 4 * EPS * y
        return surplus

    def _twin(self) -> Iteration:
        """A copy that may change its method without disturbing this one."""
        twin = copy(self)
        twin._sweeps = copy(self._sweeps)
        return twin

    def _imbalance(self, x: Array, b: Array) -> Array:
        """The size of the residual, with its own rounding."""
        gap = np.abs(self._sweeps.residual(x, b))
        gap += 4 * EPS * x
        return np.asarray(gap)

    def _dominate(self, slack: Array, source: Array | None = None) -> Array:
        """Some y with y M ≥ slack × exits, or infinity.

        With a smaller ``source`` in place of the slack, that holds only where the two are alike.
        """
        free = (slack if source is None else source) * self._free
        b = free * self._exits
        y = self._sweeps.sweep(free, b)
        if not self._sweep_alone(y, b, lambda _: _SHORTFALL * slack):
            y = self._converge(y, b, 0.0, slack)
            if np.max(y / slack) > 1e5:  # rounding will leave no digit to spare
                y = self._converge(y, b, 0.0, slack / 10)
        shortfall = float(np.max((self._sweeps.residual(y, b) + 4 * EPS * y) / slack))
        return y / (1 - shortfall) if shortfall < 0.95 else np.full(len(y), np.inf)

    def _sweep_alone(self, x: Array, b: Array, allowed: Callable[[Array], Array]) -> bool:
        """Sweep ``x`` for as long as that is quick; say if its change is then as ``allowed``."""
        change = np.inf
        for count in range(0 if self._is_slow else 100):
            step = x.copy()
            step -= self._sweeps.sweep(x, b)
            last, change = change, float(np.max(np.abs(step, out=step) / allowed(x)))
            if change < 1:
                return True
            if count > 1 and not change < last / 2:
                break
        self._slow_down()
        return False

    def _slow_down(self) -> None:
        self._is_slow = True
        if self._is_deep or self._is_multilevel:
            self._sweeps.add_backward_sweep()

    def _converge(self, x: Array, b: Array, aim: float, floor: Array | float) -> Array:
        """x, with a residual within ``aim`` × (x + floor) if the rounds suffice.

        With no aim, x may be too large, and the residual need only be somewhat below the floor.
        """

        def excess() -> float:
            gap = self._sweeps.residual(x, b)
            gap /= x + floor if aim else floor
            return float(max(gap.max(), -gap.min()) / aim if aim else gap.max() / _SHORTFALL)

        history = [excess()]
        is_shaped = 0 < aim * history[0] < 0.3 and (self._aggregation or not self._is_multilevel)
        while history[-1] > 1 and len(history) <= self.rounds:
            if len(history) > 12 and min(history[-6:]) > min(history[:-6]) / 2:
                break
            if not is_shaped:
                x = self._reshape(x, b, floor)
                history[-1] = max(excess(), 1.0)
            if self._may_move and (visits := x * self._exits).max() > 30 * b.sum():
                self.busier = int(np.argmax(visits))
                break
            before = x
            x, is_reduced = self._accelerate(
                x, b, x + floor, max(0.3 / history[-1], 1e-6 if is_shaped else 1e-3)
            )
            for _ in range(4 * self._is_multilevel):  # a cycle leaves rough errors behind
                self._sweeps.sweep(x, b)
            history.append(excess())
            is_shaped = _ratio(x, before, floor) < 2
            if (
                history[-1] > max(history[-2] / 30, 3)
                and not is_reduced
                and not self._is_multilevel
            ):
                self._is_multilevel = self._sweeps.is_symmetric
                self._sweeps.add_backward_sweep()
                is_shaped = False
            first, left = np.log(np.maximum([history[0], history[-1]], 1.0))
            progress.advance("Iterating", first - left, first)
        return x

    def _reshape(self, x: Array, b: Array, floor: Array | float) -> Array:
        """Steps that only multiply, until every entry has about its right size."""
        is_first = self._is_multilevel and self._aggregation is None
        if is_first and np.max(np.abs(self._sweeps.residual(x, b)) / (x + floor)) > 1e-3:
            # Aggregates that fall too steeply hold the flow back, so they start almost flat.
            visits = x * self._exits
            x = visits.max() * (visits / visits.max()) ** 0.02 * self._sweeps.stays
        for _ in range(20):
            before = x
            if self._is_multilevel:
                self._aggregation = None  # frees its memory first
                self._aggregation = Aggregation(self._sweeps, x, b)
                x = self._aggregation.improved
            else:
                x = self._sweeps.sweep(x * np.fmin(b.sum() / (x @ self._sweeps.leak), 10), b)
            if _ratio(x, before, floor) < 2:
                break
        return x

    def _accelerate(self, x: Array, b: Array, scale: Array, reduction: float) -> tuple[Array, bool]:
        """One round of GMRES on x = step(x), in units of ``scale``.

        Without aggregates, a step first adds the multiple of x with which as much leaks
        as enters. That removes the slowest mode, which is the whole chain's way to the pin.
        """
        step = self._sweeps.sweep if self._aggregation is None else self._aggregation.cycle
        leak, z = self._sweeps.leak, np.empty(len(x))
        weight = 0.0 if self._aggregation else 1 / max(float(x @ leak), _UNDERFLOW)
        leaking = (weight * scale * leak).astype(np.float32)

        def apply(v: Array, out: Array) -> None:
            _unscale(v, scale, -float(leaking @ v), x, z)
            _difference(v, step(z, self._zero), scale, out)

        first = (step(x + weight * (b.sum() - x @ leak) * x, b) - x) / scale
        change, is_reduced = gmres(apply, first, reduction)
        return self._sweeps.sweep(np.maximum(x + change * scale, x / 10), b), is_reduced


def _aim(rtol: float) -> float:
    """The residual to try first."""
    return max(rtol / 30, 8 * EPS)


def _ratio(x: Array, y: Array, floor: Array | float) -> float:
    ratios: Array = (x + floor) / (y + floor)
    return float(np.maximum(np.max(ratios), 1 / np.min(ratios)))


@kernel
def _unscale(v: Array, scale: Array, shift: float, x: Array, out: Array) -> None:
    for i in range(len(v)):
        out[i] = v[i] * scale[i] + shift * x[i]


@kernel
def _difference(v: Array, z: Array, scale: Array, out: Array) -> None:
    for i in range(len(v)):
        out[i] = v[i] - z[i] / scale[i]
