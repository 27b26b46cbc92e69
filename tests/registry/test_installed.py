"""Real installations by pip, each into a folder of its own."""

import json
import shutil
from pathlib import Path

import pytest
from installing import pip_install, python

from markovrel.registry.scaffold import write_package

ROOT = Path(__file__).parents[2]
TUTORIAL = ROOT / "docs" / "examples" / "two-stage-error"


def test_a_new_plugin_and_the_tutorials_install_and_solve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_package("Two-pumps")
    site = tmp_path / "site"
    pip_install(site, tmp_path / "Two-pumps", TUTORIAL)
    python("-m", "pytest", "-p", "no:cacheprovider", path=site, cwd="Two-pumps")

    def solved(*arguments):
        out = python("-m", "markovrel", "solve", *arguments, "--format", "json", path=site)
        return json.loads(out)["results"][0]["value"]

    assert solved("Two-pumps", "--set", "n=1", "-m", "mttf") == pytest.approx(1000)
    printed = pytest.approx(0.92281, abs=1e-5)
    assert solved("two-stage-error", "-m", "reliability", "-t", 1000) == printed


def test_the_tutorial_shows_the_files_that_are_installed():
    page = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
    for name in ("two_stage_error.py", "pyproject.toml"):
        assert (TUTORIAL / name).read_text(encoding="utf-8") in page


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_installed_package_runs_the_main_job_from_another_folder(tmp_path, route):
    if route == "wheel":
        python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this needs git and a repository")
    site = tmp_path / "site"
    pip_install(site, package)
    (script,) = site.glob("bin/markovrel")
    assert (site / "markovrel_plugins" / "yang_1995" / "systems.py").exists()
    assert "Causes of failure" in python(script, "solve", "standby", path=site, cwd=tmp_path)
