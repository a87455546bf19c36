"""A network's day: the demand against the staff at each station, and the waits that follow."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rbmcli.report import stations
from rbmcli.report.curves import time_label
from rbmcli.report.drawing import add_legend, clipped, colour, panels
from rbmcli.results.tables import Results

_MOST_STATIONS, _MOST_SCENARIOS = 4, 4


def span_plots(results: Results, tasks: pd.DataFrame) -> Iterator[tuple[str, str, Figure]]:
    """From the table `spans`, with a row of panels for each station."""
    if "spans" not in results.tables:
        return
    groups = list(stations.by_scenario(results, tasks).items())[:_MOST_SCENARIOS]
    tables = {name: own for name, rows in groups if len(own := stations.own_rows(results, "spans", rows))}
    if not tables:
        return
    whole = pd.concat(tables.values())
    queues = whole.groupby("station", sort=False)["queue"].max()
    shown = queues.index[queues.index.isin(queues.nlargest(_MOST_STATIONS).index)]
    delay, title = ("wait", "mean wait") if whole["wait"].notna().any() else ("queue", "mean number waiting")
    figure, axes = panels(2 * len(shown), height=2.6 if len(shown) == 1 else 2.0, ratios=[1, 1])
    for station, left, right in zip(shown, axes[::2], axes[1::2], strict=True):
        for index, (name, table) in enumerate(tables.items()):
            rows, suffix = table[table["station"] == station], f", {clipped(name, 24)}" * (len(tables) > 1)
            _steps(
                left, rows, "demand", color=colour(index), alpha=0.25 / len(tables), fill=True, label="demand"
            )
            _steps(left, rows, "servers", color=colour(index), linewidth=1.6, label=f"servers{suffix}")
            _steps(right, rows, delay, color=colour(index), linewidth=1.6)
        left.set(title=f"{clipped(station, 24)}: demand and staff", ylabel="servers")
        right.set(title=f"{clipped(station, 24)}: {title}")
    for panel in axes:
        panel.set(xlabel=time_label(results), ylim=(0, None))
    add_legend(figure)
    caption = (
        "Averages between one time and the next. Demand is the number of servers that the arriving jobs "
    )
    caption += "would keep busy, so a queue builds where it nears or passes the staff."
    caption += f" The {len(shown)} stations with the longest queues are shown." * (len(shown) < len(queues))
    yield "spans", caption, figure


def _steps(panel: Any, rows: pd.DataFrame, column: str, **style: Any) -> None:
    values = rows[column].astype(float).replace(np.inf, np.nan)
    if values.notna().any():
        panel.stairs(values, [0, *rows["until"]], baseline=0 if style.get("fill") else None, **style)
