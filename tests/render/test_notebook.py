from xml.etree import ElementTree

from render.drawable import awkward, lattice, unit

import markovrel as mr


def test_a_model_shows_its_diagram():
    assert "failed" in ElementTree.fromstring(unit()._repr_svg_()).itertext()


def test_a_large_model_shows_its_start():
    picture = lattice(40)._repr_svg_()
    assert "a=0, b=0" in picture
    assert "Part of the model" in picture


def test_an_unfinished_model_falls_back_to_its_text():
    assert mr.Model()._repr_svg_() is None


def test_a_solution_shows_a_table():
    page = ElementTree.fromstring(f"<div>{mr.solve(unit(0.25, 0.75))._repr_html_()}</div>")
    rows = {row[0].text: [cell.text for cell in row[1:]] for row in page.iter("tr")}
    assert rows["availability"][::2] == ["0.75", "markov"]
    assert rows["mttf"][0] == "4"


def test_names_stay_text_in_the_table():
    page = mr.solve(awkward())._repr_html_()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
