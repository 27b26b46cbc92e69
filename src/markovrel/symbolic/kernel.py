"""The regeneration kernel: where the process goes, and what it meets, until its clocks are new.

For a clock of distribution F whose states are joined by the generator Q,
∫ e^(−sx) exp(Qx) (1 − F(x)) dx is the time spent in each state, and ∫ e^(−sx) exp(Qx) dF(x) the
chance of firing there. Both have formulas when exp(Qx) is a known sum of exponentials. Clocks
that start and stop together are competing risks: each integrand takes the others' 1 − F too.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import sympy

from markovrel.errors import SolverError, listed, quoted
from markovrel.statespace.process import Clock, Edges
from markovrel.symbolic.algebra import ONE, ZERO, Algebra, Ratio, constant
from markovrel.symbolic.elimination import Elimination, Matrix, Vector
from markovrel.symbolic.inversion import Exponomial, ExponomialSum, NoRoots, PartialFractions
from markovrel.symbolic.process import SymbolicProcess, edge_rows, enabling_states
from markovrel.symbolic.quadrature import Integral
from markovrel.symbolic.writing import Writer


class KernelRow(NamedTuple):
    """From one regeneration to the next, discounted by e^(−sx) x^order/order! at age x.

    A state with no clock is given per unit of time spent in it, so that ``moves`` are its rates.
    """

    moves: Vector  # to each next regeneration state
    times: Vector  # in each state
    firings: Mapping[int, Vector]  # by the clock's number: in each state


class SymbolicKernel:
    """The periods of a system."""

    def __init__(self, system: SymbolicProcess):
        self.system, self.algebra = system, Algebra()
        self.writer = Writer(self.algebra)
        self.inversion = PartialFractions(self.algebra, self.writer, system.notation.values())
        process = system.process
        self.initial = {i: self.algebra.read(x) for i, x in enumerate(process.initial) if x != 0}
        self.rates = self._matrix(process.rates.take(process.rates.source != process.rates.target))
        self._shares = {clock.number: self._matrix(clock.edges) for clock in process.clocks}
        self._running: dict[int, list[Clock]] = defaultdict(list)
        for clock in process.clocks:
            for state in enabling_states(clock):
                self._running[state].append(clock)
        self._subordinated_rows: dict[int, dict[int, ExponomialSum]] = {}

    def _matrix(self, edges: Edges) -> Matrix:
        parallel: dict[int, dict[int, Any]] = {i: {} for i in range(self.system.process.size)}
        for source, target, weight, _ in edge_rows(edges):
            parallel[source][target] = parallel[source].get(target, 0) + weight
        return {
            source: {j: ratio for j, x in row.items() if (ratio := self.algebra.read(x))}
            for source, row in parallel.items()
        }

    def periods(self, s: Ratio = ZERO) -> dict[int, KernelRow]:
        """The period from each state in which the process can start afresh."""
        found: dict[int, KernelRow] = {}
        waiting = list(self.initial)
        for state in waiting:
            if state not in found:
                found[state] = self.period(state, s)
                waiting += found[state].moves
        return dict(sorted(found.items()))

    def is_timed(self, state: int) -> bool:
        return bool(self._running[state])

    def period(self, state: int, s: Ratio, order: int = 0) -> KernelRow:
        running = self._running[state]
        if not running:
            return KernelRow(self.rates[state], {state: ONE}, {})
        times: dict[int, Ratio] = {}
        firings: dict[int, dict[int, Ratio]] = {clock.number: {} for clock in running}
        total = self.algebra.total
        for inner, modes in self._subordinated(state).items():
            terms = [
                (x * constant(math.comb(m + order, m)), Exponomial(total([a, s]), m + order))
                for (a, m), x in modes.items()
            ]
            times[inner] = total(x * self._time(running, mode) for x, mode in terms)
            for clock in running:
                chances = (x * self._firing(running, clock, mode) for x, mode in terms)
                firings[clock.number][inner] = total(chances)
        moves: dict[int, list[Ratio]] = defaultdict(list)
        for (_, target), flow in self.exits(times, firings).items():
            moves[target].append(flow)
        return KernelRow(
            {j: x for j, parts in moves.items() if (x := total(parts))}, times, firings
        )

    def exits(self, times: Vector, firings: Mapping[int, Vector]) -> dict[tuple[int, int], Ratio]:
        """The chance of each move that ends a period, by its source and target."""
        flows: dict[tuple[int, int], list[Ratio]] = defaultdict(list)
        for inner, time in times.items():
            for target, rate in self.rates[inner].items():
                if target not in times:
                    flows[inner, target].append(time * rate)
        for number, chances in firings.items():
            for inner, chance in chances.items():
                for target, share in self._shares[number][inner].items():
                    flows[inner, target].append(chance * share)
        return {ends: x for ends, parts in flows.items() if (x := self.algebra.total(parts))}

    def sojourn(self, state: int) -> Ratio:
        """The mean time until the first move, in a state whose clocks are new."""
        rate = self.algebra.total(self.rates[state].values())
        running = self._running[state]
        return self._time(running, Exponomial(rate, 0)) if running else ONE / rate

    def _subordinated(self, state: int) -> dict[int, ExponomialSum]:
        """A row of exp(Qx): the chance of each state that the clocks can run on in, at age x."""
        if state not in self._subordinated_rows:
            running, reached = self._running[state], [state]
            allowed = set().union(*map(enabling_states, running))
            for inner in reached:
                self._require_regeneration(state, inner)
                reached += [j for j in self.rates[inner] if j in allowed and j not in reached]
            try:
                self._subordinated_rows[state] = self.exponentials(reached, {state: ONE})
            except NoRoots as reason:
                names = listed(dict.fromkeys(map(self.system.process.name, reached)), 4)
                raise NoRoots(
                    f"{running[0].name} runs across the states {names}, which lead back to each "
                    f"other, and {reason}"
                ) from None
        return self._subordinated_rows[state]

    def _require_regeneration(self, start: int, inner: int) -> None:
        """Clocks that run together must start together and stop together."""
        before, here = ({x.number: x for x in self._running[i]} for i in (start, inner))
        if added := [x for number, x in here.items() if number not in before]:
            old = next(x for number, x in before.items() if number in here)
            raise self._overlap(
                inner, old, added[0], f"{old.name} is already running when the other starts"
            )
        if dropped := [x for number, x in before.items() if number not in here]:
            kept = next(iter(here.values()))
            raise self._overlap(
                start, kept, dropped[0], f"{kept.name} runs on when the other is dropped"
            )
        for fired in here.values():
            targets = self._shares[fired.number][inner]
            for kept in (x for target in targets for x in self._running[target]):
                if kept is not fired and kept.number in here:
                    raise self._overlap(
                        inner, kept, fired, f"{kept.name} runs on when the other fires"
                    )

    def _overlap(self, state: int, first: Clock, second: Clock, why: str) -> SolverError:
        return SolverError(
            f"{first.name} and {second.name} run together in state "
            f"{quoted(self.system.process.name(state))}, and {why}; general times that overlap "
            "have a formula only if they start together and stop together"
        )

    def exponentials(self, states: list[int], start: Vector) -> dict[int, ExponomialSum]:
        """The chance of each of some states in time, while rates alone act and none is left."""
        leaks = dict.fromkeys(states, self.inversion.variable)
        resolvent = Elimination(self.algebra, {i: self.rates[i] for i in states}, leaks)
        return {i: self.inversion.modes(x) for i, x in resolvent.solve(start).items()}

    def _firing(self, running: list[Clock], clock: Clock, mode: Exponomial) -> Ratio:
        """∫ mode dF of one clock, times the survival functions of those that compete with it."""
        time, (rate, order) = self.system.times[clock.number], mode
        if len(running) > 1:
            return self._first_of(running, clock, mode)
        if rate:
            return self._scaled(time.transform(order, self.writer.write(rate)), order)
        return self._scaled(time.moment(order) if order else sympy.S.One, order)

    def _time(self, running: list[Clock], mode: Exponomial) -> Ratio:
        """∫ mode ∏(1 − F) dx. For one clock it follows by parts."""
        rate, order = mode
        if len(running) > 1:
            x, lasting, limit = self._competing(running, mode)
            return self._scaled(Integral(lasting, (x, 0, limit)), order)
        if not rate:
            return self._firing(running, running[0], Exponomial(rate, order + 1))
        before = self._time(running, Exponomial(rate, order - 1)) if order else ONE
        return self.algebra.total([before, -self._firing(running, running[0], mode)]) / rate

    def _first_of(self, running: list[Clock], clock: Clock, mode: Exponomial) -> Ratio:
        """``_firing`` among competing risks, of which one may be a fixed limit."""
        times, (rate, order) = self.system.times, mode
        fixed = [x for x in running if times[x.number].fixed is not None]
        x, lasting, limit = self._competing(running, mode, but=clock)
        if times[clock.number].fixed is not None:
            return self._scaled(lasting.xreplace({x: limit}), order)
        if len(running) - len(fixed) > 1:
            return self._scaled(
                Integral(lasting * times[clock.number].density(x), (x, 0, limit)), order
            )
        # By parts, so that it needs no density.
        before = self._time(running, Exponomial(rate, order - 1)) if order else ONE
        others = [-rate * self._time(running, mode), -self._first_of(running, fixed[0], mode)]
        return self.algebra.total([before, *others])

    def _competing(
        self, running: list[Clock], mode: Exponomial, but: Clock | None = None
    ) -> tuple[Any, Any, Any]:
        """The age x; x^order·e^(−rate·x) times the survival functions; and the age's limit."""
        times = [(clock, self.system.times[clock.number]) for clock in running]
        fixed = [(clock, time.fixed) for clock, time in times if time.fixed is not None]
        if len(fixed) > 1:
            raise SolverError(
                f"{fixed[0][0].name} and {fixed[1][0].name} are both fixed, and run together; "
                "no one formula holds whichever is the shorter"
            )
        x = sympy.Symbol(self.system.notation.new_name("x"))
        survivals = (t.survival(x) for clock, t in times if t.fixed is None and clock is not but)
        lasting = sympy.exp(-(self.writer.write(mode.rate) * x)) * sympy.Mul(*survivals)
        return x, x**mode.order * lasting, fixed[0][1] if fixed else sympy.oo

    def _scaled(self, value: Any, order: int) -> Ratio:
        return self.algebra.read(value) * constant(Fraction(1, math.factorial(order)))
