"""One self-contained page about a model, for a design review."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import matplotlib.style

from markovrel.core.model import CoreModel
from markovrel.errors import AccuracyWarning, ModelError, ModelWarning, warn
from markovrel.numerics.arrays import Array
from markovrel.render.pages import html_list, html_paragraph, html_section, html_text
from markovrel.render.report_sections import Sections
from markovrel.solvers.method import Settings
from markovrel.solvers.solver import checked_solver
from markovrel.support.version import VERSION
from markovrel.support.writing import write_whole

_SUFFIXES = (".html", ".htm")
_CAUTIONS = (AccuracyWarning, ModelWarning)
_STYLE: list[Any] = ["default", {"font.size": 9}]


def write_report(
    model: CoreModel,
    path: str | os.PathLike[str],
    times: Array | None,
    settings: Settings,
    *,
    command: str,
    about: Sequence[str] = (),
) -> None:
    """``about`` holds paragraphs that introduce the model."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _SUFFIXES:
        raise ModelError(f"cannot write a report to {path}: end its name in .html")
    # The page's reader must see every warning, and so must its author.
    with warnings.catch_warnings(record=True) as caught, matplotlib.style.context(_STYLE):
        for category in _CAUTIONS:
            warnings.simplefilter("always", category)
        page = Sections(checked_solver(model, replace(settings, first_look=True)), times)
        sections = list(page)
    raised = {str(warning.message): warning.category for warning in caught}
    if ours := [message for message, kind in raised.items() if kind in _CAUTIONS]:
        sections.insert(0, html_section("Warnings", html_list(ours)))
    title = html_text(model.name or "Reliability model")
    introduction = "".join(map(html_paragraph, [*about, page.size()]))
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    write_whole(
        path,
        f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}: reliability report</title>
<style>
{style}</style>
</head>
<body>
<header><h1>{title}</h1>{introduction}</header>
{"".join(sections)}
<footer>Made by markovrel {VERSION} with <code>{html_text(command)}</code></footer>
</body>
</html>
""",
    )
    for message, kind in raised.items():
        warn(message, kind)
