"""How much a measure changes with each parameter."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from markovrel._parallel import map_tasks
from markovrel.errors import AccuracyWarning, ModelError, SolverError, quoted, warn
from markovrel.model.model import Model
from markovrel.model.parser import canonical_name
from markovrel.model.symbolic import numeric_names
from markovrel.numerics.arrays import Array
from markovrel.solvers.solution import solve
from markovrel.studies.derivatives import RTOL, SETTINGS, Differentiator, Slope
from markovrel.studies.inputs import expose, inner_numbers
from markovrel.studies.questions import Answer, Question, Respondent, ask

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 5


@dataclass(frozen=True)
class Sensitivity:
    """A measure's ``derivative`` by a parameter whose ``value`` is x, and its absolute ``error``.

    The ``elasticity`` is x/f · df/dx: the percent by which the measure f grows as x grows by one
    percent. All but ``value`` have the form that ``Solution`` gives the measure.
    """

    value: float
    derivative: Any
    elasticity: Any
    error: Any


class Sensitivities(dict[str, Sensitivity]):
    """Each parameter's ``Sensitivity``, with the largest elasticity first.

    ``skipped`` gives the reason for each parameter that has no derivative.
    """

    skipped: dict[str, str]
    _question: Question
    _base: Answer

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw a tornado: a bar for each elasticity, with the largest on top."""
        from markovrel.render.study_plots import plot_tornado

        return plot_tornado(self, ax=ax)


def sensitivity(
    model: Model,
    measure: str,
    t: ArrayLike | None = None,
    *,
    parameters: str | Iterable[str] | None = None,
    executor: Any = None,
) -> Sensitivities:
    """The derivative and elasticity of a measure by each parameter, ranked.

    ``parameters`` are by default all that are numbers. One that is a distribution stands for the
    numbers written in it, such as "repair.mean". What is derived from a parameter moves with it,
    and a derived parameter moves alone. A derivative that may be off by more than 1e-7 of itself
    comes with an ``AccuracyWarning``.

    >>> unit = Model(up=["ok"], down=["failed"], parameters={"lam": 0.5})
    >>> unit.add_transition("ok", "failed", rate="lam")
    >>> found = sensitivity(unit, "mttf")["lam"]
    >>> round(found.derivative, 9), round(found.elasticity, 9)
    (-4.0, -1.0)
    """
    question = ask(model, measure, t)
    names, skipped = _chosen(model, parameters)
    model, called = expose(model, names)
    base = Respondent(solve(model)._model, SETTINGS).answer(question)
    if not np.isfinite(base.reading.value).all():
        raise SolverError(f"{measure} is not finite, so it has no derivative")
    differentiate = Differentiator(model, question, base)
    outcomes = map_tasks(differentiate, list(called.values()), executor, "Differentiating")
    slopes = {}
    for name, outcome in zip(called, outcomes, strict=True):
        if isinstance(outcome, str):
            skipped[name] = outcome
        else:
            slopes[name] = outcome
    _warn_of_misses(question, base, slopes)
    values = {name: float(model._parameters.constants[called[name]]) for name in slopes}
    result = _ranked(question, base, slopes, values)
    result.skipped, result._question, result._base = skipped, question, base
    return result


def _chosen(model: Model, given: str | Iterable[str] | None) -> tuple[list[str], dict[str, str]]:
    """The numbers to vary, and why the other parameters that were named are none."""
    parameters = model._parameters
    numbers = numeric_names(parameters)
    if given is None:
        return numbers, {}
    if not isinstance(given, Iterable):
        raise ModelError(f"parameters must be a list of names, not {quoted(given)}")
    names, skipped = [], {}
    for name in [given] if isinstance(given, str) else given:
        own = canonical_name(name) if isinstance(name, str) else None
        if own is None or own in numbers or own not in parameters:
            names.append(name)
        elif inner := inner_numbers(parameters, own):
            names += inner
        else:
            skipped[name] = "it is not a number, nor a distribution with numbers written in it"
    return names, skipped


def _ranked(
    question: Question, base: Answer, slopes: dict[str, Slope], values: dict[str, float]
) -> Sensitivities:
    elasticities: dict[str, Array] = {}
    for name, slope in slopes.items():
        with np.errstate(all="ignore"):
            change = slope.value * values[name]
            elasticities[name] = np.where(change == 0, 0.0, change / base.reading.value)

    def size(name: str) -> float:
        largest = np.nan_to_num(np.abs(elasticities[name])).max(initial=0.0)
        return float(f"{largest:.8g}")  # so that ties keep the model's order

    result = Sensitivities()
    for name in sorted(slopes, key=size, reverse=True):
        tables = (slopes[name].value, elasticities[name], slopes[name].error)
        result[name] = Sensitivity(values[name], *(question.shaped(x, base.keys) for x in tables))
    return result


def _warn_of_misses(question: Question, base: Answer, slopes: dict[str, Slope]) -> None:
    lines = []
    for name, slope in slopes.items():
        if len(missed := np.argwhere(~slope.met)):
            row, column = missed[0]
            where = "" if base.keys[column] is None else f" in {quoted(base.keys[column])}"
            where += f" at t = {question.times[row]:g}" if question.times[row] < np.inf else ""
            value, error = slope.value[row, column], slope.error[row, column]
            lines.append(f"by {name}{where} it is {value:.6g} ± {error:.2g}")
    if lines:
        head = f"the derivative of {question.name} misses the tolerance of {RTOL:g}:"
        more = [f"and {len(lines) - _SHOWN} more"] if len(lines) > _SHOWN else []
        warn("\n  ".join([head, *lines[:_SHOWN], *more]), AccuracyWarning)
