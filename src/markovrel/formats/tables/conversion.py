"""From the units that a table states to the model's own unit of time."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from markovrel.distributions.families import BUILT_IN, bind
from markovrel.errors import ModelError, ModelWarning, listed, located, quoted, warn
from markovrel.expressions.dimensions import RATE, TIME_SPAN, power_of_time, require
from markovrel.expressions.parameters import TIME, tree_of
from markovrel.expressions.time_units import UNIT_POWERS
from markovrel.expressions.tree import Call, Expression, Items, Name, Number, operation
from markovrel.formats.tables.cells import is_blank
from markovrel.formats.tables.headers import Subtable
from markovrel.formats.tables.sheets import SheetRow
from markovrel.formats.tables.units import (
    StatedUnit,
    read_unit,
    unit_in_heading,
    units_in_prose,
    unknown_unit,
)

POWERS = {"rate": RATE, **dict.fromkeys(("time", "delay", "every", "at"), TIME_SPAN)}

# The power of time of each argument of the built-in families, where it is not 0.
_ARGUMENTS = dict.fromkeys(("mean", "median", "sd", "scale", "low", "high", "value", "data"), 1)
_ARGUMENTS |= dict.fromkeys(("rate", "rates", "generator"), -1)
_CONVERSIONS = {24, 60, 168, 365, 730, 3600, 8760, 8766, 1e6, 1e9, 1e-6, 1e-9}


def is_units_row(table: Subtable, row: SheetRow) -> bool:
    """Whether the row stands just under the header, and holds its units."""
    if row is not table.rows[0]:
        return False
    ends = [row.cell(table.columns[end]) for end in ("from", "to")]
    no_states = all(re.fullmatch(r"[-–]?|\(.*\)|\[.*\]", x) for x in ends) and len(set(ends)) == 1
    return no_states and (any(map(read_unit, row.cells)) or all(map(is_blank, row.cells)))


class StatedUnits:
    """The units in a table's header, in a row below the header, and in a column of units."""

    def __init__(self, table: Subtable):
        self._table, self._columns = table, {}
        has_row = table.topic == "transitions" and table.rows and is_units_row(table, table.rows[0])
        for role in table.columns.keys() & {*POWERS, "value", "amount"}:
            with located(table.header.place):
                self._columns[role] = unit_in_heading(table.header.cell(table.columns[role]))
            if has_row and not is_blank(cell := table.rows[0].cell(table.columns[role])):
                with located(table.rows[0].place):
                    self._columns[role] = _of_any_kind(cell)
        # The column may as well name units of equipment, such as A or P10.
        cells = table.column("unit")
        is_of_time = any(
            (read_unit(x) and (x[1:] or x == "h")) or x.startswith(("1/", "/", "per "))
            for x in cells
        )
        if table.topic == "transitions" and not is_of_time:
            table.columns.pop("unit", None)

    def of(self, row: SheetRow, role: str) -> StatedUnit | None:
        column = self._table.columns.get("unit")
        if column is None or is_blank(cell := row.cell(column)):
            return self._columns.get(role)
        if self._table.topic == "transitions":
            return _of_any_kind(cell)
        if (unit := read_unit(cell)) is None or unit.name is None:  # such as kg or €
            if re.search(r"^(%|[mµμ]s)$|^1/|10|\de-?\d", cell):
                warn(f"{row.place}: the unit {quoted(cell)} is not applied", ModelWarning)
            return None
        return unit


def _of_any_kind(text: str) -> StatedUnit:
    return read_unit(text) or unknown_unit(text) or StatedUnit(text, 1.0, text, 1)


class Conversion:
    """Converts values to ``time_unit``. Without one it converts nothing, so the units must agree.

    A value that mentions a parameter with a unit, or the name of a unit, is left as it is.
    If the table itself states the model's unit (``is_stated``), a bare value is plainly in that.
    """

    def __init__(self, time_unit: str | None, *, is_stated: bool = False):
        self.time_unit, self._is_stated = time_unit, is_stated
        self._powers: dict[str, float] = dict(UNIT_POWERS) if time_unit else {}
        self._declared: dict[str, tuple[str, StatedUnit]] = {}
        self._definitions: dict[str, Expression] = {}
        self._used: list[tuple[str, StatedUnit]] = []
        self._values: list[tuple[str, int, Expression, bool]] = []

    def parameters(
        self,
        values: Mapping[str, Any],
        units: Mapping[str, tuple[str, StatedUnit]],
        given: Iterable[str],
    ) -> dict[str, Any]:
        """The values converted. ``units`` has the place and the unit of those that state one."""
        self._declared = dict(units)
        self._definitions = {name: tree_of(term) for name, term in values.items()}
        self._powers |= dict.fromkeys([*given, *values], 0)
        self._powers |= {name: unit.power for name, (_, unit) in units.items()}
        converted = dict(values)
        for name, (place, unit) in units.items():
            if self.time_unit and not self._has_unit(self._definitions[name]):
                with located(place):
                    converted[name] = _scaled(values[name], unit.worth(self.time_unit))
        return converted

    def value(self, term: Any, power: int, unit: StatedUnit | None, place: str) -> Any:
        """A rate or a time. A rate in a column of "hours" is per hour."""
        tree = tree_of(term)
        has_unit = self._has_unit(tree)
        self._values.append((place, power, tree, has_unit or unit is not None))
        self._used += [self._declared[x] for x in self._behind(tree) if x in self._declared]
        if unit is None or has_unit:
            return term
        if unit.power != power:  # a row of a table has one unit for its rate and its delay
            if unit.scale != 1 and unit.name is not None:
                raise ModelError(f"{quoted(unit.text)} is no unit for this column")
            unit = unit._replace(power=power)
        self._used.append((place, unit))
        if self.time_unit is None or (factor := unit.worth(self.time_unit)) == 1:
            return term
        if isinstance(tree, Name) and isinstance(self._definitions.get(tree.name), Call):
            tree = self._definitions[tree.name]  # a distribution cannot be multiplied
        return _scaled(str(tree) if isinstance(tree, Call) else term, factor)

    def _behind(self, tree: Expression) -> list[str]:
        names = tree.names()
        for name in names:  # which grows as it is read
            if name in self._definitions:
                names += [x for x in self._definitions[name].names() if x not in names]
        return names

    def _has_unit(self, tree: Expression) -> bool:
        return any(self._powers.get(name) for name in self._behind(tree))

    def check(self, prose: Collection[tuple[str, str]]) -> None:
        """Refuse or warn of whatever may be in another unit. ``prose`` are the titles and notes."""
        if self.time_unit is None:
            self._check_agreement()
        elif any(unit.worth(self.time_unit) != 1 for _, unit in self._used):
            self._check_conversion()
        in_force = {(x.scale, x.name) for _, x in self._used}
        for place, text in prose:
            units = units_in_prose(text)
            names = {x.name for x in units} | {name for _, name in in_force}
            for unit in units:
                differs = unit.worth(self.time_unit) != 1 if self.time_unit else len(names) > 1
                if (differs or unit.scale != 1) and (unit.scale, unit.name) not in in_force:
                    warn(
                        f"{place}: the unit {quoted(unit.text)} in this text is not applied; state "
                        "it in the header or in a column 'unit', and give --time-unit",
                        ModelWarning,
                    )

    def _check_agreement(self) -> None:
        names: dict[str | None, None] = {}
        for place, unit in self._used:
            names[unit.name] = None
            if unit.scale != 1 or len(names) > 1:
                scaled = f"the unit {quoted(unit.text)} is scaled"
                message = (
                    f"{place}: {scaled if unit.scale != 1 else f'there are {listed(names)}'}; "
                    "give --time-unit (time_unit=), and the table's units are converted to it"
                )
                if self._converted_by_hand() is None:
                    raise ModelError(message)
                warn(f"{message}, unless its expressions convert them already", ModelWarning)
                return

    def _check_conversion(self) -> None:
        for name, tree in self._definitions.items():
            if not self._powers[name]:
                self._powers[name] = power_of_time(tree, self._powers) or 0
        for place, power, tree, _ in self._values:
            with located(f"{place}: by the units of its parameters"):
                require(power, "it", tree, self._powers)
        bare = [place for place, _, _, has_unit in self._values if not has_unit]
        if bare and not self._is_stated:
            warn(
                f"{bare[0]}: a value has no unit, while others are converted; it was taken to be "
                f"in the model's unit, {self.time_unit!r}",
                ModelWarning,
            )
        if (tree_found := self._converted_by_hand()) is not None:
            warn(f"{quoted(str(tree_found))} may convert a unit a second time", ModelWarning)

    def _converted_by_hand(self) -> Expression | None:
        """An expression such as lam/8760, in which lam has a unit."""
        for tree in (*(value[2] for value in self._values), *self._definitions.values()):
            has_factor = any(isinstance(x, Number) and x.value in _CONVERSIONS for x in tree.walk())
            if has_factor and not self._declared.keys().isdisjoint(tree.names()):
                return tree
        return None


def _scaled(term: Any, factor: float) -> Any:
    if factor == 1:
        return term
    tree = tree_of(term)
    if TIME in tree.names():
        raise ModelError(f"{quoted(term)} uses t, so write it in the model's own unit of time")
    scaled = _times(tree, factor)
    return scaled.value if isinstance(scaled, Number) else str(scaled)


def _times(tree: Expression, factor: float) -> Expression:
    """A number, a list or a distribution, multiplied by a factor."""
    match tree:
        case Number(value):
            return Number(float(f"{value * factor:.15g}"))
        case Items(items):
            return Items(tuple(_times(item, factor) for item in items))
        case Call(name, arguments, keywords) if name in BUILT_IN:
            bound = bind(name, arguments, dict(keywords))
            for key, value in bound.items():
                if key in _ARGUMENTS:
                    bound[key] = _times(value, factor ** _ARGUMENTS[key])
                elif key == "mu" and name == "lognormal":
                    bound[key] = operation(value, "+", math.log(factor))
            return Call(name, (), tuple(bound.items()))
    return operation(tree, "*", factor)
