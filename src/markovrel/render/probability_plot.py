"""Life data on Weibull probability paper, beside the distributions fitted to them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from markovrel.distributions.base import Distribution
from markovrel.distributions.likelihood import LifeData
from markovrel.expressions.time_units import with_unit
from markovrel.numerics.arrays import Array
from markovrel.render.plots import add_grid, next_styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERCENTS = (1e-4, 1e-3, 0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9, 99.999)


def _height(chance: Array) -> Array:
    """ln(−ln(1 − F)), which is linear in ln t for a Weibull distribution."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(-np.log1p(-chance)))


def plot_fits(
    data: LifeData, fits: Sequence[Distribution], time_unit: str | None, ax: Axes
) -> Axes:
    """The failures at their median ranks, the suspensions along the foot, and each fit's curve."""
    from matplotlib import ticker

    ages, chances = data.median_ranks()
    heights, shown = _height(chances), data.ages[data.ages > 0]
    grid = np.geomspace(shown.min() / 1.2, shown.max() * 1.2, 200)
    for fit, (colour, dashes, _) in zip(fits, next_styles(ax), strict=False):
        width = 2.0 if fit is fits[0] else 1.1
        ax.plot(grid, _height(fit.cdf(grid)), dashes, color=colour, lw=width, label=fit.family)
    ax.plot(ages, heights, "o", color="black", markersize=4, label="failures")
    if len(data.suspensions):
        foot, axes = np.full(len(data.suspensions), 0.02), ax.get_xaxis_transform()
        ax.plot(data.suspensions, foot, ">", color="0.5", ms=4, transform=axes, label="suspensions")
    ax.set_xscale("log")
    ax.set_xlim(grid[0], grid[-1])
    decades = np.log10(grid[-1] / grid[0])
    steps = ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
    ax.xaxis.set_major_locator(steps if decades > 1 else ticker.AutoLocator())
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_yticks(_height(np.array(_PERCENTS) / 100), [f"{x:g}" for x in _PERCENTS])
    ax.set_ylim(heights[0] - 0.7, heights[-1] + 0.7)
    add_grid(ax)
    ax.set_xlabel(with_unit("Age", time_unit))
    ax.set_ylabel("Unreliability (%), Weibull scale")
    ax.legend(frameon=False, loc="upper left")
    return ax
