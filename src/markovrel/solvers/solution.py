"""``solve``, and the solution that computes measures on demand."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from markovrel import _limits
from markovrel.distributions.base import positive
from markovrel.errors import AccuracyWarning, ModelError, SolverError, quoted, warn
from markovrel.model.model import Model, check_model
from markovrel.model.skeleton import DOWN
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.choice import Choice
from markovrel.solvers.measures import Measure, Times, find_measure, keyed_states
from markovrel.solvers.method import Method, NotApplicable, Problem, Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Estimate:
    """A measure's ``value``, its absolute ``error``, and the ``method`` that gave it.

    The error of a simulation is the half-width of a 95% interval.
    """

    value: Any
    error: Any
    method: str


def solve(
    model: Model,
    method: str = "auto",
    rtol: float | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    executor: Any = None,
) -> Solution:
    """Check a snapshot of the model, and return its ``Solution``.

    ``method`` is "auto", "markov", "time-varying", "regenerative", "stages", "blocks" or
    "simulation". An answer that misses the relative tolerance ``rtol``, or the method's own,
    comes with an ``AccuracyWarning``. ``runs``, ``seed`` and ``executor`` are for simulation.

    >>> unit = Model(up=["ok"], down=["failed"])
    >>> unit.add_transition("ok", "failed", rate=0.01)
    >>> solve(unit).mttf()
    100.0
    """
    check_model(model, "solve")
    if rtol is not None and positive("rtol", rtol) >= 1:
        raise ModelError(f"rtol must be below 1, not {rtol}")
    for name, count, least in (("runs", runs, 2), ("seed", seed, 0)):
        whole = isinstance(count, numbers.Real) and float(count).is_integer()
        if count is not None and not (whole and count >= least):
            raise ModelError(f"{name} must be a whole number from {least} up, not {quoted(count)}")
    snapshot = model._copy()
    if snapshot._recipe is None:
        snapshot.validate()
    settings = Settings(rtol, runs and int(runs), seed and int(seed), executor, method)
    return Solution(snapshot, settings)


class Solution:
    """A model's measures, computed when they are asked for. ``solve`` makes it.

    A measure gives a float for a number ``t``, an array for an array, and without ``t`` its
    long-run value.
    """

    def __init__(self, model: Model, settings: Settings):
        self._model, self._settings = model, settings
        self._choices = {
            until_failure: Choice(Problem(model, until_failure, settings))
            for until_failure in (False, True)
        }
        # A method that was asked for by name may suit the time to failure alone.
        if not any(any(choice) for choice in self._choices.values()):
            raise _refusal(self._choices[False].refusals)

    @property
    def model(self) -> Model:
        """A copy of the model as it was solved."""
        return self._model._copy()

    @property
    def method(self) -> str:
        """The method that the model gets. ``estimate`` names it for each measure."""
        return next(method for choice in self._choices.values() for method in choice).name

    def estimate(self, measure: str, t: ArrayLike | None = None) -> Estimate:
        """A measure by name, with its error and method.

        A reward is "reward:NAME" or "reward_rate:NAME". For a measure that is a mapping,
        the value and the error are mappings.
        """
        definition = find_measure(measure, self._model)
        if t is not None and not definition.timed:
            raise ModelError(f"{measure} takes no time")
        asked = np.array(np.inf) if t is None else read_times(t)
        times, position = np.unique(asked.ravel(), return_inverse=True)
        groups: list[Times] = [finite] if len(finite := times[times < np.inf]) else []
        if np.inf in times or not groups:
            groups.append(None)
        readings = [self._read(measure, definition, group) for group in groups]
        value, error = (
            np.vstack([reading[side] for reading, _ in readings])[position] for side in (0, 1)
        )
        if definition.probability:
            value = np.clip(value, 0.0, 1.0)
        error = np.where(np.isinf(value) & np.isfinite(error), 0.0, error)
        problem = self._choices[definition.until_failure].problem
        keys = None if definition.keys is None else keyed_states(problem.whole, definition.keys)
        method = readings[0][1].name
        return Estimate(_shaped(value, asked, keys), _shaped(error, asked, keys), method)

    def _candidates(self, measure: Measure) -> Choice:
        """The methods to try. An exact one that suits the whole model serves all its measures."""
        choice = self._choices[measure.until_failure]
        if measure.until_failure and self._model._recipe is None:
            whole = next(iter(self._choices[False]), None)
            if whole is not None and whole.exact:
                choice.prefer(whole.name)
        return choice

    def _read(self, name: str, measure: Measure, times: Times) -> tuple[Bounded, Method]:
        """The first reading that meets its tolerance, or else the best, with a warning."""
        refusals: dict[str, str] = {}
        misses: list[tuple[float, Bounded, Method]] = []
        for method in self._candidates(measure):
            try:
                reading = measure.formula(method, times)
            except NotApplicable as refusal:
                refusals[method.name] = str(refusal)
                continue
            judged = self._judged(measure, reading)
            if judged.meets(self._tolerance(method)).all():
                return reading, method
            misses.append((_worst(judged), reading, method))
            if method.exact and np.median(_relative(judged)) < 1e-3:
                break  # no approximation would do better
        if not misses:
            raise _refusal(self._choices[measure.until_failure].refusals | refusals, name)
        _, reading, method = min(misses, key=lambda miss: miss[0])
        self._warn(name, times, self._judged(measure, reading), method)
        return reading, method

    def _judged(self, measure: Measure, reading: Bounded) -> Bounded:
        """The columns of a reading that the user will see."""
        if measure.keys != "down states":
            return reading
        return reading.take((..., self._choices[True].problem.whole.kinds == DOWN))

    def _tolerance(self, method: Method) -> float:
        if self._settings.rtol is None and self._settings.method == "simulation":
            return np.inf  # the interval is the answer
        return self._settings.rtol or method.default_rtol

    def _warn(self, name: str, times: Times, reading: Bounded, method: Method) -> None:
        index = np.unravel_index(np.argmax(_relative(reading)), reading.value.shape)
        when = "" if times is None else f" at t = {times[index[0]]:g}"
        warn(
            f"{name}{when} is {reading.value[index]:.6g} ± {reading.error[index]:.2g} by the "
            f"{method.name} method, which misses the tolerance rtol={self._tolerance(method):g}",
            AccuracyWarning,
        )

    def plot(
        self,
        measures: str | Sequence[str] | None = None,
        t: ArrayLike | None = None,
        *,
        ax: Axes | None = None,
        log: bool | None = None,
    ) -> Axes:
        """Draw measures over time. The span and the scale suit the values unless they are given."""
        from markovrel.render.plots import plot_solution

        return plot_solution(self, measures, t, ax=ax, log=log)

    def _repr_html_(self) -> str:
        from markovrel.render.notebook import solution_html

        return solution_html(self)

    def __repr__(self) -> str:
        return f"<Solution of {self._model!r} by the {self.method} method>"

    def reliability(self, t: ArrayLike | None = None) -> Any:
        """The chance that no down state is entered by t."""
        return self.estimate("reliability", t).value

    def unreliability(self, t: ArrayLike | None = None) -> Any:
        """The chance that a down state is entered by t."""
        return self.estimate("unreliability", t).value

    def failure_density(self, t: ArrayLike | None = None) -> Any:
        """The density of the time to the first failure."""
        return self.estimate("failure_density", t).value

    def hazard(self, t: ArrayLike | None = None) -> Any:
        """The failure density over the reliability."""
        return self.estimate("hazard", t).value

    def mttf(self) -> float:
        """The mean time to the first failure; infinite when failure is not certain."""
        return float(self.estimate("mttf").value)

    def ttf_variance(self) -> float:
        """The variance of the time to the first failure."""
        return float(self.estimate("ttf_variance").value)

    def uptime_to_failure(self) -> float:
        """The part of the MTTF that is spent in up states."""
        return float(self.estimate("uptime_to_failure").value)

    def failure_causes(self) -> dict[str, float]:
        """For each down state, the chance that it is the first to be entered."""
        return dict(self.estimate("failure_causes").value)

    def availability(self, t: ArrayLike | None = None) -> Any:
        """The chance of being in an up state."""
        return self.estimate("availability", t).value

    def unavailability(self, t: ArrayLike | None = None) -> Any:
        """The chance of being in a down or planned state."""
        return self.estimate("unavailability", t).value

    def mean_availability(self, t: ArrayLike | None = None) -> Any:
        """The availability averaged over [0, t]."""
        return self.estimate("mean_availability", t).value

    def mean_unavailability(self, t: ArrayLike | None = None) -> Any:
        """The unavailability averaged over [0, t], which is PFDavg."""
        return self.estimate("mean_unavailability", t).value

    def probabilities(self, t: ArrayLike | None = None) -> dict[str, Any]:
        """The chance of being in each state, pending states included."""
        return dict(self.estimate("probabilities", t).value)

    def failure_frequency(self, t: ArrayLike | None = None) -> Any:
        """Moves from an up or planned state to a down one, per unit time."""
        return self.estimate("failure_frequency", t).value

    def expected_failures(self, t: ArrayLike | None = None) -> Any:
        """The expected number of those moves by t."""
        return self.estimate("expected_failures", t).value

    def mtbf(self) -> float:
        """One over the long-run failure frequency."""
        return float(self.estimate("mtbf").value)

    def mean_up_time(self) -> float:
        """The long-run time in up states for each failure."""
        return float(self.estimate("mean_up_time").value)

    def mean_down_time(self) -> float:
        """The long-run time in down states for each failure."""
        return float(self.estimate("mean_down_time").value)

    def reward_rate(self, name: str, t: ArrayLike | None = None) -> Any:
        """What a reward earns per unit time."""
        return self.estimate(f"reward_rate:{name}", t).value

    def reward(self, name: str, t: ArrayLike | None = None) -> Any:
        """What a reward has earned by t."""
        return self.estimate(f"reward:{name}", t).value


def read_times(t: Any) -> Array:
    """A user's time or times as an array. Infinity stands for the long run."""
    if isinstance(t, range) and len(t[: _limits.TIME_POINTS + 1]) > _limits.TIME_POINTS:
        raise ModelError(f"there are more times than the limit of {_limits.TIME_POINTS:,}")
    try:
        times = np.asarray(t)
        if times.dtype.kind not in "iufO":
            raise TypeError
        times = times.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"t must be a number or an array of numbers, not {quoted(t)}") from None
    if times.size > _limits.TIME_POINTS:
        raise ModelError(f"there are {times.size:,} times; the limit is {_limits.TIME_POINTS:,}")
    if not (times >= 0).all():
        raise ModelError(f"t must be zero or positive, not {times[~(times >= 0)].flat[0]:g}")
    return times


def _shaped(columns: Array, asked: Array, keys: dict[str, int] | None) -> Any:
    table = columns.T.reshape(columns.shape[1], *asked.shape)
    rows = table if asked.ndim else table.tolist()
    return rows[0] if keys is None else {name: rows[i] for name, i in keys.items()}


def _relative(reading: Bounded) -> Array:
    with np.errstate(all="ignore"):
        ratio = np.where(reading.meets(0.0), 0.0, reading.error / np.abs(reading.value))
    return np.nan_to_num(ratio, nan=np.inf, posinf=np.inf)


def _worst(reading: Bounded) -> float:
    """How far off a reading is, for choosing between two that both miss."""
    return float(np.nan_to_num(reading.error, nan=np.inf, posinf=np.inf).max())


def _refusal(reasons: dict[str, str], measure: str = "this model") -> SolverError:
    if len(reasons) == 1:
        ((name, reason),) = reasons.items()
        return SolverError(f"the {name} method cannot solve {measure}: {reason}")
    methods: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        methods.setdefault(reason, []).append(name)
    lines = "".join(f"\n  {', '.join(names)}: {reason}" for reason, names in methods.items())
    return SolverError(f"no method can solve {measure}:{lines}")
