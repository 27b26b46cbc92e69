"""The derivative of a measure by one parameter: by the complex step, or else by differences."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.errors import MarkovrelError
from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded
from markovrel.numerics.differences import Function, central_derivative, one_sided_derivative
from markovrel.solvers.ctmc.batch import RTOL as BATCH_RTOL
from markovrel.solvers.ctmc.parametric import LIFT, ParametricCTMC, Unbatchable
from markovrel.solvers.jumps import Jumps
from markovrel.solvers.measure_names import split_measure
from markovrel.solvers.measures import Times
from markovrel.solvers.method import Settings
from markovrel.solvers.solver import METHODS, Solver
from markovrel.studies.inputs import names_in_use
from markovrel.studies.queries import Keys, Query, QueryResult, quiet_solver

RTOL = 1e-7
SETTINGS = Settings(seed=0)

_STEP = 0.0937  # of a difference, relative; not round, so that a whole number leads to no other
_FIRST_PROBE = 1e-9  # of a parameter that is zero, and so has no scale
_TIGHT = 1e-11  # asked of a chain's iteration; the other methods gain little for their pains
_NOTHING = 1e-14  # an elasticity that rounding cannot tell from zero
_NOISE = 1e-7  # more error in an elasticity than a method's own noise can explain
_STEPS = np.array([1e-60, 1.3e-70, 1.7e-80])  # each rounds differently, and so shows the error
_GOOD = 1e-9
_HAS_EXTENDED = np.finfo(np.longdouble).eps < EPS  # not on Windows or Apple silicon
_MOST_EXTENDED = 100  # states, since a long double has no fast matrix product
_MOST_DECIMAL, _MOST_DECIMAL_WORK = 100, 20**3  # states at rest; states³ × times otherwise
_PAIRS = (
    ("reliability", "unreliability"),
    ("availability", "unavailability"),
    ("mean_availability", "mean_unavailability"),
)
_COMPLEMENTS = dict(_PAIRS) | {second: first for first, second in _PAIRS}


class Slope(NamedTuple):
    """A derivative by time and key, its error, where that meets the tolerance, and why not."""

    value: Array
    error: Array
    met: Array
    why: str = ""


@dataclass(frozen=True)
class Differentiator:
    """The derivatives of a query, whose answer at the model's own values is ``base``."""

    model: CoreModel
    query: Query
    base: QueryResult

    def __call__(self, name: str) -> Slope | str:
        """The derivative by a parameter, or why there is none."""
        self.model.with_parameters()  # a worker that lacks one of its families hands the task back
        if name in self.model.behind_conditions():
            return "it decides which states there are"
        if not self._can_matter(name):
            nothing = np.zeros(self._scale().shape)
            return Slope(nothing, nothing, nothing == 0)
        x = self.model.parameters.constants[name]
        spans = [self._by_complex_step(name, x, *span) for span in self.query.spans()]
        found = Bounded(*(np.concatenate(side) for side in zip(*spans, strict=True)))
        if np.isnan(found.value).any():
            differences = self._by_differences(name, x)
            if isinstance(differences, str):
                return differences
            found = found.or_better(differences)
        value = np.where(self._is_nothing(found, x), 0.0, found.value)
        error = found.error + np.nan_to_num(np.abs(value - found.value))
        met, why = self._settled(found, x), ""
        if not met.all() and (ends := self._keeping_the_cycle(name, x)) is not None:
            why = "the slope from {:g} to {:g}, which keep the set times in step".format(*ends)
        return Slope(value, error, met, why)

    def _can_matter(self, name: str) -> bool:
        """False if nothing that the query depends on mentions the parameter."""
        query = self.query
        reward = split_measure(query.measure)[1]
        return name in names_in_use(self.model, [reward], until_failure=query.until_failure)

    def _scale(self) -> Array:
        """What a change is measured against: a probability near 1 by what it lacks."""
        value = np.abs(self.base.reading.value)
        return np.minimum(value, np.maximum(1 - value, 1e-16)) if self.query.probability else value

    def _is_nothing(self, found: Bounded, x: float) -> Array:
        """Where the derivative is zero as far as rounding lets anyone tell."""
        with np.errstate(invalid="ignore"):
            noise = np.clip(
                self.base.reading.error, _NOTHING * self._scale(), _TIGHT * self._scale()
            )
            tiny = found.error * (abs(x) or 1.0) <= noise
        nothing: Array = tiny & (np.abs(found.value) <= found.error)
        return nothing

    def _settled(self, found: Bounded, x: float) -> Array:
        settled: Array = found.meets(RTOL) | self._is_nothing(found, x)
        return settled

    def _by_complex_step(self, name: str, x: float, places: Array, times: Times) -> Bounded:
        """NaN where it does not apply."""
        query, scale = self.query, self._scale()[places]
        try:
            chain = ParametricCTMC(
                self.model, [name], until_failure=query.until_failure, means_suffice=times is None
            )
        except Unbatchable:
            return Bounded(np.full(scale.shape, np.nan), np.full(scale.shape, np.nan))
        base = self.base.reading.take(places)
        return ComplexStep(chain, query, times, self.base.keys, base).derivative(name, x, scale)

    def _by_differences(self, name: str, x: float) -> Bounded | str:
        if (ends := self._keeping_the_cycle(name, x)) is not None:
            f = self._function(name, replace(SETTINGS, method=self.base.method))
            if np.isnan((found := self._secant(f, x, ends)).value).any():
                return "a small change leaves the set times without a common cycle; sweep it"
            return found
        try:
            method = self._neighbour(name, x).method
        except MarkovrelError as error:
            return f"it cannot change by a little: {error}"
        settings = replace(SETTINGS, method=method, rtol=_TIGHT if method == "markov" else None)
        f = self._function(name, settings)
        if any(x.name == method and not x.exact for x in METHODS):
            step = _STEP * (x or 1e-2)
            return self._secant(f, x, (x - step, x + step))
        found = Bounded(np.zeros(self._scale().shape), np.full(self._scale().shape, np.inf))
        if x:
            found = central_derivative(f, x, _STEP * x, RTOL / 8)
        # At a corner each side has a fine slope of its own, and neither is the derivative.
        with np.errstate(invalid="ignore"):
            smooth = np.isinf(found.error) | (found.error * abs(x) <= _NOISE * self._scale())
        for step in self._long_steps(f, found, x):
            if not self._settled(found, x).all():
                sided = one_sided_derivative(f, x, step, RTOL / 8)
                found = found.or_better(Bounded(sided.value, np.where(smooth, sided.error, np.inf)))
        # No difference shows the part of the method's own error that changes smoothly.
        with np.errstate(all="ignore"):
            bias = np.nan_to_num(self.base.reading.error / self.base.reading.value, posinf=0.0)
        return Bounded(found.value, np.fmax(found.error, np.abs(bias * found.value)))

    def _long_steps(self, f: Function, found: Bounded, x: float) -> list[float]:
        """First steps to one side: for a parameter at a bound, or with too little effect to see.

        They are long enough to change the measure by a tenth or so.
        """
        size = x or _FIRST_PROBE
        slope = np.abs(found.value) + found.error if x else np.abs(f(size) - f(0.0)) / size
        with np.errstate(all="ignore"):
            reach = (self._scale() / slope / abs(size))[~self._settled(found, x)]
        reach = np.where(reach > 0, reach, 1.0 if x else 1e6)
        ahead = _STEP * size * float(np.clip(reach.min(initial=1e12), 1.0, 1e12))
        return [ahead, -_STEP * x or -ahead] if np.isinf(found.error).any() else [ahead]

    def _neighbour(self, name: str, x: float) -> QueryResult:
        """The answer just beside x. Its method may not be the one that suits x itself."""
        step = 1e-4 * _STEP * x or _FIRST_PROBE
        try:
            return self.query.evaluate(self._solver(name, x + step, SETTINGS))
        except MarkovrelError:
            return self.query.evaluate(self._solver(name, x - step, SETTINGS))

    def _solver(self, name: str, x: float, settings: Settings) -> Solver:
        return quiet_solver(self.model.with_parameters(**{name: x}), settings)

    def _function(self, name: str, settings: Settings) -> Function:
        """The measure, with a probability that is above a half replaced by itself less 1."""
        query = self.query
        near_one = (self.base.reading.value > 0.5) & query.probability
        other = _COMPLEMENTS.get(query.measure)
        if query.measure == "probabilities":
            query = replace(query, state=None)
        keys = [self.query.state] if self.query.state is not None else self.base.keys

        @cache
        def f(value: float) -> Array:
            try:
                solver = self._solver(name, value, settings)
                if other is None:
                    return _by_key(query.evaluate(solver), keys, near_one, query)
                own = 0.0 if near_one.all() else query.evaluate(solver).reading.value
                if not near_one.any():
                    return np.asarray(own)
                lack = replace(query, measure=other).evaluate(solver).reading.value
                return np.where(near_one, -lack, own)
            except MarkovrelError:
                return np.full(near_one.shape, np.nan)

        return f

    def _keeping_the_cycle(self, name: str, x: float) -> tuple[float, float] | None:
        """For one of several periods, the nearest values at which one is a multiple of another.

        In between, their events drift apart, and the long run is no smooth function of it.
        """
        if self.base.method not in ("scheduled", "groups") or np.isfinite(self.query.times).all():
            return None
        try:
            nudged = self.model.with_parameters(**{name: x * (1 + 1e-6)})
            before, after = (set(Jumps.of(model).periods()) for model in (self.model, nudged))
        except MarkovrelError:
            return None
        moved = {p for p in before for q in after - before if abs(q / p - 1) < 1e-4}
        if not moved or not (fixed := before & after):
            return None
        if max(moved) >= max(fixed):
            k = max(moved) / max(fixed)
            return x * max(k - 1, 0.5) / k, x * (k + 1) / k
        k = max(fixed) / max(moved)
        return x * k / (k + 1), x * k / max(k - 1, 0.5)

    def _secant(self, f: Function, x: float, around: tuple[float, float]) -> Bounded:
        """One wide difference, where the method's error or the model allows nothing finer."""
        ends = [end for end in (around[0], x, around[1]) if not np.isnan(f(end)).any()] or [x]
        with np.errstate(all="ignore"):
            slope = (f(ends[-1]) - f(ends[0])) / (ends[-1] - ends[0])
            bend = (
                np.abs((f(ends[-1]) - f(x)) / (around[1] - x) - slope)
                if len(ends) == 3
                else np.abs(slope)
            )
            noise = 2 * self.base.reading.error / np.abs(ends[-1] - ends[0])
        return Bounded(slope, np.abs(bend) + noise)


@dataclass(frozen=True)
class ComplexStep:
    """A query at one span of times, whose answer at the model's own values is ``base``.

    f′(x) = Im f(x + ih) / h takes no difference, so h can be tiny and the result as good as f
    itself (Squire and Trapp, SIAM Review 40, 1998).
    """

    chain: ParametricCTMC
    query: Query
    times: Times
    keys: Keys
    base: Bounded

    def derivative(self, name: str, x: float, scale: Array) -> Bounded:
        """In as many digits as it takes, and NaN where the step does not apply.

        An effect that is small beside ``scale`` may be what remains of large ones that cancel.
        """

        def is_doubtful(found: Bounded, least: float) -> bool:
            is_small = np.abs(found.value * x) < least * scale
            return bool((is_small | (found.error > _GOOD * np.abs(found.value))).any())

        found, size, least = self._stepped(name, x, np.complex128), self.chain.size, 1e-4
        if is_doubtful(found, least) and _HAS_EXTENDED and size <= _MOST_EXTENDED:
            found, least = self._stepped(name, x, np.clongdouble), 1e-8 * (self.times is None)
        if self.times is None:
            is_affordable = size <= _MOST_DECIMAL
        else:
            is_affordable = size**3 * len(self.times) <= _MOST_DECIMAL_WORK
        if is_affordable and is_doubtful(found, least):
            found = self._stepped(name, x, np.complex128, precise=True)
        return found

    def _stepped(self, name: str, x: float, dtype: type, *, precise: bool = False) -> Bounded:
        steps = _STEPS * (abs(x) or 1.0)
        point: Array = (x + 1j * steps).astype(dtype)
        measures = [self.query.measure]
        (reading,) = self.chain.read(measures, self.times, {name: point}, precise=precise)
        columns = self.query.columns(self.chain.model)
        value = reading.value[..., [columns[key] for key in self.keys]]
        with np.errstate(all="ignore"):
            slopes = np.where(np.isnan(value), np.nan, value.imag / steps[:, None, None]).astype(
                float
            )
            slope, error = slopes[-1], 4 * np.ptp(slopes, axis=0) + BATCH_RTOL * np.abs(slopes[-1])
            # A rate of zero is lifted a little, by less with each step. A slope that shrinks along
            # is that of a square or a higher power, and a value that stays away shows a jump.
            vanishes = (np.abs(slopes[1:]) < 1e-6 * np.abs(slopes[:-1])).all(axis=0)
            drift = 1e3 * LIFT * np.abs(value[0].imag) + 1e-6 * np.abs(self.base.value) + 1e-30
            jumps = np.abs(value[0].real - self.base.value) > drift + self.base.error
        return Bounded(
            np.where(vanishes | jumps, 0.0, slope), np.select([jumps, vanishes], [np.inf, 0], error)
        )


def _by_key(answer: QueryResult, keys: Keys, near_one: Array, query: Query) -> Array:
    """The answer's columns for these keys. A state's probability less 1 is minus all the others."""
    value = answer.reading.value
    if query.measure != "probabilities" and query.state is not None:
        return value
    place = {key: number for number, key in enumerate(answer.keys)}
    chosen = np.column_stack([value[:, place[x]] if x in place else 0 * value[:, 0] for x in keys])
    if query.measure == "probabilities":
        for row, column in np.argwhere(near_one):
            chosen[row, column] = -np.delete(value[row], place[keys[column]]).sum()
    return chosen
