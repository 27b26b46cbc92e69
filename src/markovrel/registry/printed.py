"""The numbers that a source prints, as compact tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from markovrel.errors import ModelError, located, quoted
from markovrel.registry.arguments import number_or_text

_WRONG, _BLANK = "*", "-"


class Cell(NamedTuple):
    """One printed number, and how to compute it."""

    arguments: dict[str, Any]
    t: float | None
    heading: dict[str, Any]  # what sets it apart from the other cells of its table
    printed: str
    tolerance: float
    known_error: bool


@dataclass(frozen=True)
class PrintedTable:
    """A source's values of one measure, typed as it prints them.

    A computed number agrees if it is within one unit of the printed number's last place. Rows,
    columns and ``arguments`` together give the arguments of `build`, and the time ``t``. Where
    their text has "{x}", the row heading x is put in there, and is no argument itself.

    Parameters
    ----------
    name : str
        The table's name in the source.
    measure : str
        The measure that it holds.
    values : str
        A line for each row: a heading for each name in ``rows``, then a number for each column.
        A number followed by ``*`` is a known error of the source, and ``-`` is a blank.
    rows : list of str
        The names of the arguments that head each row.
    columns : list of dict
        The arguments of each column.
    arguments : dict
        The arguments that all cells share.
    digits : int, optional
        How many digits are significant, where the source pads with zeros.
    errata : str
        Explains the known errors.
    restated : str
        Explains arguments that differ from those that the source states.
    rtol : float
        A relative tolerance, for a source whose own method is approximate.

    Examples
    --------
    >>> def single_unit():
    ...     "One unit that is never repaired."
    ...     unit = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 0.01})
    ...     unit.add_transition("ok", "failed", rate="lam")
    ...     return unit
    >>> table = mr.PrintedTable("Table 1", "reliability", "10 0.905 0.819", rows=["t"],
    ...                         columns=[{"lam": 0.01}, {"lam": 0.02}])
    >>> mr.check_plugin(mr.Configuration("single-unit", single_unit, printed=[table]))
    """

    name: str
    measure: str
    values: str
    _: KW_ONLY
    rows: Sequence[str] = ()
    columns: Sequence[Mapping[str, Any]] = ({},)
    arguments: Mapping[str, Any] = field(default_factory=dict)
    digits: int | None = None
    errata: str = ""
    restated: str = ""
    rtol: float = 0.0

    def __post_init__(self) -> None:
        with located(f"printed table {quoted(self.name)}"):
            if not isinstance(self.values, str):
                raise ModelError("give the values as text, which keeps their printed digits")
            if isinstance(self.rows, str):
                raise ModelError(f"rows must be a list of names, such as [{self.rows!r}]")
            if not all(isinstance(column, Mapping) for column in self.columns):
                raise ModelError("columns must be a list of dicts, such as [{'lam': 0.01}]")
            if not self._cells():
                raise ModelError("it has no values")

    def _cells(self) -> list[Cell]:
        entries = list(self._entries())
        places = [self._last_place(text.removesuffix(_WRONG)) for _, _, text in entries]
        # A bare 1 or 300 among decimals has only dropped its zeros, and is no rough value.
        coarsest = max((place for place in places if place < 0), default=None)
        cells = []
        for (row, column, text), place in zip(entries, places, strict=True):
            if place == 0 and coarsest is not None:
                place = coarsest
            arguments = _filled({**self.arguments, **column}, row)
            t = arguments.pop("t", None)
            heading = {**row, **_filled(column, row, keep=False)}
            printed = text.removesuffix(_WRONG)
            tolerance = max(10.0**place, self.rtol * abs(float(printed)))
            cells.append(Cell(arguments, t, heading, printed, tolerance, printed != text))
        return cells

    def _entries(self) -> Iterator[tuple[dict[str, Any], Mapping[str, Any], str]]:
        for line in filter(str.strip, self.values.splitlines()):
            words, split = line.split(), len(self.rows)
            if len(words) != split + len(self.columns):
                raise ModelError(
                    f"the line {quoted(line.strip())} has {len(words)} entries, not "
                    f"{split} for the rows and {len(self.columns)} for the columns"
                )
            row = dict(zip(self.rows, map(number_or_text, words), strict=False))
            for column, text in zip(self.columns, words[split:], strict=True):
                if text != _BLANK:
                    yield row, column, text

    def _last_place(self, text: str) -> int:
        try:
            number = Decimal(text)
            place = int(number.as_tuple().exponent)
        except (InvalidOperation, ValueError):
            raise ModelError(f"{quoted(text)} is not a number") from None
        return place if self.digits is None else max(place, number.adjusted() + 1 - self.digits)


def _filled(given: Mapping[str, Any], row: dict[str, Any], *, keep: bool = True) -> dict[str, Any]:
    """The row's headings put into the text that asks for them. ``keep`` adds the others."""
    filled = dict(given)
    for name, heading in row.items():
        slot = f"{{{name}}}"
        takers = [key for key, text in given.items() if isinstance(text, str) and slot in text]
        for key in takers:
            filled[key] = filled[key].replace(slot, str(heading))
        if keep and not takers:
            filled[name] = heading
    return filled
