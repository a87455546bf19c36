"""Figures through time: each measure's curve with its band, and a few paths of the model."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from rbmcli.report import comparisons
from rbmcli.report.drawing import add_legend, clipped, colour, fit_axis, panels
from rbmcli.results.tables import Results

_MOST_PANELS, _MOST_CURVES, _MOST_MARKERS = 9, 8, 30
_PATH_LABELS = ("experiment", "task", "path", "time")


def time_curves(results: Results, tasks: pd.DataFrame) -> tuple[str, Figure]:
    """A caption and a figure, with a panel for each measure."""
    tasks = tasks.assign(time=pd.to_numeric(tasks["time"], errors="coerce")).dropna(subset="time")
    measures = tasks["measure"].unique()
    shown = comparisons.spread_out(measures, _MOST_PANELS)
    figure, axes = panels(len(shown), columns=3 if len(shown) > 4 else 2, height=2.6)
    keys = ["estimator", *(key for key in results.swept_keys if key != "time")]
    for panel, measure in zip(axes, shown, strict=True):
        rows = tasks[tasks["measure"] == measure]
        groups = comparisons.spread_out(list(comparisons.split(rows, keys)), _MOST_CURVES)
        for index, (name, curve) in enumerate(groups):
            _band(panel, curve.sort_values("time"), colour(index), clipped(name))
        panel.set_title(clipped(measure))
        fit_axis(panel, rows["time"], time_label(results))
    add_legend(figure)
    caption = "Estimates through time. A band joins the intervals, each of which holds at its own time."
    if tasks["runs"].max() > 1:
        caption += " Curves and bands are means over the replications."
    if len(shown) < len(measures):
        caption += f" {len(shown)} of {len(measures)} measures are shown."
    return caption, figure


def time_label(results: Results) -> str:
    unit = (results.manifest.get("spec") or {}).get("unit")
    return f"time, in {unit}" if unit else "time"


def _band(panel: Any, rows: pd.DataFrame, ink: str, name: str) -> None:
    times, marker = rows["time"], "o" if len(rows) <= _MOST_MARKERS else ""
    panel.fill_between(times, rows["ci_low"], rows["ci_high"], color=ink, alpha=0.25, linewidth=0)
    panel.plot(times, rows["estimate"], color=ink, linewidth=1.2, marker=marker, markersize=3, label=name)
    if rows["truth"].notna().any():
        panel.plot(times, rows["truth"], color="black", linestyle="--", linewidth=0.8, label="truth")
    if len(doubtful := rows[rows["status"] == "doubtful"]):
        panel.plot(doubtful["time"], doubtful["estimate"], "x", color="black", label="doubtful")


def example_paths(table: pd.DataFrame) -> tuple[str, Figure]:
    """From the table `paths`, with a panel for each coordinate."""
    names = [column for column in table if column not in _PATH_LABELS]
    figure, axes = panels(len(names), height=2.6)
    for panel, name in zip(axes, names, strict=True):
        style = "steps-post" if (table[name] % 1 == 0).all() else "default"
        for index, (_, path) in enumerate(table.groupby("path")):
            panel.plot(path["time"], path[name], color=colour(index), linewidth=0.8, drawstyle=style)
        panel.set(title=clipped(name), xlabel="time")
    return f"{table['path'].nunique()} paths of the model, drawn at random.", figure
