"""Where everything goes: a few placements are routed and labelled, and the best is kept."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markovrel.render.diagrams.canvas import Canvas, Route
from markovrel.render.diagrams.captions import caption_size, wrapped_name
from markovrel.render.diagrams.content import Content
from markovrel.render.diagrams.geometry import CM, PAGE, Bend, Box, Outline, sampled
from markovrel.render.diagrams.labelling import Label, place_labels
from markovrel.render.diagrams.layered import Adjacency, arrange
from markovrel.render.diagrams.placement import (
    Placement,
    annealed,
    around_positions,
    in_layers,
    regular,
)
from markovrel.render.diagrams.routing import Pairs, route

_STRETCHES = (1.0, 1.15, 1.32, 1.55, 1.9, 2.4)
_FEW = 40  # arrows; with more, a second try at each size takes too long
_ANNEALED = 160  # arrows; a denser graph has no good placement to find
_TANGLED = 15.0  # the clutter of about three crossings
_TALLEST = 18 * CM


@dataclass(frozen=True)
class DiagramLayout:
    content: Content
    outlines: list[Outline]
    routes: list[Route]
    labels: list[Label | None]  # one for each route
    clutter: float  # of lines that cross or run close

    @cached_property
    def box(self) -> Box:
        return Box.union(
            [outline.box for outline in self.outlines]
            + [Box.holding(sampled(line.path, 5)).grown(3) for line in self.routes]
            + [label.box for label in self.labels if label]
        )

    @property
    def has_leaders(self) -> bool:
        return any(label and label.has_leader for label in self.labels)

    @property
    def strain(self) -> float:
        """How far the labels are from their best places."""
        return sum(label.cost for label in self.labels if label)

    @cached_property
    def cost(self) -> float:
        """Labels that are hard to read, crossings, slants, size, and what overflows the page."""
        size = self.box.size
        cost = self.strain + 1.5 * self.clutter
        cost += (0.12 if self.content.compact else 0.2) * math.sqrt(
            size.real * size.imag * (1 + len(self.content.arrows) / 12)
        )
        for line in self.routes:
            if isinstance(line.course, Bend) and line.source is not None:
                way = self.outlines[line.target].centre - self.outlines[line.source].centre
                cost += 2.5 * (min(abs(way.real), abs(way.imag)) > 1)
        if self.content.compact:
            cost += (
                (1e5 + 100 * size.real) * (size.real > PAGE)
                + 0.15 * size.imag
                + max(size.imag - _TALLEST, 0)
            )
        return cost


def lay_out(content: Content, *, quickly: bool = False) -> DiagramLayout:
    """The layered drawing, unless the author or the page asks for more or its labels are poor."""
    nodes = [replace(node, caption=wrapped_name(node.caption)) for node in content.nodes]
    content = replace(content, nodes=nodes)
    if sum(node.position is not None for node in nodes) > 1:
        return _best([_stretched(content, x) for x in around_positions(content)])
    grid = arrange(Adjacency(content))
    layouts = [first := _stretched(content, in_layers(content, grid))]

    def consider(placements: Iterable[Placement]) -> None:
        for placement in placements:
            layouts.append(_stretched(content, placement, _best(layouts).cost))

    too_wide = content.compact and first.box.size.real > PAGE
    tangled = content.compact and not grid.hubs and first.clutter > _TANGLED
    if too_wide:
        consider([in_layers(content, replace(grid, downwards=True))])
    if too_wide or tangled:
        consider(regular(content, grid))
    best = _best(layouts)
    if too_wide or tangled:
        is_poor = best.box.size.real > PAGE or best.has_leaders or best.clutter > _TANGLED
    else:
        is_poor = best.has_leaders and not grid.hubs and not quickly
    if is_poor and len(content.arrows) <= _ANNEALED:
        consider(annealed(content))
    return _best(layouts)


def _best(layouts: list[DiagramLayout]) -> DiagramLayout:
    return min(layouts, key=lambda layout: layout.cost)


def _stretched(content: Content, placement: Placement, rival: float = math.inf) -> DiagramLayout:
    """The placement spread out for as long as that helps, and no wider than a compact page."""
    count, span = len(content.arrows), float(np.ptp(placement.centres.real))
    # A dense graph has no room at the first few sizes, and each try takes longer.
    stretches: tuple[float, ...] = (
        _STRETCHES if count <= 80 else _STRETCHES[2::2] if count <= 200 else _STRETCHES[-1:]
    )
    if content.compact and not placement.rigid and np.ptp(placement.centres.imag) > _TALLEST:
        stretches = (0.85, *stretches)
    widest, tries = math.inf, list[DiagramLayout]()
    for stretch in stretches:
        for _ in range(3):
            across = min(stretch if placement.rigid else max(stretch, 1), widest)
            scale = complex(across, across if placement.rigid else stretch)
            layout = _attempt(content, placement, scale)
            excess = layout.box.size.real - PAGE
            if not content.compact or excess <= 0 or across <= 0.85 or not span:
                break
            widest = max(across - (excess + 2) / span, 0.85)
        tries.append(layout)
        if layout.cost - layout.strain - 0.5 * layout.clutter > rival:  # no labels could save it
            break
        labelled = zip(layout.routes, layout.labels, strict=True)
        cramped = {(x.source, x.target) for x, label in labelled if label and label.has_leader}
        if cramped and count <= _FEW and placement.grid:
            tries.append(_attempt(content, placement, scale, turned=cramped))
        best = _best(tries)
        if placement.rigid and not best.has_leaders:
            break
        if (not best.has_leaders and (layout.cost > best.cost or best.strain < 2 * count)) or (
            excess > 0 and widest == 0.85
        ):
            break
    return _best(tries)


def _attempt(
    content: Content, placement: Placement, scale: complex, turned: Pairs = ()
) -> DiagramLayout:
    outlines = [
        Outline(node.kind, complex(at.real * scale.real, at.imag * scale.imag), size)
        for node, at, size in zip(content.nodes, placement.centres, placement.sizes, strict=True)
    ]
    captions = [arrow.caption for arrow in content.arrows] + [n.start or () for n in content.nodes]
    widest = max(caption_size(caption).real for caption in captions)
    canvas = Canvas(outlines, margin=320 + widest)
    if content.compact:
        middle, half = canvas.extent.centre.real, max(PAGE, canvas.extent.size.real + 50) / 2
        canvas.page = middle - half, middle + half
    route(content, placement.grid, canvas, scale.imag, turned)
    return DiagramLayout(content, outlines, canvas.routes, place_labels(canvas), canvas.clutter)
