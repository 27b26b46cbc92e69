"""State elimination in symbols, after Grassmann, Taksar and Heyman.

A pivot is the sum of what leaves a state, never a difference, so the formulas have no minus sign
and keep their digits when numbers are put in.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from markovrel.symbolic.algebra import ONE, ZERO, Algebra, Ratio

Vector = Mapping[int, Ratio]
Matrix = Mapping[int, Vector]

_OUTSIDE = -1


class Elimination:
    """Solves x_j·(leak_j + Σ_k w_jk) = start_j + Σ_i x_i·w_ij over the states of ``weights``.

    With rates for weights, x is the time spent in each state; with chances, the number of visits.
    A weight toward a state that has no row is a leak. Self-loops are ignored.
    """

    def __init__(self, algebra: Algebra, weights: Matrix, leaks: Vector | None = None):
        self._algebra = algebra
        self._rows: dict[int, dict[int, Ratio]] = {}
        self._sources: dict[int, dict[int, None]] = {state: {} for state in (*weights, _OUTSIDE)}
        for state, row in weights.items():
            self._rows[state] = {}
            lost = [weight for target, weight in row.items() if target not in weights]
            self._add(state, _OUTSIDE, algebra.total([*lost, (leaks or {}).get(state, ZERO)]))
            for target, weight in row.items():
                if target in weights:
                    self._add(state, target, weight)
        # For each state in turn: what comes in and what goes on, each over the pivot.
        self._steps: list[tuple[int, Ratio, Vector, Vector]] = []
        while self._rows:
            algebra.spend(len(self._rows))
            self._eliminate(min(self._rows, key=self._fill))

    def _fill(self, state: int) -> tuple[int, int]:
        return len(self._sources[state]) * len(self._rows[state]), -state

    def _add(self, source: int, target: int, weight: Ratio) -> None:
        if source != target and weight:
            row = self._rows[source]
            row[target] = self._algebra.total([row.get(target, ZERO), weight])
            self._sources[target][source] = None

    def _eliminate(self, state: int) -> None:
        row = self._rows.pop(state)
        pivot = self._algebra.total(row.values())
        incoming = {source: self._rows[source].pop(state) for source in self._sources.pop(state)}
        onward = {target: weight / pivot for target, weight in row.items()}
        for target, share in onward.items():
            del self._sources[target][state]
            for source, weight in incoming.items():
                self._add(source, target, weight * share)
        onward.pop(_OUTSIDE, None)
        self._steps.append((state, pivot, incoming, onward))

    def solve(self, start: Vector) -> dict[int, Ratio]:
        total = self._algebra.total
        arriving = dict(start)
        for state, _, _, onward in self._steps:
            for target, share in onward.items() if arriving.get(state) else ():
                arriving[target] = total([arriving.get(target, ZERO), arriving[state] * share])
        x: dict[int, Ratio] = {}
        for state, pivot, incoming, _ in reversed(self._steps):
            flows = [arriving.get(state, ZERO), *(x[i] * w for i, w in incoming.items())]
            x[state] = total(flow / pivot for flow in flows)
        return dict(sorted(x.items()))


def stationary(algebra: Algebra, weights: Matrix) -> dict[int, Ratio]:
    """A stationary vector of one closed class, in any scale."""
    balanced = _detailed_balance(weights)
    if balanced is not None:
        return balanced
    entries = Counter(target for row in weights.values() for target in row)
    root = max(weights, key=lambda state: (entries[state], -state))
    others = {state: row for state, row in weights.items() if state != root}
    return {root: ONE} | Elimination(algebra, others).solve(weights[root])


def _detailed_balance(weights: Matrix) -> dict[int, Ratio] | None:
    """The product form of a reversible chain, such as independent units or a line of states."""
    order = [min(weights)]
    x = {order[0]: ONE}
    for state in order:
        for target, weight in weights[state].items():
            if state not in weights[target]:
                return None
            implied = x[state] * weight / weights[target][state]
            if target not in x:
                order.append(target)
            if x.setdefault(target, implied) != implied:
                return None
    return x
