"""``solve``, and the solution that computes measures on demand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from markovrel.api.model import Model, unwrap, wrap
from markovrel.distributions.base import finite
from markovrel.solvers.method import Settings
from markovrel.solvers.solver import Estimate, Solver, checked_solver

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def solve(
    model: Model,
    method: str = "auto",
    rtol: float | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    executor: Any = None,
) -> Solution:
    """Check a model and choose its method. Later edits of the model do not reach the solution.

    Parameters
    ----------
    model : Model
        The model to solve.
    method : str
        "auto", or one of "blocks", "groups", "markov", "scheduled", "time-varying",
        "regenerative", "stages" and "simulation".
    rtol : float, optional
        The relative tolerance, by default the method's own. An answer that misses it comes with
        an `AccuracyWarning`.
    runs : int, optional
        The number of Monte Carlo runs, for simulation.
    seed : int, optional
        The seed of those runs.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Workers to share the runs among. The results are the same without.

    Returns
    -------
    Solution
        It computes each measure when that is asked for.

    Examples
    --------
    >>> unit = mr.Model(up=["ok"], down=["failed"])
    >>> unit.add_transition("ok", "failed", rate=0.01)
    >>> mr.solve(unit).mttf()
    100.0
    """
    settings = Settings.read(method, rtol, runs, seed, executor)
    return Solution(checked_solver(unwrap(model, "solve"), settings))


class Solution:
    """A model's measures, computed when they are asked for. `solve` makes it.

    A measure gives a float for a number ``t``, an array for an array, and without ``t`` its
    steady-state (long-run) value.

    Examples
    --------
    The examples of the measures use this solution.

    >>> unit = mr.Model(up=["ok"], down=["failed"])
    >>> unit.add_transition("ok", "failed", rate=0.01)
    >>> unit.add_transition("failed", "ok", rate=0.09)
    >>> unit.add_reward("output", states={"ok": 50})
    >>> solution = mr.solve(unit)
    >>> solution.availability([0, 10]).round(4)
    array([1.    , 0.9368])
    """

    def __init__(self, solver: Solver):
        self._solver = solver

    @property
    def model(self) -> Model:
        """A copy of the model as it was solved."""
        return wrap(self._solver.model)

    @property
    def method(self) -> str:
        """The method that the model gets. `estimate` names it for each measure."""
        return self._solver.method

    def estimate(self, measure: str, t: ArrayLike | None = None) -> Estimate:
        """Compute a measure by name, with its error and its method.

        Parameters
        ----------
        measure : str
            The name of a method of this class. A reward is "reward:NAME" or "reward_rate:NAME".
        t : float or array_like, optional
            The times. The default is the steady state.

        Returns
        -------
        Estimate
            For a measure that is a mapping, its value and its error are mappings.

        Examples
        --------
        >>> found = solution.estimate("unavailability")
        >>> round(found.value, 9), found.error < 1e-11, found.method
        (0.1, True, 'markov')
        """
        return self._solver.estimate(measure, t)

    def plot(
        self,
        measures: str | Sequence[str] | None = None,
        t: ArrayLike | None = None,
        *,
        ax: Axes | None = None,
        log: bool | None = None,
    ) -> Axes:
        """Draw measures over time.

        Parameters
        ----------
        measures : str or list of str, optional
            The default is the reliability and the availability, or their complements if small.
        t : float or array_like, optional
            The times, or the end of the span. By default the span suits the model.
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
        >>> ax = solution.plot("availability", t=50)
        """
        from markovrel.render.plots import plot_solution

        return plot_solution(self._solver, measures, t, ax=ax, log=log)

    def plot_downtime(self, t: float | str, *, ax: Axes | None = None) -> Axes:
        """Draw a histogram of the total downtime up to a time, from simulated runs.

        Parameters
        ----------
        t : float or str
            The length of the period, which begins at time 0.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on, with the mean and the P90 marked.

        Examples
        --------
        >>> ax = solution.plot_downtime(1000)
        """
        from markovrel.render.downtime_plot import plot_downtime

        return plot_downtime(self._solver, t, ax=ax)

    def _repr_html_(self) -> str:
        from markovrel.render.notebook import solution_html

        return solution_html(self._solver)

    def __repr__(self) -> str:
        return repr(self._solver)

    def reliability(self, t: ArrayLike | None = None) -> Any:
        """Compute the reliability R(t).

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the limit for an endless mission.

        Returns
        -------
        float or ndarray
            The probability that no down state is entered by t.

        Examples
        --------
        >>> round(solution.reliability(100), 6)
        0.367879
        """
        return self.estimate("reliability", t).value

    def unreliability(self, t: ArrayLike | None = None) -> Any:
        """Compute the unreliability 1 − R(t), with its digits also where it is tiny.

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the limit for an endless mission.

        Returns
        -------
        float or ndarray
            The probability that a down state is entered by t.

        Examples
        --------
        >>> round(solution.unreliability(100), 6)
        0.632121
        """
        return self.estimate("unreliability", t).value

    def failure_density(self, t: ArrayLike | None = None) -> Any:
        """Compute the failure density f(t).

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the limit for an endless mission.

        Returns
        -------
        float or ndarray
            The density of the time to the first failure.

        Examples
        --------
        >>> round(solution.failure_density(100), 6)
        0.003679
        """
        return self.estimate("failure_density", t).value

    def hazard(self, t: ArrayLike | None = None) -> Any:
        """Compute the hazard rate.

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the limit for an endless mission.

        Returns
        -------
        float or ndarray
            The failure density over the reliability.

        Examples
        --------
        >>> round(solution.hazard(100), 6)
        0.01
        """
        return self.estimate("hazard", t).value

    def mttf(self) -> float:
        """Compute the mean time to failure (MTTF, or MTSF).

        Returns
        -------
        float
            The mean time until a down state is entered; infinite if that is not certain.

        Examples
        --------
        >>> round(solution.mttf(), 6)
        100.0
        """
        return float(self.estimate("mttf").value)

    def ttf_variance(self) -> float:
        """Compute the variance of the time to the first failure.

        Returns
        -------
        float
            The variance; infinite if failure is not certain.

        Examples
        --------
        >>> round(solution.ttf_variance(), 6)
        10000.0
        """
        return float(self.estimate("ttf_variance").value)

    def ttf_quantile(self, p: float) -> float:
        """Compute a quantile of the time to the first failure, such as the B10 life.

        Parameters
        ----------
        p : float
            The chance of failure, between 0 and 1. It is 0.1 for the B10 life.

        Returns
        -------
        float
            The least time at which the unreliability reaches p; infinite if it never does.
            ``estimate("ttf_quantile:0.1")`` also gives the error.

        Examples
        --------
        >>> round(solution.ttf_quantile(0.1), 4)
        10.5361
        """
        return float(self.estimate(f"ttf_quantile:{finite('p', p)!r}").value)

    def uptime_to_failure(self) -> float:
        """Compute the mean up time before the first failure.

        Returns
        -------
        float
            The part of the MTTF that is spent in up states, and not in planned ones.

        Examples
        --------
        >>> round(solution.uptime_to_failure(), 6)
        100.0
        """
        return float(self.estimate("uptime_to_failure").value)

    def failure_causes(self) -> dict[str, float]:
        """Compute how the system first fails.

        Returns
        -------
        dict
            For each down state, the probability that it is the first to be entered.

        Examples
        --------
        >>> round(solution.failure_causes()["failed"], 6)
        1.0
        """
        return dict(self.estimate("failure_causes").value)

    def availability(self, t: ArrayLike | None = None) -> Any:
        """Compute the point availability A(t), or the steady-state availability.

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the steady state.

        Returns
        -------
        float or ndarray
            The probability of being in an up state.

        Examples
        --------
        >>> round(solution.availability(), 6)
        0.9
        """
        return self.estimate("availability", t).value

    def unavailability(self, t: ArrayLike | None = None) -> Any:
        """Compute the unavailability 1 − A(t), with its digits also where it is tiny.

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the steady state.

        Returns
        -------
        float or ndarray
            The probability of being in a down or planned state.

        Examples
        --------
        >>> round(solution.unavailability(), 6)
        0.1
        """
        return self.estimate("unavailability", t).value

    def mean_availability(self, t: ArrayLike | None = None) -> Any:
        """Compute the interval availability.

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the steady state.

        Returns
        -------
        float or ndarray
            The availability averaged over [0, t].

        Examples
        --------
        >>> round(solution.mean_availability(10), 6)
        0.963212
        """
        return self.estimate("mean_availability", t).value

    def mean_unavailability(self, t: ArrayLike | None = None) -> Any:
        """Compute the interval unavailability, which for a safety function is PFDavg.

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the steady state.

        Returns
        -------
        float or ndarray
            The unavailability averaged over [0, t].

        Examples
        --------
        >>> round(solution.mean_unavailability(10), 6)
        0.036788
        """
        return self.estimate("mean_unavailability", t).value

    def downtime_exceeds(self, x: float | str, t: ArrayLike) -> Any:
        """Compute the chance that the total downtime up to a time is more than an allowance.

        Parameters
        ----------
        x : float or str
            The downtime allowed, as a number or as text such as "90 min".
        t : float or array_like
            The length of the period, which begins at time 0.

        Returns
        -------
        float or ndarray
            The chance that the time not up in [0, t] is more than x. It is exact for a Markov
            model, and simulated for any other.

        Examples
        --------
        >>> round(solution.downtime_exceeds(0, 10), 6)
        0.095163
        """
        allowed = x if isinstance(x, str) else repr(finite("x", x))
        return self.estimate(f"downtime_exceeds:{allowed}", t).value

    def downtime_quantile(self, p: float, t: ArrayLike) -> Any:
        """Compute a quantile of the total downtime up to a time, such as the P90 of a year.

        Parameters
        ----------
        p : float
            The chance that the downtime stays within the result, between 0 and 1.
        t : float or array_like
            The length of the period, which begins at time 0.

        Returns
        -------
        float or ndarray
            The least x for which `downtime_exceeds` is at most 1 − p.

        Examples
        --------
        >>> solution.downtime_quantile(0.9, 10)
        0.0
        """
        return self.estimate(f"downtime_quantile:{finite('p', p)!r}", t).value

    def probabilities(self, t: ArrayLike | None = None) -> dict[str, Any]:
        """Compute the transient or steady-state probabilities of the states.

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the steady state.

        Returns
        -------
        dict
            The probability of each state, pending states included.

        Examples
        --------
        >>> round(solution.probabilities()["failed"], 6)
        0.1
        """
        return dict(self.estimate("probabilities", t).value)

    def failure_frequency(self, t: ArrayLike | None = None) -> Any:
        """Compute the failure frequency (ROCOF).

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the steady state.

        Returns
        -------
        float or ndarray
            Moves from an up or planned state to a down one, per unit time.

        Examples
        --------
        >>> round(solution.failure_frequency(), 6)
        0.009
        """
        return self.estimate("failure_frequency", t).value

    def mean_failure_frequency(self, t: ArrayLike | None = None) -> Any:
        """Compute the average failure frequency, which for a safety function is the PFH.

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the steady state.

        Returns
        -------
        float or ndarray
            The expected number of failures in [0, t], over t.

        Examples
        --------
        >>> round(solution.mean_failure_frequency(10), 6)
        0.009632
        """
        return self.estimate("mean_failure_frequency", t).value

    def expected_failures(self, t: ArrayLike | None = None) -> Any:
        """Compute the expected number of failures.

        Parameters
        ----------
        t : float or array_like, optional
            The times. The default is the limit for an endless mission.

        Returns
        -------
        float or ndarray
            Moves from an up or planned state to a down one in [0, t].

        Examples
        --------
        >>> round(solution.expected_failures(10), 6)
        0.096321
        """
        return self.estimate("expected_failures", t).value

    def mtbf(self) -> float:
        """Compute the mean time between failures (MTBF).

        Returns
        -------
        float
            One over the steady-state failure frequency.

        Examples
        --------
        >>> round(solution.mtbf(), 6)
        111.111111
        """
        return float(self.estimate("mtbf").value)

    def mean_up_time(self) -> float:
        """Compute the mean up time (MUT).

        Returns
        -------
        float
            The steady-state time in up states for each failure.

        Examples
        --------
        >>> round(solution.mean_up_time(), 6)
        100.0
        """
        return float(self.estimate("mean_up_time").value)

    def mean_down_time(self) -> float:
        """Compute the mean down time (MDT).

        Returns
        -------
        float
            The steady-state time in down states for each failure.

        Examples
        --------
        >>> round(solution.mean_down_time(), 6)
        11.111111
        """
        return float(self.estimate("mean_down_time").value)

    def reward_rate(self, name: str, t: ArrayLike | None = None) -> Any:
        """Compute a reward's expected rate.

        Parameters
        ----------
        name : str
            The name of the reward.
        t : float or array_like, optional
            The times. The default is the steady state.

        Returns
        -------
        float or ndarray
            What it earns per unit time.

        Examples
        --------
        >>> round(solution.reward_rate("output"), 6)
        45.0
        """
        return self.estimate(f"reward_rate:{name}", t).value

    def reward(self, name: str, t: ArrayLike | None = None) -> Any:
        """Compute an accumulated reward.

        Parameters
        ----------
        name : str
            The name of the reward.
        t : float or array_like, optional
            The times. The default is the limit for an endless mission.

        Returns
        -------
        float or ndarray
            What it is expected to have earned by t.

        Examples
        --------
        >>> round(solution.reward("output", 10), 6)
        481.606028
        """
        return self.estimate(f"reward:{name}", t).value
