"""Diagrams for a journal: 17 cm wide, with an author's positions, and as TikZ."""

import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from render.drawable import pumps
from render.test_diagrams import SVG, captions, drawn, groups, states, texts
from render.test_layout import (
    check_every_arrow_can_be_followed,
    check_labels_are_clear,
    check_nothing_overlaps,
    laid_out,
)

import markovrel as mr
from markovrel.render.diagrams.scene import compose
from markovrel.render.diagrams.svg import svg

__all__ = ["drawn"]
MODELS = Path(__file__).parent / "models"
EXAMPLES = ["cold-standby", "cooling-by-units"]
CM = 72 / 2.54


def model_named(name):
    if name == "bridge":
        return mr.build(name)
    folder = Path(__file__).parents[2] / "docs" / "examples" if name in EXAMPLES else MODELS
    return mr.load(folder / f"{name}.toml")


def legend(root):
    return texts(groups(root, "legend")[0])


def chain(states, **keys):
    rules = [
        {"when": f"n < {states - 1}", "rate": "lam", "set": {"n": "n + 1"}},
        {"when": "n > 0", "rate": "n*mu", "set": {"n": "n - 1"}},
    ]
    parameters = {"lam": 1, "mu": 2}
    document = {"variables": {"n": 0}, "rules": rules, "down_when": "n > 1", **keys}
    return mr.from_dict(document | {"parameters": parameters})


@pytest.mark.parametrize(
    "name", ["bridge", *EXAMPLES, *sorted(path.stem for path in MODELS.glob("*.toml"))]
)
def test_a_compact_diagram_fits_a_page(name):
    model = model_named(name)
    layout = laid_out(model, compact=True)
    check_nothing_overlaps(layout)
    check_every_arrow_can_be_followed(layout)
    check_labels_are_clear(layout)
    assert not layout.has_leaders
    root = ElementTree.fromstring(svg(compose(layout, legend=True)))
    width, height = (float(root.get(x).removesuffix("pt")) / CM for x in ("width", "height"))
    assert width <= 17
    assert height <= 23
    assert root.get("viewBox").split()[2] == root.get("width").removesuffix("pt")
    assert min(float(text.get("font-size")) for text in root.iter(f"{SVG}text")) >= 8
    assert set(states(root)) == set(model.states)


def test_a_long_chain_is_folded():
    layout = laid_out(chain(24), compact=True)
    check_labels_are_clear(layout)
    assert layout.box.size.real < 17 * CM
    assert layout.box.size.imag < 10 * CM


def test_the_legend_explains_every_short_form(drawn):
    model = mr.Model(["working"], ["in repair", "B"], parameters={"a": 1, "b": 2, "r": 0.5})
    model.add_transition("working", "in repair", rate="a*b + a + b")
    model.add_transition("working", "B", rate="2*a*b + 2*a")
    model.add_transition("working", "B", rate="2*b")
    model.add_transition("in repair", "working", time="uniform(1, 2)", clock="c", probability="r")
    model.add_transition("in repair", "B", time="uniform(1, 2)", clock="c", probability="1 - r")
    root = drawn(model, compact=True)
    assert captions(root) == ["(1 − r)g(t)", "2q", "q", "r g(t)"]
    entries = {"S0: working", "S1: in repair", "S2: B", "q = ab + a + b"}
    assert entries | {"g(t): uniform(1, 2); clock: c"} <= set(legend(root))
    assert "S1: in repair" in re.sub(
        "<.*?>", "", drawn(model, "mmd", compact=True).read_text("utf-8")
    ).replace("#58;", ":")


def test_a_time_keeps_the_authors_letter_for_one_clock_only(drawn):
    model = mr.Model(["a", "b"], ["c"], parameters={"h": "uniform(1, 2)"})
    model.add_transition("a", "b", time="h", clock="one")
    model.add_transition("b", "c", time="h", clock="two")
    assert captions(drawn(model, compact=True)) == ["g(t)", "h(t)"]


def test_a_diagram_that_cannot_fit_says_so(drawn):
    with pytest.warns(mr.ModelWarning, match="cm wide, and not 17"):
        drawn(chain(14, positions={f"n={i}": [i, 0] for i in range(14)}), compact=True)


def test_a_page_shows_the_compact_diagram_only_if_the_full_one_is_too_wide():
    assert "g(t)" not in texts(ElementTree.fromstring(pumps()._repr_svg_()))
    root = ElementTree.fromstring(chain(12)._repr_svg_())
    assert float(root.get("width").removesuffix("pt")) <= 17 * CM
    assert len(states(root)) == 12


def placed(**positions):
    model = mr.Model()
    for name, kind in zip("abcde", ["up"] * 4 + ["down"], strict=True):
        model.add_state(name, kind, position=positions.get(name))
    for source, target in ("ab", "ba", "bc", "cd", "da", "de", "ea"):
        model.add_transition(source, target, rate=1)
    return model


@pytest.mark.parametrize("unit", [1, 500])
def test_placed_states_keep_their_shape_and_the_rest_find_room(unit):
    layout = laid_out(placed(a=(0, 0), b=(3 * unit, 4 * unit), e=(-3 * unit, 0)))
    check_nothing_overlaps(layout)
    check_labels_are_clear(layout)
    a, b, _, _, e = (outline.centre.conjugate() for outline in layout.outlines)
    assert (b - a) / (3 + 4j) == pytest.approx((a - e) / 3)
    assert abs(a - e) == pytest.approx(3 * CM) if unit == 1 else 1.5 * CM < abs(a - e) < 9 * CM


def test_positions_survive_files_and_networkx(tmp_path):
    model = placed(a=[0, 0], c=np.array([2.5, -1]))
    assert mr.to_dict(model)["positions"] == {"a": [0, 0], "c": [2.5, -1]}
    assert nx.get_node_attributes(model.graph, "position") == {"a": (0, 0), "c": (2.5, -1)}
    assert mr.from_networkx(model.graph) == model != placed()
    for each in (model, chain(3, positions={"n=1": [1, 2]})):
        for suffix in ("toml", "json"):
            mr.save(each, tmp_path / f"model.{suffix}")
            assert mr.to_dict(mr.load(tmp_path / f"model.{suffix}")) == mr.to_dict(each)


def test_mistakes_in_positions_are_named(drawn):
    model = placed()
    for position in ([1], "12", [0, float("nan")], [1, "x"]):
        with pytest.raises(mr.ModelError, match=r"position of 'f' must be two numbers"):
            model.add_state("f", position=position)
    with pytest.raises(mr.ModelError, match=r"positions.*'z'"):
        mr.from_dict(mr.to_dict(model) | {"positions": {"z": [0, 0]}})
    with pytest.raises(mr.ModelError, match="'a' and 'c' are too close"):
        drawn(placed(a=[1, 1], c=[1, 1]))
    with pytest.warns(mr.ModelWarning, match="no state 'n=7'"):
        drawn(chain(3, positions={"n=7": [1, 2]}))


def test_tikz_edges_join_named_nodes(drawn):
    picture = drawn(mr.build("standby"), "tex").read_text("utf-8").partition("% Legend")[0]
    nodes = re.findall(r"^\\node\[.*?\] \((\w+)\) at", picture, re.MULTILINE)
    assert nodes == list(mr.build("standby").states)
    edges = []
    for tip, first, last in re.findall(
        r"^\\draw\[\w+, (->|<-).*?\] \((\w+)\).* \((\w+)\);$", picture, re.MULTILINE
    ):
        edges.append((first, last) if tip == "->" else (last, first))
    assert sorted(edges) == sorted(mr.build("standby").graph.edges())
    lines = [line for line in picture.splitlines() if line.startswith(r"\draw")]
    assert not [line for line in lines if re.search(r"(?<!shift={)\(-?[\d.]+,-?[\d.]+\)", line)]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_compiled_tikz_fits_a_page(drawn):
    needs = ["kpsewhich", "standalone.cls", "tikz.sty"]
    if subprocess.run(needs, capture_output=True, check=False).returncode:
        pytest.skip("LaTeX lacks the standalone class or TikZ")
    path = drawn(mr.build("bridge"), "tex", compact=True)
    path.write_text("\\pdfobjcompresslevel=0\n" + path.read_text("utf-8"), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    subprocess.run(command, cwd=path.parent, capture_output=True, check=True)
    page = re.search(rb"/MediaBox \[0 0 ([\d.]+)", path.with_suffix(".pdf").read_bytes())
    assert 14 * CM < float(page[1]) <= 17 * CM
