"""An experiment's tables as a piece of HTML, for a notebook's cell."""

from __future__ import annotations

from collections.abc import Sequence

from rbmcli.report import comparisons, summaries
from rbmcli.report.contents import listings
from rbmcli.report.markup import TEMPLATES
from rbmcli.report.summaries import Room
from rbmcli.results.tables import Results

_ROOM = Room(measures=32, rows=60, scenarios=5)


def render_cell(results: Results, warnings: Sequence[str]) -> str:
    """The HTML that a notebook shows for a result."""
    return TEMPLATES.get_template("cell.html.jinja").render(
        name=results.name,
        headline=summaries.headline(results),
        listings=listings(results, comparisons.by_task(results), _ROOM, with_levels=False),
        remarks=[*results.manifest.get("input_notes", ()), *summaries.remarks(results)],
        warnings=warnings,
    )
