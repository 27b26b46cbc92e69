"""Where everything goes: a few placements are routed and labelled, and the best is kept."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array
from markovrel.render.diagrams.annealing import Annealing
from markovrel.render.diagrams.bundling import is_framed, stacked
from markovrel.render.diagrams.canvas import Canvas, Route
from markovrel.render.diagrams.captions import caption_size, wrapped_name
from markovrel.render.diagrams.content import Content, Node
from markovrel.render.diagrams.geometry import CM, HEXAGON_SLOPE, PAGE, Box, Outline, sampled
from markovrel.render.diagrams.labelling import Label, place_labels
from markovrel.render.diagrams.layered import Adjacency, Grid, arrange
from markovrel.render.diagrams.routing import START, Pairs, route, sort_arrows

_STRETCHES = (1.0, 1.15, 1.32, 1.55, 1.9, 2.4)
_FEW = 40  # arrows; with more, a second try at each size takes too long
_ANNEALED = 160  # arrows; a denser graph has no good placement to find
_STEPS = 2800  # of annealing, in all runs on a small graph
_TANGLED = 15.0  # the clutter of about three crossings
_TALLEST = 21 * CM


@dataclass(frozen=True)
class Layout:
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

    @cached_property
    def cost(self) -> float:
        """Labels that are hard to read, crossings, size, and what overflows the page."""
        size = self.box.size
        cost = sum(label.cost for label in self.labels if label) + 1.5 * self.clutter
        cost += 0.12 * math.sqrt(size.real * size.imag * (1 + len(self.content.arrows) / 12))
        if self.content.compact:
            cost += (1e5 + 100 * size.real) * (size.real > PAGE) + max(size.imag - _TALLEST, 0)
        return cost


class _Placement(NamedTuple):
    """States as close as they may be. One that is ``rigid`` is stretched alike both ways."""

    centres: Array
    sizes: list[complex]
    grid: Grid | None = None
    rigid: bool = False


def lay_out(content: Content, *, quickly: bool = False) -> Layout:
    """The layered drawing, unless the author or the page asks for more or its labels are poor."""
    nodes = [replace(node, caption=wrapped_name(node.caption)) for node in content.nodes]
    content = replace(content, nodes=nodes)
    if sum(node.position is not None for node in nodes) > 1:
        return _best([_stretched(content, x) for x in _around_positions(content)])
    grid = arrange(Adjacency(content))
    sizes = _sizes(content, grid)
    layouts = [_stretched(content, _Placement(_in_layers(content, grid, sizes), sizes, grid))]
    too_wide = content.compact and layouts[0].box.size.real > PAGE
    if too_wide:
        grid = replace(grid, downwards=True)
        layouts.append(
            _stretched(content, _Placement(_in_layers(content, grid, sizes), sizes, grid))
        )
    first = layouts[0]
    is_large = content.compact or first.box.size.real > PAGE
    tangled = not grid.hubs and (first.has_leaders or (is_large and first.clutter > _TANGLED))
    if (too_wide or (tangled and not quickly)) and len(content.arrows) <= _ANNEALED:
        layouts += [_stretched(content, x) for x in _on_a_lattice(content)]
    return _best(layouts)


def _best(layouts: list[Layout]) -> Layout:
    return min(layouts, key=lambda layout: layout.cost)


def _stretched(content: Content, placement: _Placement) -> Layout:
    """The placement spread out for as long as that helps, and no wider than a compact page."""
    count, span = len(content.arrows), float(np.ptp(placement.centres.real))
    # A dense graph has no room at the first few sizes, and each try takes longer.
    stretches = _STRETCHES if count <= 80 else _STRETCHES[2::2] if count <= 200 else _STRETCHES[-1:]
    widest, tries = math.inf, list[Layout]()
    for stretch in stretches:
        for _ in range(3):
            across = min(stretch, widest)
            scale = complex(across, across if placement.rigid else stretch)
            layout = _attempt(content, placement, scale)
            excess = layout.box.size.real - PAGE
            if not content.compact or excess <= 0 or across <= 0.85 or not span:
                break
            widest = max(across - (excess + 2) / span, 0.85)
        tries.append(layout)
        labelled = zip(layout.routes, layout.labels, strict=True)
        cramped = {(x.source, x.target) for x, label in labelled if label and label.has_leader}
        if cramped and count <= _FEW and placement.grid:
            tries.append(_attempt(content, placement, scale, turned=cramped))
        best = _best(tries)
        if (layout.cost > best.cost and not best.has_leaders) or (excess > 0 and widest == 0.85):
            break
    return _best(tries)


def _attempt(content: Content, placement: _Placement, scale: complex, turned: Pairs = ()) -> Layout:
    outlines = [
        Outline(node.kind, complex(at.real * scale.real, at.imag * scale.imag), size)
        for node, at, size in zip(content.nodes, placement.centres, placement.sizes, strict=True)
    ]
    captions = [arrow.caption for arrow in content.arrows] + [n.start or () for n in content.nodes]
    widest = max(caption_size(caption).real for caption in captions)
    canvas = Canvas(outlines, margin=320 + widest)
    route(content, placement.grid, canvas, scale.imag, turned)
    return Layout(content, outlines, canvas.routes, place_labels(canvas), canvas.clutter)


def _size(node: Node, least: float) -> complex:
    text = caption_size(node.caption)
    height = max(least, text.imag + 10)
    if node.kind == "down":
        return complex(max(height, text.real + least / 2 - 2), height)
    if node.kind == "planned":
        return complex(max(1.2 * height, text.real + 10 + HEXAGON_SLOPE * text.imag), height)
    if (diameter := abs(text) + 5) < 1.45 * height:
        return max(diameter, height) * (1 + 1j)
    inset = height / 2 - math.sqrt(height**2 - text.imag**2) / 2
    return complex(text.real + 2 * inset + 10, height)


def _sizes(content: Content, grid: Grid | None = None) -> list[complex]:
    """Each state's size. States of a kind are made alike if they nearly are, or share a layer."""
    sizes = [_size(node, 22.0 if content.compact else 28.0) for node in content.nodes]
    kinds, stacks = defaultdict(list), defaultdict(list)
    for i, node in enumerate(content.nodes):
        kinds[node.kind, node.stage].append(i)
        stacks[node.kind, node.stage, grid.layer[i] if grid else i].append(i)
    for groups, ratio in ((kinds.values(), 1.6), (stacks.values(), 3.2)):
        for group in groups:
            width, height = max(sizes[i].real for i in group), max(sizes[i].imag for i in group)
            if width < ratio * min(sizes[i].real for i in group):
                for i in group:
                    sizes[i] = complex(max(width, height), height)
    return sizes


def _pitch(content: Content, sizes: list[complex]) -> complex:
    """The least distances between states, across and down, with room for a caption between."""
    labels = np.array([caption_size(arrow.caption) for arrow in content.arrows] or [0j])
    width = max(size.real for size in sizes) + max(np.quantile(labels.real, 0.85) + 20, 36)
    return complex(width, max(size.imag for size in sizes) + max(labels.imag.max() + 22, 36))


def _lattice(low: complex, high: complex) -> Array:
    x, y = (np.arange(a, b + 0.01, 0.5) for a, b in ((low.real, high.real), (low.imag, high.imag)))
    return np.ravel(x[:, None] + 1j * y)


def _annealed(content: Content, cells: Array, fixed: dict[int, complex]) -> list[Array]:
    """The best few of as many runs as there is time for."""
    free = len(content.nodes) - len(fixed)
    steps = _STEPS / (1 + (len(content.arrows) / 70) ** 2)
    sweeps = int(np.clip(steps / free, 12, 40))
    annealing = Annealing(content, cells, fixed)
    runs = [
        annealing.run(seed, sweeps) for seed in range(int(np.clip(steps / free / sweeps, 1, 8)))
    ]
    return [places for _, places in sorted(runs, key=lambda run: run[0])[:3]]


def _on_a_lattice(content: Content) -> Iterator[_Placement]:
    sizes, count = _sizes(content), len(content.nodes)
    pitch, across = _pitch(content, sizes), 1.6 * math.sqrt(count)
    if content.compact:
        room = PAGE - START - 30 - max(size.real for size in sizes)
        across = min(across, max(room / pitch.real, 1))
    down = max(2.6 * count / (across + 1) - 1, 2)
    for places in _annealed(content, _lattice(0j, complex(across, down)), {}):
        yield _Placement(places.real * pitch.real + 1j * places.imag * pitch.imag, sizes)


def _around_positions(content: Content) -> Iterator[_Placement]:
    """The author's positions, in centimetres unless that is too close or too wide."""
    given = {i: complex(*x.position).conjugate() for i, x in enumerate(content.nodes) if x.position}
    sizes, points = _sizes(content), np.array(list(given.values()))
    pitch = _pitch(content, sizes)
    gaps = points[:, None] - points
    apart = np.maximum(np.abs(gaps.real) / pitch.real, np.abs(gaps.imag) / pitch.imag)
    np.fill_diagonal(apart, np.inf)
    if apart.min() * 100 * pitch.real <= np.abs(gaps).max():
        first, second = (
            content.nodes[list(given)[i]].name for i in divmod(apart.argmin(), len(given))
        )
        raise ModelError(f"the positions of {quoted(first)} and {quoted(second)} are too close")
    fitting = (PAGE - 2 * pitch.real) / np.abs(gaps).max()
    scale = max(min(CM, fitting), 0.9 / apart.min())
    points = scale * (points - points[0])
    if len(given) == len(sizes):
        yield _Placement(points, sizes, rigid=True)
        return
    points = points.real / pitch.real + 1j * points.imag / pitch.imag
    box, margin = Box.holding(points), math.ceil(math.sqrt(len(sizes) - len(given))) + 0.5
    spare = (PAGE - START - 30) / pitch.real - 1 - box.size.real if content.compact else math.inf
    right = float(np.clip(spare, 0, margin))
    left = float(np.clip(spare - right, 0, margin))
    low = complex(math.ceil(2 * (box.left - left)), math.ceil(2 * (box.top - margin))) / 2
    cells = _lattice(low, complex(box.right + right, box.bottom + margin))
    for places in _annealed(content, cells, dict(zip(given, points.tolist(), strict=True))):
        yield _Placement(
            places.real * pitch.real + 1j * places.imag * pitch.imag, sizes, rigid=True
        )


def _in_layers(content: Content, grid: Grid, sizes: list[complex]) -> Array:
    """Each state's centre, with room for the captions between the layers and the rows."""
    to_hubs, _, direct, _ = sort_arrows(content, grid)
    room = [grid.turned(caption_size(arrow.caption)) for arrow in content.arrows]
    sizes = [grid.turned(size) for size in sizes]
    least = 34.0 if content.compact else 44.0
    widths: dict[int, float] = defaultdict(float)
    for state, size in enumerate(sizes):
        widths[grid.layer[state]] = max(widths[grid.layer[state]], size.real)
    gaps = dict.fromkeys(widths, least)  # after each layer
    tallest = max((size.imag for size in room), default=0.0)
    row_gap = max(least - 14 if content.arrows else 14.0, tallest + 14)
    for arrow in direct:
        left, right = sorted((grid.layer[arrow.source], grid.layer[arrow.target]))
        rise = abs(grid.row[arrow.source] - grid.row[arrow.target])
        width = grid.turned(caption_size(arrow.caption)).real
        if right - left == 1 and left in gaps:
            gaps[left] = max(gaps[left], width + 20, least * min(1 + rise / 4, 5))
        if right == left or rise:
            row_gap = max(row_gap, least - 2)
    for arrows in to_hubs.values():
        if is_framed(arrows, grid):
            gaps[max(grid.layer[arrow.source] for arrow in arrows)] += 30
            row_gap = max(row_gap, least - 2)
            continue
        for layer, group in stacked(arrows, grid).items():
            gaps[layer] += 0.6 * max(caption_size(x.caption).real + 16 for x in group)
            row_gap = max(row_gap, tallest + least - 12)
        for arrow in arrows:
            layer, size = grid.layer[arrow.source], grid.turned(caption_size(arrow.caption))
            beside_hub = grid.layer[arrow.target] == layer + 1
            needed = size.real + (20 - widths[layer] / 2 if beside_hub else 32 - widths[layer])
            gaps[layer] = max(gaps[layer], needed)
    for state, node in enumerate(content.nodes):
        if node.start and (left := grid.layer[state] - 1) in gaps:
            gaps[left] = max(gaps[left], grid.turned(caption_size(node.start)).real + START + 22)
    x, edge = {}, 0.0
    for layer in sorted(widths):
        x[layer] = edge + widths[layer] / 2
        edge += widths[layer] + gaps[layer]
    step = (max(size.imag for size in sizes) + row_gap) / 2
    return np.array(
        [grid.turned(complex(x[grid.layer[i]], step * grid.row[i])) for i in range(len(sizes))]
    )
