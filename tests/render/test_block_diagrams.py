from itertools import combinations, product
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from render.drawable import unit
from render.test_diagrams import drawn, groups, texts
from render.test_layout import overlap

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.render.diagrams.block_layout import block_scene
from markovrel.render.diagrams.blocks import block_diagram

__all__ = ["drawn"]
PAGE = 17 * 72 / 2.54


def system(structure, names, **keys):
    units = {name: {"life": "exponential(rate=1)", "repair": "uniform(1, 2)"} for name in names}
    return mr.from_units(units=units, structure=structure, **keys)


def scene_of(model):
    scene = block_scene(block_diagram(unwrap(model)), legend=True)
    boxes = [x.outline.box for x in scene.picture.vertices if x.name]
    assert not any(overlap(*pair) for pair in combinations(boxes, 2))
    return scene


def conducts(scene):
    """Whether current passes with some units working, from the drawn wires and boxes alone."""
    wires = [piece for route, _ in scene.picture.routes for piece in route.path]
    ends = np.array([point for wire in wires for point in wire], dtype=complex)
    graph = nx.Graph()
    for number, (a, b) in enumerate(wires):
        touching = np.abs(ends - a) + np.abs(ends - b) < abs(b - a) + 1e-9
        graph.add_edges_from((number, int(i) // 2) for i in np.flatnonzero(touching))
    for number, vertex in enumerate(scene.picture.vertices):
        left, top, right, bottom = vertex.outline.box.grown(1e-6)
        held = (left < ends.real) & (ends.real < right) & (top < ends.imag) & (ends.imag < bottom)
        graph.add_edges_from(((number, vertex.name), int(i) // 2) for i in np.flatnonzero(held))
    blocks = [node for node in graph if isinstance(node, tuple)]
    source, target = sorted(blocks)[-2:]

    def passes(working):
        failed = [node for node in blocks if node[1] and node[1] not in working]
        return nx.has_path(nx.restricted_view(graph, failed, []), source, target)

    return passes


def random_structure(rng, names):
    """Its text, and its meaning as a function of the units that work."""
    if len(names) == 1:
        return names[0], lambda working: names[0] in working
    cuts = sorted(rng.choice(range(1, len(names)), min(len(names) - 1, 3), replace=False))
    parts = [random_structure(rng, list(x)) for x in np.split(np.array(names, dtype=object), cuts)]
    kind, rule = [("series", all), ("parallel", any)][rng.integers(2)]
    text = f"{kind}({', '.join(text for text, _ in parts)})"
    return text, lambda working: rule(works(working) for _, works in parts)


@pytest.mark.parametrize("seed", range(5))
def test_the_wiring_is_the_structure(seed):
    rng = np.random.default_rng(seed)
    names = [f"component_{i}" for i in range(12)]
    structure, works = random_structure(rng, names)
    scene = scene_of(system(structure, names))
    assert scene.box.size.real <= PAGE
    passes = conducts(scene)
    for chance in np.linspace(0.1, 1, 40):
        working = {name for name in names if rng.random() < chance}
        assert passes(working) == works(working)


@pytest.mark.parametrize(
    "graph", [nx.Graph(["sa", "sb", "ab", "at", "bt"]), nx.complete_graph("sabct")]
)
def test_the_wiring_is_the_network(graph):
    nx.set_edge_attributes(graph, {edge: "".join(edge) for edge in graph.edges}, "unit")
    names = ["".join(edge) for edge in graph.edges]
    passes = conducts(scene_of(system(graph, names)))
    for flags in list(product([False, True], repeat=len(names)))[:: 1 + len(names) // 7 * 4]:
        working = [name for name, works in zip(names, flags, strict=True) if works]
        left = nx.Graph([*working, "ss", "tt"])
        assert passes(working) == nx.has_path(left, "s", "t")


def test_hundreds_of_units_keep_to_the_width_of_a_page():
    names = [f"pump{i}" for i in range(200)]
    structure = f"series(parallel({', '.join(names[:150])}), {', '.join(names[150:])})"
    scene = scene_of(system(structure, names, crews=2))
    assert scene.box.size.real <= PAGE
    assert [x.name for x in scene.picture.vertices if x.name] == names
    passes = conducts(scene)
    assert passes({"pump77", *names[150:]})
    assert not passes(set(names[150:]))
    assert not passes(set(names) - {"pump180"})


def test_voting_standby_and_negation_are_marked(drawn):
    structure = "series(k_out_of_n(2, A, B, C), standby(D, E, switch_failure=0.01))"
    root = drawn(system(structure, "ABCDE"), blocks=True)
    assert [texts(x) for x in groups(root, "gate")] == [["2/3"], ["1/2"]]
    assert {"standby", "switch fails: 0.01"} <= set(texts(root))
    assert any(path.get("stroke-dasharray") for wire in groups(root, "wire") for path in wire)
    assert "not" in texts(drawn(system("parallel(A, not B)", "AB"), blocks=True))


def test_a_shared_block_is_drawn_once(drawn):
    """Written out, this structure would have 2⁴⁰ units."""
    blocks = {"b0": "parallel(A, B, C, D, E)"}
    blocks |= {f"b{i + 1}": f"parallel(series(b{i}, A), series(b{i}, B, C))" for i in range(40)}
    model = system("b40", "ABCDE", blocks=blocks)
    root = drawn(model, blocks=True)
    assert len(groups(root, "unit")) == 5 + 3 * 40
    assert texts(root).count("b7") == 3
    assert drawn(model, "dot", blocks=True).read_text("utf-8").count("shape=box,") < 400


@pytest.mark.parametrize("suffix", ["dot", "mmd", "tex"])
def test_every_language_has_each_unit(drawn, suffix):
    names = ["valve", "pump", "spare"]
    path = drawn(system("series(valve, standby(pump, spare))", names), suffix, blocks=True)
    assert all(name in path.read_text("utf-8") for name in names)


def test_the_report_of_units_opens_with_the_blocks(tmp_path):
    units = {name: {"life": "exponential(rate=1)"} for name in ("fan", "belt")}
    mr.report(mr.from_units(units=units, structure="series(fan, belt)"), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    first = ElementTree.fromstring(page[page.index("<svg") : page.index("</svg>") + 6])
    assert [texts(x) for x in groups(first, "unit")] == [["fan"], ["belt"]]


def test_what_has_no_block_diagram_is_refused(drawn):
    with pytest.raises(mr.ModelError, match="needs a model of units"):
        drawn(unit(), blocks=True)
    with pytest.raises(mr.ModelError, match="shade is for a state diagram"):
        drawn(system("series(A, B)", "AB"), blocks=True, shade=0)


def test_each_structure_of_the_phases_is_drawn(drawn):
    phases = [{"name": "climb", "duration": 1, "structure": "series(A, B)"}, {"name": "cruise"}]
    root = drawn(system("parallel(A, B)", "AB", phases=phases), blocks=True)
    assert texts(groups(root, "heading")[0]) == ["In climb", "In cruise"]
    assert len(groups(root, "unit")) == 4


def test_a_large_count_is_elided(drawn):
    disk = {"life": "exponential(rate=1)", "count": 20}
    root = drawn(mr.from_units(units={"disk": disk}, structure="k_out_of_n(17, disk)"), blocks=True)
    assert [texts(x)[0] for x in groups(root, "unit")] == ["disk_1", "disk_2", "17 more", "disk_20"]
    assert texts(groups(root, "gate")[0]) == ["17/20"]


def test_a_notebook_shows_the_blocks_of_too_many_states():
    names = [f"pump{i}" for i in range(12)]
    root = ElementTree.fromstring(system(f"parallel({', '.join(names)})", names)._repr_svg_())
    assert [texts(x)[0] for x in groups(root, "unit")] == names
