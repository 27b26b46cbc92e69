import math
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from render.drawable import AWKWARD, awkward, lattice, pumps, unit

import markovrel as mr

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.rows, self.words = [], [], []
        self.feed(source)
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        self.words.append(data)
        if self.tags and self.tags[-1][0] == "td" and data.strip():
            self.rows[-1].append(data)

    def starting(self, first):
        return [row[1:] for row in self.rows if row[:1] == [first]]


@pytest.fixture
def reported(tmp_path):
    def reported(model, **options):
        mr.report(model, tmp_path / "report.html", **options)
        return Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return reported


def test_the_page_holds_what_a_review_needs(reported):
    page = reported(unit(0.25, 0.75), t=10)
    assert [tag for tag, _ in page.tags].count("svg") == 5
    name, value, error, method = page.starting("Mean time to failure")[0]
    assert (name, value, method) == ("mttf", "4", "markov")
    assert float(error) < 1e-9
    assert float(page.starting("10")[0][0]) == pytest.approx(math.exp(-2.5), rel=1e-6)
    assert page.starting("failed")[0][0] == "1"
    parameter, of_unavailability, of_mttf = page.starting("lam")
    assert parameter == ["0.25"]
    assert (of_unavailability[1], of_unavailability[-1]) == ("0.75", "0.75")
    assert (of_mttf[1], of_mttf[-1]) == ("-16", "-1")
    assert f"markovrel {mr.__version__}" in page.text
    assert "markovrel.report(model, " in page.text


def test_names_stay_text_and_nothing_is_fetched(reported):
    page = reported(awkward())
    assert set(AWKWARD) <= set(page.words)
    assert not {tag for tag, _ in page.tags} & {"script", "a", "b", "link", "img", "iframe"}
    identifiers = [keys["id"] for _, keys in page.tags if "id" in keys]
    assert len(identifiers) == len(set(identifiers))
    for _, keys in page.tags:
        for key, value in keys.items():
            targets = (
                [value] if key.endswith(("href", "src")) else re.findall(r"url\((.*)\)", value)
            )
            assert {target.removeprefix("#") for target in targets} <= set(identifiers)


def test_a_model_without_transitions_varies_its_unreliability(reported):
    page = reported(mr.build("parallel-series", lifetime="static"))
    assert "no transitions" in page.text
    assert len(page.starting("f_C")) == 2


def test_warnings_are_on_the_page_and_raised(reported):
    with pytest.warns(mr.ModelWarning):
        page = reported(mr.Model(up=["ok"], down=["never"]))
    assert "Warnings" in page.words
    assert "no parameters" in page.text


def test_a_large_model_shows_its_start(reported):
    assert "Part of the model" in reported(lattice(11), t=1).text


def test_slow_sensitivities_are_left_out(reported, monkeypatch):
    monkeypatch.setattr("markovrel.render.report_sections._PATIENCE", -1)
    page = reported(unit())
    assert "run markovrel sensitivity -m mttf" in page.text
    assert len(page.starting("lam")) == 1


def test_only_html_is_written(tmp_path):
    with pytest.raises(mr.ModelError, match=r"\.html"):
        mr.report(unit(), tmp_path / "model.toml")


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_chromium_prints_it(tmp_path):
    mr.report(pumps(), tmp_path / "report.html")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += [f"user-data-dir={tmp_path / 'profile'}", f"print-to-pdf={tmp_path / 'report.pdf'}"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags), (tmp_path / "report.html").as_uri()]
    subprocess.run(command, capture_output=True, check=True, timeout=120)
    printed = (tmp_path / "report.pdf").read_bytes()
    assert b"reliability report" in printed
    assert 2 <= len(re.findall(rb"/Type /Page\b", printed)) <= 4


def test_a_rewards_row_names_its_measure(reported):
    document = mr.to_dict(unit(0.25, 0.75)) | {"rewards": {"cost": {"states": {"failed": 8}}}}
    page = reported(mr.from_dict(document), t=10)
    assert page.starting("cost per unit time")[0][:2] == ["reward_rate:cost", "2"]


@pytest.mark.parametrize("t", [None, 87600, [8760 * k for k in range(11)]])
def test_a_proof_test_gets_its_mean_and_times_between_the_tests(reported, t):
    model = mr.Model(up=["ok"], down=["hidden"])
    model.add_transition("ok", "hidden", rate=1e-6)
    model.add_transition("hidden", "ok", every=8760)
    page = reported(model, t=t)
    ((_, _, mean, *_),) = page.starting("Mean unavailability")
    assert float(mean) == pytest.approx(1 + math.expm1(-8.76e-3) / 8.76e-3, rel=1e-6)
    curves = [row for row in page.rows if len(row) == 5 and row[0][0].isdigit()]
    assert sum(float(row[-1]) > 0 for row in curves) >= len(curves) // 2
