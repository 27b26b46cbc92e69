"""The arguments that commands share, and how their text is read."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from markovrel.cli.sources import Source, open_source, source_file
from markovrel.core.model import CoreModel
from markovrel.distributions.base import whole
from markovrel.errors import ModelError, located, quoted
from markovrel.expressions.time_units import read_quantity, read_time_unit
from markovrel.numerics.arrays import Array
from markovrel.registry.arguments import number_or_text
from markovrel.render.tables import Format
from markovrel.solvers.solver import read_times
from markovrel.support import limits


def _one_measure_each(names: list[str] | None) -> list[str] | None:
    for name in names or ():
        if "," in name.partition(":")[0]:  # after the colon, it is part of a reward's name
            flags = " ".join(f"-m {part.strip()}" for part in name.split(",") if part.strip())
            raise ModelError(f"--measure takes one name at a time; write {flags}")
    return names


ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A configuration's name, a model file, or a Python file (FILE.py or FILE.py:NAME).",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Set a parameter or a builder argument. Repeatable."
    ),
]
DownOption = Annotated[
    list[str] | None,
    typer.Option(
        "--down",
        metavar="NAME",
        help="A state or label that is down, for a file that does not say. Repeatable.",
    ),
]
InitialOption = Annotated[
    str | None,
    typer.Option("--initial", metavar="STATE", help="The initial state, in place of the file's."),
]
TimeUnitOption = Annotated[
    str | None,
    typer.Option(
        "--time-unit",
        metavar="UNIT",
        help="The unit of the model's numbers: s, min, h, day or year.",
    ),
]
StepOption = Annotated[
    str | None,
    typer.Option("--step", metavar="T", help="The time of one step of a discrete-time chain."),
]
EncodingOption = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="The file's encoding, such as cp1251."),
]
MeasuresOption = Annotated[
    list[str] | None,
    typer.Option(
        "--measure",
        "-m",
        metavar="NAME",
        help="A measure, such as mttf. Repeatable.",
        callback=_one_measure_each,
    ),
]
TimeOption = Annotated[
    list[str] | None,
    typer.Option(
        "--time",
        "-t",
        metavar="TIMES",
        help="100, '10 years', a list 0,10,50, or START:STOP:COUNT[:log]. Repeatable.",
    ),
]
MethodOption = Annotated[
    str,
    typer.Option(
        "--method",
        metavar="METHOD",
        help="auto, blocks, groups, markov, scheduled, time-varying, regenerative, stages or "
        "simulation.",
    ),
]
RtolOption = Annotated[
    float | None,
    typer.Option("--rtol", metavar="X", help="The relative tolerance; by default the method's."),
]
RunsOption = Annotated[
    int | None, typer.Option("--runs", metavar="N", help="The number of simulated runs.")
]
SeedOption = Annotated[
    int | None, typer.Option("--seed", metavar="N", help="The simulation's seed.")
]
FormatOption = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="text is for people.")
]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Also draw a plot: SVG, PNG or PDF.")
]


@dataclass(frozen=True)
class ModelOptions:
    """MODEL and the options that say how to read it. Every command that takes a model has them."""

    name: ModelArgument
    settings: SetOption = None
    down: DownOption = None
    initial: InitialOption = None
    time_unit: TimeUnitOption = None
    step: StepOption = None
    encoding: EncodingOption = None

    @property
    def given(self) -> dict[str, str]:
        return read_assignments(self.settings)

    def source(self) -> Source:
        return open_source(
            self.name,
            down=self.down,
            initial=self.initial,
            time_unit=read_time_unit(self.time_unit),
            step=number_or_text(self.step),
            encoding=self.encoding,
        )

    def load(self) -> CoreModel:
        return self.source().build(**self.given)

    def flags(self) -> list[tuple[str, Any]]:
        """The options as they would be typed; None for one that was not given."""
        return [
            *(("--set", value) for value in self.settings or ()),
            *(("--down", value) for value in self.down or ()),
            ("--initial", self.initial),
            ("--time-unit", self.time_unit),
            ("--step", self.step),
            ("--encoding", self.encoding),
        ]

    def guard(self, output: str | os.PathLike[str] | None) -> None:
        guard_input(self.name, output)


def read_assignments(texts: Sequence[str] | None, flag: str = "--set") -> dict[str, str]:
    """Each NAME=VALUE, split at its first equals sign."""
    assignments: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value) or "(" in name:
            raise ModelError(f"{flag} takes NAME=VALUE, not {quoted(text)}")
        if assignments.setdefault(name, value) != value:
            raise ModelError(f"{flag} gives {quoted(name)} two values")
    return assignments


def parse_numbers(text: str, time_unit: str | None = None, *, times: bool = False) -> Array:
    """One number, a list "0,10,50", or a range "START:STOP:COUNT", which ":log" may follow."""
    if ":" not in text:
        items = text.split(",")
        refuse_cut_numbers(items)
        return np.array(_numbers(items, time_unit, times))
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise ModelError(f"write START:STOP:COUNT or START:STOP:COUNT:log, not {quoted(text)}")
    start, stop = _numbers(parts[:2], time_unit, times)
    if not math.isfinite(stop - start):
        raise ModelError(f"the ends of {quoted(text)} must be finite")
    count = whole("in START:STOP:COUNT, the count", _number(parts[2]), 2, limits.TIME_POINTS)
    if not parts[3:]:
        steps = np.linspace(start, stop, count)
    elif start > 0 and stop > 0:
        steps = np.geomspace(start, stop, count)
    else:
        raise ModelError(f"the ends of the logarithmic range {quoted(text)} must be positive")
    # 0.3 and not 0.30000000000000004, which may lie on the far side of a fixed time.
    return np.array([start, *(float(f"{step:.15g}") for step in steps[1:-1]), stop])


def refuse_cut_numbers(items: Sequence[str]) -> None:
    """A leading zero gives away one number, such as 1,000 or 0,05, that was taken for a list."""
    for before, item in itertools.pairwise(items):
        if re.match(r"0\d", item):
            raise ModelError(
                f"{quoted(f'{before},{item}')} would be two values, since a comma separates them; "
                "write a number with a decimal point and no thousands separator"
            )


def parse_times(texts: Sequence[str] | None, time_unit: str | None = None) -> Array | None:
    """The times of every --time, if any was given. "inf" stands for the long run."""
    if not texts:
        return None
    with located("--time"):
        return read_times(np.concatenate([parse_numbers(x, time_unit, times=True) for x in texts]))


def _numbers(items: Sequence[str], time_unit: str | None, times: bool) -> list[float]:
    """Numbers in the model's unit. Either all of them state a unit, or none does."""
    quantities = [read_quantity(item, time_unit) for item in items]
    numbers = []
    for item, quantity in zip(items, quantities, strict=True):
        number, power = quantity or (_number(item), 0)
        if not power and any(quantities) and 0 < number < math.inf:
            raise ModelError(f"give {quoted(item.strip())} a unit too, as the others have")
        if times and power < 0:
            raise ModelError(f"{quoted(item.strip())} is a rate, not a time")
        numbers.append(number)
    return numbers


def _number(text: str) -> float:
    try:
        if not math.isnan(number := float(text)):
            return number
    except ValueError:
        pass
    raise ModelError(f"{quoted(text.strip())} is not a number")


def guard_input(source: str, output: str | os.PathLike[str] | None) -> None:
    """Refuse, before any work is done, an output that is MODEL's own file or has no folder."""
    if output is None:
        return
    file = source_file(source)
    if file is not None and os.path.exists(output) and os.path.samefile(file, output):
        raise ModelError(f"{output} is the input, and would be overwritten; choose another name")
    if not os.path.isdir(folder := Path(output).parent):
        raise ModelError(f"cannot write {output}: there is no folder {folder}")
