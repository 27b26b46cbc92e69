"""Random numbers, and the times of clocks through their cumulative hazard H = −log survival."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from markovrel.numerics.arrays import Array
from markovrel.numerics.jit import inlined, subroutine, subroutine_inlined
from markovrel.solvers.simulation.engine import layout as at

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@subroutine_inlined
def mix(x: Any) -> Any:
    """The output function of SplitMix64, which scrambles a counter into 64 random bits."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@subroutine_inlined
def uniform(counter: Any) -> Any:
    """A number strictly between 0 and 1."""
    return (np.int64(mix(counter) >> np.uint64(12)) + 0.5) * 2.0**-52


@subroutine_inlined
def uniform_for(key: Any, clock: Any, purpose: int) -> Any:
    """A clock's number for its time (0) or its outcome (1).

    It depends only on the run, the clock's name and how often that has run. So two variants of a
    model give each unit the same lives and repairs: common random numbers.
    """
    count = np.uint64(2) * clock.draws + np.uint64(purpose)
    return uniform((key ^ clock.stream) + count * GOLDEN)


@subroutine
def _normal_quantile(p: float) -> float:
    """For p up to 1/2, by Acklam's rational approximation, whose relative error is 1.2e-9."""
    if p < 0.02425:
        q = math.sqrt(-2 * math.log(p))
        top = (-7.784894002430293e-03 * q - 3.223964580411365e-01) * q - 2.400758277161838
        top = ((top * q - 2.549732539343734) * q + 4.374664141464968) * q + 2.938163982698783
        low = (7.784695709041462e-03 * q + 3.224671290700398e-01) * q + 2.445134137142996
        return top / ((low * q + 3.754408661907416) * q + 1)
    r = (p - 0.5) * (p - 0.5)
    top = (-3.969683028665376e01 * r + 2.209460984245205e02) * r - 2.759285104469687e02
    top = ((top * r + 1.383577518672690e02) * r - 3.066479806614716e01) * r + 2.506628277459239
    low = (-5.447609879822406e01 * r + 1.615858368580409e02) * r - 1.556989798598866e02
    low = ((low * r + 6.680131188771972e01) * r - 1.328068155288572e01) * r + 1
    return top * (p - 0.5) / low


@subroutine
def interpolate(numbers: Array, clock: Any, given: int, wanted: int, x: float) -> Any:
    """From one column of a clock's table to another. Past the last row it is infinite."""
    size = np.int64(clock.size)
    first, shift = clock.table + given * size, (wanted - given) * size
    low, high = first, first + size - 1
    if x > numbers[high]:
        return np.inf
    if x <= numbers[low]:
        return numbers[low + shift]
    while high - low > 1:
        middle = (low + high) >> 1
        if numbers[middle] < x:
            low = middle
        else:
            high = middle
    share = (x - numbers[low]) / (numbers[high] - numbers[low])
    return numbers[low + shift] + share * (numbers[high + shift] - numbers[low + shift])


@subroutine
def cumulative_hazard(clock: Any, age: float, numbers: Array) -> Any:
    if clock.kind <= at.INTENSITY:
        return age / clock.scale
    if age <= 0:
        return 0.0
    if clock.kind == at.WEIBULL:
        return (age / clock.scale) ** clock.shape
    if clock.kind == at.LOGNORMAL:
        score = math.log(age / clock.scale) / clock.shape
        tail = 0.5 * math.erfc(abs(score) / math.sqrt(2.0))
        return -math.log1p(-tail) if score < 0 else -math.log(tail)
    return math.exp(interpolate(numbers, clock, 0, 1, math.log(age)))


@subroutine
def age_with(clock: Any, hazard: float, numbers: Array) -> Any:
    """The age at which the cumulative hazard has that value."""
    if clock.kind <= at.INTENSITY:
        return hazard * clock.scale
    if clock.kind == at.WEIBULL:
        return clock.scale * math.exp(math.log(hazard) / clock.shape)
    if clock.kind == at.LOGNORMAL:
        early = hazard < math.log(2.0)
        score = _normal_quantile(-math.expm1(-hazard) if early else math.exp(-hazard))
        return clock.scale * math.exp(clock.shape * (score if early else -score))
    return math.exp(interpolate(numbers, clock, 1, 0, math.log(hazard)))


@subroutine
def hazard_rate(clock: Any, age: float, numbers: Array) -> Any:
    if clock.kind == at.EXPONENTIAL:
        return 1 / clock.scale
    if clock.kind == at.WEIBULL:
        return clock.shape / clock.scale * (age / clock.scale) ** (clock.shape - 1)
    if clock.kind == at.TABULATED:
        return interpolate(numbers, clock, 0, 2, math.log(age))
    if age <= 0:
        return 0.0
    score = math.log(age / clock.scale) / clock.shape
    density = math.exp(cumulative_hazard(clock, age, numbers) - score * score / 2)
    return density / (age * clock.shape * math.sqrt(2 * math.pi))


@inlined
def draw(clock: Any, survival: float, numbers: Array) -> Any:
    """The time that a new clock outlasts with that chance."""
    if clock.kind == at.CONSTANT:
        return clock.scale
    if clock.kind == at.LOGNORMAL:
        score = _normal_quantile(min(survival, 1 - survival))
        return clock.scale * math.exp(clock.shape * math.copysign(score, 0.5 - survival))
    return age_with(clock, -math.log(survival), numbers)


@subroutine_inlined
def age_at(clock: Any, time: float, numbers: Array) -> Any:
    """The age of a running clock. One whose rate uses t ages by the integral of that rate."""
    if clock.kind != at.INTENSITY:
        return clock.age + clock.speed * (time - clock.since)
    end = numbers[clock.table + clock.size - 1]
    later = interpolate(numbers, clock, 0, 1, min(time, end))
    earlier = interpolate(numbers, clock, 0, 1, min(clock.since, end))
    return clock.age + clock.speed * (later - earlier)


@subroutine_inlined
def time_at(clock: Any, age: float, numbers: Array) -> Any:
    """When a clock that is not paused reaches that age."""
    ahead = max(age - clock.age, 0.0) / clock.speed
    if clock.kind != at.INTENSITY:
        return clock.since + ahead
    integral = interpolate(numbers, clock, 0, 1, clock.since) + ahead
    return max(interpolate(numbers, clock, 1, 0, integral), clock.since)


@subroutine
def next_date(clock: Any, numbers: Array) -> Any:
    """The first date after the last one, which is kept as ``life``. ``scale`` is the period."""
    if clock.scale == 0:
        return numbers[clock.table + np.int64(clock.draws)] if clock.draws < clock.size else np.inf
    soonest, after = np.inf, clock.life * (1 + at.INSTANT) if clock.draws else -1.0
    for i in range(clock.table, clock.table + clock.size):
        periods = max(np.floor((after - numbers[i]) / clock.scale), 0.0)
        date = numbers[i] + periods * clock.scale
        soonest = min(soonest, date if date > after else numbers[i] + (periods + 1) * clock.scale)
    return soonest
