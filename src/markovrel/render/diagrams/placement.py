"""Ways to place the states: in layers, by their variables, by annealing, or as the author says."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array
from markovrel.render.diagrams.annealing import Annealing
from markovrel.render.diagrams.bundling import is_framed, stacked
from markovrel.render.diagrams.captions import caption_size
from markovrel.render.diagrams.content import Content, Node
from markovrel.render.diagrams.geometry import CM, HEXAGON_SLOPE, PAGE, Box
from markovrel.render.diagrams.layered import Grid
from markovrel.render.diagrams.routing import START, sort_arrows

_STEPS = 2800  # of annealing, in all runs on a small graph


class Placement(NamedTuple):
    """States as close as they may be. A ``rigid`` one keeps its shape, and grows only at need."""

    centres: Array
    sizes: list[complex]
    grid: Grid | None = None
    rigid: bool = False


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


def _best_runs(content: Content, cells: Array, fixed: dict[int, complex]) -> list[Array]:
    """The best few of as many runs as there is time for."""
    free = len(content.nodes) - len(fixed)
    steps = _STEPS / (1 + (len(content.arrows) / 70) ** 2)
    sweeps = int(np.clip(steps / free, 12, 40))
    annealing = Annealing(content, cells, fixed)
    runs = [
        annealing.run(seed, sweeps) for seed in range(int(np.clip(steps / free / sweeps, 1, 8)))
    ]
    return [places for _, places in sorted(runs, key=lambda run: run[0])[:3]]


def _in_points(places: Array, pitch: complex) -> Array:
    return np.asarray(places.real * pitch.real + 1j * places.imag * pitch.imag)


def regular(content: Content, grid: Grid) -> Iterator[Placement]:
    """States in the rows and columns of their variables, or else of their layers, to fit a page."""
    sizes = _sizes(content)
    pitch = _pitch(content, sizes)
    across = int((PAGE - START - 10 - max(size.real for size in sizes)) / (0.85 * pitch.real))
    axes = np.array([node.coordinates for node in content.nodes]).T
    lattices = (
        [x + 1j * y for x, y in permutations(axes)]
        if len(axes) == 2
        else [*axes + 0j] * (len(axes) == 1)
    )
    if len(axes) == 3:  # an oblique projection
        lattices = [
            2 * (x + 1j * y) + (1 - 1j) * 0.8 * z for x, y, z in permutations(axes) if z.max() == 1
        ]
    if not lattices and not grid.hubs:
        lattices = [np.array([complex(grid.layer[i], grid.row[i] / 2) for i in range(len(sizes))])]
    for places in lattices:
        if np.ptp(places.real) <= across:
            yield Placement(_in_points(places, pitch), sizes)
        elif np.ptp(places.imag) <= 2 and across > 2:
            yield Placement(_in_points(_folded(places, across), pitch), sizes)


def _folded(places: Array, across: int) -> Array:
    """A long band of states in lines that run to the right and to the left in turn."""
    count, depth = places.real.max() + 1, np.ptp(places.imag)
    each = math.ceil(count / math.ceil(count / across))
    line, x = np.divmod(places.real, each)
    y, back = places.imag - places.imag.min(), line % 2 == 1
    return np.asarray(
        np.where(back, each - 1 - x + 1j * (depth - y), x + 1j * y) + 1j * line * (depth + 1.2)
    )


def annealed(content: Content) -> Iterator[Placement]:
    sizes, count = _sizes(content), len(content.nodes)
    pitch, across = _pitch(content, sizes), 1.6 * math.sqrt(count)
    if content.compact:
        room = PAGE - START - 30 - max(size.real for size in sizes)
        across = min(across, max(room / pitch.real, 1))
    down = max(2.6 * count / (across + 1) - 1, 2)
    for places in _best_runs(content, _lattice(0j, complex(across, down)), {}):
        yield Placement(_in_points(places, pitch), sizes)


def around_positions(content: Content) -> Iterator[Placement]:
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
    fitting = (PAGE - pitch.real) / max(gaps.real.max(), gaps.imag.max() / 1.4)
    scale = max(min(CM, fitting), 0.9 / apart.min())
    points = scale * (points - points[0])
    if len(given) == len(sizes):
        yield Placement(points, sizes, rigid=True)
        return
    points = points.real / pitch.real + 1j * points.imag / pitch.imag
    box, margin = Box.holding(points), math.ceil(math.sqrt(len(sizes) - len(given))) + 0.5
    spare = (PAGE - START - 30) / pitch.real - 1 - box.size.real if content.compact else math.inf
    right = float(np.clip(spare, 0, margin))
    left = float(np.clip(spare - right, 0, margin))
    low = complex(math.ceil(2 * (box.left - left)), math.ceil(2 * (box.top - margin))) / 2
    cells = _lattice(low, complex(box.right + right, box.bottom + margin))
    for places in _best_runs(content, cells, dict(zip(given, points.tolist(), strict=True))):
        yield Placement(_in_points(places, pitch), sizes, rigid=True)


def in_layers(content: Content, grid: Grid) -> Placement:
    """Each state's centre, with room for the captions between the layers and the rows."""
    to_hubs, _, direct, _ = sort_arrows(content, grid)
    room = [grid.turned(caption_size(arrow.caption)) for arrow in content.arrows]
    upright = _sizes(content, grid)
    sizes = [grid.turned(size) for size in upright]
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
    centres = [complex(x[grid.layer[i]], step * grid.row[i]) for i in range(len(sizes))]
    return Placement(np.array([grid.turned(centre) for centre in centres]), upright, grid)
