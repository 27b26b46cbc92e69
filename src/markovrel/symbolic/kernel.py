"""The regeneration kernel: where the process goes, and what it meets, until its clocks are new.

For a clock of distribution F whose states are joined by the generator Q,
∫ e^(−sx) exp(Qx) (1 − F(x)) dx is the time spent in each state, and ∫ e^(−sx) exp(Qx) dF(x) the
chance of firing there. Both have formulas when exp(Qx) is a known sum of exponentials.
"""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

import sympy

from markovrel.errors import SolverError, listed, quoted
from markovrel.statespace.process import Clock, Edges
from markovrel.symbolic.algebra import ONE, ZERO, Algebra, Ratio, constant
from markovrel.symbolic.elimination import Elimination, Matrix, Vector
from markovrel.symbolic.inversion import Exponomial, ExponomialSum, Inversion, NoRoots
from markovrel.symbolic.process import SymbolicProcess, edge_rows, enabling_states, starts_on_entry
from markovrel.symbolic.quadrature import Integral
from markovrel.symbolic.writing import Writer


class KernelRow(NamedTuple):
    """From one regeneration to the next, discounted by e^(−sx) x^order/order! at age x.

    A state with no clock is given per unit of time spent in it, so that ``moves`` are its rates.
    """

    moves: Vector  # to each next regeneration state
    times: Vector  # in each state
    firings: dict[int, Vector]  # by the clock's number: in each state


class SymbolicKernel:
    """The periods of a system."""

    def __init__(self, system: SymbolicProcess):
        self.system, self.algebra = system, Algebra()
        self.writer = Writer(self.algebra)
        self.inversion = Inversion(self.algebra, self.writer, system.notation.values())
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
        if len(running) == 1:
            times, firings = self._alone(state, running[0], s, order)
        else:
            times, firings = self._competing(state, running, s, order)
        flows: dict[int, list[Ratio]] = defaultdict(list)
        for inner, time in times.items():
            for target, rate in self.rates[inner].items():
                if target not in times:
                    flows[target].append(time * rate)
        for number, chances in firings.items():
            for inner, chance in chances.items():
                for target, share in self._shares[number][inner].items():
                    flows[target].append(chance * share)
        moves = {target: self.algebra.total(parts) for target, parts in flows.items()}
        return KernelRow({target: x for target, x in moves.items() if x}, times, firings)

    def _alone(
        self, state: int, clock: Clock, s: Ratio, order: int
    ) -> tuple[Vector, dict[int, Vector]]:
        total = self.algebra.total
        times, chances = {}, {}
        for inner, modes in self._subordinated(state, clock).items():
            if len(self._running[inner]) > 1:
                raise self._overlap(inner)
            terms = [
                (x * constant(math.comb(m + order, m)), Exponomial(total([a, s]), m + order))
                for (a, m), x in modes.items()
            ]
            times[inner] = total(x * self._time(clock, mode) for x, mode in terms)
            chances[inner] = total(x * self._firing(clock, mode) for x, mode in terms)
        return times, {clock.number: chances}

    def _subordinated(self, state: int, clock: Clock) -> dict[int, ExponomialSum]:
        """A row of exp(Qx): the chance of each state that the clock can run on in, at age x."""
        if state not in self._subordinated_rows:
            allowed, reached = enabling_states(clock), [state]
            for inner in reached:
                reached += [j for j in self.rates[inner] if j in allowed and j not in reached]
            try:
                self._subordinated_rows[state] = self.exponentials(reached, {state: ONE})
            except NoRoots as reason:
                names = listed(dict.fromkeys(map(self.system.process.name, reached)), 4)
                raise NoRoots(
                    f"{clock.name} runs across the states {names}, which lead back to each other, "
                    f"and {reason}"
                ) from None
        return self._subordinated_rows[state]

    def exponentials(self, states: list[int], start: Vector) -> dict[int, ExponomialSum]:
        """The chance of each of some states in time, while rates alone act and none is left."""
        leaks = dict.fromkeys(states, self.inversion.variable)
        resolvent = Elimination(self.algebra, {i: self.rates[i] for i in states}, leaks)
        return {i: self.inversion.modes(x) for i, x in resolvent.solve(start).items()}

    def _firing(self, clock: Clock, mode: Exponomial) -> Ratio:
        """∫ mode dF."""
        time = self.system.times[clock.number]
        if mode.rate:
            value = time.transform(mode.order, self.writer.write(mode.rate))
        else:
            value = time.moment(mode.order) if mode.order else sympy.S.One
        return self.algebra.read(value) * constant(Fraction(1, math.factorial(mode.order)))

    def _time(self, clock: Clock, mode: Exponomial) -> Ratio:
        """∫ mode (1 − F) dx, by parts."""
        rate, order = mode
        if not rate:
            return self._firing(clock, Exponomial(rate, order + 1))
        before = self._time(clock, Exponomial(rate, order - 1)) if order else ONE
        return self.algebra.total([before, -self._firing(clock, mode)]) / rate

    def _competing(
        self, state: int, running: list[Clock], s: Ratio, order: int
    ) -> tuple[Vector, dict[int, Vector]]:
        """A general time that a fixed one cuts short, as in age replacement."""
        system, read, total = self.system, self.algebra.read, self.algebra.total
        *others, cut = sorted(running, key=lambda x: system.times[x.number].fixed is not None)
        limit, other = system.times[cut.number].fixed, system.times[others[0].number]
        afresh = all(starts_on_entry(system.process, clock) for clock in running)
        if len(others) > 1 or limit is None or other.fixed is not None or not afresh:
            raise self._overlap(state)
        rate = total([*self.rates[state].values(), s])
        x = sympy.Symbol(system.notation.new_name("x"))
        lasting = sympy.exp(-(self.writer.write(rate) * x)) * other.survival(x)
        time = read(Integral(x**order * lasting, (x, 0, limit)))
        in_full = read((x**order * lasting).xreplace({x: limit}))
        before = read(Integral(lasting, (x, 0, limit))) if order else ONE
        early = total([before, -rate * time, -in_full])
        return {state: time}, {cut.number: {state: in_full}, others[0].number: {state: early}}

    def _overlap(self, state: int) -> SolverError:
        clocks = " and ".join(clock.name for clock in self._running[state][:3])
        return SolverError(
            f"{clocks} run together in state {quoted(self.system.process.name(state))}; "
            "general times that overlap have no formula, unless one is fixed and both start there"
        )
