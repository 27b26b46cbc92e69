"""From the tables in a file to a model."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

from markovrel.core.model import CoreModel
from markovrel.definitions.base import KINDS
from markovrel.definitions.timing import TIMING_KEYS
from markovrel.errors import ModelError, ModelWarning, listed, located, quoted, warn
from markovrel.expressions.dimensions import RATE
from markovrel.expressions.evaluation import CONSTANTS
from markovrel.expressions.parameters import TIME, Parameters, as_term
from markovrel.expressions.time_units import read_time_unit, unit_advice, unit_values
from markovrel.formats.document import graph_model, with_rewards
from markovrel.formats.options import LoadOptions, mentioned
from markovrel.formats.tables.cells import NumberReader, is_blank, is_number, text_of
from markovrel.formats.tables.conversion import POWERS, Conversion, StatedUnits, is_units_row
from markovrel.formats.tables.headers import Subtable, find_tables, heading, report_ignored
from markovrel.formats.tables.matrices import RateMatrix, find_matrix, with_names
from markovrel.formats.tables.sheets import SheetRow, Worksheet, delimited_sheets
from markovrel.formats.tables.states import StateAttributes, StateNames
from markovrel.formats.tables.units import unit_in_heading
from markovrel.formats.tables.workbooks import workbook_sheets

_NOTHING = (
    "found no table of transitions: it needs a header with the columns from, to, and rate or "
    "time; or else a square matrix of rates"
)


def read_delimited(text: str, options: LoadOptions) -> CoreModel:
    """The model in CSV or TSV text. The separator is the one that gives a table."""
    if not text.strip():
        raise ModelError("the file is empty")
    for sheet in _likeliest_first(delimited_sheets(text)):
        tables, matrix = _contents(sheet)
        if matrix or (_about("transitions", tables) and sheet.separator != " "):
            if sheet.stray_quote:
                raise ModelError(f"{sheet.stray_quote}: a quotation mark is not closed in its cell")
            return _ModelTables(tables, matrix, [sheet], options).model()
    raise ModelError(_NOTHING)


def _likeliest_first(sheets: Iterable[Worksheet]) -> Iterator[Worksheet]:
    """A header is sure evidence, whereas names that hold a separator can look like a matrix."""
    later = []
    for sheet in sheets:
        if _about("transitions", find_tables(sheet)):
            yield sheet
        else:
            later.append(sheet)
    for sheet in later:
        _refuse_missing_header(sheet)
        yield with_names(sheet)


def read_workbook(data: bytes, options: LoadOptions) -> CoreModel:
    """The model in an .xlsx file, whose tables may be on several sheets."""
    sheets = workbook_sheets(data)
    # A sheet of bare numbers is the model only if no other sheet has one.
    bare = {x.name: other for x in sheets if (other := with_names(x)) is not x}
    contents = {x.name: (find_tables(x), None) if x.name in bare else _contents(x) for x in sheets}
    if not any(found or _about("transitions", x) for x, found in contents.values()):
        for sheet in sheets:
            _refuse_missing_header(sheet)
        contents |= {name: _contents(sheet) for name, sheet in bare.items()}
    main = [name for name, (x, matrix) in contents.items() if matrix or _about("transitions", x)]
    chosen = [name for name in main if heading(name) == "transitions"] or main
    if len(chosen) != 1:
        several = f"the sheets {listed(main)} all hold transitions; name one 'Transitions'"
        raise ModelError(several if main else _NOTHING)
    used = [name for name in contents if name in chosen or name not in main]
    tables = [table for name in used for table in contents[name][0]]
    # Beside a sheet that is named for its topic, a look-alike table elsewhere is a note.
    named = {table.topic for table in tables if heading(table.sheet.name) == table.topic}
    tables = [x for x in tables if x.topic not in named or heading(x.sheet.name) == x.topic]
    return _ModelTables(tables, contents[chosen[0]][1], sheets, options).model()


def _contents(sheet: Worksheet) -> tuple[list[Subtable], RateMatrix | None]:
    tables = find_tables(sheet)
    if _about("transitions", tables) or heading(sheet.name) in ("states", "parameters", "rewards"):
        return tables, None
    matrix = find_matrix(sheet, tables)
    if matrix is None:
        return tables, None
    # The matrix's header may also read as that of a list of states, and other tables end at it.
    above = [row.place for row in sheet.rows].index(matrix.header.place)
    below = sheet.rows.index(matrix.rows[-1]) + 1
    parts = (sheet._replace(rows=rows) for rows in (sheet.rows[:above], sheet.rows[below:]))
    return [table for part in parts for table in find_tables(part)], matrix


def _refuse_missing_header(sheet: Worksheet) -> None:
    """Raise if the rows look like transitions: two names, and then a rate or a time."""
    rows = [row for row in sheet.rows if sum(map(bool, row.cells)) > 2]
    sources, targets = ({row.cell(i) for row in rows} for i in (0, 1))
    names = sources | targets
    if not rows or "" in names or rows[0].cell(2) in names or not sources & targets:
        return
    thirds = [row.cell(2) for row in rows]
    # In a bare matrix, the third column holds 0 and 1 only, or a diagonal, or else the first two
    # hold more than whole numbers.
    is_bare: object = set(thirds) <= {"", "0", "1"} or re.fullmatch(
        "0*|-.*", thirds[min(2, len(rows) - 1)]
    )
    is_bare = is_bare or any(is_number(x) and not x.isdecimal() for x in names)
    if re.search(r"\d", thirds[0]) and not is_bare:
        raise ModelError(
            f"{rows[0].place}: the header is missing; put a row with the names of the columns "
            "first, such as from, to, rate"
        )


def _about(topic: str, tables: list[Subtable]) -> list[Subtable]:
    return [table for table in tables if table.topic == topic]


class _ModelTables:
    """Everything that one file lists."""

    def __init__(
        self,
        tables: list[Subtable],
        matrix: RateMatrix | None,
        sheets: list[Worksheet],
        options: LoadOptions,
    ):
        self.tables, self.matrix, self.options = tables, matrix, options
        self.units = {id(table): StatedUnits(table) for table in tables}
        self.prose = [
            (row.place, cells[0])
            for sheet in sheets
            for row in sheet.rows
            if len(cells := [*filter(None, row.cells)]) == 1
        ]
        own = read_time_unit(self._of_model("time unit"))
        time_unit = Parameters({}, own).in_unit(options.time_unit).time_unit
        self.conversion = Conversion(time_unit, is_stated=own is not None)
        self.defined = {*options.parameters}
        self.defined.update(
            x for table in _about("parameters", tables) for x in table.column("parameter")
        )
        for table in _about("transitions", tables):
            table.rows = [row for row in table.rows if _is_data(table, row)]
        parts: list[Subtable | RateMatrix] = [*tables, *([matrix] if matrix else [])]
        numeric = (cell for part in parts for cell in part.numeric_cells())
        self.numbers = NumberReader(numeric, sheets[0].separator)
        self.attributes = attributes = StateAttributes()
        for table in _about("states", tables):
            attributes.read_states(table, text_of, self.numbers)
        for table in _about("lists", tables):
            attributes.read_lists(table)
        ends = matrix.names() if matrix else self._ends()
        # A list of nothing but down states leaves the others to be found.
        complete = any(attributes.kinds.get(name, "up") == "up" for name in attributes.listed)
        self.names = StateNames(attributes.listed, ends, complete=complete)
        for table in _about("transitions", tables):
            attributes.read_transitions(table, self.names)
        if matrix and (beside := matrix.states()):
            attributes.read_states(beside, self.names.__getitem__, self.numbers)

    def _ends(self) -> Iterator[tuple[str, str]]:
        for table in _about("transitions", self.tables):
            for row, cells in table.records():
                yield from ((row.place, cells[end]) for end in ("from", "to") if end in cells)

    def _of_model(self, role: str) -> str | None:
        cells = (x for table in _about("model", self.tables) for x in table.column(role))
        return next(map(text_of, cells), None)

    def model(self) -> CoreModel:
        options, time_unit = self.options, self.conversion.time_unit
        defined = self._parameters()
        edges = [] if self.matrix else self._transitions()
        rewards = self._rewards()
        terms = self.matrix.terms(self.numbers) if self.matrix else [x for _, x in edges]
        used = dict.fromkeys(mentioned([terms, list(self.attributes.initial.values()), rewards]))
        parameters = options.merged_parameters(defined, used)
        if self.matrix:
            edges = self._matrix_entries(self.matrix, Parameters(parameters, time_unit))
        if not edges and not self.attributes.initial:
            raise ModelError("the table lists no transitions")
        self._check_defined(edges, parameters)
        self.conversion.check(self.prose)
        keys = {
            **self._kinds(options),
            "name": self._of_model("name"),
            **({"time_unit": time_unit} if time_unit else {}),
            "initial": self._initial(options),
            "labels": self.attributes.labels,
            "parameters": parameters,
            "transitions": [edge for _, edge in edges],
        }
        model = graph_model(keys, [place for place, _ in edges])
        self._report_ignored()
        return with_rewards(model, rewards)

    def _report_ignored(self) -> None:
        parts = [(x.header, list(x.columns.values()), x.rows) for x in self.tables]
        if matrix := self.matrix:
            beside = matrix.states()
            used = [matrix.edge, *matrix.columns, *(beside.columns.values() if beside else ())]
            parts.append((matrix.header, used, matrix.rows))
        for header, rows in {id(x[0]): (x[0], x[2]) for x in parts}.values():
            used = [i for other, columns, _ in parts if other is header for i in columns]
            report_ignored(header, used, [row for row in rows if sum(map(bool, row.cells)) > 1])

    def _matrix_entries(
        self, matrix: RateMatrix, parameters: Parameters
    ) -> list[tuple[str, dict[str, Any]]]:
        edges = matrix.transitions(self.names, self.numbers, parameters, self.options.step)
        with located(matrix.header.place):
            unit = unit_in_heading(matrix.header.cell(matrix.edge))
        for place, edge in edges:
            with located(place):
                if "rate" in edge:
                    edge["rate"] = self.conversion.value(edge["rate"], RATE, unit, place)
                elif unit is not None and unit.scale != 1:
                    raise ModelError(f"probabilities cannot be in {quoted(unit.text)}")
        return edges

    def _transitions(self) -> list[tuple[str, dict[str, Any]]]:
        edges: list[tuple[str, dict[str, Any]]] = []
        earlier: dict[tuple[str, str], str] = {}
        for table in _about("transitions", self.tables):
            self._check_timed(table)
            known = len(edges)
            for row, cells in table.records():
                if cells.keys() & {"from", "to", *TIMING_KEYS}:
                    with located(row.place):
                        edge = self._transition(table, row, cells)
                        if place := earlier.get((edge["from"], edge["to"])):
                            raise ModelError(f"a second table repeats the transition of {place}")
                    edges.append((row.place, edge))
            earlier |= {(edge["from"], edge["to"]): place for place, edge in edges[known:]}
        targets = {edge["to"] for _, edge in edges} | self.attributes.listed.keys()
        for place, edge in edges:
            if edge["from"].startswith(("#", "//")) and edge["from"] not in targets:
                raise ModelError(
                    f"{place}: {quoted(edge['from'])} may be a comment; delete the row"
                )
        return edges

    def _check_timed(self, table: Subtable) -> None:
        has_steps, roles = self.options.step is not None, table.columns.keys()
        if has_steps and ("probability" not in roles or roles & POWERS.keys()):
            raise ModelError(
                f"{table.header.place}: with --step (step=), a table has a column 'probability' "
                "and no rates or times"
            )
        if not has_steps and not roles & {"rate", "time", "every", "at"}:
            steps = ". For a discrete-time chain, give --step (step=)" * ("probability" in roles)
            raise ModelError(
                f"{table.header.place}: the header needs a column 'rate' or 'time'; "
                f"it has {listed(filter(None, table.header.cells))}{steps}"
            )

    def _transition(self, table: Subtable, row: SheetRow, cells: dict[str, str]) -> dict[str, Any]:
        edge: dict[str, Any] = {}
        for end in ("from", "to"):
            if end not in cells:
                raise ModelError(f"the cell under {end!r} is empty")
            edge[end] = self.names[cells[end]]
        for key in TIMING_KEYS:
            if not is_blank(cell := cells.get(key, "")):
                with located(key):
                    if key in POWERS:
                        edge[key] = self._converted(table, row, key, POWERS[key])
                    else:
                        edge[key] = text_of(cell) if key in ("clock", "label") else self._term(cell)
        if "probability" in edge and "%" not in cells["probability"]:
            share, title = edge["probability"], table.header.cell(table.columns["probability"])
            if re.search("(?i)%|per ?cent", title):
                edge["probability"] = f"({share})/100" if isinstance(share, str) else share / 100
        if self.options.step is not None:
            edge["every"] = self.options.step
        if "rate" in edge and edge.get("probability") == 1:
            del edge["probability"]  # a column filled all the way down
        return edge

    def _term(self, cell: str) -> Any:
        return as_term(self.numbers.term(cell), "it")

    def _converted(self, table: Subtable, row: SheetRow, role: str, power: int) -> Any:
        """A rate or a time, in the model's unit."""
        cell = row.cell(table.columns[role])
        term, unit = self.numbers.quantity(cell, self.defined)
        if unit is not None and unit.power != power:
            raise ModelError(f"{quoted(cell)} is {'a time' if power == RATE else 'a rate'}")
        unit = unit or self.units[id(table)].of(row, role)
        return self.conversion.value(as_term(term, "it"), power, unit, row.place)

    def _parameters(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        units = {}
        for table in _about("parameters", self.tables):
            for row, cells in table.records():
                with located(row.place):
                    if "parameter" not in cells:
                        raise ModelError("the parameter's name is missing")
                    if "value" in cells:  # else a note, or left for --set
                        term, unit = self.numbers.quantity(cells["value"], self.defined)
                        name, value = text_of(cells["parameter"]), as_term(term, "it")
                        if unit := unit or self.units[id(table)].of(row, "value"):
                            units[name] = row.place, unit
                        if values.setdefault(name, value) != value:
                            raise ModelError(f"parameter {quoted(name)} is given two values")
        return self.conversion.parameters(values, units, self.options.parameters)

    def _rewards(self) -> dict[str, Any]:
        rewards: dict[str, Any] = {}
        for table in _about("rewards", self.tables):
            for row, cells in table.records():
                with located(row.place):
                    if len(cells) != 3 or not cells.keys() >= {"reward", "amount"}:
                        raise ModelError("give a reward, an amount, and 'in state' or 'on event'")
                    if "in state" in cells:
                        name = self.names.find(cells["in state"]) or text_of(cells["in state"])
                    else:
                        name = text_of(cells["on event"])
                    reward = rewards.setdefault(text_of(cells["reward"]), {})
                    amounts = reward.setdefault("states" if "in state" in cells else "events", {})
                    if name in amounts:
                        raise ModelError(f"the reward gives {quoted(name)} a second amount")
                    if "in state" in cells:
                        amounts[name] = self._converted(table, row, "amount", RATE)
                    else:
                        amounts[name] = self._term(cells["amount"])
        return rewards

    def _check_defined(self, edges: list[tuple[str, Any]], parameters: dict[str, Any]) -> None:
        known = {*parameters, *CONSTANTS, *unit_values(self.conversion.time_unit), TIME}
        missing = {
            name: at for at, x in reversed(edges) for name in mentioned(x) if name not in known
        }
        if missing and not parameters and not unit_advice(next(reversed(missing)), None):
            first = next(reversed(missing))
            raise ModelError(
                f"{missing[first]}: unknown parameter {quoted(first)}; give values for "
                f"{listed(reversed(missing))} with --set NAME=VALUE (parameters=), "
                "or on a Parameters sheet"
            )

    def _kinds(self, options: LoadOptions) -> dict[str, list[str]]:
        kinds = dict.fromkeys(self.names.places, "up") | self.attributes.kinds
        stated = [name for name, kind in kinds.items() if kind == "down"]
        if options.down:
            kinds |= dict.fromkeys(options.down_states(self.names.find, kinds, stated), "down")
        elif not self.attributes.kinds:
            raise ModelError(
                "the table does not say which states are down; name them with --down (down=), in "
                f"a column 'down', or on a States sheet. The states are {listed(kinds, 20)}"
            )
        elif not stated:
            warn("the table marks no state as down", ModelWarning)
        return {kind: [name for name in kinds if kinds[name] == kind] for kind in KINDS}

    def _initial(self, options: LoadOptions) -> Any:
        if isinstance(options.initial, str):
            return self.names.find(options.initial) or options.initial
        return (self.attributes.initial or None) if options.initial is None else options.initial


def _is_data(table: Subtable, row: SheetRow) -> bool:
    """False for a row of units, a total, and a note."""
    ends = [cell for end in ("from", "to") if (cell := row.cell(table.columns[end]))]
    if len(ends) < 2 and any(heading(cell) in ("total", "totals", "sum") for cell in row.cells):
        return False
    filled = [cell for cell in row.cells if cell]
    is_note = len(filled) == 1 and (filled[0].startswith(("#", "```")) or filled[0].count(" ") > 1)
    return not is_units_row(table, row) and not (is_note and row.cell(0))
