"""What a diagram says: its states and arrows with their captions, before any has a place."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from markovrel.definitions.graph import Transition
from markovrel.definitions.phases import Mission
from markovrel.expressions.simplification import as_multiple
from markovrel.expressions.tree import ONE, ZERO, Operation
from markovrel.render import maths
from markovrel.render.diagrams.captions import Caption, TextRow
from markovrel.render.diagrams.notation import CompactNotation, Notation, description
from markovrel.render.diagrams.selection import Selection
from markovrel.render.maths import Line, Run, words
from markovrel.render.tables import printable

_FEW_LABELS = 3
_CROWDED = 24  # transitions; with more, parallel rates share an arrow


@dataclass(frozen=True)
class Node:
    """A state, or a block. ``family`` is the state that it is a stage of, or else its own name.

    ``start`` is None unless the system can start here, and empty if it surely does.
    """

    name: str
    kind: str
    caption: Caption
    family: str = ""
    stage: bool = False
    start: Caption | None = None
    probability: float | None = None
    position: tuple[float, float] | None = None
    coordinates: tuple[int, ...] = ()


class Arrow(NamedTuple):
    """``kind`` says how its line is drawn: as a rate, a general time, a set time or a wire."""

    source: int
    target: int
    caption: Caption
    kind: str


@dataclass(frozen=True)
class Content:
    """``legend`` is in sections, each a list of entries."""

    title: str
    nodes: list[Node]
    arrows: list[Arrow]
    legend: list[list[Line]]
    compact: bool = False


def describe(
    selection: Selection,
    positions: Mapping[str, tuple[float, float]],
    probabilities: Mapping[str, float] | None,
    mission: Mission | None,
    *,
    numbers: bool,
    labels: bool,
    compact: bool,
) -> Content:
    """The selected states and transitions, captioned in symbols or in numbers."""
    style = CompactNotation if compact else Notation
    notation = style(
        selection.parameters, selection.graph.transitions, numbers=numbers, mission=mission
    )
    if isinstance(notation, CompactNotation):
        _described(selection, notation, labels, probabilities)  # to learn which symbols it needs
        notation.settle()
    content = _described(selection, notation, labels, probabilities)
    pairs = zip(content.nodes, selection.coordinates, strict=True)
    nodes = [replace(x, position=positions.get(x.name), coordinates=at) for x, at in pairs]
    phases = [[line] for line in notation.phases()]
    return replace(content, nodes=nodes, legend=content.legend + phases)


def _described(
    selection: Selection,
    notation: Notation,
    labels: bool,
    probabilities: Mapping[str, float] | None,
) -> Content:
    graph, compact = selection.graph, isinstance(notation, CompactNotation)
    edges = [x for x in graph.transitions if ZERO not in (notation.rate(x), notation.share(x))]
    is_discrete = len(edges) > 1 and len({(x.is_dated, x.every, x.at, x.clock) for x in edges}) == 1
    if is_discrete and edges[0].is_dated:
        when = Notation.timing(notation, edges[0])
        notes = [
            maths.joined((Run("A discrete-time chain, which steps "), *when, Run("."))),
            words("Labels are probabilities; with the rest, the state stays."),
        ]
        # A probability is written, added and named as a rate is.
        edges = [
            Transition(source=x.source, target=x.target, rate=str(x.weight), label=x.label)
            for x in edges
            if x.source != x.target
        ]
    else:
        edges, notes = _without_common_loops(edges, selection, notation)
    arrows = _arrows(edges, list(graph.states), notation, labels=labels)
    start = {name: notation.tree(share) for name, share in graph.start().items()}
    nodes = []
    for name, caption in notation.states(graph.states).items():
        state, probability = (
            graph.states[name],
            None if probabilities is None else probabilities[name],
        )
        if probability is not None:
            caption += (TextRow(maths.number(probability, 3), small=True),)
        if name in selection.cut:
            caption += (TextRow(words("…"), small=True),)
        share = None
        if start.get(name, ZERO) != ZERO:
            share = () if start[name] == ONE else notation.formula(start[name], is_rate=False)
        family, stage = state.stage_of or name, state.stage_of is not None
        nodes.append(Node(name, state.kind, caption, family, stage, share, probability))
    if unit := selection.parameters.time_unit:
        notes.append(words(f"Time unit: {unit}."))
    if selection.partial:
        notes.append(
            words("Part of the model. States marked … have transitions that are left out.")
        )
    legend = [*notation.legend(), *([note] for note in notes)]
    return Content(printable(selection.title or "State diagram"), nodes, arrows, legend, compact)


def _without_common_loops(
    edges: list[Transition], selection: Selection, notation: Notation
) -> tuple[list[Transition], list[Line]]:
    """An event that all states have, or nearly all, gets a note in place of its self-loops."""
    events = defaultdict(list)
    for edge in edges:
        rate = notation.rate(edge)
        events[
            (edge.time, edge.every, edge.at, edge.clock) if rate is None else (rate, edge.label)
        ].append(edge)
    notes, dropped = [], set()
    for group in events.values():
        loops = [x for x in group if x.source == x.target and notation.speed(x) == ONE]
        having = {x.source for x in group} | selection.cut
        others = [name for name in selection.graph.states if name not in having]
        if len({x.source for x in loops}) < 2 + 2 * len(others) or len(others) > 2:
            continue
        rate, label = notation.rate(loops[0]), loops[0].label
        event = notation.timing(loops[0]) if rate is None else notation.line(rate)
        named = f"“{printable(label)}”, " if label else ""
        but = f" but {printable(' and '.join(others))}" if others else ""
        rest = f" occurs in every state{but}. Where it has no arrow, the state stays as it is."
        opening = f"The event {named}{'at rate ' if rate else 'that is due ' * loops[0].is_dated}"
        notes.append(maths.joined((Run(opening), *event, Run("," * bool(label) + rest))))
        dropped.update(loops)
    return [x for x in edges if x not in dropped], notes


def _arrows(
    edges: list[Transition], states: list[str], notation: Notation, *, labels: bool
) -> list[Arrow]:
    compact = isinstance(notation, CompactNotation)
    given = [edge.label for edge in edges if edge.label]
    # Labels that are on many transitions each only repeat what the symbols say.
    labels = labels or (
        not compact and (len(given) <= _FEW_LABELS or 2 * len(set(given)) > len(given))
    )
    parallel = defaultdict(list)
    for position, edge in enumerate(edges):
        shares = notation.rate(edge) is not None and (compact or len(edges) > _CROWDED)
        parallel[(edge.source, edge.target) if shares else position].append(edge)
    groups = list(parallel.values())
    totals = []
    for group in groups:
        rates = tuple(rate for edge in group if (rate := notation.rate(edge)) is not None)
        total = Operation(("+",) * len(rates), (ZERO, *rates))
        totals.append(notation.simplified(total) if rates else None)
    if isinstance(notation, CompactNotation):
        notation.uses = Counter(as_multiple(total)[1] for total in totals if total)
    arrows = []
    for group, rate in zip(groups, totals, strict=True):
        edge = group[0]
        caption = notation.formula(rate) if rate else notation.event(edge)
        shown = (
            x.label for x in group if labels or (isinstance(x.rate, float | int) and not compact)
        )
        caption += tuple(row for label in dict.fromkeys(shown) for row in description(label))
        ends = states.index(edge.source), states.index(edge.target)
        arrows.append(
            Arrow(*ends, caption, "rate" if rate else "dated" if edge.is_dated else "timed")
        )
    return arrows
