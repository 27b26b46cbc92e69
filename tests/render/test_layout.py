"""Geometry is checked here on exact boxes and points, not on the layout's own coarse map."""

from itertools import combinations

import numpy as np
import pytest
from render.drawable import one_crew, power_supply, pumps, random_model

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.render.diagrams.captions import caption_size
from markovrel.render.diagrams.drawing import content_of
from markovrel.render.diagrams.geometry import Outline, sampled
from markovrel.render.diagrams.layout import lay_out

VARIANTS = {
    "standby": {"active": 3, "spares": 3, "human_error": "general"},
    "k-out-of-n": {"k": 2, "n": 6, "human_error": "increasing"},
    "majority-voting": {"n": 7, "policy": "II", "human_error": "general"},
    "parallel-human-error": {"n": 5, "coupling": "exact"},
    "two-unit-maintenance": {"repair": False},
    "two-subsystems": {"repair": False},
    "three-unit": {},
    "parallel-series": {"m": 3, "n": 2, "identical": False},
    "bridge": {"lifetime": "static"},
}


def laid_out(model, **options):
    return lay_out(content_of(unwrap(model), **options))


def overlap(a, b):
    return a.left < b.right and b.left < a.right and a.top < b.bottom and b.top < a.bottom


def check_nothing_overlaps(layout):
    boxes = [outline.box for outline in layout.outlines]
    boxes += [label.box for label in layout.labels if label]
    assert not [pair for pair in combinations(boxes, 2) if overlap(*pair)]
    for node, outline in zip(layout.content.nodes, layout.outlines, strict=True):
        assert outline.holds(np.array([outline.centre + caption_size(node.caption) / 2])).all()
    for route in layout.routes:
        points = sampled(route.path)
        for state, outline in enumerate(layout.outlines):
            assert state in (route.source, route.target) or not outline.holds(points).any()


def distance(points, box):
    x = np.maximum(np.maximum(box.left - points.real, points.real - box.right), 0)
    y = np.maximum(np.maximum(box.top - points.imag, points.imag - box.bottom), 0)
    return np.hypot(x, y).min()


def check_labels_are_clear(layout):
    """A label hides no line, and is at least twice as near to its own as to any other."""
    lines = [sampled(route.path, 0.5) for route in layout.routes]
    for own, label in enumerate(layout.labels):
        if label:
            gaps = [distance(points, label.box) for points in lines]
            assert min(gaps) > 0
            near = gaps.pop(own)
            assert label.has_leader or min(gaps) > min(2 * near, 4.5)


def follow(layout, route):
    """The state that a reader comes to, who follows the line and each line that it joins."""
    while not route.head:
        (route,) = (
            other
            for other in layout.routes
            if other is not route
            and not other.caption
            and other.kind != "frame"
            and np.abs(sampled(other.path, 0.5) - route.end).min() < 0.3
        )
    return state_at(layout, route.end)


def state_at(layout, point):
    rims = [Outline(x.kind, x.centre, x.size + 1 + 1j) for x in layout.outlines]
    return next((i for i, rim in enumerate(rims) if rim.holds(np.array([point]))[0]), None)


def check_every_arrow_can_be_followed(layout):
    read = []
    for route, label in zip(layout.routes, layout.labels, strict=True):
        if route.source is None or not route.caption:
            continue
        source, target = state_at(layout, route.path[0][0]), follow(layout, route)
        if source is None:
            frame = next(sampled(x.path) for x in layout.routes if x.kind == "frame")
            framed = [
                i
                for i, x in enumerate(layout.outlines)
                if x.centre.real < frame.real.max()
                and frame.imag.min() < x.centre.imag < frame.imag.max()
            ]
            read += [(i, target, label.caption[:-1], route.kind) for i in framed]
        else:
            read.append((source, target, label.caption, route.kind))
    arrows = [(x.source, x.target, x.caption, x.kind) for x in layout.content.arrows]
    assert sorted(read) == sorted(arrows)


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize(("variant", "stages"), [(False, False), (True, False), (True, True)])
def test_bundled_configurations_are_clear(name, variant, stages):
    layout = laid_out(mr.build(name, **VARIANTS[name] if variant else {}), stages=stages)
    check_nothing_overlaps(layout)
    check_every_arrow_can_be_followed(layout)
    check_labels_are_clear(layout)
    assert not layout.has_leaders
    x = {"down": [], "up": [], "planned": []}
    for outline in layout.outlines:
        x[outline.kind].append(outline.centre.real)
    assert max(x["up"] + x["planned"]) < min(x["down"])


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs_are_clear(seed):
    layout = laid_out(random_model(seed))
    check_labels_are_clear(layout)
    check_nothing_overlaps(layout)
    check_every_arrow_can_be_followed(layout)


def test_arcs_make_way_for_a_tall_label():
    layout = laid_out(power_supply())
    check_nothing_overlaps(layout)
    check_every_arrow_can_be_followed(layout)
    check_labels_are_clear(layout)
    assert not layout.has_leaders


def test_long_names_do_not_make_wide_states():
    layout = laid_out(one_crew())
    check_nothing_overlaps(layout)
    check_labels_are_clear(layout)
    assert not layout.has_leaders
    assert max(outline.size.real for outline in layout.outlines) < 120


def test_degradation_runs_left_to_right_in_one_row():
    layout = laid_out(mr.build("standby", spares=3))
    place = {n.name: x.centre for n, x in zip(layout.content.nodes, layout.outlines, strict=True)}
    row = np.array([place[name] for name in ("0", "1", "2", "3", "4", "hardware")])
    assert (np.diff(row).real > 0).all()
    assert not np.diff(row).imag.any()
    assert len({place[name].real for name in ("hardware", "common_cause", "human_error")}) == 1


def test_many_arrows_into_one_state_share_a_line():
    layout = laid_out(mr.build("standby", spares=5))
    hub = [node.name for node in layout.content.nodes].index("common_cause")
    into = [route for route in layout.routes if route.target == hub]
    assert sum(bool(route.caption) for route in into) == 7
    assert sum(route.head for route in into) == 1


def test_starting_degraded_does_not_turn_the_picture_round():
    document = mr.to_dict(pumps()) | {"initial": "one"}
    both, one, none = (x.centre.real for x in laid_out(mr.from_dict(document)).outlines)
    assert both < one < none


def test_parallel_arrows_and_loops_each_keep_a_label():
    model = mr.Model(up=["a"], down=["b"])
    for rate in range(1, 6):
        model.add_transition("a", "b", rate=rate)
        model.add_transition("b", "a", time=f"deterministic({rate})")
        model.add_transition("a", "a", rate=rate / 10)
    layout = laid_out(model)
    check_nothing_overlaps(layout)
    check_every_arrow_can_be_followed(layout)
    assert len(layout.content.arrows) == 15
