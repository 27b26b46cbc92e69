"""Diagrams and the report."""

from __future__ import annotations

import os

from numpy.typing import ArrayLike

from markovrel.api.model import Model, unwrap
from markovrel.errors import quoted
from markovrel.render.diagrams.drawing import write_diagram
from markovrel.solvers.method import Settings
from markovrel.solvers.solver import read_times


def draw(
    model: Model,
    path: str | os.PathLike[str],
    *,
    numbers: bool = False,
    labels: bool = False,
    stages: bool = False,
    shade: bool | float = False,
    around: str | int | None = None,
    depth: int | None = None,
    legend: bool = True,
    compact: bool = False,
    blocks: bool = False,
) -> None:
    """Write a model's state diagram, or its reliability block diagram.

    Parameters
    ----------
    model : Model
        The model to draw.
    path : str or path
        A .svg, .png, .pdf, .dot, .tex (TikZ) or .mmd (Mermaid) file.
    numbers : bool
        Put values in place of symbols.
    labels : bool
        Show the label of every transition.
    stages : bool
        Show the stages of phase-type times as states.
    shade : bool or float
        Colour the states by their probability: in the steady state if True, or at this time.
    around : str or int, optional
        Draw only the states near this one.
    depth : int, optional
        Draw only the states within that many transitions of the start, or of `around`.
    legend : bool
        Explain the shapes and symbols below the diagram.
    compact : bool
        Fit a journal's page, 17 cm wide with type of at least 8 pt. States get short names, general
        times are written g(t) and long rates get a symbol, all of which the legend explains.
    blocks : bool
        Draw the reliability block diagram of a model of units. No state is listed for it.

    Examples
    --------
    >>> mr.draw(mr.build("standby"), "standby.svg", shade=True)
    >>> mr.draw(mr.build("standby"), "figure-1.tex", compact=True)
    """
    write_diagram(
        unwrap(model, "draw"),
        path,
        legend=legend,
        compact=compact,
        blocks=blocks,
        in_numbers=numbers,
        labels=labels,
        stages=stages,
        shade=shade,
        around=around,
        depth=depth,
    )


def report(
    model: Model,
    path: str | os.PathLike[str],
    *,
    t: ArrayLike | None = None,
    method: str = "auto",
    rtol: float | None = None,
) -> None:
    """Write an HTML page with a model's diagram, parameters, measures and sensitivities.

    The page needs no network, and is laid out for printing too.

    Parameters
    ----------
    model : Model
        The model to report on.
    path : str or path
        The .html file to write.
    t : float or array_like, optional
        The times of the curves. A single one stands for the span from 0 to it.
    method : str
        As for `solve`.
    rtol : float, optional
        As for `solve`.

    Examples
    --------
    >>> mr.report(mr.build("three-unit"), "three-unit.html", t=100)
    """
    from markovrel.render.report import write_report

    core = unwrap(model, "report")
    times = None if t is None else read_times(t, core.parameters.time_unit)
    span = "" if times is None else f", t={quoted(times.tolist())}"
    command = f"markovrel.report(model, {str(path)!r}{span}, method={method!r}, rtol={rtol!r})"
    write_report(core, path, times, Settings.read(method, rtol), command=command)
