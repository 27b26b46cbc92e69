"""Sweeps, sensitivities and uncertainty."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from markovrel.api.model import Model, unwrap
from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array
from markovrel.solvers.method import Settings
from markovrel.solvers.solver import read_times
from markovrel.studies.sensitivity import Sensitivity, SensitivityResult, sensitivities
from markovrel.studies.sweep import SweepResult, read_axes, sweep_structures
from markovrel.studies.uncertainty import UncertaintyResult, propagate_uncertainty

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sweep(dict[str, Array]):
    """Equally long columns: each swept parameter, ``t`` if given, each measure and its error.

    It is a dict, so ``pandas.DataFrame`` takes it as it is.

    Examples
    --------
    >>> list(mr.sweep(mr.build("standby"), "mttf", over={"lam": [1e-4, 2e-4]}))
    ['lam', 'mttf', 'mttf_error']
    """

    _result: SweepResult

    def plot(
        self,
        measures: str | Sequence[str] | None = None,
        *,
        x: str | None = None,
        ax: Axes | None = None,
        log: bool | None = None,
    ) -> Axes:
        """Draw measures against one input, with a curve for each combination of the others.

        Parameters
        ----------
        measures : str or list of str, optional
            The default is the first.
        x : str, optional
            The default is ``t``, or else the parameter with the most values.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        log : bool, optional
            Whether the vertical scale is logarithmic. By default it suits the values.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> ax = mr.sweep(mr.build("standby"), "mttf", over={"lam": [1e-4, 2e-4]}).plot()
        """
        from markovrel.render.study_plots import plot_sweep

        return plot_sweep(replace(self._result, columns=self), measures, x=x, ax=ax, log=log)


def sweep(
    model: Model,
    measures: str | Sequence[str],
    over: Mapping[Any, Any],
    t: ArrayLike | None = None,
    *,
    method: str = "auto",
    rtol: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    executor: Any = None,
) -> Sweep:
    """Compute measures at every combination of some parameter values, and at each time.

    Parameters
    ----------
    model : Model
        The model whose parameters vary.
    measures : str or list of str
        Their names.
    over : mapping
        Each parameter's values: numbers, expressions or distributions. "repair.mean" names a
        number inside the distribution ``repair``. A tuple of names, with a list of tuples, moves
        them in step.
    t : float or array_like, optional
        The times. The default is the steady state.
    method, rtol, runs, seed
        As for `solve`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Workers to share the points among. The results are the same without.

    Returns
    -------
    Sweep
        A row for each point and time. The first parameter changes slowest, and the time fastest.
        A point that cannot be solved is NaN, and a `ModelWarning` gives its values and the cause.

    Examples
    --------
    >>> unit = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 0.01})
    >>> unit.add_transition("ok", "failed", rate="lam")
    >>> mr.sweep(unit, "mttf", over={"lam": [0.01, 0.02, 0.04]})["mttf"]
    array([100.,  50.,  25.])
    """
    core, settings = unwrap(model, "sweep"), Settings.read(method, rtol, runs, seed)
    t = None if t is None else read_times(t, core.parameters.time_unit)
    result = sweep_structures(lambda: core, (), measures, read_axes(over), t, settings, executor)
    found = Sweep(result.columns)
    found._result = result
    return found


class Sensitivities(dict[str, Sensitivity]):
    """Each parameter's `Sensitivity`, with the largest elasticity first.

    Attributes
    ----------
    skipped : dict
        The reason for each parameter that has no derivative.

    Examples
    --------
    >>> next(iter(mr.sensitivity(mr.build("standby"), "mttf", parameters=["lam", "lam_s"])))
    'lam'
    """

    skipped: dict[str, str]
    _result: SensitivityResult

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw a tornado diagram: a bar for each elasticity, with the largest on top.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> ax = mr.sensitivity(mr.build("three-unit"), "mttf").plot()
        """
        from markovrel.render.study_plots import plot_tornado

        return plot_tornado(replace(self._result, ranked=self), ax=ax)


def sensitivity(
    model: Model,
    measure: str,
    t: ArrayLike | None = None,
    *,
    parameters: str | Iterable[str] | None = None,
    executor: Any = None,
) -> Sensitivities:
    """Rank the parameters by their effect on a measure.

    What is derived from a parameter moves with it, and a derived parameter moves alone. A
    derivative that may be off by more than 1e-7 of itself comes with an `AccuracyWarning`.

    Parameters
    ----------
    model : Model
        The model, at the values where the derivatives are taken.
    measure : str
        Its name.
    t : float or array_like, optional
        The times. The default is the steady state.
    parameters : str or list of str, optional
        The default is all that are numbers. One that is a distribution stands for the numbers
        written in it, such as "repair.mean".
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Workers to share the parameters among.

    Returns
    -------
    Sensitivities
        The derivative and the elasticity by each parameter.

    Examples
    --------
    >>> unit = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 0.5})
    >>> unit.add_transition("ok", "failed", rate="lam")
    >>> found = mr.sensitivity(unit, "mttf")["lam"]
    >>> round(found.derivative, 9), round(found.elasticity, 9)
    (-4.0, -1.0)
    """
    result = sensitivities(unwrap(model, "sensitivity"), measure, t, parameters, executor)
    found = Sensitivities(result.ranked)
    found.skipped, found._result = result.skipped, result
    return found


class Uncertainty:
    """The distribution of a measure. Each figure has the form that `Solution` gives the measure.

    Attributes
    ----------
    samples : ndarray or dict
        The measure at each draw, along the first axis. A draw that could not be solved is NaN,
        and counts in no figure.
    inputs : dict
        Each uncertain parameter's draws.

    Examples
    --------
    >>> over = {"lam": "uniform(1e-4, 3e-4)"}
    >>> mr.uncertainty(mr.build("standby"), "mttf", over, samples=64).samples.shape
    (64,)
    """

    def __init__(self, result: UncertaintyResult):
        self._result = result
        self.samples = result.query.shaped(result.reading.value, result.keys)
        self.inputs = dict(result.inputs)

    @property
    def mean(self) -> Any:
        """The expected value of the measure."""
        return self._result.mean

    @property
    def sd(self) -> Any:
        """Its standard deviation."""
        return self._result.sd

    @property
    def error(self) -> Any:
        """The error of `mean`: half a 95% confidence interval, and the solver's own error."""
        return self._result.error

    @property
    def percentiles(self) -> dict[int, Any]:
        """The 5th, 50th and 95th percentiles."""
        return self._result.percentiles

    def percentile(self, percent: float) -> Any:
        """Find the value that the measure stays below in so many draws of 100.

        Parameters
        ----------
        percent : float
            From 0 to 100.

        Returns
        -------
        float, ndarray or dict
            That percentile.

        Examples
        --------
        >>> found = mr.uncertainty(mr.build("standby"), "mttf", {"lam": "uniform(1e-4, 3e-4)"})
        >>> found.percentile(10) < found.mean < found.percentile(90)
        True
        """
        if not (isinstance(percent, numbers.Real) and 0 <= percent <= 100):
            raise ModelError(f"a percentile is between 0 and 100, not {quoted(percent)}")
        return self._result.percentile(percent)

    def plot(self, *, ax: Axes | None = None, log: bool | None = None) -> Axes:
        """Draw a histogram, or for several times the median and the band of 5% to 95%.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        log : bool, optional
            Whether the measure's scale is logarithmic. By default it suits the values.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> ax = mr.uncertainty(mr.build("standby"), "mttf", {"lam": "uniform(1e-4, 3e-4)"}).plot()
        """
        from markovrel.render.study_plots import plot_uncertainty

        return plot_uncertainty(self._result, ax=ax, log=log)

    def __repr__(self) -> str:
        result = self._result
        text = f"<Uncertainty of {result.query.name} in {len(result.solved.value):,} samples"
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
    """Propagate the uncertainty of some parameters to a measure, by quasi-Monte Carlo sampling.

    Parameters
    ----------
    model : Model
        The model whose parameters are uncertain.
    measure : str
        Its name.
    over : mapping
        The distribution of each uncertain parameter; they are independent. It may mention the
        model's parameters, or be any frozen distribution of ``scipy.stats``.
    t : float or array_like, optional
        The times. The default is the steady state.
    samples : int
        How many points of a scrambled Sobol sequence are drawn. A power of two is most even.
    seed : int
        The seed of the scrambling, and of any simulation.
    method, rtol, runs
        As for `solve`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Workers to share the samples among.

    Returns
    -------
    Uncertainty
        The measure's mean, spread and percentiles, and its samples.

    Examples
    --------
    >>> unit = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 0.01})
    >>> unit.add_transition("ok", "failed", rate="lam")
    >>> doubt = mr.uncertainty(unit, "mttf", over={"lam": "lognormal(median=lam, error_factor=3)"})
    >>> round(doubt.percentile(50)), round(doubt.percentile(95))
    (100, 300)
    """
    core, settings = unwrap(model, "uncertainty"), Settings.read(method, rtol, runs, seed)
    return Uncertainty(propagate_uncertainty(core, measure, over, t, samples, settings, executor))
