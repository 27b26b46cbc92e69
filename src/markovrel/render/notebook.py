"""How a model and a solution show themselves in Jupyter."""

from __future__ import annotations

from markovrel.core.model import CoreModel
from markovrel.errors import MarkovrelError
from markovrel.render.diagrams.drawing import blocks_suffice, blocks_svg, page_svg
from markovrel.render.overview import Overview, tables_for_people
from markovrel.render.pages import html_list, html_table, html_text
from markovrel.solvers.solver import Solver


def model_svg(model: CoreModel) -> str | None:
    """The diagram, or a large model's blocks or start. One that cannot be drawn shows its text."""
    try:
        return blocks_svg(model) if blocks_suffice(model) else page_svg(model)
    except MarkovrelError:
        return None


def solution_html(solver: Solver) -> str:
    overview = Overview(solver)
    tables = [html_table(table) for table in tables_for_people(overview.summary(), solver.model)]
    return "\n".join(
        [f"<p>{html_text(repr(solver)[1:-1])}</p>", *tables, html_list(overview.notes)]
    )
