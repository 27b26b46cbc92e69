"""``markovrel fit``: a distribution for the lives in a failure log."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from markovrel.cli import options
from markovrel.cli.app import command
from markovrel.cli.output import print_table, say, tell
from markovrel.cli.studies import check_plot
from markovrel.distributions.base import Distribution
from markovrel.distributions.likelihood import LifeData, fitted
from markovrel.errors import ModelError, ModelWarning, warn
from markovrel.expressions.time_units import TIME_UNITS, read_time_unit
from markovrel.render.tables import Format, Table

_USUAL = ("exponential", "weibull", "lognormal", "gamma", "normal")
_FEW_FAILURES = 10
_ALIKE = 2  # a smaller difference in AIC is no evidence (Burnham and Anderson, 2002)


def _option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help)


Log = Annotated[Path, typer.Argument(metavar="LOG", help="A .csv, .tsv, .txt or .xlsx file.")]
Families = Annotated[list[str] | None, _option("--family", "NAME", "Only this one. Repeatable.")]
Age = Annotated[str | None, _option("--age", "COLUMN", "The ages, or where each life ends.")]
Start = Annotated[str | None, _option("--start", "COLUMN", "Where each life begins.")]
Status = Annotated[str | None, _option("--status", "COLUMN", "Whether each unit failed.")]
Failed = Annotated[list[str] | None, _option("--failed", "WORD", "A status that is a failure.")]
Suspended = Annotated[list[str] | None, _option("--suspended", "WORD", "A status that is none.")]
Until = Annotated[str | None, _option("--until", "DATE", "When the observation ended.")]
Cumulative = Annotated[
    bool | None, typer.Option(help="Whether the times are readings of a meter that is never reset.")
]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read 03/04/2024.")
]
Unit = Annotated[
    str | None, _option("--time-unit", "UNIT", "Give results in s, min, h, day or year.")
]
Thousands = Annotated[str | None, _option("--thousands", "MARK", "The . or , in 1.200 hours.")]
Sheet = Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")]


@command()
def fit(
    log: Log,
    families: Families = None,
    age: Age = None,
    start: Start = None,
    status: Status = None,
    failed: Failed = None,
    suspended: Suspended = None,
    until: Until = None,
    cumulative: Cumulative = None,
    day_first: DayFirst = None,
    thousands: Thousands = None,
    time_unit: Unit = None,
    sheet: Sheet = None,
    encoding: options.EncodingOption = None,
    plot: options.PlotOption = None,
    format: options.FormatOption = Format.TEXT,
) -> None:
    """Fit distributions to a log of failures and suspensions, and compare them."""
    from markovrel.formats.logs.layout import LogOptions
    from markovrel.formats.logs.reading import read_log

    check_plot(str(log), plot)
    given = LogOptions(
        age=age,
        start=start,
        status=status,
        failed=failed or (),
        suspended=suspended or (),
        until=until,
        cumulative=cumulative,
        day_first=day_first,
        thousands=thousands,
        time_unit=read_time_unit(time_unit),
        sheet=sheet,
        encoding=encoding,
    )
    found = read_log(log, given)
    for note in found.notes:
        tell(f"note: {note}")
    data, unit = found.data, found.time_unit
    fits = _fits(data, families)
    if len(data.failures) < _FEW_FAILURES:
        warn(f"a fit to only {len(data.failures)} failure(s) is rough", ModelWarning)
    if format is Format.TEXT:
        _print_for_people(data, fits, unit)
    else:
        print_table(_table_for_programs(data, fits, unit), format)
    if plot is not None:
        from markovrel.render.plots import new_axes, save_plot
        from markovrel.render.probability_plot import plot_fits

        save_plot(plot_fits(data, fits, unit, new_axes(height=4.8)), plot)
        tell(f"wrote {plot}")


def _fits(data: LifeData, families: Sequence[str] | None) -> list[Distribution]:
    """The best first. A family that was not asked for is left out if it does not suit the data."""
    if families:
        fits = [fitted(family, data) for family in dict.fromkeys(families)]
    else:
        fits = [fitted(_USUAL[0], data)]
        for family in _USUAL[1:]:
            try:
                # That a normal time is cut off at zero is said by the model that uses it.
                with warnings.catch_warnings(action="ignore", category=ModelWarning):
                    fits.append(fitted(family, data))
            except ModelError as error:
                tell(f"note: no {family} fit: {error}")
    return sorted(fits, key=lambda fit: _aic(data, fit))


def _aic(data: LifeData, fit: Distribution) -> float:
    """Akaike's information criterion."""
    return 2 * len(fit.arguments) - 2 * data.log_likelihood(fit)


def _spelling(fit: Distribution) -> str:
    arguments = (f"{key}={float(f'{x:.5g}'):g}" for key, x in fit.arguments.items())
    return f"{fit.family}({', '.join(arguments)})"


def _print_for_people(data: LifeData, fits: Sequence[Distribution], unit: str | None) -> None:
    counts = f"{len(data.failures):,} failures and {len(data.suspensions):,} suspensions"
    say(counts + (f", in {TIME_UNITS[unit]}" if unit else "") + "\n")
    rows = [
        [
            _spelling(fit),
            *(round(x, 2) for x in (data.log_likelihood(fit), _aic(data, fit))),
            *(float(f"{x:.4g}") for x in (fit.mean(), fit.ppf(0.1))),
        ]
        for fit in fits
    ]
    print_table(Table(["distribution", "log-likelihood", "AIC", "mean", "B10 life"], rows))
    say(f'\nlife = "{_spelling(fits[0])}"')
    if rivals := [x.family for x in fits[1:] if _aic(data, x) < _aic(data, fits[0]) + _ALIKE]:
        tell(f"note: the log does not tell {fits[0].family} from {' or '.join(rivals)}")


def _table_for_programs(data: LifeData, fits: Sequence[Distribution], unit: str | None) -> Table:
    columns = ["family", "distribution", "log_likelihood", "aic", "mean", "b10"]
    shared = {
        "failures": len(data.failures),
        "suspensions": len(data.suspensions),
        "time_unit": unit,
    }
    rows = [
        [x.family, str(x), data.log_likelihood(x), _aic(data, x), x.mean(), float(x.ppf(0.1))]
        for x in fits
    ]
    return Table([*columns, *shared], [[*row, *shared.values()] for row in rows])
