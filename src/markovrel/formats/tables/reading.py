"""From the tables in a file to a model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from markovrel.core.model import CoreModel
from markovrel.definitions.base import KINDS
from markovrel.definitions.timing import TIMING_KEYS
from markovrel.errors import ModelError, ModelWarning, listed, located, quoted, warn
from markovrel.expressions.evaluation import CONSTANTS
from markovrel.expressions.parameters import TIME, Parameters, as_term
from markovrel.formats.document import graph_model, with_rewards
from markovrel.formats.options import LoadOptions, mentioned
from markovrel.formats.tables.cells import NumberReader, is_blank, text_of
from markovrel.formats.tables.headers import Subtable, find_tables, heading
from markovrel.formats.tables.matrices import RateMatrix, find_matrix
from markovrel.formats.tables.sheets import SheetRow, Worksheet, delimited_sheets, workbook_sheets
from markovrel.formats.tables.states import StateAttributes, StateNames
from markovrel.formats.tables.time_units import check_units, is_units_row

_NOTHING = (
    "found no table of transitions: it needs a header with the columns from, to, and rate or "
    "time; or else a square matrix of rates, with the states named on both edges"
)


def read_delimited(text: str, options: LoadOptions) -> CoreModel:
    """The model in CSV or TSV text. The separator is the one that gives a table."""
    if not text.strip():
        raise ModelError("the file is empty")
    for sheet in delimited_sheets(text):
        tables, matrix = _contents(sheet)
        if matrix or _about("transitions", tables):
            if sheet.stray_quote:
                raise ModelError(f"{sheet.stray_quote}: a quotation mark is not closed in its cell")
            return _ModelTables(tables, matrix, sheet.separator).model(options)
    raise ModelError(_NOTHING)


def read_workbook(data: bytes, options: LoadOptions) -> CoreModel:
    """The model in an .xlsx file, whose tables may be on several sheets."""
    contents = {sheet.name: _contents(sheet) for sheet in workbook_sheets(data)}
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
    return _ModelTables(tables, contents[chosen[0]][1], "").model(options)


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


def _about(topic: str, tables: list[Subtable]) -> list[Subtable]:
    return [table for table in tables if table.topic == topic]


class _ModelTables:
    """Everything that one file lists."""

    def __init__(self, tables: list[Subtable], matrix: RateMatrix | None, separator: str):
        self.tables, self.matrix = tables, matrix
        check_units(tables)
        for table in _about("transitions", tables):
            table.rows = [row for row in table.rows if _is_data(table, row)]
        parts: list[Subtable | RateMatrix] = [*tables, *([matrix] if matrix else [])]
        self.numbers = NumberReader((x for part in parts for x in part.numeric_cells()), separator)
        self.attributes = attributes = StateAttributes()
        for table in _about("states", tables):
            attributes.read_states(table, text_of, self.numbers)
        for table in _about("lists", tables):
            attributes.read_lists(table)
        cells = matrix.names() if matrix else self._ends()
        # A list of nothing but down states leaves the others to be found.
        complete = any(attributes.kinds.get(name, "up") == "up" for name in attributes.listed)
        self.names = StateNames(attributes.listed, cells, complete=complete)
        for table in _about("transitions", tables):
            attributes.read_transitions(table, self.names)
        if matrix and (beside := matrix.states()):
            attributes.read_states(beside, self.names.__getitem__, self.numbers)

    def _ends(self) -> Iterator[tuple[str, str]]:
        for table in _about("transitions", self.tables):
            for row, cells in table.records():
                yield from ((row.place, cells[end]) for end in ("from", "to") if end in cells)

    def model(self, options: LoadOptions) -> CoreModel:
        edges = [] if self.matrix else self._transitions()
        rewards = self._rewards()
        terms = self.matrix.terms(self.numbers) if self.matrix else [x for _, x in edges]
        used = dict.fromkeys(mentioned([terms, list(self.attributes.initial.values()), rewards]))
        parameters = options.merged_parameters(self._parameters(), used)
        if self.matrix:
            edges = self.matrix.transitions(self.names, self.numbers, Parameters(parameters))
        if not edges and not self.attributes.initial:
            raise ModelError("the table lists no transitions")
        self._check_defined(edges, parameters)
        titles = [cell for table in _about("model", self.tables) for cell in table.column("name")]
        keys = {
            **self._kinds(options),
            "name": text_of(titles[0]) if titles else None,
            "initial": self._initial(options),
            "labels": self.attributes.labels,
            "parameters": parameters,
            "transitions": [edge for _, edge in edges],
        }
        model = graph_model(keys, [place for place, _ in edges])
        return with_rewards(model, rewards)

    def _transitions(self) -> list[tuple[str, dict[str, Any]]]:
        edges: list[tuple[str, dict[str, Any]]] = []
        earlier: dict[tuple[str, str], str] = {}
        for table in _about("transitions", self.tables):
            if not table.columns.keys() & {"rate", "time"}:
                raise ModelError(
                    f"{table.header.place}: the header needs a column 'rate' or 'time'; "
                    f"it has {listed(filter(None, table.header.cells))}"
                )
            known = len(edges)
            for row, cells in table.records():
                if cells.keys() & {"from", "to", *TIMING_KEYS}:
                    with located(row.place):
                        edge = self._transition(cells)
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

    def _transition(self, cells: dict[str, str]) -> dict[str, Any]:
        edge: dict[str, Any] = {}
        for end in ("from", "to"):
            if end not in cells:
                raise ModelError(f"the cell under {end!r} is empty")
            edge[end] = self.names[cells[end]]
        for key in TIMING_KEYS:
            if not is_blank(cell := cells.get(key, "")):
                with located(key):
                    edge[key] = text_of(cell) if key in ("clock", "label") else self._term(cell)
        if "rate" in edge and edge.get("probability") == 1:
            del edge["probability"]  # a column filled all the way down
        return edge

    def _term(self, cell: str) -> Any:
        return as_term(self.numbers.term(cell), "it")

    def _parameters(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for table in _about("parameters", self.tables):
            for row, cells in table.records():
                with located(row.place):
                    if "parameter" not in cells:
                        raise ModelError("the parameter's name is missing")
                    if "value" in cells:  # else a note, or left for --set
                        name, value = text_of(cells["parameter"]), self._term(cells["value"])
                        if values.setdefault(name, value) != value:
                            raise ModelError(f"parameter {quoted(name)} is given two values")
        return values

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
                    amounts[name] = self._term(cells["amount"])
        return rewards

    def _check_defined(self, edges: list[tuple[str, Any]], parameters: dict[str, Any]) -> None:
        known = {*parameters, *CONSTANTS, TIME}
        missing = {
            name: at for at, x in reversed(edges) for name in mentioned(x) if name not in known
        }
        if missing and not parameters:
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
