"""Every example in the README, the manual and the docstrings is run."""

import doctest
import importlib
import pkgutil
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import markovrel
from markovrel.cli import main
from markovrel.registry import loading

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_python(code, namespace, page):
    if ">>>" not in code:
        exec(compile(code, page.name, "exec"), namespace)
        return
    test = doctest.DocTestParser().get_doctest(code, namespace, page.name, page.name, 0)
    assert not doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed
    namespace.update(test.globs)


def run_console(code, monkeypatch, capsys):
    for example in re.split(r"^\$ ", code.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, *shown = example.splitlines()
        arguments = shlex.split(command, comments=True)
        assert arguments[0] == "markovrel", command
        monkeypatch.setattr(sys, "argv", arguments)
        capsys.readouterr()
        try:
            status = main()
        except SystemExit as stop:
            status = stop.code
        printed = "".join(capsys.readouterr())
        assert not status, f"{command}\n{printed}"
        for line in shown:
            pattern = ".*".join(re.escape(" ".join(part.split())) for part in line.split("..."))
            assert re.search(pattern, " ".join(printed.split())), f"{command}\n{line}\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(loading, "registry", loading.Registry())
    text, namespace = page.read_text(), {"__name__": "__main__"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            run_python(code, namespace, page)
        elif language == "console":
            run_console(code, monkeypatch, capsys)
        elif shown := re.match(r"# (\S+\.toml)\n", code):
            assert Path(shown[1]).read_text() in (code, code[shown.end() :])
    prose = re.sub(r"```.*?```|`[^`]*`", "", text, flags=re.DOTALL)
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)[^)]*\)", prose):
        assert (page.parent / target).exists(), target


def test_the_examples_in_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(loading, "registry", loading.Registry())
    found = pkgutil.walk_packages(markovrel.__path__, "markovrel.")
    modules = [importlib.import_module(x.name) for x in found if not x.name.endswith("__main__")]
    shared = {"mr": markovrel}  # and the `solution` that the docstring of Solution makes
    for example in doctest.DocTestParser().get_examples(markovrel.Solution.__doc__):
        exec(example.source, shared)
    results = [doctest.testmod(x, extraglobs=shared, optionflags=FLAGS) for x in modules]
    pyplot.close("all")
    assert sum(result.attempted for result in results) > 100
    assert not any(result.failed for result in results)


def test_every_public_name_exists_and_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    for name in markovrel.__all__:
        assert getattr(markovrel, name).__doc__, name
        assert re.search(rf"\b{name}\b", manual), name
