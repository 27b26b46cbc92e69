"""A model's terms at many parameter values at once, and where they are legal."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from markovrel.distributions.base import Distribution
from markovrel.errors import ModelError
from markovrel.expressions.evaluation import evaluate, evaluate_number
from markovrel.expressions.parameters import Parameters
from markovrel.expressions.tree import Call, Expression, Name, Number
from markovrel.numerics.arrays import Array
from markovrel.numerics.differences import central_derivative

Weight = Expression | float

_ANY_POSITIVE = ("exponential", "gamma", "weibull", "rayleigh", "deterministic")  # arguments
_SUM_TOLERANCE = 1e-14
_MEAN_RTOL = 1e-10


class ParameterGrid:
    """Columns of values for some parameters. An imaginary part is a complex step.

    ``legal`` turns false for a point as soon as a requirement fails. It errs on that side: such a
    point is left to the compiler, which accepts it or says what is wrong.
    """

    def __init__(self, parameters: Parameters, columns: Mapping[str, Array]):
        self._parameters, self._columns = parameters, columns
        self._scope: ChainMap[str, Any] = ChainMap({}, parameters.scope(columns))  # type: ignore[arg-type]
        self._known: dict[Weight, Array] = {}
        self.dtype = np.result_type(*columns.values())
        self.legal = np.ones(len(next(iter(columns.values()))), dtype=bool)
        for name, tree in parameters.trees.items():
            if name in columns:
                self.legal &= np.isfinite(columns[name])
            elif name in parameters.constants and self.moves(tree):
                if isinstance(parameters.constants[name], Distribution):
                    self.require_distribution(tree)
                elif not isinstance(parameters.constants[name], list):
                    self.legal &= np.isfinite(self.value(Name(name)))

    def moves(self, weight: Weight) -> bool:
        """Whether it may differ from point to point."""
        return isinstance(weight, Expression) and bool(self._behind(weight))

    def _behind(self, tree: Expression) -> list[str]:
        return sorted(self._parameters.behind(tree.names()) & self._columns.keys())

    def value(self, weight: Weight) -> Array:
        if weight not in self._known:
            tree = weight if isinstance(weight, Expression) else Number(weight)
            self._known[weight] = np.asarray(evaluate_number(tree, self._scope))
        return self._known[weight]

    def define(self, name: Name, values: Array) -> None:
        """Give values to a name that is no parameter."""
        self._scope[name.name] = values

    def require_rates(self, weights: Iterable[Weight]) -> None:
        for weight in dict.fromkeys(weights):
            value = self.value(weight)
            self.legal &= (value.real >= 0) & np.isfinite(value)

    def require_shares(self, weights: Sequence[Weight]) -> None:
        """They sum to 1, and a complex step keeps them so."""
        self.require_rates(weights)
        values = [self.value(weight) for weight in weights]
        total, stepped = (
            np.sum(np.broadcast_arrays(*values), axis=0),
            sum(abs(x.imag) for x in values),
        )
        self.legal &= np.abs(total.real - 1) <= _SUM_TOLERANCE
        self.legal &= np.abs(total.imag) <= _SUM_TOLERANCE * stepped

    def require_distribution(self, tree: Expression) -> None:
        call = self._parameters.resolve(tree)
        if not isinstance(call, Call) or not self.moves(call):
            return
        doubtful = self.legal.copy()
        if call.name in _ANY_POSITIVE:
            values = np.broadcast_arrays(*(self.value(x).real for x in call.children))
            doubtful &= ~np.all([(x > 1e-300) & (x < 1e300) for x in values], axis=0)
        self.legal[doubtful] = self._each(call, doubtful, lambda _: 1.0) == 1

    def mean(self, tree: Expression) -> Array:
        """The mean of a distribution at each point."""
        means = np.full(len(self.legal), np.nan, dtype=self.dtype)
        if not self.moves(tree):
            means[:] = evaluate(tree, self._parameters.constants).mean()
            return means
        means[self.legal] = self._each(tree, self.legal, lambda time: time.mean())
        if np.iscomplexobj(means):
            (name,) = self._behind(tree)
            means.imag = self._columns[name].imag * self._mean_slope(tree, name)
        return means

    def _mean_slope(self, tree: Expression, name: str) -> float:
        """Distributions take no complex arguments, so their part of a step is by differences."""
        x = float(self._columns[name][0].real)

        def mean(value: float) -> Array:
            return np.array([self._at(tree, {name: value}, lambda time: time.mean())])

        slope = central_derivative(mean, x, x / 11, _MEAN_RTOL / 100)
        if slope.meets(_MEAN_RTOL)[0]:
            return float(slope.value[0])
        is_flat = (np.abs(slope.value) <= slope.error) & (slope.error * abs(x) < 1e-13 * mean(x))
        return 0.0 if is_flat[0] else np.nan

    def _each(
        self, tree: Expression, chosen: Array, read: Callable[[Distribution], float]
    ) -> Array:
        """Something of a distribution at the chosen points, once for each that differs."""
        names = self._behind(tree)
        rows = np.column_stack([self._columns[name].real[chosen] for name in names]).astype(float)
        distinct, position = np.unique(rows, axis=0, return_inverse=True)
        found = [self._at(tree, dict(zip(names, x, strict=True)), read) for x in distinct.tolist()]
        return np.array(found)[position.ravel()]

    def _at(
        self, tree: Expression, values: Mapping[str, float], read: Callable[[Distribution], float]
    ) -> float:
        with suppress(ModelError):
            return read(evaluate(tree, self._parameters.scope(values)))
        return np.nan
