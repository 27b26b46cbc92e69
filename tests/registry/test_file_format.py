import pytest
from installing import plant

import markovrel as mr

PLUGIN = """
import markovrel as mr

def read(text, down):
    rows = [line.split() for line in text.splitlines()]
    edges = [{"from": a, "to": b, "rate": f"k*{rate}"} for a, b, rate in rows]
    up = sorted({a for a, _, _ in rows} - set(down))
    return mr.from_dict({"up": up, "down": down, "transitions": edges, "parameters": {"k": 1}})

def write(model):
    return "".join(f"{a} {b} {rate}\\n" for a, b, rate in model.graph.edges(data="rate"))

@mr.hookimpl
def markovrel_formats():
    return [mr.FileFormat("edges", [".edges"], read, write), mr.FileFormat("x", [".x"], read)]
"""


@pytest.fixture
def file(monkeypatch, tmp_path):
    plant(monkeypatch, tmp_path, "edges", PLUGIN)
    (tmp_path / "m.EDGES").write_text("ok défaut 0.25\r\n", "utf-16")
    return tmp_path / "m.EDGES"


def test_a_plugin_reads_and_writes_its_format(file):
    model = mr.load(file, down="défaut", parameters={"k": 2})
    assert mr.solve(model).mttf() == pytest.approx(2)
    mr.save(model, file)
    assert file.read_text("utf-8") == "ok défaut k*0.25\n"
    mr.check_plugin("edges")


def test_what_a_format_cannot_do_is_refused_by_name(file):
    with pytest.raises(mr.ModelError, match=r"--initial \(initial=\) has no meaning .*edges"):
        mr.load(file, down="défaut", initial="ok")
    with pytest.raises(mr.ModelError, match="is only read"):
        mr.save(mr.load(file, down="défaut"), file.with_suffix(".x"))
    file.write_text("ok failed")
    with pytest.raises(mr.ModelError, match=r"EDGES: the edges reader failed: .*edges.py, line 6"):
        mr.load(file)


@pytest.mark.parametrize(
    ("suffixes", "read", "message"),
    [
        (".dft", lambda text: None, "must be a list"),
        (["dft"], lambda text: None, "is no suffix"),
        ([".csv"], lambda text: None, "is built in"),
        ([".dft"], lambda txt: None, "did you mean 'text'"),
    ],
)
def test_a_wrong_format(suffixes, read, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.FileFormat("x", suffixes, read)
