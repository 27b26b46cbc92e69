"""The histogram of the downtime in a period."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from markovrel.errors import ModelError, quoted
from markovrel.expressions.time_units import with_unit
from markovrel.render.plots import add_grid, axes_to_show, next_styles
from markovrel.solvers.solver import Solver, read_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_BINS = 50
_SHOWN = 0.999  # of the runs with any downtime


def plot_downtime(solver: Solver, t: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Runs with no downtime at all are counted in the legend, since they could dwarf the rest."""
    unit = solver.model.parameters.time_unit
    times = read_times(t, unit).ravel()
    if len(times) != 1 or not 0 < times[0] < np.inf:
        raise ModelError(f"a histogram of the downtime needs one finite time, not {quoted(t)}")
    downtimes = solver.simulation().downtimes(float(times[0]))
    some, runs = downtimes[downtimes > 0], len(downtimes)
    marks = {"mean": downtimes.mean(), "P90": np.quantile(downtimes, 0.9, method="inverted_cdf")}
    end = 1.05 * max(np.quantile(some, _SHOWN), *marks.values()) if len(some) else times[0]
    ax = axes_to_show(ax)
    label = f"{runs:,} runs" + f", {1 - len(some) / runs:.1%} with none" * (len(some) < runs)
    colour, _, _ = next(iter(next_styles(ax)))
    weights = np.full(len(some), 100 / runs)
    ax.hist(some, _BINS, range=(0, end), weights=weights, color=colour, alpha=0.7, label=label)
    for (name, value), dashes in zip(marks.items(), ("-", "--"), strict=True):
        shown = f"{name} {float(f'{value:.3g}'):g}"
        ax.axvline(value, color="0.2", linestyle=dashes, linewidth=1.2, label=shown)
    ax.set_xlabel(with_unit(f"Downtime up to t = {times[0]:g}", unit))
    ax.set_ylabel("Share of the runs (%)")
    ax.set_xlim(0, end)
    ax.margins(y=0.35)  # room for the legend
    add_grid(ax)
    ax.set_axisbelow(True)
    ax.legend(frameon=False, loc="upper right")
    return ax
