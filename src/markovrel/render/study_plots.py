"""Pictures of studies: families of curves, tornadoes, and the spread of a measure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from markovrel.errors import ModelError, unknown
from markovrel.expressions.time_units import unit_label, with_unit
from markovrel.numerics.arrays import Array
from markovrel.render import maths
from markovrel.render.plots import COLOURS, add_grid, axes_to_show, next_styles, plain
from markovrel.studies.sweep import Axis, SweepResult, grid_shape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from markovrel.studies.queries import Query
    from markovrel.studies.sensitivity import SensitivityResult
    from markovrel.studies.uncertainty import UncertaintyResult

_MOST_CURVES, _MOST_BARS, _MOST_MARKED = 14, 20, 15
_MOST_INSIDE = 4  # curves whose legend finds room among them
_WIDE = 100  # the ratio of largest to least from which a scale is logarithmic


def plot_sweep(
    sweep: SweepResult,
    measures: str | Sequence[str] | None = None,
    *,
    x: str | None = None,
    ax: Axes | None = None,
    log: bool | None = None,
) -> Axes:
    x, across = _across(sweep, x)
    columns = _plotted(sweep, measures)
    count = len(columns) * len(sweep.columns[x]) // len(across)
    if count > _MOST_CURVES:
        raise ModelError(
            f"that makes {count:,} curves, and a plot holds {_MOST_CURVES}; "
            f"take fewer values of what is not {x}"
        )
    ax = axes_to_show(ax)
    along, order = _positions(ax, across)
    curves = _curves(sweep, columns, x)
    for (label, values), (colour, dashes, marker) in zip(curves, next_styles(ax), strict=False):
        ax.plot(
            along[order],
            np.where(np.isfinite(values), values, np.nan)[order],
            linestyle=dashes if across.dtype.kind == "f" else "none",
            marker=marker if len(order) <= _MOST_MARKED else None,
            markersize=4,
            linewidth=1.6,
            color=colour,
            label=label,
        )
    if _is_wide(np.concatenate([sweep.columns[name] for name in columns])) if log is None else log:
        ax.set_yscale("log")
    queries = [sweep.measures[name][0] for name in columns]
    titles = {query.with_unit(query.title) for query in queries}
    _finish(
        ax,
        with_unit("Time", queries[0].time_unit) if x == "t" else _symbol(x),
        titles.pop() if len(titles) == 1 else "Value",
    )
    if count > _MOST_INSIDE:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    elif count > 1:
        ax.legend(frameon=False)
    return ax


def _across(sweep: SweepResult, x: str | None) -> tuple[str, Array]:
    """The horizontal axis: the time if there are several, or the numbers that are most."""
    swept = {name: values for axis in sweep.axes for name, values in axis.items()}

    def merit(name: str) -> tuple[bool, bool, bool, bool, int]:
        values = swept[name]
        is_numeric = values.dtype.kind == "f"
        is_continuous = is_numeric and bool((values != np.floor(values)).any())
        return (
            len(values) > 1,
            name == "t",
            is_numeric,
            is_continuous and len(values) > 4,
            len(values),
        )

    x = max(swept, key=merit) if x is None else x
    if x not in swept:
        raise unknown("swept parameter", x, swept)
    return x, swept[x]


def _plotted(sweep: SweepResult, measures: str | Sequence[str] | None) -> list[str]:
    """The columns of the measures, or of the first one."""
    asked = {column: query.name for column, (query, _) in sweep.measures.items()}
    names = [measures] if isinstance(measures, str) else measures or [next(iter(asked.values()))]
    columns = []
    for name in names:
        if not (found := [column for column in asked if name in (column, asked[column])]):
            raise unknown("measure", name, asked)
        columns += found
    return columns


def _positions(ax: Axes, values: Array) -> tuple[Array, Array]:
    """Where the values lie on the horizontal axis, and the order of those that can be drawn."""
    if values.dtype.kind != "f":
        places = np.arange(len(values))
        ax.set_xticks(places, [plain(_text(value)) for value in values])
        return places, places
    order = np.argsort(values)[np.isfinite(np.sort(values))]
    shown = values[order]
    if _is_wide(shown) and shown[0] > 0 and np.median(shown) < shown.mean() / 1.5:
        ax.set_xscale("log")
    elif 0 < len(shown) <= _MOST_MARKED and np.ptp(shown) < 30 and (shown % 1 == 0).all():
        ax.set_xticks(shown)
    return values, order


def _curves(sweep: SweepResult, columns: Sequence[str], x: str) -> Iterator[tuple[str, Array]]:
    """The label and values of each curve."""
    shape = grid_shape(sweep.axes)
    across = next(place for place, axis in enumerate(sweep.axes) if x in axis)
    others = [_labels(axis) for axis in sweep.axes if x not in axis]
    for column in columns:
        query, key = sweep.measures[column]
        rows = np.moveaxis(sweep.columns[column].reshape(shape), across, -1).reshape(
            -1, shape[across]
        )
        title = plain(key or query.title) if len(columns) > 1 else ""
        for labels, row in zip(product(*others), rows, strict=True):
            yield ", ".join(filter(None, (title, *labels))), row


def _labels(axis: Axis) -> list[str]:
    """A label for each place on an axis. Three shapes that are all 2 make one "shape = 2"."""
    if grid_shape([axis]) == [1]:
        return [""]
    names = [name.rpartition(".")[2] for name in axis]
    if len(names) == 1 or len({(x, *y) for x, y in zip(names, axis.values(), strict=True)}) > 1:
        names = list(axis)
    return [
        ", ".join({f"{_symbol(k)} = {plain(_text(x))}": 0 for k, x in zip(names, row, strict=True)})
        for row in zip(*axis.values(), strict=True)
    ]


def plot_tornado(found: SensitivityResult, *, ax: Axes | None = None) -> Axes:
    query = found.query
    if query.position.size > 1 or list(found.base.keys) != [None]:
        raise ModelError(
            "a tornado shows one number; give one time, and of a mapping one state, "
            "as in 'probabilities:STATE'"
        )
    every = {name: float(np.ravel(item.elasticity)[0]) for name, item in found.ranked.items()}
    bars = dict([item for item in every.items() if 0 < abs(item[1]) < np.inf][:_MOST_BARS])
    ax = axes_to_show(ax)
    lengths = list(bars.values())
    colours = [COLOURS[length < 0] for length in lengths]
    drawn = ax.barh(range(len(bars)), lengths, color=colours, height=0.7, zorder=2)
    ax.bar_label(drawn, [f"{x:+.3g}".replace("-", "−") for x in lengths], padding=3, size="small")
    ax.set_yticks(range(len(bars)), map(_symbol, bars))
    ax.set_ylim(max(len(bars), 1) - 0.4, -0.6)
    reach = 1.35 * max(map(abs, lengths), default=1.0)
    ax.set_xlim(-reach, reach)
    ax.axvline(0, color="black", linewidth=0.8, zorder=3)
    add_grid(ax, "x")
    ax.set_xlabel("Elasticity: % change for 1% more of the parameter")
    ax.set_title(_heading(query))
    return ax


def plot_uncertainty(
    found: UncertaintyResult, *, ax: Axes | None = None, log: bool | None = None
) -> Axes:
    query = found.query
    if list(found.keys) != [None]:
        raise ModelError(f"a plot shows one state; ask for '{query.name}:STATE'")
    values = found.solved.value[..., 0]
    if not np.isfinite(values).any():
        raise ModelError(f"{query.name} is infinite in every sample, and cannot be drawn")
    ax = axes_to_show(ax)
    if len(query.times) == 1:
        _histogram(ax, found, values[np.isfinite(values)], log)
        return ax
    times = query.times[query.position].ravel()
    order = np.argsort(times)[np.isfinite(np.sort(times))]
    low, median, high = (np.ravel(x)[order] for x in found.percentiles.values())
    times = times[order]
    ax.fill_between(times, low, high, color=COLOURS[0], alpha=0.2, linewidth=0, label="5% to 95%")
    ax.plot(times, median, color=COLOURS[0], linewidth=1.6, label="Median")
    ax.plot(times, np.ravel(found.mean)[order], "--", color=COLOURS[1], label="Mean")
    if _is_wide(np.concatenate([low, high])) if log is None else log:
        ax.set_yscale("log")
    ax.margins(x=0)
    _finish(ax, with_unit("Time", query.time_unit), query.with_unit(query.title))
    ax.legend(frameon=False)
    return ax


def _histogram(ax: Axes, found: UncertaintyResult, values: Array, log: bool | None) -> None:
    if log is None:
        log = _is_wide(values) and bool(values.min() > 0)
    values = values[values > 0] if log else values
    # Values that differ only by rounding leave no room for bins.
    spread = np.log(values) if log else values
    middle, width = spread.mean(), max(np.ptp(spread), 1e-12 * np.abs(spread).max()) or 1.0
    edges = np.linspace(min(spread.min(), middle - width / 1e3), spread.min() + width * 1.001, 41)
    ax.hist(
        values, (np.exp(edges) if log else edges).tolist(), color=COLOURS[0], alpha=0.5, zorder=2
    )
    marks = {"Mean": found.mean} | {f"{key}%": x for key, x in found.percentiles.items()}
    for (label, figure), dashes in zip(marks.items(), ("--", ":", "-", ":"), strict=True):
        if np.isfinite(value := float(np.ravel(figure)[0])):
            colour = COLOURS[1] if label == "Mean" else "black"
            ax.axvline(value, linestyle=dashes, color=colour, label=f"{label}: {value:.4g}")
    if log:
        ax.set_xscale("log")
    _finish(ax, _heading(found.query), "Samples")
    ax.legend(framealpha=1, edgecolor="white")


def _heading(query: Query) -> str:
    time = query.times[0]
    when = f" at t = {time:g} {unit_label(query.time_unit)}".rstrip() if time < np.inf else ""
    return plain(query.with_unit(query.title)) + when


def _finish(ax: Axes, across: str, upward: str) -> None:
    add_grid(ax)
    ax.set_xlabel(across)
    ax.set_ylabel(plain(upward))


def _is_wide(values: Array) -> bool:
    positive = values[(values > 0) & (values < np.inf)]
    if not len(positive) or (values < 0).any():
        return False
    return bool(positive.max() >= _WIDE * np.quantile(positive, 0.02, method="lower"))


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def _symbol(name: str) -> str:
    """A parameter as the papers write it, λ with a subscript for lam_h, if it is that short."""
    line = maths.symbol(name)
    base, scripts = line[0].text, "".join(run.text for run in line[1:])
    if len(base) > 1 or not (base.isalpha() and scripts.isascii() and scripts.isalnum()):
        return plain(base if len(line) == 1 else name)
    return rf"{base}$_\mathregular{{{scripts}}}$"
