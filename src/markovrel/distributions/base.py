"""What every distribution of a time provides."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array


class Stages(NamedTuple):
    """A phase type: the chance of starting in each stage, the moves among them, and the exits.

    Entries are numbers, or expressions when a model is expanded with its symbols kept.
    """

    initial: Sequence[Any]
    moves: Sequence[tuple[int, int, Any]]
    exits: Sequence[Any]

    @classmethod
    def in_series(cls, rates: Sequence[Any]) -> Stages:
        rest = [0.0] * (len(rates) - 1)
        moves = [(i, i + 1, rate) for i, rate in enumerate(rates[:-1])]
        return cls([1.0, *rest], moves, [*rest, rates[-1]])


class Distribution(ABC):
    """The distribution of a time. Its methods are named as in ``scipy.stats``.

    ``str()`` gives the spelling that files and flags use.

    Examples
    --------
    >>> repair = mr.distributions.Lognormal(mean=8, sd=4)
    >>> str(repair), round(repair.mean(), 9)
    ('lognormal(mean=8, sd=4)', 8.0)
    """

    family: str
    arguments: dict[str, Any]

    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _sf(self, x: Array) -> Array: ...

    @abstractmethod
    def _pdf(self, x: Array) -> Array: ...

    @abstractmethod
    def mean(self) -> float:
        """Give the expected time.

        Returns
        -------
        float
            Infinite if the time may never end.

        Examples
        --------
        >>> mr.distributions.Uniform(0, 12).mean()
        6.0
        """

    @abstractmethod
    def var(self) -> float:
        """Give the variance.

        Returns
        -------
        float
            Infinite if the time may never end.

        Examples
        --------
        >>> mr.distributions.Uniform(0, 12).var()
        12.0
        """

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw independent times.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        size : int
            How many to draw.

        Returns
        -------
        ndarray
            The times.

        Examples
        --------
        >>> import numpy as np
        >>> mr.distributions.Uniform(0, 12).sample(np.random.default_rng(0), 3).shape
        (3,)
        """

    def cdf(self, x: ArrayLike) -> Any:
        """Evaluate the cumulative distribution function.

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The probability that the time is at most x.

        Examples
        --------
        >>> round(float(mr.distributions.Uniform(0, 12).cdf(3)), 6)
        0.25
        """
        return _on_half_line(self._cdf, x, 0.0)

    def sf(self, x: ArrayLike) -> Any:
        """Evaluate the survival function.

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The probability that the time exceeds x, with its digits also where it is tiny.

        Examples
        --------
        >>> round(float(mr.distributions.Uniform(0, 12).sf(3)), 6)
        0.75
        """
        return _on_half_line(self._sf, x, 1.0)

    def pdf(self, x: ArrayLike) -> Any:
        """Evaluate the probability density.

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The density, which leaves out any times that have a positive probability.

        Examples
        --------
        >>> round(float(mr.distributions.Uniform(0, 12).pdf(3)), 6)
        0.083333
        """
        return _on_half_line(self._pdf, x, 0.0)

    def ppf(self, p: ArrayLike) -> Any:
        """Evaluate the quantile function.

        Parameters
        ----------
        p : float or array_like
            Probabilities, from 0 to 1.

        Returns
        -------
        float or ndarray
            The least time at which `cdf` reaches p.

        Examples
        --------
        >>> round(float(mr.distributions.Uniform(0, 12).ppf(0.25)), 6)
        3.0
        """
        return self._search(np.asarray(p, dtype=float), upper=False)[()]

    def isf(self, p: ArrayLike) -> Any:
        """Evaluate the inverse of the survival function.

        Parameters
        ----------
        p : float or array_like
            Probabilities, from 0 to 1.

        Returns
        -------
        float or ndarray
            The least time at which `sf` has fallen to p.

        Examples
        --------
        >>> round(float(mr.distributions.Uniform(0, 12).isf(0.25)), 6)
        9.0
        """
        return self._search(np.asarray(p, dtype=float), upper=True)[()]

    def _search(self, p: Array, *, upper: bool) -> Array:
        # Positive floats are ordered as their bits are, so 63 halvings find the very float.
        low = np.zeros(p.shape, dtype=np.int64)
        high = np.full(p.shape, 1e300).view(np.int64)
        for _ in range(63):
            middle = low + (high - low) // 2
            x = np.asarray(middle).view(float)
            past = self.sf(x) <= p if upper else self.cdf(x) >= p
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return high.view(float)

    def _stage_count(self) -> int | None:
        """How many exponential stages give this distribution exactly, if any number does."""
        return None

    def _stages(self) -> Stages:
        """Those stages."""
        raise NotImplementedError

    def _atoms(self) -> tuple[Array, Array]:
        """The times that have a positive probability, in order, and those probabilities."""
        return np.empty(0), np.empty(0)

    def _breakpoints(self) -> Array:
        """The times, in order, at which the survival function is not smooth."""
        return self._atoms()[0]

    def _key(self) -> object:
        return type(self), str(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={spell(value)}" for key, value in self.arguments.items())
        return f"{self.family}({arguments})"


# What the solvers need to know of a distribution. As methods, these would be public names.


def stage_count_of(distribution: Distribution) -> int | None:
    """How many exponential stages give it exactly, if any number does."""
    return distribution._stage_count()


def has_stages(distribution: Distribution, most: int) -> bool:
    """Whether it is a phase type with at most that many stages."""
    return 0 < (distribution._stage_count() or 0) <= most


def stages_of(distribution: Distribution) -> Stages:
    return distribution._stages()


def atoms_of(distribution: Distribution) -> tuple[Array, Array]:
    """The times that have a positive probability, in order, and those probabilities."""
    return distribution._atoms()


def has_atoms(distribution: Distribution) -> bool:
    return len(distribution._atoms()[0]) > 0


def breakpoints_of(distribution: Distribution) -> Array:
    """The times, in order, at which its survival function is not smooth."""
    return distribution._breakpoints()


def _on_half_line(function: Any, x: ArrayLike, below_zero: float) -> Any:
    times = np.asarray(x, dtype=float)
    with np.errstate(all="ignore"):
        return np.where(times < 0, below_zero, function(np.maximum(times, 0.0)))[()]


def spell(value: Any) -> str:
    """A number, or nested lists of numbers, in the shortest text that reads back the same."""
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(spell(item) for item in value)}]"
    return repr(float(value)).removesuffix(".0")


def finite(name: str, value: object) -> float:
    """``value`` as a float, or an error that names the argument."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelError(f"{name} must be a number, not {quoted(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ModelError(f"{name} must be finite, not {number}")
    return number


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """As ``finite``, for a number above zero."""
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        wanted = "zero or positive" if or_zero else "positive"
        raise ModelError(f"{name} must be {wanted}, not {spell(number)}")
    return number


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """``value`` as an int, if it is a whole number from ``least`` to ``most``."""
    is_number: bool = isinstance(value, numbers.Real)
    if not (is_number and least <= value <= most and value < math.inf and value % 1 == 0):
        span = f"from {least} to {most:,}" if most < math.inf else f"from {least} up"
        shown = spell(value) if isinstance(value, float) else quoted(value)
        raise ModelError(f"{name} must be a whole number {span}, not {shown}")
    return int(value)


def sequence(name: str, values: Any) -> list[Any]:
    """``values`` as a list that is not empty."""
    if isinstance(values, str) or not np.iterable(values) or not (items := list(values)):
        raise ModelError(f"{name} must be a list such as [1, 2], not {quoted(values)}")
    return items


def non_negative_list(name: str, values: Any) -> list[float]:
    return [positive(f"each of {name}", value, or_zero=True) for value in sequence(name, values)]


def one_form(family: str, forms: Sequence[tuple[str, ...]], **given: object) -> dict[str, Any]:
    """The arguments that were given, if they make exactly one of the family's forms."""
    present = {key: value for key, value in given.items() if value is not None}
    if not any(set(form) == set(present) for form in forms):
        choices = " or ".join(f"{family}({', '.join(form)})" for form in forms)
        raise ModelError(f"write {choices}, not {family}({', '.join(present)})")
    return {key: finite(key, value) for key, value in present.items()}
