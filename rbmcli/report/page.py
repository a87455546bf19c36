"""The self-contained HTML page."""

from __future__ import annotations

import base64
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import yaml

from rbmcli.report import comparisons, decisions, drawing, summaries
from rbmcli.report.contents import listings
from rbmcli.report.markup import TEMPLATES
from rbmcli.report.plots import Plot, plots
from rbmcli.report.summaries import Listing, Room
from rbmcli.results.tables import Results
from rbmcli.version import VERSION

_ROOM = Room(measures=400, rows=400, scenarios=5)
_ABOUT_THE_METHOD = ("cost", "error-against-cost", "levels", "replications")
_EFFORT = ("cost", "secs")


def render_page(experiments: Sequence[Results], keep: Callable[[Results, Plot], None]) -> str:
    """`keep` is given each plot, so that it can also be saved on its own."""
    with drawing.styled():
        sections = [_section(results, keep) for results in experiments]
    return TEMPLATES.get_template("report.html.jinja").render(sections=sections, version=VERSION)


def _section(results: Results, keep: Callable[[Results, Plot], None]) -> dict[str, Any]:
    tasks, manifest = comparisons.by_task(results), results.manifest
    figures: list[dict[str, Any]] = []
    for plot in plots(results, tasks):
        keep(results, plot)
        svg = base64.b64encode(drawing.render(plot.figure, "svg")).decode()
        figures.append({"caption": plot.caption, "svg": svg, "about_method": plot.name in _ABOUT_THE_METHOD})
    shown = listings(results, tasks, _ROOM, with_levels=True)
    spec, cpu = manifest.get("spec"), manifest.get("cpu")
    return {
        "name": results.name,
        "headline": summaries.headline(results),
        "warnings": manifest.get("warnings", [])[:10],
        "doubtful": (doubtful := int((results.estimates["status"] == "doubtful").sum())),
        "unfinished": int((results.estimates["status"] != "ok").sum()) - doubtful,
        "answers": decisions.sentences(results),
        "remarks": summaries.remarks(results),
        **(
            _for_an_analyst(results, tasks, figures, shown)
            if "stations" in results.tables
            else {"figures": figures, "listings": shown, "diagnostics": None}
        ),
        "spec": spec and yaml.safe_dump(spec, sort_keys=False, allow_unicode=True, default_flow_style=None),
        "command": _command(manifest),
        "software": ", ".join(f"{name} {version}" for name, version in manifest.get("versions", {}).items()),
        "cpu": cpu and f"{cpu['name'] or cpu['machine']}, {cpu['vector_bits']}-bit vectors",
    }


def _for_an_analyst(
    results: Results, tasks: pd.DataFrame, figures: list[dict[str, Any]], shown: list[Listing]
) -> dict[str, Any]:
    """A network's answers, apart from what concerns the method that found them."""
    method = [*summaries.slope_listings(results, tasks), *summaries.level_listings(results)]
    answers = [
        replace(listing, rows=[{key: row[key] for key in row if key not in _EFFORT} for row in listing.rows])
        for listing in shown
        if listing.title not in {each.title for each in method}
    ]
    return {
        "figures": [figure for figure in figures if not figure["about_method"]],
        "listings": answers,
        "diagnostics": {
            "figures": [figure for figure in figures if figure["about_method"]],
            "listings": [summaries.effort_listing(results, tasks, _ROOM), *method],
        },
    }


def _command(manifest: Any) -> str | None:
    """As it was typed, with the seed that was drawn for it."""
    command = manifest.get("command")
    return command if not command or "--seed" in command else f"{command} --seed {manifest.get('seed')}"
