"""What a diagram says: its states and arrows with their captions, before any has a place."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

from markovrel.definitions.graph import State, StateGraph, Transition
from markovrel.expressions.parameters import TIME, Parameters, Term, tree_of
from markovrel.expressions.tree import (
    Call,
    Expression,
    Name,
    Number,
)
from markovrel.render import maths
from markovrel.render.diagrams.captions import Caption, TextRow
from markovrel.render.diagrams.selection import Selection
from markovrel.render.diagrams.simplification import simplify
from markovrel.render.maths import Line, Run, words
from markovrel.render.tables import printable

_ONE_LINE = 22  # characters; a longer distribution has its arguments on a line of their own
_FORMULA = 36  # characters on one line of a formula
_LONGEST = 240  # characters of an expression
_WRAP = 20  # characters of a description
_DEFINITIONS = 8
_FEW_LABELS = 3
_CROWDED = 24  # transitions; with more, parallel rates share an arrow


@dataclass(frozen=True)
class Node:
    """A state. ``family`` is the state that it is a stage of, or else its own name.

    ``start`` is None unless the system can start here, and empty if it surely does.
    """

    name: str
    kind: str
    family: str
    stage: bool
    caption: Caption
    start: Caption | None
    probability: float | None


@dataclass(frozen=True)
class Arrow:
    source: int
    target: int
    caption: Caption
    timed: bool


@dataclass(frozen=True)
class Content:
    title: str
    nodes: list[Node]
    arrows: list[Arrow]
    notes: list[Line]


def describe(
    selection: Selection, *, numbers: bool, labels: bool, probabilities: Mapping[str, float] | None
) -> Content:
    """The selected states and transitions, captioned in symbols or in numbers."""
    graph = selection.graph
    writer = _Writer(selection.parameters, numbers=numbers)
    start = {name: x for name, x in graph.start().items() if not writer.is_zero(x)}
    nodes = []
    for name, state in graph.states.items():
        caption = _state_caption(name, state)
        probability = None if probabilities is None else probabilities[name]
        if probability is not None:
            caption += (TextRow(maths.number(probability, 3), small=True),)
        if name in selection.cut:
            caption += (TextRow(words("…"), small=True),)
        share = None
        if name in start:
            share = () if writer.tree(start[name]) == Number(1) else writer.formula(start[name])
        stage = state.stage_of is not None
        family = state.stage_of or name
        nodes.append(Node(name, state.kind, family, stage, caption, share, probability))
    arrows = _arrows(graph, writer, labels=labels)
    notes = writer.definitions()
    if selection.partial:
        notes.append(
            words("Part of the model. States marked … have transitions that are left out.")
        )
    return Content(printable(selection.title or "State diagram"), nodes, arrows, notes)


def _arrows(graph: StateGraph, writer: _Writer, *, labels: bool) -> list[Arrow]:
    index = {name: i for i, name in enumerate(graph.states)}
    given = [edge.label for edge in graph.transitions if edge.label]
    # Labels that are on many transitions each only repeat what the symbols say.
    labels = labels or len(given) <= _FEW_LABELS or 2 * len(set(given)) > len(given)
    edges = [x for x in graph.transitions if not any(map(writer.is_zero, (x.rate, x.probability)))]
    arrows: dict[object, Arrow] = {}
    for position, edge in enumerate(edges):
        caption = writer.caption(edge)
        if labels or isinstance(edge.rate, float | int):
            caption += _description(edge.label)
        shares = edge.time is None and len(edges) > _CROWDED
        key = (edge.source, edge.target) if shares else position
        if key in arrows:
            caption = _summed(arrows[key].caption, caption)
        arrows[key] = Arrow(index[edge.source], index[edge.target], caption, edge.time is not None)
    return list(arrows.values())


def _summed(first: Caption, second: Caption) -> Caption:
    line = maths.joined((*first[-1].line, Run(" + "), *second[0].line))
    if not first[-1].small and _length(line) <= _ONE_LINE:
        return (*first[:-1], TextRow(line), *second[1:])
    return (*first, TextRow(maths.joined((Run("+ "), *second[0].line))), *second[1:])


def _length(line: Line) -> int:
    return sum(len(run.text) for run in line)


def _state_caption(name: str, state: State) -> Caption:
    added = re.fullmatch(r"(.+?) (\(pending.*|\[.*)", name, re.DOTALL) if state.stage_of else None
    if added:
        return TextRow(words(printable(added[1]))), TextRow(words(printable(added[2])), small=True)
    rows = tuple(TextRow(words(printable(line))) for line in re.split(r"\r?\n", name))
    return rows + _description(state.label)


def _description(text: str | None) -> Caption:
    lines = textwrap.wrap(text or "", _WRAP, break_long_words=False, break_on_hyphens=False)
    return tuple(TextRow(words(printable(line)), small=True) for line in lines)


class _Writer:
    """Captions for terms. It remembers the parameters that it has shown."""

    def __init__(self, parameters: Parameters, *, numbers: bool):
        self.parameters, self.numbers = parameters, numbers
        self.as_typed = maths.look_alikes(parameters)
        self.shown: dict[str, None] = {}

    def is_zero(self, term: Term | None) -> bool:
        return term is not None and self.tree(term) == Number(0)

    def tree(self, term: Term) -> Expression:
        return self.simplified(tree_of(term))

    def simplified(self, tree: Expression) -> Expression:
        return simplify(tree, self.meaning, divide=self.numbers)

    def meaning(self, symbol: Name) -> Expression:
        name = symbol.name
        if not self.numbers or name not in self.parameters:
            return symbol
        value = self.parameters.constants.get(name)
        if isinstance(value, float):
            return Number(value)
        definition = self.parameters.resolve(symbol)
        # Definitions in t are put in one level deep, since each level may double the text.
        nested = self.parameters.behind(definition.names()) - {TIME, *self.parameters.constants}
        return symbol if nested else self.simplified(definition)

    def line(self, tree: Expression) -> Line:
        self.shown |= dict.fromkeys(tree.names())
        return _shortened(maths.typeset(tree, self.as_typed))

    def formula(self, term: Term) -> Caption:
        return _wrapped(self.line(self.tree(term)))

    def caption(self, edge: Transition) -> Caption:
        if edge.time is None:
            assert edge.rate is not None
            return self.formula(edge.rate)
        rows = self.distribution(edge.time)
        if edge.probability is not None and self.tree(edge.probability) != Number(1):
            share = (Run("probability "), *self.line(self.tree(edge.probability)))
            rows += _wrapped(share, small=True)
        if edge.clock is not None:
            rows += (TextRow(words(f"clock: {printable(edge.clock)}"), small=True),)
        return rows

    def distribution(self, term: Term) -> Caption:
        tree = self.simplified(self.parameters.resolve(tree_of(term)))
        line = self.line(tree)
        if not isinstance(tree, Call) or _length(line) <= _ONE_LINE:
            return (TextRow(line),)
        arguments = _shortened(maths.typeset_arguments(tree, self.as_typed))
        return (TextRow(words(tree.name)), *_wrapped(arguments, small=True))

    def definitions(self) -> list[Line]:
        """What the symbols that stand for formulas mean, if they are few."""
        trees = {}
        for name in self.shown:
            tree = self.parameters.trees.get(name)
            # That mu1 stands for mu goes without saying.
            if tree and not isinstance(tree, Number) and not name.startswith(str(tree)):
                trees[name] = self.simplified(tree)
        if len(trees) > _DEFINITIONS:
            return []
        return [
            maths.joined((*self.line(Name(name)), Run(" = "), *self.line(tree)))
            for name, tree in trees.items()
        ]


def _wrapped(line: Line, *, small: bool = False) -> Caption:
    """A formula in lines, broken before a plus or a minus sign or a named argument."""
    terms: list[list[Run]] = [[]]
    for run in line:
        first, *rest = (
            [run.text] if run.script else re.split(r" (?=[+−] )|(?<=,) (?=\w+ =)", run.text)
        )
        terms[-1].append(run._replace(text=first))
        terms += [[run._replace(text=text)] for text in rest]
    rows = [tuple(terms[0])]
    for term in map(tuple, terms[1:]):
        if _length(rows[-1]) + _length(term) < _FORMULA:
            rows[-1] += (Run(" "), *term)
        else:
            rows.append(term)
    return tuple(TextRow(maths.joined(run for run in row if run.text), small) for row in rows)


def _shortened(line: Line) -> Line:
    runs: list[Run] = []
    room = _LONGEST
    for run in line:
        if len(run.text) > room:
            return (*runs, run._replace(text=printable(run.text[:room])), Run("…"))
        runs.append(run._replace(text=printable(run.text)))
        room -= len(run.text)
    return tuple(runs)
