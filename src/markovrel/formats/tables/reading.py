"""From the tables in a file to a model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from markovrel.core.model import CoreModel
from markovrel.definitions.base import KINDS
from markovrel.definitions.timing import TIMING_KEYS
from markovrel.errors import ModelError, ModelWarning, listed, located, quoted, warn
from markovrel.expressions.evaluation import CONSTANTS
from markovrel.expressions.parameters import TIME, Parameters, as_term
from markovrel.formats.document import graph_model, with_rewards
from markovrel.formats.settings import Settings, mentioned
from markovrel.formats.tables.blocks import Block, find_blocks, heading
from markovrel.formats.tables.cells import Numbers, is_blank, text_of
from markovrel.formats.tables.kinds import Facts
from markovrel.formats.tables.matrices import Matrix, find_matrix
from markovrel.formats.tables.names import Names
from markovrel.formats.tables.sheets import Row, Sheet, readings, workbook_sheets
from markovrel.formats.tables.time_units import check_units, is_units_row

_NOTHING = (
    "found no table of transitions: it needs a header with the columns from, to, and rate or "
    "time; or else a square matrix of rates, with the states named on both edges"
)


def read_delimited(text: str, settings: Settings) -> CoreModel:
    """The model in CSV or TSV text. The separator is the one that gives a table."""
    if not text.strip():
        raise ModelError("the file is empty")
    for sheet in readings(text):
        blocks, matrix = _contents(sheet)
        if matrix or _on("transitions", blocks):
            if sheet.stray_quote:
                raise ModelError(f"{sheet.stray_quote}: a quotation mark is not closed in its cell")
            return _Table(blocks, matrix, sheet.separator).model(settings)
    raise ModelError(_NOTHING)


def read_workbook(data: bytes, settings: Settings) -> CoreModel:
    """The model in an .xlsx file, whose tables may be on several sheets."""
    contents = {sheet.name: _contents(sheet) for sheet in workbook_sheets(data)}
    main = [name for name, (x, matrix) in contents.items() if matrix or _on("transitions", x)]
    chosen = [name for name in main if heading(name) == "transitions"] or main
    if len(chosen) != 1:
        several = f"the sheets {listed(main)} all hold transitions; name one 'Transitions'"
        raise ModelError(several if main else _NOTHING)
    used = [name for name in contents if name in chosen or name not in main]
    blocks = [block for name in used for block in contents[name][0]]
    # Beside a sheet that is named for its topic, a look-alike table elsewhere is a note.
    named = {block.topic for block in blocks if heading(block.sheet.name) == block.topic}
    blocks = [x for x in blocks if x.topic not in named or heading(x.sheet.name) == x.topic]
    return _Table(blocks, contents[chosen[0]][1], "").model(settings)


def _contents(sheet: Sheet) -> tuple[list[Block], Matrix | None]:
    blocks = find_blocks(sheet)
    if _on("transitions", blocks) or heading(sheet.name) in ("states", "parameters", "rewards"):
        return blocks, None
    matrix = find_matrix(sheet, blocks)
    if matrix is None:
        return blocks, None
    # The matrix's header may also read as that of a list of states, and other tables end at it.
    above = [row.place for row in sheet.rows].index(matrix.header.place)
    below = sheet.rows.index(matrix.rows[-1]) + 1
    parts = (sheet._replace(rows=rows) for rows in (sheet.rows[:above], sheet.rows[below:]))
    return [block for part in parts for block in find_blocks(part)], matrix


def _on(topic: str, blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if block.topic == topic]


class _Table:
    """Everything that one file lists."""

    def __init__(self, blocks: list[Block], matrix: Matrix | None, separator: str):
        self.blocks, self.matrix = blocks, matrix
        check_units(blocks)
        for block in _on("transitions", blocks):
            block.rows = [row for row in block.rows if _is_data(block, row)]
        parts: list[Block | Matrix] = [*blocks, *([matrix] if matrix else [])]
        self.numbers = Numbers((x for part in parts for x in part.numeric_cells()), separator)
        self.facts = facts = Facts()
        for block in _on("states", blocks):
            facts.read_states(block, text_of, self.numbers)
        for block in _on("lists", blocks):
            facts.read_lists(block)
        cells = matrix.names() if matrix else self._ends()
        # A list of nothing but down states leaves the others to be found.
        complete = any(facts.kinds.get(name, "up") == "up" for name in facts.listed)
        self.names = Names(facts.listed, cells, complete=complete)
        for block in _on("transitions", blocks):
            facts.read_transitions(block, self.names)
        if matrix and (beside := matrix.states()):
            facts.read_states(beside, self.names.__getitem__, self.numbers)

    def _ends(self) -> Iterator[tuple[str, str]]:
        for block in _on("transitions", self.blocks):
            for row, cells in block.records():
                yield from ((row.place, cells[end]) for end in ("from", "to") if end in cells)

    def model(self, settings: Settings) -> CoreModel:
        edges = [] if self.matrix else self._transitions()
        rewards = self._rewards()
        terms = self._matrix_terms() if self.matrix else [edge for _, edge in edges]
        used = dict.fromkeys(mentioned([terms, list(self.facts.initial.values()), rewards]))
        parameters = settings.merged_parameters(self._parameters(), used)
        if self.matrix:
            edges = self.matrix.transitions(self.names, self.numbers, Parameters(parameters))
        if not edges and not self.facts.initial:
            raise ModelError("the table lists no transitions")
        self._check_defined(edges, parameters)
        titles = [cell for block in _on("model", self.blocks) for cell in block.column("name")]
        keys = {
            **self._kinds(settings),
            "name": text_of(titles[0]) if titles else None,
            "initial": self._initial(settings),
            "labels": self.facts.labels,
            "parameters": parameters,
            "transitions": [edge for _, edge in edges],
        }
        model = graph_model(keys, [place for place, _ in edges])
        return with_rewards(model, rewards)

    def _matrix_terms(self) -> list[Any]:
        assert self.matrix is not None
        terms = []
        for cell in set(self.matrix.numeric_cells()):
            with suppress(ModelError):  # reported with its place when the matrix is read
                terms.append(self.numbers.term(cell))
        return terms

    def _transitions(self) -> list[tuple[str, dict[str, Any]]]:
        edges: list[tuple[str, dict[str, Any]]] = []
        earlier: dict[tuple[str, str], str] = {}
        for block in _on("transitions", self.blocks):
            if not block.columns.keys() & {"rate", "time"}:
                raise ModelError(
                    f"{block.header.place}: the header needs a column 'rate' or 'time'; "
                    f"it has {listed(filter(None, block.header.cells))}"
                )
            known = len(edges)
            for row, cells in block.records():
                if cells.keys() & {"from", "to", *TIMING_KEYS}:
                    with located(row.place):
                        edge = self._transition(cells)
                        if place := earlier.get((edge["from"], edge["to"])):
                            raise ModelError(f"a second table repeats the transition of {place}")
                    edges.append((row.place, edge))
            earlier |= {(edge["from"], edge["to"]): place for place, edge in edges[known:]}
        targets = {edge["to"] for _, edge in edges} | self.facts.listed.keys()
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
        for block in _on("parameters", self.blocks):
            for row, cells in block.records():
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
        for block in _on("rewards", self.blocks):
            for row, cells in block.records():
                with located(row.place):
                    if (
                        set(cells) - {"in state", "on event"} != {"reward", "amount"}
                        or len(cells) != 3
                    ):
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

    def _kinds(self, settings: Settings) -> dict[str, list[str]]:
        kinds = dict.fromkeys(self.names.places, "up") | self.facts.kinds
        stated = [name for name, kind in kinds.items() if kind == "down"]
        if settings.down:
            kinds |= dict.fromkeys(settings.down_states(self.names.find, kinds, stated), "down")
        elif not self.facts.kinds:
            raise ModelError(
                "the table does not say which states are down; name them with --down (down=), in "
                f"a column 'down', or on a States sheet. The states are {listed(kinds, 20)}"
            )
        elif not stated:
            warn("the table marks no state as down", ModelWarning)
        return {kind: [name for name in kinds if kinds[name] == kind] for kind in KINDS}

    def _initial(self, settings: Settings) -> Any:
        if isinstance(settings.initial, str):
            return self.names.find(settings.initial) or settings.initial
        return (self.facts.initial or None) if settings.initial is None else settings.initial


def _is_data(block: Block, row: Row) -> bool:
    """False for a row of units, a total, and a note."""
    ends = [cell for end in ("from", "to") if (cell := row.cell(block.columns[end]))]
    if len(ends) < 2 and any(heading(cell) in ("total", "totals", "sum") for cell in row.cells):
        return False
    filled = [cell for cell in row.cells if cell]
    is_note = len(filled) == 1 and (filled[0].startswith(("#", "```")) or filled[0].count(" ") > 1)
    return not is_units_row(block, row) and not (is_note and row.cell(0))
