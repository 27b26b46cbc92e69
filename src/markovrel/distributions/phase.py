"""Phase types: times made of exponential stages."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from markovrel.distributions.base import (
    Distribution,
    Stages,
    finite,
    non_negative_list,
    sequence,
    spell,
)
from markovrel.errors import ModelError
from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.graphs import adjacency, reachable
from markovrel.numerics.gth import fundamental
from markovrel.numerics.propagation import propagate
from markovrel.support import limits


class PhaseType(Distribution):
    """``phase_type(initial, generator)``: the time until a Markov chain leaves its stages.

    Parameters
    ----------
    initial : list of float
        The probability of starting in each stage. They sum to 1.
    generator : list of list of float
        The sub-generator matrix: the rates among the stages. What a row lacks to sum to zero is
        that stage's rate of completion.

    Examples
    --------
    >>> PhaseType([1, 0], [[-0.5, 0.25], [0, -0.125]]).mean()
    6.0
    """

    family = "phase_type"

    def __init__(self, initial: Iterable[float], generator: Iterable[Iterable[float]]):
        start = _probabilities("initial", initial)
        rows = [
            [finite("each entry of generator", x) for x in sequence("each row of generator", row)]
            for row in sequence("generator", generator)
        ]
        if len(rows) != len(start) or any(len(row) != len(start) for row in rows):
            raise ModelError(f"generator must be {len(start)} by {len(start)}, to match initial")
        matrix = np.array(rows)
        moves = matrix - np.diag(np.diag(matrix))
        exits = -np.array([math.fsum(row) for row in rows])
        exits[np.abs(exits) <= 4 * EPS * np.abs(np.diag(matrix))] = 0.0
        if (moves < 0).any() or (exits < 0).any():
            raise ModelError(
                "generator must have no negative rate off its diagonal, and no row above 0 in sum"
            )
        self._define(start, moves, exits)
        self.arguments = {"initial": start, "generator": rows}

    def _define(self, initial: list[float], moves: Array, exits: Array) -> None:
        self._initial, self._moves, self._exits = np.array(initial) / sum(initial), moves, exits

    def _occupancy(self, x: Array) -> Array:
        """The chance of each stage at each time, and last of having completed."""
        rates = np.pad(np.column_stack([self._moves, self._exits]), ((0, 1), (0, 0)))
        times = np.nan_to_num(x.ravel(), posinf=1e300)
        found = propagate(rates, np.append(self._initial, 0.0)[None], times)
        return found.reshape(*x.shape, len(rates))

    def _cdf(self, x: Array) -> Array:
        return self._occupancy(x)[..., -1]

    def _sf(self, x: Array) -> Array:
        return np.asarray(self._occupancy(x)[..., :-1].sum(axis=-1))

    def _pdf(self, x: Array) -> Array:
        return np.asarray(self._occupancy(x)[..., :-1] @ self._exits)

    def _completing(self) -> Array:
        """The stages from which completion is possible."""
        source, target = np.nonzero(self._moves)
        return reachable(adjacency(len(self._exits), target, source), self._exits > 0)

    def _moment(self, order: int) -> float:
        """k! α Nᵏ 1, with N the expected time in each stage."""
        used = reachable(adjacency(len(self._exits), *np.nonzero(self._moves)), self._initial > 0)
        if not self._completing()[used].all():
            return math.inf
        times = fundamental(self._moves[np.ix_(used, used)], self._exits[used])
        total = self._initial[used] @ np.linalg.matrix_power(times, order)
        return math.factorial(order) * float(total.sum())

    def mean(self) -> float:
        return self._moment(1)

    def var(self) -> float:
        mean = self.mean()
        return self._moment(2) - mean * mean if math.isfinite(mean) else math.inf

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        n = len(self._exits)
        onward = np.cumsum(np.column_stack([self._moves, self._exits]), axis=1)
        completing = self._completing()
        stage, time = rng.choice(n, size, p=self._initial), np.zeros(size)
        running = np.arange(size)
        while len(running):
            time[running[~completing[stage]]] = np.inf
            running, stage = running[completing[stage]], stage[completing[stage]]
            rate = onward[stage, -1]
            time[running] += rng.standard_exponential(len(running)) / rate
            stage = (onward[stage] <= (rng.random(len(running)) * rate)[:, None]).sum(axis=1)
            running, stage = running[stage < n], stage[stage < n]
        return time

    def _stage_count(self) -> int | None:
        return len(self._exits)

    def _stages(self) -> Stages:
        moves = [(int(i), int(j), float(self._moves[i, j])) for i, j in np.argwhere(self._moves)]
        return Stages(self._initial.tolist(), moves, self._exits.tolist())


class Hypoexponential(PhaseType):
    """``hypoexponential(rates)``: exponential stages in a row.

    Parameters
    ----------
    rates : list of float
        The rate of each stage. A stage of rate zero never completes.

    Examples
    --------
    >>> Hypoexponential([0.5, 0.125]).mean()
    10.0
    """

    family = "hypoexponential"

    def __init__(self, rates: Iterable[float]):
        speeds = _few("rates", rates)
        rest = [0.0] * (len(speeds) - 1)
        self._define([1.0, *rest], np.diag(speeds[:-1], 1), np.array([*rest, speeds[-1]]))
        self.arguments = {"rates": speeds}


class Hyperexponential(PhaseType):
    """``hyperexponential(probabilities, rates)``: a mixture of exponential times.

    Parameters
    ----------
    probabilities : list of float
        The probability of each branch. They sum to 1.
    rates : list of float
        The rate of each branch.

    Examples
    --------
    >>> Hyperexponential([0.75, 0.25], [0.5, 0.125]).mean()
    3.5
    """

    family = "hyperexponential"

    def __init__(self, probabilities: Iterable[float], rates: Iterable[float]):
        chances, speeds = _probabilities("probabilities", probabilities), _few("rates", rates)
        if len(chances) != len(speeds):
            raise ModelError(f"there are {len(chances)} probabilities for {len(speeds)} rates")
        self._define(chances, np.zeros((len(speeds), len(speeds))), np.array(speeds))
        self.arguments = {"probabilities": chances, "rates": speeds}


def _few(name: str, values: Iterable[float]) -> list[float]:
    items = non_negative_list(name, values)
    if len(items) > limits.STAGES:
        raise ModelError(f"{name} has {len(items):,} stages; the limit is {limits.STAGES:,}")
    return items


def _probabilities(name: str, values: Iterable[float]) -> list[float]:
    chances = _few(name, values)
    if abs(sum(chances) - 1) > 1e-9:
        raise ModelError(f"{name} must sum to 1, not {spell(sum(chances))}")
    return chances
