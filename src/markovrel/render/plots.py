"""Measures over time, drawn with matplotlib."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from markovrel.errors import ModelError, quoted
from markovrel.expressions.time_units import with_unit
from markovrel.numerics.arrays import Array
from markovrel.render.tables import printable
from markovrel.solvers.jumps import Jumps
from markovrel.solvers.measures import find_measure
from markovrel.solvers.solver import Solver, read_times
from markovrel.solvers.span import evenly_spaced, sensible_times
from markovrel.support.writing import write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers tell apart; the dashes serve in greyscale.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"
POINTS = 101
_SMALL = 0.01  # a probability that stays below this may be drawn on a log scale
_TINY = 1e-4  # below this, a linear axis would put its power of ten away in a corner
_MOST_STATES = 12
_MOST_JUMPS = 300
_BEFORE = 1 - 1e-9  # of a jump's time, for the limit from the left
_UNDATED: dict[str, dict[str, Any]] = {
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None},
    "png": {},
}


class _Curve(NamedTuple):
    title: str
    value: Array
    error: Array
    probability: bool


def new_axes(width: float = 6.4, height: float = 4.0) -> Axes:
    """Axes on a figure of their own, which needs no display and is not kept by pyplot."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained").add_subplot()


def axes_to_show(ax: Axes | None) -> Axes:
    """The caller's axes, or new ones that pyplot shows in a window or a notebook."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()


def next_styles(ax: Axes) -> Iterator[tuple[str, str, str]]:
    """Colours, dashes and markers, going on from the curves that the axes already hold."""
    return islice(zip(cycle(COLOURS), cycle(_DASHES), cycle(_MARKERS)), len(ax.lines), None)


def add_grid(ax: Axes, axis: Literal["both", "x"] = "both") -> None:
    ax.grid(True, axis=axis, color="0.9", linewidth=0.6)


def plain(text: str) -> str:
    """A user's text, which matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def plot_format(path: str | os.PathLike[str]) -> str:
    """The format that a plot's file name asks for."""
    format = Path(path).suffix.lower().removeprefix(".")
    if format not in _UNDATED:
        raise ModelError(f"cannot write a plot to {path}: end its name in .svg, .png or .pdf")
    return format


def figure_bytes(figure: Figure, format: str, dpi: float = 200) -> bytes:
    """The figure as a file with selectable text, and the same bytes on every run."""
    import matplotlib

    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "-", "pdf.fonttype": 42}):
        figure.savefig(file, format=format, dpi=dpi, metadata=_UNDATED[format])
    return file.getvalue()


def save_plot(ax: Axes, path: str | os.PathLike[str]) -> None:
    """Write the figure of these axes whole, as SVG, PNG or PDF by the file's name."""
    write_whole(path, plot_bytes(ax, plot_format(path)))


def plot_bytes(ax: Axes, format: str) -> bytes:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure_bytes(figure, format)


def plot_solution(
    solver: Solver,
    measures: str | Sequence[str] | None = None,
    t: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    log: bool | None = None,
) -> Axes:
    """Curves of measures over time, with a band wherever the error is large enough to see.

    By default they are the reliability and the availability, or their complements when both stay
    close to 1. One time stands for the span from 0 to it.
    """
    times, drawn_at = _around_jumps(Jumps.of(solver.model), plot_times(solver, t))
    if measures is None:
        curves = _curves(solver, ["unreliability", "unavailability"], times)
        if not 0 < max(curve.value.max() for curve in curves) < _SMALL:
            curves = _curves(solver, ["reliability", "availability"], times)
    else:
        curves = _curves(solver, [measures] if isinstance(measures, str) else measures, times)
    if log is None:
        log = _needs_log_scale(curves)
    ax = axes_to_show(ax)
    _draw(ax, drawn_at, curves, log=log and any((curve.value > 0).any() for curve in curves))
    ax.set_xlabel(with_unit("Time", solver.model.parameters.time_unit))
    return ax


def _around_jumps(jumps: Jumps, times: Array) -> tuple[Array, Array]:
    """The times to solve at, and where each is drawn: a limit from the left at its jump.

    Every stretch between jumps is sampled alike, and closely at its start, where repairs end.
    """
    start, end = times[0], times[-1]
    dates = np.minimum(jumps.until(end), end)
    if not len(dates := dates[dates > start]):
        return times, times
    gaps = np.diff(dates, append=end)
    usual = float(np.median(np.diff(dates, prepend=start)))
    step = max(min(usual / 20, (end - start) / POINTS), (end - start) / 1_000)
    if len(dates) > _MOST_JUMPS:  # the teeth merge into a band, whose edges some of them give
        chosen = np.linspace(0, len(dates) - 1, _MOST_JUMPS).astype(int)
        dates, gaps = dates[chosen], gaps[chosen]
    near = usual * np.geomspace(1e-4, 1, min(1_800 // len(dates), 20), endpoint=False)
    parts = [times[times < dates[0] * _BEFORE], dates, [end]]
    if not jumps.is_discrete:
        parts.append(np.arange(start, dates[0] - step / 2, step))
        for date, gap in zip(dates, gaps, strict=True):
            offsets = np.concatenate([near, np.arange(step, gap, step)])
            parts.append(date + offsets[offsets < 0.999 * gap])
    after = np.unique(np.concatenate(parts))
    solved, drawn = np.append(after, dates * _BEFORE), np.append(after, dates)
    order = np.argsort(solved)
    return solved[order], drawn[order]


def _needs_log_scale(curves: list[_Curve]) -> bool:
    """Whether a probability is tiny, or is small among values that span more than a decade."""
    values = np.concatenate([curve.value for curve in curves])
    peaks = [x.value.max() for x in curves if x.probability and 0 < x.value.max() < _SMALL]
    if not peaks or not (values >= 0).all():
        return False
    return bool(min(peaks) < _TINY or values.max() > 10 * values[values > 0].min())


def plot_times(solver: Solver, t: ArrayLike | None, count: int = POINTS) -> Array:
    """The finite times in order, or ``count`` times up to a single one or over a sensible span."""
    if t is None:
        return sensible_times(solver, count)
    times = np.unique(read_times(t, solver.model.parameters.time_unit))
    times = times[times < np.inf]
    if not times.any():
        raise ModelError(f"a plot needs a finite time above 0, not {quoted(t)}")
    return times if len(times) > 1 else evenly_spaced(Jumps.of(solver.model), times[0], count)


def _curves(solver: Solver, names: Sequence[str], times: Array) -> list[_Curve]:
    curves = []
    for name in names:
        measure = find_measure(name, solver.model)
        if not measure.timed:
            raise ModelError(
                f"{name} does not change with time; plot a measure such as reliability or "
                "availability, or sweep a parameter"
            )
        estimate = solver.estimate(name, times)
        if measure.keys is None:
            title = with_unit(measure.title, solver.model.parameters.time_unit, measure.dimension)
            curves.append(_Curve(title, estimate.value, estimate.error, measure.probability))
            continue
        if len(estimate.value) > _MOST_STATES:
            raise ModelError(
                f"the model has {len(estimate.value):,} states, and a plot holds {_MOST_STATES}; "
                "plot the ones that you want from solution.probabilities(t)"
            )
        for state, value in estimate.value.items():
            curves.append(_Curve(f"P({state})", value, estimate.error[state], True))
    if not curves:
        raise ModelError("name at least one measure to plot")
    return curves


def _draw(ax: Axes, times: Array, curves: list[_Curve], *, log: bool) -> None:
    at_jump = np.diff(times, prepend=-1.0) == 0
    width = 1.6 if at_jump.sum() < 30 else 0.8
    for curve, (colour, dashes, _) in zip(curves, next_styles(ax), strict=False):
        shown = np.isfinite(curve.value) & ((curve.value > 0) | at_jump | (not log))
        value = np.where(shown, curve.value, np.nan)
        ax.plot(times, value, dashes, color=colour, linewidth=width, label=plain(curve.title))
        if shown.any() and (curve.error[shown] > 2e-3 * np.abs(value[shown]).max()).any():
            low, high = value - curve.error, value + curve.error
            if curve.probability:
                low, high = np.maximum(low, value / 10 if log else 0), np.minimum(high, 1)
            ax.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
    if log:
        ax.set_yscale("log")
    if log and at_jump.any():  # the close samples after a jump to 0 would stretch the axis
        values = [np.interp(np.linspace(times[0], times[-1], 100), times, x.value) for x in curves]
        least = min((np.percentile(x[x > 0], 10) for x in values if (x > 0).any()), default=0.0)
        ax.set_ylim(bottom=max(ax.get_ylim()[0], least / 100))
    if at_jump.any():
        ax.update_datalim([(times[0], 1.0)], updatey=False)
        ax.locator_params(axis="x", nbins=6)
    ax.margins(x=0)
    add_grid(ax)
    if len(ax.lines) == 1:
        ax.set_ylabel(plain(curves[0].title))
    else:
        ax.set_ylabel("Probability" if all(curve.probability for curve in curves) else "Value")
        above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
        ax.legend(frameon=False, **above if at_jump.any() else {})  # teeth leave no room inside
