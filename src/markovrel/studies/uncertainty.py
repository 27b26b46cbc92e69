"""How the uncertainty of parameters carries over to a measure."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from markovrel.errors import ModelError, located, quoted
from markovrel.model.model import Model
from markovrel.model.parameters import as_term
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.solution import solve
from markovrel.studies.findings import Findings, check_size
from markovrel.studies.inputs import expose
from markovrel.studies.questions import Keys, Question, ask
from markovrel.studies.survey import Part, Survey

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PERCENTILES = (5, 50, 95)
_BITS = 30
_BLOCKS = 8


class Uncertainty:
    """The distribution of a measure. Each figure has the form that ``Solution`` gives the measure.

    ``samples`` holds its value at each draw, along the first axis, and ``inputs`` each uncertain
    parameter's draws. A draw that could not be solved is NaN, and counts in no figure.
    """

    def __init__(
        self, question: Question, keys: Keys, reading: Bounded, inputs: Mapping[str, Array]
    ):
        self._question, self._keys = question, keys
        self._solved = reading.take(~np.isnan(reading.value).any(axis=(1, 2)))
        self.samples = question.shaped(reading.value, keys)
        self.inputs = dict(inputs)

    @property
    def mean(self) -> Any:
        """The expected value of the measure."""
        return self._figure(lambda values: values.mean(axis=0))

    @property
    def sd(self) -> Any:
        """Its standard deviation."""
        return self._figure(lambda values: values.std(axis=0, ddof=int(len(values) > 1)))

    @property
    def error(self) -> Any:
        """The error of ``mean``: the half-width of a 95% interval, and the solver's own error."""
        return self._figure(lambda x: _sampling_error(x) + self._solved.error.mean(axis=0))

    @property
    def percentiles(self) -> dict[int, Any]:
        """The 5th, 50th and 95th percentiles."""
        return {percent: self.percentile(percent) for percent in PERCENTILES}

    def percentile(self, percent: float) -> Any:
        """The value that the measure stays below in that many draws of 100."""
        if not (isinstance(percent, numbers.Real) and 0 <= percent <= 100):
            raise ModelError(f"a percentile is between 0 and 100, not {quoted(percent)}")

        def figure(values: Array) -> Array:
            between = np.percentile(values, percent, axis=0)  # NaN beside an infinite value
            above = np.percentile(values, percent, axis=0, method="higher")
            return np.where(np.isnan(between), above, between)

        return self._figure(figure)

    def _figure(self, statistic: Callable[[Array], Array]) -> Any:
        with np.errstate(invalid="ignore", over="ignore"):
            return self._question.shaped(statistic(self._solved.value), self._keys)

    def plot(self, *, ax: Axes | None = None, log: bool | None = None) -> Axes:
        """Draw a histogram, or for several times the median and the band of 5% to 95%."""
        from markovrel.render.study_plots import plot_uncertainty

        return plot_uncertainty(self, ax=ax, log=log)

    def __repr__(self) -> str:
        text = f"<Uncertainty of {self._question.name} in {len(self._solved.value):,} samples"
        if not isinstance(mean := self.mean, float):
            return text + ">"
        spread = ", ".join(f"{key}% {x:.4g}" for key, x in self.percentiles.items())
        return f"{text}: mean {mean:.4g}, {spread}>"


def uncertainty(
    model: Model,
    measure: str,
    over: Mapping[str, Any],
    t: ArrayLike | None = None,
    samples: int = 4096,
    seed: int = 0,
    *,
    method: str = "auto",
    rtol: float | None = None,
    runs: int | None = None,
    executor: Any = None,
) -> Uncertainty:
    """The distribution of a measure when the parameters in ``over`` have these distributions.

    They are drawn independently, from a scrambled Sobol sequence, which is most even when
    ``samples`` is a power of two. A distribution may mention the model's parameters, or be any
    frozen one of ``scipy.stats``.

    >>> unit = Model(up=["ok"], down=["failed"], parameters={"lam": 0.01})
    >>> unit.add_transition("ok", "failed", rate="lam")
    >>> doubt = uncertainty(unit, "mttf", over={"lam": "lognormal(median=lam, error_factor=3)"})
    >>> round(doubt.percentile(50)), round(doubt.percentile(95))
    (100, 300)
    """
    question = ask(model, measure, t)
    if not isinstance(over, Mapping) or not over:
        raise ModelError(f"over must map parameters to distributions, not {quoted(over)}")
    if not (isinstance(samples, numbers.Real) and samples >= 2 and samples % 1 == 0):
        raise ModelError(f"samples must be a whole number from 2 up, not {quoted(samples)}")
    check_size(int(samples) * max(question.position.size, len(over)))
    exposed, called = expose(model, over)
    settings = solve(exposed, method, rtol, runs=runs, seed=seed)._settings
    inputs = _draws(model, over, int(samples), settings.seed)
    part = Part(exposed, np.arange(int(samples)), {called[x]: inputs[x] for x in inputs})
    findings = Findings([question], inputs)
    Survey([question], settings).run([part], findings, executor)
    findings.report("sample", "could not be solved, and are left out of the figures")
    return Uncertainty(question, *findings.table(question), inputs)


def _draws(model: Model, over: Mapping[str, Any], count: int, seed: int | None) -> dict[str, Array]:
    from scipy.stats import qmc

    sobol = qmc.Sobol(len(over), bits=_BITS, rng=seed)
    # The middle of each cell, since a quantile of 0 may be no legal value.
    levels = sobol.random_base2((count - 1).bit_length())[:count] + 2.0 ** -(_BITS + 1)
    draws = {}
    for name, column in zip(sorted(over), levels.T, strict=True):
        with located(f"the distribution of {quoted(name)}"):
            draws[name] = _quantiles(model, over[name], column)
    return {name: draws[name] for name in over}


def _quantiles(model: Model, given: Any, levels: Array) -> Array:
    if not hasattr(given, "ppf"):
        given = model._parameters.distribution(as_term(given, "it"), "it")
    with suppress(TypeError):  # a scipy family that was not given its arguments
        if not np.isnan(values := np.asarray(given.ppf(levels), dtype=float)).any():
            return values
    raise ModelError(f"{quoted(given)} lacks valid arguments")


def _sampling_error(values: Array) -> Array:
    """Student's interval from the means of consecutive blocks of the sequence.

    Each block is evenly spread by itself, and together they are more so, which makes this cautious.
    """
    from scipy.special import stdtrit

    if (count := min(_BLOCKS, len(values))) < 2:
        return np.full(values.shape[1:], np.inf)
    means = np.array([block.mean(axis=0) for block in np.array_split(values, count)])
    error: Array = stdtrit(count - 1, 0.975) * means.std(axis=0, ddof=1) / np.sqrt(count)
    return np.where(np.isinf(values).any(axis=0), 0.0, error)
