"""Rewards read as functions of time."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import sympy

from markovrel.errors import SolverError, quoted
from markovrel.solvers.method import RewardStructure
from markovrel.symbolic.algebra import ZERO, constant
from markovrel.symbolic.inversion import Exponomial, ExponomialSum, NoRoots
from markovrel.symbolic.kernel import SymbolicKernel
from markovrel.symbolic.notation import power
from markovrel.symbolic.renewal import InfiniteTotal
from markovrel.symbolic.roots import Spectrum


class TimeFunctions:
    """Sums of exponentials, on the system's own time scale t^k."""

    def __init__(self, kernel: SymbolicKernel):
        self._kernel, self._system = kernel, kernel.system
        for clock in self._system.process.clocks:
            raise SolverError(
                f"{clock.name} has the time {quoted(clock.distribution)}, and only exponential "
                "stages give a sum of exponentials; ask for the Laplace transform"
            )
        self._t = self._system.notation.t

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self._system.process)

    @cached_property
    def _states(self) -> dict[int, ExponomialSum]:
        try:
            states = list(range(self._system.process.size))
            return self._kernel.exponentials(states, self._kernel.initial)
        except NoRoots as reason:
            advice = "; keep no symbols, for numbers" if self._system.ageing == 1 else ""
            raise SolverError(f"{reason}{advice}") from None

    def _modes(self, reward: RewardStructure) -> ExponomialSum:
        amounts, read = self._system.per_time(reward), self._kernel.algebra.read
        return self._kernel.inversion.combined(
            (read(x), self._states[i]) for i, x in amounts.items()
        )

    def instantaneous(self, reward: RewardStructure) -> Any:
        """The rate of accrual at t."""
        k = self._system.ageing
        curve = self._curve(reward, integral=False).xreplace({self._t: self._t**k})
        return k * self._t ** (k - 1) * curve if reward.counts_events else curve

    def cumulative(self, reward: RewardStructure) -> Any:
        """The amount in [0, t]."""
        return self._curve(reward, integral=True)

    def _curve(self, reward: RewardStructure, *, integral: bool) -> Any:
        if not self._system.notation.kept:
            return self._spectrum.curve(self._system.per_time(reward), self._t, integral=integral)
        modes, t, write = self._modes(reward), self._t, self._kernel.writer.result
        return sympy.Add(
            *(
                write(x) * t**order / math.factorial(order) * sympy.exp(-(write(rate) * t))
                for (rate, order), x in (self._integrated(modes) if integral else modes).items()
            )
        )

    def _integrated(self, modes: ExponomialSum) -> ExponomialSum:
        parts = []
        for (rate, order), x in modes.items():
            if not rate:
                parts.append((x, {Exponomial(ZERO, order + 1): constant(1)}))
                continue
            falling = {Exponomial(rate, k): -(rate ** (k - order - 1)) for k in range(order + 1)}
            parts.append((x, {Exponomial(ZERO, 0): rate ** (-order - 1), **falling}))
        return self._kernel.inversion.combined(parts)

    def moment(self, reward: RewardStructure, order: int) -> Any:
        """∫ order·t^(order−1) · rate of accrual dt, over all time, by Euler's integral."""
        share, write = order / self._system.ageing, self._kernel.writer.result
        modes = self._modes(reward)
        if any(not mode.rate for mode in modes):
            raise InfiniteTotal(sympy.oo)
        terms = (
            write(x) * sympy.rf(share, m) / math.factorial(m) * power(write(rate), -m - share)
            for (rate, m), x in modes.items()
        )
        return sympy.gamma(1 + share) * sympy.Add(*terms)
