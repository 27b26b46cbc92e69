"""A model's measures, each by the first method that meets the tolerance."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovrel.core.model import CoreModel
from markovrel.errors import AccuracyWarning, ModelError, SolverError, quoted, warn
from markovrel.expressions.time_units import read_quantity
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks import Blocks
from markovrel.solvers.ctmc.method import Markov
from markovrel.solvers.groups import Groups
from markovrel.solvers.measures import Measure, Times, find_measure, keyed_states
from markovrel.solvers.method import (
    DEFAULTS,
    FAILED,
    NOT_WORKING,
    WORKING,
    Method,
    NotApplicable,
    Problem,
    Settings,
)
from markovrel.solvers.phase_type import PhaseTypeFit
from markovrel.solvers.regenerative import Regenerative
from markovrel.solvers.scheduled import Scheduled
from markovrel.solvers.selection import MethodSelection
from markovrel.solvers.simulation import Simulation
from markovrel.solvers.time_varying import TimeVarying
from markovrel.support import limits

# In the order in which they are tried: exact ones before approximations.
METHODS = (Blocks, Groups, Markov, Scheduled, TimeVarying, Regenerative, PhaseTypeFit, Simulation)
_FIRST_LOOK_RTOL = 0.05
_RARE = 1e-9  # an unavailability whose failures may take minutes to simulate


@dataclass(frozen=True)
class Estimate:
    """A measure with its error.

    Attributes
    ----------
    value : float, ndarray or dict
        The measure.
    error : float, ndarray or dict
        Its absolute error. For a simulation it is the half-width of a 95% confidence interval.
    method : str
        The method that gave it.
    note : str
        Anything else about how it was found, such as that a simulation turned to splitting.

    Examples
    --------
    >>> solution.estimate("mttf").method
    'markov'
    """

    value: Any
    error: Any
    method: str
    note: str = field(default="", repr=False)


def checked_solver(model: CoreModel, settings: Settings = DEFAULTS) -> Solver:
    """The solver of a user's model, with warnings for a graph that is suspicious."""
    if not model.is_generated:
        model.validate()
    return Solver(model, settings)


class Solver:
    """Computes measures when they are asked for, and keeps the methods that it has set up."""

    def __init__(self, model: CoreModel, settings: Settings):
        self.model, self.settings = model, settings
        self.notes: dict[str, str] = {}  # by measure
        self._fails_for_good = model.definition.fails_for_good(model.parameters)
        self._selections = {
            until_failure: MethodSelection(Problem(model, until_failure, settings), METHODS)
            for until_failure in (self._fails_for_good, not self._fails_for_good)
        }
        # A method that was asked for by name may suit the time to failure alone.
        if not any(any(selection) for selection in self._selections.values()):
            raise _refusal(self._selections[False].refusals)

    @property
    def method(self) -> str:
        """The method that the model gets. ``estimate`` names it for each measure."""
        return next(method for selection in self._selections.values() for method in selection).name

    @property
    def lists_states(self) -> bool:
        """Whether the model's method needs its states, which then cost nothing more to look at."""
        form = next(x.form for x in METHODS if x.name == self.method)
        return form == "process" or not self.model.is_generated

    @cached_property
    def lifetime_is_costly(self) -> bool:
        """Whether, unlike the availability, the time to failure needs a rare-event simulation."""
        whole, lifetime = (next(iter(x), None) for x in self._selections.values())
        if whole is None or not whole.exact or not isinstance(lifetime, Simulation):
            return False
        try:
            return bool(whole.steady_state(FAILED).value[0] < _RARE)
        except NotApplicable:
            return False

    def estimate(self, measure: str, t: ArrayLike | None = None) -> Estimate:
        """A measure by name, with a warning if it misses the tolerance."""
        estimate, misses = self.evaluate(measure, t)
        for miss in misses:
            warn(miss, AccuracyWarning)
        return estimate

    def evaluate(self, measure: str, t: ArrayLike | None) -> tuple[Estimate, list[str]]:
        """A measure by name, and words for each way in which it misses the tolerance."""
        definition = find_measure(measure, self.model)
        if t is not None and not definition.timed:
            raise ModelError(f"{measure} takes no time")
        asked = np.array(np.inf) if t is None else read_times(t, self.model.parameters.time_unit)
        times, position = np.unique(asked.ravel(), return_inverse=True)
        groups: list[Times] = [finite] if len(finite := times[times < np.inf]) else []
        if np.inf in times or not groups:
            groups.append(None)
        for selection in self._selections.values():
            selection.clear_notes()
        readings = [self._read(measure, definition, group) for group in groups]
        value, error = (
            np.vstack([reading[side] for reading, _, _ in readings])[position] for side in (0, 1)
        )
        if definition.probability:
            value = np.clip(value, 0.0, 1.0)
        error = np.where(np.isinf(value) & np.isfinite(error), 0.0, error)
        problem = self._selections[definition.until_failure].problem
        keys = None if definition.keys is None else keyed_states(problem.whole, definition.keys)
        method = readings[0][1].name
        if note := next((x.note for _, x, _ in readings if x.note), ""):
            self.notes[measure] = note
        estimate = Estimate(_shaped(value, asked, keys), _shaped(error, asked, keys), method, note)
        return estimate, [miss for _, _, miss in readings if miss]

    def simulation(self) -> Simulation:
        """The simulation of the model for all time, whichever method it gets."""
        try:
            return self._selections[False].get(Simulation)
        except NotApplicable as refusal:
            raise _refusal({Simulation.name: str(refusal)}) from None

    def candidates(self, measure: Measure) -> MethodSelection:
        """The methods to try. An exact one that suits the whole model serves all its measures."""
        reward = getattr(measure.formula, "reward", None)
        if self._fails_for_good and reward in (WORKING, NOT_WORKING) and measure.timed:
            return self._selections[True]
        selection = self._selections[measure.until_failure]
        if measure.until_failure and not self.model.is_generated:
            whole = next(iter(self._selections[False]), None)
            if whole is not None and whole.exact:
                selection.prefer(whole.name)
        return selection

    def _read(self, name: str, measure: Measure, times: Times) -> tuple[Bounded, Method, str]:
        """The first reading that meets its tolerance, or else the best and how it misses."""
        refusals: dict[str, str] = {}
        misses: list[tuple[float, Bounded, Method]] = []
        selection = self.candidates(measure)
        for method in selection:
            try:
                method.refuse_slow(times)
                reading = measure.formula(method, times)
            except NotApplicable as refusal:
                refusals[method.name] = str(refusal)
                continue
            judged = self._judged(measure, reading)
            if judged.meets(self._tolerance(measure, method)).all():
                if self.settings.first_look and isinstance(method, Simulation):
                    selection.drop(PhaseTypeFit.name)  # it failed, and takes seconds each time
                return reading, method, ""
            misses.append((_worst(judged), reading, method))
            improvable = np.where(np.isnan(judged.value), 0.0, _relative(judged))
            if method.exact and np.median(improvable) < 1e-3:
                break  # no approximation would do better
        if not misses:
            raise _refusal(selection.refusals | refusals, name)
        _, reading, method = min(misses, key=lambda miss: miss[0])
        judged, rtol = self._judged(measure, reading), self._tolerance(measure, method)
        return reading, method, _miss(name, times, judged, method, rtol)

    def _judged(self, measure: Measure, reading: Bounded) -> Bounded:
        """The columns of a reading that the user will see."""
        if measure.keys != "down states":
            return reading
        down = keyed_states(self._selections[True].problem.whole, measure.keys)
        return reading.take((..., list(down.values())))

    def _tolerance(self, measure: Measure, method: Method) -> float:
        if self.settings.rtol is None and self.settings.method == "simulation":
            return np.inf  # the interval is the answer
        if self.settings.first_look and isinstance(method, Simulation):
            return self.settings.rtol or _FIRST_LOOK_RTOL
        return self.settings.rtol or max(method.default_rtol, measure.rtol)

    def __repr__(self) -> str:
        return f"<Solution of {self.model!r} by the {self.method} method>"


def read_times(t: Any, time_unit: str | None = None) -> Array:
    """A user's time or times as an array. Infinity stands for the long run."""
    if isinstance(t, str):
        t = _with_unit(t, time_unit)
    elif isinstance(t, list | tuple):
        t = [_with_unit(x, time_unit) if isinstance(x, str) else x for x in t]
    if isinstance(t, range) and len(t[: limits.TIME_POINTS + 1]) > limits.TIME_POINTS:
        raise ModelError(f"there are more times than the limit of {limits.TIME_POINTS:,}")
    try:
        times = np.asarray(t)
        if times.dtype.kind not in "iufO":
            raise TypeError
        times = times.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"t must be a number or an array of numbers, not {quoted(t)}") from None
    if times.size > limits.TIME_POINTS:
        raise ModelError(f"there are {times.size:,} times; the limit is {limits.TIME_POINTS:,}")
    if not (times >= 0).all():
        raise ModelError(f"t must be zero or positive, not {times[~(times >= 0)].flat[0]:g}")
    return times


def _with_unit(text: str, time_unit: str | None) -> float | str:
    """Text such as "10 years" as a number. Any other text is left to be refused."""
    number, power = read_quantity(text, time_unit) or (0.0, 0)
    return number if power == 1 else text


def _shaped(columns: Array, asked: Array, keys: dict[str, int] | None) -> Any:
    table = columns.T.reshape(columns.shape[1], *asked.shape)
    rows = table if asked.ndim else table.tolist()
    return rows[0] if keys is None else {name: rows[i] for name, i in keys.items()}


def _miss(name: str, times: Times, reading: Bounded, method: Method, rtol: float) -> str:
    index = np.unravel_index(np.argmax(_relative(reading)), reading.value.shape)
    when = "" if times is None else f" at t = {times[index[0]]:g}"
    if name == "hazard" and np.isnan(reading.value[index]):
        return f"the hazard{when} is undefined: the reliability is 0, or too small to hold"
    return (
        f"{name}{when} is {reading.value[index]:.6g} ± {reading.error[index]:.2g} by the "
        f"{method.name} method, which misses the tolerance rtol={rtol:g}"
    )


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
