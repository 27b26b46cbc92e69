"""Edge bundling: many arrows into one state share a trunk, so as not to bury the picture.

Each arrow is a branch with its own caption, and curves into the trunk the way that it flows.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from markovrel.render.diagrams.canvas import Canvas, Route
from markovrel.render.diagrams.captions import TextRow
from markovrel.render.diagrams.content import Arrow
from markovrel.render.diagrams.geometry import Box, Outline, arriving, leaving, rounded, sampled
from markovrel.render.diagrams.layered import Grid
from markovrel.render.maths import words

_CORNER = 8.0
_FRAME = 26.0  # its distance from the states
_FRAMED = 5  # the fewest states that are worth a frame


def is_framed(arrows: list[Arrow], grid: Grid) -> bool:
    """Whether a whole block of states leads to the hub alike, so that one arrow can say so."""
    sources = {arrow.source for arrow in arrows}
    layers = {grid.layer[source] for source in sources}
    block = {state for state, layer in grid.layer.items() if layer <= max(layers)}
    alike = len({arrow.caption for arrow in arrows}) == 1 and len(arrows) == len(sources)
    return alike and sources == block and len(sources) >= max(_FRAMED, len(layers) + 1)


def stacked(arrows: list[Arrow], grid: Grid) -> dict[int, list[Arrow]]:
    """The arrows that leave each layer, where they are too many for a line each."""
    layers = defaultdict(list)
    for arrow in arrows:
        layers[grid.layer[arrow.source]].append(arrow)
    return {x: group for x, group in layers.items() if len({a.source for a in group}) > 1}


def bundle_into_hub(arrows: list[Arrow], grid: Grid, canvas: Canvas) -> None:
    """A line along the hub's row, and a branch to it from each source."""
    hub = arrows[0].target
    if is_framed(arrows, grid):
        joints = [_from_frame(arrows, grid, canvas)]
    else:
        stacks = stacked(arrows, grid)
        joints = [_riser(group, grid, canvas) for group in stacks.values()]
        joints += [_branch(x, grid, canvas) for x in arrows if grid.layer[x.source] not in stacks]
    goal = canvas.outlines[hub]
    trunk = arriving(((min(joints, key=lambda joint: joint.real), goal.centre),), goal)
    canvas.add(Route(trunk, hub, hub, kind=_kind(arrows)))


def _kind(arrows: list[Arrow]) -> str:
    return arrows[0].kind if len({arrow.kind for arrow in arrows}) == 1 else "rate"


def _downward(arrow: Arrow, canvas: Canvas) -> int:
    source, target = (canvas.outlines[i].centre.imag for i in (arrow.source, arrow.target))
    return 1 if target > source else -1


def _hubs_around(arrow: Arrow, grid: Grid) -> tuple[int, int]:
    """How many other hubs on its side are nearer than the arrow's own, and how many further."""
    own = grid.row[arrow.target] - grid.row[arrow.source]
    shares = [(grid.row[hub] - grid.row[arrow.source]) / own for hub in grid.hubs]
    return sum(0 < share < 1 for share in shares), sum(share > 1 for share in shares)


def _joining(arrow: Arrow, points: list[complex], onwards: list[complex], canvas: Canvas) -> Route:
    """A branch, whose last point is in a trunk that has the corners ``onwards``."""
    path = leaving(rounded(points, _CORNER), canvas.outlines[arrow.source])
    course = (*points[:-1], *onwards, canvas.outlines[arrow.target].centre)
    return Route(path, *arrow, head=False, course=course)


def _branch(arrow: Arrow, grid: Grid, canvas: Canvas) -> complex:
    """Straight up or down to the hub's line, or else past the side of the states in the way."""
    origin, downward = canvas.outlines[arrow.source], _downward(arrow, canvas)
    nearer, further = _hubs_around(arrow, grid)
    half = origin.size.real / 2

    def shifted(shift: float) -> list[Route]:
        corner = complex(origin.centre.real + shift, canvas.outlines[arrow.target].centre.imag)
        points = [origin.centre + shift, corner, corner + _CORNER]
        if abs(shift) > half:
            elbow = origin.centre + complex(shift, downward * (origin.size.imag / 2 + 10))
            points[:1] = [origin.centre, elbow]
        route = _joining(arrow, points, [], canvas)
        before_end = 19 + canvas.room_for(arrow.caption).imag / 2
        anchor = max(1 - before_end / len(sampled(route.path, 1.0)), 0.3)
        side = -downward if nearer and not further else downward
        return [replace(route, anchor=anchor, side=side)]

    shifts = [x for x in (6.0 * (further - nearer), 0, -9, 9, -18, 18) if abs(x) < half - 3]
    shifts += [sign * (half + x) for x in (12, 22, 32, 42) for sign in (1, -1)]
    return canvas.add_clearest((3.0 * i, shifted(x)) for i, x in enumerate(shifts))[0].end


def _riser(arrows: list[Arrow], grid: Grid, canvas: Canvas) -> complex:
    """One upright line beside a layer, which its states join on their way to the hub's line."""
    hub, downward = arrows[0].target, _downward(arrows[0], canvas)
    place = list(grid.hubs).index(hub)
    reach = max(
        canvas.outlines[x.source].box.right + canvas.room_for(x.caption).real for x in arrows
    )
    x = reach + 16 + 7 * place
    turn = complex(x, canvas.outlines[hub].centre.imag)
    joints = []
    earlier = defaultdict[int, float](lambda: 9.0 + 7 * _hubs_around(arrows[0], grid)[0])
    for arrow in arrows:
        origin = canvas.outlines[arrow.source]
        choices = []
        for extra in (0, 5, 10, 15):
            bend = origin.centre + 1j * downward * (
                origin.size.imag / 2 + earlier[arrow.source] + extra
            )
            corner = complex(x, bend.imag)
            points = [origin.centre, bend, corner, corner + downward * _CORNER * 1j]
            choices.append(
                (0.2 * extra, [replace(_joining(arrow, points, [turn], canvas), side=-downward)])
            )
        joints.append(canvas.add_clearest(choices)[0].end)
        rise = abs(joints[-1].imag - origin.centre.imag) - origin.size.imag / 2 - _CORNER
        earlier[arrow.source] = rise + canvas.room_for(arrow.caption).imag + 6
    start = min(joints, key=lambda joint: downward * joint.imag)
    path = rounded([start, turn, turn + _CORNER], _CORNER)
    canvas.add(Route(path, hub, hub, kind=_kind(arrows), head=False))
    return turn + _CORNER


def _from_frame(arrows: list[Arrow], grid: Grid, canvas: Canvas) -> complex:
    """A frame round all the sources, and one branch from it, as in a statechart."""
    arrow, downward = arrows[0], _downward(arrows[0], canvas)
    box = Box.union(canvas.outlines[x.source].box for x in arrows).grown(_FRAME)
    risers = [x.path[0][0].real for x in canvas.routes if not x.head and x.course is None]
    box = box._replace(right=max([box.right, *(x + 10 for x in risers)]))
    frame = Outline("frame", box.centre, box.size).path()
    if not any(route.path == frame for route in canvas.routes):
        ends = complex(box.left, box.top), complex(box.right, box.bottom)
        canvas.add(Route(frame, arrow.target, arrow.target, (), "frame", head=False, course=ends))
    level = canvas.outlines[arrow.target].centre.imag
    x = box.left + 24 + 8 * _hubs_around(arrow, grid)[1]
    start, corner = complex(x, box.bottom if downward > 0 else box.top), complex(x, level)
    caption = (*arrow.caption, TextRow(words("from each state in the frame"), small=True))
    end = corner + _CORNER + canvas.room_for(caption).real + 16
    end = min(end, complex(box.right, level), key=lambda point: point.real)
    path = rounded([start, corner, end], _CORNER)
    anchor = 1 - (end - corner).real / 2 / len(sampled(path, 1.0))
    route = Route(path, arrow.source, arrow.target, caption, arrow.kind, head=False)
    course = start, corner, canvas.outlines[arrow.target].centre
    canvas.add(replace(route, anchor=anchor, side=-downward, course=course))
    return end


def feedback_arrows(arrows: list[Arrow], grid: Grid) -> list[Arrow]:
    """The long arrows from the ends of rows back to the one state that most of them lead to."""

    def ends_its_row(state: int) -> bool:
        return not any(
            layer > grid.layer[state] and abs(grid.row[other] - grid.row[state]) < 2
            for other, layer in grid.layer.items()
        )

    links = {(arrow.source, arrow.target) for arrow in arrows}
    groups: dict[int, dict[int, Arrow]] = defaultdict(dict)
    for arrow in arrows:
        source, target = arrow.source, arrow.target
        far = grid.layer[source] > 1 and (target, source) not in links
        if far and grid.layer[target] == 0 and ends_its_row(source):
            groups[target].setdefault(source, arrow)
    group = max(groups.values(), key=len, default={})
    return list(group.values()) if len(group) > 1 or (group and grid.hubs) else []


def bundle_feedback(arrows: list[Arrow], canvas: Canvas, room: float) -> None:
    """A branch to the right from each source, and one line from them round to the target."""
    home, drawn = arrows[0].target, canvas.extent
    goal = canvas.outlines[home]
    reach = max(
        canvas.outlines[x.source].box.right + canvas.room_for(x.caption).real for x in arrows
    )
    right = max(drawn.right + 10, reach + 14) + _CORNER
    # The lowest arrows may want their captions below them.
    low = [x for x in canvas.routes if x.head and sampled(x.path, 9).imag.max() > drawn.bottom - 12]
    tallest = max((canvas.room_for(route.caption).imag for route in low), default=0.0)
    bottom, left = drawn.bottom + max(16 + tallest, room), drawn.left - max(26, room)
    corners = [complex(right, bottom), complex(left, bottom), complex(left, goal.centre.imag)]
    joints = []
    for arrow in arrows:
        origin = canvas.outlines[arrow.source].centre
        corner = complex(right, origin.imag)
        route = _joining(arrow, [origin, corner, corner + _CORNER * 1j], corners, canvas)
        canvas.add(replace(route, anchor=0.5))
        joints.append(route.end)
    path = rounded([min(joints, key=lambda joint: joint.imag), *corners, goal.centre], _CORNER)
    canvas.add(Route(arriving(path, goal), home, home, kind=_kind(arrows)))
