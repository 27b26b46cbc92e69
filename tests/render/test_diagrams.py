import html
import math
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.image
import pytest
from render.drawable import AWKWARD, awkward, lattice, one_crew, pumps, unit

import markovrel as mr
from markovrel.api.model import unwrap

SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture
def drawn(tmp_path):
    def drawn(model, suffix="svg", **options):
        path = tmp_path / f"diagram.{suffix}"
        mr.draw(model, path, **options)
        return ElementTree.parse(path).getroot() if suffix == "svg" else path

    return drawn


def texts(element):
    return ["".join(text.itertext()) for text in element.iter(f"{SVG}text")]


def groups(root, role):
    return [group for group in root.iter(f"{SVG}g") if role in group.get("class").split()]


def states(root):
    return {group.findtext(f"{SVG}title"): group for group in groups(root, "state")}


def captions(root):
    return sorted(" / ".join(texts(group)) for group in groups(root, "label"))


def test_labels_are_mathematics_and_times_show_their_clock(drawn):
    root = drawn(pumps())
    repair = "lognormal / mean = mttr, sd = 4 / clock: crew"
    assert captions(root) == ["2λ", repair, repair, "λ"]
    dashed = [x[0].get("stroke-dasharray") is not None for x in groups(root, "transition")]
    assert sorted(dashed) == [False, False, True, True]


def test_numbers_take_the_place_of_symbols(drawn):
    assert captions(drawn(pumps(), numbers=True))[:3] == [
        "0.001",
        "0.002",
        "lognormal / mean = 8, sd = 4 / clock: crew",
    ]
    assert captions(drawn(unit(mu=0), numbers=True)) == ["0.01"]


@pytest.mark.parametrize(
    ("rate", "written", "value"),
    [
        ("1/8760", "1/8760", "0.000114155"),
        ("1/0.5", "1/0.5", "2"),
        ("1/4 + 1/8", "1/4 + 1/8", "0.375"),
        ("(3 - 1)*1/8", "2/8", "0.25"),
        ("max(1/4, 1/8)", "0.25", "0.25"),
        ("(3/3)*lam", "λ", "2"),
    ],
)
def test_a_fraction_stays_unless_numbers_are_asked_for(drawn, rate, written, value):
    model = mr.Model(up=["a"], down=["b"], parameters={"lam": 2})
    model.add_transition("a", "b", rate=rate)
    assert captions(drawn(model)) == [written]
    assert captions(drawn(model, numbers=True)) == [value]


def test_numbers_leave_the_mission_time(drawn):
    assert captions(drawn(unit(lam="2*mu*t", mu=3), numbers=True)) == ["3", "6t"]


def test_the_legend_says_what_derived_symbols_are(drawn):
    assert "r0 = 2λ + λs" in texts(drawn(mr.build("standby")))
    assert not groups(drawn(mr.build("standby"), legend=False), "legend")


def test_shared_labels_are_shown_on_request(drawn):
    model = mr.build("standby")
    assert "unit_repair" not in texts(drawn(model))
    assert texts(drawn(model, labels=True)).count("unit_repair") == 2


def test_parallel_rates_of_a_crowded_model_are_added(drawn):
    assert "λH + λNC" in captions(drawn(mr.build("parallel-series", m=9, n=1)))


def test_kinds_of_state_differ_without_colour(drawn):
    model = mr.Model(up=["u"], down=["d"], planned=["p"])
    model.add_transition("u", "d", rate=1, delay="exponential(rate=1)")
    root = drawn(model)
    looks = {
        (re.sub("[^LC]", "", path.get("d")), path.get("stroke-width"), path.get("stroke-dasharray"))
        for path in (group.find(f"{SVG}path") for group in groups(root, "state"))
    }
    assert len(looks) == 4
    assert len(groups(root, "start")) == 1


def test_stages_become_states_and_other_times_stay(drawn):
    model = mr.Model(up=["ok"], down=["failed"], parameters={"mu": 2})
    model.add_transition("ok", "failed", time="weibull(2, 9)")
    model.add_transition("failed", "ok", time="erlang(3, mu)")
    root = drawn(model, stages=True)
    assert len(groups(root, "stage")) == 3
    assert captions(root) == ["weibull(2, 9)", "μ", "μ", "μ"]
    assert len(states(drawn(model, stages=True, around="failed"))) == 3


@pytest.mark.parametrize(("shade", "t"), [(True, math.inf), (2.0, 2.0), (0, 0)])
def test_shading_gives_each_states_probability(drawn, shade, t):
    found = states(drawn(unit(0.01, 0.5), shade=shade))
    down = 0.01 / 0.51 * (1 - math.exp(-0.51 * t))
    assert texts(found["failed"]) == ["failed", f"{down:.3g}"]
    red = {name: int(x.find(f"{SVG}path").get("fill")[1:3], 16) for name, x in found.items()}
    assert red["ok"] < red["failed"]


def test_names_stay_text_in_svg(drawn):
    root = drawn(awkward())
    assert {name: texts(x) for name, x in states(root).items()} == {x: [x] for x in AWKWARD}
    tags = {element.tag.removeprefix(SVG) for element in root.iter()}
    assert tags == {"svg", "title", "rect", "g", "path", "text", "tspan"}


def test_a_wrapped_name_is_still_one_text_as_typed(drawn):
    spaced = " two  spaces stay & so do <tags> at the very end "
    for model in (one_crew(), mr.Model(up=[spaced])):
        found = states(drawn(model))
        assert {name: texts(x) for name, x in found.items()} == {x: [x] for x in model.states}
        longest = max(found, key=len)
        assert len({x.get("y") for x in found[longest].iter(f"{SVG}tspan")}) > 1
        assert f'"{longest.replace("&", "&amp;")}"' in drawn(model, "dot").read_text("utf-8")


def test_characters_that_xml_lacks_are_spelt_out(drawn):
    root = drawn(mr.Model(up=["a\x00b", "two\nlines", "\ud800\uffff"]))
    assert {"a\\x00b", "two", "lines"} <= set(texts(root))


def test_graphviz_reads_the_names_as_typed(drawn):
    pygraphviz = pytest.importorskip("pygraphviz", exc_type=ImportError)
    graph = pygraphviz.AGraph(str(drawn(awkward(), "dot")))
    root = ElementTree.fromstring(graph.draw(format="svg", prog="dot"))

    def written(role):
        found = (group for group in root.iter(f"{SVG}g") if group.get("class") == role)
        return [text.replace("\xa0", " ") for group in found for text in texts(group)]

    assert sorted(written("node")) == sorted(AWKWARD)
    assert set(AWKWARD[1:]) <= set(written("edge"))
    assert len(graph.edges()) == 2 * len(AWKWARD) - 1


def test_mermaid_gets_punctuation_only_as_codes(drawn):
    source = drawn(awkward(), "mmd").read_text(encoding="utf-8")
    labels = re.findall(r'^  s\d+[(\[{]+"(.*)"[)\]}]+$', source, re.MULTILINE)
    assert [html.unescape(x.replace("#", "&#")) for x in labels] == AWKWARD
    assert not re.search(r"""[<>"'`*$&\\:%]""", "".join(labels))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_tikz_compiles_with_any_names(drawn):
    needs = ["kpsewhich", "standalone.cls", "tikz.sty"]
    if subprocess.run(needs, capture_output=True, check=False).returncode:
        pytest.skip("LaTeX lacks the standalone class or TikZ")
    model = awkward()
    model.add_state("泵 насос")
    path = drawn(model, "tex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    run = subprocess.run(command, cwd=path.parent, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout[-2000:]


def test_png_and_pdf_are_painted(drawn):
    pixels = matplotlib.image.imread(drawn(pumps(), "PNG"))[..., :3]
    assert 0.005 < (pixels.max(axis=2) < 0.3).mean() < 0.1
    assert not (pixels[[0, -1]] < 1).any()
    assert not (pixels[:, [0, -1]] < 1).any()
    assert drawn(mr.Model(up=["$^$"]), "pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_letter_that_no_font_has_is_reported(drawn):
    with pytest.warns(mr.ModelWarning, match="no installed font"):
        drawn(mr.Model(up=["\U0002fa00"]), "png")


def test_a_large_model_is_refused_with_advice(tmp_path):
    with pytest.raises(mr.ModelError, match=r"100 states.*--depth"):
        mr.draw(lattice(11), tmp_path / "all.svg")
    with pytest.raises(mr.ModelError, match="smaller depth"):
        mr.draw(lattice(30), tmp_path / "all.svg", depth=10**9)
    with pytest.raises(mr.ModelError, match="without stages"):
        mr.draw(lattice(80), tmp_path / "all.svg", depth=1, stages=True)
    assert not list(tmp_path.iterdir())


def test_a_part_is_drawn_without_listing_the_whole(drawn):
    model = lattice(100)
    found = states(drawn(model, depth=2))
    assert set(found) == {f"a={a}, b={b}" for a in range(3) for b in range(3 - a)}
    assert ["…" in texts(found[name]) for name in ("a=1, b=0", "a=2, b=0")] == [False, True]
    root = drawn(model, around="a=50, b=7")
    assert len(states(root)) == 5
    assert {"50μ", "51μ"} <= set(captions(root))
    assert "graph" not in vars(unwrap(model))


def test_the_start_of_a_model_too_large_to_explore(drawn):
    units = {f"U{i}": {"life": f"exponential(rate={i + 1})"} for i in range(30)}
    model = mr.from_units(units=units, structure=f"parallel({', '.join(units)})")
    with pytest.raises(mr.ModelError, match="--depth"):
        drawn(model)
    assert len(states(drawn(model, depth=1))) == 31


@pytest.mark.parametrize(
    ("suffix", "options", "message"),
    [
        ("gif", {}, r"\.svg, \.png"),
        ("svg", {"around": "boht"}, "did you mean 'both'"),
        ("svg", {"depth": -1}, "whole number"),
        ("svg", {"shade": -1}, "zero or positive"),
    ],
)
def test_mistakes_are_named(drawn, suffix, options, message):
    with pytest.raises(mr.ModelError, match=message):
        drawn(pumps(), suffix, **options)


def test_the_gallery_shows_every_bundled_configuration():
    docs = Path(__file__).parents[2] / "docs"
    page = (docs / "gallery.md").read_text(encoding="utf-8")
    for name, configuration in mr.configurations().items():
        if configuration.builder.__module__.startswith("markovrel_plugins."):
            assert f"## {name}\n" in page, "run python docs/make_gallery.py"
            root = ElementTree.parse(docs / "pictures" / "gallery" / f"{name}.svg").getroot()
            assert set(configuration.build().states) <= set(states(root))
