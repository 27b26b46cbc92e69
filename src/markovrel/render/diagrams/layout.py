"""Where everything goes. Every format that needs coordinates takes them from here."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace

from markovrel.render.diagrams.bundling import is_framed, stacked
from markovrel.render.diagrams.canvas import Canvas, Route
from markovrel.render.diagrams.captions import caption_size, wrapped_name
from markovrel.render.diagrams.content import Content, Node
from markovrel.render.diagrams.geometry import HEXAGON_SLOPE, Box, Outline, sampled
from markovrel.render.diagrams.labelling import Label, hides_a_line, label_penalty, place_labels
from markovrel.render.diagrams.layered import Adjacency, Grid, arrange
from markovrel.render.diagrams.routing import START, Pairs, route, sort_arrows

_STRETCHES = (1.0, 1.2, 1.45, 1.8, 2.3)
_FEW = 40  # arrows; with more, a second try at each size takes too long
_LEAST = 28.0  # the height of a state


@dataclass(frozen=True)
class Layout:
    content: Content
    outlines: list[Outline]
    routes: list[Route]
    labels: list[Label | None]  # one for each route

    @property
    def box(self) -> Box:
        return Box.union(
            [outline.box for outline in self.outlines]
            + [Box.holding(sampled(line.path, 5)).grown(3) for line in self.routes]
            + [label.box for label in self.labels if label]
        )


def lay_out(content: Content) -> Layout:
    """The layout that best trades size against captions that are hard to read."""
    nodes = [replace(node, caption=wrapped_name(node.caption)) for node in content.nodes]
    content = replace(content, nodes=nodes)
    grid = arrange(Adjacency(content))
    sizes = _sizes(content.nodes, grid)
    count = len(content.arrows)
    # A dense graph has no room at the first few sizes, and each try takes longer.
    stretches = _STRETCHES if count <= 80 else _STRETCHES[2::2] if count <= 200 else _STRETCHES[-1:]
    tries: list[tuple[float, Layout]] = []
    for stretch in stretches:
        price = (stretch - 1) * (6 + 2 * count)
        if any(cost <= price for cost, _ in tries):
            break
        layout = _attempt(content, grid, sizes, stretch)
        tries.append((price + label_penalty(layout.labels), layout))
        labelled = zip(layout.routes, layout.labels, strict=True)
        cramped = {(line.source, line.target) for line, label in labelled if hides_a_line(label)}
        if cramped and count <= _FEW:
            layout = _attempt(content, grid, sizes, stretch, turned=cramped)
            tries.append((price + label_penalty(layout.labels), layout))
    return min(tries, key=lambda entry: entry[0])[1]


def _attempt(
    content: Content, grid: Grid, sizes: list[complex], stretch: float, turned: Pairs = ()
) -> Layout:
    x, step = _spacing(content, grid, sizes, stretch)
    outlines = [
        Outline(node.kind, complex(x[grid.layer[i]], step * grid.row[i] / 2), sizes[i])
        for i, node in enumerate(content.nodes)
    ]
    captions = [arrow.caption for arrow in content.arrows] + [n.start or () for n in content.nodes]
    widest = max(caption_size(caption).real for caption in captions)
    canvas = Canvas(outlines, margin=320 + widest)
    route(content, grid, canvas, stretch, turned)
    return Layout(content, outlines, canvas.routes, place_labels(canvas))


def _size(node: Node) -> complex:
    text = caption_size(node.caption)
    height = max(_LEAST, text.imag + 10)
    if node.kind == "down":
        return complex(max(height, text.real + 14), height)
    if node.kind == "planned":
        return complex(max(1.2 * height, text.real + 10 + HEXAGON_SLOPE * text.imag), height)
    if (diameter := abs(text) + 5) < 1.45 * height:
        return max(diameter, height) * (1 + 1j)
    inset = height / 2 - math.sqrt(height**2 - text.imag**2) / 2
    return complex(text.real + 2 * inset + 10, height)


def _sizes(nodes: list[Node], grid: Grid) -> list[complex]:
    """Each state's size. States of a kind are made alike if they nearly are, or share a layer."""
    sizes = [_size(node) for node in nodes]
    kinds, stacks = defaultdict(list), defaultdict(list)
    for i, node in enumerate(nodes):
        kinds[node.kind, node.stage].append(i)
        stacks[node.kind, node.stage, grid.layer[i]].append(i)
    for groups, ratio in ((kinds.values(), 1.6), (stacks.values(), 3.2)):
        for group in groups:
            width, height = max(sizes[i].real for i in group), max(sizes[i].imag for i in group)
            if width < ratio * min(sizes[i].real for i in group):
                for i in group:
                    sizes[i] = complex(max(width, height), height)
    return sizes


def _spacing(
    content: Content, grid: Grid, sizes: list[complex], stretch: float
) -> tuple[dict[int, float], float]:
    """The middle of each layer, and the step between rows, with room for the captions."""
    to_hubs, _, direct, _ = sort_arrows(content, grid)
    widths: dict[int, float] = defaultdict(float)
    for state, size in enumerate(sizes):
        widths[grid.layer[state]] = max(widths[grid.layer[state]], size.real)
    gaps = dict.fromkeys(widths, 44.0)  # to the right of each layer
    tallest = max((caption_size(x.caption).imag for x in content.arrows), default=0.0)
    row_gap = max(30.0 if content.arrows else 14.0, tallest + 14)
    for arrow in direct:
        left, right = sorted((grid.layer[arrow.source], grid.layer[arrow.target]))
        rise = abs(grid.row[arrow.source] - grid.row[arrow.target])
        width = caption_size(arrow.caption).real
        if right - left == 1 and left in gaps:
            gaps[left] = max(gaps[left], width + 20, min(44 + 11 * rise, 220))
        if right == left or rise:
            row_gap = max(row_gap, 42.0)
    for arrows in to_hubs.values():
        if is_framed(arrows, grid):
            last = max(grid.layer[arrow.source] for arrow in arrows)
            gaps[last] += 30
            row_gap = max(row_gap, 42.0)
            continue
        for layer, group in stacked(arrows, grid).items():
            gaps[layer] += 0.6 * max(caption_size(x.caption).real + 16 for x in group)
            row_gap = max(row_gap, tallest + 32)
        for arrow in arrows:
            layer, size = grid.layer[arrow.source], caption_size(arrow.caption)
            beside_hub = grid.layer[arrow.target] == layer + 1
            needed = size.real + (20 - widths[layer] / 2 if beside_hub else 32 - widths[layer])
            gaps[layer] = max(gaps[layer], needed)
    for state, node in enumerate(content.nodes):
        if node.start and (left := grid.layer[state] - 1) in gaps:
            gaps[left] = max(gaps[left], caption_size(node.start).real + START + 22)
    x, edge = {}, 0.0
    for layer in sorted(widths):
        x[layer] = edge + widths[layer] / 2
        edge += widths[layer] + stretch * gaps[layer]
    return x, max(size.imag for size in sizes) + stretch * row_gap
